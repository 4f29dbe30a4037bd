"""What the default scheme promises on the meshes that people make, and the enthalpy method."""

from dataclasses import replace

import numpy as np
import pytest
from support import assert_balanced, cold_wall, long

import xmesh_dolfinx as xm
from tests.verification import cases, graded, shapes, studies
from tests.verification.cases import HOUR, WATER
from tests.verification.invariants import Watch
from xmesh_dolfinx import tuning
from xmesh_dolfinx.forms import linear
from xmesh_dolfinx.heat import medium, monotone
from xmesh_dolfinx.output.report.events import describe, episodes

# Our bounds on the errors of the volumes. The right ones are known to about a thousandth.
GRADED = {
    "wall_layers": 0.006,
    "laser_spot": 0.002,
    "warm_building": 0.003,
    "finned_tube": 0.02,
    "point_heater": 0.25,
}


@pytest.mark.parametrize("name", GRADED)
def test_graded_meshes_on_the_defaults(name):
    run = graded.run(name)
    assert abs(run.error) <= GRADED[name]
    assert run.solves <= 600
    assert bool(run.watch.solver.warnings()) == (name == "point_heater")
    if name != "warm_building":
        found = episodes(run.times, run.volumes, run.watch.solver.melting_volume())
        assert [episode.freezing for episode in found] == [name == "wall_layers"]
    if name in ("finned_tube", "point_heater"):
        assert np.diff(run.volumes).max() <= 0


def test_short_steps_beside_a_fin_of_metal_refreeze_nothing():
    solver = xm.Solver(xm.load_case(graded.FOLDER / "finned_tube.toml").problem)
    melt = [solver._state.liquid_volume.sum() for _ in solver.run(3.0, 0.02)]
    assert melt[-1] > 0
    assert np.diff(melt).min() >= 0


@pytest.mark.parallel
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.long_in_parallel
def test_the_solid_volume_turns_back_only_if_the_loads_do(sign, folder):
    """With no latent heat, on a few cells, the fit comes and goes. The wall is a user's switch."""
    switch = [10.0]
    wall = xm.FixedTemperature(lambda x: x[0] < 0.013, lambda x, t: 273.15 + sign * switch[0])
    problem = xm.StefanProblem(
        shapes.cube(2, 0.1, 0.014), cases.NO_LATENT_HEAT, 273.15 - 5 * sign, [wall]
    )
    solver = xm.Solver(problem)
    volumes = [solver.solid_volume() for _ in solver.run(300.0, 10.0)]
    solver.save(folder / "state")
    solver.load(folder / "state")
    volumes += [solver.solid_volume() for _ in solver.run(600.0, 10.0)]
    assert (sign * np.diff(volumes)).max() <= 0 < sign * (volumes[0] - volumes[-1])
    switch[0] = -10.0
    list(solver.run(1e5, 3e4))
    assert solver.solid_volume() == pytest.approx(0.01 * (sign > 0), abs=1e-12)


@pytest.mark.parametrize("dim", [1, long(2)])
def test_shorter_steps_do_no_harm(dim):
    case, errors = cases.straight(0.01, 100), []
    for count in (3, 30, 300):
        solver = xm.Solver(cases.straight(0.01, 100, dim=dim).problem)
        fronts = [(r.time, solver.solid_volume()) for r in solver.run(3000.0, 2000.0 / count)]
        errors.append([v / 0.1 ** (dim - 1) / case.exact.front(t) - 1 for t, v in fronts])
    # What short steps leave is the error of the mesh. That changes as the front passes to the
    # next nodes, here at 2,800 s, which a step does from its start.
    assert errors[2][199] == pytest.approx(errors[1][19], abs=2e-4)
    last = np.abs([error[-1] for error in errors])
    assert last[1:].max() <= 1.1 * last[0] <= 3e-3


@pytest.mark.parallel
@pytest.mark.parametrize("solid", [WATER.solid, WATER.liquid])
@pytest.mark.long_in_parallel
def test_a_body_that_is_only_heated_has_no_episode_of_freezing(solid):
    """With little latent heat, on five cells, the fit comes and goes. The start is not uniform."""
    wall = xm.FixedTemperature(lambda x: x[0] < 1e-9, 283.15)
    mesh = shapes.structured([0.1, 0.1], [5, 9])
    material = replace(WATER, latent_heat=700, solid=solid)
    solver = xm.Solver(xm.StefanProblem(mesh, material, lambda x: 269.15 - 0.04 * x[0], [wall]))
    steps = [(r.time, solver.solid_volume(), r.uncertain_volume) for r in solver.run(6e3, 50.0)]
    times, volumes, uncertain = np.transpose([(0, 0.01, 0), *steps])
    assert [e.freezing for e in episodes(times, volumes, 0.01, uncertain)] == [False]


def test_a_turn_that_the_mesh_cannot_confirm_is_no_episode():
    times, volumes = np.arange(6.0), np.array([1, 0.8, 0.82, 0.5, 0.7, 0.7])
    lines = describe(times, volumes, 1.0, np.array([0, *[0.05] * 5]), "{:g} s".format)
    assert lines[:2] == [
        "Melting began at 0 s and ended at 3 s: 50.0% solid.",
        "Freezing began at 3 s and ended at 4 s: 70.0% solid.",
    ]
    assert "changed course by less than 5.00%" in lines[2]


@pytest.mark.parametrize("scheme", ["newton", "enthalpy"])
def test_a_melt_whose_heat_is_nearly_all_latent_takes_a_first_step(scheme):
    """It is uniform, so the range that scales the solve's tolerance is below its round-off."""
    material = replace(WATER, latent_heat=1e8, melting_temperature=0.0)
    wall = xm.HeatFlux(lambda x: x[0] < 1e-9, -10.0)
    solver = xm.Solver(xm.StefanProblem(shapes.cube(2, 0.1, 0.01), material, 2.0, [wall]), scheme)
    assert_balanced([solver.step(1.0)], 1e-10)
    assert solver.probe([(0, 0.05)]) < 2


@pytest.mark.parallel
def test_vanishing_steps_change_nothing():
    solver = xm.Solver(cold_wall())
    list(solver.run(1800.0, 300.0))
    volume, temperature = solver.solid_volume(), solver.temperature.x.array.copy()
    for power in range(3, 10):
        solver.step(10.0**-power)
    # A millisecond of the real solution changes the volume by 3e-7.
    assert solver.solid_volume() == pytest.approx(volume, rel=1e-6)
    assert solver.temperature.x.array == pytest.approx(temperature, abs=1e-5)


@pytest.mark.parallel
def test_the_enthalpy_method_moves_no_node_and_still_has_a_front():
    case = cases.straight(0.01, 100)
    home, watch = case.problem.mesh.geometry.x.copy(), Watch(case.problem, scheme="enthalpy")
    reports = list(watch.run(2e4, case.dt))
    assert np.array_equal(case.problem.mesh.geometry.x, home)
    assert {report.fitted_share for report in reports} == {0}
    assert (reports[-1].min_temperature, reports[-1].max_temperature <= 293.15) == (263.15, True)
    points = watch.solver.front_points()
    assert points[:, 0].mean() == pytest.approx(case.exact.front(2e4), rel=0.03)
    length = np.linalg.norm(np.diff(points[watch.solver.front_facets()], axis=1), axis=2).sum()
    assert length == pytest.approx(0.1, rel=0.02)


def test_the_enthalpy_method_says_when_it_undershoots_beside_a_point_source():
    case = xm.load_case(graded.FOLDER / "point_heater.toml")
    materials = {1: replace(m := case.problem.materials[1], latent_heat=10 * m.latent_heat)}
    solver = xm.Solver(replace(case.problem, material=materials), "enthalpy")
    with pytest.warns(RuntimeWarning, match="left the range"):
        assert min(r.min_temperature for r in solver.run(case.end, None, case.stops)) < 253.5


def test_a_mushy_body_costs_what_the_enthalpy_method_does():
    def solves(scheme):
        heater = xm.VolumeSource(lambda x, t: 1e5 * (1 + 3 * x[0]))
        problem = xm.StefanProblem(shapes.cube(3, 0.1, 0.02), WATER, 272.0, sources=[heater])
        return sum(r.linear_solves for r in Watch(problem, scheme=scheme).run(2400.0, 100.0))

    assert solves("newton") <= 1.1 * solves("enthalpy")


def test_sources_that_take_back_what_they_gave_leave_the_energy_as_it_was():
    def power(t):
        return -200 * np.sin(np.pi * t / HOUR)

    sinks = [xm.PointSource(place, power) for place in [(0.03, 0.04), (0.07, 0.06)]]
    solver = xm.Solver(xm.StefanProblem(shapes.cube(2, 0.1, 0.005), WATER, 275.15, sources=sinks))
    peak = max(solver.solid_volume() for _ in solver.run(2 * HOUR, 60.0)) * 3.3e8
    axis = (np.arange(100) + 0.5) / 1000
    excess = solver.probe(np.stack(np.meshgrid(axis, axis), -1).reshape(-1, 2)) - 273.15
    sensible = 0.01 * np.mean(excess * np.where(excess > 0, 4.185e6, 2.09e6))
    shown = sensible - 3.3e8 * solver.solid_volume()
    assert shown == pytest.approx(0.01 * 2 * 4.185e6, abs=1e-3 * peak)


@pytest.mark.parallel
@pytest.mark.parametrize("share", [0.0, 0.99])
def test_a_solve_that_falls_short_shows_in_the_residual(monkeypatch, share):
    """Energy is conserved all the same. Each solve takes in only a `share` of the heat."""
    heater = xm.HeatFlux(cases.plane(0), 1e5)
    solver = xm.Solver(xm.StefanProblem(shapes.cube(2, 0.1, 0.02), WATER, 280.0, [heater]))
    solve = monotone.solve

    def short(balance, linear, start, z, span):
        missed = (1 - share) * balance.weight * balance.heating.given()
        return solve(balance, linear, start - missed, z, span)

    monkeypatch.setattr(monotone, "solve", short)
    if not share:
        with pytest.raises(xm.ConvergenceError, match="100.0% of the heat unbalanced"):
            solver.step(1e3)
        assert solver.time == 0
    else:
        report = solver.step(1e3)
        assert report.residual == pytest.approx(0.01, rel=0.01)
        assert report.energy_error < 1e-10


def _zeroed_solves(patch):
    patch.setattr(linear.LinearSolver, "solve", lambda self, entries, diagonal, rhs, *_: 0 * rhs)


def _wrong_latent_heat(patch):
    melt = medium.Melt
    patch.setattr(medium, "Melt", lambda point, latent, *rest: melt(point, 1.02 * latent, *rest))


def _always_fallen_back(patch):
    patch.setattr(tuning, "FITTED_NEIGHBOURS", 2.0)


@pytest.mark.parametrize("fault", [_zeroed_solves, _wrong_latent_heat, _always_fallen_back])
def test_the_checks_fail_on_a_broken_product(monkeypatch, fault):
    """The bound is that of `test_straight_front_is_of_second_order`, which also counts solves."""
    fault(monkeypatch)
    with pytest.raises((AssertionError, xm.ConvergenceError)):
        case = cases.straight(0.01, 100)
        errors = studies.errors(case)
        assert errors.front <= 1e-3
        assert errors.solves >= 1
