"""What was understood of a case, in words and figures that show a slip."""

from collections.abc import Iterator

import numpy as np

from ..arrays import norm
from ..durations import DAY, YEAR
from ..meshes import Group, MeshData
from ..meshes.measure import measure
from ..problem import Material
from ..solver import Solver
from .calendar import moment
from .load import Case
from .slips import Scales, diffusivity, rayleigh_numbers, typical

SPANS = (("years", YEAR), ("days", DAY), ("h", 3600.0), ("min", 60.0))


def duration(seconds: float) -> str:
    """A span of time in a unit that suits it."""
    name, size = next(((n, size) for n, size in SPANS if seconds >= 2 * size), ("s", 1.0))
    return f"{seconds / size:.3g} {name}"


def size_units(case: Case) -> tuple[str, str]:
    """Those of volumes and of areas."""
    dim = case.problem.mesh.topology.dim + case.problem.axisymmetric
    return ("m", "m²", "m³")[dim - 1], ("", "m", "m²")[dim - 1]


def _point(x: list[float]) -> str:
    return f"({', '.join(f'{value:g}' for value in x)})"


def _range(case: Case, material: Material) -> str:
    low, high = material.solidus - case.shift, material.liquidus - case.shift
    return f"{f'at {high:g}' if low == high else f'from {low:g} to {high:g}'} {case.unit}"


def describe_mesh(case: Case) -> Iterator[str]:
    """The mesh and its groups. Collective."""
    data: MeshData = case.mesh_data
    mesh, dim, axisymmetric = data.mesh, len(data.axes), case.problem.axisymmetric
    nodes, cells = (mesh.topology.index_map(level).size_global for level in (0, dim))
    volume, low, high = measure(
        mesh, dim, np.arange(mesh.topology.index_map(dim).size_local), axisymmetric
    )
    yield f"Mesh: {dim}D{', axisymmetric' * axisymmetric}, {nodes} nodes, {cells} cells"
    sides = zip(data.axes, low, high, strict=True)
    extent = ", ".join(f"{'xyz'[k]} from {a:g} to {b:g} m" for k, a, b in sides)
    yield f"Extent: {extent}; volume {volume:.4g} {size_units(case)[0]}"

    def line(kind: str, group: Group, level: int, parts: str) -> str:
        size, low, high = measure(mesh, level, group.indices, axisymmetric)
        return (
            f"{f'{kind} {group.number} {group.name}'.strip()}: {group.count} {parts} "
            f"{f'{size:.4g} {size_units(case)[dim - level]}'.strip()}"
            + f", from {_point(low)} to {_point(high)}"
            * bool(group.count)
        )

    yield from (line("Region", group, dim, "cells, volume") for group in data.regions)
    yield from (line("Boundary", group, dim - 1, "facets, area") for group in data.boundaries)


def describe_physics(case: Case, solver: Solver, sizes: Scales) -> Iterator[str]:
    """The conditions, the tables, the materials and the times."""
    volume, area = size_units(case)
    conditions = zip(solver.load_names, solver.boundary_areas, strict=False)
    yield from (f"Condition on {name}: area {size:.4g} {area}".strip() for name, size in conditions)
    for contact, size in zip(case.problem.contacts, solver.contact_areas, strict=True):
        yield f"Resistance on {contact.name}: area {size:.4g} {area}".strip()
    if case.parameters:
        yield f"Parameters: {', '.join(f'{k} = {v:g}' for k, v in case.parameters.items())}"
    for name, value in solver.measures().items():
        yield f"Measure {name}: {value:.6g} at the start"
    for result in case.questions.results:
        yield f"Result {result.name}: {result.summary} {getattr(result, result.summary)}"
    for series in case.tables:
        table, unit = series.table, f" {case.unit}" * series.is_temperature
        rows, span = f"over {duration(np.ptp(table.times))}", series.span
        if table.thermal:
            rows = "against temperature"
            span = f"goes from T = {table.times[0]:g} to {table.times[-1]:g} {case.unit}"
        yield (
            f"Table {series.name}, column {table.column}, for {series.use}: "
            f"{len(table.times)} rows {rows}, "
            f"from {table.values.min():g} to {table.values.max():g}{unit}; it {span}"
        )
    powers = " and ".join(["heats"] * sizes.heated + ["cools"] * sizes.cooled)
    yield (
        f"Temperatures of the start and the boundaries: {sizes.coldest:g} to {sizes.hottest:g} "
        f"{case.unit}" + f"; a given power also {powers}" * bool(powers)
    )
    for (number, material), size in zip(case.problem.materials.items(), sizes.volumes, strict=True):
        melting = "never melts"
        if isinstance(material, Material):
            point = material.liquidus - case.shift
            drops = point - sizes.coldest, sizes.hottest - point
            sensible = max(typical(material, point)[:, 0] / material.density * drops)
            stefan = (
                f"{sensible / material.latent_heat:.3g}" if material.latent_heat else "infinite"
            )
            melting = f"melts {_range(case, material)}, Stefan number {stefan}"
            if freezing := material.freezing:
                melting += f", freezes {_range(case, freezing)}"
            if spacing := case.problem.mush_spacings.get(number):
                melting += f", mush_spacing {spacing:g} m"
        crossing = sizes.length**2 / diffusivity(material, sizes.coldest + case.shift)
        yield (
            f"Material {number}: {size:.4g} {volume}, {melting}; time for heat to cross the body "
            f"({sizes.length:g} m): {crossing:.3g} s"
            + f", or {duration(crossing)}"
            * (crossing >= 120)
        )
    if solver.velocity is not None:
        speeds = norm(solver.velocity.x.array.reshape(-1, len(sizes.low)))
        fastest = solver.mesh.comm.allreduce(speeds.max(initial=0), max)
        numbers = rayleigh_numbers(case, sizes).items()
        said = [f"Rayleigh number of material {k} up to {pair[0]:.2g}" for k, pair in numbers]
        yield f"Flow: {type(case.problem.flow).__name__.lower()}; " + (
            ", ".join(said) or f"up to {fastest:.3g} m/s at the start"
        )
    start = case.problem.start_time
    steps = (
        f"steps of {case.step:g} s" if case.step else f"adaptive steps, at least {len(case.stops)}"
    )
    yield (
        f"Time: {duration(case.end - start)} from {moment(case.date, start)} to "
        f"{moment(case.date, case.end)}, in {steps}"
    )
