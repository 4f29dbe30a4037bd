"""What must hold after every step, checked from the mesh and the fields alone."""

from math import factorial

import numpy as np

import xmesh_dolfinx as xm

ENERGY, ROUND_OFF = 1e-8, 1e-10


class Watch:
    """Follows a solver. Make it first: it takes the mesh as it is for the reference."""

    def __init__(self, problem, **options):
        self.problem, self.mesh = problem, problem.mesh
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

    def check(self, report):
        """Check the state after the step of `report`, and that step's energy balance."""
        self.check_state()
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
