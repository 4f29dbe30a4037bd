"""Held walls: layers on them that are thinner than their nodes, and fronts that meet them."""

import numpy as np

from ..arrays import Array, ratio
from .model import Model
from .state import Fit, Interval, State


def thin_layers(
    model: Model, old: State, fit: Fit, values: Array, interval: Interval, theta: float
) -> tuple[Array, Array]:
    """How walls held at `values` act: through a conductance, or else at what temperature.

    Held outright, a node changes phase at once, half a cell deep. While a new layer stays
    thinner than that, the node rests at the melting point and the wall's heat has to cross it.
    In the step in which the layer outgrows the node, the wall acts only for the time that is left.
    """
    felt = values.copy()
    medium, areas = model.medium, model.loads.held_areas
    conductances, lends = np.zeros(len(areas)), np.zeros(len(areas), bool)
    for front in fit.fronts:
        lends[front.loan.band.nodes] |= front.loan.lenders | front.carriers
    free = np.flatnonzero((areas > 0) & ~lends & ~medium.shared & (medium.passive_heat == 0))
    for melt, ledger in zip(medium.melts, old.ledger, strict=True):
        excess, full = values[free] - melt.temperature, melt.volume[free]
        depth = np.where(excess > 0, ledger[free], full - ledger[free]) / areas[free]
        conductivity = np.where(excess > 0, *melt.conductivity[::-1])
        heat = melt.latent + np.abs(melt.sensible(values[free]) / 2 - melt.sensible(old.u[free]))
        # The mean share of its last excess that the wall has in the step.
        before = ratio(np.nan_to_num(old.walls[free] - melt.temperature), excess)
        drive = 1.0 if theta == 1 else (1 + np.maximum(before, 0)) / (2 - 2 * np.minimum(before, 0))
        growth = ratio(2 * conductivity * np.abs(excess) * drive * interval.dt, heat)
        grown, half = np.sqrt(depth**2 + growth), full / areas[free]
        thin = (grown < half) & (excess != 0)
        # A new layer has no explicit heat flow, and its mean one is twice its last.
        new = (depth == 0) | (theta == 1)
        thickness = np.where(new, ratio(theta * (depth + grown), 2 * drive), grown)
        conductances[free] += thin * ratio(conductivity * areas[free], thickness)
        acting = np.clip((1 - ratio(half**2 - depth**2, growth)) / theta, 0, 1)
        felt[free] -= excess * (1 - acting) * ~thin
    return conductances, felt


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
