"""Measurements that need a process of their own. Each prints its result as one line of JSON.

python -m benchmarks.jobs step DIMENSION CELLS_A_SIDE [PRECONDITIONER OF PLAIN CONDUCTION]
python -m benchmarks.jobs files FOLDER
python -m benchmarks.jobs start WALL_TEMPERATURE
python -m benchmarks.jobs runs | flowing | columns | profile
"""

import cProfile
import json
import pstats
import re
import sys
import time
from dataclasses import replace
from functools import wraps
from pathlib import Path

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem import petsc
from mpi4py import MPI

import xmesh_dolfinx as xm
from tests.verification import cases, flows, shapes
from xmesh_dolfinx.forms import assembly, linear

COMM = MPI.COMM_WORLD
# In cells: how far the front goes in a timed step.
TRAVEL, WARM_UP = 0.3, 2
PLAIN = {
    "lu": {"ksp_type": "preonly", "pc_type": "lu"},
    "mumps": {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"},
    "icc": {"ksp_type": "cg", "pc_type": "icc", "ksp_rtol": linear.TOLERANCE},
}


class Stopwatch:
    """Adds up the time inside some functions, without counting nested calls twice."""

    def __init__(self, *targets):
        self.seconds, self.calls, self._depth = 0.0, 0, 0
        for owner, names in targets:
            for name in names.split():
                setattr(owner, name, self._timed(getattr(owner, name)))

    def _timed(self, function):
        @wraps(function)
        def timed(*arguments, **options):
            began, self._depth, self.calls = time.perf_counter(), self._depth + 1, self.calls + 1
            try:
                return function(*arguments, **options)
            finally:
                self._depth -= 1
                self.seconds += (time.perf_counter() - began) * (self._depth == 0)

        return timed


class Counted(MPI.Intracomm):
    """A communicator whose methods can be replaced."""


def _seconds(task, *arguments):
    COMM.barrier()
    began = time.perf_counter()
    task(*arguments)
    return time.perf_counter() - began


def _own(file, field):
    """Linux only. `getrusage` would start from the peak of the parent process."""
    return int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self", file).read_text())[1])


def _peak_memory():
    return _own("status", "VmHWM") * 1024


def _plain(mesh, dt, options):
    """A step of plain conduction, as a DOLFINx script would have it."""
    space = fem.functionspace(mesh, ("P", 1))
    u, v, old = ufl.TrialFunction(space), ufl.TestFunction(space), fem.Function(space)
    old.interpolate(lambda x: x[0])
    a = (u * v + fem.Constant(mesh, 1e-6 * dt) * ufl.dot(ufl.grad(u), ufl.grad(v))) * ufl.dx
    problem = petsc.LinearProblem(
        a, old * v * ufl.dx, petsc_options=options, petsc_options_prefix="plain_"
    )
    problem.solve()
    return problem.solve


def _straight(mesh, cells):
    """The solver of the straight front, a quarter of the way in, and its step."""
    start = 8000.0
    case = cases.straight(0.1 / cells, 1, mesh=mesh, start=start)
    dt, solver = TRAVEL * 0.1 / cells * 2 * start / case.exact.front(start), xm.Solver(case.problem)
    for _ in range(WARM_UP):
        solver.step(dt)
    return solver, dt


def step(dim, cells, plain=None):
    """Steps of the straight front, in turns with those of plain conduction."""
    dim, cells, idle = int(dim), int(cells), _peak_memory()
    solver, dt = _straight(shapes.structured([0.1] * dim, [cells] * dim), cells)
    solver.step(dt)
    model, peak, count = solver._model, COMM.allreduce(_peak_memory(), max), 40 if cells < 25 else 8
    other = plain and _plain(shapes.structured([0.1] * dim, [cells] * dim), dt, PLAIN[plain])
    inside = Stopwatch((assembly.Assembler, "conduction transport"), (linear.LinearSolver, "solve"))
    model.grid.comm = model.grid.halo.comm = Counted(model.grid.comm)
    exchanges = Stopwatch((Counted, "Iallreduce Ialltoallv allreduce allgather alltoall bcast"))
    solves, ours, theirs = model.solves, [], []
    for _ in range(count):
        ours.append(_seconds(solver.step, dt))
        theirs += [_seconds(other) for _ in range(3)] if other else [np.nan]
    fronts = solver._state.fit.fronts
    return {
        "nodes": solver.mesh.topology.index_map(0).size_global,
        "seconds": float(np.mean(ours)),
        "plain": float(np.median(theirs)),
        "solves": (model.solves - solves) / count,
        "outside": 1 - inside.seconds / sum(ours),
        "exchanges": exchanges.calls / count,
        "local nodes": COMM.allreduce(model.grid.size, max),
        "local band": COMM.allreduce(sum(len(f.band.cells) for f in fronts), max),
        "peak": peak,
        "idle": idle,
    }


def files(folder):
    """Reads FOLDER/mesh.xdmf, takes steps, writes results, and loads their checkpoint."""
    import h5py  # noqa: F401  (its own files are not the mesh's)
    import meshio  # noqa: F401

    xm.Solver(cases.straight(0.02, 1, mesh=shapes.structured([0.1, 0.1], [5, 5])).problem).step(9.0)
    idle, before = _peak_memory(), [_own("io", field) for field in ("rchar", "wchar")]
    solver, _ = _straight(xm.read_mesh(Path(folder) / "mesh.xdmf").mesh, 499)
    xm.Results(solver, Path(folder) / "results", overwrite=True).close()
    solver.load(Path(folder) / "results" / "checkpoint.npz")
    read, written = np.subtract(
        [_own("io", field) for field in ("rchar", "wchar")], before
    ).tolist()
    mine = {"memory": _peak_memory() - idle, "read": read, "written": written}
    return {key: COMM.allgather(value) for key, value in mine.items()}


def start(wall):
    """The smallest demo's problem up to the end of its first step."""
    compiling = Stopwatch((assembly, "compiled"), (xm.kernels, "_load"))
    began, case = time.perf_counter(), cases.straight(0.01, 100, wall=float(wall))
    meshed = time.perf_counter()
    xm.Solver(case.problem).step(300.0)
    rest = time.perf_counter() - meshed - compiling.seconds
    return {"mesh": meshed - began, "forms": compiling.seconds, "step": rest, "end": time.time()}


def _weather():
    """A column of ground 3 m deep, on 183 nodes, under daily and yearly swings."""

    def air(x, t):
        return 2 - 14 * np.cos(t / 5.02e6) - 3 * np.cos(np.pi * t / (12 * cases.HOUR))

    ground = xm.Material(1900.0, 5e4, 0.0, xm.Phase(2.2, 1000.0), xm.Phase(1.6, 1300.0))
    wall = xm.Convection(cases.plane(0), 15.0, xm.Timed(air))
    return xm.StefanProblem(shapes.structured([3.0, 0.1], [60, 2]), ground, 4.0, [wall])


def runs():
    """Whole runs, without output."""
    xm.Solver(cases.rotating_sinks(0.5)).step(1e5)  # Loads the compiled forms.
    results = {}
    for name, solver, hours, dt in (
        ("A year of hourly weather, on 183 nodes", xm.Solver(_weather()), 8760, 1),
        ("The rotating sinks, h = 0.05 m", xm.Solver(cases.rotating_sinks(0.05)), 600, 4),
        ("The same by quasi-Newton", xm.Solver(cases.rotating_sinks(0.05), "quasi-newton"), 600, 4),
    ):
        began = time.perf_counter()
        solves = [r.linear_solves for r in solver.run(hours * cases.HOUR, dt * cases.HOUR)]
        results[name] = len(solves), np.mean(solves), max(solves), time.perf_counter() - began
    return results


def flowing():
    """Steps of the wax cavity on 50 × 50 cells, a third molten, with each kind of flow."""
    results, heads = {}, [xm.Head(cases.plane(0, 1), 1e-3), xm.Head(cases.plane(0.02, 1), 0.0)]
    for name, flow in {
        "None": None,
        "Translation": xm.Translation([1e-6, 0]),
        "Seepage, given": xm.Seepage(2e6, [1e-6, 0]),
        "Seepage, by Darcy's law": xm.Seepage(2e6, heads=heads),
        "Buoyancy": xm.Buoyancy([0, -9.81]),
    }.items():
        problem = flows.wax_cavity(shapes.structured([0.02, 0.02], [50, 50]))
        wax = replace(problem.material, hydraulic_conductivity=lambda t: 1e-5 * (t > 28))
        start = lambda x: np.interp(x[0], [0, 0.007, 0.02], [38, 28, 27])  # noqa: E731
        solver = xm.Solver(replace(problem, material=wax, initial_temperature=start, flow=flow))
        list(solver.run(200, 20))
        began, solves = time.perf_counter(), [r.linear_solves for r in solver.run(600, 20)]
        results[name] = (time.perf_counter() - began) / len(solves), np.mean(solves)
    return results


def columns():
    """Hourly steps in 120 cells of freezing ground, in turns with those of plain conduction."""

    def air(x, t):
        return 272 - 14 * np.sin(t / 5.02e6) - 3 * np.cos(np.pi * t / (12 * cases.HOUR))

    wall, results = xm.Convection(cases.plane(0), 15.0, xm.Timed(air)), {}
    sharp = xm.Material(1900.0, 5e4, 273.15, xm.Phase(2.2, 1000.0), xm.Phase(1.6, 1300.0))
    for name, ground in {"A sharp front": sharp, "`silt`": xm.named_material("silt")}.items():
        solver = xm.Solver(xm.StefanProblem(xm.interval(6.0, 0.05).mesh, ground, 275.0, [wall]))
        other = _plain(xm.interval(6.0, 0.05).mesh, cases.HOUR, PLAIN["lu"])
        list(solver.run(720 * cases.HOUR, 12 * cases.HOUR))
        pairs = [(_seconds(solver.step, cases.HOUR), _seconds(other)) for _ in range(500)]
        ours, theirs = np.transpose(pairs)
        results[name] = ours.mean(), np.median(theirs)
    return results


PARTS = {
    "Reconstructing the front": "predictor.py:predict predictor.py:fluxes fitting.py:still_fits",
    "Relaying and redistribution": "fitting.py:fit_mesh",
    "ALE remap": "remapping.py:remap_state",
    "Building the system": "system.py:assemble",
    "Newton's method, with PETSc": "monotone.py:solve",
    "Of that, PETSc": "linear.py:solve",
    "Fields, the report and the warnings": "solver.py:_report sampling.py:__init__",
}


def profile(dim, cells):
    """The shares of a step that its parts take, and its calls of functions."""
    dim, cells, profiler = int(dim), int(cells), cProfile.Profile()
    solver, dt = _straight(shapes.structured([0.1] * dim, [cells] * dim), cells)
    profiler.runcall(lambda: [solver.step(dt) for _ in range(10)])
    found = pstats.Stats(profiler)
    times = {f"{Path(file).name}:{name}": row[3] for (file, _, name), row in found.stats.items()}
    shares = {
        title: sum(map(times.get, names.split())) / found.total_tt for title, names in PARTS.items()
    }
    return {"shares": shares, "calls": found.total_calls / 10}


if __name__ == "__main__":
    xm.abort_on_error()
    jobs = {job.__name__: job for job in (step, files, start, runs, flowing, columns, profile)}
    result = jobs[sys.argv[1]](*sys.argv[2:])
    if COMM.rank == 0:
        print(json.dumps(result))
