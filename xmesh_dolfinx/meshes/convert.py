"""Turns the elements that Gmsh has read into one clean simplex mesh, on one rank."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Array
from ..errors import InputError
from . import simplex

# Coordinates that agree to this share of the mesh's extent are the same.
SAME = 1e-10
REGION_KINDS = {1: "Curve", 2: "Surface", 3: "Volume"}


@dataclass(frozen=True)
class Simplices:
    """A whole mesh. Groups are keyed by (number, name)."""

    x: Array
    cells: Array
    regions: dict[tuple[int, str], Array]  # indices of cells
    boundaries: dict[tuple[int, str], Array]  # the nodes of facets
    axes: tuple[int, ...]
    notices: tuple[str, ...]


def simplices(arrays: Mapping[str, Array]) -> Simplices:
    """Convert the output of `gmsh_job`."""
    about, notices = json.loads(str(arrays["about"])), []
    order = np.argsort(arrays["tags"])
    tags, x = arrays["tags"][order], arrays["x"][order]
    blocks = [
        block | {"nodes": np.searchsorted(tags, arrays[f"block{k}"])}
        for k, block in enumerate(about["blocks"])
    ]
    dim = max((block["dim"] for block in blocks), default=0)
    if dim == 0:
        raise InputError("it holds no cells. Define the body in Gmsh, and mesh it before saving.")
    body = [block for block in blocks if block["dim"] == dim]
    _check_shapes(body, dim)
    if not np.isfinite(x).all():
        raise InputError("it has coordinates that are not finite. Export it again.")
    axes = _axes(x[np.concatenate([block["nodes"].ravel() for block in body])], dim, about["dim"])
    if axes != tuple(range(dim)):
        names = " and ".join("xyz"[axis] for axis in axes)
        notices.append(
            f"The mesh extends along {names}; results name these {' and '.join('xy'[:dim])}."
        )
    x = x[:, axes]
    if any(block["order"] > 1 for block in body):
        notices.append(
            "The mesh has second-order or higher cells; only their corner nodes are used."
        )
    if any(block["shape"] == "Quadrilateral" for block in body):
        notices.append("The mesh has quadrilaterals; each is split into two triangles.")

    parts = [_split(x, b["nodes"]) if b["shape"] == "Quadrilateral" else b["nodes"] for b in body]
    listed = np.concatenate(parts)
    # Format 2 repeats a cell for each group that it is in.
    _, first, cell_of = np.unique(np.sort(listed), axis=0, return_index=True, return_inverse=True)
    used = np.unique(listed)
    number = np.full(len(x), -1)
    number[used] = np.arange(len(used))
    x = x[used]
    if doubles := len(cKDTree(x).query_pairs(SAME * np.ptp(x, axis=0).max())):
        notices.append(
            f"{doubles} pairs of nodes coincide but are not joined, "
            "so no heat passes between them. "
            "If the parts are meant to touch, join them in Gmsh with Coherence or BooleanFragments."
        )

    def grouped(level: int, members: list[tuple[Any, Array]]) -> dict[tuple[int, str], Array]:
        return {
            (group, about["names"][f"{level} {group}"]): np.unique(
                np.concatenate([rows for block, rows in members if group in block["groups"]]),
                axis=0,
            )
            for group in sorted({group for block, _ in members for group in block["groups"]})
        }

    cells = np.split(cell_of, np.cumsum([len(part) for part in parts])[:-1])
    facets = [
        (block, np.sort(number[block["nodes"]]))
        for block in blocks
        if block["dim"] == dim - 1 and block["nodes"].shape[1] == dim
    ]
    boundaries = grouped(dim - 1, [(block, rows[rows[:, 0] >= 0]) for block, rows in facets])
    regions = grouped(dim, list(zip(body, cells, strict=True)))
    return Simplices(x, number[listed[first]], regions, boundaries, axes, tuple(notices))


def _check_shapes(body: list[dict[str, Any]], dim: int) -> None:
    shapes = {block["shape"] for block in body} - {
        "Line",
        "Triangle",
        "Quadrilateral",
        "Tetrahedron",
    }
    if shapes:
        raise InputError(
            f"it has {' and '.join(sorted(shapes)).lower()} cells. Mesh it with "
            f"{'tetrahedra' if dim == 3 else 'triangles'} instead: in Gmsh, leave out Recombine."
        )


def _axes(x: Array, dim: int, model_dim: int) -> tuple[int, ...]:
    """The coordinates along which the cells extend."""
    extent = np.ptp(x, axis=0)
    axes = tuple(np.flatnonzero(extent > 1e3 * SAME * extent.max()).tolist())
    if dim < 3 and (model_dim > dim or len(axes) > dim):
        flat = "lie in one coordinate plane" if dim == 2 else "lie along one axis"
        raise InputError(
            f"it holds only {dim}D elements, which look like the boundary of a body that was not "
            f"saved. Add a Physical {REGION_KINDS[dim + 1]} for the body, or set Mesh.SaveAll = 1, "
            "and "
            f"mesh it in {dim + 1}D. A {dim}D mesh must {flat}."
        )
    if len(axes) < dim:
        raise InputError(f"its {dim}D cells have no volume. Mesh the geometry again.")
    return axes


def _split(x: Array, quadrilaterals: Array) -> Array:
    """Two triangles each, along the diagonal that leaves the smaller of them larger."""
    options = quadrilaterals[:, [[[0, 1, 2], [0, 2, 3]], [[0, 1, 3], [1, 2, 3]]]]
    areas = simplex.volumes(x[options])
    smaller = (areas * np.sign(areas.sum(axis=2, keepdims=True))).min(axis=2)
    second = smaller[:, 1] > smaller[:, 0] + 1e-6 * np.abs(smaller[:, 0])
    return options[np.arange(len(options)), second.astype(int)].reshape(-1, 3)
