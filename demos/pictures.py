"""Still pictures of the 2D demos: the moving mesh, the temperature and the front."""

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from xmesh_dolfinx.output.report.clock import Clock


def draw(axes, frame, limits):
    """Returns the colours."""
    body, (low, high) = frame.body, limits
    x, y, _ = body.points.T
    shading = {"shading": "gouraud", "cmap": "RdYlBu_r", "vmin": low, "vmax": high}
    colours = axes.tripcolor(x, y, body.cells, body.point_data["temperature"], **shading)
    axes.triplot(x, y, body.cells, color="0.25", linewidth=min(0.4, 8 / np.sqrt(len(body.cells))))
    axes.add_collection(LineCollection(frame.front.points[frame.front.cells, :2], colors="black"))
    axes.set(aspect="equal", xlim=(x.min(), x.max()), ylim=(y.min(), y.max()))
    axes.tick_params(labelsize=8)
    return colours


def panels(frames, limits=None):
    """One for each frame, three in a row, on one scale of colours."""
    values = np.concatenate([frame.body.point_data["temperature"] for frame in frames])
    limits, rows = limits or np.percentile(values, [0.2, 99.8]), -(-len(frames) // 3)
    clock = Clock(np.array([frame.time for frame in frames]))
    figure = Figure(figsize=(11.8, 3.6 * rows), layout="constrained")
    for k, frame in enumerate(frames, 1):
        colours = draw(figure.add_subplot(rows, 3, k, title=clock.words(frame.time)), frame, limits)
    figure.colorbar(colours, ax=figure.axes, label="temperature (K)", shrink=min(1, 2 / rows))
    return figure
