"""A run warns when its mesh does not resolve a given function of place."""

import re

import numpy as np
import pytest
from support import case_file

import xmesh_dolfinx as xm
from tests.verification import shapes
from tests.verification.cases import WATER, plane
from xmesh_dolfinx.solver import spots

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


def unseen(solver):
    return solver._indicator.shares()[1].max()


def about(solver, name):
    return [warning for warning in solver.warnings() if f"resolve {name} between" in warning]


@pytest.mark.parametrize("width", [1e-2, 5e-3, 3e-3, 1e-3])
@pytest.mark.parametrize("kind", ["flux", "source"])
@pytest.mark.parametrize("dim", [2, 3])
def test_a_spot_counts_by_how_much_its_total_is_off(dim, kind, width):
    centre = [0.047 if dim == 3 else None, 0.05, 0.056 if kind == "source" else None]
    bell = spot(width, *centre)
    if kind == "flux":
        solver, power = run(dim, [xm.HeatFlux(plane(0), bell, name="spot")])
    else:
        solver, power = run(dim, sources=[xm.VolumeSource(bell, name="spot")])
    error = abs(power - 1) / max(power, 1)
    assert unseen(solver) == pytest.approx(error, rel=0.05, abs=1e-3)
    assert len(about(solver, "spot")) == (error > 0.05)


def test_a_ring_counts_by_its_radius():
    bell = xm.VolumeSource(spot(3e-3, None, 0.05, 0.056), name="ring")
    solver, power = run(sources=[bell], axisymmetric=True)
    low, high = sorted([power, 2 * np.pi * 0.056])
    assert unseen(solver) == pytest.approx(1 - low / high, abs=0.005)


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
    assert re.search(r"\(0, 0.04\) and \((0|0.1), 0.06\).* cells of 0.00\d+ m", warning)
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


def formula_run(folder, *changes):
    case = xm.load_case(case_file(folder, *changes))
    solver = case.solver()
    heat = sum(r.dt * sum(r.heat_flows + r.source_powers) for r in solver.run(case.end, case.step))
    return (
        [w for w in solver.warnings() if not re.search("front|temperatures|Steps", w)],
        heat,
        solver,
    )


WALL, HEATED = 'on = "left"\ntemperature = -10', 'on = "left"\nheat_flux = "100 + {}"'
SOURCE = 'on = "left"\nheat_flux = 0\n[[source]]\npower_density = "1000 + {}"'


@pytest.mark.parametrize(
    ("load", "formula", "heat"),
    [
        (HEATED, "1e6 * (abs(y - 0.0125) < 1e-5)", 20 * 3600),
        (HEATED, "1e10 * exp(-((y - 0.0125) / 1e-10)^2)", np.sqrt(np.pi) * 3600),
        (HEATED, "1e5 * (abs(y - 0.015) < 1e-3) * (3000 < t < 3030)", 200 * 30),
        (HEATED, "1e12 * exp(-((y - 0.0125) / 1e-6)^2 - ((t - 3100) / 0.01)^2)", 1e4 * np.pi),
        (SOURCE, "1e10 * (hypot(x - 0.0312, y - 0.0125) < 1e-5)", np.pi * 3600),
        (SOURCE, "1e6 * (abs(x + y - 0.0312) < 1e-5)", 20 * 0.0312 * 3600),
        (SOURCE, "1e8 * exp(-((x - t / 4e4)^2 + (y - 0.0125)^2) / 1e-8)", np.pi * 3600),
    ],
)
def test_a_formula_is_searched_for_spots_of_any_width(folder, load, formula, heat):
    (_,), given, solver = formula_run(folder, WALL, load.format(formula))
    assert unseen(solver) == pytest.approx(1 - given / (5 * 3600 + heat), abs=0.01)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("= -10", '= "-10 + 30 * (abs(y - 0.0125) < 1e-7) * (3000 < t < 3001)"'),
        ("temperature = 4", 'temperature = "4 + 30 * (hypot(x - 0.0312, y - 0.0125) < 1e-7)"'),
    ],
)
def test_and_for_peaks_of_temperature(folder, old, new):
    (_,), _, solver = formula_run(folder, old, new)
    assert unseen(solver) == pytest.approx(1)


@pytest.mark.parametrize(
    "load",
    [
        HEATED.format("50 * sin(t / 100) * (1 + 20 * y)"),
        HEATED.format("1e6 * (abs(y - 0.0125) < 1e-9)"),
        HEATED.format("10 * y / sqrt(t + 1e-9)"),
        SOURCE.format("1e4 * exp(-((x - t / 4e4)^2 + (y - 0.025)^2) / 2e-4)"),
        SOURCE.format("100 * (x - 0.0312) / hypot(x - 0.0312, y - 0.0125)"),
        'on = "left"\ntemperature = "-10 + 80 * y * (1 - 20 * y) * sin(t / 100)"',
    ],
)
def test_a_formula_whose_spots_do_not_matter_passes(folder, load):
    assert not formula_run(folder, WALL, load)[0]


def test_a_search_for_spots_that_gives_up_says_so(folder, monkeypatch):
    monkeypatch.setattr(spots, "EFFORT", 10_000)
    (warning,), *_ = formula_run(folder, WALL, HEATED.format("1e9 * (sin(1e9 * y) > 1 - 1e-12)"))
    assert "too much detail" in warning
