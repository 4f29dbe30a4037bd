"""Solves Newton's system for the liquid's unknowns alone, with PETSc."""

from typing import Any

import numpy as np
from dolfinx import fem
from petsc4py import PETSc

from ..arrays import Array
from ..errors import ConvergenceError
from ..forms.linear import configuring, factorisation
from ..meshes.grid import Grid
from ..meshes.halo import Halo
from ..parallel import lasting

# Up to this many unknowns, by dimension, a factorisation is the fastest.
DIRECT_LIMIT = {2: 500_000, 3: 20_000}
# Incomplete factors for the velocity and T. The pressure's Schur complement is taken as its mass,
# weighted by how readily each cell yields. The unknowns are scaled so that this is the identity.
BLOCKS = {
    "ksp_type": "gmres",
    "ksp_pc_side": "right",
    "ksp_rtol": 1e-9,
    "ksp_atol": 0.0,
    "ksp_max_it": 3000,
    "ksp_gmres_restart": 150,
    "pc_type": "fieldsplit",
    "pc_fieldsplit_type": "schur",
    "pc_fieldsplit_schur_fact_type": "upper",
    "fieldsplit_moving_ksp_type": "preonly",
    "fieldsplit_moving_pc_type": "asm",
    "fieldsplit_pressure_ksp_type": "preonly",
    "fieldsplit_pressure_pc_type": "jacobi",
}


class Saddle:
    """The unknowns of a mixed `space`, of which a changing part is free. Collective."""

    def __init__(self, grid: Grid, space: Any, pattern: Any, pressures: Array) -> None:
        """`pattern` is a form on all the cells that can flow, and `pressures` those unknowns."""
        self.halo, self.solves, self._dim = Halo(grid.comm, space.dofmap.index_map), 0, grid.dim
        self.matrix = matrix = fem.create_matrix(pattern)
        size = self.halo.size
        rows = np.repeat(np.arange(size, dtype=np.int32), np.diff(matrix.indptr))
        self._local = np.flatnonzero(matrix.indices < size)
        self._rows, self._columns = rows[self._local], matrix.indices[self._local]
        self._on_diagonal = np.flatnonzero(self._rows == self._columns)
        self._is_pressure = self.halo.mark(pressures)
        self._free = np.zeros(size, bool)
        self._objects: list[Any] = []

    def _lay_out(self, free: Array) -> None:
        """A matrix and a solver for the unknowns of the mask `free`."""
        halo, comm = self.halo, lasting(self.halo.comm)
        for old in self._objects:
            old.destroy()
        self._free, self._owned = free, np.flatnonzero(free[: halo.owned])
        numbers, first = np.zeros(halo.size, PETSc.IntType), comm.exscan(len(self._owned)) or 0
        numbers[self._owned] = first + np.arange(len(self._owned))
        self._numbers = halo.share(numbers)
        self._kept = np.flatnonzero(free[self._rows] & free[self._columns])
        self._operator = operator = PETSc.Mat().create(comm)
        operator.setSizes([(len(self._owned), PETSc.DECIDE)] * 2)
        operator.setType("aij")
        operator.setPreallocationCOO(*(numbers[a[self._kept]] for a in (self._rows, self._columns)))
        self._solution, self._rhs = operator.createVecs()
        self._solvers: dict[bool, PETSc.KSP] = {}
        self._objects = [operator, self._solution, self._rhs]

    def _solver(self, direct: bool) -> PETSc.KSP:
        if direct not in self._solvers:
            options = factorisation(self.halo.comm.size, True) | {"ksp_type": "preonly"}
            with configuring(self._operator, options if direct else BLOCKS) as ksp:
                self._solvers[direct] = ksp
                self._objects.append(ksp)
                if not direct:
                    self._split(ksp)
                ksp.setUp()
        return self._solvers[direct]

    def _split(self, ksp: PETSc.KSP) -> None:
        rows, pressed = self._numbers[self._owned], self._is_pressure[self._owned]
        pc, comm, size = ksp.getPC(), ksp.comm, (int(pressed.sum()), PETSc.DECIDE)
        for name, own in (("moving", ~pressed), ("pressure", pressed)):
            self._objects.append(PETSc.IS().createGeneral(rows[own], comm))
            pc.setFieldSplitIS((name, self._objects[-1]))
        schur = PETSc.Mat().createConstantDiagonal((size, size), -1.0, comm)
        self._objects.append(schur)
        pc.setFieldSplitSchurPreType(PETSc.PC.SchurPreType.USER, schur)

    def turned(self, turn: Any, rhs: Array) -> Array:
        """Put `matrix` and `rhs` into the unknowns that the sparse matrix `turn` takes to these."""
        places = self._rows, self._columns
        own = type(turn)((self.matrix.data[self._local], places), turn.shape)
        self.matrix.data[self._local] = (turn.T @ own @ turn).tocsr()[places]
        return np.asarray(turn.T @ rhs)

    def diagonal(self) -> Array:
        """That of `matrix`, over all ranks."""
        values = np.zeros(self.halo.size)
        values[self._rows[self._on_diagonal]] = self.matrix.data[self._local[self._on_diagonal]]
        return self.halo.reduce(values)

    def solve(self, free: Array, rhs: Array, sizes: Array) -> Array:
        """With `matrix`, for the unknowns of the mask `free`. The others are zero.

        `sizes` is about the diagonal that each has, once the others are eliminated.
        """
        halo = self.halo
        if halo.any(free != self._free):
            self._lay_out(free)
        rows, columns = self._rows[self._kept], self._columns[self._kept]
        scale = free / np.sqrt(np.where(free, sizes, 1))
        values = self.matrix.data[self._local[self._kept]] * scale[rows] * scale[columns]
        self._operator.setValuesCOO(values)
        self._rhs.array[:] = (rhs * scale)[self._owned]
        self.solves += 1
        result, large = np.zeros(halo.size), self._operator.getSize()[0] > DIRECT_LIMIT[self._dim]
        for direct in (False, True) if large else (True,):
            (ksp := self._solver(direct)).solve(self._rhs, self._solution)
            result[self._owned] = self._solution.array_r
            if (reason := ksp.getConvergedReason()) > 0 and not halo.any(~np.isfinite(result)):
                return halo.share(result) * scale
            del self._solvers[direct]  # A factorisation that has failed once goes on failing.
        raise ConvergenceError(f"the linear solver of the flow failed with PETSc reason {reason}")
