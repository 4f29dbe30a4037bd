"""The paper's schemes: a temperature update alternates with a projection of the mesh."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..errors import ConvergenceError
from ..front.projection import relaxed
from . import fitting, predictor
from .advance import Outcome, finish, prepare
from .default import Newton
from .iterate import Iterate
from .model import Model
from .state import Fit, Interval, State

# The default tolerance over the range of temperatures: the paper's 1e-5 K for its 30 K.
TOLERANCE = 1e-5 / 30


@dataclass(frozen=True)
class QuasiNewton(Newton):
    """Algorithm 1; without `regularised`, the fixed-point scheme. None means scaled to the case.

    It shares the choice of the front's nodes with the default scheme, and its fall back.
    """

    regularised: bool
    delta: float | None
    tolerance: float | None
    relaxation: float
    max_iterations: int

    def keeps(self, model: Model, old: State, interval: Interval, walls: Array) -> bool:
        """Never: nodes off the front relax in every step."""
        return False

    def fit(
        self, model: Model, old: State, predictions: list[predictor.Prediction], refused: Array
    ) -> Fit:
        """Nodes that the front has released go only part of the way home."""
        return fitting.fit_mesh(
            model, old, predictions, refused, relaxed(model.grid, old.fit.x, self.relaxation)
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
        """Algorithm 1."""
        step = prepare(model, old, interval, fit, fluxes, guess)
        iterate, forms = Iterate(step, fluxes, self.delta), model.iteration_forms
        tolerance, free = self.tolerance or TOLERANCE * step.span, ~step.system.balance.dirichlet
        cells = fit.liquid_shares(model.medium), ~fit.flat_cells(model.medium)
        forms.start(step.begin.u, fit.x, *cells, step.theta * interval.dt)

        def sharp_residual() -> Array:
            return (forms.residual(iterate.u, iterate.x) + iterate.nodal_terms()) * free

        residual = sharp_residual()
        for _ in range(self.max_iterations):
            tangent = forms.tangent(
                iterate.widths(at_front=self.regularised), iterate.liquid_cells()
            )
            tangent = model.assembler.scaled(tangent, 1.0 * free, free)
            update = model.linear.solve(tangent, iterate.diagonal(), -residual)
            error = iterate.project(update)
            residual = sharp_residual()
            if error < tolerance:
                outcome = finish(step, iterate.solution(), forms.conduction())
                unbalanced = model.grid.halo.total(np.abs(residual))
                return replace(outcome, state=replace(outcome.state, unbalanced=unbalanced))
        raise ConvergenceError(
            f"the update was still {error:.1e} K after {self.max_iterations} iterations"
            + ("" if self.regularised else ' (with latent heat, "fixed-point" seldom converges)')
        )
