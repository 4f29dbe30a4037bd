"""The melt that the temperatures show, where the ledger of an unfitted front differs from it.

With little latent heat, an enthalpy node changes phase at once as the isotherm passes it. The
ledger then climbs a stair, half a cell ahead of the front or behind it, and the isotherm does not.
"""

import numpy as np

from ..arrays import Array, ratio, rows
from .model import Model
from .state import State


def surplus(model: Model, state: State) -> Array:
    """For each melt, by how much the temperatures around each node show more than its ledger.

    The two count as the sensible heat does beside the latent. A front's lenders have no surplus.
    """
    grid, result = model.grid, np.zeros_like(state.ledger)
    if np.isinf(state.rates.lag):
        return result
    for index, (melt, ledger) in enumerate(zip(model.medium.melts, state.ledger, strict=True)):
        excess, share = state.u - melt.temperature, ratio(ledger, melt.volume)
        excess = np.abs(excess) * state.side(model.medium, excess)
        mixed = grid.between((share > 0) | (excess > 0), (share < 1) | (excess < 0)) & melt.cells
        free = grid.halo.mark(rows(grid.cells, mixed.nonzero()[0]))
        if front := state.fit.front_of(index):
            free[front.loan.band.nodes] &= ~front.loan.lenders
        if not grid.halo.any(free):
            continue
        star = grid.star(free)
        cells = star[melt.cells[star]]
        # The Kirchhoff variable of each phase, integrated against the hat functions.
        corners = np.maximum(excess[grid.cells[cells], None] * [-1, 1] * melt.conductivity, 0)
        means = (corners + corners.sum(axis=1, keepdims=True)) / (grid.dim + 2)
        weights = grid.shares(grid.reference, cells)[..., None]
        cold, warm = grid.sum(grid.cells[cells], weights * means).T
        latent = melt.latent * melt.volume * max(np.divide(melt.conductivity, melt.capacity))
        shown = ratio(warm * (1 - share) - cold * share, warm + cold + latent)
        result[index] = free * melt.volume * shown
    return result
