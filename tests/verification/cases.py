"""Problems with known solutions, and the errors that are measured on them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from mpi4py import MPI

import xmesh_dolfinx as xm

from . import shapes

WATER = xm.Material(1000.0, 3.3e5, 273.15, xm.Phase(2.1, 2090.0), xm.Phase(0.6, 4185.0))
NO_LATENT_HEAT = replace(WATER, latent_heat=0.0)
HOUR = 3600.0


def everywhere(x):
    return np.ones(x.shape[1], bool)


def plane(position, axis=0):
    """The predicate of the wall x[axis] = position."""
    return lambda x: np.abs(x[axis] - position) <= 1e-9 * np.abs(x).max()


@dataclass(frozen=True)
class Case:
    """A problem, its steps and its exact solution. `radial` fronts are circles or spheres."""

    problem: xm.StefanProblem
    exact: xm.exact.StraightFront | xm.exact.LineSink
    dt: Callable[[float], float]
    end: float
    radial: bool = False

    def position(self, points):
        """The mean position of the points of a front, as in the paper."""
        if not len(points):
            return 0.0
        return float(np.mean(np.linalg.norm(points, axis=1) if self.radial else points[:, 0]))


@dataclass(frozen=True)
class Errors:
    """`front` is the paper's time-integrated relative error; `temperature` the RMS at the end."""

    front: float
    temperature: float
    solves: float
    steps: int


def straight(
    h, beta, material=WATER, *, dim=2, start=1000.0, wall=263.15, far=293.15, length=0.1, mesh=None
):
    """The straight front, from the exact solution at `start` until it has crossed 80 %."""
    exact = xm.exact.StraightFront(material, wall, far)
    problem = xm.StefanProblem(
        mesh or shapes.cube(dim, length, h),
        material,
        partial(exact.temperature, t=start),
        [
            xm.FixedTemperature(plane(0), wall),
            xm.FixedTemperature(plane(length), exact.temperature),
        ],
        start_time=start,
        initial_phase="liquid" if exact.freezes else "solid",
    )
    return Case(problem, exact, lambda t: np.sqrt(beta * t), exact.time_at(0.8 * length))


def five_steps():
    """The straight front in steps of about two cells."""
    case, time = straight(0.01, 20000, start=2000.0), 2000.0
    for _ in range(5):
        time += case.dt(time)
    return replace(case, end=time)


def ring(h, beta=25.0):
    """The line sink without latent heat, between circles held at the exact temperature."""
    exact = xm.exact.LineSink(NO_LATENT_HEAT, -100.0, 293.15)
    problem = xm.StefanProblem(
        shapes.annulus(0.01, 0.1, h),
        NO_LATENT_HEAT,
        partial(exact.temperature, t=HOUR),
        [xm.FixedTemperature(everywhere, exact.temperature)],
        start_time=HOUR,
    )
    return Case(problem, exact, lambda t: np.sqrt(beta * t), 18.9 * HOUR, radial=True)


def line_sink(h, first=25 * HOUR, mesh=None):
    """The line sink from t = 0 in a 3 m square, until the ice is 1.2 m in radius."""
    exact = xm.exact.LineSink(WATER, -100.0, 293.15)
    problem = xm.StefanProblem(
        mesh or shapes.cube(2, 3.0, h, centred=True),
        WATER,
        293.15,
        [xm.FixedTemperature(everywhere, exact.temperature)],
        [xm.PointSource((0.0, 0.0), -100.0)],
    )
    return Case(
        problem,
        exact,
        lambda t: first * (1 + np.sqrt(1 + 4 * t / first)) / 2,
        exact.time_at(1.2),
        radial=True,
    )


def rotating_sinks(h):
    """Two sinks that circle in a 3 m square of water."""

    def position(t, side):
        angle = 2 * np.pi * t / (240 * HOUR)
        return side * 0.75 * np.cos(angle), side * 0.75 * np.sin(angle)

    return xm.StefanProblem(
        shapes.cube(2, 3.0, h, centred=True),
        WATER,
        283.15,
        [xm.FixedTemperature(everywhere, 283.15)],
        [xm.PointSource(partial(position, side=side), -500.0) for side in (1, -1)],
    )


def temperature_error(mesh, temperature, exact, time):
    """The RMS error of nodal temperatures, away from a sink at the origin."""
    space = temperature.function_space
    owned = space.dofmap.index_map.size_local
    x = np.zeros((len(temperature.x.array), 3))
    x[space.dofmap.list] = mesh.geometry.x[mesh.geometry.dofmaps[0]]
    x, values = x[:owned], temperature.x.array[:owned]
    if isinstance(exact, xm.exact.LineSink):
        keep = np.linalg.norm(x, axis=1) > 0.25 * exact.front(time)
        x, values = x[keep], values[keep]
    square = mesh.comm.allreduce(np.sum((values - exact.temperature(x.T, time)) ** 2), MPI.SUM)
    return float(np.sqrt(square / mesh.comm.allreduce(len(x))))


def measure(case, solver, reports: Iterator[xm.StepReport] | None = None):
    """Run `case` to its end, and return the errors."""
    error = size = solves = steps = 0
    for report in reports or solver.run(case.end, case.dt):
        exact = case.exact.front(report.time)
        error += abs(case.position(solver.front_points()) - exact) * report.dt
        size += exact * report.dt
        solves, steps = solves + report.linear_solves, steps + 1
    temperature = temperature_error(case.problem.mesh, solver.temperature, case.exact, solver.time)
    return Errors(error / size, temperature, solves / steps, steps)


def order(sizes, errors):
    """The slope of the line fitted to the errors on logarithmic axes."""
    return float(np.polyfit(np.log(sizes), np.log(errors), 1)[0])
