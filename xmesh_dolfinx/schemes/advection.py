"""Solves a step together with its flow: each in turn, until neither changes much."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .. import tuning
from ..arrays import Array, ratio
from ..flow.current import Current, Scene, Stream
from ..flow.transport import Stage, Transport
from ..heat.balance import Balance, temperature
from ..heat.enthalpy import DEAD_BAND
from ..heat.medium import Medium
from .model import Model
from .plateaus import Plateaus
from .state import Fit, Interval, State


@dataclass(frozen=True)
class Task:
    """The balance of a step with no flow. `settle` solves one with more power into its nodes."""

    balance: Balance
    settle: Callable[[Balance, Array | float, Array], tuple[Balance, Array]]
    plateaus: Plateaus
    walls: Array  # the Dirichlet temperatures
    begun: Array  # the temperatures at its start
    span: float


@dataclass(frozen=True)
class Solved:
    """A solved step, and what flow has added to its balance."""

    balance: Balance
    z: Array
    streams: tuple[Stream, ...]
    power: Array | float  # into each node, beside the balance's own flows
    carried: Array  # the power into the body through each opening
    ripples: bool = False  # it has an extreme that nothing accounts for

    def outflow(self) -> Array:
        """The heat that is conducted and carried out of each node."""
        if not self.streams:
            return self.balance.exact_flow(self.z)
        total = self.balance.halo.total(np.asarray(self.power)) - self.carried.sum()
        return self.balance.exact_flow(self.z, total) - self.power


def scene_of(medium: Medium, fit: Fit, plateaus: Plateaus, z: Array, time: float) -> Scene:
    """The body at `z`."""
    u = temperature(plateaus.points, z)
    shares, carriers = z[2 * medium.plateaus + 1], plateaus.area > 0
    for m, _ in medium.ranges:
        shares[m] = np.where(plateaus.gradual[m] > 0, plateaus.share(m, u), shares[m])
    wet = fit.liquid_shares(medium)
    return Scene(fit.x, time, u, np.where(carriers, 0.5, shares), carriers, wet)


def scene_at(medium: Medium, state: State) -> Scene:
    """That of a state."""
    plateaus = Plateaus.of(medium, state.fit, state.liquid_volume)
    return scene_of(
        medium, state.fit, plateaus, plateaus.pieces(state.u, state.redistributed), state.time
    )


def streams_at(model: Model, state: State) -> tuple[Stream, ...]:
    """Those of a state that no step has led to."""
    return tuple(c.first(scene_at(model.medium, state), None, None) for c in model.currents)


def longest(model: Model, state: State) -> float:
    """The longest step that the flow allows from `state`."""
    if not state.streams:
        return np.inf
    scene, pairs = scene_at(model.medium, state), zip(model.currents, state.streams, strict=True)
    return min(current.longest(scene, stream) for current, stream in pairs)


def _turnover(model: Model, streams: tuple[Stream, ...] | list[Stream]) -> Array:
    """How often in a second the flow replaces the volume of each node."""
    sizes = (np.abs(stream.flux) for stream in streams)
    flows = sum(c.edges.sum(size, size) for c, size in zip(model.currents, sizes, strict=True))
    return flows / (2 * model.grid.node_volumes)


def cell_times(model: Model, state: State) -> Array:
    """The time that heat takes to leave each node, by conduction or with the flow."""
    if not state.streams:
        return model.cell_times
    return 1 / (1 / model.cell_times + _turnover(model, state.streams))


def solve(
    model: Model,
    old: State,
    interval: Interval,
    fit: Fit,
    guess: State | None,
    task: Task,
    z: Array,
) -> Solved:
    """From the trial `z`. `guess` is an earlier try."""
    if not model.currents:
        return Solved(*task.settle(task.balance, 0.0, z), (), 0.0, np.zeros(0))
    halo, currents, plateaus = model.grid.halo, model.currents, task.plateaus

    def scene(z: Array) -> Scene:
        now = scene_of(model.medium, fit, plateaus, z, interval.sampled)
        return replace(now, dt=interval.dt, damped=interval.damped)

    strokes = ratio(plateaus.room, plateaus.area)
    stage = Stage(scene(z), task.balance, plateaus.gradual > 0, strokes, task.walls)
    tried = guess.streams if guess else [None] * len(currents)
    streams = [
        c.first(stage.scene, *pair) for c, *pair in zip(currents, old.streams, tried, strict=True)
    ]
    allowed = np.ones(halo.size, bool)
    while True:
        parts = [Transport(*pair, stage, z) for pair in zip(currents, streams, strict=True)]
        balance, given = task.balance, sum(part.given for part in parts)
        for part in parts:
            balance = part.onto(balance)
        correction = sum(part.correction(z, allowed) for part in parts)
        solved, z = task.settle(balance, given + correction, z)
        better = [c.better(scene(z), stream) for c, stream in zip(currents, streams, strict=True)]
        if not any(better):
            break
        streams = [new or last for new, last in zip(better, streams, strict=True)]

    # In kelvin, what a power into each node does to it.
    effect = solved.weight * ~solved.dirichlet / solved.diagonal[::2].min(axis=0)
    noise = DEAD_BAND * task.span * halo.total(np.ones(halo.size))
    reach = int(
        min(halo.largest(interval.dt * _turnover(model, streams)) + 1, tuning.FURTHEST_EXTREME)
    )
    renewed = dropped = 0
    while True:
        u = temperature(plateaus.points, z)
        newer = sum(part.correction(z, allowed) for part in parts)
        missed, change = (
            halo.total(np.abs(a)) for a in ((newer - correction) * effect, u - task.begun)
        )
        if missed > tuning.STALE_CORRECTION * change + noise and renewed < tuning.CORRECTION_ROUNDS:
            renewed, correction = renewed + 1, newer
        else:
            new = sum(_new_extremes(c, task, u, reach) for c in currents) * ~solved.dirichlet
            fed = new * correction * effect > tuning.FAINT_EXTREME * task.span
            if dropped == tuning.CORRECTION_ROUNDS or not halo.any(fed):
                break
            allowed &= ~model.grid.grow(fed)
            dropped, correction = dropped + 1, sum(part.correction(z, allowed) for part in parts)
        solved, z = task.settle(balance, given + correction, z)
    carried = np.zeros(len(model.openings))
    for current, part in zip(currents, parts, strict=True):
        np.add.at(carried, [model.openings.index(n) for n in current.openings], part.carried(z))
    loads = solved.heating.nodal(u) + solved.films.power(z)
    ripples = halo.any((new != 0) & (new * loads <= 0))
    return Solved(solved, z, tuple(streams), given + correction, carried, ripples)


def _new_extremes(current: Current, task: Task, u: Array, reach: int) -> Array:
    """1 at the peaks of `u` that top all that was within `reach` cells before, -1 at such dips."""
    (low, high), faint = current.edges.extremes(u, u), tuning.FAINT_EXTREME * task.span
    least = most = task.begun
    for _ in range(reach):
        least, most = current.edges.extremes(least, most)
        new = 1 * ((u >= high) & (u > most + faint)) - ((u <= low) & (u < least - faint))
        new *= current.nodes & np.isnan(task.walls)
        if not task.balance.halo.any(new != 0):
            break
    return new
