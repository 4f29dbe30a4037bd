"""Relaying: which nodes take over the front that a level describes, and where they go."""

import numpy as np

from .. import kernels, tuning
from ..arrays import Array, dot, norm, ratio, rows
from ..meshes import simplex
from ..meshes.band import Band
from ..meshes.halo import Halo
from .reconstruction import TIE
from .sliding import Sliding


def crossed_edges(band: Band, level: Array) -> tuple[Array, Array]:
    """The edges whose ends differ in the sign of `level`, in both directions."""
    (start, end), positive = band.edges, level > 0
    crossed = positive[start] != positive[end]
    return start[crossed], end[crossed]


def directions(band: Band, sliding: Sliding, normal: Array) -> Array:
    """The shortest move of each node that raises its level by one; zero if there is none."""
    free = sliding.project(band.nodes, normal)
    return ratio(free, dot(free, normal)[:, None])


def choose(
    band: Band,
    sliding: Sliding,
    level: Array,
    direction: Array,
    willing: Array,
    dirichlet: Array,
    incumbent: Array,
) -> Array:
    """The mask of the nodes that go to the front: the nearer end of each edge that it crosses.

    Only edges between `willing` nodes count. A node on a wall or in `dirichlet` goes only if the
    front crosses that wall beside it.
    """
    grid = band.grid
    start, end = crossed_edges(band, level)
    start, end = (nodes[willing[start] & willing[end]] for nodes in (start, end))
    way = np.abs(level) * norm(direction)
    edges = norm(rows(band.reference, end) - rows(band.reference, start))
    usable = sliding.allows(band.nodes[start], band.nodes[end]) & (
        dirichlet[end] | ~dirichlet[start]
    )
    able = band.halo.mark(start[usable & (way[start] > 0) & (way[start] < edges)])
    cost = (
        way * np.where(incumbent, tuning.INCUMBENT, 1)
        + 10 * TIE * (grid.thickness * grid.tie)[band.nodes]
    )
    cost[~able] = np.inf
    return cover(band.halo, start, end, cost)


def cover(halo: Halo, start: Array, end: Array, cost: Array) -> Array:
    """The cheaper end of each edge, less the nodes that are not needed. Edges come both ways."""
    movers = halo.mark(start[cost[start] < cost[end]])
    # A mover is spare if others cover all its edges, and dropping it avoids flat cells. Of two
    # spare neighbours only the dearer goes in a round, so that their common edge stays covered.
    while halo.any(spare := movers & ~halo.mark(start[~movers[end]])):
        movers &= ~spare | halo.mark(start[spare[end] & (cost[end] > cost[start])])
    return movers


def cell_sides(cells: Array, level: Array, carriers: Array) -> Array:
    """From -1 to 1, how liquid each cell is: the mean sign at its nodes off the front."""
    signs, off, whole = (
        kernels.corner_sums(cells, a) for a in (np.sign(level) * ~carriers, ~carriers, level)
    )
    return np.where(off > 0, ratio(signs, off), np.sign(whole))


def areas(band: Band, x: Array, sides: Array, carriers: Array, direction: Array) -> Array:
    """The volume that melts as each of `carriers` moves by minus its `direction`."""
    near = kernels.between(band.cells, carriers, carriers).nonzero()[0]
    corners = band.cells[near]
    growth = simplex.growth(rows(x, corners), band.grid.axisymmetric)
    melting = -sides[near, None] / 2 * dot(growth, rows(direction, corners))
    return band.sum(corners, melting) * carriers
