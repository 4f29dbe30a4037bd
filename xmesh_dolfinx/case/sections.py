"""The tables of a TOML file, read key by key, so that no key can be ignored."""

import re
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ..errors import InputError, finite, positive, suggestion


def parse_toml(text: str) -> dict[str, Any]:
    """Parse, and say what editors and spreadsheets may have done if that fails."""
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        found = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1].strip() if found else ""
        hints = {
            "[\u201c\u201d\u2018\u2019]": "Use straight quotes.",
            "[\xa0\u2212\u200b]": "Retype the line: it has a special space or minus sign.",
            r"=\s*-?\d+,\d": "Write decimals with a point.",
            r"\\": "Write paths with / instead of a backslash.",
        }
        hint = next(
            (hint for sign, hint in hints.items() if re.search(sign, line)), "Correct its syntax."
        )
        raise InputError(
            f"it is not valid TOML: {error}{f', in {line[:80]!r}' * bool(line)}. {hint}"
        ) from None


class Section:
    """One table, whose keys may be in any letter case but must all be among `known`."""

    def __init__(self, label: str, table: object, known: str) -> None:
        self.label = label
        if not isinstance(table, dict):
            raise InputError(
                f"{label} must be a table with the keys {', '.join(known.split())}, "
                f"but is {table!r}."
            )
        self._table: dict[str, Any] = {}
        for key, value in table.items():
            name = key.strip().lower()
            if name not in known.split():
                raise InputError(f"{label} has no key {key!r}. {suggestion(key, known.split())}")
            if name in self._table:
                raise InputError(f"{label} has {name!r} twice. Remove one.")
            self._table[name] = value

    def __contains__(self, key: str) -> bool:
        return key in self._table

    def __getitem__(self, key: str) -> Any:
        if key not in self._table:
            raise InputError(f"{self.label} lacks {key!r}. Add it.")
        return self._table[key]

    def get(self, key: str, default: Any = None) -> Any:
        """The value as TOML has it."""
        return self._table.get(key, default)

    @contextmanager
    def about(self, key: str = "") -> Iterator[None]:
        """Say where in the file the errors of the block arise."""
        try:
            yield
        except InputError as error:
            if str(error).startswith(self.label):
                raise
            raise InputError(f"{self.label}{f' {key}' * bool(key)}: {error}") from None

    def number(self, key: str, default: float | None = None) -> float:
        """A finite number; required unless it has a default."""
        name = f"{self.label} {key}"
        given = self[key] if default is None else self.get(key, default)
        if isinstance(given, str) and given.isidentifier():
            raise InputError(f"{name} is {given!r}, which is no number and not in [parameters].")
        return finite(name, given)

    def positive(self, key: str, default: float | None = None) -> float:
        """A number above zero."""
        return positive(f"{self.label} {key}", self.number(key, default))

    def typed[T](self, key: str, kind: type[T], default: T | None = None) -> T:
        """A text, a flag, a list or a table; required unless it has a default."""
        value = self[key] if default is None else self.get(key, default)
        if not isinstance(value, kind):
            names: dict[type, str] = {
                str: "text in quotes",
                bool: "true or false",
                list: "a list",
                dict: "a table",
            }
            raise InputError(f"{self.label} {key} must be {names[kind]}, but is {value!r}.")
        return value

    def choice(self, key: str, *options: str) -> str | None:
        """One of `options`, in any letter case, or None if the key is absent."""
        if key not in self:
            return None
        for option in options:
            if self.typed(key, str).strip().lower() == option.lower():
                return option
        raise InputError(
            f"{self.label} {key} cannot be {self[key]!r}. {suggestion(self[key], options)}"
        )

    def one_of(self, *keys: str) -> str:
        """The one of `keys` that is present."""
        present = [key for key in keys if key in self]
        if len(present) != 1:
            raise InputError(
                f"{self.label} needs exactly one of {' and '.join(keys)}, but has {len(present)}."
            )
        return present[0]

    def refuse(self, reason: str, *keys: str) -> None:
        """Refuse keys that would have no effect."""
        for key in keys:
            if key in self:
                raise InputError(f"{self.label} cannot have {key!r} {reason}. Remove one of them.")

    def section(self, key: str, known: str) -> "Section":
        """The table under `key`; an empty one if it is absent."""
        label = f"{self.label} {key}" if self.label.startswith("[") else f"[{key}]"
        return Section(label, self.get(key, {}), known)

    def sections(self, key: str, known: str) -> list["Section"]:
        """The list of tables under `key`."""
        tables = self.get(key, [])
        tables = tables if isinstance(tables, list) else [tables]
        return [Section(f"[[{key}]] {k}", table, known) for k, table in enumerate(tables, 1)]
