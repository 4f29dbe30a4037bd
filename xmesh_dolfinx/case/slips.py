"""What a case's data span, and the slips that they suggest."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, norm
from ..flow.liquid import Liquid
from ..heat.curves import melting, properties
from ..meshes.grid import Grid
from ..problem import Buoyancy, Material, Passive
from ..solver import Solver
from .load import Case
from .tables.units import CELSIUS

# In a body this many times deeper than heat goes in the run, lengths may be in millimetres,
# provided that it measures this many metres.
DEEP, LARGE = 30.0, 5.0
# Everyday temperatures are within this many degrees of 0 °C. Liquid nitrogen, at 77 K, is not.
AMBIENT = 75.0


@dataclass(frozen=True)
class Scales:
    """The sizes of a case. Temperatures are in its unit."""

    low: list[float]  # the corners of the body's box
    high: list[float]
    volumes: list[float]  # of each material
    coldest: float  # of the start, the held walls and the surroundings
    hottest: float
    heated: bool  # by a given power, which can take the body beyond those
    cooled: bool
    solid: float  # the share of what can melt, at the start

    @property
    def length(self) -> float:
        """The longest side of the box."""
        return float(np.max(np.subtract(self.high, self.low)))


def scales(case: Case, solver: Solver, times: list[float]) -> Scales:
    """Those of a solver that has taken no step, with its loads sampled at `times`. Collective."""
    grid = Grid(case.problem.mesh, case.problem.axisymmetric)
    low, high = np.transpose([grid.halo.extremes(x) for x in grid.reference.T]).tolist()
    volumes = np.bincount(case.problem.regions(), grid.measures, len(case.problem.materials))
    coldest, hottest, heated, cooled = solver.data_range(times)
    solid = solver.solid_volume() / (solver.melting_volume() or 1.0)
    volumes = grid.comm.allreduce(volumes).tolist()
    coldest, hottest = coldest - case.shift, hottest - case.shift
    return Scales(low, high, volumes, coldest, hottest, heated, cooled, solid)


def typical(material: Material | Passive, start: float) -> Array:
    """Each phase's heat capacity and conductivity at its melting point, or else at `start`."""
    if isinstance(material, Passive):
        return properties(material, material.density, np.array([start])).T
    phases, at = (material.solid, material.liquid), np.array([melting(material).point])
    return np.hstack([properties(phase, material.density, at) for phase in phases]).T


def diffusivity(material: Material | Passive, start: float) -> float:
    """In m²/s; that of the faster phase."""
    capacity, conductivity = typical(material, start).T
    return float(np.max(conductivity / capacity))


def rayleigh_numbers(case: Case, sizes: Scales) -> dict[int, tuple[float, float]]:
    """By material: that of the whole body if it were molten, and that of turbulence."""
    if not isinstance(flow := case.problem.flow, Buoyancy) or not any(flow.gravity):
        return {}
    gravity, ends = np.array(flow.gravity), np.add([sizes.coldest, sizes.hottest], case.shift)
    height = float(np.subtract(sizes.high, sizes.low) @ np.abs(gravity) / norm(gravity))
    return {
        number: Liquid(m, f"material {number}", gravity).rayleigh(ends[0], ends[1], height)
        for number, m in case.problem.materials.items()
        if m.viscosity is not None and (m.expansion, m.buoyant_density) != (None, None)
    }


def slips(case: Case, sizes: Scales) -> Iterator[str]:
    """Notices of what is valid, and yet unlikely to be meant."""
    materials = list(case.problem.materials.values())
    duration = case.end - case.problem.start_time
    depth = np.sqrt(duration * max(diffusivity(m, sizes.coldest + case.shift) for m in materials))
    least = float(np.min(np.subtract(sizes.high, sizes.low)))
    if sizes.length > LARGE and least > DEEP * depth:
        yield (
            f"The body is {sizes.length:g} m long, and heat goes only about {depth:.2g} m in this "
            "run. If the mesh is in millimetres, set [mesh] scale = 0.001."
        )
    points = [m.liquidus - case.shift for m in materials if isinstance(m, Material)]
    lowest = min((m.solidus for m in materials if isinstance(m, Material)), default=np.inf)
    yield from _other_unit(case, sizes, points)
    for number, (rayleigh, turbulent) in rayleigh_numbers(case, sizes).items():
        if rayleigh > turbulent:
            yield (
                f"Once material {number} is molten its Rayleigh number may reach {rayleigh:.1e}. "
                "Its flow is then turbulent, which is not modelled, and the run will be slow."
            )
    melts = sizes.solid > 0 and (sizes.heated or sizes.hottest > lowest - case.shift)
    freezes = sizes.solid < 1 and (sizes.cooled or any(sizes.coldest < point for point in points))
    if not points:
        yield "Nothing can melt or freeze: no material has a melting_temperature."
    elif not (melts or freezes):
        yield (
            f"Nothing can ever melt or freeze: the data are between {sizes.coldest:g} and "
            f"{sizes.hottest:g} {case.unit}, and the melting temperature is "
            f"{' and '.join(f'{point:g}' for point in points)}. Check them, their unit, and the "
            "sign of any power: heat put into the body is positive."
        )


def _other_unit(case: Case, sizes: Scales, points: list[float]) -> Iterator[str]:
    """Temperatures that are ordinary in the other unit, and strange in the case's."""
    tables = {f"in {s.name}": s.table.values for s in case.tables if s.is_temperature}
    given = {name: (values.min(), values.max()) for name, values in tables.items()}
    given["at the start or on a boundary"] = sizes.coldest, sizes.hottest
    for name, ends in given.items():
        for point in points:
            for value in ends:
                low, high = sorted([value, point])
                if case.unit == "K":
                    mixed = low < AMBIENT and high - low > CELSIUS - AMBIENT
                else:
                    mixed = (
                        low < AMBIENT
                        and abs(high - low - CELSIUS) < AMBIENT
                        and high < CELSIUS + AMBIENT
                    )
                if mixed:
                    odd, other = (low, "Celsius") if case.unit == "K" else (high, "kelvin")
                    yield (
                        f"A temperature {name} is {value:g}, a melting point {point:g}, and "
                        f'temperature_unit is "{case.unit}". Is {odd:g} in {other}? '
                        "Give all temperatures in one unit."
                    )
                    return
    everything = [sizes.coldest, sizes.hottest, *points]
    if case.unit == "K" and max(everything) < AMBIENT:
        yield 'The temperatures look like Celsius, not kelvin. If so, set temperature_unit = "C".'
    if case.unit == "C" and any(abs(point - CELSIUS) < 0.2 for point in points):
        yield 'The melting point looks like kelvin, not Celsius. If so, set temperature_unit = "K".'
