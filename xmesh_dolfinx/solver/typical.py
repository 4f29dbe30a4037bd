"""Measures of a field that neither a point source nor the quiet part of a body distorts."""

import numpy as np

from ..arrays import Array, ratio
from ..meshes.grid import Grid
from ..parallel import add_up


def typical_size(grid: Grid, sizes: Array) -> Array:
    """The mean of each row over the body, weighted by itself. Collective."""
    sizes, volumes = sizes[..., : grid.halo.owned], grid.node_volumes[: grid.halo.owned]
    return ratio(*add_up(grid.comm, np.array([sizes**2 @ volumes, sizes @ volumes])))


def typical_range(grid: Grid, u: Array) -> tuple[float, float]:
    """The typical values of `u` below its mean, and above. Collective."""
    mean = grid.halo.total(grid.node_volumes * u) / grid.halo.total(grid.node_volumes)
    below, above = typical_size(grid, np.maximum([mean - u, u - mean], 0)).tolist()
    return mean - below, mean + above
