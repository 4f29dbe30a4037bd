"""The [[boundary]], [[source]] and [[contact]] tables of a case."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..meshes import MeshData
from ..problem import (
    Condition,
    Contact,
    Convection,
    FixedTemperature,
    Fluid,
    HeatFlux,
    PointSource,
    Radiation,
    VolumeSource,
    Where,
)
from ..problem.functions import Searched
from .sections import Section
from .values import Values

HEAT_KEYS = "temperature", "heat_flux", "convection", "radiation", "fluid"
FLOW_KEYS = "head", "slip", "surface_tension_slope"
BOUNDARY_KEYS = " ".join(["name on where", *HEAT_KEYS, *FLOW_KEYS])
FLUID_KEYS = "mass_flow specific_heat inlet coefficient from to"
SOURCE_KEYS = "name position power power_density region"
CONTACT_KEYS = "name on where conductance"


def place_of(section: Section, data: MeshData, values: Values) -> tuple[Where, str]:
    """The facets of a boundary, and the name that it has unless it is given one."""
    if section.one_of("on", "where") == "where":
        text, where = section.typed("where", str), values.value(section, "where", timed=False)
        if not callable(where) or not set(text) & set("<>="):
            raise InputError(f'{section.label} where must be a comparison, such as "x < 1e-9".')
        return where, " ".join(text.split())
    keys = section["on"] if isinstance(section["on"], list) else [section["on"]]
    with section.about("on"):
        if not keys:
            raise InputError("the list is empty. Name a boundary.")
        if not data.boundaries:
            raise InputError(
                f"the mesh has no boundary {keys[0]!r}, nor any other. "
                'Choose by position, with where = "x < 1e-9".'
            )
        return data.facets(*keys), " + ".join(data.boundary(key).label for key in keys)


def conditions(section: Section, data: MeshData, values: Values) -> list[Condition]:
    """The one fixed temperature, or the heat flows that add up, on a boundary."""
    where, place = place_of(section, data, values)
    name, values = section.typed("name", str, place), replace(values, where=where)
    kinds = [key for key in HEAT_KEYS if key in section]
    if not kinds and not any(key in section for key in FLOW_KEYS):
        raise InputError(
            f"{section.label} has no temperature, heat_flux, convection, radiation, fluid, "
            "head or slip. "
            "Add one; a boundary that is not listed is insulated."
        )
    result: list[Condition] = []
    with section.about():
        for kind in kinds:
            label = name if len(kinds) == 1 else f"{name} ({kind})"
            if kind == "temperature":
                section.refuse("beside a fixed temperature", *kinds[1:])
                result.append(
                    FixedTemperature(
                        where, values.value(section, kind, temperature=True), name=label
                    )
                )
            elif kind == "heat_flux":
                result.append(HeatFlux(where, values.value(section, kind), name=label))
            elif kind == "fluid":
                result.append(_fluid(section.section(kind, FLUID_KEYS), where, label, values))
            else:
                build: Callable[..., Condition] = Convection if kind == "convection" else Radiation
                strength = "coefficient" if kind == "convection" else "emissivity"
                table = section.section(kind, f"{strength} ambient")
                ambient = values.value(table, "ambient", temperature=True)
                result.append(build(where, values.value(table, strength), ambient, name=label))
    return result


def _fluid(table: Section, where: Where, name: str, values: Values) -> Fluid:
    given = [values.value(table, key, temperature=key == "inlet") for key in FLUID_KEYS.split()[:4]]
    ends = [
        values.coordinates(f"{table.label} {key}", table[key])
        for key in ("from", "to")
        if key in table or len(values.axes) > 1
    ]
    return Fluid(where, given[0], given[1], given[2], given[3], *ends, name=name)


def contact(section: Section, data: MeshData, values: Values) -> Contact:
    """A resistance on inner facets."""
    where, place = place_of(section, data, values)
    conductance = replace(values, where=where).value(section, "conductance")
    with section.about():
        return Contact(where, conductance, name=section.typed("name", str, f"the contact {place}"))


def cells_of(section: Section, data: MeshData) -> Array | None:
    """This rank's cells of a `region`, if the table has one."""
    if (keys := section.get("region")) is None:
        return None
    with section.about("region"):
        groups = [data.region(key).indices for key in (keys if isinstance(keys, list) else [keys])]
    return np.concatenate([np.zeros(0, int), *groups])


def source(section: Section, data: MeshData, values: Values) -> PointSource | VolumeSource:
    """A source at a point, or one spread through the body or through some of its regions."""
    name = section.typed("name", str, section.label.replace("[", "").replace("]", ""))
    if section.one_of("power", "power_density") == "power_density":
        section.refuse("beside power_density", "position")
        cells = cells_of(section, data)
        return VolumeSource(values.value(section, "power_density"), cells, name=name)
    section.refuse("beside a position", "region")
    given = values.coordinates(f"{section.label} position", section["position"])
    parts = [values.of_time(section, "position", part) for part in given]
    power = values.of_time(section, "power", section["power"])
    times = [time for part in parts for time in part.pulses]
    return PointSource(Searched(lambda t: [part(t) for part in parts], times), power, name=name)
