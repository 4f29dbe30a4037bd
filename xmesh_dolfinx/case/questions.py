"""The [[measure]], [[result]] and [[observed]] tables of a case."""

from dataclasses import dataclass
from typing import Any

from ..answers import Measure, Questions, Result
from ..answers.questions import KINDS, SUMMARIES, TEMPERATURE, TIME
from ..arrays import Array
from ..errors import InputError, finite, suggestion
from ..formulas import variable
from ..meshes import MeshData
from . import series
from .heating import cells_of, place_of
from .sections import Section
from .values import Values

MEASURE_KEYS = "name kind line where region on axis"
RESULT_KEYS = f"name {' '.join(SUMMARIES)} every stop unit"
OBSERVED_KEYS = f"of {series.KEYS}"


@dataclass(frozen=True)
class Observed:
    """Measured `values` of the series `of`, in the case's unit, at `times` within the run."""

    of: str
    times: Array
    values: Array


def questions(
    top: Section, data: MeshData, values: Values, probes: dict[str, Any], more: list[Measure]
) -> Questions:
    """Those of the case, with `more` measures."""
    return Questions(
        [_measure(section, data, values) for section in top.sections("measure", MEASURE_KEYS)]
        + more,
        [_result(section) for section in top.sections("result", RESULT_KEYS)],
        probes,
        -values.shift,
        values.calendar.date,
        "".join(values.axis_names),
    )


def _measure(section: Section, data: MeshData, values: Values) -> Measure:
    name, keys = section.typed("name", str), dict[str, Any]()
    kind = section.choice("kind", *KINDS) or section["kind"]
    with section.about():
        if "line" in section:
            ends = [
                values.coordinates("an end of its line", x) for x in section.typed("line", list)
            ]
            keys["line"] = [[finite("Each coordinate of its line", x) for x in end] for end in ends]
        if "on" in section and kind in ("heat", "outlet"):
            on = section["on"]
            keys["on"] = (
                data.boundary(on).label if isinstance(on, int) else section.typed("on", str)
            )
        elif "on" in section:
            keys["on"] = place_of(
                Section(section.label, {"on": section["on"]}, "on"), data, values
            )[0]
        axis, region = section.choice("axis", *"xyz"), cells_of(section, data)
        return Measure(name, kind, where=section.get("where"), region=region, axis=axis, **keys)


def _result(section: Section) -> Result:
    keys = {key: section.typed(key, str) for key in (*SUMMARIES, "unit") if key in section}
    name, stop = section.typed("name", str), section.typed("stop", bool, False)
    with section.about():
        return Result(name, every=section.get("every"), stop=stop, **keys)


def observed(top: Section, asked: Questions, dim: int, values: Values) -> list[Observed]:
    """The rows of each table that lie within the run. `dim` is the body's."""
    units, found = asked.units(dim), []
    names = {
        variable(n): n for n in ("solid_volume", *asked.probes, *(m.name for m in asked.measures))
    }
    for section in top.sections("observed", OBSERVED_KEYS):
        of = section.typed("of", str)
        with section.about():
            if (unit := units.get(variable(of), TIME)) == TIME:
                raise InputError(
                    f"there is no probe or measure {of!r}. {suggestion(of, names.values())}"
                )
            table = values.read(section, None if unit == TEMPERATURE else (unit,), False).table
            inside = (table.times >= values.calendar.start) & (table.times <= values.end)
            if table.thermal or not inside.any():
                raise InputError(
                    "its table has no time within the run. Check its dates and its unit."
                )
        found.append(Observed(names[variable(of)], table.times[inside], table.values[inside]))
    return found
