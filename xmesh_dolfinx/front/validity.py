"""Keeps cells from inverting, by moving their nodes as little as it can."""

import numpy as np

from .. import tuning
from ..arrays import Array, apply, dot, norm, ratio
from ..meshes import simplex
from ..meshes.grid import Grid
from .sliding import Sliding


def untangle(
    grid: Grid,
    sliding: Sliding,
    x: Array,
    safe: Array,
    nodes: Array,
    mobility: Array,
    least: float = tuning.LEAST_VOLUME,
) -> tuple[Array, Array]:
    """Positions near `x` at which every cell keeps the share `least` of its reference volume.

    Each of `nodes` (indices) goes by its `mobility` tensor times the force of the squashed cells
    around it. Where that fails, nodes go back to the valid positions `safe`. Returns their mask
    too.
    """
    x, slot = x.copy(), np.full(grid.size, len(nodes))
    slot[nodes] = np.arange(len(nodes))
    mobility = np.concatenate([mobility, np.zeros((1, grid.dim, grid.dim))])
    given_up, checked = np.zeros(grid.size, bool), safe
    cells, sweep = np.zeros(0, int), 0
    while True:
        sliding.restore_volumes(x)
        cells = grid.star(grid.differs(x, checked), cells)
        lack = least - grid.ratios(x, cells)
        cells, lack, checked = cells[lack > 0], lack[lack > 0], x.copy()
        if not grid.halo.any(len(cells) > 0):
            return x, given_up
        sweep += 1
        if sweep <= tuning.UNTANGLING_SWEEPS:
            wanted = (1 + tuning.PUSH_OVERSHOOT) * lack + tuning.LEAST_VOLUME
            x += _pushes(grid, x, cells, wanted, mobility[slot[grid.cells[cells]]])
            continue
        back = grid.halo.mark(grid.cells[cells])
        if not grid.halo.any(back & ~given_up):  # Restoring the volumes is what squashes them.
            return safe, grid.differs(x, safe) | given_up
        x[back], given_up = safe[back], given_up | back


def _pushes(grid: Grid, x: Array, cells: Array, wanted: Array, mobility: Array) -> Array:
    """Moves that raise the volume ratios of `cells` by `wanted`: at a node, their mean."""
    corners = grid.cells[cells]
    gradients = simplex.volume_gradients(x[corners]) / grid.volumes[cells, None, None]
    pushes = apply(mobility, gradients)
    pushes *= ratio(wanted, dot(pushes, gradients).sum(axis=1))[:, None, None]
    size = norm(pushes)
    damping = np.minimum(1, ratio(tuning.LONGEST_PUSH, (size / grid.h[corners]).max(axis=1)))[
        :, None
    ]
    weight = (size * damping)[..., None]
    sums = grid.sum(corners, np.concatenate([pushes * damping[..., None] * weight, weight], -1))
    return ratio(sums[:, :-1], sums[:, -1:])
