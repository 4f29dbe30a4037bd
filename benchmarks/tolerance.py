"""Solves random trials and exact solutions to a tolerance, for the tables of docs/tolerance.md.

python -m benchmarks.tolerance [SECONDS]

A trial's reference is a run with four times the cells of its last pass, and a third of its
`accuracy`. The reference's own error is allowed for as if both were of second order.
"""

import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from itertools import count, islice, product
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from threadpoolctl import threadpool_limits

import xmesh_dolfinx as xm
from tests.verification.estimates import Exact
from tests.verification.trials import trial
from xmesh_dolfinx.arrays import ratio
from xmesh_dolfinx.passes import Passes

from . import pages

TOLERANCE, FIRST, SECONDS = 0.01, 9100, 40
# A true error under this share is within the reference's own, and gives no ratio.
FAINT = 1e-4


def drawn():
    """The kinds and seeds of 90 trials in 2D, 15 in 3D and 15 with flow."""
    flat = (
        (kind, seed)
        for seed in count(FIRST)
        for kind in ("plane", "parts", "graded", "real")
        if trial(kind, seed).problem.mesh.topology.dim == 2
    )
    flows = (("flow", seed) for seed in count(FIRST) if is_valid(trial("flow", seed).problem))
    return {
        "2D": list(islice(flat, 90)),
        "3D": [("solid", FIRST + k) for k in range(15)],
        "Flow": list(islice(flows, 15)),
    }


def is_valid(problem):
    """A random head may fall on a part that is not permeable."""
    try:
        xm.Solver(problem)
    except xm.InputError:
        return False
    return True


def one_pass(passes, stops, judged=True):
    passes.begin(judged)
    list(passes.run(stops))
    passes.finish()


def passes_of(kind, seed, seconds, **options):
    case = trial(kind, seed)
    mesh, times = case.problem.mesh, np.cumsum(case.steps).tolist()
    x = mesh.geometry.x[mesh.geometry.dofmaps[0]].mean(axis=1)
    probes = {str(k): point for k, point in enumerate(np.random.default_rng(seed).choice(x, 2))}
    return Passes(
        case.problem, times, xm.Questions(probes=probes), TOLERANCE, seconds, options
    ), case.switches


def solved(passes, stops):
    try:
        one_pass(passes, stops)
        while passes.plan():
            one_pass(passes, stops)
    except xm.ConvergenceError as error:
        passes.failed(error)
    return passes


def judge(kind, seed, seconds):
    """The figures of one trial. One that does not claim the tolerance has only its estimate."""
    warnings.simplefilter("ignore", RuntimeWarning)
    began, (passes, stops) = time.monotonic(), passes_of(kind, seed, seconds)
    *earlier, last = solved(passes, stops).outcomes
    found = {"met": passes.is_met, "estimate": passes.error or 0.0, "why": passes.limit[:45]}
    grid, holder = passes.solver._model.grid, passes.solver._model.loads.dirichlet_index
    ends = holder[np.array(grid.edges(np.arange(len(grid.cells))))]
    found["singular"] = bool(((ends[0] >= 0) & (ends[1] > ends[0])).any())
    if passes.is_met:
        found["waste"] = sum(each.cells * each.steps for each in earlier) / last.cells / last.steps
        passes.tree = passes.tree.refined(passes.tree.volumes / 4, lambda tree, _: tree.x)
        passes.accuracy /= 3
        one_pass(passes, stops)
        right = passes.outcomes[-1]
        gain = (right.cells / last.cells) ** (2 / passes.solver.mesh.topology.dim)

        def error(outcome):
            change = np.abs(right.series - outcome.series).max(axis=0)
            return ratio(change, np.maximum(outcome.scales, right.scales)).max()

        single = passes_of(kind, seed, seconds, accuracy=1e-3)[0]
        one_pass(single, stops, judged=False)
        found |= {"true": error(last) * gain / (gain - 1), "single": error(single.outcomes[0])}
        found["warned"] = any("not resolve" in text for text in single.solver.warnings())
        if last.scales[0]:
            # If that has not got there, it needs more than the cells that it had.
            enthalpy = solved(*passes_of(kind, seed, seconds, scheme="enthalpy"))
            found |= {
                "cells": last.cells / enthalpy.outcomes[-1].cells,
                "enthalpy met": enthalpy.is_met,
            }
    sizes = [each.cells for each in (*earlier, last)]
    print(kind, seed, f"{time.monotonic() - began:.0f} s", sizes, found, flush=True)
    return found


def exactly(case):
    """At a tolerance of 0.1 %, the estimates of the volume and the probes over their errors."""
    with TemporaryDirectory() as folder:
        path, right = case.write(Path(folder))
        read = xm.load_case(path)
        found = xm.solve(read.problem, read.end, 1e-3, probes=read.probes, times=[], time_limit=90)
    ours = [found.solid_volume[-1], *(series[-1] for series in found.probes.values())]
    estimates = [found.errors["solid_volume"], *found.errors["probes"].values()]
    print(case, found.verdict, np.divide(estimates, np.abs(ours - right)), flush=True)
    return found.tolerance_met, np.divide(estimates, np.abs(ours - right))


def _spread(ratios):
    return f"{np.min(ratios):.2f}, {np.median(ratios):.1f}" if len(ratios) else ""


def row(title, results):
    met = [each for each in results if each["met"]]
    cells = [each["cells"] for each in met if "cells" in each]
    return [
        title,
        len(results),
        sum(each["singular"] for each in results),
        len(met),
        sum(each["true"] <= TOLERANCE for each in met),
        f"{max(each['true'] for each in met):.2%}" if met else "",
        _spread([each["estimate"] / each["true"] for each in met if each["true"] > FAINT]),
        f"{np.median(cells):.2f}" if cells else "",
        f"{max(each['waste'] for each in met):.1f}" if met else "",
    ]


def warned(results):
    """How many single passes warn, by how far off they are."""
    bands = {"Within 1 %": (-1, 0.01), "1 to 10 %": (0.01, 0.1), "Over 10 %": (0.1, np.inf)}
    rows = []
    for title, (low, high) in bands.items():
        flags = [each["warned"] for each in results if each["met"] and low < each["single"] <= high]
        rows.append([title, len(flags), sum(flags)])
    return pages.table(["Worst error of a single pass", "Runs", "Those that warn"], rows)


def main(seconds=SECONDS):
    exact = [
        Exact(*choice, 2, None) for choice in product(("front", "sink"), (-1, 1), (3.3e5, 2e4))
    ]
    with ProcessPoolExecutor(None, get_context("spawn"), threadpool_limits, (1,)) as pool:
        jobs = {
            name: [pool.submit(judge, *task, seconds) for task in tasks]
            for name, tasks in drawn().items()
        }
        met, ratios = zip(*pool.map(exactly, exact), strict=True)
        groups = {name: [job.result() for job in each] for name, each in jobs.items()}
    groups["All"] = sum(groups.values(), [])
    header = ["Kind", "Cases", "Held walls meet", f"Claim 1 % in {seconds} s", "Are within it"]
    header += ["Worst true error"]
    header += ["Estimate over true: least, median", "Cells over the enthalpy method's: median"]
    header += ["Earlier passes over the last: most"]
    pages.fill("tolerance.md", "campaign", pages.table(header, [row(*g) for g in groups.items()]))
    pages.fill("trust.md", "warnings", warned(groups["All"]))
    header = ["Exact solutions", "Claim 0.1 % in 90 s", "Estimate over true: least, median"]
    rows = [[len(met), sum(met), _spread(np.ravel(ratios))]]
    pages.fill("tolerance.md", "exact", pages.table(header, rows))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
