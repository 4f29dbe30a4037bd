"""Makes passes until the errors are within a tolerance."""

import os
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..answers import Measure, Questions, Result
from ..answers.questions import outlets
from ..arrays import Array, ratio
from ..durations import Duration
from ..errors import ConvergenceError, InputError, finite, positive
from ..meshes.files.gmsh_files import MOST_CELLS
from ..meshes.read import SOURCES
from ..output.history import REPORTED
from ..parallel import join, on_root
from ..problem import StefanProblem
from ..solver import Solver, SpinUp, StepReport
from ..solver.indicator import FRONT
from ..solver.stops import merged
from ..terminal import say
from ..text import brief
from . import control, storage
from .columns import ResultColumns
from .control import OUTPUTS, TIME_LIMIT, TOLERANCE, Outcome
from .transfer import Transfer
from .tree import Tree
from .walls import Walls

STALLED = (
    "It does not converge: it has changed alike in three passes. That happens where walls that are "
    "held at different temperatures meet, since their heat is endless, and in an unsteady flow."
)
FLAT = "The mesh has no geometry, so its flat facets were taken as the body."


@dataclass(frozen=True)
class Solution:
    """The results of the last pass at the output `times`, and how far they can be trusted."""

    solver: Solver  # at the end, on the last pass's mesh
    times: Array
    solid_volume: Array
    probes: dict[str, Array]
    heat: dict[str, Array]  # let in so far by each condition and source
    # As in run.json. There are no errors after one pass.
    errors: dict[str, Any] | None
    tolerance_met: bool
    passes: list[dict[str, float]]
    verdict: str
    results: dict[str, dict[str, Any]]
    measures: dict[str, Array]  # at the `times`


class Passes:
    """The passes of a `problem`, whose results are wanted at the `outputs`. Collective.

    Call `begin`, go through `run`, and call `finish`; and again while `plan` returns True.
    """

    def __init__(
        self,
        problem: StefanProblem,
        outputs: Sequence[float],
        questions: Questions,
        tolerance: float,
        time_limit: float,
        options: Mapping[str, Any],
        spin_up: Duration | None = None,
    ) -> None:
        self.tolerance = control.checked_tolerance(tolerance)
        self._deadline = time.monotonic() + positive("time_limit", time_limit)
        self._outputs, self._options, self._period = list(outputs), dict(options), spin_up
        self._questions, self._probes = questions, dict(questions.probes)
        self._transfer, self._comm = Transfer(problem, questions), problem.mesh.comm
        self._results = ResultColumns(questions, problem, outputs[-1])
        self._dim, self._source = problem.mesh.topology.dim, SOURCES.get(problem.mesh)
        self._is_flat = not (self._source and self._source.has_geometry) and self._dim > 1
        self.tree: Tree | None = self._transfer.first
        self.accuracy: float = self._options.pop("accuracy", control.LOOSEST)
        self.outcomes: list[Outcome] = []
        self._loaded = 0  # the passes of an earlier run, with the one that it stopped in
        self.shares = np.zeros(0)  # the indicator of the last pass, on rank 0
        self.limit = ""  # what has kept the tolerance from being met

    def begin(self, judged: bool = True) -> Solver:
        """A solver at the start of the pass that is planned; if not `judged`, of a single one."""
        self._began, self.steps, self.rows = time.monotonic(), 0, list[list[float]]()
        problem, questions = self._transfer.onto(self.tree)
        self.solver = Solver(problem, questions=questions, accuracy=self.accuracy, **self._options)
        self.heat, self._start = np.zeros(len(self.solver.load_names)), self.solver._state.u
        self.solver.probe(list(self._probes.values()))  # It refuses a wrong one.
        points = [np.ravel(point)[: self._dim] for point in self._probes.values()]
        if judged:
            self.solver._indicator.watch(self._outputs[-1], np.array(points))
        return self.solver

    def spin_up(self, stops: Iterable[float] = (), each: Callable[[SpinUp], Any] = id) -> None:
        """Make the start of the pass periodic, if that was asked for."""
        if self._period:
            self.solver.spin_up(self._period, self.tolerance, None, stops, each)
            self._start = self.solver._state.u

    def run(self, stops: Iterable[float] = ()) -> Iterator[StepReport]:
        """The steps of the pass."""
        solver, outputs = self.solver, set(self._outputs)
        marks = merged(self._outputs, stops, solver.problem.start_time)
        for report in solver.run(self._outputs[-1], None, marks):
            self.steps += 1
            self.heat = self.heat + report.dt * np.r_[report.heat_flows, report.source_powers]
            if report.time in outputs:
                self.rows.append(self._row())
            yield report

    def _row(self) -> list[float]:
        probed = self.solver.probe(list(self._probes.values()))
        return [self.solver.solid_volume(), *probed, *self.heat]

    def finish(self) -> None:
        """Judge the pass that has run to its end."""
        indicator, grid = self.solver._indicator, self.solver._model.grid
        # After a stop, all stays as it was then.
        series = np.array(self.rows + [self._row()] * (len(self._outputs) - len(self.rows)))
        results, sizes = self._results.of(self.solver.results(), indicator.span)
        rows, unseen = indicator.shares()
        spread = rows.sum(axis=0) / grid.sum(grid.cells, np.ones(grid.cells.shape))
        cells, shares = join(self._comm, self._cells, grid.corner_sums(spread))
        bulges = on_root(self._comm, lambda: self._walls.errors(self._tree))
        self._is_flat |= on_root(self._comm, lambda: self._walls.has_moved)
        if self.tree is not None:
            self.shares = np.bincount(cells, shares) + bulges
        # The errors at single points do not bear on the solid volume or the heats.
        whole, at_points = shares.sum() + bulges.sum(), indicator.at_points(rows)
        is_local = np.repeat([0, 1, 0, 1], [1, len(self._probes), len(self.heat), len(results)])
        outcome = Outcome(
            times=np.array(self._outputs),
            series=np.hstack([series, np.tile(results, (len(series), 1))]),
            scales=np.r_[self._scales(series), sizes],
            indicator=np.where(is_local, whole, whole - at_points),
            unseen=float(np.max([*unseen, *(spun.distance for spun in self.solver._spun)])),
            accuracy=self.accuracy,
            dim=self._dim,
            cells=len(cells),
            steps=self.steps,
            seconds=self._comm.bcast(time.monotonic() - self._began),
        )
        self.outcomes.append(outcome)

    def _scales(self, series: Array) -> list[float]:
        """What the solid volume, the probes and the heats of a `series` are judged against."""
        model, indicator, probes = self.solver._model, self.solver._indicator, len(self._probes)
        heats = np.abs(series[:, 1 + probes :]).max(axis=0, initial=0)
        # What a flow carries is counted from a datum, and says nothing of the heat exchanged.
        carried = np.array([name.endswith("(carried)") for name in self.solver.load_names], bool)
        # A body whose walls pass next to none exchanges heat between its own parts.
        change = np.abs(self.solver._state.u - self._start) + indicator.widening
        moved = model.medium.capacity * change
        exchanged = heats[~carried].max(initial=model.grid.halo.total(moved) / 2)
        return [
            indicator.sums.wholes[FRONT],
            *[indicator.span] * probes,
            *np.maximum(exchanged, heats * carried),
        ]

    @property
    def _cells(self) -> Array:
        """The tree's number of each of the solver's cells."""
        model, numbers = self.solver._model, self.solver.problem.mesh.topology.original_cell_index
        return numbers[model.cut.parents] if model.cut else numbers[: len(model.grid.cells)]

    def save(self, path: Path) -> None:
        """Write what a resumed run needs beside the checkpoint and the history."""
        record: dict[str, Any] = {"accuracy": self.accuracy, "steps": self.steps}
        record["seconds"] = time.monotonic() - self._began
        record["first"] = self._transfer.first and self._transfer.first.x
        on_root(self._comm, lambda: storage.write(path, self._tree, self.outcomes, record))

    def load(self, path: Path) -> None:
        """Plan the pass that was saved."""
        tree, self.outcomes, self._saved = on_root(self._comm, lambda: storage.read(path))
        first, then = self._comm.bcast(self._transfer.first), self._saved["first"]
        if first.x.shape != then.shape or np.abs(first.x - then).max() > 1e-10 * np.ptp(then):
            raise InputError(f"{path} was saved for another mesh. Use that, or start a new run.")
        self.tree, self.accuracy = tree if self._comm.rank == 0 else None, self._saved["accuracy"]
        self._loaded = len(self.outcomes) + 1

    def load_next(self, path: Path) -> bool:
        """The same for an unfinished pass after the last one, if there is one that is needed."""
        if self.is_met or not on_root(self._comm, path.exists):
            return False
        earlier = on_root(self._comm, lambda: storage.read(path)[1])
        if len(earlier) != len(self.outcomes) or not np.array_equal(
            earlier[-1].times, self._outputs
        ):
            return False
        self.load(path)
        return True

    def go_on(self, table: Array, shift: float) -> None:
        """Take up a pass that was loaded, whose solver is at the end of its history's `table`."""
        saved, loads = self._saved, len(self.heat)
        self.steps, self._began = saved["steps"], self._began - saved["seconds"]
        if table.size:
            flows, probes, _ = np.split(
                table[2 + len(REPORTED) :], [loads, loads + len(self._probes)]
            )
            heats = np.cumsum(flows * table[2 + REPORTED.index("dt")], axis=1)
            times = [t for t in self._outputs if t <= self.solver.time]
            series = [
                np.interp(times, table[0], row) for row in (table[1], *probes + shift, *heats)
            ]
            self.rows, self.heat = np.transpose(series).tolist(), heats[:, -1]

    @property
    def _tree(self) -> Tree:
        assert self.tree is not None
        return self.tree

    @cached_property
    def _walls(self) -> Walls:
        """On rank 0."""
        transfer, curved = self._transfer, self._source.curved_walls() if self._source else None
        assert transfer.first is not None
        return Walls(transfer.first, transfer.outer, transfer.held, *curved or ({}, dict))

    @property
    def _errors(self) -> Array | None:
        return control.errors(self.outcomes) if self.outcomes else None

    @property
    def error(self) -> float | None:
        """The greatest estimate, as a share of what it is judged against."""
        found = self._errors
        return None if found is None else control.worst(found, self.outcomes[-1])

    @property
    def _is_periodic(self) -> bool:
        return all(spun.is_periodic for spun in self.solver._spun)

    @property
    def is_met(self) -> bool:
        """Whether every estimate is within the tolerance."""
        return self._is_periodic and self.error is not None and self.error <= self.tolerance

    def plan(self) -> bool:
        """Prepare the next pass, unless the tolerance is met or a limit is in the way."""
        self.limit = "" if self._is_periodic else "The spin-up has not become periodic."
        if self.is_met or self.limit:
            return False
        # A resumed run makes one more pass all the same.
        if len(self.outcomes) > self._loaded and control.has_stalled(self.outcomes, self.tolerance):
            self.limit = STALLED
            return False
        self.limit, self.accuracy, self.expected, last = on_root(self._comm, self._refine)
        self.outcomes[-1] = last
        return not self.limit

    def _refine(self) -> tuple[str, float, float, Outcome]:
        """On rank 0: what is in the way, if anything; and the next pass's accuracy and seconds.

        With those comes the last outcome, which now says how that pass refines it.
        """
        last, tree, left = self.outcomes[-1], self._tree, self._deadline - time.monotonic()
        memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
        most = min(MOST_CELLS, memory / control.BYTES)
        for plan in control.plans(self.outcomes, self.shares, self.tolerance, left, most):
            seconds = control.seconds_for(last, plan, cells := plan.cells)
            if cells < most and seconds < left:
                # A cell may be split and its facet not, which would hide a fluid's error.
                walls = self._transfer.fluid_walls if plan.splits_all else ()
                finer = tree.refined(tree.volumes * plan.factors, self._walls.places, walls)
                seconds = control.seconds_for(last, plan, cells := len(finer.cells))
                if cells < most and seconds < self._deadline - time.monotonic():
                    self.tree = finer
                    last = replace(last, is_replaced=plan.replaces, is_split_whole=plan.splits_all)
                    return "", plan.accuracy, seconds, last
        cost = f"The next pass would take about {brief(seconds)} s on {brief(cells)} cells"
        limit = "time limit" if cells < most else "memory"
        return f"{cost}, which is past the {limit}.", last.accuracy, seconds, last

    @property
    def verdict(self) -> str:
        """Whether the tolerance was met, and if not, why."""
        wanted = f"The tolerance of {100 * self.tolerance:g} %"
        reached = "No error could be measured yet."
        if (found := self._errors) is not None:
            shares = ratio(found, self.outcomes[-1].scales)
            names = ["the solid volume", *(f"the probe {name}" for name in self._probes)]
            names += [f"the heat from {name}" for name in self.solver.load_names]
            names += self._results.names
            worst = f"{brief(100 * shares.max())} %, in {names[shares.argmax()]}"
            reached = f"The greatest estimated error is {worst}."
        return f"{wanted} is {'met' if self.is_met else 'NOT met'}. {reached} {self.limit}".strip()

    def about(self) -> dict[str, Any]:
        """What run.json says of the passes so far."""
        errors, names, about = None, self.solver.load_names, {}
        if self.outcomes:
            about["results"] = self._results.about(self.outcomes[-1].series[-1], self._errors)
        if (found := self._errors) is not None:
            volume, *rest = found.tolist()
            errors = {
                "solid_volume": volume,
                "probes": dict(zip(self._probes, rest, strict=False)),
                "heat": dict(zip(names, rest[len(self._probes) :], strict=False)),
            }
        passes = [{k: vars(o)[k] for k in ("cells", "steps", "seconds")} for o in self.outcomes]
        verdict = f"{self.verdict} {FLAT}" if self._is_flat else self.verdict
        return about | {
            "tolerance_met": self.is_met,
            "errors": errors,
            "passes": passes,
            "verdict": verdict,
        }

    def line(self) -> str:
        """For the terminal: the last pass."""
        last, error = self.outcomes[-1], self.error
        said = f"Pass {len(self.outcomes)}: {last.cells:,} cells, {last.steps} steps, "
        said += f"{last.seconds:.1f} s"
        return said if error is None else f"{said}; estimated error {brief(100 * error)} %"

    def failed(self, error: ConvergenceError) -> None:
        """End on a pass that does not converge. The one before stands."""
        if not self.outcomes:
            raise error
        self.limit = f"The next pass has failed: {error}"


def solve(
    problem: StefanProblem,
    end: float,
    tolerance: float = TOLERANCE,
    *,
    probes: Mapping[str, Sequence[float]] | None = None,
    measures: Sequence[Measure] = (),
    results: Sequence[Result] = (),
    spin_up: float | str | None = None,
    times: Iterable[float] | None = None,
    time_limit: float = TIME_LIMIT,
    quiet: bool = True,
    **options: Any,
) -> Solution:
    """Solve up to `end` on finer and finer meshes, until the results are within `tolerance`.

    The results are the solid volume, the probes, each load's heat, and `results`. Collective.

    Args:
        problem: What to solve. Its own mesh is left as it is.
        end: In seconds.
        tolerance: The share, such as 0.01, that every estimated error must be within.
        probes: Points by name, whose temperatures are wanted.
        measures: What else is read after each step.
        results: Figures of the whole run, from those.
        spin_up: A period, which is repeated until the start is periodic.
        times: When the results are wanted; by default at twenty even times.
        time_limit: No further pass starts that would end after so many seconds.
        quiet: False prints a line for each pass.
        options: Those of `Solver`.
    """
    if not isinstance(problem, StefanProblem):
        raise InputError(f"solve takes a StefanProblem, but got {type(problem).__name__}.")
    if finite("end", end) <= (start := problem.start_time):
        raise InputError(f"end must be after the start, {start:g}, but is {end:g}.")
    wanted = np.linspace(start, end, OUTPUTS + 1) if times is None else times
    outputs = merged([float(end)], (finite("Each time", t) for t in wanted), start)
    questions = options.pop("questions", None) or Questions(
        [*measures, *outlets(problem)], results, probes or {}
    )
    period = None if spin_up is None else Duration.of("spin_up", spin_up)
    passes = Passes(problem, outputs, questions, tolerance, time_limit, options, period)
    while True:
        solver = passes.begin()
        try:
            passes.spin_up()
            read = [solver.measures() for report in passes.run() if report.time in outputs]
        except ConvergenceError as error:
            passes.failed(error)
            break
        passes.finish()
        best, measured = solver, read + [solver.measures()] * (len(outputs) - len(read))
        if not quiet:
            say(problem.mesh.comm, passes.line())
        if not passes.plan():
            break
    volume, *rest = passes.outcomes[-1].series.T
    named = dict(zip(questions.probes, rest, strict=False))
    heat = dict(zip(best.load_names, rest[len(named) :], strict=False))
    series = {name: np.array([row[name] for row in measured]) for name in measured[0]}
    return Solution(best, np.array(outputs), volume, named, heat, measures=series, **passes.about())
