"""Small bodies, the files that Gmsh makes of them, and their sizes as read."""

import gmsh
from dolfinx import mesh as dmesh
from support import COMM

from xmesh_dolfinx.meshes.grid import Grid
from xmesh_dolfinx.meshes.measure import measure
from xmesh_dolfinx.parallel import on_root

SQUARES = """SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 1, 1}; Rectangle(2) = {1, 0, 0, 2, 1};
BooleanFragments{Surface{:}; Delete;}{} MeshSize{:} = 0.25;
left() = Curve In BoundingBox{-0.1, -1, -1, 0.1, 2, 1};
right() = Curve In BoundingBox{2.9, -1, -1, 3.1, 2, 1};
"""
WALLS = 'Physical Curve("left", 7) = left(); Physical Curve("ends", 8) = {left(), right()};'
BODIES = 'Physical Surface("wax", 1) = {1}; Physical Surface(5) = {2};'
BLOCKS = """SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 1, 1, 1}; Box(2) = {1, 0, 0, 2, 1, 1};
BooleanFragments{Volume{:}; Delete;}{} MeshSize{:} = 1;
Physical Volume("wax", 1) = {1}; Physical Volume("steel", 5) = {2};
Physical Surface("left", 7) = Surface In BoundingBox{-0.1, -1, -1, 0.1, 2, 2};
"""


def saved(folder, script, edit=lambda: None, dim=2, name="model.msh", **options):
    def save():
        (folder / "model.geo").write_text(script + "\n")
        gmsh.initialize(readConfigFiles=False, interruptible=False)
        try:
            gmsh.option.setNumber("General.Terminal", 0)
            for option, value in options.items():
                gmsh.option.setNumber(f"Mesh.{option}", value)
            gmsh.open(str(folder / "model.geo"))
            gmsh.model.mesh.generate(dim)
            edit()
            gmsh.write(str(folder / name))
        finally:
            gmsh.finalize()

    on_root(COMM, save)
    return folder / name


def area(data, region=None):
    cells = slice(None) if region is None else data.region(region).indices
    return COMM.allreduce(Grid(data.mesh).volumes[cells].sum())


def skin(data, boundary=None):
    """The area of a boundary, or of all outer facets. Cells that do not conform add to that."""
    mesh, outer = data.mesh, dmesh.exterior_facet_indices(data.mesh.topology)
    facets = outer if boundary is None else data.facets(boundary)
    return measure(mesh, mesh.topology.dim - 1, facets, False)[0]
