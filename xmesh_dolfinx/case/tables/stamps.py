"""Dates and clock times as seconds."""

import re
from collections.abc import Sequence

import numpy as np

from ...arrays import Array
from ...errors import InputError
from .cells import CLOCK, COMPACT, DATE, LONGEST, by_shape

DAY = 86400.0
MONTHS = "jan feb mar|mär|mrz apr may|mai jun jul aug sep oct|okt nov dec|dez"
FIELDS = ("a", "b", "c", "hour", "minute", "second", "fraction", "zone_hour", "zone_minute")
# A year of two digits is in the last century from here on, as in POSIX.
PIVOT = 69


class Stamps:
    """The fields of a column of dates, clock times or both, as arrays."""

    def __init__(
        self, cells: list[str], lines: Sequence[int], patterns: list[re.Pattern[str]]
    ) -> None:
        self._cells, self._lines = cells, lines
        self.fields = {name: np.zeros(len(cells)) for name in FIELDS}
        self._zoned, self._short_year = np.zeros((2, len(cells)), bool)
        self.two_parts = self.fractions = False  # of the clock times
        self._orders = {"dmy", "mdy", "ymd"}
        self._dotted = False
        for shape, rows in by_shape(cells):
            matches = (pattern.fullmatch(shape) for pattern in patterns if len(shape) <= LONGEST)
            if (match := next(filter(None, matches), None)) is None:
                raise self.wrong(rows[0], "is no date or time like the others")
            self._take(match, rows)
        f = self.fields
        self._check((f["minute"] > 59) | (f["second"] > 60), "is no time of day")

    def wrong(
        self, row: int, cause: str, remedy: str = "Correct or remove that row."
    ) -> InputError:
        """The error for one cell."""
        return InputError(
            f"{self._cells[row][:LONGEST]!r} in line {self._lines[row]} {cause}. {remedy}"
        )

    def _check(self, wrong: Array, cause: str) -> None:
        if wrong.any():
            raise self.wrong(int(wrong.argmax()), cause)

    def _take(self, match: re.Match[str], rows: Array) -> None:
        """Read the cells `rows`, which all have the shape that `match` is of."""
        parts, f = match.groupdict(), self.fields
        digits = (
            np.array([self._cells[k] for k in rows.tolist()]).view(np.int32).reshape(len(rows), -1)
        )
        for name in FIELDS:
            if text := parts.get(name):
                if text.isdigit():
                    powers = 10.0 ** np.arange(len(text))[::-1]
                    f[name][rows] = (digits[:, slice(*match.span(name))] - ord("0")) @ powers
                else:
                    month = [
                        k
                        for k, known in enumerate(MONTHS.split(), 1)
                        if re.match(known, text.lower())
                    ]
                    f[name][rows] = month[0] if month else 0
                    self._orders &= {"mdy"} if name == "a" else {"dmy", "ymd"}
        f["fraction"][rows] /= 10.0 ** len(parts.get("fraction") or "")
        if half := parts.get("half"):
            f["hour"][rows] = f["hour"][rows] % 12 + 12 * (half.lower() == "p")
        for name in ("zone_hour", "zone_minute"):
            f[name][rows] *= -1 if parts["sign"] == "-" else 1
        self._zoned[rows] = bool(parts["zone"])
        self.two_parts |= bool(parts["minute"]) and not parts["second"]
        self.fractions |= bool(parts.get("fraction")) and not parts["second"]
        if "a" in parts:
            first, last = (len(parts[name]) == 4 and parts[name].isdigit() for name in "ac")
            self._orders &= {"ymd"} if first else {"dmy", "mdy"} if last else self._orders
            self._short_year[rows] = not (first or last)
            self._dotted |= parts.get("mark") == "."

    def clock(self) -> Array:
        """The seconds since midnight, or since zero for a clock that counts on."""
        f = self.fields
        return 3600 * f["hour"] + 60 * f["minute"] + f["second"] + f["fraction"]

    def offsets(self) -> Array | None:
        """How many seconds each time is ahead of UTC; None if they have no zone."""
        if not self._zoned.any():
            return None
        self._check(~self._zoned, "has no time zone, and other rows have one")
        return 3600 * self.fields["zone_hour"] + 60 * self.fields["zone_minute"]

    def days(self, order: str | None, clock: Array) -> Array:
        """The days since 1970. Without an `order`, only one may give dates that are in sequence."""
        a, b, c = (self.fields[name] for name in "abc")
        orders = self._orders
        if order and len(orders) > 1:
            orders = orders & {order}
        elif len(orders) > 1:
            # The year of two digits is the last, unless that is all that changes.
            yearly = np.ptp(c) > 0 == np.ptp(a) or (a > 31).any()
            orders = (
                orders - ({"mdy"} if self._dotted else set()) - ({"ymd"} if not yearly else set())
            )
        readings, invalid = {}, []
        for each in sorted(orders):
            year, month, day = (dict(zip(each, (a, b, c), strict=True))[part] for part in "ymd")
            year = year + self._short_year * np.where(year < PIVOT, 2000, 1900)
            days, valid = civil_days(year, month, day)
            if valid.all():
                readings[each] = days
            else:
                invalid.append(int(valid.argmin()))
        if not readings:
            raise self.wrong(
                max(invalid, default=0), "is no date" + f" in the order {order}" * bool(order)
            )
        steps = {each: np.diff(days * DAY + clock) for each, days in readings.items()}
        # Clocks go back by an hour in autumn, which settles nothing.
        ordered = [e for e, step in steps.items() if step.min(initial=0) > -DAY or step.max() <= 0]
        first, *others = (readings[each] for each in ordered or readings)
        for other in others:
            if (first != other).any():
                raise self.wrong(
                    int((first != other).argmax()),
                    "could be read in two orders",
                    "Say which with date_order = "
                    + " or ".join(f'"{each}"' for each in ordered or readings)
                    + ", or write the dates as 2025-01-14.",
                )
        return first


def civil_days(year: Array, month: Array, day: Array) -> tuple[Array, Array]:
    """The days since 1970, and the mask of the dates that exist."""
    months = (12 * (year.clip(1, 9999) - 1970) + month.clip(1, 12) - 1).astype(int).astype("M8[M]")
    first, after = (
        each.astype("M8[D]").astype(int) for each in (months, months + np.timedelta64(1, "M"))
    )
    valid = (year >= 1) & (year <= 9999) & (month >= 1) & (month <= 12)
    return first + day - 1, valid & (day >= 1) & (day <= after - first)


def dates(cells: list[str], lines: Sequence[int]) -> Stamps:
    """A column of dates, with or without their times."""
    return Stamps(cells, lines, [DATE, COMPACT])


def clocks(cells: list[str], lines: Sequence[int]) -> Stamps:
    """A column of clock times. They may also be written as 0630."""
    hhmm = re.compile(r"(?P<hour>\d\d?)(?P<minute>\d\d)(?P<second>\d\d)?(?P<zone>)(?P<sign>)")
    return Stamps(
        [cell.zfill(4) if cell.isdigit() else cell for cell in cells], lines, [CLOCK, hhmm]
    )
