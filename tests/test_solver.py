"""The time loop, the units, and what users read from a solver."""

from dataclasses import replace

import numpy as np
import pytest
from dolfinx import fem
from dolfinx import mesh as dmesh
from support import COMM, cold_wall

import xmesh_dolfinx as xm
from tests.verification import cases, shapes
from tests.verification.cases import WATER, plane
from tests.verification.invariants import Watch

pytestmark = pytest.mark.parallel


def frozen(problem, dt=400.0, count=6, **options):
    solver = xm.Solver(problem, **options)
    list(solver.run(dt * count, dt))
    return solver


@pytest.mark.parametrize("scheme", ["newton", "quasi-newton"])
@pytest.mark.parametrize(("length", "zero"), [(1.0, 273.15), (1e-3, 0.0), (1e3, -1000.0)])
@pytest.mark.long_in_parallel
def test_units_do_not_matter(scheme, length, zero):
    def fronts(length, zero):
        mesh = xm.rectangle(0.1, 0.05, 0.01, scale=length).mesh
        water = replace(WATER, melting_temperature=273.15 - zero)
        problem = cold_wall(
            mesh, lambda x, t: 263.15 - zero - 99 * x[1] / length, water, 278.15 - zero
        )
        solver = frozen(problem, 400.0 * length**2, scheme=scheme)
        return solver.front_points() / length, solver.probe([[0.03 * length, 0.02 * length]]) + zero

    for ours, usual in zip(fronts(length, zero), fronts(1.0, 0.0), strict=True):
        assert ours == pytest.approx(usual, rel=1e-7, abs=1e-8)


def test_the_mesh_moves_in_place_and_keeps_its_topology():
    problem = cold_wall()
    geometry = problem.mesh.geometry
    x, before, cells = geometry.x, geometry.x.copy(), geometry.dofmaps[0].copy()
    solver = frozen(problem)
    assert COMM.allreduce(np.abs(x - before).max(initial=0), max) > 1e-3
    assert np.array_equal(geometry.dofmaps[0], cells)
    assert solver.probe(solver.front_points()) == pytest.approx(273.15, abs=1e-9)
    assert all(
        np.array_equal(p, solver.front_points()) for p in COMM.allgather(solver.front_points())
    )


def test_a_second_solver_starts_from_the_unmoved_mesh():
    problem = cold_wall()
    assert frozen(problem).solid_volume() == pytest.approx(
        frozen(problem).solid_volume(), rel=1e-12
    )


@pytest.mark.parametrize("dt", [None, 70.0, lambda t: 30 + t / 4])
def test_runs_land_on_stops(dt):
    reports = list(xm.Solver(cold_wall()).run(1000.0, dt, stops=[333.3, 0.1, 5000]))
    times = [report.time for report in reports]
    assert {0.1, 333.3} < set(times)
    assert times[-1] == 1000.0
    assert np.diff([0, *times]) == pytest.approx([report.dt for report in reports])


def test_one_huge_step():
    watch = Watch(cold_wall())
    report = watch.check(watch.solver.step(1e7))
    assert (report.time, report.dt) == (1e7, 1e7)
    assert watch.solver.solid_volume() == pytest.approx(0.01)


@pytest.mark.long_in_parallel
def test_a_tighter_accuracy_takes_more_steps_and_is_closer():
    exact, errors, counts = xm.exact.StraightFront(WATER, 263.15, 273.15), [], []
    for accuracy in (3e-2, 3e-4):
        problem = cold_wall(shapes.cube(1, 0.1, 0.001), initial=273.15, initial_phase="liquid")
        solver = xm.Solver(problem, accuracy=accuracy)
        counts.append(len(list(solver.run(exact.time_at(0.03)))))
        errors.append(abs(solver.solid_volume() - 0.03))
    assert counts[1] > 2 * counts[0]
    assert errors[1] < errors[0] / 2


def test_a_failing_function_leaves_the_state_as_it_was():
    solver = frozen(
        cold_wall(wall=lambda x, t: np.full(x.shape[1], 263.15 if t < 2500 else np.nan))
    )
    x, volume = solver.problem.mesh.geometry.x.copy(), solver.solid_volume()
    with pytest.raises(xm.InputError, match="FixedTemperature"):
        solver.step(400.0)
    assert (solver.time, solver.solid_volume()) == (2400.0, volume)
    assert np.array_equal(solver.problem.mesh.geometry.x, x)
    assert solver.step(50.0).time == 2450.0


@pytest.mark.parametrize(
    "options",
    [
        {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"},
        {"ksp_type": "gmres", "pc_type": "gamg", "ksp_rtol": 1e-12},
    ],
)
def test_petsc_options(options):
    volume = frozen(cold_wall(), petsc_options=options).solid_volume()
    assert volume == pytest.approx(frozen(cold_wall()).solid_volume(), rel=1e-7)


def test_a_failed_linear_solve_is_not_passed_off():
    solver = xm.Solver(cold_wall(), petsc_options={"pc_type": "none", "ksp_max_it": 0})
    with pytest.raises(xm.ConvergenceError, match="linear solver"):
        solver.step(400.0)


def test_facet_indices_and_a_function_as_input():
    mesh = shapes.structured([0.1, 0.1], [10, 9])
    initial = fem.Function(fem.functionspace(mesh, ("Lagrange", 2)))
    initial.x.array[:] = 278.15
    wall = xm.FixedTemperature(dmesh.locate_entities_boundary(mesh, 1, plane(0)), 263.15)
    volume = frozen(xm.StefanProblem(mesh, WATER, initial, [wall])).solid_volume()
    assert volume == pytest.approx(frozen(cold_wall()).solid_volume(), rel=1e-9)


def test_the_initial_front_is_found_by_bisection():
    case = cases.straight(0.01, 100)
    assert xm.Solver(case.problem).front_points()[:, 0] == pytest.approx(case.exact.front(1000.0))


def test_nothing_is_stored_on_a_resolved_front():
    case = cases.straight(0.01, 100)
    stored = [r.stored_latent_heat for r in xm.Solver(case.problem).run(2e4, case.dt)]
    assert np.abs(stored).max() < 1e-3 * 3.3e8 * 0.01 * 0.1  # of one row of cells


def test_sources_let_in_their_power():
    sources = [
        xm.PointSource(lambda t: (0.02 + t / 2e4, 0.05), lambda t: -0.2 * t),
        xm.VolumeSource(lambda x, t: 1e5 * x[0]),
    ]
    watch = Watch(xm.StefanProblem(shapes.cube(2, 0.1, 0.01), WATER, 274.0, sources=sources))
    before = watch.energy()
    list(watch.run(1000.0, 50.0))
    assert watch.energy() - before == pytest.approx(-1e5 + 5e4, rel=1e-6)
    assert len(watch.solver.front_points())


def test_temperatures_out_of_range_are_warned_of():
    """Crank-Nicolson mirrors the start about the wall's temperature in a very long step."""
    solver = xm.Solver(cold_wall(wall=320.0, initial=340.0), theta=0.5)
    solver.step(1.0)
    with pytest.warns(RuntimeWarning, match="cannot be trusted"):
        solver.step(1e7)
    assert solver.probe([[0.05, 0.05]])[0] < 305
    assert "cannot be trusted" in solver.warnings()[0]


def test_a_stop_just_after_another_costs_no_accuracy():
    def cooled(stops):
        air = xm.Convection(plane(0), 10.0, lambda x, t: 100 * np.sin(t / 50))
        lump = xm.StefanProblem(
            shapes.structured([1e-3], [2]), xm.Passive(1e3, 1e3, 1e3), 0.0, [air]
        )
        solver = xm.Solver(lump)
        return np.array(
            [solver.probe([0])[0] for r in solver.run(400.0, None, stops) if r.time % 40 == 0]
        )

    times = np.arange(40.0, 401, 40)
    right = 20 * (np.sin(times / 50) - 2 * np.cos(times / 50) + 2 * np.exp(-times / 100))
    errors = [np.abs(cooled(stops) - right).max() for stops in (times, [*times, *times + 0.01])]
    assert errors[1] < 1.2 * errors[0] < 0.5, errors
