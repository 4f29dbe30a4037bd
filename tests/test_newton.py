"""The default scheme against exact and enthalpy solutions. `Watch` checks every step."""

import numpy as np
import pytest
from support import between_walls, liquid_at_rest, liquid_share, long

import xmesh_dolfinx as xm
from tests.verification import cases, shapes, studies
from tests.verification.cases import HOUR, NO_LATENT_HEAT, WATER, everywhere, plane
from tests.verification.enthalpy import Enthalpy
from tests.verification.invariants import Watch


def test_straight_front_is_of_second_order():
    sizes = (0.01, 0.005, 0.0025)
    runs = [studies.errors(cases.straight(h, 1e6 * h**2)) for h in sizes]
    for run, bound in zip(runs, (1e-3, 2.5e-4, 7e-5), strict=True):
        assert run.front <= bound
        assert 1 <= run.solves <= 2
    assert cases.order(sizes, [run.front for run in runs]) >= 1.8
    assert cases.order(sizes, [run.temperature for run in runs]) >= 1.8


@pytest.mark.parametrize(("beta", "bound"), [long(1, 2e-4), (20000, 1e-2)])
def test_tiny_and_huge_steps(beta, bound):
    assert studies.errors(cases.straight(0.01, beta)).front <= bound


@pytest.mark.parallel
@pytest.mark.parametrize(("wall", "bound"), [(263.15, 4e-4), (283.15, 1e-3)])
@pytest.mark.long_in_parallel
def test_a_phase_rests_at_the_melting_point(wall, bound):
    case = cases.straight(0.01, 100, wall=wall, far=273.15)
    watch = Watch(case.problem)
    assert cases.measure(case, watch.solver, watch.run(case.end, case.dt)).front <= bound
    assert watch.solver.probe([[0.085, 0.03], [0.095, 0.07]]) == pytest.approx(273.15, abs=1e-9)


def test_cold_wall_with_adaptive_steps():
    assert studies.cold_wall() <= 3e-3


@pytest.mark.parallel
@pytest.mark.long_in_parallel
def test_line_sink():
    assert studies.errors(cases.line_sink(0.1)).front <= 7e-4


def test_rotating_sinks():
    areas, solves, fronts, warnings = studies.rotating_sinks(0.05)
    assert areas[0] == pytest.approx(0.485, rel=0.012)
    assert areas[1:] == pytest.approx([1.978, 4.83], rel=0.004)
    assert np.mean(solves) <= 4
    # Two nuclei, a ring with its hole, and one body.
    assert fronts.index((2, 0)) < fronts.index((1, 1))
    assert fronts[-1] == (1, 0)
    assert warnings == []


def test_square_freezes_through():
    ours, theirs, fronts = studies.frozen_square()
    assert np.abs(ours - theirs).max() <= 0.01
    assert ours[-1] == pytest.approx(1, abs=1e-12)
    assert fronts[-1] == 0


@pytest.mark.long
def test_ten_cycles():
    ours, theirs, fronts = studies.cycles()
    assert np.abs(ours - theirs).max() <= 0.01
    assert fronts.max() >= 3


@pytest.mark.parametrize("switch", [0.48, 0.97])
def test_a_wall_that_switches_inside_a_step(switch):
    dt, exact = 100.0, xm.exact.StraightFront(WATER, 243.15, 275.15)
    wall = xm.FixedTemperature(plane(0), lambda x, t: 275.15 if t < switch * dt else 243.15)
    watch = Watch(xm.StefanProblem(shapes.cube(1, 0.1, 0.001), WATER, 275.15, [wall]))
    list(watch.run(2 * dt, dt))
    assert watch.solver.solid_volume() == pytest.approx(exact.front((2 - switch) * dt), rel=4e-3)


@pytest.mark.parametrize(("mean", "start"), [long(2, -2), (0, 2)])
def test_layers_that_thin_to_nothing(mean, start):
    ours, theirs, _ = studies.thin_layers(mean, start)
    assert np.abs(ours - theirs).max() <= 0.006


@pytest.mark.parallel
@pytest.mark.parametrize("dt", [137.0, None])
def test_uniformly_heated_ice_rests_for_its_latent_heat(dt):
    power, mesh = 1e5, shapes.cube(2, 0.1, 0.02)
    watch = Watch(xm.StefanProblem(mesh, WATER, 263.15, sources=[xm.VolumeSource(power)]))
    for report in watch.run(4500.0, dt):
        heat = power * report.time / 1000 - 2090 * 10
        expected = 273.15 + min(heat, 0) / 2090 + max(heat - 3.3e5, 0) / 4185
        assert watch.solver.temperature.x.array == pytest.approx(expected, abs=1e-5)
        solid = 0.01 * np.clip(1 - heat / 3.3e5, 0, 1)
        assert watch.solver.solid_volume() == pytest.approx(solid, abs=1e-8)
    assert watch.solver.liquid.x.array.all()


@pytest.mark.parallel
@pytest.mark.long_in_parallel
def test_a_steady_front_does_not_creep():
    walls = [xm.FixedTemperature(plane(0), 263.15), xm.FixedTemperature(plane(0.1), 293.15)]
    watch = Watch(xm.StefanProblem(shapes.cube(2, 0.1, 0.01), WATER, 280.0, walls))
    list(watch.run(3e6))
    points = watch.solver.front_points()
    assert points[:, 0] == pytest.approx(0.1 * 21 / (21 + 12), rel=1e-5)
    list(watch.run(4e6, 2e4))
    assert watch.solver.front_points()[:, 0] == pytest.approx(0.1 * 21 / (21 + 12), rel=1e-6)


@pytest.mark.parametrize(("excess", "dt"), [(0.2, 10.0), (0.2, 100.0), (1.0, 10.0), (3.0, 100.0)])
def test_a_thin_layer_on_a_held_wall_comes_to_rest(excess, dt):
    solver = xm.Solver(between_walls(273.15 + excess, 4))
    liquid = [liquid_share(solver) for _ in solver.run(1e3, dt)]
    assert max(liquid) == pytest.approx(liquid_at_rest(273.15 + excess), rel=0.05)


@pytest.mark.parametrize("latent", [0, 0.003, 0.03])
@pytest.mark.parametrize("warm", [273.65, 275.15])
def test_so_does_one_with_little_latent_heat(latent, warm):
    solver = xm.Solver(between_walls(warm, 4, latent))
    list(solver.run(400.0, 10.0))
    assert liquid_share(solver) == pytest.approx(liquid_at_rest(warm), rel=0.08)


@pytest.mark.parallel
@pytest.mark.parametrize(("warm", "cells", "latent"), [(281.95, 11, 0), (284.45, 5, 0.03)])
def test_a_front_that_long_steps_left_between_nodes_is_fitted_again(warm, cells, latent):
    solver = xm.Solver(between_walls(warm, cells, latent, lambda x: 263.15 + 1e-3 * x[0]))
    list(solver.run(1e4, 1e3))
    assert liquid_share(solver) == pytest.approx(liquid_at_rest(warm), rel=1e-3)


def test_mush_is_not_taken_for_an_advance_of_the_front():
    def problem(cells):
        mesh, wall = shapes.structured([0.1, 0.2 / cells], [cells, 2]), plane(0)
        loads = [xm.FixedTemperature(wall, 293.15)], [xm.VolumeSource(3e3)]
        return xm.StefanProblem(mesh, WATER, 273.15, *loads, initial_phase="solid")

    solver, fine = xm.Solver(problem(10)), Enthalpy(problem(100))
    list(solver.run(5e4, 2.5e3))
    for _ in range(100):
        fine.step(500.0)
    assert solver.solid_volume() == pytest.approx(10 * fine.solid_volume(), rel=0.02)


@pytest.mark.parallel
def test_a_new_layer_does_not_insulate_its_wall_in_a_long_step():
    watch = Watch(between_walls(lambda x, t: 263.15 + 10.2 * t / 4e4, 4))
    list(watch.run(4e4, 1e4))
    # The solid is all but at rest, between the melting point and its cold end.
    assert watch.solver.probe([[0.01, 0.005]])[0] == pytest.approx(268.15, abs=0.4)


def _oblique(mesh, h, start=1000.0):
    """The mean error, in cells, of a straight front at 30° in a body held at its temperature."""
    exact, normal = xm.exact.StraightFront(WATER, 263.15, 293.15), np.array([0.866025, 0.5, 0])

    def temperature(x, t):
        return exact.temperature((normal @ x)[None], t)

    walls = [xm.FixedTemperature(everywhere, temperature)]
    watch = Watch(
        xm.StefanProblem(mesh, WATER, lambda x: temperature(x, start), walls, start_time=start)
    )
    errors = [
        np.abs(watch.solver.front_points() @ normal[:2] - exact.front(report.time)).mean()
        for report in watch.run(exact.time_at(0.08), lambda t: 3e3 * h * np.sqrt(t))
    ]
    return np.mean(errors) / h


@pytest.mark.parallel
def test_a_front_ends_on_a_held_wall():
    assert _oblique(shapes.cube(2, 0.1, 0.01), 0.01) < 0.01


def test_a_front_ends_on_a_curved_held_wall():
    disc = shapes.solids("Disk(1) = {0.45, 0.25, 0, 0.5};", 0.07, 0.1).mesh
    assert _oblique(disc, 0.007) < 0.01


@pytest.mark.parallel
@pytest.mark.long_in_parallel
def test_a_front_slides_along_curved_walls():
    """In a thin bent channel heat flows along the arc, as it does in a straight one."""
    script = """
        Disk(1) = {0, 0, 0, 1.05}; Disk(2) = {0, 0, 0, 0.95}; Rectangle(3) = {0, 0, 0, 2, 2};
        BooleanDifference{Surface{1}; Delete;}{Surface{2}; Delete;}
        BooleanIntersection{Surface{1}; Delete;}{Surface{3}; Delete;}
    """
    exact = xm.exact.StraightFront(WATER, 263.15, 273.15)
    mesh, wall = shapes.solids(script, 0.035, 0.1).mesh, xm.FixedTemperature(plane(0, 1), 263.15)
    watch = Watch(xm.StefanProblem(mesh, WATER, 273.15, [wall], initial_phase="liquid"))
    list(watch.run(exact.time_at(0.1)))
    x, y = watch.solver.front_points().T
    assert np.arctan2(y, x).mean() == pytest.approx(1, rel=2e-3)


@pytest.mark.parametrize(
    ("stefan", "contrast", "bounds"),
    [
        (1e-3, 1, (4e-4, 4e-4)),
        long(1, 1, (3e-4, 2e-3)),
        (1e3, 1, (5e-4, 2e-3)),
        long(0.1, 1e-2, (1e-3, 2e-5)),
        (0.1, 1e2, (5e-5, 4e-4)),
    ],
)
def test_extreme_materials(stefan, contrast, bounds):
    for freezes, bound in zip((True, False), bounds, strict=True):
        assert studies.extreme_material(stefan, contrast, freezes).front <= bound


def test_no_latent_heat():
    assert studies.errors(cases.straight(0.01, 100, NO_LATENT_HEAT, start=500.0)).front <= 2.5e-3


def test_an_insulated_body_settles_where_its_energy_says():
    mesh = shapes.cube(2, 0.1, 0.01)
    problem = xm.StefanProblem(mesh, WATER, lambda x: 273.15 + 400 * (x[0] - 0.05))
    watch = Watch(problem)
    list(watch.run(40 * HOUR))
    molten = 0.005 * 10 * (4185 - 2090) / 3.3e5
    assert watch.solver.solid_volume() == pytest.approx(0.005 - molten, rel=1e-6)
