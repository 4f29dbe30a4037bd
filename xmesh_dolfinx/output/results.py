"""A folder that holds everything about one run, and from which it can be resumed."""

import os
import platform
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from datetime import datetime
from importlib import import_module
from pathlib import Path
from typing import Any, Self

import numpy as np

from ..errors import InputError
from ..files import write_text
from ..formulas import variable
from ..parallel import on_root
from ..problem import Material
from ..solver import Solver, StepReport
from ..version import __version__
from . import history
from .fields import FieldWriter
from .folder import Folder
from .history import CHECKED, REPORTED
from .profiles import PROFILES, Profiles
from .report import write_report
from .vtk import Piece


def history_columns(solver: Solver, probes: Mapping[str, Any]) -> list[str]:
    """The header of history.csv."""
    columns = [
        "time",
        "solid_volume",
        *REPORTED,
        *(f"heat_flow {name}" for name in solver.load_names),
    ]
    measures = [measure.name for measure in solver.questions.measures]
    for name in (*probes, *measures):
        if (
            not isinstance(name, str)
            or not name.strip()
            or not name.isprintable()
            or name in columns
        ):
            raise InputError(
                f"A probe or a measure cannot be called {name!r}. Give it a printable name "
                "that is not one of "
                f"the columns {', '.join(columns[:7])}."
            )
    return [*columns, *probes, *measures]


class Results:
    """Writes the results of `solver` into `folder`. Every method is collective.

    Args:
        solver: Whose results are written.
        folder: A new or empty one, unless it is resumed or overwritten.
        probes: Points by name, whose temperatures are recorded.
        resume: Put the solver at the folder's checkpoint, and drop what was written after it.
        overwrite: Replace the results that are there.
        title: The heading of the report.
        unit: Of the temperatures that are written.
        shift: What is added to them.
        date: That of t = 0. With it, the report shows dates.
        case: The text of the case file, if there is one.
        inputs: The files that the run reads, which are never replaced.
        about: More entries for run.json.
    """

    def __init__(
        self,
        solver: Solver,
        folder: str | os.PathLike[str],
        *,
        probes: Mapping[str, Sequence[float]] | None = None,
        resume: bool = False,
        overwrite: bool = False,
        title: str = "Stefan problem",
        unit: str = "K",
        shift: float = 0.0,
        date: datetime | None = None,
        case: str | None = None,
        inputs: Sequence[Path] = (),
        about: Mapping[str, Any] | None = None,
    ) -> None:
        self._solver, self.folder, self._shift = solver, Path(folder), shift
        self._files: Folder | None = None  # on rank 0
        mesh, questions = solver.mesh, solver.questions
        dim = mesh.topology.dim + solver.problem.axisymmetric
        self._comm, self._points = mesh.comm, list((probes or {}).values())
        headers = {
            "history.csv": history_columns(solver, probes or {}),
            "checks.csv": ["time", *CHECKED],
            "front.csv": ["time", *"xyz"[: mesh.topology.dim]],
        }
        self._about: dict[str, Any] = {
            "title": title,
            "unit": unit,
            "dimension": mesh.topology.dim,
            "cells": mesh.topology.index_map(mesh.topology.dim).size_global,
            "axisymmetric": bool(solver.problem.axisymmetric),
            "loads": solver.load_names,
            "probes": list(probes or {}),
            "probe_points": [np.ravel(point).tolist() for point in self._points],
            "melting_volume": solver.melting_volume(),
            "start": [solver.time, solver.solid_volume(), *self._probed(), *self._measured()],
            "measures": {
                m.name: questions.units(dim)[variable(m.name)] for m in questions.measures
            },
            "result_units": {
                result.name: unit
                for result, unit in zip(questions.results, questions.result_units(dim), strict=True)
            },
            "result_periods": {r.name: r.every.seconds for r in questions.results if r.every},
            "has_solidus": all(
                np.isfinite(getattr(m, "solidus", 0)) for m in solver.problem.materials.values()
            ),
            "results": {},
            "date": date and date.isoformat(),
            "scheme": solver.scheme,
            "ranks": mesh.comm.size,
            "versions": _versions(),
            "warnings": [],
            "case": case,
            "mush_spacings": solver.problem.mush_spacings,
            "tolerance_met": None,
            **(about or {}),
        }
        self._profiles = Profiles(solver, shift) if dim == 1 else None
        self._cells, self._is_replaced = self._about["cells"], False
        try:
            self.resumed = on_root(self._comm, lambda: self._claim(resume, overwrite, inputs))
            until = None
            if self.resumed:
                solver.load(self.folder / "checkpoint.npz")
                until = solver.time
                probed = self._probed()
                on_root(self._comm, lambda: self._check_probes(probed))
            self._about |= self._so_far()
            self._about["melting_ranges"] = {
                tag: [end + shift for end in material.melting_temperature if np.isfinite(end)]
                for tag, material in solver.problem.materials.items()
                if isinstance(material, Material) and material.solidus < material.liquidus
            }
            on_root(self._comm, lambda: self._begin(headers, until, clear=not resume))
            if self._profiles:
                self._profiles.begin(path := self.path(PROFILES), until)
                self.reread({"profiles": path.name})
            self._fields = FieldWriter(self.folder / "fields.pvd", mesh, keep_until=until)
            self._front = FieldWriter(self.folder / "front.pvd", mesh, keep_until=until)
            if not self.resumed:
                self.snapshot()
        except BaseException:
            self.close()
            raise

    @property
    def _own(self) -> Folder:
        assert self._files is not None
        return self._files

    def _claim(self, resume: bool, overwrite: bool, inputs: Sequence[Path]) -> bool:
        self._files = Folder(self.folder, resume or overwrite, inputs)
        self._files.lock()
        if resume and (self.folder / "checkpoint.npz").exists():
            return True
        table = self.folder / "history.csv"
        if resume and table.exists() and table.read_bytes().count(b"\n") > 1:
            raise InputError(f"{self.folder} has results but no checkpoint.npz. Start a new run.")
        return False

    def _check_probes(self, now: list[float]) -> None:
        """Refuse a probe that has moved, given the temperatures of all at the checkpoint."""
        earlier, names = self._own.about, self._about["probes"]
        if earlier["probes"] != names or not names:
            return  # Other columns are refused by name.
        if "probe_points" in earlier:
            points = zip(earlier["probe_points"], self._about["probe_points"], strict=True)
            moved = [np.trim_zeros(old, "b") != np.trim_zeros(new, "b") for old, new in points]
        else:  # Formats 1 and 2 have no places, but their last row tells.
            table = history.read(self.folder / "history.csv")
            rows = table[-len(names) :, table[0] == self._solver.time].T
            then = rows[0] if len(rows) else earlier["start"][2:]
            moved = (~np.isclose(then, now, atol=1e-6)).tolist()
        for name in np.array(names)[moved]:
            raise InputError(
                f"The probe {str(name)!r} has moved since the run in {self.folder} began, and its "
                "column would mix two places. Put it back, or start a new run."
            )

    def _begin(self, headers: dict[str, list[str]], until: float | None, clear: bool) -> None:
        # A folder of format 1 has no checks.csv.
        new = {"checks.csv"} - {path.name for path in self.folder.iterdir()}
        texts = {
            name: history.kept_text(self.folder / name, names, None if name in new else until)
            for name, names in headers.items()
        }
        files, case = self._own, self._about["case"]
        if clear:
            # A script may have read its case from the copy.
            files.clear(copies=case is not None)
        elif case is None:
            self._about["case"] = files.about.get("case")
        elif (earlier := files.about.get("case")) not in (None, case):
            files.own(f"case-until-{self._solver.time:g}.toml", earlier, replace=False)
        if until is not None:
            self._about["start"] = files.about["start"]
        self._write_about()
        if case is not None and not files.is_input("case.toml"):
            files.own("case.toml", case)
        for name, text in texts.items():
            write_text(self.folder / name, text)

    def _write_about(self) -> None:
        self._own.write_about(self._about)

    def reread(self, more: Mapping[str, Any]) -> None:
        """Add entries to run.json as it is now, which a later pass may have replaced."""
        self._about = on_root(self._comm, lambda: self._own.reread()) | dict(more)
        self._is_replaced = self._about["cells"] != self._cells
        on_root(self._comm, self._write_about)

    def path(self, name: str) -> Path:
        """Where to write one more file of this run, such as a picture: never over a user's."""
        return on_root(self._comm, lambda: self._own.own(name))

    def _so_far(self) -> dict[str, Any]:
        """The entries of run.json that a run changes. A result that stays keeps its error."""
        solver, known, results = self._solver, self._about["results"], {}
        for name, value in solver.results().items():
            own = known.get(name, {}).get("value", ())
            is_same = (own[: len(value)] if isinstance(value, list) else own) == value
            unknown = [None] * len(value) if isinstance(value, list) else None
            results[name] = known[name] if is_same else {"value": value, "error": unknown}
        spun = [asdict(each) | {"words": each.words} for each in solver._spun]
        return {"warnings": solver.warnings(), "results": results, "spin_up": spun}

    def _update_about(self) -> None:
        if not self._is_replaced and (now := self._about | self._so_far()) != self._about:
            self._about = now
            on_root(self._comm, self._write_about)

    def _measured(self) -> list[float | None]:
        """JSON has no nan."""
        return [value if np.isfinite(value) else None for value in self._solver.measures().values()]

    def _probed(self) -> list[float]:
        return (self._solver.probe(self._points) + self._shift).tolist()

    def record(self, report: StepReport) -> None:
        """Add the step that the solver has just taken to history.csv and checks.csv."""
        row = [
            report.time,
            self._solver.solid_volume(),
            *(getattr(report, name) for name in REPORTED),
        ]
        row += [*report.heat_flows, *report.source_powers, *self._probed()]
        row += self._solver.measures().values()
        if self._profiles:
            self._profiles.record()
        extremes = report.min_temperature + self._shift, report.max_temperature + self._shift
        checks = [report.time, *extremes, report.fitted_share, report.uncertain_volume]
        self._append({"history.csv": [row], "checks.csv": [checks]})

    def _append(self, rows: Mapping[str, list[list[float]]], *, sync: bool = False) -> None:
        def append() -> None:
            for name, more in rows.items():
                history.append(self.folder / name, more, sync=sync)

        on_root(self._comm, append)

    def snapshot(self) -> None:
        """Write the fields and the front, and then a checkpoint; once for each time."""
        solver = self._solver
        if solver.time in self._fields.times[-1:]:
            return
        points, extremes = solver.front_points(), solver.temperature_extremes()
        self._fields.write(
            solver.time,
            solver.temperature,
            solver.liquid,
            solver.region,
            solver.liquid_fraction,
            solver.freezing_time,
            solver.freezing_gradient,
            solver.cooling_rate,
            *extremes,
            *(field for field in (solver.velocity, solver.head) if field is not None),
            shifts=dict.fromkeys(["temperature", *(each.name for each in extremes)], self._shift),
        )
        self._front.write_piece(solver.time, Piece(points, solver.front_facets()), replicated=True)
        rows = np.column_stack([np.full(len(points), solver.time), points]).tolist()
        self._append({"front.csv": rows}, sync=True)
        self.checkpoint()

    def checkpoint(self) -> None:
        """Save the state that a resumed run starts from."""
        self._append({"history.csv": [], "checks.csv": []}, sync=True)
        self._solver.save(self.folder / "checkpoint.npz")
        self._update_about()

    def report(self) -> list[str]:
        """Write report.html from what the folder holds, and return the lines of its summary."""
        self._update_about()
        page = self.path("report.html")
        return on_root(self._comm, lambda: write_report(self.folder, page))

    def close(self) -> None:
        """Let other runs use the folder."""
        if self._files is not None:
            self._files.unlock()

    __del__ = close

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _versions() -> dict[str, str]:
    modules = ("dolfinx", "ufl", "petsc4py", "mpi4py", "numpy", "scipy")
    versions = {"xmesh-dolfinx": __version__, "python": platform.python_version()}
    return versions | {name: import_module(name).__version__ for name in modules}
