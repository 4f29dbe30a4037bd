"""The validated description of a Stefan problem."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh, MeshTags

from ..arrays import Array
from ..errors import InputError, finite
from ..parallel import collective, join
from .conditions import Condition, Contact, Radiation
from .domain import check_mesh
from .flows import Buoyancy, Flow, check_axes
from .functions import check_value, is_field
from .materials import Material, Passive
from .sources import PointSource, VolumeSource


@dataclass(frozen=True, eq=False)
class StefanProblem:
    """A body, its materials, its initial state and what heats it.

    Args:
        mesh: A first-order mesh of intervals, triangles or tetrahedra.
        material: A Material or a Passive; or with `cell_tags`, one for each tag.
        initial_temperature: A number, f(x) or a field; or with `cell_tags`, one for each tag.
        boundary_conditions: Dirichlet, Neumann, Robin and radiation conditions, and contacts.
            Other boundaries are insulated.
        sources: Point and volume sources.
        start_time: In seconds.
        initial_phase: "solid" or "liquid", for material that starts at its melting temperature.
        axisymmetric: x[0] is the radius. Volumes and powers are those of the full revolution.
        cell_tags: The regions of the mesh.
        contacts: Thermal resistances on inner facets.
        flow: A Translation, a Seepage or a Buoyancy.
    """

    mesh: Mesh
    material: Material | Passive | Mapping[int, Material | Passive]
    initial_temperature: Any
    boundary_conditions: Sequence[Condition] = ()
    sources: Sequence[PointSource | VolumeSource] = ()
    start_time: float = 0.0
    initial_phase: str | None = None
    axisymmetric: bool = False
    cell_tags: MeshTags | None = None
    contacts: Sequence[Contact] = ()
    flow: Flow | None = None

    def __post_init__(self) -> None:
        check_mesh(self.mesh, self.axisymmetric)
        finite("start_time", self.start_time)
        if self.initial_phase not in (None, "solid", "liquid"):
            raise InputError(
                f'initial_phase must be "solid" or "liquid", but is {self.initial_phase!r}.'
            )
        self._freeze(
            "boundary_conditions",
            (Condition, Contact),
            "FixedTemperature, HeatFlux, Convection, Radiation or Fluid",
        )
        self._freeze("contacts", Contact, "Contact")
        listed: list[Any] = [*self.contacts, *self.boundary_conditions]
        for name, kind in (("contacts", Contact), ("boundary_conditions", Condition)):
            object.__setattr__(self, name, tuple(item for item in listed if isinstance(item, kind)))
        self._freeze("sources", (PointSource, VolumeSource), "PointSource or VolumeSource")
        if self.flow is not None:
            if not isinstance(self.flow, Flow):
                raise InputError(
                    f"flow must be a Translation, a Seepage or a Buoyancy, but is {self.flow!r}."
                )
            check_axes(self.flow, self.mesh.topology.dim, self.axisymmetric)
            listed += self.flow.items()
        for item in (*listed, *self.sources):
            for value in vars(item).values():
                self._check_mesh_of(f"A value of {item.name or type(item).__name__}", value)
        self._check_regions()
        for tag, material in self.materials.items():
            if not isinstance(material, Material | Passive):
                raise InputError(f"Expected a Material or a Passive, but got {material!r}.")
            self._check_initial(tag)
            if material.anisotropy is not None:
                self._check_anisotropy(np.array(material.anisotropy))
            radiates = any(isinstance(c, Radiation) for c in self.boundary_conditions)
            if radiates and isinstance(material, Material) and material.liquidus <= 0:
                raise InputError(
                    "Radiation needs temperatures in kelvin, but a melting temperature is "
                    f"{material.liquidus:g}. Add 273.15 to Celsius temperatures."
                )

    @property
    def materials(self) -> dict[int, Material | Passive]:
        """The material of each tag, in the order of the tags. A single material has tag 0."""
        if isinstance(self.material, Mapping):
            return {int(tag): self.material[tag] for tag in sorted(self.material)}
        return {0: self.material}

    @property
    def mush_spacings(self) -> dict[int, float]:
        """The spacing of each material whose liquid may convect through a melting range."""
        return {
            tag: m.mush_spacing
            for tag, m in self.materials.items()
            if isinstance(self.flow, Buoyancy) and isinstance(m, Material)
            if m.viscosity is not None
            and (m.solidus < m.liquidus or np.ndim(m.freezing_temperature))
        }

    def initial_temperature_of(self, tag: int) -> Any:
        """The number, f(x) or Function that gives the initial temperature in a region."""
        given = self.initial_temperature
        return given[tag] if isinstance(given, Mapping) else given

    def regions(self) -> Array:
        """For each owned cell, the position of its material in `materials`."""
        count = self.mesh.topology.index_map(self.mesh.topology.dim).size_local
        if self.cell_tags is None or not isinstance(self.material, Mapping):
            return np.zeros(count, np.int32)
        owned = self.cell_tags.indices < count
        regions = np.full(count, -1, np.int32)
        regions[self.cell_tags.indices[owned]] = np.searchsorted(
            list(self.materials), self.cell_tags.values[owned]
        )
        return regions

    def _freeze(self, name: str, kinds: Any, expected: str) -> None:
        given = getattr(self, name)
        items = tuple(given) if np.iterable(given) else (given,)
        for item in items:
            if not isinstance(item, kinds):
                raise InputError(f"{name} takes a list of {expected}, but holds {item!r}.")
        object.__setattr__(self, name, items)

    def _check_regions(self) -> None:
        if not isinstance(self.material, Mapping):
            return
        if not isinstance(self.cell_tags, MeshTags) or self.cell_tags.dim != self.mesh.topology.dim:
            raise InputError("Materials by tag need cell_tags: a MeshTags of the mesh's cells.")
        if not all(isinstance(tag, int | np.integer) for tag in self.material):
            raise InputError(f"Material tags must be integers, but are {list(self.material)}.")
        object.__setattr__(self, "material", dict(self.material))
        present = set(join(self.mesh.comm, np.unique(self.cell_tags.values))[0].tolist())
        if missing := sorted(present - set(self.materials)):
            raise InputError(f"Cells with tags {missing} have no material. Give each tag one.")
        if unused := sorted(set(self.materials) - present):
            raise InputError(
                f"No cell has tags {unused}; the mesh has {sorted(present)}. "
                "Correct or remove these materials."
            )
        with collective(self.mesh.comm):
            if (self.regions() < 0).any():
                raise InputError("Some cells have no tag, and so no material. Tag every cell.")

    def _check_anisotropy(self, matrix: Array) -> None:
        if len(matrix) != (dim := self.mesh.topology.dim):
            order = ": the radius, and then the axis" * self.axisymmetric
            raise InputError(
                f"anisotropy has {len(matrix)} axes, but the mesh is {dim}D. Give one for each "
                f"axis{order}."
            )
        if self.axisymmetric and np.triu(matrix, 1).any():
            raise InputError(
                "anisotropy is turned against the axis, which does not suit axisymmetry. Give a "
                "factor for the radius and one for the axis, or use a 3D mesh."
            )

    def anisotropies(self) -> Array | None:
        """The matrix of each of the `materials`; None if all are isotropic."""
        given = [m.anisotropy for m in self.materials.values()]
        plain = np.eye(self.mesh.topology.dim)
        return np.array([plain if a is None else a for a in given]) if any(given) else None

    def _check_initial(self, tag: int) -> None:
        given = self.initial_temperature
        if isinstance(given, Mapping) and set(given) != set(self.materials):
            raise InputError(
                f"initial_temperature has tags {list(given)}, but the materials have "
                f"{list(self.materials)}. Give one temperature for each."
            )
        value = self.initial_temperature_of(tag)
        check_value("initial_temperature", value)
        self._check_mesh_of("initial_temperature", value)

    def _check_mesh_of(self, name: str, value: Any) -> None:
        if is_field(value) and not isinstance(value, fem.Constant):
            domains = ufl.domain.extract_domains(value)
            if any(domain != self.mesh.ufl_domain() for domain in domains):
                raise InputError(
                    f"{name} must be a scalar Function on the problem's mesh, or an expression "
                    "there. Interpolate it to that mesh."
                )
