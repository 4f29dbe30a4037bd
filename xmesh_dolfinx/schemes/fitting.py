"""Fits the mesh to the fronts that a step expects, wherever the nodes do not decline."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, dot, ratio, rows
from ..heat.ledger import open_loan
from ..heat.monotone import DEAD_BAND
from ..meshes.band import Band
from ..motion import reading, relay
from ..motion.cuts import cut
from ..motion.reading import RINGS, THINNEST, Reading
from ..motion.validity import untangle
from .model import Model
from .state import Fit, Front, Interval, State

# In cells: the furthest that a fitted front travels in a step. The mesh resolves a faster one.
TRAVEL = 1.0
# The share of its ring that must melt or freeze before a node that has declined is fitted again.
WAIT = 0.1
# The mesh stays as it is until this share of some node has melted or frozen.
KEEP = 0.02
STRIDE = 0.1
import os
OWN=float(os.environ.get("OWN",.005)); CLEAR=float(os.environ.get("CLEAR",.25))


@dataclass(frozen=True)
class Sight:
    """The front of one melt at the start of a step, and what is expected of it."""

    melt: int
    reading: Reading
    walls: Array  # the held temperatures at the end of the step
    held: Array  # the sign of the phase that each node is held in, or zero
    speed: Array
    travel: Array  # how much the level is expected to rise in the step
    waiting: Array
    incumbent: Array


def held_phases(model: Model, state: State, values: Array) -> Array:
    """For each melt, 1 where walls held at `values` have a liquid layer, -1 a solid one, else 0."""
    medium = model.medium
    excess = np.nan_to_num(values - medium.melting_temperatures[:, None])
    layer = np.where(excess > 0, state.ledger, medium.volumes - state.ledger)
    clear = np.abs(excess) > DEAD_BAND * medium.span(state.coldest, state.hottest)
    return np.sign(excess) * (clear & (layer > 2 * THINNEST * medium.volumes))


def still_fits(model: Model, old: State, interval: Interval, values: Array) -> bool:
    """Whether the fronts stay so near their nodes in this step that the mesh need not change.

    Every remap conducts a little heat. So the mesh follows the travel of the fronts, and never
    the count of steps.
    """
    change = old.ledger + interval.dt * old.rates.melting - old.anchor
    stale = (np.abs(change) > KEEP * model.medium.volumes).any(axis=0)
    for front in old.fit.fronts:
        nodes = front.loan.band.nodes
        stale[nodes] |= front.loan.lenders & ~front.carriers & _opposed(model, old, front.melt, values[nodes], front.level)
    return not model.grid.halo.any(stale)


def _opposed(model: Model, old: State, index: int, values: Array, level: Array) -> Array:
    """The nodes that are held at `values` on the other side of the melting point than `level`."""
    excess = (values - model.medium.melts[index].temperature) * np.sign(level)
    return excess < -DEAD_BAND * model.medium.span(old.coldest, old.hottest)


def read_front(model: Model, state: State, index: int, held: Array) -> tuple[Array, Reading | None]:
    """The rough level of a melt, and the reading of its front if it has one."""
    grid, melt, ledger = model.grid, model.medium.melts[index], state.ledger[index]
    fraction = ratio(ledger, melt.volume)
    rough = reading.rough_level(grid, melt.cells, fraction, model.sliding.on_surface, held)
    band = reading.band_around(grid, melt.cells, rough)
    if band is None:
        return rough, None
    guess = _recall(state, index, band, "aim")
    return rough, reading.read(
        band, rough[band.nodes], guess, *(a[band.nodes] for a in (ledger, melt.volume, held))
    )


def _recall(state: State, index: int, band: Band, name: str) -> Array:
    """An array of the last front of a melt, on `band`; nan where it has no value."""
    for front in state.fit.fronts:
        if front.melt == index:
            return front.loan.band.embed(getattr(front, name), np.nan)[band.nodes]
    return np.full(band.size, np.nan)


def survey(model: Model, old: State, interval: Interval, values: Array) -> list[Sight]:
    """Read each front, and predict its travel from its last. `values` are the held nodes'."""
    sights, carriers = [], carrier_mask(old.fit)
    for index, held in enumerate(held_phases(model, old, values)):
        if (seen := read_front(model, old, index, held)[1]) is None:
            continue
        band, melt = seen.band, model.medium.melts[index]
        rise = seen.level - _recall(old, index, band, "seen")
        known = seen.area * (seen.plain & np.isfinite(rise) & (old.time > old.fit.time))
        speed = band.extend(rise / (old.time - old.fit.time or 1.0), known, RINGS)
        sums = band.ring(band.ring(np.column_stack([old.rates.melting[index, band.nodes], seen.area])))
        unknown = np.nan_to_num(band.extend(ratio(sums[:, 0], sums[:, 1]), seen.area, RINGS))
        speed = np.where(np.isnan(speed), unknown, speed)
        since = _recall(old, index, band, "waiting")
        molten = band.ring(old.ledger[index, band.nodes]) / band.ring(melt.volume[band.nodes])
        waiting = np.where(np.abs(molten - since) < WAIT, since, np.nan)
        waiting = np.where(_melts_by_itself(model, old, index)[band.nodes], molten, waiting)
        sights.append(
            Sight(index, seen, values[band.nodes], held[band.nodes], speed, speed * interval.dt, waiting, carriers[band.nodes])
        )
    return sights


def _melts_by_itself(model: Model, old: State, index: int) -> Array:
    """The lenders that have begun to change phase apart from the front, which cannot explain it."""
    mask = np.zeros(model.grid.size, bool)
    for front in old.fit.fronts:
        if front.melt == index:
            loan, full = front.loan, model.medium.volumes[front.rows]
            own = np.abs(old.lent[front.rows] - loan.least)
            mask[loan.band.nodes] = loan.lenders & ~front.carriers & (own > OWN * full)
    return mask


def carrier_mask(fit: Fit) -> Array:
    """The nodes that carry a front."""
    mask = np.zeros(len(fit.x), bool)
    for front in fit.fronts:
        mask[front.loan.band.nodes] |= front.loan.area > 0
    return mask


def fit_mesh(model: Model, old: State, sights: list[Sight], refused: Array) -> Fit:
    """Relay nodes onto the expected fronts. Those of the mask `refused` stay at home."""
    grid, sliding = model.grid, model.sliding
    if not sights:
        return Fit(grid.reference, (), old.time)
    x, plans = grid.reference.copy(), []
    for sight in sights:
        seen, band = sight.reading, sight.reading.band
        aim = reading.kept_off_walls(band, seen.level + seen.plain * sight.travel, sight.held)
        reach = grid.reach(band.nodes, seen.normal)
        sound = seen.plain & (np.abs(sight.travel) <= TRAVEL * reach)
        start, end = relay.crossed_edges(band, aim)
        willing = sound & ~band.halo.mark(start[~(sound & band.inner)[end]])
        willing &= np.isnan(sight.waiting) & ~refused[band.nodes]
        willing &= ~_opposed(model, old, sight.melt, sight.walls, aim)
        direction = relay.directions(band, sliding, seen.normal)
        direction[model.medium.shared[band.nodes]] = 0
        movers = relay.choose(
            band, sliding, aim, direction, willing, model.loads.held[band.nodes], sight.incumbent
        )
        x[band.nodes[movers]] -= (aim[:, None] * direction)[movers]
        plans.append((aim, direction, reach, willing, movers))
    nodes = np.flatnonzero(grid.differs(x, grid.reference))
    x, stuck = untangle(grid, sliding, x, grid.reference, nodes, sliding.projector[nodes])
    fronts = [_front(model, old, x, stuck, s, *plan) for s, plan in zip(sights, plans, strict=True)]
    return Fit(x, tuple(fronts), old.time)


def _front(
    model: Model,
    old: State,
    x: Array,
    stuck: Array,
    sight: Sight,
    aim: Array,
    direction: Array,
    reach: Array,
    willing: Array,
    movers: Array,
) -> Front:
    """The front that `movers` carry at `x`, unless they were `stuck`, and its loan."""
    seen, band = sight.reading, sight.reading.band
    x, willing = rows(x, band.nodes), willing & ~stuck[band.nodes]
    full, ledger = model.medium.volumes[sight.melt, band.nodes], old.ledger[sight.melt, band.nodes]
    movers, held = movers & willing, model.loads.held[band.nodes]
    sides = relay.cell_sides(band, aim, movers)
    area = np.maximum(relay.areas(band, x, sides, movers & ~held, direction), 0)
    area *= area > reading.TIE * full / reach
    start, end = relay.crossed_edges(band, aim)
    bare = band.halo.mark(start[~movers[start] & ~movers[end]])
    part = cut(band, aim, full)
    spare = np.minimum(part.volume, full - part.volume)
    kept = np.clip((ledger - seen.melt) * np.maximum(1 - np.abs(sight.travel) / (CLEAR * reach), 0), -spare, spare)
    loan = open_loan(band, area, willing & ~bare, aim, part.volume + kept, STRIDE * reach * part.area, ledger, full)
    loan = loan.balanced(part.area)
    # The heat flow through a layer on a held wall goes like one over its thickness.
    layer = band.extend(np.abs(aim), 1.0 * ((sight.held != 0) & ~movers), 1)
    molten = band.ring(ledger) / band.ring(full)
    declined = sight.incumbent & ~willing & np.isnan(sight.waiting)
    return Front(
        melt=sight.melt,
        loan=loan,
        carriers=(area > 0) | (movers & held),
        level=aim + dot(seen.normal, x - band.reference) + ratio(loan.gather(kept), area),
        direction=direction,
        sides=sides,
        reach=np.fmin(reach, 2 * layer),
        aim=np.where(willing, aim, np.nan),
        seen=np.where(seen.plain, seen.level, np.nan),
        speed=sight.speed,
        waiting=np.where(declined, molten, sight.waiting),
    )


def any_carrier(model: Model, fit: Fit) -> bool:
    """Whether any node carries a front."""
    return model.grid.halo.any(carrier_mask(fit))
