"""The balance of heat at the nodes in one implicit step of the enthalpy method.

A node's state runs along a line of pieces: its temperature below the first melting point, its
molten share at that point, its temperature up to the next, and so on. Arrays have a row a piece,
and `z` says how far along each piece each node is. Stored heat and conduction are linear in `z`,
conduction through the Kirchhoff variable of each material, but for what `TabulatedTerms` add.

The melting `points` have a row each, and one column, or one for each node.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..forms.pattern import Pattern
from ..meshes.halo import Halo
from .heating import Heating
from .tabulated import TabulatedTerms


def pieces(points: Array, u: Array, shares: Array) -> Array:
    """The `z` of temperatures `u`, with molten `shares` for the nodes at a melting point."""
    z = np.empty((2 * len(points) + 1, len(u)))
    z[0] = np.minimum(u, points[0])
    z[2::2] = np.maximum(u - points, 0)
    z[2:-1:2] = np.minimum(z[2:-1:2], points[1:] - points[:-1])
    z[1::2] = np.where(u == points, shares, u > points)
    return z


def temperature(points: Array, z: Array) -> Array:
    """The temperatures of `z`; on a plateau, exactly its melting point."""
    if len(points) == 1:
        return z[0] + z[2]
    passed = (z[2:-1:2] == np.diff(points, axis=0)).sum(axis=0)
    beyond = z[2::2] * (np.arange(len(points))[:, None] >= passed)
    return z[0] - points[0] + np.take_along_axis(points, passed[None], 0)[0] + beyond.sum(axis=0)


@dataclass(frozen=True)
class Films:
    """The power into the nodes under a thin layer on a Dirichlet wall, linear in each piece."""

    supply: Array
    slopes: Array

    def power(self, z: Array) -> Array:
        """Into each node."""
        return self.supply - np.einsum("kn,kn->n", self.slopes, z)


@dataclass(frozen=True)
class Balance:
    """stored(z) + weight * (conduction(z) - heating - films) = start, but at Dirichlet nodes."""

    halo: Halo
    assembler: Pattern
    points: Array  # the melting temperatures
    storage: Array  # the heat stored along each piece
    conduction: list[Array]  # for each piece, the entries of the matrix that gives the flows out
    warming: Array  # what the loads feel of each piece: one, or on a plateau the front's offset
    rest: Array  # the z from which `warming` and `conduction` count
    heating: Heating
    films: Films
    weight: float
    dirichlet: Array  # mask
    tabulated: TabulatedTerms | None = None

    @cached_property
    def diagonal(self) -> Array:
        """The heat that each node stores and conducts away along each piece."""
        if not self.weight:
            return self.storage
        flows = np.array([self.assembler.diagonal_of(entries) for entries in self.conduction])
        return self.storage + self.weight * flows

    def within(self, mask: Array, z: Array) -> "Balance":
        """That of the nodes of `mask`, with its loads linear about `z`, but for a constant."""
        (pattern, entries), at = self.assembler.within(mask), np.flatnonzero(mask)
        films = self.films.slopes + self.heating.conductance(self.felt(z)) * self.warming
        return Balance(
            halo=pattern.halo,
            assembler=pattern,
            points=self.points if self.points.shape[1] < len(mask) else self.points[:, at],
            storage=self.storage.take(at, axis=1),
            conduction=[matrix[entries] for matrix in self.conduction],
            warming=self.warming.take(at, axis=1),
            rest=self.rest.take(at, axis=1),
            heating=Heating(pattern.halo, 0.0, 0, [], np.zeros(0)),
            films=Films(np.zeros(len(at)), films.take(at, axis=1)),
            weight=self.weight,
            dirichlet=self.dirichlet[at],
            tabulated=self.tabulated and self.tabulated.within(at, entries),
        )

    def bent(self, z: Array) -> tuple[Array | float, Array]:
        """What the tabulated terms add to the heat at each node, and to each Kirchhoff variable."""
        if self.tabulated is None:
            return 0.0, z[:0]
        values = self.tabulated.values(temperature(self.points, z))
        count = len(self.tabulated.weights)
        return np.einsum("kn,kn->n", self.tabulated.weights, values[:count]), values[count:]

    def stored(self, z: Array, bent: Array | float) -> Array:
        """The heat at each node, counted from the solid at the datum."""
        return np.einsum("kn,kn->n", self.storage, z) + bent

    def felt(self, z: Array) -> Array:
        """The temperature that the loads act on."""
        return np.einsum("kn,kn->n", self.warming, z - self.rest)

    def flow(self, z: Array) -> Array:
        """The heat conducted out of each node."""
        return self._flow(z, self.bent(z)[1])

    def _flow(self, z: Array, bent: Array) -> Array:
        total, offset = np.zeros(self.halo.size), z - self.rest
        more = self.tabulated.stiffness if self.tabulated else []
        for entries, values in zip([*self.conduction, *more], [*offset, *bent], strict=True):
            total += self.assembler.product(entries, values)
        return self.halo.reduce(total)

    def exact_flow(self, z: Array, total: float = 0.0) -> Array:
        """The same, made to sum to `total`: a very long step would turn round-off into heat."""
        flow = self.flow(z)
        net, gross = self.halo.totals(flow, sizes := np.abs(flow))
        return flow - sizes * ((net - total) / (gross or 1))

    def residual(self, z: Array, start: Array) -> Array:
        """The heat that each node lacks; zero at Dirichlet nodes."""
        heat, kirchhoff = self.bent(z)
        outflow = self._flow(z, kirchhoff) - self.heating.nodal(self.felt(z)) - self.films.power(z)
        return (self.stored(z, heat) - start + self.weight * outflow) * ~self.dirichlet
