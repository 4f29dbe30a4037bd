"""A DOLFINx mesh as NumPy arrays, numbered like the degrees of freedom of P1."""

import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property

import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh
from scipy import sparse

from .. import kernels
from ..arrays import Array, accumulate, dot, rows
from ..errors import InputError
from ..parallel import collective
from . import simplex
from .halo import Halo

# A cell whose volume is below this share of its longest edge to the power d is round-off.
DEGENERATE = 1e-13
# So is a radius under this share of the largest.
ON_AXIS = 1e-9

# For each mesh that has been moved: its reference coordinates, and those written last. A second
# solver on a moved mesh must not take the flat cells of the first for its reference.
_moved: weakref.WeakKeyDictionary[Mesh, tuple[Array, Array]] = weakref.WeakKeyDictionary()


class Grid:
    """The owned cells of a mesh and their nodes, at their reference positions.

    Work is done on owned cells and then reduced over the copies of each node, so the ghost mode
    of the mesh does not matter. Every cell is listed with a positive volume.
    """

    def __init__(self, mesh: Mesh, axisymmetric: bool = False) -> None:
        self.mesh, self.comm, self.axisymmetric = mesh, mesh.comm, axisymmetric
        self.dim: int = mesh.topology.dim
        self.space = fem.functionspace(mesh, ("Lagrange", 1))
        self.halo = Halo(mesh.comm, self.space.dofmap.index_map)
        self.size = self.halo.size
        dofs = self.space.dofmap.list
        self.geometry_nodes = np.zeros(self.size, np.int32)
        self.geometry_nodes[dofs] = mesh.geometry.dofmaps[0]
        self.ids: Array = np.asarray(mesh.geometry.input_global_indices)[self.geometry_nodes]

        known = _moved.get(mesh)
        if known is None or self.halo.any(not np.array_equal(known[1], mesh.geometry.x)):
            known = _moved[mesh] = (mesh.geometry.x.copy(), mesh.geometry.x.copy())
        self._home = known[0]
        self.reference: Array = self._home[self.geometry_nodes, : self.dim]

        self.cells: Array = dofs[: mesh.topology.index_map(self.dim).size_local].copy()
        signed = np.zeros(len(self.cells))
        for block in self.blocks():
            signed[block] = simplex.volumes(self.reference[self.cells[block]])
        self.cells[signed < 0, :2] = self.cells[signed < 0, 1::-1]
        self.volumes, self._pairs = np.abs(signed), np.nonzero(~np.eye(self.dim + 1, dtype=bool))
        self.metric = self._mean_edge_tensor()
        self.h = np.sqrt(np.einsum("nii->n", self.metric) / self.dim)
        incidence = sparse.csr_array(
            (
                np.ones(self.cells.size, bool),
                self.cells.ravel(),
                np.arange(0, self.cells.size + 1, self.dim + 1, dtype=np.int32),
            ),
            shape=(len(self.cells), self.size),
        ).tocsc()
        self._stars = incidence.indptr, incidence.indices

    @cached_property
    def tie(self) -> Array:
        """A number from 0 to 1 for each node, which breaks ties where round-off would.

        It follows from the node's place in the body, since numberings can depend on the ranks.
        """
        low, high = np.transpose([self.halo.extremes(column) for column in self.reference.T])
        phase = (self.reference - low) / (high - low) @ np.sqrt([2e8, 3e8, 5e8][: self.dim])
        return (1 + np.sin(1 + phase)) / 2

    @cached_property
    def of_vertices(self) -> Array:
        """The node of each vertex of the mesh's topology."""
        nodes = np.zeros(self.size, np.int32)
        nodes[self.mesh.topology.connectivity(self.dim, 0).array] = self.space.dofmap.list.ravel()
        return nodes

    @cached_property
    def thickness(self) -> Array:
        """The size of the cells at each node, in the direction in which they are thinnest."""
        return np.sqrt(np.maximum(np.linalg.eigvalsh(self.metric)[:, 0], DEGENERATE * self.h**2))

    @cached_property
    def on_axis(self) -> Array:
        """The mask of the nodes on the axis of revolution, if there is one."""
        radii = self.reference[:, 0]
        return (radii <= ON_AXIS * self.halo.largest(radii)) & self.axisymmetric

    def blocks(self, length: int = 50_000) -> Iterator[slice]:
        """The cells in slices, which bounds the memory that a pass over all of them takes."""
        return (slice(k, k + length) for k in range(0, len(self.cells), length))

    def _mean_edge_tensor(self) -> Array:
        """d times the mean of e e^T over the edges at a node: h² I on a uniform mesh."""
        tensor = np.zeros((self.size, self.dim, self.dim))
        with collective(self.comm):
            for block in self.blocks():
                x = self.reference[self.cells[block]]
                spokes = x - x.mean(axis=1, keepdims=True)
                shape = 2 * spokes.transpose(0, 2, 1) @ spokes
                extent = np.einsum("cii->c", shape) ** (self.dim / 2)
                if (flat := self.volumes[block] <= DEGENERATE * extent).any():
                    raise InputError(
                        f"The cell at {x[flat][0].mean(axis=0).tolist()} has no volume. "
                        "Mesh the geometry again, without duplicate or collinear nodes."
                    )
                for nodes in self.cells[block].T:
                    tensor += accumulate(nodes, shape, self.size)
        count = self.sum(self.cells, np.ones(self.cells.shape))
        return self.halo.reduce(tensor) / count[:, None, None]

    def sum(self, nodes: Array, values: Array) -> Array:
        """Sum values that owned cells give to their nodes, over all ranks."""
        return self.halo.reduce(accumulate(nodes, values, self.size))

    def to_corners(self, cells: Array, values: Array) -> Array:
        """At each node, the sum of the rows of `values` of those `cells` that it is a corner of."""
        return self.halo.reduce(kernels.to_corners(cells, values, self.size))

    def least(self, nodes: Array, values: Array) -> Array:
        """The least value that any cell gives to each node; infinite where none does."""
        result = np.full(self.size, np.inf)
        np.minimum.at(result, nodes, values)
        return self.halo.reduce(result, np.minimum)

    def star(self, nodes: Array, more: Array | None = None) -> Array:
        """The owned cells that touch a node of the mask `nodes`, and any `more`, in order."""
        mask = kernels.reached(*self._stars, nodes, len(self.cells))
        if more is not None:
            mask[more] = True
        return mask.nonzero()[0]

    def grow(self, nodes: Array) -> Array:
        """The mask `nodes` with their neighbours."""
        return self.halo.mark(rows(self.cells, self.star(nodes)))

    def between(self, these: Array, those: Array) -> Array:
        """The mask of the cells that have a node in each of two masks."""
        if not (these.any() and those.any()):
            return np.zeros(len(self.cells), bool)
        return kernels.between(self.cells, these, those)

    def corner_sums(self, values: Array) -> Array:
        """The sum over each cell's nodes."""
        return kernels.corner_sums(self.cells, values)

    def edges(self, cells: Array) -> tuple[Array, Array]:
        """The start and end of each edge of `cells`, in both directions and once for each cell."""
        start, end = self._pairs
        nodes = rows(self.cells, cells).astype(np.intp)
        return nodes.take(start, axis=1).ravel(), nodes.take(end, axis=1).ravel()

    def reach(self, nodes: Array, normals: Array) -> Array:
        """The size of the cells at `nodes`, measured along unit `normals`."""
        along = np.sqrt(dot(normals, np.einsum("nij,nj->ni", rows(self.metric, nodes), normals)))
        return np.where(along > 0, along, self.h[nodes])

    def differs(self, a: Array, b: Array) -> Array:
        """The mask of the nodes whose positions in `a` and `b` are not the same."""
        return np.zeros(self.size, bool) if a is b else kernels.differ(a, b)

    def ratios(self, x: Array, cells: Array) -> Array:
        """The signed volumes of `cells` at positions `x`, over their reference volumes."""
        return simplex.volumes(rows(x, rows(self.cells, cells))) / self.volumes[cells]

    def shares(self, x: Array, cells: Array | slice) -> Array:
        """The integral of each vertex's hat function over each of `cells`, at positions `x`."""
        chosen = (
            self.cells[cells]
            if isinstance(cells, slice) or cells.dtype == bool
            else rows(self.cells, cells)
        )
        return kernels.shares(chosen, x, self.axisymmetric)

    @cached_property
    def measures(self) -> Array:
        """The volume of each reference cell; that of its full revolution if axisymmetric."""
        if not self.axisymmetric:
            return self.volumes
        return self.shares(self.reference, slice(None)).sum(axis=1)

    @cached_property
    def node_volumes(self) -> Array:
        """The integral of each hat function over the reference mesh."""
        total = np.zeros(self.size)
        for block in self.blocks():
            total += accumulate(self.cells[block], self.shares(self.reference, block), self.size)
        return self.halo.reduce(total)

    def fill(self, function: fem.Function, vectors: Array) -> None:
        """Give a P1 vector Function, whose space numbers nodes in its own way, a row a node."""
        dofs = function.function_space.dofmap.list
        function.x.array.reshape(-1, self.dim)[dofs] = vectors[self.space.dofmap.list]

    def read(self, function: fem.Function) -> Array:
        """The rows that `fill` would give it."""
        dofs, vectors = function.function_space.dofmap.list, np.zeros((self.size, self.dim))
        vectors[self.space.dofmap.list] = function.x.array.reshape(-1, self.dim)[dofs]
        return vectors

    def move(self, x: Array) -> None:
        """Put the nodes of the user's mesh at `x`."""
        geometry = self.mesh.geometry.x
        geometry[:] = self._home
        moved = np.flatnonzero(self.differs(x, self.reference))
        geometry[self.geometry_nodes[moved], : self.dim] = x[moved]
        _moved[self.mesh] = (self._home, geometry.copy())

    @contextmanager
    def at(self, x: Array | None = None) -> Iterator[None]:
        """Hold the user's mesh at `x`; by default at its reference, where heat's forms are."""
        geometry = self.mesh.geometry.x
        current = geometry.copy()
        geometry[:] = self._home
        if x is not None:
            geometry[self.geometry_nodes, : self.dim] = x
        try:
            yield
        finally:
            geometry[:] = current
