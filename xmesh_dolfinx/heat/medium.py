"""Material properties as arrays over cells and nodes."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, accumulate
from ..meshes.grid import Grid
from ..problem import Material, Passive

# Temperatures that differ by less than this share of their size count as uniform.
UNIFORM = 1e-6


@dataclass(frozen=True)
class Melt:
    """The regions of one material that melts. Each has a ledger, and fronts, of its own."""

    temperature: float  # relative to the datum
    latent: float  # J/m³
    capacity: tuple[float, float]  # J/(m³ K), of the solid and the liquid
    conductivity: tuple[float, float]
    cells: Array  # mask
    volume: Array  # the integral of each node's hat function over them, on the reference mesh

    def sensible(self, u: Array) -> Array:
        """The sensible heat of a cubic metre at the temperatures `u`."""
        excess = u - self.temperature
        return excess * np.where(excess > 0, self.capacity[1], self.capacity[0])


class Medium:
    """The materials of a problem. Temperatures are held relative to `datum`."""

    def __init__(self, grid: Grid, materials: list[Material | Passive], regions: Array) -> None:
        self._grid, self.regions = grid, regions
        melting = list(dict.fromkeys(m for m in materials if isinstance(m, Material)))
        self.datum = float(min((m.melting_temperature for m in melting), default=0.0))
        self.melts = [
            self._melt(material, np.array([m == material for m in materials])[regions])
            for material in melting
        ]
        self.melting_points = [float(m.melting_temperature) for m in melting]
        # The distinct melting temperatures, from the datum up.
        self.melting_temperatures = np.array([melt.temperature for melt in self.melts])
        self.points = np.unique([0.0, *self.melting_temperatures])
        self.plateaus = np.searchsorted(self.points, self.melting_temperatures)
        passive = np.array(
            [
                (m.density * m.specific_heat, m.conductivity) if isinstance(m, Passive) else (0, 0)
                for m in materials
            ],
            float,
        )
        # These two are zero in the cells that melt.
        self.passive_capacity, self.passive_conductivity = passive[regions].T.copy()
        self.melting_cells = self.passive_capacity == 0
        self.solid_capacity = self.passive_capacity + sum(
            m.capacity[0] * m.cells for m in self.melts
        )
        self.volumes = np.reshape([m.volume for m in self.melts], (len(melting), grid.size))
        self.passive_heat = self._lumped(self.passive_capacity)
        self.latent = np.array([melt.latent for melt in self.melts])
        # Nodes between two melts carry the front of neither.
        self.shared = (self.volumes > 0).sum(axis=0) > 1

    def _lumped(self, density: Array) -> Array:
        grid, total = self._grid, np.zeros(self._grid.size)
        for block in grid.blocks():
            shares = grid.shares(grid.reference, block) * density[block, None]
            total += accumulate(grid.cells[block], shares, grid.size)
        return grid.halo.reduce(total)

    def _melt(self, material: Material, cells: Array) -> Melt:
        density, solid, liquid = material.density, material.solid, material.liquid
        return Melt(
            float(material.melting_temperature - self.datum),
            float(density * material.latent_heat),
            (float(density * solid.specific_heat), float(density * liquid.specific_heat)),
            (float(solid.conductivity), float(liquid.conductivity)),
            cells,
            self._lumped(cells),
        )

    def span(self, coldest: float, hottest: float) -> float:
        """A range of temperatures as the scale of tolerances, which round-off must not exceed."""
        return max(hottest - coldest, UNIFORM * max(abs(coldest), abs(hottest), abs(self.datum), 1))

    def sensible(self, lumps: tuple[Array, Array], u: Array) -> Array:
        """The sensible heat of each node at the temperatures `u`."""
        parts = (
            volume * melt.sensible(u) for melt, volume in zip(self.melts, lumps[0], strict=True)
        )
        return sum(parts, lumps[1] * u)

    def solid_heat(self, lumps: tuple[Array, Array]) -> Array:
        """The heat capacity of each node if nothing is molten."""
        return lumps[1] + np.array([melt.capacity[0] for melt in self.melts]) @ lumps[0]

    def energy(self, lumps: tuple[Array, Array], u: Array, ledger: Array, more: Array) -> float:
        """All the heat in the body; nodes hold `more` beside their temperature and their melt."""
        return self._grid.halo.total(self.sensible(lumps, u) + self.latent @ ledger + more)

    def lumps(self, x: Array) -> tuple[Array, Array]:
        """With the nodes at `x`: their volumes in each melt, and their passive heat capacities."""
        grid = self._grid
        moved = grid.differs(x, grid.reference)
        if not grid.halo.any(moved):
            return self.volumes, self.passive_heat
        cells = grid.star(moved)
        growth = grid.shares(x, cells) - grid.shares(grid.reference, cells)
        weights = np.array([*(m.cells[cells] for m in self.melts), self.passive_capacity[cells]])
        change = grid.sum(grid.cells[cells], growth[..., None] * weights.T[:, None]).T
        return self.volumes + change[:-1], self.passive_heat + change[-1]
