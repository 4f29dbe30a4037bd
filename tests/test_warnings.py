"""A run says what it has not resolved, where, and what would do."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest
from mpi4py import MPI
from support import DATA, between_walls, cold_wall, liquid_at_rest, liquid_share

import xmesh_dolfinx as xm
from benchmarks import shapes
from benchmarks.cases import WATER, plane
from xmesh_dolfinx.cli import main

pytestmark = pytest.mark.parallel


def after(problem, end, dt=None, **options):
    solver = xm.Solver(problem, **options)
    list(solver.run(end, dt))
    return solver


def advised(solver):
    (warning,) = solver.warnings()
    return float(re.search(r"of (\S+) [ms] or less", warning)[1])


def strip(size, length=0.1):
    count = int(np.ceil(length / size))
    return shapes.structured([length, 2 * length / count], [count, 2])


def test_the_coarse_bracket_warns_everywhere(folder, capsys):
    assert (
        main(["run", str(DATA / "cases" / "coarse_bracket.toml"), "-o", str(folder / "out")]) == 0
    )
    (warning,) = json.loads((folder / "out" / "run.json").read_text("utf-8"))["warnings"]
    assert re.search(r"solid between \(0.0\d+, 0, 0\) and \(0.1, 0.05, 0.05\), beside end", warning)
    assert f"Warning: {warning}" in MPI.COMM_WORLD.bcast(capsys.readouterr().out)
    page = (folder / "out" / "report.html").read_text("utf-8")
    assert page.index(warning) < page.index("Solid volume")


@pytest.mark.parametrize("length", [1e-4, 0.1, 30.0])
@pytest.mark.long_in_parallel
def test_the_size_advised_for_a_thin_layer_resolves_it(length):
    exact = xm.exact.StraightFront(WATER, 263.15, 293.15)
    end = exact.time_at(0.03 * length)
    size = advised(after(cold_wall(strip(0.1 * length, length), initial=293.15), end))
    assert 0.005 < size / length < 0.015
    finer = after(cold_wall(strip(size, length), initial=293.15), end)
    assert finer.warnings() == []
    assert finer.solid_volume() / finer.melting_volume() == pytest.approx(0.03, rel=0.04)


def test_the_size_advised_for_confined_heat_resolves_it():
    def heated(size):
        heater = xm.HeatFlux(plane(0), 1000.0, name="heater")
        return after(xm.StefanProblem(strip(size), xm.Passive(1000, 1, 1000), 300, [heater]), 4.0)

    coarse = heated(0.01)
    assert "passes heater: it stays in the first cell, of 0.01 m" in coarse.warnings()[0]
    finer = heated(advised(coarse))
    assert finer.warnings() == []
    # The wall of a half-space warms by 2 q sqrt(t / (pi k rho c)).
    assert finer.probe([[0, 0]])[0] - 300 == pytest.approx(4 / np.sqrt(np.pi), rel=0.02)


@pytest.mark.long_in_parallel
def test_the_step_advised_for_turning_data_resolves_them():
    def run(dt):
        return after(cold_wall(strip(0.01), lambda x, t: 263 + 8 * np.sin(t / 1e3)), 2e4, dt)

    finer, adaptive = run(advised(run(4000.0))), run(None)
    assert finer.warnings() == adaptive.warnings() == []
    assert finer.solid_volume() == pytest.approx(adaptive.solid_volume(), rel=0.003)


@pytest.mark.long_in_parallel
def test_the_step_advised_for_a_sudden_freeze_resolves_it():
    def run(dt):
        material = replace(WATER, latent_heat=WATER.latent_heat / 10)
        air = xm.Convection(plane(0), 10.0, 253.15)
        return after(xm.StefanProblem(strip(0.002, 0.02), material, 313.15, [air]), 1.2e4, dt)

    coarse = run(4000.0)
    assert "whose rate changes within a step" in coarse.warnings()[0]
    finer, adaptive = run(advised(coarse)), run(None)
    assert finer.warnings() == adaptive.warnings() == []
    assert coarse.solid_volume() > 1.1 * adaptive.solid_volume()
    assert finer.solid_volume() == pytest.approx(adaptive.solid_volume(), rel=0.003)


@pytest.mark.long_in_parallel
def test_a_thin_remnant_of_a_large_phase_warns():
    solver = after(between_walls(274.15, 6, 1 / 30, 278.15), 2e4, 1e3)
    assert re.search(r"liquid between .* It stays only", solver.warnings()[0])


@pytest.mark.parametrize(
    ("excess", "dt"), [(17.0, 1e3), (18.0, 1e3), (19.0, 1e3), (20.0, 1e3), (30.0, None)]
)
@pytest.mark.long_in_parallel
def test_a_front_at_rest_is_right_or_warns(excess, dt):
    solver = xm.Solver(between_walls(273.15 + excess, 6, 1 / 30))
    # It has come to rest long before the second step ends.
    shares = [liquid_share(solver) for report in solver.run(2e4, dt) if report.time >= 2e3]
    right = pytest.approx([liquid_at_rest(273.15 + excess)] * len(shares), rel=0.01)
    assert bool(solver.warnings()) == (shares != right)


@pytest.mark.long_in_parallel
def test_a_volume_that_the_fields_have_left_by_a_few_per_cent_warns():
    solver = after(between_walls(297.45, 13, 0.3), 2e4, 1e3)
    (warning,) = solver.warnings()
    shown = float(re.search(r"turned back from \S+ to (\S+),", warning)[1])
    assert 1 - shown / solver.melting_volume() == pytest.approx(liquid_at_rest(297.45), rel=1e-3)


def hidden_reach(solver, name):
    (warning,) = solver.warnings()
    return float(re.search(rf"liquid at {name}. It reaches only about (\S+) m", warning)[1])


def test_a_layer_that_no_node_shows_warns():
    solver = after(between_walls(lambda x, t: 263.15 + 10.2 * t / 4e4, 4), 4e4, 1e4)
    assert hidden_reach(solver, "lid") == pytest.approx(0.02 * liquid_at_rest(273.35), rel=0.25)


def test_melt_around_a_point_that_no_node_shows_warns():
    mesh = shapes.structured([0.1, 0.1], [6, 6])
    walls = xm.FixedTemperature(lambda x: x[0] > -1, 263.15)
    wire = xm.PointSource([0.052, 0.047], 40.0, name="wire")
    solver = after(xm.StefanProblem(mesh, WATER, 263.15, [walls], sources=[wire]), 2e4, 5e3)
    # At its middle, a square conducts like a circle whose radius is 0.539 of its side.
    radius = 0.0539 * np.exp(-2 * np.pi * WATER.solid.conductivity * 10 / 40)
    assert hidden_reach(solver, "wire") == pytest.approx(radius, rel=0.5)


def most_liquid(solver, end, dt):
    return max(liquid_share(solver) for _ in solver.run(end, dt))


@pytest.mark.parametrize("sign", [1, -1])
def test_steps_that_skip_every_change_of_phase_warn(sign):
    def solver(swing):
        def second_day(x, t):
            return 273.15 - sign * (5 - swing * np.sin(np.pi * max(t / 86400, 1)) ** 2)

        return xm.Solver(cold_wall(strip(0.02), second_day, initial=273.15 - 5 * sign))

    def changed(solver, dt):
        return np.ptp([liquid_share(solver) for _ in solver.run(2 * 86400.0, dt)])

    coarse, mild = solver(10), solver(3)
    assert changed(coarse, 86400.0) == changed(mild, 86400.0) == 0
    # The mild day is missed too, but cannot have reached the melting point.
    (warning,) = mild.warnings()
    assert "so the temperatures may be 1." in warning
    assert f"Nothing has {'melted' if sign > 0 else 'frozen'}" in coarse.warnings()[0]
    assert changed(solver(10), advised(coarse)) > 0.1


@pytest.mark.parametrize("dt", [86400.0, 43200.0])
@pytest.mark.long_in_parallel
def test_steps_that_miss_a_daily_flux_warn_though_nothing_melts(dt):
    def sun(x, t):
        return 100 * max(0, -np.cos(2 * np.pi * t / 86400))

    def run(dt):
        walls = [xm.HeatFlux(plane(0), sun), xm.FixedTemperature(plane(0.2), 263.15)]
        return after(xm.StefanProblem(strip(0.02, 0.2), WATER, 263.15, walls), 3 * 86400.0, dt)

    coarse, fine = run(dt), run(3600.0)
    assert abs(coarse.probe([[0, 0]]) - fine.probe([[0, 0]])) > 0.9
    assert advised(coarse) < dt / 3
    assert fine.warnings() == []


def test_melt_beside_a_warm_insert_that_no_node_shows_warns():
    def solver(cells):
        mesh = shapes.structured([0.08, 0.08], [cells, cells])
        tags = shapes.tags_by(mesh, lambda x: 1 + (np.maximum(x[0], x[1]) > 0.02))
        walls = xm.FixedTemperature(lambda x: np.maximum(x[0], x[1]) > 0.079, 263.15)
        materials = {1: xm.Passive(1000, 0.2, 1000), 2: WATER}
        wire = xm.PointSource([0.016, 0.0], 13.0)
        return xm.Solver(xm.StefanProblem(mesh, materials, 263.15, [walls], [wire], cell_tags=tags))

    coarse, fine = solver(4), solver(32)
    assert most_liquid(coarse, 2e4, 4e3) == pytest.approx(0, abs=1e-12)
    assert most_liquid(fine, 2e4, 4e3) > 1e-4
    assert any("next material passes the melting point" in line for line in coarse.warnings())


def test_ground_that_insulation_keeps_thawed_gives_no_warning():
    mesh = strip(0.02, 0.4)
    tags = shapes.tags_by(mesh, lambda x: 1 + (x[0] > 0.1))
    ends = [xm.FixedTemperature(plane(0), 243.15), xm.FixedTemperature(plane(0.4), 279.15)]
    materials = {1: xm.Passive(30, 0.03, 1400), 2: WATER}
    solver = after(xm.StefanProblem(mesh, materials, 279.15, ends, cell_tags=tags), 1e7)
    assert 273.15 < solver.probe([[0.1, 0]])[0] < 275
    assert solver.warnings() == []


def test_a_condition_on_the_axis_of_revolution_warns():
    def warnings(condition):
        mesh, material = shapes.structured([0.1, 0.1], [4, 4]), xm.Passive(1000, 1, 1000)
        problem = xm.StefanProblem(mesh, material, 300, [condition], axisymmetric=True)
        return [warning.split(",")[0] for warning in xm.Solver(problem).warnings()]

    def everywhere(x):
        return x[0] > -1

    expected = ["skin covers the axis of revolution"]
    assert warnings(xm.FixedTemperature(everywhere, 280, name="skin")) == expected
    assert warnings(xm.HeatFlux(plane(0), 100.0, name="skin")) == expected
    # A flux loses nothing by the axis, and a held end meets it only at a point.
    assert warnings(xm.HeatFlux(everywhere, 100.0)) == []
    assert warnings(xm.FixedTemperature(lambda x: x[1] < 1e-9, 280)) == []


def test_what_is_thin_or_still_but_resolved_gives_no_warning():
    def linear(x):
        return 268.15 + 100 * x[0]

    ends = [xm.FixedTemperature(plane(x), 268.15 + 100 * x) for x in (0, 0.1)]
    material = replace(WATER, liquid=WATER.solid)
    assert after(xm.StefanProblem(strip(0.012), material, linear, ends), 10.0).warnings() == []
    assert after(cold_wall(wall=278.15), 10.0).warnings() == []
    air = xm.Convection(lambda x: x[0] > -1, 10.0, 350.0)
    sheet = shapes.structured([0.1, 0.002], [20, 2])
    assert after(xm.StefanProblem(sheet, xm.Passive(8e3, 50, 500), 300, [air]), 60).warnings() == []


def test_a_warning_outlasts_its_layer_and_a_checkpoint(folder):
    def problem():
        return cold_wall(wall=lambda x, t: 263.15 if t < 60 else 293.15)

    whole, resumed = after(problem(), 5000.0, 50.0), xm.Solver(problem())
    after(problem(), 1000.0, 50.0).save(folder / "state")
    resumed.load(folder / "state")
    list(resumed.run(5000.0, 50.0))
    assert resumed.solid_volume() < 1e-12
    assert resumed.warnings() == whole.warnings()
    assert "does not resolve the solid" in whole.warnings()[0]


def test_the_ranks_give_the_serial_warnings():
    def warnings(comm):
        case = xm.load_case(DATA / "cases" / "coarse_bracket.toml", comm)
        return after(case.problem, 20.0).warnings()

    assert warnings(MPI.COMM_WORLD) == warnings(MPI.COMM_SELF) != []


@pytest.mark.parametrize("steps", [6, 12, 48])
@pytest.mark.parametrize(("below", "end"), [(0.004, 0.7), (0.01, 0.55), (0.03, 0.45), (0.1, 0.3)])
@pytest.mark.long_in_parallel
def test_a_body_that_hovers_at_its_melting_point_is_right_or_warns(below, end, steps):
    def exact(x, t):
        return np.sin(np.pi * x[0]) * np.exp(-(np.pi**2) * t) - below

    phase, everywhere = xm.Phase(1.0, 1.0), np.linspace(0, 1, 4001)[None]
    walls = [xm.FixedTemperature(lambda x: x[0] > -1, -below)]
    material, mesh = xm.Material(1.0, 0.0, 0.0, phase, phase), shapes.structured([1.0], [60])
    solver = xm.Solver(xm.StefanProblem(mesh, material, lambda x: exact(x, 0), walls))
    errors = [
        solver.solid_volume() - np.mean(exact(everywhere, report.time) < 0)
        for report in solver.run(end, end / steps)
    ]
    error = np.sqrt(np.mean(np.square(errors)))
    assert error > 0.005 if solver.warnings() else error < 0.05
