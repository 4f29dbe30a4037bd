"""Solves a step whose loads or contacts are functions of the temperature, by linearising anew."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .. import tuning
from ..arrays import Array, ratio
from ..heat import monotone
from ..heat.balance import Balance
from ..heat.enthalpy import TOLERANCE
from ..heat.heating import Heating
from .model import Model


def solve(
    model: Model,
    balance: Balance,
    at: Callable[[Array], Heating],
    start: Array,
    z: Array,
    span: float,
) -> tuple[Balance, Array]:
    """The balance with the last of the loads `at` some temperatures, and its solution.

    A power that falls more steeply between two tries than at either, as a thermostat's does, keeps
    that slope. Its node then closes in on the switch.
    """
    halo, u = balance.halo, balance.felt(z)
    heating, steep = at(u), [np.zeros(len(inflow.nodes)) for inflow in balance.heating.inflows]
    for _ in range(tuning.SEARCH_ROUNDS):
        balance = _under(model, balance, heating)
        z = monotone.solve(balance, model.linear, start, z, span)
        last, u = u, balance.felt(z)
        heating = at(u)
        missed = heating.nodal(u) - balance.heating.nodal(u)
        if model.loads.pairs:
            change = model.assembler.coupling(heating.contacts - balance.heating.contacts)
            missed -= halo.reduce(model.assembler.product(change + 0 * balance.conduction[0], u))
        films = balance.weight * balance.heating.conductance(u)
        errors = balance.weight * np.abs(missed) / (balance.storage[::2].min(axis=0) + films)
        gained = np.abs(balance.stored(z, balance.bent(z)[0]) - start) / balance.storage[::2].min(
            axis=0
        )
        allowed = (
            tuning.LEFT_OVER * min(halo.largest(gained * ~balance.dirichlet), span)
            + TOLERANCE * span
        )
        if not halo.any((errors > allowed) & ~balance.dirichlet):
            break
        for k, (old, new) in enumerate(zip(balance.heating.inflows, heating.inflows, strict=True)):
            if new.thermal:
                before, now = last[new.nodes], u[new.nodes]
                power = new.power(now, 0)
                secant = ratio(old.power(before, 0) - power, now - before)
                switched = secant > 2 * np.maximum(old.conductance, new.conductance)
                steep[k] = np.where(switched, secant, steep[k])
                slope = np.maximum(new.conductance, steep[k])
                heating.inflows[k] = replace(new, supply=power + slope * now, conductance=slope)
    else:
        if not model.loads.thermal & model.loads.pairs.keys() and not halo.any(
            np.hstack(steep) > 0
        ):
            raise monotone.Unsettled("a load grows too fast with the temperature")
    return balance, z


def _under(model: Model, balance: Balance, heating: Heating) -> Balance:
    change = model.assembler.coupling(heating.contacts - balance.heating.contacts)
    rows = zip(balance.conduction, balance.warming, strict=True)
    conduction = [entries + change * felt[model.assembler.columns] for entries, felt in rows]
    return replace(balance, heating=heating, conduction=conduction)
