"""The balance of one step on a fitted mesh: storage, conduction, and the lead of the fronts."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, ratio
from ..heat import monotone
from ..heat.heating import Heating
from ..heat.medium import Medium
from ..heat.monotone import Balance, Films
from .model import Model
from .state import Fit, Front


@dataclass(frozen=True)
class Plateaus:
    """For each melt, what the nodes can hold while it is lent."""

    medium: Medium
    room: Array  # the most melt
    rest: Array  # the melt with which the front is on its node
    area: Array  # of the front at its nodes

    @classmethod
    def of(cls, medium: Medium, fit: Fit) -> "Plateaus":
        """Nodes that neither lend nor borrow can hold their own volume."""
        room = medium.volumes.copy()
        rest, area = np.zeros((2, *room.shape))
        for front in fit.fronts:
            loan, at = front.loan, front.rows
            room[at], area[at] = loan.room(room[at]), loan.area
            rest[at] = (loan.fitted - loan.area * front.level) * (loan.area > 0)
        return cls(medium, room, rest, area)

    def lead(self, lent: Array) -> Array:
        """How far the front is beyond each of its nodes, towards the solid, if they hold `lent`."""
        return ratio(lent - self.rest, self.area).sum(axis=0)

    def pieces(self, u: Array, lent: Array) -> Array:
        """Nodes on their broken lines. Melts of one melting point share a plateau."""
        medium = self.medium
        shares = np.zeros((len(medium.points), len(u)))
        for k in range(len(shares)):
            same = medium.plateaus == k
            room, molten, latent = self.room[same], lent[same], medium.latent[same]
            by_volume = ratio(molten.sum(axis=0), room.sum(axis=0))
            shares[k] = np.where(
                latent @ room > 0, ratio(latent @ molten, latent @ room), by_volume
            )
        return monotone.pieces(medium.points, u, np.clip(shares, 0, 1))

    def melted(self, lent: Array, before: Array, after: Array, u: Array) -> Array:
        """What becomes of `lent` as the nodes go from the pieces `before` to `after`, at `u`."""
        rows, point = 2 * self.medium.plateaus + 1, self.medium.points[self.medium.plateaus, None]
        start, change = before[rows], after[rows] - before[rows]
        rise, fall = ratio(np.maximum(change, 0), 1 - start), ratio(np.maximum(-change, 0), start)
        lent = np.clip(lent, 0, self.room)
        partly = lent * (1 - fall) + (self.room - lent) * rise
        return np.where(u == point, partly, self.room * (u > point))


@dataclass(frozen=True)
class System:
    """The balance on one fit, and the terms of the heat that its nodes store."""

    balance: Balance
    plateaus: Plateaus
    lumps: tuple[Array, Array]  # see `Medium.lumps`
    uptake: Array  # the sensible heat that each node of a front takes up for a lead of one
    origin: Array  # the heat from which the balance counts what is stored

    def sensible(self, u: Array) -> Array:
        """The heat of the temperatures `u`."""
        return self.plateaus.medium.sensible(self.lumps, u)

    def latent(self, lent: Array) -> Array:
        """The heat of the melt `lent`, with the sensible heat of the lead that it makes."""
        return self.plateaus.medium.latent @ lent + self.uptake * self.plateaus.lead(lent)


def assemble(
    model: Model,
    fit: Fit,
    fluxes: list[Array],
    heating: Heating,
    films: Films,
    weight: float,
    held: Array,
) -> System:
    """The system for a step whose implicit part lasts `weight`.

    `fluxes` has, for each front, the heat fluxes in the solid and in the liquid beside it.
    """
    grid, medium = model.grid, model.medium
    lumps, plateaus = medium.lumps(fit.x), Plateaus.of(medium, fit)
    stiffness, passive = _stiffness(model, fit)
    count = 2 * len(medium.points) + 1
    storage, warming, rest = np.zeros((3, count, grid.size))
    storage[::2], warming[::2] = lumps[1], 1
    conduction = [passive * (k % 2 == 0) for k in range(count)]
    for m, (melt, plateau) in enumerate(zip(medium.melts, 2 * medium.plateaus + 1, strict=True)):
        storage[plateau] += melt.latent * plateaus.room[m]
        for k in range(0, count, 2):
            storage[k] += melt.capacity[int(k > plateau)] * lumps[0][m]
            conduction[k] += melt.conductivity[int(k > plateau)] * stiffness[m]

    uptake = np.zeros(grid.size)
    for front, sides in zip(fit.fronts, fluxes, strict=True):
        m, k = front.melt, 2 * medium.plateaus[front.melt] + 1
        heat, felt, flows = _lead_terms(model, fit.x, front, sides, lumps, stiffness[m], passive)
        stroke = ratio(plateaus.room[m], plateaus.area[m])  # the lead over the whole plateau
        conduction[k] += flows * stroke[model.assembler.columns]
        storage[k] += heat * stroke
        warming[k] += felt * stroke
        rest[k] += ratio(plateaus.rest[m], plateaus.room[m])
        uptake += heat
    balance = Balance(
        grid.halo,
        model.assembler,
        medium.points,
        storage,
        conduction,
        warming,
        rest,
        heating,
        films,
        weight,
        held,
    )
    origin = medium.sensible(lumps, np.zeros(1)) + uptake * plateaus.lead(np.zeros(1))
    return System(balance, plateaus, lumps, uptake, origin)


def _lead_terms(
    model: Model,
    x: Array,
    front: Front,
    fluxes: Array,
    lumps: tuple[Array, Array],
    stiffness: Array,
    passive: Array,
) -> tuple[Array, Array, Array]:
    """For a lead of one: the heat stored, the temperature that loads feel, and the heat flows.

    A front that leads its node shifts the fields on both its sides. So the cells of each side
    see the node at the temperature that their own gradient gives there. To first order that is
    the shape tangent of the residual, and it keeps the problem monotone.
    """
    grid, melt, band = model.grid, model.medium.melts[front.melt], front.loan.band
    carried = (front.loan.area > 0)[band.cells]
    near = np.flatnonzero(carried.any(axis=1))
    cells, wet = band.indices[near], (1 + front.sides[near]) / 2
    solid, liquid = (band.embed(flux * (front.loan.area > 0)) for flux in fluxes)
    cold, warm = solid / melt.conductivity[0], liquid / melt.conductivity[1]
    felt, columns = (cold + warm) / 2, model.assembler.columns
    molten = grid.sum(grid.cells[cells], grid.shares(x, cells) * wet[:, None])
    heat = (
        melt.capacity[0] * cold * (lumps[0][front.melt] - molten) + melt.capacity[1] * warm * molten
    )
    wet_part = model.assembler.conduction(cells, x, wet * ~carried[near].all(axis=1))
    flows = (
        stiffness * solid[columns] + wet_part * (liquid - solid)[columns] + passive * felt[columns]
    )
    return heat + lumps[1] * felt, felt, flows


def _stiffness(model: Model, fit: Fit) -> tuple[list[Array], Array]:
    """The matrices of `Model` with the nodes where `fit` has them."""
    grid, medium, assembler = model.grid, model.medium, model.assembler
    # A cell with all its nodes on the front is flat, and has nothing to conduct.
    flat = np.zeros(len(grid.cells), bool)
    for front in fit.fronts:
        band = front.loan.band
        flat[band.indices] |= (front.loan.area > 0)[band.cells].all(axis=1)
    changed = np.union1d(grid.star(grid.differs(fit.x, grid.reference)), np.flatnonzero(flat))

    def corrected(entries: Array, cells: Array, conductivity: Array | float) -> Array:
        if not len(cells):
            return entries
        weight = conductivity * ~flat[cells]
        return entries + assembler.conduction(cells, fit.x, weight, conductivity)

    passive = changed[~medium.melting_cells[changed]]
    return [
        corrected(entries, changed[melt.cells[changed]], 1.0)
        for melt, entries in zip(medium.melts, model.stiffness, strict=True)
    ], corrected(model.passive_stiffness, passive, medium.passive_conductivity[passive])
