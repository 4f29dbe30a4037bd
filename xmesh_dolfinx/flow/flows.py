"""The currents of a problem."""

import numpy as np

from ..errors import InputError
from ..problem import Buoyancy, Material, Seepage, StefanProblem
from .advected_heat import AdvectedHeat
from .buoyant import Buoyant
from .current import Current, Setting
from .darcy import Darcy
from .given import Given
from .liquid import Liquid


def currents(problem: StefanProblem, setting: Setting) -> list[Current]:
    """One for a seepage; else one for each material, and each liquid, that moves. Collective."""
    flow, layout, medium = problem.flow, setting.layout, setting.medium
    materials, halo = list(problem.materials.values()), layout.grid.halo
    names = [f"material {tag}" for tag in problem.materials]
    names = names if len(names) > 1 else ["the material"]
    if isinstance(flow, Seepage):
        advected = AdvectedHeat.of_fluid(medium, flow.fluid_heat_capacity)
        if flow.flux is None:
            return [Darcy(setting, advected, materials, names)]
        return [Given(setting, layout.flowing, advected, "flux")]
    found: list[Current] = []
    for k, material in enumerate(materials):
        cells = layout.flowing & np.array([m == material for m in materials])[layout.regions]
        if material in materials[:k] or not halo.any(cells):
            continue
        drawn = None
        if getattr(flow, "velocity", None) is not None:
            if getattr(material, "freezing_temperature", None) is not None:
                raise InputError(
                    f"A flow cannot move {names[k]}, since it has hysteresis, and its past would "
                    "not move with it. Leave out its freezing curve, or the velocity."
                )
            found.append(
                drawn := Given(setting, cells, AdvectedHeat.of_material(medium, k), "velocity")
            )
        if isinstance(flow, Buoyancy) and (
            isinstance(material, Material) or material.viscosity is not None
        ):
            liquid = Liquid(material, names[k], np.array(flow.gravity))
            found.append(Buoyant(setting, cells, k, liquid, drawn))
    if isinstance(flow, Buoyancy) and not any(isinstance(each, Buoyant) for each in found):
        raise InputError(
            "Nothing can flow: no material in the flow's region melts, or has a viscosity. Give "
            "the fluid a viscosity and an expansion."
        )
    return found
