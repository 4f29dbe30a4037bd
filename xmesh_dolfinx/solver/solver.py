"""The time loop and the results that users read."""

import math
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from dolfinx import fem
from petsc4py import PETSc
from threadpoolctl import threadpool_limits

from .. import schemes, tuning
from ..answers import Questions
from ..answers.observer import Observer, Reached
from ..answers.tally import shown
from ..arrays import Array
from ..durations import Duration
from ..errors import InputError, finite, positive, within
from ..flow.darcy import Darcy, DarcyStream
from ..forms.coefficients import on_cells, set_cells
from ..forms.layout import Layout
from ..forms.terms import AREA_FLOOR
from ..formulas import variable
from ..parallel import add_up, lasting
from ..problem import StefanProblem
from ..schemes import advection
from ..schemes.model import Model
from ..schemes.state import Discontinuity, State
from ..schemes.view import View
from . import adaptive, checkpoint, extremes, freezing, migration, periodic
from .flowing import Flowing
from .indicator import Indicator
from .initial import initial_state
from .periodic import SpinUp
from .stepping import OVERSHOT, StepHistory, Stepper
from .stops import Scan, merged, pulses_of
from .validity import Validity, hull

# A step that would end within this share of its length before a stop goes on to it.
LANDING = 1e-6


@dataclass(frozen=True)
class StepReport:
    """What one step did."""

    time: float
    dt: float
    linear_solves: int  # all of them, those of rejected tries too
    energy_error: float  # |energy change - heat let in| over the heat exchanged
    stored_latent_heat: float  # J held on nodes: energy on top of that of the fields
    min_cell_ratio: float  # the least signed cell volume over its reference volume
    # The mean power into the body through each boundary condition, and from each source.
    heat_flows: tuple[float, ...] = field(default=())
    source_powers: tuple[float, ...] = field(default=())
    # Over all nodes, at the end of the step.
    min_temperature: float = math.nan
    max_temperature: float = math.nan
    fitted_share: float = 1.0  # of the front that has its nodes on it; 1 with no front
    uncertain_volume: float = 0.0  # a smaller turn of the solid volume may be the mesh's doing
    residual: float = 0.0  # the heat that the solve left unbalanced, over the heat exchanged


class Solver:
    """Advances a StefanProblem in time, moving the nodes of its mesh in place.

    Args:
        problem: What to solve. Its mesh, as it stands, is the reference.
        scheme: "newton"; "enthalpy", the same with no node moved; or the paper's "quasi-newton"
            or "fixed-point".
        theta: From 0.5 to 1, for the plain theta-scheme. None gives second order in time, with
            backward Euler where the data jump.
        petsc_options: For the linear solves of the heat, such as {"pc_type": "lu"}.
        questions: The measures to read after each step, and the results to sum up.
        accuracy: Of adaptive steps, as a share of the range of temperatures.
        area_floor: The least Jacobian that is divided by, as a share of the reference cell.
        delta: For "quasi-newton": the width of the regularisation, in K.
        tolerance: For the paper's schemes: the RMS update, in K, at which a step has converged.
        relaxation: For those: the share of their way back that released nodes go in a step.
        max_iterations: For those: the most iterations before a step is halved.
    """

    def __init__(
        self,
        problem: StefanProblem,
        scheme: str = "newton",
        theta: float | None = None,
        petsc_options: Mapping[str, Any] | None = None,
        *,
        questions: Questions | None = None,
        accuracy: float = adaptive.DEFAULT_ACCURACY,
        area_floor: float = AREA_FLOOR,
        delta: float | None = None,
        tolerance: float | None = None,
        relaxation: float | None = None,
        max_iterations: int | None = None,
    ) -> None:
        if not isinstance(problem, StefanProblem):
            raise InputError(f"Solver takes a StefanProblem, but got {type(problem).__name__}.")
        if not isinstance(questions, Questions | None):
            raise InputError(f"questions must be a Questions, but is {questions!r}.")
        if theta is not None:
            theta = within("theta", theta, 0.5, 1)
        self.problem, self.scheme = problem, scheme
        self.accuracy = within("accuracy", accuracy, 1e-7, 0.1)
        method = schemes.build(problem, scheme, delta, tolerance, relaxation, max_iterations)
        comm = problem.mesh.comm
        if comm.size > 1:
            # Ranks that each start a BLAS thread a core wait for each other a hundred times longer.
            threadpool_limits(1)
        PETSc.garbage_cleanup(lasting(comm))
        area_floor, self._scan = within("area_floor", area_floor, 1e-14, 1e-2), Scan()
        self._method, self._theta, self._is_former = method, theta, False
        self._discretise = partial(Model, Layout(problem), area_floor, petsc_options)
        self._use(problem, model := self._discretise(problem))
        self._next_dt: float | None = None
        self.temperature = fem.Function(model.grid.space, name="temperature")
        self.mesh = model.grid.mesh
        self.liquid_fraction, self.freezing_time, self.freezing_gradient, self.cooling_rate = (
            fem.Function(model.grid.space, name=name)
            for name in ("liquid_fraction", *freezing.NAMES)
        )
        self.velocity = self.head = None
        if model.currents:
            vectors = fem.functionspace(self.mesh, ("P", 1, (model.grid.dim,)))
            self.velocity = fem.Function(vectors, name="velocity")
        if any(isinstance(current, Darcy) for current in model.currents):
            self.head = fem.Function(model.grid.space, name="head")
        self.region = on_cells(model.grid, np.array(list(problem.materials))[model.medium.regions])
        self.region.name = "region"
        self.liquid = fem.Function(self.region.function_space, name="liquid")
        self.region.x.scatter_forward()
        self.load_names, self.boundary_areas = list(model.loads.names), list(model.loads.areas)
        walls = len(self.boundary_areas)
        self.load_names[walls:walls] = [f"{name} (carried)" for name in model.openings]
        areas = [part.sum() for part in model.loads.contact_areas]
        self.contact_areas = add_up(comm, np.array(areas)).tolist()
        state = initial_state(problem, model, fits=scheme != "enthalpy")
        self.questions, self._spun = (questions or Questions()).of(problem), list[SpinUp]()
        self._indicator = Indicator(problem, model, state, self.questions.results)
        self._begin(replace(state, streams=advection.streams_at(model, state)), self.questions)
        self.try_loads([state.time])

    def _begin(self, state: State, questions: Questions) -> None:
        """Make `state` the start of the run."""
        problem, model, view = self.problem, self._model, View(self._model, state)
        self._reached = self._validity.ranges(state.u)
        self._extremes = extremes.after(model.grid, None, view)
        history = StepHistory(state, Discontinuity(state.time))
        self._accept(history, view, freezing.start(model, state, view))
        self._observer = Observer(problem, model, questions, Reached(state, view, 0.0))
        self._indicator.go_on(state)
        self._flowing, self._overshot = Flowing(), False

    def _use(self, problem: StefanProblem, model: Model) -> None:
        self.problem, self._model, named = problem, model, pulses_of(model.loads, adaptive=False)
        self._stepper = Stepper(model, self._method, self._theta, named, self.accuracy, self._scan)
        self._validity = Validity(problem, model)

    @property
    def time(self) -> float:
        """The time of the present state."""
        return self._state.time

    def _accept(self, history: StepHistory, view: View, frozen: Array) -> None:
        model, state = self._model, history.state
        self._history, self._state, self._view = history, state, view
        model.grid.move(view.x)
        self.temperature.x.array[:] = view.u + model.medium.datum
        # Adding the datum back must not round a front node off its melting point.
        for melt, point in zip(model.medium.melts, model.medium.melting_points, strict=True):
            self.temperature.x.array[view.u == melt.temperature] = point
        set_cells(self.liquid, view.liquid)
        self.liquid.x.scatter_forward()
        self._frozen, self.liquid_fraction.x.array[:] = frozen, view.fraction
        shown = np.where(np.isinf(frozen[0]), np.nan, frozen[: len(freezing.NAMES)])
        for function, row in zip(
            (self.freezing_time, self.freezing_gradient, self.cooling_rate), shown, strict=True
        ):
            function.x.array[:] = row
        if self.velocity is not None:
            model.grid.fill(self.velocity, view.velocity)
        if self.head is not None and isinstance(stream := state.streams[0], DarcyStream):
            self.head.x.array[:] = stream.head

    def _read_fields(self) -> None:
        """A field that has changed by much since the last step is a jump of the data."""
        self._scan.forget()
        if self._model.loads.read_fields() > tuning.JUMP:
            self._history = replace(self._history, discontinuity=Discontinuity(self.time))

    def _advance(self, time: float) -> Reached:
        if not time > self.time:
            raise InputError(f"The step is too short to change the time {self.time:g}.")
        with self._model.grid.at():
            history = self._stepper.advance(self._history, time)
        return Reached(history.state, View(self._model, history.state), history.heat, history)

    def _report(self, end: Reached, dt: float, solves_before: int, may_stop: bool) -> StepReport:
        """Take the step to `end`, or only to an event that stops the run."""
        taken, tally = self._observer.ended(end, self._advance, may_stop)
        history, view, dt = taken.step, taken.view, dt - (end.state.time - taken.state.time)
        grid, walls = self._model.grid, len(self.problem.boundary_conditions)
        powers, items = np.divide(history.heat, dt).tolist(), len(self._model.loads.items)
        old, new = self._state, history.state
        reached = hull(self._reached, self._validity.ranges(view.u, new.coldest, new.hottest))
        self._validity.check(reached)
        self._observer.accept(taken, tally)
        self._indicator.after_step(old, self._view, history, view, self._observer)
        self._extremes = extremes.after(grid, self._extremes, view)
        self._flowing = self._flowing.after(self._model, old, new)
        self._reached, self._overshot = reached, self._overshot or history.overshot
        self._accept(
            history, view, freezing.after(self._model, self._frozen, old, self._view, new, view)
        )
        moved = grid.star(grid.differs(view.x, grid.reference))
        lowest, highest = grid.halo.extremes(self.temperature.x.array)
        return StepReport(
            time=self.time,
            dt=dt,
            linear_solves=self._model.solves - solves_before,
            energy_error=history.energy_error,
            stored_latent_heat=view.stored_heat,
            min_cell_ratio=-grid.halo.largest(-grid.ratios(view.x, moved), -1.0),
            heat_flows=tuple(powers[:walls] + powers[items:]),
            source_powers=tuple(powers[walls:items]),
            min_temperature=lowest,
            max_temperature=highest,
            fitted_share=view.fitted_share,
            uncertain_volume=view.uncertain_volume,
            residual=history.residual,
        )

    def _step_to(self, time: float, dt: float, may_stop: bool = True) -> StepReport:
        self._read_fields()
        solves = self._model.solves
        return self._report(self._advance(time), dt, solves, may_stop)

    def step(self, dt: float) -> StepReport:
        """Advance by exactly `dt`, in substeps if need be. A failure leaves the state as it was."""
        dt = positive("dt", dt)
        return self._step_to(self.time + dt, dt, may_stop=False)

    def _adaptive_step(self, stop: float, longest: float) -> StepReport:
        self._read_fields()
        model, solves, state = self._model, self._model.solves, self._state
        first = min(adaptive.first_step(model), longest)
        shortest = max(tuning.SHORTEST_STEP * first, adaptive.finest(self.time))
        wanted = max(min(self._next_dt or first, longest), shortest)

        def end_of(length: float) -> float:
            left = stop - self.time
            return stop if left <= length * (1 + LANDING) else self.time + min(length, left / 2)

        jumped = self._history.discontinuity.time
        samples = self._scan.sampled(model, state, end_of(wanted))
        if jumped == self.time or samples.jump_at_start(jumped):
            wanted = min(wanted, max(first, shortest))
        while True:
            end = end_of(wanted)
            time = adaptive.within_data(model, state, end, shortest, self.accuracy, self._scan)
            # After a step that a stop has cut short, a leap would be of first order.
            if time - self.time > tuning.LEAP * state.rates.lag > 2 * shortest:
                time = self.time + tuning.LEAP / 2 * state.rates.lag
            dt = time - self.time
            reached = self._advance(time)
            # Before a jump there is nothing to extrapolate from.
            factor = tuning.STEP_GROWTH
            if reached.step.discontinuity.time < self.time:
                factor = adaptive.step_factor(
                    model, state, reached.state, reached.view, self.accuracy
                )
            if factor >= 1 / tuning.STEP_GROWTH or min(dt, wanted) <= shortest:
                # A step that a stop has cut short says little against the length wanted.
                self._next_dt = max(dt * factor, wanted if factor >= 1 else 0)
                return self._report(reached, dt, solves, may_stop=True)
            wanted = max(dt * factor, shortest)

    def run(
        self,
        end_time: float,
        dt: float | Callable[[float], float] | None = None,
        stops: Iterable[float] = (),
    ) -> Iterator[StepReport]:
        """Yield a report a step, landing exactly on `stops` and on `end_time`.

        `dt` is a number, a function of the time at the start of the step, or None for adaptive
        steps. Stops outside the run are passed over, so one list serves a resumed run too. A
        result with `stop` ends it early.
        """
        if finite("end_time", end_time) < self.time:
            raise InputError(
                f"end_time is {end_time:g}, but the solver is at {self.time:g} already."
            )
        if dt is not None and not callable(dt):
            positive("dt", dt)
        times = {finite("Each stop", stop) for stop in stops} | {float(end_time)}
        marks = sorted(t for t in times if self.time < t <= end_time)
        if marks:
            marks = merged(marks, pulses_of(self._model.loads, dt is None), self.time)
        return self._run(marks, dt)

    def _run(
        self, stops: list[float], dt: float | Callable[[float], float] | None
    ) -> Iterator[StepReport]:
        if stops:
            self._scan.cover(self._model, self._state, stops[-1])
        for stop in stops:
            while self.time < stop and not self._observer.tally.has_stopped(
                self._observer.questions
            ):
                if dt is None:
                    yield self._adaptive_step(
                        stop, tuning.LONGEST_STEP * (stops[-1] - self.problem.start_time)
                    )
                    continue
                length = positive(f"dt at t = {self.time:g}", dt(self.time) if callable(dt) else dt)
                lands = stop - self.time <= length * (1 + LANDING)
                yield (
                    self._step_to(stop, stop - self.time)
                    if lands
                    else self._step_to(self.time + length, length)
                )

    def spin_up(
        self,
        period: float | str | Duration,
        tolerance: float = 0.01,
        dt: float | None = None,
        stops: Iterable[float] = (),
        each: Callable[[SpinUp], Any] = lambda _: None,
    ) -> SpinUp:
        """Repeat the `period` that lies ahead until the state comes back, and start from that.

        `dt` and `stops` are those of `run`, and `each` is called after each period.
        """
        end = self.time + Duration.of("period", period).after(self.questions.date)
        wanted = periodic.MARGIN * within("tolerance", tolerance, 1e-6, 0.5)
        hastening, stops = periodic.Hastening(self._model), list(stops)
        self._begin(self._state, Questions())
        for count in range(1, periodic.MOST_PERIODS + 1):
            states = (self._state for _ in self.run(end, dt, stops))
            last = periodic.Period(self._model, self._state, states)
            correction = last.correction()
            found = SpinUp(count, (distance := last.distance(correction)), distance <= wanted)
            if is_last := found.is_periodic or count == periodic.MOST_PERIODS:
                self._begin(last.rewound(None), self.questions)
            else:
                self._begin(last.rewound(hastening.of(correction)), Questions())
            each(found)
            if is_last:
                break
        self._spun = [found]
        return found

    def front_points(self) -> Array:
        """The points of the front, shape (n, gdim); the same on every rank.

        They are its nodes where it is fitted, and elsewhere its crossings of the edges.
        """
        return self._view.front[0].copy()

    def front_facets(self) -> Array:
        """The segments or triangles of the front, as rows of indices into `front_points()`."""
        return self._view.front[1].copy()

    def solid_volume(self) -> float:
        """The solid volume of the materials that melt, with partly molten nodes counted."""
        return self._view.solid_volume

    def measures(self) -> dict[str, float]:
        """The value of each measure now; nan for a temperature where its `where` holds nowhere."""
        row = self._observer.tally.row
        return {measure.name: row[variable(measure.name)] for measure in self.questions.measures}

    def results(self) -> dict[str, Any]:
        """Each result so far: a list with `every`, and None for an event that has not happened."""
        pairs = zip(
            self.questions.results, self._observer.tally.values(self.questions), strict=True
        )
        return {result.name: shown(result, values) for result, values in pairs}

    @property
    def has_stopped(self) -> bool:
        """Whether a result with `stop` has ended the run."""
        return self._observer.tally.has_stopped(self.questions)

    def temperature_extremes(self) -> list[fem.Function]:
        """Two P1 Functions: the lowest and the highest temperature of each place so far."""
        grid = self._model.grid
        functions = [fem.Function(grid.space, name=name) for name in extremes.NAMES]
        found = extremes.at_nodes(grid, self._extremes, self._view) + self._model.medium.datum
        for function, values in zip(functions, found.T, strict=True):
            function.x.array[:] = values
        return functions

    def probe(self, points: Any) -> Array:
        """The temperatures at fixed points of shape (n, gdim); the same on every rank."""
        grid = self._model.grid
        try:
            points = np.atleast_2d(np.asarray(points, float))
        except (TypeError, ValueError) as error:
            raise InputError(f"Probe points must be an array of numbers: {error}") from error
        if points.size == 0:
            return np.zeros(0)
        if (
            points.ndim != 2
            or not grid.dim <= points.shape[1] <= 3
            or points[:, grid.dim :].any()
            or not np.isfinite(points).all()
        ):
            raise InputError(
                f"Probe points must be finite and have shape (n, {grid.dim}), "
                f"but have shape {points.shape}."
            )
        return self._view.probe(points[:, : grid.dim])

    def melting_volume(self) -> float:
        """The volume of the materials that melt, solid or liquid."""
        return self._model.grid.halo.total(self._model.medium.volumes.sum(axis=0))

    def stored_latent_heat(self) -> float:
        """The heat that nodes hold on top of the energy of the fields, in J."""
        return self._view.stored_heat

    def try_loads(self, times: Iterable[float]) -> None:
        """Raise now the InputError that a condition or source would raise at one of `times`."""
        self.data_range(times)

    def data_range(self, times: Iterable[float]) -> tuple[float, float, bool, bool]:
        """The coldest and hottest of the body now, and of its walls and surroundings at `times`.

        The two flags say whether a given power heats, and whether one cools, at any of them.
        """
        model, x = self._model, self._view.x
        found = [(*model.grid.halo.extremes(self._view.u), False, False)]
        for time in times:
            for current in model.currents:
                current.try_at(time)
            walls = model.loads.dirichlet_values(x, time)
            dirichlet = walls[model.loads.dirichlet]
            u = np.where(model.loads.dirichlet, walls, self._view.u)
            self._validity.check(self._reached, self._validity.ranges(u))
            found += [
                (*model.grid.halo.extremes(dirichlet), False, False),
                model.heating(x, time, u).data(u),
            ]
        lows, highs, heats, cools = zip(*found, strict=True)
        datum = model.medium.datum
        return min(lows) + datum, max(highs) + datum, any(heats), any(cools)

    def warnings(self) -> list[str]:
        """Why the run so far cannot be trusted; empty if it is sound."""
        return [
            *(spun.words for spun in self._spun if not spun.is_periodic),
            *[OVERSHOT] * self._overshot,
            *self._validity.warnings(self._reached),
            *self._flowing.warnings(np.ptp(self._indicator.sums.span)),
            *self._indicator.warnings(),
        ]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a checkpoint, atomically, as one file."""
        sums, rows = self._indicator.saved()
        notes = {
            "next_dt": self._next_dt,
            "indicator": sums,
            "flowing": asdict(self._flowing),
            "overshot": self._overshot,
            "reached": self._reached,
            "answers": self._observer.saved(),
            "spin_up": [asdict(spun) for spun in self._spun],
            "former_materials": self._is_former,
        }
        records = {"freezing": self._frozen.T, "indicator": rows, "extremes": self._extremes}
        checkpoint.save(Path(path), self.problem, self._model, self._history, notes, records)

    def load(self, path: str | os.PathLike[str]) -> None:
        """Go to the state of a checkpoint of the same mesh and materials, from any rank count."""
        problem, model = self.problem, self._model
        about = checkpoint.about_of(model.grid.comm, Path(path))
        if older := migration.former_problem(about, problem):
            with model.grid.at():
                problem, model = older, self._discretise(older)
        history, records = checkpoint.load(Path(path), about, problem, model)
        if older:
            with model.grid.at():
                self._use(problem, model)
            self._indicator = Indicator(problem, model, history.state, self.questions.results)
            self._is_former = True
        notes = migration.notes_of(about)
        self._begin(history.state, self.questions)
        self._observer.go_on(notes["answers"])
        self._extremes = records.get("extremes", self._extremes)
        self._spun = [SpinUp(**spun) for spun in notes["spin_up"]]
        self._next_dt, self._reached = notes["next_dt"], notes["reached"]
        self._flowing, self._overshot = Flowing(**notes["flowing"]), notes["overshot"]
        self._indicator.go_on(history.state, notes["indicator"], records.get("indicator"))
        view = self._view
        frozen = records["freezing"].T.copy() if "freezing" in records else None
        self._accept(history, view, freezing.resumed(model, history.state, view, frozen))
