"""Dirichlet walls: thin layers on them that no mesh is fitted to, and fronts that meet them."""

from dataclasses import dataclass

import numpy as np

from .. import tuning
from ..arrays import Array, nan_as, ratio
from ..front.reconstruction import TIE
from ..heat.balance import Films
from ..heat.medium import Melt
from .model import Model
from .state import Fit, Interval, State


@dataclass(frozen=True)
class Walls:
    """How the Dirichlet walls act on each node in a step."""

    films: Films  # zero at the nodes that keep the wall's temperature
    passed: Array  # the heat that it gains from a neighbour, beyond what their cells conduct
    inherited: Array  # the heat that a neighbour took in this step, and that it will take next

    @classmethod
    def outright(cls, model: Model) -> "Walls":
        """The enthalpy method's walls, which change the phase of their nodes at once."""
        supply, passed, inherited = np.zeros((3, model.grid.size))
        slopes = np.zeros((2 * len(model.medium.points) + 1, model.grid.size))
        return cls(Films(supply, slopes), passed, inherited)


@dataclass(frozen=True)
class _Layers:
    """One melt's layers on Dirichlet walls, at the nodes `at`. Depths are in half cells.

    A wall's nodes reach to one: under a thinner layer they rest at the melting point, behind a
    film. The next nodes lie at two, but hold the front from one to three.
    """

    at: Array
    own: Array  # the share of each node that is in the phase of its wall
    depth: Array  # at the start of the step
    grown: Array  # as foretold for its end
    thickness: Array  # through which the implicit part of the step conducts
    conductance: Array  # of half a cell in the phase of the wall
    onward: Array  # the same in the other phase
    heat: Array  # that it takes to change the phase of a unit volume
    drawn: Array  # the growth that the heat which the other phase draws would have paid for


def layered(
    model: Model, old: State, fit: Fit, values: Array, interval: Interval, theta: float
) -> Walls:
    """Walls at `values`, whose heat crosses the true depth of layers that are not fitted."""
    medium, walls, (start, end) = model.medium, Walls.outright(model), model.loads.inward
    free = (model.loads.dirichlet_areas > 0) & ~medium.shared & (medium.passive_heat == 0)
    for front in fit.fronts:
        free[front.band.nodes] &= ~(front.donors | front.carriers)
    if not model.grid.halo.any(free):
        return walls
    for melt, liquid_volume, point in zip(
        medium.melts, old.liquid_volume, medium.plateaus, strict=True
    ):
        warm = values > melt.temperature
        # What of the volume behind each node is not yet in the phase of its wall.
        other = np.where(warm[start], melt.volume[end] - liquid_volume[end], liquid_volume[end])
        at = np.flatnonzero(free & (melt.volume > 0) & _faced(model, old, melt, values))
        layers = _foretold(model, old, melt, liquid_volume, other, at, values, interval.dt, theta)
        _add_films(walls.films, melt, 2 * point + 1, layers, values[at], interval.dt)

        # The next row is not at the layer's depth either. Only latent heat is corrected there: a
        # wall that seemed warmer or colder than it is would spoil the temperatures.
        full, own, grown = melt.volume[at], layers.own, layers.grown
        flow = theta * interval.dt * layers.conductance * np.abs(values[at] - melt.temperature)
        entering = layers.heat * full * (grown - 1 + layers.drawn)
        needed = np.where(layers.depth < 1, entering, ratio(flow, layers.thickness))
        more, last = np.zeros((2, model.grid.size))
        more[at] = (needed - flow / 2) * ratio(melt.latent, layers.heat) * (abs(grown - 2) < 1)
        last[at] = melt.latent * full * (1 - own) * ((grown >= 1) & (own > 0))
        walls.passed[:] += _inward(model, more, melt.latent * other, warm)
        walls.inherited[:] += _inward(model, last, melt.latent * other, warm)
    return walls


def _faced(model: Model, old: State, melt: Melt, values: Array) -> Array:
    """Where a layer has a face: its wall, and the body behind it, are clear of a melting range.

    With hysteresis a wall's nodes change their phase at once.
    """
    if melt.freezing:
        return np.zeros(len(values), bool)
    if not melt.range:
        return values != melt.temperature
    clear = ~melt.range.holds(old.u) & ~model.loads.dirichlet & (melt.volume > 0)
    behind = model.grid.grow(model.grid.grow(clear))
    return behind & (np.abs(values - melt.temperature) > melt.range.width)


def _foretold(
    model: Model,
    old: State,
    melt: Melt,
    liquid_volume: Array,
    other: Array,
    at: Array,
    values: Array,
    dt: float,
    theta: float,
) -> _Layers:
    """The layers in a step of `dt`, from the wall's heat and what the other phase draws."""
    (start, end), full = model.loads.inward, melt.volume[at]
    sign = np.sign(nan_as(values - melt.temperature))
    excess, warm = values[at] - melt.temperature, sign[at] > 0
    short = np.maximum(sign[start] * (melt.temperature - old.u[end]), 0)
    columns = np.column_stack([melt.volume[end], other, short * melt.volume[end]])
    behind, left, shortfall = model.grid.sum(start, columns)[at].T
    own = _snapped(np.where(warm, liquid_volume[at], full - liquid_volume[at]) / full)
    next_row = _snapped(1 - ratio(left, behind))
    depth = own + 2 * next_row * ((own > 1 - 2 * tuning.THINNEST_LAYER) | (next_row < own / 2))

    shape = model.wall_factors[at] * model.loads.dirichlet_areas[at] ** 2 / full
    conductance, onward = (np.where(warm, *melt.conductivity[::k]) * shape for k in (-1, 1))
    heat = melt.latent + np.abs(melt.sensible(values[at]) / 2 - melt.sensible(old.u[at]))
    # The mean share of its last excess that the wall has in the step.
    before = nan_as(old.walls[at] - melt.temperature) / excess
    drive = 1.0 if theta == 1 else (1 + np.maximum(before, 0)) / (2 - 2 * np.minimum(before, 0))
    power = conductance * np.abs(excess) * drive
    # One over the depth at which the other phase would draw all that the layer passes. What it
    # drew from a wall of its own phase is no guide.
    drag = onward / 2 * ratio(shortfall, behind) * (before > 0) / power
    growth = ratio(power * dt, heat * full)
    grown, mean = _grown(depth, growth, drag)
    # A new layer has no explicit heat flow, and its mean one is twice its last.
    thickness = np.where((depth == 0) | (theta == 1), theta * mean / drive, grown)
    return _Layers(at, own, depth, grown, thickness, conductance, onward, heat, growth * drag)


def _add_films(
    films: Films, melt: Melt, plateau: int, layers: _Layers, values: Array, dt: float
) -> None:
    """Let the nodes under thin `layers` feel their walls' `values`, along their pieces."""
    at, grown, excess = layers.at, layers.grown, values - melt.temperature
    thin, warm = grown < 1, excess > 0
    film = thin * ratio(layers.conductance, layers.thickness)
    films.slopes[::2, at] += film
    films.supply[at] += film * values
    # A layer that was foretold too thick must not insulate a node that lags behind it. The node's
    # middle is a quarter of a cell from the layer's face, which is at the melting point.
    face = thin * 2 * layers.onward
    films.slopes[:plateau:2, at] += face * warm
    films.slopes[plateau + 1 :: 2, at] += face * ~warm
    films.supply[at] += face * warm * melt.temperature
    # The power goes like one over the depth, and this is its tangent at the foretold one. A layer
    # of straight profile also keeps a third of the heat that its excess stands for as it grows.
    tangent = ratio(film * np.abs(excess), grown)
    warming = thin * np.abs(melt.sensible(values)) * melt.volume[at] / (3 * dt)
    for slope, depth in ((tangent, grown), (warming, layers.own)):
        films.slopes[plateau, at] += slope
        films.supply[at] += slope * np.where(warm, depth, 1 - depth)


def _grown(depth: Array, growth: Array, drag: Array) -> tuple[Array, Array]:
    """The depth after a step, and its harmonic mean, if it gains `growth` (1 / depth - `drag`).

    This is exact with no drag, and comes to rest where it should in a step of any length.
    """
    square, loss = depth**2 + 2 * growth, growth * drag
    grown = ratio(square, np.sqrt(loss**2 + square) + loss)
    return grown, (depth + grown) / (2 + (depth - grown) * drag)


def _snapped(shares: Array) -> Array:
    """`shares`, exactly zero or one where round-off could tell otherwise."""
    whole = np.rint(shares)
    return np.where(np.abs(shares - whole) < TIE, whole, shares)


def _inward(model: Model, heat: Array, room: Array, warm: Array) -> Array:
    """What each node gains if Dirichlet nodes pass `heat`, or cold, along edges with `room`."""
    grid, (start, end) = model.grid, model.loads.inward
    given = room * ratio(heat, grid.sum(start, room))[start] * np.where(warm[start], 1, -1)
    given *= np.minimum(ratio(room, grid.sum(end, np.abs(given))[end]), 1)
    return grid.sum(end, given) - grid.sum(start, given)


def dirichlet_offsets(model: Model, fit: Fit, fluxes: list[Array], values: Array) -> Array:
    """The front's offset at its Dirichlet nodes: it is where their `values` pass melting."""
    offsets = np.zeros(len(values))
    for front, sides in zip(fit.fronts, fluxes, strict=True):
        melt, nodes = model.medium.melts[front.melt], front.band.nodes
        if not model.loads.dirichlet[nodes].any():
            continue
        excess = nan_as(values[nodes] - front.melting(melt)) * front.carriers
        slopes = sides.T / melt.conductivity
        offset = ratio(excess, np.where(excess > 0, slopes[:, 1], slopes[:, 0]))
        offsets[nodes] += np.clip(offset, -front.reach / 2, front.reach / 2)
    return offsets
