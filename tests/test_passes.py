"""Solving to a tolerance."""

import json
import shutil

import numpy as np
import pytest
import ufl
from dolfinx import fem
from mpi4py import MPI
from scipy import special
from support import COMM, DATA, case_file, cold_wall, columns, long, write

import xmesh_dolfinx as xm
from tests.verification import shapes
from tests.verification.cases import WATER, plane
from xmesh_dolfinx import running
from xmesh_dolfinx.cli import main
from xmesh_dolfinx.parallel import on_root
from xmesh_dolfinx.passes import Passes, control, storage
from xmesh_dolfinx.passes.transfer import Transfer

pytestmark = pytest.mark.parallel
SOLID = xm.Passive(1.0, 2.0, 1.0)
ASKED = ("tolerance = false", "tolerance = 0.03")


@pytest.mark.parametrize("tolerance", [0.01, long(0.001)])
@pytest.mark.long_in_parallel
def test_a_straight_front_is_within_its_tolerance_and_its_estimate(tolerance):
    exact = xm.exact.StraightFront(WATER, 263.15, 278.15)
    problem = cold_wall(shapes.structured([0.2], [6]))
    before = problem.mesh.geometry.x.copy()
    found = xm.solve(problem, 3600.0, tolerance, probes={"near": [0.01]})
    fronts = np.array([exact.front(t) for t in found.times])
    warmth = np.ravel([exact.temperature(np.array([[0.01], [0], [0]]), t) for t in found.times])
    errors = np.abs(found.solid_volume - fronts).max(), np.abs(found.probes["near"] - warmth).max()
    estimates = found.errors["solid_volume"], found.errors["probes"]["near"]
    assert found.tolerance_met and (problem.mesh.geometry.x == before).all()
    assert (np.divide(estimates, [fronts[-1], 15]) < tolerance).all()
    assert (np.divide(errors, estimates) < 1.5).all()


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "changed", "probes", "span"),
    [("pipe", 0.3010, [-9.75, -9.34], 35), ("laser", 2.600e-13, [1989, 946], 2300)],
)
def test_an_even_coarse_mesh_ends_near_the_values_of_a_graded_one(name, changed, probes, span):
    """Those are good to about 0.2 %. One pass is 5 % off for the pipe, and 29 % for the laser."""
    case = xm.load_case(DATA / "coarse" / f"{name}.toml")
    found = xm.solve(case.problem, case.end, probes=case.probes)
    start = xm.Solver(case.problem).solid_volume()
    assert found.tolerance_met
    assert abs(found.solid_volume[-1] - start) == pytest.approx(changed, rel=0.005)
    ends = [series[-1] - case.shift for series in found.probes.values()]
    assert ends == pytest.approx(probes, abs=0.005 * span)


def test_a_near_miss_with_little_time_left_is_made_good_by_a_lesser_pass(monkeypatch):
    def one_pass():
        passes.begin()
        list(passes.run())
        passes.finish()

    problem, times = cold_wall(shapes.structured([0.2], [6])), [1800.0, 3600.0]
    passes = Passes(problem, times, xm.Questions(), 0.02, 600.0, {})
    one_pass()
    while passes.plan():
        one_pass()
    passes.tolerance = passes.error / 1.1
    monkeypatch.setattr(control, "seconds_for", lambda _, plan, __: 0 if plan.replaces else 1e9)
    assert passes.plan()
    one_pass()
    *_, before, last = passes.outcomes
    assert passes.is_met and last.cells < 2 * before.cells
    fronts = [xm.exact.StraightFront(WATER, 263.15, 278.15).front(t) for t in times]
    then, now = (np.abs(each.series[:, 0] - fronts).max() for each in (before, last))
    assert now < min(then, passes.about()["errors"]["solid_volume"])


def outcome(value, indicator, cells, is_whole=True, at_points=0.0):
    """With a volume and a probe that have the same `value`."""
    arrays = np.ones(1), np.full((1, 2), value), np.ones(2), indicator + np.array([0, at_points])
    return control.Outcome(*arrays, 0.0, 1e-7 / cells, 2, cells, 1, 1.0, False, is_whole)


@pytest.mark.parametrize(("is_whole", "expected"), [(True, 0.002), (False, 0.05 / (2**0.75 - 1))])
def test_a_small_change_shows_a_small_error_only_if_every_cell_was_split(is_whole, expected):
    passes = [(1.1, 0.4, 1), (1.0, 0.2, 2), (0.998, 0.1, 4)]
    found = control.errors([outcome(*each, is_whole) for each in passes])
    assert found == pytest.approx([expected] * 2)


@pytest.mark.parametrize(
    ("passes", "expected"),
    [
        ([(1.17, 16, 1), (1.04, 4, 4), (1.01, 1, 16)], [0.01, 0.01]),
        ([(1.16, 16, 1), (0.98, 4, 4), (1.01, 1, 16)], [0.03, 0.03]),
        ([(1.021, 0.01, 1), (1.02, 0.02, 4)], [0.02, 0.02]),
        ([(1.02, 8, 1), (1.01, 2, 2)], [0.01467, 0.01467]),
        ([(1.0103, 4, 1), (1.01, 1, 8, True, 0.04)], [1.641e-4, 0.01]),
        ([(1.0103, 0.4, 1, False), (1.01, 0.2, 2)], [0.05, 0.05]),
    ],
    ids=["second order", "swings", "indicator rises", "few cells", "at a point", "not all split"],
)
def test_passes_that_agree_by_chance_show_no_small_error(passes, expected):
    assert control.errors([outcome(*each) for each in passes]) == pytest.approx(expected, 1e-3)


def test_new_nodes_go_onto_a_curved_wall():
    ring = """SetFactory("OpenCASCADE"); Disk(1) = {0, 0, 0, 10}; Disk(2) = {0, 0, 0, 2};
    BooleanDifference{Surface{1}; Delete;}{Surface{2}; Delete;} MeshSize{:} = 8;"""
    walls = [
        xm.FixedTemperature(lambda x, r=r: abs(np.hypot(x[0], x[1]) - r) < 1e-9, warmth, name=name)
        for r, warmth, name in ((0.2, 1.0, "in"), (1.0, 0.0, "out"))
    ]
    problem = xm.StefanProblem(
        xm.mesh_from_geo(ring, scale=0.1).mesh,
        SOLID,
        lambda x: np.log(np.hypot(x[0], x[1])) / np.log(0.2),
        walls,
    )
    found = xm.solve(problem, 1.0)
    assert found.heat["in"][-1] == pytest.approx(4 * np.pi / np.log(5), rel=0.007)
    assert found.solver.boundary_areas == pytest.approx([0.4 * np.pi, 2 * np.pi], rel=3e-3)


def test_a_mesh_that_was_moved_off_its_geometry_keeps_its_facets():
    mesh = shapes.solids("Disk(1) = {0, 0, 0, 1};", 0.5).mesh
    mesh.geometry.x[:] *= 1.1
    wall = xm.HeatFlux(lambda x: x[0] > -2, 1.0)
    problem = xm.StefanProblem(mesh, SOLID, 0.0, [wall])
    found = xm.solve(problem, 1.0, 0.1, times=[])
    assert found.solver.boundary_areas == pytest.approx(xm.Solver(problem).boundary_areas)
    assert "flat facets" in found.verdict


@pytest.mark.long_in_parallel
def test_the_endless_heat_between_two_held_walls_ends_the_passes():
    square = xm.rectangle(1, 1, 0.3)
    walls = [
        xm.FixedTemperature(square.facets(s), k, name=s) for k, s in enumerate(["left", "top"])
    ]
    found = xm.solve(xm.StefanProblem(square.mesh, SOLID, 0.5, walls), 1.0, 0.05, times=[])
    assert not found.tolerance_met
    assert "in the heat from" in found.verdict and "does not converge" in found.verdict
    cells = np.array([each["cells"] for each in found.passes])
    assert (cells[1:] >= 1.4 * cells[:-1]).all()


@pytest.mark.long_in_parallel
def test_a_spot_between_the_nodes_is_found(folder):
    spot = 'heat_flux = "1e5 * exp(-((y - 0.0233) / 1e-4)^2)"'
    case = xm.load_case(case_file(folder, "temperature = -10", spot))
    found = xm.solve(case.problem, 600.0, 0.05)
    assert found.heat["left"][-1] == pytest.approx(6e3 * np.sqrt(np.pi), rel=0.01)


def refined(problem):
    """The problem on a mesh whose cells shrink towards x = 0."""
    transfer = Transfer(problem, xm.Questions())
    if tree := transfer.first:
        factors = 0.1 + tree.x[tree.cells][..., 0].mean(axis=1) / 2
        tree = tree.refined(tree.volumes * factors)
    return transfer.onto(tree)[0]


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_a_refined_problem_has_the_same_parts_and_fields(dim):
    mesh = shapes.structured([1.0] * dim, [4] * dim)
    tags = shapes.tags_by(mesh, lambda x: 1 + (x[0] > 0.5))
    field = fem.Function(fem.functionspace(mesh, ("P", 1)))
    field.interpolate(lambda x: 1 + x[0])
    power = fem.Constant(mesh, 2.0) * field + ufl.SpatialCoordinate(mesh)[0]
    problem = xm.StefanProblem(
        mesh,
        {1: SOLID, 2: xm.Passive(1.0, 2.0, 3.0)},
        {1: field, 2: 0.0},
        [xm.HeatFlux(plane(0), 7.0), xm.Contact(plane(0.5), 1.0)],
        [xm.VolumeSource(power, tags.find(2)), xm.VolumeSource(1.0, 1)],
        cell_tags=tags,
    )
    solver = xm.Solver(finer := refined(problem))
    assert (
        finer.mesh.topology.index_map(dim).size_global
        > 2 * mesh.topology.index_map(dim).size_global
    )
    assert solver.probe([[0.3] * dim]) == pytest.approx(1.3)
    assert solver.contact_areas == pytest.approx([1])
    report = solver.step(1.0)
    assert (*report.heat_flows, *report.source_powers) == pytest.approx((7, 2.125, 0.5))


def test_a_wall_that_only_the_first_nodes_meet_stays_selected():
    mesh = shapes.solids("Disk(1) = {0, 0, 0, 1};", 0.5).mesh
    wall = xm.HeatFlux(lambda x: abs(np.hypot(x[0], x[1]) - 1) < 1e-9, 1.0)
    transfer = Transfer(problem := xm.StefanProblem(mesh, SOLID, 0.0, [wall]), xm.Questions())
    tree = transfer.first and transfer.first.refined(transfer.first.volumes / 4)
    areas = [xm.Solver(each).boundary_areas for each in (problem, transfer.onto(tree)[0])]
    assert areas[1] == pytest.approx(areas[0], rel=1e-12)


@pytest.mark.parametrize("end", [0.531, long(0.162), long(0.596), long(0.74)])
@pytest.mark.long_in_parallel
def test_a_held_wall_that_ends_within_a_facet_gets_a_node_there(end):
    bar = xm.rectangle(2.0, 1.0, 0.25)
    warm = xm.FixedTemperature(lambda x: (x[0] < 1e-9) & (x[1] < end), 1.0, name="warm")
    walls = [warm, xm.FixedTemperature(bar.facets("right"), 0.0)]
    found = xm.solve(xm.StefanProblem(bar.mesh, xm.Passive(1.0, 1.0, 1e-4), 0.0, walls), 1.0)
    # The constriction of a long bar, by a conformal map.
    right = 1 / (2 - 2 / np.pi * np.log(np.sin(np.pi * end / 2)))
    assert found.solver.boundary_areas[0] == pytest.approx(end, rel=1e-4)
    assert found.tolerance_met and 0 < found.heat["warm"][-1] - right < found.errors["heat"]["warm"]


@pytest.mark.long_in_parallel
def test_the_ends_of_a_held_arc_get_nodes_on_the_curve():
    disk = shapes.solids("Disk(1) = {0, 0, 0, 1};", 0.5).mesh
    arc = xm.FixedTemperature(lambda x: (abs(np.hypot(x[0], x[1]) - 1) < 1e-9) & (x[0] > 0.3), 1.0)
    passes = Passes(xm.StefanProblem(disk, SOLID, 0.0, [arc]), [1.0], xm.Questions(), 0.01, 9, {})
    tree = passes.tree and passes.tree.refined(passes.tree.volumes / 4, passes._walls.places)
    x = COMM.bcast(tree).x
    on_arc = x[arc.where(x.T)]
    assert np.sort(on_arc[:, 0])[:2] == pytest.approx(0.3, abs=2e-5)


@pytest.mark.long_in_parallel
def test_a_cylinder_that_is_held_everywhere_is_not_held_on_its_axis():
    skin = xm.FixedTemperature(lambda x: x[0] > -1, 0.0)
    mesh, unit = xm.rectangle(1.0, 2.0, 0.25).mesh, xm.Passive(1.0, 1.0, 1.0)
    problem = xm.StefanProblem(mesh, unit, 1.0, [skin], axisymmetric=True)
    found = xm.solve(problem, 0.2, 0.02, probes={"centre": [0, 1]}, times=[])
    # The product of the series for an endless cylinder and for a slab.
    roots, odd = special.jn_zeros(0, 5), np.pi * (np.arange(5) + 0.5)
    radial = np.sum(2 / (roots * special.j1(roots)) * np.exp(-0.2 * roots**2))
    axial = np.sum(2 * np.sin(odd) / odd * np.exp(-0.2 * odd**2))
    assert found.probes["centre"][-1] == pytest.approx(radial * axial, abs=6e-3)


def test_a_body_at_rest_is_not_refined_for_its_round_off():
    walls = [xm.Convection(lambda x: x[0] < 1e-9, 10.0, 260.1)]
    problem = xm.StefanProblem(xm.rectangle(0.1, 0.1, 0.03).mesh, WATER, 260.1, walls)
    found = xm.solve(problem, 2000.0, probes={"inside": [0.03, 0.04]}, time_limit=20)
    assert found.tolerance_met and len(found.passes) == 2
    assert found.probes["inside"] == pytest.approx(260.1, abs=1e-10)


def test_ranks_give_the_serial_answer():
    def solved(comm):
        square = xm.rectangle(0.1, 0.1, 0.03, comm)
        wall = xm.FixedTemperature(square.facets("left", "bottom"), 263.15)
        return xm.solve(xm.StefanProblem(square.mesh, WATER, 283.15, [wall]), 1e4, 0.1, times=[])

    ours, serial = solved(COMM), solved(MPI.COMM_SELF)
    assert [p["cells"] for p in ours.passes] == [p["cells"] for p in serial.passes]
    assert ours.solid_volume == pytest.approx(serial.solid_volume, rel=1e-8)


def run(folder, *flags, changes=(), out="out"):
    case = case_file(folder, *ASKED, *changes)
    code = main(["run", str(case), "-o", str(folder / out), *flags])
    return code, json.loads(on_root(COMM, (folder / out / "run.json").read_text))


@pytest.mark.long_in_parallel
def test_a_run_says_what_its_limit_allowed_and_goes_on_from_there(folder, capsys):
    _, about = run(folder, "--time-limit", "1e-3")
    assert (about["tolerance_met"], about["errors"], len(about["passes"])) == (False, None, 1)
    assert "NOT met. No error could be measured" in COMM.bcast(capsys.readouterr().out)
    write(folder / "out" / "fields" / "view.pvsm", "mine")
    _, about = run(folder, "--resume")
    table = columns(folder / "out" / "history.csv")
    exact = xm.exact.StraightFront(WATER, 263.15, 277.15)
    assert about["tolerance_met"] and about["cells"] == about["passes"][-1]["cells"]
    assert table["time"].tolist() == list(range(600, 3601, 600))
    assert table["solid_volume"][-1] == pytest.approx(
        0.05 * exact.front(3600), abs=about["errors"]["solid_volume"]
    )
    assert (folder / "out/fields/view.pvsm").exists() and not (folder / "out/next-pass").exists()
    assert "± " in (folder / "out" / "report.html").read_text("utf-8")
    _, later = run(folder, "--resume", changes=("end = 3600", "end = 4200"))
    assert later["tolerance_met"] and len(later["passes"]) > len(about["passes"])
    _, changed = run(folder, "--resume", changes=("end = 3600", "end = 4800", "= -10", "= -5"))
    assert (changed["tolerance_met"], changed["cells"]) == (None, later["cells"])


@pytest.mark.long_in_parallel
@pytest.mark.parametrize("place", ["within a pass", long("between the moves")])
def test_a_run_that_is_cut_off_ends_as_an_unbroken_one(folder, monkeypatch, place):
    _, whole = run(folder, out="whole")
    record = running.Results.record

    def cut_off(*arguments):
        if place == "between the moves":
            (folder / "out/next-pass/history.csv").replace(folder / "out/history.csv")
        elif "next-pass" not in str(arguments[0].folder) or arguments[1].time < 2000:
            return record(*arguments)
        raise OSError("cut off")

    with monkeypatch.context() as patch:
        patch.setattr(
            *(running.Results, "record") if "pass" in place else (storage, "complete"), cut_off
        )
        code, first = run(folder)
    assert (code, len(first["passes"])) == (1, 1)
    _, resumed = run(folder, "--resume")
    assert [p["cells"] for p in resumed["passes"]] == [p["cells"] for p in whole["passes"]]
    assert resumed["errors"]["probes"] == pytest.approx(whole["errors"]["probes"], rel=1e-6)


def test_a_folder_of_the_users_is_not_taken_for_the_next_pass(folder):
    run(folder, "--tolerance", "off")
    run(folder, "--tolerance", "off", out="out/next-pass")
    theirs = (folder / "out/next-pass/history.csv").read_bytes()
    assert run(folder, "--overwrite")[0] == 2
    assert (folder / "out/next-pass/history.csv").read_bytes() == theirs


def test_a_released_folder_resumes_as_a_single_pass(folder):
    on_root(COMM, lambda: shutil.copytree(DATA / "results-v1", folder / "out"))
    code, about = run(folder, "--resume")
    assert (code, about["tolerance_met"]) == (0, None)


@pytest.mark.parametrize("key", ["tolerance = 5", "tolerance = true", "time_limit = 0"])
def test_a_bad_tolerance_or_limit(folder, key):
    with pytest.raises(xm.InputError, match=key.split()[0]):
        xm.load_case(case_file(folder, "tolerance = false", key))
