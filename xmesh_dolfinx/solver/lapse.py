"""Estimates the error in temperature that steps make by missing the turns of their loads.

A step takes its loads as straight in time, from shortly before its start to its end. What they are
off that line is conducted through the body like any load, so errors that cancel, or that a heavy
body smooths out, count for little, and those that add up count in full. Fluxes and sources are
corrected, since they may move and a step lets in their integral. The estimate changes no result.
"""

import math
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ..arrays import Array
from ..heat.heating import Heating
from ..heat.linear import LinearSolver
from ..heat.loads import RADAU, Window
from ..schemes.model import Model
from ..schemes.state import Interval, State
from .typical import typical_range, typical_size

# Each step samples the loads this much later in it than the last, so no period hides from all.
GOLDEN = (math.sqrt(5) - 1) / 2
# An error under this share of the body's range is not worth a linear solve.
NEGLIGIBLE = 0.01


@dataclass(frozen=True)
class Lapse:
    """The estimate so far."""

    error: Array  # at each node
    drive: Array  # see `_Sample.drive`; that of the last step, at the present temperatures
    sampled: float = -math.inf  # the time of that sample
    share: float = 0.0  # how far into its step that was
    # Integrals over time of the typical error's square, and of that times the length of the step.
    squares: float = 0.0
    timed: float = 0.0
    # The range of the body's typical temperatures.
    low: float = math.inf
    high: float = -math.inf

    @classmethod
    def none(cls, size: int) -> Self:
        """That of a run which has taken no step."""
        return cls(np.zeros(size), np.zeros(size))

    @property
    def next_share(self) -> float:
        """How far into the next step its sample is."""
        return (self.share + GOLDEN) % 1


class _Sample:
    """The loads at one instant."""

    def __init__(self, model: Model, time: float, u: Array) -> None:
        self.time, self._held = time, model.loads.held
        self._walls = model.loads.held_values(model.grid.reference, time)
        self.heating = model.heating(model.grid.reference, time, u)

    def drive(self, u: Array) -> Array:
        """The temperature of each held node, and the power into each other one."""
        return np.where(self._held, self._walls, self.heating.nodal(u))


class _Body:
    """Linear conduction through a state, in a step by backward Euler."""

    def __init__(self, model: Model, state: State, heating: Heating, dt: float) -> None:
        medium, self._model = model.medium, model
        self._molten = state.u > medium.melting_temperatures[:, None]
        capacity, changing = medium.passive_heat, np.zeros_like(model.loads.held)
        for melt, wet, ledger in zip(medium.melts, self._molten, state.ledger, strict=True):
            own = np.where(wet, *melt.capacity[::-1])
            if curve := melt.curve:
                own = curve.slope(curve.heat + melt.latent * curve.share, state.u)
            capacity = capacity + melt.volume * own
            # Latent heat keeps these at the melting point.
            changing |= (state.u == melt.temperature) & (
                melt.latent * np.minimum(ledger, melt.volume - ledger) > 0
            )
        self._free, self.inertia = ~(model.loads.held | changing), capacity / dt
        self._conductance, self._contacts = heating.conductance(state.u), heating.contacts

    @property
    def _diagonal(self) -> Array:
        return self.inertia + self._conductance

    def briefer(self, share: float) -> Self:
        """The same in a share of the step."""
        other = copy(self)
        other.inertia = self.inertia / share
        return other

    def alone(self, drive: Array) -> Array:
        """What a `_Sample.drive` would do to each node if no heat were conducted."""
        return np.where(self._free, drive / self._diagonal, drive * self._model.loads.held)

    def conducted(self, linear: LinearSolver, drive: Array) -> Array:
        """What it does."""
        model = self._model
        assembler, entries = model.assembler, model.passive_stiffness
        entries = entries + assembler.coupling(self._contacts)
        for melt, wet, stiffness in zip(
            model.medium.melts, self._molten, model.stiffness, strict=False
        ):
            entries = (
                entries + stiffness * np.where(wet, *melt.conductivity[::-1])[assembler.columns]
            )
        diagonal = np.where(self._free, self._diagonal, assembler.diagonal_of(entries))
        entries = entries * self._free[assembler.rows]
        return linear.solve(entries, diagonal, diagonal * self.alone(drive))


class Estimator:
    """Carries the estimate through the steps of one model. Collective."""

    def __init__(self, model: Model) -> None:
        self._model = model

    @cached_property
    def _linear(self) -> LinearSolver:
        """One of its own, since that of the steps reuses its preconditioner."""
        assembler = self._model.assembler
        return LinearSolver(self._model.grid, assembler.rows, assembler.columns, None)

    def after(self, last: Lapse, old: State, new: State, interval: Interval) -> Lapse:
        """With the step from `old` to `new`."""
        model, dt, share = self._model, interval.dt, last.next_share
        if not model.loads.vary:
            return last
        if interval.onset.time == old.time or math.isinf(last.sampled):
            # What came before a jump is no guide.
            first = _Sample(model, old.time + (interval.end - interval.sampled), old.u)
            last = replace(self._widened(last, old.u), drive=first.drive(old.u), sampled=first.time)
        last = self._widened(last, new.u)
        inner, end = (
            _Sample(model, old.time + share * dt, old.u),
            _Sample(model, interval.sampled, old.u),
        )
        along = (inner.time - last.sampled) / (interval.end - last.sampled or math.inf)
        missed = inner.drive(old.u) - last.drive - along * (end.drive(old.u) - last.drive)
        body, held = _Body(model, new, end.heating, dt), model.loads.held
        drive = missed + ~held * body.inertia * last.error
        error, typical = body.alone(drive), 0.0
        # Conduction can only make the largest error less.
        least = NEGLIGIBLE * model.medium.span(last.low, last.high)
        if model.grid.halo.largest(np.abs(error)) > least:
            if model.loads.powers_vary:
                drive += ~held * self._amended(body, old, last, inner, end, interval)
            error = body.conducted(self._linear, drive)
            typical = float(typical_size(model.grid, np.abs(error)))
        return replace(
            last,
            error=error,
            drive=(_Sample(model, inner.time, new.u) if model.loads.thermal else inner).drive(
                new.u
            ),
            sampled=inner.time,
            share=share,
            squares=last.squares + typical**2 * dt,
            timed=last.timed + typical**2 * dt**2,
        )

    def _amended(
        self, body: _Body, old: State, last: Lapse, inner: _Sample, end: _Sample, step: Interval
    ) -> Array:
        """What to add to the missed loads on account of the given powers."""
        model, since, share = self._model, last.sampled, last.next_share
        before, given, final = self._given(since, old), inner.heating.given(), end.heating.given()
        slope = (final - before) / (step.end - since or math.inf)
        line = final - (step.end - inner.time) * slope
        # A moving source only misplaces its heat, which evens out in the rest of the step. What is
        # left depends on the slope that the step sees at its end, that of a parabola.
        if since < (start := step.start - (step.end - end.time)):
            first = self._given(start, old)
            slope = (final - first) / step.dt + slope - (first - before) / (start - since)
        misplaced = self._moved(given - final + (step.end - inner.time) * slope)
        change = misplaced - self._spread(body.briefer(1 - share), misplaced)
        change -= self._moved(given - line)
        if step.theta is None:
            # The step lets in the total of a parabola through the times that it reads.
            weights = np.linalg.solve(np.vander(RADAU).T, [share**2, share, 1])
            read = [self._given(step.start + point * step.dt, old) for point in RADAU[:-1]]
            change += self._net(line - weights @ np.array([*read, final]))
            # So it is off the powers at its end, which counts unless the body stores that.
            window = Window(old.time, step.implicit_share(old.rates.lag), old.rates.inflows)
            taken = model.loads.heating(
                model.locator, model.grid.reference, end.time, old.u, window
            )
            change += self._spread(body, final - taken.given())
        return change

    def _spread(self, body: _Body, powers: Array) -> Array:
        """The part of them that is conducted away from its nodes."""
        powers = ~self._model.loads.held * powers
        if not self._model.grid.halo.any(powers != 0):
            return powers
        return powers - body.inertia * body.conducted(self._linear, powers)

    def _given(self, time: float, old: State) -> Array:
        return self._model.heating(self._model.grid.reference, time, old.u).given()

    def _net(self, powers: Array) -> Array:
        """Their total, spread over the nodes by their sizes."""
        halo, sizes = self._model.grid.halo, np.abs(powers)
        return sizes * (halo.total(powers) / (halo.total(sizes) or math.inf))

    def _moved(self, powers: Array) -> Array:
        """The rest of them, which sums to zero."""
        return powers - self._net(powers)

    def _widened(self, last: Lapse, u: Array) -> Lapse:
        low, high = typical_range(self._model.grid, u)
        return replace(last, low=min(last.low, low), high=max(last.high, high))
