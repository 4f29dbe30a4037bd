"""Vector fields of second degree, as arrays with a row for each of their nodes."""

from typing import Any

import numpy as np

from .. import tuning
from ..arrays import Array, accumulate, ratio
from ..meshes import simplex
from ..meshes.grid import Grid
from ..meshes.halo import Halo


class Quadratic:
    """The nodes of a vector `space`: the vertices of each cell, and the middles of its edges."""

    def __init__(self, grid: Grid, space: Any) -> None:
        self._grid, count = grid, len(grid.cells)
        self.halo = Halo(grid.comm, space.dofmap.index_map)
        self.cells: Array = space.dofmap.list[:count]
        # Each cell's vertices as DOLFINx lists them, and its nodes in their barycentric terms.
        self._vertices = grid.space.dofmap.list[:count]
        self._element = space.element.basix_element
        points = self._element.points
        self._hats = np.column_stack([1 - points.sum(axis=1), points])

    def on_sides(self, cells: Array, faced: Array) -> Array:
        """The nodes on the facet of each of `cells` that faces its vertex `faced` in the grid."""
        vertex = self._vertices[cells] == self._grid.cells[cells, faced][:, None]
        return self.cells[cells][vertex @ self._hats.T == 0]

    def facet_numbers(self, cells: Array, faced: Array) -> Array:
        """Those that DOLFINx has for the same facets, within their cells."""
        return (self._vertices[cells] == self._grid.cells[cells, faced][:, None]).argmax(axis=1)

    def at_vertices(self, field: Array) -> Array:
        """The rows of the grid's nodes."""
        values = np.full((self._grid.size, field.shape[1]), -np.inf)
        values[self._vertices] = field[self.cells[:, : self._grid.dim + 1]]
        return self._grid.halo.reduce(values, np.maximum)

    def remapped(self, fields: Array, old: Array, new: Array) -> Array:
        """`fields` of the mesh at `old`, at the nodes of that at `new`. Collective.

        Each node reads the cells that it moves towards, as in `heat.remap.sample`.
        """
        grid = self._grid
        moved = grid.differs(old, new)
        if not grid.halo.any(moved):
            return fields
        star = grid.star(moved)
        cell, own = np.nonzero(moved[self._vertices[star]] @ self._hats.T)
        vertices, nodes = self._vertices[star[cell]], self.cells[star[cell]]
        places = np.einsum("cv,cvi->ci", self._hats[own], new[vertices])
        hats = simplex.barycentric(old[vertices], places)
        astray = np.maximum(-hats, 0).sum(axis=1)
        hats = np.maximum(hats, 0) / (1 + astray[:, None])
        shapes = self._element.tabulate(0, np.ascontiguousarray(hats[:, 1:]))[0, ..., 0]
        values = np.column_stack([1 + 0 * astray, np.einsum("ck,ckf->cf", shapes, fields[nodes])])
        parts = values / (tuning.REMAP_BLEND + astray[:, None]) ** 2
        sums = self.halo.reduce(accumulate(nodes[np.arange(len(own)), own], parts, self.halo.size))
        return np.where(sums[:, :1] > 0, ratio(sums[:, 1:], sums[:, :1]), fields)

    def _by_place(self) -> Array:
        """Each cell's nodes, in an order that no numbering changes."""
        corners = self._grid.reference[self._vertices] @ np.sqrt([2, 3, 5][: self._grid.dim])
        return np.take_along_axis(self.cells, np.argsort(corners @ self._hats.T, axis=1), axis=1)

    def cellwise(self, fields: Array) -> Array:
        """`fields` with a row for each cell, as a checkpoint has them."""
        return fields[self._by_place()]

    def from_cellwise(self, rows: Array) -> Array:
        """The inverse of that. Collective."""
        fields = np.full((self.halo.size, rows.shape[2]), -np.inf)
        fields[self._by_place()] = rows
        return self.halo.reduce(fields, np.maximum)
