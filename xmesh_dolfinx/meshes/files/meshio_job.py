"""Reads files with meshio, and saves their nodes and elements as `elements.run_job` reads them.

This is a script. Its arguments are a request in JSON, and the output.
"""

import json
import re
import sys
from typing import Any

import meshio
import numpy as np

# By meshio's name: Gmsh's, the dimension and the number of corners.
SHAPES = {
    "vertex": ("Point", 0, 1),
    "line": ("Line", 1, 2),
    "triangle": ("Triangle", 2, 3),
    "quad": ("Quadrilateral", 2, 4),
    "tetra": ("Tetrahedron", 3, 4),
    "pyramid": ("Pyramid", 3, 5),
    "wedge": ("Prism", 3, 6),
    "hexahedron": ("Hexahedron", 3, 8),
}
# Arrays of whole numbers that tools write for their groups, and for other things.
GROUPS = ("gmsh:physical", "cellentityids", "materialids", "medit:ref", "name_to_read")
OTHERS = re.compile(
    r"gmsh:|vtk|global|pedigree|(cell|element)_?(id|index|number)s?$|partition|rank"
)


def _shape(name: str) -> tuple[str, int, int]:
    known = [
        s
        for s in SHAPES
        if re.match(rf"(vtk_lagrange_)?{s}", name.lower().replace("curve", "line"))
    ]
    if not known:
        raise ValueError(f"it has {name} cells. Export it with triangles or tetrahedra")
    return SHAPES[known[0]]


def _tags(mesh: Any, wanted: str | None, notices: list[str]) -> str | None:
    whole = {
        name: parts[0].dtype.kind in "iu"
        for name, parts in mesh.cell_data.items()
        if all(part.size == len(part) and (part % 1 == 0).all() for part in parts)
    }
    return chosen_tags(whole, wanted, notices)


def chosen_tags(integers: dict[str, bool], wanted: str | None, notices: list[str]) -> str | None:
    """Which cell data of whole numbers give the groups. `integers` says which have that type."""
    whole = list(integers)
    if wanted is not None:
        return wanted if wanted in whole else None
    if known := [name for name in whole if name.lower() in GROUPS]:
        return known[0]
    whole = [name for name in whole if not OTHERS.match(name.lower())]
    whole = [name for name in whole if integers[name]] or whole
    if len(whole) > 1:
        notices.append(
            f"The cell data {', '.join(map(repr, whole))} could each be the mesh's groups, so it "
            'has none of them. Choose with [mesh] groups = "...".'
        )
    return whole[0] if len(whole) == 1 else None


def used(tags: str, values: Any) -> list[int]:
    """Those `values` of the cell data `tags` that are groups. Below 1, Gmsh means no group."""
    return [tag for tag in values.tolist() if tag >= 1 or tags.lower() not in GROUPS[:2]]


def _parts(mesh: Any, k: int, dim: int, tags: str | None) -> list[tuple[list[Any], Any]]:
    """The groups of block `k`, each with its rows; first, all rows with no group."""
    parts: list[tuple[list[Any], Any]] = [([], slice(None))]
    if tags is not None:
        values = mesh.cell_data[tags][k].ravel().astype(int)
        names = {tuple(np.ravel(key).tolist()): name for name, key in mesh.field_data.items()}
        for tag in used(tags, np.unique(values)):
            parts.append(([(tag, names.get((tag, dim), ""))], values == tag))
    for name, members in mesh.cell_sets.items():
        if k < len(members) and len(members[k]):
            parts.append(([(0, name)], members[k]))
    return parts


def _arrays(paths: list[str], kind: str, groups: str | None) -> dict[str, Any]:
    meshes = [getattr(meshio, kind).read(path) for path in paths]
    x, sets = meshes[0].points, meshes[0].point_sets
    if not all(np.array_equal(x, mesh.points) for mesh in meshes):
        raise ValueError(
            "it holds several meshes. Write the one that you want to a file of its own"
        )
    arrays = {"x": np.pad(x.astype(float), [(0, 0), (0, 3 - x.shape[1])])}
    arrays |= {f"set{k}": nodes for k, nodes in enumerate(sets.values())}
    blocks: list[dict[str, Any]] = []
    notices: list[str] = []
    chosen = [_tags(mesh, groups, notices) for mesh in meshes]
    if groups is not None and not any(chosen):
        known = ", ".join(name for mesh in meshes for name in mesh.cell_data) or "none"
        raise ValueError(f"it has no cell data {groups!r} of whole numbers. Known: {known}")
    for mesh, tags in zip(meshes, chosen, strict=True):
        for k, cells in enumerate(mesh.cells):
            shape, dim, corners = _shape(cells.type)
            order = 1 + (cells.data.shape[1] > corners)
            for keys, rows in _parts(mesh, k, dim, tags):
                arrays[f"block{len(blocks)}"] = cells.data[rows, :corners].astype(np.int64)
                blocks.append({"dim": dim, "shape": shape, "order": order, "groups": keys})
    about = {"blocks": blocks, "dim": 0, "node_sets": list(sets), "notices": notices}
    return arrays | {"about": np.array(json.dumps(about))}


def _refuse(message: str, **_: Any) -> None:
    """meshio only warns of the cells that it leaves out."""
    if "cells" in message and "handle" in message:
        raise ValueError(f"{message} Export it with triangles or tetrahedra")


if __name__ == "__main__":
    # meshio 5.3 reads these second-order cells, but has left them out of one of its tables.
    meshio._mesh.topological_dimension.update(wedge15=3, pyramid13=3)
    meshio._vtk_common.warn = _refuse
    try:
        np.savez(sys.argv[2], **_arrays(**json.loads(sys.argv[1])))
    except Exception as error:
        reason = " ".join(str(error).split())
        ours = isinstance(error, ValueError) and reason.startswith("it ")
        sys.exit(
            reason
            if ours
            else f"it cannot be read ({reason or 'damaged'}). Export it again, or as .msh"
        )
