"""Runs a random trial that has flow, or one of the extras."""

import numpy as np

from .invariants import watch_for
from .trials import trial


def run(seed, kind="flow"):
    """In the trial's own steps. Raises if an invariant fails."""
    case = trial(kind, seed)
    watch, shares, reports = watch_for(case.problem)(case.problem), [], []
    for dt in case.steps:
        reports.append(watch.check(watch.solver.step(dt)))
        shares.append(watch.solver.solid_volume() / watch.solver.melting_volume())
    return {
        "kind": case.label.split(": ")[1].split(",")[0],
        "3D": case.problem.mesh.topology.dim == 3,
        "shares": shares,
        "excursion": watch.excursion(),
        "energy": max(report.energy_error for report in reports),
        "solves": np.mean([report.linear_solves for report in reports]),
    }
