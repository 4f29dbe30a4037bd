"""What the text of a cell looks like."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from ...arrays import Array

# No cell that is longer can be a number or a date.
LONGEST = 48
NUMBER = re.compile(
    r"(?P<digits>[+-]?(?:\d(?:[\d.,]|[ '’](?=\d{3}))*(?<!,)|[.,]\d+)(?:[ed][+-]?\d+)?)"
    r" ?(?P<unit>(?:[°º]|deg ?)?[ckf]|ms|s|sec|min|h|d)?",
    re.IGNORECASE,
)
_CLOCK = (
    r"(?P<hour>\d+):(?P<minute>\d\d?)(?::(?P<second>\d\d?))?(?:[.,](?P<fraction>\d+))?"
    r"(?: ?(?P<half>[ap])\.?m\.?)?(?: ?uhr)?"
)
_ZONE = (
    r"(?P<zone> ?(?:z|utc|gmt)?"
    r"(?: ?(?P<sign>[+-])(?P<zone_hour>\d\d?):?(?P<zone_minute>\d\d)?)?(?: utc)?)"
)
_DAY = (
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    r"(?P<a>\d{4}|\d\d?|[^\W\d]{3,9})(?P<mark>[-/. ]) ?(?P<b>\d\d?|[^\W\d]{3,9})"
    r"(?:st|nd|rd|th)?[-/.,]? ?(?<!\d)(?P<c>\d{4}|\d\d?)"
)
CLOCK = re.compile(_CLOCK + _ZONE, re.IGNORECASE)
DATE = re.compile(rf"{_DAY}(?:(?:[t_]|,? +|,){_CLOCK}{_ZONE})?", re.IGNORECASE)
# 20240229, 2024022906, 20240229T0600Z or 20240229:0610.
COMPACT = re.compile(
    r"(?P<a>\d{4})(?P<b>\d\d)(?P<c>\d\d)"
    rf"(?:[t_ :-]?(?P<hour>\d\d)(?::?(?P<minute>\d\d)(?::?(?P<second>\d\d))?)?{_ZONE})?",
    re.IGNORECASE,
)
SPREADSHEET_ERROR = r"#(?:N/A|NV|VALUE!|WERT!|DIV/0!|REF!|NUM!|NAME\?|NULL!)"
GAP = re.compile(rf"|[+-]?nan|n/?a|null|none|{SPREADSHEET_ERROR}", re.IGNORECASE)

_SPELLINGS = {"\u2212": "-", "\u2013": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "\u200b": ""}
_WRAPPING = re.compile(r"""^='?"?|^'|['"]$| +#.*""")
_NINES = str.maketrans("012345678", "999999999")


def tidy(cell: str) -> str:
    """A cell with plain signs and spaces, and without the marks that keep it text."""
    for special, plain in _SPELLINGS.items():
        cell = cell.replace(special, plain)
    return _WRAPPING.sub("", " ".join(cell.split()))


def tidy_all(cells: Sequence[str]) -> list[str]:
    """`tidy` for a long column, of which few need it."""
    joined = "".join(cells)
    if joined.isascii() and not any(mark in joined for mark in ("=", "'", '"', "#", "\n", "\t")):
        return [cell.strip() for cell in cells]
    return [tidy(cell) for cell in cells]


def kind(cell: str) -> str:
    """One of "gap", "number", "clock", "date", "stamp" (a date with its time) and "text"."""
    if len(cell) > LONGEST:
        return "text"
    if GAP.fullmatch(cell):
        return "gap"
    date = DATE.fullmatch(cell)
    if NUMBER.fullmatch(cell) and not date:
        return "number"
    if date := date or COMPACT.fullmatch(cell):
        return "stamp" if date["hour"] else "date"
    return "clock" if CLOCK.fullmatch(cell) else "text"


def by_shape(cells: Sequence[str]) -> Iterator[tuple[str, Array]]:
    """Each form that the cells have, with 9 for every digit, and their indices; the first first.

    A column has few forms, so a pattern need only be matched once for each.
    """
    numbers: dict[str, int] = {}
    shapes = "\n".join(cells).translate(_NINES).split("\n")
    index = np.array([numbers.setdefault(shape, len(numbers)) for shape in shapes])
    groups = np.split(np.argsort(index, kind="stable"), np.cumsum(np.bincount(index))[:-1])
    return zip(numbers, groups, strict=True)
