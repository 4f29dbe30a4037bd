"""When each node froze, and the gradient and the rate of cooling that it had then.

A node freezes as the solidus passes it. The gradient is that of the solid beside it. The rate is
that gradient times the speed of the solidus, which the neighbours' times give: a node's own
temperature falls in stairs, as one neighbour after another runs out of latent heat.
"""

import numpy as np

from .. import kernels
from ..arrays import Array, corner_range, dot, nan_as, norm, ratio, rows
from ..heat.medium import Medium, Melt
from ..meshes.grid import Grid
from ..schemes.model import Model
from ..schemes.state import JUST_BEFORE, State
from ..schemes.view import View

NAMES = ("freezing_time", "freezing_gradient", "cooling_rate")
# For as long as a neighbour has yet to freeze, a record also has a node's own rate, its step, and
# the rate that material which moves past it has on top.
ROWS = len(NAMES) + 3
# A solidus that crosses so many cells in a step has no speed that the times could tell.
SWEEP = 10


def _melts(medium: Medium) -> list[Melt]:
    """With their freezing curves."""
    return [melt.freezing or melt for melt in medium.melts]


def _last_share(grid: Grid, melt: Melt, *views: View) -> Array:
    """The molten share of each node as the solidus passes it: a half, if there is no range."""
    below = melt.temperature - melt.solidus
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
    melt = _melts(model.medium)[index]
    share = ratio(state.liquid_volume[index], melt.volume) - last
    # A Dirichlet wall is in the phase of its temperature, however thin its layer.
    walls = model.loads.dirichlet & ~state.fit.carriers & (view.u != melt.solidus)
    progress = np.where(walls, view.u - melt.solidus, share)
    if curve := melt.curve:
        heats = curve.heat + melt.latent * curve.share
        progress = np.where(
            last > 0, progress, curve.at(heats, view.u) - curve.at(heats, melt.solidus)
        )
    if index in model.medium.hysteretic:  # A solid may be warmer than its solidus.
        progress = np.where(state.liquid_volume[index] > 0, progress, np.minimum(progress, 0))
    return progress * (melt.volume > 0)


def start(model: Model, state: State, view: View) -> Array:
    """The record: infinite at the nodes that have yet to freeze, else nan."""
    record = np.full((ROWS, model.grid.size), np.nan)
    for index, melt in enumerate(_melts(model.medium)):
        molten = _progress(model, index, state, view, _last_share(model.grid, melt, view)) > 0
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
    grid, record = model.grid, record.copy()
    molten, changed = np.zeros((2, grid.size), bool)
    for index, melt in enumerate(_melts(model.medium)):
        last = _last_share(model.grid, melt, before, view)
        now = _progress(model, index, new, view, last)
        frozen, molten = np.isinf(record[0]) & (now <= 0) & (melt.volume > 0), molten | (now > 0)
        if grid.halo.any(frozen):
            at, then = frozen.nonzero()[0], _progress(model, index, old, before, last)
            share, rate = _moment(
                model,
                index,
                (old, before),
                (new, view),
                at,
                np.array([then[at], now[at], last[at]]),
            )
            gradient, dt = _in_the_solid(grid, melt, new, view, frozen), new.time - old.time
            moving = -dot(view.velocity[at], gradient) if model.translates else 0 * rate
            record[:, at] = old.time + share * dt, norm(gradient), rate, rate, dt + 0 * rate, moving
            changed |= frozen
    record[:, (molten & ~np.isinf(record[0])).nonzero()[0]] = np.inf
    if grid.halo.any(changed):
        _renew_rates(grid, record, grid.grow(changed) & np.isfinite(record[-1]))
    return record


def _moment(
    model: Model,
    index: int,
    first: tuple[State, View],
    second: tuple[State, View],
    at: Array,
    progress: Array,
) -> tuple[Array, Array]:
    """How far into a step the nodes `at` froze, and their own rates of cooling then.

    `progress` has theirs before and after it, and their `_last_share`.
    """
    (old, before), (new, view), (then, now, last) = first, second, progress
    melt, dt = _melts(model.medium)[index], new.time - old.time
    start, end = before.u[at], view.u[at]
    share, rate = ratio(then, then - now).clip(0, 1), (start - end) / dt
    if melt.curve:
        # A node loses heat far more slowly once it is solid, so its last rate is the guide.
        loss = -ratio(melt.latent * old.rates.melting[index, at], melt.volume[at])
        loss -= melt.capacity[0] * old.rates.warming[at]
        share = np.where((last == 0) & (loss > 0), ratio(then, loss * dt).clip(0, share), share)
        rate = np.where((last == 0) & (share > 0), ratio(start - melt.solidus, share * dt), rate)
    if model.grid.halo.any(dirichlet := model.loads.dirichlet[at]):
        # A wall may have jumped as the step began.
        wall = model.loads.dirichlet_values(view.x, old.time + JUST_BEFORE * dt)[at]
        along = ratio(np.maximum(wall - melt.solidus, 0), wall - end).clip(0, 1)
        share = np.where(dirichlet & ~new.fit.carriers[at], along, share)
    return share, rate


def _renew_rates(grid: Grid, record: Array, nodes: Array) -> None:
    """At the mask `nodes`, from the times of all neighbours that have frozen so far."""
    cells, at, times = rows(grid.cells, grid.star(nodes)), nodes.nonzero()[0], record[0]
    _, gradient, _, own, step, moving = record[:, at]
    known = cells[np.isfinite(kernels.corner_sums(cells, times))]
    slowness = nan_as(norm(_slope(grid, grid.reference, times, known, at)))
    doubt = (step / (SWEEP * grid.h[at])) ** 2
    record[2, at] = (gradient * slowness + doubt * np.maximum(own, 0)) / (
        slowness**2 + doubt
    ) + moving
    waits = grid.halo.mark(cells[corner_range(cells, times)[1] == np.inf])
    record[len(NAMES) :, at[~waits[at]]] = np.nan


def _in_the_solid(grid: Grid, melt: Melt, state: State, view: View, frozen: Array) -> Array:
    """The gradient at the `frozen` nodes, in those of their cells that are solid."""
    star, at, cold = grid.star(frozen), frozen.nonzero()[0], view.u < melt.solidus
    cells = rows(grid.cells, star[melt.cells[star]])
    warm = ~(cold | state.fit.carriers | frozen | (view.u == melt.solidus))
    solid = (kernels.corner_sums(cells, warm) == 0) & (kernels.corner_sums(cells, cold) > 0)
    gradient = _slope(grid, view.x, view.u, cells[solid], at)
    if grid.halo.any(np.isnan(gradient)):
        return nan_as(gradient, _slope(grid, view.x, view.u, cells, at))
    return gradient


def _slope(grid: Grid, x: Array, values: Array, cells: Array, at: Array) -> Array:
    """The mean gradient in the `cells` around the nodes `at`; nan at those that have none."""
    sums = rows(grid.to_corners(cells, kernels.slopes(cells, x, values)), at)
    return np.where(sums[:, :1] > 0, ratio(sums[:, 1:], sums[:, :1]), np.nan)
