"""What a mesh must be for a problem to be posed on it."""

import numpy as np
from dolfinx import default_scalar_type
from dolfinx.mesh import Mesh

from ..errors import InputError
from ..parallel import collective


def check_mesh(mesh: Mesh, axisymmetric: bool = False) -> None:
    """Refuse meshes that the method cannot work on."""
    if not isinstance(mesh, Mesh):
        raise InputError(f"Expected a dolfinx Mesh, but got {type(mesh).__name__}.")
    dim, cell = mesh.topology.dim, mesh.topology.cell_name()
    if cell not in ("interval", "triangle", "tetrahedron"):
        raise InputError(
            f"The mesh has {cell} cells. Mesh it with triangles or tetrahedra instead."
        )
    if mesh.geometry.cmaps[0].degree != 1:
        raise InputError("The mesh has curved cells. Mesh it with first-order cells instead.")
    if mesh.geometry.dim != dim:
        raise InputError(
            f"The mesh has {dim}D cells with {mesh.geometry.dim} coordinates a node. "
            f"Import it with gdim={dim}, or with xmesh_dolfinx.read_mesh."
        )
    if mesh.geometry.x.dtype != np.float64 or default_scalar_type != np.float64:
        raise InputError("Thin cells need real double precision: use float64 mesh and PETSc.")
    if axisymmetric and dim == 3:
        raise InputError("An axisymmetric problem needs a 2D mesh in (r, z), but this one is 3D.")
    with collective(mesh.comm):
        x = mesh.geometry.x
        if not np.isfinite(x).all():
            raise InputError("The mesh has coordinates that are not finite.")
        if axisymmetric and len(x) and x[:, 0].min() < -1e-9 * np.abs(x).max():
            raise InputError(
                f"x[0] is the radius in an axisymmetric problem, but reaches {x[:, 0].min():g}. "
                "Mesh only the half with x[0] >= 0."
            )
