"""Melt or solid that the loads must make, but that is too small for any node to show."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, accumulate, ratio
from ..heat.medium import Melt
from ..parallel import add_up, collective
from ..problem import PointSource
from ..schemes.model import Model
from ..schemes.state import State

# Under this share of the volume of its nodes, a hidden phase counts as none.
TRACE = 0.01


@dataclass(frozen=True)
class Hidden:
    """The estimate of such a phase at one condition or source, from steady conduction."""

    name: str
    phase: str
    volume: float
    depth: float  # of a layer; around a point, the radius
    size: float  # of the cells


def largest(model: Model, state: State, powers: Array) -> Hidden | None:
    """The largest hidden phase, given the `powers` of all conditions and sources. Collective."""
    loads, melts = model.loads, model.medium.melts
    parts = [
        *(part for melt in melts for part in _on_walls(model, state, melt)),
        *_at_points(model, state, powers),
    ]
    # By load and phase: the volume, that of its nodes, and the volume times the depth and the size.
    sums = np.zeros((2 * len(loads.items), 4))
    for index, molten, volume, room, depth, size in parts:
        columns = np.column_stack([volume, room, volume * depth, volume * size])
        sums += accumulate(2 * index + molten, columns, len(sums))
    volume, room, depth, size = add_up(model.grid.comm, sums).T.tolist()
    seen = [k for k in range(len(sums)) if volume[k] > TRACE * room[k]]
    if (k := max(seen, key=volume.__getitem__, default=None)) is None:
        return None
    phase = "liquid" if k % 2 else "solid"
    return Hidden(loads.names[k // 2], phase, volume[k], depth[k] / volume[k], size[k] / volume[k])


def _on_walls(model: Model, state: State, melt: Melt) -> Iterator[tuple[Array, ...]]:
    """Where a wall is held on one side of the melting point, and its nodes stay on the other."""
    grid, loads, medium = model.grid, model.loads, model.medium
    at = np.flatnonzero(loads.held[: grid.halo.owned])
    wall, own = (state.side(medium, u[at] - melt.temperature) for u in (state.walls, state.u))
    at = at[(wall * own < 0) & (melt.volume[at] > 0) & (loads.held_areas[at] > 0)]
    if not grid.halo.any(at >= 0):
        return
    start, end = loads.inward
    edges, behind = grid.sum(start, np.column_stack([np.ones(len(end)), state.u[end]]))[at].T
    excess, room = state.walls[at] - melt.temperature, melt.volume[at]
    molten, size = excess > 0, 2 * room / loads.held_areas[at]
    # The layer passes the heat that the first cell conducts on.
    passed = np.abs(excess) * np.where(molten, *melt.conductivity[::-1])
    drawn = np.abs(ratio(behind, edges) - melt.temperature) * np.where(molten, *melt.conductivity)
    depth = size * np.minimum(passed / (passed + drawn), 0.5)
    yield loads.holder[at], molten, depth * loads.held_areas[at], room, depth, size


def _at_points(model: Model, state: State, powers: Array) -> Iterator[tuple[Array, ...]]:
    """Around a point source the temperature has no bound, whatever the nodes of its cell show."""
    grid, loads = model.grid, model.loads
    for k, item in enumerate(loads.items):
        if not isinstance(item, PointSource) or not powers[k] or grid.dim == 1:
            continue
        with collective(grid.comm):
            point = item.position_at(state.time, grid.dim)
        _, nodes, weights = model.locator.find(state.fit.x, point[None], loads.names[k])
        molten = bool(powers[k] > 0)
        for melt in model.medium.melts if len(nodes) else []:
            lack = np.sign(powers[k]) * (melt.temperature - state.u[nodes[0]])
            if (melt.volume[nodes[0]] > 0).all() and (state.side(model.medium, lack) > 0).all():
                size = float(weights[0] @ grid.h[nodes[0]])
                reach = abs(powers[k]) / (melt.conductivity[not molten] * (weights[0] @ lack))
                ring = 2 * np.pi * point[0] if grid.axisymmetric else 1.0
                if grid.dim == 3 or (grid.axisymmetric and point[0] < size / 2):
                    radius = 1 / (2 / size + 4 * np.pi / reach)
                    volume = 4 / 3 * np.pi * radius**3
                else:
                    radius = size / 2 * np.exp(-2 * np.pi * ring / reach)
                    volume = ring * np.pi * radius**2
                room = weights[0] @ melt.volume[nodes[0]]
                yield tuple(np.array([v]) for v in (k, molten, volume, room, radius, size))
