"""Held walls: thin layers on them that no mesh is fitted to, and fronts that meet them."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, ratio
from ..heat.loads import Faces
from ..motion.reading import THINNEST, TIE
from .model import Model
from .state import Fit, Interval, State


@dataclass(frozen=True)
class Walls:
    """How the held walls act on each node in a step."""

    films: Array  # the conductance through which a node feels its wall; zero if it is held
    passed: Array  # the heat that it gains from a neighbour, beyond what their cells conduct
    inherited: Array  # the heat that a neighbour took in this step, and that it will take next
    faces: Faces

    @classmethod
    def outright(cls, size: int) -> "Walls":
        """The enthalpy method's walls, which change the phase of their nodes at once."""
        films, passed, inherited, *faces = np.zeros((5, size))
        return cls(films, passed, inherited, Faces(*faces))


def layered(
    model: Model, old: State, fit: Fit, values: Array, interval: Interval, theta: float
) -> Walls:
    """Walls held at `values`, whose heat crosses the true depth of the layers that are not fitted.

    Depths are in half cells. A wall's nodes reach to one: under a thinner layer they rest at the
    melting point, behind a film. The next nodes lie at two, but hold the front from one to three.
    """
    grid, medium, areas = model.grid, model.medium, model.loads.held_areas
    walls, (start, end) = Walls.outright(grid.size), model.loads.inward
    free = (areas > 0) & ~medium.shared & (medium.passive_heat == 0)
    for front in fit.fronts:
        free[front.loan.band.nodes] &= ~(front.loan.lenders | front.carriers)
    for melt, ledger in zip(medium.melts, old.ledger, strict=True):
        warm = values > melt.temperature
        # The volumes behind each node, what of them is not yet in the phase of its wall, and how
        # far they are from the melting point.
        other = np.where(warm[start], melt.volume[end] - ledger[end], ledger[end])
        short = np.maximum(np.where(warm[start], 1, -1) * (melt.temperature - old.u[end]), 0)
        columns = np.column_stack([melt.volume[end], other, short * melt.volume[end]])
        behind, left, short = grid.sum(start, columns).T
        at = np.flatnonzero(free & (melt.volume > 0) & (values != melt.temperature))
        excess, full = values[at] - melt.temperature, melt.volume[at]
        own = np.where(warm[at], ledger[at], full - ledger[at]) / full
        own, next_row = _snapped(own), _snapped(1 - ratio(left[at], behind[at]))
        depth = own + 2 * next_row * ((own > 1 - 2 * THINNEST) | (next_row < own / 2))

        # Of half a cell in the phase of the wall, and in the other.
        conductance, onward = (
            np.where(warm[at], *melt.conductivity[::k]) * areas[at] ** 2 / full for k in (-1, 1)
        )
        heat = melt.latent + np.abs(melt.sensible(values[at]) / 2 - melt.sensible(old.u[at]))
        # The mean share of its last excess that the wall has in the step.
        before = np.nan_to_num(old.walls[at] - melt.temperature) / excess
        drive = 1.0 if theta == 1 else (1 + np.maximum(before, 0)) / (2 - 2 * np.minimum(before, 0))
        flow = conductance * np.abs(excess) * interval.dt
        # One over the depth at which the other phase would draw all that the layer passes. What
        # it drew from a wall of its own phase is no guide.
        drawn = onward / 2 * ratio(short[at], behind[at]) * (before > 0)
        drag = drawn / (conductance * np.abs(excess) * drive)
        growth = ratio(flow * drive, heat * full)
        grown, mean = _grown(depth, growth, drag)
        # A new layer has no explicit heat flow, and its mean one is twice its last.
        new = (depth == 0) | (theta == 1)
        thickness = np.where(new, theta * mean / drive, grown)
        walls.films[at] += (grown < 1) * ratio(conductance, thickness)
        # A layer that was foretold too thick must not insulate a node that lags behind it. The
        # node's middle is a quarter of a cell from the face.
        walls.faces.points[at] = melt.temperature
        walls.faces.conductances[at] = (grown < 1) * np.sign(excess) * 2 * onward

        # Nor has the next row, as the layer enters it. Only latent heat is corrected there: a
        # wall that seemed warmer or colder than it is would spoil the temperatures.
        entering = heat * full * (grown - 1 + growth * drag)
        needed = np.where(depth < 1, entering, ratio(theta * flow, thickness))
        more, last = np.zeros((2, grid.size))
        more[at] = (needed - theta * flow / 2) * ratio(melt.latent, heat) * (abs(grown - 2) < 1)
        last[at] = melt.latent * full * (1 - own) * ((grown >= 1) & (own > 0))
        walls.passed[:] += _inward(model, more, melt.latent * other, warm)
        walls.inherited[:] += _inward(model, last, melt.latent * other, warm)
    return walls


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
    """What each node gains if held nodes pass `heat`, or else cold, along edges with `room`."""
    grid, (start, end) = model.grid, model.loads.inward
    given = room * ratio(heat, grid.sum(start, room))[start] * np.where(warm[start], 1, -1)
    given *= np.minimum(ratio(room, grid.sum(end, np.abs(given))[end]), 1)
    return grid.sum(end, given) - grid.sum(start, given)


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
