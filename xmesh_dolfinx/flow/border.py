"""What the border of a liquid holds of its velocity: all of it, or what would cross."""

import numpy as np

from ..arrays import Array, accumulate, unit
from ..errors import InputError
from ..meshes import simplex
from ..parallel import box
from ..problem import Slip
from ..text import between
from .current import Setting
from .quadratic import Quadratic

# In radians. Facets that meet at less than the first are flat, and up to the second a curved wall.
FLAT, CURVED = 1e-4, 0.6


class Border:
    """That of the cells of the mask `cells`. Liquid slides along each Slip, and along the axis."""

    def __init__(self, setting: Setting, cells: Array, nodes: Quadratic) -> None:
        grid, surfaces, loads = setting.layout.grid, setting.layout.surfaces, setting.loads
        cell, facets, faced = surfaces.sides(cells)
        corners = np.take_along_axis(grid.cells[cell], simplex.opposite(grid.dim)[faced], axis=1)
        slides = grid.on_axis[corners].all(axis=1)
        # Each free surface, its name, and its facets by their cells.
        self.surfaces: list[tuple[Slip, str, Array]] = []
        for k, slip in ((k, item) for k, item in enumerate(loads.every) if isinstance(item, Slip)):
            slides |= (own := surfaces.spread(loads.covers[k])[facets])
            if slip.surface_tension_slope is not None:
                pairs = np.column_stack([cell[own], nodes.facet_numbers(cell[own], faced[own])])
                self.surfaces.append((slip, loads.labels[k], pairs))

        gradients = simplex.volume_gradients(grid.reference[grid.cells[cell]])
        normals = unit(gradients[np.arange(len(cell)), faced])[slides]
        on_facets = nodes.on_sides(cell[slides], faced[slides]).reshape(-1, 3 * (grid.dim - 1))
        squares = (normals[:, :, None] * normals[:, None]).reshape(-1, 1, grid.dim**2)
        sums = accumulate(on_facets, squares.repeat(on_facets.shape[1], axis=1), nodes.halo.size)
        sums = nodes.halo.reduce(sums).reshape(-1, grid.dim, grid.dim)
        sizes = np.einsum("nii->ni", sums)
        # Where a wall lies askew: at each node, columns that are along the walls or across them.
        self.frames: Array | None = None
        if grid.halo.any((np.abs(normals) > FLAT).sum(axis=1) > 1):
            sizes, self.frames = np.linalg.eigh(
                nodes.halo.share(sums.reshape(len(sums), -1)).reshape(sums.shape)
            )
        angles = 2 * np.arctan2(np.sqrt(sizes.clip(0)), np.sqrt(sizes.max(axis=1, keepdims=True)))
        is_bent = ((angles > FLAT) & (angles < CURVED)).any(axis=1)[on_facets].any(axis=1)
        if grid.halo.any(is_bent):
            raise InputError(
                "Liquid can slip only along flat boundaries, but one is curved "
                f"{between(*box(grid.comm, grid.reference[corners[slides][is_bent]]))}. Leave that "
                "part out."
            )
        sticks = nodes.halo.mark(nodes.on_sides(cell[~slides], faced[~slides]))
        self.held: Array = (angles > FLAT) | sticks[:, None]  # by node, in its frame

    def in_frames(self, field: Array) -> Array:
        """The entries of a velocity in each node's frame."""
        return field if self.frames is None else np.einsum("nij,ni->nj", self.frames, field)

    def from_frames(self, field: Array) -> Array:
        """The inverse of that."""
        return field if self.frames is None else np.einsum("nij,nj->ni", self.frames, field)
