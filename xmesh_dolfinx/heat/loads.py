"""Boundary conditions, sources and contacts as powers into the nodes."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array, accumulate, norm
from ..errors import InputError
from ..meshes import simplex
from ..meshes.locate import Locator
from ..meshes.parts import RIM
from ..parallel import add_up, collective
from ..problem import (
    STEFAN_BOLTZMANN,
    Convection,
    FixedTemperature,
    Fluid,
    HeatFlux,
    PointSource,
    Radiation,
    VolumeSource,
)
from ..problem.functions import evaluate
from .channel import Channel, Passing
from .heating import Heating, Inflow
from .sites import Sites

# Radau's rule over a step. It uses the end, which is read anyway, and integrates quartics.
RADAU = ((4 - np.sqrt(6)) / 10, (4 + np.sqrt(6)) / 10, 1.0)
RADAU_WEIGHTS = np.array([16 - np.sqrt(6), 16 + np.sqrt(6), 4]) / 36
# A function of the temperature is linear over so many of its last digits: 0.25 mK at 300 K.
CHORD = 2.0**32


@dataclass(frozen=True)
class Window:
    """A step that lets in `theta` of its implicit powers, and the rest of the `remembered`."""

    start: float
    theta: float
    remembered: Array


class Loads(Sites):
    """The heat that the items let in, and that contacts pass."""

    @cached_property
    def _varying(self) -> set[int]:
        return ({k for k, _, _ in self.functions} | self.coupled) - self.thermal

    @cached_property
    def powers_vary(self) -> bool:
        """Whether a given power is a function of time."""
        kinds = HeatFlux | PointSource | VolumeSource
        return any(isinstance(self.every[k], kinds) for k in self._varying)

    def dirichlet_heat(self, heat: Array) -> Array:
        """Nodal heat summed by the condition that holds the nodes."""
        nodes = np.flatnonzero(self.dirichlet[: self._grid.halo.owned])
        return add_up(
            self._grid.comm, accumulate(self.dirichlet_index[nodes], heat[nodes], len(self.items))
        )

    def heating(
        self, locator: Locator, x: Array, time: float, u: Array, window: Window | None = None
    ) -> Heating:
        """The inflows at `time`. Those that are functions of the temperature are linearised at `u`.

        With a `window`, given powers let in their integral over it.
        """
        inflows: list[Inflow] = []
        for k, item in enumerate(self.items):
            if isinstance(item, Fluid):
                inflows.append(self.passing(k, x, time))
            elif k in self.thermal or isinstance(item, Convection | Radiation):
                nodes = self.reach[k]
                sizes = self._sizes(k, x)[nodes]
                inflow = self._linearised if k in self.thermal else self._exchange
                with collective(self._grid.comm):
                    inflows.append(inflow(k, sizes, x, time, u[nodes]))
            elif not isinstance(item, FixedTemperature):
                supply = self._given(k, locator, x, time, window)
                inflows.append(Inflow(k, np.flatnonzero(supply), supply[supply != 0]))
        return Heating(
            self._grid.halo, self._datum, len(self.items), inflows, self._contacts(time, u)
        )

    @cached_property
    def channels(self) -> dict[int, Channel]:
        """That of each Fluid, by its index."""
        return {
            k: Channel(self._grid, item, self.names[k], self.facets[k], self.reach[k])
            for k, item in enumerate(self.items)
            if isinstance(item, Fluid)
        }

    @property
    def border(self) -> tuple[Array, Array, int]:
        """What the fluids add to the matrix of a step. See `LinearSolver`."""
        count, pattern = 0, [np.zeros((2, 0), int)]
        for channel in self.channels.values():
            pattern.append(np.array(channel.pattern(self._grid.size + count)))
            count += 2 * channel.count
        rows, columns = np.hstack(pattern)
        return rows, columns, count

    def passing(self, k: int, x: Array, time: float) -> Passing:
        """The inflow of a Fluid."""
        fields, nodes = ("coefficient", "mass_flow", "specific_heat", "inlet"), self.reach[k]
        with collective(self._grid.comm):
            values = np.array([self.values(k, field, nodes, x, time) for field in fields])
        values[-1] -= self._datum
        return Passing.of(k, self.channels[k], self._sizes(k, x)[nodes], values)

    def _sizes(self, k: int, x: Array) -> Array:
        """The area that each node has of a condition, or its volume of a source."""
        grid = self._grid
        if k < len(self.facets):
            if not grid.halo.any(x[self.reach[k]] != grid.reference[self.reach[k]]):
                return self.node_areas[k]
            # Sliding on a curved wall changes its area a little; the heat let in must not.
            areas = self._node_areas(k, x)
            return areas * (self.areas[k] / (grid.halo.total(areas) or 1.0))
        cells = grid.star(grid.differs(x, grid.reference))
        if k not in self.confines:
            growth = grid.shares(x, cells) - grid.shares(grid.reference, cells)
            return grid.node_volumes + grid.sum(grid.cells[cells], growth)
        volumes, total = self._volumes[k]
        growth = grid.shares(x, cells) - grid.shares(grid.reference, cells)
        volumes = volumes + grid.sum(grid.cells[cells], growth * self.parts[k].weights[cells])
        return volumes * (total / grid.halo.total(volumes))

    @cached_property
    def _volumes(self) -> dict[int, tuple[Array, float]]:
        """For each source that has a region: each node's volume of that, and the sum."""
        grid, result = self._grid, {}
        for k, cells in self.confines.items():
            if k < len(self.items):
                nodes = grid.cells[cells]
                factors = self.parts[k][cells].factors(grid.reference[nodes], grid.axisymmetric)
                volumes = grid.sum(nodes, grid.shares(grid.reference, cells) * factors)
                result[k] = volumes, grid.halo.total(volumes)
        return result

    def _given(
        self, k: int, locator: Locator, x: Array, time: float, window: Window | None
    ) -> Array:
        """The implicit power of a flux or a source at each node."""
        if window is None or k not in self._varying:
            return self._supplies(k, locator, x, [time])[0]
        inner = [window.start + share * (time - window.start) for share in RADAU[:-1]]
        samples = self._supplies(k, locator, x, [*inner, time])
        end, mean, halo = samples[-1], RADAU_WEIGHTS @ samples, self._grid.halo
        if window.theta == 1:
            return mean
        wanted = (halo.total(mean) - (1 - window.theta) * window.remembered[k]) / window.theta
        size = np.abs(end) + np.abs(mean)
        return end + size / (halo.total(size) or np.inf) * (wanted - halo.total(end))

    @cached_property
    def _gauss_points(self) -> list[Array]:
        return [self.parts[k].gauss_points() for k in range(len(self.facets))]

    def _supplies(self, k: int, locator: Locator, x: Array, times: Sequence[float]) -> Array:
        """A row of nodal powers for each of `times`."""
        grid, item = self._grid, self.items[k]
        if isinstance(item, PointSource):
            with collective(grid.comm):
                points = np.array([item.position_at(t, grid.dim) for t in times])
                powers = np.diag([item.power_at(t) for t in times])
            mine, nodes, weights = locator.find(x, points, self.names[k])
            return grid.sum(nodes, weights[..., None] * powers[mine, None]).T
        assert isinstance(item, HeatFlux | VolumeSource)
        if self.is_gaussian(k):
            # A spot can be as narrow as a facet, so it is integrated and not just sampled.
            facets, hats = self.facets[k], self._gauss_points[k]
            corners = x[facets]
            points = (hats @ corners).reshape(-1, grid.dim)
            areas = norm(simplex.facet_vectors(corners)) * self.parts[k].share
            weights = np.repeat(areas / grid.dim, grid.dim)
            weights *= 2 * np.pi * points[:, 0] if grid.axisymmetric else 1
            weights *= self.areas[k] / (grid.comm.allreduce(weights.sum()) or 1.0)
            with collective(grid.comm):
                values = np.transpose(
                    [weights * evaluate(self.names[k], item.value, points, t) for t in times]
                )
            values = values.reshape(len(facets), grid.dim, len(times))
            return grid.sum(facets, hats.transpose(0, 2, 1) @ values).T
        sizes, nodes, result = self._sizes(k, x), self.reach[k], np.zeros((len(times), grid.size))
        with collective(grid.comm):
            result[:, nodes] = [self.values(k, "value", nodes, x, t) for t in times]
        return sizes * result

    def _exchange(self, k: int, sizes: Array, x: Array, time: float, u: Array) -> Inflow:
        """The inflow of an item with its values as they are at the temperatures `u`."""
        item, nodes = self.items[k], self.reach[k]

        def values(field: str) -> Array:
            return self.values(k, field, nodes, x, time, u)

        if isinstance(item, Convection):
            conductance, ambient = sizes * values("coefficient"), values("ambient") - self._datum
            felt = ambient if k in self.thermal else ambient[conductance > 0]
            return Inflow(k, nodes, conductance * ambient, conductance, None, felt)
        if not isinstance(item, Radiation):
            return Inflow(k, nodes, sizes * values("value"))
        emission, ambient = STEFAN_BOLTZMANN * sizes * values("emissivity"), values("ambient")
        if (ambient < 0).any():
            raise InputError(
                f"The ambient temperature, in kelvin, of {self.names[k]} must be positive, "
                f"but is {ambient.min():g} at t = {time:g}."
            )
        felt = ambient[emission > 0] - self._datum
        return Inflow(k, nodes, emission * ambient**4, 0.0, emission, felt)

    def _linearised(self, k: int, sizes: Array, x: Array, time: float, u: Array) -> Inflow:
        """The chord of an inflow near `u`; or a level line where it grows with the temperature.

        Chords lie between fixed temperatures, so a jump is a steep ramp that a node can rest on.
        """
        width = CHORD * np.spacing(np.abs(u + self._datum) + 1)
        low = self._first_chord + np.floor((u - self._first_chord) / width) * width
        ends = [(self._exchange(k, sizes, x, time, end), end) for end in (low, low + width)]
        colder, warmer = (inflow.power(end, self._datum) for inflow, end in ends)
        power, slope = colder + (warmer - colder) * (u - low) / width, (colder - warmer) / width
        slope, first = np.maximum(slope, 0), ends[0][0]
        return Inflow(k, first.nodes, power + slope * u, slope, None, first.ambient, thermal=True)

    @cached_property
    def contact_areas(self) -> list[Array]:
        """For each contact, the area of each pair of nodes in each facet."""
        grid = self._grid
        areas, rings = [], grid.axisymmetric
        for j, pair in enumerate(self.pairs.values()):
            x = grid.reference[pair[:, 0]]
            areas.append(simplex.facet_shares(x, rings) * self._shared[j][j].factors(x, rings))
        return areas

    def bridge(self, conductances: Array) -> None:
        """Join the sides of the facets that contacts cover in part, given those of the nodes.

        A facet can only be cut whole. What no contact covers of it then conducts as the cells
        beside it do, the more so the less is covered. So the rim of a contact moves on smoothly.
        """
        bridges = []
        for j, pair in enumerate(self.pairs.values()):
            weights = sum(part.weights for part in self._shared[j])
            share = np.mean(weights, axis=1, keepdims=True)
            rest = np.maximum(1 - weights, 0) * (share < 1 - RIM)
            own = self._shared[j][j].share[:, None] / share
            bridges.append((own * rest / share / (1 / conductances[pair]).sum(axis=1)).ravel())
        self._bridges = np.concatenate([np.zeros(0), *bridges])

    @cached_property
    def links(self) -> Array:
        """The two nodes of each of those pairs, in two rows."""
        pairs = [pair.transpose(1, 0, 2).reshape(2, -1) for pair in self.pairs.values()]
        return np.hstack([np.zeros((2, 0), int), *pairs])

    def _contacts(self, time: float, u: Array) -> Array:
        """The conductance of each of the `links`."""
        parts = [np.zeros(0)]
        if self.pairs:
            with collective(self._grid.comm):
                for (k, pair), areas in zip(self.pairs.items(), self.contact_areas, strict=True):
                    nodes, mean = pair[:, 0].ravel(), u[pair].mean(axis=1).ravel()
                    parts.append(
                        areas.ravel()
                        * self.values(k, "conductance", nodes, self._grid.reference, time, mean)
                    )
        return np.concatenate(parts) + self._bridges
