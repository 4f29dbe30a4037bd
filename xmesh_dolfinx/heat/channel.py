"""A fluid that flows along a wall, and stores no heat.

The wall's nodes are grouped into stations, about a cell apart. Within one the wall has its mean
temperature, and the fluid approaches that exponentially, so any number of transfer units is stable.
Where the wall's temperature varies along it, that is of second order while a station has few
transfer units, and of first order when it has many.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Array, accumulate, norm, ratio
from ..errors import InputError
from ..meshes import simplex
from ..meshes.grid import Grid
from ..parallel import add_up, box, join
from ..problem import Fluid
from ..text import between
from .heating import Inflow

# The ends of a stream may be this share of its length from those of its wall.
LEEWAY = 0.1


class Channel:
    """The stations of the `facets`, whose `nodes` are a Fluid's. Collective."""

    def __init__(self, grid: Grid, fluid: Fluid, name: str, facets: Array, nodes: Array) -> None:
        self.grid, self.nodes, self.is_owned = grid, nodes, nodes < grid.halo.owned
        self.stations, self.count = np.zeros(len(nodes), int), 1
        if grid.dim == 1:
            return
        along = self._along(fluid, name, facets)
        reach = np.ptp(along[facets], axis=1, keepdims=True) + 0 * facets
        spacing = -grid.least(facets, -reach)[nodes]
        places, spacings = join(grid.comm, along[nodes][self.is_owned], spacing[self.is_owned])
        places, group = np.unique(places, return_inverse=True)
        widths = np.zeros(len(places))
        np.maximum.at(widths, group, spacings)
        # The offset is irrational, so that round-off decides no node's station.
        cells = np.cumsum(
            np.r_[1 / np.e, ratio(np.diff(places), np.maximum(widths[1:], widths[:-1]))]
        )
        numbers = np.unique(cells.astype(int), return_inverse=True)[1]
        self.stations = numbers[np.searchsorted(places, along[nodes])]
        self.count = int(numbers[-1]) + 1

    def _along(self, fluid: Fluid, name: str, facets: Array) -> Array:
        """How far downstream each node is, from 0 to 1. Refuses ends that do not suit the wall."""
        grid, ends = self.grid, np.array([fluid.start, fluid.end], float)
        if ends.ndim < 2 or ends.shape[1] < grid.dim or ends[:, grid.dim :].any():
            raise InputError(
                f"The fluid of {name} needs its two ends, each with {grid.dim} coordinates."
            )
        start, way = ends[0, : grid.dim], np.diff(ends[:, : grid.dim], axis=0)[0]
        length = float(norm(way))
        along = (grid.reference - start) @ way / length**2
        aside = (grid.reference - start - np.outer(along, way))[self.nodes]
        vectors = simplex.facet_vectors(grid.reference[facets])
        facing, area = add_up(
            grid.comm, np.array([np.abs(vectors @ way).sum() / length, norm(vectors).sum()])
        )
        # A stream may be given on its wall, or in the middle of its tube.
        width = max(float(norm(np.ptp(box(grid.comm, aside), axis=0))), LEEWAY * length)
        width = max(width, grid.axisymmetric * grid.halo.largest(grid.reference[self.nodes, 0]))
        short = np.abs(np.subtract(grid.halo.extremes(along[self.nodes]), [0, 1])).max()
        if (
            facing > area / 2
            or short > LEEWAY
            or grid.halo.extremes(norm(aside))[0] > (1 + LEEWAY) * width
        ):
            raise InputError(
                f"The fluid of {name} goes from {list(fluid.start)} to {list(fluid.end)}, which is "
                f"not along its wall, {between(*box(grid.comm, grid.reference[facets]))}. Give the "
                "two ends of a straight wall, in metres."
            )
        return along

    def sums(self, values: Array) -> Array:
        """Over the nodes of each station. `values` may have columns."""
        own = self.is_owned
        return add_up(self.grid.comm, accumulate(self.stations[own], values[own], self.count))

    def pattern(self, first: int) -> tuple[Array, Array]:
        """The rows and the columns of `Passing.entries`.

        From `first` on, the unknowns are the fluid's mean in each station, and then its exit.
        """
        nodes, own = self.nodes[self.is_owned], first + self.stations[self.is_owned]
        means = first + np.arange(self.count * (self.grid.comm.rank == 0))
        exits = means + self.count
        rows = nodes, nodes, own, own + self.count, means[1:], exits[1:], means[:-1], exits[:-1]
        columns = nodes, own, nodes, nodes, *[exits[:-1]] * 2, *[exits[1:]] * 2
        return np.concatenate(rows), np.concatenate(columns)


class _Shares(NamedTuple):
    """Of the fluid's excess over the wall as it enters each station: its mean, and what leaves."""

    mean: Array
    exit: Array


@dataclass(frozen=True, kw_only=True)
class Passing(Inflow):
    """The power `films` × (fluid - u) into the nodes of a `channel`. Methods are collective."""

    channel: Channel
    films: Array  # W/K
    weights: Array  # of each node, in its station's mean temperature
    units: Array  # the number of transfer units of each station
    shares: _Shares
    inlet: float
    way: int  # 1 from the start to the end, and -1 back

    @classmethod
    def of(cls, index: int, channel: Channel, areas: Array, values: Array) -> "Passing":
        """`values` has rows of the coefficient, mass flow, specific heat and inlet at the nodes."""
        sums, at = channel.sums((areas * np.vstack([1 + 0 * areas, values])).T).T, channel.stations
        mass, specific = sums[2:4].sum(axis=1) / sums[0].sum()
        way, rate = -1 if mass < 0 else 1, abs(mass) * specific
        inlet = float(ratio(sums[4], sums[0])[sums[0] > 0][::way][0])
        films = areas * values[0]
        units = sums[1] / rate if rate else np.full(channel.count, np.inf)
        shares = _Shares(np.where(units > 0, ratio(-np.expm1(-units), units), 1), np.exp(-units))
        weights = np.where(sums[1, at] > 0, ratio(films, sums[1, at]), ratio(areas, sums[0, at]))
        conductance = films * (1 - (1 - shares.mean[at]) * weights)
        return cls(
            *(index, channel.nodes, 0 * films, conductance, None, np.array([inlet] * bool(rate))),
            channel=channel,
            films=films,
            weights=weights,
            units=units,
            shares=shares,
            inlet=inlet,
            way=way,
        )

    @cached_property
    def _bands(self) -> Array:
        return np.array([np.ones(self.channel.count), np.r_[-self.shares.exit[:: self.way][1:], 0]])

    def _temperatures(self, u: Array) -> tuple[Array, Array]:
        """Of the wall in each station; and of the fluid, from its inlet to its outlet."""
        from scipy.linalg.lapack import dtbtrs

        walls, kept = self.channel.sums(self.weights * u), self.shares.exit[:: self.way]
        gained = (1 - kept) * walls[:: self.way]
        gained[0] += kept[0] * self.inlet
        return walls, np.r_[self.inlet, dtbtrs(self._bands, gained, "L")[0].ravel()]

    def power(self, u: Array, datum: float) -> Array:
        """At the temperatures `u` of its nodes."""
        (walls, fluid), at = self._temperatures(u), self.channel.stations
        excess = self.shares.mean * (fluid[:-1][:: self.way] - walls)
        return self.films * (walls[at] - u + excess[at])

    def outlet(self, u: Array) -> float:
        """The fluid's temperature where it leaves. If it rests, that is the wall's."""
        return float(self._temperatures(u)[1][-1])

    def smearing(self, u: Array) -> Array:
        """The error of the stations, as each node's part of an integral of k |∇T|², in W K.

        It is that of a false conductance from each station to the next: a twelfth of the film's
        with few transfer units, and half of the mass flow × specific heat with many.
        """
        at, rises = self.channel.stations, np.diff(self._temperatures(u)[0]) ** 2
        squares = (np.r_[0, rises] + np.r_[rises, 0]) / 2
        return self.films * (squares / (12 + 2 * self.units))[at]

    def entries(self, rows: Array, columns: Array) -> Array:
        """What the fluid adds to the derivative of -`power`, beyond its `conductance`.

        Each node's row and column is multiplied by its entry of those. Not collective.
        """
        channel, own = self.channel, self.channel.is_owned
        nodes, at, films = self.nodes[own], channel.stations[own], self.films[own]
        felt, more = self.weights[own] * columns[nodes], (self.films - self.conductance)[own]
        parts = [rows[nodes] * more * columns[nodes], -rows[nodes] * films]
        parts += [(share[at] - 1) * felt for share in self.shares]
        if channel.grid.comm.rank == 0:
            parts += [-share[1:] * (self.way > 0) for share in self.shares]
            parts += [-share[:-1] * (self.way < 0) for share in self.shares]
        return np.concatenate(parts)
