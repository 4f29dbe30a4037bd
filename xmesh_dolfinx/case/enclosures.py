"""Interval arithmetic: bounds on all the values that a formula takes over ranges of its names."""

import ast
from collections.abc import Callable, Mapping
from functools import reduce
from itertools import pairwise, product
from typing import Any

import numpy as np

from ..arrays import Array
from ..formulas import CONSTANTS, FUNCTIONS, Formula, Lookup, variable

Range = tuple[Any, Any]  # the least and the greatest value

# The functions that only rise or only fall, where they are not defined everywhere.
DOMAINS = {
    **dict.fromkeys(("log", "log10", "sqrt"), (0.0, np.inf)),
    **dict.fromkeys(("asin", "acos"), (-1.0, 1.0)),
}


def enclose(formula: Formula, **names: Range | Array) -> Range:
    """Bounds that tighten as the ranges close in on a finite value. A range may be one array."""
    given = {**CONSTANTS, **names}.items()
    ranges = {k: v if isinstance(v, tuple) else (v, v) for k, v in given}
    ranges |= {k: _looked_up(t, ranges[t.variable]) for k, t in formula.tables.items()}
    with np.errstate(all="ignore"):
        return _of(formula.tree, ranges)


def _looked_up(table: Lookup, span: Range) -> Range:
    """A span that has more than two of a table's rows gets the bounds of them all."""
    first, last = table.knots.searchsorted(span[0], "right"), table.knots.searchsorted(span[1])
    ends = [np.interp(end, table.knots, table.values) for end in span]
    rows = (table.values.take(k, mode="clip") for k in (first, last - 1))
    near = _hull(*ends, *(np.where(first < last, row, ends[0]) for row in rows))
    return _unless(last - first > 2, (table.values.min(), table.values.max()), near)


def _of(node: ast.expr, names: Mapping[str, Range]) -> Range:
    parts = [
        _of(child, names)
        for child in (node.args if isinstance(node, ast.Call) else ast.iter_child_nodes(node))
        if isinstance(child, ast.expr)
    ]
    match node:
        case ast.Constant(value=int() | float() as value):
            found: Range = (np.float64(value), np.float64(value))
        case ast.Name(id=name):
            found = names[variable(name)]
        case ast.UnaryOp(op=op) | ast.BinOp(op=op):
            found = OPERATORS[type(op)](*parts)
        case ast.BoolOp(op=op):
            found = reduce(OPERATORS[type(op)], parts)
        case ast.Compare(ops=ops):
            pairs = zip(ops, pairwise(parts), strict=True)
            found = reduce(_and, (OPERATORS[type(op)](*pair) for op, pair in pairs))
        case ast.Call(func=ast.Name(id=name)):
            found = _call(name.lower(), parts)
        case _:
            found = _where(*parts)
    low, high = (np.asarray(bound, float) for bound in found)
    return np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)


def _call(name: str, parts: list[Range]) -> Range:
    function = FUNCTIONS[name][0]
    if name in SPECIAL:
        return SPECIAL[name](*parts)
    if name in ("abs", "cosh", "hypot"):
        parts = [_size(part) for part in parts]
    if len(parts) > 1:
        return reduce(lambda a, b: (function(a[0], b[0]), function(a[1], b[1])), parts)
    return _hull(*(function(np.clip(end, *DOMAINS.get(name, (None, None)))) for end in parts[0]))


def _hull(*values: Any) -> Range:
    return reduce(np.minimum, values), reduce(np.maximum, values)


def _corners(function: Callable[[Any, Any], Any], a: Range, b: Range) -> Range:
    return _hull(*(function(*pair) for pair in product(a, b)))


def _unless(condition: Any, other: Range, usual: Range) -> Range:
    return np.where(condition, other[0], usual[0]), np.where(condition, other[1], usual[1])


def _holds_zero(a: Range) -> Any:
    return (a[0] <= 0) & (a[1] >= 0)


def _size(a: Range) -> Range:
    return np.abs(np.clip(0, *a)), np.maximum(-a[0], a[1])


def _minus(a: Range, b: Range) -> Range:
    return a[0] - b[1], a[1] - b[0]


def _times(a: Range, b: Range) -> Range:
    return _corners(lambda p, q: np.where((p == 0) | (q == 0), 0.0, p * q), a, b)


def _over(a: Range, b: Range) -> Range:
    # A divisor that only touches zero keeps its sign.
    inverse = 1 / np.where(b[1] == 0, -0.0, b[1]), 1 / np.where(b[0] == 0, 0.0, b[0])
    return _times(a, _unless((b[0] < 0) & (b[1] > 0), (-np.inf, np.inf), inverse))


def _power(a: Range, b: Range) -> Range:
    # A negative base takes only whole powers. One of those turns, or has its pole, at zero.
    whole = np.floor(b[1]) >= np.ceil(b[0])
    a = _unless(whole, a, (np.maximum(a[0], 0), np.maximum(a[1], 0)))
    turn = np.clip(0.0, *a)
    found = _hull(*_corners(np.power, a, b), *_corners(np.power, (turn, turn), b))
    wild = (a[0] < 0) & ((b[0] != b[1]) | (_holds_zero(a) & (b[0] < 0)))
    return _unless(wild, (-np.inf, np.inf), found)


def _remainder(a: Range, b: Range) -> Range:
    first, last = _corners(np.floor_divide, a, b)
    wraps = (first != last) | _holds_zero(b)
    return _unless(wraps, _hull(0, *b), _corners(np.mod, a, b))


def _passes(a: Range, phase: float, period: float) -> Any:
    return np.floor((a[1] - phase) / period) >= np.ceil((a[0] - phase) / period)


def _wave(function: Callable[[Any], Any], crest: float, a: Range) -> Range:
    low, high = _hull(*map(function, a))
    return (
        np.where(_passes(a, crest + np.pi, 2 * np.pi), -1, low),
        np.where(_passes(a, crest, 2 * np.pi), 1, high),
    )


def _tangent(a: Range) -> Range:
    return _unless(_passes(a, np.pi / 2, np.pi), (-np.inf, np.inf), _hull(*map(np.tan, a)))


def _angle(y: Range, x: Range) -> Range:
    cut = (y[0] < 0) & (y[1] >= 0) & (x[0] < 0)
    return _unless(cut, (-np.pi, np.pi), _corners(np.arctan2, y, x))


def _truth(a: Range) -> Range:
    """Whether it is surely true, and whether it may be."""
    return ~_holds_zero(a), (a[0] != 0) | (a[1] != 0)


def _not(a: Range) -> Range:
    surely, maybe = _truth(a)
    return ~maybe, ~surely


def _and(a: Range, b: Range) -> Range:
    (surely, maybe), other = _truth(a), _truth(b)
    return surely & other[0], maybe & other[1]


def _where(test: Range, a: Range, b: Range) -> Range:
    surely, maybe = _truth(test)
    return _unless(surely, a, _unless(maybe, _hull(*a, *b), b))


SPECIAL: dict[str, Callable[..., Range]] = {
    "sin": lambda a: _wave(np.sin, np.pi / 2, a),
    "cos": lambda a: _wave(np.cos, 0.0, a),
    "tan": _tangent,
    "atan2": _angle,
    "where": _where,
}
OPERATORS: dict[type, Callable[..., Range]] = {
    ast.Add: lambda a, b: (a[0] + b[0], a[1] + b[1]),
    ast.Sub: _minus,
    ast.Mult: _times,
    ast.Div: _over,
    ast.Pow: _power,
    ast.Mod: _remainder,
    ast.USub: lambda a: (-a[1], -a[0]),
    ast.UAdd: lambda a: a,
    ast.Not: _not,
    ast.And: _and,
    ast.Or: lambda a, b: _not(_and(_not(a), _not(b))),
    ast.Lt: lambda a, b: (a[1] < b[0], a[0] < b[1]),
    ast.LtE: lambda a, b: (a[1] <= b[0], a[0] <= b[1]),
    ast.Gt: lambda a, b: (a[0] > b[1], a[1] > b[0]),
    ast.GtE: lambda a, b: (a[0] >= b[1], a[1] >= b[0]),
    ast.Eq: lambda a, b: _not(_minus(a, b)),
    ast.NotEq: lambda a, b: _truth(_minus(a, b)),
}
