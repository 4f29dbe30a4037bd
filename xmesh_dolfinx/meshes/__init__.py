"""Mesh import: from files, scripts and CAD bodies to distributed DOLFINx meshes."""

from .distribute import Group, MeshData
from .read import interval, mesh_from_geo, read_mesh, rectangle

__all__ = ["Group", "MeshData", "interval", "mesh_from_geo", "read_mesh", "rectangle"]
