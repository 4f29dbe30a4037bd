"""Error against solving time, for X-MESH and its rivals, over a grid of meshes and step counts.

Errors of the front and of the solid volume are means over SAMPLES times; that of the temperature
is the RMS at the end.
"""

import time
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import combinations

import numpy as np
from dolfinx import geometry
from scipy.special import expit

import xmesh_dolfinx as xm
from tests.verification.enthalpy import Enthalpy

from .tracks import SAMPLES, Referred, times_of

STEPS = SAMPLES * 2 ** np.arange(8)
# Per kelvin: the steepnesses of OpenGeoSys's sigmoid.
STEEPNESSES = (0.5, 2.0, 8.0)
# In seconds: a run is left out if one on the next coarser mesh, or in half the steps, took longer.
LIMIT = 3.0
# How often the best runs are timed again, in turns.
TIMINGS = 4


@dataclass(frozen=True)
class Run:
    cells: int
    steps: int
    seconds: float
    errors: dict[str, float]


def _contour(fixed, values):
    """The points at which nodal `values` pass through zero along the edges of a fixed mesh."""
    cells, x = fixed.space.dofmap.list, fixed.x.T
    a, b = np.concatenate([cells[:, pair] for pair in combinations(range(cells.shape[1]), 2)]).T
    crossed = (values[a] > 0) != (values[b] > 0)
    a, b = a[crossed], b[crossed]
    return x[a] + (values[a] / (values[a] - values[b]))[:, None] * (x[b] - x[a])


def _march(solver, times, sample):
    seconds, samples = 0.0, []
    for part in times[1:].reshape(SAMPLES, -1):
        began = time.perf_counter()
        for stop in part:
            solver.step(stop - solver.time)
        seconds += time.perf_counter() - began
        samples.append(sample())
    return seconds, samples, solver.temperature


def xmesh(problem, times):
    """Seconds, (front points, solid volume) at the sample times, the last T, and its probe."""
    solver = xm.Solver(problem)
    return *_march(
        solver, times, lambda: (solver.front_points(), solver.solid_volume())
    ), solver.probe


def enthalpy(problem, times):
    """Its front is where half of the latent heat has gone, which beats its isotherm."""
    solver = Enthalpy(problem)

    def sample():
        front = _contour(solver, solver.solid_fraction(problem.material) - 0.5)
        return front, solver.solid_volume()

    def probe(points):
        points = np.pad(points, [(0, 0), (0, 3 - points.shape[1])])
        near = geometry.compute_collisions_points(solver.tree, points)
        cells = geometry.compute_colliding_cells(problem.mesh, near, points)
        return solver.probe(points, cells.array[cells.offsets[:-1]])

    return *_march(solver, times, sample), probe


def opengeosys(problem, times, steepness):
    from . import opengeosys as program

    result = program.run(problem, times, len(times) // SAMPLES, steepness, 10 * LIMIT)
    if result is None:
        return None
    seconds, fixed, fields = result
    excess = [field - problem.material.melting_temperature for field in fields]
    fixed.temperature.x.array[:] = fields[-1]
    samples = [(_contour(fixed, e), fixed.volumes[0] @ expit(-steepness * e)) for e in excess]
    return seconds, samples, fixed.temperature, None


def measure(code, case, cells, steps):
    """One run; None if it fails."""
    problem, end, errors = case
    reference = problem.mesh.geometry.x.copy()
    result = code(problem, times_of(problem, end, steps))
    run = result and Run(cells, int(steps), result[0], errors(*result[1:]))
    problem.mesh.geometry.x[:] = reference
    return run


def _grid(code, case, meshes, counts=STEPS):
    """Every mesh with every count of steps, as far as time allows."""
    runs, most = [], len(counts)
    for cells in meshes:
        for k, steps in enumerate(counts[:most]):
            began = time.perf_counter()
            runs.append(run := measure(code, case(cells), cells, steps))
            if (run.seconds if run else time.perf_counter() - began) > LIMIT:
                most = k
                break
    return [run for run in runs if run]


def race(track):
    """The runs of each code. Those that may be best have the median of their timings."""
    case, codes = cache(track.case), {"X-MESH": xmesh, "enthalpy": enthalpy}
    for code in codes.values():
        measure(code, case(track.cells[2]), 0, SAMPLES)  # Loads the compiled forms.
    runs = {name: _grid(code, case, track.cells) for name, code in codes.items()}
    timings = {
        (name, k): [run.seconds]
        for name in codes
        for k, run in enumerate(runs[name])
        if any(run in best(runs[name], measure) for measure in track.goals)
    }
    for _ in range(TIMINGS):
        for (name, k), seconds in sorted(timings.items(), key=lambda entry: entry[1][0]):
            run = runs[name][k]
            seconds.append(measure(codes[name], case(run.cells), run.cells, run.steps).seconds)
    for (name, k), seconds in timings.items():
        runs[name][k] = replace(runs[name][k], seconds=float(np.median(seconds)))
    if not isinstance(track, Referred):
        smeared = (partial(opengeosys, steepness=steepness) for steepness in STEEPNESSES)
        runs["OpenGeoSys"] = sum(
            (_grid(c, case, track.cells[1::2], STEPS[::2]) for c in smeared), []
        )
    return runs


def time_to(runs, name, error):
    """The seconds to an error, interpolated between the best runs; None if none gets there."""
    kept = best(runs, name)[::-1]
    errors, seconds = np.log([[run.errors[name], run.seconds] for run in kept]).T
    if errors[0] > np.log(error):
        return None
    return float(np.exp(np.interp(np.log(error), errors, seconds)))


def best(runs, name):
    """The runs that no faster one beats in the measure `name`, fastest first."""
    kept = []
    for run in sorted(runs, key=lambda run: run.seconds):
        if not kept or run.errors[name] < kept[-1].errors[name]:
            kept.append(run)
    return kept
