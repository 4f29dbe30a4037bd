"""A table that repeats, written out over a whole run."""

from dataclasses import replace
from datetime import timedelta

import numpy as np

from ..durations import DAY, YEAR, Duration, years_after
from ..errors import InputError
from .calendar import Calendar
from .tables import Table

MOST_ROWS = 2_000_000
# Rows are evenly spaced if their intervals differ by less than this share, as months do.
EVEN = 0.15


def _period(table: Table, repeat: object) -> tuple[float, int]:
    """The seconds of one period in the table's own times, and its years if it has whole ones.

    Evenly spaced rows that end one interval short of an hour, a day, a week or some years stand
    for that. Any other table's period is its span.
    """
    span, intervals = float(np.ptp(table.times)), np.diff(table.times)
    given = None if repeat is True else Duration.of("repeat", repeat)
    years = max(round((given.seconds if given else span) / YEAR), 1)
    in_years = years_after(table.date, years) if table.date else years * YEAR
    if given:
        is_whole = given.seconds == years * YEAR
        if (seconds := in_years if is_whole else given.seconds) < span * (1 - 1e-12):
            raise InputError(
                f"the table spans {span:g} s, and so cannot repeat every {seconds:g} s."
            )
        return seconds, years * is_whole
    gap = (1 + EVEN) * intervals.max() * (np.ptp(intervals) < EVEN * intervals.max())
    for seconds, count in ((3600.0, 0), (DAY, 0), (7 * DAY, 0), (in_years, years)):
        if -1e-9 * span <= seconds - span <= gap + 1e-9 * span:
            return seconds, count
    return span, 0


def repeated(table: Table, repeat: object, calendar: Calendar, end: float) -> Table:
    """`repeat` is true, or the period. In a dated run, whole years are the calendar's."""
    period, years = _period(table, repeat)
    first, shares = table.times[0], np.minimum((table.times - table.times[0]) / period, 1)
    low, high = (np.array([calendar.start, end]) - first) / period
    if (high - low + 4) * len(shares) > MOST_ROWS:
        raise InputError(
            f"repeated over the run, the table has more than {MOST_ROWS:,} rows. Give its mean, or "
            "shorten the run."
        )
    counts = np.arange(np.floor(low) - 1, np.ceil(high) + 2)
    starts = first + period * counts
    if years and calendar.date:
        date = calendar.date + timedelta(seconds=first)
        starts = first + np.array([years_after(date, years * count) for count in counts])
    times = (1 - shares) * starts[:-1, None] + shares * starts[1:, None]
    said = f"it repeats every {f'{years} y' if years else f'{period:g} s'}"
    values, notices = np.tile(table.values, len(times)), [*table.notices, said]
    return replace(table, times=times.ravel(), values=values, notices=notices)
