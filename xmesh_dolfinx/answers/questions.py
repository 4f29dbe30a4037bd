"""What a user asks of a run, validated and immutable."""

import ast
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from datetime import datetime
from functools import cached_property
from typing import Any

import numpy as np

from ..durations import Duration
from ..errors import InputError, suggestion
from ..formulas import Formula, check_names, variable
from ..problem import Fluid, StefanProblem

# For each kind of measure: the keys that it needs, and those that it may have.
KINDS = {
    **dict.fromkeys(("length", "depth"), ("line", "where")),
    "volume": ("", "region where"),
    "extent": ("axis", "region where"),
    **dict.fromkeys(("mean", "min", "max"), ("", "region on line where")),
    "energy": ("", "region"),
    **dict.fromkeys(("heat", "outlet"), ("on", "")),
}
SUMMARIES = ("max", "min", "mean", "final", "when")
# The units of a temperature, of a difference of two, and of a time in the run.
TEMPERATURE, DIFFERENCE, TIME = "temperature", "K", "time"


@dataclass(frozen=True, eq=False)
class Measure:
    """A number that is read after every step.

    Args:
        name: What history.csv and the formulas of results call it.
        kind: "length" or "depth" along a line; "volume" or "extent"; the "mean", "min" or "max" of
            the temperature; the "energy" stored, or the "heat" let in, since the start;
            or the temperature at the "outlet" of a Fluid.
        line: Its two ends, in metres.
        where: A comparison of T, liquid, x, y and z, such as "T > 0". By default it always holds.
        region: Some cells, as for a VolumeSource. By default the whole body.
        on: For the last two, the name of a load. Else facets, as a condition's `where`.
        axis: Of an extent: "x", "y" or "z".
    """

    name: str
    kind: str
    _: KW_ONLY
    line: Any = None
    where: str | None = None
    region: Any = None
    on: Any = None
    axis: str | None = None

    def __post_init__(self) -> None:
        if not self.is_automatic:
            check_names("measure", [self.name])
        if self.kind not in KINDS:
            raise InputError(f"There is no kind {self.kind!r}. {suggestion(self.kind, KINDS)}")
        needed, optional = (set(keys.split()) for keys in KINDS[self.kind])
        keys = {key for key, value in vars(self).items() if value is not None} - {"name", "kind"}
        for key in needed - keys:
            raise InputError(f"{self.title} is of the kind {self.kind}, and needs {key!r}. Add it.")
        for key in keys - needed - optional:
            raise InputError(f"{self.title} is of the kind {self.kind}, so remove its {key!r}.")
        if len(places := sorted(keys & {"line", "on", "region"})) > 1:
            raise InputError(f"{self.title} has {' and '.join(places)}. Give one of them.")
        if self.where is not None and not (
            isinstance(self.where, str) and set(self.where) & set("<>=")
        ):
            raise InputError(f'{self.title} needs a comparison such as "T > 0" for its where.')
        if self.line is not None:
            object.__setattr__(self, "line", self._ends())

    @property
    def title(self) -> str:
        """What messages call it."""
        return f"The measure {self.name!r}"

    @property
    def is_automatic(self) -> bool:
        """Whether it is one of `Questions.of`."""
        return self.kind == "outlet" and self.name == f"outlet {self.on}"

    @property
    def is_of_load(self) -> bool:
        """Whether its `on` is a name."""
        return self.kind in ("heat", "outlet")

    def _ends(self) -> Any:
        try:
            ends = np.array(self.line, float).reshape(2, -1)
        except (TypeError, ValueError):
            ends = np.zeros((2, 0))
        if not (np.isfinite(ends).all() and np.diff(ends, axis=0).any()):
            raise InputError(
                f"{self.title} needs two different points for its line, such as "
                f"[[0, 0], [1, 0]], but has {self.line!r}."
            )
        return ends


@dataclass(frozen=True)
class Result:
    """A figure of a whole run. Give one formula of t, solid_volume, probes and measures.

    Args:
        name: What the report calls it.
        max: The formula whose greatest value it is. `min`, `mean` and `final` are alike.
        when: Instead, a comparison. The result is the first time at which that holds.
        every: A duration, in seconds or as a text such as "1 y". There is then one for each period.
        stop: With `when`: the run ends then.
        unit: That of the formula, for the report, if it does not follow from its names.
    """

    name: str
    _: KW_ONLY
    max: str | None = None
    min: str | None = None
    mean: str | None = None
    final: str | None = None
    when: str | None = None
    every: Any = None
    stop: bool = False
    unit: str | None = None

    def __post_init__(self) -> None:
        if not (isinstance(self.name, str) and self.name.strip() and self.name.isprintable()):
            raise InputError(f"A result cannot be called {self.name!r}. Give it a printable name.")
        given = [getattr(self, key) for key in SUMMARIES if getattr(self, key) is not None]
        if len(given) != 1 or not isinstance(given[0], str):
            raise InputError(f"{self.title} needs one formula, as {' or '.join(SUMMARIES)}.")
        if self.when is not None and not set(self.when) & set("<>="):
            raise InputError(f'{self.title} needs a comparison such as "core < -18" for its when.')
        if self.stop and (self.when is None or self.every is not None):
            raise InputError(f"{self.title} can only stop the run if it has when, and no every.")
        if self.every is not None:
            object.__setattr__(self, "every", Duration.of(f"every of {self.name!r}", self.every))

    @property
    def title(self) -> str:
        """What messages call it."""
        return f"The result {self.name!r}"

    @property
    def summary(self) -> str:
        """The key that has its formula."""
        return next(key for key in SUMMARIES if getattr(self, key) is not None)


@dataclass(frozen=True, eq=False)
class Questions:
    """The measures and the results of a run.

    Args:
        measures: A list of Measure.
        results: A list of Result.
        probes: Points by name, whose temperatures the results may use.
        shift: What is added to the problem's temperatures before they are measured.
        date: That of t = 0. With it, a year is the calendar's.
        coordinates: What formulas call the axes of the mesh.
    """

    measures: Sequence[Measure] = ()
    results: Sequence[Result] = ()
    probes: Mapping[str, Sequence[float]] = field(default_factory=dict)
    shift: float = 0.0
    date: datetime | None = None
    coordinates: str = "xyz"

    def __post_init__(self) -> None:
        for key, kind in (("measures", Measure), ("results", Result)):
            given = getattr(self, key)
            object.__setattr__(self, key, items := tuple(given) if np.iterable(given) else (given,))
            if not all(isinstance(item, kind) for item in items):
                raise InputError(f"{key} takes a list of {kind.__name__}, but is {given!r}.")
        if self.measures or self.results:
            usable = [name for name in self.probes if str(name).isidentifier()]
            check_names(
                "probe or measure",
                [*usable, *(m.name for m in self.measures if not m.is_automatic)],
                ("t",),
            )
        names = [result.name.strip().lower() for result in self.results]
        for doubled in (r for k, r in enumerate(self.results) if names[k] in names[:k]):
            raise InputError(f"Two results are called {doubled.name!r}. Rename one.")
        _ = self.formulas, self.conditions  # They refuse an unknown name.

    def of(self, problem: StefanProblem) -> "Questions":
        """With a measure `outlet NAME` for each Fluid of a `problem`."""
        known = [measure.name for measure in self.measures]
        more = [each for each in outlets(problem) if each.name not in known]
        return replace(self, measures=[*self.measures, *more]) if more else self

    @cached_property
    def formulas(self) -> list[Formula]:
        """That of each result."""
        names = ["t", "solid_volume", *self.probes, *(m.name for m in self.measures)]
        return [_formula(r.title, getattr(r, r.summary), names) for r in self.results]

    @cached_property
    def conditions(self) -> list[Formula | None]:
        """The `where` of each measure."""
        names = ["T", "liquid", *self.coordinates]
        return [_formula(m.title, m.where, names) if m.where else None for m in self.measures]

    def units(self, dim: int) -> dict[str, str]:
        """Those of the series, by their names in formulas, for a body of that dimension."""
        volume, joules = ("m", "m²", "m³")[dim - 1], ("J/m²", "J/m", "J")[dim - 1]
        kinds = {"volume": volume, "energy": joules, "heat": joules}
        kinds |= dict.fromkeys(("length", "depth", "extent"), "m")
        return (
            {"t": TIME, "solid_volume": volume}
            | {variable(name): TEMPERATURE for name in self.probes}
            | {variable(m.name): kinds.get(m.kind, TEMPERATURE) for m in self.measures}
        )

    def result_units(self, dim: int) -> list[str]:
        """That of each result; empty if it is not known."""
        return [
            TIME if result.when else result.unit or _unit(formula.tree, self.units(dim)) or ""
            for result, formula in zip(self.results, self.formulas, strict=True)
        ]


def outlets(problem: StefanProblem) -> list[Measure]:
    """The measures that a problem's fluids always have."""
    fluids = [(k, c) for k, c in enumerate(problem.boundary_conditions, 1) if isinstance(c, Fluid)]
    names = [(fluid.name or f"Fluid {k}").removesuffix(" (fluid)") for k, fluid in fluids]
    return [Measure(f"outlet {name}", "outlet", on=name) for name in names]


def _formula(title: str, text: str, names: Iterable[str]) -> Formula:
    try:
        return Formula(text, [variable(name) for name in names])
    except InputError as error:
        raise InputError(f"{title}: {error}") from None


def _unit(node: ast.expr, units: Mapping[str, str]) -> str | None:
    """That of sums, signs and extremes of series; None for a number. A factor may convert it."""
    match node:
        case ast.Constant():
            return None
        case ast.Name(id=name):
            return units.get(variable(name))
        case ast.UnaryOp(op=ast.USub() | ast.UAdd()):
            return _unit(node.operand, units)
        case ast.BinOp(op=ast.Add() | ast.Sub()):
            parts = [node.left, node.right]
        case ast.Call(func=ast.Name(id="abs" | "min" | "max")):
            parts = node.args
        case _:
            return ""
    found = [unit for part in parts if (unit := _unit(part, units)) is not None]
    if found == [TEMPERATURE] * 2 and isinstance(getattr(node, "op", None), ast.Sub):
        return DIFFERENCE
    return None if not found else found[0] if len(set(found)) == 1 else ""
