"""Measures and results against exact values."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq
from support import cold_wall

import xmesh_dolfinx as xm
from tests.verification import shapes
from tests.verification.cases import WATER, plane
from xmesh_dolfinx import Measure, Questions, Result

pytestmark = pytest.mark.parallel
STONE = xm.Passive(2000.0, 2.0, 1000.0)


def measured(problem, *measures):
    return list(xm.Solver(problem, questions=Questions(measures)).measures().values())


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_every_kind_is_exact_for_a_linear_field(dim):
    problem = xm.StefanProblem(
        shapes.structured([1.0] * dim, [5] * dim), STONE, lambda x: 10 * x[0]
    )
    diagonal, edge, band = [[0] * dim, [1] * dim], [[0] * dim, np.eye(dim)[0]], "2.1 < T < 2.5"
    found = measured(
        problem,
        Measure("a", "length", line=diagonal, where=band),
        Measure("b", "depth", line=diagonal, where=band),
        Measure("c", "length", line=edge, where="abs(T - 5) < 0.3 or x > 0.93"),
        Measure("d", "volume", where=band),
        Measure("f", "extent", axis="x", where=band),
        Measure("g", "mean", where=band),
        Measure("h", "min", where=band),
        Measure("i", "max", line=edge, where=band),
        Measure("j", "mean", line=edge),
        Measure("k", "mean", on=plane(1.0)),
        Measure("l", "volume", region=lambda x: x[0] < 0.4),
        Measure("m", "depth", line=edge, where="T > 11"),
        Measure("n", "max", where="T > 11"),
    )
    root = np.sqrt(dim)
    exact = [0.04 * root, 0.25 * root, 0.13, 0.04, 0.04, 2.3, 2.1, 2.5, 5, 10, 0.4, 0, np.nan]
    assert found == pytest.approx(exact, abs=1e-10, nan_ok=True)


def test_a_tilted_plane_and_a_body_of_revolution():
    cube, square = shapes.structured([1.0] * 3, [3] * 3), shapes.structured([1.0] * 2, [3] * 2)
    corner = Measure("corner", "volume", where="T < 0.7")
    assert measured(xm.StefanProblem(cube, STONE, lambda x: x.sum(0)), corner) == pytest.approx(
        [0.7**3 / 6]
    )
    ring = xm.StefanProblem(square, STONE, lambda x: x[0], axisymmetric=True)
    found = measured(
        ring, corner, Measure("mean", "mean"), Measure("top", "mean", on=plane(1.0, 1))
    )
    assert found == pytest.approx([np.pi * 0.49, 2 / 3, 2 / 3])


@pytest.fixture(scope="module")
def frozen():
    """Neumann's front, from when it is 1 cm deep to when it is 3 cm."""
    exact = xm.exact.StraightFront(WATER, 263.15, 293.15)
    start, end = exact.time_at(0.01), exact.time_at(0.03)
    wall = xm.FixedTemperature(plane(0), 263.15, name="wall")
    mesh, across = shapes.structured([0.2, 0.01], [80, 2]), [[0, 0.003], [0.2, 0.003]]
    problem = xm.StefanProblem(
        mesh, WATER, lambda x: exact.temperature(x, start), [wall], start_time=start
    )
    questions = Questions(
        [
            Measure("ice", "depth", line=across, where="T < 273.15"),
            Measure("solid", "length", line=across, where="liquid < 0.01"),
            Measure("size", "extent", axis="x", where="liquid == 0"),
            Measure("cold", "mean", where="T < 273.15"),
            Measure("heat", "heat", on="wall"),
            Measure("energy", "energy"),
            Measure("near", "energy", region=lambda x: x[0] < 0.05),
            Measure("far", "energy", region=lambda x: x[0] > 0.05),
        ],
        [
            Result("arrives", when="ice > 0.02"),
            Result("chilled", when="probe < 270"),
            Result("never", when="probe < 200"),
            Result("mean", mean="ice"),
            Result("least", min="ice", every=(end - start) / 2),
            Result("last", final="solid_volume / 0.01", every=(end - start) / 2.5),
        ],
        {"probe": [0.011, 0.005]},
    )
    solver = xm.Solver(problem, questions=questions)
    list(solver.run(end, (end - start) / 25))
    return exact, start, end, solver


def test_the_measures_of_a_fitted_front(frozen):
    exact, start, end, solver = frozen
    found = solver.measures()

    def temperature(x, t):
        return exact.temperature(np.array([[x]]), t)[0] - 273.15

    def heat(x, t):
        u = temperature(x, t)
        return 1000 * (2090 * u if u < 0 else 3.3e5 + 4185 * u)

    def stored(low, high):
        after, before = (
            quad(heat, low, high, (t,), points=[0.01, 0.03][: 2 * (low == 0)] or None)[0]
            for t in (end, start)
        )
        return 0.01 * (after - before)

    assert [found[k] for k in ("ice", "solid", "size")] == pytest.approx([0.03] * 3, rel=1e-3)
    assert found["cold"] - 273.15 == pytest.approx(
        quad(temperature, 0, 0.03, (end,))[0] / 0.03, rel=1e-3
    )
    assert [found["near"], found["far"]] == pytest.approx(
        [stored(0, 0.05), stored(0.05, 0.2)], rel=3e-3
    )
    assert [found["heat"], found["near"] + found["far"]] == pytest.approx(
        [found["energy"]] * 2, rel=1e-9
    )


def test_the_results_of_a_fitted_front(frozen):
    exact, start, end, solver = frozen
    found, span = solver.results(), end - start
    chilled = brentq(lambda t: exact.temperature(np.array([[0.011]]), t)[0] - 270, start, end)
    assert [found["arrives"], found["chilled"]] == pytest.approx(
        [exact.time_at(0.02), chilled], rel=3e-3
    )
    assert found["never"] is None
    assert found["mean"] == pytest.approx(quad(exact.front, start, end)[0] / span, rel=1e-3)
    assert found["least"] == pytest.approx([0.01, exact.front(start + span / 2)], rel=1e-3)
    assert found["last"] == pytest.approx(
        [exact.front(start + s * span) for s in (0.4, 0.8, 1)], rel=1e-3
    )


def test_an_event_at_a_kink_is_found_within_a_long_step():
    """A source melts ice that is at its melting point in 3,300 s."""
    problem = xm.StefanProblem(
        shapes.structured([0.1, 0.1], [3, 3]),
        WATER,
        273.15,
        sources=[xm.VolumeSource(1e5)],
        initial_phase="solid",
    )
    solver = xm.Solver(
        problem,
        questions=Questions(results=[Result("gone", when="solid_volume < 1e-12", stop=True)]),
    )
    reports = list(solver.run(1e4, 1000.0))
    assert solver.has_stopped and not list(solver.run(2e4))
    assert [solver.results()["gone"], solver.time] == pytest.approx([3300] * 2, abs=1000 / 64)
    assert sum(report.dt for report in reports) == pytest.approx(solver.time)


def test_measures_and_results_go_on_from_a_checkpoint(folder):
    def solver():
        measures = [Measure("heat", "heat", on="FixedTemperature 1"), Measure("energy", "energy")]
        results = [Result("mean", mean="heat", every="10 min"), Result("most", max="solid_volume")]
        return xm.Solver(cold_wall(), questions=Questions(measures, results))

    whole, resumed = solver(), solver()
    list(whole.run(900, 300))
    whole.save(folder / "saved.npz")
    resumed.load(folder / "saved.npz")
    for each in (whole, resumed):
        list(each.run(1800, 300))
    assert resumed.measures() == pytest.approx(whole.measures(), rel=1e-9)
    assert resumed.results()["mean"] == pytest.approx(whole.results()["mean"], rel=1e-9)
    for ours, theirs in zip(
        resumed.temperature_extremes(), whole.temperature_extremes(), strict=True
    ):
        assert ours.x.array == pytest.approx(theirs.x.array)


def test_the_extremes_are_those_of_each_place(frozen):
    exact, start, end, solver = frozen
    lowest, highest = solver.temperature_extremes()
    x = solver.temperature.function_space.tabulate_dof_coordinates().T
    errors = [
        np.abs(f.x.array - exact.temperature(x, t)).max()
        for f, t in ((lowest, end), (highest, start))
    ]
    assert max(errors) < 0.1


def test_a_result_that_depends_on_one_small_place_is_held_to_the_tolerance():
    """How deep a swing of the surface goes, in a body that is far deeper."""
    column, skin = xm.interval(10.0, 0.5), np.sqrt(1e-6 * 86400 / np.pi)

    def wave(x, t=0.0):
        return 10 * np.exp(-x[0] / skin) * np.sin(2 * np.pi * t / 86400 - x[0] / skin)

    problem = xm.StefanProblem(
        column.mesh, STONE, wave, [xm.FixedTemperature(column.facets("start"), xm.Timed(wave))]
    )
    depth = Measure("warm", "depth", line=[[0], [10]], where="T > 1")
    found = xm.solve(problem, 86400.0, measures=[depth], results=[Result("deepest", max="warm")])
    value, error = found.results["deepest"].values()
    assert found.tolerance_met
    assert abs(value - skin * np.log(10)) < 2 * error < 0.02 * value


@pytest.mark.long_in_parallel
def test_a_peak_between_the_regular_readings_draws_cells():
    """Those all fall at the times of day at which nothing is that warm."""
    column, skin = xm.interval(2.0, 0.025), np.sqrt(1e-6 * 86400 / np.pi)

    def wave(x, t=0.0):
        return -10 * np.exp(-x[0] / skin) * np.cos(2 * np.pi * t / 86400 - x[0] / skin)

    problem = xm.StefanProblem(
        column.mesh, STONE, wave, [xm.FixedTemperature(column.facets("start"), xm.Timed(wave))]
    )
    depth = Measure("warm", "depth", line=[[0], [2]], where="T > 2")
    asked = xm.Questions([depth], [Result("deepest", max="warm", every=86400.0)])
    solver = xm.Solver(problem, questions=asked)
    solver._indicator.watch(100 * 86400.0, np.zeros(0))
    list(solver.run(2 * 86400.0, 1800.0))
    rows, x = solver._indicator.shares()[0], solver._model.grid.reference[:, 0]
    row = rows[solver._indicator.names.index("the result deepest")]
    total = solver._model.grid.halo.total
    assert total(row * x) / total(row) == pytest.approx(skin * np.log(5), abs=0.025)
    assert not rows[solver._indicator.names.index("the measures")].any()


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: Measure("a", "lenght"), "Did you mean 'length'"),
        (lambda: Measure("a", "depth"), "needs 'line'"),
        (lambda: Measure("a", "energy", where="T > 0"), "remove its 'where'"),
        (lambda: Measure("a b", "volume"), "cannot be called"),
        (lambda: Measure("a", "length", line=[[0, 0], [0, 0]]), "two different points"),
        (lambda: Result("a", max="b", min="b"), "needs one formula"),
        (lambda: Result("a", max="t", stop=True), "only stop"),
        (lambda: Result("a", max="t", every="1 month"), "90 min"),
        (lambda: Questions([Measure("a", "volume"), Measure("A", "volume")]), "given twice"),
        (lambda: Questions(results=[Result("a", max="depth")]), "'depth' has no value"),
        (
            lambda: measured(cold_wall(), Measure("a", "length", line=[[0, 0], [0, 1]])),
            "outside the mesh",
        ),
        (lambda: measured(cold_wall(), Measure("a", "extent", axis="z")), "has the axis 'z'"),
        (lambda: measured(cold_wall(), Measure("a", "heat", on="lid")), "no condition or source"),
    ],
)
def test_bad_questions_are_refused(build, words):
    with pytest.raises(xm.InputError, match=words):
        build()


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_the_liquid_of_a_range_within_one_cell_follows_the_temperature(dim):
    alloy = replace(WATER, melting_temperature=(273.4, 273.6), liquid=WATER.solid)
    walls = [xm.FixedTemperature(plane(at), 273.0 + at) for at in (0, 1)]
    problem = xm.StefanProblem(shapes.structured([1] * dim, [3] * dim), alloy, 273.0, walls)
    wheres = "liquid > 0", "liquid > 0.5", "liquid > 0.9", "liquid == 1"
    sizes = [Measure(f"m{k}", "extent", axis="x", where=where) for k, where in enumerate(wheres)]
    solver = xm.Solver(problem, "enthalpy", questions=xm.Questions(sizes))
    list(solver.run(1e11, 2e10))
    assert list(solver.measures().values()) == pytest.approx([0.6, 0.5, 0.42, 0.4], abs=1e-5)
