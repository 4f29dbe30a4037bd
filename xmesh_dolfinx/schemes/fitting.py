"""Fits the mesh to the fronts that a step expects. Other nodes fall back on the enthalpy method."""

from dataclasses import dataclass, replace

import numpy as np

from .. import tuning
from ..arrays import Array, dot, ratio, rows
from ..front import relay
from ..front.cuts import as_distance, cut
from ..front.reconstruction import TIE, kept_off_walls
from ..front.redistribution import redistribution_for
from ..front.validity import untangle
from ..heat.medium import Medium
from .model import Model
from .predictor import Prediction
from .state import Fit, Front, State


@dataclass(frozen=True)
class _Plan:
    """Which nodes of a prediction's band go where."""

    aim: Array  # the expected level at the reference positions
    direction: Array
    reach: Array
    willing: Array  # mask: the nodes that do not fall back
    movers: Array  # mask
    hurried: bool  # see `Fit`


def still_fits(model: Model, old: State, dt: float, walls: Array) -> bool:
    """Whether the fronts stay so near their nodes in this step that the mesh need not change.

    Every remap conducts a little heat. So the mesh follows the travel of the fronts, and never
    the count of steps.
    """
    if old.fit.hurried:
        return False
    change = old.liquid_volume + dt * old.rates.melting - old.anchor
    stale = (np.abs(change) > tuning.KEEP_MESH * model.medium.volumes).any(axis=0)
    for front in old.fit.fronts:
        nodes, beside = front.band.nodes, front.donors & ~front.carriers
        point = front.melting(model.medium.melts[front.melt])
        stale[nodes] |= beside & (old.side(model.medium, walls[nodes] - point) * front.level < 0)
        # A thin layer's heat flow changes with a far smaller share of its nodes.
        swept = np.abs(front.redistribution.gather(change[front.rows] * front.donors))
        stale[nodes] |= swept > tuning.KEEP_MESH * front.area * front.reach
        # A node that has melted or frozen all that it was given has lost its front.
        off = old.side(model.medium, old.u[nodes] - point) != 0
        stale[nodes] |= off & (front.area > 0) & ~model.loads.dirichlet[nodes]
    return not model.grid.halo.any(stale)


def fit_mesh(
    model: Model, old: State, predictions: list[Prediction], refused: Array, rest: Array
) -> Fit:
    """Relay nodes onto the expected fronts, but none of the mask `refused`. Others go to `rest`."""
    grid, sliding, x, incumbent = model.grid, model.sliding, rest.copy(), old.fit.carriers
    plans = [_plan(model, old, prediction, refused, incumbent) for prediction in predictions]
    for prediction, plan in zip(predictions, plans, strict=True):
        band = prediction.interface.band
        level = plan.aim + dot(prediction.interface.normal, x[band.nodes] - band.reference)
        home = band.nodes[(level / plan.aim < 0.5) | ~plan.willing]
        x[home] = grid.reference[home]
    for prediction, plan in zip(predictions, plans, strict=True):
        band = prediction.interface.band
        x[band.nodes[plan.movers]] = (band.reference - plan.aim[:, None] * plan.direction)[
            plan.movers
        ]
    nodes = np.flatnonzero(grid.differs(x, grid.reference))
    x, stuck = untangle(grid, sliding, x, grid.reference, nodes, sliding.projector[nodes])
    fronts = []
    for prediction, plan in zip(predictions, plans, strict=True):
        nodes = prediction.interface.band.nodes
        plan = replace(
            plan, willing=plan.willing & ~stuck[nodes], movers=plan.movers & ~stuck[nodes]
        )
        fronts.append(_front(model.medium, old, prediction, plan, rows(x, nodes), incumbent[nodes]))
    return Fit(x, tuple(fronts), old.time, any(plan.hurried for plan in plans))


def _plan(
    model: Model, old: State, prediction: Prediction, refused: Array, incumbent: Array
) -> _Plan:
    interface, band = prediction.interface, prediction.interface.band
    nodes = band.nodes
    # Nodes move by their level, so it must be a distance, which unexplained melt has spoilt.
    aim = as_distance(band, interface.level + interface.plain * prediction.travel, interface.plain)
    aim = kept_off_walls(band, aim, prediction.wall_phase)
    reach = model.grid.reach(nodes, interface.normal)
    sound = interface.plain & (np.abs(prediction.travel) <= tuning.FITTED_TRAVEL * reach)
    start, end = relay.crossed_edges(band, aim)
    willing = sound & ~band.halo.mark(start[~(sound & band.inner)[end]])
    willing &= prediction.resolved & np.isnan(prediction.waiting) & ~refused[nodes]
    willing &= _suits_walls(model, old, prediction, aim, (start, end))
    # A small patch gains nothing, and its rim disturbs the enthalpy nodes around it.
    around = band.ring(band.ring(np.column_stack([interface.area * willing, interface.area])))
    willing &= around[:, 0] >= tuning.FITTED_NEIGHBOURS * around[:, 1]
    direction = relay.directions(band, model.sliding, interface.normal)
    direction[model.pinned[nodes]] = 0
    dirichlet = model.loads.dirichlet[nodes]
    movers = relay.choose(band, model.sliding, aim, direction, willing, dirichlet, incumbent[nodes])
    hurried = band.halo.any(interface.plain & (interface.area > 0) & (~sound | refused[nodes]))
    return _Plan(aim, direction, reach, willing, movers, hurried)


def _suits_walls(
    model: Model, old: State, prediction: Prediction, aim: Array, crossed: tuple[Array, Array]
) -> Array:
    """The nodes at which a front at `aim`, through the edges `crossed`, suits the Dirichlet walls.

    A front meets a wall only near where that passes the melting point, and the wall's nodes may
    then be on either side. Elsewhere it is the rim of a layer that goes on, too thin to show.
    """
    band, (start, end) = prediction.interface.band, crossed
    dirichlet = model.loads.dirichlet[band.nodes]
    sides = old.side(model.medium, prediction.walls - prediction.point)
    passes = band.grow(band.grow(dirichlet & (sides >= 0)) & band.grow(dirichlet & (sides <= 0)))
    meets = band.halo.mark(start[dirichlet[start] & dirichlet[end]])
    return np.where(meets, passes, sides * aim >= 0)


def _front(
    medium: Medium, old: State, prediction: Prediction, plan: _Plan, x: Array, incumbent: Array
) -> Front:
    """The front that the movers carry at `x`, and its redistribution."""
    interface, band = prediction.interface, prediction.interface.band
    aim, movers = plan.aim, plan.movers
    full, liquid_volume = (
        a[prediction.melt, band.nodes] for a in (medium.volumes, old.liquid_volume)
    )
    sides = relay.cell_sides(band.cells, aim, movers)
    area = relay.areas(band, x, sides, movers, plan.direction)
    area = area * (area > TIE * full / plan.reach)
    start, end = relay.crossed_edges(band, aim)
    donors = plan.willing & ~band.halo.mark(start[~movers[start] & ~movers[end]])

    # Melt that the planes do not explain stays where it is, unless the front travels. Handing it
    # round at every relay would keep a hot spot's layer thin, and let ever more heat through.
    part = cut(band, aim, full)
    spare = np.minimum(part.volume, full - part.volume)
    staying = np.maximum(1 - np.abs(prediction.travel) / (tuning.REFIT_DISTANCE * plan.reach), 0)
    kept = np.clip(staying * (liquid_volume - interface.melt), -spare, spare)
    sweep = tuning.REFIT_DISTANCE * plan.reach * part.area
    redistribution = redistribution_for(
        band, area, donors, aim, part.volume + kept, sweep, liquid_volume, full
    )
    mean_section = (interface.area + part.area) / 2
    redistribution = redistribution.balanced(mean_section)

    # The heat flow through a layer on a Dirichlet wall goes like one over its thickness.
    layer = band.extend(np.abs(aim), 1.0 * ((prediction.wall_phase != 0) & ~movers), 1)
    level = (
        aim + dot(interface.normal, x - band.reference) + ratio(redistribution.gather(kept), area)
    )
    # Round-off must not pick the side of a mover that carries nothing, or loses its front.
    level = np.where(np.abs(level) < TIE * np.abs(aim), TIE * aim, level)
    fell_back = incumbent & ~plan.willing & np.isnan(prediction.waiting)
    sharpened = redistribution.donors & ~medium.shared[band.nodes]
    sharpened &= medium.melts[prediction.melt].range is not None
    return Front(
        melt=prediction.melt,
        redistribution=redistribution,
        carriers=area > 0,
        level=level,
        direction=plan.direction,
        sides=sides,
        reach=np.fmin(plan.reach, 2 * layer),
        aim=np.where(plan.willing, aim, np.nan),
        start_level=np.where(interface.plain, interface.level, np.nan),
        waiting=np.where(fell_back, prediction.molten, prediction.waiting),
        point=np.where(sharpened, prediction.point, np.nan),
    )


def on_the_front(model: Model, state: State) -> Array:
    """The positions of the fit, with the nodes that still hold a front moved on by its offset."""
    holds = np.zeros(len(state.u), bool)
    for front in state.fit.fronts:
        nodes, point = front.band.nodes, front.melting(model.medium.melts[front.melt])
        holds[nodes] |= (front.area > 0) & (state.side(model.medium, state.u[nodes] - point) == 0)
    return offset_positions(model, state.fit, state.offset * holds)


def offset_positions(model: Model, fit: Fit, offsets: Array) -> Array:
    """Those of `fit`, with its fronts' nodes moved into the solid by `offsets`, if they can be."""
    grid, sliding = model.grid, model.sliding
    if not fit.fronts:
        return fit.x
    x = fit.x.copy()
    for front in fit.fronts:
        nodes = front.band.nodes
        offset = np.clip(offsets[nodes], -front.reach / 2, front.reach / 2)
        x[nodes] -= (offset * (front.area > 0))[:, None] * front.direction
    nodes = np.flatnonzero(grid.differs(x, fit.x))
    return untangle(grid, sliding, x, fit.x, nodes, sliding.projector[nodes])[0]
