"""Measures the tables and plots of docs/performance.md. Leave the machine otherwise idle.

python -m benchmarks.performance [race] [steps] [ranks] [start] [tables]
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
from threadpoolctl import threadpool_limits

from xmesh_dolfinx.case.tables import read_table

from . import pages, race
from .pages import short, table

fill = partial(pages.fill, "performance.md")

TIMEOUT = 900
PAIRS = 7
# In cells: how far the front goes in a timed step.
TRAVEL = 0.3
# By dimension: the cells a side of the small and the large mesh.
SIDES = {2: (315, 999), 3: (26, 58)}
LABELS = {"front": "front", "temperature": "temperature (K)", "volume": "solid volume"}
# The errors at which the codes are compared.
GOALS = {
    "straight front": {"front": (1e-3, 1e-4), "temperature": (1e-2, 1e-3), "volume": (1e-3, 1e-4)},
    "line sink": {"front": (1e-2, 1e-3), "temperature": (1e-1, 1e-2), "volume": (1e-2, 1e-3)},
    "straight front in 3D": {"front": (1e-2, 1e-3), "temperature": (0.1, 0.02), "volume": (1e-3,)},
}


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


def _outcome(runs, name, goal, ours):
    """A code's time to an error, and its ratio to `ours`; or how far the code came."""
    if not runs:
        return "did not converge"
    if (seconds := race.time_to(runs, name, goal)) is None:
        last = race.best(runs, name)[-1]
        longest = max(run.seconds for run in runs)
        return f"no; {short(getattr(last, name))} in runs of up to {longest:.0f} s"
    return f"{seconds:.2g} s" + (f" (× {seconds / ours:.2g})" if ours else "")


def races():
    rows, (figure, grid) = [], pages.plots(len(race.TRACKS), len(race.MEASURES))
    for (title, track), line in zip(race.TRACKS.items(), grid, strict=True):
        with threadpool_limits(1):
            codes = race.race(track)
        for name, axes in zip(race.MEASURES, line, strict=True):
            for code, runs in codes.items():
                points = [(run.seconds, getattr(run, name)) for run in race.best(runs, name)]
                axes.plot([p[0] for p in points], [p[1] for p in points], "o-", ms=3, label=code)
            axes.set(title=title, xlabel="solving time (s)", ylabel=f"error of {LABELS[name]}")
            for goal in GOALS[title][name]:
                first, *rivals = codes.values()
                ours = race.time_to(first, name, goal)
                rows.append(
                    [title, LABELS[name], f"{goal:g}", _outcome(first, name, goal, None)]
                    + [_outcome(runs, name, goal, ours) for runs in rivals]
                )
    grid[0, 0].legend()
    pages.save(figure, "race.png")
    fill("race", table(["Case", "Error of", "Goal", *codes], rows))


def steps():
    rows = []
    for dim, (small, large) in SIDES.items():
        runs = job("step", dim, small, TRAVEL, "plain"), job("step", dim, large, TRAVEL)
        for run in runs:
            rows.append(
                [
                    f"{dim}D",
                    f"{run['nodes']:,}",
                    f"{run['seconds']:.2f} s",
                    f"{run['seconds'] / runs[0]['seconds']:.1f}",
                    f"{run['seconds'] / run['plain']:.2f}" if run["plain"] else "",
                    f"{run['solves']:.1f}",
                    f"{run['outside']:.0%}",
                    f"{run['peak'] / run['nodes'] / 1000:.1f} kB",
                ]
            )
    header = ["Mesh", "Nodes", "Step", "Over the small mesh", "Over plain conduction", "Solves"]
    fill("steps", table([*header, "Outside assembly and PETSc", "Peak memory a node"], rows))


def ranks():
    run_on = partial(job, "step", 2, 499, TRAVEL)
    runs = {count: run_on(ranks=count) for count in (1, 2, 4, 8)}
    gains = sorted(run_on()["seconds"] / run_on(ranks=2)["seconds"] for _ in range(PAIRS))
    rows = [
        [
            count,
            *(f"{run[key]:,}" for key in ("local nodes", "local cells", "local band", "front")),
            f"{(run['peak'] - run['idle']) / 1e6:.0f} MB",
        ]
        for count, run in runs.items()
    ]
    header = ["Ranks", "Nodes", "Cells", "Cells near the front", "Front nodes", "Memory"]
    speed = (
        f"Two ranks are {gains[PAIRS // 2]:.2f} times as fast as one: the median of {PAIRS} pairs "
        f"of runs, which range from {gains[0]:.2f} to {gains[-1]:.2f}."
    )
    fill("ranks", f"{table(header, rows)}\n\n{speed}")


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
        "Forms",
        "Set-up and first step",
        "In all",
        "Forms in the cache",
    ]
    sinks = job("sinks")
    fill("start", table(header, rows))
    fill("sinks", f"Its {sinks['steps']} steps at h = 0.05 m take {sinks['seconds']:.1f} s.")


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
    parts = {"race": races, "steps": steps, "ranks": ranks, "start": start, "tables": tables}
    if unknown := set(sys.argv[1:]) - set(parts):
        sys.exit(f"There is no part {unknown.pop()!r}. Choose from {', '.join(parts)}.")
    fill("machine", pages.machine())
    for part in sys.argv[1:] or parts:
        parts[part]()
