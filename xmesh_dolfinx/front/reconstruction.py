"""Interface reconstruction: at each node, the plane that holds the liquid volume of its ring.

All of it is sums over neighbours, and it is exact for a plane on cells of any shape. Levels are
distances, positive in the liquid.
"""

from dataclasses import dataclass

import numpy as np

from .. import tuning
from ..arrays import Array, dot, nan_as, norm, ratio, unit
from ..meshes.band import Band
from ..meshes.grid import Grid
from .cuts import cut

# In cells. A front that passes a node by less is moved off it, so round-off picks no side.
TIE = 1e-7
# The band holds this many rings around the cells that the front cuts.
RINGS = 3


@dataclass(frozen=True)
class Reconstruction:
    """A front as a level at the reference positions of a band's nodes."""

    band: Band
    level: Array
    normal: Array
    plain: Array  # mask: one plane explains the node's ring, so `level` and `normal` hold
    area: Array
    melt: Array  # the volume of melt at each node that `level` accounts for


def rough_level(
    grid: Grid, cells: Array, fraction: Array, on_wall: Array, wall_phase: Array
) -> Array:
    """A level that is zero where nodes are half molten, and around thin layers on walls.

    `cells` is the mask of the material, `fraction` each node's liquid share, `wall_phase` the sign
    of the phase that a fixed temperature keeps it in, or zero.
    """
    level = fraction - 0.5
    lesser = 0.5 - np.abs(level)
    layer = on_wall & (lesser > 2 * tuning.THINNEST_LAYER)
    if grid.halo.any(layer):
        # A layer leaves the nodes behind its wall much purer than those on it. Mush does not,
        # nor does a front that meets the wall.
        star = grid.star(layer)
        start, end = grid.edges(star[cells[star]])
        behind = np.where(level[start] > 0, 1 - fraction[end], fraction[end])
        most = -grid.least(start[~on_wall[end]], -behind[~on_wall[end]])
        layer &= np.isfinite(most) & (most < lesser / 2)
        level = np.where(layer, -np.sign(level) * lesser / 4, level)
    level = np.where(wall_phase * level < 0, wall_phase * tuning.THINNEST_LAYER / 2, level)
    return off_nodes(level, 1.0) * grid.thickness


def off_nodes(level: Array, size: Array | float) -> Array:
    """`level` with no value so near zero that round-off could change its sign."""
    return np.where(np.abs(level) < TIE * size, TIE * size, level)


def band_around(grid: Grid, cells: Array, level: Array) -> Band | None:
    """The cells of the mask `cells` near the zero set of `level`; None if it has none."""
    crossed = np.flatnonzero(grid.between(level > 0, level <= 0) & cells)
    if not grid.halo.any(len(crossed) > 0):
        return None
    star = grid.star(grid.halo.mark(grid.cells[crossed]))
    return Band(grid, grid.halo.mark(grid.cells[star[cells[star]]]), cells)


def kept_off_walls(band: Band, level: Array, wall_phase: Array) -> Array:
    """`level`, shifted near Dirichlet walls so that each keeps a layer of its own phase."""
    size = band.grid.thickness[band.nodes]
    lack = wall_phase * np.maximum(tuning.THINNEST_LAYER * size - wall_phase * level, 0)
    if band.halo.any(lack != 0):
        around = nan_as(band.extend(lack, np.abs(wall_phase) * 1.0, 1))
        level = level + np.where(wall_phase == 0, around, lack)
    return off_nodes(level, size)


def reconstruct(
    band: Band, rough: Array, guess: Array, liquid_volume: Array, full: Array, wall_phase: Array
) -> Reconstruction:
    """Improve on the level `guess`, which is nan where there is only the `rough` one."""
    level = kept_off_walls(band, np.where(np.isnan(guess), rough, guess), 0 * wall_phase)
    level = np.where(wall_phase * level < 0, rough, level)
    coherent = np.ones(band.size, bool)
    for _ in range(tuning.RECONSTRUCTION_ROUNDS):
        part = cut(band, level, full)
        sums = band.ring(np.column_stack([part.area, part.moment, part.vector]))
        sums = np.where(sums[:, :1] > 0, sums, band.ring(sums))
        area, moment, vector = sums[:, 0], sums[:, 1], sums[:, 2:]
        length = norm(vector)
        coherent &= (length >= tuning.COHERENCE * area) | (area == 0)
        plane = ratio(dot(vector, band.reference) - moment, length)
        plane += _shift(band, liquid_volume - part.volume, part.area)
        plain = coherent & (area > 0) & (band.inner | (plane * rough > 0))
        level = kept_off_walls(band, np.where(plain, plane, rough), wall_phase)
    # Planes cut the corners of a curved front. The last shift gives that volume back.
    part = cut(band, level, full)
    before, shift = level, _shift(band, liquid_volume - part.volume, part.area)
    level = kept_off_walls(band, level + plain * shift, wall_phase)
    melt = part.volume + part.area * (level - before)
    plain &= band.ring(np.abs(liquid_volume - melt)) <= tuning.MISFIT * band.ring(full)
    return Reconstruction(band, level, unit(vector), plain, part.area, melt)


def _shift(band: Band, missing: Array, area: Array) -> Array:
    """How far the front must move to take up the `missing` melt, evened out over two rings."""
    around = band.ring(np.column_stack([missing, area]))
    return nan_as(band.extend(ratio(around[:, 0], around[:, 1]), area, RINGS - 1))
