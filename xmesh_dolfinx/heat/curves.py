"""A material's heat, Kirchhoff variable and liquid fraction, as broken lines of temperature.

They are tabulated once for all temperatures, so they do not depend on the run or on the ranks.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array, ratio
from ..problem import Material, Passive, Phase
from ..problem.materials import FURTHEST, functions_of
from ..problem.properties import Enclosed, Property, Tabulated, sample

# Properties are read at temperatures that are this share of their size apart if they are USUAL,
# and else ten times as far. Where one is steep, that is halved up to so many times.
SPACING, USUAL, HALVINGS = 1e-5, (10.0, 5000.0), 20
# A line is broken wherever its slope has changed by this share.
KINK = 1e-3
# A jump is tracked as a nodal liquid volume if it is this share of the latent heat,
JUMP = 0.05
# unless the sensible heat of the whole range is under this share of that too.
NARROW = 0.02
# The share of a range's melt that may be left out at either end, where it has a long tail.
TAIL = 1e-3


@dataclass(frozen=True, eq=False)
class Curve:
    """Values at `knots`, which are relative to the datum."""

    knots: Array
    heat: Array  # of a cubic metre, but for the latent heat of the nodal liquid volume
    kirchhoff: Array  # the integral of the conductivity
    share: Array  # how full that volume is; all zero if it melts at one temperature
    rest: Array  # the liquid fraction that is not in it

    def at(self, values: Array, u: Array | float) -> Array:
        """One of the fields at the temperatures `u`."""
        return np.asarray(np.interp(u, self.knots, values))

    def slope(self, values: Array, u: Array | float) -> Array:
        """Its derivative."""
        slot = np.clip(np.searchsorted(self.knots, u), 1, len(self.knots) - 1)
        return (values[slot] - values[slot - 1]) / (self.knots[slot] - self.knots[slot - 1])


@dataclass(frozen=True, eq=False)
class Range:
    """A nodal liquid volume that fills over a range, and the sharp front for a thin range."""

    curve: Curve

    @cached_property
    def _within(self) -> slice:
        share = self.curve.share
        return slice(np.searchsorted(share, 0, "right") - 1, np.searchsorted(share, 1) + 1)

    def share(self, u: Array | float) -> Array:
        """The molten share at the temperatures `u`."""
        return self.curve.at(self.curve.share, u)

    def temperature(self, share: Array | float) -> Array:
        """The inverse of that."""
        return np.asarray(
            np.interp(share, self.curve.share[self._within], self.curve.knots[self._within])
        )

    def holds(self, u: Array) -> Array:
        """The mask of the temperatures at which it is partly molten."""
        return np.abs(self.share(u) - 0.5) < 0.5 - TAIL

    @cached_property
    def width(self) -> float:
        """In K: that of the linear range which spreads its melting as much."""
        return _width(self.curve.knots, self.curve.share)

    @cached_property
    def _meetings(self) -> tuple[Array, Array]:
        curve, liquid = self.curve, np.sin(np.linspace(0, np.pi / 2, 101)) ** 2
        inner = self.temperature(np.linspace(TAIL, 1 - TAIL, 1000))
        kirchhoff, share = curve.at(curve.kirchhoff, inner), self.share(inner)
        solid = np.outer(1 - liquid, 1 - share)
        met = kirchhoff[0] + np.trapezoid(solid / (solid + np.outer(liquid, share)), kirchhoff)
        return liquid, np.interp(met, kirchhoff, inner)

    def meeting(self, solid: Array, liquid: Array) -> Array:
        """The temperature at which the profiles outside a thin range meet, given their heat fluxes.

        Within it the flux goes from one to the other as the share does. The profiles then meet
        where a sharp front would hold the same melt.
        """
        part = np.where(solid + liquid > 0, ratio(liquid, solid + liquid), 0.5)
        return np.interp(part, *self._meetings)


def _width(temperatures: Array, share: Array) -> float:
    first, last = share[:-1], share[1:]
    mixed = 3 * (first + last) - 2 * (first**2 + first * last + last**2)
    return float(mixed @ np.diff(temperatures))


@dataclass(frozen=True)
class Melting:
    """How a material's latent heat is split between the nodal liquid volume and its curve."""

    point: float  # at which that volume fills, or is half full
    part: float  # of the liquid fraction that it holds
    temperatures: Array  # relative to the point, and at each:
    share: Array
    rest: Array


def melting(material: Material) -> Melting:
    """The nodal liquid volume takes the greater jump of a wide range, and otherwise the whole."""
    if material.freezing_temperature is not None:
        return branch(material, freezes=False)
    if material.solidus == material.liquidus:
        return Melting(material.liquidus, 1.0, *np.zeros((3, 1)))
    below, fraction = material.fractions()
    bottom = fraction[0] * np.isinf(material.solidus)  # the liquid that never freezes
    jumps = fraction[0] - bottom, 1 - fraction[-1]
    whole = np.r_[0, ratio(fraction[1:-1] - bottom, np.array(1 - bottom)), 1]
    specific = sample("specific_heat", material.solid.specific_heat, np.array([material.liquidus]))
    narrow = specific[0] * _width(below, whole) < NARROW * material.latent_heat
    if max(jumps) < JUMP or narrow:
        middle = float(np.interp(0.5, whole, below))
        point = material.liquidus + middle
        return Melting(
            point, 1 - bottom, below + (material.liquidus - point), whole, bottom + 0 * whole
        )
    if jumps[0] > jumps[1]:
        rest = np.r_[fraction[:-1], 1] - jumps[0]
        return Melting(material.solidus, jumps[0], below - below[0], 0 * rest, rest)
    return Melting(material.liquidus, jumps[1], below, 0 * below, np.r_[bottom, fraction[1:]])


def branch(material: Material, freezes: bool) -> Melting:
    """One curve of a hysteresis. The nodal liquid volume takes all its latent heat."""
    own = material.freezing if freezes and material.freezing else material
    (temperatures, share), molten = own.curve(freezes), material.curve()
    point = (
        own.liquidus if own.solidus == own.liquidus else float(np.interp(0.5, share, temperatures))
    )
    both = np.union1d(temperatures, molten[0])
    shares = np.interp(both, temperatures, share), np.interp(both, *molten)
    if (shares[0] < shares[1]).any():  # Measured curves may cross a little.
        temperatures, share = both, np.maximum(*shares)
    return Melting(point, 1.0, temperatures - point, share, 0 * share)


def lattice(material: Material | Passive) -> Array:
    """The temperatures at which a material's properties are read; closer where one is steep."""
    given = [entry[:2] for entry in functions_of(material) if entry[0] != "liquid_fraction"]
    functions = [entry for entry in given if not isinstance(entry[1], Tabulated)]
    sizes = np.expm1(np.arange(0, np.log(FURTHEST), 10 * SPACING if given else 1))
    usual: Array = (
        np.exp(np.arange(np.log(USUAL[0]), np.log(USUAL[1]), SPACING)) if functions else np.zeros(0)
    )
    rows = [table.temperatures for _, table in given if isinstance(table, Tabulated)]
    found = [np.unique(np.concatenate([-sizes, sizes, usual, *rows]))]
    for name, function in functions:
        ends = np.array([found[0][:-1], found[0][1:]])
        values = sample(name, function, found[0])
        values = np.array([values[:-1], values[1:]])
        for _ in range(HALVINGS):
            low, high = function.bounds(*ends) if isinstance(function, Enclosed) else values
            with np.errstate(invalid="ignore"):
                steep = np.abs(high - low) > 10 * KINK * values.min(axis=0)
            steep &= (values.min(axis=0) > 0) & (np.abs(ends[0]) < USUAL[1])
            ends, values = ends[:, steep], values[:, steep]
            if not 0 < steep.sum() < len(found[0]):
                break
            found.append(middles := ends.mean(axis=0))
            inner = sample(name, function, middles)
            ends = np.hstack([[ends[0], middles], [middles, ends[1]]])
            values = np.hstack([[values[0], inner], [inner, values[1]]])
    return np.unique(np.concatenate(found))


def positive_values(name: str, given: Property, temperatures: Array) -> Array:
    """A property, bridged where it is not positive. A run that gets there is refused."""
    values = sample(name, given, temperatures)
    valid = np.isfinite(values) & (values > 0)
    if not valid.any():
        return np.ones(len(values))
    return np.interp(temperatures, temperatures[valid], np.minimum(values[valid], 1e100))


def properties(phase: Phase | Passive, density: float, temperatures: Array) -> Array:
    """The heat capacity of a cubic metre, and the conductivity."""
    specific, conductivity = (
        positive_values(name, getattr(phase, name), temperatures)
        for name in ("specific_heat", "conductivity")
    )
    return np.array([(phase.density or density) * specific, conductivity])


def tabulate(material: Material | Passive, datum: float, split: Melting | None = None) -> Curve:
    """The curve whose heat and Kirchhoff variable are zero at the `split`'s point, or the datum."""
    split = split or Melting(datum, 0, *np.zeros((3, 1)))
    origin = split.point - datum
    inner = split.temperatures + origin
    # The octaves keep round-off small near the point. The last two stand for infinity.
    octaves = np.outer([-1, 1], [*2.0 ** np.arange(-10, 20), 1e12]).ravel() + origin
    knots = np.unique(np.concatenate([lattice(material) - datum, inner, octaves, [origin]]))
    middles = (knots[1:] + knots[:-1]) / 2
    share, rest = (np.interp(knots, inner, values) for values in (split.share, split.rest))
    if isinstance(material, Material):
        molten = np.interp(middles, knots, share) if share.any() else middles > origin
        liquid = split.part * molten + np.interp(middles, knots, rest)
        phases = [
            properties(p, material.density, middles + datum)
            for p in (material.solid, material.liquid)
        ]
        slopes = (1 - liquid) * phases[0] + liquid * phases[1]
        latent = material.density * material.latent_heat
    else:
        slopes, latent = properties(material, material.density, middles + datum), 0.0
    widths, zero = np.diff(knots), np.searchsorted(knots, origin)
    steps = slopes * widths
    sums = np.hstack(
        [-steps[:, :zero][:, ::-1].cumsum(1)[:, ::-1], [[0], [0]], steps[:, zero:].cumsum(1)]
    )
    rises = np.maximum(np.diff(share + rest) / widths, np.finfo(float).tiny)
    bent = np.diff(np.rint(np.log([*slopes, rises]) / KINK)).any(axis=0)
    kept = np.r_[True, bent, True] | np.isin(knots, [*octaves, origin])
    heat = sums[0] + latent * (rest - rest[zero])
    return Curve(*(values[kept] for values in (knots, heat, sums[1], share, rest)))
