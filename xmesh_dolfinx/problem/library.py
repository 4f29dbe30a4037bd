"""Named materials, in kelvin. docs/materials.md gives the source of each number."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from ..errors import InputError, suggestion
from .materials import Material, Phase
from .properties import Tabulated

PAPER_WATER = Material(1000.0, 3.3e5, 273.15, Phase(2.1, 2090.0), Phase(0.6, 4185.0))
_WATER = Material(916.7, 3.335e5, 273.15, Phase(2.22, 2097.0), Phase(0.556, 4219.0, 999.8))
_GRAVITY = 9.81
# Van Genuchten's residual water, porosity, α and n; and the conductivity of the grains.
_SOILS = {"sand": (0.045, 0.43, 14.5, 2.68, 9.0), "silt": (0.034, 0.46, 1.6, 1.37, 2.5)}
_ALIASES = {"aluminum": "aluminium", "rt35hc": "wax", "ss316l": "316l", "steel": "316l"}
_ALIASES |= {"salt hydrate": "climsel c24"}
_WAX = Phase(0.2, 2000.0, 880.0), Phase(0.2, 2000.0)
# Splines of the rate of melting, per kelvin: temperatures in °C, the rates there, and their slopes.
_RATES = {
    "wax": """18 27.375 33.375 35.875 36.375 36.625 36.875 37.125 37.375 38
        0 .009062 .097483 .287883 .313117 .298333 .160246 .02472 .003434 0
        0 .002854 .047124 .083289 .020343 -.500301 -.547031 -.296636 -.013708 0""",
    "rt35hc": """29 30.875 33.625 34.125 34.375 34.625 35.125 35.375 35.875 36.875 38.125 39
        0 .008599 .058665 .128874 .215082 .373692 .558105 .523582 .30678 .045543 .002706 0
        0 .000266 .046653 .223001 .509476 .573824 .051548 -.421375 -.389994 -.092169 -.006698 0""",
    "rt35hc, freezing": """28 30.125 31.625 32.875 34.375 34.625 34.875 35.125 35.625 35.875 36.875
        37 0 .004771 .013166 .093313 .44825 .537921 .533246 .435909 .124205 .054196 .000537 0
        0 .004845 -.006186 .153314 .322241 .321899 -.248846 -.615263 -.61139 -.150815 -.005535 0""",
    "c24": """19 20.875 22.875 24.625 26.625 27.375 27.625 28.875 30
        0 .036669 .044299 .126796 .305073 .209436 .138737 .027587 0
        0 .025357 .022827 .039597 .113571 -.258494 -.239577 -.040862 0""",
    "c24, freezing": """16 16.875 17.875 18.125 19.375 20.625 22.125 23.375 23.625 23.875 24.125
        24.625 24.875 26
        0 .025717 .000153 .000159 .032665 .040771 .125078 .434823 .571329 .558288 .412143 .031386
        .008076 0
        0 -.010858 -.000323 .000354 -.018485 .051711 .100926 .422699 .419225 -.394751 -.794302
        -.196051 -.017814 0""",
}


def line(at_zero: float, slope: float, *ends: float) -> Tabulated:
    return Tabulated(ends, [at_zero + slope * end for end in ends])


def _measured(name: str) -> tuple[tuple[float, float], Tabulated]:
    """The range and the liquid fraction of one of `_RATES`."""
    from scipy.interpolate import CubicHermiteSpline  # It takes a fifth of a second to import.

    knots, rates, slopes = np.array(_RATES[name].split(), float).reshape(3, -1)
    celsius = np.arange(knots[0], knots[-1] + 0.1, 0.125)
    melted = CubicHermiteSpline(knots, rates, slopes).antiderivative()(celsius)
    kelvin, fractions = celsius + 273.15, np.maximum.accumulate(melted / melted[-1]).clip(0, 1)
    return (kelvin[0], kelvin[-1]), Tabulated(kelvin.tolist(), fractions.tolist())


@cache
def _store(name: str, density: float, latent: float, solid: Phase, liquid: Phase) -> Material:
    """One whose curves were measured."""
    melting, fraction = _measured(name)
    material = Material(density, latent, melting, solid, liquid, fraction)
    if f"{name}, freezing" not in _RATES:
        return material
    freezing, fraction = _measured(f"{name}, freezing")
    return replace(material, freezing_temperature=freezing, freezing_fraction=fraction)


def soil(name: str, water: Material = _WATER) -> Material:
    """Saturated with `water`."""
    residual, pores, alpha, n, grains = _SOILS[name]
    depths = np.r_[0, np.geomspace(1e-5, water.liquidus, 400)]
    head = water.latent_heat * depths / (_GRAVITY * water.liquidus)
    unfrozen = residual + (pores - residual) * (1 + (alpha * head) ** n) ** (1 / n - 1)
    dry = (1 - pores) * 2650
    density = dry + pores * water.liquid_density
    phases: list[Any] = [water.solid, water.liquid]
    solid, liquid = (
        Phase(
            grains ** (1 - pores) * phase.conductivity**pores,
            (dry * 835 + pores * water.liquid_density * phase.specific_heat) / density,
        )
        for phase in phases
    )
    curve = Tabulated((water.liquidus - depths).tolist(), (unfrozen / pores).tolist())
    latent = pores * water.liquid_density * water.latent_heat / density
    return Material(density, latent, (-np.inf, water.liquidus), solid, liquid, curve)


@cache
def _materials() -> dict[str, Material | Callable[[], Material]]:
    return {
        "water": _WATER,
        "paper water": PAPER_WATER,
        "paraffin": Material(770.0, 2.222e5, 301.15, *_WAX),
        "wax": lambda: _store("wax", 770.0, 2.126e5, *_WAX),
        "wax with hysteresis": lambda: _store("rt35hc", 770.0, 2.155e5, *_WAX),
        "climsel c24": lambda: _store("c24", 1400.0, 8.07e4, Phase(0.74, 4e3), Phase(0.93, 3e3)),
        "aluminium": Material(
            2550.0, 3.969e5, 933.47, Phase(208.1, 1221.0), Phase(90.4, 1177.0, 2377.0)
        ),
        "alsi10mg": Material(
            2670.0,
            3.9e5,
            (843.0, 870.0),
            Phase(line(78.0, 0.108, 250, 870), line(780.0, 0.4, 250, 870)),
            Phase(line(49.5, 0.021, 843, 2700), 1150.0, 2394.0),
        ),
        "316l": Material(
            7955.0,
            2.68e5,
            (1658.0, 1723.0),
            Phase(line(9.248, 0.01571, 250, 1723), line(459.0, 0.1329, 250, 1723)),
            Phase(line(9.5, 0.01103, 1658, 3000), 770.4, 6970.0),
        ),
        "tin": Material(7179.0, 5.96e4, 505.08, Phase(60.0, 255.7), Phase(30.3, 249.0, 6980.0)),
        "gallium": Material(5910.0, 8.01e4, 302.91, Phase(41.0, 375.3), Phase(28.1, 408.0, 6080.0)),
        "sand": lambda: soil("sand"),
        "silt": lambda: soil("silt"),
    }


def named_material(name: str) -> Material:
    """One of the materials of docs/materials.md, with its temperatures in kelvin."""
    key = str(name).strip().lower()
    if (key := _ALIASES.get(key, key)) not in _materials():
        raise InputError(f"There is no named material {name!r}. {suggestion(name, _materials())}")
    found = _materials()[key]
    return found() if callable(found) else found


def shifted(part: Any, offset: float) -> Any:
    """A named material, or a part of one, with `offset` added to its temperatures."""
    if isinstance(part, Tabulated):
        return Tabulated(np.add(part.temperatures, offset).round(10).tolist(), part.values)
    if not isinstance(part, Material | Phase):
        return part
    parts = {name: shifted(value, offset) for name, value in vars(part).items()}
    for key in ("melting_temperature", "freezing_temperature"):
        if parts.get(key) is not None:
            parts[key] = np.add(parts[key], offset).round(10).tolist()
    return replace(part, **parts)
