"""The parts of simplices in which a comparison holds, and the parts of a line within cells.

Simplices are arrays with a row for each corner: its coordinates, and then the fields there.
"""

from collections.abc import Callable, Mapping
from itertools import combinations
from math import factorial

import numpy as np

from ..arrays import Array, dot, ratio
from ..formulas import Formula
from ..meshes import simplex
from ..meshes.locate import ROUND_OFF


def holding(corners: Array, where: Formula, named: Callable[[Array], Mapping[str, Array]]) -> Array:
    """The pieces in which `where` holds. `named` gives its variables for rows of corners.

    Simplices are split wherever a comparison turns, so one that is linear is met exactly.
    """
    with np.errstate(all="ignore"):
        for level in where.levels:
            corners = _split(corners, np.broadcast_to(level(named(corners)), corners.shape[:2]))
    # A field that is the same at all corners must keep its last digit.
    centres = corners[:, 0] + (corners - corners[:, :1]).mean(axis=1)
    return corners[np.broadcast_to(where(**named(centres)) != 0, len(corners))]


def through_range(corners: Array, ends: Array, fraction: Callable[[Array], Array]) -> Array:
    """Simplices whose last two fields are T and its `fraction`, once they are split at its kinks.

    `ends` has the temperatures of those, and the fraction is constant beyond the outer two.
    """
    for end in ends:
        corners = _split(corners, corners[..., -2] - end)
    warmth, middles = corners[..., -2], corners[..., -2].mean(axis=1, keepdims=True)
    corners[..., -1] = fraction(
        np.where((middles < ends[0]) | (middles > ends[-1]), middles, warmth)
    )
    return corners


def _split(corners: Array, level: Array) -> Array:
    """Simplices on which the linear `level` keeps its sign."""
    crossed = (level > 0).any(axis=1) & (level < 0).any(axis=1)
    if not crossed.any():
        return corners
    parts = np.dstack([corners[crossed], level[crossed]])
    for i, j in combinations(range(corners.shape[1]), 2):
        turns = parts[:, i, -1] * parts[:, j, -1] < 0
        first, second = parts[turns], parts[turns]
        start, end = first[:, i], first[:, j]
        point = start + (start[:, -1:] / (start - end)[:, -1:]) * (end - start)
        point[:, -1] = 0
        first[:, i] = second[:, j] = point
        parts = np.concatenate([parts[~turns], first, second])
    return np.concatenate([corners[~crossed], parts[..., :-1]])


def sizes(x: Array) -> Array:
    """The lengths, areas or volumes of simplices of any dimension."""
    if x.shape[1] > x.shape[2]:
        return np.abs(simplex.volumes(x))
    edges = x[:, 1:] - x[:, :1]
    return np.sqrt(np.abs(np.linalg.det(edges @ edges.swapaxes(1, 2)))) / factorial(x.shape[1] - 1)


def along(corners: Array, ends: Array) -> Array:
    """The segments in which the line between `ends` crosses cells.

    Their corners have one more field: the share of the way along the line.
    """
    x = corners[..., : ends.shape[1]]
    slopes = ratio(simplex.volume_gradients(x), simplex.volumes(x)[:, None, None])
    hats, rates = dot(slopes, (ends[0] - x[:, 0])[:, None]), slopes @ (ends[1] - ends[0])
    hats[:, 0] += 1
    rates[np.abs(rates) < ROUND_OFF] = 0
    leaves = ratio(-hats, rates)
    first = np.where(rates > 0, leaves, 0).max(axis=1, initial=0)
    last = np.where(rates < 0, leaves, 1).min(axis=1, initial=1)
    inside = (first < last) & ((rates != 0) | (hats > -ROUND_OFF)).all(axis=1)
    shares, corners = np.column_stack([first, last])[inside, :, None], corners[inside]
    hats = hats[inside, None] + shares * rates[inside, None]
    return np.dstack([corners[:, :1] + hats @ (corners - corners[:, :1]), shares])


def once(segments: Array) -> Array:
    """Those of `along`, in order and with no overlap. A line on a facet is in two cells."""
    segments = segments[np.argsort(segments[:, 0, -1])]
    first, last = segments[..., -1].T
    covered = np.maximum.accumulate(np.concatenate([[0], last[:-1]]))[: len(last)]
    share = (np.maximum(covered - first, 0) / (last - first))[:, None]
    segments[:, 0] += share * (segments[:, 1] - segments[:, 0])
    return segments[last > covered]
