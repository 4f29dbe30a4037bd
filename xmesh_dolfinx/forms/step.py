"""The residual of one step of a problem: the sum of its terms."""

from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from ..arrays import Array
from ..errors import InputError, finite, positive, within
from ..meshes.locate import Locator
from ..parallel import collective
from ..problem import Convection, FixedTemperature, HeatFlux, PointSource, Radiation, StefanProblem
from ..problem.functions import check_limits, evaluate, is_field
from . import terms
from .coefficients import Properties, check_supported, on_cells, on_facets
from .layout import Layout
from .terms import Configuration, Expr


def residual(
    problem: StefanProblem,
    temperature: fem.Function,
    old_temperature: fem.Function,
    displacement: fem.Function,
    old_displacement: fem.Function,
    time: float,
    dt: float,
    theta: float,
    delta: float | None = None,
) -> ufl.Form:
    """The heat, in joules, that each node lacks in a step of the ALE theta-scheme. Collective.

    Dirichlet conditions are left to the caller. Python functions among the loads, and the places
    of point sources, are read now, with the fields as they are.

    Args:
        problem: Its mesh is the reference. Its properties are numbers, and it has no melting
            range, contact or flow.
        temperature: A P1 Function, at the end of the step.
        old_temperature: The same at its start.
        displacement: A P1 vector Function: of the nodes from the reference, at the end of the step.
        old_displacement: The same at its start.
        time: The end of the step, in seconds.
        dt: Its length.
        theta: The share of the heat flows that is taken at its end, from 0 to 1.
        delta: The kelvins over which energy and conductivity change phase. None leaves them sharp.
    """
    if not isinstance(problem, StefanProblem):
        raise InputError(f"residual takes a StefanProblem, but got {type(problem).__name__}.")
    check_supported(problem, "The paper's residual", "Leave that out, or use Solver.")
    mesh, vector = problem.mesh, (problem.mesh.geometry.dim,)
    _check_p1(mesh, (), temperature=temperature, old_temperature=old_temperature)
    _check_p1(mesh, vector, displacement=displacement, old_displacement=old_displacement)
    time, dt, theta = finite("time", time), positive("dt", dt), within("theta", theta, 0, 1)
    width = None if delta is None else fem.Constant(mesh, positive("delta", delta))

    v = ufl.TestFunction(temperature.function_space)
    dx = ufl.dx(mesh, degree=terms.exact_degree(problem.axisymmetric))
    loads = _Loads(problem, v, dx)
    material = Properties.of(problem, loads.grid)
    old = Configuration(mesh, problem.axisymmetric, old_displacement)
    new = Configuration(mesh, problem.axisymmetric, displacement)

    def fraction(field: Expr) -> Expr:
        excess = field - material.melting_temperature
        return terms.heaviside(excess, width, problem.initial_phase == "liquid")

    def energy(field: Expr) -> Expr:
        excess = field - material.melting_temperature
        return terms.energy(excess, fraction(field), material.capacities, material.latent_heat)

    def outflow(field: fem.Function, moved: Configuration, when: float) -> ufl.Form:
        conductivity = terms.mixture(fraction(field), *material.conductivities)
        conducted = terms.conduction(conductivity, field, v, moved) * dx
        return sum(loads.at(field, moved, when), conducted)

    before, after = energy(old_temperature), energy(temperature)
    return (
        (terms.storage(after, v, new) - terms.storage(before, v, old)) * dx
        + terms.mesh_transport(before, after, v, old, new) * dx
        + fem.Constant(mesh, theta * dt) * outflow(temperature, new, time)
        + fem.Constant(mesh, (1 - theta) * dt) * outflow(old_temperature, old, time - dt)
    )


def _check_p1(mesh: Any, shape: tuple[int, ...], **fields: Any) -> None:
    for name, field in fields.items():
        if not (
            isinstance(field, fem.Function)
            and field.function_space.mesh is mesh
            and field.ufl_shape == shape
            and field.ufl_element().degree == 1
            and not field.ufl_element().discontinuous
        ):
            space = ("Lagrange", 1, shape) if shape else ("Lagrange", 1)
            raise InputError(
                f"{name} must be a Function of the space {space} on the problem's mesh."
            )


class _Loads:
    """The terms of a problem's conditions and sources, for the test function `v`."""

    def __init__(self, problem: StefanProblem, v: Expr, dx: ufl.Measure) -> None:
        layout, self._v, self._dx = Layout(problem), v, dx
        self.grid = grid = layout.grid
        # Radiation is of the fourth degree in T.
        self._ds = ufl.ds(grid.mesh, degree=terms.exact_degree(grid.axisymmetric) + 3)
        # For each load: its name, the share of each facet or cell that it covers, and their nodes.
        self._loads: list[tuple[Any, str, Expr, Array]] = []
        for k, item in enumerate((*problem.boundary_conditions, *problem.sources)):
            name, share, nodes = item.name or f"{type(item).__name__} {k + 1}", 1.0, grid.cells
            if isinstance(item, HeatFlux | Convection | Radiation):
                surfaces = layout.surfaces
                covered = (part := surfaces.select(item.where, name, False)).share > 0
                share = on_facets(grid, surfaces.facets[covered], part.share[covered])
                nodes = surfaces.nodes[covered]
            elif k in layout.parts:
                share, nodes = on_cells(grid, layout.parts[k].share), nodes[layout.confines[k]]
            if not isinstance(item, FixedTemperature):
                self._loads.append((item, name, share, grid.halo.mark(nodes)))

    def at(self, temperature: fem.Function, mesh: Configuration, time: float) -> list[ufl.Form]:
        """Those of one instant."""
        grid, v, forms = self.grid, self._v, []
        x = grid.mesh.geometry.x[grid.geometry_nodes, : grid.dim] + grid.read(mesh.displacement)
        for item, name, share, nodes in self._loads:
            if isinstance(item, PointSource):
                forms.append(-self._point_powers(item, name, x, time) * v * ufl.dP(grid.mesh))
                continue
            values = [
                self._coefficient(name, field, given, nodes, x, time, temperature.x.array)
                for field, given in vars(item).items()
                if field not in ("where", "region", "name")
            ]
            if isinstance(item, HeatFlux):
                forms.append(share * terms.neumann(values[0], v, mesh) * self._ds)
            elif isinstance(item, Convection | Radiation):
                law = terms.robin if isinstance(item, Convection) else terms.radiation
                forms.append(share * law(values[0], values[1], temperature, v, mesh) * self._ds)
            else:
                forms.append(share * terms.source(values[0], v, mesh) * self._dx)
        return forms

    def _coefficient(
        self,
        name: str,
        field: str,
        given: Any,
        nodes: Array,
        x: Array,
        time: float,
        temperature: Array,
    ) -> Expr:
        """A value of a load. A Python function is interpolated at its `nodes`."""
        if is_field(given):
            return given
        function = fem.Function(self.grid.space)
        with collective(self.grid.comm):
            function.x.array[nodes] = evaluate(name, given, x[nodes], time, temperature[nodes])
            check_limits(f"The {field} of {name}", field, function.x.array[nodes], time)
        return function

    def _point_powers(self, source: PointSource, name: str, x: Array, time: float) -> fem.Function:
        """The power of a point source, times each hat function at its place."""
        grid, powers = self.grid, fem.Function(self.grid.space)
        with collective(grid.comm):
            place, power = source.position_at(time, grid.dim), source.power_at(time)
        # Nothing is known of curved walls here, so a source may lie just beyond any.
        _, nodes, hats = Locator(grid, np.ones(grid.size, bool)).find(x, place[None], name)
        powers.x.array[:] = grid.sum(nodes, power * hats)
        return powers
