"""Solves a step whose loads or contacts are functions of the temperature, by linearising anew."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .. import tuning
from ..arrays import Array, ratio
from ..forms.assembly import Assembler
from ..heat import monotone
from ..heat.balance import Balance
from ..heat.enthalpy import TOLERANCE
from ..heat.heating import Heating
from ..meshes.halo import Halo
from .model import Model

# Temperatures, and the loads as they are linearised there.
Linearised = tuple[Array, Heating]


def solve(
    model: Model,
    balance: Balance,
    at: Callable[[Array], Heating],
    start: Array,
    z: Array,
    span: float,
) -> tuple[Balance, Array]:
    """The balance with the last of the loads `at` some temperatures, and its solution."""
    halo, capacity, free = balance.halo, balance.storage[::2].min(axis=0), ~balance.dirichlet
    heating, has_switched = at(point := balance.felt(z)), False
    for _ in range(tuning.SEARCH_ROUNDS):
        balance = _under(model.assembler, balance, heating)
        z = monotone.solve(balance, model.linear, start, z, span)
        heating = at(u := balance.felt(z))
        missed = heating.nodal(u) - balance.heating.nodal(u)
        if model.loads.pairs:
            change = model.assembler.coupling(heating.contacts - balance.heating.contacts)
            missed -= halo.reduce(model.assembler.product(change + 0 * balance.conduction[0], u))
        films = np.minimum(balance.heating.conductance(u), heating.conductance(u))
        errors = balance.weight * np.abs(missed) / (capacity + balance.weight * films)
        gained = np.abs(balance.stored(z, balance.bent(z)[0]) - start) / capacity
        allowed = tuning.LEFT_OVER * min(halo.largest(gained * free), span) + TOLERANCE * span
        if not halo.any((errors > allowed) & free):
            return balance, z
        point, heating = _at_switches(halo, at, (point, balance.heating), (u, heating), span)
        has_switched |= point is not u
    if not has_switched and not model.loads.thermal & model.loads.pairs.keys():
        raise monotone.Unsettled("a load grows too fast with the temperature")
    return balance, z


def _at_switches(
    halo: Halo, at: Callable[[Array], Heating], last: Linearised, now: Linearised, span: float
) -> Linearised:
    """`now`, but a node that has passed a switch since the `last` try is put on it, by bisection.

    Its power has fallen far more steeply than at either try, as a thermostat's does. Newton's
    method would go to and fro across that.
    """
    (u, heating), (start, earlier) = now, last
    end, power, before = u, heating.nodal(u), earlier.nodal(start)
    after, passed = power, np.zeros(len(u), bool)
    for inflow in heating.inflows:
        passed[inflow.nodes] |= inflow.thermal
    passed &= ratio(before - after, end - start) > 2 * earlier.conductance(start)
    while True:
        # Between temperatures that the solve cannot tell apart, a slope is round-off.
        passed &= np.abs(end - start) > TOLERANCE * (span + np.abs(end))
        passed &= ratio(before - after, end - start) > 2 * heating.conductance(u)
        if not halo.any(passed):
            return u, heating
        heating = at(u := np.where(passed, (start + end) / 2, u))
        power = heating.nodal(u)
        is_early = np.abs(before - power) > np.abs(power - after)
        end, after = np.where(is_early, [u, power], [end, after])
        start, before = np.where(is_early, [start, before], [u, power])


def _under(assembler: Assembler, balance: Balance, heating: Heating) -> Balance:
    change = assembler.coupling(heating.contacts - balance.heating.contacts)
    rows = zip(balance.conduction, balance.warming, strict=True)
    conduction = [entries + change * felt[assembler.columns] for entries, felt in rows]
    return replace(balance, heating=heating, conduction=conduction)
