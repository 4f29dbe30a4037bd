"""Carries a state to another fit, keeping its sensible heat and its melt apart."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, ratio
from ..heat.monotone import DEAD_BAND
from ..heat.remap import remap
from ..meshes.grid import Grid
from .model import Model
from .state import Fit, State
from .system import System


@dataclass(frozen=True)
class Carried:
    """Fields of `State` and `Rates`, at the nodes of the new fit and under its loans."""

    u: Array
    lent: Array
    traded: Array  # the melt that neighbours have exchanged, which is no change of phase
    loose: Array
    warming: Array
    melting: Array
    rest: Array


def carry(model: Model, old: State, fit: Fit, system: System) -> Carried:
    """The old state on the mesh of `fit`, which `system` was assembled for."""
    grid, medium, plateaus = model.grid, model.medium, system.plateaus
    fields = np.column_stack([old.u, old.rates.warming])
    fields, left = remap(grid, medium, model.assembler, old.fit.x, fit.x, fields)
    (sampled, warming), relayed = fields.T, fit is not old.fit
    lent, melting = (old.ledger if relayed else old.lent).copy(), old.rates.melting.copy()
    for front in old.fit.fronts if relayed else ():
        # A node that stops lending must not take the front's rate of melting for its own.
        later = fit.front_of(front.melt)
        lends = later.loan.band.embed(later.loan.lenders)[front.rows[1]] if later else False
        released = np.where(lends, 0, melting[front.rows])
        melting[front.rows] += front.loan.gather(released) - released
    for front in fit.fronts:
        melting[front.rows] = front.loan.gather(melting[front.rows])
        if relayed:
            lent[front.rows] = front.loan.lent(lent[front.rows])

    # Nodes on a front are at its melting point, and so are those with more melt than warmth.
    u, unsure = sampled, DEAD_BAND * medium.span(old.coldest, old.hottest)
    unsharp = lent.copy()
    for m, melt in enumerate(medium.melts):
        room, excess = plateaus.room[m], sampled - melt.temperature
        side = np.sign(excess) * ((np.abs(excess) > unsure) & (plateaus.area[m] == 0))
        lent[m] = _sharpened(grid, melt.cells, lent[m], room, side)
        astray = melt.latent * np.where(excess > 0, room - lent[m], lent[m])
        outweighs = astray > np.abs(system.lumps[0][m] * melt.sensible(sampled))
        u = np.where(outweighs | (plateaus.area[m] > 0), melt.temperature, u)
    loose = old.loose + left[:, 0] + system.sensible(sampled) - system.sensible(u)
    loose += old.lead_heat - system.uptake * plateaus.lead(lent)
    # What a relay leaves over is heat of the layer that the front has swept.
    over = np.array([loose, old.rates.rest + left[:, 1]])
    for front in fit.fronts if relayed else ():
        nodes = front.loan.band.nodes
        free = over[:, nodes] * ~model.loads.held[nodes]
        over[:, nodes] += front.loan.gather(free) - free
    return Carried(u, lent, lent - unsharp, over[0], warming, melting, over[1])


def _sharpened(grid: Grid, among: Array, melt: Array, room: Array, side: Array) -> Array:
    """`melt` once the nodes on either `side` of the melting point are of one phase, if they can be.

    A hat function reaches across a front. So a node that does not lend holds a little of the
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
