"""Spans of time such as "90 min" and "50 y"."""

import calendar
import math
import re
from dataclasses import dataclass
from datetime import MAXYEAR, datetime

from .errors import InputError, finite, positive

DAY = 86400.0
YEAR = 365 * DAY
UNITS = {
    "µs|μs|us": 1e-6,
    "ms": 1e-3,
    "s|secs?|seconds?": 1.0,
    "mins?|minutes?": 60.0,
    "h|hrs?|hours?": 3600.0,
    "d|days?": DAY,
    "weeks?": 7 * DAY,
    "y|yrs?|years?": YEAR,
}
# The number, and the unit.
WRITTEN = re.compile(rf"\s*(.*?[\d.)]|.*?\w(?=\s))\s*({'|'.join(UNITS)})\s*", re.IGNORECASE)


def years_after(date: datetime, years: float) -> float:
    """The seconds from `date` to the same day and hour so many years later."""

    def whole(count: int) -> float:
        if not 0 < (year := date.year + count) <= MAXYEAR:
            return count * 365.2425 * DAY
        day = min(date.day, calendar.monthrange(year, date.month)[1])
        return (date.replace(year=year, day=day) - date).total_seconds()

    before = math.floor(years)
    return whole(before) + (years - before) * (whole(before + 1) - whole(before))


@dataclass(frozen=True)
class Duration:
    """So many `seconds`. One that was given `in_years` follows the calendar of a dated run."""

    seconds: float
    in_years: bool = False

    @classmethod
    def of(cls, name: str, given: object, *, signed: bool = False) -> "Duration":
        """That of a number of seconds, or of a text. It must be positive unless it is `signed`."""
        if isinstance(given, Duration):
            return given
        size = 1.0
        if isinstance(given, str):
            try:
                found = WRITTEN.fullmatch(given[:200])
                number, unit = float(found[1] if found else ""), found[2].lower() if found else ""
            except ValueError:
                raise InputError(
                    f'{name} must be seconds, or a text such as "90 min", "12 h", "60 d" or '
                    f'"50 y", but is {given!r}.'
                ) from None
            size = next(size for names, size in UNITS.items() if re.fullmatch(names, unit))
            given = number * size
        return cls((finite if signed else positive)(name, given), size == YEAR)

    def after(self, date: datetime | None, count: float = 1) -> float:
        """The seconds of `count` of them in a row, from a `date` if the run has one."""
        if date is None or not self.in_years:
            return count * self.seconds
        return years_after(date, count * self.seconds / YEAR)
