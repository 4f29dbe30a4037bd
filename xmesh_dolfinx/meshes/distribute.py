"""Spreads a mesh and its physical groups from rank 0 over all ranks."""

from dataclasses import dataclass, field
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
from .files.elements import Key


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
    aliases: dict[str, str] = field(default_factory=dict)  # other names of groups, in lower case

    def region(self, key: str | int) -> Group:
        """The region with this name or number."""
        return _find(key, self.regions, "region", self.aliases)

    def boundary(self, key: str | int) -> Group:
        """The boundary with this name or number."""
        return _find(key, self.boundaries, "boundary", self.aliases)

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


def _find(key: str | int, groups: tuple[Group, ...], kind: str, aliases: dict[str, str]) -> Group:
    text = str(key).strip()
    for found in (
        [group for group in groups if group.name == key],
        [group for group in groups if str(group.number) == text],
        [group for group in groups if group.name and group.name.lower() == text.lower()],
        [group for group in groups if group.name == aliases.get(text.lower())],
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
    axes, notices, aliases = comm.bcast(whole and (whole.axes, whole.notices, whole.aliases))
    dim = len(axes)
    regions = whole.regions if whole else {}
    walls = whole.boundaries if whole else {}
    mesh = create(
        comm,
        whole.cells if whole else np.zeros((0, dim + 1)),
        whole.x * scale if whole else np.zeros((0, dim)),
    )
    cells = mesh.topology.original_cell_index[: mesh.topology.index_map(dim).size_local]
    mesh.topology.create_connectivity(dim - 1, dim)
    listed = np.vstack([np.zeros((0, dim), int), *walls.values()])
    facets, numbers = np.unique(listed, axis=0, return_inverse=True)
    members = np.split(numbers, np.cumsum([len(rows) for rows in walls.values()], dtype=int))
    found = entities(mesh, facets, np.arange(len(facets), dtype=np.int32))
    boundaries = _groups(comm, *found, dict(zip(walls, members, strict=False)))
    own = _groups(comm, np.arange(len(cells)), cells, regions)
    return MeshData(mesh, own, boundaries, axes, notices, aliases)


def _groups(
    comm: MPI.Intracomm, indices: Array, numbers: Array, members: dict[Key, Array]
) -> tuple[Group, ...]:
    """Rank 0 has the groups' `members`, as the `numbers` that the local `indices` have there."""
    size, groups = 1 + max([0, *(rows.max(initial=0) for rows in members.values())]), []
    for theirs, known in comm.gather((indices, numbers)) or ():
        local = np.full(max(size, known.max(initial=0) + 1), -1, np.int32)
        local[known] = theirs
        found = {key: np.sort(local[rows]) for key, rows in members.items()}
        groups.append(tuple(Group(*key, at[at >= 0], len(at)) for key, at in found.items()))
    return comm.scatter(groups or None)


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
