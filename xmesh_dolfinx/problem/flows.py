"""The kinds of flow. A `region` confines one, as it does a VolumeSource."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..errors import InputError, finite, positive
from .conditions import Where
from .functions import Value, check_value, is_field


@dataclass(frozen=True, eq=False)
class Head:
    """Opens a boundary to seepage, at a piezometric head in metres."""

    where: Where
    value: Value
    name: str | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        check_value("The value of Head", self.value)


@dataclass(frozen=True, eq=False)
class Component:
    """One entry of a given velocity."""

    value: Value
    name: str


def _components(name: str, given: Any) -> tuple[Component, ...]:
    if is_field(given) and len(given.ufl_shape) == 1:
        given = [given[k] for k in range(given.ufl_shape[0])]
    if is_field(given) or isinstance(given, str) or not np.iterable(given):
        raise InputError(f"The {name} must be a list with a value for each axis, not {given!r}.")
    parts = tuple(Component(v, f"entry {k} of the {name}") for k, v in enumerate(given, 1))
    for part in parts:
        check_value(f"Each entry of the {name}", part.value)
    return parts


@dataclass(frozen=True, eq=False)
class Translation:
    """The material moves through the mesh at `velocity`, with its sensible and its latent heat.

    That is a list of values, one for each axis, or a vector of DOLFINx or UFL.
    """

    velocity: Any
    region: Any = None

    def __post_init__(self) -> None:
        self.items()

    def items(self) -> tuple[Component, ...]:
        """The values that it is given."""
        return _components("velocity", self.velocity)


@dataclass(frozen=True, eq=False)
class Seepage:
    """A fluid of `fluid_heat_capacity`, in J/(m³ K), carries sensible heat through a matrix.

    Its `flux`, in m/s, is given like a velocity. Or else Darcy's law gives it, from the `heads`
    and the materials' `hydraulic_conductivity`.
    """

    fluid_heat_capacity: float
    flux: Any = None
    heads: Sequence[Head] = ()
    region: Any = None

    def __post_init__(self) -> None:
        positive("fluid_heat_capacity", self.fluid_heat_capacity)
        heads: Any = self.heads if np.iterable(self.heads) else [self.heads]
        object.__setattr__(self, "heads", tuple(heads))
        if not all(isinstance(head, Head) for head in self.heads):
            raise InputError(f"heads takes a list of Head, but is {self.heads!r}.")
        if self.flux is not None and self.heads:
            raise InputError("Seepage has both a flux and a head. Give one of them.")
        if not self.items():
            raise InputError(
                "Seepage has no flux, and no boundary has a head. Give the flux, or for Darcy's "
                "law give a head where water enters and one where it leaves."
            )

    def items(self) -> tuple[Component | Head, ...]:
        """The values that it is given."""
        return tuple(self.heads) if self.flux is None else _components("flux", self.flux)


@dataclass(frozen=True, eq=False)
class Buoyancy:
    """Natural convection under `gravity`, in m/s², in the liquid of every material that melts.

    A passive material with a viscosity is a fluid too.
    """

    gravity: Sequence[float]
    region: Any = None

    def __post_init__(self) -> None:
        parts = _components("gravity", self.gravity)
        gravity = tuple(finite("Each entry of gravity", part.value) for part in parts)
        if not any(gravity):
            raise InputError("gravity is zero, so nothing would flow. Give it in m/s².")
        object.__setattr__(self, "gravity", gravity)

    def items(self) -> tuple[()]:
        """It is given no values of place or time."""
        return ()


Flow = Translation | Seepage | Buoyancy


def check_axes(flow: Flow, dim: int, axisymmetric: bool) -> None:
    """Refuse a vector that does not suit the mesh."""
    name = {Translation: "velocity", Seepage: "flux", Buoyancy: "gravity"}[type(flow)]
    if (given := getattr(flow, name)) is None:
        return
    if (count := len(_components(name, given))) != dim:
        raise InputError(
            f"The {name} has {count} entries, but the mesh is {dim}D. Give one for each axis."
        )
    if isinstance(flow, Buoyancy):
        if dim == 1:
            raise InputError("A liquid cannot circulate in 1D. Use a 2D or a 3D mesh.")
        if axisymmetric and flow.gravity[0]:
            raise InputError("In axisymmetry gravity acts along the axis. Give it as [0, -9.81].")
