"""A state as users see it: nodes on the front, a phase for each cell, and the front's surface."""

from functools import cached_property

import numpy as np

from ..arrays import Array, ratio
from ..front.contour import Contour, contour, gathered
from ..front.reconstruction import off_nodes
from ..parallel import add_up
from . import fitting, predictor
from .model import Model
from .state import State

# A point is on a facet if it is this share of a cell from it.
ON_FACET = 1e-12


class View:
    """Every property is collective the first time that it is read."""

    def __init__(self, model: Model, state: State) -> None:
        self._model, self._state = model, state
        self._wall_phases = predictor.wall_layers(model, state, state.walls)
        # A node under a thin layer rests at the melting point, but its wall does not.
        self.u = np.where(model.loads.dirichlet & ~state.fit.carriers, state.walls, state.u)

    @cached_property
    def x(self) -> Array:
        """The positions of the fit, with the front's nodes moved on by its offset."""
        return fitting.on_the_front(self._model, self._state)

    def _carriers(self, index: int) -> Array:
        """The nodes on a melt's front. One that has melted or frozen all it can is off it."""
        state, model = self._state, self._model
        if (front := state.fit.front_of(index)) is None:
            return np.zeros(model.grid.size, bool)
        at_melting = self._sides(index, state.u) == 0
        return front.band.embed(front.carriers) & (at_melting | model.loads.dirichlet)

    def _sides(self, index: int, u: Array) -> Array:
        """The sign of `u` above a melt's melting point; zero where round-off could pick it."""
        medium = self._model.medium
        return self._state.side(medium, u - self._state.fit.melting(medium, index))

    @cached_property
    def _molten(self) -> Array:
        """For each melt, the molten share of each node; a half on a fitted front."""
        shares = ratio(self._state.liquid_volume, self._model.medium.volumes)
        for front in self._state.fit.fronts:
            redistribution, at = front.redistribution, front.rows
            shares[at] = np.where(redistribution.donors, front.level > 0, shares[at])
            shares[front.melt, self._carriers(front.melt)] = 0.5
        return shares

    @cached_property
    def steep(self) -> dict[int, Array]:
        """For each melt with a range: the nodes near which half of it lies around one node."""
        grid, result = self._model.grid, {}
        for index, _ in self._model.medium.ranges:
            shares, own = self._molten[index], self._model.medium.volumes[index] > 0
            result[index] = grid.grow(grid.grow(own & (shares < 1 / 4)) & grid.grow(shares > 3 / 4))
        return result

    @cached_property
    def fraction(self) -> Array:
        """The liquid fraction of what can melt at each node."""
        medium = self._model.medium
        liquid = medium.liquid(self._model.grid.reference, self.u, self._molten * medium.volumes)
        return np.clip(ratio(liquid.sum(axis=0), medium.volumes.sum(axis=0)), 0, 1)

    def corner_fractions(self, nodes: Array) -> Array:
        """The same at the corners of simplices. A node on a front is in the phase of each."""
        melts, fractions = self._model.medium.melts, self.fraction[nodes]
        jumps = sum((m.part * self._carriers(k) for k, m in enumerate(melts)), 0 * self.u)
        sides = np.sign((fractions.mean(axis=1, keepdims=True) - fractions).round(12))
        return fractions + jumps[nodes] * sides / 2

    @cached_property
    def solid_volume(self) -> float:
        """That of the materials that melt, with partly molten nodes counted."""
        medium, state = self._model.medium, self._state
        solid = medium.volumes - medium.liquid(state.fit.x, state.u, state.liquid_volume)
        return self._model.grid.halo.total(solid.sum(axis=0))

    def probe(self, points: Array) -> Array:
        """The temperatures at fixed points, in the problem's own scale."""
        grid, loads, values = self._model.grid, self._model.loads, np.zeros(len(points))
        mine, nodes, weights = self._model.locator.find(self.x, points, "The probe")
        u = self.u[nodes]
        if loads.pairs:
            # A point on a contact is on both its sides.
            on_it = (grid.halo.mark(loads.links)[nodes] | (weights < ON_FACET)).all(axis=1)
            u = np.where(on_it[:, None], loads.across(self.u)[nodes], u)
        values[mine] = (weights * u).sum(axis=1)
        return add_up(grid.comm, values) + self._model.medium.datum

    @property
    def velocity(self) -> Array:
        """At each node; where two materials move, the mean of theirs."""
        counts = np.sum([c.nodes for c in self._model.currents if c.drawn is None], axis=0)
        return ratio(np.sum([s.velocity for s in self._state.streams], axis=0), counts[:, None])

    @cached_property
    def liquid(self) -> Array:
        """The mask of the cells that are liquid: by their temperatures, or else by their melt."""
        model = self._model
        grid, liquid = model.grid, np.zeros(len(model.grid.cells), bool)
        for index, (melt, molten) in enumerate(zip(model.medium.melts, self._molten, strict=True)):
            side = self._sides(index, self.u) * ~self._carriers(index) * (not melt.freezing)
            vote = (grid.dim + 1) * side + molten - 0.5
            liquid |= melt.cells & (grid.corner_sums(vote) > 0)
        return liquid

    @cached_property
    def stored_heat(self) -> float:
        """The energy that the temperature and the phases of the cells do not show."""
        grid, medium, state = self._model.grid, self._model.medium, self._state
        total = (state.defect + state.offset_heat)[: grid.halo.owned].sum()
        moved = np.zeros(len(grid.cells), bool)
        moved[
            grid.star(
                grid.differs(self.x, grid.reference)
                | grid.differs(state.fit.x, self.x)
                | (self.u != state.u)
            )
        ] = True
        cells = np.flatnonzero(moved & ~medium.melting_cells)
        lost = grid.shares(state.fit.x, cells) - grid.shares(self.x, cells)
        total += medium.passive_capacity[cells] @ (lost * state.u[grid.cells[cells]]).sum(axis=1)
        for melt, liquid_volume in zip(medium.melts, state.liquid_volume, strict=True):
            molten, excess = ratio(liquid_volume, melt.volume), self.u - melt.temperature
            pure = ((molten == 1) & (excess >= 0)) * 1 - ((molten == 0) & (excess <= 0))
            alike = grid.corner_sums(pure) == (grid.dim + 1) * (2 * self.liquid - 1)
            cells = np.flatnonzero(melt.cells & (moved | ~alike))
            nodes, wet = grid.cells[cells], self.liquid[cells, None]
            shown = np.where(wet, *melt.capacity[::-1]) * excess[nodes]
            shown = (melt.sensible(self.u[nodes]) if melt.curve else shown) + melt.latent * wet
            held = melt.latent * molten[nodes]
            if melt.freezing:
                held += melt.off_curve(state.u[nodes], molten[nodes])
                shown += melt.off_curve(self.u[nodes], wet)
            total += (
                grid.shares(state.fit.x, cells) * melt.sensible(state.u[nodes])
                + grid.shares(grid.reference, cells) * held
                - grid.shares(self.x, cells) * shown
            ).sum()
        return float(add_up(grid.comm, total))

    def _contours(self, exactly: bool) -> list[Contour]:
        """Each melt's front. Unfitted, it is reconstructed, or put where nodes are half liquid."""
        model, state, parts = self._model, self._state, []
        for index, melt in enumerate(model.medium.melts):
            level = predictor.rough_level(model, state, index, self._wall_phases[index])
            if exactly and (
                interface := predictor.reconstruct_front(
                    model, state, index, self._wall_phases[index]
                )
            ):
                level[interface.band.nodes[interface.plain]] = interface.level[interface.plain]
            if melt.range:
                halves = off_nodes(self._molten[index] - 0.5, 1.0) * model.grid.thickness
                level = np.where(self.steep[index], level, halves)
            if front := state.fit.front_of(index):
                nodes = front.band.nodes[front.donors]
                expected = front.level[front.donors]
                # A donor that has changed phase by itself has a front of its own around it.
                astray = self._sides(index, state.u)[nodes] * expected < 0
                level[nodes] = np.where(astray, -expected, expected)
            parts.append(contour(model.grid, melt.cells, self.x, level, self._carriers(index)))
        return parts

    @cached_property
    def _rough(self) -> list[Contour]:
        return self._contours(False)

    @cached_property
    def _sums(self) -> dict[str, float]:
        """Sums over the facets of all fronts."""
        grid, sums = self._model.grid, np.zeros(7)
        for melt, part in zip(self._model.medium.melts, self._rough, strict=True):
            area, sizes = part.areas(grid.axisymmetric), grid.h[part.ends].mean(axis=(1, 2))
            stairs = np.abs(np.diff(self.u[part.ends])).mean(axis=(1, 2))
            fitted, sensible = part.fitted(), np.ptp(melt.sensible(self.u[part.cells]), axis=1)
            unsure = melt.part * area @ (sizes * ratio(sensible, sensible + melt.latent)) / 2
            totals = area.sum(), area @ fitted, area @ sizes, unsure, stairs.sum()
            sums += np.array([*totals, (~fitted).sum(), len(area)])
        names = "area", "fitted area", "row", "unsure", "stairs", "unfitted", "facets"
        return dict(zip(names, add_up(grid.comm, sums).tolist(), strict=True))

    @property
    def fitted_share(self) -> float:
        """The share of the fronts' area that has its nodes on it; one if there is none."""
        sums = self._sums
        return sums["fitted area"] / sums["area"] if sums["unfitted"] and sums["area"] else 1.0

    @property
    def row_volume(self) -> float:
        """What the fronts sweep as they travel one cell, however thin the cells are across them."""
        return self._sums["row"]

    @property
    def uncertain_volume(self) -> float:
        """What the sensible heat of the half cells beside the fronts could melt or freeze.

        A relay shares that heat out anew, so it can move the fronts by a part of this.
        """
        return self._sums["unsure"]

    @property
    def stair(self) -> float:
        """The mean difference in temperature along the edges that the fronts cross."""
        return self._sums["stairs"] / max(self._sums["facets"], 1)

    @cached_property
    def front(self) -> tuple[Array, Array]:
        """The points and facets of all fronts, on every rank."""
        grid = self._model.grid
        points, facets = np.zeros((0, grid.dim)), np.zeros((0, grid.dim), int)
        for part in self._contours(True) if self.fitted_share < 1 else self._rough:
            more, between = gathered(grid, part)
            points, facets = np.vstack([points, more]), np.vstack([facets, between + len(points)])
        return points, facets
