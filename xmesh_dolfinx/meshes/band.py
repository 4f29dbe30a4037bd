"""A few cells of a grid with their nodes numbered anew, so that work on them costs little."""

from functools import cached_property
from typing import Any

import numpy as np

from .. import kernels
from ..arrays import Array, accumulate, rows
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
        number = np.empty(grid.size, np.int32)
        number[self.nodes] = np.arange(self.size)
        self.cells: Array = number.take(corners)
        self.inner: Array = inner[self.nodes]
        self.reference = rows(grid.reference, self.nodes)

    @cached_property
    def _common_cells(self) -> tuple[Array, Array, Array]:
        """The sparse matrix of how many cells each two nodes share."""
        starts, nodes, counts = kernels.neighbours(self.cells, self.size)
        return starts, nodes[: starts[-1]].copy(), counts[: starts[-1]].copy()

    @cached_property
    def rings(self) -> tuple[Any, ...]:
        """What a compiled stage needs to take `ring` itself."""
        return *self._common_cells, self.halo.reduce if self.grid.comm.size > 1 else None

    @cached_property
    def edges(self) -> tuple[Array, Array]:
        """The start and the end of each edge, in both directions. Ranks may share an edge."""
        starts, end, _ = self._common_cells
        start = np.arange(self.size).repeat(starts[1:] - starts[:-1])
        return start[start != end], end[start != end].astype(np.intp)

    def crossed(self, positive: Array) -> Array:
        """The mask of the cells that have nodes both in a mask and out of it."""
        return kernels.between(self.cells, positive, ~positive)

    def sum(self, nodes: Array, values: Array) -> Array:
        """Sum values that cells give to their nodes, over all ranks."""
        return self.halo.reduce(accumulate(nodes, values, self.size))

    def ring(self, values: Array) -> Array:
        """The sum over each node and its neighbours, counted once for each cell that they share."""
        return self.halo.reduce(kernels.product(*self._common_cells, values))

    def grow(self, nodes: Array) -> Array:
        """The mask `nodes` with their neighbours."""
        return self.ring(nodes) > 0

    def extend(self, values: Array, weights: Array, rings: int) -> Array:
        """The weighted mean over the nearest ring that has any weight; nan beyond `rings`."""
        return kernels.extend(*self.rings, values, weights, rings)

    def embed(self, values: Array, elsewhere: float = 0) -> Array:
        """Values on the band as values on the whole grid."""
        result = np.full((self.grid.size, *values.shape[1:]), elsewhere, values.dtype)
        result[self.nodes] = values
        return result
