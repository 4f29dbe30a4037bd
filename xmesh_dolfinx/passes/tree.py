"""A mesh that was refined from a first one, and knows where its parts came from. On one rank."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from dolfinx import mesh as dmesh
from mpi4py import MPI
from scipy.spatial import cKDTree

from ..arrays import Array, find_rows
from ..heat.heating import ROUND_OFF
from ..meshes import simplex
from ..meshes.distribute import create

# A node goes onto a curved wall only as far as leaves each cell this share of its volume.
KEPT = 0.3


@dataclass(frozen=True)
class Tree:
    """Nodes and cells. Those of the first mesh keep their numbers among the nodes."""

    x: Array
    cells: Array
    roots: Array  # the first mesh's cell that each cell is a part of
    # The corners of the first mesh's least simplex that has each node, after -1 for those it lacks.
    spans: Array

    @classmethod
    def first(cls, x: Array, cells: Array) -> "Tree":
        """That of a mesh as it is."""
        spans = np.full((len(x), cells.shape[1]), -1)
        spans[:, -1] = np.arange(len(x))
        return cls(x, cells, np.arange(len(cells)), spans)

    @property
    def volumes(self) -> Array:
        """Those of the cells."""
        return np.abs(simplex.volumes(self.x[self.cells]))

    def span_of(self, simplices: Array) -> Array:
        """The `spans` of simplices, which are rows of nodes."""
        width = self.cells.shape[1]
        corners = np.sort(self.spans[simplices].reshape(len(simplices), simplices.shape[1] * width))
        corners[:, 1:][np.diff(corners) == 0] = -1
        return np.sort(corners)[:, -width:]

    def facets_on(self, firsts: list[Array]) -> list[Array]:
        """For each set of the first mesh's facets, the facets that they have become."""
        dim = self.x.shape[1]
        sides = self.cells[:, simplex.opposite(dim)].reshape(-1, dim)
        listed = np.vstack([np.zeros((0, dim), int), *firsts])
        near = np.isin(self.spans, np.r_[-1, listed.ravel()]).all(axis=1)
        sides = np.unique(np.sort(sides[near[sides].all(axis=1)]), axis=0)
        spans = self.span_of(sides)
        return [sides[find_rows(spans, self.span_of(facets)) >= 0] for facets in firsts]

    def refined(
        self, wanted: Array, onto_walls: Callable[["Tree", int], Array], walls: Sequence[Array] = ()
    ) -> "Tree":
        """With cells of about the volumes `wanted`, by DOLFINx's bisection of the longest edges.

        `onto_walls(tree, first)` gives the places that the nodes from the `first` on should have.
        Every edge on the `walls`, which are sets of the first mesh's facets, is halved.
        """
        tree, dim, first = self, self.x.shape[1], 0
        if dim > 1 and any(map(len, walls)):
            edges = np.vstack(self.facets_on(list(walls)))[:, list(combinations(range(dim), 2))]
            tree, parents = tree._halved(edges.reshape(-1, 2))
            tree, wanted, first = tree._moved(onto_walls(tree, first)), wanted[parents], len(tree.x)
        pairs = np.array(list(combinations(range(dim + 1), 2)))
        while (marked := tree.volumes > wanted * np.sqrt(2)).any():
            # A cell that is far too large has all its edges halved, and any other its longest.
            ends = tree.cells[marked][:, pairs]
            lengths = np.linalg.norm(np.diff(tree.x[ends], axis=2), axis=(2, 3))
            longest = lengths >= lengths.max(axis=1, keepdims=True) * (1 - 1e-9)
            far = tree.volumes[marked] > wanted[marked] * 2 ** (dim - 0.5)
            tree, parents = tree._halved(ends[longest | far[:, None]])
            tree, wanted, first = tree._moved(onto_walls(tree, first)), wanted[parents], len(tree.x)
        return tree

    def _halved(self, chosen: Array) -> tuple["Tree", Array]:
        mesh, dim = create(MPI.COMM_SELF, self.cells, self.x), self.x.shape[1]
        mesh.topology.create_connectivity(1, dim)
        edges = np.arange(mesh.topology.index_map(1).size_local, dtype=np.int32)
        ends = mesh.geometry.input_global_indices[dmesh.entities_to_geometry(mesh, 1, edges)]
        marked = np.unique(find_rows(np.sort(chosen), np.sort(ends))).astype(np.int32)
        finer, parents, _ = dmesh.refine(mesh, marked, option=dmesh.RefinementOption.parent_cell)
        parents = mesh.topology.original_cell_index[parents[finer.topology.original_cell_index]]
        # Each corner of a child is one of its parent's, or the middle of two of them.
        pairs = np.array(np.triu_indices(dim + 1))
        corners, geometry = self.cells[parents], finer.geometry
        cells, owner = geometry.dofmaps[0], np.zeros(len(geometry.x), int)
        owner[cells] = np.arange(len(cells))[:, None]
        candidates = np.sort(corners[owner][:, pairs.T])
        offsets = self.x[candidates].mean(axis=2) - geometry.x[:, None, :dim]
        between = candidates[np.arange(len(owner)), np.linalg.norm(offsets, axis=2).argmin(axis=1)]
        is_new = between[:, 0] != between[:, 1]
        new, numbers = np.unique(between[is_new], axis=0, return_inverse=True)
        nodes = between[:, 0]
        nodes[is_new] = len(self.x) + numbers
        x = np.vstack([self.x, self.x[new].mean(axis=1)])
        spans = np.vstack([self.spans, self.span_of(new)])
        return Tree(x, nodes[cells], self.roots[parents], spans), parents

    def _moved(self, x: Array) -> "Tree":
        before, shift = simplex.volumes(self.x[self.cells]), x - self.x
        while (thin := simplex.volumes((self.x + shift)[self.cells]) / before < KEPT).any():
            shift[self.cells[thin]] /= 2
        return replace(self, x=self.x + shift)


class Walls:
    """The curved walls of a first mesh.

    `elements` are the corners of the lines and triangles on each curved entity, and
    `project({entity: points})` gives the nearest points of the entities.
    """

    def __init__(
        self,
        first: Tree,
        elements: dict[tuple[int, int], Array],
        project: Callable[[dict[tuple[int, int], Array]], dict[tuple[int, int], Array]],
    ) -> None:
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

    def onto(self, tree: Tree, first: int) -> Array:
        """The places of the nodes, with those from the `first` on put on their walls."""
        return np.vstack([tree.x[:first], self._onto(tree.x[first:], tree.spans[first:])])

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
