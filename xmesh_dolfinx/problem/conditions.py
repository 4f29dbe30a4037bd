"""Boundary conditions. `where` is a predicate of x or an array of facet indices.

Values are numbers, DOLFINx or UFL scalars, or functions f(x, t). Those that are no temperatures may
be f(x, t, T). Heat put into the body is positive.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError, finite, positive, within
from .functions import LIMITS, Value, check_value

STEFAN_BOLTZMANN = 5.670374419e-8  # W/(m² K⁴)

Where = Callable[[Array], Any] | Array | Sequence[int]


@dataclass(frozen=True, eq=False)
class Condition:
    """What all boundary conditions share. `name` stands in messages and result files."""

    where: Where
    name: str | None = field(default=None, kw_only=True)


@dataclass(frozen=True, eq=False)
class FixedTemperature(Condition):
    """Holds the boundary at a temperature."""

    value: Value

    def __post_init__(self) -> None:
        check_value("The value of FixedTemperature", self.value)


@dataclass(frozen=True, eq=False)
class HeatFlux(Condition):
    """Lets `value` W/m² into the body."""

    value: Value

    def __post_init__(self) -> None:
        check_value("The value of HeatFlux", self.value, thermal=True)


@dataclass(frozen=True, eq=False)
class Convection(Condition):
    """Lets coefficient * (ambient - T) W/m² into the body."""

    coefficient: Value
    ambient: Value

    def __post_init__(self) -> None:
        check_value("The coefficient of Convection", self.coefficient, thermal=True)
        if not callable(self.coefficient):
            positive("The coefficient of Convection", self.coefficient, or_zero=True)
        check_value("The ambient temperature of Convection", self.ambient)


@dataclass(frozen=True, eq=False)
class Radiation(Condition):
    """Lets emissivity * sigma * (ambient⁴ - T⁴) W/m² into the body. Needs kelvin."""

    emissivity: Value
    ambient: Value

    def __post_init__(self) -> None:
        check_value("The emissivity of Radiation", self.emissivity, thermal=True)
        check_value("The ambient temperature of Radiation", self.ambient)
        if not callable(self.emissivity):
            within("The emissivity of Radiation", self.emissivity, 0, 1)
        if not callable(self.ambient):
            positive("The ambient temperature of Radiation, in kelvin,", self.ambient, or_zero=True)


@dataclass(frozen=True, eq=False)
class Fluid(Condition):
    """A stream along a straight wall, such as the water in a tube. It stores no heat.

    Args:
        mass_flow: In kg/s, or in plane 2D kg/(m s). If it is negative, the fluid enters at `end`.
        specific_heat: In J/(kg K).
        inlet: The temperature with which it enters.
        coefficient: Of its film on the wall, in W/(m² K).
        start: The point from which it flows. In 1D it needs none.
        end: The point to which it flows.
    """

    mass_flow: Value
    specific_heat: Value
    inlet: Value
    coefficient: Value
    start: Any = ()
    end: Any = ()

    def __post_init__(self) -> None:
        for key in ("mass_flow", "specific_heat", "inlet", "coefficient"):
            check_value(f"The {key} of Fluid", given := getattr(self, key))
            if key in LIMITS and not callable(given):
                positive(f"The {key} of Fluid", given, or_zero=key == "coefficient")
        for key in ("start", "end"):
            given = point if np.iterable(point := getattr(self, key)) else [point]
            object.__setattr__(
                self, key, tuple(finite("Each coordinate of its ends", x) for x in given)
            )
        if len(self.start) != len(self.end) or (self.start and self.start == self.end):
            raise InputError(
                f"A fluid needs two different points for its ends, but has {list(self.start)} and "
                f"{list(self.end)}."
            )


@dataclass(frozen=True, eq=False)
class Contact:
    """Inner facets that pass `conductance` W/m² for each kelvin between their two sides.

    The T of a function is the mean of the sides.
    """

    where: Where
    conductance: Value
    name: str | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        check_value("The conductance of Contact", self.conductance, thermal=True)
        if not callable(self.conductance):
            positive("The conductance of Contact", self.conductance, or_zero=True)
