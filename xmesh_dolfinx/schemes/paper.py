"""The paper's schemes: a temperature update alternates with a projection of the mesh."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, dot, ratio
from ..errors import ConvergenceError
from ..motion.projection import relaxed
from . import fitting, survey
from .advance import Outcome, advance
from .default import Newton
from .model import Model
from .state import Fit, Front, Interval, State
from .system import System

# The default tolerance over the range of temperatures: the paper's 1e-5 K for its 30 K.
TOLERANCE = 1e-5 / 30


@dataclass(frozen=True)
class QuasiNewton(Newton):
    """Algorithm 1; without `regularised`, the fixed-point scheme. None means scaled to the case."""

    regularised: bool
    delta: float | None
    tolerance: float | None
    relaxation: float
    max_iterations: int

    def keeps(self, model: Model, old: State, interval: Interval, walls: Array) -> bool:
        """Never: nodes off the front relax in every step."""
        return False

    def fit(self, model: Model, old: State, sights: list[survey.Sight], refused: Array) -> Fit:
        """Nodes that the front has released go only part of the way home."""
        return fitting.fit_mesh(
            model, old, sights, refused, relaxed(model.grid, old.fit.x, self.relaxation)
        )

    def solve(
        self,
        model: Model,
        old: State,
        interval: Interval,
        fit: Fit,
        fluxes: list[Array],
        guess: State | None,
    ) -> Outcome:
        """Update the temperature and move the front's nodes after it, until neither changes."""
        grid, medium = model.grid, model.medium
        weights = grid.node_volumes / grid.halo.total(grid.node_volumes)
        slopes = [self._slope(model, *pair) for pair in zip(fit.fronts, fluxes, strict=True)]
        fluxes = [
            np.outer(medium.melts[f.melt].conductivity, s)
            for f, s in zip(fit.fronts, slopes, strict=True)
        ]
        last, share, way = None, 1.0, np.zeros_like(fit.x)
        for _ in range(self.max_iterations):
            outcome = advance(
                model,
                old,
                interval,
                fit,
                fluxes,
                guess,
                alter=None if self.regularised else _lagged,
            )
            guess = state = outcome.state
            moved = _projected(model, state)
            update = np.zeros(grid.size) if last is None else state.u - last
            for before, after, slope in zip(fit.fronts, moved.fronts, slopes, strict=True):
                update[before.loan.band.nodes] += slope * (before.level - after.level)
            error = np.sqrt(grid.halo.total(weights * update**2))
            if error < (self.tolerance or TOLERANCE * medium.span(state.coldest, state.hottest)):
                return outcome
            earlier, way = way, moved.x - fit.x
            if last is not None and self.regularised:
                share = _aitken(model, share, earlier, way)
            fit = (
                moved if share == 1 else _projected(model, replace(state, lead=share * state.lead))
            )
            last = state.u
        raise ConvergenceError(
            f"the update was still {error:.1e} K after {self.max_iterations} iterations"
            + ("" if self.regularised else ' (with latent heat, "fixed-point" seldom converges)')
        )

    def _slope(self, model: Model, front: Front, fluxes: Array) -> Array:
        """The gradient that turns a front node's temperature into its distance from the front.

        It is delta over the cell's size, so by default delta follows the real gradient.
        """
        if self.delta is not None:
            return self.delta / front.reach
        return (fluxes.T / model.medium.melts[front.melt].conductivity).mean(axis=1)


def _aitken(model: Model, share: float, before: Array, way: Array) -> float:
    """The share of their `way` that nodes should go, if they went a `share` of the way `before`.

    One slope stands for both sides of the front, so where those differ the nodes swing about it.
    """
    total, turn = model.grid.halo.total, way - before
    square = total(dot(turn, turn))
    return min(max(-share * total(dot(before, turn)) / square, share / 2), 1) if square else share


def _projected(model: Model, state: State) -> Fit:
    """The fit with its front nodes where the temperature puts the front."""
    fit, fronts = state.fit, []
    x = fitting.on_the_front(model, state)
    for front in fit.fronts:
        move, along = (x - fit.x)[front.loan.band.nodes], front.direction
        fronts.append(
            replace(front, level=front.level + ratio(dot(move, along), dot(along, along)))
        )
    return replace(fit, x=x, fronts=tuple(fronts))


def _lagged(system: System) -> System:
    """The system with the front's latent heat as the mesh has it, and not in the tangent."""
    plateaus, storage = system.plateaus, system.balance.storage.copy()
    latent = plateaus.medium.latent
    storage[1] -= latent @ (plateaus.room * (plateaus.area > 0))
    origin = system.origin + latent @ plateaus.rest
    return replace(system, balance=replace(system.balance, storage=storage), origin=origin)
