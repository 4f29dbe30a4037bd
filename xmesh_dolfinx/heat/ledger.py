"""The ledger of melt, and how the nodes beside a fitted front lend theirs to it for a step.

The ledger holds each node's volume of melt, weighted by its hat function on the reference mesh.
It lies between empty and full, and does not know where the nodes are.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ..arrays import Array, ratio
from ..meshes.band import Band

# Rounds that balance what the nodes of a front borrow against their areas.
BALANCINGS = 12


@dataclass(frozen=True)
class Loan:
    """The melt that the nodes of a front may freeze, and the solid that they may melt.

    Arrays are on `band`. On the front as it is fitted the ledger is `base`, and the front can
    take it from `least` to `most`. A small advance changes it in proportion to `stride`.
    """

    band: Band
    area: Array  # of the front at each of its nodes, and zero elsewhere
    pull: Array  # how strongly each of those draws on the lenders around it
    lenders: Array  # mask
    base: Array
    least: Array
    most: Array
    stride: Array

    def balanced(self, section: Array) -> Self:
        """The loan in which each node of the front borrows its area of the lenders' `section`.

        Melt is held by the reference mesh, but heat arrives by the front's facets. Unless the two
        are matched, an even advance roughens the front. This is Sinkhorn's scaling, with
        Nesterov's momentum.
        """
        front, band, pull = self.area > 0, self.band, self.pull
        nearer = (section + band.ring(section * self._shares[1])) * self.lenders
        last = power = np.zeros(band.size)
        for k in range(BALANCINGS):
            excess = ratio(
                section * ~self.lenders + pull * band.ring(ratio(nearer, band.ring(pull))),
                self.area,
            )
            last, before = power - np.log(excess.clip(0.5, 2)), last
            power = last + k / (k + 3) * (last - before)
            pull = self.pull * np.exp(power * front)
        return replace(self, pull=pull)

    @cached_property
    def _shares(self) -> tuple[Array, Array]:
        """One over the pull on each lender beside the front, and the same for the second ring."""
        first = ratio(self.lenders * 1.0, self.band.ring(self.pull))
        return first, ratio(1.0 * (self.lenders & (first == 0)), self.band.ring(1.0 * (first > 0)))

    def gather(self, amounts: Array) -> Array:
        """Rows of amounts, with those of the lenders moved to the front. Sums are kept."""
        first, second = self._shares
        nearer = amounts + self.band.ring((amounts * second).T).T
        return amounts * ~self.lenders + self.pull * self.band.ring((nearer * first).T).T

    def spread(self, values: Array) -> Array:
        """Rows of values on the front, averaged at the lenders: the transpose of `gather`."""
        first, second = self._shares
        nearer = first * self.band.ring((self.pull * values).T).T
        return nearer + second * self.band.ring(nearer.T).T

    @cached_property
    def _tiers(self) -> tuple[Array, Array]:
        """What the lenders can give within a stride and beyond it, and take; and these gathered."""
        down, up = self.base - self.least, self.most - self.base
        near_down, near_up = np.minimum(down, self.stride), np.minimum(up, self.stride)
        tiers = np.array([near_down, down - near_down, near_up, up - near_up])
        return tiers, self.gather(tiers)

    @property
    def fitted(self) -> Array:
        """The melt that each node holds if the front is where it was fitted."""
        return self.least + self._tiers[1][:2].sum(axis=0)

    def room(self, full: Array) -> Array:
        """The most melt that each node can hold during the loan."""
        return self.least + (full - self.most) + self._tiers[1].sum(axis=0)

    def lent(self, ledger: Array) -> Array:
        """The melt that each node holds at the start of the loan."""
        return self.least + self.gather(ledger - self.least)

    def returned(self, melt: Array) -> Array:
        """The ledger once the front has given its `melt` back."""
        front, (tiers, pooled) = self.area > 0, self._tiers
        excess = (melt - self.fitted) * front
        wanted = np.array([-excess, -excess - pooled[0], excess, excess - pooled[2]])
        used = self.spread(ratio(np.clip(wanted, 0, pooled), pooled))
        borrowed = (tiers[:2] * (1 - used[:2]) + tiers[2:] * used[2:]).sum(axis=0)
        return np.where(front, 0, melt) + borrowed


def open_loan(
    band: Band,
    area: Array,
    willing: Array,
    level: Array,
    base: Array,
    stride: Array,
    ledger: Array,
    full: Array,
) -> Loan:
    """Borrow from the `willing` nodes within two rings of the front, on their side of `level`."""
    front = area > 0
    lenders = willing & band.grow(willing & band.grow(front))
    base = np.where(lenders, base, ledger)
    least = np.where(lenders & (front | (level < 0)), 0, np.minimum(base, ledger))
    most = np.where(lenders & (front | (level > 0)), full, np.maximum(base, ledger))
    return Loan(band, area, area, lenders, base, least, most, stride)
