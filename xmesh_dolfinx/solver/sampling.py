"""How the given functions of time vary over a step: where they jump, and how much they bend."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from .. import tuning
from ..arrays import Array, ratio
from ..heat.heating import ROUND_OFF
from ..parallel import add_up
from ..schemes.model import Model
from ..schemes.state import Discontinuity, State

# A change within this share of a step is sudden.
NUDGE = 1e-8
# Inner samples at irrational shares of the step, so that no periodic load hides from both.
INNER = (0.382, 0.707)


def _nudge(start: float, end: float) -> float:
    return max(NUDGE * (end - start), 8 * float(np.spacing(abs(end))))


def discontinuity_at(model: Model, state: State, end: float) -> Discontinuity:
    """The discontinuity at the start of a step from `state` to `end`."""
    walls = model.loads.dirichlet_values(state.fit.x, state.time + _nudge(state.time, end))
    least = tuning.JUMP * model.medium.span(state.coldest, state.hottest)
    return Discontinuity(state.time, model.grid.halo.any(np.abs(walls - state.walls) > least))


class SampledLoads:
    """The functions of time of a problem, over one step. Sizes are shares of each one's range."""

    def __init__(self, model: Model, state: State, end: float) -> None:
        self._model, self._u, start, halo = model, state.u, state.time, model.grid.halo
        self._nudge = nudge = _nudge(start, end)
        self._times = [
            start + nudge,
            *(start + share * (end - start) for share in INNER),
            end - nudge,
        ]
        self._samples = [model.loads.sample(time, state.u) for time in self._times]
        self._sizes, self._totals, self._effects = np.zeros((3, len(model.loads.scalars)))
        span = model.medium.span(state.coldest, state.hottest)
        for k, (item, field, _) in enumerate(model.loads.scalars):
            values = np.array([sample[k] for sample in self._samples])
            if model.loads.is_temperature(item, field):
                low, high = halo.extremes(values - model.medium.datum)
                self._sizes[k] = max(high, state.hottest) - min(low, state.coldest)
                self._totals[k] = self._sizes[k] * values.shape[1]
            else:
                self._sizes[k] = halo.largest(np.abs(values))
                self._totals[k] = np.abs(values).max(axis=0).sum()
                self._effects[k] = self._sizes[k] * (end - start) / (model.inertias[k] * span)
        self._totals = add_up(model.grid.comm, self._totals)

    def bend(self, effect: float = 0.0) -> float:
        """How far the loads are from linear in time.

        With an `effect`, only the given powers count that could change a temperature by that share
        of the range in this step. Those whose effect is round-off never count.
        """
        powers = np.isfinite(self._model.inertias)
        counted = np.where(powers, self._effects > max(effect, ROUND_OFF), not effect)
        first, *inner, last = self._samples
        bends = [
            ratio(np.abs(values - first[k] - share * (last[k] - first[k])), self._sizes[k])
            for share, sample in zip(INNER, inner, strict=True)
            for k, values in enumerate(sample)
            if counted[k]
        ]
        return self._model.grid.halo.largest(np.concatenate([np.zeros(0), *bends]))

    def _change(self, before: Sequence[Array], after: Sequence[Array]) -> float:
        """Of any load, over all its nodes: a spot that moves on by one node has not jumped."""
        if not before:
            return 0.0
        mine = [np.abs(b - a).sum() for a, b in zip(before, after, strict=True)]
        sums = add_up(self._model.grid.comm, np.array(mine))
        return float((sums / np.maximum(np.maximum(self._totals, sums), 1e-300)).max(initial=0))

    def jump_at_start(self, since: float) -> bool:
        """Whether a load jumps as the step starts. No time before `since` is sampled."""
        return self._times[0] - 2 * self._nudge > since and self._change_at_start > tuning.JUMP

    @cached_property
    def _change_at_start(self) -> float:
        before = self._model.loads.sample(self._times[0] - 2 * self._nudge, self._u)
        return self._change(before, self._samples[0])

    @cached_property
    def jump_inside(self) -> float | None:
        """The last time before the first jump that bisection finds inside the step, if any."""
        for k in range(len(self._times) - 1):
            (start, end), (before, after) = self._times[k : k + 2], self._samples[k : k + 2]
            while self._change(before, after) > tuning.JUMP:
                if end - start <= 2 * np.spacing(max(abs(start), abs(end))):
                    return start
                middle = self._model.loads.sample((start + end) / 2, self._u)
                if self._change(before, middle) >= self._change(middle, after):
                    end, after = (start + end) / 2, middle
                else:
                    start, before = (start + end) / 2, middle
        return None
