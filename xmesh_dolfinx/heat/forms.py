"""The terms of the ALE theta-scheme in UFL, written on the reference mesh.

With F = I + grad(displacement), volumes are det F, signed and exact, and gradients are
cof F grad / det F. The Jacobian is clamped only there, where it divides. Neither form is needed
again on a cell whose nodes are at home, so a step assembles only near the front.
"""

from functools import cache
from typing import Any

import basix.ufl
import ufl

Expr = Any


class Forms:
    """The forms for one dimension and symmetry, and the coefficients that they are written in."""

    def __init__(self, dim: int, axisymmetric: bool) -> None:
        self._dim, self._axisymmetric = dim, axisymmetric
        cell = ("interval", "triangle", "tetrahedron")[dim - 1]
        self._domain = domain = ufl.Mesh(basix.ufl.element("Lagrange", cell, 1, shape=(dim,)))
        nodal = ufl.FunctionSpace(domain, basix.ufl.element("Lagrange", cell, 1))
        cellwise = ufl.FunctionSpace(domain, basix.ufl.element("DG", cell, 0))
        self._v, self._trial = ufl.TestFunction(nodal), ufl.TrialFunction(nodal)
        displacements = [f"{name}{k}" for name in ("new", "old") for k in range(dim)]
        self.nodal = {name: ufl.Coefficient(nodal) for name in ("before", "after", *displacements)}
        self.cellwise = {name: ufl.Coefficient(cellwise) for name in ("weight", "replaced")}
        self.constants = {"floor": ufl.Constant(domain)}
        # Degrees 2 and 3 integrate the products of P1 functions, and of the radius, exactly.
        self._exact = self._dx(degree=3 if axisymmetric else 2)
        self._centre = self._dx(degree=1)

    def _dx(self, **rule: Any) -> ufl.Measure:
        return ufl.Measure("dx", domain=self._domain, subdomain_id=1)(**rule)

    def _vector(self, name: str) -> Expr:
        return ufl.as_vector([self.nodal[f"{name}{k}"] for k in range(self._dim)])

    def _deformation(self, displacement: Expr | None) -> tuple[Expr, Expr, Expr]:
        """det F, cof F, and the circumference that an axisymmetric integral is weighted by."""
        identity = ufl.Identity(self._dim)
        radius = ufl.SpatialCoordinate(self._domain)[0]
        if displacement is None:
            return 1, identity, 2 * ufl.pi * radius if self._axisymmetric else 1
        gradient = identity + ufl.grad(displacement)
        ring = 2 * ufl.pi * (radius + displacement[0]) if self._axisymmetric else 1
        return ufl.det(gradient), ufl.cofac(gradient) if self._dim > 1 else identity, ring

    def conduction(self) -> ufl.Form:
        """`weight` times the stiffness at `new`, less `replaced` times that of the reference."""

        def stiffness(displacement: Expr | None) -> Expr:
            jacobian, cof, ring = self._deformation(displacement)
            jacobian = ufl.max_value(jacobian, self.constants["floor"])
            return ring / jacobian * ufl.dot(cof * ufl.grad(self._trial), cof * ufl.grad(self._v))

        moved = self.cellwise["weight"] * stiffness(self._vector("new"))
        return (moved - self.cellwise["replaced"] * stiffness(None)) * self._centre

    def transport(self) -> ufl.Form:
        """The heat that a node gains, beyond what the ALE flux brings, as the mesh moves.

        The nodes go from `old` to `new`, and their energy densities from `before` to `after`,
        times `weight`. Simpson's rule integrates the mesh-velocity term exactly over the path,
        so the form vanishes for a field that is linear in space, whatever the motion.
        """
        old, new = self._vector("old"), self._vector("new")
        before, after = (self.cellwise["weight"] * self.nodal[name] for name in ("before", "after"))
        flux = 0
        for weight, s in ((1 / 6, 0.0), (4 / 6, 0.5), (1 / 6, 1.0)):
            _, cof, ring = self._deformation((1 - s) * old + s * new)
            density = (1 - s) * before + s * after
            flux += weight * ring * density * ufl.dot(new - old, cof * ufl.grad(self._v))
        (jacobian_0, _, ring_0), (jacobian_1, _, ring_1) = map(self._deformation, (old, new))
        stored = jacobian_1 * ring_1 * after - jacobian_0 * ring_0 * before
        return (stored * self._v + flux) * self._exact


@cache
def forms_for(dim: int, axisymmetric: bool) -> Forms:
    """The forms hold no numbers, so one set serves every problem of a kind."""
    return Forms(dim, axisymmetric)
