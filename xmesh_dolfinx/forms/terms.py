"""Every term of the residual, as an integrand on the reference mesh.

The nodes are at x = X + displacement, so F = I + grad(displacement). A volume is J = det F times
its reference, signed and exact, and a gradient is cof F grad / J. Each term is the heat, or the
power, that the node of the test function `v` needs.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import ufl

from ..problem import STEFAN_BOLTZMANN

Expr = Any

# J is kept above this where it divides, so that a flat cell conducts well but not endlessly.
AREA_FLOOR = 1e-6
# Simpson's rule over a step: each weight, with its share of the way.
SIMPSON = ((1 / 6, 0.0), (4 / 6, 0.5), (1 / 6, 1.0))


@dataclass(frozen=True)
class Configuration:
    """The mesh `domain` with its nodes moved by a `displacement`, or with None by nothing."""

    domain: Any
    axisymmetric: bool
    displacement: Expr | None = None

    @property
    def _gradient(self) -> Expr:
        identity = ufl.Identity(ufl.SpatialCoordinate(self.domain).ufl_shape[0])
        return identity if self.displacement is None else identity + ufl.grad(self.displacement)

    @property
    def jacobian(self) -> Expr:
        """J = det F."""
        return 1 if self.displacement is None else ufl.det(self._gradient)

    @property
    def cofactor(self) -> Expr:
        """The cofactor matrix J F⁻ᵀ."""
        size = self._gradient.ufl_shape[0]
        is_identity = size == 1 or self.displacement is None
        return ufl.Identity(size) if is_identity else ufl.cofac(self._gradient)

    @property
    def circumference(self) -> Expr:
        """The weight of every integral: 2πr about an axis of revolution, and else one."""
        if not self.axisymmetric:
            return 1
        radius = ufl.SpatialCoordinate(self.domain)[0]
        return 2 * ufl.pi * (radius if self.displacement is None else radius + self.displacement[0])

    @property
    def vertex_weight(self) -> Expr:
        """The `circumference` with which the vertex rule gives each node its exact volume."""
        if not self.axisymmetric:
            return 1
        corners, ring = ufl.geometry.CellVertices(self.domain), self.circumference
        count = corners.ufl_shape[0]
        centre = sum(corners[k, :] for k in range(count)) / count
        to_centre = ufl.dot(ufl.grad(ring), centre - ufl.SpatialCoordinate(self.domain))
        return ring + count / (count + 1) * to_centre


def heaviside(excess: Expr, delta: Expr | None = None, at_melting: float = 0.0) -> Expr:
    """The liquid fraction H at T - Tm = `excess`: a step, or a ramp that is `delta` kelvin wide."""
    if delta is not None:
        return ufl.max_value(0, ufl.min_value(1, excess / delta + 0.5))
    return ufl.conditional((ufl.ge if at_melting else ufl.gt)(excess, 0), 1.0, 0.0)


def mixture(fraction: Expr, solid: Expr, liquid: Expr) -> Expr:
    """A conductivity or a heat capacity, at a liquid `fraction`."""
    return (1 - fraction) * solid + fraction * liquid


def energy(excess: Expr, fraction: Expr, capacities: tuple[Expr, Expr], latent: Expr) -> Expr:
    """The heat e of a cubic metre, counted from the solid at its melting point."""
    return mixture(fraction, *capacities) * excess + fraction * latent


def storage(density: Expr, v: Expr, mesh: Configuration) -> Expr:
    """The integral of a `density`, such as e."""
    return mesh.jacobian * mesh.circumference * density * v


def _along_the_step(
    before: Expr, after: Expr, old: Configuration, new: Configuration
) -> Iterator[tuple[float, Configuration, Expr, Expr]]:
    """For each point of Simpson's rule: its weight, the mesh, the whole move, and the density."""
    start: Expr = old.displacement
    move = new.displacement - start
    for weight, share in SIMPSON:
        mesh = replace(old, displacement=start + share * move)
        yield weight, mesh, move, (1 - share) * before + share * after


def mesh_transport(
    before: Expr, after: Expr, v: Expr, old: Configuration, new: Configuration
) -> Expr:
    """The ALE term e w·∇v, integrated over a step in which e goes from `before` to `after`.

    Simpson's rule is exact for it. So with the change of `storage` it vanishes for a field that is
    linear in space, whatever the motion: the geometric conservation law.
    """
    return sum(
        weight * mesh.circumference * density * ufl.dot(move, mesh.cofactor * ufl.grad(v))
        for weight, mesh, move, density in _along_the_step(before, after, old, new)
    )


def lumped_change(
    before: Expr, after: Expr, v: Expr, old: Configuration, new: Configuration
) -> Expr:
    """For the vertex rule: the change of `storage` plus `mesh_transport`, of a continuous e.

    By parts, that is the change of e at points that are fixed in space. Lumped in this form, it
    still vanishes for a linear field.
    """
    total = 0
    for weight, mesh, move, density in _along_the_step(before, after, old, new):
        passed = ufl.dot(move, mesh.cofactor * ufl.grad(density))
        total += weight * mesh.vertex_weight * (mesh.jacobian * (after - before) - passed) * v
    return total


def conduction(
    conductivity: Expr, temperature: Expr, v: Expr, mesh: Configuration, floor: Expr = AREA_FLOOR
) -> Expr:
    """Fourier's law: k ∇T·∇v. The `conductivity` is a scalar or a matrix."""
    flux = conductivity * (mesh.cofactor * ufl.grad(temperature))
    product = ufl.dot(flux, mesh.cofactor * ufl.grad(v))
    return mesh.circumference / ufl.max_value(mesh.jacobian, floor) * product


def source(power_density: Expr, v: Expr, mesh: Configuration) -> Expr:
    """A volume source, in W/m³."""
    return -storage(power_density, v, mesh)


def neumann(flux: Expr, v: Expr, mesh: Configuration) -> Expr:
    """A heat `flux` into the body. By Nanson's formula, a facet has grown by |cof F n|."""
    normal = mesh.cofactor * ufl.FacetNormal(mesh.domain)
    return -flux * v * mesh.circumference * ufl.sqrt(ufl.dot(normal, normal))


def robin(
    coefficient: Expr, ambient: Expr, temperature: Expr, v: Expr, mesh: Configuration
) -> Expr:
    """Convection, by Newton's law of cooling."""
    return neumann(coefficient * (ambient - temperature), v, mesh)


def radiation(
    emissivity: Expr, ambient: Expr, temperature: Expr, v: Expr, mesh: Configuration
) -> Expr:
    """Radiation, by the law of Stefan and Boltzmann."""
    return neumann(STEFAN_BOLTZMANN * emissivity * (ambient**4 - temperature**4), v, mesh)


def exact_degree(axisymmetric: bool) -> int:
    """That of the quadrature which is exact for two P1 functions, and for the radius."""
    return 3 if axisymmetric else 2
