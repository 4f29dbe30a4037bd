"""The times of a case: seconds, or dates, and where a dated table stands among them."""

from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta

from ..durations import DAY, Duration
from ..errors import InputError
from .sections import Section
from .tables import Table


def _date(given: object) -> datetime | None:
    """A TOML date, with or without its time, or one in quotes."""
    if isinstance(given, str) and "-" in given[1:]:
        with suppress(ValueError):
            return datetime.fromisoformat(given.strip())
    if isinstance(given, date):
        return given if isinstance(given, datetime) else datetime.combine(given, time())
    return None


@dataclass(frozen=True)
class Calendar:
    """The start of a run in seconds. A start at a `date` is t = 0."""

    start: float
    date: datetime | None

    @classmethod
    def of(cls, section: Section) -> "Calendar":
        """That of a [time] table."""
        dated = _date(section.get("start"))
        start = 0.0 if dated else section.get("start", 0.0)
        return cls(Duration.of("[time] start", start, signed=True).seconds, dated)

    def seconds(self, name: str, given: object) -> float:
        """The t of a duration or of a date."""
        if (dated := _date(given)) is None:
            return Duration.of(name, given, signed=True).after(self.date)
        if self.date is None:
            raise InputError(f"{name} is a date, but [time] start is none. Give that a date too.")
        if (dated.tzinfo is None) != (self.date.tzinfo is None):
            example = self.date.replace(tzinfo=dated.tzinfo).isoformat()
            raise InputError(
                f"{name} has {'a' if dated.tzinfo else 'no'} time zone, unlike [time] start, so "
                f"they cannot be compared. Write both alike, as in start = {example}."
            )
        return (dated - self.date).total_seconds()

    def offset(self, table: Table, name: str) -> float:
        """The t of a table's time zero."""
        if table.date is not None:
            return self.seconds(f"the table {name}", table.date) if self.date else self.start
        if table.clock is None:
            return 0.0
        if self.date is None:
            return self.start
        midnight = datetime.combine(self.date, time(), self.date.tzinfo)
        return -(((self.date - midnight).total_seconds() - table.clock) % DAY)


def moment(origin: datetime | None, seconds: float) -> str:
    """A time for people to read: a date too, if t = 0 has the date `origin`."""
    with suppress(OverflowError):
        if origin is not None:
            date = (origin + timedelta(seconds=round(seconds))).isoformat(" ", "seconds")
            return f"{date} (t = {seconds:.9g} s)"
    return f"t = {seconds:.9g} s"
