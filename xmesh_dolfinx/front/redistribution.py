"""Conservative redistribution: for a step, the nodes beside a front give it their liquid volume.

A node's liquid volume is the integral of its hat function over the liquid, on the reference mesh.
It lies between empty and full, and does not know where the nodes are.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from .. import kernels, tuning
from ..arrays import Array, ratio
from ..meshes.band import Band


@dataclass(frozen=True)
class Redistribution:
    """The melt that the nodes of a front may freeze, and the solid that they may melt.

    Arrays are on `band`. With the front as it is fitted the liquid volume is `base`. The front can
    take it from `least` to `most`. A small advance changes it in proportion to `sweep`.
    """

    band: Band
    area: Array  # of the front at each of its nodes, and zero elsewhere
    pull: Array  # how strongly each of those draws on the donors around it
    donors: Array  # mask
    base: Array
    least: Array
    most: Array
    sweep: Array

    def balanced(self, section: Array) -> Self:
        """The same, with each node of the front receiving its own area of the donors' `section`.

        Melt is held by the reference mesh, but heat arrives by the front's facets. Unless the two
        are matched, an even advance roughens the front. This is Sinkhorn's scaling, with
        Nesterov's momentum.
        """
        offered = (section + self.band.ring(section * self._shares[1])) * self.donors
        nodal = np.array([self.pull, self.area, section * ~self.donors, offered])
        return replace(self, pull=kernels.balance(*self.band.rings, nodal, tuning.BALANCING_ROUNDS))

    @cached_property
    def _shares(self) -> tuple[Array, Array]:
        """One over the pull on each donor beside the front, and the same for the second ring."""
        first = ratio(self.donors * 1.0, self.band.ring(self.pull))
        return first, ratio(1.0 * (self.donors & (first == 0)), self.band.ring(1.0 * (first > 0)))

    def gather(self, amounts: Array) -> Array:
        """Rows of amounts, with those of the donors moved to the front. Sums are kept."""
        first, second = self._shares
        nearer = amounts + self.band.ring((amounts * second).T).T
        return amounts * ~self.donors + self.pull * self.band.ring((nearer * first).T).T

    def spread(self, values: Array) -> Array:
        """Rows of values on the front, averaged at the donors: the transpose of `gather`."""
        first, second = self._shares
        nearer = first * self.band.ring((self.pull * values).T).T
        return nearer + second * self.band.ring(nearer.T).T

    @cached_property
    def _tiers(self) -> tuple[Array, Array]:
        """What the donors can give within a sweep and beyond it, and take; and these gathered."""
        down, up = self.base - self.least, self.most - self.base
        near_down, near_up = np.minimum(down, self.sweep), np.minimum(up, self.sweep)
        tiers = np.array([near_down, down - near_down, near_up, up - near_up])
        return tiers, self.gather(tiers)

    @property
    def fitted(self) -> Array:
        """The melt that each node holds if the front is where it was fitted."""
        return self.least + self._tiers[1][:2].sum(axis=0)

    def room(self, full: Array) -> Array:
        """The most melt that each node can hold while it is redistributed."""
        return self.least + (full - self.most) + self._tiers[1].sum(axis=0)

    def to_front(self, liquid_volume: Array) -> Array:
        """The melt that each node holds once the donors have given theirs."""
        return self.least + self.gather(liquid_volume - self.least)

    def from_front(self, melt: Array) -> Array:
        """The nodal liquid volumes, once the front has given its `melt` back."""
        front, (tiers, pooled) = self.area > 0, self._tiers
        excess = (melt - self.fitted) * front
        wanted = np.array([-excess, -excess - pooled[0], excess, excess - pooled[2]])
        used = self.spread(ratio(np.clip(wanted, 0, pooled), pooled))
        given = (tiers[:2] * (1 - used[:2]) + tiers[2:] * used[2:]).sum(axis=0)
        return np.where(front, 0, melt) + given


def redistribution_for(
    band: Band,
    area: Array,
    willing: Array,
    level: Array,
    base: Array,
    sweep: Array,
    liquid_volume: Array,
    full: Array,
) -> Redistribution:
    """The donors are the `willing` nodes within two rings of the front, on their side of it."""
    front = area > 0
    donors = willing & band.grow(willing & band.grow(front))
    base = np.where(donors, base, liquid_volume)
    least = np.where(donors & (front | (level < 0)), 0, np.minimum(base, liquid_volume))
    most = np.where(donors & (front | (level > 0)), full, np.maximum(base, liquid_volume))
    return Redistribution(band, area, area, donors, base, least, most, sweep)
