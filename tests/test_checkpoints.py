"""Checkpoints carry a run on, on any number of ranks and in any later release."""

import json
import resource
import shutil
import signal

import numpy as np
import pytest
from support import COMM, DATA, case_file, cold_wall, columns, python, write

import xmesh_dolfinx as xm
from tests.verification import shapes
from tests.verification.cases import NO_LATENT_HEAT, WATER
from xmesh_dolfinx.cli import main
from xmesh_dolfinx.parallel import on_root

pytestmark = pytest.mark.parallel


@pytest.mark.parametrize("scheme", ["newton", "quasi-newton"])
def test_a_loaded_solver_takes_the_same_adaptive_steps(folder, scheme):
    first, second = (xm.Solver(cold_wall(), scheme) for _ in range(2))
    list(first.run(900.0, 300.0))
    first.save(folder / "state")
    second.load(folder / "state")
    times = [[report.time for report in solver.run(1200.0)] for solver in (first, second)]
    assert times[0] == pytest.approx(times[1], rel=1e-8)
    assert second.front_points() == pytest.approx(first.front_points(), abs=1e-10)


@pytest.mark.serial
def test_a_checkpoint_of_three_ranks_loads_on_one(folder):
    script = "import sys; from support import *; s = xm.Solver(cold_wall()); s.step(900.0)"
    python("-c", f"{script}; s.save(sys.argv[1])", folder / "three", ranks=3, cwd=DATA.parent)
    loaded, unbroken = xm.Solver(cold_wall()), xm.Solver(cold_wall())
    loaded.load(folder / "three")
    unbroken.step(900.0)
    for solver in (loaded, unbroken):
        solver.step(300.0)
    assert loaded.front_points() == pytest.approx(unbroken.front_points(), abs=1e-9)


def test_version_1_opens():
    """The fixture is `cold_wall()` after three steps of 600 s."""
    solver, exact = xm.Solver(cold_wall()), xm.exact.StraightFront(WATER, 263.15, 278.15)
    solver.load(DATA / "checkpoint-v1.npz")
    assert solver.time == 1800
    assert solver.front_points()[:, 0].mean() == pytest.approx(exact.front(1800), abs=5e-4)
    list(solver.run(7200.0, 600.0))
    assert solver.front_points()[:, 0].mean() == pytest.approx(exact.front(7200), abs=5e-4)


def test_what_does_not_fit_is_refused_and_changes_nothing(folder):
    fixture = DATA / "checkpoint-v1.npz"
    arrays = dict(np.load(fixture, allow_pickle=False))
    arrays["about"] = json.dumps(json.loads(str(arrays["about"])) | {"version": 99})
    on_root(COMM, lambda: np.savez(folder / "later.npz", **arrays))
    for problem, path, message in [
        (cold_wall(shapes.structured([0.1, 0.2], [10, 9])), fixture, "another mesh"),
        (cold_wall(material=NO_LATENT_HEAT), fixture, "another material"),
        (cold_wall(), write(folder / "cut.npz", fixture.read_bytes()[:2000]), "damaged"),
        (cold_wall(), folder / "absent.npz", "no checkpoint"),
        (cold_wall(), folder / "later.npz", "version 99"),
    ]:
        solver = xm.Solver(problem)
        with pytest.raises(xm.InputError, match=message):
            solver.load(path)
        assert solver.time == 0


@pytest.mark.serial
def test_a_checkpoint_of_a_refined_mesh_loads_on_other_ranks(folder):
    script = """
import sys
from support import *
from dolfinx.mesh import refine
mesh = shapes.structured([0.1, 0.1], [6, 5])
mesh.topology.create_entities(1)
solver = xm.Solver(cold_wall(refine(mesh)[0]))
if COMM.size > 1:
    solver.step(900.0)
    solver.save(sys.argv[1])
else:
    solver.load(sys.argv[1])
solver.step(300.0)
volume = solver.solid_volume()
if COMM.rank == 0:
    print(volume)
"""
    saved, loaded = (
        python("-c", script, folder / "state", ranks=n, cwd=DATA.parent) for n in (3, 1)
    )
    assert float(loaded.stdout) == pytest.approx(float(saved.stdout), rel=1e-9)


def test_a_result_folder_of_version_1_resumes(folder):
    """The fixture is `CASE` up to 1200 s, as the release with that format wrote it."""
    on_root(COMM, lambda: shutil.copytree(DATA / "results-v1", folder / "out"))
    before = columns(folder / "out" / "history.csv")
    solver = xm.load_case(case_file(folder)).solver()
    solver.load(folder / "out" / "checkpoint.npz")
    assert solver.solid_volume() == pytest.approx(before["solid_volume"][-1], rel=1e-12)
    assert solver.probe([[0.015, 0.025]]) == pytest.approx(before["centre"][-1], rel=1e-12)
    assert main(["run", str(case_file(folder)), "-o", str(folder / "out"), "--resume"]) == 0
    after = columns(folder / "out" / "history.csv")
    assert after["time"].tolist() == list(range(600, 3601, 600))
    assert after["solid_volume"][:2].tolist() == before["solid_volume"].tolist()
    exact = xm.exact.StraightFront(WATER, 263.15, 277.15).front(3600.0)
    assert after["solid_volume"][-1] == pytest.approx(0.05 * exact, rel=0.02)


def test_a_folder_of_version_2_goes_on_with_the_water_that_it_began_with(folder):
    """The right values are those with which that release resumed it."""
    on_root(COMM, lambda: shutil.copytree(DATA / "results-v2", folder / "out"))
    text = (DATA / "results-v2" / "case.toml").read_text()
    for end in (300, 400):
        case = write(folder / "case.toml", text.replace("end = 200", f"end = {end}"))
        assert main(["run", str(case), "-o", str(folder / "out"), "--resume"]) == 0
    after = columns(folder / "out" / "history.csv")
    assert after["solid_volume"][-1] == pytest.approx(2.697093553611475e-05, rel=1e-9)
    assert after["near"][-1] == pytest.approx(-5.518110097913356, rel=1e-9)


def test_a_new_checkpoint_tells_the_papers_water_from_the_real_one(folder):
    xm.Solver(cold_wall(material=xm.named_material("paper water"))).save(folder / "state.npz")
    with pytest.raises(xm.InputError, match="another material"):
        xm.Solver(cold_wall(material=xm.named_material("water"))).load(folder / "state.npz")


@pytest.mark.parametrize("name", ["state.npz", "at 12:00.npz"])
def test_an_archive_that_all_ranks_write_is_numpys_and_its_damage_is_found(folder, name):
    solver = xm.Solver(cold_wall())
    solver.step(600.0)
    solver.save(folder / name)
    with np.load(folder / name, allow_pickle=False) as arrays:
        assert arrays["nodes"].tolist() == list(range(110))
        assert arrays["u"].min() == pytest.approx(-10) and (np.diff(arrays["cells"]) > 0).all()
        data, last = (folder / name).read_bytes(), arrays["x"][-9:].tobytes()
    with pytest.raises(xm.InputError, match="damaged"):
        solver.load(write(folder / "changed.npz", data.replace(last, last[::-1])))


def test_a_full_disk_leaves_the_last_checkpoint(folder):
    solver, limits = xm.Solver(cold_wall()), resource.getrlimit(resource.RLIMIT_FSIZE)
    solver.save(folder / "state.npz")
    solver.step(600.0)
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, limits[1]))
    try:
        with pytest.raises(OSError, match="state.npz'"):
            solver.save(folder / "state.npz")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)
    solver.load(folder / "state.npz")
    assert solver.time == 0 and [path.name for path in folder.iterdir()] == ["state.npz"]
