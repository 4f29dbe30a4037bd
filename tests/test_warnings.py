"""A run says what it has not resolved, where, and what would do."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest
from dolfinx import mesh as dmesh
from mpi4py import MPI
from support import DATA, cold_wall, liquid_share

import xmesh_dolfinx as xm
from tests.verification import shapes
from tests.verification.cases import WATER, plane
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
    case = str(DATA / "cases" / "coarse_bracket.toml")
    assert main(["run", case, "-o", str(folder / "out"), "--tolerance", "off"]) == 0
    (warning,) = json.loads((folder / "out" / "run.json").read_text("utf-8"))["warnings"]
    assert re.search(r"front between \(0.0\d+, 0, 0\) and \(0.1, 0.05, 0.05\)", warning)
    assert f"Warning: {warning}" in MPI.COMM_WORLD.bcast(capsys.readouterr().out)
    page = (folder / "out" / "report.html").read_text("utf-8")
    assert page.index(warning) < page.index("Solid volume")


@pytest.mark.parametrize("length", [1e-4, 0.1, 30.0])
@pytest.mark.long_in_parallel
def test_the_size_advised_for_a_thin_layer_resolves_it(length):
    exact = xm.exact.StraightFront(WATER, 263.15, 293.15)
    end = exact.time_at(0.03 * length)
    size = advised(after(cold_wall(strip(0.1 * length, length), initial=293.15), end))
    assert 0.005 < size / length < 0.02
    finer = after(cold_wall(strip(size, length), initial=293.15), end)
    assert finer.warnings() == []
    assert finer.solid_volume() / finer.melting_volume() == pytest.approx(0.03, rel=0.04)


def test_the_size_advised_for_confined_heat_resolves_it():
    def heated(size):
        heater = xm.HeatFlux(plane(0), 1000.0, name="heater")
        return after(xm.StefanProblem(strip(size), xm.Passive(1000, 1, 1000), 300, [heater]), 4.0)

    coarse = heated(0.01)
    assert "the temperatures between (0, 0)" in coarse.warnings()[0]
    finer = heated(advised(heated(advised(coarse))))  # The coarsest mesh overrates the depth.
    assert finer.warnings() == []
    # The wall of a half-space warms by 2 q sqrt(t / (pi k rho c)).
    assert finer.probe([[0, 0]])[0] - 300 == pytest.approx(4 / np.sqrt(np.pi), rel=0.02)


@pytest.mark.long_in_parallel
def test_the_step_advised_for_turning_data_resolves_them():
    def run(dt):
        wall = xm.Timed(lambda x, t: 263 + 8 * np.sin(t / 1e3))
        return after(cold_wall(strip(0.01), wall), 2e4, dt)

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
    finer, adaptive = run(advised(coarse)), run(None)
    assert finer.warnings() == adaptive.warnings() == []
    assert coarse.solid_volume() > 1.1 * adaptive.solid_volume()
    assert finer.solid_volume() == pytest.approx(adaptive.solid_volume(), rel=0.02)


@pytest.mark.parametrize("sign", [1, -1])
def test_steps_that_skip_every_change_of_phase_warn(sign):
    def second_day(x, t):
        return 273.15 - sign * (5 - 10 * np.sin(np.pi * max(t / 86400, 1)) ** 2)

    def changed(dt):
        solver = xm.Solver(cold_wall(strip(0.02), second_day, initial=273.15 - 5 * sign))
        return np.ptp([liquid_share(solver) for _ in solver.run(2 * 86400.0, dt)]), solver

    share, coarse = changed(86400.0)
    assert share == 0
    assert changed(advised(coarse))[0] > 0.1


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
    assert warnings(xm.FixedTemperature(everywhere, 280)) == []
    assert warnings(xm.FixedTemperature(plane(0), 280, name="skin")) == expected
    assert warnings(xm.HeatFlux(plane(0), 100.0, name="skin")) == expected
    # A flux loses nothing by the axis, and a held end meets it only at a point.
    assert warnings(xm.HeatFlux(everywhere, 100.0)) == []
    assert warnings(xm.FixedTemperature(lambda x: x[1] < 1e-9, 280)) == []


def test_a_wire_and_a_well_on_the_axis_of_revolution_pass_nothing():
    ground = xm.Passive(1000, 1, 1000, hydraulic_conductivity=1e-5)
    flow = xm.Seepage(4e6, heads=[xm.Head(plane(0), 1.0), xm.Head(plane(0.1), 0.0)])
    mesh = shapes.structured([0.1, 0.1], [4, 4])
    wire = xm.FixedTemperature(dmesh.locate_entities_boundary(mesh, 1, plane(0)), 280)
    problem = xm.StefanProblem(mesh, ground, 300, [wire], axisymmetric=True, flow=flow)
    found = xm.solve(problem, 1e3, probes={"axis": [0, 0.05]})
    assert found.probes["axis"] == pytest.approx(300, abs=1e-9)
    named = [warning.split(" covers the axis")[0] for warning in found.solver.warnings()]
    assert named == ["FixedTemperature 1", "Head 1"]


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


def test_a_warning_outlasts_a_checkpoint(folder):
    def problem():
        return cold_wall(wall=lambda x, t: 263.15 if t < 60 else 293.15)

    whole, resumed = after(problem(), 500.0, 50.0), xm.Solver(problem())
    after(problem(), 300.0, 50.0).save(folder / "state")
    resumed.load(folder / "state")
    list(resumed.run(500.0, 50.0))
    assert resumed.solid_volume() < 1e-12
    assert resumed.warnings() == whole.warnings()
    assert "does not resolve the" in whole.warnings()[0]


def test_the_ranks_give_the_serial_warnings():
    def warnings(comm):
        case = xm.load_case(DATA / "cases" / "coarse_bracket.toml", comm)
        return after(case.problem, 20.0).warnings()

    assert warnings(MPI.COMM_WORLD) == warnings(MPI.COMM_SELF) != []
