"""Material properties as arrays over cells and nodes."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array, accumulate, ratio
from ..meshes.grid import Grid
from ..problem import Material, Passive, Phase
from ..problem.materials import functions_of
from . import curves
from .curves import Curve, Range

# Temperatures that differ by less than this share of their size count as uniform.
UNIFORM = 1e-6


class Lumps(NamedTuple):
    """What the nodes have of the materials, at one position of the mesh."""

    volumes: Array  # in each melt
    passive: Array  # heat capacity
    varying: Array  # volumes, in each `Varying`


@dataclass(frozen=True)
class Melt:
    """The regions of one material that melts. Each has its own liquid volumes and fronts."""

    temperature: float  # relative to the datum
    latent: float  # J/m³ of liquid volume
    capacity: tuple[float, float]  # J/(m³ K), of the solid and the liquid at that temperature
    conductivity: tuple[float, float]
    cells: Array  # mask
    volume: Array  # the integral of each node's hat function over them, on the reference mesh
    solidus: float  # at which it counts as frozen: that temperature, if it never wholly freezes
    liquidus: float
    curve: Curve | None = None  # unless those constants are all
    range: Range | None = None  # if the liquid volume fills over one
    part: float = 1.0  # of the liquid fraction that the liquid volume holds
    # With hysteresis: the melt that has its freezing curve; and the curves of its pure phases.
    freezing: "Melt | None" = None
    phases: tuple[Curve, ...] = ()

    def share(self, u: Array | float, last: Array | float) -> Array:
        """How full a range is at `u`. Between two curves it stays as it was `last`."""
        assert self.range
        if self.freezing is None:
            return self.range.share(u)
        return np.maximum(self.range.share(u) - last, 0) + np.minimum(
            self.freezing.share(u, last), last
        )

    def fraction(self, temperatures: Array, zero: float) -> Array:
        """The liquid fraction along its range, on a scale whose datum is at `zero`."""
        assert self.curve
        return self.curve.at(self.part * self.curve.share + self.curve.rest, temperatures - zero)

    def is_mushy(self, u: Array) -> Array:
        """The mask of the temperatures at which it is partly molten on either curve."""
        assert self.range
        return self.range.holds(u) | (self.freezing.is_mushy(u) if self.freezing else False)

    def off_curve(self, u: Array, share: Array) -> Array:
        """The heat of a cubic metre that is so far molten, less what the melting curve counts."""
        solid, liquid = (phase.at(phase.heat, u) for phase in self.phases)
        return solid + share * (liquid - solid) - self.sensible(u)

    def sensible(self, u: Array) -> Array:
        """The heat of a cubic metre at the temperatures `u`, beside that of its liquid volume."""
        if self.curve:
            return self.curve.at(self.curve.heat, u)
        excess = u - self.temperature
        return excess * np.where(excess > 0, self.capacity[1], self.capacity[0])

    def kirchhoff_slope(self, u: Array) -> Array:
        """The conductivity at the temperatures `u`."""
        if self.curve:
            return self.curve.slope(self.curve.kirchhoff, u)
        return np.where(u > self.temperature, *self.conductivity[::-1])

    def capacities(self, drops: Array) -> Array:
        """The mean `capacity` over two rows of `drops`: below the melting point, and above it."""
        constants = np.array(self.capacity)[:, None]
        if not self.curve:
            return constants
        heats = np.abs(self.sensible(self.temperature + drops * [[-1], [1]]))
        return np.where(drops > 0, ratio(heats, drops), constants)


@dataclass(frozen=True)
class Varying:
    """The regions of a passive material whose properties depart from its constants."""

    curve: Curve
    capacity: float
    conductivity: float
    cells: Array
    volume: Array

    def sensible(self, u: Array) -> Array:
        """The heat of a cubic metre beyond that of `capacity`."""
        return self.curve.at(self.curve.heat, u) - self.capacity * u

    def kirchhoff_slope(self, u: Array) -> Array:
        """The same for the conductivity."""
        return self.curve.slope(self.curve.kirchhoff, u) - self.conductivity


def _varies(material: Material | Passive) -> bool:
    return any(functions_of(material))


class Medium:
    """The materials of a problem. Temperatures are held relative to `datum`.

    The constants of a passive material are its properties at its temperature in `starts`.
    """

    def __init__(
        self, grid: Grid, materials: list[Material | Passive], regions: Array, starts: list[float]
    ) -> None:
        self._grid, self.regions = grid, regions
        melting = [
            m for k, m in enumerate(materials) if isinstance(m, Material) and m not in materials[:k]
        ]
        self.melting_points = [curves.melting(m).point for m in melting]
        self.datum = float(min(self.melting_points, default=0.0))
        self.melts = [
            self._melt(material, np.array([m == material for m in materials])[regions])
            for material in melting
        ]
        # The distinct melting temperatures, from the datum up.
        self.melting_temperatures = np.array([melt.temperature for melt in self.melts])
        self.points = np.unique([0.0, *self.melting_temperatures])
        self.plateaus = np.searchsorted(self.points, self.melting_temperatures)
        passive, self.varying = np.zeros((len(materials), 2)), []
        self.passive_constants = passive
        # By region: the index of its melt, and its part, if it has them.
        self._parts: dict[int, tuple[int | None, Melt | Varying]] = {
            k: (melting.index(m), self.melts[melting.index(m)])
            for k, m in enumerate(materials)
            if isinstance(m, Material)
        }
        for k, material in enumerate(materials):
            if isinstance(material, Passive):
                passive[k] = curves.properties(material, material.density, np.array([starts[k]])).T
                if _varies(material):
                    curve, cells = curves.tabulate(material, self.datum), regions == k
                    (heat, conductivity), volume = passive[k].tolist(), self._lumped(cells)
                    self.varying.append(Varying(curve, heat, conductivity, cells, volume))
                    self._parts[k] = None, self.varying[-1]
        # These two are zero in the cells that melt.
        self.passive_capacity, self.passive_conductivity = passive[regions].T.copy()
        self.melting_cells = self.passive_capacity == 0
        self.solid_capacity = self.passive_capacity + sum(
            m.capacity[0] * m.cells for m in self.melts
        )
        self.volumes, volumes = (
            np.reshape([part.volume for part in parts], (len(parts), grid.size))
            for parts in (self.melts, self.varying)
        )
        self.parts: list[Melt | Varying] = [*self.melts, *self.varying]
        self.passive_heat = self._lumped(self.passive_capacity)
        self.at_home = Lumps(self.volumes, self.passive_heat, volumes)
        self._solid_capacities = np.array([melt.capacity[0] for melt in self.melts])
        self.capacity = self.solid_heat(self.at_home)  # of each node on the reference mesh
        self.latent = np.array([melt.latent for melt in self.melts])
        # Nodes between two melts carry the front of neither.
        self.shared = (self.volumes > 0).sum(axis=0) > 1
        self.hints = np.zeros(grid.size, np.int32)  # see `TabulatedTerms`
        self.curved = [m for m, melt in enumerate(self.melts) if melt.curve]
        self.ranges = [(m, melt.range) for m, melt in enumerate(self.melts) if melt.range]
        self.hysteretic = [m for m, melt in enumerate(self.melts) if melt.freezing]

    def part_of(self, region: int) -> tuple[int | None, Any]:
        """The index of a region's melt, and its `Melt` or `Varying`; None for what it lacks."""
        return self._parts.get(region, (None, None))

    def _lumped(self, density: Array) -> Array:
        grid, total = self._grid, np.zeros(self._grid.size)
        for block in grid.blocks():
            shares = grid.shares(grid.reference, block) * density[block, None]
            total += accumulate(grid.cells[block], shares, grid.size)
        return grid.halo.reduce(total)

    def shares_in(self, cells: Array) -> tuple[Array, Array, Array]:
        """The share of `cells` in each node's volume of each part, and in its two capacities.

        Those are that of the passive materials, and that of all.
        """
        inside = np.zeros(len(self.regions), bool)
        inside[cells] = True
        densities = [*(p.cells for p in self.parts), self.passive_capacity, self.solid_capacity]
        shares = np.array([ratio(self._lumped(d * inside), self._lumped(d)) for d in densities])
        return shares[:-2], shares[-2], shares[-1]

    def _melt(self, material: Material, cells: Array) -> Melt:
        melt = self._branch(material, curves.melting(material), cells)
        if (frozen := material.freezing) is None:
            return melt
        # At its end of the curve, each phase has just the heat that the curve gives it.
        coldest, hottest = material.curve()[0][[0, -1]] - self.datum
        liquid = self._pure(material, material.liquid, hottest, melt.sensible(hottest))
        anchor = coldest, melt.sensible(coldest)
        if np.isinf(material.solidus):
            # With no such end, the phases differ by the latent heat at the melting point.
            anchor = melt.temperature, liquid.at(liquid.heat, melt.temperature)
        solid = self._pure(material, material.solid, *anchor)
        freezing = self._branch(frozen, curves.branch(material, freezes=True), cells)
        return replace(melt, freezing=freezing, phases=(solid, liquid))

    def _pure(self, material: Material, phase: Phase, u: float, heat: Array) -> Curve:
        """The curve of one phase, which has that `heat` at the temperature `u`."""
        alone = Passive(phase.density or material.density, 1.0, phase.specific_heat)
        pure = curves.tabulate(alone, self.datum)
        return replace(pure, heat=pure.heat + heat - pure.at(pure.heat, u))

    def _branch(self, material: Material, split: curves.Melting, cells: Array) -> Melt:
        density = material.density
        solid, liquid = (
            curves.properties(phase, density, np.array([split.point]))[:, 0].tolist()
            for phase in (material.solid, material.liquid)
        )
        melt = Melt(
            float(split.point - self.datum),
            float(density * material.latent_heat * split.part),
            (solid[0], liquid[0]),
            (solid[1], liquid[1]),
            cells,
            self._lumped(cells),
            float(
                (material.solidus if np.isfinite(material.solidus) else split.point) - self.datum
            ),
            material.liquidus - self.datum,
        )
        if (
            not split.share.any()
            and material.solidus == material.liquidus
            and not _varies(material)
        ):
            return melt
        curve = curves.tabulate(material, self.datum, split)
        rest = float(curve.at(curve.rest, melt.temperature))
        below, above = np.interp([rest, rest + split.part], [0, 1], melt.conductivity).tolist()
        ranged = Range(curve) if split.share.any() else None
        return replace(
            melt, conductivity=(below, above), curve=curve, range=ranged, part=split.part
        )

    @cached_property
    def tables(self) -> tuple[Array, Array]:
        """For `TabulatedTerms`: the knots; the shares, the heats and the Kirchhoff variables.

        A hysteresis has two shares, which come first. Heats and Kirchhoff variables are of the
        `curved` melts, less the constants of their solids; of the `varying`; and the `departures`.
        """
        parts = [(m.curve, m.capacity[0], m.conductivity[0]) for m in self.melts if m.curve]
        parts += [(part.curve, part.capacity, part.conductivity) for part in self.varying]
        u, more = self._knots, self.departures
        shares = [curve.at(curve.share, u) for pair in self._pairs for curve in pair]
        shares += [ranged.share(u) for m, ranged in self.ranges if m not in self.hysteretic]
        heats = [curve.at(curve.heat, u) - curve.at(curve.heat, 0) - c * u for curve, c, _ in parts]
        flows = [curve.at(curve.kirchhoff, u) - k * u for curve, _, k in parts]
        return u, np.array([*shares, *heats, *more[0], *flows, *more[1]])

    @property
    def _pairs(self) -> list[Any]:
        return [(melt.curve, melt.freezing.curve) for melt in self.melts if melt.freezing]

    @cached_property
    def _knots(self) -> Array:
        every = [part.curve for part in self.parts if part.curve] + [c for _, c in self._pairs]
        return np.unique(np.concatenate([curve.knots for curve in every]))

    @cached_property
    def departures(self) -> Array:
        """At the knots: what each freezing curve adds to the heat and the Kirchhoff variable."""
        result = np.zeros((2, len(self._pairs), len(self._knots)))
        for k, pair in enumerate(self._pairs):
            # Beyond both curves they are constant, which the far knots' round-off must not spoil.
            ends = [
                curve.knots[np.flatnonzero(np.diff(curve.share))[[0, -1]] + [0, 1]]
                for curve in pair
            ]
            u = self._knots.clip(np.min(ends), np.max(ends))
            molten, frozen = ([c.at(c.heat, u), c.at(c.kirchhoff, u)] for c in pair)
            result[:, k] = np.subtract(frozen, molten)
        return result

    def off_curve(self, u: Array, liquid_volume: Array) -> Array | float:
        """The heat that hysteresis adds at each node, since its phases' capacities differ."""
        melts = ((self.melts[m], liquid_volume[m]) for m in self.hysteretic)
        return sum((m.volume * m.off_curve(u, ratio(own, m.volume)) for m, own in melts), 0.0)

    def span(self, coldest: float, hottest: float) -> float:
        """A range of temperatures as the scale of tolerances, which round-off must not exceed."""
        return max(hottest - coldest, UNIFORM * max(abs(coldest), abs(hottest), abs(self.datum), 1))

    def sensible(self, lumps: Lumps, u: Array) -> Array:
        """The heat of each node at the temperatures `u`, beside that of its liquid volume."""
        heat, count = lumps.passive * u, len(self.melts)
        for k, part in enumerate(self.parts):
            heat += (lumps.volumes[k] if k < count else lumps.varying[k - count]) * part.sensible(u)
        return heat

    def solid_heat(self, lumps: Lumps) -> Array:
        """The heat capacity of each node if nothing is molten."""
        return lumps.passive + self._solid_capacities @ lumps.volumes

    def energy(self, lumps: Lumps, u: Array, liquid_volume: Array, more: Array) -> float:
        """All the heat in the body; nodes hold `more` beside their temperature and their melt."""
        return self._grid.halo.total(self.sensible(lumps, u) + self.latent @ liquid_volume + more)

    def liquid(self, x: Array, u: Array, liquid_volume: Array) -> Array:
        """The volume of liquid at each node, in each melt, with the nodes at `x`."""
        result = liquid_volume.copy()
        volumes = self.lumps(x).volumes if self.curved else self.volumes
        for m, melt in enumerate(self.melts):
            if melt.curve:
                result[m] = melt.part * liquid_volume[m] + volumes[m] * melt.curve.at(
                    melt.curve.rest, u
                )
        return result

    def lumps(self, x: Array) -> Lumps:
        """With the nodes at `x`."""
        grid, count = self._grid, len(self.melts)
        moved = grid.differs(x, grid.reference)
        if not grid.halo.any(moved):
            return self.at_home
        cells = grid.star(moved)
        growth = grid.shares(x, cells) - grid.shares(grid.reference, cells)
        weights = np.array([*(p.cells[cells] for p in self.parts), self.passive_capacity[cells]])
        change = grid.sum(grid.cells[cells], growth[..., None] * weights.T[:, None]).T
        volumes, passive, varying = self.at_home
        return Lumps(volumes + change[:count], passive + change[-1], varying + change[count:-1])
