"""The [parameters] and the [data] of a case, put into every value that names them."""

import ast
import math
import re
from collections.abc import Iterator, Mapping
from copy import deepcopy
from typing import Any

from ..answers.questions import SUMMARIES
from ..durations import WRITTEN
from ..errors import InputError, finite, suggestion
from ..formulas import CONSTANTS, LONGEST, Formula, check_names, parsed, variable

# The keys whose texts are no formulas.
TEXTS = [
    "title",
    "temperature_unit",
    "name",
    "file",
    "groups",
    "on",
    "region",
    "kind",
    "axis",
    "of",
    "phase",
    "scheme",
    "petsc_options",
    "table",
    "column",
    "time_column",
    "temperature_column",
    "position_column",
    "along",
    "sheet",
    "unit",
    "time_unit",
    "date_order",
    "decimal",
    "missing",
    "from",
]
NO_FORMULA = (SyntaxError, ValueError, RecursionError, MemoryError)


class Names:
    """Those of a case whose tables are `keys`, with some of its parameters `replaced`."""

    def __init__(self, keys: Mapping[str, Any], replaced: Mapping[str, float]) -> None:
        parameters, data = (_table(keys, key) for key in ("parameters", "data"))
        check_names("parameter or a table of data", [*parameters, *data], [*"xyzt", "liquid"])
        self.spelt = {variable(name): name for name in (*parameters, *data)}
        for name, value in replaced.items():
            if (own := self.spelt.get(variable(name))) not in parameters:
                raise InputError(f"there is no parameter {name!r}. {suggestion(name, parameters)}")
            parameters[own] = finite(f"The parameter {name}", value)
        self.tables = {name: spec for name, spec in data.items() if isinstance(spec, dict)}
        self._given = {variable(name): given for name, given in (parameters | data).items()}
        self._trees: dict[str, ast.expr] = {}
        # For each name, and for each table of the case: the names that it needs.
        self._needs: dict[str, set[str]] = {}
        self.parameters = {name: self._number(name) for name in parameters}
        for name in data:
            self._tree(variable(name), [])
        self.keys = {
            key: self._resolved(value, key.strip().lower(), f"[{key.strip().lower()}]")
            for key, value in keys.items()
            if key.strip().lower() not in ("parameters", "data")
        }

    def used(self, *read: str, among: tuple[str, ...] | None = None) -> set[str]:
        """The names that the case's tables need, or those `among` them; and what is `read`."""
        users = [f"[{key}]" for key in among or ()] or [k for k in self._needs if k[0] == "["]
        needed = (self._needs.get(user, ()) for user in (*users, *map(variable, read)))
        return {self.spelt[name] for names in needed for name in names} | set(read)

    def _number(self, name: str) -> float:
        try:
            value = float(Formula(ast.unparse(self._tree(variable(name), [])), [])())
        except InputError as error:
            raise InputError(f"[parameters] {name}: {error}") from None
        return finite(f"[parameters] {name}", value)

    def _tree(self, name: str, chain: list[str]) -> ast.expr:
        """What stands for a name. `chain` has those that are waiting for it."""
        if name in chain:
            circle = " needs ".join(self.spelt[k] for k in [*chain[chain.index(name) :], name])
            raise InputError(f"the names depend on each other in a circle: {circle}. Break it.")
        if name not in self._trees:
            given = self._given[name]
            if self.spelt[name] in self.tables:
                self._trees[name] = ast.Name(name)
            elif isinstance(given, str):
                try:
                    self._trees[name] = self._filled(parsed(given), name, [*chain, name])
                except InputError:
                    raise
                except NO_FORMULA:
                    raise InputError(
                        f"{self.spelt[name]} must be a number or a formula, but is {given[:80]!r}."
                    ) from None
            else:
                self._trees[name] = parsed(repr(finite(self.spelt[name], given)))
        return self._trees[name]

    def _filled(self, tree: ast.expr, user: str, chain: list[str]) -> ast.expr:
        """`tree` with what its names stand for."""
        root, count = ast.Expression(tree), 0
        for node in list(ast.walk(root)):
            for field, value in ast.iter_fields(node):
                parts = value if isinstance(value, list) else [value]
                for k, part in enumerate(parts):
                    is_name = isinstance(part, ast.Name) and field != "func"
                    if is_name and (name := variable(part.id)) in self._given:
                        parts[k] = deepcopy(self._tree(name, chain))
                        self._needs.setdefault(user, set()).update(
                            [name], self._needs.get(name, ())
                        )
                        if (count := count + len(list(ast.walk(parts[k])))) > LONGEST:
                            raise InputError(
                                f"with its names filled in, a formula of {user} has over "
                                f"{LONGEST:,} parts. Simplify it."
                            )
                setattr(node, field, parts if isinstance(value, list) else parts[0])
        return root.body

    def _resolved(self, value: Any, key: str, user: str) -> Any:
        if isinstance(value, list):
            return (
                value
                if key in TEXTS[:-1]
                else [self._resolved(v, key * (key != "from"), user) for v in value]
            )
        if key in TEXTS:
            return value
        if isinstance(value, dict):
            named = key == "probes"
            return {
                k: self._resolved(v, "" if named else k.strip().lower(), user)
                for k, v in value.items()
            }
        if not isinstance(value, str) or len(value) > LONGEST:
            return value
        try:
            tree = parsed(value)
        except NO_FORMULA:
            if found := WRITTEN.fullmatch(value[:200]):
                return f"{self._resolved(found[1], '', user)} {found[2]}"
            return value
        if not any(name in self._given for name in _names(tree)):
            return value
        tree = self._filled(tree, user, [])
        if key in ("where", *SUMMARIES) or set(_names(tree)) - CONSTANTS.keys():
            return ast.unparse(tree)
        number = float(Formula(ast.unparse(tree), [])())
        return (
            int(number)
            if math.isfinite(number) and number % 1 == 0 and abs(number) < 2**53
            else number
        )


def _names(tree: ast.expr) -> Iterator[str]:
    functions = [node.func for node in ast.walk(tree) if isinstance(node, ast.Call)]
    for node in ast.walk(tree):
        if isinstance(node, ast.Name) and node not in functions:
            yield variable(node.id)


def _table(keys: Mapping[str, Any], key: str) -> dict[str, Any]:
    found = [value for name, value in keys.items() if name.strip().lower() == key]
    if len(found) > 1 or not all(isinstance(value, dict) for value in found):
        raise InputError(f"[{key}] must be one table of names, but is {found!r}.")
    return dict(*found)


def read_by_script(script: str, parameters: Mapping[str, float]) -> dict[str, float]:
    """The parameters that a Gmsh script reads. One that it also sets itself is refused."""
    code, read = re.sub(r'(?s)/\*.*?\*/|//[^\n]*|"[^"]*"', " ", script), {}
    defaults = r"(?s)DefineConstant\s*\[.*?\]\s*;|If\s*\(\s*!\s*Exists\b.*?EndIf"
    for name, value in parameters.items():
        word = rf"(?<![\w.]){name}\b"
        if re.search(rf"\bFor\s+{name}\b", code):
            continue
        if re.search(rf"{word}\s*(\(\s*\)|\[\s*\])?\s*=(?!=)", re.sub(defaults, " ", code)):
            raise InputError(
                f"the script sets {name} itself, and so would ignore the parameter {name}. Give "
                f"the script a default, as in DefineConstant[{name} = {value:g}]; or rename one."
            )
        if re.search(word, code) or re.search(r"\b(Include|Merge)\b", code):
            read[name] = value
    return read
