"""Linear solves with PETSc: the choice of method, and reuse of its preconditioner."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import count
from typing import Any

import numpy as np
from petsc4py import PETSc

from ..arrays import Array
from ..errors import ConvergenceError, InputError
from ..meshes.grid import Grid
from ..parallel import lasting

# Up to this many nodes, by dimension, a factorisation is as fast as anything.
DIRECT_LIMIT = {1: np.inf, 2: 2_000, 3: 700}
# And up to so many it is faster than multigrid, which a steep curve of latent heat slows.
MULTIGRID_FROM = {1: np.inf, 2: 250_000, 3: 700}
TOLERANCE = 1e-8
# Short steps leave the matrix well conditioned, and incomplete factors are then the fastest.
# Beyond this many iterations multigrid is, and it is kept for the next RETRY solves.
INCOMPLETE_ITERATIONS, RETRY = 60, 50
# A multigrid hierarchy is built anew once it takes this many times its first iterations.
STALE = 1.7

_prefixes = count()
_KRYLOV = {"ksp_type": "gmres", "ksp_atol": 0.0, "ksp_max_it": 1000}
_MULTIGRID = {
    "pc_type": "gamg",
    "pc_gamg_reuse_interpolation": True,
    "ksp_max_it": 150,
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 1,
    "mg_levels_pc_type": "sor",
}


@contextmanager
def _options(prefix: str, settings: Mapping[str, Any]) -> Iterator[None]:
    """Set options for a while. PETSc warns at exit of any that are left and were not read."""
    database = PETSc.Options(prefix) if settings else {}
    for key, value in settings.items():
        database[key] = value
    try:
        yield
    finally:
        for key in settings:
            del database[key]


def factorisation(ranks: int, large: bool) -> dict[str, Any]:
    """The options of the best direct solver that this PETSc has."""
    own = {"pc_type": "lu", "pc_factor_mat_ordering_type": "nd", "pc_factor_zeropivot": 1e-200}
    if ranks == 1 and not large:
        return own
    if _has_package("mumps"):
        return {"pc_type": "lu", "pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": 100}
    if ranks == 1:
        return own
    if _has_package("superlu_dist"):
        return {"pc_type": "lu", "pc_factor_mat_solver_type": "superlu_dist"}
    return {"pc_type": "redundant"} | {f"redundant_{key}": value for key, value in own.items()}


@contextmanager
def configuring(matrix: PETSc.Mat, settings: Mapping[str, Any]) -> Iterator[PETSc.KSP]:
    """A solver for `matrix`. Set it up within the block, where its parts find their options."""
    ksp = PETSc.KSP().create(matrix.comm)
    ksp.setOptionsPrefix(prefix := f"xmesh_{next(_prefixes)}_")
    ksp.setOperators(matrix)
    with _options(prefix, settings):
        ksp.setFromOptions()
        yield ksp


def _has_package(name: str) -> bool:
    return bool(PETSc.Sys.hasExternalPackage(name))


class LinearSolver:
    """Tries incomplete factors, multigrid and a factorisation in turn, or the user's choice."""

    def __init__(
        self,
        grid: Grid,
        rows: Array,
        columns: Array,
        options: Mapping[str, Any] | None,
        tolerance: float = TOLERANCE,
        border: tuple[Array, Array, int] = (np.zeros(0, int), np.zeros(0, int), 0),
    ) -> None:
        """`rows` and `columns` are the local nodes of the entries that this rank adds.

        The `border` has more of those, and a count of further unknowns, which are numbered after
        the local nodes. They have a diagonal of one and no right-hand side, and the last rank
        owns them.
        """
        self._halo = halo = grid.halo
        self.solves, dim = 0, grid.dim
        if not isinstance(options or {}, Mapping):
            raise InputError(f'petsc_options must be like {{"pc_type": "lu"}}, but is {options!r}.')
        given = {str(key).lstrip("-"): value for key, value in (options or {}).items()}
        numbers = grid.space.dofmap.index_map.local_to_global(np.arange(halo.size, dtype=np.int32))
        further = grid.space.dofmap.index_map.size_global + np.arange(border[2])
        numbers = np.r_[numbers, further].astype(PETSc.IntType)
        own = np.r_[: halo.owned, halo.size : len(numbers) * (halo.comm.rank == halo.comm.size - 1)]
        self._ones, self._unbordered = np.ones(len(own) - halo.owned), np.zeros(len(border[0]))
        self._matrix = matrix = PETSc.Mat().create(lasting(halo.comm))
        matrix.setSizes([(len(own), PETSc.DECIDE)] * 2)
        matrix.setType("aij")
        matrix.setPreallocationCOO(
            *(
                numbers[np.r_[index, own, more]]
                for index, more in zip((rows, columns), border, strict=False)
            )
        )
        self._solution, self._rhs = matrix.createVecs()
        direct = factorisation(halo.comm.size, matrix.getSize()[0] > DIRECT_LIMIT[dim])
        incomplete = {
            "ksp_type": "bcgs",
            "ksp_max_it": INCOMPLETE_ITERATIONS,
            "pc_type": "bjacobi",
            "sub_pc_factor_levels": int(dim == 2),
            "sub_pc_factor_zeropivot": 1e-200,
        }
        methods: dict[str, Mapping[str, Any]] = {
            "ilu": incomplete,
            "gamg": _MULTIGRID,
            "lu": direct,
        }
        if matrix.getSize()[0] <= MULTIGRID_FROM[dim]:
            del methods["gamg"]
        if "pc_type" in given:
            methods = {"given": direct if given["pc_type"] == direct["pc_type"] else {}}
        elif matrix.getSize()[0] <= DIRECT_LIMIT[dim] or given.get("ksp_type") == "preonly":
            methods = {"lu": direct}
        self._pending: dict[str, Mapping[str, Any]] = {}
        krylov = _KRYLOV | {"ksp_rtol": tolerance}
        self._settings = {name: krylov | dict(method) for name, method in methods.items()}
        self._given, first = given, next(iter(methods))
        self._solvers = {first: self._configured(self._settings[first], given)}
        self._rest_until = dict.fromkeys(methods, 0)
        self._fresh_iterations = 0

    def _configured(self, defaults: Mapping[str, Any], given: Mapping[str, Any]) -> PETSc.KSP:
        """A solver. The user's options stay set, so that PETSc reports those that are mistyped."""
        ksp = PETSc.KSP().create(lasting(self._halo.comm))
        ksp.setOptionsPrefix(prefix := f"xmesh_{next(_prefixes)}_")
        ksp.setOperators(self._matrix)
        database = PETSc.Options(prefix)
        for key, value in given.items():
            database[key] = value
        self._pending[prefix] = {key: defaults[key] for key in defaults if key not in given}
        try:
            with _options(prefix, self._pending[prefix]):
                ksp.setFromOptions()
        except PETSc.Error as error:
            for key in given:
                del database[key]
            raise InputError(f"PETSc refused petsc_options: {error}") from error
        return ksp

    def _run(self, ksp: PETSc.KSP, rhs: Array) -> Array:
        halo, prefix = self._halo, ksp.getOptionsPrefix()
        self._rhs.array[: halo.owned] = rhs[: halo.owned]
        # Factors and sub-solvers read their options in the first solve.
        with _options(prefix, self._pending.pop(prefix, {})):
            ksp.solve(self._rhs, self._solution)
        result = np.empty(halo.size)
        result[: halo.owned] = self._solution.array_r[: halo.owned]
        return halo.share(result)

    def solve(
        self, entries: Array, diagonal: Array, rhs: Array, border: Sequence[Array] = ()
    ) -> Array:
        """Solve with the sum of all ranks' `entries`, a `diagonal`, and the `border`'s entries."""
        parts = entries, diagonal[: self._halo.owned], self._ones, *(border or [self._unbordered])
        self._matrix.setValuesCOO(np.concatenate(parts))
        self.solves += 1
        *optional, last = self._settings
        for name in [*(n for n in optional if self._rest_until[n] <= self.solves), last]:
            if name not in self._solvers:
                self._solvers[name] = self._configured(self._settings[name], self._given)
            ksp = self._solvers[name]
            try:
                result = self._run(ksp, rhs)
            except PETSc.Error as error:
                if name == last and self._given:
                    raise InputError(
                        f"PETSc cannot solve with these petsc_options: {error}"
                    ) from error
                reason = 0
            else:
                reason = ksp.getConvergedReason()
            solved = reason > 0 and not self._halo.any(~np.isfinite(result))
            if not solved or (name == "gamg" and self._is_stale(ksp)):
                self._solvers.pop(name).destroy()
                self._fresh_iterations *= name != "gamg"
            if solved:
                return result
            self._rest_until[name] = self.solves + (RETRY if name == "ilu" else 0)
        raise ConvergenceError(f"the linear solver failed with PETSc reason {reason}")

    def _is_stale(self, ksp: PETSc.KSP) -> bool:
        self._fresh_iterations = self._fresh_iterations or ksp.getIterationNumber()
        return ksp.getIterationNumber() > STALE * self._fresh_iterations + 2
