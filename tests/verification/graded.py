"""The cases of tests/data/cases, on meshes graded as people make them."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

import xmesh_dolfinx as xm

from .invariants import Watch

FOLDER = Path(__file__).parents[1] / "data" / "cases"
# What has changed phase at the end, from refined enthalpy solutions; the last is exact.
VOLUMES = {
    "wall_layers": 1.25e-3,
    "laser_spot": 2.585e-13,
    "warm_building": 25.0,
    "finned_tube": 2.294e-4,
    "point_heater": 4.92e-3,
}


@dataclass(frozen=True)
class Run:
    """A case that has kept every invariant. Times and solid volumes include the start."""

    watch: Watch
    unit: str
    times: np.ndarray
    volumes: np.ndarray
    error: float
    solves: int


def run(name, scheme="newton"):
    """One case on the defaults."""
    case = xm.load_case(FOLDER / f"{name}.toml")
    watch = Watch(case.problem, scheme=scheme)
    rows = [(watch.solver.time, watch.solver.solid_volume(), 0)]
    for report in watch.run(case.end, None, case.stops):
        rows.append((report.time, watch.solver.solid_volume(), report.linear_solves))
    times, volumes, solves = np.transpose(rows)
    error = abs(volumes[-1] - volumes[0]) / VOLUMES[name] - 1
    return Run(watch, case.unit, times, volumes, error, int(solves.sum()))
