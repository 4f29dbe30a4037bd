"""Arrows that show a flow, evenly spread whatever the mesh."""

from typing import Any

import numpy as np

from ..arrays import Array, norm

# About so many arrows fill a picture.
COUNT = 350
# Flow under this share of the fast is left out, and this share of the arrows is longer than a box.
SLOW, LONG = 0.02, 0.1


def draw_arrows(axes: Any, corners: Array) -> None:
    """`corners` has two coordinates, and the velocity along them, for each triangle's corners."""
    cells, extent = corners.mean(axis=1), np.ptp(corners[..., :2], axis=(0, 1))
    side = np.sqrt(extent.prod() / COUNT)
    if not side or not cells[:, 2:].any():
        return
    boxes, offsets = np.divmod((cells[:, :2] - corners[..., :2].min(axis=(0, 1))) / side, 1)
    order = np.argsort(norm(offsets - 0.5))
    cells = cells[order[np.unique(boxes[order], axis=0, return_index=True)[1]]]
    speeds = norm(cells[:, 2:])
    if not speeds.any():
        return
    fast = np.quantile(speeds[speeds > SLOW * speeds.max()], 1 - LONG)
    shown = cells[speeds > SLOW * fast].T
    lengths = {"angles": "xy", "scale_units": "xy", "scale": fast / side, "pivot": "middle"}
    axes.quiver(*shown, **lengths, units="inches", width=0.009, color="0.1", zorder=3)
    peak = f"up to {norm(corners[..., 2:]).max():.2g} m/s"
    box = {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 1}
    axes.text(0.98, 0.02, peak, fontsize=7, ha="right", transform=axes.transAxes, bbox=box)
