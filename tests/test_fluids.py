"""A fluid along a wall."""

import numpy as np
import pytest

import xmesh_dolfinx as xm
from tests.support import assert_balanced, case_file, columns, long
from tests.verification import shapes, stores
from tests.verification.cases import plane
from xmesh_dolfinx.cli import main

WAX = xm.Material(800.0, 2e5, 30.0, xm.Phase(0.2, 2000.0), xm.Phase(0.2, 2000.0))
# It stays at its melting point.
SINK = xm.Material(1e3, 1e12, 30.0, xm.Phase(1.0, 1e3), xm.Phase(1.0, 1e3))
FLUID = (
    'fluid = { mass_flow = "0.01 if t < 1900 else -0.01", specific_heat = 3000, inlet = -10, '
    "coefficient = 500, from = [0, 0], to = [0, 0.05] }"
)


def along(mesh, material, start, mass_flow, coefficient, dim=2, **options):
    ends = ([0, 0, 0][:dim], [0, 1, 0][:dim]) * (dim > 1)
    fluid = xm.Fluid(plane(0), mass_flow, 4000.0, 50.0, coefficient, *ends, name="pipe")
    return xm.Solver(
        xm.StefanProblem(mesh, material, start, [fluid], initial_phase="solid", **options)
    )


@pytest.mark.parallel
@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("units", [0.1, -2.0, 1e5])
def test_a_wall_at_its_melting_point_gives_the_exponential_outlet(dim, units):
    solver = along(
        shapes.cube(dim, 1.0, 0.25), SINK, 30.0, np.sign(units) / 40, 100 * abs(units), dim
    )
    report, kept = solver.step(10.0), np.exp(-abs(units))
    assert solver.measures()["outlet pipe"] - 30 == pytest.approx(20 * kept, abs=1e-8)
    assert report.heat_flows[0] == pytest.approx(2000 * (1 - kept), 1e-8)


@pytest.mark.parallel
@pytest.mark.parametrize("coefficient", [1e2, 1e8])
@pytest.mark.parametrize("cells", [4, long(60)])
def test_any_flow_is_stable_and_the_wall_gains_what_the_fluid_loses(coefficient, cells):
    def mass_flow(x, t):
        return 0.01 if t < 1e3 else 0.0 if t < 2e3 else -0.001

    solver = along(shapes.structured([0.01, 1], [cells, 40]), WAX, 20.0, mass_flow, coefficient)
    for _ in range(12):
        solver.step(250.0 - 1e-3)
        # So short a step has the heat flow of its end.
        report, outlet = solver.step(1e-3), solver.measures()["outlet pipe"]
        lost = 4000 * abs(mass_flow(0, solver.time - 1e-4)) * (50 - outlet)
        assert report.heat_flows[0] == pytest.approx(lost, 1e-3, 1e-3)
        assert (
            20 - 1e-3 <= report.min_temperature <= outlet <= report.max_temperature + 30
            and report.max_temperature <= 50.03
        )
        assert_balanced([report], 1e-2, 1e-6)


def test_a_tube_in_wax_agrees_with_an_independent_solution():
    times, radii = np.linspace(0, 3000, 7)[1:], (0.005, 0.02)
    right = stores.tube(WAX, radii, 1.0, (60, 40), 20.0, 1.0, 300.0, 50.0, times)
    mesh = shapes.structured([0.015, 1], [30, 20])
    mesh.geometry.x[:, 0] += radii[0]
    fluid = xm.Fluid(plane(radii[0]), 2.5e-4, 4000.0, 50.0, 300.0, [0, 0], [0, 1])
    solver = xm.Solver(xm.StefanProblem(mesh, WAX, 20.0, [fluid], axisymmetric=True))
    found = [
        (solver.measures()["outlet Fluid 1"], solver.melting_volume() - solver.solid_volume())
        for report in solver.run(times[-1], None, times)
        if report.time in times
    ]
    outlets, volumes = np.transpose(found)
    assert 50 - outlets == pytest.approx(50 - right[0], 5e-3)
    assert volumes == pytest.approx(right[1], abs=4e-3 * right[1, -1])


@pytest.mark.long_in_parallel
@pytest.mark.parametrize(
    ("rate", "units", "cells"), [(2.3, 100.0, 4), (2.3, 100.0, 8), (2.3, 10.0, 3), (0.3, 100.0, 4)]
)
def test_the_estimate_covers_a_fluid_that_follows_its_wall_within_a_cell(rate, units, cells):
    block = xm.Material(1.0, 0.0, -5.0, xm.Phase(1.0, 1.0), xm.Phase(1.0, 1.0))
    fluid = xm.Fluid(plane(1, 1), rate, 1.0, 1.0, units * rate, [0, 1], [1, 1], name="pipe")
    walls = [fluid, xm.FixedTemperature(plane(0, 1), 0.0)]
    problem = xm.StefanProblem(shapes.structured([1, 1], [cells, cells]), block, 0.0, walls)
    found, right = xm.solve(problem, 1e6, times=[]), 1e6 * stores.steady_heat(rate, units)
    error = abs(found.heat["pipe"][-1] - right)
    assert found.tolerance_met and error < 0.007 * right
    assert 0.9 < found.errors["heat"]["pipe"] / error < 2


@pytest.mark.parallel
def test_a_case_has_the_outlet_as_a_series_across_a_resume(folder):
    result = '[[result]]\nname = "warmest"\nmax = "outlet_left"\n[time]'
    for name, ends in (("whole", ["3600"]), ("parts", ["1200", "3600"])):
        for end in ends:
            path = case_file(folder, "temperature = -10", FLUID, "[time]", result, "3600", end)
            assert main(["run", str(path), "-o", str(folder / name), "--resume"]) == 0
    whole, parts = (columns(folder / name / "history.csv") for name in ("whole", "parts"))
    assert parts["outlet left"] == pytest.approx(whole["outlet left"], 1e-9)
    assert 30 * (-10 - whole["outlet left"][-1]) == pytest.approx(whole["heat_flow left"][-1], 0.05)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (("[0, 0.05]", "[0.1, 0]"), "not along its wall"),
        (("[0, 0.05]", "[0, 50]"), "not along its wall"),
        (("[0, 0.05]", "[0, 0.02]"), "not along its wall"),
        (("[0, 0], to = [0,", "[0.1, 0], to = [0.1,"), "not along its wall"),
        (("[0, 0.05]", "[0, 0]"), "two different points"),
        ((", to = [0, 0.05]", ""), "lacks 'to'"),
        (("3000", "-1"), "specific_heat"),
        (("500", '"T"'), "cannot depend on the temperature"),
    ],
)
def test_bad_fluids_are_refused(folder, changes, message):
    with pytest.raises(xm.InputError, match=message):
        xm.load_case(case_file(folder, "temperature = -10", FLUID.replace(*changes))).solver()
