"""A material as a fluid: its properties, and what they say of a body of it."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, dot, norm
from ..errors import InputError, OutOfReach
from ..meshes import simplex
from ..meshes.grid import Grid
from ..parallel import add_up, collective
from ..problem import Material, Passive, Slip
from ..problem.materials import coldest_liquid
from ..problem.properties import sample
from .properties import values_of

# A function of the temperature is differenced over this share of it, plus that of 1 K.
DIFFERENCE = 1e-7

# The Rayleigh number from which a layer between rigid walls overturns.
CRITICAL = 1708.0
# Beside an upright wall the flow is turbulent from this Rayleigh number, or Grashof number.
TURBULENT = 1e9


@dataclass(frozen=True)
class Liquid:
    """`name` is what messages call the `material`."""

    material: Material | Passive
    name: str
    gravity: Array

    def __post_init__(self) -> None:
        if self.material.viscosity is None:
            raise InputError(
                f"Buoyancy needs the viscosity of {self.name}, in Pa s. Give it, or leave that "
                "material out of the flow's region."
            )
        if self.gravity.any() and (self.material.expansion, self.material.buoyant_density) == (
            None,
            None,
        ):
            raise InputError(
                f"Buoyancy needs the expansion of {self.name}, in 1/K, or its buoyant_density as "
                "a formula of T. Give one of them."
            )

    @property
    def density(self) -> float:
        """That of the liquid, for its inertia and its expansion."""
        return getattr(self.material, "liquid_density", self.material.density)

    def at(self, temperatures: Array) -> Array:
        """Rows of the viscosity, the density less a constant, the diffusivity, and `lightening`.

        That is the fall of the density with T. All hold their values below the solidus.
        """
        material = self.material
        assert material.viscosity is not None
        phase = material.liquid if isinstance(material, Material) else material
        temperatures = np.maximum(temperatures, coldest_liquid(material))
        viscosity = values_of(f"viscosity of {self.name}", material.viscosity, temperatures)
        if (law := material.buoyant_density) is not None:
            both = temperatures + np.outer([0, DIFFERENCE], np.abs(temperatures) + 1)
            density, warmer = values_of(f"buoyant_density of {self.name}", law, both)
            lightening = (density - warmer) / (both[1] - both[0])
        else:
            lightening = np.full(len(temperatures), self.density * (material.expansion or 0))
            density = -lightening * temperatures
        specific, conductivity = (
            values_of(f"{key} of {self.name}", getattr(phase, key), temperatures)
            for key in ("specific_heat", "conductivity")
        )
        capacity = self.density * specific
        return np.array([viscosity, density, conductivity / capacity, lightening])

    def tension_slope(self, slip: Slip, name: str, temperatures: Array) -> Array:
        """The dσ/dT of a free surface. It holds its value below the solidus."""
        temperatures = np.maximum(temperatures, coldest_liquid(self.material))
        slopes = sample(
            title := f"surface_tension_slope of {name}", slip.surface_tension_slope, temperatures
        )
        for wrong in temperatures[~np.isfinite(slopes)]:
            raise OutOfReach(f"The {title} is not finite at T = {wrong:g}. Correct it.")
        return slopes

    def on(self, grid: Grid, nodes: Array, temperatures: Array) -> Array:
        """The same at the mask `nodes`, and zero elsewhere. Collective."""
        values = np.zeros((4, grid.size))
        with collective(grid.comm):
            values[:, nodes] = self.at(temperatures[nodes])
        return values

    def rayleigh(self, coldest: float, hottest: float, height: float) -> tuple[float, float]:
        """The number of a body with those temperatures, and that from which it is turbulent."""
        viscosity, density, diffusivity, _ = self.at(np.linspace(coldest, hottest, 33))
        weight, prandtl = np.ptp(density) * norm(self.gravity), viscosity / diffusivity
        number = weight * height**3 / np.mean(viscosity * diffusivity)
        return float(number), TURBULENT * min(float(prandtl.mean()) / self.density, 1)

    def growth(self, grid: Grid, x: Array, cells: Array, temperatures: Array) -> float:
        """About the rate at which the top-heavy part of `cells` overturns from rest. Collective."""
        corners = grid.cells[cells]
        viscosity, density, diffusivity, _ = self.on(grid, grid.halo.mark(corners), temperatures)
        gradients = simplex.volume_gradients(x[corners])
        pull = -dot(np.einsum("cv,cvi->ci", density[corners], gradients), self.gravity)
        corners, gradients, pull = (a[pull > 0] for a in (corners, gradients, pull))
        # A node's share of the border of that part, as a vector.
        border = grid.sum(corners, gradients)
        area, level = map(grid.halo.total, (norm(border), np.abs(border @ self.gravity)))
        means = (row[corners].mean(axis=1) for row in (viscosity, diffusivity))
        sums = np.array([1 + 0 * pull, *means]) @ simplex.volumes(x[corners])
        volume, sticky, spread, weight = add_up(grid.comm, np.r_[sums, pull.sum()]).tolist()
        if not volume:
            return 0.0
        depth = min(2 * volume * float(norm(self.gravity)) / level, 4 * volume / area)
        waves, mass = np.sqrt(CRITICAL / 2) / depth**2, self.density
        slow, fast = waves * spread / volume, waves * sticky / (mass * volume)
        return float(
            np.sqrt((fast - slow) ** 2 / 4 + weight / (2 * mass * volume)) - (fast + slow) / 2
        )
