"""Held walls: layers on them that are thinner than their nodes, and fronts that meet them."""

import numpy as np

from ..arrays import Array, ratio
from .model import Model
from .state import Fit, Interval, State


def thin_layers(
    model: Model, old: State, fit: Fit, values: Array, interval: Interval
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
        grown = np.sqrt(depth**2 + ratio(2 * conductivity * np.abs(excess) * interval.dt, heat))
        thin = (grown * areas[free] < full) & (excess != 0)
        conductances[free] += thin * ratio(2 * conductivity * areas[free], depth + grown)
        left = 1 - ratio((full / areas[free]) ** 2 - depth**2, grown**2 - depth**2)
        # The layer conducts twice as well as the whole cell that stands in for it.
        # A wall that has not jumped has only lately passed melting, and has half its last drive.
        acting = np.clip(left * (2 if interval.damped else 1), 0, 1)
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
