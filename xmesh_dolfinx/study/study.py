"""Runs a case on one level after another."""

import os
import time
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
from mpi4py import MPI

from .. import terminal
from ..answers import Questions
from ..arrays import Array
from ..case import Case, load_case
from ..case.summary import duration
from ..case.trial import validated
from ..errors import ConvergenceError, InputError
from ..heat.medium import UNIFORM
from ..output import progress
from ..parallel import on_root
from .estimates import Convergence, estimate
from .plan import Plan


@dataclass(frozen=True)
class _Level:
    times: Array  # the start, and the end of each step of level 0
    results: Array  # at those: a row for the solid volume, and one for each probe
    span: float  # of the temperatures in the body
    warnings: list[str]
    seconds: float


def converge(
    path: str | os.PathLike[str],
    folder: str | os.PathLike[str] | None = None,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
    *,
    levels: int | None = None,
    overwrite: bool = False,
    quiet: bool = False,
) -> Convergence:
    """Run a case file as it is, and then with its cells and its steps halved. Collective.

    Args:
        path: The case file.
        folder: Gets convergence.json and convergence.png, anew after each level.
        comm: The ranks that share the runs.
        levels: How many runs; by default three, or two if the third would be very large.
        overwrite: Replace a study that is in the folder.
        quiet: Print nothing.
    """
    from . import pages  # Matplotlib takes half a second to import.

    def say(*lines: str) -> None:
        if not quiet:
            terminal.say(comm, *lines)

    case = load_case(path, comm)
    plan, done = Plan.of(case, levels), list[_Level]()
    if folder is not None:
        on_root(comm, lambda: pages.claim(Path(folder), overwrite))
    say(*plan.describe())
    said: list[str] = []
    for level in range(plan.levels):
        finer = load_case(path, comm, finer=level) if level else case
        say(*(f"Notice: {notice}" for notice in finer.notices if notice not in said))
        said += finer.notices
        try:
            done.append(_run(finer, done[0].times if done else None, 2**level, quiet))
        except (InputError, ConvergenceError) as error:
            raise type(error)(f"On level {level}: {error}" if level else str(error)) from None
        left = f" The rest will take about {plan.time_left(level, done[-1].seconds)}."
        say(f"Level {level} took {duration(done[-1].seconds)}.{left * (level + 1 < plan.levels)}")
        if level:
            result = _judged(case, plan, done)
            if folder is not None:
                on_root(comm, partial(pages.write, Path(folder), case, result))
    say(*pages.describe(case, result))
    return result


def _run(case: Case, times: Array | None, parts: int, quiet: bool) -> _Level:
    """In the case's own steps, or in `parts` of each step between `times`."""
    solver, points = validated(replace(case, questions=Questions())), list(case.probes.values())
    if case.spin_up:
        solver.spin_up(case.spin_up, dt=case.step, stops=case.stops)
    if times is None:
        reports = solver.run(case.end, case.step, case.stops)
    else:
        inner = times[:-1, None] + np.diff(times)[:, None] * np.arange(parts) / parts
        reports = solver.run(case.end, case.end - solver.time, inner.ravel().tolist())

    def row() -> list[float]:
        return [solver.time, solver.solid_volume(), *(solver.probe(points) - case.shift)]

    rows, extremes, began = [row()], [], time.monotonic()
    for report in reports if quiet else progress(reports, solver, case.end):
        extremes += [report.min_temperature, report.max_temperature]
        if times is None or report.time == times[len(rows)]:
            rows.append(row())
    table, seconds = np.transpose(rows), time.monotonic() - began
    return _Level(table[0], table[1:], _spread(np.array(extremes)), solver.warnings(), seconds)


def _spread(values: Array) -> float:
    """The range of some results, but well above their round-off."""
    return float(max(np.ptp(values), UNIFORM * np.abs(values).max()))


def _judged(case: Case, plan: Plan, done: list[_Level]) -> Convergence:
    times, (volumes, *probed) = done[0].times, np.stack([d.results for d in done], axis=1)
    volume = estimate(times, volumes, _spread(volumes))
    span = min(level.span for level in done)
    probes = {
        name: estimate(times, history, span)
        for name, history in zip(case.probes, probed, strict=True)
    }
    named = {"the solid volume": volume} | {f"the probe {n!r}": e for n, e in probes.items()}
    warnings = []
    if astray := [name for name, each in named.items() if not each.converges]:
        warnings.append(
            f"The results do not converge: {' and '.join(astray)} changed no less with the last "
            "halving than with the one before, so the error may be larger than estimated. Add a "
            "level, refine the mesh where the front is, and keep probes off point sources."
        )
    warnings += [
        f"Even on the finest level, so that the errors may be larger than estimated: {warning}"
        for warning in done[-1].warnings
    ]
    levels = range(len(done))
    steps = [(len(times) - 1) * 2**level for level in levels]
    return Convergence(volume, probes, warnings, list(map(plan.cells_at, levels)), steps)
