"""The warnings of a run: what it has not resolved, where, and what would do.

The thresholds were chosen on the random campaign; docs/trust.md has their rates.
"""

import math
from collections.abc import Iterator

from ..text import between, brief
from .flowing import LASTING, Flowing
from .grain import Grain
from .lapse import Lapse
from .resolution import FAINT, Gauge, Resolution, Row
from .stepping import OVERSHOT

# The share of all sensible heat that may stay in the nodes of the boundaries.
CONFINED = 0.6
# A boundary whose temperature moves by less than this share of the range does not matter.
SLIGHT = 0.01
# By this share of the layer, a typical step may melt or freeze other than the last one foretold.
SUDDEN = 0.15
# The share of the layer that may be too small for the nodes to show.
HIDDEN = 0.15
# By this share of the layer, the solid volume may turn back against its loads.
TURN = 0.01
# By this share of their range, the data may be off a straight line in a typical step.
BENT = 1 / 3
# The share of the body's range of temperatures by which steps may miss their loads, or a flow.
MISSED = 0.05
# What is advised: cells across a layer, cells in the depth that heat reaches, and the bend.
LAYER_CELLS, DEPTH_CELLS, BEND = 4, 2, 0.02


def doubts(run: Resolution, gauge: Gauge, span: float, lapse: Lapse) -> list[str]:
    """`span` is the range of the run's temperatures. Collective."""
    layer = [*_layer(run)] or _turn(run)
    unseen = [*_hidden(run)] or _brink(run)
    steps = [*_steps(run)] or [*_missed(run, lapse)] or _carried(run.flowing)
    given = *_axis(gauge), *_grains(run, gauge, span), *_bands(run), *run.flowing.doubts()
    return [*[OVERSHOT] * run.overshot, *given, *layer, *unseen, *_walls(run, gauge, span), *steps]


def _axis(gauge: Gauge) -> Iterator[str]:
    for name in gauge.on_axis:
        yield (
            f"{name} covers the axis of revolution, which has no area: what heat passes there "
            "depends on the mesh, and goes to nothing as it is refined. Leave the axis out of that "
            "boundary. If it stands for a pipe or a wire, let the mesh begin at its radius."
        )


def _grains(run: Resolution, gauge: Gauge, span: float) -> Iterator[str]:
    said: dict[str, str | None] = {}
    found = [*gauge.sieve.overall, *run.grains.items()]
    for name, grain in sorted(found, key=lambda entry: entry[1] is None):
        said[name] = said.get(name) or _grain(name, grain, span)
    for name, grain in run.grains.items():
        if grain.whole == grain.heat == 0 and not said[name]:
            said[name] = (
                f"No heat has come from {name}: it was zero wherever it was read since "
                f"t = {grain.since:g} s. If it has a spot or a pulse, use cells or steps that "
                "are smaller than that."
            )
    return filter(None, said.values())


def _grain(name: str, grain: Grain | None, span: float) -> str | None:
    if grain is None:
        return (
            f"The formula of {name} has too much detail to be searched for spots that the mesh "
            "misses. Make sure that the cells are smaller than its spots, or give its mean."
        )
    if not (flaw := grain.flaw):
        return None
    if grain.whole is None:
        least, what = BENT * span, f"its nodes miss a peak of {brief(flaw.amount)} K"
    else:
        least = MISSED * grain.whole
        what = f"its total is {brief(100 * flaw.amount / grain.whole)} % off"
    if flaw.amount <= least:
        return None
    when = "over the run" if flaw.time is None else f"at t = {flaw.time:g} s"
    return (
        f"The mesh does not resolve {name} {between(flaw.low, flaw.high)}: {when} {what}. "
        f"Use a cell size of {brief(flaw.size / LAYER_CELLS)} m or less there."
    )


def _bands(run: Resolution) -> Iterator[str]:
    for name, (beyond, whole) in run.bands.items():
        if beyond > MISSED * whole:
            yield (
                f"Steps pass over temperatures at which {name} peaks, and miss about "
                f"{brief(100 * beyond / whole)} % of it. Use fixed steps in which the temperature "
                "changes by less than the width of that peak."
            )


def _layer(run: Resolution) -> Iterator[str]:
    if run.row and run.always_thin:
        phase = "solid" if sum(run.solid) <= sum(run.liquid) else "liquid"
        yield _thin(run.row, run.layer, phase, "gets")
    elif run.remnant:
        phase = "solid" if sum(run.last[0]) <= sum(run.last[1]) else "liquid"
        yield _thin(run.remnant, run.lesser, phase, "stays")


def _thin(row: Row, volume: float, phase: str, verb: str) -> str:
    depth = volume / row.area
    beside = f", beside {' and '.join(row.walls[:4])}" * bool(row.walls)
    return (
        f"The mesh does not resolve the {phase} {between(row.low, row.high)}{beside}. It {verb} "
        f"only about {brief(depth)} m thick, in cells of {brief(row.size)} m, so its volume may "
        f"be far off. Use a cell size of {brief(min(depth / LAYER_CELLS, row.size / 2))} m or "
        "less there."
    )


def _turn(run: Resolution) -> Iterator[str]:
    before, after = run.turn
    if abs(after - before) > TURN * run.layer > 0:
        yield (
            f"The solid volume has turned back from {before:.4g} to {after:.4g}, although the "
            "loads have not, so it may be that far off. Halve the cell size at the front, and the "
            "steps."
        )


def _hidden(run: Resolution) -> Iterator[str]:
    if (part := run.hidden) and part.volume > HIDDEN * run.layer:
        yield (
            f"The mesh does not resolve the {part.phase} at {part.name}. It reaches only about "
            f"{brief(part.depth)} m, in cells of {brief(part.size)} m, so it is missing from the "
            f"results. Use a cell size of {brief(part.depth / LAYER_CELLS)} m or less there."
        )


def _brink(run: Resolution) -> Iterator[str]:
    if not (near := run.brink):
        return
    start = f"Nothing has {near.verb}, but that cannot be ruled out {between(near.low, near.high)}"
    if near.size:
        yield (
            f"{start}: the next material passes the melting point within a cell. Use a cell "
            f"size of {brief(near.size / LAYER_CELLS)} m or less there."
        )
    else:
        yield (
            f"{start}: the body nears its melting point in a step of {brief(near.step)} s, within "
            "which the conditions or sources turn. "
            + _shorter(near.step * min(math.sqrt(BEND / near.bend), 0.5))
        )


def _walls(run: Resolution, gauge: Gauge, span: float) -> Iterator[str]:
    if not run.walls or run.confined <= CONFINED * run.moved:
        return
    most = max(excess for _, _, excess in run.walls.values())
    for name, (own, inner, excess) in run.walls.items():
        if excess > most / 2:
            size, capacity = gauge.wall_cells(name)
            if own > SLIGHT * span * capacity:
                # Early on, the next nodes' share of a wall's change is the cell's Fourier number.
                depth = size * math.sqrt(min(max(inner / own, FAINT), 1))
                yield (
                    f"The mesh does not resolve the heat that passes {name}: it stays in the first "
                    f"cell, of {brief(size)} m, so the temperatures there may be far off. Use a "
                    f"cell size of {brief(depth / DEPTH_CELLS)} m or less at that boundary."
                )


def _steps(run: Resolution) -> Iterator[str]:
    if not run.swept > FAINT * run.layer > 0:
        return
    step, sudden = run.timed / run.swept, run.sudden / max(run.swept, run.layer) / run.layer
    if run.bent > BENT * run.swept:
        what, share = (
            "conditions and sources, which turn within a step",
            BEND * run.swept / run.bent,
        )
    elif sudden > SUDDEN:
        what, share = "melting and freezing, whose rate changes within a step", BEND / sudden
    elif (hovering := math.sqrt(run.hovering / run.lasted) / run.layer) > SUDDEN:
        what, share = "temperatures, which hover at the melting point", BEND / hovering
    else:
        return
    yield (
        f"Steps of {brief(step)} s do not resolve the {what}, so the solid volume may be far off. "
        + _shorter(step * math.sqrt(share))
    )


def _missed(run: Resolution, lapse: Lapse) -> Iterator[str]:
    if run.brink and not run.brink.size:
        return
    span, error = lapse.high - lapse.low, math.sqrt(lapse.squares / (run.lasted or 1.0))
    if error > max(MISSED * span, 0):
        step = lapse.timed / lapse.squares
        # A tenth of what is allowed, at second order. The first halvings gain less than that.
        advised = step * math.sqrt(MISSED / 10 * max(span / error, 1))
        yield (
            f"Steps of {brief(step)} s do not resolve the conditions and sources, which turn "
            f"between them, so the temperatures may be {brief(error)} K off. {_shorter(advised)}"
        )


def _carried(run: Flowing) -> Iterator[str]:
    error = math.sqrt(run.squares / (run.lasted or 1.0))
    if error > MISSED * run.span and run.hurried <= LASTING * run.lasted:
        step = run.timed / run.squares
        yield (
            f"Steps of {brief(step)} s do not resolve the heat that the flow carries, so the "
            f"temperatures may be {brief(error)} K off. "
            + _shorter(step * math.sqrt(MISSED / 10 * run.span / error))
        )


def _shorter(step: float) -> str:
    return f"Use adaptive steps at the default accuracy, or steps of {brief(step)} s or less."
