"""Keeps the brief pulses of formulas and tables from passing unseen between a step's samples."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from mpi4py import MPI

from ..arrays import Array
from ..formulas import Evaluator, Formula
from ..parallel import add_up, box

# A peak stands out by this share of its formula's size.
TALL = 1 / 3
# Switches are bracketed between so many even times, and at most so many are followed.
SAMPLES, MOST = 100_001, 1_000_000
# A part that depends on the place too is followed at so many points, to see a spot pass.
POINTS = 5
# The values that may be computed at once. A formula of x is then tried at fewer times.
VALUES = 2_000_000


@dataclass(frozen=True)
class Signal:
    """A formula or a table that varies in time."""

    use: str  # the key that it is the value of
    corners: Array  # the times at which it switches, jumps, has a kink or peaks briefly
    at: Callable[[Array], Array]  # takes a column of times, and gives a column for each place
    places: int = 1  # on all ranks together
    complete: bool = True  # whether every pulse is known to hold one of the corners


def diagonal(comm: MPI.Intracomm, x: Mapping[str, Array]) -> list[dict[str, float]]:
    """Points from corner to corner of the box around the nodes `x`. Collective."""
    low, high = np.nan_to_num(box(comm, np.transpose(list(x.values()))), posinf=0, neginf=0)
    return [dict(zip(x, point, strict=True)) for point in np.linspace(low, high, POINTS)]


def switches(
    formula: Formula, start: float, end: float, points: Sequence[Mapping[str, float]] = ({},)
) -> Array:
    """The times at which one of the formula's `states` changes at one of `points`, to round-off.

    The rows of its tables count too.
    """
    rows = [table.knots for table in formula.tables.values() if table.variable == "t"]
    found = np.unique(np.concatenate([np.zeros(0), *rows]))
    found = found[(found > start) & (found < end)]
    times = np.union1d(np.linspace(start, end, SAMPLES), found)
    for state, point in product(formula.states, points):
        before, after = _changes(partial(_at, state, point), times)
        # An inner part's switch shows the next part a pulse that lies between the even times.
        times, found = np.union1d(times, [before, after]), np.union1d(found, after)
    return found[np.diff(found, prepend=start) > 1e-13 * max(abs(start), abs(end))]


def _at(state: Evaluator, point: Mapping[str, float], t: Array) -> Any:
    return state({**point, "t": t})


def _changes(state: Callable[[Array], Array], times: Array) -> tuple[Array, Array]:
    """The times on either side of each change, by bisection."""
    low, high = times[:-1], times[1:]
    for _ in range(np.finfo(float).nmant):
        changed = np.flatnonzero(state(low) != state(high))[:MOST]
        low, high = low[changed], high[changed]
        middle = low + (high - low) / 2
        open_ = (low < middle) & (middle < high)
        if not open_.any():
            return low, high
        low = np.concatenate([low, middle[open_]])
        high = np.concatenate([np.where(open_, middle, high), high[open_]])
    changed = state(low) != state(high)
    return low[changed], high[changed]


def notices(
    comm: MPI.Intracomm, signal: Signal, marks: list[float], step: float | None
) -> Iterator[str]:
    """Why steps that begin anew at each of the `marks` may miss a pulse."""
    if not signal.complete:
        yield (
            f"{signal.use} is too fast, or acts on too many nodes, to be searched for all its "
            "brief pulses. If it has any, put their times into [time] stops, or give its mean."
        )
    if step:
        yield from _passed_over(comm, signal, marks, step)


def _passed_over(
    comm: MPI.Intracomm, signal: Signal, marks: list[float], step: float
) -> Iterator[str]:
    """A notice if a fixed step holds a whole pulse."""
    corners = signal.corners[(signal.corners > marks[0]) & (signal.corners < marks[-1])]
    times = np.union1d(corners, (corners[1:] + corners[:-1]) / 2)
    if not times.size:
        return
    times = times[:: len(times) * signal.places // VALUES + 1]
    following = np.searchsorted(marks, times)
    last, stop = np.take(marks, [following - 1, following])
    start = last + step * np.floor((times - last) / step)
    end, spread = np.minimum(start + step, stop), np.linspace(marks[-1], marks[0], len(times))
    seen = np.array([signal.at(t[:, None]) for t in (times, start, end, spread)])
    # A formula need not be finite at every node.
    seen[np.isinf(seen)] = np.nan
    inside, ends = seen[0], seen[1:3]
    beyond = np.maximum(inside - ends.max(axis=0), ends.min(axis=0) - inside)
    mine = [np.fmax.reduce(part, None, initial=-np.inf) for part in (seen, -seen)]
    heights = np.fmax.reduce(beyond, 1, initial=0.0)
    high, low, *heights = add_up(comm, np.concatenate([mine, heights]), MPI.MAX).tolist()
    if max(heights) > TALL * (high + low) > 0:
        yield (
            f"{signal.use} has a pulse at t = {times[np.argmax(heights)]:g} s that lies within one "
            f"step of {step:g} s, so the run may miss it. Leave out [time] step: adaptive steps "
            "land on it."
        )
