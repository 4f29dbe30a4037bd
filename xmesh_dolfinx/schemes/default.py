"""The default scheme, and its floor: the enthalpy method, on a mesh fitted wherever that helps."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, dot, ratio, rows
from ..heat.medium import Melt
from ..heat.monotone import DEAD_BAND, Unsettled
from ..meshes.band import Band
from ..motion.reading import RINGS
from . import fitting
from .advance import Outcome, advance
from .fitting import Sight
from .model import Model
from .state import Fit, Interval, State

# In cells. The mesh is fitted again, at most REFITS times, if the front is this far from where
# it was expected.
SURPRISE, REFITS = 0.1, 2
# How far a temperature may pass a bound, as a share of that bound's distance from melting.
SLACK = 5e-3


@dataclass(frozen=True)
class Newton:
    """One step from state to state. Without `fits`, no node moves."""

    fits: bool

    def __call__(self, model: Model, old: State, interval: Interval) -> State:
        """Fit, solve and check; on trouble, step down towards the floor and solve again."""
        grid = model.grid
        values = model.loads.held_values(grid.reference, interval.sampled)
        sights: list[Sight] | None = None
        if not self.fits:
            sights = [] if grid.halo.any(old.fit.x != grid.reference) or old.fit.fronts else None
        elif not fitting.still_fits(model, old, interval, values):
            sights = fitting.survey(model, old, interval, values)
        refused, refits, guess = np.zeros(grid.size, bool), 0, None
        while True:
            fit = old.fit if sights is None else fitting.fit_mesh(model, old, sights, refused)
            try:
                outcome = advance(model, old, interval, fit, fluxes(model, old, fit, sights, values), guess, self.fits)
            except Unsettled as failure:
                if not fitting.any_carrier(model, fit):
                    raise
                trouble, explicit = failure.nodes, False
                blamed = fitting.carrier_mask(fit)
            else:
                guess = outcome.state
                if refits < REFITS and (further := _further(outcome, sights)) is not None:
                    sights = _corrected(sights or fitting.survey(model, old, interval, values), further)
                    refits += 1
                    continue
                trouble, explicit = _out_of_range(model, old, outcome.state), outcome.explicit_excess
                if not grid.halo.any(trouble):
                    return outcome.state
                blamed = grid.grow(grid.grow(trouble)) & fitting.carrier_mask(fit)
            if explicit and interval.theta is None:
                interval = replace(interval, damped=True)
            elif grid.halo.any(blamed):
                sights = sights or fitting.survey(model, old, interval, values)
                refused = grid.grow(blamed) | grid.halo.any(refused)
            else:
                return outcome.state  # Plain P1 overshoots too, on obtuse cells.


def fluxes(
    model: Model, old: State, fit: Fit, sights: list[Sight] | None, values: Array
) -> list[Array]:
    """The heat fluxes on both sides of each front of `fit`. Without `sights` it is the old fit."""
    result = []
    for k, front in enumerate(fit.fronts):
        band = front.loan.band
        if sights is None:
            lead = np.nan_to_num(band.extend(old.lead[band.nodes], front.loan.area, 1))
            level = np.where(front.loan.lenders & ~front.carriers, front.level + lead, np.nan)
        else:
            away = rows(old.fit.x, band.nodes) - band.reference
            level = front.seen + dot(sights[k].reading.normal, away)
        held = model.loads.held[band.nodes] & front.loan.lenders
        u = np.where(held, values[band.nodes], old.u[band.nodes])
        result.append(_sides(band, model.medium.melts[front.melt], u, np.where(held, front.level, level)))
    return result


def _sides(band: Band, melt: Melt, u: Array, level: Array) -> Array:
    """The fluxes of the straight lines from the melting point through `u` at `level`."""
    excess, result = u - melt.temperature, []
    for sign, conductivity in zip((-1, 1), melt.conductivity, strict=True):
        depth = np.maximum(sign * np.nan_to_num(level), 0)
        slope = band.extend(ratio(np.maximum(sign * excess, 0), depth), depth**2, 2)
        result.append(conductivity * np.nan_to_num(slope))
    return np.array(result)


def _further(outcome: Outcome, sights: list[Sight] | None) -> dict[int, Array] | None:
    """By melt, how much further than expected the front went; None if that is little everywhere."""
    further, surprised = {}, False
    for k, front in enumerate(outcome.state.fit.fronts):
        band, area = front.loan.band, front.loan.area
        expected = 0 if sights is None else front.aim - front.seen
        mean = np.nan_to_num(band.extend(outcome.advance[band.nodes] - expected, area, RINGS))
        surprised |= band.halo.any((area > 0) & (np.abs(mean) > SURPRISE * front.reach))
        further[front.melt] = band.embed(mean)
    return further if surprised else None


def _corrected(sights: list[Sight], further: dict[int, Array]) -> list[Sight]:
    return [
        replace(s, travel=s.travel + further[s.melt][s.reading.band.nodes]) if s.melt in further else s
        for s in sights
    ]


def _out_of_range(model: Model, old: State, new: State) -> Array:
    """The nodes that have left the range of the data, or have gone further out of it."""
    width, points = model.medium.span(new.coldest, new.hottest), model.medium.points

    def slack(bound: float) -> float:
        distance = np.abs(points - bound).min() if model.medium.melts else width
        return SLACK * min(distance, width) + DEAD_BAND * width

    return (new.u < np.minimum(new.coldest - slack(new.coldest), old.u)) | (
        new.u > np.maximum(new.hottest + slack(new.hottest), old.u)
    )
