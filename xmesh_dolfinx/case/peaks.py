"""Finds every brief peak of a formula, by halving the spans of time whose bounds allow one."""

from collections.abc import Mapping

import numpy as np
from mpi4py import MPI

from .. import tuning
from ..arrays import Array
from ..formulas import Formula
from ..heat.heating import ROUND_OFF
from ..parallel import add_up
from ..solver.sampling import NUDGE
from .enclosures import enclose
from .pulses import MOST, TALL, VALUES

# Adaptive steps read their loads at least so often.
READINGS = round(4 / tuning.LONGEST_STEP)
# The search gives up after so many values, or after MOST spans.
EFFORT = 100 * VALUES


class _Spans:
    """What a formula does between pairs of times, at all places. Collective."""

    def __init__(self, comm: MPI.Intracomm, measures: Array) -> None:
        # At any place: how far its bounds, and its value in the middle, pass those at the ends;
        # the greatest of these, and of their negatives.
        self.possible, self.actual, high, low = add_up(comm, measures[:4], MPI.MAX)
        # Over all places: the distance between its bounds, and its size at the ends.
        self.widths, self.sizes = add_up(comm, measures[4:])
        self.size, self.extremes = np.maximum(high, low), np.array([high.max(), low.max()])


def peaks(
    comm: MPI.Intracomm, formula: Formula, x: Mapping[str, Array], places: int, marks: Array
) -> tuple[Array, bool]:
    """Times in and beside each peak between the `marks`, and whether those are all. Collective.

    A peak passes the values on either side by TALL of their size, or of the formula's usual size if
    that is more, or of its range if that is less. `x` are this rank's share of all the `places`.
    """

    def measured(*times: Array) -> _Spans:
        count = len(times[0]) * places // VALUES + 1
        pieces = np.array_split(np.array(times)[..., None], count, axis=1)
        return _Spans(comm, np.hstack([_measures(formula, x, *piece) for piece in pieces]))

    def least(size: Array, usual: Array, count: int = 1) -> Array:
        size = np.maximum(size, np.median(usual))
        return TALL * np.minimum(size, count * max(extremes.sum(), 0)) + ROUND_OFF * size

    even = np.linspace(marks[0], marks[-1], READINGS + 1)
    triples = np.array([even[:-2], even[1:-1], even[2:]])
    first = measured(*triples)
    extremes, tick = first.extremes, 2 * np.spacing(np.abs(marks).max())
    found = [triples[1, first.actual > least(first.size, first.size)]]
    # A step reads a little within its ends, and so past a peak on a mark that is briefer still.
    nudge = max(NUDGE * tuning.LONGEST_STEP * np.ptp(marks), 8 * tick)
    if len(inner := marks[(marks > marks[0] + nudge) & (marks < marks[-1] - nudge)]):
        triples = inner + np.array([[-nudge], [2 * tick], [nudge]])
        spans = measured(*triples)
        tall = spans.actual > TALL * np.maximum(spans.size, extremes.sum())
        found.append(triples[::2, tall].ravel())
    # Bounds are wide where terms cancel. What they leave open then amounts to round-off.
    trifle = ROUND_OFF * max(extremes.sum(), 0) * np.ptp(marks)
    times = np.union1d(marks, even)
    wide, left = np.diff(times) > 4 * tick, min(MOST, EFFORT // places)
    start, end = times[:-1][wide] + 2 * tick, times[1:][wide] - 2 * tick
    while len(start) and (left := left - len(start)) >= 0:
        triples = np.array([start, (start + end) / 2, end])
        spans = measured(*triples)
        extremes, floor = np.maximum(extremes, spans.extremes), trifle / (end - start)
        height = np.maximum(least(spans.size, first.size), floor)
        found.append(triples[:, spans.actual > height].ravel())
        # A peak can also hide in a span whose ends are far apart.
        open_ = spans.widths > np.maximum(least(spans.sizes, first.sizes, places), places * floor)
        open_ |= spans.possible > height
        triples = triples[:, open_ & (end - start > tick)]
        start, end = triples[:2].ravel(), triples[1:].ravel()
    result = np.setdiff1d(np.concatenate(found), marks)
    result = result[np.diff(result, prepend=-np.inf) > 4 * tick]
    beside = np.searchsorted(marks, result + np.array([[-4 * tick], [4 * tick]]))
    return result[beside[0] == beside[1]], not len(start)


def _measures(formula: Formula, x: Mapping[str, Array], *times: Array) -> Array:
    values = [formula(t=t, **x) for t in times]
    low, high = enclose(formula, t=(times[0], times[2]), **x)
    # A formula need not be finite at every node.
    first, inner, last = np.where(np.isinf(values), np.nan, values)
    least, most = np.fmin(first, last), np.fmax(first, last)
    parts = np.fmax(high - most, least - low), np.fmax(inner - most, least - inner), most, -least
    sums = np.nansum([(high - most) + (most - low), np.maximum(most, -least)], axis=2)
    return np.vstack([np.fmax.reduce(parts, axis=2, initial=-np.inf), sums])
