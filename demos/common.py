"""What the demos share: their options, their output, and the errors that they print."""

import argparse
import csv
from pathlib import Path

import numpy as np
import pictures
from mpi4py import MPI

import xmesh_dolfinx as xm
from xmesh_dolfinx.output.folder import Folder
from xmesh_dolfinx.output.report.frames import read_frames
from xmesh_dolfinx.running import Run

WATER = xm.named_material("paper water")
HOUR = 3600.0
CASES = Path(__file__).parent / "cases"
ROOT = MPI.COMM_WORLD.rank == 0


def options(description, size=None):
    """Parse --scheme, --output, and --size for a demo that makes its own mesh, or --time-limit."""
    xm.abort_on_error()
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument(
        "--scheme", default="newton", choices=["newton", "enthalpy", "quasi-newton", "fixed-point"]
    )
    if size is not None:
        parser.add_argument(
            "--size", type=float, default=size, help=f"of the cells; default {size} m"
        )
    else:
        parser.add_argument("--time-limit", type=float, default=600, help="of a case's passes")
    parser.add_argument("--output", type=Path, default=Path("results") / Path(parser.prog).stem)
    return parser.parse_args()


def say(text):
    if ROOT:
        print(text, flush=True)


def march(solver, folder, end, dt=None, *, frames=12, stops=(), **writing):
    """Yield the steps, and write about `frames` snapshots, a report and picture.png."""
    start, count = solver.time, 1
    writing.setdefault("title", folder.name)
    with xm.Results(solver, folder, overwrite=True, **writing) as results:
        for report in xm.progress(solver.run(end, dt, stops), solver, end):
            results.record(report)
            if (share := frames * (report.time - start) / (end - start) + 1e-9) >= count:
                results.snapshot()
                count = int(share) + 1
            yield report
        say("\n".join(results.report()))
    if ROOT:
        picture, shown = own(folder, "picture.png"), read_frames(folder, 2, 4)[1:]
        pictures.panels(shown).savefig(picture, dpi=130)
        say(f"Results are in {folder}: {picture.name}, report.html and fields.pvd")


def own(folder, name):
    """The path for one more picture among the results, which is never a file of the user's."""
    return Folder(folder, reuse=True).own(name)


def compare(solver, steps, exact, position):
    """Print the paper's error of the front, whose nodes have distances `position(points)`."""
    error = size = 0.0
    solves = []
    for report in steps:
        front = exact.front(report.time)
        points = solver.front_points()
        error += abs((position(points).mean() if len(points) else 0.0) - front) * report.dt
        size += front * report.dt
        solves.append(report.linear_solves)
    say(f"Front error: {error / size:.2e}, with {np.mean(solves):.1f} linear solves a step\n")


def square(side, size):
    """A square around the origin."""
    mesh = xm.rectangle(side, side, size).mesh
    mesh.geometry.x[:, :2] -= side / 2
    return mesh


def everywhere(x):
    return np.ones(x.shape[1], bool)


def solve_case(name, description):
    """Run a case file of cases/. Returns the last solver, and the columns of history.csv."""
    args = options(description)
    case = xm.load_case(CASES / f"{name}.toml", time_limit=args.time_limit)
    case.solver_options["scheme"] = args.scheme
    run = Run(case, args.output, resume=False, overwrite=True)
    summary, report = run()
    say("\n".join([*summary, f"Open {report}"]))
    with open(args.output / "history.csv", newline="", encoding="utf-8") as file:
        header, *rows = csv.reader(file)
    return run.solver, dict(zip(header, np.array(rows, float).T, strict=True))
