"""Takes a step of a given length, in substeps where the data jump or a solve fails."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .. import tuning
from ..arrays import Array
from ..errors import ConvergenceError, OutOfReach
from ..heat.enthalpy import TOLERANCE
from ..schemes import advection, bounds
from ..schemes.model import Model
from ..schemes.state import Discontinuity, Interval, State
from . import adaptive
from .sampling import SampledLoads, discontinuity_at
from .stops import Scan, merged

# A failed step is halved at most this many times.
HALVINGS = 14
# The plain theta-scheme gets its first heat flows from this share of a step by backward Euler.
PRIMER = 1e-3
# A step has failed if its solve leaves this share of the heat exchanged unbalanced.
UNBALANCED = 0.1
OVERSHOT = (
    "Some temperatures have left the range that the conditions allow, and cannot be trusted. "
    "Mesh the body with fewer obtuse cells; if theta is set, shorten the steps."
)


@dataclass(frozen=True)
class StepHistory:
    """A state, with what the control of time knows of the way to it."""

    state: State
    discontinuity: Discontinuity
    # Of the last step: the heat from each load, the largest energy error and residual of a
    # substep, how far the data were from linear in time, and whether a temperature left its range.
    heat: Array | float = 0.0
    energy_error: float = 0.0
    residual: float = 0.0
    bend: float = 0.0
    overshot: bool = False


@dataclass(frozen=True)
class Stepper:
    """Advances states with one scheme."""

    model: Model
    scheme: Callable[[Model, State, Interval], State]
    theta: float | None
    pulses: list[float]  # the times that the user has named
    accuracy: float
    scan: Scan

    def advance(self, history: StepHistory, time: float) -> StepHistory:
        """The state at `time`. Where there are pulses, substeps follow the data."""
        history = StepHistory(history.state, history.discontinuity)
        if not self.pulses and not self.scan.hides_pulse(history.state.time, time):
            return self._across(history, time)
        shortest = tuning.SHORTEST_STEP * min(
            adaptive.first_step(self.model), time - history.state.time
        )
        for stop in merged([time], self.pulses, history.state.time):
            while (state := history.state).time < stop:
                least = max(shortest, adaptive.finest(state.time))
                end = adaptive.within_data(self.model, state, stop, least, self.accuracy, self.scan)
                history = self._across(history, end)
        return history

    def _across(self, history: StepHistory, time: float) -> StepHistory:
        state, dt = history.state, time - history.state.time
        samples = self.scan.sampled(self.model, state, time)
        if self.theta is not None:
            history = replace(history, bend=max(history.bend, samples.bend()))
            if np.isinf(state.rates.lag) and state.time + PRIMER * dt > state.time:
                history = self._halving(history, state.time + PRIMER * dt, dt)
            return self._halving(history, time, dt)
        if samples.jump_at_start(history.discontinuity.time):
            history = replace(history, discontinuity=Discontinuity(state.time))
        while (jump := samples.jump_inside) is not None and history.state.time < jump < time:
            history = replace(self._graded(history, jump, dt), discontinuity=Discontinuity(jump))
            samples = SampledLoads(self.model, history.state, time)
        return self._graded(replace(history, bend=max(history.bend, samples.bend())), time, dt)

    def _graded(self, history: StepHistory, time: float, dt: float) -> StepHistory:
        """Go to `time` in substeps that are not much longer than the time since the last jump."""
        if history.discontinuity.time == history.state.time:
            history = replace(
                history, discontinuity=discontinuity_at(self.model, history.state, time)
            )
        # The start comes only once, so it can afford more substeps.
        first = dt * (
            tuning.FIRST_SUBSTEP**2 if np.isinf(history.state.rates.lag) else tuning.FIRST_SUBSTEP
        )
        while (now := history.state.time) < time:
            end = now + max(now - history.discontinuity.time, first)
            history = self._halving(
                history, end if now < end < time - (end - now) / 2 else time, dt
            )
        return history

    def _halving(self, history: StepHistory, time: float, dt: float) -> StepHistory:
        """Go to `time` in one step, or where that fails in halves."""
        old, length = history.state, time - history.state.time
        middle = old.time + length / 2
        if length > advection.longest(self.model, old) and old.time < middle < time:
            return self._halving(self._halving(history, middle, dt / 2), time, dt / 2)
        fresh = history.discontinuity.time == old.time or length > tuning.LEAP * old.rates.lag
        try:
            interval = Interval(
                old.time, time, self.theta, fresh and self.theta is None, history.discontinuity
            )
            new = self.scheme(self.model, old, interval)
            error, residual = self._errors(old, new)
            if not (residual <= UNBALANCED or self._is_at_rest(new, length)):
                raise ConvergenceError(f"the solve left {residual:.1%} of the heat unbalanced")
        except (ConvergenceError, OutOfReach) as failure:
            if length < dt / 2**HALVINGS or not old.time < middle < time:
                if isinstance(failure, OutOfReach):
                    raise
                raise ConvergenceError(
                    f"The step failed at t = {old.time:g}, even in substeps of {length:g} s: "
                    f"{failure}. The state is as before the step. "
                    "Try a shorter step, the default scheme and options, or a better mesh."
                ) from failure
        else:
            if overshot := bounds.has_gone_wrong(self.model, new):
                warnings.warn(OVERSHOT, RuntimeWarning, stacklevel=1)
            errors = max(history.energy_error, error), max(history.residual, residual)
            heat, overshot = history.heat + new.heat, overshot or history.overshot
            return StepHistory(new, history.discontinuity, heat, *errors, history.bend, overshot)
        return self._halving(self._halving(history, middle, dt), time, dt)

    def _is_at_rest(self, state: State, dt: float) -> bool:
        """Whether the residual is within the solve's own tolerance, however little heat moves."""
        medium, span = self.model.medium, self.model.medium.span(state.coldest, state.hottest)
        sensible = span * medium.capacity * (1 + dt / self.model.cell_times)
        scale = self.model.grid.halo.total(sensible + medium.latent @ medium.volumes)
        return state.unbalanced <= TOLERANCE * scale

    def _errors(self, old: State, new: State) -> tuple[float, float]:
        """The change of energy less the heat let in, and the residual, over the heat exchanged."""
        medium, heat = self.model.medium, new.heat
        moved, content = self.model.grid.halo.totals(
            medium.capacity * np.abs(new.u - old.u),
            medium.capacity * np.abs(new.u) + medium.latent @ new.liquid_volume,
        )
        # When nothing is exchanged, round-off in the energy itself is all that is left.
        exchanged = max(np.abs(heat).sum(), moved, 1e-5 * content)
        error, exchanged = abs(new.energy - old.energy - heat.sum()), exchanged or np.inf
        return float(error / exchanged), float(new.unbalanced / exchanged)
