"""Held walls: thin layers on them that no mesh is fitted to, and fronts that meet them."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, ratio
from ..motion.reading import THINNEST, TIE
from .model import Model
from .state import Fit, Interval, State


@dataclass(frozen=True)
class Walls:
    """How the held walls act on each node in a step."""

    films: Array  # the conductance through which a node feels its wall; zero if it is held
    felt: Array  # the temperature at which it is held
    passed: Array  # the heat that it gains from a neighbour, beyond what their cells conduct
    inherited: Array  # the heat that a neighbour took in this step, and that it will take next

    @classmethod
    def outright(cls, values: Array) -> "Walls":
        """The enthalpy method's walls, which change the phase of their nodes at once."""
        return cls(np.zeros(len(values)), values, *np.zeros((2, len(values))))


def layered(
    model: Model, old: State, fit: Fit, values: Array, interval: Interval, theta: float
) -> Walls:
    """Walls held at `values`, whose heat crosses the true depth of the layers that are not fitted.

    A wall's nodes reach half a cell deep. While a layer is thinner they rest at the melting
    point, behind a film. The next nodes reach to a cell and a half, but lie at one cell.
    """
    walls, medium, areas = Walls.outright(values.copy()), model.medium, model.loads.held_areas
    lends = np.zeros(len(areas), bool)
    for front in fit.fronts:
        lends[front.loan.band.nodes] |= front.loan.lenders | front.carriers
    free = (areas > 0) & ~lends & ~medium.shared & (medium.passive_heat == 0)
    grid, (start, end) = model.grid, model.loads.inward
    for melt, ledger in zip(medium.melts, old.ledger, strict=True):
        warm = values > melt.temperature
        # The volumes behind each node, and what of them is not yet in the phase of its wall.
        other = np.where(warm[start], melt.volume[end] - ledger[end], ledger[end])
        behind, left = grid.sum(start, np.column_stack([melt.volume[end], other])).T
        at = np.flatnonzero(free & (melt.volume > 0) & (values != melt.temperature))
        excess, half = values[at] - melt.temperature, melt.volume[at] / areas[at]
        own = np.where(warm[at], ledger[at], melt.volume[at] - ledger[at]) / melt.volume[at]
        own, next_row = own * (own > TIE), 1 - ratio(left[at], behind[at])
        one_layer = (own > 1 - 2 * THINNEST) | (next_row < own / 2)
        depth = own + 2 * next_row * one_layer  # in half cells
        conductance = np.where(warm[at], *melt.conductivity[::-1]) * areas[at] / half
        heat = melt.latent + np.abs(melt.sensible(values[at]) / 2 - melt.sensible(old.u[at]))
        # The mean share of its last excess that the wall has in the step.
        before = np.nan_to_num(old.walls[at] - melt.temperature) / excess
        drive = 1.0 if theta == 1 else (1 + np.maximum(before, 0)) / (2 - 2 * np.minimum(before, 0))
        flow = conductance * np.abs(excess) * interval.dt
        growth = ratio(2 * flow * drive, heat * melt.volume[at])
        grown = np.sqrt(depth**2 + growth)
        thin = grown < 1
        # A new layer has no explicit heat flow, and its mean one is twice its last.
        thickness = np.where(
            (depth == 0) | (theta == 1), theta * (depth + grown) / (2 * drive), grown
        )
        walls.films[at] += thin * ratio(conductance, thickness)
        strength = np.where(thin, 1, _strength(depth, grown, growth * theta, drive, theta))
        walls.felt[at] -= excess * np.maximum(1 - strength, 0)

        # A wall that seemed warmer or colder than it is could break the range. Latent heat cannot.
        more, last = np.zeros((2, grid.size))
        more[at] = np.maximum(strength - 1, 0) * theta * flow / 2
        last[at] = melt.latent * melt.volume[at] * (1 - own) * (~thin & (own > 0))
        walls.passed[:] += _inward(model, more, melt.latent * other, warm)
        walls.inherited[:] += _inward(model, last, melt.latent * other, warm)
    return walls


def _inward(model: Model, heat: Array, room: Array, warm: Array) -> Array:
    """What each node gains if held nodes pass `heat`, or else cold, along edges with `room`."""
    grid, (start, end) = model.grid, model.loads.inward
    given = room * ratio(heat, grid.sum(start, room))[start]
    given *= np.minimum(ratio(room, grid.sum(end, given)[end]), 1) * np.where(warm[start], 1, -1)
    return grid.sum(end, given) - grid.sum(start, given)


def _strength(
    depth: Array, grown: Array, implicit: Array, drive: Array | float, theta: float
) -> Array:
    """The heat flow into the second row of nodes, over that of a wall which is held outright.

    The layer goes from `depth` to `grown`, in half cells. In the step in which it outgrows the
    wall's nodes, the `implicit` part of the growth of its square has to do it all.
    """
    outgrowing = np.where(grown < 3, 4 * (grown - 1), np.minimum(grown**2 - 1, implicit / drive))
    last = (depth + grown) / 2 if theta == 1 else grown
    return np.where(
        depth < 1,
        np.where(implicit > 0, ratio(outgrowing * drive, implicit), 1),
        np.where(grown < 3, ratio(2.0, last), 1),
    )


def held_leads(model: Model, fit: Fit, fluxes: list[Array], values: Array) -> Array:
    """The lead of the front at its nodes on held walls: it is where their `values` pass melting."""
    leads = np.zeros(len(values))
    for front, sides in zip(fit.fronts, fluxes, strict=True):
        melt, nodes = model.medium.melts[front.melt], front.loan.band.nodes
        excess = np.nan_to_num(values[nodes] - melt.temperature) * front.carriers
        slopes = sides.T / melt.conductivity
        lead = ratio(excess, np.where(excess > 0, slopes[:, 1], slopes[:, 0]))
        leads[nodes] += np.clip(lead, -front.reach / 2, front.reach / 2)
    return leads
