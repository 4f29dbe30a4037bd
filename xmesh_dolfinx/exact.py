"""Closed-form solutions of the Stefan problem, after Carslaw and Jaeger (1959).

Each has `front(t)`, the position of the front, and `temperature(x, t)` for x of shape (3, n).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import erf, erfcx, exp1, hyperu

from .arrays import Array
from .errors import InputError
from .problem import Material, Phase
from .problem.materials import functions_of


class _Similarity:
    """A front at 2 root sqrt(a t), where a is the diffusivity of the phase that grows."""

    material: Material
    initial_temperature: float

    @property
    def freezes(self) -> bool:
        """Whether the phase that grows is the solid."""
        raise NotImplementedError

    def _mismatch(self, root: float) -> float:
        raise NotImplementedError

    @cached_property
    def _phases(self) -> tuple[Any, Any]:
        """The phase that grows, and the one that recedes, both of the material's density."""
        material = self.material
        is_plain = material.solidus == material.liquidus and not material.freezing
        if not is_plain or material.anisotropy or any(functions_of(material)):
            raise InputError(
                "An exact solution needs one melting point and constant, isotropic properties."
            )
        phases: list[Any] = [material.solid, material.liquid]
        solid, liquid = (
            Phase(
                p.conductivity,
                p.specific_heat * ((p.density or material.density) / material.density),
            )
            for p in phases
        )
        return (solid, liquid) if self.freezes else (liquid, solid)

    @property
    def _diffusivities(self) -> tuple[float, float]:
        new, old = (
            p.conductivity / (self.material.density * p.specific_heat) for p in self._phases
        )
        return new, old

    @property
    def _far(self) -> float:
        return self.initial_temperature - self.material.liquidus

    @cached_property
    def root(self) -> float:
        """The dimensionless coefficient of the front's position."""
        from scipy.optimize import brentq  # It takes a fifth of a second to import.

        if self._far * (1 if self.freezes else -1) < 0:
            raise InputError("The body starts in the phase that would grow, so there is no front.")
        if self._mismatch(1e-12) * self._mismatch(20.0) >= 0:
            raise InputError("No front moves at a finite speed with these temperatures.")
        return float(brentq(self._mismatch, 1e-12, 20.0, xtol=1e-300, rtol=1e-15, maxiter=500))

    def front(self, t: float) -> float:
        """The distance of the front from the wall or sink."""
        return float(2 * self.root * np.sqrt(self._diffusivities[0] * t))

    def time_at(self, position: float) -> float:
        """When the front is at `position`."""
        return float((position / (2 * self.root)) ** 2 / self._diffusivities[0])

    def _profile(
        self,
        distance: Array,
        t: float,
        inner: Callable[[Array], Array],
        decay: Callable[[Array], Array],
    ) -> Array:
        """`inner` is T - Tm in the new phase; the old one relaxes as decay(z) exp(-z²)."""
        new, old = self._diffusivities
        scaled = np.asarray(distance, float) / (2 * np.sqrt(new * max(t, 1e-200)))
        at_front = self.root * np.sqrt(new / old)
        z = np.clip(scaled * np.sqrt(new / old), at_front, at_front + 40)
        outer = self._far * (1 - decay(z) / decay(at_front) * np.exp(at_front**2 - z**2))
        excess = np.where(scaled < self.root, inner(np.minimum(scaled, self.root)), outer)
        return self.material.liquidus + excess


@dataclass(frozen=True)
class StraightFront(_Similarity):
    """The half-space x[0] > 0, whose wall is held at `wall_temperature` from t = 0."""

    material: Material
    wall_temperature: float
    initial_temperature: float

    @property
    def freezes(self) -> bool:
        """Whether the wall is below the melting point."""
        return self.wall_temperature < self.material.liquidus

    def _mismatch(self, root: float) -> float:
        (new, old), (a_new, a_old) = self._phases, self._diffusivities
        wall = abs(self.wall_temperature - self.material.liquidus)
        quotient = np.sqrt(a_new / a_old)
        drawn = new.specific_heat * wall * np.exp(-(root**2)) / erf(root)
        supplied = old.specific_heat * abs(self._far) / (quotient * erfcx(root * quotient))
        return drawn - supplied - self.material.latent_heat * root * np.sqrt(np.pi)

    def temperature(self, x: Array, t: float) -> Array:
        """The temperature at points x."""
        wall = self.wall_temperature - self.material.liquidus
        return self._profile(x[0], t, lambda z: wall * (1 - erf(z) / erf(self.root)), erfcx)


def _scaled_exp1(z: Array | float) -> Array:
    """exp(z²) E1(z²), which does not overflow."""
    square = np.square(z)
    small = np.minimum(square, 500.0)
    return np.where(
        square < 500, np.exp(small) * exp1(small), hyperu(1, 1, np.maximum(square, 500.0))
    )


@dataclass(frozen=True)
class LineSink(_Similarity):
    """The plane with a source of `power` W/m at the origin from t = 0; negative for a sink."""

    material: Material
    power: float
    initial_temperature: float

    @property
    def freezes(self) -> bool:
        """Whether heat is drawn out."""
        return self.power < 0

    def _mismatch(self, root: float) -> float:
        a_new, a_old = self._diffusivities
        quotient = a_new / a_old
        drawn = abs(self.power) / (4 * np.pi * self.material.density * a_new) * np.exp(-(root**2))
        supplied = (
            self._phases[1].specific_heat
            * abs(self._far)
            / (quotient * _scaled_exp1(root * np.sqrt(quotient)))
        )
        return float(drawn - supplied - self.material.latent_heat * root**2)

    def temperature(self, x: Array, t: float) -> Array:
        """The temperature at points x; it is infinite at the origin."""
        strength = self.power / (4 * np.pi * self._phases[0].conductivity)
        return self._profile(
            np.hypot(x[0], x[1]),
            t,
            lambda z: strength * (exp1(z**2) - exp1(self.root**2)),
            _scaled_exp1,
        )
