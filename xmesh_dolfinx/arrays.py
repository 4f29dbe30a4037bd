"""The array type of the package, and row operations that NumPy lacks or does slowly."""

from collections.abc import Callable
from typing import Any

import numpy as np
import numpy.typing as npt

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
    return np.divide(a, b, out=np.zeros(np.broadcast(a, b).shape), where=b != 0)


def unit(a: Array) -> Array:
    """Vectors scaled to length one; zero vectors stay zero."""
    return ratio(a, norm(a)[..., None])


def apply(matrices: Array, vectors: Array) -> Array:
    """One matrix-vector product a row."""
    return np.einsum("...ij,...j->...i", matrices, vectors)


def accumulate(index: Array, values: Array, size: int) -> Array:
    """Sum `values` by `index`. Axes of `values` beyond those of `index` are kept."""
    tail = values.shape[index.ndim :]
    flat = index.ravel()
    if not tail:
        return np.bincount(flat, values.ravel(), size).astype(float, copy=False)
    columns = values.reshape(flat.size, int(np.prod(tail))).T
    total = np.empty((size, len(columns)))
    for k, column in enumerate(columns):
        total[:, k] = np.bincount(flat, column, size)
    return total.reshape(size, *tail)


def bisect(is_start_side: Callable[[Array], Array], start: Array, rays: Array) -> Array:
    """How far along each ray from `start` the predicate `is_start_side(points)` turns false."""
    low, width = np.zeros(len(start)), 1.0
    for _ in range(np.finfo(float).nmant if len(start) else 0):
        width /= 2
        low += width * is_start_side(start + (low + width)[:, None] * rays)
    return low + width / 2


def scramble(ids: Array) -> Array:
    """A fixed pseudo-random number in [0, 1) for each integer."""
    mixed = (ids.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(31))) * np.uint64(0xBF58476D1CE4E5B9)
    return (mixed >> np.uint64(11)) / 2.0**53
