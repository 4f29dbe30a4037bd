"""Reads a measure off the P1 temperature and the fitted front."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ..arrays import Array, corner_range, dot, norm, rows
from ..errors import InputError, suggestion
from ..forms.layout import region_cells
from ..formulas import Formula
from ..meshes import simplex
from ..parallel import add_up, join
from ..problem import StefanProblem
from ..schemes.model import Model
from ..schemes.state import JUST_BEFORE, State
from ..schemes.view import View
from . import pieces
from .questions import Measure, Questions

# No node gets further from a line than this many of its edges, and then reaches it with a cell.
REACH = 3.0
# Values that differ by this share of their size are equal.
ALIKE = 1e-9
# Temperatures are rounded to so many decimals, so that a shift leaves a front on its isotherm.
DECIMALS = 10


class Read(NamedTuple):
    """A measure's value, and the points whose temperatures decide it."""

    value: float
    points: Array


class Gauge:
    """One `measure` on a model's mesh. Every method is collective."""

    def __init__(
        self,
        problem: StefanProblem,
        model: Model,
        questions: Questions,
        measure: Measure,
        where: Formula | None,
    ) -> None:
        self.measure, self._model, self._where, self._questions = measure, model, where, questions
        grid, name = model.grid, measure.title.replace("The", "the", 1)
        self._nowhere, self._cells = np.zeros((0, grid.dim)), np.arange(len(grid.cells))
        self._last: tuple[View, Read] | None = None
        if measure.region is not None:
            whole, parents = (model.cut.whole, model.cut.parents) if model.cut else (grid, ...)
            self._cells = np.flatnonzero(
                region_cells(problem, whole, measure.region, name)[parents]
            )
        if measure.line is not None:
            self._cells = self._beside_line(name)
        self._nodes = rows(grid.cells, self._cells)
        if measure.is_of_load:
            self._loads = self._named_loads()
            self._fluids = [k for k in model.loads.channels if self._loads[k]]
            if measure.kind == "outlet" and len(self._fluids) != 1:
                raise InputError(
                    f"{measure.title} must be on one fluid, but {measure.on!r} has "
                    f"{len(self._fluids)}."
                )
        elif measure.kind == "energy":
            self._shares = model.medium.shares_in(self._cells)
        elif measure.on is not None:
            covered = model.surfaces.select(measure.on, measure.title, False).share > 1 / 2
            self._nodes = model.surfaces.nodes[covered]
        axes = list(questions.coordinates[: grid.dim])
        if measure.axis is not None and measure.axis not in axes:
            raise InputError(
                f"{measure.title} has the axis {measure.axis!r}. {suggestion(measure.axis, axes)}"
            )

    def _beside_line(self, name: str) -> Array:
        """The cells that the line can cross, wherever their nodes are."""
        grid, given = self._model.grid, self.measure.line
        if given.shape[1] < grid.dim or given[:, grid.dim :].any():
            raise InputError(f"The ends of the line of {name} must have {grid.dim} coordinates.")
        self._ends = start, end = given[:, : grid.dim]
        self._model.locator.find(grid.reference, self._ends, f"An end of the line of {name}")
        way, offsets = end - start, grid.reference - start
        away = norm(offsets - np.outer((offsets @ way / dot(way, way)).clip(0, 1), way))
        return np.flatnonzero(corner_range(grid.cells, away - REACH * grid.h)[0] < 0)

    def _named_loads(self) -> Array:
        """The mask of the loads of that name. One boundary may have several kinds."""
        on, model = str(self.measure.on), self._model
        names = [*model.loads.names, *(f"{name} (carried)" for name in model.openings)]
        kinds = ("", " (heat_flux)", " (convection)", " (radiation)", " (fluid)")
        chosen = np.isin([name.lower() for name in names], [on.lower() + kind for kind in kinds])
        if not chosen.any():
            raise InputError(
                f"{self.measure.title} is on {on!r}, but no condition or source has that name. "
                + suggestion(on, names)
            )
        return chosen

    def read(self, state: State, view: View, heats: Array) -> Read:
        """`heats` is what each load has let in so far. An energy is counted from the datum."""
        kind = self.measure.kind
        if kind == "heat":
            return Read(float(heats @ self._loads), self._nowhere)
        if kind == "outlet":
            return Read(self._outlet(state, view), self._nowhere)
        if kind == "energy":
            return Read(self._energy(state), self._nowhere)
        if self._last is None or self._last[0] is not view:
            self._last = view, self._of_fields(view)
        return self._last[1]

    def _of_fields(self, view: View) -> Read:
        grid, kind = self._model.grid, self.measure.kind
        parts, on_line = self._parts(view), self.measure.line is not None
        x, temperatures = parts[..., : grid.dim], parts[..., grid.dim]
        if kind in ("length", "depth"):
            return self._along_line(parts[..., -1])
        if kind == "extent":
            axis = x[..., self._questions.coordinates.index(self.measure.axis or "")]
            high, low = self._greatest(axis, x), self._greatest(-axis, x)
            size = np.nan_to_num(high.value + low.value)
            return Read(float(size), np.vstack([high.points, low.points]))
        if kind in ("min", "max"):
            sign = 1 if kind == "max" else -1
            found = self._greatest(sign * temperatures, x)
            return Read(sign * found.value, found.points)
        weights = simplex.shares(x, pieces.sizes(x), grid.axisymmetric and not on_line)
        sums = np.array([weights.sum(), (weights * temperatures).sum()])
        size, total = sums if on_line else add_up(grid.comm, sums)
        value = size if kind == "volume" else total / size if size else np.nan
        return Read(float(value), self._nowhere)

    def _parts(self, view: View) -> Array:
        """The pieces in which `where` holds: this rank's, or those of all ranks for a line."""
        model, where, is_of_cells = self._model, self._where, self.measure.on is None
        temperature = (view.u + (model.medium.datum + self._questions.shift)).round(DECIMALS)
        nodal, kept = np.column_stack([view.x, temperature]), np.arange(len(self._nodes))
        if where and is_of_cells and self.measure.line is None:
            kept = self._candidates(where, nodal, view)
        corners = rows(nodal, nodes := rows(self._nodes, kept))
        if where and "liquid" in where.uses:
            corners = np.dstack([corners, view.corner_fractions(nodes)])
            corners = self._through_ranges(corners, self._cells[kept]) if is_of_cells else corners
        if self.measure.line is not None:
            corners = pieces.once(join(model.grid.comm, pieces.along(corners, self._ends))[0])
        return pieces.holding(corners, where, self._named) if where else corners

    def _named(self, values: Array) -> dict[str, Array]:
        """The variables of `where`, for rows of coordinates and fields."""
        axes = self._questions.coordinates
        names = [*axes[: self._model.grid.dim], "T", "liquid"]
        columns = zip(names, np.moveaxis(values, -1, 0), strict=False)
        return dict.fromkeys(axes, np.zeros(())) | dict(columns)

    def _candidates(self, where: Formula, nodal: Array, view: View) -> Array:
        """Its cells but for those in which `where` plainly fails, which are often most."""
        medium, may_hold = self._model.medium, np.zeros(len(self._cells), bool)
        if "liquid" in where.uses:
            nodal = np.column_stack([nodal, view.fraction])
            # A cell must be of one phase, by its liquid volumes and by its temperatures.
            phase = 1.0 * (view.fraction == 1) - (view.fraction == 0)
            for melt in (melt for melt in medium.melts if melt.curve):
                side = 1.0 * (view.u > melt.liquidus) - (view.u < melt.solidus)
                phase *= (melt.volume == 0) | (side == phase)
            least, most = corner_range(self._nodes, phase)
            may_hold = (most != -1) & ((least != 1) | ~medium.melting_cells[self._cells])
        named, zeros = self._named(nodal), np.zeros(len(nodal))
        with np.errstate(all="ignore"):
            may_hold |= corner_range(self._nodes, zeros + (where(**named) != 0))[1] > 0
            for level in where.levels:
                least, most = corner_range(self._nodes, np.sign(zeros + level(named)))
                may_hold |= least != most
        return np.flatnonzero(may_hold)

    def _through_ranges(self, corners: Array, cells: Array) -> Array:
        """In a range the liquid follows T. Nodal values would put a thin one half a cell off."""
        medium, rest, parts = self._model.medium, np.ones(len(corners), bool), []
        corners[~medium.melting_cells[cells], :, -1] = 0
        zero = medium.datum + self._questions.shift
        for melt in (melt for melt in medium.melts if not melt.freezing):
            if ranged := melt.range:
                rest &= ~(own := melt.cells[cells])
                ends = zero + ranged.temperature(np.array([0, 0.5, 1]))
                parts.append(
                    pieces.through_range(corners[own], ends, partial(melt.fraction, zero=zero))
                )
        return np.concatenate([corners[rest], *parts])

    def _along_line(self, shares: Array) -> Read:
        (start, end), (first, last) = self._ends, np.sort(np.sort(shares), axis=0).T
        if self.measure.kind == "depth":
            share = last.max(initial=0)
            turns = np.array([share])
        else:
            share, gaps = (last - first).sum(), np.flatnonzero(first[1:] - last[:-1] > ALIKE)
            turns = np.concatenate([first[:1], first[gaps + 1], last[gaps], last[-1:]])
        turns = turns[(turns > ALIKE) & (turns < 1 - ALIKE)]
        return Read(float(share * norm(end - start)), start + np.outer(turns, end - start))

    def _greatest(self, values: Array, x: Array) -> Read:
        """Of values at the corners `x`; nan if there are none. No rank count changes its point."""
        grid = self._model.grid
        low, high = grid.halo.extremes(values)
        if high < low:
            return Read(np.nan, self._nowhere)
        (ties,) = join(grid.comm, x[values >= high - ALIKE * (high - low)])
        return Read(high, ties[[(ties @ np.sqrt([2, 3, 5][: grid.dim])).argmin()]])

    def _outlet(self, state: State, view: View) -> float:
        """With the data of the step that led to `state`, though they may switch at its end."""
        model, lag = self._model, state.rates.lag
        early = max(JUST_BEFORE * lag, 4 * np.spacing(abs(state.time))) if np.isfinite(lag) else 0
        passing = model.loads.passing(self._fluids[0], state.fit.x, state.time - early)
        return passing.outlet(view.u[passing.nodes]) + model.medium.datum + self._questions.shift

    def _energy(self, state: State) -> float:
        """A node on the border of the region shares each kind of heat as its cells hold that."""
        medium, (parts, passive, loose) = self._model.medium, self._shares
        lumps, count = medium.lumps(state.fit.x), len(medium.melts)
        own = type(lumps)(
            lumps.volumes * parts[:count], lumps.passive * passive, lumps.varying * parts[count:]
        )
        more = state.defect + state.offset_heat + medium.off_curve(state.u, state.liquid_volume)
        return medium.energy(own, state.u, state.liquid_volume * parts[:count], more * loose)
