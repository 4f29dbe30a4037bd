"""`xmesh-dolfinx run`: takes a case to its end in one pass or several, and writes the results."""

import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from .case import Case
from .case.load import course, starting_point
from .case.slips import scales, slips
from .case.trial import trial_times, validated
from .errors import ConvergenceError, InputError
from .output import Results, history, progress
from .output.folder import Folder
from .parallel import add_up, on_root
from .passes import Passes, storage
from .passes.control import TOLERANCE
from .passes.storage import NEXT, RECORD
from .solver import Solver, SpinUp, StepReport, checkpoint
from .solver.solver import LANDING
from .terminal import say
from .text import brief

# Between outputs, a checkpoint is written after this many seconds of computing.
CHECKPOINT_INTERVAL = 60.0
# The report draws so many observations of a series.
MOST_OBSERVED = 2000


class Stopped(Exception):
    """A signal has ended the run, whose checkpoint is written."""


@dataclass
class Run:
    """Of a `case` into a `folder`. `is_asked` says whether a signal has asked it to stop."""

    case: Case
    folder: Path
    resume: bool
    overwrite: bool
    is_asked: Callable[[], bool] = lambda: False
    quiet: bool = False
    about: dict[str, Any] = field(default_factory=dict)  # more entries for run.json
    solver: Solver = field(init=False)  # at the end, that of the results

    @property
    def _comm(self) -> MPI.Intracomm:
        return self.case.problem.mesh.comm

    def _say(self, *lines: str) -> None:
        if not self.quiet:
            say(self._comm, *lines)

    def _spun(self, period: SpinUp) -> None:
        self._say(f"Spin-up, period {period.periods}: {brief(100 * period.distance)} % to go")
        if add_up(self._comm, np.array(self.is_asked())):
            raise Stopped("Stopped within the spin-up, which --resume begins anew.")

    def __call__(self) -> tuple[list[str], Path]:
        """The lines of the summary, and the report."""
        case, folder, reuse = self.case, self.folder, self.resume or self.overwrite
        about = on_root(self._comm, lambda: self._earlier(reuse))
        solver, earlier = validated(case), about.get("case") if self.resume else None
        self._say(*(f"Notice: {s}" for s in slips(case, scales(case, solver, trial_times(case)))))
        then, now = (earlier or "", about.get("replaced", {})), (case.text, case.replaced)
        if earlier and starting_point(*then) != starting_point(*now):
            raise InputError(
                f"The run in {folder} had another start, temperature unit, or list of materials, "
                "measures or results, which cannot change when it is resumed. Restore them, "
                "or start a new run."
            )
        if (reached := about["reached"]) > case.end:
            raise InputError(
                f"The run in {folder} is at t = {reached:g} s already. Set a later end."
            )
        is_changed = earlier is not None and course(*then) != course(*now)
        # Further passes would start anew, and so could not repeat a change on the way.
        is_single = reached > -np.inf and (is_changed or about.get("tolerance_met") is None)
        if case.tolerance is not None and is_single:
            self._say(
                "Notice: This run goes on as a single pass. Only a new one can meet a tolerance."
            )
        if is_changed:
            self._say(f"Notice: The case has changed. The new one holds from t = {reached:g} s.")
        if case.tolerance is not None and not is_single:
            return self._in_passes(self._passes(case.tolerance), reached > -np.inf)
        if about["refined"]:
            (passes := self._passes(TOLERANCE)).load(folder / RECORD)
            solver = passes.begin(judged=False)
        if case.spin_up and reached == -np.inf:
            solver.spin_up(case.spin_up, TOLERANCE, case.step, case.stops, self._spun)
        with self._results(solver, folder, self.resume, refined=about["refined"]) as results:
            self._march(solver, solver.run(case.end, case.step, case.stops), results)
            self.solver = solver
            return results.report(), results.path("report.html")

    def _earlier(self, reuse: bool) -> dict[str, Any]:
        """On rank 0: run.json, the time that it has `reached`, and whether it is `refined`."""
        files = Folder(self.folder, reuse)
        if files.about:
            files.lock()
            (storage.complete if self.resume else storage.discard)(self.folder)
            files.unlock()
        path, about = self.folder / "checkpoint.npz", Folder(self.folder, reuse).about
        goes_on = self.resume and path.exists()
        reached = checkpoint.read_about(path)["time"] if goes_on else -np.inf
        return about | {"reached": reached, "refined": goes_on and about.get("refined", False)}

    def _passes(self, tolerance: float) -> Passes:
        c = self.case
        limits = tolerance, c.time_limit
        return Passes(c.problem, c.outputs, c.questions, *limits, c.solver_options, c.spin_up)

    def _results(self, solver: Solver, folder: Path, resume: bool, **about: Any) -> Results:
        case = self.case
        about |= {"parameters": case.parameters, "replaced": case.replaced} | self.about
        about["observed"] = [
            [
                each.of,
                *(
                    part[:: len(part) // MOST_OBSERVED + 1].tolist()
                    for part in (each.times, each.values)
                ),
            ]
            for each in case.observed
        ]
        results = Results(
            solver,
            folder,
            probes=case.probes,
            resume=resume,
            overwrite=self.overwrite and folder == self.folder,
            title=case.title,
            unit=case.unit,
            shift=-case.shift,
            date=case.date,
            case=case.text,
            inputs=case.inputs,
            about=about,
        )
        if resume:
            anew = "No checkpoint yet: starting anew."
            self._say(f"Resuming at t = {solver.time:g} s." if results.resumed else anew)
        return results

    def _in_passes(self, passes: Passes, goes_on: bool) -> tuple[list[str], Path]:
        if goes_on:
            passes.load(self.folder / RECORD)
        # The first results stay open to the end, since they hold the folder's lock.
        with self._pass(passes, self.folder, self.resume) as results:
            while True:
                self._say(passes.line())
                goes_on = self.resume and passes.load_next(self.folder / NEXT / RECORD)
                is_last = not (goes_on or passes.plan())
                results.reread(passes.about())
                summary = results.report()
                if is_last:
                    break
                if not goes_on:
                    on_root(self._comm, lambda: storage.discard(self.folder))
                    self._say(f"The next pass should take about {brief(passes.expected)} s.")
                try:
                    self._pass(passes, self.folder / NEXT, goes_on).close()
                except ConvergenceError as error:
                    passes.failed(error)
                    results.reread(passes.about())
                    summary = results.report()
                    break
                on_root(self._comm, lambda: storage.promote(self.folder))
            on_root(self._comm, lambda: storage.discard(self.folder))
            return summary, results.path("report.html")

    def _pass(self, passes: Passes, folder: Path, resume: bool) -> Results:
        """Take one pass to its end."""
        solver, case = passes.begin(), self.case
        about = passes.about() | {"tolerance_met": False, "errors": None, "refined": True}
        about["pending"] = folder != self.folder
        about["verdict"] = "This pass has not finished, so its errors are not known."
        if not (resume and on_root(self._comm, (folder / "checkpoint.npz").exists)):
            passes.spin_up(case.stops, self._spun)
        results = self._results(solver, folder, resume, **about | {"results": {}})
        try:
            if results.resumed:
                table = on_root(self._comm, lambda: history.read(folder / "history.csv"))
                passes.go_on(table, case.shift)
            if (record := results.path(RECORD)).name != RECORD:
                raise InputError(f"{folder / RECORD} is not a result, and is in the way. Move it.")
            passes.save(record)
            rows = _row_times(case)
            reports = passes.run([*case.stops, *rows])
            reports = _joined(reports, set(rows), solver) if rows else reports
            self._march(solver, reports, results, lambda: passes.save(record))
            passes.finish()
            self.solver = solver
            results.reread(passes.about())
        except BaseException:
            results.close()
            raise
        return results

    def _march(
        self,
        solver: Solver,
        reports: Iterable[StepReport],
        results: Results,
        save: Callable[[], None] = lambda: None,
    ) -> None:
        """Record the `reports`, and call `save` with each checkpoint."""
        end, outputs, saved = self.case.end, set(self.case.outputs), time.monotonic()
        try:
            for report in reports if self.quiet else progress(reports, solver, end):
                results.record(report)
                overdue = time.monotonic() - saved > CHECKPOINT_INTERVAL
                stop, overdue = add_up(self._comm, np.array([self.is_asked(), overdue])) > 0
                if report.time in outputs or stop or overdue:
                    save()
                    (results.snapshot if report.time in outputs else results.checkpoint)()
                    saved = time.monotonic()
                if stop and report.time < end:
                    raise Stopped(f"Stopped at t = {solver.time:g} s. Go on with --resume.")
        except (InputError, ConvergenceError):
            results.checkpoint()
            results.report()
            raise
        results.snapshot()


def _row_times(case: Case) -> list[float]:
    """The ends of a case's given steps, which start anew at each stop."""
    if (step := case.step) is None:
        return []
    spans = zip([case.problem.start_time, *case.stops], case.stops, strict=False)
    return [
        t for a, b in spans for t in (*np.arange(a + step, b - LANDING * step, step).tolist(), b)
    ]


def _joined(
    reports: Iterable[StepReport], times: set[float], solver: Solver
) -> Iterator[StepReport]:
    """One report for all the steps up to each of the `times`, and up to a stop."""
    steps: list[StepReport] = []
    for report in reports:
        steps.append(report)
        if report.time in times or solver.has_stopped:
            lengths = [step.dt for step in steps]
            means: dict[str, Any] = {
                name: tuple(np.average([getattr(s, name) for s in steps], 0, lengths).tolist())
                for name in ("heat_flows", "source_powers")
            }
            yield replace(
                report,
                dt=sum(lengths),
                linear_solves=sum(step.linear_solves for step in steps),
                energy_error=max(step.energy_error for step in steps),
                residual=max(step.residual for step in steps),
                **means,
            )
            steps = []
