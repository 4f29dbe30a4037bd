"""Formulas of x, y, z, t and T. They are evaluated as arithmetic, and never run as Python."""

import ast
import keyword
import warnings
from collections.abc import Callable, Collection, Iterable, Mapping
from functools import partial, reduce
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.special import erf, erfc

from .arrays import Array
from .errors import InputError, suggestion

LONGEST, DEEPEST = 10_000, 200

Evaluator = Callable[[Mapping[str, Any]], Any]

CONSTANTS = {"pi": np.pi, "e": np.e}
_UNARY = "sin cos tan asin acos atan sinh cosh tanh exp log log10 sqrt abs sign floor ceil"
# By name: the function, and its number of arguments; None for two or more.
FUNCTIONS: dict[str, tuple[Callable[..., Any], int | None]] = {
    **{name: (getattr(np, name), 1) for name in _UNARY.split()},
    "erf": (erf, 1),
    "erfc": (erfc, 1),
    "atan2": (np.arctan2, 2),
    "hypot": (np.hypot, None),
    "min": (np.minimum, None),
    "max": (np.maximum, None),
    "where": (np.where, 3),
}
OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.Mod: np.mod,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Not: np.logical_not,
    ast.And: np.logical_and,
    ast.Or: np.logical_or,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}
# The functions that jump, peak or are steepest where their argument is zero.
CENTRED = ("abs", "sign", "tanh", "erf", "erfc", "atan", "cosh", "hypot")


class Lookup(NamedTuple):
    """A named table, as a function of the `variable` t or T that is linear between its rows."""

    variable: str
    knots: Array
    values: Array


class Formula:
    """`text` as a function of some of the names in `variables`, those in `uses`.

    Each of its `states` takes the variables and gives a whole number, which changes where a part
    that depends on t switches or may have a peak. Inner parts come first. Each of its `levels`
    changes its sign where any part does. Those of the named `tables` that it uses are its own.
    """

    def __init__(
        self, text: str, variables: Collection[str], tables: Mapping[str, Lookup] | None = None
    ) -> None:
        if len(text) > LONGEST:
            raise InputError(
                f"the formula has {len(text)} characters, and the limit is {LONGEST}. Use a table."
            )
        self._variables, self._known = variables, tables or {}
        self.tables: dict[str, Lookup] = {}
        self.levels: list[Evaluator] = []
        self.uses: set[str] = set()
        self.states: list[Evaluator] = []
        self._parts: dict[ast.expr, tuple[Evaluator, set[str]]] = {}
        try:
            self.tree = parsed(text)
            self._evaluate = self._build(self.tree, 0)
        except (RecursionError, MemoryError):
            raise InputError(
                f"the formula is nested deeper than the limit of {DEEPEST}. Simplify it."
            ) from None
        except InputError:
            raise
        except (SyntaxError, ValueError, OverflowError) as error:
            raise InputError(
                f"{text[:80]!r} is not a formula ({getattr(error, 'msg', error)}). "
                'Write it like "-10 + 5*sin(2*pi*t/86400)".'
            ) from None

    def __call__(self, **values: Any) -> Any:
        with np.errstate(all="ignore"):
            return self._evaluate(values)

    def _build(self, node: ast.expr, depth: int) -> Evaluator:
        if depth > DEEPEST:
            raise RecursionError
        outer, self.uses = self.uses, set()
        evaluate = self._evaluator(node, depth)
        self._parts[node], self.uses = (evaluate, self.uses), outer | self.uses
        for rule, *operands in self._switches(node):
            parts, uses = zip(*(self._parts[operand] for operand in operands), strict=True)
            if "t" in set().union(*uses):
                self.states.append(partial(_state, rule, parts))
            if rule in (_order, np.sign):
                self.levels.append(partial(_level, parts))
        return evaluate

    def _switches(self, node: ast.expr) -> list[tuple[Any, ...]]:
        """For each way in which `node` switches: the rule for its state, and the operands."""
        match node:
            case ast.Compare():
                return [(_order, *pair) for pair in pairwise([node.left, *node.comparators])]
            case ast.BinOp(op=ast.Mod()):
                return [(np.floor_divide, node.left, node.right)]
            case ast.BinOp(op=ast.Pow()):
                return [(np.sign, node.left)]
            case ast.BinOp(op=ast.Mult()) if ast.dump(node.right) in ast.dump(node.left):
                return [(np.sign, node.right)]  # a square, written out
            case ast.Call(func=ast.Name(id=name), args=arguments):
                if (name := name.lower()) in ("min", "max"):
                    return [(_order, *pair) for pair in pairwise(arguments)]
                if name in ("floor", "ceil"):
                    return [(FUNCTIONS[name][0], *arguments)]
                return [(np.sign, argument) for argument in arguments if name in CENTRED]
        return []

    def _evaluator(self, node: ast.expr, depth: int) -> Evaluator:
        def applied(
            function: Callable[..., Any], *operands: ast.expr, fold: bool = False
        ) -> Evaluator:
            parts = [self._build(operand, depth + 1) for operand in operands]

            def evaluate(values: Mapping[str, Any]) -> Any:
                arguments = [part(values) for part in parts]
                return np.asarray(
                    reduce(function, arguments) if fold else function(*arguments), float
                )

            return evaluate

        match node:
            case ast.Constant(value=int() | float() as value):
                number = np.float64(value)
                return lambda _: number
            case ast.Name(id=name):
                return self._name(name)
            case ast.UnaryOp(op=op) if type(op) in OPERATORS:
                return applied(OPERATORS[type(op)], node.operand)
            case ast.BinOp(op=op) if type(op) in OPERATORS:
                return applied(OPERATORS[type(op)], node.left, node.right)
            case ast.BoolOp(op=op):
                return applied(OPERATORS[type(op)], *node.values, fold=True)
            case ast.Compare(ops=ops) if all(type(op) in OPERATORS for op in ops):
                tests = [OPERATORS[type(op)] for op in ops]
                return applied(
                    lambda *v: reduce(
                        np.logical_and, (test(v[k], v[k + 1]) for k, test in enumerate(tests))
                    ),
                    node.left,
                    *node.comparators,
                )
            case ast.IfExp():
                return applied(np.where, node.test, node.body, node.orelse)
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                if name.lower() not in FUNCTIONS:
                    raise InputError(
                        f"there is no function {name!r}. {suggestion(name, FUNCTIONS)}"
                    )
                function, count = FUNCTIONS[name.lower()]
                if len(arguments) != (count or max(2, len(arguments))):
                    raise InputError(
                        f"{name} takes {count or 'two or more'} argument(s), not {len(arguments)}."
                    )
                return applied(function, *arguments, fold=count is None)
            case ast.Tuple():
                raise InputError("the formula has a stray comma. Write decimals with a point.")
        raise InputError(
            f"{ast.unparse(node)[:60]!r} is not arithmetic. A formula may hold numbers, "
            "+ - * / ^ %, comparisons, and, or, not, and functions such as sin."
        )

    def _name(self, given: str) -> Evaluator:
        name = variable(given)
        if table := self._known.get(name):
            if table.variable not in self._variables:
                raise InputError(
                    f"the table {given!r} varies with {table.variable}, and this value cannot. "
                    "Use a parameter."
                )
            self.tables[name] = table
            self.uses.add(table.variable)
            return lambda values: np.interp(values[table.variable], table.knots, table.values)
        if name == "T" and name not in self._variables:
            raise InputError(
                "T could be the time or the temperature. Write t for the time; "
                "this value cannot depend on the temperature."
            )
        if name == "t" and "t" not in self._variables and "T" in self._variables:
            raise InputError("a property cannot depend on the time t. Write T for the temperature.")
        if name in CONSTANTS:
            return lambda _: CONSTANTS[name]
        if name not in self._variables:
            known = [*self._variables, *self._known, *CONSTANTS]
            raise InputError(f"{given!r} has no value here. {suggestion(given, known)}")
        self.uses.add(name)
        return lambda values: values[name]


def parsed(text: str) -> ast.expr:
    """The tree of a formula. Raises what Python's parser does."""
    if "#" in text:
        raise SyntaxError("it holds a comment")
    plain = " ".join(text.replace("^", "**").replace("\u2212", "-").split())
    with warnings.catch_warnings(action="ignore"):
        return ast.parse(plain, mode="eval").body


def check_names(kind: str, names: Iterable[object], taken: Collection[str] = ()) -> None:
    """Refuse names that a formula could not use, or could not tell apart or from those `taken`."""
    seen: set[str] = set()
    for name in names:
        if not isinstance(name, str) or not name.isidentifier() or keyword.iskeyword(name):
            raise InputError(
                f"A {kind} cannot be called {name!r}. Use letters, digits and underscores, and "
                "begin with a letter."
            )
        if (key := variable(name)) in (*taken, *CONSTANTS, "T", "solid_volume"):
            raise InputError(f"A {kind} cannot be called {name!r}: formulas have that. Rename it.")
        if key in seen:
            raise InputError(f"The name {name!r} is given twice, in any letter case. Rename one.")
        seen.add(key)


def variable(name: str) -> str:
    """Names may be in any letter case, but for T, the temperature. A space is an underscore."""
    return name if name == "T" else name.lower().replace(" ", "_")


def _order(left: Array, right: Array) -> Array:
    return np.sign(left - right)


def _level(parts: tuple[Evaluator, ...], values: Any) -> Array:
    return reduce(np.subtract, (part(values) for part in parts))


def _state(rule: Callable[..., Array], parts: tuple[Evaluator, ...], values: Any) -> Array:
    with np.errstate(all="ignore"):
        return np.nan_to_num(rule(*(part(values) for part in parts)))
