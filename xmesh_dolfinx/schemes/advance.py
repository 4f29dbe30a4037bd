"""One implicit solve on a given fit: what it starts from, and the state that it leads to."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .. import tuning
from ..arrays import Array, nan_as, ratio
from ..heat import monotone
from ..heat.balance import Balance, temperature
from ..heat.enthalpy import DEAD_BAND, heated
from ..heat.heating import Heating
from ..heat.loads import Window
from . import advection, hysteresis, thermal
from .model import Model
from .remapping import Remapped, remap_state
from .state import Fit, Interval, Rates, State
from .system import System, assemble
from .walls import Walls, dirichlet_offsets, layered


@dataclass(frozen=True)
class Outcome:
    """A solved step."""

    state: State
    advance: Array  # of the front at each of its nodes, into the solid
    # The explicit part alone took a node out of the range, and may be dropped.
    explicit_excess: bool
    turned: Array  # see `hysteresis.turned`


@dataclass(frozen=True)
class Step:
    """What is known of a step before its solve. Arrays have a value for each node."""

    model: Model
    old: State
    interval: Interval
    fit: Fit
    theta: float
    window: Window | None
    values: Array  # the Dirichlet temperatures at its end
    walls: Walls
    system: System
    begin: Remapped  # the old state on the new mesh
    absorbed: Array  # the part of the remap defect that it takes up
    explicit: Array  # the heat of the explicit part
    start: Array  # the heat that the implicit part starts from
    margins: tuple[Array, Array]  # see `_margins`
    data: tuple[float, float]  # the range that the start and the walls allow
    span: float  # the range of temperatures, as the scale of tolerances
    z: Array  # how far along its enthalpy curve each node of `begin` is; see `Balance`
    trial: Array  # those that the solve starts at

    @cached_property
    def right_side(self) -> Array:
        """The right-hand side of the balance."""
        departed = self.system.departed(self.begin.u, self.begin.redistributed)
        return self.start + self.walls.passed - self.system.origin + departed

    def heating(self, u: Array) -> Heating:
        """The loads at its end, linearised at the temperatures `u`."""
        model, time = self.model, self.interval.sampled
        return model.loads.heating(model.locator, self.fit.x, time, u, self.window)


def advance(
    model: Model,
    old: State,
    interval: Interval,
    fit: Fit,
    fluxes: list[Array],
    guess: State | None = None,
    layers: bool = True,
) -> Outcome:
    """Take the step of `prepare` by Newton's method, together with any flow."""
    step = prepare(model, old, interval, fit, fluxes, guess, layers)
    system, span = step.system, step.span

    def settle(balance: Balance, power: Array | float, z: Array) -> tuple[Balance, Array]:
        heat = step.right_side + balance.weight * power
        if not model.loads.thermal:
            return balance, monotone.solve(balance, model.linear, heat, z, span)
        return thermal.solve(model, balance, step.heating, heat, z, span)

    task = advection.Task(system.balance, settle, system.plateaus, step.values, step.begin.u, span)
    solved = advection.solve(model, old, step.interval, fit, guess, task, step.trial)
    if solved.ripples and step.window and step.theta < 1:
        # Second order in time rings behind a steep profile that crosses a cell in the step.
        return advance(model, old, replace(interval, damped=True), fit, fluxes, guess, layers)
    return finish(step, solved, solved.outflow())


def prepare(
    model: Model,
    old: State,
    interval: Interval,
    fit: Fit,
    fluxes: list[Array],
    guess: State | None,
    layers: bool = True,
) -> Step:
    """Begin a step on the mesh of `fit`, whose fronts have the heat `fluxes` beside them.

    `guess` is an earlier try. With `layers`, a Dirichlet node need not change its phase at once.
    """
    medium, loads, dt = model.medium, model.loads, interval.dt
    theta = interval.implicit_share(old.rates.lag)
    values = loads.dirichlet_values(fit.x, interval.sampled)
    walls = layered(model, old, fit, values, interval, theta) if layers else Walls.outright(model)
    dirichlet = loads.dirichlet & (walls.films.slopes[0] == 0)
    window = Window(old.time, theta, old.rates.inflows) if interval.theta is None else None
    heating = loads.heating(model.locator, fit.x, interval.sampled, old.u, window)
    if window and theta < 1 and loads.powers_vary and heating.has_died(window.remembered):
        # The explicit part would go on letting it in, and the implicit has no node to take it back.
        return prepare(model, old, replace(interval, damped=True), fit, fluxes, guess, layers)
    system = assemble(model, old, fit, fluxes, heating, walls.films, theta * dt, dirichlet)
    plateaus, begin = system.plateaus, remap_state(model, old, fit, system)

    before = begin.sensible + system.latent(begin.redistributed)
    trend = medium.solid_heat(system.lumps) * begin.rates.warming
    trend += medium.latent @ begin.rates.melting
    explicit = (1 - theta) * dt * (trend + begin.rates.rest)
    margins = _margins(system, old, before)
    absorbed = begin.absorbed(trend, dt, advection.cell_times(model, old)).clip(*margins)
    absorbed = np.where(dirichlet, begin.defect, absorbed)

    z, data = plateaus.pieces(begin.u, begin.redistributed), (old.coldest, old.hottest)
    trial = _trial(system, begin, z, dt, guess)
    if loads.has_dirichlet:
        trial = np.where(dirichlet, plateaus.pieces(nan_as(values), begin.redistributed), trial)
        data = _hull(data, model.grid.halo.extremes(values[loads.dirichlet]))
    if fit.fronts:
        expected = plateaus.rest + plateaus.area * dirichlet_offsets(model, fit, fluxes, values)
        trial = np.where(fit.carriers, plateaus.pieces(begin.u, expected), trial)
    return Step(
        model=model,
        old=old,
        interval=interval,
        fit=fit,
        theta=theta,
        window=window,
        values=values,
        walls=walls,
        system=system,
        begin=begin,
        absorbed=absorbed,
        explicit=explicit,
        start=before + absorbed + explicit,
        margins=margins,
        data=data,
        span=medium.span(*_hull(data, heating.extremes(begin.u))),
        z=z,
        trial=trial,
    )


def finish(step: Step, solved: advection.Solved, outflow: Array) -> Outcome:
    """The new state, in which the power `outflow` is conducted and carried out of each node."""
    model, old, fit, begin, system = step.model, step.old, step.fit, step.begin, step.system
    medium, halo, plateaus, balance = model.medium, model.grid.halo, system.plateaus, solved.balance
    theta, dt, dirichlet, z = step.theta, step.interval.dt, balance.dirichlet, solved.z
    carries = fit.carriers
    u = np.where(
        dirichlet, np.where(carries, begin.u, step.values), temperature(plateaus.points, z)
    )
    redistributed = plateaus.melted(begin.redistributed, step.z, z, u)

    # At a Dirichlet node the residual is the heat that the wall lets in. At any other it joins
    # the remap defect, so that energy is conserved to round-off.
    sensible, offset = system.sensible(u), plateaus.offset(redistributed)
    stored = sensible + medium.latent @ redistributed + system.uptake * offset - step.start
    departed = system.departed(u, redistributed) - system.departed(begin.u, begin.redistributed)
    stored += departed
    felt, let_through = balance.felt(z), balance.films.power(z)
    residual = stored + theta * dt * (outflow - balance.heating.nodal(felt) - let_through)
    residual -= step.walls.passed
    defect = begin.defect - step.absorbed - residual * ~dirichlet + departed
    through_walls = model.loads.dirichlet_heat(residual * dirichlet / (theta * dt) + let_through)
    implicit = np.concatenate([balance.heating.totals(felt) + through_walls, solved.carried])
    inflows = theta * implicit + (1 - theta) * old.rates.inflows

    liquid_volume = redistributed.copy()
    for front in fit.fronts:
        liquid_volume[front.rows] = front.redistribution.from_front(redistributed[front.rows])
    liquid_volume = np.clip(liquid_volume, 0, medium.volumes)
    advanced = offset - plateaus.offset(begin.redistributed)
    capacity = medium.solid_heat(system.lumps)
    # What a wall does to its own nodes predicts nothing.
    flipped = (redistributed - begin.redistributed) * (dirichlet & ~carries)
    mean = Rates(
        warming=(sensible - begin.sensible + system.uptake * advanced) / capacity / dt,
        melting=(liquid_volume - old.liquid_volume - begin.traded - flipped) / dt,
        rest=(defect - begin.defect + medium.latent @ flipped + step.walls.inherited) / dt,
        inflows=inflows,
        lag=dt / 2,
    )
    # How the heat flows at the end differ from their mean.
    later = ((stored - residual * ~dirichlet) * (1 - theta) / theta - step.explicit) / dt
    coldest, hottest = _hull(step.data, balance.heating.extremes(u))
    off_curve = medium.off_curve(u, liquid_volume)
    defect = defect - off_curve + medium.off_curve(old.u, old.liquid_volume)
    energy, unbalanced = halo.totals(
        sensible + medium.latent @ liquid_volume + defect + off_curve + system.uptake * offset,
        np.abs(residual) * ~dirichlet,
    )
    state = State(
        time=step.interval.end,
        fit=fit,
        u=u,
        walls=step.values,
        liquid_volume=liquid_volume,
        redistributed=redistributed,
        anchor=old.anchor if fit is old.fit else liquid_volume,
        offset=offset,
        offset_heat=system.uptake * offset,
        defect=defect,
        rates=_remembered(step.interval, theta, mean, later, implicit),
        coldest=coldest,
        hottest=hottest,
        energy=energy,
        heat=dt * inflows,
        streams=solved.streams,
        unbalanced=unbalanced,
    )
    slack, gain = DEAD_BAND * step.span * capacity, step.absorbed + step.explicit
    excess = ((gain < step.margins[0] - slack) | (gain > step.margins[1] + slack)) & ~dirichlet
    damp = step.window is not None and theta < 1 and halo.any(excess)
    return Outcome(
        state,
        advanced,
        damp,
        hysteresis.turned(medium, fit, redistributed - begin.redistributed, advanced),
    )


def _trial(system: System, begin: Remapped, z: Array, dt: float, guess: State | None) -> Array:
    """Where the solve starts: at the `guess`, or else where the rates take `z`."""
    plateaus, medium = system.plateaus, system.plateaus.medium
    if guess is not None:
        return plateaus.pieces(guess.u, guess.liquid_volume * ratio(plateaus.room, medium.volumes))
    # Melting that a node has no room for is no guide to its temperature.
    melted = np.clip(
        dt * begin.rates.melting, -begin.redistributed, plateaus.room - begin.redistributed
    )
    heat = dt * medium.solid_heat(system.lumps) * begin.rates.warming + medium.latent @ melted
    return heated(system.balance, z, heat)


def _hull(*ranges: tuple[float, float]) -> tuple[float, float]:
    return min(low for low, _ in ranges), max(high for _, high in ranges)


def _margins(system: System, old: State, heat: Array) -> tuple[Array, Array]:
    """How much each node's `heat` can fall, as a negative number, and rise within the range."""
    low, high = (
        system.sensible(np.array(u)) + system.latent(system.plateaus.molten(u, melt))
        for u, melt in ((old.coldest, 0.0), (old.hottest, np.inf))
    )
    return np.minimum(low - heat, 0), np.maximum(high - heat, 0)


def _remembered(
    interval: Interval, theta: float, mean: Rates, later: Array, implicit: Array
) -> Rates:
    """The rates for the next step, from the `mean` ones and the `implicit` inflows at the end."""
    memory = 0.0 if interval.theta is not None else 1.0 if theta == 1 else tuning.MEAN_FLOWS
    inflows = memory * mean.inflows + (1 - memory) * implicit
    rest = mean.rest + (1 - memory) * later
    return Rates(mean.warming, mean.melting, rest, inflows, interval.lag(memory))
