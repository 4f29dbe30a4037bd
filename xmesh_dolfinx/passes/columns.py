"""The results of a run, as more columns of the series that passes compare."""

from typing import Any

import numpy as np

from ..answers import Questions
from ..answers.questions import DIFFERENCE, TEMPERATURE
from ..answers.tally import period_starts, shown
from ..arrays import Array
from ..problem import StefanProblem


class ResultColumns:
    """One for each period of each result, in a run of `problem` up to `end`."""

    def __init__(self, questions: Questions, problem: StefanProblem, end: float) -> None:
        self._results, self._end = questions.results, end
        self._units = questions.result_units(problem.mesh.topology.dim + problem.axisymmetric)
        self._starts = [period_starts(questions, r, problem.start_time, end) for r in self._results]
        pairs = zip(self._results, self._starts, strict=True)
        self.names = [f"the result {result.name}" for result, starts in pairs for _ in starts]

    def of(self, results: dict[str, Any], span: float) -> tuple[Array, Array]:
        """Their values, and what each is judged against. `span` is the range of temperatures.

        The periods of one result share a size. That of an event is the time that it took to come.
        """
        values, scales = [np.zeros(0)], [np.zeros(0)]
        for result, unit, starts in zip(self._results, self._units, self._starts, strict=True):
            own, known = np.full(len(starts), np.nan), np.array(results[result.name], float).ravel()
            own[: len(known)] = known
            whole = np.diff([*starts, self._end]).max() if result.when else 0.0
            size = np.fmax.reduce(np.abs(own - starts * bool(result.when)))
            size = span if unit in (TEMPERATURE, DIFFERENCE) else whole if np.isnan(size) else size
            values.append(own)
            # A result that has only just become zero has not converged.
            scales.append(np.full(len(own), max(size, 1e-100)))
        return np.concatenate(values), np.concatenate(scales)

    def about(self, row: Array, errors: Array | None) -> dict[str, dict[str, Any]]:
        """What run.json has, given a whole row of the series and its errors.

        All periods have the greatest error, since two passes can agree by chance in any one.
        """
        about, end = {}, len(row) - len(self.names)
        errors = np.nan * row if errors is None else errors + 0 * row
        for result, starts in zip(self._results, self._starts, strict=True):
            own = slice(end, end := end + len(starts))
            about[result.name] = {
                "value": shown(result, row[own]),
                "error": shown(result, np.fmax.reduce(errors[own]) + 0 * row[own]),
            }
        return about
