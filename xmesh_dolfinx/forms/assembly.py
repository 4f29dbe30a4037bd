"""Binds the forms to a mesh, and assembles them on any set of its cells."""

from typing import Any

import numpy as np
from dolfinx import fem

from .. import kernels
from ..arrays import Array, accumulate, rows
from ..meshes.grid import Grid
from .compiler import cell_kernel, compiled
from .matrices import forms_for
from .pattern import Pattern


class Assembler(Pattern):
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
        starts, ends = every[self._used], self._matrix.indices[self._used].copy()
        self._slots: Array | slice = slice(None)
        if links.size:
            keys = starts.astype(np.int64) * grid.size + ends
            more = (links[:, None].astype(np.int64) * grid.size + links).reshape(4, -1)
            union = np.union1d(keys, more)
            self._slots, self._links = (np.searchsorted(union, part) for part in (keys, more))
            starts, ends = (a.astype(np.int32) for a in np.divmod(union, grid.size))
        super().__init__(grid.halo, starts, ends)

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
