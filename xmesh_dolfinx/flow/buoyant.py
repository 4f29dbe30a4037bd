"""Boussinesq flow in one material's liquid, which sticks to the walls and to the front."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from dolfinx import fem

from ..arrays import Array, accumulate, dot, norm, ratio
from ..errors import ConvergenceError, InputError
from ..heat.curves import properties
from ..heat.heating import ROUND_OFF
from ..heat.loads import DIFFERENCE
from ..parallel import add_up, box, collective
from ..problem import Material, Passive
from .cargo import Cargo
from .current import Current, Scene, Setting, Stream
from .properties import values_of
from .quadratic import Quadratic
from .saddle import Saddle

# Carman and Kozeny's drag, in units of the viscosity over the square of the cell's size. With this
# factor the liquid seems to stick halfway across a half molten cell: tanh(s) = s / 2 for s² = 2 C.
DRAG = 1.83
# In a cell that is less molten, the drag would leave a thousandth of the flow. It is solid.
SOLID = 0.1
# The liquid is compressible by this share, which settles the level of each pool's pressure.
COMPLIANCE = 1e-12
# A velocity holds once Newton's method has changed it by under this share, within so many solves.
SETTLED, ROUNDS = 0.15, 5
# BDF2 is stable while a step is under so many times the last.
STEADY = 2.4


@dataclass(frozen=True)
class BuoyantStream(Stream):
    """With the velocity of second degree, and what a step needs to know of the last."""

    x: Array
    field: Array
    start: Array  # that at the start of the step
    dt: float
    # While the step is solved: see `Forms.imbalance`; and the field that was foretold.
    coasting: Array | None = None
    rate: float = 0.0
    foretold: Array | None = None
    rounds: int = 0
    settled: bool = True
    surprise: float = 0.0  # the share of the velocity that was not foretold


class Buoyant(Current):
    """`name` is what messages call the `material`, which fills the `region`."""

    def __init__(
        self,
        setting: Setting,
        cells: Array,
        region: int,
        material: Material | Passive,
        name: str,
        gravity: Sequence[float],
    ) -> None:
        if material.viscosity is None:
            raise InputError(
                f"Buoyancy needs the viscosity of {name}, in Pa s. Give it, or leave that "
                "material out of the flow's region."
            )
        if material.expansion is None and material.buoyant_density is None:
            raise InputError(
                f"Buoyancy needs the expansion of {name}, in 1/K, or its buoyant_density as a "
                "formula of T. Give one of them."
            )
        cargo = Cargo.of_liquid(setting.medium, region, material)
        super().__init__(setting, cells, cargo, "circulating imbalance tangent")
        grid, self.openings = self.grid, []
        self.material, self.name, self.gravity = material, name, np.array(gravity)
        self._melt = setting.medium.part_of(region)[0]
        self.quadratic = nodes = Quadratic(grid, self.binding.functions["velocity"].function_space)
        self._space = fem.functionspace(grid.mesh, self.binding.forms.mixed)
        dofs, corners = self._space.dofmap.list[: len(cells)], grid.space.dofmap.list[: len(cells)]
        moving, *scalars = np.split(dofs, [-2 * (grid.dim + 1), -(grid.dim + 1)], axis=1)
        # The unknowns of each cell, and the nodes that they belong to.
        self._moving = moving.reshape(len(cells), nodes.cells.shape[1], grid.dim)
        (self._pressures, self._warmths), self._corners = scalars, corners
        pattern = self.binding.form("tangent", self.cells, self._space)
        self._saddle = Saddle(grid, self._space, pattern, self._pressures)
        cell, _, faced = setting.layout.surfaces.sides(cells)
        radii = grid.reference[grid.cells[cell], 0]
        radii[np.arange(len(cell)), faced] = 0
        extent = grid.halo.largest(grid.reference[:, 0])
        axis = (radii <= ROUND_OFF * extent).all(axis=1) & grid.axisymmetric
        self._walls = np.zeros((nodes.halo.size, grid.dim), bool)
        self._walls[:] = nodes.halo.mark(nodes.on_sides(cell[~axis], faced[~axis]))[:, None]
        self._walls[:, 0] |= nodes.halo.mark(nodes.on_sides(cell[axis], faced[axis]))
        self.binding.set(density=material.density, gravity=self.gravity)

    @property
    def solves(self) -> int:
        """Its linear solves so far."""
        return self._saddle.solves

    def remembered(self, x: Array, field: Array, start: Array, dt: float) -> BuoyantStream:
        """The stream that has gone from `start` to `field` in a step of `dt`."""
        self.binding.set(velocity=field)
        cells = self.cells[field.any(axis=1)[self.quadratic.cells[self.cells]].any(axis=1)]
        flux = self.edges.values(self.entries("circulating", x, cells))
        none, velocity = np.zeros((0, self.grid.size)), self.quadratic.at_vertices(field)
        return BuoyantStream(flux, none, velocity, True, x, field, start, dt)

    def first(self, scene: Scene, last: Stream | None, tried: Stream | None) -> Stream:
        """The stream that the last step foretells. It is not free of divergence on a new mesh."""
        if not isinstance(last, BuoyantStream):
            rest = np.zeros(self._walls.shape)
            last = self.remembered(scene.x, rest, rest, np.inf)
        if not scene.dt:
            return last
        fields = self.quadratic.remapped(np.hstack([last.field, last.start]), last.x, scene.x)
        start, before = np.split(fields, 2, axis=1)
        growth = scene.dt / last.dt
        growth *= not scene.damped and growth < STEADY
        foretold = field = start + growth * (start - before)
        if isinstance(tried, BuoyantStream):
            field = self.quadratic.remapped(tried.field, tried.x, scene.x)
        free = self._free(self._fractions(scene) > SOLID)
        return replace(
            self.remembered(scene.x, field * free, start, scene.dt),
            solved=False,
            coasting=start + growth**2 / (1 + 2 * growth) * (start - before),
            rate=(1 + 2 * growth) / (1 + growth) / scene.dt,
            foretold=foretold,
            settled=False,
        )

    def better(self, scene: Scene, stream: Stream) -> Stream | None:
        """One more of Newton's steps, unless the last was a small one."""
        assert isinstance(stream, BuoyantStream) and stream.foretold is not None
        if stream.settled:
            return None
        if stream.rounds == ROUNDS:
            raise ConvergenceError(f"the flow has not settled in {ROUNDS} of Newton's steps")
        fractions = self._fractions(scene)
        cells, free = self.cells[fractions > SOLID], self._free(fractions > SOLID)
        field = old = stream.field * free
        change = surprise = 0.0
        if self.grid.halo.any(free):
            spread = self._set(scene, stream, cells, fractions[fractions > SOLID], old)
            field = old + self._newton(scene, cells, free)
            change, surprise = self._shares(
                scene, cells, spread, field, field - old, field - stream.foretold * free
            )
        new = self.remembered(scene.x, field, stream.start, stream.dt)
        return replace(
            stream,
            flux=new.flux,
            velocity=new.velocity,
            field=field,
            solved=True,
            rounds=stream.rounds + 1,
            settled=change <= SETTLED,
            surprise=surprise,
        )

    def _fractions(self, scene: Scene) -> Array:
        """The liquid fraction of each of its cells."""
        if self._melt is None:
            return np.ones(len(self.cells))
        melt, nodes = self.setting.medium.melts[self._melt], self.grid.cells[self.cells]
        fractions = scene.corner_shares(self._melt, self.cells, nodes)
        if melt.curve:
            fractions = melt.part * fractions + melt.curve.at(melt.curve.rest, scene.u)[nodes]
        return fractions.mean(axis=1)

    def _free(self, molten: Array) -> Array:
        """The mask of the entries of the velocity that no wall and no solid holds."""
        nodes = self.quadratic
        inside, solid = (nodes.halo.mark(nodes.cells[self.cells[m]]) for m in (molten, ~molten))
        return (inside & ~solid)[:, None] & ~self._walls

    def liquid_at(self, u: Array) -> Array:
        """Rows of the viscosity, the density and the diffusivity at `u`. Not collective."""
        material, kelvin = self.material, u + self.setting.medium.datum
        phase = material.liquid if isinstance(material, Material) else material
        kelvin = np.maximum(kelvin, getattr(material, "solidus", -np.inf))
        assert material.viscosity is not None
        viscosity = values_of(f"viscosity of {self.name}", material.viscosity, kelvin)
        if material.buoyant_density is not None:
            density = values_of(f"buoyant_density of {self.name}", material.buoyant_density, kelvin)
        else:
            excess = kelvin - self.setting.medium.datum
            density = -material.density * (material.expansion or 0) * excess
        capacity, conductivity = properties(phase, material.density, kelvin)
        return np.array([viscosity, density, conductivity / capacity])

    def _set(
        self, scene: Scene, stream: BuoyantStream, cells: Array, fractions: Array, field: Array
    ) -> float:
        """Give the forms their coefficients on the molten `cells`. Returns the diffusivity."""
        grid, corners, mass = self.grid, self.grid.cells[cells], self.material.density
        wet, values = grid.halo.mark(corners), np.zeros((4, grid.size))
        with collective(grid.comm):
            u = scene.u[wet]
            warmer = u + DIFFERENCE * (np.abs(u + self.setting.medium.datum) + 1)
            values[:3, wet] = self.liquid_at(u)
            values[3, wet] = (values[1, wet] - self.liquid_at(warmer)[1]) / (warmer - u)
        viscosity, density, diffusivity, lightening = values
        size, thickness = grid.h[corners].mean(axis=1), grid.thickness[corners].mean(axis=1)
        speed = norm(field)[self.quadratic.cells[cells]].mean(axis=1)
        sticky, spread = (row[corners].mean(axis=1) for row in (viscosity, diffusivity))
        # A thin liquid is stopped by its inertia sooner than by its viscosity.
        drag = DRAG * (sticky + mass * speed * thickness / 2) / thickness**2
        drag *= (1 - fractions) ** 2 / fractions**3
        self._yielding = 1 / (sticky + (drag + mass * stream.rate) * thickness**2)
        self.binding.set(
            cells,
            velocity=field,
            coasting=stream.coasting,
            rate=stream.rate,
            temperature=scene.u,
            viscosity=viscosity,
            buoyancy=density - np.mean(grid.halo.extremes(density[wet])),
            lightening=lightening,
            drag=drag,
            spread=np.maximum(spread, speed * size / 10),
            compliance=COMPLIANCE * self._yielding,
        )
        return grid.halo.largest(diffusivity)

    def _newton(self, scene: Scene, cells: Array, free: Array) -> Array:
        """The change of the velocity."""
        grid, saddle, nodes = self.grid, self._saddle, self.quadratic.cells[cells]
        rhs, moving, corners = np.zeros(saddle.halo.size), self._moving[cells], self._corners[cells]
        saddle.matrix.data[:] = 0
        with grid.at(scene.x):
            fem.assemble_matrix(saddle.matrix, self.binding.form("tangent", cells, self._space))
            fem.assemble_vector(rhs, self.binding.form("imbalance", cells, self._space))
        warms = ~self.setting.loads.held
        if self._melt is not None:
            warms &= scene.shares[self._melt] == 1
        pressed = free.any(axis=1)[nodes].any(axis=1)
        unknowns = [
            moving[free[nodes]],
            self._pressures[cells[pressed]].ravel(),
            self._warmths[cells][warms[corners]],
        ]
        volumes = np.abs(grid.shares(scene.x, cells)).mean(axis=1, keepdims=True)
        sizes = np.abs(saddle.diagonal())
        yielding = np.repeat(volumes * self._yielding[:, None], grid.dim + 1, axis=1)
        sizes += saddle.halo.reduce(accumulate(self._pressures[cells], yielding, len(sizes)))
        free_unknowns = saddle.halo.mark(np.concatenate(unknowns))
        solution = saddle.solve(free_unknowns, saddle.halo.reduce(rhs), sizes)
        change = np.full(free.shape, -np.inf)
        change[nodes] = solution[moving]
        return np.where(free, self.quadratic.halo.reduce(change, np.maximum), 0)

    def _shares(
        self, scene: Scene, cells: Array, diffusivity: float, field: Array, *changes: Array
    ) -> list[float]:
        """The sizes of `changes`, over that of `field` plus a speed that would carry no heat."""
        grid, nodes = self.grid, self.quadratic.cells[cells]
        volumes = grid.shares(scene.x, cells).sum(axis=1)
        squares = [dot(f, f)[nodes].mean(axis=1) @ volumes for f in (field, *changes)]
        volume, *squares = add_up(grid.comm, np.array([volumes.sum(), *squares]))
        speed, *sizes = np.sqrt(np.array(squares) / volume).tolist()
        extent = np.ptp(box(grid.comm, scene.x[grid.cells[cells]]), axis=0).max()
        return [size / (speed + diffusivity / extent) for size in sizes]
