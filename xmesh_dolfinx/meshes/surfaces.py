"""The facets that must keep their place: the boundary, and interfaces between regions."""

import numpy as np

from ..arrays import Array, scramble
from ..errors import InputError
from ..parallel import collective
from ..problem import Where
from ..problem.functions import evaluate
from .grid import Grid
from .halo import Halo


def listed(facets: Array, among: Array) -> Array:
    """The mask of the rows of nodes that are `among` others, in any order."""
    _, numbers = np.unique(np.sort(np.vstack([facets, among]), axis=1), axis=0, return_inverse=True)
    return np.isin(numbers[: len(facets)], numbers[len(facets) :])


class Surfaces:
    """The owned boundary and interface facets, each with a label that is constant on a patch."""

    def __init__(self, grid: Grid, regions: Array) -> None:
        self._grid = grid
        topology, dim = grid.mesh.topology, grid.dim
        topology.create_entities(dim - 1)
        topology.create_connectivity(dim, dim - 1)
        topology.create_connectivity(dim - 1, 0)
        self._halo = halo = Halo(grid.comm, topology.index_map(dim - 1))
        of_cells = topology.connectivity(dim, dim - 1).array.reshape(-1, dim + 1)[: len(regions)]
        touching = halo.reduce(np.bincount(of_cells.ravel(), minlength=halo.size))
        low, high = (
            np.full(halo.size, np.iinfo(np.int32).max, np.int32),
            np.zeros(halo.size, np.int32),
        )
        for column in of_cells.T:
            np.minimum.at(low, column, regions)
            np.maximum.at(high, column, regions)
        halo.reduce(low, np.minimum)
        halo.reduce(high, np.maximum)
        self._on_boundary = touching == 1
        self._facets = np.flatnonzero((self._on_boundary | (low != high))[: halo.owned])
        self._vertices = topology.connectivity(dim - 1, 0).array.reshape(-1, dim)
        self.nodes: Array = grid.of_vertices[self._vertices[self._facets]]
        self.exterior: Array = self._on_boundary[self._facets]
        self.labels = scramble((low[self._facets].astype(np.int64) << 32) + high[self._facets])
        self._selections = 0

    def select(self, where: Where, name: str) -> Array:
        """The mask of the facets that a condition covers. They become a patch of their own."""
        with collective(self._grid.comm):
            if callable(where):
                nodes = np.unique(self.nodes[self.exterior])
                inside = np.zeros(self._grid.size, bool)
                inside[nodes] = evaluate(f"`where` of {name}", where, self._grid.reference[nodes])
                indices = self._facets[self.exterior & inside[self.nodes].all(axis=1)]
            else:
                indices = self._checked(np.asarray(where), name)
                if not self._on_boundary[indices].all():
                    raise InputError(
                        f"{name} covers facets inside the body. Conditions apply to the outer "
                        "boundary: leave those facets out, or cut a hole there."
                    )
        if not self._halo.any(len(indices) > 0):
            raise InputError(
                f"{name} covers no boundary facet. `where` must hold at every vertex of a facet: "
                "check its coordinates, their unit and its tolerance."
            )
        return self._patch(self._halo.mark(indices)[self._facets])

    def inner(self, where: Where, name: str) -> Array:
        """The nodes of the owned facets that a contact covers."""
        grid, nodes = self._grid, self._grid.of_vertices[self._vertices]
        with collective(grid.comm):
            if callable(where):
                inside = evaluate(f"`where` of {name}", where, grid.reference) != 0
                indices = np.flatnonzero(inside[nodes].all(axis=1))
            else:
                indices = self._checked(np.asarray(where), name)
        outer = self._on_boundary[indices]
        any_inner = self._halo.any(~outer)
        if self._halo.any(outer) and not (callable(where) and any_inner):
            raise InputError(
                f"{name} covers facets on the outer boundary, which have no other side. Give a "
                "group of inner facets; for a resistance to the surroundings, use convection."
            )
        if not any_inner:
            raise InputError(
                f"{name} covers no inner facet. `where` must hold at every vertex of a facet: "
                "check its coordinates, their unit and its tolerance."
            )
        return nodes[np.flatnonzero(self._halo.mark(indices[~outer])[: self._halo.owned])]

    def sides(self, cells: Array) -> tuple[Array, Array, Array]:
        """The facets that have a cell of the mask `cells` on one side alone.

        For those of this rank's cells: that cell, the facet's index, and the vertex it faces.
        """
        topology, dim = self._grid.mesh.topology, self._grid.dim
        of_cells = topology.connectivity(dim, dim - 1).array.reshape(-1, dim + 1)[: len(cells)]
        touching = np.bincount(of_cells[cells].ravel(), minlength=self._halo.size)
        cell, side = np.nonzero((self._halo.reduce(touching) == 1)[of_cells] & cells[:, None])
        facets = of_cells[cell, side]
        nodes = self._grid.of_vertices[self._vertices[facets]]
        on_it = (self._grid.cells[cell][..., None] == nodes[:, None]).any(axis=2)
        return cell, facets, on_it.argmin(axis=1)

    def spread(self, mask: Array) -> Array:
        """A mask of these surfaces, as one of all facets on every rank that has them."""
        return self._halo.mark(self._facets[mask])

    def _patch(self, chosen: Array) -> Array:
        self._selections += 1
        self.labels = self.labels + chosen * scramble(np.array([-self._selections - 1]))
        return chosen

    def _checked(self, indices: Array, name: str) -> Array:
        if indices.size == 0:
            return np.zeros(0, int)
        if indices.dtype.kind not in "iu" or indices.ndim != 1:
            raise InputError(
                f"`where` of {name} must be a predicate of x or an array of facet indices, "
                f"such as facet_tags.find(1), but is {indices!r}."
            )
        if indices.min() < 0 or indices.max() >= self._halo.size:
            raise InputError(f"`where` of {name} holds indices that are not facets of this mesh.")
        return indices
