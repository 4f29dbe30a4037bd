"""The [flow] table of a case, and the heads of its boundaries."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from ..errors import InputError
from ..meshes import MeshData
from ..problem import Buoyancy, Flow, Head, Seepage, Slip, StefanProblem, Translation
from .heating import cells_of, place_of
from .sections import Section
from .values import Values

KINDS = {
    "translation": ("velocity",),
    "seepage": ("flux", "fluid_heat_capacity"),
    "buoyancy": ("gravity", "velocity"),
}
KEYS = list(dict.fromkeys(key for keys in KINDS.values() for key in keys))


def flow(top: Section, walls: list[Section], data: MeshData, values: Values) -> Flow | None:
    """That of the case, if it has one."""
    section = top.section("flow", " ".join(["kind", "region", *KEYS]))
    kind, opened = section.choice("kind", *KINDS), [wall for wall in walls if "head" in wall]
    if kind is None and "flow" in top:
        raise InputError(f"[flow] lacks 'kind'. Add one of {', '.join(map(repr, KINDS))}.")
    if opened and (kind != "seepage" or "flux" in section):
        raise InputError(
            f"{opened[0].label} has a head, which only Darcy's law reads. For that, give [flow] "
            'kind = "seepage" and no flux.'
        )
    slips = [slip for wall in walls if (slip := _slip(wall, data, values))]
    if slips and kind != "buoyancy":
        raise InputError(
            f"the boundary {slips[0].name} has slip or a surface_tension_slope, which only a "
            'convecting liquid feels. Give [flow] kind = "buoyancy", or remove it.'
        )
    if kind is None:
        return None
    section.refuse(f"for {kind}", *(key for key in KEYS if key not in KINDS[kind]))
    region = cells_of(section, data)
    with section.about():
        if kind == "translation":
            return Translation(_vector(section, "velocity", values), region)
        if kind == "buoyancy":
            gravity = _entries(section, "gravity", values)
            drawn = _vector(section, "velocity", values) if "velocity" in section else None
            return Buoyancy(gravity, region, slips=slips, velocity=drawn)
        flux = _vector(section, "flux", values) if "flux" in section else None
    heads = [_head(wall, data, values) for wall in opened]
    with section.about():
        return Seepage(section.positive("fluid_heat_capacity"), flux, heads, region)


def _entries(section: Section, key: str, values: Values) -> list[Any]:
    """One for each axis of the mesh. All three may be given, if the others are zero."""
    given, axes = section[key], values.axes
    given = given if isinstance(given, list) else [given]
    if len(given) == 3 and all(given[k] == 0 for k in range(3) if k not in axes):
        return [given[k] for k in axes]
    if len(given) != len(axes):
        raise InputError(
            f"{section.label} {key} must have {len(axes)} entries, one for each axis of the "
            f"{len(axes)}D mesh, but is {section[key]!r}."
        )
    return given


def _vector(section: Section, key: str, values: Values) -> list[Any]:
    parts = (Section(section.label, {key: part}, key) for part in _entries(section, key, values))
    return [values.value(part, key) for part in parts]


def _head(section: Section, data: MeshData, values: Values) -> Head:
    where, place = place_of(section, data, values)
    value = replace(values, where=where).value(section, "head")
    with section.about("head"):
        return Head(where, value, name=section.typed("name", str, place))


def _slip(section: Section, data: MeshData, values: Values) -> Slip | None:
    pulls = "surface_tension_slope" in section
    if not section.typed("slip", bool, pulls):
        section.refuse("beside slip = false", "surface_tension_slope")
        return None
    where, place = place_of(section, data, values)
    slope = values.of_temperature(section, "surface_tension_slope") if pulls else None
    return Slip(where, slope, name=section.typed("name", str, place))


def unused(problem: StefanProblem) -> Iterator[str]:
    """Notices of the materials' keys that the case's flow, if it has any, does not read."""
    darcy = isinstance(problem.flow, Seepage) and problem.flow.flux is None
    needs = {"hydraulic_conductivity": darcy, "viscosity": isinstance(problem.flow, Buoyancy)}
    for (key, read), what in zip(needs.items(), ("Darcy's law", "buoyancy"), strict=True):
        if not read and any(getattr(m, key) is not None for m in problem.materials.values()):
            yield f"A material has a {key}, which has no effect: the case has no [flow] by {what}."
