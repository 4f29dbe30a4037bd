"""Where a run's error comes from: for each node, about the share of a result that it spoils.

Each part falls with the square of the cell size where the solution is resolved. The indicator
steers the passes, and warns of a single pass that is far too coarse. It changes no result.
"""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from ..answers import Result
from ..answers.observer import Observer
from ..arrays import Array, corner_range, dot, norm, ratio
from ..parallel import add_up, box
from ..problem import PointSource, StefanProblem
from ..schemes.model import Model
from ..schemes.state import State
from ..schemes.view import View
from ..text import between, brief
from . import adaptive
from .recovery import Recovery
from .sieve import Sieve
from .stepping import StepHistory

# A pass reads its solution about so many times, and its functions of place so often. A run of
# unknown length reads them whenever it has grown by these shares.
READINGS, GROWN = (100, 12), (0.25, 1.0)
# A result is judged at its worst time, so a node counts by the worst of so many spans of a pass.
SPANS = 20
# The error of a layer's volume, over the square of its cells' share of its thickness.
LAYER = 0.1
# A single pass warns from this share on, and advises what would give a tenth of it. A function's
# total is measured and not just indicated, so it warns from half of that.
FAR = 0.1
PARTS = ("the temperatures", "the flow", "the front", "the probes", "the measures", "the events")
TEMPERATURES, FLOW, FRONT, PROBES, MEASURES, EVENTS = range(len(PARTS))


@dataclass
class Sums:
    """What is known of the run so far, apart from the nodes' rows. Lists go by the parts."""

    start: float
    read: list[float]  # when the solution was last read, and the functions
    wholes: list[float]  # what each part is a share of
    peaks: list[float]  # its greatest sum over the body
    unseen: list[float]  # for a function, the most that its total has been off
    heats: list[float]  # what each load has passed, in either direction
    span: list[float] = field(default_factory=lambda: [np.inf, -np.inf])  # of the temperatures
    lengths: list[float] = field(default_factory=list)  # the most of each that a result uses
    # Means of how far a step's temperatures or data are off a straight line, and of that × dt.
    stepping: list[float] = field(default_factory=lambda: [0.0, 0.0])


class Indicator:
    """Gathers its parts over a run that begins at `state`. Every method is collective."""

    def __init__(
        self, problem: StefanProblem, model: Model, state: State, results: Sequence[Result]
    ) -> None:
        self._problem, self._model, self._sieve = problem, model, Sieve(problem, model)
        self.names = [*PARTS, *self._sieve.names]
        # Each result that is a maximum or a minimum has a further row.
        extremes = [k for k, result in enumerate(results) if result.max or result.min]
        self._extremes = dict(enumerate(extremes, len(self.names)))
        self.names += [f"the result {results[k].name}" for k in extremes]
        self._length, self._probes = 0.0, np.zeros((0, model.grid.dim))
        self.go_on(state)

    @property
    def span(self) -> float:
        """The range of the temperatures so far, but well above their round-off."""
        return self._model.medium.span(*self.sums.span)

    @property
    def widening(self) -> float:
        """What `span` adds to the true range: nothing, unless the body has stayed uniform."""
        return self.span - float(np.ptp(self.sums.span))

    def watch(self, end: float, probes: Array) -> None:
        """Read a pass up to `end` closely, and beside its `probes`."""
        self._length, self._probes = end - self.sums.start, probes.reshape(-1, self._model.grid.dim)

    def saved(self) -> tuple[dict[str, Any], Array]:
        """What a checkpoint keeps: notes, and a row for each node."""
        return asdict(self.sums) | {"names": self.names}, np.vstack([*self.rows]).T

    def go_on(self, state: State, notes: Any = None, rows: Any = None) -> None:
        """Begin at `state`: anew, or with what was `saved` under the same loads."""
        # A row for each part: its mean of late, and the worst of those.
        self.rows = np.zeros((2, len(self.names), self._model.grid.size))
        wholes, peaks, unseen = np.zeros((3, len(self.names))).tolist()
        self.sums = Sums(
            state.time, [state.time] * 2, wholes, peaks, unseen, [0.0] * len(state.heat)
        )
        self._read_span(state.u)
        if notes and notes["names"] == self.names and len(notes["heats"]) == len(state.heat):
            self.sums = Sums(**{name: v for name, v in notes.items() if name != "names"})
            self.rows = rows.T.reshape(self.rows.shape)

    def after_step(
        self, old: State, before: View, history: StepHistory, view: View, observer: Observer
    ) -> None:
        """Take in the step from `old` to `history`, with their views, if a reading is due."""
        sums, new = self.sums, history.state
        sums.heats = (sums.heats + np.abs(history.heat)).tolist()
        events = observer.events(new, view) if self._length else ()
        for k, last in enumerate(sums.read):
            wait = self._length / READINGS[k] or GROWN[k] * (last - self.sums.start)
            if new.time - last >= wait * (1 - 1e-9) or (len(events) and not k):
                if k:
                    self._read_data(old, new)
                else:
                    self._read_solution(old, history, view, observer)
                sums.read[k] = new.time
        for point in events:
            self._read_event(point, new.time)
        for row, result in self._extremes.items() if self._length else ():
            if result in observer.peaked:
                self._read_peak(row, result, old, before, observer)
            if result in observer.renewed:
                self.rows[1, row], sums.peaks[row] = self._with_last_peak(row)

    def _read_event(self, point: Array, time: float) -> None:
        """An event at a `point` is put off by the errors so far, as far as heat has spread."""
        grid, elapsed = self._model.grid, time - self.sums.start
        spread = 4 * elapsed * grid.thickness**2 / self._model.cell_times
        weights = np.exp(-(norm(grid.reference - point) ** 2) / spread)
        errors = self.shares()[0][:PROBES].sum(axis=0)
        whole, near = self._totals(np.array([errors, weights * errors]))
        # Times go with the square of lengths.
        self.rows[1, EVENTS] = np.maximum(
            self.rows[1, EVENTS], weights * errors * ratio(2 * whole, near)
        )

    def _read_peak(self, row: int, result: int, state: State, view: View, of: Observer) -> None:
        """The errors at the points that decide a result, which has just had its extreme."""
        found, (points, lengths) = Recovery(self._model, view), of.deciding(state, view, result)
        shares = found.of_temperatures(points) / self.span
        for length, ends in lengths:
            shares += ratio(found.of_isotherms(ends), np.array(length))
        self.rows[0, row] = self._to_nodes(shares[None])[0]

    def _with_last_peak(self, row: int) -> tuple[Array, float]:
        """A result's row over all its periods so far, and the greatest sum of any one."""
        last = self._totals(self.rows[:1, row])[0]
        return self.rows[:, row].max(axis=0), max(self.sums.peaks[row], float(last))

    def _read_solution(
        self, old: State, history: StepHistory, view: View, observer: Observer
    ) -> None:
        sums, new, count = self.sums, history.state, EVENTS
        before, now = sums.read[0] - self.sums.start, new.time - self.sums.start
        self._read_span(view.u)
        parts, energy, speed = self._parts(new, view, observer)
        # A single pass is judged as a whole, and its start counts least.
        weight = 1 - (before / now) ** (1 if self._length else 2)
        pace = min(SPANS * (now - before) / (self._length or now), 1)
        # Heat adds up over the run. The front and the probes are judged at their worst time.
        at_worst = (np.arange(count) >= FRONT) & bool(self._length)
        recent, worst = self.rows[:, :count]
        recent += np.where(at_worst, pace, weight)[:, None] * (parts - recent)
        worst[:] = np.maximum(worst * at_worst[:, None], recent)
        peaks = np.maximum(sums.peaks[:count] * at_worst, self._totals(recent))
        sums.peaks[:count] = peaks.tolist()
        for k, value in enumerate((energy, speed)):
            sums.wholes[k] += weight * (value - sums.wholes[k])
        if not self._length:
            error = history.bend
            # After a jump there is nothing to extrapolate from.
            if history.discontinuity.time < old.time:
                error = max(error, adaptive.step_error(self._model, old, new, view, FAR))
            for k, value in enumerate((error, error * (new.time - old.time))):
                sums.stepping[k] += weight * (value - sums.stepping[k])

    def _totals(self, rows: Array) -> Array:
        grid = self._model.grid
        return add_up(grid.comm, rows[:, : grid.halo.owned].sum(axis=1))

    def _to_nodes(self, parts: Array) -> Array:
        grid = self._model.grid
        return grid.to_corners(grid.cells, parts.T).T / (grid.dim + 1)

    def _parts(self, state: State, view: View, observer: Observer) -> tuple[Array, float, float]:
        """PARTS at one instant; and the integrals of k |∇T|² and of the speed's square."""
        model, grid, medium = self._model, self._model.grid, self._model.medium
        found, parts = Recovery(model, view), np.zeros((EVENTS, len(grid.cells)))
        volumes, sizes = found.volumes, found.sizes
        liquid = medium.liquid(state.fit.x, state.u, state.liquid_volume)
        phases = self._totals(np.array([(medium.volumes - liquid).sum(0), liquid.sum(0)]))
        self.sums.wholes[FRONT] = max(self.sums.wholes[FRONT], float(phases.min()))

        conductivity = medium.passive_conductivity
        for melt in medium.melts:
            own = np.where(view.liquid, *melt.conductivity[::-1])
            conductivity = np.where(melt.cells, own, conductivity)
        weights = volumes * conductivity * self._off_sources(view.x, grid.cells, state.time)
        speed = 0.0
        parts[TEMPERATURES] = weights * found.slope_errors
        if model.currents:
            # By Poincaré's inequality, the square of the velocity's own error.
            parts[FLOW] = volumes * (sizes / np.pi) ** 2 * found.squared_errors(found.shear)
            speed = volumes @ dot(view.velocity, view.velocity)[grid.cells].mean(axis=1)
        least, most = corner_range(grid.cells, view.fraction)
        change = (most - least) * medium.melting_cells * grid.measures
        squares = dot(found.slopes, found.slopes) + (self.widening / sizes) ** 2
        mine = np.array([weights @ squares, speed, change @ (1 / sizes)])
        energy, speed, area = add_up(grid.comm, mine).tolist()
        # As far as a body warms as one, its gradients do not matter.
        powers = np.abs(state.rates.warming) ** np.arange(3)[:, None]
        capacity, heat, square = self._totals(medium.capacity * powers)
        evenness = ratio(heat**2, capacity * square)
        energy = max(energy, float(self.span * heat * evenness / 2))
        parts[FRONT] = LAYER * change * sizes * area
        if self._length:
            points, lengths = observer.deciding(state, view)
            parts[PROBES] = found.of_temperatures(np.vstack([self._probes, points]))
            parts[MEASURES] = found.of_isotherms(
                np.vstack([points[:0], *(ends for _, ends in lengths)])
            )
            known = self.sums.lengths or [0.0] * len(lengths)
            self.sums.lengths = np.maximum(known, [length for length, _ in lengths]).tolist()
        nodal = self._to_nodes(parts)
        for k in model.loads.channels:
            fluid = model.loads.passing(k, state.fit.x, state.time)
            weights = self._off_sources(view.x, fluid.nodes[:, None], state.time)
            nodal[TEMPERATURES, fluid.nodes] += weights * fluid.smearing(view.u[fluid.nodes])
        return nodal, energy, speed

    def _off_sources(self, x: Array, simplices: Array, time: float) -> Array:
        """Weights that keep the endless energy at a point source from drawing cells for ever."""
        grid, weights = self._model.grid, np.ones(len(simplices))
        dim = grid.dim + grid.axisymmetric
        for source in self._problem.sources:
            if isinstance(source, PointSource):
                volume = self.sums.wholes[FRONT] or 1e-3 * grid.halo.total(grid.node_volumes)
                far = norm(x[simplices].mean(axis=1) - source.position_at(time, grid.dim))
                weights *= (far / (far + volume ** (1 / dim) / 2)) ** (2 * dim - 2)
        return weights

    def _read_span(self, u: Array) -> None:
        """A point source would stretch the range without end, so with one it is the typical one.

        That goes from the mean by the excess to either side, weighted by itself.
        """
        grid, span = self._model.grid, self.sums.span
        low, high = grid.halo.extremes(u)
        if grid.dim > 1 and any(isinstance(s, PointSource) for s in self._problem.sources):
            mean = np.divide(*self._totals(grid.node_volumes * [u, np.ones(len(u))]))
            excess = np.maximum([mean - u, u - mean], 0)
            squares, sums = (self._totals(grid.node_volumes * excess**k) for k in (2, 1))
            low, high = mean + [-1, 1] * ratio(squares, sums)
        span[:] = min(span[0], float(low)), max(span[1], float(high))

    def _read_data(self, old: State, new: State) -> None:
        sums = self.sums
        for k, found in enumerate(self._sieve.at((old.time + new.time) / 2, new), len(PARTS)):
            if found:
                self.rows[1, k] = np.maximum(self.rows[1, k], found.nodal)
                sums.wholes[k] = max(sums.wholes[k], found.whole)
                sums.peaks[k] = max(sums.peaks[k], self._model.grid.halo.total(found.nodal))
                sums.unseen[k] = max(sums.unseen[k], found.total)

    def shares(self) -> tuple[Array, Array]:
        """A row for each part, as shares of the results; and the share that each total is off."""
        sums, rows = self.sums, self.rows[1].copy()
        wholes, peaks, unseen = np.array([sums.wholes, sums.peaks, sums.unseen])
        wholes[FRONT:EVENTS] = (
            wholes[FRONT] ** 2,
            self.span,
            min(filter(None, sums.lengths), default=0),
        )
        for k, is_temperature in enumerate(self._sieve.are_temperatures, len(PARTS)):
            wholes[k] = max(wholes[k], wholes[PROBES] * is_temperature)
        wholes[EVENTS], peaks[EVENTS] = 1, self._totals(rows)[EVENTS]
        for row in self._extremes:
            wholes[row], (rows[row], peaks[row]) = 1, self._with_last_peak(row)
        # No part can spoil more than the whole of a result.
        rows *= ratio(peaks, self._totals(rows) * np.maximum(wholes, peaks))[:, None]
        unseen = ratio(unseen, wholes)
        for k, found in enumerate(self._sieve.overall, len(PARTS)):
            if found and (whole := max(found.whole, wholes[PROBES] * found.is_temperature)):
                rows[k] = np.maximum(rows[k], found.nodal / whole)
                unseen[k] = max(unseen[k], found.total / whole)
        return rows, unseen

    def at_points(self, rows: Array) -> float:
        """The sum of those of the `shares` that are errors at single points."""
        return float(self._totals(rows[[*range(PROBES, len(PARTS)), *self._extremes]]).sum())

    def warnings(self) -> Iterator[str]:
        """Where the mesh or the steps are far too coarse. A pass has its errors instead."""
        if self.sums.read[1] > self.sums.start:
            yield from self._sieve.warnings(
                self.sums.heats, self.sums.wholes[len(PARTS) :][: len(self._sieve.names)]
            )
        if self._length:
            return
        rows, unseen = self.shares()
        totals = self._totals(rows[: len(PARTS)])
        flaws = [(PARTS[totals.argmax()], rows[: len(PARTS)].sum(axis=0), totals.sum())]
        grid = self._model.grid
        for name, row, share in [*zip(self.names, rows, 2 * unseen, strict=True), *flaws]:
            if share > FAR:
                worst = row > grid.halo.largest(row) / np.e**2
                size = grid.halo.largest(grid.h[worst]) * np.sqrt(FAR / 10 / min(share, 1))
                yield (
                    f"The mesh does not resolve {name} "
                    f"{between(*box(grid.comm, grid.reference[worst][:, None]))}, so the results "
                    f"may be far off. Solve to a tolerance, or use cells of {brief(size)} m or "
                    "less there."
                )
        error, timed = self.sums.stepping
        if error > FAR:
            step = timed / error
            yield (
                f"Steps of {brief(step)} s do not resolve the run, so the results may be far off. "
                "Solve to a tolerance, or use adaptive steps at the default accuracy, or steps of "
                f"{brief(step * np.sqrt(FAR / 10 / error))} s or less."
            )
