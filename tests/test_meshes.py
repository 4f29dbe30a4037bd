"""Meshes as Gmsh saves them."""

import gmsh
import numpy as np
import pytest
from support import COMM, write

import xmesh_dolfinx as xm
from xmesh_dolfinx.meshes.grid import Grid
from xmesh_dolfinx.parallel import on_root

pytestmark = pytest.mark.parallel

SQUARES = """SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 1, 1}; Rectangle(2) = {1, 0, 0, 2, 1};
BooleanFragments{Surface{:}; Delete;}{} MeshSize{:} = 0.25;
left() = Curve In BoundingBox{-0.1, -1, -1, 0.1, 2, 1};
right() = Curve In BoundingBox{2.9, -1, -1, 3.1, 2, 1};
"""
WALLS = 'Physical Curve("left", 7) = left(); Physical Curve("ends", 8) = {left(), right()};'
BODIES = 'Physical Surface("wax", 1) = {1}; Physical Surface(5) = {2};'


def saved(folder, script, edit=lambda: None, dim=2, **options):
    def save():
        (folder / "model.geo").write_text(script + "\n")
        gmsh.initialize(readConfigFiles=False, interruptible=False)
        try:
            gmsh.option.setNumber("General.Terminal", 0)
            for name, value in options.items():
                gmsh.option.setNumber(f"Mesh.{name}", value)
            gmsh.open(str(folder / "model.geo"))
            gmsh.model.mesh.generate(dim)
            edit()
            gmsh.write(str(folder / "model.msh"))
        finally:
            gmsh.finalize()

    on_root(COMM, save)
    return folder / "model.msh"


def area(data, region=None):
    cells = slice(None) if region is None else data.region(region).indices
    return COMM.allreduce(Grid(data.mesh).volumes[cells].sum())


@pytest.mark.parametrize(("version", "binary"), [(2.2, 0), (2.2, 1), (4.0, 0), (4.1, 0), (4.1, 1)])
def test_formats_keep_every_group(folder, version, binary):
    path = saved(folder, SQUARES + WALLS + BODIES, MshFileVersion=version, Binary=binary)
    data = xm.read_mesh(path, scale=0.1)
    assert (area(data, "WAX"), area(data, 5)) == pytest.approx((0.01, 0.02))
    assert (data.boundary("left").count, data.boundary(8).count) == (4, 8)
    assert not data.notices


def test_no_groups(folder):
    data = xm.read_mesh(saved(folder, SQUARES))
    assert (area(data), data.regions, data.boundaries) == (pytest.approx(3), (), ())


def test_only_boundary_groups(folder):
    write(folder / "script.geo", (SQUARES + WALLS).encode("utf-16"))
    for path in (saved(folder, SQUARES + WALLS, SaveAll=1), folder / "script.geo"):
        data = xm.read_mesh(path)
        assert (area(data), data.boundary("ends").count) == (pytest.approx(3), 8)


def test_a_body_that_gmsh_did_not_save_is_not_taken_for_a_line(folder):
    with pytest.raises(xm.InputError, match="Physical Surface"):
        xm.read_mesh(saved(folder, SQUARES + WALLS))


def test_unused_nodes_and_gaps_in_their_numbers(folder):
    def edit():
        gmsh.model.mesh.addNodes(2, 1, [9000], [7, 7, 7])
        tags = gmsh.model.mesh.getNodes()[0]
        gmsh.model.mesh.renumberNodes(tags, 3 * tags + 100)

    data = xm.read_mesh(saved(folder, SQUARES + WALLS + BODIES, edit))
    assert (area(data), data.boundary("left").count) == (pytest.approx(3), 4)


def test_another_coordinate_plane():
    data = xm.mesh_from_geo(SQUARES + "Rotate{{1, 0, 0}, {0, 0, 0}, Pi/2}{Surface{:};}")
    assert (area(data), data.axes) == (pytest.approx(3), (0, 2))


@pytest.mark.parametrize(
    ("option", "notice"),
    [({"ElementOrder": 2}, "second-order"), ({"RecombineAll": 1}, "quadrilaterals")],
)
def test_other_cells_are_converted_with_a_notice(folder, option, notice):
    data = xm.read_mesh(saved(folder, SQUARES + WALLS + BODIES, **option))
    assert (area(data, "wax"), data.boundary("left").count) == (pytest.approx(1), 4)
    assert notice in data.notices[0]


def test_hexahedra_are_refused(folder):
    script = 'SetFactory("OpenCASCADE"); Box(1) = {0, 0, 0, 1, 1, 1}; MeshSize{:} = 1;'
    with pytest.raises(xm.InputError, match="hexahedron.*tetrahedra"):
        xm.read_mesh(saved(folder, script, dim=3, SubdivisionAlgorithm=2))


@pytest.mark.parametrize("binary", [0, 1])
def test_a_truncated_file_is_refused(folder, binary):
    whole = saved(folder, SQUARES, Binary=binary).read_bytes()
    for share in np.linspace(0.1, 0.99, 5):
        with pytest.raises(xm.InputError, match="truncated"):
            xm.read_mesh(write(folder / "cut.msh", whole[: int(share * len(whole))]))


def test_a_script_named_like_a_mesh_is_not_executed(folder):
    with pytest.raises(xm.InputError, match="not a Gmsh mesh"):
        xm.read_mesh(write(folder / "script.msh", SQUARES))


def test_huge_meshes_are_refused():
    with pytest.raises(xm.InputError, match="limit is 20,000,000"):
        xm.rectangle(1, 1, 1e-6)
    with pytest.raises(xm.InputError, match="limit is 20,000,000"):
        xm.mesh_from_geo(SQUARES + "MeshSize{:} = 1e-5;")
