"""What a step expects of each front: where it is, how it moves, and the heat fluxes beside it."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .. import tuning
from ..arrays import Array, dot, nan_as, ratio, rows
from ..front import reconstruction
from ..front.reconstruction import RINGS, TIE, Reconstruction
from ..heat.curves import TAIL
from ..heat.medium import Melt
from ..meshes.band import Band
from . import hysteresis
from .model import Model
from .state import Fit, Front, State


@dataclass(frozen=True)
class Prediction:
    """The front of one melt at the start of a step. Arrays are on the band of its `interface`."""

    melt: int
    interface: Reconstruction
    resolved: Array  # mask
    walls: Array  # the Dirichlet temperatures at the end of the step
    wall_phase: Array  # see `wall_layers`
    travel: Array  # how much the level is expected to rise in the step
    molten: Array  # the share of each node's ring
    waiting: Array  # see `Front`
    point: Array  # the melting point; for a range, see `Range.meeting`


def wall_layers(model: Model, state: State, walls: Array) -> Array:
    """For each melt, 1 where Dirichlet `walls` have a liquid layer, -1 a solid one, else 0."""
    grid, medium = model.grid, model.medium
    if not model.loads.has_dirichlet:
        return np.zeros(medium.volumes.shape)
    sides = state.side(medium, walls - medium.melting_temperatures[:, None])
    for side, melt in zip(sides, medium.melts, strict=True):
        if melt.freezing:
            side[(side < 0) & (walls >= melt.freezing.temperature)] = 0
    layer = np.where(sides > 0, state.liquid_volume, medium.volumes - state.liquid_volume)
    clear = layer > 2 * tuning.THINNEST_LAYER * medium.volumes
    for side in sides:
        if np.ptp(grid.halo.extremes(side)) == 2:
            clear &= ~(grid.grow(side > 0) & grid.grow(side < 0))
    return sides * clear


def rough_level(model: Model, state: State, index: int, wall_phase: Array) -> Array:
    """A first level of a melt at all nodes, which says only roughly where its front is."""
    melt = model.medium.melts[index]
    fraction = ratio(state.liquid_volume[index], melt.volume)
    return reconstruction.rough_level(
        model.grid, melt.cells, fraction, model.sliding.on_surface, wall_phase
    )


def reconstruct_front(
    model: Model, state: State, index: int, wall_phase: Array, known: Array | None = None
) -> Reconstruction | None:
    """A melt's front, if it has one. The search starts from the last, or from `known`."""
    melt, rough = model.medium.melts[index], rough_level(model, state, index, wall_phase)
    band = reconstruction.band_around(model.grid, melt.cells, rough)
    if band is None:
        return None
    liquid_volume, full = state.liquid_volume[index, band.nodes], melt.volume[band.nodes]
    guess = _recall(state, index, band, "aim") if known is None else known[index, band.nodes]
    return reconstruction.reconstruct(
        band, rough[band.nodes], guess, liquid_volume, full, wall_phase[band.nodes]
    )


def _recall(state: State, index: int, band: Band, name: str) -> Array:
    """An array of the last front of a melt, on `band`; nan where it has no value."""
    front = state.fit.front_of(index)
    if front is None:
        return np.full(band.size, np.nan)
    return front.band.embed(getattr(front, name), np.nan)[band.nodes]


def predict(
    model: Model, old: State, dt: float, walls: Array, known: Array | None = None
) -> list[Prediction]:
    """Reconstruct each front, and predict its travel in a step of `dt` that ends with `walls`.

    `known` has a level for each melt, where there is a better one than that of the last fit.
    """
    predictions = []
    for index, wall_phase in enumerate(wall_layers(model, old, walls)):
        if (interface := reconstruct_front(model, old, index, wall_phase, known)) is None:
            continue
        band, melt, nodes = interface.band, model.medium.melts[index], interface.band.nodes
        molten = band.ring(old.liquid_volume[index, nodes]) / band.ring(melt.volume[nodes])
        since = _recall(old, index, band, "waiting")
        speed = _speed(old, index, interface)
        point = _last_point(old, index, band, melt)
        if melt.freezing:
            point, is_moving = hysteresis.direction(model, old, index, interface)
        at_melting = old.side(model.medium, old.u[nodes] - point) == 0
        shown = _shown(old, interface, melt, point)
        allowed = _allowed(old, index, band)
        spent = _spent(interface, melt, shown, speed / model.across(nodes, interface.normal))
        resolved = spent <= tuning.SENSIBLE_SHARE * allowed
        sharp = partial(_sharp, old, interface, walls, shown, allowed)
        if melt.freezing:
            resolved &= is_moving & np.where(
                point < melt.temperature, sharp(melt.freezing), sharp(melt)
            )
            at_melting |= melt.share(old.u[nodes], 1.0) - melt.share(old.u[nodes], 0.0) > TAIL
        elif melt.curve:
            resolved &= sharp(melt)
        if melt.range and not melt.freezing:
            at_melting |= melt.range.holds(old.u[nodes])
            point = melt.range.meeting(*shown)
        # A pocket of the other phase beside the front has its own heat flow, and is no donor.
        stray = (
            np.abs(old.liquid_volume[index, nodes] - interface.melt)
            > 2 * tuning.THINNEST_LAYER * melt.volume[nodes]
        )
        stray &= (interface.area == 0) & at_melting
        # Mush reaches right up to the front, whose plane would be shifted to hold it.
        mush = stray & ~band.grow(~at_melting)
        resolved &= ~stray & ~band.grow(band.grow(mush))
        waiting = np.where(np.abs(molten - since) < tuning.WAIT_TO_REFIT, since, np.nan)
        there = walls[nodes], wall_phase[nodes]
        predictions.append(
            Prediction(index, interface, resolved, *there, dt * speed, molten, waiting, point)
        )
    return predictions


def _sharp(
    old: State,
    interface: Reconstruction,
    walls: Array,
    shown: Array,
    allowed: Array,
    melt: Melt,
) -> Array:
    """The mask of the nodes at which one front can stand for the melting of a curve."""
    band, curve = interface.band, melt.curve
    drops = (shown.T / melt.conductivity).T * band.grid.reach(band.nodes, interface.normal)
    if not melt.range:
        # With a node always on the jump, the error of lumping a steep tail beside it never cancels.
        assert curve
        beside = melt.temperature + np.multiply.outer([0, 0.5, 1], drops * [[-1], [1]])
        bent = np.abs(np.diff(curve.at(curve.rest, beside), 2, axis=0)).sum(axis=(0, 1))
        return bent / 3 <= tuning.THINNEST_LAYER * allowed
    # A range must be thinner than a cell, with both phases beside it.
    sharp = melt.range.width <= allowed * drops.max(axis=0)
    shares = melt.range.share(np.where(np.isnan(walls), old.u, walls)[band.nodes])
    for pure in (shares < 2 * tuning.THINNEST_LAYER, shares > 1 - 2 * tuning.THINNEST_LAYER):
        sharp &= ~band.grow((interface.area > 0) & ~band.grow(band.grow(pure)))
    return sharp


def _last_point(old: State, index: int, band: Band, melt: Melt) -> Array:
    """The melting point that the temperatures beside the front have had."""
    if not melt.range:
        return np.full(band.size, melt.temperature)
    last = _recall(old, index, band, "point")
    last = np.where(np.isnan(last), band.extend(last, 1.0 * np.isfinite(last), RINGS), last)
    return nan_as(last, melt.temperature)


def _speed(old: State, index: int, interface: Reconstruction) -> Array:
    """The rate of the level since its last reconstruction; with none, that of the melt."""
    band, since = interface.band, old.time - old.fit.time
    rise = interface.level - _recall(old, index, band, "start_level")
    known = interface.area * (interface.plain & np.isfinite(rise) & (since > 0))
    speed = band.extend(rise / (since or 1.0), known, RINGS)
    if not band.halo.any(np.isnan(speed)):
        return speed
    melting, area = band.ring(
        band.ring(np.column_stack([old.rates.melting[index, band.nodes], interface.area]))
    ).T
    return nan_as(
        np.where(np.isnan(speed), band.extend(ratio(melting, area), interface.area, RINGS), speed)
    )


def _depths(old: State, interface: Reconstruction) -> Array:
    """The level at the nodes where they were; nan where it is not known."""
    away = rows(old.fit.x, interface.band.nodes) - interface.band.reference
    return np.where(interface.plain, interface.level + dot(interface.normal, away), np.nan)


def _side_fluxes(band: Band, melt: Melt, u: Array, level: Array, point: Array) -> Array:
    """In the solid and the liquid, the flux of a straight line from the front to `u` at `level`."""
    excess, conductivities, result = u - point, melt.conductivity, []
    if curve := melt.curve:
        excess = curve.at(curve.kirchhoff, u) - curve.at(curve.kirchhoff, point)
        if melt.freezing and (curve := melt.freezing.curve):
            frozen = curve.at(curve.kirchhoff, u) - curve.at(curve.kirchhoff, point)
            excess = np.where(point < melt.temperature, frozen, excess)
        conductivities = 1.0, 1.0
    for sign, conductivity in zip((-1, 1), conductivities, strict=True):
        depth = sign * nan_as(level)
        depth *= depth > tuning.THINNEST_LAYER / 2 * band.grid.thickness[band.nodes]
        slope = band.extend(ratio(np.maximum(sign * excess, 0), depth), depth**2, 2)
        result.append(conductivity * nan_as(slope))
    return np.array(result)


def _allowed(old: State, index: int, band: Band) -> Array:
    """A factor on the limits of a fit: more where the front was fitted last, and else less.

    What is spent swings as a front crosses a cell. A fit that came and went with it would turn the
    volume back and forth.
    """
    fitted = np.zeros(band.size, bool)
    if last := old.fit.front_of(index):
        fitted = band.grow(last.band.embed(last.donors)[band.nodes])
    return np.where(fitted, 1 / tuning.INCUMBENT, tuning.INCUMBENT)


def _shown(old: State, interface: Reconstruction, melt: Melt, point: Array) -> Array:
    """The heat fluxes in the solid and in the liquid, evened out along the front."""
    band, u, level = interface.band, old.u[interface.band.nodes], _depths(old, interface)
    # A steep profile can hide behind a first node that has only just changed phase.
    beyond = np.where(interface.area > 0, np.nan, level)
    sides = np.maximum(*(_side_fluxes(band, melt, u, at, point) for at in (level, beyond)))
    return nan_as(np.array([band.extend(flux, interface.area, RINGS) for flux in sides]))


def _spent(interface: Reconstruction, melt: Melt, shown: Array, speed: Array) -> Array:
    """The share of the heat flux that does not reach the front, but warms the cells beside it."""
    band = interface.band
    length = np.minimum(
        band.grid.reach(band.nodes, interface.normal), 2 * band.grid.thickness[band.nodes]
    )
    # A phase with no node of its own yet shows its flux only by the speed that it gives the front.
    driving = np.outer([-1, 1], melt.latent * speed)
    flat = (shown.T / melt.conductivity).T * length <= (melt.range.width if melt.range else 0)
    implied = np.where(flat & (driving > 0), shown[::-1] + driving, shown)

    def share(fluxes: Array) -> Array:
        drops = (fluxes.T / melt.conductivity).T * length / 2
        sensible = (melt.capacities(drops) * drops).sum(axis=0)
        net = np.abs(fluxes[1] - fluxes[0])
        return ratio(net * sensible, fluxes.max(axis=0) * (melt.latent + sensible))

    return np.maximum(share(shown), share(implied))


def fluxes(
    model: Model, old: State, fit: Fit, predictions: list[Prediction] | None, walls: Array
) -> list[Array]:
    """The heat fluxes on both sides of each front of `fit`: with no `predictions`, the old fit."""
    result = []
    for k, front in enumerate(fit.fronts):
        redistribution, band = front.redistribution, front.band
        if predictions is None:
            offset = nan_as(band.extend(old.offset[band.nodes], redistribution.area, 1))
            level = np.where(redistribution.donors & ~front.carriers, front.level + offset, np.nan)
        else:
            level = _depths(old, predictions[k].interface)
        dirichlet = model.loads.dirichlet[band.nodes] & redistribution.donors & ~front.carriers
        u = np.where(dirichlet, walls[band.nodes], old.u[band.nodes])
        melt = model.medium.melts[front.melt]
        point = _last_point(old, front.melt, band, melt)
        point = nan_as(front.point, point) if melt.freezing else point
        result.append(_side_fluxes(band, melt, u, np.where(dirichlet, front.level, level), point))
    return result


def surprises(fit: Fit, predictions: list[Prediction] | None, advance: Array) -> dict[int, Array]:
    """By melt, how far its front's `advance` exceeds what was expected; empty if by little."""
    further, surprised = {}, False
    for front in fit.fronts:
        band = front.band
        expected = 0 if predictions is None else front.aim - front.start_level
        mean, far = _beyond(front, advance[band.nodes] - expected, tuning.REFIT_DISTANCE)
        surprised |= band.halo.any(far)
        further[front.melt] = band.embed(mean)
    return further if surprised else {}


def outrun(fit: Fit, offset: Array) -> Array:
    """The mask of the nodes whose fronts `offset` them too far."""
    mask = np.zeros(len(offset), bool)
    for front in fit.fronts:
        nodes = front.band.nodes
        # A layer that has just vanished is offset by exactly half its reach.
        mask[nodes] |= _beyond(front, offset[nodes], tuning.LONGEST_OFFSET + TIE)[1]
    return mask


def _beyond(front: Front, distance: Array, cells: float) -> tuple[Array, Array]:
    """A `distance` evened out along a front, and the front's nodes where that passes `cells`."""
    area = front.area
    mean = nan_as(front.band.extend(distance, area, RINGS))
    return mean, (area > 0) & (np.abs(mean) > cells * front.reach)


def corrected(predictions: list[Prediction], further: dict[int, Array]) -> list[Prediction]:
    """`predictions` that expect their fronts to go `further`."""
    return [
        replace(s, travel=s.travel + further[s.melt][s.interface.band.nodes])
        if s.melt in further
        else s
        for s in predictions
    ]
