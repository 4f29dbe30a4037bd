"""Which columns hold the values, and which the time or the temperature that they depend on."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from ...errors import InputError, suggestion
from .layout import Column
from .units import quantity, time_rank, words

COMPACT = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(\d\d){0,3}")
COUNTER = re.compile(
    r"\b(samples?|index|idx|records?|rec|rows?|scans?|steps?|timestep|iterations?|iter|"
    r"frames?|count|counter|number|num|nr|seq|id|unnamed)\b|^(no|n|i|#)\W*$"
)
TEMPERATURE = re.compile(r"^\W*(T|θ|ϑ|(?i:theta))(?![a-z]{2})(?![A-Z])|(?i:(?<![a-z])te?mp)")
POSITION = re.compile(r"\b(depth|position|distance|height|radius|tiefe)\b|^[xyzr]\b")
# The parts of a date: their names, and their greatest values.
CALENDAR = {
    "year": ("year|yr|yy|yyyy|jahr", 9999),
    "month": ("month|mo|mon|mm|monat", 12),
    "day": ("day|dy|dd|tag|doy|day of year|julian day", 366),
    "hour": ("hour|hours|hr|hh|h|stunde", 24),
    "minute": ("minute|min|mi|mn|mm", 60),
    "second": ("second|sec|ss", 60),
}
Key = str | int
Roles = dict[str, Column]


@dataclass(frozen=True)
class Options:
    """A table's keys, and what it is read for. Columns go by header, or by number from 1."""

    column: Key | None = None
    time_column: Key | list[Key] | None = None
    temperature_column: Key | None = None
    time_unit: str | None = None
    unit: str | None = None
    missing: Sequence[str | float] | None = None
    sheet: Key | None = None
    date_order: str | None = None
    decimal: str | None = None
    temperature_unit: str = "K"  # the case's
    # The units that the values may have; None for temperatures, and none for what the header says.
    si: tuple[str, ...] | None = None
    is_profile: bool = False  # they depend on a position
    position_column: Key | None = None
    timed: bool = True  # whether they may depend on the time
    start: datetime | None = None  # of the run, if that is a date


def choose(columns: list[Column], options: Options) -> tuple[list[Roles], Column]:
    """The columns that the values depend on, by their roles; and that of the values.

    The roles are "temperature"; "position"; "elapsed"; or "date", "clock" and the parts of
    CALENDAR. A table that gives its time in several ways has roles for each.
    """
    values = None if options.column is None else _named(columns, options.column)
    free = [c for c in columns if c is not values and c.kind not in ("gap", "text")]
    # The index that pandas and R write has no header.
    counters = [
        c
        for c in free
        if (COUNTER.search(words(c.name)) or c.index == 0 and not c.header and columns[-1].header)
        if not time_rank(c.name) and c.kind == "number"
        if (c.numbers % 1 == 0).all() and (np.diff(c.numbers) > 0).all()
    ]
    free = [c for c in free if c not in counters]
    if options.is_profile:
        key = options.position_column
        ways = [{"position": _position(free) if key is None else _named(columns, key)}]
    elif options.temperature_column is not None:
        ways = [{"temperature": _named(columns, options.temperature_column)}]
    elif options.time_column is not None:
        keys = options.time_column
        named = [_named(columns, key) for key in (keys if isinstance(keys, list) else [keys])]
        ways = [_listed(named) if len(named) > 1 else _completed(named[0], free, options)]
    else:
        ways = _time(free, options, values) if options.timed else []
        ways = ways or [_temperature(free, options, values)]
    if values in (taken := [column for roles in ways for column in roles.values()]):
        raise InputError("two of its keys name the same column. Correct one of them.")
    left = [c for c in free if _holds(c, options) == "number" and c not in taken]
    left = left or [c for c in counters if c not in taken]
    if values is None and len(left) != 1:
        raise InputError(
            f"it has {len(left)} columns of values{': ' * bool(left)}"
            f'{", ".join(c.label for c in left[:16])}. Choose one with column = "..."; '
            "with decimal commas, separate the columns by semicolons."
        )
    return ways, values or left[0]


def _named(columns: list[Column], key: Key) -> Column:
    """The column with this header, with or without its unit; or else with this number."""

    def bare(name: str) -> str:
        return re.sub(r"\s*[(\[,/°].*|[ _-]", "", name).lower()

    text = " ".join(str(key).split())
    for form, wanted in ((str, text), (str.lower, text.lower()), (bare, bare(text))):
        found = [c for c in columns if wanted in map(form, [c.name, *c.header])]
        if isinstance(key, int) or not found or (form is bare and re.search(r"[(\[,/°]", text)):
            continue
        if len(found) > 1:
            raise InputError(
                f"the columns {' and '.join(str(c.index + 1) for c in found)} are all headed "
                f"{key!r}. Give the number of one instead."
            )
        return found[0]
    if isinstance(key, int) and 1 <= key <= len(columns):
        return columns[key - 1]
    known = [c.name for c in columns if c.header]
    hint = suggestion(key, known) if known else "It has no header: give the column's number."
    raise InputError(f"it has no column {key!r}. {hint}")


def _holds(column: Column, options: Options) -> str:
    """A column's kind, with 2024022906 taken as a date unless it has a unit."""
    is_date = column.kind == "number" and COMPACT.fullmatch(column.sample[0])
    if is_date and not options.time_unit and not quantity(column.header):
        return "date"
    return column.kind


def _may_be_time(column: Column) -> bool:
    return column.kind != "number" or quantity(column.header) in ("", "time")


def _parts(columns: list[Column]) -> Roles:
    """The columns whose headers and values both say that they are a part of a date."""
    parts: Roles = {}
    for column in (c for c in columns if c.header and c.kind == "number"):
        name, numbers = re.sub(r"\s*[(\[].*", "", words(column.header[0])), column.numbers
        for part, (names, most) in CALENDAR.items():
            fits = (numbers >= 0) & (numbers <= most) & ((numbers % 1 == 0) | (part == "second"))
            if part not in parts and re.fullmatch(names, name) and fits.all():
                parts |= {part: column} if _may_be_time(column) else {}
                break
    return parts


def _is_clock(column: Column) -> bool:
    """Whether it has times of day, with a colon or as HHMM."""
    if column.kind != "number":
        return column.kind == "clock"
    numbers, lengths = column.numbers, {len(cell) for cell in column.sample}
    padded = lengths in ({4}, {6}) and any(cell[0] == "0" for cell in column.sample)
    valid = all(map(str.isdigit, column.sample)) and (numbers % 100 < 60).all()
    return bool(valid and (padded or 100 <= numbers.max() <= 2400) and _may_be_time(column))


def _listed(columns: list[Column]) -> Roles:
    """The roles of a key's columns. Those that no header settles go from the year down."""
    roles = _parts(columns) | {c.kind: c for c in columns if c.kind in ("date", "clock")}
    for column in (c for c in columns if c not in roles.values()):
        done = ("year", "month", "day") * ("date" in roles) + ("hour",) * ("clock" in roles)
        done += ("month",) * ("day" in roles)
        role = next((part for part in CALENDAR if part not in (*roles, *done)), "second")
        role = "date" if role == "year" and COMPACT.fullmatch(column.sample[0]) else role
        role = "day" if role == "month" and column.numbers.max(initial=0) > 12 else role
        roles["clock" if role == "hour" and _is_clock(column) else role] = column
    if len(roles) < len(columns) or not ("date" in roles or {"year", "day"} <= set(roles)):
        raise InputError(
            "time_column must list a date and its time of day; or a year, a month, a day and so on."
        )
    return roles


def _completed(column: Column, free: list[Column], options: Options) -> Roles:
    """A column of the time, with those that hold the rest of it."""
    kind, parts = _holds(column, options), _parts(free)
    others = sorted(
        (c for c in free if c is not column), key=lambda c: (abs(c.index - column.index), -c.index)
    )
    dates = [c for c in others if _holds(c, options) == "date"]
    if column in parts.values() and {"year", "day"} <= set(parts):
        roles = parts
    elif kind == "date":
        roles = {"date": column}
    elif kind == "clock" or (_is_clock(column) and (dates or "hhmm" in column.name.lower())):
        return {"clock": column} | ({"date": dates[0]} if dates else {})
    elif _may_be_time(column):
        return {"elapsed": column}
    else:
        raise InputError(
            f"time_column is {column.label}, whose unit is not a time's. Correct one of them; for "
            "a table against temperature, use temperature_column."
        )
    # Dates that repeat lack their time of day, even if a spreadsheet shows their midnight.
    repeat = len(set(column.sample)) < len(column.sample)
    has_clock = any(re.search(r"[1-9]\d?:\d|:0?[1-9]|^\d{10}", cell) for cell in column.sample)
    if "hour" in roles or has_clock:
        return roles
    for other in others:
        says = time_rank(other.name) or not other.header
        sure = other.kind == "clock" or repeat and (other.header or other.index == column.index + 1)
        if says and sure and _is_clock(other):
            return roles | {"clock": other}
    if "hour" in parts and (repeat or not options.time_column and len(parts["hour"].name) > 1):
        return roles | {part: parts[part] for part in list(CALENDAR)[3:] if part in parts}
    return roles


def _time(free: list[Column], options: Options, values: Column | None) -> list[Roles]:
    """The columns that show themselves to be the time; none if there are no such."""
    dates, clocks, numbers = (
        [c for c in free if _holds(c, options) == kind] for kind in ("date", "clock", "number")
    )
    parts = _parts(numbers)
    timed = dates or [parts[p] for p in ["year"] if {p, "day"} <= set(parts)] or clocks
    named = [c for c in numbers if time_rank(c.name) and _may_be_time(c)]
    # A bare h or d may as well be a coefficient or a depth, unless it leads the row.
    named = [c for c in named if c.name not in ("h", "d", "s", "H", "D", "S") or c is free[0]]
    more = len(numbers) + (values is not None)
    if timed:
        # An elapsed time beside the dates says where in an undated run the table begins.
        named = [c for c in named if time_rank(c.name) == 3 and c not in parts.values()]
        named = [c for c in named if quantity(c.header) or ":" in timed[0].sample[-1]]
        if options.start or not named or more < 2:
            return [_completed(column, free, options) for column in timed]
    if named:
        best = [c for c in named if time_rank(c.name) == max(time_rank(c.name) for c in named)]
        return [_completed(column, [], options) for column in best]
    if not numbers or not _may_be_time(first := numbers[0]):
        return []
    rising = more > 2 and any((np.diff(c.numbers) > 0).all() for c in numbers[1:])
    by_one = (np.diff(first.numbers) == 1).all() and (more > 2 or values is not None)
    is_plain = options.time_unit or not (first.header or by_one)
    return [{"elapsed": first}] if is_plain and not rising and more > 1 else []


def _position(free: list[Column]) -> Column:
    """The column of a profile's positions: by its header, or else the first."""
    numbers = [c for c in free if c.kind == "number" and quantity(c.header) != "temperature"]
    found = [c for c in numbers if POSITION.search(words(c.name))] or numbers[:1]
    if len(found) != 1:
        raise InputError('no one column is of positions. Name it with position_column = "...".')
    return found[0]


def _temperature(free: list[Column], options: Options, values: Column | None) -> Roles:
    """The column that a table with no time depends on."""
    numbers = [c for c in free if c.kind == "number"]
    found = [
        c
        for c in numbers
        if c.name != "k" and len(numbers) + (values is not None) > 1
        if (kind := quantity(c.header)) == "temperature" or not kind and TEMPERATURE.search(c.name)
    ]
    if options.timed:
        # What leads the row may be a time, unless it has another unit; and so may a T in capitals.
        shouts = all(c.name.isupper() for c in numbers)
        is_other = numbers and not _may_be_time(numbers[0]) and time_rank(numbers[0].name) < 2
        found = [c for c in found[:1] if c is numbers[0] or is_other]
        found = [c for c in found if not (shouts and c.name == "T")]
    elif not found and len(numbers) + (values is not None) == 2:
        found = [c for c in numbers[:1] if not quantity(c.header) and not time_rank(c.name[1:])]
    if len(found) != 1:
        by_time = 'no header names its time. Name that column with time_column = "...", or else '
        raise InputError(
            (by_time if options.timed else "no one column is of temperatures. Name ")
            + 'that of the temperatures with temperature_column = "...".'
        )
    return {"temperature": found[0]}
