"""Melting ranges, and properties that depend on the temperature."""

from dataclasses import replace

import numpy as np
import pytest
from dolfinx import mesh as dmesh
from mpi4py import MPI
from scipy.integrate import quad
from scipy.interpolate import interp1d
from scipy.optimize import brentq
from support import assert_balanced, long

import xmesh_dolfinx as xm
from tests.verification import materials, shapes
from tests.verification.cases import WATER, plane
from tests.verification.general import General

pytestmark = pytest.mark.parallel

CURVES = {
    "linear": ((270.15, 274.15), None),
    "narrow": ((273.149, 273.15), None),
    "eutectic": ((270.15, 280.15), lambda t: 1 / (1 + (280.15 - t) / 3)),
    "two jumps": ((268.15, 275.15), lambda t: 0.3 + (t - 268.15) / 20),
    "soil": ((-np.inf, 273.15), lambda t: 0.1 + 0.6 / (1 + (273.15 - t) ** 0.6)),
    "table": ((270.15, 274.15), xm.Tabulated([270.15, 272, 272, 274.15], [0, 0.2, 0.7, 1])),
}


def ranged(name):
    ends, fraction = CURVES[name]
    solid = xm.Phase(lambda t: 2.1 * (273.15 / t) ** 3, lambda t: 2090 + 8 * (t - 273.15), 917.0)
    return replace(WATER, melting_temperature=ends, solid=solid, liquid_fraction=fraction)


def fraction(m, t):
    if not m.solidus <= t <= m.liquidus:
        return float(t > m.liquidus)
    return m.liquid_fraction(t) if m.liquid_fraction else (t - m.solidus) / (m.liquidus - m.solidus)


def heat_between(m, low, high):
    def capacity(t):
        solid, liquid = 917 * m.solid.specific_heat(t), 1000 * m.liquid.specific_heat
        return solid + fraction(m, t) * (liquid - solid)

    kinks = [t for t in (m.solidus, 272, m.liquidus) if low < t < high]
    sensible = quad(capacity, low, high, points=kinks or None, epsabs=0, epsrel=1e-10)[0]
    return sensible + 3.3e8 * (fraction(m, high) - fraction(m, low))


@pytest.mark.parametrize("name", CURVES)
@pytest.mark.parametrize("end", [250.0, 273.1495])
def test_one_step_through_a_range_keeps_its_heat(name, end):
    material, power = ranged(name), -heat_between(ranged(name), end, 290.0) / 100
    problem = xm.StefanProblem(
        shapes.structured([0.1], [4]), material, 290.0, [], [xm.VolumeSource(power)]
    )
    solver = xm.Solver(problem)
    report = solver.step(100.0)
    assert_balanced([report], 1e-4, energy=1e-10)
    assert solver.probe([0.03]) == pytest.approx(end, abs=5e-3 if end < 273 else 1e-4)
    assert solver.solid_volume() == pytest.approx(0.1 * (1 - fraction(material, end)), abs=5e-7)
    assert solver.liquid_fraction.x.array == pytest.approx(fraction(material, end), abs=5e-6)


@pytest.mark.parametrize("name", CURVES)
@pytest.mark.parametrize("dim", [2, long(3)])
@pytest.mark.long_in_parallel
def test_a_body_comes_to_rest_with_the_heat_that_left_through_its_wall(name, dim):
    material, mesh = ranged(name), shapes.cube(dim, 0.04, 0.004 * (dim - 1) ** 1.5)
    wall = xm.HeatFlux(plane(0), xm.Timed(lambda x, t: -1000.0 * (t < 8000), [8000]))
    solver = xm.Solver(xm.StefanProblem(mesh, material, 283.15, [wall]))
    assert_balanced(solver.run(2e4, 500.0), 0.02)
    list(solver.run(1e6, 1e5))
    rest = brentq(lambda t: heat_between(material, t, 283.15) - 2e8, 200, 283, xtol=1e-12)
    liquid = fraction(material, rest) + (heat_between(material, rest, 283.15) - 2e8) / 3.3e8
    assert solver.solid_volume() / 0.04**dim == pytest.approx(1 - liquid, abs=1e-5)


@pytest.mark.parametrize(
    ("solidus", "depths", "error"),
    [(-0.1, 2e-3, 1.2e-3), long(-1.0, 7e-3, 7e-3), long(-4.0, 2e-3, 3e-3)],
)
@pytest.mark.long_in_parallel
def test_lunardini(solidus, depths, error):
    exact, run = materials.zones(solidus), materials.lunardini(solidus, 100)
    assert np.sqrt(materials.DAY) * np.array([exact.first, exact.last]) == pytest.approx(
        materials.DEPTHS[solidus], abs=1e-5
    )
    assert run.depths == pytest.approx(materials.DEPTHS[solidus], rel=depths)
    assert run.temperature < error


@pytest.mark.parametrize("width", [1e-3, 1e-6])
@pytest.mark.long_in_parallel
def test_a_narrow_range_is_as_accurate_as_a_pure_substance(width):
    exact, errors = xm.exact.StraightFront(WATER, 263.15, 278.15), []
    for material in (WATER, replace(WATER, melting_temperature=(273.15 - width, 273.15))):
        walls = [
            xm.FixedTemperature(plane(0), 263.15),
            xm.FixedTemperature(plane(0.1), xm.Timed(lambda x, t: exact.temperature(x, t + 1e-9))),
        ]
        solver = xm.Solver(xm.StefanProblem(shapes.cube(2, 0.1, 0.01), material, 278.15, walls))
        assert list(solver.run(2e4, 1e3))[-1].fitted_share == 1
        errors.append(solver.solid_volume() / 0.1 / exact.front(2e4) - 1)
    assert abs(errors[0]) < 2e-3
    assert errors[1] == pytest.approx(errors[0], abs=1e-4)


def test_varying_properties_and_a_source_of_temperature_are_of_second_order():
    assert [materials.manufactured(cells) for cells in (10, 20)] == pytest.approx(
        [1.15, 0.288], rel=0.02
    )


def test_a_front_at_rest_is_where_the_kirchhoff_variable_puts_it():
    material = replace(ranged("linear"), melting_temperature=273.15)
    ends = [xm.FixedTemperature(plane(0), 173.15), xm.FixedTemperature(plane(0.1), 473.15)]
    solver = xm.Solver(xm.StefanProblem(shapes.cube(2, 0.1, 0.0125), material, 280.0, ends))
    list(solver.run(1e6, lambda t: 200 + t / 3))
    solid = quad(material.solid.conductivity, 173.15, 273.15)[0]
    assert solver.solid_volume() == pytest.approx(0.01 * solid / (solid + 120), rel=1e-4)


@pytest.mark.long
def test_a_scheil_curve_with_a_eutectic():
    assert abs(materials.scheil_error(50)) < 2e-3


@pytest.mark.long_in_parallel
@pytest.mark.parametrize("name", ["narrow", "eutectic"])
def test_a_range_resumes_from_a_checkpoint(name, folder):
    def solver(material):
        wall = [xm.FixedTemperature(plane(0), 253.15)]
        return xm.Solver(
            xm.StefanProblem(shapes.structured([0.1, 0.02], [12, 3]), material, 283.15, wall)
        )

    whole, resumed = solver(ranged(name)), solver(ranged(name))
    list(whole.run(4000, 500))
    whole.save(folder / "state.npz")
    resumed.load(folder / "state.npz")
    for each in (whole, resumed):
        list(each.run(6000, 500))
    assert resumed.solid_volume() == pytest.approx(whole.solid_volume(), rel=1e-10)
    np.testing.assert_allclose(resumed.freezing_time.x.array, whole.freezing_time.x.array, 1e-9)
    for change in (
        {"liquid_fraction": lambda t: 0.5},
        {"solid": replace(ranged(name).solid, conductivity=np.sqrt)},
    ):
        with pytest.raises(xm.InputError, match="another material"):
            solver(replace(ranged(name), **change)).load(folder / "state.npz")


@pytest.mark.parametrize(
    ("ends", "curve", "said"),
    [
        ((280, 270), None, "solidus, 280, is above the liquidus"),
        ((270, 275, 280), None, "a solidus and a liquidus"),
        ((270, np.inf), None, "liquidus must be a finite"),
        ((-np.inf, 280), None, "needs a liquid_fraction"),
        (273.15, lambda t: 0.5, "Give both"),
        ((270, 280), 0.5, "a function or a table"),
        ((270, 280), lambda t: (280 - t) / 10, "falls"),
        ((270, 280), xm.Tabulated([270, 275, 275.0001, 280], [0, 0.5, 0.49, 1]), "falls"),
        ((270, 280), lambda t: (t - 270) / 9, "between 0 and 1"),
        ((-np.inf, 273), lambda t: 0.1 * abs(t - 273) ** -0.5, "between 0 and 1"),
        ((270, 280), lambda t: t.missing, "failed with AttributeError"),
    ],
)
def test_a_bad_range_is_refused(ends, curve, said):
    with pytest.raises(xm.InputError, match=said):
        replace(WATER, melting_temperature=ends, liquid_fraction=curve)


def heated(conductivity, wall):
    body = xm.Passive(1000.0, conductivity, 1000.0)
    return xm.Solver(xm.StefanProblem(shapes.structured([0.01], [4]), body, 20.0, [wall]))


def test_a_property_that_is_not_positive_is_refused_before_the_run_or_where_it_is_reached():
    with pytest.raises(xm.InputError, match="at 100 must be positive"):
        xm.Phase(xm.Tabulated([0, 100], [1, 0]), 1.0)
    with pytest.raises(xm.InputError, match=r"conductivity of the material .* at T = 100"):
        heated(lambda t: 1 - t / 100, xm.FixedTemperature(plane(0), 150.0))
    solver = heated(lambda t: 1 - t / 100, xm.HeatFlux(plane(0), 100.0))
    with pytest.raises(xm.InputError, match="must be positive"):
        list(solver.run(2e4, 500))
    assert 90 < solver.probe([0.0]) < 100


def test_a_function_may_take_one_temperature_at_a_time():
    solver = heated(lambda t: 1 if t < 50 else 3, xm.HeatFlux(plane(0), 100.0))
    other = heated(lambda t: np.where(t < 50, 1, 3), xm.HeatFlux(plane(0), 100.0))
    assert solver.step(4000) == other.step(4000)


def test_a_function_may_refuse_temperatures_beyond_its_data():
    wall, rows = xm.HeatFlux(plane(0), 100.0), ([10, 100], [1, 2])
    solver, other = heated(interp1d(*rows), wall), heated(xm.Tabulated(*rows), wall)
    assert solver.step(4000).max_temperature == pytest.approx(
        other.step(4000).max_temperature, rel=1e-6
    )
    with pytest.raises(xm.InputError, match="is nan at T = 100"):
        solver.step(8000)


def test_a_table_that_is_left_gives_one_warning_and_is_held():
    wall, temperatures = xm.HeatFlux(plane(0), 100.0), []
    for rows, count in (([0, 50], 1), ([0, 50, 500], 0)):
        solver = heated(xm.Tabulated(rows, [1, 2, 2][: len(rows)]), wall)
        list(solver.run(1e4, 1e3))
        temperatures.append(solver.probe([0.0]))
        assert sum("goes from 0 to 50, but" in text for text in solver.warnings()) == count
    assert temperatures[0] == pytest.approx(temperatures[1], rel=1e-9)


@pytest.mark.parametrize(
    ("name", "temperature", "liquid"),
    [
        ("wax", 309.025, 0.682164),
        ("AlSi10Mg", 856.5, 0.5),
        ("steel", 1690.5, 0.5),
        ("tin", 505.5, 1),
        ("gallium", 302.5, 0),
        ("sand", 272.15, 0.045 / 0.43),
        ("silt", 272.15, 0.2045),
    ],
)
def test_named_materials(name, temperature, liquid):
    solver = xm.Solver(
        xm.StefanProblem(shapes.structured([1.0], [2]), xm.named_material(name), temperature)
    )
    assert solver.solid_volume() == pytest.approx(1 - liquid, abs=1e-4)


@pytest.mark.parametrize("width", [0, 1e-3])
@pytest.mark.long_in_parallel
def test_when_and_how_a_straight_front_froze(width):
    exact = xm.exact.StraightFront(WATER, 263.15, 273.15)
    material = replace(WATER, melting_temperature=(273.15 - width, 273.15))
    wall = [xm.FixedTemperature(plane(0), 263.15)]
    mesh = shapes.structured([0.1, 0.01], [20, 2])
    solver = xm.Solver(xm.StefanProblem(mesh, material, 273.15, wall, initial_phase="liquid"))
    list(solver.run(exact.time_at(0.0725)))
    x = solver.temperature.function_space.tabulate_dof_coordinates()
    assert np.isnan(solver.freezing_time.x.array[x[:, 0] > 0.078]).all()
    inner = (np.abs(x[:, 0] - 0.045) < 0.016) & np.isclose(x[:, 1], 0.005)
    times = np.array([exact.time_at(place) for place in x[inner, 0]])
    speeds = x[inner, 0] / (2 * times)
    gradients = 3.3e8 * speeds / 2.1
    assert solver.freezing_time.x.array[inner] == pytest.approx(times, rel=5e-3)
    assert solver.freezing_gradient.x.array[inner] == pytest.approx(gradients, rel=0.04)
    assert solver.cooling_rate.x.array[inner] == pytest.approx(gradients * speeds, rel=0.06)


@pytest.mark.parametrize("ends", [273.15, (270.15, 276.15)])
@pytest.mark.parametrize(("wall", "time"), [(263.15, 0), (lambda x, t: 283.15 - t / 100, None)])
def test_a_held_wall_freezes_when_its_temperature_says(ends, wall, time):
    material = replace(WATER, melting_temperature=ends)
    held = [xm.FixedTemperature(plane(0), wall)]
    solver = xm.Solver(xm.StefanProblem(shapes.structured([0.1], [4]), material, 283.15, held))
    solver.step(2000.0)
    on_wall = plane(0)(solver.temperature.function_space.tabulate_dof_coordinates().T)
    time = 100 * (283.15 - material.solidus) if time is None else time
    assert solver.freezing_time.x.array[on_wall] == pytest.approx(time, abs=1e-6)


def test_when_and_how_a_uniform_body_passed_its_solidus():
    material, sink = replace(WATER, melting_temperature=(270.0, 275.0)), [xm.VolumeSource(-1e6)]
    solver = xm.Solver(xm.StefanProblem(shapes.structured([0.1], [3]), material, 275.0, [], sink))
    list(solver.run(400.0, 4.1))
    assert solver.freezing_time.x.array == pytest.approx(330 + 5 * (4.185 + 2.09) / 2, rel=1e-6)
    assert solver.cooling_rate.x.array == pytest.approx(1 / (66 + 2.09), rel=5e-3)
    assert solver.freezing_gradient.x.array == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(
    ("solidus", "scheme", "times", "slopes"),
    [(-4.0, "newton", 0.02, 0.12), (-1.0, "newton", 0.04, 0.1), (-0.1, "enthalpy", 0.05, 0.2)],
)
@pytest.mark.long_in_parallel
def test_when_and_how_a_range_froze_in_adaptive_steps(solidus, scheme, times, slopes):
    exact, solver = materials.zones(solidus), materials.ground(solidus, 100, scheme)
    list(solver.run(materials.DAY))
    assert (materials.freezing_errors(exact, solver) < [times, slopes, slopes]).all()


@pytest.mark.parametrize(
    ("ends", "curve", "start", "bound"),
    [
        ((-np.inf, 273.05), lambda t: 0.6 * np.sqrt(0.1 / (273.15 - t)), 276.0, 3e-3),
        ((273.1, 273.2), None, 273.15, 1e-3),
    ],
)
@pytest.mark.long
def test_a_steep_tail_and_a_mushy_body_are_left_to_the_enthalpy_method(ends, curve, start, bound):
    def problem(cells):
        mesh = dmesh.create_interval(MPI.COMM_SELF, cells, [0, 0.2])
        material = replace(WATER, melting_temperature=ends, liquid_fraction=curve)
        return xm.StefanProblem(mesh, material, start, [xm.FixedTemperature(plane(0), 263.0)])

    solver, other = xm.Solver(problem(40)), General(problem(600), 20)
    list(solver.run(5e4))
    for dt in np.diff(5e4 * np.linspace(0, 1, 200) ** 2):
        other.step(dt)
    assert solver.solid_volume() == pytest.approx(other.solid_volume(), rel=bound)


@pytest.mark.parametrize(
    "peak",
    [
        lambda t: 1e7 * (np.abs(t - 273.15) < 0.005),
        lambda t: 1e7 * np.exp(-np.pi * (100 * (t - 273.15)) ** 2),
    ],
)
def test_a_narrow_peak_of_specific_heat_keeps_its_heat(peak):
    body = xm.Passive(1.0, 1.0, lambda t: 1000 + peak(t))
    sink = [xm.VolumeSource(-1.2e5)]
    solver = xm.Solver(xm.StefanProblem(shapes.structured([1.0], [2]), body, 280.0, [], sink))
    assert solver.step(1.0).max_temperature == pytest.approx(260, abs=2e-2)


def test_a_checkpoint_tells_materials_that_differ_in_one_narrow_band(folder):
    wall = xm.HeatFlux(plane(0), 100.0)
    heated(xm.Tabulated([0, 500], [1, 1]), wall).save(folder / "state.npz")
    other = heated(xm.Tabulated([0, 25.01, 25.02, 25.03, 500], [1, 1, 2, 1, 1]), wall)
    with pytest.raises(xm.InputError, match="another material"):
        other.load(folder / "state.npz")
