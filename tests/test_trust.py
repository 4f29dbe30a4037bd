"""What the default scheme promises on the meshes that people make, and its floor."""

import numpy as np
import pytest
from support import DATA, cold_wall

import xmesh_dolfinx as xm
from benchmarks import cases, shapes, studies
from benchmarks.cases import HOUR, WATER
from benchmarks.invariants import Watch
from xmesh_dolfinx.heat import linear, medium
from xmesh_dolfinx.output.events import episodes
from xmesh_dolfinx.schemes import fitting

# The volume that has changed phase, from refined enthalpy solutions or exact, and our bound on it.
GRADED = {
    "wall_layers": (1.25e-3, 0.01),
    "laser_spot": (2.585e-13, 0.005),
    "warm_building": (25.0, 0.005),
    "finned_tube": (2.294e-4, 0.02),
    "point_heater": (4.92e-3, 0.25),
}


def graded(name, steps=None, end=None):
    """The solver at the end of a case, its reports and its solid volumes."""
    case = xm.load_case(DATA / "cases" / f"{name}.toml")
    watch, end = Watch(case.problem), end or case.end
    reports, volumes = [], [watch.solver.solid_volume()]
    for report in watch.run(end, steps and end / steps, case.stops):
        reports.append(report)
        volumes.append(watch.solver.solid_volume())
    return watch.solver, reports, np.array(volumes)


@pytest.mark.parametrize("name", GRADED)
def test_graded_meshes_on_the_defaults(name):
    solver, reports, volumes = graded(name)
    right, bound = GRADED[name]
    assert abs(volumes[-1] - volumes[0]) == pytest.approx(right, rel=bound)
    assert sum(report.linear_solves for report in reports) <= 1000
    if name != "warm_building":
        times = np.array([0, *(report.time for report in reports)])
        found = episodes(times, volumes, solver.melting_volume())
        assert [episode.freezing for episode in found] == [name == "wall_layers"]


def test_shorter_steps_do_no_harm():
    case, errors = cases.straight(0.01, 100), []
    for count in (3, 30, 300):
        solver = xm.Solver(cases.straight(0.01, 100).problem)
        list(solver.run(3000.0, 2000.0 / count))
        errors.append(abs(solver.solid_volume() / 0.1 / case.exact.front(3000.0) - 1))
    # The error that is left is the mesh's, of which long steps happen to cancel a half.
    assert max(errors) <= 3e-3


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
def test_the_floor_moves_no_node_and_still_has_a_front():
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


def test_a_mushy_body_costs_what_the_floor_does():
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


def _zeroed_solves(patch):
    patch.setattr(linear.LinearSolver, "solve", lambda self, entries, diagonal, rhs: 0 * rhs)


def _wrong_latent_heat(patch):
    melt = medium.Melt
    patch.setattr(medium, "Melt", lambda point, latent, *rest: melt(point, 1.02 * latent, *rest))


def _always_declined(patch):
    patch.setattr(fitting, "COMPANY", 2.0)


@pytest.mark.parametrize("fault", [_zeroed_solves, _wrong_latent_heat, _always_declined])
def test_the_checks_fail_on_a_broken_product(monkeypatch, fault):
    """The bound is that of `test_straight_front_is_of_second_order`, which also counts solves."""
    fault(monkeypatch)
    with pytest.raises((AssertionError, xm.ConvergenceError)):
        case = cases.straight(0.01, 100)
        errors = studies.errors(case)
        assert errors.front <= 1e-3
        assert errors.solves >= 1
