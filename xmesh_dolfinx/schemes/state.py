"""What is known at one instant. States are never changed, so a failed step loses nothing.

Temperatures are relative to the datum. Arrays of melt have a row for each material that melts.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array, corner_range
from ..flow.current import Stream
from ..front.redistribution import Redistribution
from ..heat.enthalpy import DEAD_BAND
from ..heat.medium import Medium, Melt
from ..meshes.band import Band

# Data are sampled this share of a step before its end, so a switch there belongs to the next.
JUST_BEFORE = 1e-11


@dataclass(frozen=True)
class Front:
    """The front of one melt, as the mesh was last fitted to it. Arrays are on its `band`."""

    melt: int
    redistribution: Redistribution
    carriers: Array  # mask: the nodes on the front, Dirichlet nodes too
    level: Array  # the distance of each node, where it is, from the front that was expected
    direction: Array  # the move of each node that raises its level by one
    sides: Array  # of each cell, from -1 for solid to 1 for liquid
    reach: Array  # the length against which each node's distance from the front counts
    aim: Array  # the expected level at the reference positions; nan at nodes that fell back
    start_level: Array  # the level that was reconstructed before the fit; nan where none could be
    waiting: Array  # at nodes that fell back, the liquid share of their ring at the time; else nan
    point: Array  # the temperature at which each donor melts a range as one; else nan

    def melting(self, melt: Melt) -> Array:
        """The melting point of each node."""
        return np.where(np.isnan(self.point), melt.temperature, self.point)

    @property
    def band(self) -> Band:
        """The cells around the front."""
        return self.redistribution.band

    @property
    def area(self) -> Array:
        """Each node's share of the front's area."""
        return self.redistribution.area

    @property
    def donors(self) -> Array:
        """The mask of the nodes whose liquid volume is redistributed to the front."""
        return self.redistribution.donors

    @property
    def rows(self) -> tuple[int, Array]:
        """The index of the band's nodes in an array of melt."""
        return self.melt, self.band.nodes


@dataclass(frozen=True)
class Fit:
    """The positions of the nodes, and the fronts that they carry."""

    x: Array
    fronts: tuple[Front, ...]
    time: float  # at which the fronts were reconstructed
    hurried: bool = False  # nodes fell back for the length of the step; the next may suit them

    def front_of(self, melt: int) -> Front | None:
        """The front of a melt, if it has one."""
        return next((front for front in self.fronts if front.melt == melt), None)

    def melting(self, medium: Medium, index: int) -> Array | float:
        """The melting point of a melt, at each node if it has a range."""
        melt, front = medium.melts[index], self.front_of(index)
        if front and melt.range:
            return front.band.embed(front.melting(melt), melt.temperature)
        return melt.temperature

    @cached_property
    def carriers(self) -> Array:
        """The mask of the nodes that take up the latent heat of a front."""
        mask = np.zeros(len(self.x), bool)
        for front in self.fronts:
            mask[front.band.nodes] |= front.area > 0
        return mask

    def liquid_shares(self, medium: Medium) -> Array:
        """How liquid each cell beside a front is; zero for the other cells."""
        liquid = np.zeros(len(medium.regions))
        for front in self.fronts:
            liquid[front.band.indices] = (1 + front.sides) / 2
        return liquid

    def flat_cells(self, medium: Medium) -> Array:
        """The mask of the cells with all their nodes on a front. They have nothing to conduct."""
        flat = np.zeros(len(medium.regions), bool)
        for front in self.fronts:
            flat[front.band.indices] |= corner_range(front.band.cells, front.area)[0] > 0
        return flat


@dataclass(frozen=True)
class Rates:
    """The heat flows that the explicit part of the next step uses, as of `lag` ago."""

    warming: Array  # the sensible heating, over the heat capacity of the solid
    melting: Array  # of the liquid volume
    rest: Array  # the power into each node that those two leave out
    inflows: Array  # of each condition, source and opening
    lag: float  # infinite if nothing is known yet


@dataclass(frozen=True)
class State:
    """The solution at one time, and what the next step needs to know of the last."""

    time: float
    fit: Fit
    u: Array
    walls: Array  # the temperatures of the Dirichlet nodes, and nan elsewhere
    liquid_volume: Array  # the volume of melt at each node
    redistributed: Array  # the same once the donors have given theirs to a front
    anchor: Array  # the liquid volume after the step that made `fit`
    offset: Array  # how far the front has gone beyond each of its nodes, into the solid
    offset_heat: Array  # the sensible heat that goes with that
    defect: Array  # sensible heat that remaps have left over, and conduction has yet to take up
    rates: Rates
    coldest: float  # the range that the start and the loads have allowed so far
    hottest: float
    energy: float
    heat: Array  # what each condition and source let in during the last step, and each opening
    streams: tuple[Stream, ...] = ()  # of each current
    unbalanced: float = 0.0  # the heat that the last solve left over, summed in size over the nodes

    def side(self, medium: Medium, excess: Array) -> Array:
        """The sign of an `excess` over a melting point; zero where round-off could pick it."""
        clear = np.abs(excess) > DEAD_BAND * medium.span(self.coldest, self.hottest)
        return np.where(clear, np.sign(excess), 0.0)


@dataclass(frozen=True)
class Discontinuity:
    """The start of the run, or the last jump of its data.

    Heat flows then vary like the root of the time since, or if `abrupt`, as after the jump of a
    Dirichlet wall, like one over that root.
    """

    time: float
    abrupt: bool = False


@dataclass(frozen=True)
class Interval:
    """One step in time. `theta` is the user's, or None for second order unless `damped`."""

    start: float
    end: float
    theta: float | None
    damped: bool
    discontinuity: Discontinuity

    @property
    def dt(self) -> float:
        """The length."""
        return self.end - self.start

    @property
    def sampled(self) -> float:
        """The time at which the implicit part takes its data."""
        return self.end - max(
            JUST_BEFORE * self.dt, min(4 * np.spacing(abs(self.end)), self.dt / 2)
        )

    def _roots(self) -> tuple[float, float, float]:
        """Roots of times since the discontinuity: to the start, the end and the step's mean flows.

        The last is given as its distance from the end, which round-off cannot swamp.
        """
        first, last = (math.sqrt(time - self.discontinuity.time) for time in (self.start, self.end))
        width = self.dt / (first + last)
        return (
            first,
            last,
            width / 2 - (0 if self.discontinuity.abrupt else width**2 / (first + last) / 6),
        )

    def implicit_share(self, lag: float) -> float:
        """The theta of a step whose explicit part is `lag` old.

        It is exact for the flows after a discontinuity. Much later, half a step's lag gives BDF2.
        """
        if self.damped or np.isinf(lag):
            return 1.0
        if self.theta is not None:
            return self.theta
        _, last, back = self._roots()
        then = math.sqrt(max(self.start - self.discontinuity.time - lag, 0))
        explicit = back * (last + then) / (lag + self.dt)
        return 1 - explicit * (then / (last - back) if self.discontinuity.abrupt else 1)

    def lag(self, memory: float) -> float:
        """How long before the end those flows were `memory` of their mean, and the rest as then."""
        _, last, back = self._roots()
        back *= memory * (last / (last - (1 - memory) * back) if self.discontinuity.abrupt else 1)
        return back * (2 * last - back)
