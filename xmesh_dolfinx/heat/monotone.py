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
from .linear import LinearSolver
from .loads import Heating

# Shares of the range of temperatures: the residual that counts as none, and how far a node with
# no latent heat must pass its melting point to change phase.
TOLERANCE, DEAD_BAND = 1e-8, 1e-6
# Newton's method takes a front one cell further in an iteration. These cheap sweeps of damped
# Jacobi after each take it the rest of the way.
SWEEPS = 6
# Full steps are fastest, but can cycle. After this many, a step must lower the residual.
FREE_STEPS = 8
ITERATIONS = 100


class Unsettled(ConvergenceError):
    """The iteration has not converged at the mask `nodes`."""

    def __init__(self, nodes: Array) -> None:
        super().__init__(f"Newton's method did not converge in {ITERATIONS} iterations")
        self.nodes = nodes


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
class Balance:
    """stored(z) + weight * (conduction(z) - heating) = start, at every node that is not held."""

    halo: Halo
    assembler: Assembler
    points: Array  # the melting temperatures
    storage: Array  # the heat stored along each piece
    conduction: list[Array]  # for each piece, the entries of the matrix that gives the flows out
    warming: Array  # what the loads feel of each piece: one, or on a plateau the front's lead
    rest: Array  # the z from which `warming` and `conduction` count
    heating: Heating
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
        outflow = self.flow(z) - self.heating.nodal(self.felt(z))
        return (self.stored(z) - start + self.weight * outflow) * ~self.held


class _Line:
    """Each node's pieces end to end, measured by the diagonal of the balance at `z`."""

    def __init__(self, balance: Balance, z: Array, span: float) -> None:
        self._held, self._start = balance.held, z
        self.film = balance.weight * balance.heating.conductance(balance.felt(z)) * balance.warming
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
                self._steps, np.where(clear, beyond[1::2] > 0, self._start[1::2]), z[1::2]
            )
        return np.where(self._held, self._start, z)

    def piece(self, place: Array) -> Array:
        """The piece that each node is on. At the end of a plateau it is off it, and conducts."""
        slack = np.minimum(TOLERANCE * self.unit, self.slopes[1::2] / 2)
        entered = place > self._knots[1::2] + slack
        return (entered * 1 + (entered & (place >= self._knots[2::2] - slack))).sum(axis=0)


def solve(balance: Balance, linear: LinearSolver, start: Array, z: Array, span: float) -> Array:
    """Improve `z` until the balance holds. `span` is the range of temperatures."""
    halo, nodes = balance.halo, np.arange(balance.halo.size)
    line = _Line(balance, z, span)
    residual = balance.residual(z, start)
    for iteration in range(ITERATIONS):
        if iteration and balance.heating.radiates:
            line = _Line(balance, z, span)
        place = line.place(z)
        for _ in range(SWEEPS):
            place = place - residual / 2
            z = line.pieces(place)
            residual = balance.residual(z, start)
        piece = line.piece(place)
        # In this unit every unknown is like a temperature, which multigrid needs.
        scale = ratio(line.gentlest, line.slopes[piece, nodes])
        own = (balance.storage + line.film)[piece, nodes] * scale
        diagonal = np.where(balance.held, line.gentlest, own)
        step = line.gentlest * linear.solve(_tangent(balance, piece, scale), diagonal, -residual)
        before = halo.total(np.abs(residual))
        for share in 0.5 ** np.arange(FREE_STEPS):
            z = line.pieces(place + share * step)
            residual = balance.residual(z, start)
            if iteration < FREE_STEPS or halo.total(np.abs(residual)) < before:
                break
        plateau = np.where(piece % 2, line.slopes[piece, nodes], 0)
        wrong = ~(np.abs(residual) <= TOLERANCE * (line.unit + plateau))
        if not halo.any(wrong):
            return z
    raise Unsettled(wrong)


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
    line = _Line(replace(balance, weight=0.0), z, 0.0)
    return line.pieces(line.place(z) + heat)
