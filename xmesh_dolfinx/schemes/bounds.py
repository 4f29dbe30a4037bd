"""The range of temperatures that the data allow."""

from dataclasses import replace

import numpy as np

from .. import tuning
from ..arrays import Array, ratio
from ..heat.enthalpy import TOLERANCE
from ..heat.medium import Medium
from .model import Model
from .state import State


def _limits(medium: Medium, state: State) -> tuple[float, float]:
    span = medium.span(state.coldest, state.hottest)

    def slack(bound: float) -> float:
        distance = np.abs(medium.melting_temperatures - bound).min(initial=span)
        return float(tuning.RANGE_SLACK * distance + TOLERANCE * span)

    return state.coldest - slack(state.coldest), state.hottest + slack(state.hottest)


def exceeded(medium: Medium, old: State, new: State) -> Array:
    """The nodes that have left the range, or have gone further out of it."""
    low, high = _limits(medium, new)
    return (new.u < np.minimum(low, old.u)) | (new.u > np.maximum(high, old.u))


def outside(state: State) -> Array:
    """The nodes that are out of the range at all."""
    return (state.u < state.coldest) | (state.u > state.hottest)


def far_out(medium: Medium, state: State) -> Array:
    """The nodes that are too far out of the range for `limited` to be a small correction."""
    margin = tuning.FAR_OUT * medium.span(state.coldest, state.hottest)
    return (state.u < state.coldest - margin) | (state.u > state.hottest + margin)


def has_gone_wrong(model: Model, state: State) -> bool:
    """Whether a node is `far_out`, or beyond a bound by more than its distance from melting.

    That distance counts while most of the body is within it, as around a point source,
    whose own node stretches the range.
    """
    grid, points = model.grid, model.medium.melting_temperatures
    if not grid.halo.any(outside(state)):
        return False
    if grid.halo.any(far_out(model.medium, state)):
        return True
    for bound, beyond in ((state.coldest, -1), (state.hottest, 1)):
        distance, excess = np.abs(points - bound).min(initial=np.inf), beyond * (state.u - bound)
        if grid.halo.any(excess > distance) and (
            grid.halo.total(grid.node_volumes * np.sign(np.abs(excess) - distance)) < 0
        ):
            return True
    return False


def limited(model: Model, state: State) -> State:
    """`state` without the heat flows that have taken nodes out of the range.

    In an obtuse cell P1 elements conduct a little from cold to hot, on a fixed mesh too. The
    neighbours that gained by it give that heat back, as a remap defect.
    """
    grid, medium = model.grid, model.medium
    u, lumps = np.clip(state.u, state.coldest, state.hottest), medium.lumps(state.fit.x)
    excess = medium.sensible(lumps, state.u) - medium.sensible(lumps, u)
    excess += medium.off_curve(state.u, state.liquid_volume) - medium.off_curve(
        u, state.liquid_volume
    )
    start, end = grid.edges(grid.star(excess != 0))
    gained = np.abs(u[end] - u[start]) * medium.solid_heat(lumps)[end]
    around = grid.sum(start, gained)
    returned = grid.sum(end, gained * ratio(excess, around)[start]) + excess * (around == 0)
    return replace(state, u=u, defect=state.defect + returned)
