"""A problem's materials and loads, as coefficients of forms."""

from dataclasses import dataclass
from typing import Any

import basix
import numpy as np
import ufl
from dolfinx import fem

from ..arrays import Array
from ..errors import InputError
from ..meshes.grid import Grid
from ..problem import Fluid, Material, Passive, StefanProblem
from ..problem.materials import functions_of
from .terms import Expr


def check_supported(problem: StefanProblem, name: str, remedy: str) -> None:
    """Refuse what the paper's residual has no term for."""
    materials = problem.materials.values()
    beyond = {
        "flow": problem.flow is not None,
        "contact": bool(problem.contacts),
        "melting range": any(isinstance(m, Material) and m.solidus < m.liquidus for m in materials),
        "hysteresis": any(getattr(m, "freezing_temperature", None) is not None for m in materials),
        "fluid along a wall": any(isinstance(c, Fluid) for c in problem.boundary_conditions),
        "property that varies with T": any(any(functions_of(m)) for m in materials),
    }
    for what, is_there in beyond.items():
        if is_there:
            raise InputError(f"{name} takes no {what}. {remedy}")


def on_cells(grid: Grid, values: Array) -> fem.Function:
    """A DG0 Function with a value, or a row of them, for each owned cell."""
    space = fem.functionspace(grid.mesh, ("DG", 0, *[values.shape[1:]] * (values.ndim > 1)))
    set_cells(function := fem.Function(space), values)
    return function


def set_cells(function: fem.Function, values: Array) -> None:
    """Give a DG0 Function those values."""
    dofs = function.function_space.dofmap.list[: len(values), 0]
    function.x.array.reshape(-1, *values.shape[1:])[dofs] = values


def on_facets(grid: Grid, facets: Array, values: Array) -> Expr:
    """What has a value on each of the outer `facets`, and is zero on the others."""
    mesh = grid.mesh
    mesh.topology.create_connectivity(grid.dim - 1, grid.dim)
    pairs = fem.compute_integration_domains(
        fem.IntegralType.exterior_facet, mesh.topology, facets.astype(np.int32)
    )
    sides = np.zeros(grid.cells.shape)
    sides[pairs[::2], pairs[1::2]] = values
    # A cell has a value for each of its facets, which their normals tell apart.
    normals, own = basix.cell.facet_outward_normals(mesh.basix_cell()), ufl.geometry.ReferenceNormal
    return sum(
        ufl.conditional(ufl.gt(ufl.dot(own(mesh), ufl.as_vector(normal.tolist())), 0.5), value, 0)
        for normal, value in zip(normals, on_cells(grid, sides), strict=True)
    )


@dataclass(frozen=True)
class Properties:
    """Those of each cell's material, per cubic metre. A pair is the solid's and the liquid's."""

    melting_temperature: Expr
    latent_heat: Expr
    capacities: tuple[Expr, Expr]
    conductivities: tuple[Expr, Expr]  # matrices, if any material is anisotropic

    @classmethod
    def of(cls, problem: StefanProblem, grid: Grid) -> "Properties":
        """A passive material is one whose phases are alike."""
        materials = problem.materials.values()
        datum = min((m.liquidus for m in materials if isinstance(m, Material)), default=0.0)

        def numbers(material: Material | Passive) -> list[float]:
            melts = isinstance(material, Material)
            m: Any = material
            phases = (m.solid, m.liquid) if melts else (m, m)
            return [
                *((m.liquidus, m.density * m.latent_heat) if melts else (datum, 0.0)),
                *((phase.density or m.density) * phase.specific_heat for phase in phases),
                *(phase.conductivity for phase in phases),
            ]

        row = on_cells(grid, np.array([numbers(m) for m in materials], float)[problem.regions()])
        matrices = problem.anisotropies()
        factor = 1 if matrices is None else on_cells(grid, matrices[problem.regions()])
        return cls(row[0], row[1], (row[2], row[3]), (row[4] * factor, row[5] * factor))
