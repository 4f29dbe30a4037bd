"""The balance of one step on a fitted mesh: storage, conduction, and the fronts' offsets."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Array, corner_range, ratio
from ..heat.balance import Balance, Films
from ..heat.heating import Heating
from ..heat.medium import Lumps
from ..heat.tabulated import TabulatedTerms
from .hysteresis import Departure
from .model import Model
from .plateaus import Plateaus
from .state import Fit, Front, State


@dataclass(frozen=True)
class System:
    """The balance on one fit, and the terms of the heat that its nodes store."""

    balance: Balance
    plateaus: Plateaus
    lumps: Lumps
    uptake: Array  # the sensible heat that each node of a front takes up for an offset of one
    origin: Array  # the heat from which the balance counts what is stored
    departure: Departure | None  # with hysteresis

    def departed(self, u: Array, redistributed: Array) -> Array | float:
        """The heat that the balance stores for hysteresis, beyond `sensible` and `latent`."""
        return self.departure.heat(u, redistributed) if self.departure else 0.0

    def sensible(self, u: Array) -> Array:
        """The heat of the temperatures `u`."""
        return self.plateaus.medium.sensible(self.lumps, u)

    def latent(self, redistributed: Array) -> Array:
        """The heat of those liquid volumes, with the sensible heat of the offset that they make."""
        return self.plateaus.medium.latent @ redistributed + self.uptake * self.plateaus.offset(
            redistributed
        )


def assemble(
    model: Model,
    old: State,
    fit: Fit,
    fluxes: list[Array],
    heating: Heating,
    films: Films,
    weight: float,
    dirichlet: Array,
) -> System:
    """The system for a step whose implicit part lasts `weight`.

    `fluxes` has, for each front, the heat fluxes in the solid and in the liquid beside it.
    """
    grid, medium = model.grid, model.medium
    if model.matrices is None or model.matrices.fit is not fit:
        model.matrices = _Matrices.of(model, fit)
    _, lumps, stiffness, passive, liquid_parts = model.matrices
    plateaus = Plateaus.of(medium, fit, old.liquid_volume, films.slopes[0] > 0)
    if heating.contacts.size:
        passive = passive + model.assembler.coupling(heating.contacts)
    departure = Departure.of(model, old, fit, lumps, plateaus.held) if medium.hysteretic else None
    count = 2 * len(medium.points) + 1
    storage, warming, rest = np.zeros((3, count, grid.size))
    storage[::2], warming[::2] = lumps.passive, 1
    conduction = [np.zeros(len(passive)) if k % 2 else passive.copy() for k in range(count)]
    for m, (melt, plateau) in enumerate(zip(medium.melts, 2 * medium.plateaus + 1, strict=True)):
        storage[plateau] += (
            melt.latent + (departure.latent[m] if departure else 0)
        ) * plateaus.sudden[m]
        for k in range(0, count, 2):
            phase = int(k > plateau and not melt.curve)
            storage[k] += melt.capacity[phase] * lumps.volumes[m]
            conduction[k] += melt.conductivity[phase] * stiffness[m]

    uptake = np.zeros(grid.size)
    for front, sides, liquid in zip(fit.fronts, fluxes, liquid_parts, strict=True):
        m, k = front.melt, 2 * medium.plateaus[front.melt] + 1
        stroke = ratio(plateaus.room[m], plateaus.area[m])  # the offset over the whole plateau
        heat, felt, flows = _offset_terms(
            model, front, sides, liquid, lumps, stiffness[m], passive, stroke
        )
        conduction[k] += flows
        storage[k] += heat * stroke
        warming[k] += felt * stroke
        rest[k] += ratio(plateaus.rest[m], plateaus.room[m])
        uptake += heat
    balance = Balance(
        grid.halo,
        model.assembler,
        plateaus.points,
        storage,
        conduction,
        warming,
        rest,
        heating,
        films,
        weight,
        dirichlet,
        _tabulated(lumps, plateaus, stiffness, departure),
    )
    origin = medium.sensible(lumps, np.zeros(1)) + uptake * plateaus.offset(np.zeros(1))
    return System(balance, plateaus, lumps, uptake, origin, departure)


def _tabulated(
    lumps: Lumps, plateaus: Plateaus, stiffness: list[Array], departure: Departure | None
) -> TabulatedTerms | None:
    """In the order of `Medium.tables`."""
    medium, twice = plateaus.medium, plateaus.medium.hysteretic
    if not medium.curved and not medium.varying:
        return None
    latent = (medium.latent[:, None] + (departure.latent if departure else 0)) * plateaus.gradual
    shares = [*np.repeat(twice, 2), *(m for m, _ in medium.ranges if m not in twice)]
    weights = [latent[shares], lumps.volumes[medium.curved], lumps.varying]
    matrices = [stiffness[m] for m in medium.curved] + stiffness[len(medium.melts) :]
    if departure:
        weights, matrices = [*weights, departure.volumes], matrices + departure.stiffness
    return TabulatedTerms(
        *medium.tables,
        np.vstack(weights),
        matrices,
        latent.sum(axis=0),
        medium.hints,
        plateaus.held[twice],
    )


def _offset_terms(
    model: Model,
    front: Front,
    fluxes: Array,
    liquid_part: tuple[Array, Array],
    lumps: Lumps,
    stiffness: Array,
    passive: Array,
    stroke: Array,
) -> tuple[Array, Array, Array]:
    """For an offset of one, the heat stored and the temperature felt; for a `stroke`, the flows.

    A front that is off its node shifts the fields on both its sides. So the cells of each side
    see the node at the temperature that their own gradient gives there. To first order that is
    the shape tangent of the residual, and it keeps the problem monotone.
    """
    grid, melt, band = model.grid, model.medium.melts[front.melt], front.band
    molten, wet_part = liquid_part
    solid, liquid = (band.embed(flux * (front.area > 0)) for flux in fluxes)
    cold, warm = solid / melt.conductivity[0], liquid / melt.conductivity[1]
    felt, scaled = (cold + warm) / 2, model.assembler.scaled
    around = grid.grow(stroke > 0)
    capacity = melt.capacities(np.array([cold, warm]) * grid.thickness / 2)
    heat = capacity[0] * cold * (lumps.volumes[front.melt] - molten) + capacity[1] * warm * molten
    flows = scaled(stiffness, solid * stroke, around) + scaled(
        wet_part, (liquid - solid) * stroke, around
    )
    flows += scaled(passive, felt * stroke, None if model.loads.pairs else around)
    return heat + lumps.passive * felt, felt, flows


class _Matrices(NamedTuple):
    """What depends on a fit alone."""

    fit: Fit
    lumps: Lumps
    stiffness: list[Array]
    passive: Array
    # For each front: the nodes' volumes in the liquid cells beside it, and those cells' stiffness.
    liquid_parts: list[tuple[Array, Array]]

    @classmethod
    def of(cls, model: Model, fit: Fit) -> "_Matrices":
        grid, parts = model.grid, []
        for front in fit.fronts:
            least, most = corner_range(front.band.cells, front.area)
            near = np.flatnonzero(most > 0)
            cells, wet = front.band.indices[near], (1 + front.sides[near]) / 2
            volumes = grid.sum(grid.cells[cells], grid.shares(fit.x, cells) * wet[:, None])
            parts.append(
                (volumes, model.assembler.conduction(cells, fit.x, wet * (least[near] <= 0)))
            )
        return cls(fit, model.medium.lumps(fit.x), *_stiffness(model, fit), parts)


def _stiffness(model: Model, fit: Fit) -> tuple[list[Array], Array]:
    """The matrices of `Model` with the nodes where `fit` has them."""
    grid, medium, assembler = model.grid, model.medium, model.assembler
    flat = fit.flat_cells(medium)
    changed = grid.star(grid.differs(fit.x, grid.reference), flat)

    def corrected(entries: Array, cells: Array, conductivity: Array | float) -> Array:
        if not len(cells):
            return entries
        weight = conductivity * ~flat[cells]
        return entries + assembler.conduction(cells, fit.x, weight, conductivity)

    passive = changed[~medium.melting_cells[changed]]
    return [
        corrected(entries, changed[part.cells[changed]], 1.0)
        for part, entries in zip(medium.parts, model.stiffness, strict=True)
    ], corrected(model.passive_stiffness, passive, medium.passive_conductivity[passive])
