"""A problem, discretised: everything that stays the same from step to step."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array, ratio, unit
from ..flow import flows
from ..flow.current import Current, Setting
from ..forms.assembly import Assembler
from ..forms.iteration import IterationForms
from ..forms.layout import Layout
from ..forms.linear import LinearSolver
from ..front.sliding import Sliding
from ..heat.fields import Field
from ..heat.heating import Heating
from ..heat.loads import Loads
from ..heat.medium import Medium
from ..meshes import simplex
from ..meshes.locate import Locator
from ..parallel import collective
from ..problem import FixedTemperature, HeatFlux, Passive, PointSource, StefanProblem, VolumeSource
from ..problem.functions import evaluate, is_field
from ..problem.materials import functions_of


def _starts(problem: StefanProblem, layout: Layout) -> list[float]:
    """The middle of the initial temperatures of each material that needs one."""
    grid, starts = layout.grid, [0.0] * len(problem.materials)
    for k, (tag, material) in enumerate(problem.materials.items()):
        if isinstance(material, Passive) and any(functions_of(material)):
            given, cells = problem.initial_temperature_of(tag), np.flatnonzero(layout.regions == k)
            if is_field(given):
                values = Field("initial_temperature", given, grid, layout.cut).corners()[cells]
            else:
                with collective(grid.comm):
                    centres = grid.reference[grid.cells[cells]].mean(axis=1)
                    values = evaluate("initial_temperature", given, centres)
            starts[k] = float(np.mean(grid.halo.extremes(values)))
    return starts


class Model:
    """The mesh, materials, loads, constraints on motion and matrices of one problem."""

    def __init__(
        self,
        layout: Layout,
        area_floor: float,
        petsc_options: Mapping[str, Any] | None,
        problem: StefanProblem,
    ) -> None:
        self.grid = grid = layout.grid
        self._problem, self._area_floor, self.surfaces = problem, area_floor, layout.surfaces
        self.cut, materials = layout.cut, list(problem.materials.values())
        self.medium = medium = Medium(grid, materials, layout.regions, _starts(problem, layout))
        self.loads = Loads(problem, layout, medium.datum)
        self.sliding = Sliding(grid, layout.surfaces, layout.zones)
        self.locator = Locator(grid, self.sliding.curved)
        matrices = problem.anisotropies()
        anisotropy = None if matrices is None else matrices[layout.regions]
        self.assembler = assembler = Assembler(grid, area_floor, self.loads.links, anisotropy)
        pattern = assembler.rows, assembler.columns
        self.linear = LinearSolver(grid, *pattern, petsc_options, border=self.loads.border)
        # On the reference mesh: the stiffness of each of the medium's parts for a conductivity of
        # one, and that of all passive cells with their own.
        self.stiffness = [
            assembler.conduction(np.flatnonzero(part.cells), grid.reference, 1.0)
            for part in medium.parts
        ]
        passive = np.flatnonzero(~medium.melting_cells)
        self.passive_stiffness = assembler.conduction(
            passive, grid.reference, medium.passive_conductivity[passive]
        )
        capacity, conductance = medium.passive_heat, self.passive_stiffness
        for melt, stiffness in zip(medium.melts, self.stiffness, strict=False):
            capacity = capacity + np.mean(melt.capacity) * melt.volume
            conductance = conductance + np.mean(melt.conductivity) * stiffness
        self.loads.bridge(assembler.diagonal_of(conductance))
        # The time that heat takes to leave each node.
        self.cell_times: Array = capacity / assembler.diagonal_of(conductance)
        # Nodes that carry no front: those of two melts, and those whose temperature a better
        # conductor sets. Put a little off, they would draw its heat into the front.
        passive_rules = assembler.diagonal_of(2 * self.passive_stiffness - conductance) > 0
        self.pinned: Array = medium.shared | passive_rules
        self.translates = getattr(problem.flow, "velocity", None) is not None
        self.currents: list[Current] = []
        if problem.flow:
            parts = zip(medium.melts, self.stiffness, strict=False)
            least = sum((min(m.conductivity) * own for m, own in parts), self.passive_stiffness)
            setting = Setting(layout, medium, self.loads, assembler, least)
            self.currents = flows.currents(problem, setting)
        self.openings = list(dict.fromkeys(name for c in self.currents for name in c.openings))

        # Those of the last fit, which serve for as long as the mesh is kept.
        self.matrices: Any = None

    @property
    def solves(self) -> int:
        """The linear solves of all steps so far."""
        return self.linear.solves + sum(current.solves for current in self.currents)

    def across(self, nodes: Array, normals: Array) -> Array | float:
        """What anisotropy makes of the conductivity along unit `normals` at `nodes`. Collective."""
        if self.assembler.anisotropy is None:
            return 1.0
        factors = np.einsum("ni,nij,nj->n", normals, self._anisotropy[nodes], normals)
        return np.where(factors > 0, factors, 1.0)

    @cached_property
    def _anisotropy(self) -> Array:
        """At each node, the mean of the cells that melt."""
        grid, melts = self.grid, self.medium.melting_cells[:, None] * 1.0
        matrices = np.asarray(self.assembler.anisotropy).reshape(len(melts), grid.dim**2)
        sums = (grid.to_corners(grid.cells, part) for part in (matrices * melts, melts))
        return ratio(*sums).reshape(-1, grid.dim, grid.dim)

    @cached_property
    def wall_factors(self) -> Array:
        """`across` the Dirichlet walls, at every node."""
        grid = self.grid
        if self.assembler.anisotropy is None:
            return np.ones(grid.size)
        walls = zip(self.loads.facets, self.loads.items, strict=False)
        held = [facets for facets, item in walls if isinstance(item, FixedTemperature)]
        facets = np.vstack([grid.cells[:0, 1:], *held])
        normals = unit(simplex.facet_vectors(grid.reference[facets]))
        factors = np.einsum("fi,fvij,fj->fv", normals, self._anisotropy[facets], normals)
        return ratio(grid.sum(facets, factors), grid.sum(facets, 1 + 0 * factors))

    @cached_property
    def iteration_forms(self) -> IterationForms:
        """Those of the paper's schemes, compiled when they are first needed. Collective."""
        return IterationForms(self._problem, self.grid, self.assembler, self._area_floor)

    @cached_property
    def inertias(self) -> list[float]:
        """For each function that is a given power: the least value × seconds that warms by 1 K.

        It is infinite for the other `scalars` of the loads.
        """
        grid, medium, loads = self.grid, self.medium, self.loads
        nodal = medium.capacity
        least = {
            VolumeSource: medium.solid_capacity,
            HeatFlux: nodal / grid.node_volumes * grid.thickness,
            PointSource: nodal,
        }
        inertia = {kind: grid.halo.extremes(values)[0] for kind, values in least.items()}
        return [
            next((inertia[kind] for kind in inertia if isinstance(loads.every[k], kind)), np.inf)
            for k, _, _ in loads.scalars
        ]

    def heating(self, x: Array, time: float, u: Array) -> Heating:
        """What the conditions and sources let in at an instant, near the temperatures `u`."""
        return self.loads.heating(self.locator, x, time, u)
