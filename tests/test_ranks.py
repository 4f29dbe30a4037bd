"""Any number of ranks gives the serial answer, and an error on one of them hangs none."""

import numpy as np
import pytest
from support import ROOT, long, python

pytestmark = pytest.mark.serial


def answers(folder, ranks):
    python(ROOT / "tests" / "answers.py", folder / "answers.npz", ranks=ranks)
    return dict(np.load(folder / "answers.npz"))


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    return answers(tmp_path_factory.mktemp("serial"), 1)


@pytest.mark.parametrize("ranks", [2, long(3), long(4)])
def test_ranks_agree(serial, folder, ranks):
    for name, values in answers(folder, ranks).items():
        size = np.abs(serial[name]).max(initial=0)
        assert values == pytest.approx(serial[name], abs=1e-7 * size), name


@pytest.mark.parametrize(("kind", "seed"), [("extras", 81), long("extras", 117), ("flow", 80)])
def test_ranks_agree_where_a_node_rests(kind, seed):
    """In the extras it has a remap defect; in the flow it is round-off from its melting point."""
    script = f"""
from support import COMM
from verification.trials_with_flow import run
shares = run({seed}, "{kind}")["shares"]
if COMM.rank == 0:
    print(*shares)
"""
    said = (python("-c", script, ranks=n, cwd=ROOT / "tests").stdout for n in (1, 2))
    one, two = (np.array(each.split(), float) for each in said)
    assert len(one) and two == pytest.approx(one, abs=1e-9)


def test_ranks_choose_the_same_adaptive_steps():
    script = """
from itertools import islice
from support import *
case = xm.load_case("data/cases/warm_building.toml")
*_, last = islice(case.solver().run(case.end), 25)
if COMM.rank == 0:
    print(last.time)
"""
    one, two = (float(python("-c", script, ranks=n, cwd=ROOT / "tests").stdout) for n in (1, 2))
    assert two == pytest.approx(one, rel=1e-9)


def test_an_exception_on_one_rank_ends_the_job():
    script = """
import xmesh_dolfinx as xm
from mpi4py import MPI
xm.abort_on_error()
assert MPI.COMM_WORLD.rank == 0, "only here"
MPI.COMM_WORLD.barrier()
"""
    assert "only here" in python("-c", script, ranks=2, code=1).stderr


def test_a_sweep_runs_different_numbers_of_solvers_on_each_rank():
    script = """
from support import *
from dolfinx.mesh import create_interval
for _ in range(1 + 2 * COMM.rank):
    xm.Solver(cold_wall(create_interval(MPI.COMM_SELF, 10, [0, 0.1]))).step(100.0)
print("done")
"""
    assert python("-c", script, ranks=2, cwd=ROOT / "tests").stdout.count("done") == 2


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_petsc_with_no_outside_factorisation(ranks):
    script = """
from support import *
from xmesh_dolfinx.forms import linear
def volume():
    problem = cold_wall(shapes.structured([0.1, 0.1], [50, 50]))
    solver = xm.Solver(problem, petsc_options={"ksp_type": "preonly"})
    solver.step(100.0)
    return solver.solid_volume()
usual, linear._has_package = volume(), lambda name: False
print(abs(volume() / usual - 1) < 1e-9)
"""
    assert python("-c", script, ranks=ranks, cwd=ROOT / "tests").stdout.count("True") == ranks


@pytest.mark.long
def test_a_sweep_over_many_meshes_keeps_no_communicator():
    script = """
import gc
from support import *
def sweep():
    for _ in range(10):
        xm.Solver(cold_wall(shapes.structured([0.1, 0.1], [4, 4]))).step(100.0)
        gc.collect()
    spare = []
    try:
        while len(spare) < 5000:
            spare.append(COMM.Dup())
    except MPI.Exception:
        pass
    return len([comm.Free() for comm in spare])
print(sweep() == sweep())
"""
    assert python("-c", script, ranks=2, cwd=ROOT / "tests").stdout.count("True") == 2
