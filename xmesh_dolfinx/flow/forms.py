"""The forms of flow in UFL. They are assembled with the nodes where a step has them."""

from functools import cache
from typing import Any

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem

from ..arrays import Array
from ..forms.compiler import compiled
from ..meshes.grid import Grid

Expr = Any
NODAL = ("head", "temperature", "viscosity", "buoyancy", "lightening", "slope")
CELLWISE = ("weight", "spread", "compliance", "bulk", "lean")


class Forms:
    """Those for one dimension and symmetry, and the coefficients that they are written in."""

    def __init__(self, dim: int, axisymmetric: bool, drawn: bool) -> None:
        """If `drawn`, the liquid's `velocity` is relative to its solid's, which is `given`."""
        cell, self._axisymmetric = ("interval", "triangle", "tetrahedron")[dim - 1], axisymmetric
        vector, quadratic = (basix.ufl.element("P", cell, k, shape=(dim,)) for k in (1, 2))
        linear, self._domain = basix.ufl.element("P", cell, 1), ufl.Mesh(vector)
        # Taylor and Hood's pair, and the answer of the temperature to a change of the velocity.
        self.mixed = basix.ufl.mixed_element([quadratic, linear, linear])
        elements = dict.fromkeys(NODAL, linear) | {"given": vector}
        elements |= dict.fromkeys(CELLWISE, basix.ufl.element("DG", cell, 0))
        elements["drag"] = basix.ufl.quadrature_element(cell, degree=4 + axisymmetric)
        # The barycentric coordinates of the points at which the balance of forces is integrated.
        points = elements["drag"].custom_quadrature()[0]
        self.hats = np.vstack([1 - points.sum(axis=1), points.T])
        elements |= {"velocity": quadratic, "coasting": quadratic}
        self.coefficients = {name: ufl.Coefficient(self._space(e)) for name, e in elements.items()}
        self.constants = {name: ufl.Constant(self._domain) for name in ("density", "rate")}
        self.constants["gravity"] = ufl.Constant(self._domain, (dim,))
        self._u, self._v = (f(self._space(linear)) for f in (ufl.TrialFunction, ufl.TestFunction))
        self._moving = self.coefficients["velocity"]
        self._moving = self._moving + self.coefficients["given"] if drawn else self._moving
        self._radius = ufl.SpatialCoordinate(self._domain)[0]

    def _space(self, element: Any) -> ufl.FunctionSpace:
        return ufl.FunctionSpace(self._domain, element)

    def _named(self, names: str) -> list[Expr]:
        return [(self.coefficients | self.constants)[name] for name in names.split()]

    def _integral(self, integrand: Expr, degree: int, kind: str = "dx") -> ufl.Form:
        """Exact for an integrand of that `degree`, times the radius."""
        dx = ufl.Measure(kind, domain=self._domain, subdomain_id=1)
        ring = 2 * ufl.pi * self._radius if self._axisymmetric else 1
        return ring * integrand * dx(degree=degree + self._axisymmetric)

    def _along_edges(self, flux: Expr, degree: int) -> ufl.Form:
        """The volume that `flux` takes from the node of each row to that of each column.

        A row's sum is the weak divergence at its node.
        """
        whitney = self._v * ufl.grad(self._u) - self._u * ufl.grad(self._v)
        return self._integral(ufl.dot(flux, whitney), degree + 1)

    def given(self) -> ufl.Form:
        """`_along_edges` of `weight` times a given velocity."""
        weight, given = self._named("weight given")
        return self._along_edges(weight * given, 1)

    def seeping(self) -> ufl.Form:
        """The same for Darcy's flux, with the conductivity `weight`."""
        weight, head = self._named("weight head")
        return self._along_edges(-weight * ufl.grad(head), 0)

    def circulating(self) -> ufl.Form:
        """The same for the velocity of the liquid."""
        return self._along_edges(self.coefficients["velocity"], 2)

    def stiffness(self) -> ufl.Form:
        """That of a potential, with the conductivity `weight`."""
        weight = self.coefficients["weight"]
        return self._integral(weight * ufl.dot(ufl.grad(self._u), ufl.grad(self._v)), 0)

    def _divergence(self, u: Expr) -> Expr:
        return ufl.div(u) + (u[0] / self._radius if self._axisymmetric else 0)

    def _advected(self, by: Expr, u: Expr) -> Expr:
        """The divergence keeps it from making kinetic energy, however coarse the mesh."""
        return ufl.grad(u) * by + self._divergence(by) * u / 2

    def _viscous(self, u: Expr, v: Expr) -> Expr:
        """The work of the viscous stress, and of a `bulk` viscosity that fast flow needs."""
        viscosity, bulk = self._named("viscosity bulk")
        strains = ufl.inner(ufl.sym(ufl.grad(u)), ufl.grad(v))
        hoops = u[0] * v[0] / self._radius**2 if self._axisymmetric else 0
        return 2 * viscosity * (strains + hoops) + bulk * self._divergence(u) * self._divergence(v)

    def _upwind(self, v: Expr) -> Expr:
        """What Petrov and Galerkin's streamline method adds to a test function."""
        return self.coefficients["lean"] * ufl.grad(v) * self._moving

    def imbalance(self) -> ufl.Form:
        """The forces that `velocity` leaves over but for the pressure, and its divergence.

        In the implicit part of a step, which lasts one over `rate`, it would be `coasting` if no
        force acted. `buoyancy` is the density's excess over its mean.
        """
        u, coasting, density, rate = self._named("velocity coasting density rate")
        buoyancy, gravity, drag = self._named("buoyancy gravity drag")
        v, q, _ = ufl.TestFunctions(self._space(self.mixed))
        inertia = density * (rate * (u - coasting) + self._advected(self._moving, self._moving))
        work = ufl.dot(buoyancy * gravity - drag * u - inertia, v + self._upwind(v))
        return self._integral(work - self._viscous(u, v) + q * self._divergence(u), 4)

    def tangent(self) -> ufl.Form:
        """Newton's matrix for the change of the velocity, the pressure and the change of T.

        The last only foresees what the step's own balance of heat will do: `lightening` is the
        fall of the density with T, and `spread` the diffusivity. Without it, a stratified liquid
        would limit the step.
        """
        u, (density, rate, gravity, drag) = self._moving, self._named("density rate gravity drag")
        warmth, lightening, spread = self._named("temperature lightening spread")
        space = self._space(self.mixed)
        (du, p, dt), (v, q, s) = ufl.TrialFunctions(space), ufl.TestFunctions(space)
        inertia = density * (rate * du + self._advected(u, du) + self._advected(du, u))
        forces = inertia + drag * du + lightening * dt * gravity
        momentum = ufl.dot(forces, v + self._upwind(v)) + self._viscous(du, v)
        momentum += ufl.dot(ufl.grad(p), self._upwind(v)) - p * self._divergence(v)
        mass = -q * (self._divergence(du) + self.coefficients["compliance"] * p)
        heat = (rate * dt + ufl.dot(u, ufl.grad(dt)) + ufl.dot(du, ufl.grad(warmth))) * s
        heat += spread * ufl.dot(ufl.grad(dt), ufl.grad(s))
        return self._integral(momentum + mass + heat, 4)

    def _marangoni(self, temperature: Expr) -> ufl.Form:
        """The work of the surface tension's gradient along a boundary; `slope` is dσ/dT."""
        normal, v = ufl.FacetNormal(self._domain), ufl.TestFunctions(self._space(self.mixed))[0]
        along = ufl.dot(ufl.grad(temperature), v - ufl.dot(v, normal) * normal)
        return self._integral(self.coefficients["slope"] * along, 3, "ds")

    def surface_imbalance(self) -> ufl.Form:
        """What a free surface adds to `imbalance`."""
        return self._marangoni(self.coefficients["temperature"])

    def surface_tangent(self) -> ufl.Form:
        """The same for `tangent`."""
        return -self._marangoni(ufl.TrialFunctions(self._space(self.mixed))[2])


@cache
def forms_for(dim: int, axisymmetric: bool, drawn: bool) -> Forms:
    """The forms hold no numbers, so one set serves every problem of a kind."""
    return Forms(dim, axisymmetric, drawn)


class Binding:
    """Some of the forms on a mesh, with the values of their coefficients. Collective."""

    def __init__(self, grid: Grid, names: str, drawn: bool) -> None:
        self._grid, self.forms = grid, forms_for(grid.dim, grid.axisymmetric, drawn)
        self._compiled = {name: compiled(grid.comm, self.forms, name) for name in names.split()}
        used = {
            symbol
            for form in self._compiled.values()
            for symbol in ufl.algorithms.extract_coefficients(form.ufl_form)
        }
        spaces = {grid.space.ufl_element(): grid.space}
        self.functions = {}
        for name, symbol in self.forms.coefficients.items():
            if symbol in used:
                if (element := symbol.ufl_element()) not in spaces:
                    spaces[element] = fem.functionspace(grid.mesh, element)
                self.functions[name] = fem.Function(spaces[element])
        self.constants = {
            name: fem.Constant(grid.mesh, (0.0,) * grid.dim if symbol.ufl_shape else 0.0)
            for name, symbol in self.forms.constants.items()
        }

    def set(self, cells: Array | None = None, **values: Any) -> None:
        """Give coefficients their values: at their nodes, or within `cells`."""
        for name, value in values.items():
            if name in self.constants:
                self.constants[name].value = value
                continue
            array, dofs = self.functions[name].x.array, self.functions[name].function_space.dofmap
            if name in CELLWISE:
                array[dofs.list[cells, 0]] = value
            elif name == "drag":
                array[dofs.list[cells]] = value
            elif name == "given":
                self._grid.fill(self.functions[name], value)
            else:
                array[:] = value.ravel()

    def form(self, name: str, cells: Array, space: Any = None) -> Any:
        """A form on `cells`, for the grid's space or another. Not collective.

        For one on the boundary, each row has a cell and the number of its facet.
        """
        kind = fem.IntegralType.cell if cells.ndim == 1 else fem.IntegralType.exterior_facet
        source, forms = self._compiled[name], self.forms
        return fem.create_form(
            source,
            [space or self._grid.space] * source.ufcx_form.rank,
            self._grid.mesh,
            {kind: [(1, cells.astype("int32").ravel())]},
            {forms.coefficients[name]: function for name, function in self.functions.items()},
            {forms.constants[name]: constant for name, constant in self.constants.items()},
        )
