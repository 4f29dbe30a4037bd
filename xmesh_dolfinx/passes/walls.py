"""Where refinement puts new nodes on a wall: onto its curve, and at the ends of a held part."""

from collections.abc import Callable, Sequence
from itertools import combinations

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Array, find_rows
from ..heat.heating import ROUND_OFF
from ..meshes import simplex
from ..meshes.parts import RIM, Predicate
from .tree import Tree

# The search for a predicate's end cuts an edge into so many pieces at once, since each call that
# puts points onto a curved wall starts Gmsh.
SAMPLES = 32


class Walls:
    """The walls of a first mesh, whose boundary has the facets `outer`.

    The predicates `held` describe the parts on which values are held at the nodes.
    `elements` are the corners of the lines and triangles on each curved entity, and
    `project({entity: points})` gives the nearest points of the entities.
    """

    def __init__(
        self,
        first: Tree,
        outer: Array,
        held: Sequence[Predicate],
        elements: dict[tuple[int, int], Array],
        project: Callable[[dict[tuple[int, int], Array]], dict[tuple[int, int], Array]],
    ) -> None:
        self._outer, self._held = outer, held
        nearest, spans, owners = cKDTree(first.x), [first.spans[:0]], [np.zeros(0, int)]
        # Nodes that the user has moved since the mesh was made have left its geometry.
        gap = max((nearest.query(x)[0].max() for x in elements.values()), default=0.0)
        self.has_moved = bool(gap > ROUND_OFF * np.ptp(first.x, axis=0).max())
        self._entities, self._project = [] if self.has_moved else sorted(elements), project
        # A node on a curve is also on the surfaces beside it, so the curves come last, and win.
        for k, entity in reversed(list(enumerate(self._entities))):
            nodes = nearest.query(elements[entity])[1]
            for count in range(1, nodes.shape[1] + 1):
                for corners in combinations(range(nodes.shape[1]), count):
                    spans.append(first.span_of(nodes[:, corners]))
                    owners.append(np.full(len(nodes), k))
        self._spans, self._owners = np.vstack(spans), np.concatenate(owners)

    def _onto(self, points: Array, spans: Array) -> Array:
        found, points = find_rows(spans, self._spans), points.copy()
        owners = np.where(found < 0, -1, np.r_[self._owners, -1][found])
        rows = {self._entities[k]: owners == k for k in np.unique(owners[owners >= 0])}
        if rows:
            for entity, x in self._project({e: points[at] for e, at in rows.items()}).items():
                points[rows[entity]] = x
        return points

    def places(self, tree: Tree, first: int, edges: Array) -> tuple[Array, Array]:
        """Those of the nodes, with the ones from the `first` on put on their walls.

        The last nodes have halved the `edges`. A held part ends at its last node, and the strip
        that it loses would differ from pass to pass. So where it ends within the middle half of
        an edge, the new node goes there. Where it ends further out, that half is returned too, to
        be halved again; but not in 3D, where each halving makes more such edges.
        """
        x = np.vstack([tree.x[:first], self._onto(tree.x[first:], tree.spans[first:])])
        lines, again = np.c_[edges, np.arange(len(x) - len(edges), len(x))], [edges[:0]]
        if self._held:
            lines = lines[np.isin(lines[:, 2], tree.facets_on([self._outer])[0])]
        for holds in self._held:
            inside = holds(x[lines[:, :2]])
            outward = np.where(inside[:, :1], lines, lines[:, [1, 0, 2]])
            start, end, middle = outward[inside[:, 0] != inside[:, 1]].T
            along, points = self._ends(holds, x[start], x[end], tree.spans[middle])
            is_near = _in_middle_half(along)
            x[middle[is_near]] = points[is_near]
            is_far = ~is_near & (along > 0) & (along < 1 - 1 / SAMPLES) & (x.shape[1] == 2)
            again.append(np.c_[np.where(along < 1 / 2, start, end), middle][is_far])
        return x, np.vstack(again)

    def _ends(
        self, holds: Predicate, starts: Array, ends: Array, spans: Array
    ) -> tuple[Array, Array]:
        """How far along each edge a predicate holds from its start on, and the point there.

        Outside the middle half, that is found to one of SAMPLES alone.
        """
        rows, along, found, width = np.arange(len(starts)), np.zeros(len(starts)), 1 * starts, 1.0
        while len(rows) and width > RIM:
            width /= SAMPLES
            shares = along[rows, None] + width * np.arange(SAMPLES)
            points = starts[rows, None] + shares[..., None] * (ends - starts)[rows, None]
            points = self._onto(np.vstack(points), np.repeat(spans[rows], SAMPLES, axis=0))
            last = holds(points).reshape(shares.shape)[:, 1:].cumprod(axis=1).sum(axis=1)
            along[rows] += width * last
            found[rows] = points[SAMPLES * np.arange(len(rows)) + last]
            rows = rows[_in_middle_half(along[rows])]
        return along, found

    def errors(self, tree: Tree) -> Array:
        """For each cell, the share of the body that lies between its facets and their walls."""
        dim = tree.x.shape[1]
        if not self._entities:
            return np.zeros(len(tree.cells))
        sides = tree.cells[:, simplex.opposite(dim)].reshape(-1, dim)
        centres = tree.x[sides].mean(axis=1)
        gaps = np.linalg.norm(self._onto(centres, tree.span_of(sides)) - centres, axis=1)
        areas = np.linalg.norm(simplex.facet_vectors(tree.x[sides]), axis=1)
        return (2 / 3 * gaps * areas).reshape(-1, dim + 1).sum(axis=1) / tree.volumes.sum()


def _in_middle_half(along: Array) -> Array:
    return (along >= 1 / 4) & (along < 3 / 4)
