"""The unknown of Newton's method: each node's place along its pieces, laid end to end."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import kernels
from ..arrays import Array, ratio
from .balance import Balance, temperature
from .tabulated import TabulatedTerms

# Shares of the range of temperatures: the residual that counts as none, and how far a node with
# no latent heat must pass its melting point to change phase.
TOLERANCE, DEAD_BAND = 1e-8, 1e-6


@dataclass(frozen=True)
class Point:
    """A try of the iteration."""

    place: Array  # along each node's enthalpy curve
    z: Array
    residual: Array


class EnthalpyCurve:
    """Each node's pieces end to end, measured by the diagonal of the balance at `z`."""

    def __init__(self, balance: Balance, start: Array, z: Array, span: float) -> None:
        self.balance, self.start, self.span, self._first = balance, start, span, z
        loads = balance.heating.conductance(balance.felt(z)) * balance.warming
        self.film = balance.weight * (loads + balance.films.slopes)
        self.slopes = slopes = balance.diagonal + self.film
        self.least_slope = slopes[::2].min(axis=0)
        self.unit = span * self.least_slope
        self._ends = np.ones((len(z), balance.points.shape[1]))
        self._ends[:-1:2], self._ends[-1] = balance.points, np.inf
        self._ends[2:-1:2] -= balance.points[:-1]
        self._knots = np.zeros_like(z)
        for k in range(len(z) - 1):
            self._knots[k + 1] = self._knots[k] + slopes[k] * self._ends[k]
        self._dirichlet = balance.dirichlet.nonzero()[0]
        self._steps = slopes[1::2] == 0
        self.latent = balance.storage[1::2].sum(axis=0)

    def place(self, z: Array) -> Array:
        """That of `z`."""
        return np.einsum("kn,kn->n", self.slopes, z)

    def _along(self, beyond: Array) -> Array:
        """How far along each piece a place is that lies `beyond` its start, if it had no end."""
        return ratio(beyond, self.slopes)

    def pieces(self, place: Array) -> Array:
        """The `z` of `place`."""
        beyond = place - self._knots
        z = np.minimum(self._along(beyond), self._ends)
        np.maximum(z[1:], 0, out=z[1:])
        if self._steps.any():
            clear = np.abs(beyond[1::2]) > DEAD_BAND * self.unit
            z[1::2] = np.where(
                self._steps, np.where(clear, beyond[1::2] > 0, self._first[1::2]), z[1::2]
            )
        z[:, self._dirichlet] = self._first[:, self._dirichlet]
        return z

    def at(self, place: Array) -> Point:
        """The try at `place`."""
        z = self.pieces(place)
        return Point(place, z, self.balance.residual(z, self.start))

    def misfit(self, point: Point) -> float:
        """How far a try is from the balance."""
        return self.balance.halo.total(np.abs(point.residual))

    def caught(self, piece: Array, place: Array) -> list[Point]:
        """`place` with its nodes stopped on the first plateau that they jump, if any does.

        Beside a good conductor a plateau is too short for a search to find.
        """
        middles, reached = self._knots + self.slopes / 2, self.piece(place)
        first = (
            np.clip(piece + np.sign(reached - piece), 0, len(middles) - 1),
            np.arange(len(piece)),
        )
        jumps = (piece % 2 == 0) & (np.abs(reached - piece) > 1) & self._catches(first)
        stopped = np.where(jumps, middles[first], place)
        return [self.at(stopped)] if self.balance.halo.any(jumps) else []

    def _catches(self, pieces: tuple[Array, Array]) -> Array:
        return self.slopes[pieces] > 0

    def piece(self, place: Array) -> Array:
        """The piece that each node is on. At the end of a plateau it is off it, and conducts."""
        slack = np.minimum(TOLERANCE * self.unit, self.slopes[1::2] / 2)
        entered = place > self._knots[1::2] + slack
        return (entered * 1 + (entered & (place >= self._knots[2::2] - slack))).sum(axis=0)

    def kinks(self, point: Point, move: Array) -> Array:
        """The mask of the nodes that a `move` from `point` would take past a kink."""
        return self.piece(point.place + move) != self.piece(point.place)

    def tangent(self, point: Point, piece: Array) -> tuple[Array, Array, Array]:
        """The derivative of the residual: the entries of the conduction, and the diagonal.

        Its unknowns are the places over `least_slope`, which makes each like a temperature, as
        multigrid needs. The third array is how far that takes each node along its `piece`.
        """
        balance, along = self.balance, (piece, np.arange(len(piece)))
        assembler, free = balance.assembler, ~balance.dirichlet
        steeper, stored, flows = self._bent_slopes(point, piece)
        scale = ratio(self.least_slope, self.slopes[along] + steeper)
        diagonal = ((balance.storage + self.film)[along] + stored) * scale
        entries = np.zeros(len(assembler.rows))
        for part, slope in [*((a, piece == k) for k, a in enumerate(balance.conduction)), *flows]:
            if (chosen := free * slope).any():
                entries += assembler.scaled(part, balance.weight * scale * chosen, free)
        return entries, np.where(free, diagonal, self.least_slope), scale

    def border(self, piece: Array, scale: Array) -> list[Array]:
        """The rest of that derivative, through the fluids along the walls."""
        balance, free = self.balance, ~self.balance.dirichlet
        felt = balance.warming[piece, np.arange(len(piece))] * scale * free
        return [each.entries(balance.weight * free, felt) for each in balance.heating.inflows]

    def _bent_slopes(
        self, point: Point, piece: Array
    ) -> tuple[Any, Any, list[tuple[Array, Array]]]:
        """What tabulated terms add to the slopes of place, heat and each Kirchhoff variable."""
        return 0.0, 0.0, []

    def segment(self, place: Array) -> Array:
        """A number for the straight part of its curve that each node is on."""
        return self.piece(place).astype(np.int8)

    def grain(self, point: Point) -> Array:
        """The size of the terms whose round-off a residual has."""
        return np.abs(self.place(point.z))


class TabulatedCurve(EnthalpyCurve):
    """The same where the pieces of temperature are broken lines themselves."""

    def __init__(
        self, balance: Balance, start: Array, z: Array, span: float, tabulated: TabulatedTerms
    ) -> None:
        super().__init__(balance, start, z, span)
        flows = [balance.weight * balance.assembler.diagonal_of(a) for a in tabulated.stiffness]
        self._tabulated, self._weights = tabulated, np.vstack([tabulated.weights, *flows])
        self.latent = self.latent + tabulated.latent
        points = np.broadcast_to(balance.points, z[1::2].shape)
        # For each piece of temperature: where its z counts from, and what the tables add there.
        self._starts = np.vstack([0 * z[0], points])
        self._raised = np.array([0 * z[0], *map(self._bend, points)])
        self._knots[1:] += np.repeat(self._raised[1:], 2, axis=0)

    def _bend(self, u: Array) -> Array:
        return np.einsum("kn,kn->n", self._weights, self._tabulated.values(u))

    def place(self, z: Array) -> Array:
        """That of `z`."""
        return super().place(z) + self._bend(temperature(self.balance.points, z))

    def _along(self, beyond: Array) -> Array:
        terms, z = self._tabulated, ratio(beyond, self.slopes)
        z[::2] = kernels.along(
            terms.knots,
            terms.tables,
            self._weights,
            beyond,
            self.slopes,
            self._starts,
            self._raised,
            terms.hints,
            terms.held,
        )
        return z

    def kinks(self, point: Point, move: Array) -> Array:
        """A table has one where the slopes of the two halves of the move are far apart."""
        ends = [point.z, *(self.pieces(point.place + share * move) for share in (0.5, 1))]
        first, second = np.abs(np.diff([z[::2].sum(axis=0) for z in ends], axis=0))
        bent = np.abs(first - second) > (first + second) / 3 + DEAD_BAND * self.span
        return bent | super().kinks(point, move)

    def _catches(self, pieces: tuple[Array, Array]) -> Array:
        return super()._catches(pieces) | (self._tabulated.latent > 0)

    def _bent_slopes(
        self, point: Point, piece: Array
    ) -> tuple[Any, Any, list[tuple[Array, Array]]]:
        slopes = self._tabulated.slopes(temperature(self.balance.points, point.z)) * (
            piece % 2 == 0
        )
        parts, count = self._weights * slopes, len(self._tabulated.weights)
        flows = list(zip(self._tabulated.stiffness, slopes[count:], strict=True))
        return parts.sum(axis=0), parts[:count].sum(axis=0), flows

    def segment(self, place: Array) -> Array:
        """A number for the straight part of its curve that each node is on."""
        u = temperature(self.balance.points, self.pieces(place))
        return self.piece(place) + self._tabulated.interval(u)

    def grain(self, point: Point) -> Array:
        """In a narrow range, the last digit of a temperature is worth much heat."""
        u = temperature(self.balance.points, point.z)
        steep = np.einsum("kn,kn->n", self._weights, np.abs(self._tabulated.slopes(u)))
        return super().grain(point) + steep * np.abs(u)


def enthalpy_curve(balance: Balance, start: Array, z: Array, span: float) -> EnthalpyCurve:
    """The kind of curve that a balance needs."""
    if balance.tabulated is None:
        return EnthalpyCurve(balance, start, z, span)
    return TabulatedCurve(balance, start, z, span, balance.tabulated)


def heated(balance: Balance, z: Array, heat: Array) -> Array:
    """`z` once each node has stored `heat` more, with no conduction."""
    curve = enthalpy_curve(replace(balance, weight=0.0), heat, z, 0.0)
    return curve.pieces(curve.place(z) + heat)
