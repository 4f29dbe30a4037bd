"""The latent heat of an earlier run, at the nodes of another mesh."""

from itertools import product

import numpy as np

from ..arrays import Array, corner_range, ratio
from ..errors import InputError
from ..heat.medium import Melt
from ..parallel import collective
from ..problem.functions import padded
from ..problem.stored import StoredState
from ..schemes.model import Model

# By dimension: the readings along an edge of a cell in which the liquid fraction varies.
READINGS = {1: 999, 2: 31, 3: 9}


def molten_shares(model: Model, stored: StoredState, melt: Melt) -> Array:
    """The mean of the stored liquid over the parts of the cells that are nearest to each node.

    That keeps its volume, and on the same mesh an unfitted front is as it was. Collective.
    """
    grid, cells = model.grid, np.flatnonzero(melt.cells)
    if not np.isclose(stored.melting_points, melt.liquidus + model.medium.datum).any():
        raise InputError(
            f"No material of {stored.name} melts where one of this run does, so its latent heat "
            "cannot be carried over. Start from a run of the same materials."
        )

    def read(among: Array, along: int) -> Array:
        rows = [row for row in product(range(along + 1), repeat=grid.dim) if sum(row) <= along]
        hats = np.column_stack([rows, along - np.sum(rows, axis=1)]) + 0.5
        nearest = hats == hats.max(axis=1, keepdims=True)
        weights = nearest / nearest.sum(axis=1, keepdims=True)
        points = (hats / hats[0].sum() @ grid.reference[grid.cells[among]]).reshape(-1, grid.dim)
        with collective(grid.comm):
            shares = stored.fraction(points)
            if melt.curve:
                u = stored(padded(points)) - model.medium.datum
                shares = ((shares - melt.curve.at(melt.curve.rest, u)) / melt.part).clip(0, 1)
        return shares.reshape(-1, len(hats)) @ (weights / weights.sum(axis=0))

    def nodal(corners: Array) -> Array:
        hats = grid.shares(grid.reference, cells)
        return ratio(*(grid.sum(grid.cells[cells], hats * part) for part in (corners, 1.0))).round(
            12
        )

    corners = read(cells, 1)
    least, most = corner_range(grid.cells[cells], nodal(corners))
    varies = grid.halo.mark(grid.cells[cells[least < most]])[grid.cells[cells]].any(axis=1)
    corners[varies] = read(cells[varies], READINGS[grid.dim])
    return nodal(corners)
