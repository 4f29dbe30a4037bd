"""Brief pulses of formulas and tables: adaptive steps land on them, and fixed ones say so."""

import numpy as np
import pytest
from mpi4py import MPI
from support import case_file, write

import xmesh_dolfinx as xm
from tests.verification import shapes
from tests.verification.cases import WATER, plane
from xmesh_dolfinx.case.peaks import peaks
from xmesh_dolfinx.case.pulses import switches
from xmesh_dolfinx.formulas import Formula

pytestmark = pytest.mark.parallel

WALL = 0.05  # m
# Each with the heat that it gives in an hour, in J/m².
PULSES = [
    ("1e6 if 1000.3 < t < 1000.32 else 0", 2e4),
    ("1e6 * (y < 1) * (t > 1000.3) * (t < 1000.32)", 2e4),
    ("where(abs(t - 1000.31) < 0.01, 1e6, 0)", 2e4),
    ("1e6 * (t % 1700 > 1699.99)", 2e4),
    ("max(0, 1e6 - 1e8 * abs(t - 1000.31))", 1e4),
    ("1e6 * exp(-x^2 - ((t - 1000.31) / 0.01)^2)", 1e4 * np.sqrt(np.pi)),
]
# The same with no switch that shows them, and a bound on the error.
HIDDEN = [
    ("1e6 * ((t - 1000.3) * (t - 1000.301) < 0)", 1e3, 6e-11),
    ("1e6 * (1 / (1 + exp(1e4 * (t - 1000.32))) - 1 / (1 + exp(1e4 * (t - 1000.3))))", 2e4, 1e-4),
    ("1e6 * exp(2e6 * (cos((t - 900) / 1000) - 1))", 1e6 * np.sqrt(np.pi), 1e-7),
    ("1e6 * (cos(t / 1e3 - 1) > cos(1e-5)) + 5e5 * (cos(t / 1e3 - 0.997) > cos(1e-5))", 3e4, 1e-6),
]
# Spots that cross the wall at 1 m/s.
SWEEPS = [
    ("1e6 * exp(-((y - (t - 1000.3)) / 0.01)^2)", 1e4 * np.sqrt(np.pi)),
    ("1e6 * max(0, 1 - 100 * hypot(x, y + 1699 - t % 1700))", 2e4),
]


def heat_of(reports):
    return sum(report.heat_flows[0] * report.dt for report in reports)


def heated(folder, flux, *changes):
    value = flux if "table" in flux else f'"{flux}"'
    return xm.load_case(case_file(folder, "temperature = -10", f"heat_flux = {value}", *changes))


@pytest.mark.parametrize(
    ("text", "times"),
    [
        ("-10 + 15 * sin(2*pi*t/7)", []),
        ("t^2 + (t > 0) + exp(-t) * sin(t)", []),
        ("x > t", [2]),
        ("3 < t <= 3.000001", [3, 3.000001]),
        ("t % 4 < 1e-7", [1e-7, 4, 4 + 1e-7, 8, 8 + 1e-7]),
        ("exp(-1e12 * (t - pi) * (t - pi))", [np.pi]),
        ("max(0, sin(t)) + floor(t / 7)", [np.pi, 2 * np.pi, 7, 3 * np.pi]),
        ("tanh(1e9 * (t - 2)) - erf(1e9 * (t - 2.000001))", [2, 2.000001]),
        ("sqrt(t - 5) > 1", [5, 6]),
    ],
)
def test_switches(text, times):
    assert switches(Formula(text, "xt"), 0, 10, [{"x": 2}]) == pytest.approx(times, rel=1e-14)


@pytest.mark.long_in_parallel
@pytest.mark.parametrize(("flux", "heat"), PULSES)
def test_adaptive_steps_take_in_a_brief_pulse(folder, flux, heat):
    case = heated(folder, flux, "step = 600", "")
    given = heat_of(case.solver().run(case.end, case.step, case.stops))
    assert given == pytest.approx(WALL * heat, rel=1e-8 if "exp" in flux else 3e-11)
    assert not case.notices


@pytest.mark.long_in_parallel
@pytest.mark.parametrize(
    ("flux", "heat", "place", "bound"),
    [(*SWEEPS[0], 'on = "left"', 5e-9), (*SWEEPS[1], 'where = "x < 1e-9"', 1e-2)],
)
def test_adaptive_steps_take_in_a_spot_that_sweeps_past(folder, flux, heat, place, bound):
    case = heated(folder, flux, "step = 600", "", 'on = "left"', place)
    given = heat_of(case.solver().run(case.end, case.step, case.stops))
    assert given == pytest.approx(WALL * heat, rel=bound)


@pytest.mark.long_in_parallel
@pytest.mark.parametrize(("flux", "heat", "bound"), HIDDEN)
def test_adaptive_steps_take_in_a_pulse_that_has_no_switch(folder, flux, heat, bound):
    case = heated(folder, flux, "step = 600", "")
    assert heat_of(case.solver().run(case.end)) == pytest.approx(WALL * heat, rel=bound)
    assert not case.notices


@pytest.mark.long_in_parallel
@pytest.mark.parametrize(("width", "bound"), [(0.1, 1e-8), (1e-5, 1e-6), (1e-8, 2e-6)])
def test_a_smooth_pulse_of_any_length_lets_in_its_heat_in_few_steps(folder, width, bound):
    flux = f"1e4 / {width} * exp(-((t - 1000.31) / {width})^2)"
    case = heated(folder, flux, "step = 600", "")
    reports = list(case.solver().run(case.end))
    assert heat_of(reports) == pytest.approx(WALL * 1e4 * np.sqrt(np.pi), rel=bound)
    assert len(reports) < 600


@pytest.mark.parametrize("end", [1230.0, 1500.0, 1800.0])
def test_a_power_that_has_faded_to_zero_lets_in_no_more(end):
    reports = list(flashed(lambda x, t: 1e-4 * max(end - t, 0) ** 2).run(3600, 600))
    assert [report.heat_flows[0] for report in reports[3:]] == [0, 0, 0]


def test_every_pulse_of_a_random_train_gets_a_stop():
    random = np.random.default_rng(0)
    for offset in [0, 273] * 10:
        width = 10 ** random.uniform(-5, 0)
        centres = 45 * random.integers(1, 70) + 30 * width * random.permutation(20)[:4]
        heights = random.uniform(0.6, 1, 4)
        terms = [
            f"{h} * ((t - {c - width}) * (t - {c + width}) < 0)"
            for h, c in zip(heights, centres, strict=True)
        ]
        formula = Formula(" + ".join([str(offset), *terms]), "t")
        found, complete = peaks(MPI.COMM_SELF, formula, {}, 1, np.array([0, 3600.0]))
        assert complete and len(found) < 25
        assert np.abs(found - centres[:, None]).min(axis=1).max() <= width


@pytest.mark.parametrize("text", ["sin(pi * t / 7)^2", "1 - cos(2 * pi * t / 7)"])
def test_a_wave_that_touches_zero_gets_a_few_stops_a_period(text):
    formula = Formula(text, "t")
    marks = np.r_[0, switches(formula, 0, 3600), 3600]
    found, complete = peaks(MPI.COMM_SELF, formula, {}, 1, marks)
    assert complete and len(found) < 5 * 3600 / 7
    assert np.diff(np.union1d(found, marks)).min() > 1e-3


def test_a_formula_that_cannot_be_searched_gets_a_notice(folder):
    (notice,) = heated(folder, "sin(1e6 * t)", "step = 600", "").notices
    assert "heat_flux is too fast" in notice and "[time] stops" in notice


def flash(x, t):
    return 1e6 * (1000.3 < t < 1000.32)


def flashed(flux):
    box = xm.rectangle(0.1, WALL, 0.01)
    lamp = xm.HeatFlux(box.facets("left"), flux, name="lamp")
    return xm.Solver(xm.StefanProblem(box.mesh, WATER, 277.15, [lamp]))


@pytest.mark.parametrize("times", [[1000.31], [1000.3, 1000.32], [1000.3], [1000.32]])
@pytest.mark.parametrize("dt", [None, 600])
@pytest.mark.long_in_parallel
def test_steps_take_in_the_pulses_that_a_function_names(times, dt, caplog):
    solver = flashed(xm.Timed(flash, times))
    assert heat_of(solver.run(3600, dt)) == pytest.approx(WALL * 2e4, rel=3e-11)
    assert not caplog.records


def test_a_loop_of_steps_takes_them_in_too():
    solver = flashed(xm.Timed(flash, [1000.31]))
    assert heat_of(solver.step(600) for _ in range(3)) == pytest.approx(WALL * 2e4, rel=3e-11)


@pytest.mark.parametrize("centre", [1000.31, 1200.005])
@pytest.mark.long_in_parallel
def test_given_steps_resolve_a_smooth_pulse_that_is_named_by_its_centre(centre):
    bell = xm.Timed(lambda x, t: 1e6 * np.exp(-(((t - centre) / 0.01) ** 2)), [centre])
    heat = heat_of(flashed(bell).run(1800, 600))
    assert heat == pytest.approx(WALL * 1e4 * np.sqrt(np.pi), rel=1e-5)


@pytest.mark.parametrize("dt", [None, 600])
@pytest.mark.parametrize(("start", "length"), [(1000.0, 30.0), (1777.7, 0.36), (3599.5, 0.36)])
@pytest.mark.parametrize(("base", "height"), [(0.0, 1e4), (100.0, -1e4)])
@pytest.mark.long_in_parallel
def test_a_run_finds_any_pulse_of_a_ten_thousandth_of_it(dt, start, length, base, height, caplog):
    solver = flashed(lambda x, t: base + height * (start < t < start + length))
    heat = base * 3600 + height * length
    assert heat_of(solver.run(3600, dt)) == pytest.approx(WALL * heat, rel=1e-10)
    assert not caplog.records


@pytest.mark.parametrize("dt", [None, 100])
def test_a_run_finds_a_smooth_pulse_on_a_swing_at_a_part_of_the_wall(dt):
    def flux(x, t):
        bell = 1e4 * np.exp(-(((t - 901.3) / 0.5) ** 2))
        return 100 * np.sin(np.pi * t / 1800) + bell * (x[1] < WALL / 2)

    heat = WALL * (360000 / np.pi + 2500 * np.sqrt(np.pi))
    wall = xm.HeatFlux(plane(0), flux)
    problem = xm.StefanProblem(shapes.structured([0.1, WALL], [10, 2]), WATER, 277.15, [wall])
    assert heat_of(xm.Solver(problem).run(1800, dt)) == pytest.approx(heat, rel=1e-5)


def test_a_brief_run_after_a_long_one_finds_its_pulse():
    solver = flashed(lambda x, t: 1e4 * (1e6 + 1000 < t < 1e6 + 1001))
    list(solver.run(1e6, 5e5))
    assert heat_of(solver.run(1e6 + 3600, 600)) == pytest.approx(WALL * 1e4, rel=1e-8)


def test_many_runs_in_a_row_read_a_function_little_more_than_one():
    times = []
    solver = flashed(lambda x, t: times.append(t) or 1.0)
    for end in range(1, 21):
        list(solver.run(10.0 * end, 10))
    assert 1e4 < MPI.COMM_WORLD.allreduce(len(times), max) < 4e4


@pytest.mark.parametrize("dt", [None, 600])
def test_a_function_that_is_zero_at_every_reading_warns(dt):
    solver = flashed(flash)
    assert heat_of(solver.run(3600, dt)) == 0
    (warning,) = solver.warnings()
    assert "No heat has come from lamp" in warning


@pytest.mark.parametrize("arguments", [(5.0,), (flash, 5.0), (flash, ["noon"]), (flash, [np.nan])])
def test_timed_refuses(arguments):
    with pytest.raises(xm.InputError, match="Timed"):
        xm.Timed(*arguments)


@pytest.mark.parametrize("flux", [*dict(PULSES + SWEEPS), '{ table = "flash.csv" }'])
def test_a_pulse_within_a_fixed_step_gets_a_notice(folder, flux):
    write(folder / "flash.csv", "t,q\n0,0\n1000.3,0\n1000.31,1e6\n1000.32,0\n3600,0\n")
    case = heated(folder, flux)
    (notice,) = case.notices
    assert "heat_flux has a pulse at t = 1" in notice and "adaptive steps" in notice
    assert case.stops == case.outputs


@pytest.mark.parametrize(
    "flux", ["100 if 1000 < t < 2000 else 0", "max(0, sin(t / 1000)) / x", "abs(t - 1000)"]
)
def test_a_slow_switch_gets_none(folder, flux):
    assert not heated(folder, flux).notices
