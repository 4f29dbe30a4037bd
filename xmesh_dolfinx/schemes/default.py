"""The default scheme: the enthalpy method, on a mesh that is fitted wherever that helps."""

from dataclasses import dataclass, replace

import numpy as np

from .. import tuning
from ..arrays import Array
from ..heat.monotone import Unsettled
from . import bounds, fitting, predictor
from .advance import Outcome, advance
from .model import Model
from .state import Fit, Interval, State


def enthalpy(model: Model, old: State, interval: Interval) -> State:
    """The enthalpy method: the step of `Newton` with no node moved."""
    grid = model.grid
    home = Fit(grid.reference, (), old.time)
    at_home = not old.fit.fronts and not grid.halo.any(old.fit.x != home.x)
    fit = old.fit if at_home else home
    outcome = advance(model, old, interval, fit, [], layers=False)
    if outcome.explicit_excess and grid.halo.any(bounds.exceeded(model.medium, old, outcome.state)):
        outcome = advance(model, old, replace(interval, damped=True), fit, [], outcome.state, False)
    return _within_range(model, interval, outcome.state)


def _within_range(model: Model, interval: Interval, new: State) -> State:
    """Conduction soon takes back a slight excess over the range.

    But flow would carry it on, and with anisotropy most cells conduct as obtuse ones do.
    """
    lasts = model.currents or model.assembler.anisotropy is not None
    if lasts and interval.theta is None and model.grid.halo.any(bounds.outside(new)):
        return bounds.limited(model, new)
    return new


def _trouble(model: Model, old: State, outcome: Outcome) -> tuple[Array | None, bool]:
    """The front's nodes to blame, or None if all is well; and whether second order is instead."""
    grid, new = model.grid, outcome.state
    if grid.halo.any(outrun := predictor.outrun(new.fit, new.offset) | outcome.turned):
        return outrun, False
    if not grid.halo.any(bounds.exceeded(model.medium, old, new)):
        return None, False
    return new.fit.carriers & grid.grow(bounds.far_out(model.medium, new)), outcome.explicit_excess


def _around(model: Model, blamed: Array, tries: int) -> Array:
    """The nodes that fall back: more rings about the `blamed` ones at each try, and at last all."""
    if tries >= tuning.LOCAL_FALL_BACKS:
        return np.ones_like(blamed)
    for _ in range(4**tries):
        blamed = model.grid.grow(blamed)
    return blamed


@dataclass(frozen=True)
class Newton:
    """One step from state to state."""

    def __call__(self, model: Model, old: State, interval: Interval) -> State:
        """Reconstruct, fit, solve and check. On trouble, fall back in part and solve again."""
        grid = model.grid
        walls = model.loads.dirichlet_values(model.grid.reference, interval.sampled)
        keeps = self.keeps(model, old, interval, walls)
        predictions = None if keeps else predictor.predict(model, old, interval.dt, walls)
        blamed: Array | None
        refused, tries, refitted, guess = np.zeros(grid.size, bool), 0, False, None
        while True:
            fit = old.fit if predictions is None else self.fit(model, old, predictions, refused)
            fluxes = predictor.fluxes(model, old, fit, predictions, walls)
            try:
                outcome = self.solve(model, old, interval, fit, fluxes, guess)
            except Unsettled as error:
                if not grid.halo.any(fit.carriers):
                    raise
                blamed = fit.carriers & grid.grow(np.full(grid.size, error.nodes))
                if not grid.halo.any(blamed):
                    blamed = fit.carriers
            else:
                guess = outcome.state
                further = predictor.surprises(fit, predictions, outcome.advance)
                if further and not refitted:
                    predictions = predictions or predictor.predict(model, old, interval.dt, walls)
                    predictions, refitted = predictor.corrected(predictions, further), True
                    continue
                blamed, damp = _trouble(model, old, outcome)
                if damp:
                    interval = replace(interval, damped=True)
                    continue
                if blamed is None:
                    return _within_range(model, interval, guess)
                if not grid.halo.any(blamed):
                    return guess if interval.theta else bounds.limited(model, guess)
            predictions = predictions or predictor.predict(model, old, interval.dt, walls)
            refused, tries = refused | _around(model, blamed, tries), tries + 1

    def keeps(self, model: Model, old: State, interval: Interval, walls: Array) -> bool:
        """Whether the step stays on the old mesh."""
        return fitting.still_fits(model, old, interval.dt, walls)

    def fit(
        self, model: Model, old: State, predictions: list[predictor.Prediction], refused: Array
    ) -> Fit:
        """The mesh for the expected fronts."""
        return fitting.fit_mesh(model, old, predictions, refused, model.grid.reference)

    def solve(
        self,
        model: Model,
        old: State,
        interval: Interval,
        fit: Fit,
        fluxes: list[Array],
        guess: State | None,
    ) -> Outcome:
        """The step on that mesh."""
        return advance(model, old, interval, fit, fluxes, guess)
