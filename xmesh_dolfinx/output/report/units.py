"""Figures for people to read: in a unit that suits their size, to the digits that are known."""

import math

LENGTHS = ((1.0, "m"), (1e-3, "mm"), (1e-6, "µm"))
PREFIXES = ((1e12, "T"), (1e9, "G"), (1e6, "M"), (1e3, "k"), (1.0, ""), (1e-3, "m"), (1e-6, "µ"))
POWERS = {"m": 1, "m²": 2, "m³": 3}


def scaled(unit: str, size: float) -> tuple[float, str]:
    """A unit that suits values of that `size`, and how many of the SI `unit` it has."""
    if power := POWERS.get(unit):
        # A tenth of a metre, and its square and cube, still read well in metres.
        choices = [(s**power, name + unit[1:], (s / 10) ** power) for s, name in LENGTHS]
    elif unit.partition("/")[0] in ("J", "W"):
        choices = [(s, prefix + unit, s) for s, prefix in PREFIXES]
    else:
        return 1.0, unit
    fitting = [choice for choice in choices if size >= choice[2]] or choices[-1:]
    return fitting[0][:2] if size > 0 else (1.0, unit)


def with_error(value: float, error: float | None, unit: str = "") -> str:
    """Such as "9.35 ± 0.06 d"."""
    if not error:
        return f"{value:.4g} {unit}".strip()
    places = 1 - math.floor(math.log10(error))
    if not -4 < places < 7:
        return f"{value:.4g} ± {error:.2g} {unit}".strip()
    figures = (f"{round(number, places) + 0.0:.{max(places, 0)}f}" for number in (value, error))
    return f"{' ± '.join(figures)} {unit}".strip()
