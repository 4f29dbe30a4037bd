"""What several test files need: small problems, case files and child processes."""

import csv
import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from shutil import which

import numpy as np
import pytest
from mpi4py import MPI

import xmesh_dolfinx as xm
from tests.verification import shapes
from tests.verification.cases import WATER, plane
from xmesh_dolfinx.parallel import on_root

COMM = MPI.COMM_WORLD
ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"
CLI = ["-m", "xmesh_dolfinx"]
TIMEOUT = 300

CASE = """
temperature_unit = "C"
tolerance = false

[mesh]
rectangle = [0.1, 0.05]
size = 0.01

[[material]]
density = 1000
latent_heat = 3.3e5
melting_temperature = 0
solid = { conductivity = 2.1, specific_heat = 2090 }
liquid = { conductivity = 0.6, specific_heat = 4185 }

[initial]
temperature = 4

[[boundary]]
on = "left"
temperature = -10

[time]
end = 3600
step = 600

[output]
every = 1200
probes = { centre = [0.015, 0.025] }
"""


def long(*values):
    """Parameters that only `make test-all` tries."""
    return pytest.param(*values, marks=pytest.mark.long)


def cold_wall(mesh=None, wall=263.15, material=WATER, initial=278.15, **options):
    """Water in a 10 cm square, whose left wall is held."""
    mesh = mesh or shapes.structured([0.1, 0.1], [10, 9])
    held = [xm.FixedTemperature(plane(0), wall)]
    return xm.StefanProblem(mesh, material, initial, held, **options)


def between_walls(warm, cells, latent=1.0, initial=263.15):
    """A 2 cm strip of water, with a share of its `latent` heat, whose far end is at -10 °C."""
    ends = [
        xm.FixedTemperature(plane(0), warm, name="lid"),
        xm.FixedTemperature(plane(0.02), 263.15),
    ]
    mesh = shapes.structured([0.02, 0.04 / cells], [cells, 2])
    material = replace(WATER, latent_heat=latent * WATER.latent_heat)
    return xm.StefanProblem(mesh, material, initial, ends)


def liquid_at_rest(warm):
    """The share of that strip at which the liquid and the solid pass the same heat."""
    liquid, solid = (warm - 273.15) * WATER.liquid.conductivity, 10 * WATER.solid.conductivity
    return liquid / (liquid + solid)


def liquid_share(solver):
    return 1 - solver.solid_volume() / solver.melting_volume()


def write(path, content):
    """Write text or bytes once, for all ranks."""
    data = content.encode() if isinstance(content, str) else content
    on_root(COMM, lambda: path.write_bytes(data))
    return path


def case_file(folder, *changes, name="case.toml"):
    """CASE, with each pair of `changes` replaced."""
    text = CASE
    for old, new in zip(changes[::2], changes[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    return write(folder / name, text)


def columns(path):
    """A CSV file as arrays, by header."""
    with open(path, newline="", encoding="utf-8") as file:
        header, *rows = csv.reader(file)
    return dict(zip(header, np.array(rows, float).reshape(-1, len(header)).T, strict=True))


def command(*arguments, ranks=1):
    """Python with `arguments`, under mpirun for more than one rank."""
    launcher = which("mpirun", path=os.pathsep.join([sys.prefix + "/bin", os.environ["PATH"]]))
    return [*([launcher, "-n", str(ranks)] * (ranks > 1)), sys.executable, *map(str, arguments)]


def environment(**extra):
    """Finds the package and the tests, and lets MPI run more ranks than cores."""
    path = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
    crowded = {
        "OMPI_MCA_rmaps_base_oversubscribe": "1",
        "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
        # A rank of MPICH that waits then sleeps, and leaves the core to the rank that it waits for.
        "MPIR_CVAR_CH4_PROGRESS_THROTTLE": "1",
        "MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT": "20",
    }
    return os.environ | crowded | {"PYTHONPATH": path, "MPIEXEC_TIMEOUT": str(TIMEOUT)} | extra


def python(*arguments, ranks=1, code=0, **options):
    """Run to the end, and check the exit code."""
    result = subprocess.run(
        command(*arguments, ranks=ranks),
        **{"env": environment(), "timeout": TIMEOUT + 10, "stdin": subprocess.DEVNULL} | options,
        capture_output=True,
        text=True,
    )
    assert result.returncode == code, result.stdout + result.stderr
    return result


def assert_balanced(reports, residual, energy=1e-8):
    """Energy is conserved, and the solves have left no more than `residual` of it unbalanced."""
    errors = np.max([(report.energy_error, report.residual) for report in reports], axis=0)
    assert errors[0] < energy and errors[1] <= residual, errors
