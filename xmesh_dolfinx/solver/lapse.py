"""Estimates the error in temperature that steps make by missing the turns of their loads.

A step takes its loads as straight in time, from shortly before its start to its end. What they are
off that line is conducted through the body like any load, so errors that cancel, or that a heavy
body smooths out, count for little, and those that add up count in full. It changes no result.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ..arrays import Array, ratio
from ..heat.linear import LinearSolver
from ..heat.loads import Heating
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
        error, typical = self._conducted(last, missed, new, end.heating, dt)
        return replace(
            last,
            error=error,
            drive=inner.drive(new.u),
            sampled=inner.time,
            share=share,
            squares=last.squares + typical**2 * dt,
            timed=last.timed + typical**2 * dt**2,
        )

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

    def _conducted(
        self, last: Lapse, missed: Array, new: State, heating: Heating, dt: float
    ) -> tuple[Array, float]:
        """The error after a step by backward Euler with the `missed` drive; and its size."""
        model, medium, held = self._model, self._model.medium, self._model.loads.held
        molten = new.u > medium.melting_temperatures[:, None]
        capacity, changing = medium.passive_heat, np.zeros_like(held)
        for melt, wet, ledger in zip(medium.melts, molten, new.ledger, strict=True):
            capacity = capacity + melt.volume * np.where(wet, *melt.capacity[::-1])
            # Latent heat keeps these at the melting point.
            changing |= (new.u == melt.temperature) & (
                melt.latent * np.minimum(ledger, melt.volume - ledger) > 0
            )
        free, diagonal = ~(held | changing), capacity / dt + heating.conductance(new.u)
        alone = np.where(free, (capacity / dt * last.error + missed) / diagonal, missed * held)
        # Conduction can only make the largest error less.
        if model.grid.halo.largest(np.abs(alone)) <= NEGLIGIBLE * medium.span(last.low, last.high):
            return alone, 0.0
        assembler, entries = model.assembler, model.passive_stiffness
        for melt, wet, stiffness in zip(medium.melts, molten, model.stiffness, strict=True):
            entries = (
                entries + stiffness * np.where(wet, *melt.conductivity[::-1])[assembler.columns]
            )
        diagonal = np.where(free, diagonal, assembler.diagonal_of(entries))
        error = self._linear.solve(entries * free[assembler.rows], diagonal, diagonal * alone)
        return error, float(self._typical(np.abs(error)))
