"""Finds fixed points in the moving mesh."""

from functools import cached_property

import numpy as np
from mpi4py import MPI
from scipy.spatial import cKDTree

from ..arrays import Array
from ..errors import InputError
from ..parallel import add_up
from . import simplex
from .grid import Grid

# A point may lie outside its cell by this share of the cell: round-off in its coordinates.
ROUND_OFF = 1e-6
# The same beside a curved wall, where the true boundary bulges out of the polygon.
BULGE = 0.25
# Pairs of point and cell that are tested at once.
BATCH = 200_000


class Locator:
    """Nodes stay near their reference positions, so one tree of the reference cells serves."""

    def __init__(self, grid: Grid, curved: Array) -> None:
        self._grid, self._curved = grid, curved

    @cached_property
    def _tree(self) -> cKDTree:
        grid = self._grid
        centres = sum(grid.reference[nodes] for nodes in grid.cells.T) / (grid.dim + 1)
        return cKDTree(centres, balanced_tree=False)

    def _best(self, x: Array, points: Array, count: int) -> tuple[Array, Array]:
        """Of the `count` nearest cells, the one that each point is deepest in, and how deep."""
        count = min(count, len(self._grid.cells))
        cells, depths = np.zeros(len(points), int), np.full(len(points), -np.inf)
        for first in range(0, len(points) if count else 0, max(1, BATCH // max(count, 1))):
            batch = slice(first, first + max(1, BATCH // count))
            near = self._tree.query(points[batch], count)[1].reshape(-1, count)
            depth = simplex.barycentric(x[self._grid.cells[near]], points[batch, None]).min(axis=2)
            best = np.arange(len(near)), depth.argmax(axis=1)
            cells[batch], depths[batch] = near[best], depth[best]
        return cells, depths

    def find(self, x: Array, points: Array, name: str) -> tuple[Array, Array, Array]:
        """Which of `points` this rank answers for, with the nodes and weights of their cells."""
        grid, comm = self._grid, self._grid.comm
        cells, depths = np.zeros(len(points), int), np.full(len(points), -np.inf)
        best, count, most = depths.copy(), 12, comm.allreduce(len(grid.cells), MPI.MAX)
        while (todo := best < -ROUND_OFF).any():
            cells[todo], depths[todo] = self._best(x, points[todo], count)
            best = add_up(comm, depths, MPI.MAX)
            if count >= most:
                break
            count *= 16
        rank = add_up(comm, np.where(depths == best, comm.rank, comm.size), MPI.MIN)
        mine = np.flatnonzero(rank == comm.rank)
        nodes = grid.cells[cells[mine]]
        slack = np.zeros(len(points))
        slack[mine] = np.where(self._curved[nodes].any(axis=1), BULGE, ROUND_OFF)
        if (outside := best < -add_up(comm, slack)).any():
            raise InputError(
                f"{name} at {points[outside][0].tolist()} lies outside the mesh. "
                "Check its coordinates and their unit."
            )
        weights = np.maximum(simplex.barycentric(x[nodes], points[mine]), 0)
        return mine, nodes, weights / weights.sum(axis=1, keepdims=True)
