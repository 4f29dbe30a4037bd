"""Checks the invariants of the trials with flow or extras, in serial and on two ranks.

python -m benchmarks.flow_campaign [KIND [FIRST COUNT]]
"""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
from mpi4py import MPI

import xmesh_dolfinx as xm
from tests.verification.extras import FEATURES
from tests.verification.trials_with_flow import run

from . import pages

COUNT, RANKS, TIMEOUT = 160, 2, 7200
# By this share of what can melt, the solid volume may differ between rank counts.
AGREEMENT = 1e-6
PLACES = {"flow": ("flow.md", "campaign"), "extras": ("verification.md", "extras")}


def _runs(ranks, *arguments):
    launcher = [Path(sys.executable).with_name("mpirun"), "-n", str(ranks)] * (ranks > 1)
    command = [*launcher, sys.executable, "-m", __spec__.name, "work", *map(str, arguments)]
    said = subprocess.run(command, stdout=subprocess.PIPE, check=True, timeout=TIMEOUT).stdout
    return [json.loads(line) for line in said.splitlines()]


def main(kind="flow", first=0, count=COUNT):
    serial, parallel = (_runs(ranks, kind, first, count) for ranks in (1, RANKS))
    failures = []
    for seed, (one, other) in enumerate(zip(serial, parallel, strict=True), int(first)):
        if failure := one.get("failure", other.get("failure")):
            failures.append(f"`{failure}`")
            continue
        one["apart"] = np.abs(np.subtract(one["shares"], other["shares"])).max()
        if one["apart"] > AGREEMENT:
            print(f"{kind} {seed}: the ranks are {one['apart']:.1e} apart")
    rows, serial = [], [one for one in serial if "apart" in one]
    for name in ("translation", "seepage", "Darcy", "buoyancy", *FEATURES):
        if runs := [one for one in serial if one["kind"] == name]:
            column = {key: [one[key] for one in runs] for key in runs[0]}
            rows.append(
                [
                    name,
                    f"{len(runs)} ({sum(column['3D'])})",
                    f"{max(column['excursion']):.2%}",
                    *(pages.short(max(column[key])) for key in ("energy", "apart")),
                    f"{np.median(column['solves']):.1f}, {max(column['solves']):.0f}",
                ]
            )
    header = ["Kind", "Cases (in 3D)", "Out of range", "Energy error", "Ranks apart"]
    table = pages.table([*header, "Solves a step: median, most"], rows)
    table += f"\n\nLeft out, since they broke an invariant: {', '.join(failures)}." * bool(failures)
    pages.fill(*PLACES[kind], table) if count == COUNT else print(table)
    return int(bool(failures) or max(one["apart"] for one in serial) > AGREEMENT)


if __name__ == "__main__":
    if sys.argv[1:2] != ["work"]:
        sys.exit(main(*sys.argv[1:]))
    xm.abort_on_error()
    for seed in range(int(sys.argv[3]), int(sys.argv[3]) + int(sys.argv[4])):
        try:
            result = run(seed, sys.argv[2])
        except (AssertionError, xm.ConvergenceError) as error:
            result = {"failure": f"{sys.argv[2]} {seed}: {error}"}
        if MPI.COMM_WORLD.rank == 0:
            print(json.dumps(result), flush=True)
