"""Spins a body up: repeats a period until the state comes back, and hastens what is slow.

In the periodic state no node gains heat over a period. The gains that a period leaves are so the
residual of a steady problem, whose solution says how far the slow part of the body is from it.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, ratio
from ..front.cuts import is_crossed, positive_shares
from ..heat.medium import Melt
from ..heat.remap import sample
from ..problem import Convection, Fluid, Radiation
from ..schemes import advection
from ..schemes.model import Model
from ..schemes.state import State
from ..text import brief
from .initial import at_rest

MOST_PERIODS = 40
# A node that melts and freezes again by this share within a period soon forgets how it began.
SEASONAL = 0.1
# The distance that may remain, over the tolerance. It is a share of the range of temperatures, and
# a front's depth feels it several times as much.
MARGIN = 0.1


@dataclass(frozen=True)
class SpinUp:
    """How many `periods` were run, and the estimated `distance` from the periodic state then.

    That is a share of the range of temperatures, or of the volume that melts in a period.
    """

    periods: int
    distance: float
    is_periodic: bool

    @property
    def words(self) -> str:
        """For the terminal, the report and the warnings."""
        off = f"about {brief(100 * self.distance)} %"
        if self.is_periodic:
            return f"The start is periodic to {off}, after {self.periods} periods of spin-up."
        return (
            f"The start is NOT periodic: after {self.periods} periods of spin-up it is still {off} "
            "off. Check that heat can leave the body, and that the period is that of the data."
        )


class Period:
    """What one period has done to the state at its `start`. Collective."""

    def __init__(self, model: Model, start: State, steps: Iterable[State]) -> None:
        self._model, self.start, self.end = model, start, start
        medium, self._films = model.medium, np.zeros(model.grid.size)
        least = most = self._liquid(start)
        self._low = self._high = start.u
        for state in steps:
            films = model.heating(state.fit.x, state.time, state.u).conductance(state.u)
            self._films += films * (state.time - self.end.time)
            liquid, self.end = self._liquid(state), state
            least, most = np.minimum(least, liquid), np.maximum(most, liquid)
            self._low, self._high = np.minimum(self._low, state.u), np.maximum(self._high, state.u)
        self._melted, self._swing = self._liquid(self.end) - self._liquid(start), most - least
        returned = self._swing - np.abs(self._melted)
        self._is_slow = ~(returned > SEASONAL * medium.volumes).any(axis=0) & ~model.loads.dirichlet
        self._before, self._after = (self._at_home(state) for state in (start, self.end))

    def _liquid(self, state: State) -> Array:
        return self._model.medium.liquid(self._model.grid.reference, state.u, state.liquid_volume)

    def _at_home(self, state: State) -> Array:
        grid = self._model.grid
        return sample(grid, state.fit.x, grid.reference, state.u[:, None])[:, 0]

    def correction(self) -> Array:
        """How much further the temperatures would drift in all the periods to come.

        A mode that falls by exp(-a) in a period has 1 / (exp(a) - 1) times its last change to go.
        Two solves give 1 / (a + a² / 2) of it, which is right for the slow ones.
        """
        model, medium, u = self._model, self._model.medium, self._after
        loads, assembler = model.loads, model.assembler
        films = any(isinstance(item, Convection | Fluid | Radiation) for item in loads.items)
        if not (loads.has_dirichlet or films and model.grid.halo.any(self._films > 0)):
            return np.zeros(len(u))  # With no way out, a drift never ends.
        gained = medium.sensible(medium.at_home, u) - medium.sensible(medium.at_home, self._before)
        gained += medium.latent @ (self.end.liquid_volume - self.start.liquid_volume)
        contacts = model.heating(self.end.fit.x, self.end.time, self.end.u).contacts
        conduction = model.passive_stiffness + assembler.coupling(contacts)
        for part, stiffness in zip(medium.parts, model.stiffness, strict=True):
            conduction = conduction + assembler.scaled(stiffness, part.kirchhoff_slope(u))
        free, length = ~loads.dirichlet, self.end.time - self.start.time
        conduction = assembler.scaled(conduction, length * free, free)
        # A part that nothing joins to a wall leaks a little, which keeps the matrix regular.
        held = np.where(free, self._films + 1e-6 * medium.capacity, medium.capacity)
        steady = model.linear.solve(conduction, held, gained * self._is_slow)
        heat = medium.capacity * steady * free
        return model.linear.solve(conduction / 2, held / 2 + medium.capacity, heat) * self._is_slow

    def distance(self, correction: Array) -> float:
        """See `SpinUp`."""
        grid, medium = self._model.grid, self._model.medium
        span = medium.span(*grid.halo.extremes(np.concatenate([self._low, self._high])))
        square, volume, melted, swing, whole = grid.halo.totals(
            grid.node_volumes * (self._after - self._before) ** 2,
            grid.node_volumes,
            *(part.sum(axis=0) for part in (self._melted, self._swing, medium.volumes)),
        )
        drift = np.sqrt(square / volume) + grid.halo.largest(np.abs(correction))
        # Round-off is no change of phase.
        return float(max(drift / span, MARGIN * abs(melted) / (swing + 1e-9 * whole or 1)))

    def rewound(self, correction: Array | None) -> State:
        """The end as a start, with its temperatures and slow fronts moved on by `correction`."""
        model, end, time = self._model, self.end, self.start.time
        if correction is None:
            fit = replace(end.fit, time=end.fit.time - (end.time - time))
            coldest, hottest = model.grid.halo.extremes(np.concatenate([self._low, self._high]))
            return replace(end, time=time, fit=fit, coldest=coldest, hottest=hottest)
        liquid_volume = end.liquid_volume.copy()
        for own, melt in zip(liquid_volume, model.medium.melts, strict=True):
            then, now = (
                self._molten(melt, own, u) for u in (self._after, self._after + correction)
            )
            shifted = np.where(now % 1 == 0, now * melt.volume, own + (now - then) * melt.volume)
            own[:] = np.where(self._is_slow & (now != then), shifted.clip(0, melt.volume), own)
        defect = end.defect + end.offset_heat
        state = at_rest(model, time, end.fit.x, end.u + correction, liquid_volume, defect)
        return replace(state, streams=advection.streams_at(model, state))

    def _molten(self, melt: Melt, liquid_volume: Array, u: Array) -> Array:
        """The share of each node that those temperatures make liquid."""
        if melt.range:
            return melt.share(u, ratio(liquid_volume, melt.volume))
        grid, cells = self._model.grid, np.flatnonzero(melt.cells)
        level, hats = (u - melt.temperature)[grid.cells[cells]], grid.shares(grid.reference, cells)
        shares, crossed = 1.0 * (level > 0), is_crossed(level > 0)
        shares[crossed] = positive_shares(level[crossed])
        return ratio(*(grid.sum(grid.cells[cells], hats * part) for part in (shares, 1.0)))


class Hastening:
    """Aitken's rule on the corrections, whose steady problem leaves out any flow."""

    def __init__(self, model: Model) -> None:
        self._model, self._share, self._last = model, 1.0, np.zeros(model.grid.size)

    def of(self, correction: Array) -> Array:
        """The part of a `correction` to take."""
        grid, turn = self._model.grid, correction - self._last
        along, square = grid.halo.totals(
            grid.node_volumes * self._last * turn, grid.node_volumes * turn**2
        )
        if along < 0:
            self._share = min(-self._share * along / square, 1.0)
        self._last = correction
        return self._share * correction
