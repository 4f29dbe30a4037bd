"""What must hold after every step, checked from the mesh and the fields alone."""

from math import factorial

import numpy as np
from dolfinx import mesh as dmesh

import xmesh_dolfinx as xm

ENERGY, ROUND_OFF = 1e-8, 1e-10
# The share of the heat exchanged that a solve may leave unbalanced.
RESIDUAL = 0.02
# How far a node may be outside the range of temperatures, as a share of it.
OVERSHOOT = 0.01


def _values(value, *arguments):
    return np.asarray(value(*arguments) if callable(value) else value, float)


class Range:
    """The temperatures that the start, the walls and the given powers of a problem allow."""

    def __init__(self, problem, temperature):
        self.problem, self.comm, mesh = problem, problem.mesh.comm, problem.mesh
        self.low, self.high = np.inf, -np.inf
        self.cooled = self.heated = False
        self._note(temperature)
        everywhere, dim = mesh.geometry.x.T, mesh.topology.dim
        self.points = []
        mesh.topology.create_connectivity(dim - 1, dim)
        for condition in problem.boundary_conditions:
            where = condition.where
            facets = dmesh.exterior_facet_indices(mesh.topology) if callable(where) else where
            nodes = dmesh.entities_to_geometry(mesh, dim - 1, np.asarray(facets, np.int32)).ravel()
            if callable(where):  # A node may meet it, though no whole facet does.
                nodes = nodes[np.broadcast_to(where(everywhere), everywhere.shape[1])[nodes]]
            # A rank may have a wall's node, and none of the facets that it is on.
            ids = np.asarray(mesh.geometry.input_global_indices)
            on_wall = np.concatenate(self.comm.allgather(ids[np.unique(nodes)]))
            self.points.append(np.flatnonzero(np.isin(ids, on_wall)))
        for tag in problem.materials:
            if isinstance(given := problem.initial_temperature_of(tag), float | int):
                self._note(given)
        self.lowest, self.highest, self.everywhere = self.low, self.high, everywhere

    def _note(self, values):
        self.low = self.comm.allreduce(np.min(values, initial=self.low), min)
        self.high = self.comm.allreduce(np.max(values, initial=self.high), max)

    def _power(self, values):
        self.cooled |= self.comm.allreduce(bool(np.any(values < 0)), max)
        self.heated |= self.comm.allreduce(bool(np.any(values > 0)), max)

    def follow(self, report):
        """Take in the data of a step, and the temperatures that it reached."""
        times = report.time - report.dt * np.linspace(1e-11, 1 - 1e-11, 9)
        for condition, nodes in zip(self.problem.boundary_conditions, self.points, strict=True):
            given = next(
                v for k, v in vars(condition).items() if k in ("ambient", "inlet", "value")
            )
            x = self.everywhere[:, nodes]
            values = np.array(
                [_values(given, x, t) + 0 * x[0] for t in times] if len(nodes) else []
            )
            (self._power if isinstance(condition, xm.HeatFlux) else self._note)(values)
        for source in self.problem.sources:
            if target := getattr(getattr(source, "value", None), "target", None):
                self._note(np.array([target(t) for t in times]))
                continue
            point = isinstance(source, xm.PointSource)
            given, at = (source.power, ()) if point else (source.value, (self.everywhere,))
            self._power(np.array([_values(given, *at, t) for t in times]))
        self.lowest = min(self.lowest, report.min_temperature)
        self.highest = max(self.highest, report.max_temperature)

    def excursion(self):
        """How far any node has left the range, as a share of it.

        A given power leaves it open at one end. The other end's distance from the nearest melting
        point, if it has one, then stands for it.
        """
        below = 0.0 if self.cooled else max(self.low - self.lowest, 0)
        above = 0.0 if self.heated else max(self.highest - self.high, 0)
        size = self.high - self.low
        if self.cooled or self.heated:
            materials = [m for m in self.problem.materials.values() if isinstance(m, xm.Material)]
            bound = self.high if self.cooled else self.low
            distance = min((abs(m.liquidus - bound) for m in materials), default=0)
            size = max(size, distance) or self.highest - self.lowest
        return max(below, above) / max(size, 1e-6 * abs(self.high), 1e-300)


class Watch:
    """Follows a solver. Make it first: it takes the mesh as it is for the reference."""

    def __init__(self, problem, overshoot=OVERSHOOT, **options):
        self.problem, self.mesh = problem, problem.mesh
        # The plain theta-scheme promises no range: Crank-Nicolson rings.
        self.overshoot = overshoot if options.get("theta") is None else np.inf
        self.dim = dim = self.mesh.topology.dim
        self.count = self.mesh.topology.index_map(dim).size_local
        self.tags = np.zeros(self.count, int)
        if isinstance(problem.material, dict):
            owned = problem.cell_tags.indices < self.count
            self.tags[problem.cell_tags.indices[owned]] = problem.cell_tags.values[owned]
        self.signed = self._signed_volumes()
        self.volumes = self._region_volumes()
        self.solver = xm.Solver(problem, **options)
        self.cell_energies, self.stored = self._cell_energies(), self.solver.stored_latent_heat()
        self.range = Range(problem, self.solver.temperature.x.array)
        self.excursion = self.range.excursion
        self.check_state()

    def _sum(self, values):
        return self.mesh.comm.allreduce(np.sum(values))

    def _corners(self):
        geometry = self.mesh.geometry
        return geometry.x[geometry.dofmaps[0][: self.count], : self.dim]

    def _signed_volumes(self):
        x = self._corners()
        return np.linalg.det(x[:, 1:] - x[:, :1]) / factorial(self.dim)

    def _weights(self):
        """The integral of each vertex's hat function over each cell."""
        count = self.dim + 1
        volumes = (self._signed_volumes() * np.sign(self.signed))[:, None]
        if not self.problem.axisymmetric:
            return volumes / count * np.ones(count)
        radii = self._corners()[..., 0]
        return 2 * np.pi * volumes * (radii + radii.sum(axis=1)[:, None]) / (count * (count + 1))

    def _region_volumes(self):
        weights = self._weights()
        return np.array([self._sum(weights[self.tags == tag]) for tag in self.problem.materials])

    def _fields(self):
        return [
            field.x.array[field.function_space.dofmap.list[: self.count]]
            for field in (self.solver.temperature, self.solver.liquid)
        ]

    def _cell_energies(self):
        temperature, liquid = self._fields()
        density = np.zeros_like(temperature)
        for tag, m in self.problem.materials.items():
            cells = self.tags == tag
            if isinstance(m, xm.Passive):
                density[cells] = m.density * m.specific_heat * temperature[cells]
            else:
                capacity = np.where(liquid[cells], m.liquid.specific_heat, m.solid.specific_heat)
                sensible = capacity * (temperature[cells] - m.melting_temperature)
                density[cells] = m.density * (sensible + m.latent_heat * liquid[cells])
        return (self._weights() * density).sum(axis=1)

    def energy(self):
        """Sensible, latent and stored heat."""
        return self._sum(self.cell_energies) + self.stored

    def check_state(self):
        temperature, liquid = self._fields()
        assert not self._sum(~np.isfinite(temperature)), "the temperature is not finite"
        inverted = self._signed_volumes() / self.signed < -ROUND_OFF
        assert not self._sum(inverted), "a cell is inverted"
        radii = self._corners()[..., 0] * self.problem.axisymmetric
        assert not self._sum(radii < -1e-8 * np.abs(self.signed[:, None]) ** (1 / self.dim)), (
            "a node has crossed the axis"
        )
        change = np.abs(self._region_volumes() / self.volumes - 1).max()
        assert change < ROUND_OFF, f"a region's volume has changed by {change:.1e}"

    def _check_sides(self):
        """Where the front has its nodes, no cell has a temperature of the other phase."""
        temperature, liquid = self._fields()
        free = np.ones(len(self.mesh.geometry.x), bool)
        for condition, nodes in zip(
            self.problem.boundary_conditions, self.range.points, strict=True
        ):
            # A layer on a held wall may be too thin to have a front yet.
            free[nodes] &= not isinstance(condition, xm.FixedTemperature)
        cells = free[self.mesh.geometry.dofmaps[0][: self.count]].all(axis=1)
        for tag, material in self.problem.materials.items():
            if isinstance(material, xm.Material):
                excess = (temperature - material.melting_temperature) * (2 * liquid - 1)
                slack = 1e-6 * np.abs(excess).max(initial=0)
                wrong = excess[cells & (self.tags == tag)] < -slack
                assert not self._sum(wrong), "a node is on the wrong side of Tm"

    def check(self, report):
        """Check the state after the step of `report`, and that step's energy balance."""
        self.check_state()
        assert report.residual < RESIDUAL, f"the solve left {report.residual:.1e} unbalanced"
        if report.fitted_share == 1:
            self._check_sides()
        self.range.follow(report)
        assert self.excursion() <= self.overshoot, f"a node is {self.excursion():.1%} out of range"
        before, stored = self.cell_energies, self.stored
        self.cell_energies, self.stored = self._cell_energies(), report.stored_latent_heat
        change = self._sum(self.cell_energies - before) + self.stored - stored
        heat = report.dt * np.array([*report.heat_flows, *report.source_powers])
        # An insulated body exchanges heat only within itself.
        exchanged = np.abs(heat).sum() or self._sum(np.abs(self.cell_energies - before))
        allowed = ENERGY * exchanged + 1e-12 * self._content()
        assert abs(change - heat.sum()) <= allowed, (
            f"the energy changed by {change:.10g}, but {heat.sum():.10g} was let in"
        )
        return report

    def _content(self):
        """The size of the sums that the energy is a difference of, which sets its round-off."""
        hottest = self.mesh.comm.allreduce(np.abs(self._fields()[0]).max(initial=0), max)
        capacities = [
            m.specific_heat
            if isinstance(m, xm.Passive)
            else max(m.solid.specific_heat, m.liquid.specific_heat)
            for m in self.problem.materials.values()
        ]
        densities = [m.density for m in self.problem.materials.values()]
        return (
            self._sum(np.abs(self.cell_energies))
            + hottest * (self.volumes * capacities) @ densities
        )

    def run(self, *arguments, **options):
        """`Solver.run`, with every step checked."""
        return (self.check(report) for report in self.solver.run(*arguments, **options))


class RealWatch:
    """Follows a solver of any materials: its range, and what it reports of cells and energy."""

    def __init__(self, problem, overshoot=OVERSHOOT, **options):
        self.solver, self.overshoot = xm.Solver(problem, **options), overshoot
        self.range = Range(problem, self.solver.temperature.x.array)
        self.excursion = self.range.excursion

    def check(self, report):
        """Check the step of `report`."""
        self.range.follow(report)
        assert report.min_cell_ratio > -ROUND_OFF, "a cell is inverted"
        assert report.residual < RESIDUAL, f"the solve left {report.residual:.1e} unbalanced"
        assert report.energy_error < ENERGY, f"the energy is {report.energy_error:.1e} off"
        assert self.excursion() <= self.overshoot, f"a node is {self.excursion():.1%} out of range"
        return report

    def run(self, *arguments):
        """`Solver.run`, with every step checked."""
        return map(self.check, self.solver.run(*arguments))


def watch_for(problem):
    """`Watch`, unless the problem has what only `RealWatch` knows."""
    materials = problem.materials.values()
    phases = [p for m in materials for p in ([m.solid, m.liquid] if hasattr(m, "solid") else [m])]
    varies = any(callable(p.conductivity) or callable(p.specific_heat) for p in phases)
    own = any(isinstance(p, xm.Phase) and p.density for p in phases)
    ranged = any(isinstance(m, xm.Material) and m.solidus < m.liquidus for m in materials)
    ranged |= any(getattr(m, "freezing", None) for m in materials)
    return RealWatch if varies or own or ranged or problem.contacts else Watch
