"""The public residual: against closed forms, and against the default scheme's balance."""

from dataclasses import replace

import numpy as np
import pytest
import ufl
from dolfinx import fem, la
from support import COMM, cold_wall

import xmesh_dolfinx as xm
from tests.verification import shapes
from tests.verification.cases import WATER
from xmesh_dolfinx.schemes import system
from xmesh_dolfinx.schemes.walls import Walls

pytestmark = pytest.mark.parallel
KINDS = pytest.mark.parametrize(
    ("dim", "axisymmetric"), [(1, False), (2, False), (2, True), (3, False)]
)
MELTING, SIDE = 273.15, 0.1


def block(dim):
    return shapes.cube(1, SIDE, 0.02) if dim == 1 else shapes.structured([SIDE] * dim, [5] * dim)


def scalar(mesh, f):
    function = fem.Function(fem.functionspace(mesh, ("P", 1)))
    function.interpolate(lambda x: f(x) + 0 * x[0])
    return function


def vector(mesh, f=lambda x: 0 * x):
    function = fem.Function(fem.functionspace(mesh, ("P", 1, (mesh.geometry.dim,))))
    function.interpolate(lambda x: f(x)[: mesh.geometry.dim])
    return function


def assembled(form):
    """At the nodes that this rank owns."""
    result = fem.assemble_vector(fem.form(form))
    result.scatter_reverse(la.InsertMode.add)
    return result.array[: result.index_map.size_local]


def total(form):
    return COMM.allreduce(assembled(form).sum())


def worst(values):
    return max(COMM.allgather(np.abs(values).max(initial=0)))


def swirl(size):
    """A motion in which the walls slide along themselves."""
    return lambda x: size * np.sin(np.pi * x / SIDE) * np.cos(90 * np.roll(x, 1, axis=0) + size)


def along(axis, size):
    """One that shifts the plane of nodes at 0.04 alone."""
    return lambda x: np.outer(np.eye(3)[axis], size * np.isclose(x[axis], 0.04))


@KINDS
@pytest.mark.parametrize("theta", [0.5, 1.0])
def test_a_uniform_temperature_stays_under_any_motion(dim, axisymmetric, theta):
    problem = xm.StefanProblem(mesh := block(dim), WATER, 300.0, axisymmetric=axisymmetric)
    field, moves = scalar(mesh, lambda x: 300), [vector(mesh, swirl(s)) for s in (4e-3, -3e-3)]
    form = xm.forms.residual(problem, field, field, *moves, 10.0, 10.0, theta)
    assert worst(assembled(form)) < 1e-14 * 4e8 * SIDE**dim


@KINDS
def test_a_front_that_obeys_the_stefan_condition_leaves_no_latent_heat(dim, axisymmetric):
    """Its two straight profiles have next to no heat capacity, and go along with it."""
    axis, dt, move = dim - 1, 700.0, 700.0 * (900 - 250) / 3.3e8
    material = replace(WATER, solid=xm.Phase(2.1, 1e-6), liquid=xm.Phase(0.6, 1e-6))
    problem = xm.StefanProblem(mesh := block(dim), material, 0.0, axisymmetric=axisymmetric)

    def profile(shift):
        def at(x):
            depth = (x[axis] - 0.04 - shift) * ~np.isclose(x[axis], 0.04)
            return MELTING + depth * np.where(depth > 0, 250 / 0.6, 900 / 2.1)

        return scalar(mesh, at)

    heights = scalar(mesh, lambda x: x[axis]).x
    inner = np.abs(heights.array[: heights.index_map.size_local] - 0.05) < 0.049
    area = np.pi * SIDE**2 if axisymmetric else SIDE ** (dim - 1)
    for speed, lack in ((1, 0), (2, -650 * dt * area)):
        fields = profile(speed * move), profile(0), vector(mesh, along(axis, speed * move))
        found = assembled(xm.forms.residual(problem, *fields, vector(mesh), dt, dt, 0.6))[inner]
        sums = COMM.allreduce(np.array([found.sum(), -np.abs(found).sum()]))
        assert sums == pytest.approx(lack, abs=1e-8 * dt * 650 * area)


@pytest.mark.parametrize(
    ("delta", "heat"),
    [(None, 3.3e8 + 4.185e6 + 9 * 2.09e6), (4.0, 0.75 * (3.3e8 + 4.185e6) + 9.25 * 2.09e6)],
)
def test_the_energy_is_sharp_or_regularised(delta, heat):
    problem = xm.StefanProblem(mesh := block(2), WATER, 0.0)
    new, old = scalar(mesh, lambda x: MELTING + 1), scalar(mesh, lambda x: MELTING - 9)
    form = xm.forms.residual(problem, new, old, vector(mesh), vector(mesh), 1.0, 1.0, 1.0, delta)
    assert total(form) == pytest.approx(heat * SIDE**2, rel=1e-12)
    slope = 4.185e6 if delta is None else 3.3e8 / 4 + 2.09e6 + (4.185e6 - 2.09e6) * (0.75 + 1 / 4)
    tangent = ufl.derivative(form, new, scalar(mesh, lambda x: 1))
    assert total(tangent) == pytest.approx(slope * SIDE**2, rel=1e-12)


@KINDS
def test_each_load_lets_in_its_heat(dim, axisymmetric):
    mesh, axis = block(dim), dim - 1
    area = np.pi * SIDE**2 if axisymmetric else SIDE ** (dim - 1)

    def wall(place):
        return lambda x: np.isclose(x[axis], place)

    conditions = [
        xm.HeatFlux(wall(0), lambda x, t: 100 * t),
        xm.Convection(wall(0), lambda x, t, temperature: temperature / 30, 280.0),
        xm.Radiation(wall(SIDE), 0.5, fem.Constant(mesh, 400.0)),
    ]
    sources = [
        xm.VolumeSource(1e4, lambda x: x[axis] < 0.04),
        xm.PointSource([0.033] * dim, lambda t: 2 * t),
    ]
    problem = xm.StefanProblem(mesh, WATER, 300.0, conditions, sources, axisymmetric=axisymmetric)
    field, moved = scalar(mesh, lambda x: 300), vector(mesh, along(axis, 0.005))
    form = xm.forms.residual(problem, field, field, moved, vector(mesh), 5.0, 2.0, 0.75)
    fluxes = 450 - 200 + 0.5 * 5.670374419e-8 * (400**4 - 300**4) + 1e4 * (0.04 + 0.75 * 0.005)
    assert -total(form) == pytest.approx(2 * (fluxes * area + 9), rel=1e-9)


def test_a_load_that_ends_within_a_facet_keeps_its_power():
    heater = xm.HeatFlux(lambda x: (x[1] < 0.033) & (x[0] < 1e-12), 1e3)
    problem = xm.StefanProblem(mesh := block(2), WATER, 300.0, [heater])
    field = scalar(mesh, lambda x: 300)
    form = xm.forms.residual(problem, field, field, vector(mesh), vector(mesh), 1.0, 1.0, 1.0)
    assert -total(form) == pytest.approx(33, rel=1e-6)


@KINDS
def test_the_default_schemes_balance_is_the_residual(dim, axisymmetric):
    """On a fitted mesh with no front offset. The scheme lumps the heat capacity."""
    axis, dt = dim - 1, 40.0

    def initial(x):
        return MELTING + 200 * (x[axis] - 0.047)

    heater = xm.HeatFlux(lambda x: np.isclose(x[axis], SIDE), 300.0)
    mesh = block(dim)
    problem = xm.StefanProblem(mesh, WATER, initial, [heater], axisymmetric=axisymmetric)
    home, solver = mesh.geometry.x.copy(), xm.Solver(problem)
    model, grid, state = solver._model, solver._model.grid, solver._state
    (front,), x, old = state.fit.fronts, state.fit.x, state.u
    new = old * (1.2 + 30 * x[:, 0] * x[:, axis])
    mesh.geometry.x[:] = home
    step = system.assemble(
        model,
        state,
        state.fit,
        [np.ones((2, len(front.level)))],
        model.heating(x, dt, old),
        Walls.outright(model).films,
        dt,
        model.loads.dirichlet,
    )
    liquid = np.where(state.fit.carriers, step.plateaus.rest, state.redistributed)
    before, after = (step.plateaus.pieces(u, liquid) for u in (old, new))
    balance = step.balance.residual(after, step.balance.stored(before, 0.0))
    lumped = step.sensible(new) - step.sensible(old)

    fields, moved = [fem.Function(grid.space) for _ in range(2)], vector(mesh)
    fields[0].x.array[:], fields[1].x.array[:] = new + MELTING, old + MELTING
    grid.fill(moved, x - grid.reference)
    whole, stored = (
        assembled(xm.forms.residual(problem, *fields, moved, moved, dt, length, 1.0))
        for length in (dt, 1e-300)
    )
    assert worst(x - grid.reference) > 1e-3
    assert worst((balance - lumped)[: len(whole)] - (whole - stored)) < 1e-9 * worst(whole)
    assert grid.halo.total(lumped) == pytest.approx(COMM.allreduce(stored.sum()), rel=1e-9)


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"material": xm.named_material("silt")}, "no melting range"),
        ({"material": xm.Passive(1.0, lambda t: t, 1.0)}, "varies with T"),
        ({"flow": xm.Translation([1.0, 0.0])}, "no flow"),
        ({"mesh": None}, "temperature must be a Function"),
    ],
)
def test_what_the_residual_has_no_term_for_is_refused(changes, said):
    mesh = (problem := cold_wall()).mesh
    problem = cold_wall() if "mesh" in changes else replace(problem, **changes)
    field = scalar(mesh, lambda x: 300)
    with pytest.raises(xm.InputError, match=said):
        xm.forms.residual(problem, field, field, vector(mesh), vector(mesh), 1.0, 1.0, 1.0)
