"""A mesh that was refined from a first one, and knows where its parts came from. On one rank."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from dolfinx import mesh as dmesh
from mpi4py import MPI

from ..arrays import Array, find_rows
from ..meshes import simplex
from ..meshes.distribute import create

# A node goes to its place on a wall only as far as leaves each cell this share of its volume.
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
        self,
        wanted: Array,
        places: Callable[["Tree", int, Array], tuple[Array, Array]] | None = None,
        walls: Sequence[Array] = (),
    ) -> "Tree":
        """With cells of about the volumes `wanted`, by DOLFINx's bisection of the longest edges.

        `places` is that of `Walls`; without it, new nodes stay in the middles of their edges.
        Every edge on the `walls`, which are sets of the first mesh's facets, is halved.
        """
        tree, dim, first, edges = self, self.x.shape[1], 0, np.zeros((0, 2), int)
        if dim > 1 and any(map(len, walls)):
            edges = np.vstack(self.facets_on(list(walls)))[:, list(combinations(range(dim), 2))]
        while len(edges) or len(edges := tree._too_long(wanted)):
            tree, parents, split = tree._halved(edges.reshape(-1, 2))
            x, edges = places(tree, first, split) if places else (tree.x, split[:0])
            tree, wanted, first = tree._moved(x), wanted[parents], len(x)
        return tree

    def _too_long(self, wanted: Array) -> Array:
        """All edges of the cells that are far larger than `wanted`, and the longest of others."""
        dim, excess = self.x.shape[1], self.volumes / wanted
        marked = excess > np.sqrt(2)
        ends = self.cells[marked][:, list(combinations(range(dim + 1), 2))]
        lengths = np.linalg.norm(np.diff(self.x[ends], axis=2), axis=(2, 3))
        longest = lengths >= lengths.max(axis=1, keepdims=True) * (1 - 1e-9)
        return ends[longest | (excess[marked, None] > 2 ** (dim - 0.5))]

    def _halved(self, chosen: Array) -> tuple["Tree", Array, Array]:
        """With the edges `chosen` halved; each cell's parent; and the edge of each new node."""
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
        return Tree(x, nodes[cells], self.roots[parents], spans), parents, new

    def _moved(self, x: Array) -> "Tree":
        before, shift = simplex.volumes(self.x[self.cells]), x - self.x
        while (thin := simplex.volumes((self.x + shift)[self.cells]) / before < KEPT).any():
            shift[self.cells[thin]] /= 2
        return replace(self, x=self.x + shift)
