"""The ALE remap of a state to another fit, which keeps its sensible heat and its melt apart."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, ratio
from ..front.redistribution import Redistribution
from ..heat.enthalpy import DEAD_BAND
from ..heat.loads import Loads
from ..heat.remap import remap
from ..meshes.grid import Grid
from .model import Model
from .state import Fit, Rates, State
from .system import System


@dataclass(frozen=True)
class Remapped:
    """Fields of `State`, at the nodes of the new fit and under its redistributions."""

    u: Array
    sensible: Array  # the heat of those temperatures
    redistributed: Array
    traded: Array  # the melt that neighbours have exchanged, which is no change of phase
    defect: Array
    rates: Rates

    def absorbed(self, trend: Array, dt: float, cell_times: Array) -> Array:
        """The remap defect that a step takes up: at the pace of conduction, turning no node back.

        It only slows the `trend` of a node's heat, until that has died down to round-off.
        """
        taken, most = self.defect * dt / (dt + cell_times), np.abs(trend) * dt / 2
        opposes = (self.defect * trend < 0) & (most > DEAD_BAND * np.abs(taken))
        return np.where(opposes, np.clip(taken, -most, most), taken)


def remap_state(model: Model, old: State, fit: Fit, system: System) -> Remapped:
    """The old state on the mesh of `fit`, which `system` was assembled for."""
    grid, medium, plateaus = model.grid, model.medium, system.plateaus
    fields = np.column_stack([old.u, old.rates.warming])
    carriers = plateaus.area > 0
    known = np.where(carriers.any(axis=0), (plateaus.melting * carriers).sum(axis=0), np.nan)
    fields, left = remap(grid, medium, model.assembler, old.fit.x, fit.x, fields, known)
    (sampled, warming), relayed = fields.T, fit is not old.fit
    redistributed = (old.liquid_volume if relayed else old.redistributed).copy()
    for front in fit.fronts if relayed else ():
        redistributed[front.rows] = front.redistribution.to_front(redistributed[front.rows])

    # Nodes on a front are at its melting point, and so are those with more melt than warmth.
    u, unsharp = sampled, redistributed.copy()
    for m, melt in enumerate(medium.melts):
        side = old.side(medium, sampled - plateaus.melting[m]) * ~carriers[m]
        if melt.freezing:
            share = plateaus.share(m, sampled)
            side = np.where(plateaus.gradual[m] > 0, 1.0 * (share == 1) - (share == 0), side)
        elif melt.range:
            # Within a range a node is on neither side, unless it has stood for an outer profile.
            outer = np.zeros(grid.size, bool)
            if last := old.fit.front_of(m):
                outer[last.band.nodes] = np.abs(old.u[last.band.nodes] - last.point) > 0
            side *= (outer & (plateaus.gradual[m] == 0)) | (melt.range.share(sampled) % 1 == 0)
        redistributed[m] = _sharpened(grid, melt.cells, redistributed[m], plateaus.room[m], side)
    astray = medium.latent[:, None] * np.abs(
        plateaus.molten(sampled, redistributed) - redistributed
    )
    for m, (melt, point) in enumerate(
        zip(medium.melts, plateaus.holding(redistributed, sampled), strict=True)
    ):
        warmth = system.lumps.volumes[m] * (melt.sensible(sampled) - melt.sensible(point))
        u = np.where((astray[m] > np.abs(warmth)) | carriers[m], point, u)
    sensible = system.sensible(u)
    defect = old.defect + left[:, 0] + system.sensible(sampled) - sensible
    defect += old.offset_heat - system.uptake * plateaus.offset(redistributed)
    # What a relay leaves over is heat of the layer that the front has swept.
    for front in fit.fronts if relayed else ():
        defect = _gathered(front.redistribution, defect, ~model.loads.dirichlet)
    melting, rest = _handed_over(model.loads, old, fit, old.rates.rest + left[:, 1])
    rates = replace(old.rates, warming=warming, melting=melting, rest=rest)
    return Remapped(u, sensible, redistributed, redistributed - unsharp, defect, rates)


def _gathered(redistribution: Redistribution, amounts: Array, among: Array | bool = True) -> Array:
    """`amounts` at all nodes, once the donors of the mask `among` have given theirs to a front."""
    moving = (amounts * among)[redistribution.band.nodes]
    return amounts + redistribution.band.embed(redistribution.gather(moving) - moving)


def _handed_over(loads: Loads, old: State, fit: Fit, rest: Array) -> tuple[Array, Array]:
    """The rates of melting, and the `rest` of the heat flows, at the nodes of the new fronts.

    They pass from front to front in proportion to the areas, so an even flux stays even.
    """
    melting = old.rates.melting.copy()
    for front in old.fit.fronts:
        melting[front.melt] = _gathered(front.redistribution, melting[front.melt])
    for front in fit.fronts if fit is not old.fit else ():
        redistribution = front.redistribution
        if last := old.fit.front_of(front.melt):
            redistributed, area = (last.band.embed(a) for a in (last.donors, last.area))
            redistribution = redistribution.balanced(
                np.where(
                    redistributed[redistribution.band.nodes],
                    area[redistribution.band.nodes],
                    redistribution.area,
                )
            )
        melting[front.melt] = _gathered(redistribution, melting[front.melt])
        rest = _gathered(redistribution, rest, ~loads.dirichlet)
    return melting, rest


def _sharpened(grid: Grid, among: Array, melt: Array, room: Array, side: Array) -> Array:
    """`melt` once the nodes on either `side` of the melting point are of one phase, if they can be.

    A hat function reaches across a front. So a node that is no donor holds a little of the
    other phase, which it trades with its neighbours on or beyond the front.
    """
    for sign in (1, -1):
        own, other = (melt, room - melt) if sign > 0 else (room - melt, melt)
        wanted = np.maximum(other, 0) * (side == sign)
        if grid.halo.any(wanted > 0):
            star = grid.star(wanted > 0)
            start, end = grid.edges(star[among[star]])
            offered = (np.maximum(own, 0) * (side != sign))[end]
            asked = offered * ratio(wanted, grid.sum(start, offered))[start]
            given = asked * np.minimum(1, ratio(own, grid.sum(end, asked)))[end]
            melt = melt + sign * (grid.sum(start, given) - grid.sum(end, given))
    return melt
