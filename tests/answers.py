"""Solves a few problems and saves their answers in the file given; test_ranks.py compares them."""

import sys

import numpy as np
from mpi4py import MPI
from support import cold_wall

import xmesh_dolfinx as xm
from tests.verification import cases, shapes, trials
from tests.verification.invariants import watch_for


def runs():
    from dolfinx.mesh import GhostMode

    for mode in (GhostMode.none, GhostMode.shared_facet):
        # So long that most ranks have no front.
        mesh = shapes.structured([0.4, 0.03], [40, 3], mode)
        yield f"strip {mode.name}", cold_wall(mesh), [500.0] * 3, "newton"
    yield "paper", cases.straight(0.01, 100).problem, [600.0] * 3, "quasi-newton"
    yield "sinks", cases.rotating_sinks(0.2), [6 * cases.HOUR] * 4, "newton"
    yield "cube", cases.straight(0.025, 100, dim=3).problem, [2000.0] * 3, "newton"
    yield "enthalpy", cold_wall(), [500.0] * 3, "enthalpy"
    # These have layers thinner than a cell. In the last two, one fills its nodes or vanishes.
    chosen = [("parts", 1, 4), ("plane", 14, 4), ("graded", 8, 4), ("solid", 7, 4)]
    for kind, seed, count in [
        *chosen,
        ("plane", 63, 6),
        ("parts", 76, 5),
        ("real", 2, 4),
        ("real", 7, 3),
        *(("flow", seed, 3) for seed in (0, 9, 11)),
        ("flow", 1, 12),
    ]:
        case = trials.trial(kind, seed)
        yield f"{kind} {seed}", case.problem, case.steps[:count], "newton"


if __name__ == "__main__":
    xm.abort_on_error()
    answers = {}
    for name, problem, steps, scheme in runs():
        watch = watch_for(problem)(problem, scheme=scheme)
        flows = [watch.check(watch.solver.step(dt)).heat_flows for dt in steps]
        answers[f"{name}: front"] = watch.solver.front_points()
        answers[f"{name}: solid volume"] = watch.solver.solid_volume()
        answers[f"{name}: heat flows"] = flows
    if MPI.COMM_WORLD.rank == 0:
        np.savez(sys.argv[1], **answers)
