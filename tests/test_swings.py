"""Steps that miss the turns of a load warn of it, whatever its kind, though nothing melts."""

import re

import numpy as np
import pytest
from dolfinx import mesh as dmesh
from mpi4py import MPI

import xmesh_dolfinx as xm
from tests.verification.cases import plane

pytestmark = pytest.mark.parallel
DAY = 86400.0
LINE = np.column_stack([np.linspace(0, 0.2, 9), np.full(9, 0.1)])


def sun(t):
    return max(0, -np.cos(2 * np.pi * t / DAY))


def sawtooth(t):
    return 1 - abs(2 * (t / DAY % 1) - 1)


def circling(t):
    return 0.1 + 0.06 * np.cos(2 * np.pi * t / DAY), 0.1 + 0.06 * np.sin(2 * np.pi * t / DAY)


LOADS = {
    "flux": xm.HeatFlux(plane(0), lambda x, t: 100 * sun(t)),
    "held": xm.FixedTemperature(plane(0), lambda x, t: 300 + 10 * sun(t)),
    "air": xm.Convection(plane(0), 20.0, lambda x, t: 300 + 10 * sun(t)),
    "volume": xm.VolumeSource(lambda x, t: 1e3 * sun(t)),
    "point": xm.PointSource(circling, 10.0),
    "corners": xm.HeatFlux(plane(0), lambda x, t: 100 * sawtooth(t)),
}


def solver_with(load, comm=MPI.COMM_WORLD):
    mesh = dmesh.create_rectangle(comm, [[0, 0], [0.2, 0.2]], [8, 8])
    sources = [load] if isinstance(load, xm.PointSource | xm.VolumeSource) else []
    walls = [xm.FixedTemperature(plane(0.2), 300)] + [load] * (not sources)
    return xm.Solver(xm.StefanProblem(mesh, xm.Passive(1000, 2, 1000), 300, walls, sources))


@pytest.mark.parametrize("kind", LOADS)
@pytest.mark.long_in_parallel
def test_two_steps_a_day_warn_and_the_advised_step_is_right(kind):
    def run(dt):
        solver, stops = solver_with(LOADS[kind]), DAY / 2 * np.arange(1, 7)
        rows = [solver.probe(LINE) for r in solver.run(3 * DAY, dt, stops) if r.time in stops]
        return np.array(rows), [text for text in solver.warnings() if "Steps" in text]

    (wrong, warnings), (right, none) = run(DAY / 2), run(DAY / 96)
    better, fewer = run(float(re.search(r"of (\S+) s or less", warnings[0])[1]))
    assert np.abs(better - right).max() < 0.025 * np.ptp(right) < np.abs(wrong - right).max() / 2
    assert none == fewer == []


def test_the_warning_is_the_serial_one_and_outlasts_a_checkpoint(folder):
    flux = xm.HeatFlux(plane(0), lambda x, t: 100 * sun(t))
    serial, first, resumed = solver_with(flux, MPI.COMM_SELF), solver_with(flux), solver_with(flux)
    list(serial.run(3 * DAY, DAY / 2))
    list(first.run(2.5 * DAY, DAY / 2))
    first.save(folder / "state")
    resumed.load(folder / "state")
    list(resumed.run(3 * DAY, DAY / 2))
    assert resumed.warnings() == serial.warnings()
    assert "Steps of 43000 s do not resolve" in serial.warnings()[0]
