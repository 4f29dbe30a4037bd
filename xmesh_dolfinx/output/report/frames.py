"""The snapshots of a folder of results, and their geometry: sections, isotherms and pixels."""

from dataclasses import dataclass
from itertools import combinations
from pathlib import Path

import numpy as np

from ...arrays import Array, dot, unit
from ...meshes import simplex
from .. import vtk


@dataclass(frozen=True)
class Frame:
    """The fields and the front at one time."""

    time: float
    body: vtk.Piece
    front: vtk.Piece

    def corners(self, *names: str) -> Array:
        """For each corner of each cell: its three coordinates, and those fields."""
        body = self.body
        return np.column_stack([body.points, *(body.point_data[n] for n in names)])[body.cells]

    def isotherms(self, ranges: dict[str, list[float]]) -> Array:
        """The corners of the facets of each solidus and liquidus, by the regions' `ranges`."""
        corners, region = self.corners("temperature"), self.body.cell_data["region"]
        # A node that rests at an end of its range is within it.
        found = [
            section(corners[region == int(tag)], 3, np.nextafter(end, np.inf) if k else end)
            for tag, ends in ranges.items()
            for k, end in enumerate(ends, 2 - len(ends))
        ]
        return np.concatenate([corners[:0, 1:, :3], *found])


def read_frames(folder: Path, dim: int, most: int | None = None) -> list[Frame]:
    """The frames in a folder of results; with `most`, that many, evenly spread."""
    fields, fronts = (vtk.read_series(folder / f"{name}.pvd") for name in ("fields", "front"))
    series = list(zip(fields, fronts, strict=False))
    chosen = np.unique(np.linspace(0, len(series) - 1, most or len(series)).round().astype(int))
    return [
        Frame(time, vtk.read_piece(folder / body, dim + 1), vtk.read_piece(folder / front, dim))
        for (time, body), (_, front) in (series[k] for k in chosen)
    ]


def section(corners: Array, column: int, level: float) -> Array:
    """The simplices in which others meet a `level` of one column, without that column."""
    count, below = corners.shape[1], (corners[..., column] < level).sum(axis=1)
    parts = [corners[:0, 1:]]
    for low in range(1, count):
        cut = corners[below == low]
        cut = np.take_along_axis(cut, np.argsort(cut[..., column], axis=1)[..., None], axis=1)
        start, end = (
            cut[:, k] for k in np.transpose([*np.ndindex(low, count - low)]) + [[0], [low]]
        )
        share = (level - start[..., column]) / (end - start)[..., column]
        points = start + share[..., None] * (end - start)
        parts += [points[:, k : k + count - 1] for k in range(points.shape[1] - count + 2)]
    return np.delete(np.concatenate(parts), column, axis=2)


def pixels(corners: Array, x: Array, y: Array) -> Array:
    """The fields of triangles on an even grid, with a row for each `y`; nan outside them."""
    image = np.full((len(y), len(x), corners.shape[2] - 2), np.nan)
    places = (corners[..., :2] - [x[0], y[0]]) / [x[1] - x[0], y[1] - y[0]]
    low = np.maximum(np.ceil(places.min(axis=1)), 0).astype(int)
    high = np.minimum(np.floor(places.max(axis=1)), [len(x) - 1, len(y) - 1]).astype(int)
    sides = np.maximum(high - low + 1, 0) * (simplex.volumes(places) != 0)[:, None]
    counts = sides.prod(axis=1)
    cell = np.repeat(np.arange(len(corners)), counts)
    within = np.arange(len(cell)) - (np.cumsum(counts) - counts)[cell]
    points = low[cell] + np.column_stack(np.divmod(within, sides[cell, 1]))
    hats = simplex.barycentric(places[cell], points)
    inside = np.flatnonzero((hats[:, 0] > -1e-9) & (hats[:, 1] > -1e-9) & (hats[:, 2] > -1e-9))
    values = np.einsum("pv,pvf->pf", hats[inside], corners[cell[inside], :, 2:])
    image[points[inside, 1], points[inside, 0]] = values
    return image


def borders(body: vtk.Piece) -> Array:
    """The corners of the facets on the outside of the body and of its regions."""
    dim = body.cells.shape[1] - 1
    points, node = np.unique(body.points, axis=0, return_inverse=True)
    facets = np.sort(node[body.cells][:, simplex.opposite(dim)].reshape(-1, dim))
    facets = np.column_stack([facets, np.repeat(body.cell_data["region"].astype(int), dim + 1)])
    facets = facets[np.lexsort(facets.T)]
    is_new = np.r_[True, (facets[1:] != facets[:-1]).any(axis=1), True]
    return points[facets[is_new[1:] & is_new[:-1], :-1]]


def ridges(triangles: Array) -> Array:
    """The ends of the sharp edges between triangles."""
    points, faces = np.unique(triangles.reshape(-1, 3), axis=0, return_inverse=True)
    faces, normals = np.sort(faces.reshape(-1, 3)), unit(simplex.facet_vectors(triangles))
    edges = np.concatenate([faces[:, pair] for pair in combinations(range(3), 2)])
    _, first, edge = np.unique(edges, axis=0, return_index=True, return_inverse=True)
    normals = np.tile(normals, (3, 1))
    cosines = np.abs(dot(normals, normals[first][edge]))
    return points[edges[(cosines < 0.75) & normals.any(axis=1) & normals[first][edge].any(axis=1)]]
