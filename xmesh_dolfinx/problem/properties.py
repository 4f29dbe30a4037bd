"""Properties that depend on the temperature: functions of it, and tables."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError, positive
from .functions import is_field

Property = float | Callable[[Any], Any]

BATCH = 256


@dataclass(frozen=True)
class Tabulated:
    """A function that is linear between `temperatures`. Beyond them the end values are held."""

    temperatures: Sequence[float]
    values: Sequence[float]

    def __post_init__(self) -> None:
        try:
            table = np.array([self.temperatures, self.values], float)
        except (TypeError, ValueError):
            table = np.zeros(0)
        if table.ndim != 2 or table.shape[1] < 2 or not np.isfinite(table).all():
            raise InputError(
                "Tabulated takes two or more temperatures, and a finite value for each."
            )
        table = table[:, ::-1] if table[0, 0] > table[0, -1] else table
        if (back := np.flatnonzero(np.diff(table[0]) < 0)).size:
            raise InputError(f"The temperatures turn back at {table[0, back[0]]:g}. Sort them.")
        for name, row in zip(("temperatures", "values"), table.tolist(), strict=True):
            object.__setattr__(self, name, tuple(row))

    def __call__(self, temperature: Any) -> Any:
        return np.interp(temperature, self.temperatures, self.values)


@dataclass(frozen=True)
class Enclosed:
    """A function of T whose `bounds(low, high)` are known, so that no peak of it can hide."""

    function: Callable[[Any], Any]
    bounds: Callable[[Array, Array], tuple[Array, Array]]

    def __call__(self, temperature: Any) -> Any:
        return self.function(temperature)


def check_property(name: str, value: object, *, or_zero: bool = False) -> None:
    """Accept a positive number, a table of them, or a function."""
    if isinstance(value, Tabulated):
        least = int(np.argmin(value.values))
        positive(f"{name} at {value.temperatures[least]:g}", value.values[least], or_zero=or_zero)
    elif not callable(value) or is_field(value):
        positive(name, value, or_zero=or_zero)


def sample(name: str, given: Property, temperatures: Array) -> Array:
    """The values of a property; nan where its function has none."""
    if not callable(given):
        return np.full(len(temperatures), float(given))
    values, failures = np.full(len(temperatures), np.nan), list[Exception]()

    def read(which: int | slice) -> bool:
        try:
            values[which] = given(temperatures[which])
        except Exception as error:
            failures[:] = [error]
            return False
        return True

    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        # A function may take one temperature at a time, or refuse those beyond its data.
        for first in () if read(slice(None)) else range(0, len(values), BATCH):
            end = min(first + BATCH, len(values))
            if not read(slice(first, end)) and (
                len(values) <= BATCH or read(first) or read(end - 1)
            ):
                for k in range(first, end):
                    read(k)
    if failures and np.isnan(values).all() and len(values) > BATCH:
        raise InputError(
            f"{name} is called as f(T), and failed with {type(failures[0]).__name__}: {failures[0]}"
        )
    return values
