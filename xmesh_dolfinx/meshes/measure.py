"""The size and the place of some cells or facets of a mesh."""

import numpy as np
from dolfinx import mesh as dmesh
from mpi4py import MPI

from ..arrays import Array
from ..parallel import add_up
from . import simplex


def measure(
    mesh: dmesh.Mesh, dim: int, indices: Array, axisymmetric: bool
) -> tuple[float, list[float], list[float]]:
    """Their volume or area, and the corners of their box. Collective."""
    top = mesh.topology.dim
    mesh.topology.create_connectivity(dim, top)
    mesh.topology.create_connectivity(top, dim)
    owned = indices[indices < mesh.topology.index_map(dim).size_local].astype(np.int32)
    x = mesh.geometry.x[dmesh.entities_to_geometry(mesh, dim, owned), :top]
    if dim == top:
        size = simplex.shares(x, np.abs(simplex.volumes(x)), axisymmetric).sum()
    else:
        size = simplex.facet_shares(x, axisymmetric).sum()
    low = add_up(mesh.comm, x.min(axis=(0, 1), initial=np.inf), MPI.MIN)
    high = add_up(mesh.comm, x.max(axis=(0, 1), initial=-np.inf), MPI.MAX)
    # What is left of a zero by round-off would only distract.
    low, high = (np.where(np.abs(c) < 1e-12 * np.max(high - low), 0.0, c) for c in (low, high))
    return float(add_up(mesh.comm, size)), low.tolist(), high.tolist()
