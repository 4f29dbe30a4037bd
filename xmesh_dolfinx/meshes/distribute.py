"""Spreads a mesh and its physical groups from rank 0 over all ranks."""

from dataclasses import dataclass
from typing import Any

import basix.ufl
import numpy as np
import ufl
from dolfinx import graph, io
from dolfinx import mesh as dmesh
from mpi4py import MPI

from ..arrays import Array
from ..errors import InputError, suggestion
from .files.convert import Simplices


@dataclass(frozen=True, eq=False)
class Group:
    """A physical group: this rank's cells or facets of it, and their `count` on all ranks."""

    number: int
    name: str
    indices: Array
    count: int

    @property
    def label(self) -> str:
        """The name, or the number of a group that has none."""
        return self.name or str(self.number)


@dataclass(frozen=True, eq=False)
class MeshData:
    """A mesh with its groups. `axes` are the file's coordinates that the mesh's stand for."""

    mesh: dmesh.Mesh
    regions: tuple[Group, ...]
    boundaries: tuple[Group, ...]
    axes: tuple[int, ...]
    notices: tuple[str, ...]

    def region(self, key: str | int) -> Group:
        """The region with this name or number."""
        return _find(key, self.regions, "region")

    def boundary(self, key: str | int) -> Group:
        """The boundary with this name or number."""
        return _find(key, self.boundaries, "boundary")

    def facets(self, *keys: str | int) -> Array:
        """The facets of some boundaries, as `where` of a condition takes them."""
        return np.unique(np.concatenate([self.boundary(key).indices for key in keys]))

    @property
    def cell_tags(self) -> dmesh.MeshTags:
        """Each cell's region by number: the smallest region that it is in, or 0 if none."""
        dim = self.mesh.topology.dim
        values = np.zeros(self.mesh.topology.index_map(dim).size_local, np.int32)
        for group in sorted(self.regions, key=lambda group: -group.count):
            values[group.indices] = group.number
        return dmesh.meshtags(self.mesh, dim, np.arange(len(values), dtype=np.int32), values)


def _find(key: str | int, groups: tuple[Group, ...], kind: str) -> Group:
    text = str(key).strip()
    for found in (
        [group for group in groups if group.name == key],
        [group for group in groups if str(group.number) == text],
        [group for group in groups if group.name and group.name.lower() == text.lower()],
    ):
        if len(found) == 1:
            return found[0]
        if found:
            numbers = [group.number for group in found]
            raise InputError(f"{key!r} may mean any {kind} of {numbers}. Give its number.")
    raise InputError(
        f"The mesh has no {kind} {key!r}. {suggestion(key, [group.label for group in groups])}"
    )


def distribute(comm: MPI.Intracomm, whole: Simplices | None, scale: float) -> MeshData:
    """Collective; `whole` is given on rank 0."""
    axes, notices, regions, boundaries = comm.bcast(
        whole and (whole.axes, whole.notices, list(whole.regions), list(whole.boundaries))
    )
    dim = len(axes)
    mesh = create(
        comm,
        whole.cells if whole else np.zeros((0, dim + 1)),
        whole.x * scale if whole else np.zeros((0, dim)),
    )
    originals = comm.gather(
        mesh.topology.original_cell_index[: mesh.topology.index_map(dim).size_local]
    )
    region_groups = []
    for key in regions:
        inside = comm.scatter(
            [np.isin(part, whole.regions[key]) for part in originals or ()] if whole else None
        )
        indices = np.flatnonzero(inside).astype(np.int32)
        region_groups.append(Group(key[0], key[1], indices, comm.allreduce(len(indices))))
    mesh.topology.create_connectivity(dim - 1, dim)
    boundary_groups = []
    for key in boundaries:
        nodes = whole.boundaries[key] if whole else np.zeros((0, dim))
        indices = entities(mesh, nodes, np.ones(len(nodes), np.int32))[0]
        owned = int((indices < mesh.topology.index_map(dim - 1).size_local).sum())
        boundary_groups.append(Group(key[0], key[1], indices, comm.allreduce(owned)))
    return MeshData(mesh, tuple(region_groups), tuple(boundary_groups), axes, notices)


def create(comm: MPI.Intracomm, cells: Array, x: Array, *partitioner: Any) -> dmesh.Mesh:
    """The mesh of the blocks of simplices and of nodes that the ranks have."""
    shape = ("interval", "triangle", "tetrahedron")[x.shape[1] - 1]
    domain = ufl.Mesh(basix.ufl.element("Lagrange", shape, 1, shape=(x.shape[1],)))
    cells, x = np.ascontiguousarray(cells, np.int64), np.ascontiguousarray(x)
    return dmesh.create_mesh(comm, cells, domain, x, *partitioner)


def entities(mesh: dmesh.Mesh, nodes: Array, values: Array) -> tuple[Array, Array]:
    """The local indices of the elements that any rank lists by their input nodes, and `values`."""
    dim = nodes.shape[1] - 1
    found, values = io.distribute_entity_data(mesh, dim, nodes.astype(np.int64), values)
    tags = dmesh.meshtags_from_entities(
        mesh, dim, graph.adjacencylist(found.astype(np.int32)), values
    )
    return np.array(tags.indices), np.array(tags.values)
