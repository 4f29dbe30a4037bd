"""Boundary conditions, several materials, axisymmetry, 1D and 3D."""

from dataclasses import replace

import numpy as np
import pytest
from dolfinx import mesh as dmesh
from mpi4py import MPI

import xmesh_dolfinx as xm
from tests.verification import cases, shapes, studies
from tests.verification.cases import HOUR, WATER, everywhere, plane
from tests.verification.enthalpy import Enthalpy
from tests.verification.invariants import Watch

STEEL = xm.Passive(density=7800.0, conductivity=35.0, specific_heat=600.0)
# The depths of the slabs' fronts by the enthalpy method, which takes longer than their tests.
DEPTHS = {"flux": 0.045411834, "convection": 0.052670097, "radiation": 0.024294352}


@pytest.mark.long
@pytest.mark.parametrize("kind", DEPTHS)
def test_the_slabs_depths_are_those_of_the_enthalpy_method(kind):
    assert studies.slab_reference(kind) == pytest.approx(DEPTHS[kind], rel=1e-7)


@pytest.mark.parametrize("kind", ["flux", "convection", "radiation", "mould"])
def test_slabs(kind):
    cells = (10, 20, 40, 80) if kind == "flux" else (10, 20, 40)
    errors = [
        studies.mould(n) if kind == "mould" else studies.slab(kind, n, DEPTHS[kind]) for n in cells
    ]
    # Convection's error passes through zero near 40 cells. Its bound goes by that at 80, 2e-5.
    assert errors[2] <= {"convection": 4e-5, "mould": 1.5e-3}.get(kind, 2.5e-4)
    assert -cases.order(cells, errors) >= 1.8


@pytest.mark.parametrize(("dim", "bound"), [(2, 0.01), (3, 0.03)])
def test_a_sphere_freezes_in_the_time_that_spherical_shells_take(dim, bound):
    assert studies.sphere(dim) == pytest.approx(studies.sphere_reference(), rel=bound)


def test_straight_front_in_3d():
    sizes = (0.02, 0.01)
    runs = [studies.errors(cases.straight(h, 1e6 * h**2, dim=3)) for h in sizes]
    assert runs[1].front <= 1.2e-3
    assert runs[1].solves <= 3
    assert cases.order(sizes, [run.front for run in runs]) >= 1.5


def test_point_sink_in_3d():
    assert studies.point_sink() <= 0.01


@pytest.mark.parallel
def test_straight_front_in_1d():
    assert studies.errors(cases.straight(0.01, 100, dim=1)).front <= 1e-3


@pytest.mark.parallel
@pytest.mark.parametrize("dim", [1, 2])
@pytest.mark.long_in_parallel
def test_a_steady_ice_sleeve_around_a_pipe(dim):
    mesh = shapes.cube(1, 0.08, 0.002) if dim == 1 else xm.rectangle(0.08, 0.02, 0.004).mesh
    mesh.geometry.x[:, 0] += 0.02
    walls = [xm.FixedTemperature(plane(0.02), 263.15), xm.FixedTemperature(plane(0.1), 293.15)]
    watch = Watch(xm.StefanProblem(mesh, WATER, 280.0, walls, axisymmetric=True))
    *_, last = watch.run(2e6)
    flow = 2 * np.pi * (21 + 12) / np.log(5) * (1 if dim == 1 else 0.02)
    assert watch.solver.front_points()[:, 0] == pytest.approx(0.02 * 5 ** (21 / 33), rel=1e-3)
    assert last.heat_flows == pytest.approx((-flow, flow), rel=1.5e-3)


@pytest.mark.parallel
def test_conditions_add_up_and_report_their_heat_flows():
    conditions = [
        xm.HeatFlux(plane(0), lambda x, t: 500.0),
        xm.Convection(plane(0), 20.0, 350.0),
        xm.Radiation(plane(0), 0.7, 600.0),
        xm.FixedTemperature(plane(0.1), 300.0),
    ]
    watch = Watch(xm.StefanProblem(shapes.cube(2, 0.1, 0.02), STEEL, 300.0, conditions))
    *_, last = watch.run(1e5)
    (wall,) = watch.solver.probe([[0, 0.05]])
    radiated = 0.7 * 5.670374419e-8 * (600**4 - wall**4)
    fluxes = (500, 20 * (350 - wall), radiated, -35 * (wall - 300) / 0.1)
    assert last.heat_flows == pytest.approx(0.1 * np.array(fluxes), rel=1e-6)
    assert sum(fluxes) == pytest.approx(0, abs=1e-2)


@pytest.mark.parallel
@pytest.mark.long_in_parallel
def test_fronts_start_on_interfaces_and_run_into_them():
    """Water, steel and a wax in layers, each with its own melting point or none."""
    wax = xm.Material(800.0, 2e5, 278.0, xm.Phase(1.0, 2000.0), xm.Phase(0.8, 2200.0))

    def layers(mesh):
        tags = shapes.tags_by(mesh, lambda x: 1 + (x[0] > 0.02) + (x[0] > 0.03))
        wall = xm.FixedTemperature(plane(0), 253.15)
        return xm.StefanProblem(mesh, {1: WATER, 2: STEEL, 3: wax}, 283.15, [wall], cell_tags=tags)

    watch = Watch(layers(shapes.structured([0.06, 0.02], [24, 5])))
    reference = Enthalpy(layers(dmesh.create_interval(MPI.COMM_SELF, 600, [0, 0.06])))
    for report in watch.run(2.5 * HOUR, 120.0):
        list(reference.run(report.time, 10.0))
        depth = watch.solver.solid_volume() / 0.02
        assert depth == pytest.approx(reference.solid_volume(), abs=0.01 * 0.06)
    assert depth == pytest.approx(0.05)


def test_a_front_touches_the_axis():
    exact = xm.exact.StraightFront(WATER, 263.15, 273.15)
    wall, mesh = xm.FixedTemperature(plane(0, 1), 263.15), xm.rectangle(0.04, 0.1, 0.005).mesh
    watch = Watch(
        xm.StefanProblem(mesh, WATER, 273.15, [wall], initial_phase="liquid", axisymmetric=True)
    )
    list(watch.run(exact.time_at(0.06)))
    assert watch.solver.front_points()[:, 1] == pytest.approx(0.06, rel=5e-4)
    assert watch.solver.solid_volume() == pytest.approx(np.pi * 0.04**2 * 0.06, rel=3e-4)


def test_a_melt_in_a_cold_mould_starts_all_liquid():
    mesh = shapes.structured([0.1, 0.1], [10, 10])
    tags = shapes.tags_by(mesh, lambda x: 1 + (x[0] > 0.05))
    materials = {1: STEEL, 2: xm.named_material("aluminium")}
    solver = xm.Solver(xm.StefanProblem(mesh, materials, {1: 300.0, 2: 980.0}, cell_tags=tags))
    assert solver.solid_volume() == 0
    solver.step(1.0)
    assert solver.solid_volume() > 0


def test_a_layer_on_a_curved_wall_does_not_stall_adaptive_steps():
    wall = xm.Convection(lambda x: np.hypot(x[0], x[1]) < 0.061, 300.0, 248.15)
    sand = replace(WATER, latent_heat=1.2e5)
    watch = Watch(xm.StefanProblem(shapes.annulus(0.06, 0.3, 0.025), sand, 283.15, [wall]))
    assert len(list(watch.run(10 * HOUR))) < 120


def test_the_enthalpy_reference_matches_the_exact_solution():
    mesh = dmesh.create_interval(MPI.COMM_SELF, 500, [0, 0.1])
    exact = xm.exact.StraightFront(WATER, 263.15, 293.15)
    walls = [xm.FixedTemperature(everywhere, exact.temperature)]
    reference = Enthalpy(xm.StefanProblem(mesh, WATER, 293.15, walls))
    list(reference.run(exact.time_at(0.05), 30.0))
    assert reference.solid_volume() == pytest.approx(0.05, rel=1e-4)
