"""The report's pictures of a body in 1D. A column has its depth downwards."""

import numpy as np

from .. import history
from .frames import Frame
from .maps import COLOURS
from .page import Page, axis
from .run import Run

# The map has at most so many times.
TIMES = 1500


def draw(page: Page, run: Run, frames: list[Frame]) -> None:
    """The map of depth against time, the envelope of the temperatures, and the snapshots."""
    x = frames[0].body.points[:, 0]
    factor, unit = run.unit("m", np.abs(x).max())
    is_radial, degrees = run.about["axisymmetric"], f"temperature ({run.degrees})"
    # Depth is x, or -x for a column that hangs below its top.
    sign, name = (-1 if x.max() <= 0 else 1) / factor, "radius" if is_radial else "depth"
    depth = axis(f"{name} ({unit})", autorange=True if is_radial else "reversed")
    if profiles := run.about.get("profiles"):
        path = run.folder / profiles
        places = np.array(path.read_text("utf-8").partition("\n")[0].split(",")[1:], float)
        times, *rows = history.read(path)
        even = np.linspace(times[0], times[-1], min(TIMES, 2 * len(times)))
        values = np.array([np.interp(even, times, row) for row in rows])
        image = {"x": run.clock.places(even), "y": sign * places, "z": values, "type": "heatmap"}
        image |= {"colorscale": COLOURS, "colorbar": {"title": {"text": run.degrees}}}
        page.heading("Temperature, by depth and time")
        page.figure(
            [image | {"zhoverformat": ".4g"}], 420, xaxis=axis(run.clock.title), yaxis=depth
        )

    def curve(frame: Frame, field: str, name: str, **more: str) -> dict[str, object]:
        order = np.argsort(frame.body.points[:, 0])
        places, values = sign * frame.body.points[order, 0], frame.body.point_data[field][order]
        return {"x": values, "y": places, "name": name, "mode": "lines"} | more

    last, snapshots = frames[-1], []
    if "lowest_temperature" in last.body.point_data:
        page.heading("The envelope of the temperatures")
        low = curve(last, "lowest_temperature", "lowest")
        high = curve(last, "highest_temperature", "highest", fill="tonextx")
        page.figure([low, high], 420, xaxis=axis(degrees), yaxis=depth)
    values = np.concatenate([frame.body.point_data["temperature"] for frame in frames])
    limits = np.array([values.min(), values.max()]) + 0.03 * (np.ptp(values) or 1) * np.array(
        [-1, 1]
    )
    for frame in frames:
        fronts = np.repeat(sign * frame.front.points[:, 0], 3)
        front = {"x": np.resize([*limits, np.nan], len(fronts)), "y": fronts, "mode": "lines"}
        front |= {"name": "front", "line": {"color": "black", "dash": "dot", "width": 1}}
        snapshots.append({"data": [curve(frame, "temperature", "temperature"), front]})
    page.heading("Temperature and front")
    labels = [run.clock.words(frame.time) for frame in frames]
    page.film(
        labels, snapshots, len(frames) - 1, 420, [], xaxis=axis(degrees, range=limits), yaxis=depth
    )
