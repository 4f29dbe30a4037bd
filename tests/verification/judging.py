"""Runs a random trial, and judges it against the enthalpy method and a refined reference."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from . import reference
from .enthalpy import Enthalpy
from .general import General
from .invariants import watch_for
from .trials import trial

CACHE = Path(__file__).parents[2] / "results" / "campaign"
# What the default scheme promises beside the enthalpy method: its further excursion from the range,
# its linear solves a step, and the ratio of their errors, unless those are a NEGLIGIBLE share.
RANGE, SOLVES, WORSE, NEGLIGIBLE = 0.01, 10, 3, 1e-3


@dataclass(frozen=True)
class Run:
    """One scheme on one trial. Volumes and temperatures are those at the trial's times."""

    times: list
    volumes: np.ndarray
    temperatures: np.ndarray
    melting_volume: float
    solves: float
    excursion: float
    fitted: float
    start: float  # the solid volume
    warned: bool


def run(case, scheme="newton", times=None, points=()):
    """Take the trial's steps, or those that end at `times`, and check every invariant."""
    follow = watch_for(case.problem)
    watch, stops = follow(case.problem, scheme=scheme, overshoot=np.inf), np.cumsum(case.steps)
    solver, reports, volumes, temperatures = watch.solver, [], [], []
    start = solver.solid_volume()
    adaptive = case.adaptive and times is None
    for report in watch.run(stops[-1], None if adaptive else stops[-1], times or stops):
        reports.append((report.time, report.linear_solves, report.fitted_share))
        if report.time in stops:
            volumes.append(solver.solid_volume())
            temperatures.append(solver.probe(points))
    times, solves, fitted = np.transpose(reports)
    volumes, temperatures = np.array(volumes), np.array(temperatures)
    return Run(
        list(times),
        volumes,
        temperatures,
        solver.melting_volume(),
        solves.mean(),
        watch.excursion(),
        fitted.mean(),
        start,
        bool(solver.warnings()),
    )


def expected(kind, seed):
    """The reference's solid volumes and temperatures."""
    path, case = CACHE / f"{kind}-{seed}.npz", trial(kind, seed)
    if not path.exists() or not np.allclose(np.load(path)["steps"], case.steps):
        volumes, temperatures = reference.solve(
            case, partial(General, reach=case.swing) if kind == "real" else Enthalpy
        )
        CACHE.mkdir(parents=True, exist_ok=True)
        np.savez(path, steps=case.steps, volumes=volumes, temperatures=temperatures)
    with np.load(path) as kept:
        return kept["volumes"], kept["temperatures"]


@dataclass(frozen=True)
class Verdict:
    """The default scheme and the enthalpy method on one trial."""

    label: str
    dim: int
    ours: Run
    enthalpy: Run
    errors: (
        np.ndarray
    )  # rows: ours and the enthalpy method's; columns: solid volume and T, over their scales
    off: float  # our error in T, or if that is greater, in the volume of the lesser phase

    @property
    def ratios(self):
        """Our errors over the enthalpy method's; nan where both are negligible."""
        ours, enthalpy = self.errors
        return np.where(
            self.errors.max(axis=0) > NEGLIGIBLE, ours / np.maximum(enthalpy, NEGLIGIBLE), np.nan
        )

    @property
    def broken(self):
        """The promises that were not kept."""
        checks = {
            "range": self.ours.excursion > self.enthalpy.excursion + RANGE,
            "solves": self.ours.solves > SOLVES,
            "error": (self.ratios > WORSE).any(),
        }
        return [name for name, failed in checks.items() if failed]

    def __str__(self):
        (volume, degrees), (their_volume, their_degrees) = self.errors
        return (
            f"{self.label}: solves {self.ours.solves:.1f} ({self.enthalpy.solves:.1f}), "
            f"excursion {self.ours.excursion:.3f} ({self.enthalpy.excursion:.3f}), "
            f"volume {volume:.1e} ({their_volume:.1e}), T {degrees:.1e} ({their_degrees:.1e}), "
            f"fitted {self.ours.fitted:.2f}, off {self.off:.3f}{', warned' * self.ours.warned}"
            + "".join(f", BROKEN {name}" for name in self.broken)
        )


def _as_the_reference_has_it(kind, seed):
    case = trial(kind, seed)
    return replace(case, problem=reference.on_whole_facets(case.problem))


def judge(kind, seed):
    """Run one trial with both schemes, in the same steps. Raises if an invariant fails."""
    case = _as_the_reference_has_it(kind, seed)
    points = reference.probes(case.problem.mesh)
    ours = run(case, "newton", None, points)
    enthalpy = run(_as_the_reference_has_it(kind, seed), "enthalpy", ours.times, points)
    volumes, temperatures = expected(kind, seed)
    scale = max(np.ptp(temperatures), case.swing)
    errors = [
        [
            np.sqrt(np.mean((r.volumes - volumes) ** 2)) / r.melting_volume,
            np.sqrt(np.mean((r.temperatures - temperatures) ** 2)) / scale,
        ]
        for r in (ours, enthalpy)
    ]
    solid = np.array([ours.start, *volumes]) / ours.melting_volume
    lesser = max(min(solid.max(), 1 - solid.min()), NEGLIGIBLE)
    off = max(errors[0][0] / lesser, errors[0][1])
    return Verdict(
        case.label, case.problem.mesh.topology.dim, ours, enthalpy, np.array(errors), off
    )
