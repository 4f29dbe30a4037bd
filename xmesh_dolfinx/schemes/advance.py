"""One implicit solve on a given fit: from the old state, through the loan, to the new state."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, ratio
from ..heat import monotone
from ..heat.loads import Window
from ..heat.monotone import Balance
from ..heat.remap import remap
from . import system
from .model import Model
from .state import Fit, Interval, Rates, State
from .system import Plateaus

# A node with less than this share of one phase is all of the other: the rest is round-off.
PURE = 1e-9
# A step under this share of the age of the rates adds to them, instead of replacing them.
BRIEF = 0.1


@dataclass(frozen=True)
class Forecast:
    """What a step expects of one front. Arrays are on its band."""

    travel: Array  # the rise of the level that the fit has allowed for
    seen: Array | None  # the melt that the front accounted for before it; None if the fit is kept
    slopes: Array  # the heat fluxes in the solid and the liquid


@dataclass(frozen=True)
class Outcome:
    """A solved step."""

    state: State
    surprise: Array  # how much further than expected the front has gone, at its nodes
    explicit_excess: bool  # the explicit part alone took a node out of the range


@dataclass(frozen=True)
class _Start:
    """The old state on the new mesh."""

    u: Array
    lent: Array
    loose: Array
    warming: Array
    melting: Array  # the rate of `lent`
    rest: Array


def span(model: Model, state: State) -> float:
    """The range of temperatures, which scales tolerances; for a uniform body, their round-off."""
    size = max(abs(state.coldest), abs(state.hottest), abs(model.medium.datum))
    return max(state.hottest - state.coldest, 1e-6 * size, 1e-12)


def energy(model: Model, lumps: tuple[Array, Array], u: Array, ledger: Array, held: Array) -> float:
    """All the heat in the body. `held` is what nodes hold beside their temperature and melt."""
    total = lumps[1] * u + held
    for melt, volume, molten in zip(model.medium.melts, lumps[0], ledger, strict=True):
        total += volume * melt.sensible(u) + melt.latent * molten
    return model.grid.halo.total(total)


def advance(
    model: Model,
    old: State,
    interval: Interval,
    fit: Fit,
    forecasts: list[Forecast],
    guess: State | None = None,
) -> Outcome:
    """Take the step on the mesh of `fit`. `guess` is an earlier try, to start the solve from."""
    medium, loads, dt = model.medium, model.loads, interval.dt
    theta = interval.implicit_share(old.rates.lag)
    window = Window(old.time, theta, old.rates.inflows) if interval.theta is None else None
    heating = model.heating(fit.x, interval.sampled, window)
    values = loads.held_values(fit.x, interval.sampled)
    lumps, plateaus = medium.lumps(fit.x), Plateaus.of(model, fit)
    slopes = [forecast.slopes for forecast in forecasts]
    balance, uptake = system.balance(model, fit, lumps, plateaus, slopes, heating, theta * dt)
    capacity = lumps[1] + np.array([melt.capacity[0] for melt in medium.melts]) @ lumps[0]

    begin = _start(model, old, fit, forecasts, balance, plateaus, uptake)
    z = _pieces(model, plateaus, begin.u, begin.lent)
    shares = z[1::2]
    sensible, lead = _sensible(balance, z), plateaus.lead(begin.lent)
    before = sensible + _latent(model, balance, plateaus, uptake, begin.lent)
    explicit = (1 - theta) * dt * (capacity * begin.warming + medium.latent @ begin.melting + begin.rest)
    low, high = (balance.stored(monotone.pieces(medium.points, np.full(len(lead), limit), share))
                 for limit, share in ((old.coldest, 0), (old.hottest, 1)))
    # Loose heat is taken up at the pace of conduction, and only as far as the range allows.
    taken = np.clip(
        begin.loose * dt / (dt + model.cell_times), np.minimum(low - before, 0), np.maximum(high - before, 0)
    )
    start = before + taken + explicit

    if guess is None:
        ahead = before + dt * (capacity * begin.warming + medium.latent @ begin.melting)
        trial = _trial(balance, z, ahead - before)
    else:
        trial = _pieces(model, plateaus, guess.u, guess.ledger * ratio(plateaus.room, medium.volumes))
    on_front = plateaus.area.any(axis=0)
    trial = np.where(on_front, np.clip(balance.rest, 0, 1), trial)
    trial = np.where(on_front, _pieces(model, plateaus, begin.u, np.clip(plateaus.rest, 0, plateaus.room)), trial)
    trial = np.where(loads.held, monotone.pieces(medium.points, np.nan_to_num(values), shares), trial)
    extremes = model.grid.halo.extremes(values[loads.held]), heating.extremes(begin.u)
    width = max(span(model, old), *(b - old.coldest for _, b in extremes), *(old.hottest - a for a, _ in extremes))
    z = monotone.solve(balance, model.linear, start, trial, width)

    u = np.where(loads.held, values, monotone.temperature(medium.points, z))
    lent = _melted(model, plateaus, begin.lent, shares, z[1::2], u)
    after = _sensible(balance, z) + _latent(model, balance, plateaus, uptake, lent)
    flow, felt = balance.flow(z), balance.felt(z)
    # Conduction sums to zero but for round-off, which a very long step would turn into heat.
    flow -= model.grid.halo.total(flow) * ratio(np.abs(flow), np.float64(model.grid.halo.total(np.abs(flow))))
    lack = after - start + theta * dt * (flow - heating.nodal(felt))
    loose = begin.loose - taken - lack * ~loads.held
    implicit = heating.totals(felt) + loads.held_heat(lack) / (theta * dt)
    inflows = theta * implicit + (1 - theta) * old.rates.inflows

    ledger, surprise = lent.copy(), np.zeros(len(u))
    new_lead = plateaus.lead(lent)
    for front, forecast in zip(fit.fronts, forecasts, strict=True):
        nodes = front.loan.band.nodes
        ledger[front.melt, nodes] = front.loan.returned(lent[front.melt, nodes])
        surprise[nodes] += ((new_lead - lead)[nodes] - forecast.travel) * (front.loan.area > 0)
    ledger = np.clip(ledger, 0, medium.volumes)
    warming = (_sensible(balance, z) - sensible + uptake * (new_lead - lead)) / capacity / dt
    melting = (ledger - old.ledger) / dt
    jumped = loads.held & (lent != begin.lent)  # A held wall's own melt predicts nothing.
    rest = (loose - begin.loose) / dt + medium.latent @ ((lent - begin.lent) * jumped) / dt
    melting -= (lent - begin.lent) * jumped / dt
    if interval.theta is not None:
        rest += ((after - lack * ~loads.held - start) * (1 - theta) / theta - explicit) / dt
        rates = Rates(warming, melting, rest, implicit, 0.0)
    else:
        rates = Rates(warming, melting, rest, inflows, dt / 2)
        if fit is old.fit and theta < 1 and dt < BRIEF * old.rates.lag:
            rates = _blended(old.rates, rates, 1 - dt / (BRIEF * old.rates.lag), dt)
    loaded = heating.extremes(u)
    state = State(
        time=interval.end,
        fit=fit,
        u=u,
        ledger=ledger,
        lent=lent,
        anchor=old.anchor if fit is old.fit else ledger,
        lead=new_lead,
        lead_heat=uptake * new_lead,
        loose=loose,
        rates=rates,
        coldest=min(old.coldest, extremes[0][0], loaded[0]),
        hottest=max(old.hottest, extremes[0][1], loaded[1]),
        energy=energy(model, lumps, u, ledger, loose + uptake * new_lead),
        heat=old.heat + dt * inflows,
    )
    excess = ((start < np.minimum(low, before)) | (start > np.maximum(high, before))) & ~loads.held
    return Outcome(state, surprise, theta < 1 and model.grid.halo.any(excess))


def _blended(old: Rates, new: Rates, share: float, dt: float) -> Rates:
    parts = {k: share * getattr(old, k) + (1 - share) * v for k, v in vars(new).items()}
    return Rates(**parts | {"lag": parts["lag"] + share * dt})


def _trial(balance: Balance, z: Array, change: Array) -> Array:
    return monotone.heated(balance, z, change)


def _sensible(balance: Balance, z: Array) -> Array:
    return np.einsum("kn,kn->n", balance.storage[::2], z[::2])


def _latent(model: Model, balance: Balance, plateaus: Plateaus, uptake: Array, lent: Array) -> Array:
    return model.medium.latent @ lent + uptake * ratio(lent, plateaus.area).sum(axis=0)


def _pieces(model: Model, plateaus: Plateaus, u: Array, lent: Array) -> Array:
    """The pieces of temperatures `u`. Melts of one melting point share a plateau, by latent heat."""
    medium = model.medium
    shares = np.zeros((len(medium.points), len(u)))
    for k, point in enumerate(medium.points):
        same = np.array([melt.temperature == point for melt in medium.melts], bool)
        room, latent = plateaus.room[same], medium.latent[same]
        shares[k] = np.where(
            latent @ room > 0, ratio(latent @ lent[same], latent @ room), ratio(lent[same].sum(axis=0), room.sum(axis=0))
        )
    return monotone.pieces(medium.points, u, np.clip(shares, 0, 1))


def _melted(model: Model, plateaus: Plateaus, lent: Array, before: Array, after: Array, u: Array) -> Array:
    """Each melt's volume once the molten share of its plateau has gone from `before` to `after`."""
    result = np.empty_like(lent)
    for m, melt in enumerate(model.medium.melts):
        k, room = np.searchsorted(model.medium.points, melt.temperature), plateaus.room[m]
        rise = ratio(np.maximum(after[k] - before[k], 0), 1 - before[k])
        fall = ratio(np.maximum(before[k] - after[k], 0), before[k])
        held = np.clip(lent[m], 0, room)
        partly = held * (1 - fall) + (room - held) * rise
        result[m] = np.where(u == melt.temperature, partly, room * (u > melt.temperature))
    return result


def _start(
    model: Model,
    old: State,
    fit: Fit,
    forecasts: list[Forecast],
    balance: Balance,
    plateaus: Plateaus,
    uptake: Array,
) -> _Start:
    """Carry the old state to the mesh of `fit`. No sensible heat turns latent, nor the reverse."""
    grid, medium, held = model.grid, model.medium, model.loads.held
    fields = np.column_stack([old.u, old.rates.warming])
    fields, left = remap(grid, medium, model.assembler, old.fit.x, fit.x, fields)
    sampled, warming = fields.T
    lent = (old.lent if fit is old.fit else old.ledger).copy()
    melting = old.rates.melting.copy()
    for front, forecast in zip(fit.fronts, forecasts, strict=True):
        loan, at = front.loan, (front.melt, front.loan.band.nodes)
        # The predicted sweep is known by its depth. Only what that leaves out is evened.
        swept = 0 * loan.base if forecast.seen is None else (loan.base - forecast.seen) * loan.lenders
        rate = loan.gather(np.array([swept, melting[at]]))
        wrong = (rate - loan.area * np.array([forecast.travel, front.speed])) * (loan.area > 0)
        wrong[0] *= forecast.seen is not None
        mended = loan.even(wrong) - wrong
        melting[at] = rate[1] + mended[1]
        if forecast.seen is not None:
            lent[at] = loan.lent(lent[at]) - mended[0]

    # A node's melt says which side of the melting point it is on.
    u = sampled
    for m, melt in enumerate(medium.melts):
        least, front = PURE * melt.volume, plateaus.area[m] > 0
        u = np.where((lent[m] > least) | front, np.maximum(u, melt.temperature), u)
        u = np.where((lent[m] < plateaus.room[m] - least) | front, np.minimum(u, melt.temperature), u)
    loose = old.loose + left[:, 0] + old.lead_heat - uptake * plateaus.lead(lent)
    for sign, values in ((1, sampled), (-1, u)):
        loose += sign * _sensible(balance, monotone.pieces(medium.points, values, 0 * u))
    powers = np.array([loose, old.rates.rest + left[:, 1]])
    for front in fit.fronts:
        nodes = front.loan.band.nodes
        free = powers[:, nodes] * ~held[nodes]
        if fit is not old.fit:
            powers[:, nodes] += front.loan.gather(free) - free
    return _Start(u, lent, powers[0], warming, melting, powers[1])
