"""Sums up the series of a run into its results, as the steps come."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array, bisect
from ..errors import InputError
from ..formulas import Formula
from .questions import Questions, Result

MOST_PERIODS = 100_000
# A run that goes this share of a period into the next has not begun that.
SLIVER = 1e-9

# The series at one time, by their names in formulas.
Row = dict[str, float]


@dataclass(frozen=True)
class Tally:
    """The results of a run that began at `start`, and has come to `row`."""

    start: float
    row: Row
    # For each result and each period so far: its value or nan; for a mean, its integral and time.
    sums: list[list[Any]]
    # The maxima and minima that the last step has taken further.
    rising: Sequence[int] = ()

    @classmethod
    def first(cls, questions: Questions, row: Row) -> "Tally":
        """That of a run that has taken no step."""
        pairs = zip(questions.results, questions.formulas, strict=True)
        return cls(row["t"], row, [[_begun(result, formula, row)] for result, formula in pairs])

    def after(self, questions: Questions, row: Row) -> "Tally":
        """With the way to `row`, along which every series is taken as linear."""
        sums, rising = [], []
        for k, (result, formula) in enumerate(
            zip(questions.results, questions.formulas, strict=True)
        ):
            known, begin = list(self.sums[k]), self.row
            while (end := self._end(questions, result, len(known))) < row["t"] and (
                row["t"] - end > SLIVER * result.every.seconds
            ):
                middle = _between(begin, row, (end - begin["t"]) / (row["t"] - begin["t"]))
                known[-1] = _summed(result, formula, known[-1], begin, middle)
                known.append(_begun(result, formula, begin := middle))
            summed = _summed(result, formula, known[-1], begin, row)
            if (result.max or result.min) and summed != known[-1] and not math.isnan(summed):
                rising.append(k)
            sums.append([*known[:-1], summed])
        return Tally(self.start, row, sums, rising)

    def _end(self, questions: Questions, result: Result, periods: int) -> float:
        if result.every is None:
            return math.inf
        _check_count(result, periods)
        return float(self.start + result.every.after(questions.date, periods))

    def awaited(self, questions: Questions, row: Row) -> list[int]:
        """The events that happen on the way to `row`, and whose time is still wanted."""
        return [
            k
            for k, (result, formula) in enumerate(
                zip(questions.results, questions.formulas, strict=True)
            )
            if result.when and formula(**row) and not formula(**self.row)
            if math.isnan(self.sums[k][-1])
            or self._end(questions, result, len(self.sums[k])) < row["t"]
        ]

    def has_stopped(self, questions: Questions) -> bool:
        """Whether an event has ended the run."""
        pairs = zip(questions.results, self.sums, strict=True)
        return any(result.stop and not math.isnan(known[0]) for result, known in pairs)

    def values(self, questions: Questions) -> list[list[float]]:
        """For each result, its value in each period so far; nan where it has none."""
        return [
            [(total / time if time else first) for total, time, first in known]
            if result.mean
            else known
            for result, known in zip(questions.results, self.sums, strict=True)
        ]


def period_starts(questions: Questions, result: Result, start: float, end: float) -> Array:
    """When the periods of a result begin, in a run from `start` to `end`."""
    if (every := result.every) is None:
        return np.array([start])
    _check_count(result, count := (end - start) / every.seconds)
    starts = np.array([start + every.after(questions.date, k) for k in range(int(count) + 1)])
    return starts[: max((end - starts > SLIVER * every.seconds).sum(), 1)]


def _check_count(result: Result, periods: float) -> None:
    if periods > MOST_PERIODS:
        raise InputError(f"{result.title} has over {MOST_PERIODS:,} periods. Make them longer.")


def shown(result: Result, values: Any) -> Any:
    """A result's numbers as users get them: a list with `every`, and None for nan."""
    listed = [value if math.isfinite(value) else None for value in map(float, values)]
    return listed if result.every else listed[0]


def _between(first: Row, last: Row, share: Any) -> Row:
    return {name: value + share * (last[name] - value) for name, value in first.items()}


def _begun(result: Result, formula: Formula, row: Row) -> Any:
    value = float(formula(**row))
    if result.when:
        return row["t"] if value else math.nan
    return [0.0, 0.0, value] if result.mean else value


def _summed(result: Result, formula: Formula, known: Any, first: Row, last: Row) -> Any:
    """A series is nan where its measure has nothing to read. That does not count."""
    value = float(formula(**last))
    if result.when:
        if not value or not math.isnan(known):
            return known

        def is_before(shares: Any) -> Any:
            return formula(**_between(first, last, shares[:, 0])) == 0

        share = bisect(is_before, np.zeros((1, 1)), np.ones((1, 1)))[0]
        return float(first["t"] + share * (last["t"] - first["t"]))
    if result.mean:
        dt, mean = last["t"] - first["t"], (float(formula(**first)) + value) / 2
        return known if math.isnan(mean) else [known[0] + mean * dt, known[1] + dt, known[2]]
    return value if result.final else float((np.fmax if result.max else np.fmin)(known, value))
