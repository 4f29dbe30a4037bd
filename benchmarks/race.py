"""Times the way to an answer that is known to be within a tolerance, for X-MESH and two rivals.

python -m benchmarks.race [CASE ...]

Ours is the default: passes that refine where the error comes from. The rivals halve all their cells
and steps, until the same test of successive runs is passed.
"""

import sys
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import count, pairwise
from multiprocessing import get_context

import numpy as np
from dolfinx import geometry
from threadpoolctl import threadpool_limits

import xmesh_dolfinx as xm
from tests.verification.enthalpy import Enthalpy
from xmesh_dolfinx.arrays import ratio
from xmesh_dolfinx.passes import Passes, control

from . import opengeosys, pages
from .race_cases import CASES

TOLERANCES = 1e-2, 1e-3
# In seconds: no code starts a run that should end later.
LIMIT = 120.0
# OpenGeoSys's sigmoid has this steepness over the range of temperatures on the first mesh. It is
# doubled with each further one, since its width is an error that has to vanish too.
STEEPNESS = 30.0


@dataclass(frozen=True)
class Answer:
    """What a code knows after so many seconds. `series` has the solid volume and the probes."""

    seconds: float
    estimate: float
    series: np.ndarray


def ours(job, tolerance, scheme):
    """The answer, and the scales that its series are judged against."""
    began, questions = time.perf_counter(), xm.Questions(probes=job.probes)
    passes = Passes(job.problem, job.times, questions, tolerance, LIMIT, {"scheme": scheme})
    try:
        while not passes.outcomes or passes.plan():
            passes.begin()
            list(passes.run())
            passes.finish()
    except xm.ConvergenceError as error:
        passes.failed(error)
    last, columns = passes.outcomes[-1], slice(1 + len(job.probes))
    answer = Answer(time.perf_counter() - began, passes.error or np.inf, last.series[:, columns])
    return answer, last.scales[columns]


def _steps(job, parts):
    """The ends of `parts` steps between two outputs. They grow like the root of time."""
    roots = np.sqrt([job.problem.start_time, *job.times])
    return np.array([np.linspace(a, b, parts + 1)[1:] ** 2 for a, b in pairwise(roots)])


def _prober(job, fixed):
    """The function that reads the probes off the temperature of an `Enthalpy`."""
    points = np.array([np.pad(p, (0, 3 - len(p))) for p in job.probes.values()]).reshape(-1, 3)
    near = geometry.compute_collisions_points(fixed.tree, points)
    cells = geometry.compute_colliding_cells(job.problem.mesh, near, points)
    holders = cells.array[cells.offsets[:-1]]
    return lambda: fixed.probe(points, holders) if len(points) else []


def enthalpy(job, parts, level):
    """The seconds and the series of one run."""
    began, solver, rows = time.perf_counter(), Enthalpy(job.problem), []
    probe = _prober(job, solver)
    for stops in _steps(job, parts):
        for stop in stops:
            solver.step(stop - solver.time)
        rows.append([solver.solid_volume(), *probe()])
    return time.perf_counter() - began, np.array(rows)


def smeared(job, parts, level, span):
    """The same by OpenGeoSys; the series is None if it fails. `span` is that of T."""
    fixed, steepness = Enthalpy(job.problem), STEEPNESS * 2**level / span
    seconds, fields = opengeosys.run(fixed, _steps(job, parts), steepness, 2 * LIMIT)
    probe, rows = _prober(job, fixed), []
    for temperature, frozen in fields:
        fixed.temperature.x.array[:] = temperature
        rows.append([fixed.volumes[0] @ frozen, *probe()])
    return seconds, np.array(rows) if rows else None


def refine_evenly(code, case, scales):
    """A rival's answer after each run, and each run's seconds and series."""
    answers, runs, outcomes = [], [], []
    for level in count():
        job = case(level)
        seconds, series = code(job, 2**level, level)
        if series is None:
            break
        runs.append((seconds, series))
        # Its mesh and its steps are taken to be of second order, until three runs show less.
        dim, fall = job.problem.mesh.topology.dim, 4.0**-level
        known = np.array(job.times), series, scales, np.full(len(scales), fall), 0.0, 1e-9 * fall
        outcomes.append(control.Outcome(*known, dim, 2 ** (dim * level), 0, 0, is_split_whole=True))
        errors, total = control.errors(outcomes), sum(seconds for seconds, _ in runs)
        estimate = np.inf if errors is None else control.worst(errors, outcomes[-1])
        answers.append(Answer(total, estimate, series))
        if estimate <= min(TOLERANCES) or total + 2 ** (dim + 1) * seconds > LIMIT:
            break
    return answers, runs


def best_single(code, case, runs, is_within):
    """The seconds of the first mesh that `is_within`, in as few steps as keep it so."""
    for level, (seconds, series) in enumerate(runs):
        best, parts = None, 2**level
        while series is not None and is_within(series):
            best, parts = seconds, parts // 2
            seconds, series = code(case(level), parts, level) if parts else (None, None)
        if best:
            return best
    return None


@dataclass(frozen=True)
class Entry:
    """How one code did. `error` is the true one, and None if no reference is good enough."""

    seconds: float
    estimate: float
    error: float | None
    single: float | None = None


def _span(job):
    solver, seen = Enthalpy(job.problem), []
    for stop in job.times:
        solver.step(stop - solver.time)
        seen += [solver.temperature.x.array.min(), solver.temperature.x.array.max()]
    return np.ptp(seen)


def _our_answers(job, scheme):
    """One with its scales for each tolerance, up to the first that is not met."""
    found = []
    for tolerance in TOLERANCES:
        found.append(ours(job, tolerance, scheme))
        if found[-1][0].estimate > tolerance:
            break
    return found + found[-1:] * (len(TOLERANCES) - len(found))


def race(name):
    """For each tolerance, the entries of the codes by their names."""
    case = cache(CASES[name])
    job = case(0)
    xm.solve(job.problem, job.times[0], 0.5, times=[], time_limit=1e-3)  # Loads the compiled forms.
    rivals = {"Enthalpy solver": enthalpy, "OpenGeoSys": partial(smeared, span=_span(job))}
    fitted, unfitted = _our_answers(job, "newton"), _our_answers(job, "enthalpy")
    right, scales = min(fitted + unfitted, key=lambda found: found[0].estimate)
    if job.exact is not None:
        right = Answer(0.0, 0.0, job.exact)
    ladders = {title: refine_evenly(code, case, scales) for title, code in rivals.items()}

    def error(series):
        return float(ratio(np.abs(series - right.series).max(axis=0), scales).max())

    def entry(answer, tolerance):
        is_known = answer is not right and right.estimate < max(tolerance, answer.estimate) / 2
        return Entry(answer.seconds, answer.estimate, error(answer.series) if is_known else None)

    results = {}
    for k, tolerance in enumerate(TOLERANCES):
        entries = results[tolerance] = {
            "X-MESH": entry(fitted[k][0], tolerance),
            '`scheme="enthalpy"`': entry(unfitted[k][0], tolerance),
        }
        for title, (answers, runs) in ladders.items():
            last = answers[-1] if answers else Answer(LIMIT, np.inf, np.nan * right.series)
            answer = next((each for each in answers if each.estimate <= tolerance), last)
            single = right.estimate < tolerance / 2 and best_single(
                rivals[title], case, runs, lambda series, most=tolerance: error(series) <= most
            )
            entries[title] = replace(entry(answer, tolerance), single=single)
        print(name, tolerance, entries, flush=True)
    return results


def _percent(share):
    return f"{100 * share:.2g} %"


def _cell(entry, tolerance):
    if np.isinf(entry.estimate):
        return "no estimate"
    is_met = entry.estimate <= tolerance
    text = f"{entry.seconds:.3g} s" if is_met else f"no; {_percent(entry.estimate)}"
    text += f" ({_percent(entry.error)})" if is_met and entry.error is not None else ""
    return text + (f"; single {entry.single:.2g} s" if entry.single else "")


def _summary(results, code, tolerance):
    """How often a code gets there, and the geometric mean of its time over ours where both do."""
    met = [each for each in results if each[code].estimate <= tolerance]
    ratios = [
        each[code].seconds / each["X-MESH"].seconds
        for each in met
        if code != "X-MESH" and each["X-MESH"].estimate <= tolerance
    ]
    mean = f"; × {np.exp(np.log(ratios).mean()):.2g}" if ratios else ""
    return f"**{len(met)} of {len(results)}{mean}**"


def main(*names):
    """Each core runs whole cases, so all codes of a case have the same neighbour."""
    chosen = [name for name in CASES if not names or name.strip("`") in names]
    with ProcessPoolExecutor(None, get_context("spawn"), threadpool_limits, (1,)) as pool:
        results = dict(zip(chosen, pool.map(race, chosen), strict=True))
    tables = []
    for tolerance in TOLERANCES:
        found = [each[tolerance] for each in results.values()]
        rows = [
            [name, *(_cell(entry, tolerance) for entry in entries.values())]
            for name, entries in zip(results, found, strict=True)
        ]
        rows.append(["**In all**", *(_summary(found, c, tolerance) for c in found[0])])
        tables.append(pages.table([f"To {_percent(tolerance)}", *found[0]], rows))
    if names:
        print(*tables, sep="\n\n")
    else:
        pages.fill("performance.md", "race", "\n\n".join(tables))


if __name__ == "__main__":
    main(*sys.argv[1:])
