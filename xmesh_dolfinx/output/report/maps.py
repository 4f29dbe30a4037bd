"""The report's pictures of a body in 2D, or of a 3D body's front and section."""

from typing import Any

import numpy as np

from ...answers.questions import TEMPERATURE, TIME
from ...arrays import Array, norm
from ...meshes import simplex
from . import views
from .frames import Frame, borders, pixels, ridges, section
from .page import Page, Trace, axis
from .run import Run

COLOURS = [[0, "#313695"], [0.25, "#74add1"], [0.5, "#ffffbf"], [0.75, "#f46d43"], [1, "#a50026"]]
# A map has about so many pixels, and so many arrows of a flow.
PIXELS, ARROWS = 12_000, 300
# A body that is more slender than this is stretched across.
SLENDER = 4.0
# The mesh is not drawn if it has more cells in the plane.
MOST_EDGES = 20_000
# The fields of the last snapshot, with their titles and units.
LAST = (
    ("highest_temperature", "Highest temperature of each place", TEMPERATURE),
    ("lowest_temperature", "Lowest temperature of each place", TEMPERATURE),
    ("freezing_time", "When and how it froze: the time", TIME),
    ("freezing_gradient", "The gradient at which it froze", "K/m"),
    ("cooling_rate", "The rate of cooling at which it froze", "K/s"),
)


def _lines(corners: Array, name: str, colour: str, width: float = 1.5, **more: Any) -> Trace:
    """One trace of the lines through each row of `corners`."""
    broken = np.concatenate([corners, np.nan * corners[:, :1]], axis=1)
    places = dict(zip("xyz", broken.reshape(-1, corners.shape[2]).T, strict=False))
    line = {"color": colour, "width": width}
    return places | {"mode": "lines", "name": name, "line": line, "hoverinfo": "skip"} | more


class _Plane:
    """A 2D body, or the section of a 3D one at y = `level`, in a unit of length that suits it."""

    def __init__(self, run: Run, frames: list[Frame], level: float | None) -> None:
        self._run, self._level, self._frames = run, level, frames
        self.size, self.unit = run.unit("m", np.ptp(frames[0].body.points, axis=0).max())
        self.outline = self.cut(borders(frames[0].body))
        self.whole = np.array([self.outline.min(axis=(0, 1)), self.outline.max(axis=(0, 1))])
        self.fronts = [self.cut(frame.front.points[frame.front.cells]) for frame in frames]

    def cut(self, corners: Array) -> Array:
        """Simplices as they lie in the plane, with any fields after their two coordinates."""
        flat = (
            np.delete(corners, 2, axis=2)
            if self._level is None
            else section(corners, 1, self._level)
        )
        flat[..., :2] /= self.size
        return flat

    def layout(self, box: Array) -> dict[str, Any]:
        """The height and the axes of a view of that box."""
        width, height = np.ptp(box, axis=0)
        is_true = 1 / SLENDER <= width / height <= SLENDER
        across = f"{'y' if self._level is None else 'z'} ({self.unit})"
        scale = {"scaleanchor": "x"} if is_true else {}
        return {
            "height": int(np.clip(760 * height / width, 220, 520)) + 80,
            "xaxis": axis(
                f"x ({self.unit})" + ", not to scale" * (not is_true),
                range=box[:, 0],
                constrain="domain",
            ),
            "yaxis": axis(across, range=box[:, 1], constrain="domain", **scale),
            "legend": {"orientation": "h", "y": 1, "yanchor": "bottom"},
        }

    def image(
        self, frame: Frame, box: Array, field: str, count: int = PIXELS
    ) -> tuple[Array, Array, Array]:
        """The places of an even grid in the box, and a field there."""
        aspect = np.clip(np.divide(*np.ptp(box, axis=0)), 1 / SLENDER, SLENDER)
        x, y = (
            low + (high - low) * (np.arange(n) + 0.5) / n
            for (low, high), n in zip(
                box.T, np.sqrt([count * aspect, count / aspect]).astype(int), strict=True
            )
        )
        return x, y, pixels(self.cut(frame.corners(field)), x, y)

    def film(self, page: Page, boxes: list[Array], field: str, unit: str, shown: int) -> None:
        """The snapshots of a field, each in its box, on one scale of colours."""
        run, frames = self._run, self._frames
        images = [self.image(frame, box, field) for frame, box in zip(frames, boxes, strict=True)]
        limits, snapshots = _limits(np.array([image[2] for image in images])), []
        for frame, box, image, front in zip(frames, boxes, images, self.fronts, strict=True):
            data = [_heatmap(*image, unit, limits), _lines(front, "front", "black")]
            if ranges := run.about.get("melting_ranges"):
                data.append(
                    _lines(self.cut(frame.isotherms(ranges)), "solidus, liquidus", "#00a040")
                )
            if "velocity" in frame.body.point_data:
                data.append(self._arrows(frame, box))
            snapshots.append(
                {
                    "data": data,
                    "layout": {"xaxis": {"range": box[:, 0]}, "yaxis": {"range": box[:, 1]}},
                }
            )
        labels = [run.clock.words(frame.time) for frame in frames]
        page.film(labels, snapshots, shown, **self.layout(boxes[shown]), always=[self.border])

    @property
    def border(self) -> Trace:
        """That of the body and its regions."""
        return _lines(self.outline, "border", "#555", 1, showlegend=False)

    def _arrows(self, frame: Frame, box: Array) -> Trace:
        x, y, velocity = self.image(frame, box, "velocity", ARROWS)
        places = np.dstack(np.meshgrid(x, y)).reshape(-1, 2)
        moves = np.nan_to_num(velocity.reshape(-1, 3)[:, [0, 1 if self._level is None else 2]])
        fastest = norm(moves).max()
        places, moves = (a[norm(moves) > fastest / 50] for a in (places, moves))
        # Arrows are drawn in boxes of the grid, which are square even where the body is stretched.
        spacing = np.array([x[1] - x[0], y[1] - y[0]])
        moves = moves / spacing / (norm(moves / spacing).max(initial=0) or 1)
        side = moves[:, ::-1] * [0.15, -0.15]
        shape = np.stack([-moves / 2, moves / 2, moves / 5 + side, moves / 2, moves / 5 - side], 1)
        return _lines(
            places[:, None] + 1.3 * spacing * shape, f"flow, up to {fastest:.2g} m/s", "#222", 1
        )


def _limits(values: Array) -> tuple[float, float]:
    """A point source must not take up the whole scale."""
    known = values[np.isfinite(values)]
    low, high = np.percentile(known, [0.01, 99.99]).tolist() if known.size else (0.0, 0.0)
    return (low, high) if high > low else (low - 1, high + 1)


def _heatmap(x: Array, y: Array, values: Array, unit: str, limits: tuple[float, float]) -> Trace:
    trace: Trace = {"type": "heatmap", "x": x, "y": y, "z": values[..., 0], "zsmooth": "fast"}
    trace |= {"zmin": limits[0], "zmax": limits[1], "colorscale": COLOURS, "hoverongaps": False}
    hover = "%{z:.4g} at (%{x:.4g}, %{y:.4g})<extra></extra>"
    return trace | {
        "hovertemplate": hover,
        "colorbar": {"title": {"text": unit}, "exponentformat": "power"},
    }


def _surfaces(page: Page, run: Run, frames: list[Frame], plane: _Plane, shown: int) -> None:
    """The front within the body's edges, for the reader to turn."""
    snapshots, points = [], frames[0].body.points / plane.size
    for frame in frames:
        places = dict(zip("xyz", frame.front.points.T / plane.size, strict=True))
        facets = dict(zip("ijk", frame.front.cells.T, strict=True))
        look = {"type": "mesh3d", "color": "#f46d43", "flatshading": True, "name": "front"}
        snapshots.append({"data": [places | facets | look]})
    edges = _lines(
        ridges(borders(frames[0].body)) / plane.size, "body", "#555", 2, type="scatter3d"
    )
    extent = np.ptp(points, axis=0)
    scene: dict[str, Any] = {
        f"{name}axis": axis(f"{name} ({plane.unit})", range=[row.min(), row.max()], nticks=5)
        for name, row in zip("xyz", points.T, strict=True)
    }
    scene["aspectratio"] = dict(
        zip("xyz", (1.5 * extent / extent.max()).clip(0.2).tolist(), strict=True)
    )
    scene |= {"aspectmode": "manual", "camera": {"eye": {"x": 0.7, "y": -1.7, "z": 0.9}}}
    page.heading("The front in 3D")
    labels = [run.clock.words(frame.time) for frame in frames]
    page.film(
        labels, snapshots, shown, 480, always=[edges], scene=scene, uirevision=1, showlegend=False
    )


def draw(page: Page, run: Run, frames: list[Frame]) -> None:
    """All the maps of a run."""
    shown, is_3d = views.fullest(frames), run.about["dimension"] == 3
    level = views.centre_plane(frames[shown]) if is_3d else None
    plane, last = _Plane(run, frames, level), frames[-1]
    if is_3d:
        _surfaces(page, run, frames, plane, shown)
    page.heading("Temperature and front")
    if level is not None:
        page.paragraphs(
            [f"The maps show the section at y = {round(level / plane.size, 4):.3g} {plane.unit}."]
        )
    if "velocity" in last.body.point_data:
        page.paragraphs(["Arrows show the flow."])
    boxes = [plane.whole] * len(frames)
    plane.film(page, boxes, "temperature", run.degrees, shown)
    front = frames[shown].front
    area = norm(simplex.facet_vectors(front.points[front.cells, : 2 + is_3d])).sum()
    thickness = min(views.phases(frames[shown])) / (area or np.inf) / plane.size
    if near := views.close_ups(
        [lines.reshape(-1, 2) for lines in plane.fronts], plane.whole, thickness
    ):
        page.heading("The front, close up")
        plane.film(page, boxes := near, "temperature", run.degrees, shown)
    if run.about.get("melting_ranges") and all(
        "liquid_fraction" in f.body.point_data for f in frames
    ):
        page.heading("Liquid fraction")
        plane.film(page, boxes, "liquid_fraction", "", shown)
    box = np.array([np.min(boxes, axis=(0, 1)), np.max(boxes, axis=(0, 1))])
    for field, title, unit in (each for each in LAST if each[0] in last.body.point_data):
        x, y, values = plane.image(last, box, field, 3 * PIXELS)
        # An extreme that is everywhere the start's says nothing.
        least = np.ptp(last.body.point_data["temperature"]) / 100 * (unit == TEMPERATURE)
        if np.isfinite(values).any() and np.nanmax(values) - np.nanmin(values) > least:
            factor, name = run.unit(unit, 1.0)
            page.heading(title)
            data = [_heatmap(x, y, values / factor, name, _limits(values / factor)), plane.border]
            page.figure(data, **plane.layout(box))
    if len(cells := plane.cut(frames[shown].corners())) <= MOST_EDGES:
        page.heading(f"The mesh at {run.clock.words(frames[shown].time)}")
        data = [
            _lines(cells[:, [0, 1, 2, 0]], "cells", "#888", 0.4),
            _lines(plane.fronts[shown], "front", "#d7301f"),
        ]
        page.figure(data, **plane.layout(box))
