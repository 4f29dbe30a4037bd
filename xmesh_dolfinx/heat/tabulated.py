"""What melting ranges and varying properties add to the pieces of a balance."""

from dataclasses import dataclass, replace

import numpy as np

from .. import kernels
from ..arrays import Array


@dataclass(frozen=True)
class TabulatedTerms:
    """Broken lines of temperature. Each node stores the first `tables` times its `weights`.

    The other tables are Kirchhoff variables, which `stiffness` turns into heat flows.
    """

    knots: Array
    tables: Array
    weights: Array
    stiffness: list[Array]
    latent: Array  # that each node can store along them
    hints: Array  # for each node, a knot near its temperature, where the kernels begin to search

    def with_flows(self, tables: list[Array], stiffness: list[Array]) -> "TabulatedTerms":
        """With more tables that matrices turn into heat flows."""
        more = np.vstack([self.tables, *tables])
        return replace(self, tables=more, stiffness=self.stiffness + stiffness)

    def interval(self, u: Array) -> Array:
        """The number of the straight part that each temperature is on."""
        return self.knots.searchsorted(u, "right")

    def values(self, u: Array) -> Array:
        """Of each table, at the temperatures `u`."""
        return kernels.lines(self.knots, self.tables, u, self.hints)[0]

    def slopes(self, u: Array) -> Array:
        """The same for their slopes."""
        return kernels.lines(self.knots, self.tables, u, self.hints)[1]
