"""Pictures of the mesh, the temperature and the front, drawn from a folder of results."""

import json
from dataclasses import dataclass, replace
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, MaxNLocator
from mpl_toolkits.mplot3d.art3d import Line3DCollection, Poly3DCollection

from ..arrays import Array, dot, norm, unit
from ..meshes import simplex
from . import vtk
from .arrows import draw_arrows
from .clock import Clock

# With more cells than this, their edges would hide the colours.
MOST_EDGES = 12_000
COLOURS, FRONT, ISOTHERM = "RdYlBu_r", "black", "#00a040"
# A view of under this share of the body is worth having. That of a layer is so many layers wide.
SMALL, LAYER_VIEW = 0.5, 8


@dataclass(frozen=True)
class Frame:
    """The fields and the front at one time."""

    time: float
    body: vtk.Piece
    front: vtk.Piece
    isotherms: tuple[Array, ...] = ()  # the corners of the facets of each solidus and liquidus

    def showing(self, name: str) -> "Frame":
        """With a field in the place of the temperature, in the cells that have a value of it."""
        values, body = self.body.point_data[name], self.body
        known = np.isfinite(values)[body.cells].all(axis=1)
        nodes, cells = np.unique(body.cells[known], return_inverse=True)
        regions = {"region": body.cell_data["region"][known]}
        return replace(
            self, body=vtk.Piece(body.points[nodes], cells, {"temperature": values[nodes]}, regions)
        )


def read_frames(folder: Path, dim: int, most: int | None = None) -> list[Frame]:
    """The frames in a folder of results; with `most`, that many, evenly spread."""
    series = list(
        zip(
            vtk.read_series(folder / "fields.pvd"),
            vtk.read_series(folder / "front.pvd"),
            strict=False,
        )
    )
    chosen = np.unique(
        np.rint(np.linspace(0, len(series) - 1, min(most or len(series), len(series))))
    )
    ranges = json.loads((folder / "run.json").read_text("utf-8")).get("melting_ranges", {})
    frames = [
        Frame(time, vtk.read_piece(folder / body, dim + 1), vtk.read_piece(folder / front, dim))
        for (time, body), (_, front) in (series[int(k)] for k in chosen)
    ]
    return [replace(frame, isotherms=_isotherms(frame.body, ranges)) for frame in frames]


def _isotherms(body: vtk.Piece, ranges: dict[str, list[float]]) -> tuple[Array, ...]:
    if not ranges:
        return ()
    # A node that rests at an end of its range is within it.
    corners, region = _corners(body)[..., [0, 3, 1, 2]], body.cell_data["region"]
    return tuple(
        _section(corners[region == int(tag)], np.nextafter(end, np.inf) if end == ends[-1] else end)
        for tag, ends in ranges.items()
        for end in ends
    )


def close_up(frames: list[Frame]) -> Array | None:
    """The corners of a box around the front, if that is small or thin beside the body."""
    fronts = [frame for frame in frames if len(frame.front.cells)]
    body, dim = frames[0].body.points, frames[0].body.cells.shape[1] - 1
    if not fronts or dim == 1:
        return None
    points = np.vstack([frame.front.points for frame in fronts])
    middle, side = (points.min(axis=0) + points.max(axis=0)) / 2, 1.5 * np.ptp(points, axis=0).max()
    if side > SMALL * np.ptp(body, axis=0).max():
        # A long layer is shown where it is typical, when it is thickest.
        thickest = max(fronts, key=_thickness)
        points, side = thickest.front.points, LAYER_VIEW * _thickness(thickest)
        middle = points[norm(points - np.median(points, axis=0)).argmin()]
    if not 0 < side <= SMALL * np.ptp(body, axis=0).max():
        return None
    low = np.maximum(np.minimum(middle - side / 2, body.max(axis=0) - side), body.min(axis=0))
    return np.array([low, np.minimum(low + side, body.max(axis=0))])


def _thickness(frame: Frame) -> float:
    """About that of the lesser phase, in the regions that have a liquid."""
    body, dim = frame.body, frame.body.cells.shape[1] - 1
    volumes, region = (
        np.abs(simplex.volumes(body.points[body.cells, :dim])),
        body.cell_data["region"],
    )
    liquid = body.cell_data["liquid"] > 0
    lesser = min(volumes[liquid].sum(), volumes[~liquid & np.isin(region, region[liquid])].sum())
    area = norm(simplex.facet_vectors(frame.front.points[frame.front.cells, :dim])).sum()
    return float(lesser / area) if area else 0.0


def panels(
    frames: list[Frame],
    unit_name: str,
    columns: int = 3,
    limits: tuple[float, float] | None = None,
    *,
    clock: Clock | None = None,
    box: Array | None = None,
    label: str = "temperature",
) -> Figure:
    """One panel a frame, on one colour scale. A 3D body gets its front, and a section below.

    With the corners of a `box`, only that part of the body, or of its section, is shown.
    """
    dim = frames[0].body.cells.shape[1] - 1
    if box is not None:
        frames = [replace(frame, body=_within(frame.body, box)) for frame in frames]
    extent = np.ptp(frames[0].body.points if box is None else box, axis=0)
    aspect = float(np.clip(extent[1] / extent[0], 0.25, 1.6)) if dim == 2 else 0.85
    spatial = dim == 3 and box is None
    columns, layers = min(columns if aspect > 0.45 else 2, len(frames)), 1 + spatial
    rows, width = layers * -(-len(frames) // columns), 5.5 if columns < 3 else 3.6
    figure = Figure(
        figsize=(width * columns + 1, (width * 0.85 * aspect + 0.6) * rows), layout="constrained"
    )
    clock = clock or Clock(np.array([frame.time for frame in frames]))
    # The section goes through the last front, which is where a casting has its hot spot.
    last = [frames[0].body, *(frame.front for frame in frames if len(frame.front.points))][-1]
    depth = np.average([last.points[:, 1].min(), last.points[:, 1].max()], weights=[0.5001, 0.4999])
    if box is not None and not box[0, 1] <= depth <= box[1, 1]:
        depth = box[:, 1].mean()
    shown = [frame.body.point_data["temperature"] for frame in frames]
    if dim == 3:  # A point source beside the section must not take up the whole scale.
        cuts = [_section(_corners(frame.body), depth)[..., -1].ravel() for frame in frames]
        shown = cuts if any(map(len, cuts)) else shown
    low, high = limits or np.percentile(np.concatenate(shown), [0.2, 99.8])
    limits = (low, high) if high > low else (low - 1, high + 1)
    for k, frame in enumerate(frames):
        place = k // columns * layers * columns + k % columns + 1
        axes = figure.add_subplot(rows, columns, place, projection="3d" if spatial else None)
        axes.set_title("t = " * (clock.date is None) + clock.words(frame.time), fontsize=10)
        if spatial:
            _draw_surface(axes, frame)
            axes = figure.add_subplot(rows, columns, place + columns)
        colours = draw(axes, frame, limits, depth)
        if dim == 1:
            axes.set_ylabel(label)
        if box is not None:
            axes.set(xlim=box[:, 0], ylim=box[:, dim - 1])
            axes.ticklabel_format(scilimits=(-3, 4))
    if colours is not None:
        figure.colorbar(
            colours,
            ax=figure.axes,
            label=label + f" ({unit_name})" * bool(unit_name),
            shrink=min(1, 2 / rows),
            extend="both",
        )
    return figure


def _within(body: vtk.Piece, box: Array) -> vtk.Piece:
    """The cells that reach into a box, with their temperatures."""
    corners = body.points[body.cells]
    near = ((corners.max(axis=1) >= box[0]) & (corners.min(axis=1) <= box[1])).all(axis=1)
    nodes, cells = np.unique(body.cells[near], return_inverse=True)
    return vtk.Piece(body.points[nodes], cells, {k: v[nodes] for k, v in body.point_data.items()})


def _corners(body: vtk.Piece) -> Array:
    """The three coordinates and the temperature of each cell's corners."""
    return np.column_stack([body.points, body.point_data["temperature"]])[body.cells]


def draw(axes: Any, frame: Frame, limits: tuple[float, float], depth: float = 0.0) -> Any:
    """Draw a frame, or a 3D one's section at y = `depth`; returns the colours, if it has any."""
    body, front = frame.body, frame.front
    corners, lines = _corners(body), front.points[front.cells]
    axes.tick_params(labelsize=8)
    if body.cells.shape[1] == 2:
        axes.add_collection(LineCollection(corners[..., ::3]))
        axes.vlines(front.points[:, 0], *limits, colors=FRONT, linestyles=":")
        for points in frame.isotherms:
            axes.vlines(points[:, 0, 0], *limits, colors=ISOTHERM, linestyles=":")
        axes.set(xlabel="x (m)", ylabel="temperature")
        axes.autoscale()
        return None
    if body.cells.shape[1] == 4:
        corners, lines = _section(corners, depth), _section(lines, depth)
        axes.set_xlabel(f"x against z (m), at y = {depth:.3g}", fontsize=8)
    if not len(corners):
        return None
    x, y, *_, values = corners.reshape(-1, corners.shape[-1]).T
    triangles = np.arange(len(x)).reshape(-1, 3)
    colours = axes.tripcolor(
        x, y, triangles, values, shading="gouraud", cmap=COLOURS, vmin=limits[0], vmax=limits[1]
    )
    if len(corners) <= MOST_EDGES and body.cells.shape[1] == 3:
        width = min(0.4, 8 / np.sqrt(len(corners)))
        axes.add_collection(
            LineCollection(corners[:, [0, 1, 2, 0], :2], colors="0.25", linewidths=width)
        )
    axes.add_collection(LineCollection(lines[..., :2], colors=FRONT, linewidths=1.5))
    for facets in frame.isotherms:
        facets = _section(facets, depth) if body.cells.shape[1] == 4 else facets
        axes.add_collection(LineCollection(facets[..., :2], colors=ISOTHERM, linewidths=1.2))
    if "velocity" in body.point_data:
        moving = np.column_stack([body.points, body.point_data["velocity"]])[body.cells]
        flat = body.cells.shape[1] == 3
        draw_arrows(
            axes, moving[..., [0, 1, 3, 4]] if flat else _section(moving, depth)[..., [0, 1, 2, 4]]
        )
    axes.set(aspect="equal", xlim=(x.min(), x.max()), ylim=(y.min(), y.max()))
    for axis, places in ((axes.xaxis, x), (axes.yaxis, y)):
        slender = np.ptp(places) < max(np.ptp(x), np.ptp(y)) / 8
        axis.set_major_locator(
            FixedLocator([places.max()]) if slender else MaxNLocator(5, steps=[1, 2, 5, 10])
        )
    return colours


def _section(corners: Array, y: float) -> Array:
    """Triangles or tetrahedra cut by a plane of constant y, without that coordinate."""
    count = corners.shape[1]
    corners = np.take_along_axis(corners, np.argsort(corners[..., 1], axis=1)[..., None], axis=1)
    below, parts = (corners[..., 1] < y).sum(axis=1), []
    for low in range(1, count):
        cut = corners[below == low]
        start, end = np.array([(i, j) for i in range(low) for j in range(low, count)]).T
        share = (y - cut[:, start, 1:2]) / (cut[:, end, 1:2] - cut[:, start, 1:2])
        points = cut[:, start] + share * (cut[:, end] - cut[:, start])
        parts += [points[:, first : first + count - 1] for first in range(len(start) - count + 2)]
    return np.delete(np.concatenate(parts), 1, axis=2)


def _outline(body: vtk.Piece) -> Array:
    """The sharp edges of the body and of its regions."""
    points, node = np.unique(body.points, axis=0, return_inverse=True)
    region = np.repeat(body.cell_data["region"].astype(int), 4)
    faces = np.sort(node[body.cells][:, simplex.opposite(3)].reshape(-1, 3))
    faces, counts = np.unique(np.column_stack([faces, region]), axis=0, return_counts=True)
    faces = faces[counts == 1, :3]
    normals = np.tile(unit(simplex.facet_vectors(points[faces])), (3, 1))
    edges = np.concatenate([faces[:, pair] for pair in combinations(range(3), 2)])
    _, first, edge = np.unique(edges, axis=0, return_index=True, return_inverse=True)
    sharp = (
        (np.abs(dot(normals, normals[first][edge])) < 0.75)
        & normals.any(axis=1)
        & normals[first][edge].any(axis=1)
    )
    return points[edges[sharp]]


def _draw_surface(axes: Any, frame: Frame) -> None:
    low, high = frame.body.points.min(axis=0), frame.body.points.max(axis=0)
    if len(outline := _outline(frame.body)):
        axes.add_collection3d(Line3DCollection(outline, colors="0.5", linewidths=0.6))
    triangles = frame.front.points[frame.front.cells]
    if len(triangles):
        light = 0.55 + 0.45 * np.abs(
            unit(simplex.facet_vectors(triangles)) @ unit(np.array([0.3, -0.5, 0.8]))
        )
        axes.add_collection3d(
            Poly3DCollection(triangles, facecolors=light[:, None] * (1.0, 0.6, 0.2), linewidths=0)
        )
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), zlim=(low[2], high[2]))
    axes.set_box_aspect(high - low, zoom=1.1)
    axes.set_axis_off()
