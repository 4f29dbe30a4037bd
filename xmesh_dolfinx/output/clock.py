"""Times for people to read: in a unit that suits the run, or as dates."""

from datetime import datetime, timedelta
from typing import Any

import numpy as np
from matplotlib import dates

from ..arrays import Array

DAY = 86400.0
# Each unit's seconds, its name, and how many of it a run must last for it to be used.
UNITS = ((DAY, "d", 40), (3600.0, "h", 2), (60.0, "min", 10), (1.0, "s", 0))


class Clock:
    """For a run with these `times`. `date` is that of t = 0, and its zone is that of all dates."""

    def __init__(self, times: Array, date: datetime | None = None) -> None:
        longest = float(np.abs(times).max())
        self._size, self._unit = next((s, unit) for s, unit, least in UNITS if longest >= least * s)
        # Dates say nothing of a run of moments, and end with the year 9999.
        fits = date and 60 <= longest < (datetime.max - date.replace(tzinfo=None)).total_seconds()
        self.date = date if fits else None

    def words(self, time: float, digits: int = 4) -> str:
        """One time."""
        if self.date is None:
            size, unit = self._size, self._unit
            if 0 < abs(time) < size:
                size, unit = next(((s, u) for s, u, _ in UNITS if abs(time) >= s), UNITS[-1][:2])
            return f"{time / size:.{digits}g} {unit}"
        date = self.date.replace(tzinfo=None) + timedelta(seconds=round(time))
        return date.isoformat(" ", "minutes" if self._size >= 3600 else "seconds")

    def axis(self, axes: Any, times: Array) -> Array:
        """Make the x axis one of time, and return the places of `times` on it."""
        if self.date is None:
            axes.set_xlabel(f"time ({self._unit})")
            return times / self._size
        axes.xaxis.set_major_locator(ticks := dates.AutoDateLocator(minticks=3))
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(ticks))
        axes.set_xlabel(f"date ({self.date.tzname()})" if self.date.tzinfo else "date")
        return dates.date2num(self.date.replace(tzinfo=None)) + times / DAY
