"""Reads a case file into a problem, with its times and its output."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from ..answers import Questions
from ..answers.questions import SUMMARIES, outlets
from ..durations import Duration
from ..errors import InputError, finite
from ..formulas import check_names, variable
from ..meshes import MeshData
from ..meshes.read import Source, interval_source, rectangle_source
from ..parallel import on_root
from ..passes.control import OUTPUTS, TIME_LIMIT, TOLERANCE, checked_tolerance
from ..problem import StefanProblem
from ..schemes import NAMES
from ..solver import Solver
from ..solver.stops import merged
from ..text import decode, read_bytes
from . import flows, heating, pulses, questions, regions, start
from .calendar import Calendar
from .names import Names, read_by_script
from .questions import Observed
from .sections import Section, parse_toml
from .series import Series
from .tables.units import CELSIUS
from .values import Values, beside

MOST_OUTPUTS, MOST_STEPS = 100_000, 10_000_000
KEYS = (
    "title temperature_unit tolerance time_limit "
    "parameters data mesh material initial boundary source contact flow time solver output "
    "measure result observed"
)
MESH_KEYS = "file rectangle interval size scale refine groups axisymmetric"


@dataclass(frozen=True, eq=False)
class Case:
    """A case file, read. The problem's temperatures are the file's plus `shift`."""

    text: str
    title: str
    mesh_data: MeshData
    problem: StefanProblem
    solver_options: dict[str, Any]
    end: float
    step: float | None
    outputs: list[float]
    stops: list[float]  # the output times, and those that steps must not jump over
    probes: dict[str, list[float]]
    unit: str
    shift: float
    tables: list[Series] = field(default_factory=list)
    date: datetime | None = None  # of t = 0
    notices: list[str] = field(default_factory=list)  # on the mesh, the tables and the steps
    inputs: list[Path] = field(default_factory=list)  # the files that it was read from
    tolerance: float | None = TOLERANCE  # None for a single pass
    time_limit: float = TIME_LIMIT
    questions: Questions = field(default_factory=Questions)
    observed: list[Observed] = field(default_factory=list)
    spin_up: Duration | None = None
    parameters: dict[str, float] = field(default_factory=dict)
    replaced: dict[str, float] = field(default_factory=dict)  # those that are not the file's
    shaping: set[str] = field(default_factory=set)  # those that the mesh or the times depend on

    def solver(self) -> Solver:
        """A solver at the start of the case, before any spin-up."""
        return Solver(self.problem, questions=self.questions, **self.solver_options)


def load_case(
    path: str | os.PathLike[str],
    comm: MPI.Intracomm = MPI.COMM_WORLD,
    *,
    finer: int = 0,
    parameters: Mapping[str, float] | None = None,
    mesh_data: MeshData | None = None,
    **keys: Any,
) -> Case:
    """Read a case file, its mesh and its tables. Collective.

    The cells are split `finer` more times, along the curved walls of a script or a CAD body.
    `parameters` replace those of the case, and `mesh_data` its mesh. `keys` replace those at the
    top of the case, such as `tolerance`.
    """
    path = Path(path)
    try:
        text = on_root(comm, lambda: decode(read_bytes(path)))
        names = Names(parse_toml(text) | keys, parameters or {})
        return _load(text, path, comm, names, list(parameters or ()), finer, mesh_data)
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None


def starting_point(text: str, parameters: Mapping[str, float]) -> Any:
    """What a case says of its start and its questions, which a resumed run can no longer change."""
    top = Section("the case", Names(parse_toml(text), parameters).keys, KEYS)
    initial = top.section("initial", start.KEYS)
    return (
        top.choice("temperature_unit", "K", "C") or "K",
        [initial.get(key) for key in ("temperature", "spin_up", "from")],
        top.get("measure"),
        [
            [section.get(key) for key in ("name", "every", *SUMMARIES)]
            for section in top.sections("result", questions.RESULT_KEYS)
        ],
        initial.choice("phase", "solid", "liquid"),
        [section.get("initial_temperature") for section in top.sections("material", regions.KEYS)],
        top.section("time", "start end step accuracy stops").get("start", 0),
    )


def course(text: str, parameters: Mapping[str, float]) -> Any:
    """What a case says of the body and of what happens to it, up to any end."""
    keys = (names := Names(parse_toml(text), parameters)).keys | {"data": names.tables}
    keys["time"] = {key: value for key, value in keys.get("time", {}).items() if key != "end"}
    aside = "title", "tolerance", "time_limit", "output", "result", "observed"
    return {k: v for k, v in keys.items() if k not in aside}


def _load(
    text: str,
    path: Path,
    comm: MPI.Intracomm,
    names: Names,
    replaced: list[str],
    finer: int,
    data: MeshData | None,
) -> Case:
    top = Section("the case", names.keys, KEYS)
    is_single = top.get("tolerance") is False
    tolerance = None if is_single else checked_tolerance(top.number("tolerance", TOLERANCE))
    mesh = top.section("mesh", MESH_KEYS)
    fills = top.sections("material", regions.KEYS)
    initial = top.section("initial", start.KEYS)
    walls = top.sections("boundary", heating.BOUNDARY_KEYS)
    sources = top.sections("source", heating.SOURCE_KEYS)
    contacts = top.sections("contact", heating.CONTACT_KEYS)
    time = top.section("time", "start end step accuracy stops")
    output = top.section("output", "every probes")
    options = _solver_options(top.section("solver", "scheme theta petsc_options"), time)
    calendar = Calendar.of(time)
    end, step, outputs = _times(calendar, time, output)
    period = Duration.of("[initial] spin_up", initial["spin_up"]) if "spin_up" in initial else None

    unit = top.choice("temperature_unit", "K", "C") or "K"
    shift = CELSIUS if unit == "C" and any("radiation" in wall for wall in walls) else 0.0
    source = on_root(comm, lambda: _source(mesh, path.parent, names.parameters))
    in_script = set(dict(source.variables))
    replaced = [names.spelt[variable(name)] for name in replaced]
    unused = [name for name in names.spelt.values() if name not in names.used(*in_script)]
    for name in set(replaced) & set(unused):
        raise InputError(f"nothing uses the parameter {name}, so its value would change nothing.")
    data = data or source.load(comm, finer)
    last = max(end, calendar.start + period.after(calendar.date)) if period else end
    values = Values(comm, path.parent, data.axes, calendar, last, unit, shift, data.mesh)
    for name, table in names.tables.items():
        values.name_table(name, table)
    problem = StefanProblem(
        data.mesh,
        {k: regions.material(fill, values) for k, fill in enumerate(fills, 1)},
        start.temperatures(initial, fills, values),
        [condition for wall in walls for condition in heating.conditions(wall, data, values)],
        [heating.source(each, data, values) for each in sources],
        start_time=calendar.start,
        initial_phase=initial.choice("phase", "solid", "liquid"),
        axisymmetric=mesh.typed("axisymmetric", bool, False),
        cell_tags=regions.cell_tags(fills, data),
        contacts=[heating.contact(contact, data, values) for contact in contacts],
        flow=flows.flow(top, walls, data, values),
    )
    probes = {
        name: [finite(f"probe {name!r}", x) for x in values.coordinates(f"probe {name!r}", point)]
        for name, point in output.typed("probes", dict, {}).items()
    }
    asked = questions.questions(top, data, values, probes, outlets(problem))
    if asked.measures or asked.results:
        own = [name for name in probes if name.isidentifier()] + [
            m.name for m in asked.measures if not m.is_automatic
        ]
        check_names("name", [*names.spelt.values(), *own])
    dim = len(data.axes) + problem.axisymmetric
    observed = questions.observed(top, asked, dim, replace(values, end=end))
    stops = {calendar.seconds("[time] stops", stop) for stop in time.typed("stops", list, [])}
    stops = stops.union(*(signal.corners.tolist() for signal in values.signals if step is None))
    marks = merged(outputs, stops, calendar.start)
    missed = [
        notice
        for signal in values.signals
        if tolerance is None
        for notice in pulses.notices(comm, signal, [calendar.start, *marks], step)
    ]
    dates = list({calendar.date, *(series.origin for series in values.tables)} - {None})
    title = top.typed("title", str, path.stem)
    return Case(
        text,
        title,
        data,
        problem,
        options,
        end,
        step,
        outputs,
        marks,
        probes,
        unit,
        shift,
        values.tables,
        dates[0] if len(dates) == 1 else None,
        [
            *_notices(data, values.tables, len(dates) > 1),
            *values.notices,
            *missed,
            *(f"Nothing uses {name}, so it has no effect." for name in unused),
            *flows.unused(problem),
        ],
        [file for file in (path, source.origin, *values.files) if isinstance(file, Path)],
        tolerance,
        Duration.of("time_limit", top.get("time_limit", TIME_LIMIT)).seconds,
        asked,
        observed,
        period,
        names.parameters,
        {name: names.parameters[name] for name in replaced},
        names.used(*in_script, among=("mesh", "time")),
    )


def _notices(data: MeshData, tables: list[Series], dates_differ: bool) -> list[str]:
    said = [f"The table {s.name}: {notice}." for s in tables for notice in s.table.notices]
    if dates_differ:
        said.append(
            "The tables begin at different dates, and yet each begins at the run's start. "
            "To line them up, give [time] start as a date."
        )
    return [*data.notices, *dict.fromkeys(said)]


def _source(section: Section, folder: Path, parameters: dict[str, float]) -> Source:
    scale, refine = section.positive("scale", 1.0), section.get("refine", 0)
    if (kind := section.one_of("file", "rectangle", "interval")) == "file":
        path = beside(folder, section.typed("file", str))
        with section.about():
            is_script = path.suffix.lower() == ".geo" and parameters
            read = read_by_script(decode(read_bytes(path)), parameters) if is_script else {}
            groups = section.typed("groups", str, "") or None
            return Source(path, scale, section.get("size"), refine, groups, tuple(read.items()))
    section.refuse(f"beside the key {kind}", "groups")
    if kind == "interval":
        with section.about(kind):
            return interval_source(section.number(kind), section.get("size"), scale, refine)
    with section.about("rectangle"):
        sides = section.typed("rectangle", list)
        if len(sides) != 2:
            raise InputError(f"give its width and its height, not {sides!r}.")
        return rectangle_source(sides[0], sides[1], section.get("size"), scale, refine)


def _solver_options(section: Section, time: Section) -> dict[str, Any]:
    options = {key: section[key] for key in ("theta", "petsc_options") if key in section}
    if "accuracy" in time:
        time.refuse("beside accuracy, which is for adaptive steps", "step")
        options["accuracy"] = time["accuracy"]
    return options | {"scheme": section.choice("scheme", *NAMES) or NAMES[0]}


def _times(
    calendar: Calendar, time: Section, output: Section
) -> tuple[float, float | None, list[float]]:
    """The end, the fixed step if there is one, and the output times."""
    start, end = calendar.start, calendar.seconds("[time] end", time["end"])
    if end <= start:
        raise InputError(
            f"[time] end must be after the start, {time.get('start', 0)}, but is {time['end']}."
        )
    step = Duration.of("[time] step", time["step"]).seconds if "step" in time else None
    every = (end - start) / OUTPUTS
    if step is not None:
        if (end - start) / step > MOST_STEPS:
            raise InputError(
                f"[time] step gives {(end - start) / step:.3g} steps, "
                f"and the limit is {MOST_STEPS:,}. Make it longer."
            )
        every = step * np.ceil(every / step - 1e-9)
    spacing = Duration.of("[output] every", output.get("every", every))
    if (count := (end - start) / spacing.seconds) > MOST_OUTPUTS:
        raise InputError(
            f"[output] every gives {count:.3g} outputs, and the limit is {MOST_OUTPUTS:,}. "
            "Make it longer."
        )
    times = (start + spacing.after(calendar.date, k) for k in range(1, int(count) + 1))
    return end, step, [*(float(t) for t in times if t < end - 1e-6 * spacing.seconds), end]
