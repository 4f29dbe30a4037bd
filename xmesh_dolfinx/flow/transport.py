"""The heat that a stream carries, as terms of a step's balance.

Each edge takes the heat of its upwind node, implicitly, so the balance stays monotone. A correction
from the last try makes that of second order. It is limited, so that it feeds no extreme.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Array, dot, ratio
from ..heat.balance import Balance, pieces, temperature
from .current import Current, Scene, Stream
from .given import GivenStream

# An edge's heat is off its upwind node's by at most this many times that node's lead over the
# furthest of its neighbours on the other side. A straight profile needs a half on an even mesh.
STEEPEST = 2.0


@dataclass(frozen=True)
class Stage:
    """What is fixed in one try of a step."""

    scene: Scene  # of which only the mesh and the fronts count
    points: Array  # see `Balance`
    gradual: Array  # for each melt, the mask of the nodes that melt along its range
    walls: Array  # the held temperatures; nan elsewhere


class Transport:
    """The terms of one stream. Every method is collective."""

    def __init__(self, current: Current, stream: Stream, stage: Stage) -> None:
        self._current, self._stream, self._stage = current, stream, stage
        self._edges, self._cargo = edges, cargo = current.edges, current.cargo
        self._medium, self._assembler = current.setting.medium, current.setting.assembler
        forward, backward = np.maximum([stream.flux, -stream.flux], 0)
        self._up = np.where(stream.flux > 0, edges.start, edges.end)
        self._down = edges.start + edges.end - self._up
        # What enters at a held temperature. Elsewhere it enters at the node's own.
        self._entering = np.maximum(-stream.outflow.sum(axis=0), 0) * ~np.isnan(stage.walls)
        intake = edges.sum(backward, forward) + self._entering
        self._entries = edges.entries(-backward, -forward)
        self._entries += self._assembler.as_diagonal(intake)
        self._carriers = stage.scene.carriers[cargo.melt] if cargo.melt is not None else None

    def onto(self, balance: Balance) -> Balance:
        """`balance` with the implicit terms."""
        cargo, medium, entries = self._cargo, self._medium, self._entries
        conduction, tables, matrices = list(balance.conduction), [], []
        for k, slope in enumerate(cargo.slopes):
            conduction[2 * k] = conduction[2 * k] + slope * entries
        if cargo.table is not None:
            tables, matrices = [cargo.table], [entries]
        if (m := cargo.melt) is not None and self._carriers is not None:
            melt, gradual, k = medium.melts[m], self._stage.gradual[m], 2 * medium.plateaus[m] + 1
            latent, columns = melt.latent * entries, self._assembler.columns
            conduction[k] = conduction[k] + latent * ~(gradual | self._carriers)[columns]
            if melt.range:
                tables.append(melt.range.share(medium.tables[0]))
                matrices.append(latent * gradual[columns])
        bends = balance.bends.with_flows(tables, matrices) if balance.bends and tables else None
        return replace(balance, conduction=conduction, bends=bends or balance.bends)

    def _heats(self, z: Array) -> Array:
        """The sensible heat of a cubic metre at each node, and in a second row any latent heat."""
        cargo, medium, u = self._cargo, self._medium, temperature(self._stage.points, z)
        sensible = cargo.slopes @ z[::2]
        if cargo.table is not None:
            sensible += np.interp(u, medium.tables[0], cargo.table)
        if (m := cargo.melt) is None:
            return sensible[None]
        melt, share = medium.melts[m], z[2 * medium.plateaus[m] + 1]
        if melt.range:
            share = np.where(self._stage.gradual[m], melt.range.share(u), share)
        if isinstance(self._stream, GivenStream) and self._stream.wet_share is not None:
            share = np.where(self._stage.scene.carriers[m], self._stream.wet_share, share)
        return np.array([sensible, melt.latent * share])

    def _at_walls(self, z: Array) -> Array:
        """The heat of a cubic metre that enters at a held temperature."""
        points, walls = self._stage.points, np.nan_to_num(self._stage.walls)
        return self._heats(pieces(points, walls, z[1::2])).sum(axis=0)

    def given(self, z: Array) -> Array:
        """The power into each node that does not depend on the solution, which `z` is near."""
        power, stream = self._entering * self._at_walls(z), self._stream
        if isinstance(stream, GivenStream) and stream.wet_flux is not None:
            # What flows on from a node of the front is in the phase of the cells that it is in.
            assert self._carriers is not None and self._cargo.melt is not None
            own = self._heats(z)[1] * self._carriers
            power -= self._current.grid.halo.reduce(self._assembler.as_matrix(self._entries) @ own)
            shares = self._stage.scene.shares[self._cargo.melt]
            pure = ~self._carriers[self._down] & (shares[self._down] % 1 == 0)
            agrees = np.abs(stream.wet_flux - stream.flux * shares[self._down])
            pure &= agrees < np.abs(stream.flux) / 2
            wet = np.where(pure, stream.flux * shares[self._down], stream.wet_flux)
            more = self._medium.latent[self._cargo.melt] * wet - stream.flux * own[self._up]
            power -= self._edges.outflow(more * self._carriers[self._up])
        return power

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
        edges, up, flux = self._edges, self._up, self._stream.flux
        (vectors, inverse), sign, total = self._geometry, np.sign(flux), np.zeros(len(flux))
        fixed = ~np.isnan(self._stage.walls) | self._stage.scene.carriers.any(axis=0)
        # Flow along a wall goes in and out of its nodes. Unless it takes the same heat both ways,
        # it conducts across the boundary layer.
        wall = fixed | ~self._stream.velocity.any(axis=1)
        central = wall[edges.start] | wall[edges.end]
        u = temperature(self._stage.points, z)
        conducted = ratio(self._current.conductance * np.abs(u[up] - u[self._down]), np.abs(flux))
        for row, heat in enumerate(self._heats(z)):
            rise = heat[edges.end] - heat[edges.start]
            parts = vectors * (rise / dot(vectors, vectors))[:, None]
            gradient = np.einsum("nij,nj->ni", inverse, edges.sum(parts, parts))
            # This blend is of third order on an even mesh.
            rise, ahead = sign * rise, sign * dot(gradient[up], vectors)
            wanted = np.where(central, rise / 2, ahead / 3 + rise / 6)
            low, high = edges.extremes(heat, heat)
            room = STEEPEST * np.where(rise > 0, (heat - low)[up], (high - heat)[up])
            room = np.minimum(np.where(fixed[up], np.inf, room + conducted * (not row)), abs(rise))
            offset = np.sign(rise) * np.clip(wanted * np.sign(rise), 0, room)
            if row and self._carriers is not None:
                offset *= ~(self._carriers[up] | self._carriers[self._down])
            total += offset
        return -edges.outflow(flux * total * (allowed[edges.start] & allowed[edges.end]))

    def carried(self, z: Array, near: Array) -> Array:
        """The power into the body through each opening; `near` is the z of `given`."""
        heat = np.where(self._entering > 0, self._at_walls(near), self._heats(z).sum(axis=0))
        halo = self._current.grid.halo
        return np.array(
            [-halo.total(row * (heat + self._cargo.offset)) for row in self._stream.outflow]
        )
