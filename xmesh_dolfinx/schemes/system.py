"""The balance of one step on a fitted mesh: storage, conduction, and the lead of the fronts."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, ratio
from ..heat.loads import Heating
from ..heat.medium import Melt
from ..heat.monotone import Balance
from ..meshes.band import Band
from .model import Model
from .state import Fit


@dataclass(frozen=True)
class Plateaus:
    """For each melt, what the nodes can hold while it is lent."""

    room: Array  # the most melt
    rest: Array  # the melt with which the front is on its node
    area: Array  # of the front at its nodes

    @classmethod
    def of(cls, model: Model, fit: Fit) -> "Plateaus":
        """Nodes that neither lend nor borrow can hold their own volume."""
        room = model.medium.volumes.copy()
        rest, area = np.zeros((2, *room.shape))
        for front in fit.fronts:
            loan, at = front.loan, (front.melt, front.loan.band.nodes)
            room[at], area[at] = loan.room(room[at]), loan.area
            rest[at] = (loan.fitted - loan.area * front.level) * (loan.area > 0)
        return cls(room, rest, area)

    def lead(self, melt: Array) -> Array:
        """How far the front is beyond each of its nodes, towards the solid, if they hold `melt`."""
        return ratio(melt - self.rest, self.area).sum(axis=0)


def side_slopes(band: Band, melt: Melt, u: Array, level: Array) -> Array:
    """The heat fluxes that the solid and the liquid have at the front, from `u` at `level`."""
    excess, slopes = u - melt.temperature, []
    for sign, conductivity in zip((-1, 1), melt.conductivity, strict=True):
        depth = np.maximum(sign * np.nan_to_num(level), 0)
        slope = band.extend(ratio(np.maximum(sign * excess, 0), depth), depth**2, 2)
        slopes.append(conductivity * np.nan_to_num(slope))
    return np.array(slopes)


def balance(
    model: Model,
    fit: Fit,
    lumps: tuple[Array, Array],
    plateaus: Plateaus,
    slopes: list[Array],
    heating: Heating,
    weight: float,
) -> tuple[Balance, Array]:
    """The balance, and the sensible heat that each front node takes up for a lead of one.

    A front that leads its node by a little shifts the fields on both its sides. So each side's
    cells see the node at the temperature that their own `slopes` give there. That is the shape
    tangent of the residual, and it keeps the problem monotone.
    """
    grid, medium, assembler = model.grid, model.medium, model.assembler
    (volumes, passive_heat), count = lumps, 2 * len(medium.points) + 1
    stiffness, passive = _stiffness(model, fit)
    storage, warming, rest = np.zeros((3, count, grid.size))
    storage[::2], warming[::2] = passive_heat, 1
    conduction = [passive * (k % 2 == 0) for k in range(count)]
    plateau = [2 * int(np.searchsorted(medium.points, m.temperature)) + 1 for m in medium.melts]
    for m, melt in enumerate(medium.melts):
        storage[plateau[m]] += melt.latent * plateaus.room[m]
        for k in range(0, count, 2):
            storage[k] += melt.capacity[k > plateau[m]] * volumes[m]
            conduction[k] += melt.conductivity[k > plateau[m]] * stiffness[m]

    uptake = np.zeros(grid.size)
    for front, fluxes in zip(fit.fronts, slopes, strict=True):
        m, band, carries = front.melt, front.loan.band, front.loan.area > 0
        melt, k = medium.melts[m], plateau[m]
        near = np.flatnonzero(carries[band.cells].any(axis=1))
        cells, wet = band.indices[near], (1 + front.sides[near]) / 2
        solid, liquid = (band.embed(flux * carries) for flux in fluxes)
        cold, warm = solid / melt.conductivity[0], liquid / melt.conductivity[1]
        molten = grid.sum(grid.cells[cells], grid.shares(fit.x, cells) * wet[:, None])
        heat = melt.capacity[0] * cold * (volumes[m] - molten) + melt.capacity[1] * warm * molten
        heat += passive_heat * (cold + warm) / 2
        wet_part = assembler.conduction(cells, fit.x, wet * ~carries[band.cells[near]].all(axis=1))
        stroke = ratio(plateaus.room[m], plateaus.area[m])
        for entries, flux in ((stiffness[m], solid), (wet_part, liquid - solid), (passive, (cold + warm) / 2)):
            conduction[k] += entries * (flux * stroke)[assembler.columns]
        storage[k] += heat * stroke
        warming[k] += (cold + warm) / 2 * stroke
        rest[k] += ratio(plateaus.rest[m], plateaus.room[m])
        uptake += heat
    held = model.loads.held
    return Balance(
        grid.halo, assembler, medium.points, storage, conduction, warming, rest, heating, weight, held
    ), uptake


def _stiffness(model: Model, fit: Fit) -> tuple[list[Array], Array]:
    """The matrices of `Model` with the nodes where `fit` has them."""
    grid, medium, assembler = model.grid, model.medium, model.assembler
    moved = grid.star(grid.differs(fit.x, grid.reference))
    # A cell with all its nodes on the front is flat, and has nothing to conduct.
    flat = np.zeros(len(grid.cells), bool)
    for front in fit.fronts:
        band = front.loan.band
        flat[band.indices] = (front.loan.area > 0)[band.cells].all(axis=1)

    def corrected(entries: Array, cells: Array, conductivity: Array | float) -> Array:
        if not len(cells):
            return entries
        return entries + assembler.conduction(cells, fit.x, conductivity * ~flat[cells], conductivity)

    passive = moved[~medium.melting_cells[moved]]
    return [
        corrected(entries, moved[melt.cells[moved]], 1.0)
        for melt, entries in zip(medium.melts, model.stiffness, strict=True)
    ], corrected(model.passive_stiffness, passive, medium.passive_conductivity[passive])
