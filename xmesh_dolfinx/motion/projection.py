"""The paper's relaying: active nodes move from where they are, along their shortest edge."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, norm, unit
from ..meshes.grid import Grid
from . import relay
from .sliding import Sliding
from .validity import mobilities, untangle

# A node that has come this near its reference position, in cells, goes back onto it.
HOME = 1e-3


@dataclass(frozen=True)
class Projection:
    """Positions on the front; the nodes that carry it, and the edges that they came along."""

    x: Array
    carriers: Array
    edges: Array


def project(
    grid: Grid,
    sliding: Sliding,
    x: Array,
    crossed: relay.Crossings,
    preferred: Array,
    unwilling: Array | None = None,
    refine: Callable[[Array, Array, Array], Array] | None = None,
) -> Projection:
    """Move the `preferred` nodes that are ends of `crossed` edges onto the front.

    With the set S1 preferred, these are the active nodes S1 ∩ S2. Where an edge is then left
    with no end on the front, because neither may travel along it, the better suited end joins
    them. `refine(starts, rays, shares)` improves on the crossings.
    """
    start, end, share = crossed.start, crossed.end, crossed.share
    penalty = np.zeros(grid.size) if unwilling is None else relay.HELD * unwilling
    active = preferred & (penalty == 0) & grid.halo.mark(start[crossed.allowed])
    bare = ~active[start] & ~active[end]
    left = relay.Crossings(start[bare], end[bare], share[bare], crossed.allowed[bare])
    carriers = active | relay.choose(grid, sliding, left, penalty)[0]

    usable = np.flatnonzero(carriers[start] & crossed.allowed)
    start, end, share = start[usable], end[usable], share[usable]
    rays = sliding.project(start, x[end] - x[start])
    if refine is not None:
        share = refine(x[start], rays, share)
    # An edge that leads to another carrier is taken last: its two ends would meet.
    cost = share * norm(rays) + grid.h[start] * (10 * carriers[end] + relay.TIE * grid.tie[end])
    shortest = cost == grid.least(start, cost)[start]
    ones = np.ones((shortest.sum(), 1))
    sums = grid.sum(
        start[shortest], np.hstack([ones, rays[shortest], (share[:, None] * rays)[shortest]])
    )
    sums[:, 1:] /= np.maximum(sums[:, :1], 1)
    return Projection(x + sums[:, 1 + grid.dim :], carriers, unit(sums[:, 1 : 1 + grid.dim]))


def relax(
    grid: Grid, sliding: Sliding, x: Array, staying: Array, share: float, floor: Array | None = None
) -> Array:
    """Move all nodes but those `staying` a `share` of the way back to their reference positions."""
    nodes = np.flatnonzero(grid.differs(x, grid.reference) & ~staying)
    away = (1 - share) * (x - grid.reference)[nodes]
    target = x.copy()
    target[nodes] = grid.reference[nodes] + away * (norm(away) > HOME * grid.h[nodes])[:, None]
    mobility = mobilities(grid, sliding, nodes, np.zeros_like(away), 1.0)
    return untangle(grid, sliding, target, x, nodes, mobility, floor)
