"""When each node froze, and the gradient and the rate of cooling that it had then.

A node freezes as the solidus passes it. The gradient is that of the solid beside it. The rate is
that gradient times the speed of the solidus, which the neighbours' times give: a node's own
temperature falls in stairs, as one neighbour after another runs out of latent heat.
"""

import numpy as np

from ..arrays import Array, dot, norm, ratio
from ..heat.medium import Melt
from ..meshes import simplex
from ..meshes.grid import Grid
from ..schemes.model import Model
from ..schemes.state import JUST_BEFORE, State
from .view import View

NAMES = ("freezing_time", "freezing_gradient", "cooling_rate")
# For as long as a neighbour has yet to freeze, a record also has a node's own rate, its step, and
# the rate that material which moves past it has on top.
ROWS = len(NAMES) + 3
# A solidus that crosses so many cells in a step has no speed that the times could tell.
SWEEP = 10


def _last_share(model: Model, melt: Melt, *views: View) -> Array:
    """The molten share of each node as the solidus passes it: a half, if there is no range."""
    grid, below = model.grid, melt.temperature - melt.solidus
    if not below or not melt.range:
        return np.full(grid.size, 0.5 * (not below))
    drop = np.zeros(grid.size)
    for view in views:
        cells = grid.cells[grid.between(view.u < melt.temperature, view.u > melt.solidus)]
        falls = view.u[cells].min(axis=1, keepdims=True) - view.u[cells]
        drop = np.maximum(drop, -grid.least(cells, falls))
    return np.maximum(ratio(drop / 2 - below, drop), 0)


def _progress(model: Model, index: int, state: State, view: View, last: Array) -> Array:
    """Above zero until a node has frozen, and about linear in time."""
    melt = model.medium.melts[index]
    share = ratio(state.ledger[index], melt.volume) - last
    # A held wall is in the phase of its temperature, however thin its layer.
    walls = model.loads.held & ~state.fit.carriers() & (view.u != melt.solidus)
    progress = np.where(walls, view.u - melt.solidus, share)
    if curve := melt.curve:
        heats = curve.heat + melt.latent * curve.share
        progress = np.where(
            last > 0, progress, curve.at(heats, view.u) - curve.at(heats, melt.solidus)
        )
    return progress * (melt.volume > 0)


def start(model: Model, state: State, view: View) -> Array:
    """The record: infinite at the nodes that have yet to freeze, else nan."""
    record = np.full((ROWS, model.grid.size), np.nan)
    for index, melt in enumerate(model.medium.melts):
        molten = _progress(model, index, state, view, _last_share(model, melt, view)) > 0
        record[:, molten] = np.inf
    return record


def resumed(model: Model, state: State, view: View, saved: Array | None) -> Array:
    """The record that a checkpoint has `saved`, which may lack some of its rows, or all."""
    record = start(model, state, view)
    if saved is not None:
        record[: len(saved)] = saved
    return record


def after(model: Model, record: Array, old: State, before: View, new: State, view: View) -> Array:
    """The record with one more step. Collective."""
    grid, record, dt = model.grid, record.copy(), new.time - old.time
    molten, changed = np.zeros((2, grid.size), bool)
    for index, melt in enumerate(model.medium.melts):
        last = _last_share(model, melt, before, view)
        then, now = (_progress(model, index, *pair, last) for pair in ((old, before), (new, view)))
        frozen, molten = np.isinf(record[0]) & (now <= 0) & (melt.volume > 0), molten | (now > 0)
        if not grid.halo.any(frozen):
            continue
        star, share = grid.star(frozen), np.clip(ratio(then, then - now), 0, 1)
        rate = (before.u - view.u) / dt
        if melt.curve:
            # A node loses heat far more slowly once it is solid, so its last rate is the guide.
            loss = -ratio(melt.latent * old.rates.melting[index], melt.volume)
            loss -= melt.capacity[0] * old.rates.warming
            guided = (last == 0) & (loss > 0)
            share = np.where(guided, np.clip(ratio(then, loss * dt), 0, share), share)
            gets_there = (last == 0) & (share > 0)
            rate = np.where(gets_there, ratio(before.u - melt.solidus, share * dt), rate)
        if grid.halo.any(frozen & model.loads.held):
            # A wall may have jumped as the step began.
            first = model.loads.held_values(view.x, old.time + JUST_BEFORE * dt) - melt.solidus
            along = np.clip(ratio(np.maximum(first, 0), first - view.u + melt.solidus), 0, 1)
            share = np.where(model.loads.held & ~new.fit.carriers(), along, share)
        gradient = _in_the_solid(grid, grid.cells[star[melt.cells[star]]], melt, new, view, frozen)
        moving = -dot(view.velocity, gradient) if model.translates else 0 * rate
        found = [old.time + share * dt, norm(gradient), rate, rate, dt + 0 * rate, moving]
        record[:, frozen], changed = np.array(found)[:, frozen], changed | frozen
    record[:, molten] = np.inf
    if grid.halo.any(changed):
        _renew_rates(grid, record, grid.grow(changed) & np.isfinite(record[-1]))
    return record


def _renew_rates(grid: Grid, record: Array, nodes: Array) -> None:
    """At the mask `nodes`, from the times of all neighbours that have frozen so far."""
    time, gradient, rate, own, step, moving = record
    cells = grid.cells[grid.star(nodes)]
    slowness = _slope(grid, grid.reference, time, cells[np.isfinite(time)[cells].all(axis=1)])
    slowness, doubt = np.nan_to_num(norm(slowness[nodes])), (step / (SWEEP * grid.h))[nodes] ** 2
    blend = gradient[nodes] * slowness + doubt * np.maximum(own[nodes], 0)
    rate[nodes] = blend / (slowness**2 + doubt) + moving[nodes]
    waits = grid.halo.mark(cells[np.isinf(time)[cells].any(axis=1)])
    record[len(NAMES) :, nodes & ~waits] = np.nan


def _in_the_solid(
    grid: Grid, cells: Array, melt: Melt, state: State, view: View, frozen: Array
) -> Array:
    """The gradient at the `frozen` nodes, in those of `cells` that are solid."""
    on_it = state.fit.carriers() | frozen | (view.u == melt.solidus)
    cold = view.u < melt.solidus
    solid = (cold | on_it)[cells].all(axis=1) & cold[cells].any(axis=1)
    gradient, around = (_slope(grid, view.x, view.u, part) for part in (cells[solid], cells))
    return np.where(np.isnan(gradient), around, gradient)


def _slope(grid: Grid, x: Array, values: Array, cells: Array) -> Array:
    """The mean gradient in the `cells` around each node; nan if it has none."""
    slopes = np.einsum("cv,cvi->ci", values[cells], simplex.volume_gradients(x[cells]))
    parts = np.column_stack([simplex.volumes(x[cells]), slopes])
    sums = grid.sum(cells, np.repeat(parts[:, None], cells.shape[1], axis=1))
    return np.where(sums[:, :1] > 0, ratio(sums[:, 1:], sums[:, :1]), np.nan)
