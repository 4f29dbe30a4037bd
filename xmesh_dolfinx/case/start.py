"""The [initial] table of a case: temperatures, a measured profile, or an earlier result."""

from typing import Any

from ..errors import InputError
from ..output.earlier import read_state
from .sections import Section
from .values import Values, beside

KEYS = "temperature phase spin_up from"


def temperatures(initial: Section, fills: list[Section], values: Values) -> Any:
    """The initial temperature of a problem."""
    if "from" in initial:
        initial.refuse("beside from", "temperature", "phase")
        for fill in fills:
            fill.refuse("when the run starts from an earlier one", "initial_temperature")
        folder = beside(values.folder, initial.typed("from", str))
        with initial.about("from"):
            state = read_state(folder, values.comm, unit="K" if values.shift else values.unit)
            if (dim := state.corners.shape[2]) != len(values.axes):
                raise InputError(f"its body is {dim}D, and this one is not. Name another folder.")
        values.files += [folder / "checkpoint.npz"]
        values.notices.append(
            f"The run starts from {folder.name} as it was at t = {state.time:g} s."
        )
        return state
    if fills and all("initial_temperature" in fill for fill in fills):
        initial.refuse("when every material has an initial_temperature", "temperature")
    places = [
        (fill, "initial_temperature") if "initial_temperature" in fill else (initial, "temperature")
        for fill in fills
    ]
    return {
        k: values.profile(section, key)
        if isinstance(section[key], dict)
        else values.value(section, key, temperature=True, timed=False)
        for k, (section, key) in enumerate(places, 1)
    }
