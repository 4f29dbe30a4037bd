"""Measurements that need a process of their own. Each prints its result as one line of JSON.

python -m benchmarks.jobs step DIMENSION CELLS_A_SIDE TRAVEL [plain]
python -m benchmarks.jobs start WALL_TEMPERATURE
python -m benchmarks.jobs sinks
"""

import json
import re
import sys
import time
from functools import wraps
from pathlib import Path

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem import petsc
from mpi4py import MPI
from petsc4py import PETSc

import xmesh_dolfinx as xm
from xmesh_dolfinx.heat import assembly, linear

from . import cases, shapes

COMM = MPI.COMM_WORLD
WARM_UP, TIMED = 2, 5


class Stopwatch:
    """Adds up the time inside some functions, without counting nested calls twice."""

    def __init__(self, *targets):
        self.seconds, self._depth = 0.0, 0
        for owner, names in targets:
            for name in names.split():
                setattr(owner, name, self._timed(getattr(owner, name)))

    def _timed(self, function):
        @wraps(function)
        def timed(*arguments, **options):
            began, self._depth = time.perf_counter(), self._depth + 1
            try:
                return function(*arguments, **options)
            finally:
                self._depth -= 1
                self.seconds += (time.perf_counter() - began) * (self._depth == 0)

        return timed


def _peak_memory():
    """Linux only. `getrusage` would start from the peak of the parent process."""
    return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) * 1024


def _plain_step(mesh, dt):
    """Assemble, factorise and solve heat conduction, with the symbolic factorisation kept."""
    space = fem.functionspace(mesh, ("P", 1))
    u, v, old = ufl.TrialFunction(space), ufl.TestFunction(space), fem.Function(space)
    old.interpolate(lambda x: x[0])
    spread = fem.Constant(mesh, 1e-6 * dt)
    a = fem.form((u * v + spread * ufl.dot(ufl.grad(u), ufl.grad(v))) * ufl.dx)
    load, matrix, ksp = fem.form(old * v * ufl.dx), petsc.create_matrix(a), PETSc.KSP().create(COMM)
    ksp.setType("preonly")
    ksp.getPC().setType("lu")
    ksp.getPC().setFactorSolverType("mumps")
    ksp.setOperators(matrix)
    times = []
    for _ in range(WARM_UP + TIMED):
        began = time.perf_counter()
        matrix.zeroEntries()
        petsc.assemble_matrix(matrix, a).assemble()
        ksp.solve(petsc.assemble_vector(load), old.x.petsc_vec)
        times.append(time.perf_counter() - began)
    return float(np.median(times[WARM_UP:]))


def step(dim, cells, travel, plain=None):
    """Steps in which the straight front, a quarter of the way in, goes `travel` cells."""
    dim, cells, idle, start = int(dim), int(cells), _peak_memory(), 8000.0
    mesh = shapes.structured([0.1] * dim, [cells] * dim)
    case = cases.straight(0.1 / cells, 1, mesh=mesh, start=start)
    dt = float(travel) * 0.1 / cells * 2 * start / case.exact.front(start)
    solver = xm.Solver(case.problem)
    for _ in range(WARM_UP):
        solver.step(dt)
    inside = Stopwatch((assembly.Assembler, "conduction transport"), (linear.LinearSolver, "solve"))
    times, solves = [], 0
    for _ in range(TIMED):
        COMM.barrier()
        began = time.perf_counter()
        solves += solver.step(dt).linear_solves
        times.append(time.perf_counter() - began)
    model, fronts = solver._model, solver._state.fit.fronts
    return {
        "nodes": mesh.topology.index_map(0).size_global,
        "seconds": float(np.mean(times)),
        "solves": solves / TIMED,
        "outside": 1 - inside.seconds / sum(times),
        "front": COMM.allreduce(int(solver._state.fit.carriers().sum()), max),
        "local nodes": COMM.allreduce(model.grid.size, max),
        "local cells": COMM.allreduce(len(model.grid.cells), max),
        "local band": COMM.allreduce(sum(len(f.loan.band.cells) for f in fronts), max),
        "peak": COMM.allreduce(_peak_memory(), max),
        "idle": idle,
        "plain": plain and _plain_step(mesh, dt),
    }


def start(wall):
    """The smallest demo's problem up to the end of its first step."""
    compiling, began = Stopwatch((assembly, "compiled")), time.perf_counter()
    case = cases.straight(0.01, 100, wall=float(wall))
    meshed = time.perf_counter()
    xm.Solver(case.problem).step(300.0)
    rest = time.perf_counter() - meshed - compiling.seconds
    return {"mesh": meshed - began, "forms": compiling.seconds, "step": rest, "end": time.time()}


def sinks():
    """The rotating sinks at h = 0.05 m, without output."""
    xm.Solver(cases.rotating_sinks(0.5)).step(1e5)  # Loads the compiled forms.
    solver, began = xm.Solver(cases.rotating_sinks(0.05)), time.perf_counter()
    steps = list(solver.run(600 * cases.HOUR, 4 * cases.HOUR))
    return {"seconds": time.perf_counter() - began, "steps": len(steps)}


if __name__ == "__main__":
    xm.abort_on_error()
    result = {"step": step, "start": start, "sinks": sinks}[sys.argv[1]](*sys.argv[2:])
    if COMM.rank == 0:
        print(json.dumps(result))
