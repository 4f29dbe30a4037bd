"""Where each condition, source and contact acts, and the values that it has there."""

from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError, OutOfReach
from ..forms.layout import Layout
from ..meshes import simplex
from ..meshes.parts import Part
from ..parallel import collective
from ..problem import Condition, FixedTemperature, Head, HeatFlux, PointSource, Slip, StefanProblem
from ..problem.functions import check_limits, evaluate, is_field, takes_temperature
from .fields import Field

WORDS = {"ambient": "ambient temperature", "inlet": "inlet temperature"}


class Sites:
    """The conditions of a problem and then its sources, as `items`.

    `every` adds its contacts, and then the values that drive its flow.
    """

    def __init__(self, problem: StefanProblem, layout: Layout, datum: float) -> None:
        self._grid = grid = layout.grid
        self._datum = datum
        self.items = (*problem.boundary_conditions, *problem.sources)
        drivers = problem.flow.items() if problem.flow else ()
        self.every = (*self.items, *problem.contacts, *drivers)
        self.drivers = range(len(self.every) - len(drivers), len(self.every))
        self.names = [
            item.name or f"{type(item).__name__} {k + 1}" for k, item in enumerate(self.items)
        ]
        self.labels = self.names + [
            c.name or f"Contact {k}" for k, c in enumerate(problem.contacts, 1)
        ]
        self.labels += [
            item.name or f"{type(item).__name__} {k}" for k, item in enumerate(drivers, 1)
        ]
        values = [
            (k, field, value)
            for k, item in enumerate(self.every)
            for field, value in vars(item).items()
            if field not in ("where", "region", "surface_tension_slope")
        ]
        # Each given function, with the index of its item and the name of its field.
        self.functions = [
            entry for entry in values if callable(entry[2]) and not is_field(entry[2])
        ]
        self.scalars = [entry for entry in self.functions if entry[1] != "position"]
        self.thermal = {k for k, _, function in self.functions if takes_temperature(function)}
        # Chords of those count from a uniform start, below which a function may have no value.
        start = problem.initial_temperature
        self._first_chord = start - datum if isinstance(start, float | int) else 0.0
        self.coupled = {k for k, _, value in values if is_field(value)}
        self.vary = bool(self.functions)
        surfaces = layout.surfaces
        # By the index of each condition and each head: its part of the surfaces.
        parts = {
            k: surfaces.select(
                item.where, self.labels[k], isinstance(item, FixedTemperature | Head)
            )
            for k, item in enumerate(self.every)
            if isinstance(item, Condition | Head | Slip)
        }
        # The nodes of the facets that each has some of, and its part of those.
        self._covered = {k: surfaces.nodes[part.share > 0] for k, part in parts.items()}
        # Those that lie all on the axis of revolution, and so do nothing.
        walls = self._covered.items() if grid.axisymmetric else ()
        self.on_axis = [k for k, facets in walls if not grid.halo.any(~grid.on_axis[facets])]
        self.parts = {k: part[part.share > 0] for k, part in parts.items()} | layout.parts
        self.facets = [self._covered[k] for k in range(len(problem.boundary_conditions))]
        # The cells of each source that has a region, and the facets on both sides of each contact.
        self.confines = layout.confines | dict.fromkeys(self.drivers, layout.flowing)
        self.pairs = dict(enumerate(layout.cut.pairs if layout.cut else [], len(self.items)))
        # For each contact: what every contact covers of its facets.
        self._shared = [layout.cut.parts(j) for j in range(len(self.pairs))] if layout.cut else []
        # The nodes of each condition, and those of every item.
        self.reach = [
            np.flatnonzero(grid.halo.mark(self.simplices(k))) for k in range(len(self.every))
        ]
        # The mask of the surfaces that each condition counts for, as an opening of a flow.
        self.covers = {k: part.share > 1 / 2 for k, part in parts.items()}
        for k, part in parts.items():
            if isinstance(self.every[k], FixedTemperature | Head):
                self.reach[k] = self._prescribed(k)
                self.covers[k] = part.inside.all(axis=1)
        self.nodes = self.reach[: len(self.facets)]
        self.node_areas = [self._node_areas(k, grid.reference) for k in range(len(self.facets))]
        self.areas = [grid.halo.total(areas) for areas in self.node_areas]

        # The condition that holds each node; where two meet, the later one.
        self.dirichlet_index = np.full(grid.size, -1, np.int32)
        self._dirichlet_items = [
            k
            for k, item in enumerate(self.items)
            if isinstance(item, FixedTemperature) and k not in self.on_axis
        ]
        for k in self._dirichlet_items:
            self._check_alone(k, parts)
            self.dirichlet_index[self.nodes[k]] = k
        self.dirichlet = self.dirichlet_index >= 0
        self.has_dirichlet = bool(self._dirichlet_items)
        start, end = grid.edges(grid.star(self.dirichlet))
        # The edges from the Dirichlet nodes to the others.
        self.inward = tuple(
            nodes[self.dirichlet[start] & ~self.dirichlet[end]] for nodes in (start, end)
        )
        self.dirichlet_areas = self.dirichlet * sum(
            (self.node_areas[k] for k in self._dirichlet_items),
            np.zeros(grid.size),
        )
        self._fields = {
            (k, field): Field(self.title(k, field), value, grid, layout.cut)
            for k, field, value in values
            if is_field(value) and not isinstance(self.every[k], PointSource)
        }
        self._read: dict[tuple[int, str], Array] = {}
        self.read_fields()

    def simplices(self, k: int) -> Array:
        """The nodes of the facets or the cells that an item acts on; of one side, for a contact."""
        cells = self._grid.cells
        if k in self._covered:
            return self._covered[k]
        if k in self.pairs:
            return self.pairs[k][:, 0]
        return (
            cells[:0]
            if isinstance(self.every[k], PointSource)
            else cells[self.confines.get(k, slice(None))]
        )

    def title(self, k: int, field: str) -> str:
        """What messages call a value of an item."""
        name = self.labels[k]
        return name if field in ("value", "power") else f"the {WORDS.get(field, field)} of {name}"

    def _prescribed(self, k: int) -> Array:
        """The nodes that a fixed temperature or a head is prescribed at: those within its part."""
        halo = self._grid.halo
        inside = halo.mark(self._covered[k][self.parts[k].inside])
        if not halo.any(inside) and k not in self.on_axis:
            raise InputError(
                f"{self.labels[k]} lies between the nodes of the mesh, and its value can only be "
                "held at nodes. Use cells that are smaller than it, or put nodes on its edges."
            )
        return np.flatnonzero(inside)

    def _check_alone(self, k: int, parts: dict[int, Part]) -> None:
        mine = vars(self.items[k])["value"]
        for j, other in enumerate(self.items[: len(self.facets)]):
            same = isinstance(other, FixedTemperature) and (
                other.value is mine
                or (not is_field(mine) and not is_field(other.value) and other.value == mine)
            )
            shared = (parts[k].share == 1) & (parts[j].share == 1)
            left = (parts[j].share > 0) & (parts[k].share < 1)
            hidden = j not in self.on_axis and not self._grid.halo.any(left)
            if not same and (self._grid.halo.any(shared) or hidden):
                raise InputError(
                    f"{self.names[k]} and {self.names[j]} cover the same boundary facets. A fixed "
                    "temperature leaves no room for another condition: narrow one of them."
                )

    def _node_areas(self, k: int, x: Array) -> Array:
        facets, rings = self.facets[k], self._grid.axisymmetric
        areas = simplex.facet_shares(x[facets], rings) * self.parts[k].factors(x[facets], rings)
        return self._grid.sum(facets, areas)

    def read_fields(self) -> float:
        """Read the fields anew, and return the greatest share that one has changed by."""
        halo, change = self._grid.halo, 0.0
        for (k, field), given in self._fields.items():
            now = given.nodal(self.confines.get(k, slice(None)))
            both = np.array([self._read.get((k, field), now), now])[:, self.reach[k]]
            size = halo.largest(np.abs(both - self._datum * self.is_temperature(k, field)))
            change = max(change, halo.largest(np.abs(both[1] - both[0])) / (size or 1.0))
            self._read[k, field] = now
        return change

    def is_gaussian(self, k: int) -> bool:
        """Whether an item is integrated between its nodes, and not read at them."""
        item, plain = self.every[k], k not in self.thermal and (k, "value") not in self._fields
        return plain and isinstance(item, HeatFlux) and callable(item.value)

    def is_temperature(self, k: int, field: str) -> bool:
        """Whether that field of item `k` is one."""
        return field in WORDS or isinstance(self.every[k], FixedTemperature)

    def values(
        self, k: int, field: str, nodes: Array, x: Array, time: float, u: Any = None
    ) -> Array:
        """A value of an item at `nodes`, whose temperatures are `u`. Not collective."""
        if not callable(given := getattr(self.every[k], field)):
            return np.full(len(nodes), float(given))
        u = u + self._datum if k in self.thermal else None
        name = self.title(k, field).replace("the ", "The ", field not in ("value", "power"))
        try:
            if (k, field) in self._fields:
                result = self._read[k, field][nodes]
            else:
                result = evaluate(name, given, x[nodes], time, u)
            check_limits(name, field, result, time)
        except InputError as error:
            raise (
                OutOfReach(str(error)) if takes_temperature(given) else error
            ) from error.__cause__
        return result

    def dirichlet_values(self, x: Array, time: float) -> Array:
        """The temperatures of the Dirichlet nodes; nan at the others."""
        values = np.full(self._grid.size, np.nan)
        with collective(self._grid.comm):
            for k in self._dirichlet_items:
                nodes = self.nodes[k][self.dirichlet_index[self.nodes[k]] == k]
                values[nodes] = self.values(k, "value", nodes, x, time) - self._datum
        return values

    def sample(self, time: float, u: Array) -> list[Array]:
        """The values of each of the `scalars`, at the temperatures `u`."""
        grid, samples = self._grid, []
        if not self.scalars:
            return []
        u = self.across(u) if self.thermal & self.pairs.keys() else u
        with collective(grid.comm):
            for k, field, _ in self.scalars:
                if isinstance(item := self.every[k], PointSource):
                    samples.append(np.array([item.power_at(time)]))
                else:
                    nodes = self.reach[k]
                    samples.append(self.values(k, field, nodes, grid.reference, time, u[nodes]))
        return samples

    def across(self, u: Array) -> Array:
        """`u`, with the mean of the sides on each contact."""
        grid, pairs = self._grid, np.concatenate(list(self.pairs.values()))
        means = np.repeat(u[pairs].mean(axis=1, keepdims=True), 2, axis=1)
        total, count = (grid.sum(pairs, part) for part in (means, 1 + 0 * means))
        return np.where(count > 0, total / np.maximum(count, 1), u)
