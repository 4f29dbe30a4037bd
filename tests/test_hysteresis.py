"""Materials that freeze at lower temperatures than they melt at."""

from dataclasses import replace

import numpy as np
import pytest

import xmesh_dolfinx as xm
from tests.support import assert_balanced, case_file, columns, liquid_share, long
from tests.verification import shapes, stores
from tests.verification.cases import plane
from tests.verification.invariants import Watch
from xmesh_dolfinx.cli import main

SALT = xm.Material(
    1400.0, 1.8e5, 30.0, xm.Phase(1.0, 2000.0), xm.Phase(0.5, 2600.0), freezing_temperature=25.0
)
CURVES = {
    "single": ((30, 30), (25, 25)),
    "ranges": ((27, 32), (23, 28)),
    "mixed": ((26, 31), (25, 25)),
}


def salt(name):
    return replace(SALT, melting_temperature=CURVES[name][0], freezing_temperature=CURVES[name][1])


def front_error(freezes, cells, dim):
    """A body that freezes gives back the latent heat that its phases differ by at that point."""
    plain = replace(SALT, freezing_temperature=None)
    if freezes:
        plain = replace(plain, melting_temperature=25.0, latent_heat=1.8e5 - 5 * 600)
    wall, start = (5.0, 33.0) if freezes else (55.0, 22.0)
    exact, end = xm.exact.StraightFront(plain, wall, start), 6000.0
    mesh = shapes.structured([0.1, 0.2 / cells, 0.2 / cells][:dim], [cells, 2, 2][:dim])
    far = xm.FixedTemperature(plane(0.1), lambda x, t: exact.temperature(x, max(t, 1e-3)))
    solver = xm.Solver(
        xm.StefanProblem(mesh, SALT, start, [xm.FixedTemperature(plane(0), wall), far])
    )
    errors, reports = [], []
    for report in solver.run(end, end, np.linspace(0, 1, 4 * cells + 1) ** 2 * end):
        grown = 0.1 * abs(freezes - liquid_share(solver))
        if report.time > end / 3:
            errors.append(grown / exact.front(report.time) - 1)
            reports.append(report)
    assert_balanced(reports, 1e-3)
    assert min(report.fitted_share for report in reports) == 1
    return np.sqrt(np.mean(np.square(errors)))


@pytest.mark.parallel
@pytest.mark.long_in_parallel
@pytest.mark.parametrize("dim", [1, long(2), long(3)])
@pytest.mark.parametrize("freezes", [False, True])
def test_straight_fronts_are_fitted_and_of_second_order(freezes, dim):
    errors = [front_error(freezes, cells, dim) for cells in (20, 40, 80)]
    assert errors[2] < 1e-3 and np.log2(errors[0] / errors[2]) / 2 > 1.8, errors


def slab(material, ambient, cells=20, dim=1):
    mesh = shapes.structured([0.01, 0.002, 0.002][:dim], [cells, 3, 2][:dim])
    return xm.StefanProblem(mesh, material, 15.0, [xm.Convection(plane(0), 200.0, ambient)])


def swings(count, seed=0):
    """Ambient temperatures that melt and freeze the slab in part, and then bring it back."""
    rng = np.random.default_rng(seed)
    times = np.r_[0, np.cumsum(rng.uniform(300, 900, 2 * count + 1))]
    values = np.r_[
        15, np.transpose([rng.uniform(36, 54, count), rng.uniform(8, 24, count)]).ravel(), 15
    ]
    return times, lambda t: np.interp(t, times, values)


@pytest.mark.parametrize("name", CURVES)
@pytest.mark.parametrize(("count", "dim"), [(3, 2), long(100, 1)])
def test_partial_cycles_give_all_their_heat_back(name, count, dim):
    times, ambient = swings(count)
    solver = xm.Solver(slab(salt(name), lambda x, t: ambient(t), 10, dim))
    heats, shares = [], []
    for report in solver.run(times[-1] + 2e4, 100.0, times):
        heats.append(report.dt * report.heat_flows[0])
        shares.append(liquid_share(solver))
    assert np.mean((np.array(shares) > 0.05) & (np.array(shares) < 0.95)) > 0.1
    assert abs(sum(heats)) < 1e-8 * np.cumsum(heats).max()


@pytest.mark.parametrize("name", CURVES)
@pytest.mark.parametrize("count", [2, long(100)])
def test_the_loops_are_those_of_an_independent_solution(name, count):
    turns, ambient = swings(count)
    times = np.linspace(0, turns[-1], 10 * count + 1)[1:]
    coarse, fine = (
        stores.cycles(SALT, CURVES[name], 0.01, cells, 15.0, 200.0, ambient, times)
        for cells in (80, 160)
    )
    # At a front that is of first order. So are we, where a front runs through mush.
    right = fine + (fine - coarse) / (3 if name == "ranges" else 1)
    cells = 120 if (name, count) == ("mixed", 100) else 40
    solver = xm.Solver(slab(salt(name), lambda x, t: ambient(t), cells), accuracy=1e-4)
    heat, found = 0, []
    for report in solver.run(times[-1], None, [*times, *turns]):
        heat += report.dt * report.heat_flows[0]
        found += [(liquid_share(solver), heat)] * (report.time in times)
    errors = np.abs(np.transpose(found) - right).max(axis=1) / right.max(axis=1)
    assert errors.max() < 5e-3, errors


@pytest.mark.parallel
def test_a_front_rests_between_the_two_temperatures_and_is_fitted_on_its_way_back(folder):
    def problem():
        return slab(SALT, lambda x, t: 50.0 if t < 600 else 27.0 if t < 3000 else 10.0, dim=2)

    solver = xm.Solver(problem())
    assert list(solver.run(600.0, 20.0))[-1].fitted_share == 1
    list(solver.run(1200.0, 20.0))
    rested = liquid_share(solver)
    solver.save(folder / "rest.npz")
    list(solver.run(3000.0, 100.0))
    assert 0.3 < rested < 0.9 and liquid_share(solver) == pytest.approx(rested, abs=1e-9)
    assert solver.probe([[0.001, 0.001], [0.009, 0.001]]) == pytest.approx(27, abs=0.01)
    assert solver.front_points()[:, 0] == pytest.approx(0.01 * rested, rel=0.01)
    assert max(report.fitted_share for report in solver.run(3300.0, 10.0)) > 0.4
    resumed = xm.Solver(problem())
    resumed.load(folder / "rest.npz")
    list(resumed.run(3000.0, 100.0)), list(resumed.run(3300.0, 10.0))
    assert resumed.solid_volume() == pytest.approx(solver.solid_volume(), rel=1e-9)


def test_the_energy_of_the_fields_is_the_heat_let_in():
    times, ambient = swings(2)
    watch = Watch(slab(SALT, lambda x, t: ambient(t), 10, 2))
    start, heat = watch.energy(), 0
    for report in watch.solver.run(times[-2], 100.0):
        heat += report.dt * report.heat_flows[0]
        energy = watch._sum(watch._cell_energies()) + report.stored_latent_heat
        assert energy - start == pytest.approx(heat, 1e-7)


@pytest.mark.parametrize("name", ["ClimSel C24", "wax with hysteresis"])
def test_named_materials_have_both_measured_curves(name):
    """The fractions are those that slPCMlib lists at its knots."""
    material = xm.named_material(name)
    warm, up, cool, down = {
        "C": (26.625, 0.6584, 23.375, 0.5036),
        "w": (35.125, 0.4784, 34.625, 0.5638),
    }[name[0]]
    for phase, celsius, share in (("solid", warm, up), ("liquid", cool, down)):
        problem = xm.StefanProblem(
            shapes.structured([1], [2]), material, celsius + 273.15, initial_phase=phase
        )
        assert liquid_share(xm.Solver(problem)) == pytest.approx(share, abs=1e-4)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"freezing_temperature": 31.0}, "freezing curve is above the melting curve"),
        ({"freezing_temperature": (25, 35)}, "above the melting curve: at 30"),
        ({"freezing_fraction": lambda t: t}, "freezing_fraction holds between"),
        (
            {"freezing_temperature": (20, 25), "freezing_fraction": lambda t: t},
            "freezing_fraction must be",
        ),
    ],
)
def test_bad_curves_are_refused(keys, message):
    with pytest.raises(xm.InputError, match=message):
        replace(SALT, **keys)


def test_what_cannot_be_known_or_solved_is_refused():
    mesh = shapes.structured([1], [4])
    with pytest.raises(xm.InputError, match="starts at 27, between its curves"):
        xm.Solver(xm.StefanProblem(mesh, SALT, 27.0))
    with pytest.raises(xm.InputError, match="takes no hysteresis"):
        xm.Solver(xm.StefanProblem(mesh, SALT, 20.0), "quasi-newton")
    with pytest.raises(xm.InputError, match="its past would not move"):
        xm.Solver(xm.StefanProblem(mesh, SALT, 20.0, flow=xm.Translation([1.0])))


@pytest.mark.parametrize(("freezing", "frozen"), [("-12", False), ("[-9, -3]", True)])
def test_a_case_stays_liquid_above_its_freezing_curve(folder, freezing, frozen):
    path = case_file(folder, "solid =", f"freezing_temperature = {freezing}\nsolid =")
    assert main(["run", str(path), "-o", str(folder / "out")]) == 0
    assert (columns(folder / "out" / "history.csv")["solid_volume"][-1] > 0) == frozen


def test_a_soil_with_no_solidus_has_its_latent_heat_at_its_melting_point():
    def unfrozen(top):
        return lambda u: (1 + (top - u) / 0.1) ** -0.5

    soil = replace(
        SALT,
        melting_temperature=(-np.inf, 0.0),
        liquid_fraction=unfrozen(0.0),
        freezing_temperature=(-np.inf, -1.0),
        freezing_fraction=unfrozen(-1.0),
    )
    # Half of it is molten at -0.3, and a tenth is still liquid at -10.9.
    mesh, film = shapes.structured([0.01], [4]), xm.Convection(plane(0), 100.0, -10.9)
    reports = list(xm.Solver(xm.StefanProblem(mesh, soil, 5.0, [film])).run(2e4))
    latent = 1.8e5 + 600 * (-10.9 + 0.3)
    drawn = -sum(report.dt * report.heat_flows[0] for report in reports)
    assert drawn == pytest.approx(14 * (2600 * 15.9 + 0.9 * latent), rel=1e-3)
