"""Whether a body has only been heated, or only cooled, and what that says of its solid volume.

By the comparison principle, a body that starts uniform, and whose loads at no place ever turn
down, cannot freeze anywhere. The ledger can, by a part of a row of cells, where the fit comes and
goes. The least solid volume so far is then as near the truth as the ledger has been at its worst.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..heat.loads import GAUSS
from ..schemes.model import Model
from ..schemes.state import Interval, State

# The share of a load's size by which it may seem to turn.
ROUND_OFF = 1e-12


@dataclass(frozen=True)
class Course:
    """Bounds on the solid volume. They are infinite once the loads have gone the other way."""

    drive: Array  # the temperature of each held node, and the power into each other one
    least: float = -math.inf  # finite while the body is only cooled
    most: float = math.inf  # finite while it is only heated

    @classmethod
    def start(cls, model: Model, state: State) -> "Course":
        """That of a body which no load has acted on yet."""
        coldest, hottest = model.grid.halo.extremes(state.u)
        drive, solid = state.u * model.loads.held, _solid(model, state)
        return cls(drive, solid, solid) if coldest == hottest else cls(drive)

    def after(self, model: Model, old: State, new: State, interval: Interval) -> "Course":
        """The course at the end of a step, judged at every instant at which that samples loads."""
        heated, cooled = math.isfinite(self.most), math.isfinite(self.least)
        if not (heated or cooled):
            return self
        loads, halo, x, drive = model.loads, model.grid.halo, model.grid.reference, self.drive
        inner = [old.time + share * interval.dt for share in GAUSS]
        for time in [*inner * loads.vary, interval.sampled]:
            heating, walls = model.heating(x, time), loads.held_values(x, time)
            before, drive = drive, np.where(loads.held, walls, heating.nodal(old.u))
            sizes = (halo.largest(np.abs(drive[part])) for part in (loads.held, ~loads.held))
            noise = ROUND_OFF * np.where(loads.held, *sizes)
            heated = heated and not halo.any(drive < before - noise)
            cooled = cooled and not halo.any(drive > before + noise)
        solid = _solid(model, new)
        return Course(
            np.where(loads.held, walls, heating.nodal(new.u)),
            max(self.least, solid) if cooled else -math.inf,
            min(self.most, solid) if heated else math.inf,
        )

    def solid_volume(self, model: Model, state: State) -> float:
        """That of the ledger, within the bounds."""
        return min(max(_solid(model, state), self.least), self.most)


def _solid(model: Model, state: State) -> float:
    return model.grid.halo.total((model.medium.volumes - state.ledger).sum(axis=0))
