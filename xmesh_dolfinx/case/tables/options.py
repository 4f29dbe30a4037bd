"""What a case may say of a table."""

from collections.abc import Sequence
from dataclasses import dataclass

TIME_UNITS = ("s", "min", "h", "d", "ms")
DATE_ORDERS = ("dmy", "mdy", "ymd")


@dataclass(frozen=True)
class Options:
    """A table's keys, and what it is read for. Columns go by header, or by number from 1."""

    column: str | int | None = None
    time_column: str | int | None = None
    time_unit: str | None = None
    unit: str | None = None
    missing: Sequence[str | float] | None = None
    sheet: str | int | None = None
    date_order: str | None = None
    decimal: str | None = None
    temperature_unit: str | None = None  # the case's, if the values are temperatures
    dated: bool = False  # whether the case starts at a date
