"""Heat that a given velocity or Darcy's law carries."""

from dataclasses import replace

import numpy as np
import pytest
import ufl
from dolfinx import fem
from support import long

import xmesh_dolfinx as xm
from tests.verification import flows, shapes
from tests.verification.cases import WATER, plane
from tests.verification.invariants import Watch

pytestmark = pytest.mark.parallel

UNIT = xm.Passive(1.0, 1.0, 1.0)
SAND = replace(WATER, hydraulic_conductivity=lambda t: 1e-4 * (t > 273.15))


def places(solver):
    return solver.temperature.function_space.tabulate_dof_coordinates().T


def speeds(solver):
    return solver.velocity.x.array.reshape(-1, solver.mesh.topology.dim)


@pytest.mark.parametrize(
    ("counts", "front", "degrees"),
    [([10], 1e-3, 1.2e-2), long([40], 5e-5, 5e-4), long([10, 2, 2], 1e-3, 1.2e-2)],
)
@pytest.mark.long_in_parallel
def test_a_steady_front_in_moving_material(counts, front, degrees):
    mesh = shapes.structured([0.1, 0.02, 0.02][: len(counts)], counts)
    errors = flows.SteadyFront(2e-6).errors(mesh)
    assert abs(errors[0]) < front and errors[1] < degrees


@pytest.mark.parametrize("velocity", [(-1e-6, 1e-6), (0, 3e-5)])
def test_a_front_that_moves_with_its_material_keeps_to_the_exact_one(velocity):
    exact = xm.exact.StraightFront(WATER, 263.15, 283.15)
    start, end = exact.time_at(0.04), exact.time_at(0.045)

    def temperature(x, t):
        return exact.temperature(np.array([x[0] + 0.015 - velocity[0] * (t - start)]), t)

    walls = [xm.FixedTemperature(lambda x: x[1] < 0.05 - 1e-9, xm.Timed(temperature))]
    walls += [replace(walls[0], where=lambda x: plane(0)(x) | plane(0.05)(x))]
    problem = xm.StefanProblem(
        shapes.cube(2, 0.05, 0.005),
        WATER,
        lambda x: temperature(x, start),
        walls,
        start_time=start,
        flow=xm.Translation(velocity),
    )
    watch = Watch(problem)
    assert min(report.fitted_share for report in watch.run(end, (end - start) / 10)) == 1
    depth = 0.03 + velocity[0] * (end - start)
    assert watch.solver.solid_volume() / 0.05 == pytest.approx(depth, rel=2e-4)


def test_moving_material_cools_at_its_own_rate():
    exact, speed = xm.exact.StraightFront(WATER, 263.15, 273.15), 2e-6
    start, end = exact.time_at(0.05), exact.time_at(0.06)

    def temperature(x, t):
        return exact.temperature(np.array([x[0] + 0.04 - speed * (t - start)]), t)

    inlet, flow = [xm.FixedTemperature(plane(0), xm.Timed(temperature))], xm.Translation([speed])
    problem = xm.StefanProblem(
        shapes.structured([0.05], [25]),
        WATER,
        lambda x: temperature(x, start),
        inlet,
        start_time=start,
        initial_phase="liquid",
        flow=flow,
    )
    solver = xm.Solver(problem)
    list(solver.run(end, (end - start) / 30))
    inner = np.abs(places(solver)[0] - 0.025) < 0.01
    times = solver.freezing_time.x.array[inner]
    speeds = np.array([exact.front(time) for time in times]) / (2 * times)
    assert solver.cooling_rate.x.array[inner] == pytest.approx(3.3e8 * speeds**2 / 2.1, rel=0.06)


def test_a_rod_carries_its_melt_and_its_range_at_its_speed():
    """With no conduction to speak of, what is in the rod is what has entered and not left."""
    slight = xm.Phase(1e-9, 1000.0)
    for ends in (10.0, (5.0, 15.0)):
        rod, inlet = xm.Material(1.0, 1e4, ends, slight, slight), lambda x: np.isclose(x[1], 0)
        problem = xm.StefanProblem(
            shapes.structured([0.1, 1.0], [2, 30]),
            rod,
            0.0,
            [xm.FixedTemperature(inlet, 20.0, name="inlet")],
            axisymmetric=True,
            flow=xm.Translation([0, 1]),
        )
        solver = xm.Solver(problem)
        *_, last = solver.run(0.4, 0.02)
        assert solver.load_names == ["inlet", "inlet (carried)", "the other boundaries (carried)"]
        assert np.divide(last.heat_flows, np.pi * 0.01) == pytest.approx([0, 2e4, 1e4], abs=1)
        assert 1 - solver.solid_volume() / solver.melting_volume() == pytest.approx(0.4, abs=0.015)


@pytest.mark.parametrize(
    ("peclet", "peak", "errors"), [(1e7, False, [3e-3, 7.6e-4]), (100, True, [4.4e-3, 1.1e-3])]
)
@pytest.mark.long_in_parallel
def test_a_smooth_profile_is_carried_to_second_order(peclet, peak, errors):
    assert [flows.advected(n, peclet, peak) for n in (40, 80)] == pytest.approx(errors, rel=0.1)


@pytest.mark.parametrize("scheme", ["newton", "enthalpy"])
@pytest.mark.parametrize("courant", [0.3, 1, 4])
def test_a_jump_makes_no_new_extreme(scheme, courant):
    """Not even within the range, which a hotter part downstream widens."""
    inlet, body = [xm.FixedTemperature(plane(0), 0.5)], replace(UNIT, conductivity=1e-9)
    mesh, flow = shapes.structured([1.0], [60]), xm.Seepage(1.0, [1.0])
    solver = xm.Solver(
        xm.StefanProblem(mesh, body, lambda x: 1.0 * (x[0] > 0.7), inlet, flow=flow), scheme
    )
    for report in solver.run(0.25, courant / 60):
        assert report.min_temperature >= 0 and report.max_temperature <= 1
        assert solver.probe(np.linspace(0, 0.5, 31)[:, None]).max() < 0.5 + 2e-3


@pytest.mark.parametrize(("flux", "darcy"), [(10, False), (100, True)])
@pytest.mark.long_in_parallel
def test_thaw_with_seepage(flux, darcy):
    exact = flows.thaw_depths(flux)
    assert exact == pytest.approx(flows.THAW_DEPTHS[flux], rel=7e-3)
    assert flows.thaw(flux, 40, darcy) == pytest.approx(exact, rel=6e-4)


@pytest.mark.parametrize("gradient", [0.09, *map(long, (0, 0.03, 0.15))])
@pytest.mark.long_in_parallel
def test_the_frozen_inclusion(gradient):
    hours = flows.hours_to_thaw(flows.inclusion(gradient))
    assert hours == pytest.approx(flows.THAW_HOURS[gradient], rel=0.05)


def test_darcys_law_through_layers_and_towards_a_well():
    mesh = shapes.structured([2.0, 1.0], [40, 4])
    mesh.geometry.x[:, 0] += 1
    layers = {k: replace(UNIT, hydraulic_conductivity=k) for k in (1, 3)} | {2: UNIT}
    tags = shapes.tags_by(mesh, lambda x: 1 + (x[1] > 0.25) * 1 + (x[1] > 0.5))
    heads = [xm.Head(plane(1), 7.0, name="well"), xm.Head(plane(3), 5.0)]
    flow = xm.Seepage(2.0, heads=heads)
    problem = xm.StefanProblem(mesh, layers, 1.0, axisymmetric=True, cell_tags=tags, flow=flow)
    solver = xm.Solver(problem)
    report, passed = solver.step(100.0), 2 * np.pi * 1.75 * 2 / np.log(3)
    assert report.heat_flows == pytest.approx([2 * passed, -2 * passed], rel=2e-4)
    assert solver.load_names == ["well (carried)", "Head 2 (carried)"]
    r, z, _ = places(solver)
    assert solver.head.x.array[z > 0.5] == pytest.approx(
        7 - 2 * np.log(r[z > 0.5]) / np.log(3), 1e-3
    )


@pytest.mark.parametrize("dim", [2, long(3)])
@pytest.mark.parametrize("kind", ["Darcy", "vortex"])
def test_a_uniform_temperature_stays_uniform(dim, kind):
    mesh = shapes.cube(dim, 1.0, 0.07 * (dim - 1))
    heads = [xm.Head(plane(0), lambda x, t: np.sin(5 * x[1])), xm.Head(plane(1), 0.0)]
    vortex = [
        lambda x, t: np.sin(np.pi * x[0]) * np.cos(np.pi * x[1]),
        lambda x, t: -np.cos(np.pi * x[0]) * np.sin(np.pi * x[1]),
        0,
    ]
    flow = xm.Seepage(4e6, heads=heads) if kind == "Darcy" else xm.Translation(vortex[:dim])
    report = xm.Solver(xm.StefanProblem(mesh, SAND, 300.0, flow=flow)).step(1e5)
    assert (report.min_temperature, report.max_temperature) == pytest.approx((300, 300), abs=1e-9)


@pytest.mark.long_in_parallel
def test_a_frozen_wall_closes_and_stops_the_water():
    walls = [
        xm.FixedTemperature(plane(0), 275.0),
        xm.FixedTemperature(lambda x: np.isclose(x[1], 0) & (abs(x[0] - 0.15) < 0.031), 230.0),
    ]
    flow = xm.Seepage(4.2e6, heads=[xm.Head(plane(0), 0.003), xm.Head(plane(0.3), 0.0)])
    watch = Watch(
        xm.StefanProblem(shapes.structured([0.3, 0.05], [30, 5]), SAND, 275.0, walls, flow=flow)
    )
    assert speeds(watch.solver) == pytest.approx(0 * speeds(watch.solver) + [1e-6, 0], abs=1e-15)
    *_, last = watch.run(2e4, 1e3)
    assert np.abs(speeds(watch.solver)).max() < 1e-14
    assert np.abs(last.heat_flows[2:]).max() < 1e-6


def test_a_velocity_may_be_a_function_of_dolfinx_that_changes_between_steps():
    mesh = shapes.structured([1.0, 0.2], [10, 2])
    given = fem.Function(fem.functionspace(mesh, ("P", 1, (2,))))
    inlet, flow = [xm.FixedTemperature(plane(0), 3.0)], xm.Seepage(5.0, 2 * given)
    solver = xm.Solver(xm.StefanProblem(mesh, UNIT, 3.0, inlet, flow=flow))
    for speed in (1.0, 4.0):
        given.interpolate(lambda x, speed=speed: [speed + 0 * x[0], 0 * x[0]])
        assert solver.step(1.0).heat_flows == pytest.approx([0, 6 * speed, -6 * speed], abs=1e-9)


def square(flow, *walls, material=UNIT, mesh=None):
    walls = walls or [xm.FixedTemperature(plane(0), 1.0)]
    mesh = mesh or shapes.structured([1.0, 1.0], [8, 8])
    return xm.Solver(xm.StefanProblem(mesh, material, 0.0, walls, flow=flow))


@pytest.mark.parametrize(
    ("flow", "said"),
    [
        (lambda: xm.Translation([1]), "has 1 entries, but the mesh is 2D"),
        (lambda: xm.Seepage(1.0, [1, 0, 0]), "has 3 entries"),
        (lambda: xm.Translation(1.0), "must be a list"),
        (lambda: xm.Translation([1, lambda x, t, T: T]), "cannot depend on the temperature"),
        (lambda: xm.Translation([1, 0.5]), r"enters through a wall between \(0, 0\) and \(1, 0\)"),
        (lambda: xm.Translation([1, 0], lambda x: x[0] < 0.5), "goes through a wall"),
        (lambda: xm.Seepage(1.0, [lambda x, t: 1 + x[0], 0]), "far from free of divergence"),
        (lambda: xm.Seepage(1.0), "no boundary has a head"),
        (lambda: xm.Seepage(1.0, [1, 0], [xm.Head(plane(0), 1.0)]), "both a flux and a head"),
        (lambda: xm.Seepage(1.0, heads=xm.Head(plane(0), 1.0)), "needs a hydraulic_conductivity"),
        (lambda: xm.Seepage(-1.0, [1, 0]), "fluid_heat_capacity must be positive"),
        (lambda: "seepage", "must be a Translation"),
    ],
)
def test_a_flow_that_cannot_be_is_refused(flow, said):
    with pytest.raises(xm.InputError, match=said):
        square(flow())


def test_a_flux_may_not_go_through_a_pipe_but_may_go_round_it():
    mesh = shapes.annulus(0.2, 1.0, 0.08)

    def within(radius):
        return lambda x: np.isclose(np.hypot(x[0], x[1]), radius)

    walls = xm.FixedTemperature(within(1), 0.0), xm.FixedTemperature(within(0.2), 0.0, name="pipe")
    with pytest.raises(xm.InputError, match="goes through the wall 'pipe'"):
        square(xm.Seepage(1.0, [1, 0]), *walls, mesh=mesh)
    x = ufl.SpatialCoordinate(mesh)
    around = ufl.grad(x[0] * (1 + 0.04 / ufl.dot(x, x)))
    assert square(xm.Seepage(1.0, around), *walls, mesh=mesh).step(1.0).max_temperature == 0


def test_a_flow_that_turns_into_a_wall_is_found_before_the_run():
    solver = square(xm.Translation([xm.Timed(lambda x, t: 1 - t), 0]))
    with pytest.raises(xm.InputError, match="enters through a wall .* t = 2"):
        solver.try_loads([0.5, 2])


@pytest.mark.parametrize(("conductivity", "warns"), [(1e-3, True), (0.3, False)])
def test_a_layer_thinner_than_a_cell_warns(conductivity, warns):
    walls = xm.FixedTemperature(plane(0), 0.0), xm.FixedTemperature(plane(1), 1.0)
    solver = square(
        xm.Seepage(1.0, [1, 0]), *walls, material=replace(UNIT, conductivity=conductivity)
    )
    list(solver.run(3.0, 0.2))
    assert any("The mesh does not resolve" in text for text in solver.warnings()) == warns


def test_water_that_enters_at_no_held_temperature_warns_once_that_matters():
    flow = xm.Seepage(1.0, heads=[xm.Head(plane(0), 1.0), xm.Head(plane(1), 0.0)])
    ground = xm.Material(1.0, 1.0, -5.0, *[xm.Phase(1.0, 1.0)] * 2, hydraulic_conductivity=1.0)
    solver = square(flow, xm.FixedTemperature(plane(1), 1.0), material=ground)
    for end, warns in ((0.02, False), (1.0, True)):
        list(solver.run(end, end / 10))
        assert any("Water enters" in text for text in solver.warnings()) == warns
