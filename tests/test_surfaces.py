"""Slip, Marangoni stress, and a liquid whose solid is drawn."""

from dataclasses import replace

import numpy as np
import pytest

import xmesh_dolfinx as xm
from tests.support import assert_balanced, case_file, long
from tests.verification import shapes
from tests.verification.cases import plane

OIL = xm.Passive(1000.0, 1e4, 1000.0, viscosity=1.0)
PHASE = xm.Phase(1.0, 1.0)
MELT = xm.Material(1.0, 2.0, 0.5, PHASE, PHASE, viscosity=1.0, expansion=1.0)


@pytest.mark.parallel
@pytest.mark.parametrize(("dim", "angle"), [(2, 0.0), (2, 0.7), long(3, 0.7)])
def test_a_shallow_pool_has_the_return_flow(dim, angle):
    """Far from its ends, u = (dσ/dx) y (3 y - 2 H) / (4 μ H)."""
    mesh = shapes.structured([0.1, 0.01, 0.01][:dim], [30, 4, 2][:dim])
    turn = np.array(
        [[np.cos(angle), -np.sin(angle), 0], [np.sin(angle), np.cos(angle), 0], [0, 0, 1]]
    )
    mesh.geometry.x[:] = mesh.geometry.x @ turn.T

    def side(at, axis):
        return lambda x: plane(at, axis)(turn.T @ x)

    walls = [xm.FixedTemperature(side(0, 0), 10.0), xm.FixedTemperature(side(0.1, 0), 0.0)]
    slips = [xm.Slip(side(0.01, 1), -1e-4), *(xm.Slip(side(at, 2)) for at in [0, 0.01] * (dim - 2))]
    solver = xm.Solver(
        xm.StefanProblem(mesh, OIL, 5.0, walls, flow=xm.Buoyancy([0] * dim, slips=slips))
    )
    list(solver.run(10.0, 1.0))
    x, y, _ = (solver.velocity.function_space.tabulate_dof_coordinates() @ turn).T
    found = (solver.velocity.x.array.reshape(-1, dim) @ turn[:dim, :dim])[np.abs(x - 0.05) < 0.02]
    right = np.outer(1e-2 * y * (3 * y - 0.02) / 0.04, np.eye(dim)[0])[np.abs(x - 0.05) < 0.02]
    assert found == pytest.approx(right, abs=1e-3 * 2.5e-5)


def cavity(half, cells):
    """It melts from both its sides."""
    mesh = shapes.structured([2 - half, 1], [(2 - half) * cells, cells])
    walls = [xm.FixedTemperature(plane(at), 1.5) for at in (0, 2)[: 2 - half]]
    flow = xm.Buoyancy([0, -2e4], slips=[xm.Slip(plane(1))] * half)
    solver = xm.Solver(xm.StefanProblem(mesh, MELT, 0.4, walls, flow=flow))
    heat, rows = 0, []
    for report in solver.run(0.6, 0.01):
        heat += report.dt * sum(report.heat_flows) / (2 - half)
        rows.append((1 - solver.solid_volume() / (2 - half), heat))
    return np.array(rows)


@pytest.mark.parametrize("cells", [12, long(24)])
def test_half_a_cavity_is_the_whole(cells):
    half, whole = cavity(1, cells), cavity(0, cells)
    assert whole[-1, 0] > 0.8
    assert (np.abs(half - whole).max(axis=0) < 0.01 * whole.max(axis=0)).all()


def drawn(flow, material=MELT):
    mesh = shapes.structured([0.5, 2], [6, 24])
    walls = [xm.FixedTemperature(plane(2, 1), 1.0), xm.Convection(plane(0.5), 3.0, 0.0)]
    solver = xm.Solver(xm.StefanProblem(mesh, material, 1.0, walls, axisymmetric=True, flow=flow))
    assert_balanced(list(solver.run(1.0, 0.05)), 1e-2)
    return solver


@pytest.mark.parallel
def test_a_drawn_billet_with_next_to_no_buoyancy_is_a_translation():
    plain, weak, strong = (
        drawn(flow)
        for flow in (
            xm.Translation([0, -2]),
            *(xm.Buoyancy([0, -g], velocity=[0, -2]) for g in (1e-6, 1e5)),
        )
    )
    assert weak.solid_volume() == pytest.approx(plain.solid_volume(), 5e-4)
    velocity, frozen = strong.velocity.x.array.reshape(-1, 2), strong.temperature.x.array < 0.4
    assert velocity[frozen] - [0, -2] == pytest.approx(0, abs=1e-12)
    assert strong.mesh.comm.allreduce(velocity[:, 1].max(), max) > 1


def test_a_pool_in_the_frame_of_its_beam_is_that_of_a_moving_beam():
    """By Galileo. Its inertia matters: the viscosity is a tenth of the diffusivity."""
    sizes = []
    for speed in (0.0, 4.0):
        mesh = shapes.structured([3, 0.6], [60, 12])
        beam = xm.HeatFlux(
            plane(0.6, 1),
            lambda x, t, v=speed: 14 * np.exp(-(((x[0] - 1.6 - (v - 4) * t) / 0.2) ** 2)),
        )
        flow = xm.Buoyancy(
            [0, 0], slips=[xm.Slip(plane(0.6, 1), -8.0)], velocity=[speed, 0] if speed else None
        )
        walls = [beam, xm.FixedTemperature(plane(0), 0.0)]
        solver = xm.Solver(
            xm.StefanProblem(
                mesh, replace(MELT, viscosity=0.1, latent_heat=0.3), 0.0, walls, flow=flow
            )
        )
        report = list(solver.run(0.2, 0.005))[-1]
        speeds = solver.velocity.x.array.reshape(-1, 2)[:, 0] - speed
        sizes.append(
            [1.8 - solver.solid_volume(), report.max_temperature, speeds.min(), speeds.max()]
        )
    assert sizes[0] == pytest.approx(sizes[1], 0.03)


def test_a_curved_slip_is_refused():
    flow = xm.Buoyancy([0, -1], slips=[xm.Slip(lambda x: x[1] > 0)])
    with pytest.raises(xm.InputError, match="one is curved"):
        xm.Solver(
            xm.StefanProblem(
                shapes.solids("Disk(1) = {0, 0, 0, 1};", 0.3).mesh, MELT, 1.0, flow=flow
            )
        )


def test_a_case_has_the_keys(folder):
    surface = '[[boundary]]\non = "top"\nsurface_tension_slope = "-1e-5 * T"\n[time]'
    with pytest.raises(xm.InputError, match="only a convecting liquid feels"):
        xm.load_case(case_file(folder, "[time]", surface))
    flow = '[flow]\nkind = "buoyancy"\ngravity = [0, -9.81]\nvelocity = [1e-6, 0]\n[initial]'
    changes = "[time]", surface, "= -10", "= -10\nslip = true", "[initial]", flow
    case = xm.load_case(
        case_file(folder, *changes, "solid =", "viscosity = 1\nexpansion = 1e-4\nsolid =")
    )
    wall, top = case.problem.flow.slips
    assert wall.surface_tension_slope is None and top.surface_tension_slope(2.0) == -2e-5
    assert case.solver().load_names == ["left", "left (carried)", "the other boundaries (carried)"]
