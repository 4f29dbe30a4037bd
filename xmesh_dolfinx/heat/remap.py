"""Carries sensible heat from one position of the mesh to another."""

import numpy as np

from .. import tuning
from ..arrays import Array, corner_range, dot, ratio, rows
from ..forms.assembly import Assembler
from ..meshes import simplex
from ..meshes.grid import Grid
from .medium import Medium


def sample(grid: Grid, old: Array, new: Array, fields: Array) -> Array:
    """P1 `fields` of the mesh at `old`, a column each, at the positions `new`.

    Each node takes its values from the cells of its star that it moves towards. They are exact
    for a linear field, and make no new extreme.
    """
    moved = grid.differs(old, new)
    cells = rows(grid.cells, grid.star(moved))
    cell, vertex = np.nonzero(moved[cells])
    nodes, corners = cells[cell, vertex], rows(cells, cell)
    x = rows(old, cells)
    volumes = simplex.volumes(x)[cell]
    # The change of the barycentric coordinates, times the volume.
    change = dot(rows(simplex.volume_gradients(x), cell), rows(new - old, nodes)[:, None])
    values = rows(fields, corners)
    steps = np.einsum("ck,ckf->cf", change, values - rows(fields, nodes)[:, None])
    change[np.arange(len(cell)), vertex] = 0
    ones = np.ones(grid.dim + 1)
    astray = ratio(np.maximum(-change, 0) @ ones, np.abs(change) @ ones)
    weight = 1 / (tuning.REMAP_BLEND + astray) ** 2
    sums = grid.sum(nodes, weight[:, None] * np.column_stack([volumes, steps]))
    result, sums = fields.copy(), sums[moved]
    result[moved] += ratio(sums[:, 1:], sums[:, :1])
    for k in range(fields.shape[1]):
        low, high = corner_range(corners, fields[:, k])
        low, high = grid.least(nodes, low)[moved], -grid.least(nodes, -high)[moved]
        result[moved, k] = np.clip(result[moved, k], low, high)
    return result


def remap(
    grid: Grid,
    medium: Medium,
    assembler: Assembler,
    old: Array,
    new: Array,
    fields: Array,
    known: Array,
) -> tuple[Array, Array]:
    """The temperature and its rate at `new`, and the heat that each leaves over at each node.

    The columns of `fields` are a temperature, and a rate of heating over the solid's capacity.
    The heat left over is what the ALE flux brings to a node beyond its sampled value. A node that
    moves takes its `known` temperature instead, unless that is nan.
    """
    moved = grid.differs(old, new)
    if not grid.halo.any(moved):
        return fields, np.zeros_like(fields)
    sampled, cells = sample(grid, old, new, fields), grid.star(moved)
    sampled[:, 0] = np.where(moved & ~np.isnan(known), known, sampled[:, 0])
    (u, rate), (u_new, rate_new) = fields.T, sampled.T
    passive = cells[~medium.melting_cells[cells]]
    gained = assembler.transport(passive, old, new, medium.passive_capacity[passive], u, u_new)
    for part in medium.parts:
        before, after = part.sensible(u), part.sensible(u_new)
        gained += assembler.transport(cells[part.cells[cells]], old, new, 1.0, before, after)
    gaining = assembler.transport(cells, old, new, medium.solid_capacity[cells], rate, rate_new)
    return sampled, -grid.halo.reduce(np.column_stack([gained, gaining]))
