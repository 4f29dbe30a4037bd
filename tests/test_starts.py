"""A start that is real: a profile, an earlier result, or the periodic state."""

import json

import numpy as np
import pytest
from support import DATA, case_file, columns, long, write

import xmesh_dolfinx as xm
from tests.verification.cases import WATER
from xmesh_dolfinx.cli import main
from xmesh_dolfinx.durations import YEAR
from xmesh_dolfinx.solver import periodic

pytestmark = pytest.mark.parallel
ROCK = xm.Passive(2000.0, 2.0, 1000.0)
WET = xm.Material(1900.0, 6e4, 0.0, xm.Phase(2.2, 1000.0), xm.Phase(1.6, 1300.0))
RECTANGLE = "rectangle = [0.1, 0.05]\nsize = 0.01"


def ground(material, start, mean, depth=30.0, size=0.1, flux=0.06):
    column = xm.interval(depth, size)
    air = xm.Timed(lambda x, t: mean + 12 * np.sin(2 * np.pi * t / YEAR))
    ends = [
        xm.FixedTemperature(column.facets("start"), air),
        xm.HeatFlux(column.facets("end"), flux),
    ]
    return xm.Solver(xm.StefanProblem(column.mesh, material, start, ends))


def test_a_spin_up_finds_the_closed_periodic_solution():
    solver, x, skin = ground(ROCK, 10.0, -3.0), np.linspace(0, 30, 31), np.sqrt(1e-6 * YEAR / np.pi)
    found = solver.spin_up("1 y", dt=YEAR / 50)
    exact = -3 + 0.03 * x - 12 * np.exp(-x / skin) * np.sin(x / skin)
    assert found.is_periodic and found.periods <= 6 and solver.time == 0
    assert solver.probe(x[:, None]) == pytest.approx(exact, abs=0.04)


@pytest.mark.parametrize(
    ("material", "start", "mean"),
    [(WET, 3.0, -3.0), long(WET, -5.0, -0.4), long(WET, -2.0, 3.0), long("silt", 2.0, -3.0)],
)
@pytest.mark.long_in_parallel
def test_deep_ground_that_freezes_is_periodic_within_twenty_periods(material, start, mean):
    if material == "silt":
        material, start, mean = xm.named_material("silt"), start + 273.15, mean + 273.15
    found = ground(material, start, mean).spin_up(YEAR)
    assert found.is_periodic and found.periods <= 20


@pytest.mark.long
def test_a_spin_up_agrees_with_plain_repetition():
    fast = ground(WET, 1.0, -3.0, 10.0)
    plain = ground(WET, 1.0, -3.0, 10.0)
    x = np.arange(11.0)[:, None]
    fast.spin_up(YEAR)
    list(plain.run(60 * YEAR, YEAR / 80))
    assert fast.probe(x) == pytest.approx(plain.probe(x), abs=0.08)


def test_a_body_that_only_warms_says_that_it_is_never_periodic(monkeypatch):
    monkeypatch.setattr(periodic, "MOST_PERIODS", 3)
    problem = xm.StefanProblem(
        xm.interval(1.0, 0.2).mesh, ROCK, 0.0, sources=[xm.VolumeSource(1e3)]
    )
    found = xm.solve(problem, 100.0, spin_up=100.0)
    assert not found.tolerance_met and "not become periodic" in found.verdict
    assert "NOT periodic" in found.solver.warnings()[0]


@pytest.mark.parametrize("size", [0.01, 0.004, 0.017])
@pytest.mark.parametrize("scheme", ["newton", long("enthalpy")])
@pytest.mark.long_in_parallel
def test_an_earlier_result_brings_its_latent_heat_to_any_mesh(folder, scheme, size):
    options = "[time]", f'[solver]\nscheme = "{scheme}"\n[time]'
    assert main(["run", str(case_file(folder, *options)), "-o", str(folder / "first")]) == 0
    rows = columns(folder / "first" / "history.csv")
    case = xm.load_case(
        case_file(folder, "temperature = 4", 'from = "first"', "size = 0.01", f"size = {size}")
    )
    solver = case.solver()
    assert solver.solid_volume() == pytest.approx(rows["solid_volume"][-1], rel=5e-3)
    list(solver.run(3600, 600))
    exact = xm.exact.StraightFront(WATER, 263.15, 277.15).front(7200) * 0.05
    assert solver.solid_volume() == pytest.approx(exact, rel=0.01 if scheme == "newton" else 0.03)


def test_mush_at_the_melting_point_is_carried_over(folder):
    def problem(size, start, **more):
        return xm.StefanProblem(xm.interval(0.1, size).mesh, WATER, start, **more)

    first = xm.Solver(problem(0.02, 273.15, sources=[xm.VolumeSource(1e5)], initial_phase="solid"))
    with xm.Results(first, folder / "first") as results:
        results.record(first.step(1000.0))
        results.snapshot()
    second = xm.Solver(problem(0.007, xm.read_state(folder / "first")))
    assert second.solid_volume() == pytest.approx(0.1 * (1 - 1000 / 3300))
    with pytest.raises(xm.InputError, match="not in the body"):
        xm.Solver(xm.StefanProblem(xm.interval(0.2).mesh, WATER, xm.read_state(folder / "first")))
    with pytest.raises(xm.InputError, match="same materials"):
        xm.Solver(
            xm.StefanProblem(
                xm.interval(0.1).mesh, xm.named_material("tin"), xm.read_state(folder / "first")
            )
        )


@pytest.mark.parametrize("name", ["results-v1", "results-v2"])
def test_a_released_folder_serves_as_a_start(name):
    state = xm.read_state(folder := DATA / name)
    rows, about = columns(folder / "history.csv"), json.loads((folder / "run.json").read_text())
    volumes = np.abs(np.linalg.det(state.corners[:, 1:] - state.corners[:, :1])) / 2
    solid = about["melting_volume"] - volumes @ state.fractions.mean(axis=1)
    assert solid == pytest.approx(
        np.interp(state.time, rows["time"], rows["solid_volume"]), rel=0.01
    )


@pytest.mark.parametrize(
    "table",
    [
        "depth (m),T (°C)\n0,1\n0.5,6\n2,3\n",
        "Temp (°F);Depth (cm)\n37,4;200\n42,8;50\n33,8;0\n",
        "0 1\n0.5 6\n2 3\n",
    ],
)
def test_a_measured_profile(folder, table):
    write(folder / "hole.csv", table)
    profile = "temperature = 4", 'temperature = { table = "hole.csv", along = "x" }'
    changes = RECTANGLE, "interval = 3\nsize = 0.25", '"left"', '"end"', "[0.015, 0.025]", "[1]"
    case = xm.load_case(case_file(folder, *profile, *changes))
    assert case.solver().probe([[0.25], [1.25], [2.5]]) == pytest.approx([3.5, 4.5, 3])
    assert any("end values are held" in notice for notice in case.notices)
