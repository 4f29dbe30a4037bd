"""Sparse matrices as the arrays of their entries in one pattern.

Each rank holds what its own cells give, so matrices are added and scaled without communication.
"""

from functools import cached_property

import numpy as np

from .. import kernels
from ..arrays import Array, accumulate
from ..meshes.halo import Halo


class Pattern:
    """The `rows` and the `columns` of the entries, in order. They are nodes of the `halo`."""

    def __init__(self, halo: Halo, rows: Array, columns: Array) -> None:
        self.halo, self.rows, self.columns = halo, rows, columns
        self._diagonal = np.flatnonzero(rows == columns)
        self._diagonal_rows = rows[self._diagonal]
        self._starts = np.searchsorted(rows, np.arange(halo.size + 1, dtype=np.int32)).astype(
            np.int32
        )

    def within(self, mask: Array) -> tuple["Pattern", Array]:
        """The pattern among the nodes of `mask`, numbered anew; and the entries that it keeps."""
        kept, numbers = np.flatnonzero(mask[self.rows] & mask[self.columns]), np.cumsum(mask) - 1
        ends = (numbers[index[kept]].astype(np.int32) for index in (self.rows, self.columns))
        return Pattern(self.halo.within(mask), *ends), kept

    def grow(self, mask: Array) -> Array:
        """The nodes of `mask` with their neighbours."""
        return self.halo.mark(
            kernels.reached(self._starts, self.columns, mask, len(mask)).nonzero()[0]
        )

    def product(self, entries: Array, values: Array) -> Array:
        """This rank's part of a matrix, times `values`. The halo must add up the products."""
        return kernels.product(self._starts, self.columns, entries, values)

    def scaled(self, entries: Array, factors: Array, rows: Array | None = None) -> Array:
        """With each column times its factor; and zero outside the mask `rows`."""
        rows = np.ones(len(factors), bool) if rows is None else rows
        return kernels.scaled(self._starts, self.columns, entries, rows, factors)

    @cached_property
    def _keys(self) -> Array:
        return self.rows.astype(np.int64) * self.halo.size + self.columns

    def at(self, rows: Array, columns: Array, values: Array) -> Array:
        """The entries that have the sums of `values` at those places."""
        slots = np.searchsorted(self._keys, rows.astype(np.int64) * self.halo.size + columns)
        return accumulate(slots, values, len(self.rows))

    def as_diagonal(self, values: Array) -> Array:
        """This rank's entries of a diagonal matrix."""
        entries, rows = np.zeros(len(self.rows)), self._diagonal_rows
        entries[self._diagonal] = values[rows] * (rows < self.halo.owned)
        return entries

    def diagonal_of(self, entries: Array) -> Array:
        """The diagonal of a matrix, summed over the ranks."""
        return self.halo.reduce(
            accumulate(self._diagonal_rows, entries[self._diagonal], self.halo.size)
        )
