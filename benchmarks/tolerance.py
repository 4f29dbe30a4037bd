"""Solves exact solutions and random trials to a tolerance, for the tables of docs/tolerance.md.

python -m benchmarks.tolerance          about five hours on two cores
python -m benchmarks.tolerance extras   trials of that kind alone, for docs/verification.md

The long run can be stopped. It keeps each finished trial in tolerance.jsonl beside this file, goes
on from there unless the source has changed, and deletes that file at its end.
"""

import hashlib
import json
import sys
from concurrent.futures import ProcessPoolExecutor, as_completed
from itertools import count, islice, product
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from threadpoolctl import threadpool_limits

import xmesh_dolfinx as xm
from tests.verification.claims import TOLERANCE, has_an_answer, judge
from tests.verification.estimates import Exact
from tests.verification.trials import trial
from xmesh_dolfinx.passes.control import TIME_LIMIT

from . import pages

FIRST, ROUNDS = 9200, 15
# The trials with extras alone: how many, and the seconds that each has.
EXTRAS = 40, 20
# A true error under this share is within the reference's own, and gives no ratio.
FAINT = 1e-4
KEPT = Path(__file__).with_suffix(".jsonl")
EXACT = [Exact(*each, 2, None) for each in product(("front", "sink"), (-1, 1), (3.3e5, 2e4))]


def _trials(*kinds, first=FIRST):
    return ((kind, s) for s in count(first) for kind in kinds if has_an_answer(kind, s))


def _is_flat(task):
    problem = trial(*task).problem
    return problem.mesh.topology.dim == 2 and problem.flow is None


def drawn():
    """The group, kind and seed of each trial: in each round six in 2D, one in 3D, one with flow."""
    flat = filter(_is_flat, _trials("plane", "parts", "graded", "real", "extras"))
    streams = [("2D", flat)] * 6 + [("3D", _trials("solid")), ("Flow", _trials("flow"))]
    return [(group, *next(stream)) for _ in range(ROUNDS) for group, stream in streams]


def exactly(number):
    """At a tolerance of 0.1 %, the estimates of the volume and the probes over their errors."""
    with TemporaryDirectory() as folder:
        path, right = EXACT[number].write(Path(folder))
        read = xm.load_case(path)
        found = xm.solve(read.problem, read.end, 1e-3, probes=read.probes, times=[])
    ours = [found.solid_volume[-1], *(series[-1] for series in found.probes.values())]
    estimates = [found.errors["solid_volume"], *found.errors["probes"].values()]
    return {"met": found.tolerance_met, "ratios": (estimates / np.abs(ours - right)).tolist()}


def _run(group, kind, seed, seconds):
    threadpool_limits(1)
    found = exactly(seed) if group == "Exact" else judge(kind, seed, seconds)
    return {"group": group, "kind": kind, "seed": seed} | found


def _finished(tasks, seconds):
    with ProcessPoolExecutor(None, get_context("spawn"), max_tasks_per_child=1) as pool:
        for job in as_completed([pool.submit(_run, *task, seconds) for task in tasks]):
            print(job.result(), flush=True)
            yield job.result()


def _of(results, key):
    return [each[key] for each in results if key in each]


def _stated(values, form, *figures):
    return ", ".join(format(figure(values), form) for figure in figures) if len(values) else ""


def accuracy(groups):
    """The table of the claims and their true errors."""
    rows = []
    for title, results in groups.items():
        errors, references = _of(results, "true"), _of(results, "reference")
        ratios = [
            each["estimate"] / each["true"] for each in results if each.get("true", 0) > FAINT
        ]
        rows.append(
            [
                title,
                len(results),
                sum(_of(results, "met")),
                f"{len(errors)} ({references.count('independent')})",
                sum(error <= TOLERANCE for error in errors),
                _stated(errors, ".2%", max),
                _stated(ratios, ".2f", min, np.median),
            ]
        )
    header = ["Kind", "Cases", "Claim 1 %", "Checked (by the independent solver)", "Are within it"]
    return pages.table([*header, "Worst true error", "Estimate over true: least, median"], rows)


def costs(results):
    """The table of what the claims have cost."""
    good = [each["cost"] for each in results if each.get("single", 1) <= TOLERANCE]
    figures = {
        "Seconds": [each["seconds"] for each in results if each["met"]],
        'Cells, over those of `scheme="enthalpy"`': _of(results, "saving"),
        "Earlier passes over the last, in cells × steps": _of(results, "waste"),
        "Seconds over a single run's, if that is within 1 %": good,
    }
    rows = [
        [title, len(values), *(_stated(values, ".3g", figure) for figure in (np.median, max))]
        for title, values in figures.items()
    ]
    return pages.table(["Cost of a claim", "Cases", "Median", "Most"], rows)


def warned(results):
    """How many single passes warn, by how far off they are."""
    bands = {"Within 1 %": (-1, 0.01), "1 to 10 %": (0.01, 0.1), "Over 10 %": (0.1, np.inf)}
    rows = []
    for title, (low, high) in bands.items():
        flags = [each["warned"] for each in results if low < each.get("single", -1) <= high]
        rows.append([title, len(flags), sum(flags)])
    return pages.table(["Worst error of a single pass", "Runs", "Those that warn"], rows)


def fill(results):
    """The tables, from the results so far."""
    exact, *groups = (
        [each for each in results if each["group"] == name]
        for name in ("Exact", "2D", "3D", "Flow")
    )
    groups = dict(zip(("2D", "3D", "Flow", "All"), [*groups, sum(groups, [])], strict=True))
    pages.fill("tolerance.md", "campaign", accuracy(groups))
    pages.fill("tolerance.md", "costs", costs(groups["All"]))
    pages.fill("trust.md", "warnings", warned(groups["All"]))
    ratios = _stated(np.ravel(_of(exact, "ratios")), ".2f", min, np.median)
    header = ["Exact solutions", "Claim 0.1 %", "Estimate over true: least, median"]
    rows = [[len(exact), sum(_of(exact, "met")), ratios]]
    pages.fill("tolerance.md", "exact", pages.table(header, rows))


def _source():
    """A digest of the package's code."""
    paths = sorted(
        p for p in Path(xm.__file__).parent.rglob("*") if p.suffix in (".py", ".c", ".h")
    )
    return hashlib.sha1(b"".join(path.read_bytes() for path in paths)).hexdigest()[:12]


def main():
    source, lines = _source(), KEPT.read_text("utf-8").splitlines() if KEPT.exists() else []
    results = [each for each in map(json.loads, lines) if each["source"] == source]
    done = {(each["kind"], each["seed"]) for each in results}
    tasks = [("Exact", "exact", k) for k in range(len(EXACT))] + drawn()
    for result in _finished([task for task in tasks if task[1:] not in done], TIME_LIMIT):
        results.append(result | {"source": source})
        KEPT.write_text("".join(f"{json.dumps(each)}\n" for each in results), "utf-8")
        fill(results)
    KEPT.unlink()


def extras():
    tasks = [("", *task) for task in islice(_trials("extras", first=FIRST + 200), EXTRAS[0])]
    results = list(_finished(tasks, EXTRAS[1]))
    pages.fill("verification.md", "extra claims", accuracy({"extras": results}))


if __name__ == "__main__":
    extras() if sys.argv[1:] == ["extras"] else main()
