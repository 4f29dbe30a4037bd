"""The heat that a stream carries, as terms of a step's balance.

Each edge takes the heat of its upwind node, implicitly, so the balance stays monotone. A correction
from the last try makes that of second order. It is limited, so that it feeds no extreme.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .. import tuning
from ..arrays import Array, apply, dot, ratio
from ..heat.balance import Balance, pieces, temperature
from ..parallel import add_up
from . import fronts
from .current import Current, Scene, Stream
from .given import GivenStream


@dataclass(frozen=True)
class Stage:
    """What is fixed in one try of a step."""

    scene: Scene  # as it was foretold
    balance: Balance  # with no flow
    gradual: Array  # for each melt, the mask of the nodes that melt along its range
    strokes: Array  # for each melt, the front offset that would melt all of each of its nodes
    walls: Array  # the Dirichlet temperatures; nan elsewhere


class Transport:
    """The terms of one stream, for a solution near `z`. Every method is collective."""

    def __init__(self, current: Current, stream: Stream, stage: Stage, z: Array) -> None:
        self._current, self._stream, self._stage = current, stream, stage
        self._edges, self._advected = edges, advected = current.edges, current.advected
        self._medium, self._assembler = current.setting.medium, current.setting.assembler
        self._points = stage.balance.points
        forward, backward = np.maximum([stream.flux, -stream.flux], 0)
        # What enters at a Dirichlet node. Elsewhere it enters at the node's own temperature.
        inflow = np.maximum(-stream.outflow.sum(axis=0), 0)
        self._entering, arriving = inflow * ~np.isnan(stage.walls), edges.sum(backward, forward)
        # The share of what passes a node that comes from its neighbours.
        self._fed = 1 - ratio(inflow, inflow + arriving)
        self._entries = edges.entries(-backward, -forward)
        self._entries += self._assembler.as_diagonal(arriving + self._entering)
        self._fresh = self._heats(pieces(self._points, np.nan_to_num(stage.walls), z[1::2])).sum(0)
        # The power into each node that does not depend on the solution.
        self.given = self._entering * self._fresh
        self._sliding, self._outlets = np.zeros(1), np.zeros(1)
        if isinstance(stream, GivenStream) and stream.wet_share is not None:
            own = stream.wet_share * stage.scene.carriers[advected.melt]
            leaving = current.grid.halo.reduce(self._assembler.product(self._entries, own))
            leaving += fronts.passing(current, stream, stage.scene, own)
            self.given -= self._medium.latent[advected.melt] * leaving
            self._sliding, self._outlets = fronts.sliding(current, stream, stage.scene)

    def onto(self, balance: Balance) -> Balance:
        """`balance` with the implicit terms."""
        advected, medium, entries, stage = self._advected, self._medium, self._entries, self._stage
        conduction, tables, matrices = list(balance.conduction), [], []
        for k, slope in enumerate(advected.slopes):
            conduction[2 * k] = conduction[2 * k] + slope * entries
        if advected.table is not None:
            tables, matrices = [advected.table], [entries]
        if (m := advected.melt) is not None:
            melt, k, columns = medium.melts[m], 2 * medium.plateaus[m] + 1, self._assembler.columns
            sudden = entries * ~(stage.gradual[m] | stage.scene.carriers[m])[columns]
            sliding = self._sliding * stage.strokes[m][columns]
            conduction[k] = conduction[k] + melt.latent * (sudden + sliding)
            if melt.range:
                tables.append(melt.range.share(medium.tables[0]))
                matrices.append(melt.latent * entries * stage.gradual[m][columns])
        tabulated = (
            balance.tabulated.with_flows(tables, matrices) if balance.tabulated and tables else None
        )
        return replace(balance, conduction=conduction, tabulated=tabulated or balance.tabulated)

    def _heats(self, z: Array) -> Array:
        """The sensible heat of a cubic metre at each node, and in a second row any latent heat."""
        advected, medium, u = self._advected, self._medium, temperature(self._points, z)
        sensible = advected.slopes @ z[::2]
        if advected.table is not None:
            sensible += np.interp(u, medium.tables[0], advected.table)
        if (m := advected.melt) is None:
            return sensible[None]
        melt, share = medium.melts[m], z[2 * medium.plateaus[m] + 1]
        if melt.range:
            share = np.where(self._stage.gradual[m], melt.range.share(u), share)
        if isinstance(self._stream, GivenStream) and self._stream.wet_share is not None:
            share = np.where(self._stage.scene.carriers[m], self._stream.wet_share, share)
        return np.array([sensible, melt.latent * share])

    @cached_property
    def _geometry(self) -> tuple[Array, Array]:
        """Each edge's vector; and at each node, the inverse moments of its edges' directions."""
        edges, x = self._edges, self._stage.scene.x
        vectors = x[edges.end] - x[edges.start]
        moments = vectors[:, :, None] * vectors[:, None] / dot(vectors, vectors)[:, None, None]
        moments = edges.sum(moments, moments)
        moments[~self._current.nodes] = np.eye(x.shape[1])
        return vectors, np.linalg.inv(moments)

    def correction(self, z: Array, allowed: Array) -> Array:
        """The power into each node that second order adds, between nodes of the mask `allowed`."""
        edges, flux, u = self._edges, self._stream.flux, temperature(self._points, z)
        (vectors, inverse), (up, down) = self._geometry, edges.ends_of(flux)
        carriers, total = self._stage.scene.carriers.any(axis=0), np.zeros(len(flux))
        fixed = carriers | ~np.isnan(self._stage.walls)
        # Flow along a wall goes in and out of its nodes. Unless it takes the same heat both ways,
        # it conducts across the boundary layer.
        wall = fixed | ~self._stream.velocity.any(axis=1)
        conducted = ratio(self._current.conductance * np.abs(u[up] - u[down]), np.abs(flux))
        for is_latent, heat in enumerate(self._heats(z)):
            parts = (
                vectors * ((heat[edges.end] - heat[edges.start]) / dot(vectors, vectors))[:, None]
            )
            ahead = np.sign(flux) * dot(apply(inverse, edges.sum(parts, parts))[up], vectors)
            rise, (low, high) = heat[down] - heat[up], edges.extremes(heat, heat)
            # This blend is of third order on an even mesh.
            wanted = np.where(wall[up] | wall[down], rise / 2, ahead / 3 + rise / 6)
            # What enters at the node's own temperature has no excess, and would not damp one.
            room = (
                tuning.LIMITER
                * self._fed[up]
                * np.where(rise > 0, (heat - low)[up], (high - heat)[up])
            )
            room = np.where(fixed[up], np.inf, room + (0 if is_latent else conducted))
            offset = np.clip(wanted * np.sign(rise), 0, np.minimum(room, np.abs(rise)))
            total += np.sign(rise) * offset * ~((carriers[up] | carriers[down]) & bool(is_latent))
        return -edges.outflow(flux * total * (allowed[up] & allowed[down]))

    def carried(self, z: Array) -> Array:
        """The power into the body through each opening."""
        advected, outflow, grid = self._advected, self._stream.outflow, self._current.grid
        heat = (
            np.where(self._entering > 0, self._fresh, self._heats(z).sum(axis=0)) + advected.offset
        )
        if (m := advected.melt) is not None:
            offset = (z - self._stage.balance.rest)[2 * self._medium.plateaus[m] + 1]
            offset *= self._stage.strokes[m]
            heat += self._medium.latent[m] * ratio(self._outlets * offset, outflow.sum(axis=0))
        return -add_up(grid.comm, (outflow * heat)[:, : grid.halo.owned].sum(axis=1))
