"""A `where`, or the region of a source, acts on just what it describes."""

from functools import cache

import numpy as np
import pytest
from support import COMM, DATA, case_file

import xmesh_dolfinx as xm
from tests.verification import shapes
from tests.verification.cases import plane

pytestmark = pytest.mark.parallel

SOLID = xm.Passive(1.0, 2.0, 1.0)


def box(dim, cells=5):
    return shapes.structured([1.0] * dim, [cells] * dim)


def powers(mesh, walls=(), sources=(), material=SOLID, dt=1.0, **options):
    report = xm.Solver(xm.StefanProblem(mesh, material, 300.0, walls, sources, **options)).step(dt)
    return [*report.heat_flows, *report.source_powers]


def steady(problem):
    solver = xm.Solver(problem)
    return solver, [solver.step(1e6) for _ in range(3)][-1].heat_flows


def floor(x):
    return x[1] < 1e-9


PATCHES = {
    "strict at nodes": (2, lambda x: floor(x) & (x[0] > 0) & (x[0] < 1), 1.0, 1e-13),
    "ends within facets": (2, lambda x: floor(x) & (x[0] > 0.13) & (x[0] < 0.77), 0.64, 1e-9),
    "within one facet": (2, lambda x: floor(x) & (abs(x[0] - 0.43) < 0.002), 0.004, 1e-9),
    "a gap in one facet": (2, lambda x: floor(x) & (abs(x[0] - 0.5) > 0.05), 0.9, 1e-9),
    "round a corner": (2, lambda x: x[0] < 0.07, 1.14, 1e-9),
    "a disc": (
        3,
        lambda x: floor(x) & (np.hypot(x[0] - 0.4, x[2] - 0.5) < 0.3),
        0.09 * np.pi,
        1e-5,
    ),
    "a dot": (
        3,
        lambda x: floor(x) & (np.hypot(x[0] - 0.45, x[2] - 0.5) < 0.02),
        4e-4 * np.pi,
        1e-4,
    ),
    "a square": (3, lambda x: floor(x) & (abs(x[::2] - 0.47) < 0.21).all(axis=0), 0.42**2, 1e-4),
}


@pytest.mark.parametrize("name", PATCHES)
def test_a_flux_a_film_and_a_radiation_act_on_the_described_area(name):
    dim, where, area, bound = PATCHES[name]
    walls = [xm.HeatFlux(where, 1.0), xm.Convection(where, 0.1, 310.0), xm.Radiation(where, 1, 400)]
    heavy = xm.Passive(1e16, 1.0, 1.0)
    expected = area * np.array([1, 1, 5.670374419e-8 * (400**4 - 300**4)])
    assert powers(box(dim), walls, material=heavy) == pytest.approx(expected, rel=bound)


def test_a_flux_that_varies_is_read_within_its_part():
    wall = xm.HeatFlux(lambda x: floor(x) & (x[0] > 0.13) & (x[0] < 0.77), lambda x, t: x[0] ** 2)
    assert powers(box(2), [wall]) == pytest.approx([(0.77**3 - 0.13**3) / 3], rel=1e-9)


def test_parts_of_a_revolution():
    spot = xm.HeatFlux(lambda x: floor(x) & (x[0] < 0.27), 1.0)
    core = xm.VolumeSource(1.0, lambda x: (x[0] < 0.27) & (x[1] < 0.5))
    expected = np.pi * 0.27**2 * np.array([1, 0.5])
    assert powers(box(2), [spot], [core], axisymmetric=True) == pytest.approx(expected, rel=2e-5)


def test_a_formula_finds_a_part_of_any_size(folder):
    heater = 'where = "x < 1e-9 and (abs(y - 0.0233) < 1e-6 or y > 0.04999)"\nheat_flux = 1e6'
    case = xm.load_case(case_file(folder, 'on = "left"\ntemperature = -10', heater))
    assert case.solver().step(1.0).heat_flows == pytest.approx([12.0], rel=1e-7)


@pytest.mark.parametrize(("dim", "bound"), [(1, 1e-9), (2, 1e-5), (3, 8e-4)])
def test_a_source_fills_its_region_while_a_front_crosses_it(dim, bound):
    ball = xm.VolumeSource(1.0, lambda x: np.linalg.norm(x[:dim] - 0.45, axis=0) < 0.33)
    ice = xm.Material(1.0, 100.0, 299.0, *[xm.Phase(1.0, 1.0)] * 2)
    walls = [xm.FixedTemperature(plane(0), 290.0)]
    solver = xm.Solver(xm.StefanProblem(box(dim, 7), ice, 300.0, walls, [ball]))
    volume = (2, np.pi, 4 / 3 * np.pi)[dim - 1] * 0.33**dim
    for report in solver.run(2.0, 0.5):
        assert report.source_powers == pytest.approx([volume], rel=bound)


@cache
def round_body(dim):
    body = "Disk(1) = {0, 0, 0, 1};" if dim == 2 else "Cylinder(1) = {0, 0, 0, 0, 0, 1, 1};"
    return shapes.solids(body, 0.25).mesh


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("tolerance", [1e-9, 3e-3, 1e-2])
def test_a_predicate_that_only_the_nodes_of_a_curved_wall_meet(dim, tolerance):
    def wall(x):
        return abs(np.hypot(x[0], x[1]) - 1) < tolerance

    halves = [lambda x: wall(x) & (x[1] > 0), lambda x: wall(x) & (x[1] < -0.5)]
    fluxes = [xm.HeatFlux(where, 1.0) for where in (wall, *halves)]
    # In 3D the band takes in a rim of each end too.
    ends = 2 * tolerance * (dim == 3)
    expected = 2 * np.pi * np.array([1, 1 / 2, 1 / 3]) * (1 + ends)
    assert powers(round_body(dim), fluxes) == pytest.approx(
        expected, rel=4e-3 + tolerance / 2 + ends
    )


def test_held_temperatures_and_heads_lose_nothing_to_a_strict_inequality():
    def side(at):
        return lambda x: (abs(x[0] - at) < 1e-9) & (x[1] > 0) & (x[1] < 1)

    walls = [xm.FixedTemperature(side(0), 310.0), xm.FixedTemperature(side(1), 300.0)]
    assert steady(xm.StefanProblem(box(2), SOLID, 300.0, walls))[1] == pytest.approx([20, -20])
    flow = xm.Seepage(1.0, heads=[xm.Head(side(0), 1.0), xm.Head(side(1), 0.0)])
    sand = xm.Passive(1.0, 2.0, 1.0, hydraulic_conductivity=0.5)
    solver, _ = steady(xm.StefanProblem(box(2), sand, 300.0, walls, flow=flow))
    assert solver.velocity.x.array[::2] == pytest.approx(0.5, rel=1e-9)


def test_a_temperature_is_held_at_the_nodes_of_its_part():
    def held(low, high):
        wall = xm.FixedTemperature(lambda x: floor(x) & (x[0] > low) & (x[0] < high), 310.0)
        return xm.Solver(xm.StefanProblem(box(2), SOLID, 300.0, [wall]))

    (solver := held(0.35, 0.45)).step(1e-3)
    assert list(solver.probe([[0.2, 0], [0.4, 0], [0.6, 0]]) == 310) == [False, True, False]
    with pytest.raises(xm.InputError, match="between the nodes"):
        held(0.42, 0.45)


def across(mesh, *contacts, material=SOLID, **options):
    walls = [xm.FixedTemperature(plane(0), 310.0), xm.FixedTemperature(plane(1), 300.0)]
    return steady(xm.StefanProblem(mesh, material, 300.0, walls, contacts=contacts, **options))


def middle(x):
    return abs(x[0] - 0.4) < 1e-9


@pytest.mark.parametrize("dim", [2, 3])
def test_two_contacts_that_meet_within_facets(dim):
    low = xm.Contact(lambda x: middle(x) & (x[1] > 0) & (x[1] < 0.47), 1.0)
    high = xm.Contact(lambda x: middle(x) & (x[1] > 0.47) & (x[1] < 1), 3.0)
    solver, flows = across(box(dim), low, high, material=xm.Passive(1.0, 1e6, 1.0))
    assert solver.contact_areas == pytest.approx([0.47, 0.53], rel=1e-6)
    assert flows[0] == pytest.approx(10 * (0.47 + 3 * 0.53), rel=1e-5)


def test_the_rim_of_a_contact_moves_smoothly_through_a_facet():
    def flow(end):
        return across(box(2), xm.Contact(lambda x: middle(x) & (x[1] < end), 0.1))[1][0]

    flows = np.array([flow(end) for end in (0.4, 0.402, 0.45, 0.5, 0.55, 0.598, 0.6)])
    falls = -np.diff(flows) / (flows[0] - flows[-1])
    assert (falls > 0).all()
    assert falls[[0, -1]].max() < 0.01


def test_a_contact_that_turns_a_corner_does_not_cut_it():
    def corner(x):
        return abs(np.maximum(x[0], 1 - x[1]) - 0.4) < 1e-9

    for where in (corner, lambda x: corner(x * [[1], [-1], [1]] + [[0], [1], [0]])):
        problem = xm.StefanProblem(box(2), SOLID, 300.0, contacts=[xm.Contact(where, 1.0)])
        assert xm.Solver(problem).contact_areas == pytest.approx([0.8], rel=1e-12)


@pytest.mark.parametrize("half", [1e-9, 0.01, 0.02, 0.03, 0.06, 0.2])
@pytest.mark.parametrize("at", [0.5, 0.537])
def test_a_contact_that_is_no_surface_is_refused(half, at):
    contact = xm.Contact(lambda x: abs(x[0] - at) < half, 1.0)
    with pytest.raises(xm.InputError, match="no surface|must have a surface"):
        across(xm.rectangle(1.0, 1.0, 0.1).mesh, contact)


def test_a_band_around_an_interface_is_that_interface():
    mesh = box(2)
    regions = {
        "cell_tags": shapes.tags_by(mesh, lambda x: x[0] > 0.4),
        "material": {0: SOLID, 1: SOLID},
    }
    _, flows = across(mesh, xm.Contact(lambda x: abs(x[0] - 0.4) < 0.1, 2.0), **regions)
    assert flows[0] == pytest.approx(10.0, rel=1e-9)


@pytest.mark.parametrize(("name", "flow"), [("contact_rim", 100 / 0.11), ("heater_ends", 50.0)])
def test_the_cases_that_went_wrong(name, flow):
    case = xm.load_case(DATA / "defaults" / f"{name}.toml", COMM)
    *_, last = case.solver().run(case.end)
    assert last.heat_flows[0] == pytest.approx(flow, rel=1e-6)


def test_the_band_that_went_wrong():
    with pytest.raises(xm.InputError, match="no surface"):
        xm.load_case(DATA / "defaults" / "contact_band.toml").solver()
