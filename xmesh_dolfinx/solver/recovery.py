"""Errors of P1 fields, from the distance of their gradients to recovered ones.

This is the estimator of Zienkiewicz and Zhu (1987), applied to each phase of each material.
"""

from functools import cached_property

import numpy as np

from .. import kernels
from ..arrays import Array, norm, ratio, rows
from ..schemes.model import Model
from ..schemes.view import View

# A cell that a fit has flattened to this share has no gradient of its own.
FLAT = 1e-2


class Recovery:
    """The gradients of one `view`. Arrays have a row for each cell. Every method is collective."""

    def __init__(self, model: Model, view: View) -> None:
        self._model, self._view, grid = model, view, model.grid
        fields = np.column_stack([view.u, view.velocity]) if model.currents else view.u
        found = kernels.slopes(grid.cells, view.x, fields)
        signed = found[:, 0]
        self.volumes = grid.measures * signed / grid.volumes * (signed > FLAT * grid.volumes)
        gradients = found[:, 1:] * ratio(self.volumes > 0, signed)[:, None]
        self.slopes, self.shear = np.hsplit(gradients, [grid.dim])
        self.sizes = grid.corner_sums(grid.h) / (grid.dim + 1)

    def squared_errors(self, gradients: Array) -> Array:
        """The square of each cell's distance from the recovered `gradients`."""
        grid, view, result = self._model.grid, self._view, np.zeros(len(gradients))
        # The gradient jumps between materials and at a fitted front, and that is no error.
        zones = 2 * self._model.medium.regions + (view.liquid & (view.fitted_share > 0))
        for zone in range(int(grid.halo.largest(zones)) + 1):
            own = np.flatnonzero(zones == zone)
            nodes, mine = rows(grid.cells, own), rows(gradients, own)
            weights = self.volumes[own, None]
            sums = grid.to_corners(nodes, mine * weights)
            recovered = ratio(sums, grid.to_corners(nodes, weights))
            result[own] = kernels.unrecovered(nodes, mine, recovered)
        return result * (self.volumes > 0)

    @cached_property
    def slope_errors(self) -> Array:
        """The `squared_errors` of the temperature's gradient."""
        return self.squared_errors(self.slopes)

    def of_temperatures(self, points: Array) -> Array:
        """The errors of the temperatures at `points`, in K, shared among the cells around them."""
        return self._around(points, self.sizes * np.sqrt(self.slope_errors))

    def of_isotherms(self, points: Array) -> Array:
        """The same in m: the error of the temperature over its slope, up to a cell."""
        share = np.minimum(ratio(np.sqrt(self.slope_errors), norm(self.slopes)), 1)
        return self._around(points, self.sizes * share)

    def _around(self, points: Array, errors: Array) -> Array:
        grid, result = self._model.grid, np.zeros(len(errors))
        nodes = self._model.locator.find(self._view.x, points, "A probe")[1]
        near = grid.star(grid.halo.mark(nodes))
        # About so many cells touch a given one.
        result[near] = errors[near] / (4 * 6 ** (grid.dim - 1))
        return result
