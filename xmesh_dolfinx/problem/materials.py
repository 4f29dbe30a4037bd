"""Materials, in SI units. A property is a number or a function of the temperature."""

import json
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, is_dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError, finite, positive
from .properties import Property, Tabulated, check_property, sample

# A range under this share of its temperatures is round-off, and so is a fraction's error of SLIP.
NARROWEST, SLIP = 1e-10, 1e-9
# The liquid fraction is read at so many temperatures, from this share of the range off its ends.
READINGS, EDGE = 4096, 1e-5
# In K: a range with no solidus is read from so near its liquidus to so far.
NEAREST, FURTHEST = 1e-6, 1e5
# Measured curves of melting and freezing may cross by this liquid fraction.
CROSSING = 0.01


@dataclass(frozen=True)
class Phase:
    """Conductivity in W/(m K) and specific heat in J/(kg K) of a solid or a liquid.

    Its own `density` replaces the material's in its heat capacity, and in a liquid's flow.
    """

    conductivity: Property
    specific_heat: Property
    density: float | None = None

    def __post_init__(self) -> None:
        check_property("conductivity", self.conductivity)
        check_property("specific_heat", self.specific_heat)
        if self.density is not None:
            positive("density", self.density)


@dataclass(frozen=True, kw_only=True)
class Substance:
    """What any material may have.

    Its `anisotropy` multiplies its conductivities: a factor for each axis, or a symmetric matrix.
    Buoyancy takes its `viscosity` in Pa s, and its `expansion` in 1/K or else its
    `buoyant_density`, a function of T. Darcy's law takes its `hydraulic_conductivity` in m/s:
    a function of T, or the number for thawed ground.
    """

    viscosity: Property | None = None
    expansion: float | None = None
    buoyant_density: Property | None = None
    hydraulic_conductivity: Property | None = None
    anisotropy: Any = None

    def __post_init__(self) -> None:
        if self.anisotropy is not None:
            object.__setattr__(self, "anisotropy", _matrix(self.anisotropy))
        for name in ("viscosity", "buoyant_density"):
            if (given := getattr(self, name)) is not None:
                check_property(name, given)
        if self.hydraulic_conductivity is not None:
            check_property("hydraulic_conductivity", self.hydraulic_conductivity, or_zero=True)
        if self.expansion is not None:
            finite("expansion", self.expansion)
            if self.buoyant_density is not None:
                raise InputError("expansion and buoyant_density say the same. Give one of them.")
        if self.buoyant_density is not None and not callable(self.buoyant_density):
            raise InputError("buoyant_density must vary with T. Give a formula, or an expansion.")


@dataclass(frozen=True)
class Material(Substance):
    """A material that melts.

    Args:
        density: In kg/m³.
        latent_heat: In J/kg. It may be zero.
        melting_temperature: A number, or the solidus and the liquidus.
        solid: Its conductivity and specific heat.
        liquid: The same.
        liquid_fraction: f(T) within a range; linear by default. It is 0 below the range and 1
            above, so it may jump at the ends.
        mush_spacing: In metres. It sets how readily a convecting liquid passes through the range.
        freezing_temperature: As `melting_temperature`, which then holds for melting alone. Between
            the two curves the liquid fraction stays as it is.
        freezing_fraction: As `liquid_fraction`, for freezing.
    """

    density: float
    latent_heat: float
    melting_temperature: Any
    solid: Phase
    liquid: Phase
    liquid_fraction: Callable[[Any], Any] | None = None
    mush_spacing: float = field(default=1e-4, kw_only=True)
    freezing_temperature: Any = field(default=None, kw_only=True)
    freezing_fraction: Callable[[Any], Any] | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        positive("density", self.density)
        positive("mush_spacing", self.mush_spacing)
        positive("latent_heat", self.latent_heat, or_zero=True)
        for name, phase in (("solid", self.solid), ("liquid", self.liquid)):
            if not isinstance(phase, Phase):
                raise InputError(
                    f"{name} must be a Phase(conductivity=..., specific_heat=...), "
                    f"but is {phase!r}."
                )
        if isinstance(self.melting_temperature, tuple | list | np.ndarray):
            object.__setattr__(self, "melting_temperature", _range(self.melting_temperature))
        else:
            point = finite("melting_temperature", self.melting_temperature)
            object.__setattr__(self, "melting_temperature", point)
        if self.liquid_fraction is None:
            if math.isinf(self.solidus):
                raise InputError("A solidus of -inf needs a liquid_fraction. Give its curve.")
        elif not callable(self.liquid_fraction):
            raise InputError(
                f"liquid_fraction must be a function or a table of T, not {self.liquid_fraction!r}."
            )
        elif self.solidus == self.liquidus:
            raise InputError(
                "liquid_fraction holds between the solidus and the liquidus. "
                "Give both as melting_temperature, or leave the fraction out."
            )
        else:
            self.fractions()
        if self.freezing_temperature is not None or self.freezing_fraction is not None:
            self._check_freezing()

    def _check_freezing(self) -> None:
        given = self.freezing_temperature
        curve = {"melting_temperature": self.melting_temperature if given is None else given}
        try:
            freezing = self._along(**curve, liquid_fraction=self.freezing_fraction)
        except InputError as error:
            words = str(error).replace("melting_temperature", "freezing_temperature")
            raise InputError(words.replace("liquid_fraction", "freezing_fraction")) from None
        curves = self.curve(), freezing.curve(freezes=True)
        at = np.concatenate([temperatures for temperatures, _ in curves])
        gap = np.interp(at, *curves[1]) - np.interp(at, *curves[0])
        if gap.min() < -CROSSING:
            raise InputError(
                f"The freezing curve is above the melting curve: at {at[gap.argmin()]:.6g} it has "
                "less liquid, so a cycle would need no heat. Swap them, or correct one."
            )
        is_same = freezing == self._along()
        object.__setattr__(
            self, "freezing_temperature", None if is_same else freezing.melting_temperature
        )
        object.__setattr__(self, "freezing_fraction", None if is_same else self.freezing_fraction)

    def _along(self, **curve: Any) -> "Material":
        return replace(self, freezing_temperature=None, freezing_fraction=None, **curve)

    @property
    def freezing(self) -> "Material | None":
        """With hysteresis: the same material, but melting as this one freezes."""
        if self.freezing_temperature is None:
            return None
        return self._along(
            melting_temperature=self.freezing_temperature, liquid_fraction=self.freezing_fraction
        )

    def curve(self, freezes: bool = False) -> tuple[Array, Array]:
        """Temperatures, and liquid fractions from 0 to 1, with each jump as a steep ramp.

        That of a single temperature lies above it, or below if the material `freezes`.
        """
        if self.solidus == self.liquidus:
            return self.liquidus + NEAREST * np.array([-freezes, 1 - freezes]), np.arange(2.0)
        below, fractions = self.fractions()
        return self.liquidus + below, np.r_[0, fractions[1:-1], 1]

    @property
    def solidus(self) -> float:
        """The temperature below which all of it is solid."""
        return float(ends[0] if isinstance(ends := self.melting_temperature, tuple) else ends)

    @property
    def liquidus(self) -> float:
        """The temperature above which all of it is liquid."""
        return float(ends[1] if isinstance(ends := self.melting_temperature, tuple) else ends)

    @property
    def liquid_density(self) -> float:
        """The liquid's own density, or else the material's."""
        return self.liquid.density or self.density

    def fractions(self) -> tuple[Array, Array]:
        """Temperatures through a range, less its liquidus, and the liquid fraction at each.

        The first and the last are the ends, with the fraction just within them.
        """
        width, given = self.liquidus - self.solidus, self.liquid_fraction
        if math.isinf(width):
            depths = np.r_[0, np.geomspace(NEAREST, FURTHEST, 8 * READINGS)]
        else:
            edge = np.geomspace(EDGE, 1 / 100, READINGS // 8)
            depths = width * np.r_[np.linspace(0, 1, READINGS + 1), edge, 1 - edge]
        if isinstance(given, Tabulated):
            rows = self.liquidus - np.array(given.temperatures)
            depths = np.r_[depths, rows, rows[1:][np.diff(rows) == 0] + NEAREST]
        below = np.unique(-depths[(depths >= 0) & (depths <= width)])
        if given is None:
            return below, 1 + below / width
        inside = np.clip(
            self.liquidus + below,
            np.nextafter(self.solidus, np.inf),
            np.nextafter(self.liquidus, -np.inf),
        )
        values = sample("liquid_fraction", given, inside)
        # Far below its liquidus, a soil's formula may overflow, or pass absolute zero.
        wrong = np.flatnonzero(~((values > -SLIP) & (values < 1 + SLIP)))
        if wrong.size and (math.isfinite(width) or below[wrong[-1]] > -100):
            raise InputError(
                f"liquid_fraction must be between 0 and 1, but is {values[wrong[-1]]:.10g} at "
                f"{inside[wrong[-1]]:g}. Correct it, or the solidus and the liquidus."
            )
        kept = slice(wrong.max(initial=-1) + 1, None)
        below, inside, values = below[kept], inside[kept], np.clip(values[kept], 0, 1)
        rising = np.maximum.accumulate(values)
        if (falls := rising - values > SLIP).any():
            raise InputError(
                f"liquid_fraction falls as the temperature rises to {inside[falls][-1]:g}. It must "
                "rise: if this is the solid fraction, give 1 less it."
            )
        return below, rising


@dataclass(frozen=True)
class Passive(Substance):
    """A material that never melts, such as a mould or a pipe wall."""

    density: float
    conductivity: Property
    specific_heat: Property

    def __post_init__(self) -> None:
        super().__post_init__()
        positive("density", self.density)
        check_property("conductivity", self.conductivity)
        check_property("specific_heat", self.specific_heat)


def _matrix(given: Any) -> tuple[tuple[float, ...], ...]:
    try:
        matrix = np.atleast_1d(np.array(given, float))
        matrix = np.diag(matrix) if matrix.ndim == 1 else matrix
    except (TypeError, ValueError):
        matrix = np.zeros(0)
    if matrix.shape not in ((1, 1), (2, 2), (3, 3)) or not np.isfinite(matrix).all():
        raise InputError(
            "anisotropy must be a factor for each axis, such as [4, 1], or a square matrix, but "
            f"is {given!r}."
        )
    if np.abs(matrix - matrix.T).max() > SLIP * np.abs(matrix).max():
        raise InputError(f"anisotropy must be a symmetric matrix, but is {given!r}. Correct it.")
    if (least := np.linalg.eigvalsh(matrix)[0]) <= SLIP * np.abs(matrix).max():
        raise InputError(
            f"anisotropy must be positive in every direction, but is {least:.3g} in one, where "
            "heat would not flow from hot to cold. Correct it."
        )
    return tuple(map(tuple, ((matrix + matrix.T) / 2).tolist()))


def _range(given: Any) -> float | tuple[float, float]:
    if len(given) != 2:
        raise InputError(
            f"melting_temperature must be a number, or a solidus and a liquidus, not {given!r}."
        )
    low = -math.inf if given[0] == -math.inf else finite("The solidus", given[0])
    high = finite("The liquidus", given[1])
    if low > high:
        raise InputError(f"The solidus, {low:g}, is above the liquidus, {high:g}. Swap them.")
    return high if high - low < NARROWEST * max(abs(high), 1) else (low, high)


def coldest_liquid(material: Material | Passive) -> float:
    """The temperature below which no liquid is left."""
    if isinstance(material, Passive):
        return -math.inf
    given = material.freezing_temperature
    return material.solidus if given is None else float(np.min(given))


def functions_of(material: Material | Passive) -> Iterator[tuple[str, Any, float, float]]:
    """Each function of T in a material: its name, itself, and from where to where it counts."""
    parts: list[tuple[str, Phase | Passive, float, float]]
    if isinstance(material, Passive):
        parts = [("", material, -math.inf, math.inf)]
    else:
        parts = [
            ("solid's ", material.solid, -math.inf, material.liquidus),
            ("liquid's ", material.liquid, coldest_liquid(material), math.inf),
        ]
        if material.liquid_fraction is not None:
            yield "liquid_fraction", material.liquid_fraction, material.solidus, material.liquidus
    for owner, phase, low, high in parts:
        for name in ("conductivity", "specific_heat"):
            if callable(given := getattr(phase, name)):
                yield owner + name, given, low, high


def flow_functions_of(material: Material | Passive) -> Iterator[tuple[str, Any, float, float]]:
    """The same for the functions that only flow reads."""
    molten = coldest_liquid(material)
    for name, given in vars(material).items():
        if name in Substance.__annotations__ and callable(given):
            yield name, given, -math.inf if name == "hydraulic_conductivity" else molten, math.inf


def described(part: Any) -> Any:
    """A material's numbers, but for those not given. A function is known by its values."""
    if isinstance(part, Material) and part.freezing_temperature is not None:
        return described(part._along()) | {"freezing": described(part.freezing)}
    if isinstance(part, Material) and part.liquid_fraction:
        fractions = part.fractions()[1]
        fraction = f"{fractions.mean():.9g}"
        return described(replace(part, liquid_fraction=None, melting_temperature=0.0)) | {
            "melting_temperature": described(part.melting_temperature),
            "liquid_fraction": fraction,
        }
    if callable(part):
        return [
            f"{value:.9g}" for value in sample("A property", part, np.sinh(np.arange(-6, 9, 0.1)))
        ]
    if is_dataclass(part):
        # A state does not depend on the spacing, so a run may go on with another.
        given = {name: v for name, v in vars(part).items() if name != "mush_spacing"}
        return {name: described(value) for name, value in given.items() if value is not None}
    return json.loads(json.dumps(part, default=float))
