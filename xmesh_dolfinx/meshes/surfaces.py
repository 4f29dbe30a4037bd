"""The facets that must keep their place: the boundary, and interfaces between regions."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array, find_rows, scramble
from ..errors import InputError
from ..parallel import collective
from ..problem import Where
from . import selection
from .grid import Grid
from .halo import Halo
from .parts import Part, Predicate


def listed(facets: Array, among: Array) -> Array:
    """The mask of the rows of nodes that are `among` others, in any order."""
    return find_rows(np.sort(facets), np.sort(among)) >= 0


def looked_up(facets: Array, among: Array, part: Part) -> Part:
    """A `part` of the rows of nodes `among`, on the rows `facets`, whose order may be another."""
    rows = find_rows(np.sort(facets), np.sort(among))
    found, result = rows >= 0, Part.whole(rows >= 0, facets.shape[1])
    at = rows[found, None], (facets[found, :, None] == among[rows[found], None]).argmax(axis=2)
    result.weights[found], result.inside[found] = part.weights[at], part.inside[at]
    return result


@dataclass(frozen=True)
class Extended:
    """A predicate, and facets that count whatever it says: those split from the ones it selected.

    On a curved wall that keeps its flat facets, it may hold at the first nodes alone.
    """

    predicate: Callable[[Array], Any]
    facets: Array

    def __call__(self, x: Array) -> Any:
        return self.predicate(x)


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
        low = np.full(halo.size, np.iinfo(np.int32).max, np.int32)
        high = np.zeros(halo.size, np.int32)
        for column in of_cells.T:
            np.minimum.at(low, column, regions)
            np.maximum.at(high, column, regions)
        halo.reduce(low, np.minimum)
        halo.reduce(high, np.maximum)
        self._on_boundary = touching == 1
        self._on_interface = low != high
        self.facets = np.flatnonzero((self._on_boundary | self._on_interface)[: halo.owned])
        self._vertices = topology.connectivity(dim - 1, 0).array.reshape(-1, dim)
        self.nodes: Array = grid.of_vertices[self._vertices[self.facets]]
        self.exterior: Array = self._on_boundary[self.facets]
        self.labels = scramble((low[self.facets].astype(np.int64) << 32) + high[self.facets])
        self._selections = 0

    def select(self, where: Where, name: str, at_nodes: bool) -> Part:
        """The part of these facets that a condition covers. It becomes a patch of its own.

        One that acts `at_nodes` ends at the last of those, and leaves out the axis of revolution.
        """
        grid = self._grid
        if callable(where):
            holds, outer = Predicate(f"`where` of {name}", where), self.nodes[self.exterior]
            found = selection.on_surface(grid, outer, holds)
            part = Part.whole(self.exterior, grid.dim)
            part.weights[self.exterior], part.inside[self.exterior] = found.weights, found.inside
            if isinstance(where, Extended):
                kept = self._halo.mark(where.facets)[self.facets]
                part.weights[kept], part.inside[kept] = 1, True
        else:
            with collective(grid.comm):
                indices = self._checked(np.asarray(where), name)
                if not self._on_boundary[indices].all():
                    raise InputError(
                        f"{name} covers facets inside the body. Conditions apply to the outer "
                        "boundary: leave those facets out, or cut a hole there."
                    )
            part = Part.whole(self._halo.mark(indices)[self.facets], grid.dim)
        if not self._halo.any(part.share > 0):
            raise InputError(
                f"{name} covers no boundary facet. Check the coordinates of its `where`, their "
                "unit and its tolerance."
            )
        return self._patch(self._held(part) if at_nodes else part)

    def _held(self, part: Part) -> Part:
        """What is held of a `part`: up to its last nodes, and not the axis of revolution.

        The axis has no area, so the heat that its nodes passed would be the mesh's alone.
        """
        grid = self._grid
        on_axis = grid.on_axis[self.nodes].all(axis=1)
        whole = part.inside.all(axis=1) & ~on_axis
        reached = grid.halo.mark(self.nodes[whole])[self.nodes]
        past = ~whole & reached.any(axis=1) & (reached >= part.inside).all(axis=1)
        part.weights[past | on_axis], part.inside[past | on_axis] = 0, False
        return part

    def inner(self, where: Where, name: str) -> tuple[Array, Part]:
        """The nodes of the owned facets that a contact covers, and its part of those."""
        grid, owned = self._grid, self._halo.owned
        nodes, inner = grid.of_vertices[self._vertices[:owned]], ~self._on_boundary[:owned]
        if callable(where):
            holds, outer = Predicate(f"`where` of {name}", where), nodes[~inner]
            between = self._on_interface[:owned][inner]
            part = selection.within_body(
                grid, nodes[inner], between, grid.halo.mark(outer), holds, name
            )
            with collective(grid.comm):
                outside = holds(grid.reference[outer]).all(axis=1)
            is_outside = self._halo.any(outside) and not self._halo.any(part.share > 0)
        else:
            with collective(grid.comm):
                indices = self._checked(np.asarray(where), name)
            part = Part.whole(self._halo.mark(indices)[:owned][inner], grid.dim)
            is_outside = self._halo.any(self._on_boundary[indices])
        if is_outside:
            raise InputError(
                f"{name} covers facets on the outer boundary, which have no other side. Give a "
                "group of inner facets; for a resistance to the surroundings, use convection."
            )
        if not self._halo.any(part.share > 0):
            raise InputError(
                f"{name} covers no inner facet. The mesh must have a surface there: check the "
                "coordinates of its `where`, their unit and its tolerance."
            )
        return nodes[inner][part.share > 0], part[part.share > 0]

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
        return self._halo.mark(self.facets[mask])

    def _patch(self, part: Part) -> Part:
        """Each facet that is covered in part is a patch by itself, so that its nodes stay."""
        self._selections += 1
        own = part.partial * scramble(self._grid.ids[self.nodes]).sum(axis=1)
        self.labels = (
            self.labels + (part.share > 0) * scramble(np.array([-self._selections - 1])) + own
        )
        return part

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
