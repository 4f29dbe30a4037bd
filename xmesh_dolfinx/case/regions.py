"""The [[material]] tables of a case: which material fills which cells."""

from typing import Any

import numpy as np
from dolfinx import mesh as dmesh

from ..errors import InputError
from ..meshes import MeshData
from ..problem import Material, Passive, Phase, named_material
from ..problem.library import shifted
from .sections import Section
from .tables.units import CELSIUS
from .values import Values

KEYS = (
    "region name density latent_heat melting_temperature liquid_fraction solid liquid "
    "conductivity specific_heat initial_temperature freezing_temperature freezing_fraction "
    "anisotropy "
    "viscosity expansion buoyant_density hydraulic_conductivity mush_spacing"
)
MELTING_KEYS: tuple[str, ...] = (
    "name",
    "latent_heat",
    "melting_temperature",
    "liquid_fraction",
    "solid",
    "liquid",
)
MELTING_KEYS += "freezing_temperature", "freezing_fraction"
PROPERTIES = ("conductivity", "specific_heat")


def material(section: Section, values: Values) -> Material | Passive:
    """A passive material, one that melts, or a named one with some of its numbers changed."""
    with section.about():
        laws = ("viscosity", "buoyant_density", "hydraulic_conductivity")
        options = {key: values.of_temperature(section, key) for key in laws if key in section}
        options |= {
            key: section.number(key) for key in ["expansion", "mush_spacing"] if key in section
        }
        options["anisotropy"] = section.get("anisotropy")
        if not any(key in section for key in MELTING_KEYS):
            section.refuse("as a material that never melts", "mush_spacing")
            properties = (values.of_temperature(section, key) for key in PROPERTIES)
            return Passive(section.number("density"), *properties, **options)
        section.refuse("as a material that melts: its solid and liquid have that", *PROPERTIES)
        base = named_material(section.typed("name", str)) if "name" in section else None
        if base is not None and values.unit == "C" and not values.shift:
            base = shifted(base, -CELSIUS)

        def phase(key: str) -> Phase:
            table = section.section(key, "conductivity specific_heat density")
            with table.about():
                known = vars(getattr(base, key)) if base else {}
                given = {
                    name: values.of_temperature(table, name)
                    for name in PROPERTIES
                    if name in table or not base
                }
                given |= {name: table.number(name) for name in ["density"] if name in table}
                return Phase(**known | given)

        density, latent_heat = (
            section.number(key, getattr(base, key, None)) for key in ("density", "latent_heat")
        )
        # A named curve belongs to its own range.
        if base is None or "melting_temperature" in section:
            melting, fraction = values.melting_range(section, "melting_temperature"), None
        else:
            melting, fraction = base.melting_temperature, base.liquid_fraction
            values.temperatures.append(base.liquidus - values.shift)
        if "liquid_fraction" in section:
            fraction = values.of_temperature(section, "liquid_fraction")
        if "freezing_temperature" in section:
            options["freezing_temperature"] = values.melting_range(section, "freezing_temperature")
        elif base and "melting_temperature" not in section:
            options |= {key: getattr(base, key) for key in MELTING_KEYS[-2:]}
        if "freezing_fraction" in section:
            options["freezing_fraction"] = values.of_temperature(section, "freezing_fraction")
        phases = phase("solid"), phase("liquid")
        return Material(density, latent_heat, melting, *phases, fraction, **options)


def cell_tags(sections: list[Section], data: MeshData) -> Any:
    """Each cell tagged with the number of its [[material]] table, from 1."""
    if not sections:
        raise InputError("there is no [[material]]. Add one.")
    mesh, dim = data.mesh, data.mesh.topology.dim
    tags = np.zeros(mesh.topology.index_map(dim).size_local, np.int32)
    if len(sections) == 1 and "region" not in sections[0]:
        tags[:] = 1
        sections = []
    for number, section in enumerate(sections, 1):
        keys = section["region"] if isinstance(section["region"], list) else [section["region"]]
        with section.about("region"):
            for key in keys:
                cells = data.region(key).indices
                if other := mesh.comm.allreduce(
                    np.where(tags[cells] == number, 0, tags[cells]).max(initial=0), max
                ):
                    raise InputError(
                        f"cells of {key!r} have material {other} already. Give each cell one."
                    )
                tags[cells] = number
    if bare := mesh.comm.allreduce(int((tags == 0).sum())):
        names = [
            repr(g.label) for g in data.regions if mesh.comm.allreduce((tags[g.indices] == 0).sum())
        ]
        if names:
            raise InputError(
                f"the region {' and '.join(names)} has no material. Add a [[material]] for it."
            )
        raise InputError(
            f"{bare} cells are in no region, and have no material. Put them in a physical group."
        )
    return dmesh.meshtags(mesh, dim, np.arange(len(tags), dtype=np.int32), tags)
