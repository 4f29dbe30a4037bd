"""How nodes may move without changing the shape of the domain or of a region."""

import numpy as np

from .. import tuning
from ..arrays import Array, accumulate, apply, dot, norm, unit
from ..meshes import simplex
from ..meshes.grid import Grid
from ..meshes.surfaces import Surfaces
from ..parallel import add_up, join

# The sine of an angle that is round-off in the coordinates of a mesh file.
FLAT = 1e-6
# A region's volume is restored to this share of the volume of the cells that moved.
VOLUME_TOLERANCE = 1e-14
VOLUME_ITERATIONS = 12


class Sliding:
    """The directions open to each node: all inside a region, two in a face, one along a ridge.

    On a curved surface a node slides in the tangent plane, and `restore_volumes` takes back
    what that adds to or cuts from each region.
    """

    def __init__(self, grid: Grid, surfaces: Surfaces, regions: Array) -> None:
        self._grid, self._regions = grid, regions
        dim, facets = grid.dim, surfaces.nodes
        self.on_surface = grid.halo.mark(facets)
        cells = grid.star(self.on_surface)
        nodes = grid.cells[cells]
        region = np.repeat(regions[cells, None], dim + 1, axis=1).astype(float)
        low, high = grid.least(nodes, region), -grid.least(nodes, -region)
        self.on_interface = self.on_surface & (low != high)
        gradients = simplex.volume_gradients(grid.reference[nodes])
        outward = grid.sum(nodes, gradients * (region == low[nodes])[..., None])
        normals = unit(outward)

        facet_normals = unit(simplex.facet_vectors(grid.reference[facets]))
        cosines = dot(facet_normals[:, None], normals[facets])
        tilt = -grid.least(
            facets, -norm(facet_normals[:, None] - cosines[..., None] * normals[facets])
        )
        labels = np.repeat(surfaces.labels[:, None], dim, axis=1)
        border = self.on_surface & (grid.least(facets, labels) != -grid.least(facets, -labels))
        bent = tilt > FLAT
        beside_flat = grid.halo.mark(facets[(~bent)[facets].any(axis=1)])
        special = border | (tilt > np.sin(tuning.FEATURE_ANGLE)) | (bent & beside_flat)
        if grid.axisymmetric:
            bulge = np.where(bent, tilt, 0) * grid.h * np.abs(normals[:, 0])
            special |= bent & (grid.reference[:, 0] < tuning.OFF_AXIS * bulge)

        smooth = self.on_surface & ~special
        self.projector = np.tile(np.eye(dim), (grid.size, 1, 1))
        self.projector[smooth] -= normals[smooth, :, None] * normals[smooth, None, :]
        self.projector[special] = 0
        if dim == 3:
            ridge, tangents = self._ridges(special, facets, facet_normals, surfaces.labels)
            self.projector[ridge] = tangents[:, :, None] * tangents[:, None, :]
        self.projector[np.abs(self.projector) < 1e-13] = 0
        self.freedom = np.rint(np.einsum("nii->n", self.projector)).astype(np.int8)

        self.curved = smooth & bent
        self._curved_nodes = np.flatnonzero(self.curved)
        self._normals = normals[self.curved]
        self._sides = np.stack(
            [low[self.curved], np.where(low == high, -1, high)[self.curved]]
        ).astype(int)
        self._region_count = int(grid.halo.largest(regions)) + 1
        self._any_curved = grid.halo.any(self.curved)

    def _ridges(
        self, special: Array, facets: Array, normals: Array, labels: Array
    ) -> tuple[Array, Array]:
        """The nodes that lie on exactly one ridge, which does not turn there, and its tangents."""
        grid = self._grid
        edges = facets[:, simplex.opposite(2)]
        facet, side = np.nonzero(special[edges].all(axis=2))
        ends = edges[facet, side]
        ends = np.take_along_axis(ends, np.argsort(grid.ids[ends], axis=1), axis=1)
        keys, vectors, normals, labels = join(
            grid.comm,
            grid.ids[ends],
            grid.reference[ends[:, 1]] - grid.reference[ends[:, 0]],
            normals[facet],
            labels[facet],
        )
        keys, first, edge = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        turns = norm(np.cross(normals, normals[first][edge])) > FLAT
        is_ridge = np.bincount(edge, turns | (labels != labels[first][edge]), len(keys)) > 0
        ids = keys[is_ridge].T.ravel()
        away = np.concatenate([vectors[first][is_ridge], -vectors[first][is_ridge]])
        order = np.argsort(ids, kind="stable")
        ids, away = ids[order], away[order]
        nodes = np.flatnonzero(special)
        slot = np.searchsorted(ids, grid.ids[nodes])
        two = np.searchsorted(ids, grid.ids[nodes], side="right") - slot == 2
        nodes, ahead, behind = nodes[two], away[slot[two]], away[slot[two] + 1]
        straight = -dot(unit(ahead), unit(behind)) > np.cos(2 * tuning.FEATURE_ANGLE)
        return nodes[straight], unit(ahead - behind)[straight]

    def project(self, nodes: Array, vectors: Array) -> Array:
        """The part of each vector along which its node may move."""
        return apply(self.projector[nodes], vectors)

    def allows(self, start: Array, end: Array) -> Array:
        """Whether each node `start` may move along its edge to `end`."""
        allowed = self.freedom[end] <= self.freedom[start]
        check = np.flatnonzero(allowed & self.on_surface[start])
        edges = self._grid.reference[end[check]] - self._grid.reference[start[check]]
        allowed[check] = norm(self.project(start[check], edges)) > np.cos(
            tuning.ALONG_ANGLE
        ) * norm(edges)
        return allowed

    def restore_volumes(self, x: Array) -> None:
        """Offset the moved nodes of curved surfaces, in place, so each region has its volume."""
        if not self._any_curved:
            return
        grid, count = self._grid, self._region_count
        moved = grid.differs(x, grid.reference)
        chosen = moved[self._curved_nodes]
        if not grid.halo.any(chosen):
            return
        nodes, (inner, outer) = self._curved_nodes[chosen], self._sides[:, chosen]
        # How each node moves as each region swells by a length of one; outside is dropped.
        effect = (np.eye(count + 1)[inner] - np.eye(count + 1)[outer])[:, :count]
        moves = np.zeros((len(nodes) + 1, count, grid.dim))
        moves[:-1] = effect[..., None] * self._normals[chosen, None]
        slot = np.full(grid.size, len(nodes))
        slot[nodes] = np.arange(len(nodes))
        cells = grid.star(moved)
        corners, regions = grid.cells[cells], self._regions[cells]
        wanted = grid.shares(grid.reference, cells).sum(axis=1)
        scale = grid.comm.allreduce(wanted.sum())
        near = (slot[corners] < len(nodes)).any(axis=1)
        for _ in range(VOLUME_ITERATIONS):
            lost = add_up(
                grid.comm, accumulate(regions, wanted - grid.shares(x, cells).sum(axis=1), count)
            )
            growth = simplex.growth(x[corners[near]], grid.axisymmetric)
            slopes = np.einsum("ckd,ckrd->cr", growth, moves[slot[corners[near]]])
            slopes = add_up(grid.comm, accumulate(regions[near], slopes, count))
            swellings = np.linalg.pinv(slopes, rcond=1e-10) @ lost
            x[nodes] += swellings @ moves[:-1]
            if np.abs(slopes @ swellings).sum() <= VOLUME_TOLERANCE * scale:
                break
