"""Solves one implicit step of the enthalpy method, by Newton's method on broken lines.

A node's state runs along a line of pieces: its temperature below the first melting point, its
molten share at that point, its temperature up to the next, and so on. Arrays have a row a piece,
and `z` says how far along each piece each node is. Stored heat and conduction are linear in `z`,
conduction through the Kirchhoff variable of each material.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array, ratio
from ..errors import ConvergenceError
from ..meshes.halo import Halo
from .assembly import Assembler
from .heating import Heating
from .linear import LinearSolver

# Shares of the range of temperatures: the residual that counts as none, and how far a node with
# no latent heat must pass its melting point to change phase.
TOLERANCE, DEAD_BAND = 1e-8, 1e-6
# Nor can a residual be told from this share of a node's heat, which may be mostly latent.
ROUND_OFF = 1e-14
# A residual may stay if it is this share of the step's own change. The next step takes it up.
LEFT = 1e-3
# Newton's method takes a front one cell further in an iteration. Cheap sweeps, this many at a
# time, take it the rest of the way.
SWEEPS = 6
# The most rounds of sweeps, and of a line search.
ROUNDS = 8
# The iteration has failed after this many steps, or this many returns to pieces that it had left.
ITERATIONS, RETURNS = 40, 4


class Unsettled(ConvergenceError):
    """The iteration has not converged."""


def pieces(points: Array, u: Array, shares: Array) -> Array:
    """The `z` of temperatures `u`, with molten `shares` for the nodes at a melting point."""
    z = np.empty((2 * len(points) + 1, len(u)))
    z[0] = np.minimum(u, 0)
    z[2::2] = np.clip(u - points[:, None], 0, np.diff(points, append=np.inf)[:, None])
    z[1::2] = np.where(u == points[:, None], shares, u > points[:, None])
    return z


def temperature(points: Array, z: Array) -> Array:
    """The temperatures of `z`; on a plateau, exactly its melting point."""
    passed = (z[2:-1:2] == np.diff(points)[:, None]).sum(axis=0)
    beyond = z[2::2] * (np.arange(len(points))[:, None] >= passed)
    return z[0] + points[passed] + beyond.sum(axis=0)


@dataclass(frozen=True)
class Films:
    """The power into the nodes that feel a held wall through a layer. It falls along each piece."""

    supply: Array
    slopes: Array

    def power(self, z: Array) -> Array:
        """Into each node."""
        return self.supply - np.einsum("kn,kn->n", self.slopes, z)


@dataclass(frozen=True)
class Balance:
    """stored(z) + weight * (conduction(z) - heating - films) = start, at the nodes not held."""

    halo: Halo
    assembler: Assembler
    points: Array  # the melting temperatures
    storage: Array  # the heat stored along each piece
    conduction: list[Array]  # for each piece, the entries of the matrix that gives the flows out
    warming: Array  # what the loads feel of each piece: one, or on a plateau the front's lead
    rest: Array  # the z from which `warming` and `conduction` count
    heating: Heating
    films: Films
    weight: float
    held: Array  # mask

    @cached_property
    def _matrices(self) -> list[tuple[int, Any]]:
        return [(k, self.assembler.as_matrix(a)) for k, a in enumerate(self.conduction) if a.any()]

    @cached_property
    def diagonal(self) -> Array:
        """The heat that each node stores and conducts away along each piece."""
        flows = np.array([self.assembler.diagonal_of(entries) for entries in self.conduction])
        return self.storage + self.weight * flows

    def stored(self, z: Array) -> Array:
        """The heat at each node, counted from the solid at the first melting point."""
        return np.einsum("kn,kn->n", self.storage, z)

    def felt(self, z: Array) -> Array:
        """The temperature that the loads act on."""
        return np.einsum("kn,kn->n", self.warming, z - self.rest)

    def flow(self, z: Array) -> Array:
        """The heat conducted out of each node."""
        total, offset = np.zeros(self.halo.size), z - self.rest
        for k, matrix in self._matrices:
            total += matrix @ offset[k]
        return self.halo.reduce(total)

    def exact_flow(self, z: Array) -> Array:
        """The same, less the round-off in its sum, which a very long step would turn into heat."""
        flow = self.flow(z)
        return flow - np.abs(flow) * (self.halo.total(flow) / (self.halo.total(np.abs(flow)) or 1))

    def residual(self, z: Array, start: Array) -> Array:
        """The heat that each node lacks; zero at the held ones."""
        outflow = self.flow(z) - self.heating.nodal(self.felt(z)) - self.films.power(z)
        return (self.stored(z) - start + self.weight * outflow) * ~self.held


@dataclass(frozen=True)
class _Point:
    place: Array  # along each node's line
    z: Array
    residual: Array


class _Line:
    """Each node's pieces end to end, measured by the diagonal of the balance at `z`."""

    def __init__(self, balance: Balance, start: Array, z: Array, span: float) -> None:
        self.balance, self.start, self.span, self._first = balance, start, span, z
        loads = balance.heating.conductance(balance.felt(z)) * balance.warming
        self.film = balance.weight * (loads + balance.films.slopes)
        self.slopes = slopes = balance.diagonal + self.film
        self.gentlest = slopes[::2].min(axis=0)
        self.unit = span * self.gentlest
        self._ends = np.ones((len(z), 1))
        self._ends[2::2, 0], self._ends[0] = np.diff(balance.points, append=np.inf), 0
        self._knots = np.zeros_like(z)
        self._knots[1:] = np.cumsum(slopes[:-1] * self._ends[:-1], axis=0)
        self._steps = slopes[1::2] == 0

    def place(self, z: Array) -> Array:
        return np.einsum("kn,kn->n", self.slopes, z)

    def pieces(self, place: Array) -> Array:
        beyond = place - self._knots
        z = np.minimum(ratio(beyond, self.slopes), self._ends)
        np.maximum(z[1:], 0, out=z[1:])
        if self._steps.any():
            clear = np.abs(beyond[1::2]) > DEAD_BAND * self.unit
            z[1::2] = np.where(
                self._steps, np.where(clear, beyond[1::2] > 0, self._first[1::2]), z[1::2]
            )
        return np.where(self.balance.held, self._first, z)

    def at(self, place: Array) -> _Point:
        z = self.pieces(place)
        return _Point(place, z, self.balance.residual(z, self.start))

    def misfit(self, point: _Point) -> float:
        return self.balance.halo.total(np.abs(point.residual))

    def caught(self, piece: Array, place: Array) -> list[_Point]:
        """`place` with its nodes stopped on the first plateau that they jump, if any does.

        Beside a good conductor a plateau is too short for a search to find.
        """
        middles, reached = self._knots + self.slopes / 2, self.piece(place)
        first = (
            np.clip(piece + np.sign(reached - piece), 0, len(middles) - 1),
            np.arange(len(piece)),
        )
        jumps = (piece % 2 == 0) & (np.abs(reached - piece) > 1) & (self.slopes[first] > 0)
        stopped = np.where(jumps, middles[first], place)
        return [self.at(stopped)] if self.balance.halo.any(jumps) else []

    def piece(self, place: Array) -> Array:
        """The piece that each node is on. At the end of a plateau it is off it, and conducts."""
        slack = np.minimum(TOLERANCE * self.unit, self.slopes[1::2] / 2)
        entered = place > self._knots[1::2] + slack
        return (entered * 1 + (entered & (place >= self._knots[2::2] - slack))).sum(axis=0)


def solve(balance: Balance, linear: LinearSolver, start: Array, z: Array, span: float) -> Array:
    """Improve `z` until the balance holds. `span` is the range of temperatures."""
    line = _Line(balance, start, z, span)
    point = _swept(line, line.at(line.place(z)))
    visited: list[Array] = []
    returns = 0
    for iteration in range(ITERATIONS):
        if iteration and _settled(line, point):
            return point.z
        if balance.heating.radiates:
            line = _Line(balance, start, point.z, span)
            point = line.at(line.place(point.z))
        piece = line.piece(point.place)
        along = piece, np.arange(len(piece))
        # In this unit every unknown is like a temperature, which multigrid needs.
        scale = ratio(line.gentlest, line.slopes[along])
        diagonal = np.where(
            balance.held, line.gentlest, (balance.storage + line.film)[along] * scale
        )
        change = linear.solve(_tangent(balance, piece, scale), diagonal, -point.residual)
        step = line.gentlest * change
        if _settled(line, full := line.at(point.place + step)):
            return full.z
        if all(balance.halo.any(piece != earlier) for earlier in visited[:-1]):
            searched = _least_energy(line, point, full, change * scale * (piece % 2 == 0))
            tries = [searched, *line.caught(piece, full.place)]
        elif (returns := returns + 1) <= RETURNS:
            tries = [_first_kink(line, point, step)]
        else:
            raise Unsettled("Newton's method goes round in a circle")
        visited.append(piece.astype(np.int8))
        point = min((_swept(line, each) for each in tries), key=line.misfit)
    raise Unsettled(f"Newton's method did not converge in {ITERATIONS} iterations")


def _swept(line: _Line, point: _Point) -> _Point:
    """Damped Jacobi sweeps, for as long as they take nodes to other pieces."""
    piece = line.piece(point.place)
    for _ in range(ROUNDS):
        for _ in range(SWEEPS):
            point = line.at(point.place - point.residual / 2)
        before, piece = piece, line.piece(point.place)
        if not line.balance.halo.any(piece != before):
            break
    return point


def _settled(line: _Line, point: _Point) -> bool:
    """Whether the residual is round-off, or would change temperatures by little of their change."""
    balance = line.balance
    latent, capacity = balance.storage[1::2].sum(axis=0), balance.storage[::2].min(axis=0)
    change = np.abs(balance.stored(point.z) - line.start) / (line.unit + latent)
    left = LEFT * line.span * balance.halo.largest(change * ~balance.held) * capacity
    plateau = (line.slopes[1::2] * (point.z[1::2] % 1 > 0)).sum(axis=0)
    bound = TOLERANCE * (line.unit + plateau) + left + ROUND_OFF * np.abs(line.place(point.z))
    return not balance.halo.any(~(np.abs(point.residual) <= bound))


def _least_energy(line: _Line, near: _Point, far: _Point, warming: Array) -> _Point:
    """The point between two at which the residual stops doing work on the `warming` between them.

    A node that would jump to and fro across its plateau is caught on it there.
    """
    total = line.balance.halo.total
    initial, point = total(warming * near.residual), far
    if total(warming * far.residual) > 0 > initial:
        for _ in range(ROUNDS):
            point = line.at((near.place + far.place) / 2)
            work = total(warming * point.residual)
            if abs(work) < -initial / ROUNDS:
                break
            near, far = (near, point) if work > 0 else (point, far)
    return point


def _first_kink(line: _Line, near: _Point, step: Array) -> _Point:
    """Just past where `step` first takes a node to another piece. Up to there it is exact."""
    piece, short, long = line.piece(near.place), 0.0, 1.0
    for _ in range(ROUNDS):
        share = (short + long) / 2
        passed = line.balance.halo.any(line.piece(near.place + share * step) != piece)
        short, long = (short, share) if passed else (share, long)
    return line.at(near.place + long * step)


def _tangent(balance: Balance, piece: Array, scale: Array) -> Array:
    """The entries of the derivative of the conduction, along each node's `piece` times `scale`."""
    assembler, free = balance.assembler, ~balance.held
    entries = np.zeros(len(assembler.rows))
    for k, part in enumerate(balance.conduction):
        if (chosen := free & (piece == k)).any():
            entries += part * (balance.weight * scale * chosen)[assembler.columns]
    return entries * free[assembler.rows]


def heated(balance: Balance, z: Array, heat: Array) -> Array:
    """`z` once each node has stored `heat` more, with no conduction."""
    line = _Line(replace(balance, weight=0.0), heat, z, 0.0)
    return line.pieces(line.place(z) + heat)
