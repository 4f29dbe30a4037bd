"""Measures the tables of docs/performance.md. Leave the machine otherwise idle.

python -m benchmarks.performance [race] [steps] [ranks] [start] [runs] [tables]
"""

import csv
import json
import os
import subprocess
import sys
import time
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from dolfinx import io
from mpi4py import MPI

from tests.verification import shapes
from xmesh_dolfinx.case.tables import read_table

from . import pages, race
from .pages import table

fill = partial(pages.fill, "performance.md")

TIMEOUT = 900
PAIRS = 7
# The dimension, the cells a side, and how plain conduction is solved there, if it is.
MESHES = (2, 20, "lu"), (2, 315, "mumps"), (2, 999), (3, 16), (3, 36, "icc")


def job(*arguments, ranks=1, **environment):
    """The result of one of `benchmarks.jobs`."""
    launcher = ["mpirun", "-n", str(ranks)] * (ranks > 1)
    result = subprocess.run(
        [*launcher, sys.executable, "-m", "benchmarks.jobs", *map(str, arguments)],
        env=os.environ | {"MPIEXEC_TIMEOUT": str(TIMEOUT)} | environment,
        stdout=subprocess.PIPE,
        timeout=TIMEOUT + 10,
        check=True,
    )
    return json.loads(result.stdout.splitlines()[-1])


def steps():
    rows, repeats = [], 3
    for mesh in MESHES:
        runs = [job("step", *mesh) for _ in range(repeats)]
        run = {key: np.median([each[key] for each in runs]) for key in runs[0]}
        ratio = np.median([each["seconds"] / each["plain"] for each in runs])
        large = run["nodes"] > 4e4
        rows.append(
            [
                f"{mesh[0]}D",
                f"{run['nodes']:,.0f}",
                f"{1000 * run['seconds']:,.{0 if large else 1}f} ms",
                f"{ratio:.2f}" * (len(mesh) > 2),
                f"{run['solves']:.1f}",
                f"{run['outside']:.0%}",
                f"{(run['peak'] - run['idle']) / run['nodes'] / 1000:.1f} kB" * bool(large),
            ]
        )
    header = ["Mesh", "Nodes", "Step", "Over plain conduction", "Solves"]
    fill("steps", table([*header, "Outside assembly and PETSc", "Peak memory a node"], rows))
    found = [job("profile", *mesh[:2]) for mesh in MESHES if len(mesh) > 2]
    rows = [
        [name, *(f"{each['shares'][name]:.0%}" for each in found)] for name in found[0]["shares"]
    ]
    rows.append(["Calls of functions", *(f"{each['calls']:,.0f}" for each in found)])
    fill("profile", table(["Part of a step", "441 nodes", "99,856", "50,653 in 3D"], rows))
    rows = [
        [name, f"{1000 * ours:.1f} ms", f"{ours / plain:.1f}"]
        for name, (ours, plain) in job("columns").items()
    ]
    fill("columns", table(["Ground", "Step", "Over plain conduction"], rows))
    found = job("flowing")
    rows = [
        [name, f"{1000 * seconds:.0f} ms", f"{seconds / found['None'][0]:.1f}", f"{solves:.1f}"]
        for name, (seconds, solves) in found.items()
    ]
    fill("flows", table(["Flow", "Step", "Over one with no flow", "Solves"], rows))


def ranks():
    run_on, rows = partial(job, "step", 2, 499), []

    with TemporaryDirectory() as folder:
        with io.XDMFFile(MPI.COMM_SELF, Path(folder) / "mesh.xdmf", "w") as file:
            file.write_mesh(shapes.structured([0.1, 0.1], [499, 499]))
        for count in (1, 2, 4, 8):
            run, files = run_on(ranks=count), job("files", folder, ranks=count)
            sizes = (f"{max(each) / 1e6:.0f} ({each[0] / 1e6:.0f})" for each in files.values())
            counts = (f"{run[key]:,.0f}" for key in ("local nodes", "local band", "exchanges"))
            rows.append([count, *counts, *sizes])
    gains = sorted(run_on()["seconds"] / run_on(ranks=2)["seconds"] for _ in range(PAIRS))
    header = ["Ranks", "Nodes", "Cells near the front", "Collective calls a step", "Memory"]
    speed = (
        f"Two ranks are {gains[PAIRS // 2]:.2f} times as fast as one: the median of {PAIRS} pairs "
        f"of runs, which range from {gains[0]:.2f} to {gains[-1]:.2f}."
    )
    fill("ranks", f"{table([*header, 'Read', 'Written'], rows)}\n\n{speed}")


def runs():
    rows = [
        [
            name,
            f"{count:,}",
            f"{mean:.1f}, {most}",
            f"{seconds:.1f} s",
            f"{1000 * seconds / count:.1f} ms",
        ]
        for name, (count, mean, most, seconds) in job("runs").items()
    ]
    fill("runs", table(["Run", "Steps", "Solves a step: mean, most", "Time", "A step"], rows))


def start():
    rows = []
    with TemporaryDirectory() as cache:
        for title, wall in (("First run", 263.15), ("Second run, another wall temperature", 260)):
            began = time.time()
            run = job("start", wall, XDG_CACHE_HOME=cache)
            parts, total = [run[key] for key in ("mesh", "forms", "step")], run["end"] - began
            compiled = sum(name.endswith(".so") for _, _, names in os.walk(cache) for name in names)
            rows.append(
                [title, *(f"{s:.2f} s" for s in (total - sum(parts), *parts, total)), compiled]
            )
    header = [
        "",
        "Imports",
        "Mesh",
        "Compiling",
        "Set-up and first step",
        "In all",
        "Libraries in the cache",
    ]
    fill("start", table(header, rows))


def tables():
    seconds, rows = 60 * np.arange(1_000_000), []
    times = {"Seconds": seconds, "ISO dates": np.datetime64("2024-01-01T00:00:00") + seconds}
    with TemporaryDirectory() as folder:
        for title, column in times.items():
            path, values = Path(folder) / "air.csv", np.sin(seconds / 1e4).round(3)
            lines = map(",".join, zip(column.astype(str), values.astype(str), strict=True))
            path.write_text("\n".join(["time,air (C)", *lines]))
            began = time.perf_counter()
            with path.open(newline="") as file:
                list(csv.reader(file))
            split = time.perf_counter()
            read_table(path, temperature_unit="C")
            ours = time.perf_counter() - split
            rows.append([title, f"{ours:.1f} s", f"{ours / (split - began):.1f}"])
    fill("tables", table(["Times", "Loading", "Over Python's `csv.reader` alone"], rows))


if __name__ == "__main__":
    parts = {"race": race.main, "steps": steps, "ranks": ranks, "start": start}
    parts |= {"runs": runs, "tables": tables}
    if unknown := set(sys.argv[1:]) - set(parts):
        sys.exit(f"There is no part {unknown.pop()!r}. Choose from {', '.join(parts)}.")
    fill("machine", pages.machine())
    for part in sys.argv[1:] or parts:
        parts[part]()
