"""What melt the nodes can hold in one step, and at which temperatures they take it up."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array, ratio
from ..heat.balance import pieces
from ..heat.medium import Medium
from .state import Fit


@dataclass(frozen=True)
class Plateaus:
    """The flat parts of the enthalpy curves: for each melt, the liquid that the nodes can hold.

    A node takes it up at one temperature, or else along the melt's range. The donors of a
    front, and those under a thin layer, stand for the profiles outside a range, and do the first.
    """

    medium: Medium
    room: Array  # the most melt
    rest: Array  # the melt with which the front is on its node
    area: Array  # of the front at its nodes
    gradual: Array  # the room that is taken up along a range
    points: Array  # see `Balance`
    held: Array  # the molten share of each node as the step begins, which a hysteresis remembers

    @classmethod
    def of(
        cls, medium: Medium, fit: Fit, liquid_volume: Array, covered: Array | bool = False
    ) -> "Plateaus":
        """Nodes that take no part in a redistribution can hold their own volume.

        The mask `covered` has those under a thin layer.
        """
        room, points = medium.volumes.copy(), medium.points[:, None]
        rest, area, gradual = np.zeros((3, *room.shape))
        for front in fit.fronts:
            redistribution, at = front.redistribution, front.rows
            room[at], area[at] = redistribution.room(room[at]), redistribution.area
            rest[at] = (redistribution.fitted - redistribution.area * front.level) * (
                redistribution.area > 0
            )
        for m, _ in medium.ranges:
            gradual[m] = np.where(covered, 0, room[m])
            if redistributed := fit.front_of(m):
                own, k = redistributed.band.embed(redistributed.point, np.nan), medium.plateaus[m]
                gradual[m] *= np.isnan(own)
                points = np.array(
                    [
                        *np.fmin(points[:k], own),
                        np.where(np.isnan(own), points[k], own),
                        *np.fmax(points[k + 1 :], own),
                    ]
                )
        held = ratio(liquid_volume, medium.volumes) if medium.hysteretic else rest
        return cls(medium, room, rest, area, gradual, points, held)

    def share(self, m: int, u: Array | float) -> Array:
        """How full the range of a melt is at the temperatures `u`."""
        return self.medium.melts[m].share(u, self.held[m])

    @cached_property
    def sudden(self) -> Array:
        """The room that is taken up at one temperature."""
        return self.room - self.gradual if self.medium.ranges else self.room

    @property
    def melting(self) -> Array:
        """That temperature, for each melt."""
        return self.points[self.medium.plateaus]

    def _along_ranges(self, u: Array | float) -> Array | float:
        if not self.medium.ranges:
            return 0.0
        melt = np.zeros_like(self.room)
        for m, _ in self.medium.ranges:
            melt[m] = self.gradual[m] * self.share(m, u)
        return melt

    def molten(self, u: Array | float, at_melting: Array | float) -> Array:
        """The melt at the temperatures `u`, and `at_melting` where they are the melting point."""
        point = self.melting
        return np.where(
            u == point, np.minimum(at_melting, self.sudden), self.sudden * (u > point)
        ) + self._along_ranges(u)

    def holding(self, redistributed: Array, u: Array) -> Array:
        """For each melt, the temperature nearest to `u` at which each node has that volume."""
        result = np.broadcast_to(self.melting, redistributed.shape).copy()
        for m, ranged in self.medium.ranges:
            along = ranged.temperature(share := ratio(redistributed[m], self.room[m]))
            if (freezing := self.medium.melts[m].freezing) and freezing.range:
                along = u.clip(freezing.range.temperature(share), along)
            result[m] = np.where(self.gradual[m] > 0, along, result[m])
        return result

    def offset(self, redistributed: Array) -> Array:
        """How far the front is beyond each of its nodes, towards the solid, at those volumes."""
        return ratio(redistributed - self.rest, self.area).sum(axis=0)

    def pieces(self, u: Array, redistributed: Array) -> Array:
        """Nodes on their broken lines. Melts of one melting point share a plateau."""
        medium, redistributed = self.medium, redistributed * (self.gradual == 0)
        shares = np.zeros((len(medium.points), len(u)))
        for k in range(len(shares)):
            same = medium.plateaus == k
            room, molten, latent = self.sudden[same], redistributed[same], medium.latent[same]
            shares[k] = ratio(molten.sum(axis=0), room.sum(axis=0))
            if len(latent) > 1:
                heat = latent @ room
                shares[k] = np.where(heat > 0, ratio(latent @ molten, heat), shares[k])
        return pieces(self.points, u, np.clip(shares, 0, 1))

    def melted(self, redistributed: Array, before: Array, after: Array, u: Array) -> Array:
        """Those volumes, once the nodes have gone from the pieces `before` to `after`, at `u`."""
        rows = 2 * self.medium.plateaus + 1
        start, change = before[rows], after[rows] - before[rows]
        rise, fall = ratio(np.maximum(change, 0), 1 - start), ratio(np.maximum(-change, 0), start)
        # A remap can leave a node off its plateau with a little of the other phase. The solve has
        # turned that into sensible heat.
        on_plateau = (start > 0) & (start < 1)
        redistributed = np.where(
            on_plateau, redistributed.clip(0, self.sudden), start * self.sudden
        )
        return self.molten(u, redistributed * (1 - fall) + (self.sudden - redistributed) * rise)
