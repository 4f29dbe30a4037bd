"""Error estimates, beside exact solutions and on the command line."""

import json

import numpy as np
import pytest
from mpi4py import MPI
from support import COMM, case_file, columns, write

import xmesh_dolfinx as xm
from tests.verification.estimates import Exact, ratios
from xmesh_dolfinx.cli import main
from xmesh_dolfinx.study.estimates import estimate


@pytest.mark.parametrize(
    "case",
    [
        Exact("front", -1, 3.3e5, 4, 8),
        Exact("front", 1, 2e4, 2, None),
        Exact("sink", -1, 3.3e5, 2, 8),
        Exact("sink", 1, 2e4, 0.7, 8),
    ],
    ids=str,
)
def test_the_estimates_are_near_the_true_errors(case):
    assert np.abs(np.log(ratios(case))).max() < np.log(1.6)


@pytest.mark.parametrize("order", [1, 1.5, 2])
def test_an_error_of_one_order_is_found_exactly(order):
    histories = np.outer(7 + 0.5 ** (order * np.arange(3)), [1, 1])
    found = estimate(np.array([0.0, 1.0]), histories, 1.0)
    assert (found.value, found.error, found.converges) == (8, pytest.approx(1), True)


@pytest.mark.parallel
@pytest.mark.long_in_parallel
def test_the_command_gives_the_runs_own_results_and_the_serial_errors(folder, capsys):
    path, out = str(case_file(folder)), folder / "out"
    assert main(["run", path, "-o", str(out)]) == main(["converge", path, "-o", str(out)]) == 0
    said = COMM.bcast(capsys.readouterr().out)
    assert said.index("will cost about") < said.index("Level 0 took") < said.rindex("Probe centre")
    study = json.loads((out / "convergence.json").read_text())
    history = columns(out / "history.csv")
    assert study["solid_volume"]["value"] == pytest.approx(history["solid_volume"][-1], 1e-9)
    assert study["probes"]["centre"]["value"] == pytest.approx(history["centre"][-1], 1e-9)
    assert [level["steps"] for level in study["levels"]] == [6, 12, 24]
    serial = xm.converge(path, comm=MPI.COMM_SELF, quiet=True)
    assert study["solid_volume"]["error"] == pytest.approx(serial.solid_volume.error, 1e-3)
    assert study["warnings"] == serial.warnings == []
    assert (out / "convergence.png").read_bytes().startswith(b"\x89PNG")
    assert main(["converge", path, "-o", str(out)]) == 2
    assert main(["converge", path, "-o", str(out), "--overwrite", "--levels", "2"]) == 0


def test_a_probe_on_a_point_source_does_not_converge(folder):
    write(
        folder / "box.geo",
        'SetFactory("OpenCASCADE"); Box(1) = {0, 0, 0, 1, 1, 1}; MeshSize{:} = 1;\n',
    )
    changes = {
        "rectangle = [0.1, 0.05]\nsize = 0.01": 'file = "box.geo"\nscale = 0.02',
        '[[boundary]]\non = "left"': "[[source]]\nposition = [0, 0, 0]",
        "temperature = -10": "power = 0.01",
        "[0.015, 0.025]": "[0, 0, 0]",
    }
    study = xm.converge(case_file(folder, *sum(changes.items(), ())), quiet=True)
    assert not study.probes["centre"].converges
    assert "do not converge: the probe 'centre'" in study.warnings[0]


def test_round_off_is_no_failure_to_converge(folder):
    still = case_file(folder, "temperature = 4", "temperature = -10", "size = 0.01", "size = 0.03")
    assert xm.converge(still, quiet=True).warnings == []


def test_a_curved_wall_counts_in_the_error(folder):
    """A disc freezes through, so its solid volume is the area of its mesh."""
    script = 'SetFactory("OpenCASCADE"); Disk(1) = {0, 0, 0, 0.005}; MeshSize{:} = 0.003;\n'
    write(folder / "disc.geo", script)
    changes = {
        "rectangle = [0.1, 0.05]\nsize = 0.01": 'file = "disc.geo"',
        'on = "left"': 'where = "x < 1"',
        "[0.015, 0.025]": "[0, 0]",
    }
    found = xm.converge(case_file(folder, *sum(changes.items(), ())), quiet=True).solid_volume
    assert found.error == pytest.approx(np.pi * 0.005**2 - found.value, rel=0.003)


@pytest.mark.parallel
@pytest.mark.parametrize(("levels", "cause"), [(1, "2 or more levels"), (40, "limit")])
def test_a_study_that_cannot_be_done_is_refused_at_once(folder, levels, cause):
    with pytest.raises(xm.InputError, match=cause):
        xm.converge(case_file(folder), folder / "out", levels=levels)
    assert not (folder / "out").exists()
