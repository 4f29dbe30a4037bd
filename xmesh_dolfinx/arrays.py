"""The array type of the package, and row operations that NumPy lacks or does slowly."""

from collections.abc import Callable
from typing import Any

import numpy as np
import numpy.typing as npt

from . import kernels

Array = npt.NDArray[Any]


def dot(a: Array, b: Array) -> Array:
    """Dot products along the last axis."""
    return np.einsum("...i,...i->...", a, b)


def norm(a: Array) -> Array:
    """Lengths along the last axis."""
    return np.sqrt(dot(a, a))


def rows(a: Array, index: Array) -> Array:
    """`a[index]`, which NumPy does several times slower on short rows."""
    return a.take(index, axis=0)


def ratio(a: Array | float, b: Array) -> Array:
    """a / b, and zero where b is zero."""
    return kernels.ratio(a, b)


def unit(a: Array) -> Array:
    """Vectors scaled to length one; zero vectors stay zero."""
    return ratio(a, norm(a)[..., None])


def apply(matrices: Array, vectors: Array) -> Array:
    """One matrix-vector product a row."""
    return np.einsum("...ij,...j->...i", matrices, vectors)


def accumulate(index: Array, values: Array, size: int) -> Array:
    """Sum `values` by `index`. Axes of `values` beyond those of `index` are kept."""
    return kernels.accumulate(index, values, size)


def nan_as(values: Array, otherwise: Array | float = 0.0) -> Array:
    """`values`, with `otherwise` in the place of nan."""
    return np.where(np.isnan(values), otherwise, values)


def find_rows(wanted: Array, among: Array) -> Array:
    """The place of each `wanted` row `among` others, or -1."""
    _, numbers = np.unique(np.vstack([wanted, among]), axis=0, return_inverse=True)
    places = np.full(len(numbers), -1)
    places[numbers[len(wanted) :]] = np.arange(len(among))
    return places[numbers[: len(wanted)]]


def bisect(
    is_start_side: Callable[[Array], Array], start: Array, rays: Array, halvings: int = 52
) -> Array:
    """How far along each ray from `start` the predicate `is_start_side(points)` turns false."""
    low, width = np.zeros(len(start)), 1.0
    for _ in range(halvings if len(start) else 0):
        width /= 2
        low += width * is_start_side(start + (low + width)[:, None] * rays)
    return low + width / 2


def scramble(ids: Array) -> Array:
    """A fixed pseudo-random number in [0, 1) for each integer."""
    mixed = (ids.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(31))) * np.uint64(0xBF58476D1CE4E5B9)
    return (mixed >> np.uint64(11)) / 2.0**53


def corner_range(cells: Array, values: Array) -> Array:
    """The least and the greatest of nodal `values` in each of `cells`, in two rows."""
    return kernels.corner_range(cells, values)
