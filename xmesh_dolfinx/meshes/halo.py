"""Every exchange between the owner of a node or facet and the ranks that hold a copy."""

from copy import copy
from typing import Any, Self

import numpy as np
from mpi4py import MPI

from .. import kernels
from ..arrays import Array
from ..parallel import add_up, exchange


class Halo:
    """Combines the copies that ranks hold of the entities of a DOLFINx index map."""

    def __init__(self, comm: MPI.Intracomm, index_map: Any) -> None:
        self.comm, self._parallel = comm, comm.size > 1
        self.owned: int = index_map.size_local
        self.size: int = self.owned + index_map.num_ghosts
        owners = np.asarray(index_map.owners)
        order = np.argsort(owners, kind="stable")
        self._ghosts = self.owned + order
        self._ghost_counts = np.bincount(owners, minlength=comm.size)
        self._shared_counts = np.array(comm.alltoall(self._ghost_counts.tolist()))
        wanted = np.asarray(index_map.ghosts)[order]
        self._shared = (
            exchange(self.comm, wanted, self._ghost_counts, self._shared_counts)
            - index_map.local_range[0]
        )

    def within(self, mask: Array) -> Self:
        """The halo of the entries of `mask`, numbered anew. All copies must agree on the mask."""
        part = copy(self)
        part.owned, part.size = int(mask[: self.owned].sum()), int(mask.sum())
        if self._parallel:
            number, ranks = np.cumsum(mask) - 1, np.arange(self.comm.size)

            def kept(entries: Array, counts: Array) -> tuple[Array, Array]:
                partners = np.repeat(ranks, counts)[mask[entries]]
                return number[entries[mask[entries]]], np.bincount(partners, minlength=len(ranks))

            part._ghosts, part._ghost_counts = kept(self._ghosts, self._ghost_counts)
            part._shared, part._shared_counts = kept(self._shared, self._shared_counts)
        return part

    def share(self, values: Array) -> Array:
        """Overwrite the ghosts with their owners' values, in place."""
        if self._parallel:
            values[self._ghosts] = exchange(
                self.comm, values[self._shared], self._shared_counts, self._ghost_counts
            )
        return values

    def reduce(self, values: Array, operation: np.ufunc = np.add) -> Array:
        """Combine all copies of each entry and give every copy the result, in place."""
        if not self._parallel:
            return values
        received = exchange(
            self.comm, values[self._ghosts], self._ghost_counts, self._shared_counts
        )
        operation.at(values, self._shared, received)
        return self.share(values)

    def mark(self, indices: Array) -> Array:
        """The mask of the entries that any rank lists."""
        return self.reduce(kernels.marked(indices, self.size), np.logical_or)

    def total(self, values: Array) -> float:
        """The sum over all entities, each counted once."""
        return self._combine(values[: self.owned].sum(), MPI.SUM)

    def any(self, mask: Array | bool) -> bool:
        """Whether any entry is true on any rank."""
        return self._combine(np.count_nonzero(mask), MPI.MAX) > 0

    def largest(self, values: Array, default: float = 0.0) -> float:
        """The largest entry on any rank, and at least `default`."""
        return self._combine(values.max(initial=default), MPI.MAX)

    def extremes(self, values: Array) -> tuple[float, float]:
        """The least and the greatest entry on any rank."""
        mine = -values.min(initial=np.inf), values.max(initial=-np.inf)
        low, high = add_up(self.comm, np.array(mine), MPI.MAX) if self._parallel else mine
        return -float(low), float(high)

    def _combine(self, value: Any, operation: MPI.Op) -> float:
        return float(add_up(self.comm, value, operation) if self._parallel else value)
