"""An iterate of the paper's schemes, and its projection onto a mesh that carries the front."""

from dataclasses import replace

import numpy as np

from ..arrays import Array, dot, ratio
from ..front.reconstruction import TIE
from ..heat.balance import temperature
from ..heat.enthalpy import DEAD_BAND, EnthalpyCurve
from . import fitting
from .advance import Step
from .advection import Solved


class Iterate:
    """The temperatures `u` and the positions `x`, with each node's liquid volume.

    A node at the melting point turns its update into a change of that volume. On the front it then
    moves to hold it; any other stays, as in the enthalpy method.
    """

    def __init__(self, step: Step, fluxes: list[Array], delta: float | None) -> None:
        self._step, self._grid, self._balance = step, step.model.grid, step.system.balance
        grid, medium, plateaus = self._grid, step.model.medium, step.system.plateaus
        area, room = plateaus.area.sum(axis=0), plateaus.room.sum(axis=0)
        self._carriers, volumes = area > 0, step.system.lumps.volumes.sum(axis=0)
        # The gradient that turns a front node's temperature into its distance from the front.
        slope = np.zeros(grid.size)
        for front, sides in zip(step.fit.fronts, fluxes, strict=True):
            mean = sides.sum(axis=0) / sum(medium.melts[front.melt].conductivity)
            slope[front.band.nodes] += mean * (front.area > 0)
        if delta is not None:
            slope = ratio(delta * area, volumes)
        self._slope = np.maximum(slope, DEAD_BAND * step.span / grid.h) * self._carriers
        # The update that would melt all that a node can hold, and that for its own volume.
        whole = self._slope * ratio(room, area)
        self._whole = np.where(self._carriers, whole, DEAD_BAND * step.span)
        self._delta = self._whole * ratio(volumes, room)
        self._relaxation, self._last = 1.0, np.zeros(grid.size)
        self._go_to(step.trial)

    def _go_to(self, z: Array) -> None:
        step, plateaus = self._step, self._step.system.plateaus
        if step.model.loads.thermal:
            self._balance = replace(self._balance, heating=step.heating(self._balance.felt(z)))
        self._z, self._curve = z, EnthalpyCurve(self._balance, step.right_side, z, step.span)
        self._piece = self._curve.piece(self._curve.place(z))
        u = temperature(plateaus.points, z)
        self._liquid = plateaus.melted(step.begin.redistributed, step.z, z, u)
        offset = plateaus.offset(self._liquid)
        self.x = fitting.offset_positions(step.model, step.fit, offset)
        self._moved = np.zeros(len(u))
        for front in step.fit.fronts:
            nodes, along = front.band.nodes, front.direction
            way = ratio(dot((step.fit.x - self.x)[nodes], along), dot(along, along))
            self._moved[nodes] += way * (front.area > 0)
        # A node that cannot go all the way has the temperature of the place that it has reached.
        # Round-off must not give it a phase.
        left = offset - self._moved
        self.u = u + self._slope * left * (np.abs(left) > TIE * self._grid.thickness)

    def liquid_cells(self) -> Array:
        """The liquid share of each cell's nodes that are not melting."""
        signs, counts = (self._grid.corner_sums(a) for a in (self._piece - 1.0, self._piece != 1))
        return (1 + ratio(signs, counts)) / 2

    def nodal_terms(self) -> Array:
        """The rest of the residual: latent heat that no move holds, the explicit part, loads."""
        step, balance, z = self._step, self._balance, self._z
        unmoved = self._liquid - step.system.plateaus.area * self._moved
        known = step.start + step.walls.passed - step.begin.sensible
        loads = balance.heating.nodal(balance.felt(z)) + balance.films.power(z)
        return step.model.medium.latent @ unmoved - known - balance.weight * loads

    def widths(self, at_front: bool) -> Array:
        """The paper's delta at each node that is melting; on the front only if `at_front`."""
        return self._delta * (self._piece == 1) * (at_front | ~self._carriers)

    def _per_kelvin(self, slopes: Array) -> Array:
        """Of `slopes` along each piece, what an update of one kelvin makes of each node's."""
        own = np.take_along_axis(slopes, self._piece[None], 0)[0]
        return own / np.where(self._piece == 1, self._whole, 1)

    def diagonal(self) -> Array:
        """The derivative of the loads; at a Dirichlet node, an equation of like size."""
        return np.where(
            self._balance.dirichlet, self._curve.least_slope, self._per_kelvin(self._curve.film)
        )

    def project(self, update: Array) -> float:
        """Apply the `update` of the temperatures, and return its root mean square."""
        total, curve, piece = self._grid.halo.total, self._curve, self._piece
        # Aitken's rule. One slope stands for both sides of the front, so its nodes would swing.
        turn = (update - self._last) * self._carriers
        if total(self._last**2) and (square := total(turn**2)):
            wanted = -self._relaxation * total(self._last * turn) / square
            self._relaxation = min(max(wanted, self._relaxation / 2), 1)
        self._last, taken = update, update * np.where(self._carriers, self._relaxation, 1)
        slopes, weights = self._per_kelvin(curve.slopes), self._grid.node_volumes
        self._go_to(curve.pieces(curve.place(self._z) + slopes * taken))
        # A node that has begun or ended its melting counts with the heat that it took for that.
        size = np.where(self._piece == piece, 1, slopes / curve.least_slope)
        return float(np.sqrt(total(weights * (size * update) ** 2) / total(weights)))

    def solution(self) -> Solved:
        """The iterate, in the terms of the default scheme's solve."""
        return Solved(self._balance, self._z, (), 0.0, np.zeros(0))
