"""The length of adaptive steps."""

import numpy as np

from .. import tuning
from ..arrays import norm
from ..flow.buoyant import BuoyantStream
from ..front.reconstruction import TIE
from ..schemes.model import Model
from ..schemes.state import State
from ..schemes.view import View
from .stops import Scan

DEFAULT_ACCURACY = 1e-3


def first_step(model: Model) -> float:
    """A step short enough for any start."""
    halo, logarithms = model.grid.halo, np.log(model.cell_times)
    return tuning.FIRST_STEP * float(
        np.exp(halo.total(logarithms) / halo.total(np.ones(halo.size)))
    )


def finest(time: float) -> float:
    """The shortest step that round-off leaves room for."""
    return 1e3 * float(np.spacing(abs(time)))


def within_data(
    model: Model, state: State, time: float, shortest: float, accuracy: float, scan: Scan
) -> float:
    """The end, up to `time`, of a step in which the data neither jump, bend much nor hide a pulse.

    It is under `shortest` only for a power that lets in heat that matters even in so short a step.
    """
    while True:
        while scan.hides_pulse(state.time, time):
            time = (state.time + time) / 2
        samples, dt = scan.sampled(model, state, time), time - state.time
        jump = samples.jump_inside
        if jump is not None and state.time < jump < time:
            time = jump
            continue
        is_short = time <= state.time + shortest
        least = finest(state.time) if is_short else shortest
        bend = samples.bend(accuracy**2 if is_short else 0.0)
        factor = np.sqrt(tuning.DATA_BEND * accuracy / max(bend, accuracy))
        if factor >= 1 or time <= state.time + least:
            return float(time)
        time = state.time + max(dt * min(factor, 1 / np.sqrt(tuning.STEP_GROWTH)), least)


def step_error(model: Model, old: State, new: State, view: View, accuracy: float) -> float:
    """The distance of a step's temperatures from a linear extrapolation, over their range."""
    grid, halo, dt = model.grid, model.grid.halo, new.time - old.time
    # The temperature has a kink where a front passes, and no shorter step would smooth that.
    change = np.abs(new.liquid_volume - old.liquid_volume) + dt * np.abs(old.rates.melting)
    for m, _ in model.medium.ranges:
        is_mushy = model.medium.melts[m].is_mushy
        change[m] *= ~(is_mushy(old.u) & is_mushy(new.u)) | new.fit.carriers
    swept = (change > TIE * model.medium.volumes.sum(axis=0)).any(axis=0)
    counted = ~(
        swept | model.loads.dirichlet | (norm(new.fit.x - old.fit.x) > TIE * grid.thickness)
    )
    surprise = dt * (new.rates.warming - old.rates.warming)
    # Each node counts alike: a mesh is fine where its user wants accuracy.
    error = np.sqrt(halo.total(counted * surprise**2) / halo.total(np.ones(grid.size)))
    span = model.medium.span(new.coldest, new.hottest)
    return float(error / (span + tuning.STAIRS * view.stair / accuracy))


def step_factor(model: Model, old: State, new: State, view: View, accuracy: float) -> float:
    """By how much the step from `old` to `new`, whose `view` is given, should have been longer."""
    halo, error = model.grid.halo, step_error(model, old, new, view, accuracy)
    factor = np.sqrt(accuracy / max(error, accuracy / tuning.STEP_GROWTH**2))

    # A node with little latent heat changes phase at once, so travel never rejects a step.
    melted = np.abs(new.liquid_volume - old.liquid_volume)
    for m, steep in view.steep.items():
        melted[m] *= steep
    sweep = halo.total(melted.sum(axis=0))
    if sweep and view.row_volume:
        wanted = tuning.STEP_TRAVEL * np.sqrt(accuracy / DEFAULT_ACCURACY) * view.row_volume
        factor = min(factor, max(wanted / sweep, 1 / tuning.STEP_GROWTH))
    # A relay changes the velocity however short the step is, so that rejects none either.
    for stream in new.streams:
        if isinstance(stream, BuoyantStream) and stream.surprise:
            factor = min(
                factor,
                max(np.sqrt(tuning.DATA_BEND * accuracy / stream.surprise), 1 / tuning.STEP_GROWTH),
            )
    return float(factor)
