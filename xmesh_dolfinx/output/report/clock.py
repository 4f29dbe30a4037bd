"""Times for people to read: in a unit that suits the run, or as dates."""

from datetime import datetime, timedelta
from typing import Any

import numpy as np

from ...arrays import Array
from ...durations import DAY, YEAR

# Each unit's seconds, its name, and how many of it a run must last for it to be used.
UNITS = (
    (YEAR, "y", 3),
    (DAY, "d", 3),
    (3600.0, "h", 2),
    (60.0, "min", 10),
    (1.0, "s", 0.1),
    (1e-3, "ms", 0.1),
    (1e-6, "µs", 0),
)


class Clock:
    """For a run with these `times`. `date` is that of t = 0, and its zone is that of all dates."""

    def __init__(self, times: Array, date: datetime | None = None) -> None:
        longest = float(np.abs(times).max()) or 1.0
        self.size, self.unit = next((s, unit) for s, unit, least in UNITS if longest >= least * s)
        # Dates say nothing of a run of moments, and end with the year 9999.
        fits = date and 60 <= longest < (datetime.max - date.replace(tzinfo=None)).total_seconds()
        self.date = date if fits else None

    def words(self, time: float, digits: int = 4) -> str:
        """One time."""
        if self.date is None:
            size, unit = self.size, self.unit
            if 0 < abs(time) < size:
                size, unit = next(((s, u) for s, u, _ in UNITS if abs(time) >= s), UNITS[-1][:2])
            return f"{time / size:.{digits}g} {unit}"
        date = self.date.replace(tzinfo=None) + timedelta(seconds=round(time))
        return date.isoformat(" ", "minutes" if self.size >= 3600 else "seconds")

    @property
    def title(self) -> str:
        """That of an axis of time."""
        if self.date is None:
            return f"time ({self.unit})"
        return f"date ({self.date.tzname()})" if self.date.tzinfo else "date"

    def places(self, times: Any) -> Any:
        """Those of `times` on that axis."""
        if self.date is None:
            return np.divide(times, self.size)
        after = np.rint(np.multiply(times, 1e3)).astype("timedelta64[ms]")
        return (np.datetime64(self.date.replace(tzinfo=None), "ms") + after).astype(str).tolist()
