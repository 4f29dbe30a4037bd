"""Keeps brief pulses from passing between the readings of a step."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

import numpy as np

from .. import tuning
from ..arrays import Array
from ..heat.heating import ROUND_OFF
from ..heat.loads import Loads
from ..parallel import add_up
from ..problem import PointSource
from ..problem.functions import Searched, Timed, padded, takes_temperature
from ..schemes.model import Model
from ..schemes.state import State
from .sampling import INNER, SampledLoads

# A run reads each Python function so many times, and so finds any pulse of a 10,000th of it.
READINGS = 10_007


def merged(wanted: list[float], more: Iterable[float], start: float) -> list[float]:
    """The sorted times `wanted`, and `more` between them but for those that differ by round-off."""
    marks = np.array([start, *wanted])
    extra = np.unique([time for time in more if start < time < wanted[-1]])
    after = np.searchsorted(marks, extra)
    gap = np.minimum(marks[after] - extra, extra - marks[after - 1])
    return sorted([*wanted, *extra[gap > 1e-13 * np.abs(extra)].tolist()])


def pulses_of(loads: Loads, adaptive: bool) -> list[float]:
    """The times that the functions name for adaptive steps, or for given ones."""
    return [
        time
        for _, _, function in loads.functions
        if isinstance(function, Timed) and (adaptive or not isinstance(function, Searched))
        for time in function.pulses.tolist()
    ]


def _series(model: Model, state: State, entry: tuple[int, str, Any], times: Array) -> Array:
    """Rows over `times`: a point source's numbers, or a function's sum over its nodes.

    A second sum weighs the nodes by their place, and so shows a pulse that only moves heat.
    """
    (k, _, function), grid = entry, model.grid
    if isinstance(model.loads.every[k], PointSource):
        rows = _read(lambda t: np.resize(function(t), 3), times, 3)
        return grid.comm.bcast(rows)
    nodes = model.loads.reach[k][model.loads.reach[k] < grid.halo.owned]
    x, slant = padded(grid.reference[nodes]), grid.reference @ np.sqrt([2, 3, 5][: grid.dim])
    weights = np.array([np.ones(grid.size), slant - grid.halo.extremes(slant)[0]])[:, nodes]
    more, sums = [state.u[nodes] + model.medium.datum] * takes_temperature(function), weights.sum(1)

    def read(time: float) -> Array:
        values = np.ravel(function(x, time, *more))
        return weights @ values if len(values) > 1 else sums * values

    return add_up(grid.comm, _read(read, times, 2) if len(nodes) else np.zeros((2, len(times))))


def _read(function: Callable[[float], Array], times: Array, size: int) -> Array:
    rows = np.full((len(times), size), np.nan)
    # The step that gets to a time at which the function fails reports that.
    with suppress(Exception), np.errstate(all="ignore"):
        for row, time in zip(rows, times.tolist(), strict=True):
            row[:] = function(time)
    return rows.T.copy()


def _peaks(values: Array, least: float) -> Array:
    """Where each peak or dip over `least` begins and ends at half its height, in readings."""
    steps = np.diff(values := values[np.isfinite(values).cumprod() > 0])
    if (steps >= 0).all() or (steps <= 0).all():
        return np.zeros((2, 0))
    from scipy.signal import find_peaks  # It is slow to import.

    found = [find_peaks(sign * values, prominence=least, width=0)[1] for sign in (1, -1)]
    return np.hstack([[peaks["left_ips"], peaks["right_ips"]] for peaks in found])


class Scan:
    """Reads the functions of time: those that name no pulses, closely over a run. Collective."""

    def __init__(self) -> None:
        self._began = self._start = self._end = 0.0
        self._spans = np.zeros((2, 0))
        self._last: tuple[State, float, SampledLoads] | None = None

    def sampled(self, model: Model, state: State, end: float) -> SampledLoads:
        """The loads over a step. Its control and its scheme share one reading."""
        if self._last is None or self._last[0] is not state or self._last[1] != end:
            self._last = state, end, SampledLoads(model, state, end)
        return self._last[2]

    def forget(self) -> None:
        """Read the loads anew from now on, since their user may have changed them."""
        self._last = None

    def cover(self, model: Model, state: State, end: float) -> None:
        """Read them up to `end`. Runs of like length that follow each other count as one."""
        loads, start = model.loads, state.time
        unknown = [entry for entry in loads.functions if not isinstance(entry[2], Timed)]
        if not unknown:
            return
        if not (start == self._end and 0 < self._end - self._start < 2 * (end - start)):
            self._began = start
        self._start, self._end = start, end
        count = int(READINGS * (end - start) / (end - self._began))
        times, spacing = np.linspace(start, end, count + 2, retstep=True)
        series = np.vstack([_series(model, state, entry, times) for entry in unknown])
        rows = np.ma.masked_invalid(series)
        size = np.abs(rows - np.ma.median(rows, axis=1)[:, None]).mean(axis=1)
        # A power is judged by its own size, and so a spot that moves over the nodes has no pulse.
        powers = [
            not loads.is_temperature(k, field)
            for k, field, _ in unknown
            for _ in range(3 if isinstance(loads.every[k], PointSource) else 2)
        ]
        floor = np.where(powers, tuning.JUMP, ROUND_OFF) * np.abs(rows).mean(axis=1)
        least = np.ma.filled(np.maximum(tuning.JUMP * size, floor), np.inf)
        self._spans = start + spacing * np.hstack(list(map(_peaks, series, least)))

    def hides_pulse(self, start: float, end: float) -> bool:
        """Whether a peak or a dip in a step, or in the next, could lie between its readings."""
        (begins, ends), dt = self._spans, end - start
        is_brief = ends - begins < dt * np.diff([0, *INNER, 1]).max()
        return bool((is_brief & (begins < end + dt) & (start - dt < ends)).any())
