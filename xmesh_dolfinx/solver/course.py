"""Whether a body has only been heated, or only cooled. It changes no result.

By the comparison principle, a body that starts uniform, and whose loads at no place ever turn
down, cannot freeze anywhere. If its solid volume grows all the same, that is an error of the run.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..arrays import Array
from ..heat.loads import RADAU
from ..schemes.model import Model
from ..schemes.state import Interval, State

# The share of a load's size by which it may seem to turn.
ROUND_OFF = 1e-12


@dataclass(frozen=True)
class Course:
    """The way of the loads so far."""

    drive: Array  # the temperature of each held node, and the power into each other one
    heated: bool = False
    cooled: bool = False

    @classmethod
    def start(cls, model: Model, state: State) -> Self:
        """That of a body which no load has acted on yet."""
        coldest, hottest = model.grid.halo.extremes(state.u)
        return cls(
            state.u * model.loads.held, *[bool(coldest == hottest) and not model.currents] * 2
        )

    def after(self, model: Model, old: State, new: State, interval: Interval) -> "Course":
        """The course at the end of a step, judged at every instant at which that samples loads."""
        heated, cooled = self.heated, self.cooled
        if not (heated or cooled):
            return self
        loads, halo, x, drive = model.loads, model.grid.halo, model.grid.reference, self.drive
        inner = [old.time + share * interval.dt for share in RADAU[:-1]]
        for time in [*inner * loads.vary, interval.sampled]:
            heating, walls = model.heating(x, time, old.u), loads.held_values(x, time)
            before, drive = drive, np.where(loads.held, walls, heating.nodal(old.u))
            sizes = (halo.largest(np.abs(drive[part])) for part in (loads.held, ~loads.held))
            noise = ROUND_OFF * np.where(loads.held, *sizes)
            heated = heated and not halo.any(drive < before - noise)
            cooled = cooled and not halo.any(drive > before + noise)
        heating = model.heating(x, interval.sampled, new.u) if loads.thermal else heating
        # Heat that a contact lets through may come and go.
        steady = not any(k in loads.pairs for k, _, _ in loads.functions)
        heated, cooled = heated and steady, cooled and steady
        return Course(np.where(loads.held, walls, heating.nodal(new.u)), heated, cooled)
