"""Exact and independent solutions for melting ranges, varying properties and contacts."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from dolfinx import mesh as dmesh
from mpi4py import MPI
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from scipy.special import erf, erfc, erfcx

import xmesh_dolfinx as xm
from xmesh_dolfinx.problem import STEFAN_BOLTZMANN

from . import shapes
from .cases import plane
from .general import General

DAY = 86400.0
FROZEN, MUSHY, THAWED = 3.462696, 2.939946, 2.417196
CAPACITY, LATENT = 690030.0, 1680 * 334560 * 0.1218
# By the solidus: the published depths of it and of the liquidus, after a day.
DEPTHS = {-0.1: (0.20906, 0.21625), -1.0: (0.18093, 0.24971), -4.0: (0.08129, 0.33380)}


class Zones:
    """Lunardini's ground at 4 °C under a held surface, by shooting through its linear range."""

    def __init__(self, solidus, wall=-6.0):
        self.solidus, self.wall, start = solidus, wall, 1e-6
        while self._shot(1.05 * start)[0] > 0:
            start *= 1.05
        self.first = brentq(lambda e: self._shot(e)[0], start, 1.05 * start, xtol=1e-16)
        self._shares = np.linspace(0, 1, 2001)
        self._places, _, solid = self._shot(self.first)[1].sol(self._shares)
        self.last, self.solid = self._places[-1], solid[-1]

    def _shot(self, first):
        """From a solidus at x / sqrt(t) = `first`: the excess of heat flux at the liquidus."""
        cold, warm = (2 * np.sqrt(k / CAPACITY) for k in (FROZEN, THAWED))
        flux = (
            FROZEN
            * (self.solidus - self.wall)
            * np.exp(-((first / cold) ** 2))
            / (cold * erf(first / cold))
        )

        def slopes(share, y):
            step = -MUSHY * self.solidus / max(y[1], 1e-9)
            return step, -y[0] / 2 * (LATENT - CAPACITY * self.solidus), (1 - share) * step

        start = first, 2 / np.sqrt(np.pi) * flux, first
        path = solve_ivp(slopes, (0, 1), start, rtol=1e-11, atol=1e-14, dense_output=True)
        last, flux, _ = path.y[:, -1]
        return flux - 8 / np.sqrt(np.pi) * THAWED / (warm * erfcx(last / warm)), path

    def temperature(self, x, t):
        place = x[0] / np.sqrt(max(t, 1e-9))
        cold, warm = (2 * np.sqrt(k / CAPACITY) for k in (FROZEN, THAWED))
        frozen = self.wall + (self.solidus - self.wall) * erf(place / cold) / erf(self.first / cold)
        thawed = 4 - 4 * erfc(place / warm) / erfc(self.last / warm)
        mushy = self.solidus * (1 - np.interp(place, self._places, self._shares))
        return np.select([place < self.first, place > self.last], [frozen, thawed], mushy)


zones = cache(Zones)


@dataclass(frozen=True)
class Errors:
    volume: float  # relative; RMS over the last three quarters of the run
    temperature: float  # the same, in K
    depths: np.ndarray  # of the solidus and the liquidus at the end


def ground(solidus, cells, scheme="newton", wall=-6.0):
    """The solver of a metre of that ground."""
    exact, specific = zones(solidus, wall), CAPACITY / 1680
    solid = xm.Phase(lambda t: np.where(t < solidus, FROZEN, MUSHY), specific)
    liquid = xm.Phase(lambda t: np.where(t > 0, THAWED, MUSHY), specific)
    ends = [
        xm.FixedTemperature(plane(0), wall),
        xm.FixedTemperature(plane(1), xm.Timed(exact.temperature)),
    ]
    soil = xm.Material(1680, LATENT / 1680, (solidus, 0), solid, liquid)
    return xm.Solver(xm.StefanProblem(shapes.structured([1.0], [cells]), soil, 4.0, ends), scheme)


def lunardini(solidus, cells, scheme="newton", wall=-6.0):
    """In two steps a cell."""
    exact, solver = zones(solidus, wall), ground(solidus, cells, scheme, wall)
    x, squares = np.linspace(0, 1, 2001), []
    for report in solver.run(DAY, DAY / cells / 2):
        if report.time > DAY / 4:
            found = solver.probe(x[:, None])
            volume = solver.solid_volume() / (exact.solid * np.sqrt(report.time)) - 1
            squares.append([volume**2, np.mean((found - exact.temperature([x], report.time)) ** 2)])
    return Errors(*np.sqrt(np.mean(squares, axis=0)), np.interp([solidus, 0], found, x))


def freezing_errors(exact, solver):
    """The greatest relative errors of the three fields of freezing, beyond a third of the depth."""
    x = solver.temperature.function_space.tabulate_dof_coordinates()[:, 0]
    inner = (x > 0.35 * exact.first * np.sqrt(solver.time)) & (solver.freezing_time.x.array > 0)
    times, cold = (x[inner] / exact.first) ** 2, 2 * np.sqrt(FROZEN / CAPACITY)
    scaled = exact.first / cold
    rise = (exact.solidus - exact.wall) * np.exp(-(scaled**2)) / erf(scaled)
    slopes = 2 * rise / (cold * np.sqrt(np.pi * times))
    fields = solver.freezing_time, solver.freezing_gradient, solver.cooling_rate
    found = np.array([field.x.array[inner] for field in fields])
    errors = np.abs(found / [times, slopes, slopes * x[inner] / (2 * times)] - 1)
    return np.max(solver.mesh.comm.allgather(errors.max(axis=1, initial=0)), axis=0)


def manufactured(cells, dim=2):
    """The error in K where properties vary and the source is a function of the temperature."""

    def exact(x, t):
        return 300 + 100 * (1 + np.sin(2 * t)) * np.cos(np.pi * x[0])

    def source(x, t, temperature):
        excess, slope = exact(x, t) - 300, 100 * np.pi * (1 + np.sin(2 * t)) * np.sin(np.pi * x[0])
        stored = (1 + excess / 400) * 200 * np.cos(2 * t) * np.cos(np.pi * x[0])
        flows = np.exp(excess / 200) * (slope**2 / 200 - np.pi**2 * excess)
        return stored - flows + 1e-7 * (exact(x, t) ** 4 - temperature**4)

    body = xm.Passive(1.0, lambda t: np.exp((t - 300) / 200), lambda t: 1 + (t - 300) / 400)
    mesh = shapes.structured([1.0] + [2 / cells] * (dim - 1), [cells] + [2] * (dim - 1))
    problem = xm.StefanProblem(
        mesh, body, lambda x: exact(x, 0.0), sources=[xm.VolumeSource(xm.Timed(source))]
    )
    solver = xm.Solver(problem)
    list(solver.run(1.0, 1 / cells))
    points = np.outer(np.linspace(0, 1, 101), np.eye(dim)[0]) + (1 - np.eye(dim)[0]) / cells
    return np.sqrt(np.mean((solver.probe(points) - exact(points.T, 1.0)) ** 2))


def shell(size=0.04):
    """The solid share of Truchas's spherical shell, which is 0.6298."""
    data = xm.mesh_from_geo(
        f"""SetFactory("OpenCASCADE");
        Disk(1) = {{0, 0, 0, 1 / 3}}; Disk(2) = {{0, 0, 0, 0.9}}; Disk(3) = {{0, 0, 0, 1}};
        Rectangle(4) = {{0, 0, 0, 2, 2}};
        BooleanDifference(5) = {{Surface{{3}}; Delete;}}{{Surface{{2}};}};
        BooleanDifference(6) = {{Surface{{2}}; Delete;}}{{Surface{{1}}; Delete;}};
        quarter() = BooleanIntersection{{Surface{{5, 6}}; Delete;}}{{Surface{{4}}; Delete;}};
        Coherence; MeshSize{{:}} = {size};"""
    )

    def sphere(radius):
        return lambda x: np.isclose(np.hypot(x[0], x[1]), radius)

    # The case's Stefan-Boltzmann constant is not the real one, so its temperatures are scaled.
    phase, scale = xm.Phase(0.1, 1.0), (0.8e-4 / STEFAN_BOLTZMANN) ** (1 / 3)
    problem = xm.StefanProblem(
        data.mesh,
        {
            1: xm.Material(1.0, 0.5 * scale, 7.95 * scale, phase, phase),
            2: xm.Passive(1.0, 0.1, 1.0),
        },
        10 * scale,
        [xm.Radiation(sphere(1), 1.0, scale)],
        axisymmetric=True,
        cell_tags=shapes.tags_by(data.mesh, lambda x: 1 + (np.hypot(x[0], x[1]) > 0.9)),
        contacts=[xm.Contact(sphere(0.9), 5.0)],
    )
    solver = xm.Solver(problem)
    list(solver.run(2.5))
    return solver.solid_volume() / solver.melting_volume()


def scheil(mesh):
    """An alloy whose last eighth is a eutectic, against a chill."""
    solid, liquid = xm.Phase(lambda t: 200 - 0.05 * t, 1000.0), xm.Phase(90.0, 1100.0, 2400.0)
    alloy = xm.Material(2600, 4e5, (548, 640), solid, liquid, lambda t: (20 / (660 - t)) ** 1.2)
    return xm.StefanProblem(mesh, alloy, 700.0, [xm.FixedTemperature(plane(0), 300.0)])


@cache
def _scheil_reference():
    other = General(scheil(dmesh.create_interval(MPI.COMM_SELF, 1000, [0, 0.1])), 400)
    times = 20 * np.linspace(0, 1, 201) ** 2
    for dt in np.diff(times):
        other.step(dt)
    return other.solid_volume()


def scheil_error(cells, scheme="newton"):
    """That of its solid volume after 20 s, against another code on 1,000 cells."""
    solver = xm.Solver(scheil(shapes.structured([0.1], [cells])), scheme)
    list(solver.run(20.0))
    return solver.solid_volume() / _scheil_reference() - 1
