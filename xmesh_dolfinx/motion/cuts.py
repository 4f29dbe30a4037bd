"""What the zero set of a P1 level cuts from cells, weighted by each vertex's hat function."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, dot, norm, ratio, rows
from ..meshes import simplex
from ..meshes.band import Band


@dataclass(frozen=True)
class Cut:
    """At each node, integrals of its hat function over the positive side and over the zero set."""

    volume: Array
    area: Array
    vector: Array  # of the unit normal, which points to the positive side
    moment: Array  # of the normal's product with the position


def positive_shares(level: Array) -> tuple[Array, Array]:
    """The share of each vertex's hat integral where `level` is positive, and its rate of growth.

    `level` has a row a cell. The values that it takes under a hat are distributed like the
    B-spline whose knots are the cell's values, that of the vertex twice. The recurrence of Cox
    and de Boor integrates it, with convex combinations only.
    """
    count = level.shape[1]
    knots = np.empty((len(level), count, count + 1))
    knots[..., :count], knots[..., count] = level[:, None], level
    knots.sort()
    knots = np.ascontiguousarray(np.moveaxis(knots, -1, 0))
    above = knots > 0
    share = above * 1.0
    for order in range(1, count + 1):
        across = above[order:] & ~above[:-order]
        width = np.where(across, knots[order:] - knots[:-order], np.inf)
        rise = (share[1:] - share[:-1]) / width
        share = share[:-1] + knots[order:] * rise
    return share[0], count * rise[0]


def is_crossed(positive: Array) -> Array:
    """The rows of a mask that are neither all true nor all false."""
    count = sum(column.view(np.int8) for column in positive.T)
    return (count > 0) & (count < positive.shape[1])


def _gradients(x: Array, volumes: Array, values: Array) -> Array:
    return np.einsum("ck,ckd->cd", values, simplex.volume_gradients(x)) / volumes[:, None]


def as_distance(band: Band, level: Array, known: Array) -> Array:
    """`level` scaled to a slope of one across its zero set, at the nodes of the mask `known`."""
    corners = band.cells[is_crossed((level > 0)[band.cells]) & known[band.cells].all(axis=1)]
    x = rows(band.reference, corners)
    volumes = simplex.volumes(x)
    rise = np.abs(volumes) * norm(_gradients(x, volumes, level[corners]))
    sums = np.column_stack([rise, np.abs(volumes)])[:, None].repeat(corners.shape[1], axis=1)
    rise, run = band.ring(band.sum(corners, sums)).T
    return level * np.where(known & (rise > 0), ratio(run, rise), 1)


def cut(band: Band, level: Array, full: Array) -> Cut:
    """Cut the reference cells of `band`. `full` is the whole hat integral of each node."""
    dim, positive = band.grid.dim, level > 0
    corners = band.cells[is_crossed(positive[band.cells])]
    x, values = rows(band.reference, corners), level[corners]
    volumes = simplex.volumes(x)
    hats = simplex.shares(x, volumes, band.grid.axisymmetric)
    share, rate = positive_shares(values)
    gradient = _gradients(x, volumes, values)
    slope = norm(gradient)[:, None]
    parts = np.empty((*corners.shape, dim + 3))
    parts[..., 0] = hats * (share - positive[corners])
    parts[..., 1] = area = hats * rate * slope
    parts[..., 2] = area * ratio(dot(x, gradient[:, None]) - values, slope)
    parts[..., 3:] = area[..., None] * ratio(gradient, slope)[:, None]
    sums = band.sum(corners, parts)
    volume = np.clip(full * positive + sums[:, 0], 0, full)
    return Cut(volume, sums[:, 1], sums[:, 3:], sums[:, 2])
