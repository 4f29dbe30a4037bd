"""Resistances on inner facets."""

import numpy as np
import pytest
from dolfinx import fem
from dolfinx import mesh as dmesh
from support import assert_balanced, long

import xmesh_dolfinx as xm
from tests.verification import materials, shapes
from tests.verification.cases import WATER, plane

pytestmark = pytest.mark.parallel

BLOCK = xm.Passive(1000.0, 2.0, 1000.0)


def slabs(dim, conductance, where=None, material=BLOCK, initial=280.0, count=8):
    mesh = shapes.structured([0.1] + [0.04] * (dim - 1), [count] + [4 - dim // 3] * (dim - 1))
    ends = [xm.FixedTemperature(plane(0), 263.15), xm.FixedTemperature(plane(0.1), 293.15)]
    contact = xm.Contact(where(mesh) if where else plane(0.05), conductance)
    return xm.StefanProblem(mesh, material, initial, ends, contacts=[contact])


def sides(solver):
    dim = solver.mesh.topology.dim
    return solver.probe([[x, 0.013, 0.017][:dim] for x in (0.05 - 1e-11, 0.05, 0.05 + 1e-11)])


def by_index(mesh):
    return dmesh.locate_entities(mesh, mesh.topology.dim - 1, plane(0.05))


@pytest.mark.parametrize("where", [None, by_index])
@pytest.mark.parametrize("dim", [1, 2, 3])
def test_the_temperature_jumps_by_the_flux_over_the_conductance(dim, where):
    solver = xm.Solver(slabs(dim, 40.0, where))
    report = list(solver.run(2e5, 2e4))[-1]
    assert report.heat_flows[1] == pytest.approx(400 * 0.04 ** (dim - 1), rel=1e-6)
    assert sides(solver) == pytest.approx([273.15, 278.15, 283.15], abs=1e-5)
    assert solver.contact_areas == pytest.approx([0.04 ** (dim - 1)], rel=1e-14)


def test_a_conductance_of_the_mean_temperature_and_of_time():
    def conductance(x, t, temperature):
        return (t > 1e5) * 40 * np.exp((temperature - 278.15) / 5)

    solver = xm.Solver(slabs(2, xm.Timed(conductance, [1e5]), initial=lambda x: 270 + 0 * x[0]))
    list(solver.run(1e5, 1e4))
    assert sides(solver)[::2] == pytest.approx([263.15, 293.15], abs=1e-4)
    list(solver.run(2e5, 1e4))
    assert sides(solver)[::2] == pytest.approx([273.15, 283.15], abs=1e-4)


@pytest.mark.parametrize("dim", [2, long(3)])
def test_a_front_passes_a_contact_and_comes_to_rest(dim):
    solver = xm.Solver(slabs(dim, 1000.0, material=WATER, count=12))
    reports = list(solver.run(5e6, lambda t: 500 + t / 8))
    assert_balanced(reports, 1e-10)
    flux = (21 + 12) / (0.1 + 2.1 / 1000)
    assert solver.solid_volume() / 0.04 ** (dim - 1) == pytest.approx(0.1 - 12 / flux, rel=1e-5)


def test_a_contact_that_ends_within_the_body_and_one_that_is_perfect():
    def crack(mesh):
        return lambda x: plane(0.05)(x) & (x[1] < 0.021)

    flows = [
        list(xm.Solver(slabs(2, h, crack)).run(2e5, 2e4))[-1].heat_flows[1] for h in (0.0, 1e9)
    ]
    assert flows[1] == pytest.approx(24, rel=1e-6)
    assert 0.8 * 24 < flows[0] < 0.95 * 24


def test_a_predicate_of_a_condition_leaves_the_contact_out():
    problem = slabs(2, 40.0)
    everywhere = xm.HeatFlux(lambda x: x[0] > -1, 1.0)
    solver = xm.Solver(
        xm.StefanProblem(problem.mesh, BLOCK, 280.0, [*problem.contacts, everywhere])
    )
    assert solver.step(1.0).heat_flows == pytest.approx([0.28], rel=1e-14)


def test_fields_of_the_uncut_mesh_keep_their_sides(folder):
    problem = slabs(2, 0.0)
    start = fem.Function(fem.functionspace(problem.mesh, ("DG", 0)))
    start.interpolate(lambda x: 270 + 20 * (x[0] > 0.05))
    problem = xm.StefanProblem(problem.mesh, BLOCK, start, contacts=problem.contacts)
    solver, resumed = xm.Solver(problem), xm.Solver(problem)
    solver.step(1e4)
    solver.save(folder / "state.npz")
    resumed.load(folder / "state.npz")
    assert sides(resumed) == pytest.approx([270, 280, 290], abs=1e-10)


@pytest.mark.long_in_parallel
def test_truchas_shell():
    assert materials.shell() == pytest.approx(0.6298, rel=3e-3)


@pytest.mark.parametrize(
    ("where", "said"),
    [
        (lambda mesh: plane(0), "on the outer boundary"),
        (
            lambda mesh: dmesh.locate_entities(mesh, 1, lambda x: x[0] < 0.051),
            "on the outer boundary",
        ),
        (lambda mesh: plane(0.051), "covers no inner facet"),
    ],
)
def test_a_contact_must_be_inside(where, said):
    with pytest.raises(xm.InputError, match=said):
        xm.Solver(slabs(2, 40.0, where))


def test_contacts_cannot_overlap_or_be_negative():
    problem = slabs(2, 40.0)
    with pytest.raises(xm.InputError, match="cover the same facets"):
        xm.Solver(xm.StefanProblem(problem.mesh, BLOCK, 280.0, contacts=problem.contacts * 2))
    with pytest.raises(xm.InputError, match="conductance of Contact 1 must be between 0"):
        xm.Solver(slabs(2, lambda x, t: x[1] - 0.02))
