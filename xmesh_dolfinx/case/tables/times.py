"""The times of a table's rows: elapsed, by the clock, or by the calendar."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta, timezone

import numpy as np

from ...arrays import Array
from ...errors import InputError
from . import stamps, units
from .cells import LONGEST
from .layout import Column
from .numbers import to_numbers
from .options import Options
from .stamps import DAY

ORDER_HINTS = {
    "dmy": r"(?<!y\W)\b(dd?|tt)\W?mm?\W?(yy|jj|aa)",
    "mdy": r"\bmm?\W?dd?\W?yy",
    "ymd": r"\byy(yy)?\W?mm\W?dd",
}
ZONE_HINT = re.compile(
    r"(?<![a-z])(?:utc|gmt)(?: ?([+-])(\d\d?):?(\d\d)?)?(?![a-z])", re.IGNORECASE
)
MINUTES_FIRST = re.compile(r"(?<![:\w])(mm?|min):(ss?|sec)\b", re.IGNORECASE)


@dataclass(frozen=True)
class Times:
    """Seconds: as given if they are elapsed, or else since the first row."""

    seconds: Array
    date: datetime | None = None  # of the first row
    clock: float | None = None  # or, with no date, its seconds since midnight
    notices: list[str] = field(default_factory=list)


def read_times(
    roles: dict[str, Column],
    cells: dict[str, list[str]],
    lines: Sequence[int],
    notes: list[str],
    decimal: str,
    options: Options,
) -> Times:
    """The times that the columns of `roles`, whose `cells` are given, say together."""
    numbers, beside = {}, set[str]()
    for role in roles.keys() - {"date", "clock"}:
        numbers[role], beside = to_numbers(cells[role], decimal)
        if (wrong := np.flatnonzero(np.isnan(numbers[role]))).size:
            raise InputError(
                f"{cells[role][wrong[0]][:LONGEST]!r} in line {lines[wrong[0]]} is not a time. "
                "Correct or remove that row."
            )
    header = " ".join(column.name for column in roles.values())
    if "elapsed" in roles:
        named = [*roles["elapsed"].header, *(f"({unit})" for unit in beside)]
        unit = units.time_unit(named, notes, options.time_unit)
        said = [f"its times are in {unit}, and were converted"] * (
            unit != (options.time_unit or "s")
        )
        return Times(numbers["elapsed"] * units.SECONDS[unit], notices=said)
    if set(roles) == {"clock"}:
        return _by_clock(stamps.clocks(cells["clock"], lines), header, options)
    if options.time_unit:
        raise InputError("its times are dates, which have no unit. Remove time_unit.")
    return _by_calendar(cells, numbers, lines, header, notes, options)


def _by_clock(clocks: stamps.Stamps, header: str, options: Options) -> Times:
    seconds, f = clocks.clock(), clocks.fields
    if clocks.two_parts and (
        clocks.fractions or options.time_unit == "min" or MINUTES_FIRST.search(header)
    ):
        seconds = 60 * f["hour"] + f["minute"] + f["fraction"]
        return Times(seconds - seconds[0], notices=["its times were read as minutes and seconds"])
    # A clock that goes back by half a day or more has passed midnight.
    seconds = seconds + DAY * np.cumsum(np.diff(seconds, prepend=seconds[0]) <= -DAY / 2)
    said = ["its times were read as hours and minutes"] * clocks.two_parts
    return Times(seconds - seconds[0], clock=float(seconds[0]), notices=said)


def _by_calendar(
    cells: dict[str, list[str]],
    numbers: dict[str, Array],
    lines: Sequence[int],
    header: str,
    notes: list[str],
    options: Options,
) -> Times:
    clock, offsets = np.zeros(len(lines)), None
    for part, size in (("hour", 3600), ("minute", 60), ("second", 1)):
        clock += size * numbers.get(part, 0.0)
    if "clock" in cells:
        clocks = stamps.clocks(cells["clock"], lines)
        clock, offsets = clocks.clock(), clocks.offsets()
    if "date" in cells:
        dates, text = stamps.dates(cells["date"], lines), " ".join([header, *notes]).lower()
        hinted = [order for order, hint in ORDER_HINTS.items() if re.search(hint, text)]
        if len(hinted) == 1 and options.date_order not in (None, *hinted):
            raise InputError(
                f"its header gives the order {hinted[0]}, but date_order = "
                f'"{options.date_order}". Correct one of them.'
            )
        clock = clock + dates.clock()
        offsets = dates.offsets() if offsets is None else offsets
        days = dates.days(options.date_order or (hinted[0] if len(hinted) == 1 else None), clock)
        valid = np.ones(len(lines), bool)
    else:
        days, valid = stamps.civil_days(numbers["year"], numbers["month"], numbers["day"])
    if not (valid := valid & (clock >= 0) & (clock <= DAY)).all():
        raise InputError(
            f"line {lines[int(valid.argmin())]} has a date or a time of day that does not exist. "
            'Correct it; if the times are elapsed ones, set time_unit = "s".'
        )
    if offsets is None and (hint := ZONE_HINT.search(header)):
        ahead = 3600 * int(hint[2] or 0) + 60 * int(hint[3] or 0)
        offsets = np.full(len(lines), -ahead if hint[1] == "-" else ahead)
    if offsets is not None and (wrong := np.abs(offsets) >= DAY).any():
        raise InputError(f"line {lines[int(wrong.argmax())]} has no real time zone. Correct it.")
    seconds = (days - days[0]) * DAY + clock - (0 if offsets is None else offsets)
    first = 0 if seconds[0] <= seconds[-1] else -1
    zone = None if offsets is None else timezone(timedelta(seconds=float(offsets[first])))
    date = datetime(1970, 1, 1, tzinfo=zone) + timedelta(float(days[first]), float(clock[first]))
    return Times(seconds - seconds[first], date)
