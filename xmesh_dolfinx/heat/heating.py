"""The heat that the loads let in at one instant, as a function of the temperatures."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from ..arrays import Array
from ..meshes.halo import Halo
from ..parallel import add_up

# A node's power is round-off if it is under this share of the largest.
ROUND_OFF = 1e-9


@dataclass(frozen=True)
class Inflow:
    """The power supply - conductance * u - emission * (u + datum)⁴ into some nodes."""

    index: int  # of the condition or source
    nodes: Array
    supply: Array
    conductance: Array | float = 0.0
    emission: Array | None = None
    ambient: Array | None = None  # the u of the surroundings; None for a given power
    thermal: bool = False  # it is the tangent of a function of the temperature

    @property
    def is_given(self) -> bool:
        """Whether its power does not depend on the temperature."""
        return self.ambient is None and not self.thermal

    def power(self, u: Array, datum: float) -> Array:
        """At the temperatures `u` of its nodes."""
        power = self.supply - self.conductance * u
        if self.emission is not None:
            power -= self.emission * np.maximum(u + datum, 0) ** 4
        return power

    def entries(self, rows: Array, columns: Array) -> Array:
        """Those that it has in the border of a step's matrix. See `Passing`."""
        return np.zeros(0)


class Heating:
    """The heat that conditions and sources let in, for given node positions and time."""

    def __init__(
        self, halo: Halo, datum: float, count: int, inflows: list[Inflow], contacts: Array
    ) -> None:
        self._halo, self._datum, self._count, self.inflows = halo, datum, count, inflows
        self.contacts = contacts  # see `Loads.links`
        self.radiates = any(inflow.emission is not None for inflow in inflows)

    def _powers(self, u: Array) -> Iterator[tuple[Inflow, Array]]:
        for inflow in self.inflows:
            yield inflow, inflow.power(u[inflow.nodes], self._datum)

    def extremes(self, u: Array) -> tuple[float, float]:
        """The lowest and the highest temperature that the loads can account for.

        Those are the surroundings', and `u` wherever a given power cools or heats.
        """
        lows, highs = [np.zeros(0)], [np.zeros(0)]
        for inflow, power in self._powers(u):
            if inflow.ambient is None:
                least = ROUND_OFF * self._halo.largest(np.abs(power))
                lows.append(u[inflow.nodes[power < -least]])
                highs.append(u[inflow.nodes[power > least]])
            else:
                lows.append(inflow.ambient)
                highs.append(inflow.ambient)
        if not self.inflows:
            return np.inf, -np.inf
        mine = [
            (-np.concatenate(lows)).max(initial=-np.inf),
            np.concatenate(highs).max(initial=-np.inf),
        ]
        low, high = add_up(self._halo.comm, np.array(mine), MPI.MAX).tolist()
        return -low, high

    def data(self, u: Array) -> tuple[float, float, bool, bool]:
        """The extremes of the surroundings, and whether a given power heats, or cools."""
        halo, none = self._halo, [np.zeros(0)]
        felt = np.concatenate(none + [i.ambient for i in self.inflows if i.ambient is not None])
        given = np.concatenate(none + [power for i, power in self._powers(u) if i.ambient is None])
        return *halo.extremes(felt), halo.any(given > 0), halo.any(given < 0)

    def has_died(self, remembered: Array) -> bool:
        """Whether a given power that is `remembered` is now zero at every node."""
        return any(
            inflow.is_given
            and remembered[inflow.index]
            and not self._halo.any(len(inflow.nodes) > 0)
            for inflow in self.inflows
        )

    def nodal(self, u: Array) -> Array:
        """The power into each node."""
        total = np.zeros(self._halo.size)
        for inflow, power in self._powers(u):
            total[inflow.nodes] += power
        return total

    def given(self) -> Array:
        """The part of that which comes from fluxes and sources."""
        total = np.zeros(self._halo.size)
        for inflow in self.inflows:
            if inflow.is_given:
                total[inflow.nodes] += inflow.supply
        return total

    def totals(self, u: Array) -> Array:
        """The power of each condition and source; zero for fixed temperatures."""
        totals = np.zeros(self._count)
        for inflow, power in self._powers(u):
            totals[inflow.index] += power[inflow.nodes < self._halo.owned].sum()
        return add_up(self._halo.comm, totals)

    def conductance(self, u: Array) -> Array:
        """How fast the power into each node falls as it warms."""
        total = np.zeros(self._halo.size)
        for inflow in self.inflows:
            total[inflow.nodes] += inflow.conductance
            if inflow.emission is not None:
                kelvin = np.maximum(u[inflow.nodes] + self._datum, 0)
                total[inflow.nodes] += 4 * inflow.emission * kelvin**3
        return total
