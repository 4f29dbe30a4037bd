"""Answers the questions of one run: reads its measures, finds its events, and keeps the tally."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..formulas import variable
from ..problem import StefanProblem
from ..schemes.model import Model
from ..schemes.state import State
from ..schemes.view import View
from .gauges import Gauge
from .questions import Questions
from .tally import Row, Tally

# The step in which an event happens is halved so many times, each by a solve of its own. A series
# may have a kink there, as the volume has when the last solid melts.
HALVINGS = 6


@dataclass(frozen=True)
class Reached:
    """The end of a step that may be taken, and what each load has let in on the way."""

    state: State
    view: View
    heat: Any
    step: Any = None  # the solver's own record of it


class Observer:
    """For a run that starts at `start`. Every method is collective."""

    def __init__(
        self, problem: StefanProblem, model: Model, questions: Questions, start: Reached
    ) -> None:
        self.questions, self._model = questions, model
        pairs = zip(questions.measures, questions.conditions, strict=True)
        self._gauges = [Gauge(problem, model, questions, *pair) for pair in pairs]
        self._used = set().union(*(formula.uses for formula in questions.formulas))
        probes = {variable(name): np.ravel(x) for name, x in questions.probes.items()}
        self._probes = {
            name: x[: model.grid.dim] for name, x in probes.items() if name in self._used
        }
        for name, x in self._probes.items():
            if len(x) < model.grid.dim:
                raise InputError(f"The probe {name!r} must have {model.grid.dim} coordinates.")
            model.locator.find(start.view.x, x[None], f"The probe {name!r}")
        self._heats, self._origins = np.zeros(len(start.state.heat)), np.zeros(len(self._gauges))
        self._happened: list[int] = []
        # The results that had an extreme as the last step began, and those with a new period.
        self.peaked, self.renewed = set[int](), set[int]()
        first = self._row(start)
        energies = [
            first[variable(m.name)] if m.kind == "energy" else 0 for m in questions.measures
        ]
        self._origins += energies
        self.tally = Tally.first(questions, self._row(start))

    def _row(self, end: Reached) -> Row:
        row, heats = {"t": end.state.time}, self._heats + end.heat
        for gauge, origin in zip(self._gauges, self._origins.tolist(), strict=True):
            row[variable(gauge.measure.name)] = (
                gauge.read(end.state, end.view, heats).value - origin
            )
        if "solid_volume" in self._used:
            row["solid_volume"] = end.view.solid_volume
        if self._probes:
            probed = end.view.probe(np.array(list(self._probes.values()))) + self.questions.shift
            row |= dict(zip(self._probes, probed.tolist(), strict=True))
        return row

    def ended(
        self, end: Reached, reach: Callable[[float], Reached], may_stop: bool
    ) -> tuple[Reached, Tally]:
        """A step that an event has cut short if it `may_stop`, or else `end`; and its tally.

        `reach(time)` tries the same step with another end.
        """
        questions, tried = self.questions, {end.state.time: (end, self._row(end))}
        for k in self.tally.awaited(questions, tried[end.state.time][1]):
            before, after = self.tally.row["t"], end.state.time
            for _ in range(HALVINGS):
                if not before < (middle := (before + after) / 2) < after:
                    break
                if middle not in tried:
                    tried[middle] = (reached := reach(middle)), self._row(reached)
                holds = questions.formulas[k](**tried[middle][1])
                before, after = (before, middle) if holds else (middle, after)
        tally = self.tally
        for time in sorted(tried):
            end, tally = tried[time][0], tally.after(questions, tried[time][1])
            if may_stop and tally.has_stopped(questions):
                break
        return end, tally

    def accept(self, end: Reached, tally: Tally) -> None:
        """Take what `ended` has given."""
        self._happened = self.tally.awaited(self.questions, tally.row)
        pairs = enumerate(zip(self.tally.sums, tally.sums, strict=True))
        self.renewed = {k for k, (before, now) in pairs if len(now) > len(before)}
        self.peaked = set(self.tally.rising) - (set(tally.rising) - self.renewed)
        self.tally, self._heats = tally, self._heats + end.heat

    def events(self, state: State, view: View) -> Array:
        """The points that have decided the events of the last step."""
        used = set().union(*(self.questions.formulas[k].uses for k in self._happened))
        points = [x[None] for name, x in self._probes.items() if name in used]
        for gauge in self._gauges:
            if variable(gauge.measure.name) in used:
                points.append(gauge.read(state, view, self._heats).points)
        return np.vstack([np.zeros((0, self._model.grid.dim)), *points])

    def deciding(
        self, state: State, view: View, result: int | None = None
    ) -> tuple[Array, list[tuple[float, Array]]]:
        """The points whose temperatures a result, or any, uses; and each length, with its ends."""
        used = self._used if result is None else self.questions.formulas[result].uses
        points, lengths = [np.zeros((0, self._model.grid.dim))], []
        for gauge in self._gauges:
            if variable(gauge.measure.name) in used:
                found = gauge.read(state, view, self._heats)
                if gauge.measure.kind in ("length", "depth", "extent"):
                    lengths.append((found.value, found.points))
                else:
                    points.append(found.points)
        return np.vstack(points), lengths

    def _described(self) -> list[str]:
        """What a saved tally must share with this one. A run may go on without its stop."""
        measures = [(m.name, m.kind, m.where, m.axis) for m in self.questions.measures]
        results = [{**vars(r), "stop": None, "unit": None} for r in self.questions.results]
        return [repr(each) for each in (*measures, *results)]

    def saved(self) -> dict[str, Any]:
        """What a checkpoint keeps."""
        sums = {"heats": self._heats.tolist(), "origins": self._origins.tolist()}
        return sums | {"asked": self._described(), "tally": asdict(self.tally)}

    def go_on(self, notes: Any) -> None:
        """From what was `saved`. With other questions or loads, they start at the checkpoint."""
        if (
            notes
            and notes["asked"] == self._described()
            and len(notes["heats"]) == len(self._heats)
        ):
            self._heats, self._origins = np.array(notes["heats"]), np.array(notes["origins"])
            self.tally = Tally(**notes["tally"])
