"""Runs that are compared with an exact solution or with a fine enthalpy solution.

Each returns what it has measured, and checks the invariants after every step.
"""

from dataclasses import replace
from functools import cache

import numpy as np
from dolfinx import mesh as dmesh
from mpi4py import MPI
from scipy.optimize import brentq
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.special import erf, erfcx

import xmesh_dolfinx as xm

from . import cases, shapes
from .cases import HOUR, WATER, everywhere, plane
from .enthalpy import Enthalpy
from .invariants import Watch

MELTING = WATER.melting_temperature


def errors(case, **options):
    """The errors of a case with an exact solution."""
    watch = Watch(case.problem, **options)
    return cases.measure(case, watch.solver, watch.run(case.end, case.dt))


def extreme_material(stefan, contrast, freezes=True, cells=20):
    """The straight front at a Stefan number, and with the liquid conducting `contrast` as well."""
    material = xm.Material(
        1000.0, 2090 * 10 / stefan, 0.0, xm.Phase(2.1, 2090.0), xm.Phase(2.1 * contrast, 4185.0)
    )
    wall, far = (-10.0, 5.0) if freezes else (10.0, -5.0)
    exact, h = xm.exact.StraightFront(material, wall, far), 0.1 / cells
    beta = (0.4 * h / exact.front(1.0)) ** 2
    return errors(cases.straight(h, beta, material, start=exact.time_at(0.012), wall=wall, far=far))


def cold_wall(h=0.005, dim=2):
    """From t = 0 with adaptive steps: the largest front error once it is five cells deep."""
    exact = xm.exact.StraightFront(WATER, 263.15, 293.15)
    walls = [
        xm.FixedTemperature(plane(0), 263.15),
        xm.FixedTemperature(plane(0.1), exact.temperature),
    ]
    watch = Watch(xm.StefanProblem(shapes.cube(dim, 0.1, h), WATER, 293.15, walls))
    return max(
        abs(watch.solver.front_points()[:, 0].mean() / exact.front(report.time) - 1)
        for report in watch.run(exact.time_at(0.08))
        if exact.front(report.time) >= 5 * h
    )


def rotating_sinks(h=0.05, **options):
    """The ice area at 60, 240 and 600 h, the solves and the fronts of each step, and warnings."""
    watch = Watch(cases.rotating_sinks(h), **options)
    areas, solves, fronts = [], [], []
    for report in watch.run(600 * HOUR, 4 * HOUR):
        solves.append(report.linear_solves)
        fronts.append(loops(watch.solver))
        if round(report.time / HOUR) in (60, 240, 600):
            areas.append(watch.solver.solid_volume())
    return areas, solves, fronts, watch.solver.warnings()


def loops(solver):
    """How many closed fronts have ice inside, and how many have water."""
    points, facets = solver.front_points(), solver.front_facets()
    links = coo_array((np.ones(len(facets)), facets.T), shape=(len(points),) * 2)
    count, label = connected_components(links, directed=False)
    boxes = [(points[label == k].min(axis=0), points[label == k].max(axis=0)) for k in range(count)]
    holes = sum(any((a > c).all() and (b < d).all() for c, d in boxes) for a, b in boxes)
    return count - holes, holes


def _against_enthalpy(problem, reference_mesh, end, dt, substeps):
    """After each step: the solid share of the domain by both methods, and the count of fronts."""
    watch, reference = Watch(problem), Enthalpy(replace(problem, mesh=reference_mesh))
    solver, rows, plane_mesh = watch.solver, [], problem.mesh.topology.dim == 2
    for report in watch.run(end, dt):
        for _ in range(substeps):
            reference.step(report.dt / substeps)
        ours = solver.solid_volume() / solver.melting_volume()
        theirs = reference.solid_volume() / sum(reference.volumes).sum()
        rows.append((ours, theirs, sum(loops(solver)) if plane_mesh else 0))
    return np.array(rows).T


def frozen_square():
    """A square of water, frozen from all sides until no liquid is left."""
    problem = xm.StefanProblem(
        shapes.cube(2, 0.1, 0.005), WATER, 278.15, [xm.FixedTemperature(everywhere, 263.15)]
    )
    fine = dmesh.create_rectangle(
        MPI.COMM_SELF, [[0, 0], [0.1, 0.1]], [80, 80], diagonal=dmesh.DiagonalType.crossed
    )
    return _against_enthalpy(problem, fine, 4 * HOUR, 240.0, 2)


def cycles(h=0.005):
    """Ten cycles of a wall that freezes more than it thaws, so that old fronts stay alive."""

    def wall(x, t):
        return MELTING - 1 - 10 * np.sin(2 * np.pi * t / (2 * HOUR))

    walls = [xm.FixedTemperature(plane(0), wall)]
    problem = xm.StefanProblem(shapes.cube(2, 0.1, h), WATER, 275.15, walls)
    fine = dmesh.create_interval(MPI.COMM_SELF, 800, [0, 0.1])
    return _against_enthalpy(problem, fine, 20 * HOUR, 300.0, 12)


def thin_layers(mean, start):
    """Ten cycles in 1D of a wall at `mean` ± 10 K above Tm, whose layers thin to nothing."""

    def wall(x, t):
        return MELTING + mean - 10 * np.cos(2 * np.pi * t / (2 * HOUR))

    walls = [xm.FixedTemperature(plane(0), wall)]
    problem = xm.StefanProblem(shapes.cube(1, 0.1, 0.005), WATER, MELTING + start, walls)
    fine = dmesh.create_interval(MPI.COMM_SELF, 600, [0, 0.1])
    return _against_enthalpy(problem, fine, 20 * HOUR, 300.0, 6)


def _run_graded(watch, end, count):
    """Steps that grow like the root of time, as the paper's do."""
    list(watch.run(end, end, stops=end * (np.arange(1, count) / count) ** 2))


SLAB_TIME = {"flux": 3 * HOUR, "convection": 8 * HOUR, "radiation": 12 * HOUR}


def _slab_problem(kind, mesh):
    initial, wall = {
        "flux": (268.15, xm.HeatFlux(plane(0), 2500.0)),
        "convection": (278.15, xm.Convection(plane(0), 60.0, 253.15)),
        "radiation": (283.15, xm.Radiation(plane(0), 0.9, 100.0)),
    }[kind]
    return xm.StefanProblem(mesh, WATER, initial, [wall])


@cache
def slab_reference(kind):
    """The depth of the front of `slab`, by the enthalpy method on 1,500 cells."""
    reference = Enthalpy(_slab_problem(kind, dmesh.create_interval(MPI.COMM_SELF, 1500, [0, 0.1])))
    list(reference.run(SLAB_TIME[kind], SLAB_TIME[kind] / 1500))
    return 0.1 - reference.solid_volume() if kind == "flux" else reference.solid_volume()


def slab(kind, cells, depth):
    """The relative error of the front in a slab whose wall has a flux, convection or radiation."""
    watch = Watch(_slab_problem(kind, xm.rectangle(0.1, 0.03, 0.1 / cells).mesh))
    list(watch.run(SLAB_TIME[kind], SLAB_TIME[kind] / (2 * cells)))
    return abs(watch.solver.front_points()[:, 0].mean() / depth - 1)


def mould(cells):
    """The relative error of the front in aluminium poured against a cold steel half-space.

    In Schwarz's solution the contact keeps one temperature, at which the two fluxes agree.
    """
    metal = xm.Material(2377.0, 3.969e5, 933.47, xm.Phase(208.1, 1221.0), xm.Phase(90.4, 1177.0))
    steel = xm.Passive(7800.0, 35.0, 600.0)
    cold, hot, length = 300.0, 980.0, 0.1
    steel_diffusivity = steel.conductivity / (steel.density * steel.specific_heat)

    def mismatch(contact):
        exact = xm.exact.StraightFront(metal, contact, hot)
        effusivity = np.sqrt(metal.solid.conductivity * metal.density * metal.solid.specific_heat)
        drawn = steel.conductivity / np.sqrt(steel_diffusivity) * (contact - cold)
        return effusivity * (metal.melting_temperature - contact) / erf(exact.root) - drawn

    contact = brentq(mismatch, cold, metal.melting_temperature - 1)
    exact = xm.exact.StraightFront(metal, contact, hot)

    def in_steel(x, t):
        return contact + (contact - cold) * erf(
            x[0] / (2 * np.sqrt(steel_diffusivity * max(t, 1e-9)))
        )

    data = shapes.solids(
        """Rectangle(1) = {-0.4, 0, 0, 0.4, 0.3}; Rectangle(2) = {0, 0, 0, 0.6, 0.3};
        BooleanFragments{Surface{:}; Delete;}{}
        Physical Surface(1) = {1}; Physical Surface(2) = {2};"""
        f"MeshSize{{:}} = {1 / cells};",
        1 / cells,
        length,
    )
    walls = [
        xm.FixedTemperature(plane(-0.4 * length), in_steel),
        xm.FixedTemperature(plane(0.6 * length), exact.temperature),
    ]
    problem = xm.StefanProblem(
        data.mesh, {1: steel, 2: metal}, {1: cold, 2: hot}, walls, cell_tags=data.cell_tags
    )
    watch, end = Watch(problem), exact.time_at(0.45 * length)
    _run_graded(watch, end, 2 * cells)
    return abs(watch.solver.front_points()[:, 0].mean() / exact.front(end) - 1)


def sphere(dim, cells=12, radius=0.05):
    """When a sphere of water, of which 3D takes an eighth, has frozen from outside."""
    ball = "Sphere(1) = {0, 0, 0, 1, 0, Pi/2, Pi/2};"
    if dim == 2:
        ball = "Disk(1) = {0, 0, 0, 1}; Rectangle(2) = {0, -1, 0, 1, 2};"
        ball += "BooleanIntersection{Surface{1}; Delete;}{Surface{2}; Delete;}"
    mesh = shapes.solids(f"{ball} MeshSize{{:}} = {1 / cells};", 1 / cells, radius).mesh
    skin = xm.FixedTemperature(lambda x: np.linalg.norm(x, axis=0) > 0.999 * radius, 263.15)
    watch = Watch(xm.StefanProblem(mesh, WATER, 278.15, [skin], axisymmetric=dim == 2))
    total = watch.solver.melting_volume()
    for report in watch.run(
        4 * HOUR, lambda t: 150.0 if watch.solver.solid_volume() < 0.97 * total else 30.0
    ):
        if watch.solver.solid_volume() > (1 - 1e-7) * total:
            return report.time
    raise AssertionError("the sphere has not frozen")


def sphere_reference(shells=25, radius=0.05):
    """The same time, by explicit finite volumes on spherical shells."""
    faces, solid, liquid = np.linspace(0, radius, shells + 1), WATER.solid, WATER.liquid
    masses, width = WATER.density * np.diff(faces**3) / 3, faces[1]
    conductances = faces[1:] ** 2 / np.append(np.full(shells - 1, width), width / 2)
    dt = width**2 * WATER.density * solid.specific_heat / solid.conductivity / 4
    enthalpy, time = np.full(shells, WATER.latent_heat + 5 * liquid.specific_heat), 0.0
    while enthalpy[0] > 0:
        potential = solid.conductivity / solid.specific_heat * np.minimum(enthalpy, 0)
        molten = np.maximum(enthalpy - WATER.latent_heat, 0)
        potential += liquid.conductivity / liquid.specific_heat * molten
        inward = conductances * np.diff(potential, append=-10 * solid.conductivity)
        enthalpy += dt * np.diff(inward, prepend=0) / masses
        time += dt
    return time


def point_sink(h=0.01):
    """The relative error of the radius of ice around a point sink in 3D, once it is six cells.

    A power that grows like the root of time has a similarity solution. An eighth is meshed.
    """
    solid, far = WATER.solid, 4.0
    a_solid, a_liquid = (
        p.conductivity / (WATER.density * p.specific_heat) for p in (solid, WATER.liquid)
    )
    root, quotient = 0.12, np.sqrt(a_solid / a_liquid)

    def shape(z):  # exp(-z²)/z - sqrt(pi) erfc(z), whose derivative is -exp(-z²)/z²
        return np.exp(-(z**2)) * (1 / z - np.sqrt(np.pi) * erfcx(z))

    supplied = (
        WATER.liquid.conductivity
        * far
        * np.exp(-((root * quotient) ** 2))
        / (root**2 * quotient * shape(root * quotient))
    )
    depth = (
        (supplied + 2 * WATER.density * WATER.latent_heat * a_solid * root)
        * root**2
        * np.exp(root**2)
        / solid.conductivity
    )

    def in_liquid(x, t):
        z = np.linalg.norm(x, axis=0) / (2 * np.sqrt(a_liquid * max(t, 1e-9)))
        return MELTING + far * (1 - shape(z) / shape(root * quotient))

    outer = xm.FixedTemperature(lambda x: x.max(axis=0) > 0.0899, in_liquid)
    sink = xm.PointSource(
        (0, 0, 0), lambda t: -np.pi * solid.conductivity * depth * np.sqrt(a_solid * t)
    )
    watch = Watch(xm.StefanProblem(shapes.cube(3, 0.09, h), WATER, MELTING + far, [outer], [sink]))
    end = (0.06 / (2 * root)) ** 2 / a_solid
    _run_graded(watch, end, 20)
    return abs(np.linalg.norm(watch.solver.front_points(), axis=1).mean() / 0.06 - 1)
