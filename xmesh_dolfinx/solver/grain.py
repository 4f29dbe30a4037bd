"""Whether the mesh resolves the given functions of place, by reading them between its nodes.

A power or a coefficient is judged by its integral, and a temperature by its range. A load is read
whenever the run's length, or the heat that it has passed, has doubled.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import product
from typing import Any

import numpy as np
from dolfinx import fem
from mpi4py import MPI

from ..arrays import Array, norm, rows
from ..errors import InputError
from ..heat.heating import ROUND_OFF
from ..meshes import simplex
from ..parallel import add_up, collective
from ..problem import HeatFlux, PointSource, StefanProblem, Where
from ..problem.functions import evaluate
from ..schemes.model import Model
from ..schemes.state import State

# A function is read at about so many points, but at 2 to FINEST of them along each edge.
POINTS, FINEST = 100_000, 32
FIELDS = {"ambient": "ambient temperature"}


@dataclass(frozen=True)
class Flaw:
    """What the mesh misses of a function at one time, and the cells that miss most of it."""

    amount: float
    time: float
    size: float
    low: list[float]  # the corners of their box
    high: list[float]


@dataclass(frozen=True)
class Grain:
    """The readings of one function so far."""

    since: float
    whole: float | None = None  # the greatest integral of its size; None for a temperature
    flaw: Flaw | None = None  # the greatest
    heat: float = 0.0  # that its load has passed, in either direction
    # The run's length, and that heat, at the last reading.
    read_after: float = 0.0
    read_heat: float = 0.0

    @classmethod
    def read(cls, saved: dict[str, Any]) -> "Grain":
        """The inverse of `dataclasses.asdict`."""
        return replace(cls(**saved), flaw=saved["flaw"] and Flaw(**saved["flaw"]))


@cache
def _lattice(corners: int, along: int) -> Array:
    """Barycentric coordinates that fill a simplex evenly, however its corners are numbered."""
    steps = np.array(
        [row for row in product(range(along), repeat=corners) if sum(row) == along - 1]
    )
    return (steps + 0.5) / (along - 1 + corners / 2)


class Sieve:
    """Reads the functions of one model. Every method is collective."""

    def __init__(self, problem: StefanProblem, model: Model) -> None:
        self._problem, self._model = problem, model

    def start(self, state: State) -> dict[str, Grain]:
        """The grain of the initial temperature, if `state` is the first."""
        problem, model, flaws = self._problem, self._model, []
        for k, tag in enumerate(problem.materials if state.time == problem.start_time else ()):
            given = problem.initial_temperature_of(tag)
            if callable(given) and not isinstance(given, fem.Function):
                cells = model.grid.cells[model.medium.regions == k]
                with suppress(InputError):
                    flaws.append(self._peak(partial(evaluate, "", given), cells, state.time))
        flaw = _greatest(*flaws)
        return {"the initial temperature": Grain(state.time, flaw=flaw)} if flaw else {}

    def left_out(self, where: Where) -> float:
        """The area that meets a predicate, on the outer facets of which only some nodes do."""
        if not callable(where):
            return 0.0

        def at(points: Array) -> Array:
            return evaluate("`where`", where, points) != 0

        outer = self._model.loads.outer
        everywhere, somewhere = self._readings(at, outer, np.eye(outer.shape[1]))[:2]
        areas = self._fine(at, outer[somewhere > everywhere])[2]
        return float(add_up(self._model.grid.comm, areas.sum()))

    def _name(self, k: int) -> str:
        names = self._model.loads.names
        return names[k] + f" (load {k + 1})" * (names.count(names[k]) > 1)

    def after(
        self, so_far: dict[str, Grain], start: float, end: float, heat: Array
    ) -> dict[str, Grain]:
        """With a step that let in `heat` from each load."""
        loads, grains = self._model.loads, dict(so_far)
        for k, field, function in loads.scalars:
            name = self._name(k)
            if field not in ("value", "power"):
                name = f"the {FIELDS.get(field, field)} of {name}"
            grain = grains.get(name) or Grain(start)
            grain = replace(grain, heat=grain.heat + abs(float(heat[k])))
            if end - grain.since > 2 * grain.read_after or grain.heat > 2 * grain.read_heat:
                grain = replace(grain, read_after=end - grain.since, read_heat=grain.heat)
                # A function may hold a value for each node, and so have none between them.
                with suppress(InputError):
                    grain = self._read(grain, k, field, function, (start + end) / 2)
            grains[name] = grain
        return grains

    def _read(
        self, grain: Grain, k: int, field: str, function: Callable[..., Array], time: float
    ) -> Grain:
        loads, at = self._model.loads, partial(evaluate, "", function, time=time)
        if isinstance(loads.items[k], PointSource):
            return replace(grain, whole=0.0)
        nodes = loads.facets[k] if k < len(loads.facets) else self._model.grid.cells
        if loads.is_temperature(k, field):
            return replace(grain, flaw=_greatest(grain.flaw, self._peak(at, nodes, time)))
        whole, flaw = self._integral(at, nodes, time, isinstance(loads.items[k], HeatFlux))
        return replace(grain, whole=max(grain.whole or 0, whole), flaw=_greatest(grain.flaw, flaw))

    def _fine(self, at: Callable[[Array], Array], nodes: Array) -> Array:
        """`_readings` on a lattice, which is closer where the function varies most."""
        result = self._readings(at, nodes, hats := self._hats(nodes))
        spread = result[1] - result[0]
        steep = spread > self._model.grid.halo.largest(spread) / FINEST
        if len(closer := self._hats(nodes[steep])) > len(hats):
            result[:, steep] = self._readings(at, nodes[steep], closer)
        return result

    def _hats(self, nodes: Array) -> Array:
        count, corners = self._model.grid.comm.allreduce(len(nodes)), nodes.shape[1]
        along = (POINTS / max(count, 1)) ** (1 / max(corners - 1, 1))
        return _lattice(corners, int(np.clip(along, 2, FINEST)))

    def _readings(self, at: Callable[[Array], Array], nodes: Array, hats: Array) -> Array:
        """For each simplex, at the points `hats`: the least, the greatest, and two integrals.

        Those are of the function and of its size.
        """
        grid, result = self._model.grid, np.zeros((4, len(nodes)))
        with collective(grid.comm):
            for k in range(0, len(nodes), length := POINTS // len(hats) + 1):
                x = rows(grid.reference, nodes[k : k + length])
                points, is_cell = np.tensordot(hats, x, (1, 1)), nodes.shape[1] > grid.dim
                values = at(points.reshape(-1, grid.dim)).reshape(len(hats), -1)
                measures = simplex.volumes(x) if is_cell else norm(simplex.facet_vectors(x))
                weights = hats @ simplex.shares(x, measures, grid.axisymmetric).T
                parts = values * weights * (nodes.shape[1] / len(hats))
                sums = parts.sum(axis=0), np.abs(parts).sum(axis=0)
                result[:, k : k + length] = values.min(axis=0), values.max(axis=0), *sums
        return result

    def _peak(self, at: Callable[[Array], Array], nodes: Array, time: float) -> Flaw | None:
        halo = self._model.grid.halo
        low, high = halo.extremes(self._readings(at, nodes, np.eye(nodes.shape[1]))[:2])
        least, most = self._fine(at, nodes)[:2]
        beyond = np.maximum(most - high, low - least)
        amount = halo.largest(beyond)
        if amount > ROUND_OFF * max(abs(low), abs(high)):
            return self._flaw(amount, time, nodes, beyond)
        return None

    def _integral(
        self, at: Callable[[Array], Array], nodes: Array, time: float, is_flux: bool
    ) -> tuple[float, Flaw | None]:
        corners = nodes.shape[1]
        hats = simplex.gauss_points(corners) if is_flux else np.eye(corners)
        taken, fine = self._readings(at, nodes, hats), self._fine(at, nodes)
        missed = fine[2] - taken[2]
        mine = np.array([missed.sum(), fine[3].sum(), taken[3].sum()])
        amount, *wholes = np.abs(add_up(self._model.grid.comm, mine)).tolist()
        whole = wholes[0] or wholes[1]
        if amount > ROUND_OFF * whole:
            return whole, self._flaw(amount, time, nodes, np.abs(missed))
        return whole, None

    def _flaw(self, amount: float, time: float, nodes: Array, faults: Array) -> Flaw:
        grid = self._model.grid
        x = grid.reference[nodes[faults > grid.halo.largest(faults) / np.e]]
        mine = [
            np.max(part, axis=(0, 1), initial=-np.inf) for part in (-x, x, np.ptp(x, 1)[:, None])
        ]
        low, high, sizes = add_up(grid.comm, np.array(mine), MPI.MAX)
        return Flaw(amount, time, float(sizes.max()), (0.0 - low).tolist(), high.tolist())


def _greatest(*flaws: Flaw | None) -> Flaw | None:
    return max(filter(None, flaws), key=lambda flaw: flaw.amount, default=None)
