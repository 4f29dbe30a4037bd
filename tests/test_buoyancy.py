"""Natural convection in the melt."""

from dataclasses import replace

import numpy as np
import pytest
from support import COMM, long

import xmesh_dolfinx as xm
from tests.verification import flows, shapes
from tests.verification.cases import WATER, plane
from tests.verification.invariants import Watch
from tests.verification.porosity import Porosity
from xmesh_dolfinx.flow import saddle

pytestmark = pytest.mark.parallel

UNIT, DOWN = xm.Phase(1.0, 1.0), xm.Buoyancy([0, -1])
THICK = xm.Material(1.0, 1e9, 0.0, UNIT, UNIT, viscosity=1.0, expansion=1.0)
# The liquid shares of the wax cavity, on 7,549 nodes.
WAX = np.array([0.1808, 0.2858, 0.5106])


def everywhere(solver):
    """Rows of the nodes' coordinates, and of their velocities, on every rank."""
    space, dim = solver.velocity.function_space, solver.mesh.topology.dim
    mine = np.hstack(
        [space.tabulate_dof_coordinates()[:, :dim], solver.velocity.x.array.reshape(-1, dim)]
    )
    return np.split(np.vstack(COMM.allgather(mine)).T, 2)


def slot(mesh, material, cold, hot, **options):
    """A tall slot with a straight profile across it, after one long step."""
    low, high = (
        COMM.allreduce(f(mesh.geometry.x[:, 0]), g) for f, g in ((np.min, min), (np.max, max))
    )
    walls = [xm.FixedTemperature(plane(low), hot), xm.FixedTemperature(plane(high), cold)]
    initial = lambda x: hot + (cold - hot) * (x[0] - low) / (high - low)  # noqa: E731
    solver = xm.Solver(xm.StefanProblem(mesh, material, initial, walls, flow=DOWN), **options)
    list(solver.run(10.0, 5.0))
    x, velocity = everywhere(solver)
    middle = np.abs(x[1] - 3) < 0.5
    return solver, x[0, middle], velocity[1, middle]


@pytest.mark.parametrize(("scheme", "error"), [("newton", 1e-3), ("enthalpy", 0.12)])
def test_the_liquid_sticks_to_the_front(scheme, error):
    depth = 0.73
    solver, x, rising = slot(
        shapes.structured([1.0, 6.0], [10, 24]), THICK, depth - 1, depth, scheme=scheme
    )
    exact = x * (depth - x) * (depth - 2 * x) / 12 * (x < depth)
    assert np.abs(rising - exact).max() < error * exact.max()


def test_water_is_densest_at_four_degrees():
    water = replace(THICK, expansion=None, buoyant_density=lambda t: 100 - (t - 4) ** 2 / 64)
    _, x, rising = slot(shapes.structured([1.0, 6.0], [16, 24]), water, 1e-3, 8.0)
    exact = (1 / 4 - (x - 0.5) ** 2) * ((x - 0.5) ** 2 - 1 / 20) / 12
    assert np.abs(rising - exact).max() < 5e-3 * np.abs(exact).max()


def test_a_heated_column_rises_along_its_axis():
    wall = [xm.FixedTemperature(plane(1), 0.0)]
    fluid = xm.Passive(1.0, 1.0, 1.0, viscosity=1.0, expansion=1.0)
    mesh, heating = shapes.structured([1.0, 8.0], [12, 24]), [xm.VolumeSource(4.0)]
    solver = xm.Solver(
        xm.StefanProblem(mesh, fluid, 0.0, wall, heating, axisymmetric=True, flow=DOWN)
    )
    list(solver.run(20.0, 5.0))
    (r, z), (_, rising) = everywhere(solver)
    exact = (1 - r**2) * (1 - 3 * r**2) / 48
    assert np.abs(rising - exact)[np.abs(z - 4) < 0.5].max() < 0.02 / 48


@pytest.mark.parametrize(
    ("rayleigh", "cells", "error"), [(1e4, 12, 5e-3), long(1e5, 16, 2e-3), long(1e6, 32, 5e-3)]
)
@pytest.mark.long_in_parallel
def test_the_heated_cavity(rayleigh, cells, error):
    solver = xm.Solver(flows.cavity(rayleigh, flows.graded_square(cells)))
    *_, last = solver.run(1.0)
    assert np.abs(last.heat_flows) == pytest.approx(flows.NUSSELT[rayleigh], rel=error)
    assert solver.warnings() == []


def wax(cells, **changes):
    problem = flows.wax_cavity(xm.rectangle(0.02, 0.02, 0.02 / cells).mesh)
    return replace(problem, material=replace(problem.material, **changes))


@pytest.mark.parametrize("ends", [28.0, (27.999, 28.0)])
@pytest.mark.long_in_parallel
def test_wax_melts_from_the_top(ends):
    solver = xm.Solver(wax(19, melting_temperature=ends))
    assert flows.melt_shares(solver, flows.WAX_TIMES, 125) == pytest.approx(WAX, rel=0.015)


@pytest.mark.serial
@pytest.mark.long
def test_the_enthalpy_porosity_method_agrees_on_that_wax():
    assert Porosity(wax(23), 1e8, 0.25).melt_shares(flows.WAX_TIMES, 24) == pytest.approx(
        WAX, rel=0.02
    )


def test_separate_pools_start_from_nothing_and_leave_the_solid_still():
    problem = wax(14)
    walls = [*problem.boundary_conditions, xm.FixedTemperature(plane(0.02), 38.0)]
    watch = Watch(replace(problem, boundary_conditions=walls))
    *_, last = watch.run(1000, 100)
    (x, _), velocity = everywhere(watch.solver)
    assert last.heat_flows[0] == pytest.approx(last.heat_flows[1], rel=0.02)
    assert np.abs(velocity[:, np.abs(x - 0.01) < 0.002]).max() == 0
    assert velocity[1, x < 0.002].max() == pytest.approx(velocity[1, x > 0.018].max(), rel=0.2)


@pytest.mark.parametrize(("rayleigh", "nusselt"), [(2e3, 1.0), (1e4, 2.158)])
@pytest.mark.long_in_parallel
def test_long_steps_do_not_keep_a_top_heavy_liquid_at_rest(rayleigh, nusselt):
    """The Nusselt numbers are those of adaptive steps on 32 × 32 graded cells."""
    problem = flows.cavity(rayleigh, shapes.cube(2, 1.0, 0.09))
    solver = xm.Solver(replace(problem, flow=xm.Buoyancy([-0.71 * rayleigh, 0])))
    assert list(solver.run(4.0, 1.0))[-1].heat_flows[0] == pytest.approx(nusselt, rel=0.02)


@pytest.mark.parametrize("dim", [2, long(3)])
def test_the_block_preconditioner_gives_what_a_factorisation_does(dim, monkeypatch):
    flows_in, used, made = [], [], saddle.Saddle._solver
    monkeypatch.setattr(
        saddle.Saddle, "_solver", lambda s, kind: used.append(kind) or made(s, kind)
    )
    for limit in (1e9, 0):
        used.clear()
        monkeypatch.setitem(saddle.DIRECT_LIMIT, dim, limit)
        solver = xm.Solver(flows.cavity(1e4, shapes.cube(dim, 1.0, 0.1 * (dim - 1))))
        flows_in.append(solver.step(0.1).heat_flows)
        assert set(used) == {bool(limit)}
    assert flows_in[0] == pytest.approx(flows_in[1], rel=1e-7)


def test_a_convecting_melt_resumes_from_a_checkpoint(folder):
    whole, resumed = xm.Solver(wax(10)), xm.Solver(wax(10))
    list(whole.run(1200, 200))
    whole.save(folder / "state.npz")
    resumed.load(folder / "state.npz")
    assert resumed.velocity.x.array == pytest.approx(whole.velocity.x.array, abs=1e-18)
    for each in (whole, resumed):
        list(each.run(1600, 200))
    assert resumed.solid_volume() == pytest.approx(whole.solid_volume(), rel=1e-10)
    assert resumed.warnings() == whole.warnings()


def test_thin_layers_and_turbulence_warn():
    for rayleigh, said in ((1e6, "The mesh does not resolve"), (1e10, "turbulent")):
        solver = xm.Solver(flows.cavity(rayleigh, shapes.structured([1.0, 1.0], [6, 6])))
        list(solver.run(20 / np.sqrt(rayleigh), 2 / np.sqrt(rayleigh)))
        assert any(said in text for text in solver.warnings())


@pytest.mark.parametrize(
    ("keys", "gravity", "said"),
    [
        ({"expansion": 1e-4}, [0, -1], "needs the viscosity of the material"),
        ({"viscosity": 1e-3}, [0, -1], "needs the expansion"),
        ({"viscosity": 0.0}, [0, -1], "viscosity must be positive"),
        ({"expansion": 1e-4, "buoyant_density": np.sqrt}, [0, -1], "Give one of them"),
        ({"buoyant_density": 1000.0}, [0, -1], "must vary with T"),
        ({"viscosity": lambda t: 280 - t, "expansion": 1e-4}, [0, -1], "viscosity .* must be pos"),
        ({}, [0, 0], "gravity is zero"),
        ({}, [0, 0, -1], "has 3 entries, but the mesh is 2D"),
    ],
)
def test_bad_input_is_refused(keys, gravity, said):
    with pytest.raises(xm.InputError, match=said):
        mesh, flow = shapes.structured([0.1, 0.1], [3, 3]), xm.Buoyancy(gravity)
        xm.Solver(xm.StefanProblem(mesh, replace(WATER, **keys), 290.0, flow=flow)).step(1.0)
