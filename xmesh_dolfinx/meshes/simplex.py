"""Geometry of intervals, triangles and tetrahedra. Vertices are along the last axis but one."""

from functools import cache
from math import factorial

import numpy as np

from .. import kernels
from ..arrays import Array, dot, norm, ratio


def _cross(a: Array, b: Array) -> Array:
    result = np.empty(a.shape)
    for i, j, k in ((0, 1, 2), (1, 2, 0), (2, 0, 1)):
        result[..., i] = a[..., j] * b[..., k] - a[..., k] * b[..., j]
    return result


def facet_vectors(x: Array) -> Array:
    """The normal of each facet times its area. Swapping two vertices turns it round."""
    dim = x.shape[-1]
    if dim == 1:
        return np.ones((*x.shape[:-2], 1))
    first = x[..., 1, :] - x[..., 0, :]
    if dim == 2:
        return first[..., ::-1] * (-1.0, 1.0)
    return 0.5 * _cross(first, x[..., 2, :] - x[..., 0, :])


def volumes(x: Array) -> Array:
    """Signed volumes."""
    return kernels.volumes(x)


@cache
def opposite(dim: int) -> Array:
    """Row k lists the vertices of the facet that faces vertex k."""
    return np.nonzero(~np.eye(dim + 1, dtype=bool))[1].reshape(dim + 1, dim)


def volume_gradients(x: Array) -> Array:
    """The derivative of the signed volume by each vertex: the volume times grad of its hat."""
    return kernels.gradients(x)


def growth(x: Array, axisymmetric: bool) -> Array:
    """`volume_gradients`, of the whole ring that each cell sweeps if `axisymmetric`."""
    gradients = volume_gradients(x)
    if axisymmetric:
        gradients *= 2 * np.pi * x[..., 0].mean(axis=1)[:, None, None]
        gradients[..., 0] += 2 * np.pi * volumes(x)[:, None] / x.shape[1]
    return gradients


def shares(x: Array, measures: Array, axisymmetric: bool) -> Array:
    """The integral of each vertex's hat function over cells or facets of given `measures`."""
    count = x.shape[-2]
    if not axisymmetric:
        return np.repeat(measures[..., None] / count, count, axis=-1)
    radii = x[..., 0]
    scale = 2 * np.pi * factorial(count - 1) / factorial(count + 1)
    return scale * measures[..., None] * (radii + radii.sum(axis=-1, keepdims=True))


def facet_shares(x: Array, axisymmetric: bool) -> Array:
    """The integral of each vertex's hat function over each facet."""
    return shares(x, norm(facet_vectors(x)), axisymmetric)


def gauss_points(count: int) -> Array:
    """The barycentric coordinates of `count` points of equal weight that integrate quadratics."""
    return np.eye(count) / np.sqrt(count + 1) + (1 - 1 / np.sqrt(count + 1)) / count


def barycentric(x: Array, points: Array) -> Array:
    """The barycentric coordinates of one point in each cell."""
    slopes = ratio(volume_gradients(x), volumes(x)[..., None, None])
    offset = (points - x[..., 0, :])[..., None, :]
    weights = dot(slopes, offset)
    weights[..., 0] += 1
    return weights
