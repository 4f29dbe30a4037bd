"""Binds the forms to a mesh, and assembles them on any set of its cells.

A matrix is the array of its entries in one pattern. Each rank holds what its own cells give, so
matrices are added and scaled without communication.
"""

from functools import cached_property
from typing import Any

import numpy as np
from dolfinx import fem

from .. import kernels
from ..arrays import Array, accumulate, rows
from ..meshes.grid import Grid
from .compiler import cell_kernel, compiled
from .matrices import forms_for


class Assembler:
    """Hands FFCx's code for one cell to a loop of ours. Binding a form anew would take longer."""

    def __init__(
        self, grid: Grid, area_floor: float, links: Array, anisotropy: Array | None
    ) -> None:
        """`links` has two rows of nodes that are coupled though they share no cell.

        `anisotropy` has the matrix that multiplies each cell's conductivity.
        """
        self.anisotropy = anisotropy
        self._grid, self._constants = grid, np.array([area_floor])
        forms = forms_for(grid.dim, grid.axisymmetric)
        self._conduction = cell_kernel(
            compiled(grid.comm, forms, "conduction", anisotropy is not None)
        )
        self._transport = cell_kernel(compiled(grid.comm, forms, "transport"))
        pattern = fem.create_form(
            compiled(grid.comm, forms, "mass"), [grid.space] * 2, grid.mesh, {}, {}, {}
        )
        self._matrix = fem.create_matrix(pattern)
        every = np.repeat(np.arange(grid.size, dtype=np.int32), np.diff(self._matrix.indptr))
        # DOLFINx leaves room for the entries of other ranks' cells, which are never sent here.
        used = self._matrix.indices < grid.size
        self._used = slice(None) if used.all() else np.flatnonzero(used)
        self.rows: Array = every[self._used]
        self.columns: Array = self._matrix.indices[self._used].copy()
        self._slots: Array | slice = slice(None)
        if links.size:
            keys = self.rows.astype(np.int64) * grid.size + self.columns
            more = (links[:, None].astype(np.int64) * grid.size + links).reshape(4, -1)
            union = np.union1d(keys, more)
            self._slots, self._links = (np.searchsorted(union, part) for part in (keys, more))
            self.rows, self.columns = (a.astype(np.int32) for a in np.divmod(union, grid.size))
        self._diagonal = np.flatnonzero(self.rows == self.columns)
        self._diagonal_rows = self.rows[self._diagonal]
        self._starts = np.searchsorted(self.rows, np.arange(grid.size + 1)).astype(np.int32)

    def _assembled(
        self, kernel: int, cells: Array, nodal: list[Array], cellwise: list[Any], *pattern: Any
    ) -> Array:
        """The coefficients are in the order of `Forms`."""
        grid, values = self._grid, np.empty((len(cellwise), len(cells)))
        for row, given in zip(values, cellwise, strict=True):
            row[:] = given
        where = rows(grid.cells, cells), grid.reference
        fields = np.column_stack(nodal), values.T, self._constants
        return kernels.assemble(kernel, *where, *fields, *pattern)

    def conduction(self, cells: Array, x: Array, weight: Any, replaced: Any = 0.0) -> Array:
        """The entries of `Forms.conduction` on `cells`, with the nodes at `x`. Not collective."""
        moved, pattern = [x - self._grid.reference], (self._starts, self.columns)
        cellwise = [weight, replaced]
        if self.anisotropy is not None:
            cellwise += [*self.anisotropy[cells].reshape(-1, self._grid.dim**2).T]
        return self._assembled(self._conduction, cells, moved, cellwise, *pattern)

    def entries(self, form: Any) -> Array:
        """Those of any bilinear form on the grid's space. Not collective."""
        self._matrix.data[:] = 0
        fem.assemble_matrix(self._matrix, form)
        entries = np.zeros(len(self.rows))
        entries[self._slots] = self._matrix.data[self._used]
        return entries

    def coupling(self, conductances: Array) -> Array | float:
        """The entries that give the heat flows along the links."""
        if not conductances.size:
            return 0.0
        return accumulate(self._links, np.outer([1, -1, -1, 1], conductances), len(self.rows))

    def transport(
        self, cells: Array, old: Array, new: Array, weight: Any, before: Array, after: Array
    ) -> Array:
        """What `cells` give to `Forms.transport` at each node. Not collective."""
        if not len(cells):
            return np.zeros(self._grid.size)
        nodal = [before, after, new - self._grid.reference, old - self._grid.reference]
        return self._assembled(self._transport, cells, nodal, [weight], (), ())

    def product(self, entries: Array, values: Array) -> Array:
        """This rank's part of a matrix, times `values`. The halo must add up the products."""
        return kernels.product(self._starts, self.columns, entries, values)

    def scaled(self, entries: Array, factors: Array, rows: Array | None = None) -> Array:
        """With each column times its factor; and zero outside the mask `rows`."""
        rows = np.ones(len(factors), bool) if rows is None else rows
        return kernels.scaled(self._starts, self.columns, entries, rows, factors)

    @cached_property
    def _keys(self) -> Array:
        return self.rows.astype(np.int64) * self._grid.size + self.columns

    def at(self, rows: Array, columns: Array, values: Array) -> Array:
        """The entries that have the sums of `values` at those places."""
        slots = np.searchsorted(self._keys, rows.astype(np.int64) * self._grid.size + columns)
        return accumulate(slots, values, len(self.rows))

    def as_diagonal(self, values: Array) -> Array:
        """This rank's entries of a diagonal matrix."""
        entries, rows = np.zeros(len(self.rows)), self._diagonal_rows
        entries[self._diagonal] = values[rows] * (rows < self._grid.halo.owned)
        return entries

    def diagonal_of(self, entries: Array) -> Array:
        """The diagonal of a matrix, summed over the ranks."""
        return self._grid.sum(self._diagonal_rows, entries[self._diagonal])
