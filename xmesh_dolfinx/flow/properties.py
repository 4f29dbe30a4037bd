"""Reads the properties that flow needs, at the temperatures of a step."""

import numpy as np

from ..arrays import Array
from ..errors import OutOfReach
from ..problem.properties import Property, sample


def values_of(name: str, given: Property, temperatures: Array, *, or_zero: bool = False) -> Array:
    """Raises where one is not positive. Not collective."""
    values = sample(f"The {name}", given, temperatures.ravel())
    if (wrong := ~np.isfinite(values) | (values < 0) | ((values == 0) & (not or_zero))).any():
        raise OutOfReach(
            f"The {name} must be {'zero or ' * or_zero}positive, but is {values[wrong][0]:.3g} at "
            f"T = {temperatures.ravel()[wrong][0]:.5g}. Correct it, or bound it from below."
        )
    return values.reshape(temperatures.shape)
