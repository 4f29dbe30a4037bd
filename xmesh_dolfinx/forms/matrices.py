"""The forms that the default scheme assembles: conduction, and the ALE remap of sensible heat.

Neither is needed again on a cell whose nodes are at their reference positions, so a step assembles
only near the front.
"""

from functools import cache

import basix.ufl
import ufl

from . import terms
from .terms import Configuration


class Forms:
    """The forms for one dimension and symmetry, and the coefficients that they are written in."""

    def __init__(self, dim: int, axisymmetric: bool) -> None:
        cell = ("interval", "triangle", "tetrahedron")[dim - 1]
        domain = ufl.Mesh(basix.ufl.element("Lagrange", cell, 1, shape=(dim,)))
        nodal = ufl.FunctionSpace(domain, basix.ufl.element("Lagrange", cell, 1))
        cellwise = ufl.FunctionSpace(domain, basix.ufl.element("DG", cell, 0))
        self._v, self._trial = ufl.TestFunction(nodal), ufl.TrialFunction(nodal)
        displacements = [f"{name}{k}" for name in ("new", "old") for k in range(dim)]
        self.nodal = {name: ufl.Coefficient(nodal) for name in ("before", "after", *displacements)}
        self.cellwise = {name: ufl.Coefficient(cellwise) for name in ("weight", "replaced")}
        self._matrix = ufl.as_matrix(
            [[ufl.Coefficient(cellwise) for _ in range(dim)] for _ in range(dim)]
        )
        self.constants = {"floor": ufl.Constant(domain)}
        self._reference = Configuration(domain, axisymmetric)
        self._old, self._new = (
            Configuration(
                domain, axisymmetric, ufl.as_vector([self.nodal[f"{name}{k}"] for k in range(dim)])
            )
            for name in ("old", "new")
        )
        dx = ufl.Measure("dx", domain=domain)
        self._exact, self._centre = dx(degree=terms.exact_degree(axisymmetric)), dx(degree=1)

    def mass(self) -> ufl.Form:
        """The plain mass matrix, whose pattern all others have."""
        return self._trial * self._v * self._centre

    def conduction(self, anisotropic: bool) -> ufl.Form:
        """`weight` times the stiffness at `new`, less `replaced` times that of the reference.

        If `anisotropic`, the entries of each cell's matrix are further coefficients.
        """
        factor, floor = self._matrix if anisotropic else 1, self.constants["floor"]
        moved, replaced = (
            terms.conduction(self.cellwise[k] * factor, self._trial, self._v, mesh, floor)
            for k, mesh in (("weight", self._new), ("replaced", self._reference))
        )
        return (moved - replaced) * self._centre

    def transport(self) -> ufl.Form:
        """The heat that a node gains, beyond what the ALE flux brings, as the mesh moves.

        The nodes go from `old` to `new`, and their energy densities from `before` to `after`,
        times `weight`.
        """
        old, new, v = self._old, self._new, self._v
        before, after = (self.cellwise["weight"] * self.nodal[name] for name in ("before", "after"))
        stored = terms.storage(after, v, new) - terms.storage(before, v, old)
        return (stored + terms.mesh_transport(before, after, v, old, new)) * self._exact


@cache
def forms_for(dim: int, axisymmetric: bool) -> Forms:
    """The forms hold no numbers, so one set serves every problem of a kind."""
    return Forms(dim, axisymmetric)
