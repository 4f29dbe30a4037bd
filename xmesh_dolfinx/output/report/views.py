"""Where the report looks: the plane that cuts a 3D body, and the boxes around a small front."""

import numpy as np

from ...arrays import Array, norm
from ...meshes import simplex
from .frames import Frame

# A view of under this share of the body is worth having. That of a layer is so many layers wide.
SMALL, LAYER_VIEW = 0.5, 8


def phases(frame: Frame) -> tuple[float, float]:
    """The solid and the liquid volume, in the regions that have a liquid."""
    body, dim = frame.body, frame.body.cells.shape[1] - 1
    volumes = np.abs(simplex.volumes(body.points[body.cells, :dim]))
    liquid, region = body.cell_data["liquid"] > 0, body.cell_data["region"]
    return volumes[~liquid & np.isin(region, region[liquid])].sum(), volumes[liquid].sum()


def fullest(frames: list[Frame]) -> int:
    """The frame that has the most of its lesser phase; the last, if none has a front."""
    sizes = [min(phases(frame)) * bool(len(frame.front.cells)) for frame in frames]
    return len(frames) - 1 - int(np.argmax(sizes[::-1]))


def centre_plane(frame: Frame) -> float:
    """The y through the heart of the lesser phase: the hottest of a pool, or the coldest of ice."""
    (solid, liquid), y = phases(frame), frame.body.points[:, 1]
    warmth = frame.body.point_data["temperature"] * (1 if liquid <= solid else -1)
    heart = y[warmth >= warmth.max() - 1e-3 * np.ptp(warmth)]
    # A plane through nodes, or on a wall, is moved a little into the body.
    middle, nudge = (heart.min() + heart.max()) / 2, 1e-6 * np.ptp(y)
    return float(min(middle + nudge, y.max() - nudge))


def close_ups(fronts: list[Array], body: Array, thickness: float) -> list[Array] | None:
    """Boxes of one size that follow the `fronts`, if those are small or thin beside the `body`.

    Each of these has points in the plane. `thickness` is the most that the lesser phase has.
    """
    if not (present := [points for points in fronts if len(points)]):
        return None
    extent = np.ptp(body, axis=0)
    side = 1.5 * np.max([np.ptp(points, axis=0) for points in present], axis=0)
    side, is_layer = np.maximum(side, side.max() / 2), side.max() > SMALL * extent.max()
    side = np.full(2, LAYER_VIEW * thickness) if is_layer else side
    # A slender body is stretched across, which shows a layer along it.
    if not 0 < side.max() <= SMALL * (extent.min() if is_layer else extent.max()):
        return None
    boxes, points = [], present[0]
    for front in fronts:
        points = present[-1] if is_layer else front if len(front) else points
        middle = (points.min(axis=0) + points.max(axis=0)) / 2
        # A long layer is shown where it is typical.
        middle = points[norm(points - np.median(points, axis=0)).argmin()] if is_layer else middle
        low = np.maximum(np.minimum(middle - side / 2, body.max(axis=0) - side), body.min(axis=0))
        boxes.append(np.array([low, np.minimum(low + side, body.max(axis=0))]))
    return boxes
