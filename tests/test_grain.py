"""A run warns when its mesh does not resolve a given function of place."""

import re

import numpy as np
import pytest

import xmesh_dolfinx as xm
from benchmarks import shapes
from benchmarks.cases import WATER, plane

pytestmark = pytest.mark.parallel

SIDE, CELLS = 0.1, 5


def spot(width, *centre):
    """A bell whose integral over the axes that `centre` gives, the last ones first, is one."""

    def bell(x, t=0.0):
        squares = sum((x[len(x) - 1 - k] - c) ** 2 for k, c in enumerate(centre) if c is not None)
        count = sum(c is not None for c in centre)
        return np.exp(-squares / width**2) / (width * np.sqrt(np.pi)) ** count

    return bell


def run(dim=2, walls=(), sources=(), initial=280.0, **options):
    mesh = shapes.structured([SIDE] * dim, [CELLS] * dim)
    solver = xm.Solver(xm.StefanProblem(mesh, WATER, initial, walls, sources, **options))
    report = list(solver.run(4e4, 1e4))[-1]
    return solver, sum(report.heat_flows + report.source_powers)


def about(solver, name):
    return [warning for warning in solver.warnings() if f"resolve {name} between" in warning]


@pytest.mark.parametrize("width", [1e-2, 5e-3, 3e-3, 1e-3])
@pytest.mark.parametrize("kind", ["flux", "source"])
@pytest.mark.parametrize("dim", [2, 3])
def test_a_spot_warns_by_how_much_its_total_is_off(dim, kind, width):
    centre = [0.047 if dim == 3 else None, 0.05, 0.056 if kind == "source" else None]
    bell = spot(width, *centre)
    if kind == "flux":
        solver, power = run(dim, [xm.HeatFlux(plane(0), bell, name="spot")])
    else:
        solver, power = run(dim, sources=[xm.VolumeSource(bell, name="spot")])
    said = [float(re.search(r"is (\S+) % off", warning)[1]) for warning in about(solver, "spot")]
    error = 100 * abs(power - 1)
    assert said == pytest.approx([error] * int(error > 5), rel=0.05)


def test_a_ring_counts_by_its_radius():
    bell = xm.VolumeSource(spot(3e-3, None, 0.05, 0.056), name="ring")
    solver, power = run(sources=[bell], axisymmetric=True)
    (warning,) = about(solver, "ring")
    assert f"is {100 * abs(power / (2 * np.pi * 0.056) - 1):.0f} % off" in warning


def strip(base, height):
    """A peak between the nodes of the left wall."""
    return lambda x, t=0.0: base + height * (np.abs(x[1] - 0.05) < 0.003)


@pytest.mark.parametrize(
    ("name", "parts"),
    [
        ("wall", {"walls": [xm.FixedTemperature(plane(0), strip(281, 30), name="wall")]}),
        ("wall", {"walls": [xm.HeatFlux(plane(0), strip(1, 30), name="wall")]}),
        (
            "the coefficient of jet",
            {"walls": [xm.Convection(plane(0), strip(1, 30), 290.0, name="jet")]},
        ),
        (
            "the ambient temperature of jet",
            {"walls": [xm.Convection(plane(0), 1.0, strip(281, 30), name="jet")]},
        ),
        ("the initial temperature", {"initial": strip(281, -30)}),
    ],
)
def test_a_peak_between_the_nodes_warns_with_its_place(name, parts, folder):
    solver, _ = run(**parts)
    (warning,) = about(solver, name)
    assert re.search(r"\(0, 0.04\) and \((0|0.1), 0.06\).* size of 0.005 m", warning)
    solver.save(folder / "state.npz")
    resumed = xm.Solver(solver.problem)
    resumed.load(folder / "state.npz")
    assert resumed.warnings() == solver.warnings()


def test_loads_of_one_name_are_told_apart():
    fluxes = [xm.HeatFlux(plane(0), strip(1, height), name="wall") for height in (0, 30)]
    solver, _ = run(walls=fluxes)
    assert [len(about(solver, f"wall (load {k})")) for k in (1, 2)] == [0, 1]


def test_a_function_that_only_has_values_at_the_nodes_still_runs():
    def nodal(x, t):
        if np.abs(x / 0.02 - np.round(x / 0.02)).max() > 1e-9:
            raise KeyError("no such node")
        return 100.0

    solver, power = run(sources=[xm.VolumeSource(nodal)])
    assert power == pytest.approx(100 * SIDE**2, rel=1e-14)
    assert not solver.warnings()


@pytest.mark.parametrize("top", [0.04, 0.045, 0.05, 0.055])
def test_the_area_that_a_predicate_loses_within_a_facet(top):
    heater = xm.HeatFlux(lambda x: (x[0] < 1e-9) & (x[1] < top + 1e-9), 1.0)
    solver, power = run(walls=[heater])
    assert [power, *solver.areas_left_out()] == pytest.approx([0.04, top - 0.04], abs=1e-15)
