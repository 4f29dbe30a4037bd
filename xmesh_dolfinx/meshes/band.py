"""A few cells of a grid with their nodes numbered anew, so that work on them costs little."""

from functools import cached_property

import numpy as np
from scipy import sparse

from ..arrays import Array, accumulate, ratio, rows
from .grid import Grid


class Band:
    """The cells of the mask `among` that touch a node of the mask `inner`."""

    def __init__(self, grid: Grid, inner: Array, among: Array) -> None:
        self.grid = grid
        star = grid.star(inner)
        self.indices = star[among[star]]
        corners = rows(grid.cells, self.indices)
        mask = grid.halo.mark(corners)
        self.nodes = np.flatnonzero(mask)
        self.size = len(self.nodes)
        self.halo = grid.halo.within(mask)
        self.cells: Array = np.searchsorted(self.nodes, corners)
        self.inner: Array = inner[self.nodes]
        self.reference = rows(grid.reference, self.nodes)

    @cached_property
    def _common_cells(self) -> sparse.csr_array:
        width = self.cells.shape[1]
        incidence = sparse.csr_array(
            (np.ones(self.cells.size), self.cells.ravel(), width * np.arange(len(self.cells) + 1)),
            shape=(len(self.cells), self.size),
        )
        return (incidence.T @ incidence).tocsr()

    @cached_property
    def edges(self) -> tuple[Array, Array]:
        """The start and the end of each edge, in both directions. Ranks may share an edge."""
        pairs = self._common_cells
        start = np.repeat(np.arange(self.size), np.diff(pairs.indptr))
        return start[start != pairs.indices], pairs.indices[start != pairs.indices].astype(np.intp)

    def sum(self, nodes: Array, values: Array) -> Array:
        """Sum values that cells give to their nodes, over all ranks."""
        return self.halo.reduce(accumulate(nodes, values, self.size))

    def ring(self, values: Array) -> Array:
        """The sum over each node and its neighbours, counted once for each cell that they share."""
        return self.halo.reduce(self._common_cells @ values)

    def grow(self, nodes: Array) -> Array:
        """The mask `nodes` with their neighbours."""
        return self.ring(nodes * 1.0) > 0

    def extend(self, values: Array, weights: Array, rings: int) -> Array:
        """The weighted mean over the nearest ring that has any weight; nan beyond `rings`."""
        sums = np.column_stack([np.where(weights > 0, weights * values, 0), weights])
        result = np.full(self.size, np.nan)
        for _ in range(rings):
            sums = self.ring(sums)
            reached = np.isnan(result) & (sums[:, 1] > 0)
            result = np.where(reached, ratio(sums[:, 0], sums[:, 1]), result)
        return result

    def embed(self, values: Array, elsewhere: float = 0) -> Array:
        """Values on the band as values on the whole grid."""
        result = np.full((self.grid.size, *values.shape[1:]), elsewhere, values.dtype)
        result[self.nodes] = values
        return result
