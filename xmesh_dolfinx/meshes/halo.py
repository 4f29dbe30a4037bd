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
        # An entry for each copy of each shared entity, this rank's too: by rank, then by number.
        others = index_map.index_to_dest_ranks(0)
        entries = np.repeat(np.arange(self.size, dtype=np.int32), np.diff(others.offsets))
        mine = np.unique(entries)
        entries, ranks = np.r_[entries, mine], np.r_[others.array, np.full(len(mine), comm.rank)]
        order = np.lexsort((index_map.local_to_global(entries), ranks))
        self._entries, self._ranks = entries[order], ranks[order].astype(int)
        self._counts = np.bincount(self._ranks, minlength=comm.size)

    def within(self, mask: Array) -> Self:
        """The halo of the entries of `mask`, numbered anew. All copies must agree on the mask."""
        part = copy(self)
        part.owned, part.size = int(mask[: self.owned].sum()), int(mask.sum())
        if self._parallel:
            kept = mask[self._entries]
            part._entries, part._ranks = np.cumsum(mask)[self._entries[kept]] - 1, self._ranks[kept]
            part._counts = np.bincount(part._ranks, minlength=self.comm.size)
        return part

    def share(self, values: Array) -> Array:
        """Overwrite the ghosts with their owners' values, in place."""
        values[self.owned :] = 0
        return self.reduce(values)

    def reduce(self, values: Array, operation: np.ufunc = np.add) -> Array:
        """Combine all copies of each entry and give every copy the result, in place.

        One exchange does it. Every rank adds the copies in the same order, so they agree exactly.
        """
        if self._parallel:
            copies = exchange(self.comm, values[self._entries], self._counts, self._counts)
            if operation is np.add:
                values[self._entries] = 0
            operation.at(values, self._entries, copies)
        return values

    def mark(self, indices: Array) -> Array:
        """The mask of the entries that any rank lists."""
        return self.reduce(kernels.marked(indices, self.size), np.logical_or)

    def total(self, values: Array) -> float:
        """The sum over all entities, each counted once."""
        return self._combine(values[: self.owned].sum(), MPI.SUM)

    def totals(self, *rows: Array) -> list[float]:
        """The `total` of each of `rows`, in one collective call."""
        return add_up(self.comm, np.array([row[: self.owned].sum() for row in rows])).tolist()

    def any(self, mask: Array | bool) -> bool:
        """Whether any entry is true on any rank."""
        count = np.count_nonzero(mask)
        return bool(add_up(self.comm, np.array(count)) if self._parallel else count)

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
