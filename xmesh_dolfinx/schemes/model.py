"""A problem, discretised: everything that stays the same from step to step."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array
from ..heat.assembly import Assembler
from ..heat.heating import Heating
from ..heat.linear import LinearSolver
from ..heat.loads import Loads
from ..heat.medium import Medium
from ..meshes.grid import Grid
from ..meshes.locate import Locator
from ..meshes.surfaces import Surfaces
from ..motion.sliding import Sliding
from ..problem import HeatFlux, PointSource, StefanProblem, VolumeSource


class Model:
    """The mesh, materials, loads, constraints on motion and matrices of one problem."""

    def __init__(
        self, problem: StefanProblem, area_floor: float, petsc_options: Mapping[str, Any] | None
    ) -> None:
        self.grid = grid = Grid(problem.mesh, problem.axisymmetric)
        regions = problem.regions()
        self.medium = medium = Medium(grid, list(problem.materials.values()), regions)
        surfaces = Surfaces(grid, regions)
        self.loads = Loads(problem, grid, surfaces, medium.datum)
        self.sliding = Sliding(grid, surfaces, regions)
        self.locator = Locator(grid, self.sliding.curved)
        self.assembler = assembler = Assembler(grid, area_floor)
        self.linear = LinearSolver(grid, assembler.rows, assembler.columns, petsc_options)
        # On the reference mesh: each melt's stiffness for a conductivity of one, and that of
        # all passive cells with their own.
        with grid.at_reference():
            self.stiffness = [
                assembler.conduction(np.flatnonzero(melt.cells), grid.reference, 1.0)
                for melt in medium.melts
            ]
            passive = np.flatnonzero(~medium.melting_cells)
            self.passive_stiffness = assembler.conduction(
                passive, grid.reference, medium.passive_conductivity[passive]
            )
        capacity, conductance = medium.passive_heat, self.passive_stiffness
        for melt, stiffness in zip(medium.melts, self.stiffness, strict=True):
            capacity = capacity + np.mean(melt.capacity) * melt.volume
            conductance = conductance + np.mean(melt.conductivity) * stiffness
        # The time that heat takes to leave each node.
        self.cell_times: Array = capacity / assembler.diagonal_of(conductance)
        # Nodes that carry no front: those of two melts, and those whose temperature a better
        # conductor sets. Put a little off, they would draw its heat into the front.
        passive_rules = assembler.diagonal_of(2 * self.passive_stiffness - conductance) > 0
        self.pinned: Array = medium.shared | passive_rules

    @cached_property
    def inertias(self) -> list[float]:
        """For each function that is a given power: the least value × seconds that warms by 1 K.

        It is infinite for the other `scalars` of the loads.
        """
        grid, medium, loads = self.grid, self.medium, self.loads
        nodal = medium.solid_heat((medium.volumes, medium.passive_heat))
        least = {
            VolumeSource: medium.solid_capacity,
            HeatFlux: nodal / grid.node_volumes * grid.thickness,
            PointSource: nodal,
        }
        inertia = {kind: grid.halo.extremes(values)[0] for kind, values in least.items()}
        return [
            next((inertia[kind] for kind in inertia if isinstance(loads.items[k], kind)), np.inf)
            for k, _, _ in loads.scalars
        ]

    def heating(self, x: Array, time: float) -> Heating:
        """What the conditions and sources let in at an instant."""
        return self.loads.heating(self.locator, x, time)
