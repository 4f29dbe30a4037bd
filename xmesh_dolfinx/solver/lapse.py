"""Estimates the error in temperature that steps make by missing the turns of their loads.

A step takes its loads as straight in time, from shortly before its start to its end. What they are
off that line is conducted through the body like any load, so errors that cancel, or that a heavy
body smooths out, count for little, and those that add up count in full. Fluxes and sources
get two corrections, since a step lets in their integral. The estimate changes no result.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ..arrays import Array, ratio
from ..heat.linear import LinearSolver
from ..heat.loads import GAUSS, Heating, Window
from ..parallel import add_up
from ..schemes.model import Model
from ..schemes.state import Interval, State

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


class _Sample:
    """The loads at one instant."""

    def __init__(self, model: Model, time: float) -> None:
        self.time, self._held = time, model.loads.held
        self._walls = model.loads.held_values(model.grid.reference, time)
        self.heating = model.heating(model.grid.reference, time)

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
            capacity = capacity + melt.volume * np.where(wet, *melt.capacity[::-1])
            # Latent heat keeps these at the melting point.
            changing |= (state.u == melt.temperature) & (
                melt.latent * np.minimum(ledger, melt.volume - ledger) > 0
            )
        self._free, self.inertia = ~(model.loads.held | changing), capacity / dt
        self._diagonal = self.inertia + heating.conductance(state.u)

    def alone(self, drive: Array) -> Array:
        """What a `_Sample.drive` would do to each node if no heat were conducted."""
        return np.where(self._free, drive / self._diagonal, drive * self._model.loads.held)

    def conducted(self, linear: LinearSolver, drive: Array) -> Array:
        """What it does."""
        model = self._model
        assembler, entries = model.assembler, model.passive_stiffness
        for melt, wet, stiffness in zip(
            model.medium.melts, self._molten, model.stiffness, strict=True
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
        model, dt, share = self._model, interval.dt, (last.share + GOLDEN) % 1
        if not model.loads.vary:
            return last
        if interval.onset.time == old.time or math.isinf(last.sampled):
            # What came before a jump is no guide.
            first = _Sample(model, old.time + (interval.end - interval.sampled))
            last = replace(self._widened(last, old.u), drive=first.drive(old.u), sampled=first.time)
        last = self._widened(last, new.u)
        inner, end = _Sample(model, old.time + share * dt), _Sample(model, interval.sampled)
        along = (inner.time - last.sampled) / (interval.end - last.sampled or math.inf)
        missed = inner.drive(old.u) - last.drive - along * (end.drive(old.u) - last.drive)
        body, held = _Body(model, new, end.heating, dt), model.loads.held
        drive = missed + ~held * body.inertia * last.error
        error, typical = body.alone(drive), 0.0
        # Conduction can only make the largest error less.
        least = NEGLIGIBLE * model.medium.span(last.low, last.high)
        if model.grid.halo.largest(np.abs(error)) > least:
            if interval.theta is None and model.loads.powers_vary:
                drive += ~held * self._integrated(last.sampled, inner, end, interval)
                drive += ~held * self._lagged(body, old, end, interval)
            error = body.conducted(self._linear, drive)
            typical = float(self._typical(np.abs(error)))
        return replace(
            last,
            error=error,
            drive=inner.drive(new.u),
            sampled=inner.time,
            share=share,
            squares=last.squares + typical**2 * dt,
            timed=last.timed + typical**2 * dt**2,
        )

    def _integrated(self, since: float, inner: _Sample, end: _Sample, interval: Interval) -> Array:
        """What a step does not miss after all, as it lets in the total of each given power.

        That total is the integral of a parabola through the Gauss points and the end.
        """
        model, final = self._model, end.heating.given()
        before, *gauss = (
            model.heating(model.grid.reference, time).given()
            for time in (since, *(interval.start + share * interval.dt for share in GAUSS))
        )
        share = (inner.time - interval.start) / interval.dt
        weights = np.linalg.solve(np.vander([*GAUSS, 1]).T, [share**2, share, 1])
        along = (inner.time - since) / (interval.end - since or math.inf)
        back = before + along * (final - before) - weights @ np.array([*gauss, final])
        halo, size = model.grid.halo, np.abs(back)
        return size * (halo.total(back) / (halo.total(size) or math.inf))

    def _lagged(self, body: _Body, old: State, end: _Sample, interval: Interval) -> Array:
        """What a step is off the given powers at its end, less what the body stores of that."""
        model, theta = self._model, interval.implicit_share(old.rates.lag)
        window = Window(old.time, theta, old.rates.inflows)
        taken = model.loads.heating(model.locator, model.grid.reference, end.time, window)
        late = ~model.loads.held * (end.heating.given() - taken.given())
        return late - body.inertia * body.conducted(self._linear, late)

    def _typical(self, sizes: Array) -> Array:
        """The mean of each row, weighted by itself.

        Unlike the plain mean it does not shrink with the quiet part of a body, and unlike the
        largest value it does not grow as a point source is resolved.
        """
        grid = self._model.grid
        sizes, volumes = sizes[..., : grid.halo.owned], grid.node_volumes[: grid.halo.owned]
        return ratio(*add_up(grid.comm, np.array([sizes**2 @ volumes, sizes @ volumes])))

    def _widened(self, last: Lapse, u: Array) -> Lapse:
        grid = self._model.grid
        mean = grid.halo.total(grid.node_volumes * u) / grid.halo.total(grid.node_volumes)
        below, above = self._typical(np.maximum([mean - u, u - mean], 0)).tolist()
        return replace(last, low=min(last.low, mean - below), high=max(last.high, mean + above))
