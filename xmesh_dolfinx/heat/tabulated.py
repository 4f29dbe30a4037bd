"""What melting ranges and varying properties add to the pieces of a balance."""

from dataclasses import dataclass, replace

import numpy as np

from .. import kernels
from ..arrays import Array


@dataclass(frozen=True)
class TabulatedTerms:
    """Broken lines of temperature. Each node stores the first `tables` times its `weights`.

    The other tables are Kirchhoff variables, which `stiffness` turns into heat flows. For each row
    of `held`, two of the first tables are the curves of a hysteresis: of its melting curve, what is
    above that share counts, and of its freezing curve what is below.
    """

    knots: Array
    tables: Array
    weights: Array
    stiffness: list[Array]
    latent: Array  # that each node can store along them
    hints: Array  # for each node, a knot near its temperature, where the kernels begin to search
    held: Array

    def with_flows(self, tables: list[Array], stiffness: list[Array]) -> "TabulatedTerms":
        """With more tables that matrices turn into heat flows."""
        more = np.vstack([self.tables, *tables])
        return replace(self, tables=more, stiffness=self.stiffness + stiffness)

    def within(self, nodes: Array, entries: Array) -> "TabulatedTerms":
        """Those of some `nodes`, with the `entries` of the matrices among them."""
        weights, held = self.weights.take(nodes, axis=1), self.held.take(nodes, axis=1)
        stiffness = [matrix[entries] for matrix in self.stiffness]
        nodal = self.latent[nodes], self.hints[nodes]
        return TabulatedTerms(self.knots, self.tables, weights, stiffness, *nodal, held)

    def interval(self, u: Array) -> Array:
        """The number of the straight part that each temperature is on."""
        knots = self.knots.searchsorted(u, "right")
        return (
            knots + (self.slopes(u)[: 2 * len(self.held)] > 0).sum(axis=0) * len(self.knots)
            if len(self.held)
            else knots
        )

    def values(self, u: Array) -> Array:
        """Of each table, at the temperatures `u`."""
        return kernels.lines(self.knots, self.tables, u, self.hints, self.held)[0]

    def slopes(self, u: Array) -> Array:
        """The same for their slopes."""
        return kernels.lines(self.knots, self.tables, u, self.hints, self.held)[1]
