"""Loads that depend on the temperature, that act in a region, or that another solver sets."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from scipy.optimize import brentq
from support import assert_balanced

import xmesh_dolfinx as xm
from tests.verification import shapes
from tests.verification.cases import WATER, plane
from xmesh_dolfinx.heat.heating import Heating, Inflow
from xmesh_dolfinx.problem import STEFAN_BOLTZMANN
from xmesh_dolfinx.schemes import thermal

pytestmark = pytest.mark.parallel

BLOCK = xm.Passive(1000.0, 2.0, 1000.0)


def strip():
    return shapes.structured([0.1, 0.02], [10, 2])


def solver_for(walls=(), sources=(), initial=300.0, material=BLOCK, mesh=None, **options):
    return xm.Solver(
        xm.StefanProblem(mesh or strip(), material, initial, walls, sources, **options)
    )


@pytest.mark.parametrize("rate", [1e6, 1e12])
def test_a_stiff_source_does_not_limit_the_step(rate):
    solver = solver_for(sources=[xm.VolumeSource(lambda x, t, warmth: rate * (310 - warmth))])
    reports = list(solver.run(5e3, 1e3))
    assert max(report.max_temperature for report in reports) < 310.01
    assert reports[-1].min_temperature == pytest.approx(310, abs=1e-6)
    assert sum(r.source_powers[0] * r.dt for r in reports) == pytest.approx(2e4, rel=1e-5)
    assert reports[-1].linear_solves <= 2


def test_a_source_that_grows_with_the_temperature():
    solver = solver_for(sources=[xm.VolumeSource(lambda x, t, warmth: 1e3 * (warmth - 290))])
    assert list(solver.run(2e3))[-1].max_temperature - 290 == pytest.approx(10 * np.e**2, rel=3e-3)


def test_a_thermostat_holds_its_temperature():
    heater = xm.HeatFlux(plane(0), lambda x, t, warmth: 2000.0 * (warmth < 320))
    solver = solver_for([heater, xm.FixedTemperature(plane(0.1), 300.0)])
    reports = list(solver.run(600, 20))
    assert [r.max_temperature for r in reports[12:]] == pytest.approx([320] * 18, abs=3e-4)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_thermostat_costs_little_more_than_a_held_wall(sign):
    """Once it holds, it lets in what the steady body conducts."""
    heater = xm.HeatFlux(plane(0), lambda x, t, u: sign * 2000.0 * (sign * (u - 300) < 20))
    far, held = (
        xm.FixedTemperature(plane(at), u) for at, u in ((0.1, 300.0), (0, 300 + sign * 20))
    )
    ours, plain = (list(solver_for([wall, far]).run(2e4)) for wall in (heater, held))
    assert ours[-1].heat_flows[0] == pytest.approx(sign * 8, rel=1e-4)
    assert sum(r.linear_solves for r in ours) < 2 * sum(r.linear_solves for r in plain)


def test_the_search_for_a_switch_ends_on_a_jump_that_has_no_ramp():
    """Round-off makes such jumps."""
    halo = solver_for()._model.grid.halo

    def at(u):
        inflow = Inflow(0, np.arange(halo.size), 1.0 * (u < 0.3), thermal=True)
        return Heating(halo, 0.0, 1, [inflow], np.zeros(0))

    cold, warm = np.zeros(halo.size), np.ones(halo.size)
    found, _ = thermal._at_switches(halo, at, (cold, at(cold)), (warm, at(warm)), 1.0)
    assert found == pytest.approx(0.3, abs=2e-8)


def test_a_function_is_not_read_below_a_uniform_start():
    film = xm.Convection(plane(0), lambda x, t, u: 5 * (u - 293.37) ** 0.25, 293.37)
    solver = solver_for([film], [xm.VolumeSource(1e3)], initial=293.37)
    assert_balanced(solver.run(100.0, 10.0), 1e-3)
    assert solver.probe([0.1, 0.01]) == pytest.approx(293.47, abs=1e-6)


def emissivity(x, t, warmth):
    return np.clip(warmth / 1000, 0, 1)


@pytest.mark.parametrize(
    ("wall", "loss"),
    [
        (xm.HeatFlux(plane(0.1), lambda x, t, u: -((u - 300) ** 2)), lambda u: (u - 300) ** 2),
        (
            xm.Convection(plane(0.1), lambda x, t, u: 5 * abs(u - 300) ** 0.25, 300.0),
            lambda u: 5 * (u - 300) ** 1.25,
        ),
        (
            xm.Radiation(plane(0.1), emissivity, 300.0),
            lambda u: u / 1000 * STEFAN_BOLTZMANN * (u**4 - 300**4),
        ),
    ],
)
def test_a_wall_comes_to_the_temperature_at_which_it_loses_what_it_gets(wall, loss):
    solver = solver_for([xm.FixedTemperature(plane(0), 600.0), wall])
    assert_balanced(solver.run(1e5, 5e3), 1e-10)
    expected = brentq(lambda u: loss(u) - 20 * (600 - u), 300, 600)
    assert solver.probe([0.1, 0.01]) == pytest.approx(expected, abs=1e-5)


def test_a_third_argument_with_a_default_is_not_the_temperature():
    solver = solver_for(sources=[xm.VolumeSource(lambda x, t, T=5.0: T)])  # noqa: N803
    assert solver.step(1.0).source_powers == pytest.approx([0.01], rel=1e-14)


def test_a_function_with_no_value_at_a_temperature_that_is_reached_says_so():
    solver = solver_for(sources=[xm.VolumeSource(lambda x, t, u: np.where(u < 305, 1e4, np.nan))])
    with pytest.raises(xm.InputError, match=r"is nan at .* where T = 305"):
        list(solver.run(1e3, 100))
    with pytest.raises(xm.InputError, match="cannot depend on the temperature"):
        xm.FixedTemperature(plane(0), lambda x, t, u: u)


@pytest.mark.parametrize("kind", ["tag", "tags", "cells", "predicate"])
def test_a_source_keeps_to_its_region_while_a_front_crosses_it(kind):
    mesh = strip()
    tags = shapes.tags_by(mesh, lambda x: 1 + (x[0] > 0.03))
    region = {"tag": 1, "tags": [1], "cells": tags.find(1), "predicate": lambda x: x[0] < 0.03}
    source = xm.VolumeSource(1e3, region=region[kind])
    wall = xm.FixedTemperature(plane(0), 253.15)
    solver = solver_for([wall], [source], 274.0, WATER, mesh, cell_tags=tags)
    assert [r.source_powers[0] for r in solver.run(1e4, 1e3)] == pytest.approx(
        [0.6] * 10, rel=1e-13
    )


@pytest.mark.parametrize("region", [7, lambda x: x[0] > 1])
def test_a_region_with_no_cell_is_refused(region):
    with pytest.raises(xm.InputError, match="region of VolumeSource 1"):
        solver_for(sources=[xm.VolumeSource(1.0, region)])


def test_fields_are_read_anew_at_each_step():
    mesh = strip()
    heat, level = fem.Function(fem.functionspace(mesh, ("DG", 0))), fem.Constant(mesh, 1.0)
    y = ufl.SpatialCoordinate(mesh)[1]
    sources = [xm.VolumeSource(heat), xm.PointSource([0.05, 0.01], level)]
    solver = solver_for([xm.HeatFlux(plane(0), 1e4 * level * y)], sources, mesh=mesh)
    for value in (1.0, 1.01, 5.0, 0.0, -2.0):
        heat.interpolate(lambda x, value=value: value * 1e3 * (x[0] < 0.03))
        level.value = value
        report = solver.step(10.0)
        found = [*report.heat_flows, *report.source_powers]
        assert found == pytest.approx(value * np.array([2, 0.6, 1]), rel=1e-12, abs=1e-14)


def test_a_wall_and_a_start_that_are_fields_give_what_functions_do():
    found = []
    for coupled in (False, True):
        mesh = strip()
        wall, x = fem.Constant(mesh, 263.15), ufl.SpatialCoordinate(mesh)
        given = wall if coupled else xm.Timed(lambda x, t: 263.15 - 10 * (t > 3000))
        start = 275 + 20 * x[0] if coupled else lambda x: 275 + 20 * x[0]
        solver = solver_for([xm.FixedTemperature(plane(0), given)], (), start, WATER, mesh)
        for _ in range(12):
            wall.value = 263.15 - 10 * (solver.time >= 3000)
            solver.step(500.0)
        found.append(solver.solid_volume())
    assert found[1] == pytest.approx(found[0], rel=1e-9)


def test_a_field_must_be_a_finite_scalar_on_the_mesh():
    mesh = strip()
    with pytest.raises(xm.InputError, match="must be a scalar"):
        xm.VolumeSource(ufl.SpatialCoordinate(mesh))
    with pytest.raises(xm.InputError, match="on the problem's mesh"):
        solver_for(sources=[xm.VolumeSource(ufl.SpatialCoordinate(mesh)[0])])
    with pytest.raises(xm.InputError, match="not finite"):
        solver_for(sources=[xm.VolumeSource(fem.Constant(mesh, np.nan))], mesh=mesh)
