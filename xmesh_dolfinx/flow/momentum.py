"""One of Newton's steps for the velocity of a liquid, on the cells that are molten."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from dolfinx import fem

from .. import tuning
from ..arrays import Array, accumulate, norm
from ..meshes.grid import Grid
from ..parallel import collective
from .border import Border
from .forms import Binding
from .liquid import Liquid
from .quadratic import Quadratic
from .saddle import Saddle

# The drag of an unfitted front, in viscosities over the square of the cell's size. With it the
# liquid sticks halfway across a half molten cell: tanh(s) = s / 2 for s² = 2 DRAG.
DRAG = 1.83
# Carman and Kozeny's constant: mush has the permeability d² f³ / (KOZENY (1 - f)²).
KOZENY = 180.0
# The liquid is compressible by this share, which settles the level of each pool's pressure.
COMPLIANCE = 1e-12


@dataclass(frozen=True)
class Pool:
    """The liquid at the end of a step."""

    x: Array
    cells: Array  # those that are molten enough to flow
    fractions: tuple[Array, Array, Array]  # those of `Scene.fractions` in each
    free: Array  # the mask of the entries of the velocity that nothing holds, in `Border`'s frames
    temperatures: Array
    responds: Array  # the mask of the nodes whose temperature the flow can change


def _tightness(fractions: Array) -> Array:
    return (1 - fractions) ** 2 / np.maximum(fractions, tuning.SOLID_SHARE) ** 3


class Momentum:
    """The balance of forces in `cells`, or in a part of them. Collective."""

    def __init__(
        self,
        grid: Grid,
        cells: Array,
        liquid: Liquid,
        binding: Binding,
        nodes: Quadratic,
        border: Border,
    ) -> None:
        self._border = border
        self._grid, self._liquid, self._binding, self._nodes = grid, liquid, binding, nodes
        self._space, count = fem.functionspace(grid.mesh, binding.forms.mixed), len(grid.cells)
        dofs, self._corners = self._space.dofmap.list[:count], grid.space.dofmap.list[:count]
        # The unknowns of each cell.
        moving, self._pressures, self._warmths = np.split(
            dofs, [-2 * (grid.dim + 1), -(grid.dim + 1)], axis=1
        )
        self._moving = moving.reshape(count, nodes.cells.shape[1], grid.dim)
        pattern = binding.form("tangent", cells, self._space)
        self.saddle = Saddle(grid, self._space, pattern, self._pressures)
        binding.set(density=liquid.density, gravity=liquid.gravity)

    def change(self, pool: Pool, field: Array, coasting: Array, rate: float) -> Array:
        """That of the velocity `field`. See `Forms.imbalance` for the others."""
        grid, saddle, cells = self._grid, self.saddle, pool.cells
        self._binding.set(velocity=field, coasting=coasting, rate=rate)
        yielding, rhs = self._set(pool, field, rate), np.zeros(saddle.halo.size)
        saddle.matrix.data[:] = 0
        with grid.at(pool.x):
            fem.assemble_matrix(saddle.matrix, self._binding.form("tangent", cells, self._space))
            fem.assemble_vector(rhs, self._binding.form("imbalance", cells, self._space))
            for facets in self._surfaces(pool):
                fem.assemble_matrix(
                    saddle.matrix, self._binding.form("surface_tangent", facets, self._space)
                )
                fem.assemble_vector(
                    rhs, self._binding.form("surface_imbalance", facets, self._space)
                )
        if self._turn is not None:
            rhs = saddle.turned(self._turn, rhs)
        nodes, moving = self._nodes.cells[cells], self._moving[cells]
        unknowns = [
            moving[pool.free[nodes]],
            self._pressures[cells[pool.free[nodes].any(axis=(1, 2))]].ravel(),
            self._warmths[cells][pool.responds[self._corners[cells]]],
        ]
        pressed = yielding[:, None] * grid.shares(pool.x, cells).mean(axis=1, keepdims=True)
        pressed = accumulate(self._pressures[cells], pressed.repeat(grid.dim + 1, 1), len(rhs))
        solution = saddle.solve(
            saddle.halo.mark(np.concatenate(unknowns)),
            saddle.halo.reduce(rhs),
            np.abs(saddle.diagonal()) + saddle.halo.reduce(pressed),
        )
        change = np.full(field.shape, -np.inf)
        change[nodes] = solution[moving]
        change = np.where(pool.free, self._nodes.halo.reduce(change, np.maximum), 0)
        return self._border.from_frames(change)

    def _surfaces(self, pool: Pool) -> Iterator[Array]:
        """The molten facets of each free surface, once the forms have its dσ/dT."""
        grid = self._grid
        for slip, name, facets in self._border.surfaces:
            facets = facets[np.isin(facets[:, 0], pool.cells)]
            wet, slope = grid.halo.mark(grid.cells[facets[:, 0]]), np.zeros(grid.size)
            with collective(grid.comm):
                slope[wet] = self._liquid.tension_slope(slip, name, pool.temperatures[wet])
            self._binding.set(slope=slope)
            yield facets

    @cached_property
    def _turn(self) -> Any:
        """The matrix that takes the unknowns out of the border's frames, if it has any."""
        if (frames := self._border.frames) is None:
            return None
        from scipy import sparse

        # A rank may have nodes of cells that it does not own, and adds nothing to those.
        nodes, first = np.unique(self._nodes.cells, return_index=True)
        unknowns, size = self._moving.reshape(-1, self._grid.dim)[first], self.saddle.halo.size
        places = tuple(
            a.ravel() for a in np.broadcast_arrays(unknowns[:, :, None], unknowns[:, None])
        )
        more = (frames[nodes] - np.eye(self._grid.dim)).ravel()
        return sparse.eye_array(size) + sparse.csr_array((more, places), (size, size))

    def _set(self, pool: Pool, field: Array, rate: float) -> Array:
        """Give the forms their coefficients. Returns how readily each cell yields to pressure."""
        grid, mass = self._grid, self._liquid.density
        wet = grid.halo.mark(corners := grid.cells[pool.cells])
        viscosity, density, diffusivity, lightening = self._liquid.on(grid, wet, pool.temperatures)
        size, across, sticky, spread = (
            row[corners].mean(axis=1) for row in (grid.h, grid.thickness, viscosity, diffusivity)
        )
        speed = norm(field)[self._nodes.cells[pool.cells]].mean(axis=1)
        # A thin liquid is stopped by its inertia sooner than by its viscosity.
        past, before, after = map(_tightness, pool.fractions)
        front = past * DRAG * (sticky + mass * speed * across / 2) / across**2
        # Mush has its own drag. Only a jump of the fraction has a cell's, between those beside it.
        mush = KOZENY * sticky[:, None] / getattr(self._liquid.material, "mush_spacing", 1) ** 2
        is_solid = (pool.fractions[1] == 0) & (before > after)
        most = np.where(is_solid, np.maximum(front[:, None], mush * before), mush * before)
        front = np.where(pool.fractions[0][:, None] > 0, front[:, None], most)
        drags = np.clip(front, mush * after, most)
        drag = drags.mean(axis=1)
        bulk = tuning.STEADYING * mass * speed * size
        yielding = 1 / (2 * sticky + bulk + (drag + mass * rate) * across**2 / 20)
        self._binding.set(
            pool.cells,
            temperature=pool.temperatures,
            viscosity=viscosity,
            buoyancy=density - np.mean(grid.halo.extremes(density[wet])),
            lightening=lightening,
            drag=drags,
            bulk=bulk,
            spread=np.maximum(spread, tuning.STEADYING * speed * size / 2),
            # Shakib's time scale, for nodes that are half a cell apart.
            lean=1 / np.hypot(4 * speed / size, (48 * sticky / across**2 + drag) / mass),
            compliance=COMPLIANCE * yielding,
        )
        return yielding
