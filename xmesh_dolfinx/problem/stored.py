"""The fields of an earlier run, as the start of another on any mesh of the same body."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Array
from ..errors import InputError

# How far a point may lie outside the stored cells, as a share of the nearest: a curved wall bulges.
BULGE = 0.5
# Pairs of point and cell that are tested at once.
BATCH = 200_000


@dataclass(frozen=True, eq=False)
class StoredState:
    """An initial temperature f(x) that brings its latent heat along. Every rank has all of it."""

    name: str
    time: float
    corners: Array  # the places of each cell's corners
    temperatures: Array  # at those
    fractions: Array  # the liquid fraction of the part of each cell that is nearest to each corner
    melting_points: tuple[float, ...]  # the liquidus of each of its materials

    @cached_property
    def _tree(self) -> cKDTree:
        return cKDTree(self.corners.mean(axis=1))

    @cached_property
    def _inverses(self) -> Array:
        return np.linalg.inv(self.corners[:, 1:] - self.corners[:, :1])

    def _located(self, points: Array) -> tuple[Array, Array]:
        """The cell of each point, and its barycentric coordinates there."""
        cells = np.zeros(len(points), int)
        hats = np.full((len(points), points.shape[1] + 1), -np.inf)
        for count in (4, 64, 1024, len(self.corners)):
            is_far = hats.min(axis=1) < (-1e-9 if count <= 1024 else -BULGE)
            todo, count = np.flatnonzero(is_far), min(count, len(self.corners))
            for batch in np.array_split(todo, len(todo) * count // BATCH + 1):
                near = self._tree.query(points[batch], count)[1].reshape(-1, count)
                offsets = points[batch, None] - self.corners[near, 0]
                last = np.einsum("pci,pcij->pcj", offsets, self._inverses[near])
                found = np.dstack([1 - last.sum(axis=2), last])
                best = np.arange(len(batch)), found.min(axis=2).argmax(axis=1)
                cells[batch], hats[batch] = near[best], found[best]
                if count == len(self.corners) and (far := hats[batch].min(axis=1) < -BULGE).any():
                    raise InputError(
                        f"The point {points[batch[far][0]].tolist()} is not in the body of "
                        f"{self.name}. Start from a result of the same body, at the same scale."
                    )
        hats = np.maximum(hats, 0)
        return cells, hats / hats.sum(axis=1, keepdims=True)

    def __call__(self, x: Array) -> Array:
        """The temperatures at points of shape (3, n)."""
        cells, hats = self._located(x[: self.corners.shape[2]].T)
        values = self.temperatures[cells]
        return values[:, 0] + (hats * (values - values[:, :1])).sum(axis=1)

    def fraction(self, points: Array) -> Array:
        """The liquid fractions at points of shape (n, gdim)."""
        cells, hats = self._located(points)
        return self.fractions[cells, hats.argmax(axis=1)]
