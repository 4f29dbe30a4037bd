"""The edges of a grid, each on one rank, and their places among the entries of a matrix."""

from typing import Any

import numpy as np

from ..arrays import Array, accumulate
from .grid import Grid
from .halo import Halo


class Edges:
    """This rank's edges of the cells of the mask `cells`. Collective.

    `rows` and `columns` are the sorted pattern of a matrix, to which each rank adds its own cells.
    """

    def __init__(self, grid: Grid, cells: Array, rows: Array, columns: Array) -> None:
        topology, self._grid, self._count = grid.mesh.topology, grid, len(rows)
        topology.create_entities(1)
        topology.create_connectivity(grid.dim, 1)
        topology.create_connectivity(1, 0)
        self._halo = halo = Halo(grid.comm, topology.index_map(1))
        of_cells = topology.connectivity(grid.dim, 1).array
        of_cells = of_cells.reshape(-1, grid.dim * (grid.dim + 1) // 2)[: len(cells)]
        self._present = np.unique(of_cells[cells])
        ranks = np.full(halo.size, grid.comm.size)
        ranks[self._present] = grid.comm.rank
        self._mine = np.flatnonzero(halo.reduce(ranks, np.minimum) == grid.comm.rank)
        ends = grid.of_vertices[topology.connectivity(1, 0).array.reshape(-1, 2)]
        ends = np.take_along_axis(ends, np.argsort(grid.ids[ends], axis=1), axis=1).astype(np.intp)
        self.start, self.end = ends[self._mine].T.copy()
        keys = rows.astype(np.int64) * grid.size + columns
        self._partial = np.searchsorted(keys, ends[self._present] @ [grid.size, 1])
        self._forward, self._backward = (
            np.searchsorted(keys, ends[self._mine] @ order)
            for order in ([grid.size, 1], [1, grid.size])
        )

    def values(self, entries: Array) -> Array:
        """The entry of the whole matrix in each edge's `start` row and `end` column."""
        values = np.zeros(self._halo.size)
        values[self._present] = entries[self._partial]
        return self._halo.reduce(values)[self._mine]

    def entries(self, forward: Array, backward: Array) -> Array:
        """The inverse of that, with `backward` at the transposed places."""
        entries = np.zeros(self._count)
        entries[self._forward], entries[self._backward] = forward, backward
        return entries

    def sum(self, at_start: Array, at_end: Array) -> Array:
        """Sum what the edges give to their two nodes, over all ranks."""
        size = self._grid.size
        mine = accumulate(self.start, at_start, size) + accumulate(self.end, at_end, size)
        return self._grid.halo.reduce(mine)

    def ends_of(self, flux: Array) -> tuple[Array, Array]:
        """The node that `flux` leaves along each edge, and the node that it goes to."""
        upwind: Any = np.where(flux > 0, self.start, self.end)
        return upwind, self.start + self.end - upwind

    def outflow(self, flux: Array) -> Array:
        """What leaves each node, if `flux` goes from the start of each edge to its end."""
        return self.sum(flux, -flux)

    def extremes(self, lows: Array, highs: Array) -> tuple[Array, Array]:
        """The least of `lows`, and the greatest of `highs`, at each node and its neighbours."""
        low, high, halo = lows.copy(), highs.copy(), self._grid.halo
        for here, there in ((self.start, self.end), (self.end, self.start)):
            np.minimum.at(low, here, lows[there])
            np.maximum.at(high, here, highs[there])
        return halo.reduce(low, np.minimum), halo.reduce(high, np.maximum)
