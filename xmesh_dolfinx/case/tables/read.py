"""From a file to values against time or temperature."""

from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import InputError
from . import numbers, units
from .cells import LONGEST
from .choice import Options, Roles, choose
from .layout import Cells, Layout, find_layout
from .sheets import open_sheet
from .times import Times, read_times
from .weather import AIR

UNITS = {"time": "s", "temperature": "K", "position": "m"}


@dataclass(frozen=True)
class Table:
    """Values that are linear between `times`. A time that comes twice is a jump.

    With a `date`, or else a `clock` time in seconds since midnight, that is the time zero.
    If it is `thermal`, the `times` are temperatures.
    """

    times: Array
    values: Array
    column: str
    date: datetime | None
    clock: float | None
    notices: list[str]
    thermal: bool

    def __call__(self, time: float) -> float:
        return float(np.interp(time, self.times, self.values))

    def corners(self) -> list[float]:
        """The times at which the values jump or change their slope."""
        dt, dv = np.diff(self.times), np.diff(self.values)
        bend = np.abs(dv[1:] * dt[:-1] - dv[:-1] * dt[1:])
        straight = bend <= 1e-12 * np.abs(self.values).max() * np.minimum(dt[1:], dt[:-1])
        return self.times[1:-1][~straight | (dt[1:] == 0)].tolist()


def read_table(path: Path, **options: Any) -> Table:
    """One column of values, and what they depend on. The options are those of `Options`."""
    try:
        return _read(path, Options(**options))
    except InputError as error:
        raise InputError(f"cannot use the table {path.name}: {error}") from None


def _read(path: Path, options: Options) -> Table:
    layout = find_layout(open_sheet(path, options.sheet))
    if layout.sheet.is_weather and options.column is None and not options.si:
        options = replace(options, column=AIR)
    ways, column = choose(layout.columns, options)
    roles = ways[0] if len(ways) == 1 else _any_of(ways, layout, options)
    (*arguments, cells), events, notices = layout.cells([*roles.values(), column])
    if len(cells.lines) < 2:
        raise InputError("it has one row. Give a value at the start and at the end of the run.")
    numeric = [c for role, c in zip(roles, arguments, strict=True) if role not in ("date", "clock")]
    decimal = options.decimal or numbers.decimal_mark([cells, *numeric], layout.sheet.delimiter)
    against = next((role for role in ("temperature", "position") if role in roles), "time")
    if against != "time":
        own = replace(options, si=("m",) if against == "position" else None)
        places, said = _values(arguments[0], layout.notes, decimal, own, events)
        times = Times(places, notices=said)
    else:
        times = read_times(dict(zip(roles, arguments, strict=True)), layout, decimal, options)
        events = _between_readings(times.seconds, events)
    values, more = _values(cells, layout.notes, decimal, options, events)
    rows = np.flatnonzero(~np.isnan(times.seconds) & ~events)
    rows = rows[_in_sequence(times, rows, cells.lines, against, notices)]
    seconds, values = times.seconds[rows], values[rows]
    if (known := np.flatnonzero(~np.isnan(values))).size < 2:
        raise InputError("it has fewer than two values that are not missing. Use another column.")
    if (gaps := np.flatnonzero(np.diff(known) > 1)).size:
        more.append(
            f"{known[-1] - known[0] + 1 - len(known)} missing values were bridged, "
            f"over at most {np.diff(seconds[known])[gaps].max():g} {UNITS[against]}"
        )
    notices, thermal = [*times.notices, *more, *notices], against == "temperature"
    return Table(
        seconds[known], values[known], column.label, times.date, times.clock, notices, thermal
    )


def _any_of(ways: list[Roles], layout: Layout, options: Options) -> Roles:
    """The first way to read the time, if all of them give the first rows the same times."""
    found = []
    with suppress(InputError):
        for roles in ways:
            cells = {role: Cells(c, c.sample, [0] * len(c.sample)) for role, c in roles.items()}
            decimal = options.decimal or numbers.decimal_mark(
                list(cells.values()), layout.sheet.delimiter
            )
            found.append(read_times(cells, layout, decimal, options))
    # Elapsed times in two units differ by their rounding. Only a dated run minds the date.
    if len(found) == len(ways) and all(
        np.allclose(each.seconds, found[0].seconds, 1e-3)
        and not (options.start and each.date != found[0].date)
        for each in found
    ):
        return ways[0]
    labels = (next(iter(roles.values())).label for roles in ways)
    raise InputError(
        f"its time may be the column {' or '.join(labels)}. "
        'Choose with time_column = "...", or a list for a time in several columns.'
    )


def _between_readings(seconds: Array, events: Array) -> Array:
    """Those `events` that take no reading's place: the readings around are one interval apart."""
    intervals = np.abs(np.diff(seconds[~events]))
    if not events.any() or not intervals.any():
        return np.zeros_like(events)
    counts = np.rint(intervals / np.nanmedian(intervals[intervals > 0]))
    return events & (np.r_[0, counts, 0][np.cumsum(~events)] <= 1)


def _in_sequence(
    times: Times, rows: Array, lines: list[int], against: str, notices: list[str]
) -> slice:
    """What puts the `rows` in order."""
    steps = np.diff(times.seconds[rows])
    if (against != "time" or times.date is not None) and (steps <= 0).all() and (steps < 0).any():
        notices += ["its rows go back in time, and were turned round"] * (against == "time")
        return slice(None, None, -1)
    if (back := rows[1:][steps < 0]).size:
        goes = "time goes" if against == "time" else f"{against}s turn"
        zones = " If the clocks were put back there, give the times in UTC or with their zones."
        raise InputError(
            f"the {goes} back in line {lines[back[0]]}. Correct that row, keep one of the "
            f'records if it has several, or name the right column with {against}_column = "...".'
            + zones
            * (times.date is not None)
        )
    if (times.date is not None or times.clock is not None) and (same := steps == 0).any():
        if (thrice := rows[2:][same[1:] & same[:-1]]).size:
            raise InputError(
                f"line {lines[thrice[0]]} has the same time as the two before it. List the columns "
                'of its date and its time of day, as in time_column = ["date", "hour"].'
            )
        notices.append(f"line {lines[rows[1:][same][0]]} repeats a time, which was taken as a jump")
    return slice(None)


def _values(
    cells: Cells, notes: list[str], decimal: str, options: Options, events: Array
) -> tuple[Array, list[str]]:
    """The values in the case's units, with nan for those that `missing` names; and notices."""
    values, beside = numbers.to_numbers(cells.texts, decimal)
    gaps = numbers.named(cells.texts, values, options.missing or ()) | events

    def refuse(wrong: Array, cause: str, remedy: str = "") -> None:
        text = cells.texts[row := int(wrong.argmax())][:LONGEST]
        mark = f'"{text}"' if np.isnan(values[row]) else f"{values[row]:.10g}"
        bridge = f"If it stands for no value, add it to missing = [{mark}] to bridge the gap."
        cells.refuse(wrong & ~gaps, cause, f"{bridge} {remedy or 'Else correct it.'}")

    unread = np.isnan(values) & ~gaps
    if unread.any() and any(map(str.isdigit, cells.texts[unread.argmax()].removeprefix("#DIV/0"))):
        cells.refuse(unread, "is no number that can be read", "Write it as in -1234.5.")
    refuse(unread, "is not a number")
    if options.missing is None or len(options.missing):
        marks = np.zeros(len(values), bool)
        marks[~gaps] = numbers.suspect(values[~gaps])
        refuse(marks, "looks like a mark for missing data", "If it is a value, set missing = [].")
    header = [*cells.column.header, *(f"({unit})" for unit in beside)]
    if options.si or (options.si == () and units.quantity(header) in ("other", "time")):
        factor, unit = units.si_factor(header, options.si or ())
        said = [f"its values are in {unit}, and were converted"] * (factor != 1)
        return np.where(gaps, np.nan, values * factor), said
    wanted = options.temperature_unit
    unit, factor = units.temperature_unit(header, notes, options.unit, wanted)
    given = np.where(gaps, np.nan, values * factor)
    celsius = {"C": given, "K": given - units.CELSIUS, "F": (given - 32) / 1.8}[unit]
    cause = f"is below absolute zero in {units.SYMBOLS[unit]}"
    remedy = 'If the table has another unit, give unit = "C", "K" or "F".'
    if options.si is None or unit != wanted:
        cells.refuse((given < 0) & (given >= -units.CELSIUS) & (unit == "K"), cause, remedy)
        refuse(celsius < -units.CELSIUS, cause, remedy)
    own = "tenths of " * (factor != 1) + units.SYMBOLS[unit]
    said = [f"its temperatures are in {own}, and were converted to {units.SYMBOLS[wanted]}"]
    # The offsets leave round-off.
    converted = given if unit == wanted else (celsius + units.CELSIUS * (wanted == "K")).round(10)
    return converted, said * (unit != wanted or factor != 1)
