"""The paper's two schemes, on the paper's cases."""

from dataclasses import replace

import numpy as np
import pytest
from support import cold_wall, long

import xmesh_dolfinx as xm
from tests.verification import cases, shapes, studies
from tests.verification.cases import NO_LATENT_HEAT, WATER
from tests.verification.invariants import Watch
from xmesh_dolfinx.forms.iteration import IterationForms

QUASI = {"scheme": "quasi-newton"}


@pytest.mark.long
def test_straight_front_converges():
    sizes = (0.01, 0.005, 0.0025)
    errors = [studies.errors(cases.straight(h, 1e6 * h**2), **QUASI).front for h in sizes]
    assert errors[0] <= 1.2e-3
    assert cases.order(sizes, errors) >= 1


@pytest.mark.parallel
@pytest.mark.parametrize("scheme", ["quasi-newton", "fixed-point"])
@pytest.mark.long_in_parallel
def test_straight_front_without_latent_heat(scheme):
    case = cases.straight(0.01, 100, NO_LATENT_HEAT, start=500.0)
    assert studies.errors(case, scheme=scheme).front <= 2.5e-3


@pytest.mark.parallel
@pytest.mark.parametrize("theta", [1.0, 0.5])
def test_five_steps(theta):
    errors = studies.errors(cases.five_steps(), theta=theta, **QUASI)
    assert errors.steps == 5
    assert errors.front <= (4e-2 if theta == 1 else 1.6e-2)


@pytest.mark.long
def test_ring():
    assert studies.errors(cases.ring(0.005), **QUASI).front <= 1.2e-3


def test_line_sink_nucleates():
    assert studies.errors(cases.line_sink(0.1), **QUASI).front <= 8e-4


@pytest.mark.long
def test_rotating_sinks_finish():
    areas, *_ = studies.rotating_sinks(0.1, **QUASI)
    assert areas[1:] == pytest.approx([1.978, 4.83], rel=0.005)


def test_the_papers_own_settings():
    options = {"delta": 8.0, "tolerance": 1e-5, "area_floor": 1e-4, "relaxation": 0.1, "theta": 0.5}
    assert studies.errors(cases.straight(0.01, 100), **options, **QUASI).front <= 6e-4


@pytest.mark.parallel
def test_an_unconverged_step_raises_and_changes_nothing():
    problem = cases.straight(0.01, 100, WATER).problem
    solver = xm.Solver(problem, max_iterations=1, tolerance=1e-12, **QUASI)
    x, temperature = problem.mesh.geometry.x.copy(), solver.temperature.x.array.copy()
    with pytest.raises(xm.ConvergenceError, match="state is as before"):
        solver.step(300.0)
    assert solver.time == 1000.0
    assert np.array_equal(problem.mesh.geometry.x, x)
    assert np.array_equal(solver.temperature.x.array, temperature)


def test_options_of_another_scheme_are_refused():
    with pytest.raises(xm.InputError, match="has no delta"):
        xm.Solver(cold_wall(), delta=8.0)


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"flow": xm.Translation([0.0, 1e-5])}, "no flow"),
        ({"material": replace(WATER, solid=xm.Phase(lambda t: t / 130, 2e3))}, "varies with T"),
        ({"contacts": [xm.Contact(cases.plane(0.05), 10.0)]}, "no contact"),
    ],
)
def test_what_the_paper_has_no_term_for_is_refused(changes, said):
    with pytest.raises(xm.InputError, match=f'{said}. Use "newton"'):
        xm.Solver(replace(cold_wall(), **changes), **QUASI)


def test_an_iteration_is_one_tangent_and_one_solve(monkeypatch):
    calls = []
    for name in ("residual", "tangent"):
        own = getattr(IterationForms, name)
        monkeypatch.setattr(
            IterationForms, name, lambda *a, n=name, f=own: calls.append(n) or f(*a)
        )
    solver = xm.Solver(cases.straight(0.01, 100).problem, **QUASI)
    solver.step(300.0)
    calls.clear()
    report = solver.step(300.0)
    assert calls == ["residual", *["tangent", "residual"] * report.linear_solves]
    assert report.linear_solves < 10
    assert 0 < report.residual < 1e-4


@pytest.mark.parallel
@pytest.mark.parametrize(("dim", "axisymmetric"), [(1, False), (2, True), long(3, False)])
def test_it_agrees_with_the_default_scheme_in_a_mould(dim, axisymmetric):
    """From a cold start, with loads of every kind."""

    def volume(scheme):
        mesh = shapes.cube(1, 0.1, 0.01) if dim == 1 else shapes.structured([0.1] * dim, [10] * dim)
        walls = [
            xm.Convection(cases.plane(0.1), lambda x, t, temperature: temperature, 250.0),
            xm.Radiation(cases.plane(0.1), 0.5, 200.0),
        ]
        problem = xm.StefanProblem(
            mesh,
            {1: WATER, 2: xm.Passive(2000.0, 5.0, 800.0)},
            278.0,
            walls,
            [xm.VolumeSource(-2e3)],
            axisymmetric=axisymmetric,
            cell_tags=shapes.tags_by(mesh, lambda x: 1 + (x[0] > 0.08)),
        )
        watch = Watch(problem, scheme=scheme)
        assert list(watch.run(7200.0, 400.0))[-1].fitted_share == 1
        return watch.solver.solid_volume()

    assert volume("quasi-newton") == pytest.approx(volume("newton"), rel=1e-3)
