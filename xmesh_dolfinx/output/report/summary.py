"""What a report says in words."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...answers.questions import TEMPERATURE, TIME
from . import events
from .run import Run
from .units import with_error

# Of a result with more periods than this, the first and the last ones are listed.
LISTED = 6


def figure(run: Run, value: float | None, error: float | None, unit: str, size: float = 0) -> str:
    """A value in SI with its error, in a unit that suits it or that `size`."""
    if value is None:
        return "does not happen" if unit == TIME else "has no value"
    factor, name = run.unit(unit, size or max(abs(value), error or 0))
    said = with_error(value / factor, error and error / factor, name)
    if unit == TIME and run.clock.date:
        return run.clock.words(value) + (f" ± {error / 3600:.2g} h" if error else "")
    return said


def results(run: Run) -> list[tuple[str, str]]:
    """Each result with its error; or with none, the solid volume."""
    found = []
    for name, result in run.about["results"].items():
        value, error, unit = result["value"], result["error"], run.about["result_units"][name]
        if not isinstance(value, list):
            found.append((name, figure(run, value, error, unit)))
            continue
        size, count = max((abs(v) for v in value if v is not None), default=0), len(value)
        found += [
            (f"{name}, period {k + 1} of {count}", figure(run, value[k], error[k], unit, size))
            for k in range(count)
            if count <= LISTED or not 2 <= k < count - 2
        ]
    return found


def calibration(run: Run) -> list[tuple[str, str]]:
    """Each parameter that was fitted, with its standard error."""
    fitted = run.about.get("calibration", {})
    return [
        (f"{name}, as fitted", with_error(p["value"], p["error"])) for name, p in fitted.items()
    ]


def verdict(run: Run) -> list[str]:
    """Whether the figures can be trusted."""
    about = run.about
    single = "This is a single pass, so the results have no errors."
    said = [about["verdict"]] if "verdict" in about else [single] * bool(about["results"])
    said += [spun["words"] for spun in about["spin_up"] if spun["is_periodic"]]
    return said


def at_the_end(run: Run) -> Iterator[str]:
    """The volume, the probes and the heats, each with its greatest error over the output times."""
    errors: Any = run.about.get("errors") or {"solid_volume": None, "probes": {}, "heat": {}}
    total = run.about["melting_volume"]
    solid = figure(run, run.volumes[-1], errors["solid_volume"], run.volume, total)
    whole = figure(run, total, None, run.volume)
    yield f"Solid volume at {run.clock.words(run.times[-1])}: {solid} of the {whole} that can melt."
    for name, series in run.probes.items():
        yield f"Probe {name}: {figure(run, series[-1], errors['probes'].get(name), TEMPERATURE)}."
    for name, heat in zip(run.about["loads"], run.heats[:, -1], strict=True):
        yield f"Heat from {name}: {figure(run, heat, errors['heat'].get(name), 'J' + run.per)}."


def course(run: Run) -> list[str]:
    """When freezing and melting began and ended."""
    about, checks, total = run.about, run.checks, run.about["melting_volume"]
    uncertain = np.interp(run.times, checks[0], checks[-1]) if checks.size else 0 * run.times
    uncertain *= (run.volumes > 0) & (run.volumes < total)
    return [
        *events.describe(
            run.times, run.volumes, total, uncertain, run.clock.words, about["has_solidus"]
        ),
        *(
            f"The liquid of material {tag} passes through its mush with a mush_spacing of {d:g} m."
            for tag, d in about.get("mush_spacings", {}).items()
        ),
    ]


def statistics(run: Run) -> list[str]:
    """Those of the solver."""
    end = f"{'t = ' * (not run.clock.date)}{run.clock.words(run.times[-1], 6)}"
    return [
        f"{len(run.times) - 1} steps to {end} on {run.about['cells']:,} cells, with "
        f"{int(run.reported['linear_solves'].sum())} linear solves.",
        f"Largest energy error of a step: {run.reported['energy_error'].max(initial=0):.1e} of the "
        "heat exchanged.",
    ]
