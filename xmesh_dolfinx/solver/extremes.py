"""The lowest and the highest temperature that each place has had."""

import numpy as np

from ..arrays import Array
from ..heat.remap import sample
from ..meshes.grid import Grid
from ..schemes.view import View

NAMES = ("lowest_temperature", "highest_temperature")


def after(grid: Grid, record: Array | None, view: View) -> Array:
    """The record with one more state. It has two columns, at the nodes' reference places."""
    u = view.u[:, None]
    if grid.halo.any(view.x != grid.reference):
        u = sample(grid, view.x, grid.reference, u)
    return _widened(np.hstack([u, u]) if record is None else record, u[:, 0])


def at_nodes(grid: Grid, record: Array, view: View) -> Array:
    """The record at the places where the nodes are."""
    return _widened(sample(grid, grid.reference, view.x, record), view.u)


def _widened(record: Array, u: Array) -> Array:
    return np.column_stack([np.minimum(record[:, 0], u), np.maximum(record[:, 1], u)])
