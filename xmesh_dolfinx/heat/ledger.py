"""The ledger of melt, and how the nodes beside a fitted front lend theirs to it for a step.

The ledger holds each node's volume of melt, weighted by its hat function on the reference mesh.
It lies between empty and full, and does not know where the nodes are.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ..arrays import Array, ratio
from ..meshes.band import Band

# The degree of the filter that evens out amounts along the front, and its reach in cells.
EVENING = 12


@dataclass(frozen=True)
class Loan:
    """The melt that the nodes of a front may freeze, and the solid that they may melt.

    Arrays are on `band`. The front can take a node's ledger from `least` to `most`; on the front
    as it is fitted, the ledger is `base`.
    """

    band: Band
    area: Array  # of the front at each of its nodes, and zero elsewhere
    lenders: Array  # mask
    base: Array
    least: Array
    most: Array

    @classmethod
    def open(
        cls, band: Band, area: Array, willing: Array, level: Array, base: Array, ledger: Array, full: Array
    ) -> Self:
        """Borrow from the `willing` nodes within two rings of the front."""
        front = area > 0
        lenders = willing & band.grow(willing & band.grow(front))
        base = np.where(lenders, base, ledger)
        least = np.where(lenders & (front | (level < 0)), 0, np.minimum(base, ledger))
        most = np.where(lenders & (front | (level > 0)), full, np.maximum(base, ledger))
        return cls(band, area, lenders, base, least, most)

    @cached_property
    def _shares(self) -> tuple[Array, Array, Array]:
        """The first ring of lenders, and one over what each node of either ring lends to."""
        first = ratio(self.lenders * 1.0, self.band.ring(self.area))
        return first > 0, first, ratio(self.lenders * (first == 0.0), self.band.ring(1.0 * (first > 0)))

    def gather(self, amounts: Array) -> Array:
        """Rows of amounts, with those of the lenders moved to the front. Sums are kept."""
        inner, first, second = self._shares
        nearer = amounts + inner * self.band.ring((amounts * second).T).T
        return amounts * ~self.lenders + self.area * self.band.ring((nearer * first).T).T

    def spread(self, values: Array) -> Array:
        """Rows of values on the front, averaged at the lenders: the transpose of `gather`."""
        _, first, second = self._shares
        nearer = first * self.band.ring((self.area * values).T).T
        return nearer + second * self.band.ring(nearer.T).T

    def even(self, amounts: Array) -> Array:
        """Rows of amounts on the front, spread along it. Sums are kept.

        Gathering misplaces melt between neighbours. The mean of the Chebyshev polynomials of
        one averaging sweep is the filter of its degree that cancels such pairs best.
        """
        weight = ratio(1.0 * (self.area > 0), self.band.ring(self.area))[:, None]

        def sweep(values: Array) -> Array:
            return 2 * self.area[:, None] * self.band.ring(weight * values) - values

        last, term = amounts.T, sweep(amounts.T)
        total = last + 2 * term
        for _ in range(EVENING - 1):
            last, term = term, 2 * sweep(term) - last
            total += 2 * term
        return total.T / (2 * EVENING + 1)

    @cached_property
    def _pooled(self) -> Array:
        return self.gather(np.array([self.base - self.least, self.most - self.base]))

    @property
    def fitted(self) -> Array:
        """The melt that each node holds if the front is where it was fitted."""
        return self.least + self._pooled[0]

    def room(self, full: Array) -> Array:
        """The most melt that each node can hold during the loan."""
        return self.least + (full - self.most) + self._pooled[0] + self._pooled[1]

    def lent(self, ledger: Array) -> Array:
        """The melt that each node holds at the start of the loan."""
        return self.least + self.gather((ledger - self.least)[None])[0]

    def returned(self, melt: Array) -> Array:
        """The ledger once the front has given its `melt` back, by the room of each lender."""
        front, (down, up) = self.area > 0, self._pooled
        excess = (melt - self.fitted) * front
        rise, fall = self.spread(
            np.array([ratio(np.maximum(excess, 0), up), ratio(np.maximum(-excess, 0), down)])
        )
        borrowed = (self.base - self.least) * (1 - fall) + (self.most - self.base) * rise
        return np.where(front, 0, melt) + borrowed
