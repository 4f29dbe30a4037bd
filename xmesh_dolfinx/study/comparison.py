"""What the cases of a sweep have given, as sweep.csv and sweep.html."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np

from ..answers.questions import TEMPERATURE, TIME
from ..case import Case
from ..case.summary import size_units
from ..files import read_json, write_text
from ..output import history
from ..output.report.clock import Clock
from ..output.report.page import Page, axis, text
from ..output.report.units import scaled, with_error

# The folder in which each case that has ended leaves a note of how.
ENDED = "ended"
# The page shows the first so many of the columns of results.
MOST_SHOWN = 12


@dataclass(frozen=True)
class Outcome:
    """One case of a sweep. `results` are as in run.json, and empty unless it `is_finished`."""

    parameters: dict[str, float]
    results: dict[str, dict[str, Any]]
    status: str
    is_begun: bool
    is_finished: bool

    @property
    def name(self) -> str:
        """That of its folder."""
        return _name(self.parameters)


def _name(values: dict[str, float]) -> str:
    return ",".join(f"{name}={value!r}".removesuffix(".0") for name, value in values.items())


def note(folder: Path, stamp: str, failure: str | None) -> None:
    """That the case in `folder` has ended."""
    (folder.parent / ENDED).mkdir(exist_ok=True)
    write_text(folder.parent / ENDED / f"{folder.name}.json", json.dumps({stamp: failure}))


def read(folder: Path, values: dict[str, float], stamp: str) -> Outcome:
    """That of a case so far. With no results of its own, it has its solid volume."""
    name = _name(values)
    about, ended = read_json(folder / name / "run.json"), read_json(folder / ENDED / f"{name}.json")
    is_begun = about.get("sweep") == stamp
    if ended.get(stamp) or stamp not in ended or not is_begun:
        status = f"failed: {ended[stamp]}" if ended.get(stamp) else "not finished"
        return Outcome(values, {}, status, is_begun, False)
    if not (results := about["results"]):
        volume = history.read(folder / name / "history.csv")[1, -1]
        results = {
            "solid_volume": {
                "value": volume,
                "error": (about.get("errors") or {}).get("solid_volume"),
            }
        }
    met = {True: "within the tolerance", False: "NOT within the tolerance", None: "a single pass"}
    status = met[about["tolerance_met"]] + ", with warnings" * bool(about["warnings"])
    return Outcome(values, results, status, True, True)


def _columns(case: Case, outcomes: list[Outcome]) -> Iterator[tuple[str, str, Any]]:
    """For each result, or each period of one: its title and unit, its values and errors."""
    dim = case.problem.mesh.topology.dim + case.problem.axisymmetric
    asked = zip(case.questions.results, case.questions.result_units(dim), strict=True)
    named = [(r.name, unit, bool(r.every)) for r, unit in asked]
    for name, unit, has_periods in named or [("solid_volume", size_units(case)[0], False)]:
        found = [each.results.get(name, {"value": None, "error": None}) for each in outcomes]
        lists = [np.array([each["value"], each["error"]], float).reshape(2, -1) for each in found]
        for k in range(max(each.shape[1] for each in lists)):
            rows = [each[:, k] if k < each.shape[1] else np.full(2, np.nan) for each in lists]
            yield f"{name} {k + 1}" if has_periods else name, unit, np.transpose(rows)


def write(folder: Path, case: Case, outcomes: list[Outcome]) -> None:
    """sweep.csv, whose cell is empty where a case has no figure; and sweep.html."""
    names, columns = list(outcomes[0].parameters), list(_columns(case, outcomes))
    given = np.array([list(each.parameters.values()) for each in outcomes])
    header = [*names, *(title + end for title, _, _ in columns for end in ("", " error"))]
    table = np.vstack([given.T, *(rows for _, _, rows in columns)]).T.tolist()
    lines = (",".join("" if np.isnan(v) else repr(v) for v in row) + "\n" for row in table)
    write_text(folder / "sweep.csv", history.header_line(header) + "".join(lines))

    page, cells, shown = Page(f"{case.title}: a sweep of {' and '.join(names)}"), [], []
    for title, unit, rows in columns[:MOST_SHOWN]:
        size = np.abs(np.nan_to_num(rows[0])).max()
        clock, degrees = Clock(np.array([size])), (1.0, {"C": "°C"}.get(case.unit, case.unit))
        special = {TIME: (clock.size, clock.unit), TEMPERATURE: degrees}
        factor, unit = special.get(unit) or scaled(unit, size)
        shown.append((f"{title} ({unit})" if unit else title, rows / factor))
        cells.append(
            ["" if np.isnan(v) else with_error(v, np.nan_to_num(e)) for v, e in (rows / factor).T]
        )
    page.table(
        [*names, *(title for title, _ in shown), ""],
        [
            [*(f"{value:g}" for value in row), *figures, each.status]
            for row, each, *figures in zip(given, outcomes, *cells, strict=True)
        ],
        [f"{quote(each.name)}/report.html" * each.is_finished for each in outcomes],
    )
    others, line = (
        np.unique(given[:, 1:], axis=0, return_inverse=True)
        if names[1:]
        else ([()], 0 * given[:, 0])
    )
    for title, (values, errors) in shown:
        page.heading(title)
        data = []
        for k, fixed in enumerate(others):
            own = np.flatnonzero(line == k)[np.argsort(given[line == k, 0])]
            label = ", ".join(f"{n} = {v:g}" for n, v in zip(names[1:], fixed, strict=True))
            bars = {"array": np.nan_to_num(errors[own]), "thickness": 1}
            points = {"x": given[own, 0], "y": values[own], "error_y": bars}
            data.append(points | {"name": text(label), "mode": "lines+markers"})
        page.figure(data, xaxis=axis(names[0]), yaxis=axis(title))
    page.write(folder / "sweep.html")
