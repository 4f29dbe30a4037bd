"""The report's curves against time."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...answers.questions import TEMPERATURE, TIME
from ...arrays import Array
from .page import Page, Trace, axis, text
from .run import Run

# A longer curve keeps the least and the greatest point of each of so many stretches.
STRETCHES = 2000


def _thinned(values: Array) -> Array:
    """The indices of the points that are drawn."""
    if (length := -(-len(values) // STRETCHES)) <= 2:
        return np.arange(len(values))
    parts = np.pad(np.nan_to_num(values), (0, -len(values) % length), "edge").reshape(-1, length)
    kept = np.array([parts.argmin(axis=1), parts.argmax(axis=1)]) + length * np.arange(len(parts))
    return np.unique(np.r_[0, kept.ravel(), len(values)].clip(0, len(values) - 1))


def _is_constant(values: Array) -> bool:
    """Whether a chart of their changes would show only round-off."""
    return bool(np.ptp(values) <= 1e-9 * np.abs(values).max())


def _chart(
    page: Page,
    run: Run,
    label: str,
    unit: str,
    lines: Mapping[str, Array],
    times: Array,
    **more: Any,
) -> None:
    """Curves of one quantity, with any observations of them."""
    size = np.abs(np.nan_to_num([*lines.values()])).max(initial=0)
    if "range" not in more and _is_constant(every := np.array([*lines.values()])):
        more["range"] = np.nanmean(every) + np.array([-0.1, 0.1]) * (size or 1)
    (factor, name), data = run.unit(unit, np.abs(more.get("range", size)).max()), list[Trace]()
    for title, values in lines.items():
        kept = _thinned(values)
        places, mode = run.clock.places(times[kept]), "lines" + "+markers" * (len(times) < 30)
        data.append({"x": places, "y": values[kept] / factor, "name": text(title), "mode": mode})
        for of, at, seen in run.about.get("observed", []):
            if of == title:
                points = {
                    "x": run.clock.places(at),
                    "y": np.divide(seen, factor),
                    "mode": "markers",
                }
                data.append(points | {"name": text(f"{of}, observed"), "marker": {"size": 5}})
    page.figure(
        data,
        xaxis=axis(run.clock.title),
        yaxis=axis(f"{label} ({name})", **{key: np.divide(v, factor) for key, v in more.items()}),
        showlegend=len(data) > 1 or label not in lines,
        hovermode="x unified",
    )


def answers(page: Page, run: Run) -> None:
    """Each period's results, the measures and the probes."""
    for name, result in run.about["results"].items():
        if isinstance(result["value"], list) and len(result["value"]) > 1:
            values, errors = (np.array(result[key], float) for key in ("value", "error"))
            unit = run.about["result_units"][name]
            if unit == TIME:
                values -= run.times[0] + run.about["result_periods"][name] * np.arange(len(values))
            factor, unit = run.unit(unit, np.abs(np.nan_to_num(values)).max())
            page.heading(f"{name}, by period")
            bars = {"array": np.nan_to_num(errors) / factor, "thickness": 1}
            page.figure(
                [
                    {
                        "x": 1 + np.arange(len(values)),
                        "y": values / factor,
                        "error_y": bars,
                        "mode": "lines+markers",
                    }
                ],
                xaxis=axis("period"),
                yaxis=axis(f"{name} ({unit})" if unit else name),
            )
    seen = [of for of, _, _ in run.about.get("observed", [])]
    measures = {k: v for k, v in run.measures.items() if k in seen or not _is_constant(v)}
    if measures:
        page.heading("Measures")
    for name, values in measures.items():
        _chart(page, run, name, run.about["measures"][name], {name: values}, run.times)
    if run.probes:
        page.heading("Probes")
        _chart(page, run, "temperature", TEMPERATURE, run.probes, run.times)


def body(page: Page, run: Run) -> None:
    """The solid volume, the range of temperatures and the heat."""
    _chart(page, run, "solid_volume", run.volume, {"solid_volume": run.volumes}, run.times)
    if run.checks.size:
        page.heading("Least and greatest temperature")
        lines = {"the least": run.checks[1], "the greatest": run.checks[2]}
        _chart(page, run, "temperature", TEMPERATURE, lines, run.checks[0])
    if not run.flows.size:
        return
    page.heading("Heat flows into the body")
    # A brief spike, like the heat flow at a sudden start, must not flatten all the rest.
    times, names, view = run.times[1:], [f"from {name}" for name in run.about["loads"]], {}
    even = [np.interp(np.linspace(times[0], times[-1], 400), times, line) for line in run.flows]
    low, high = np.percentile(even, 1, axis=1).min(), np.percentile(even, 99, axis=1).max()
    if np.ptp(run.flows) > 4 * (high - low) > 0 and not _is_constant(run.flows):
        page.paragraphs(["A brief peak is cut off. Double-click the chart to see all of it."])
        view["range"] = np.array([low, high]) + 0.2 * (high - low) * np.array([-1, 1])
    flows = dict(zip(names, run.flows, strict=True))
    _chart(page, run, "mean power of each step", f"W{run.per}", flows, times, **view)
    heats = dict(zip(names, run.heats, strict=True))
    heats |= {"their sum": run.heats.sum(axis=0)} if len(heats) > 1 else {}
    _chart(page, run, "heat let in so far", f"J{run.per}", heats, run.times)
