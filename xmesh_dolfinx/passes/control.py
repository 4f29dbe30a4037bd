"""Estimates a pass's errors from the one before, and plans the next."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, nan_as, ratio
from ..errors import within

TOLERANCE, TIME_LIMIT, OUTPUTS = 0.01, 600.0, 20
# Errors fall as a power of the indicator: 1 for second order, 1/2 for first. The greatest of these
# is taken that three passes bear out.
ORDERS = np.linspace(0.5, 1, 11)
# Each pass aims to lower the indicator by a factor between these.
LEAST, MOST = 2.2, 16.0
# An estimate counts on a fall of the error between these factors, whatever the indicator says.
TRUSTED = (1.5, 4.0)
# The indicator of a good mesh is up to about so many times its error.
OVERRATED = 4.0
# The last pass but one aims at this multiple of the tolerance, and the last at this share of it,
# since its estimate is typically twice its error.
AIMS = (1.2, 0.4)
# A pass may be the last if it can bring the error under this share of the tolerance.
WITHIN = 0.6
# The steps' `accuracy`, over the most by which they usually put a result off; and its first value.
PACE, LOOSEST = 0.1, 2e-3
# No cell shrinks by more than this factor in one pass, since a coarse run misplaces its front.
SHRINK = 8.0
# Nor does a pass cost more than so many times the last, since that may have misjudged its error.
GROWTH = 8.0
# But it has so many times the cells, so that the earlier passes cost at most twice as much. This
# also keeps a singular point, whose share never falls, from taking all the new cells.
LEAST_GROWTH = 1.5
# An estimate that misses by less than this factor is worth a pass that gains no more than that.
NEAR_MISS = 1.5
# A step costs as much as so many more cells would, and a cell takes about so many bytes.
OVERHEAD, BYTES = 4000, 2500


@dataclass(frozen=True)
class Outcome:
    """What a finished pass has shown."""

    times: Array
    series: Array  # a row for each output time: the solid volume, the probes and the heats
    # Its last columns are the results, alike in all rows; nan for an event that has not happened.
    scales: Array  # what the error of each column is judged against
    indicator: Array  # for each column, the sum of the parts that bear on it
    unseen: float  # the share of the given data that the mesh misses
    accuracy: float
    dim: int
    cells: int
    steps: int
    seconds: float
    # Whether the next pass refines it too little to be compared with it, and so takes its place.
    is_replaced: bool = False
    is_split_whole: bool = False  # whether the next pass splits every one of its cells


@dataclass(frozen=True)
class Plan:
    """Of a pass."""

    factors: Array  # on the volume of each cell of the last one
    accuracy: float
    gain: float  # by which it should lower the error
    replaces: bool = False  # the last one, in the comparisons

    @property
    def cells(self) -> float:
        """The fewest that it can have. Bisection splits neighbours too."""
        return float((1 / self.factors).sum())

    @property
    def splits_all(self) -> bool:
        """Whether it leaves no cell whole."""
        return bool(self.factors.max() < 1)


def checked_tolerance(given: float) -> float:
    """A share that passes can aim at."""
    return within("tolerance, as a share such as 0.01,", given, 1e-6, 0.5)


def errors(outcomes: list[Outcome]) -> Array | None:
    """The greatest error of each column of the last series; None if they cannot show it.

    Whole series are compared, since errors can cancel at one instant. Their change is put down to
    the mesh or to the steps, whichever has gained less.
    """
    if len(alike := _alike(outcomes)) < 2:
        return None
    before, last = alike[-2:]
    # Two passes cannot show the order, so it is taken as halfway between the first and the second.
    fall = _borne_out(*alike[-3:]) if len(alike) > 2 else _steady_fall(*alike) ** ORDERS.mean()
    mesh = np.clip(fall, *TRUSTED)
    steps = np.clip(before.accuracy / last.accuracy, *TRUSTED)
    change, usual = _change(before, last), last.accuracy / PACE * last.scales
    # Where the steps have not gained, their error is not measured. It counts at its usual most.
    found = np.minimum(change / (np.minimum(mesh, steps) - 1), change / (mesh - 1) + usual)
    found = np.maximum(found, _hidden(alike, change, usual) * (change > 0))
    if not before.is_split_whole:
        # The change hides the error of the cells that were not split.
        if (earlier := errors(alike[:-1])) is None:
            earlier = before.indicator / OVERRATED * before.scales * (change > 0)
        found = np.maximum(found, earlier / _fall(before, last).clip(1, MOST))
    return found + last.unseen * last.scales


def _hidden(alike: list[Outcome], change: Array, usual: Array) -> Array:
    """The errors that the last two passes may have, even if they agree by chance."""
    before, last = alike[-2:]
    indicated = last.indicator * last.scales
    # The steps change a result by about their `usual` error.
    bounds = [usual / (TRUSTED[1] - 1)]
    # The error at a single point depends on where the nodes happen to lie.
    bounds += [(indicated - last.indicator[0] * last.scales) / OVERRATED]
    # An indicator that has hardly fallen bears out no gain, and then stands for the error itself.
    gain = np.maximum(_fall(before, last) - 1, np.finfo(float).eps)
    bounds += [np.minimum(change / gain, indicated)]
    if len(alike) > 2:
        # The limit of a result that swings may be anywhere between its last two values.
        moves = np.diff([each.series for each in alike[-3:]], axis=0)
        bounds += [change * (nan_as(moves.prod(axis=0)).sum(axis=0) < 0)]
    return np.max(bounds, axis=0)


def _alike(outcomes: list[Outcome]) -> list[Outcome]:
    """Those that the last can be compared with, and itself."""
    *earlier, last = outcomes
    kept = (each for each in earlier if not each.is_replaced)
    return [*(each for each in kept if np.array_equal(each.times, last.times)), last]


def has_stalled(outcomes: list[Outcome], tolerance: float) -> bool:
    """Whether each result that is not within the tolerance changes as it did two passes ago."""
    if len(alike := _alike(outcomes)) < 5 or (found := errors(alike)) is None:
        return False
    *earlier, latest = map(_change, alike[-4:], alike[-3:])
    stays = TRUSTED[0] * latest > np.max(earlier, axis=0)
    return bool(stays[found > tolerance * alike[-1].scales].all())


def _change(before: Outcome, last: Outcome) -> Array:
    """An event that happens in only one of them is off by all of its scale."""
    in_one = (np.isnan(last.series) != np.isnan(before.series)).any(axis=0)
    return np.where(in_one, last.scales, nan_as(np.abs(last.series - before.series)).max(axis=0))


def _borne_out(first: Outcome, second: Outcome, last: Outcome) -> Array:
    """The greatest fall of the errors in the last pass that the changes between three bear out."""
    early, late = (worst(_change(*pair), last) for pair in ((first, second), (second, last)))
    column = ratio(_change(second, last), last.scales).argmax()
    found = _fall(second, last) ** ORDERS[0]
    for fall in (_fall, _steady_fall):
        falls = np.array([fall(first, second), fall(second, last)])
        then, now = falls[:, [column]].clip(TRUSTED[0], MOST) ** ORDERS
        holds = late <= early * (now - 1) / (now * (then - 1))
        found = np.maximum(found, falls[1] ** ORDERS[holds].max(initial=0))
    return found


def _fall(before: Outcome, last: Outcome) -> Array:
    """That of the indicator."""
    return np.where(last.indicator > 0, ratio(before.indicator, last.indicator), np.inf)


def _steady_fall(before: Outcome, last: Outcome) -> Array:
    """No more than second order gives for the cells. The indicator overrates a coarse mesh."""
    return np.minimum(_fall(before, last), (last.cells / before.cells) ** (2 / last.dim))


def likely(outcomes: list[Outcome]) -> float:
    """The likeliest error of the last pass, as a share. It serves to plan, and proves nothing."""
    *earlier, last = _alike(outcomes)
    if not earlier:
        return float(last.indicator.max()) / OVERRATED
    fall = _steady_fall(earlier[-1], last).clip(2, MOST)
    return worst(_change(earlier[-1], last) / (fall - 1), last) + last.unseen


def worst(found: Array, last: Outcome) -> float:
    """The greatest of the errors, as a share of its scale."""
    return float(ratio(found, last.scales).max())


def may_be_last(error: float, tolerance: float) -> bool:
    """Whether the pass after one with that `error` could show that the tolerance is met."""
    return error < TRUSTED[1] * WITHIN * tolerance


def gain_for(error: float, tolerance: float) -> float:
    """By how much the next pass should lower an `error`."""
    return float(np.clip(error / (AIMS[may_be_last(error, tolerance)] * tolerance), LEAST, MOST))


def accuracy_for(last: Outcome, error: float, gain: float, tolerance: float) -> float:
    """That of the next pass's steps.

    If that may be the last pass, they gain as its mesh does, until their error cannot matter.
    """
    if not may_be_last(error, tolerance):
        return min(last.accuracy, PACE * max(error / gain, tolerance))
    wanted = np.clip(last.accuracy / gain, PACE * tolerance / 10, PACE * tolerance * WITHIN)
    return float(np.clip(wanted, 1e-7, last.accuracy))


def shrinkage(shares: Array, dim: int, gain: float, is_last: bool) -> Array:
    """The factor on each cell's volume with which the fewest cells lower their sum by `gain`.

    Two passes differ only by the errors of the cells that were split. So one that `is_last`
    splits every cell.
    """
    shares, low, high = shares / (shares.max() or 1.0) + 1e-30, -80.0, 0.0

    def factors(level: float) -> Array:
        sizes = np.clip((np.exp(level) / shares) ** (1 / (2 + dim)), 1 / SHRINK, 1)
        return 2 ** np.rint(dim * np.log2(sizes))  # Cells can only be halved.

    for _ in range(50):
        level = (low + high) / 2
        gains = shares @ factors(level) ** (2 / dim) < shares.sum() / gain
        grows = is_last or (1 / factors(level)).mean() >= LEAST_GROWTH
        low, high = (level, high) if gains and grows else (low, level)
    return np.minimum(factors(low), 0.5 if is_last else 1.0)


def seconds_for(last: Outcome, plan: Plan, cells: float) -> float:
    """About how long a pass would take. A front that crosses more cells takes more steps."""
    steps = np.sqrt(last.accuracy / plan.accuracy) * plan.gain**0.3
    return float(last.seconds * steps * (cells + OVERHEAD) / (last.cells + OVERHEAD))


def plans(
    outcomes: list[Outcome], shares: Array, tolerance: float, seconds: float, cells: float
) -> Iterator[Plan]:
    """The best next pass within so many `seconds` and `cells`, or else the least.

    After a near miss a lesser one follows, which is compared with the last pass but one.
    """
    last, error = outcomes[-1], likely(outcomes)
    gain, is_last = gain_for(error, tolerance), may_be_last(error, tolerance)
    most = min(cells, GROWTH * (last.cells + OVERHEAD) - OVERHEAD)
    while True:
        factors = shrinkage(shares, last.dim, gain, is_last)
        plan = Plan(factors, accuracy_for(last, error, gain, tolerance), gain)
        if gain == LEAST or (plan.cells < most and seconds_for(last, plan, plan.cells) < seconds):
            break
        gain = max(gain / 1.2, LEAST)
    yield plan
    if (found := errors(outcomes)) is not None and worst(found, last) < NEAR_MISS * tolerance:
        factors = shrinkage(shares, last.dim, NEAR_MISS, False)
        yield Plan(factors, last.accuracy / NEAR_MISS, NEAR_MISS, replaces=True)
