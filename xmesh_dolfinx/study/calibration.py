"""Fits a case's parameters to its observations, by SciPy's least squares.

The search runs on a coarse mesh and steps that stay fixed, so its misfit is smooth. A run to the
tolerance then shows what those have missed, and the search goes on with that added.
"""

import json
import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import chain, combinations
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from ..answers import Questions, Result
from ..arrays import Array
from ..case import Case, load_case
from ..case.trial import validated
from ..errors import InputError, finite
from ..files import write_text
from ..formulas import variable
from ..output.folder import Folder
from ..output.report import write_report
from ..output.report.run import Run as Written
from ..parallel import on_root
from ..passes import Passes
from ..passes.control import TOLERANCE
from ..passes.transfer import Transfer
from ..running import Run
from ..solver import Solver
from ..terminal import say

# Derivatives are differences over this share of a parameter, which is far more than the wobble of
# a front that passes the nodes.
DIFFERENCE = 0.02
# The passes that choose the search's mesh may take this share of the time limit.
SEARCH_TIME = 0.05
# The most runs to the tolerance, and the most tries of one search.
CHECKS, TRIES = 4, 30
# The data cannot tell two parameters apart if their errors are so correlated.
CORRELATED = 0.995


@dataclass(frozen=True)
class Calibration:
    """The fitted `parameters`, each as {"value": v, "error": e}; and what is doubtful in them."""

    parameters: dict[str, dict[str, float]]
    warnings: list[str]


class _Search:
    """The series of a case at its observations, on one mesh and in the same steps. Collective."""

    def __init__(self, case: Case, load: Callable[[Array], Case]) -> None:
        self._load, self._known = load, dict[bytes, Array]()
        if case.tolerance is None:
            solver = _started(case, validated(case))
            self._tree = Transfer(case.problem, Questions()).first
            self._times = [report.time for report in solver.run(case.end, case.step, case.stops)]
            return
        limits, made = (case.tolerance, SEARCH_TIME * case.time_limit), list[Any]()
        passes = Passes(
            case.problem, case.outputs, case.questions, *limits, case.solver_options, case.spin_up
        )
        while not made or passes.plan():
            passes.begin()
            passes.spin_up(case.stops)
            made.append((passes.tree, [report.time for report in passes.run(case.stops)]))
            passes.finish()
        self._tree, self._times = made[-2:][0]

    def series(self, values: Array) -> Array:
        """With those values of the parameters."""
        if (key := values.tobytes()) not in self._known:
            case = self._load(values)
            problem, questions = Transfer(case.problem, case.questions).onto(self._tree)
            solver = Solver(
                problem, questions=replace(questions, results=()), **case.solver_options
            )
            points, rows = list(case.probes.values()), []
            steps = _started(case, solver).run(case.end, case.end - solver.time, self._times)
            for _ in chain([None], steps):  # The start is read too.
                read = [*solver.probe(points) - case.shift, *solver.measures().values()]
                rows.append([solver.time, solver.solid_volume(), *read])
            names = ["time", "solid_volume", *case.probes, *solver.measures()]
            self._known[key] = _at_observations(
                case, dict(zip(names, np.transpose(rows), strict=True))
            )
        return self._known[key]


def _started(case: Case, solver: Solver) -> Solver:
    if case.spin_up:
        solver.spin_up(case.spin_up, case.tolerance or TOLERANCE, case.step, case.stops)
    return solver


def _at_observations(case: Case, series: Mapping[str, Array]) -> Array:
    found = np.concatenate(
        [np.interp(o.times, series["time"], series[o.of]) for o in case.observed]
    )
    if np.isnan(found).any():
        raise InputError("An observed measure has no value at some of its times. Widen its where.")
    return found


def _weights(case: Case) -> Array:
    """Observations of one unit count alike, and each unit by the range of its observations."""
    units = case.questions.units(case.problem.mesh.topology.dim + case.problem.axisymmetric)
    kinds = np.concatenate([[units[variable(o.of)]] * len(o.times) for o in case.observed])
    values, weights = np.concatenate([o.values for o in case.observed]), np.ones(len(kinds))
    for kind in set(kinds):
        own = values[kinds == kind]
        weights[kinds == kind] = 1 / (np.ptp(own) or np.abs(own).max() or 1.0)
    return weights


def _checked_bounds(case: Case, bounds: Mapping[str, Any]) -> Array:
    if not bounds:
        raise InputError("A calibration needs a parameter and its bounds, as in k=0.5:3.")
    for name, ends in bounds.items():
        if np.shape(ends) != (2,) or not finite(name, ends[0]) < finite(name, ends[1]):
            raise InputError(f"{name} needs a lower and a higher bound, but has {ends!r}.")
        if name.lower() in map(str.lower, case.shaping):
            raise InputError(
                f"The mesh or the times depend on {name}, and a calibration holds those fixed. "
                "Use a sweep for it."
            )
    if (count := sum(len(each.times) for each in case.observed)) <= len(bounds):
        raise InputError(
            f"The case has {count} observations for {len(bounds)} parameters. Add an [[observed]] "
            "table with more rows than there are parameters."
        )
    return np.array(list(bounds.values()), float).T


def calibrate(
    path: str | os.PathLike[str],
    bounds: Mapping[str, tuple[float, float]],
    folder: str | os.PathLike[str],
    comm: MPI.Intracomm = MPI.COMM_WORLD,
    *,
    overwrite: bool = False,
    quiet: bool = False,
    **keys: Any,
) -> Calibration:
    """Fit parameters of a case file to its [[observed]] tables. Collective.

    Args:
        path: The case file. The search starts from its own values.
        bounds: The least and the greatest value of each parameter, by name.
        folder: Gets the results of the fitted case, and calibration.json.
        comm: The ranks that share each run.
        overwrite: Replace the results that are in the folder.
        quiet: Print nothing.
        keys: Replace those at the top of the case, such as `tolerance`.
    """
    from scipy.optimize import least_squares  # It is slow to import.

    folder, names, first = Path(folder), list(bounds), load_case(path, comm, **keys)
    on_root(comm, lambda: Folder(folder, overwrite).about)
    low, high = _checked_bounds(first, bounds)

    def load(values: Array) -> Case:
        given = dict(zip(names, values.tolist(), strict=True))
        case = load_case(path, comm, parameters=given, mesh_data=first.mesh_data, **keys)
        # The run goes on past a stop, and holds each observed measure to the tolerance.
        results = [replace(result, stop=False) for result in case.questions.results]
        seen = {each.of for each in case.observed} & {m.name for m in case.questions.measures}
        results += [Result(f"the mean of {name}", mean=name) for name in sorted(seen)]
        return replace(case, questions=replace(case.questions, results=results))

    def tell(words: str, values: Array) -> None:
        if not quiet:
            say(comm, f"{words} {', '.join(map('{} = {:.5g}'.format, names, values))}")

    own = {name.lower(): value for name, value in first.parameters.items()}
    values = np.array([own.get(name.lower(), np.nan) for name in names])
    values = np.where((low < values) & (values < high), values, (low + high) / 2)
    tell("Choosing the mesh and the steps of the search, at", values)
    search = _Search(case := load(values), load)
    seen, weights = np.concatenate([each.values for each in case.observed]), _weights(case)
    missed, tolerance = 0 * seen, case.tolerance or TOLERANCE

    def misfit(values: Array) -> Array:
        return weights * (search.series(values) + missed - seen)

    def slopes(values: Array) -> Array:
        sizes = DIFFERENCE * np.minimum(np.maximum(np.abs(values), (high - low) / 100), high - low)
        ends = [np.clip(values + sign * np.diag(sizes), low, high) for sign in (1, -1)]
        return np.transpose(
            [(misfit(a) - misfit(b)) / (a - b).sum() for a, b in zip(*ends, strict=True)]
        )

    for check in range(CHECKS):
        precision = {"xtol": tolerance / 10, "ftol": 1e-4, "gtol": None, "max_nfev": TRIES}
        fit = least_squares(misfit, values, slopes, (low, high), x_scale=high - low, **precision)
        tell("Running to the tolerance, at", values := fit.x)
        Run(load(values), folder, False, overwrite or check > 0, quiet=True)()
        fine = on_root(comm, lambda: _written(case, folder))
        newly, missed = fine - search.series(values) - missed, fine - search.series(values)
        spread, correlation = _covariance(fit.jac * (high - low), weights * (fine - seen))
        errors, inverse = np.minimum(spread, 1) * (high - low), np.linalg.pinv(fit.jac, rtol=1e-4)
        shift = np.clip(values - inverse @ (weights * newly), low, high) - values
        if is_settled := (
            np.abs(shift) <= np.maximum(errors / 3, tolerance / 3 * np.abs(values))
        ).all():
            break
    # The last pass has at least a third of the search's error, as after one halving.
    errors = np.minimum(
        np.sqrt(errors**2 + shift**2 + (inverse @ (weights * missed) / 3) ** 2), high - low
    )
    doubts = list(_doubts(names, values, errors, np.array([low, high]), correlation))
    if not (is_settled and fit.success):
        doubts.append("The search has not settled. Narrow the bounds, or start nearer the answer.")
    pairs = zip(names, values.tolist(), errors.tolist(), strict=True)
    found = Calibration({name: {"value": v, "error": e} for name, v, e in pairs}, doubts)
    summary = on_root(comm, lambda: _write(folder, found))
    if not quiet:
        say(comm, *summary)
    return found


def _written(case: Case, folder: Path) -> Array:
    run = Written(folder)
    return _at_observations(
        case, {"time": run.times, "solid_volume": run.volumes} | run.probes | run.measures
    )


def _covariance(slopes: Array, residuals: Array) -> tuple[Array, Array]:
    """The standard errors, and their correlations, if the scatter of the data is independent."""
    normal = slopes.T @ slopes
    # A parameter with no effect leaves the matrix singular.
    inverse = np.linalg.inv(normal + (1e-14 * normal.trace() + 1e-100) * np.eye(len(normal)))
    sizes = np.sqrt(inverse.diagonal())
    variance = residuals @ residuals / (len(slopes) - len(normal))
    return np.sqrt(variance) * sizes, inverse / np.outer(sizes, sizes)


def _doubts(
    names: list[str], values: Array, errors: Array, bounds: Array, correlation: Array
) -> Iterator[str]:
    for name, value, error, ends in zip(names, values, errors, bounds.T, strict=True):
        if error > np.ptp(ends) / 2:
            yield f"The data do not determine {name} within its bounds. Observe what it acts on."
        if np.abs(value - ends).min() < 1e-3 * np.ptp(ends):
            yield (
                f"{name} is at its bound, so the best fit may lie beyond. Widen it, or "
                "check the model."
            )
    for i, j in combinations(range(len(names)), 2):
        if abs(correlation[i, j]) > CORRELATED:
            yield (
                f"The data cannot tell {names[i]} and {names[j]} apart: a change of one makes "
                "up for "
                "the other. Fix one of them, or observe more."
            )


def _write(folder: Path, found: Calibration) -> list[str]:
    """calibration.json, and the report anew with the fit at its top."""
    files = Folder(folder, True)
    files.about |= {
        "calibration": found.parameters,
        "warnings": found.warnings + files.about["warnings"],
    }
    write_text(files.own("calibration.json"), json.dumps(found.parameters, indent=1) + "\n")
    return write_report(folder, files.own("report.html"))
