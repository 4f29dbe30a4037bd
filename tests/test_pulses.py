"""Brief pulses of formulas and tables: adaptive steps land on them, and fixed ones say so."""

import numpy as np
import pytest
from support import case_file, write

import xmesh_dolfinx as xm
from xmesh_dolfinx.case.formulas import Formula
from xmesh_dolfinx.case.pulses import switches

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
# Spots that cross the wall at 1 m/s.
SWEEPS = [
    ("1e6 * exp(-((y - (t - 1000.3)) / 0.01)^2)", 1e4 * np.sqrt(np.pi)),
    ("1e6 * max(0, 1 - 100 * hypot(x, y + 1699 - t % 1700))", 2e4),
]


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
    reports = list(case.solver().run(case.end, case.step, case.stops))
    given = sum(report.heat_flows[0] * report.dt for report in reports)
    assert given == pytest.approx(WALL * heat, rel=1e-8 if "exp" in flux else 3e-11)
    assert not case.notices


@pytest.mark.long_in_parallel
@pytest.mark.parametrize(
    ("flux", "heat", "place", "bound"),
    [(*SWEEPS[0], 'on = "left"', 5e-9), (*SWEEPS[1], 'where = "x < 1e-9"', 1e-2)],
)
def test_adaptive_steps_take_in_a_spot_that_sweeps_past(folder, flux, heat, place, bound):
    case = heated(folder, flux, "step = 600", "", 'on = "left"', place)
    reports = list(case.solver().run(case.end, case.step, case.stops))
    given = sum(report.heat_flows[0] * report.dt for report in reports)
    assert given == pytest.approx(WALL * heat, rel=bound)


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
