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
class Slip:
    """A flat boundary that liquid slides along: a plane of symmetry, or a free surface.

    A `surface_tension_slope`, dσ/dT in N/(m K), drags the liquid. It is a number or f(T).
    """

    where: Where
    surface_tension_slope: Any = None
    name: str | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if (slope := self.surface_tension_slope) is not None and not callable(slope):
            finite("surface_tension_slope", slope)


@dataclass(frozen=True, eq=False)
class Buoyancy:
    """Natural convection under `gravity`, in m/s², in the liquid of every material that melts.

    A passive material with a viscosity is a fluid too. The liquid sticks to all boundaries but its
    `slips`. With a `velocity`, as for a Translation, the solid is drawn through the mesh.
    """

    gravity: Sequence[float]
    region: Any = None
    slips: Sequence[Slip] = field(default=(), kw_only=True)
    velocity: Any = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        parts = _components("gravity", self.gravity)
        gravity = tuple(finite("Each entry of gravity", part.value) for part in parts)
        slips: Any = self.slips if np.iterable(self.slips) else [self.slips]
        object.__setattr__(self, "gravity", gravity)
        object.__setattr__(self, "slips", tuple(slips))
        if not all(isinstance(slip, Slip) for slip in self.slips):
            raise InputError(f"slips takes a list of Slip, but is {self.slips!r}.")
        if not any(gravity) and all(slip.surface_tension_slope is None for slip in self.slips):
            raise InputError("gravity is zero, so nothing would flow. Give it in m/s².")
        self.items()

    def items(self) -> tuple[Component | Slip, ...]:
        """The values of place or time that it is given, and then its boundaries."""
        drawn = () if self.velocity is None else _components("velocity", self.velocity)
        return (*drawn, *self.slips)


Flow = Translation | Seepage | Buoyancy


def check_axes(flow: Flow, dim: int, axisymmetric: bool) -> None:
    """Refuse a vector that does not suit the mesh."""
    for name in ("velocity", "flux", "gravity"):
        given = getattr(flow, name, None)
        if given is not None and (count := len(_components(name, given))) != dim:
            raise InputError(
                f"The {name} has {count} entries, but the mesh is {dim}D. Give one for each axis."
            )
    if isinstance(flow, Buoyancy):
        if dim == 1:
            raise InputError("A liquid cannot circulate in 1D. Use a 2D or a 3D mesh.")
        if axisymmetric and flow.gravity[0]:
            raise InputError("In axisymmetry gravity acts along the axis. Give it as [0, -9.81].")
