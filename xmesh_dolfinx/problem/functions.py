"""Checked evaluation of the numbers and functions that users supply."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from ufl.core.expr import Expr

from ..arrays import Array
from ..errors import InputError, finite

Value = float | Callable[..., Any]

LIMITS = dict.fromkeys(("coefficient", "conductance", "specific_heat"), (0.0, np.inf))
LIMITS["emissivity"] = 0.0, 1.0


class Timed:
    """A function of time, with the times of all its brief pulses. A run lands on them.

    Any time within a pulse will do, as will its start or its end. No times: it has no such pulse.
    """

    def __init__(self, function: Callable[..., Any], pulses: Sequence[float] | Array = ()) -> None:
        if not callable(function):
            raise InputError(f"Timed takes a function, but got {function!r}.")
        try:
            self.function, self.pulses = function, np.fromiter(pulses, float)
        except (TypeError, ValueError):
            raise InputError(f"Timed takes a list of times in s, but got {pulses!r}.") from None
        self.thermal = takes_temperature(function)
        if not np.isfinite(self.pulses).all():
            raise InputError(f"The times of Timed must be finite, but are {self.pulses}.")

    def __call__(self, *arguments: Any) -> Any:
        return self.function(*arguments)


class Searched(Timed):
    """One whose times were found and not asked for, so that only adaptive steps land on them."""


class OfTemperature(Searched):
    """A value f(x, t, T) that a `table` against temperature gives."""

    def __init__(self, table: Any) -> None:
        super().__init__(lambda x, t, temperature: table(temperature))
        self.table = table


class Bounded(Searched):
    """A function of place whose bounds are known, for the `span` of time in which it varies.

    `bounds(low, high, start, end)` takes rows of corners of boxes, each with two times, and gives
    the least and the greatest that the function can be in each.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        pulses: Array,
        bounds: Callable[[Array, Array, Array, Array], Array],
        span: tuple[float, float],
    ) -> None:
        super().__init__(function, pulses)
        self.bounds, self.span = bounds, span


def is_field(value: object) -> bool:
    """Whether a value is a DOLFINx Function or Constant, or a UFL expression."""
    return isinstance(value, Expr)


def takes_temperature(value: object) -> bool:
    """Whether a value is f(x, t, T): a function that cannot do with two arguments."""
    if isinstance(value, Timed):
        return value.thermal
    if not callable(value) or is_field(value):
        return False
    try:
        parameters = inspect.signature(value).parameters.values()
    except (TypeError, ValueError):
        return False
    return sum(p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD for p in parameters) == 3


def check_value(name: str, value: Any, *, thermal: bool = False) -> None:
    """Accept a finite number, a scalar field or a function; of the temperature too if `thermal`."""
    if is_field(value):
        if value.ufl_shape:
            raise InputError(f"{name} must be a scalar, but has the shape {value.ufl_shape}.")
    elif not callable(value):
        finite(f"{name}, unless it is a function,", value)
    elif takes_temperature(value) and not thermal:
        raise InputError(f"{name} cannot depend on the temperature. Leave out that argument.")


def check_limits(name: str, field: str, values: Array, time: float) -> None:
    """Refuse `values` that this field of a load cannot have."""
    if field in LIMITS:
        low, high = LIMITS[field]
        if (wrong := (values < low) | (values > high)).any():
            raise InputError(
                f"{name} must be between {low:g} and {high:g}, "
                f"but is {values[wrong][0]:g} at t = {time:g}."
            )


def padded(points: Array) -> Array:
    """Points of shape (n, gdim) in the (3, n) layout of DOLFINx."""
    x = np.zeros((3, len(points)))
    x[: points.shape[1]] = points.T
    return x


def call(name: str, signature: str, function: Callable[..., Any], *arguments: Any) -> Array:
    """Call a user's function; any failure becomes an InputError that names it."""
    try:
        return np.asarray(function(*arguments), dtype=float)
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"{name} is called as {signature}, and failed with {type(error).__name__}: {error}"
        ) from error


def evaluate(
    name: str, value: Value, points: Array, time: float | None = None, temperature: Any = None
) -> Array:
    """A finite number a point, from a number or f(x); with a `time`, f(x, t) or f(x, t, T)."""
    if not callable(value):
        return np.full(len(points), float(value))
    if not len(points):
        return np.zeros(0)
    when: list[Any] = [] if time is None else [time]
    if temperature is not None and takes_temperature(value):
        when.append(temperature + np.zeros(len(points)))
    signature = ("f(x)", "f(x, t)", "f(x, t, T)")[len(when)]
    result = call(name, f"{signature} with x of shape (3, n)", value, padded(points), *when)
    if result.size != 1 and result.shape not in ((len(points),), (1, len(points))):
        raise InputError(
            f"{name} must return one value for each of the {len(points)} columns of x, "
            f"but returned shape {result.shape}."
        )
    result = result.ravel() * np.ones(len(points))
    if not np.isfinite(result).all():
        k = int(np.argmin(np.isfinite(result)))
        at = "" if time is None else f" and t = {time:g}"
        at += f", where T = {when[1][k]:g}" if len(when) > 1 else ""
        raise InputError(
            f"{name} is {result[k]} at x = {points[k].tolist()}{at}; it must be finite everywhere."
        )
    return result
