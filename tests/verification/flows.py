"""The cases with flow, and their exact or published results."""

import numpy as np
from dolfinx import mesh as dmesh
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from scipy.special import ndtr

import xmesh_dolfinx as xm

from . import shapes
from .cases import WATER, plane

DAY = 86400.0


class SteadyFront:
    """Melt enters at x = 0 at 20 K above melting, and leaves at x = 0.1 at 10 K below."""

    def __init__(self, speed, material=WATER):
        self.speed, self.material, m = speed, material, material
        self._cold, self._warm = (
            m.density * phase.specific_heat * speed / phase.conductivity
            for phase in (m.solid, m.liquid)
        )

        def excess(front):
            liquid = 20 * m.liquid.specific_heat / -np.expm1(-self._warm * front)
            solid = 10 * m.solid.specific_heat / np.expm1(self._cold * (0.1 - front))
            return solid - liquid - m.latent_heat

        self.front = brentq(excess, 1e-9, 0.1 - 1e-9, xtol=1e-15)

    def temperature(self, x):
        beyond = x[0] - self.front
        liquid = 20 * np.expm1(self._warm * beyond) / np.expm1(-self._warm * self.front)
        solid = -10 * np.expm1(self._cold * beyond) / np.expm1(self._cold * (0.1 - self.front))
        return self.material.liquidus + np.where(beyond < 0, liquid, solid)

    def problem(self, mesh):
        """It starts molten."""
        point, flow = self.material.liquidus, [self.speed, 0, 0][: mesh.topology.dim]
        ends = [xm.FixedTemperature(plane(x), point + t) for x, t in ((0, 20), (0.1, -10))]
        return xm.StefanProblem(mesh, self.material, point + 20, ends, flow=xm.Translation(flow))

    def errors(self, mesh):
        """Those of the front, over its place, and of T in K, once all has come to rest."""
        solver = xm.Solver(self.problem(mesh))
        list(solver.run(2 / self.speed))
        front = 0.1 * (1 - solver.solid_volume() / solver.melting_volume())
        return front / self.front - 1, _rms(solver, self.temperature)


def advected(cells, peclet, peak):
    """The RMS error of a Gaussian `peak`, or of its integral, that moves a quarter of the way."""

    def exact(x, t):
        width = np.sqrt(0.08**2 + 2 * t / peclet)
        place = (x[0] - 0.3 - t) / width
        return 0.08 / width * np.exp(-(place**2) / 2) if peak else ndtr(place)

    mesh = xm.rectangle(1, 0.1, 1 / cells).mesh
    inlet = [xm.FixedTemperature(plane(0), xm.Timed(exact))]
    body, flow = xm.Passive(1.0, 1 / peclet, 1.0), xm.Seepage(1.0, [1, 0])
    solver = xm.Solver(xm.StefanProblem(mesh, body, lambda x: exact(x, 0), inlet, flow=flow))
    list(solver.run(0.25, 0.5 / cells))
    return _rms(solver, lambda x: exact(x, 0.25))


def _rms(solver, exact):
    field = solver.temperature
    error = field.x.array - exact(field.function_space.tabulate_dof_coordinates().T)
    owned = error[: field.function_space.dofmap.index_map.size_local]
    return np.sqrt(np.mean(np.concatenate(solver.mesh.comm.allgather(owned)) ** 2))


def thaw(flux, cells=100, darcy=False, dim=1):
    """Kurylyk's frozen ground at 0 °C, whose surface at 1 °C lets in `flux` metres a year."""
    ground = xm.Material(
        1.0,
        1.67e8,
        0.0,
        xm.Phase(2.619, 2.169e6),
        xm.Phase(1.839, 3.201e6),
        hydraulic_conductivity=lambda t: 1e-6,  # In this benchmark, water passes the ice too.
    )
    speed, mesh = flux / (365 * DAY), shapes.structured([0.4, 0.01][:dim], [cells, 2][:dim])
    heads = [xm.Head(plane(0), speed * 0.4 / 1e-6), xm.Head(plane(0.4), 0.0)]
    flow = xm.Seepage(4.182e6, **{"heads": heads} if darcy else {"flux": [speed, 0][:dim]})
    wall = [xm.FixedTemperature(plane(0), 1.0)]
    solver = xm.Solver(xm.StefanProblem(mesh, ground, 0.0, wall, initial_phase="solid", flow=flow))
    depths = []
    for report in solver.run(20 * DAY, stops=[DAY, 4 * DAY]):
        if report.time in (DAY, 4 * DAY, 20 * DAY):
            depths.append(0.4 * (1 - solver.solid_volume() / solver.melting_volume()))
    return np.array(depths)


def thaw_depths(flux):
    """Those of `thaw`, by finite differences on a grid that stretches with the thawed layer."""
    count, diffusivity, stefan = 200, 1.839 / 3.201e6, 3.201e6 / 1.67e8
    speed, places = flux / (365 * DAY) * 4.182 / 3.201, np.arange(1, count) / count

    def rates(t, y):
        warmth, depth = np.r_[1, y[:-1], 0], y[-1]
        growth = stefan * diffusivity * (4 * warmth[-2] - warmth[-3]) * count / (2 * depth)
        carried = (places * growth - speed) / depth * (warmth[2:] - warmth[:-2]) * count / 2
        return np.r_[diffusivity * np.diff(warmth, 2) * (count / depth) ** 2 + carried, growth]

    start, days = np.r_[1 - places, np.sqrt(2e-3 * stefan * diffusivity)], np.array([1, 4, 20])
    return solve_ivp(rates, (1e-3, 20 * DAY), start, "BDF", days * DAY, rtol=1e-8, atol=1e-12).y[-1]


# By the flux. These come from a formula that leaves out the heat which the thawed ground stores.
THAW_DEPTHS = {10: (0.0439, 0.0882, 0.1997), 100: (0.0460, 0.0974, 0.2536)}


def inclusion(gradient, size=0.012, impedance=50 * 0.37):
    """The problem of InterFrost's frozen square, in the upper half of its channel."""
    pores, half = 0.37, 0.333 / 2

    def water(t):
        return 0.05 + 0.95 * np.exp(-((np.minimum(t, 0) / 0.5) ** 2))

    def conductivity(t):
        return 1.3e-10 * 9810 / 1.793e-3 * np.maximum(10 ** (-impedance * (1 - water(t))), 1e-6)

    solid, liquid = (
        xm.Phase(pores * k + (1 - pores) * 9, pores * heat + (1 - pores) * 2650 * 835)
        for k, heat in ((2.14, 920 * 2060), (0.6, 1000 * 4182))
    )
    ground = xm.Material(
        1.0,
        pores * 920 * 3.34e5,
        (-np.inf, 0.0),
        solid,
        liquid,
        water,
        hydraulic_conductivity=conductivity,
    )
    data = xm.mesh_from_geo(
        f"""SetFactory("OpenCASCADE");
        Rectangle(1) = {{0, 0.5, 0, 3, 0.5}};
        Rectangle(2) = {{{1 - half}, 0.5, 0, {2 * half}, {half}}};
        BooleanFragments{{Surface{{1}}; Delete;}}{{Surface{{2}}; Delete;}}
        MeshSize{{:}} = {6 * size}; MeshSize{{PointsOf{{Surface{{2}};}}}} = {size};"""
    )
    tags = shapes.tags_by(data.mesh, lambda x: 1 + ((abs(x[0] - 1) < half) & (x[1] < 0.5 + half)))
    heads = [xm.Head(plane(0), 3 * gradient), xm.Head(plane(3), 0.0)]
    return xm.StefanProblem(
        data.mesh,
        {1: ground, 2: ground},
        {1: 5.0, 2: -5.0},
        [xm.FixedTemperature(plane(0), 5.0)],
        cell_tags=tags,
        flow=xm.Seepage(4.182e6, heads=heads),
    )


# By the head's gradient: the median of the codes that InterFrost compared.
THAW_HOURS = {0: 34.7, 0.03: 18.9, 0.09: 11.8, 0.15: 9.2}


def hours_to_thaw(problem):
    """Until the coldest node reaches 0 °C."""
    times, coldest = [0.0], [-5.0]
    for report in xm.Solver(problem).run(2 * DAY):
        times.append(report.time / 3600)
        coldest.append(report.min_temperature)
        if coldest[-1] > 0:
            break
    return float(np.interp(0, coldest[-2:], times[-2:]))


def graded_square(cells):
    """A structured unit square whose cells shrink towards its walls."""
    mesh = shapes.structured([1.0, 1.0], [cells, cells], diagonal=dmesh.DiagonalType.left_right)
    x = mesh.geometry.x[:, :2]
    x -= 0.6 * np.sin(2 * np.pi * x) / (2 * np.pi)
    return mesh


NUSSELT = {1e4: 2.243, 1e5: 4.519, 1e6: 8.800}


def cavity(rayleigh, mesh):
    """De Vahl Davis's, with a diffusivity of one. Its heat flow is the Nusselt number."""
    air = xm.Passive(1.0, 1.0, 1.0, viscosity=0.71, expansion=1.0)
    walls = [xm.FixedTemperature(plane(0), 1.0), xm.FixedTemperature(plane(1), 0.0)]
    gravity = [0, -0.71 * rayleigh, 0][: mesh.topology.dim]
    return xm.StefanProblem(mesh, air, 0.5, walls, flow=xm.Buoyancy(gravity))


def wax_cavity(mesh):
    """A 2 cm square of wax 1 K below melting, beside a wall that is 10 K above it: Ra = 3e5."""
    wax = xm.Material(
        770.0,
        2.2e5,
        28.0,
        xm.Phase(0.2, 2000.0),
        xm.Phase(0.15, 2200.0),
        viscosity=0.018,
        expansion=8e-4,
    )
    return xm.StefanProblem(
        mesh, wax, 27.0, [xm.FixedTemperature(plane(0), 38.0)], flow=xm.Buoyancy([0, -9.81])
    )


def gallium(mesh):
    """Gau and Viskanta's experiment."""
    phase = xm.Phase(32.0, 381.5)
    metal = xm.Material(6093.0, 80160.0, 302.93, phase, phase, viscosity=1.81e-3, expansion=1.2e-4)
    walls = [xm.FixedTemperature(plane(0), 311.15), xm.FixedTemperature(plane(0.0889), 301.15)]
    return xm.StefanProblem(mesh, metal, 301.15, walls, flow=xm.Buoyancy([0, -9.81]))


def gallium_fit(seconds):
    """The liquid share by Ye and Arıcı's fit to their simulations."""
    fourier = 32 / (6093 * 381.5) * seconds / 0.0889**2
    return 2.708 * (0.03912 * fourier) ** 0.712 * 6.06e5**0.0243 * 0.7143**-0.0515


# Minutes, and the liquid share.
GALLIUM = np.array(
    [
        [2, 3, 4.5, 6, 8, 10, 12.5, 15, 17, 19],
        [0.120, 0.161, 0.205, 0.227, 0.279, 0.340, 0.431, 0.504, 0.564, 0.617],
    ]
)
WAX_TIMES = (750.0, 1500.0, 3000.0)


def melt_shares(solver, times, dt=None):
    """The liquid share at each of `times`."""
    steps = solver.run(times[-1], dt, times)
    shares = [1 - solver.solid_volume() / solver.melting_volume() for r in steps if r.time in times]
    return np.array(shares)
