"""Solves a random trial to a tolerance, and checks what it claims against a reference. Serial."""

import time
import warnings
from itertools import pairwise

import numpy as np

import xmesh_dolfinx as xm
from xmesh_dolfinx.arrays import ratio
from xmesh_dolfinx.passes import Passes

from .general import General
from .trials import trial

TOLERANCE = 0.01
# A reference costs six to twelve times the last pass. So the independent solver is tried if that
# took under the first of these seconds, and a finer run of ours if under the second.
INDEPENDENT, FINER = 10, 100


class Overdue(xm.ConvergenceError):
    """A pass has run on to twice the limit."""


class Attempt:
    """The passes of one trial within so many `seconds`, with two probes."""

    def __init__(self, kind, seed, seconds, **options):
        self.case = case = trial(kind, seed)
        self.seconds, mesh = seconds, case.problem.mesh
        centres = mesh.geometry.x[mesh.geometry.dofmaps[0]].mean(axis=1)
        self.points = np.random.default_rng(seed).choice(centres, 2)
        self.outputs = np.cumsum(case.steps).tolist()
        questions = xm.Questions(probes={str(k): point for k, point in enumerate(self.points)})
        self.passes = Passes(case.problem, self.outputs, questions, TOLERANCE, seconds, options)

    def one_pass(self, judged=True, deadline=np.inf):
        self.passes.begin(judged)
        self.times = []
        for report in self.passes.run(self.case.switches):
            self.times.append(report.time)
            if time.monotonic() > deadline:
                raise Overdue("it has run on to twice the limit")
        self.passes.finish()
        return self.passes.outcomes[-1]

    def solved(self, cells=np.inf):
        """Its passes, which also end once they have so many `cells`."""
        deadline = time.monotonic() + 2 * self.seconds
        try:
            last = self.one_pass()
            while last.cells < cells and self.passes.plan():
                last = self.one_pass(True, deadline)
        except xm.ConvergenceError as error:
            self.passes.failed(error)
        return self.passes

    def _split(self):
        tree = self.passes.tree
        return tree.refined(tree.volumes / 4, self.passes._walls.places)

    def _by_the_other_solver(self, tree, times):
        solver, rows = General(self.passes._transfer.onto(tree)[0], self.case.swing), []
        hats = [np.append(point[: solver.dim], 1) @ solver.hats for point in self.points]
        cells = np.array([weights.min(axis=1).argmax() for weights in hats])
        for start, end in pairwise([0.0, *times]):
            solver.step(end - start)
            if end in self.case.switches:
                solver.last = None
            if end in self.outputs:
                probed = solver.probe(self.points, cells)
                rows.append([solver.solid_volume(), *probed, *solver.let_in])
        return np.array(rows)

    def independent(self):
        """The other solver's series, on four times the cells and twice the steps of the last pass.

        None unless that is within half the tolerance of what it gives on that pass's own.
        """
        halves = np.union1d(self.times, (np.r_[0, self.times[:-1]] + self.times) / 2)
        coarse = self._by_the_other_solver(self.passes.tree, self.times)
        fine = self._by_the_other_solver(self._split(), halves)
        is_settled = distance(coarse, fine, self.passes.outcomes[-1].scales) <= TOLERANCE / 2
        return fine if is_settled else None

    def finer(self):
        """Our series on four times the cells, extrapolated as of second order; and its scales."""
        last = self.passes.outcomes[-1]
        self.passes.tree, self.passes.accuracy = self._split(), self.passes.accuracy / 3
        fine = self.one_pass()
        gain = (fine.cells / last.cells) ** (2 / last.dim)
        right = fine.series + (fine.series - last.series) / (gain - 1)
        return right, np.maximum(last.scales, fine.scales)


def distance(series, right, scales):
    return float(ratio(np.abs(series - right).max(axis=0), scales).max())


def has_an_answer(kind, seed):
    """Not if two held walls meet, since their heat is endless; nor if a head lets nothing seep."""
    try:
        model = xm.Solver(trial(kind, seed).problem)._model
    except xm.InputError:
        return False
    edges = np.array(model.grid.edges(np.arange(len(model.grid.cells))))
    first, second = model.loads.dirichlet_index[edges]
    return not ((first >= 0) & (second > first)).any()


def judge(kind, seed, seconds):
    """The figures of one trial. Only a claim that has a `reference` has a `true` error."""
    warnings.simplefilter("ignore", RuntimeWarning)
    attempt = Attempt(kind, seed, seconds)
    passes = attempt.solved()
    *earlier, last = outcomes = list(passes.outcomes)
    found = {"met": passes.is_met, "estimate": passes.error, "why": passes.limit[:70]}
    found |= {"cells": [o.cells for o in outcomes], "seconds": sum(o.seconds for o in outcomes)}
    if not passes.is_met:
        return found
    found["waste"] = sum(each.cells * each.steps for each in earlier) / last.cells / last.steps
    if last.seconds > FINER:
        return found
    is_known = kind not in ("flow", "extras") and last.seconds < INDEPENDENT
    right, scales = attempt.independent() if is_known else None, last.scales
    found["reference"] = "finer" if right is None else "independent"
    if right is None:
        right, scales = attempt.finer()
    found["true"] = distance(last.series, right, scales)

    single = Attempt(kind, seed, seconds, accuracy=1e-3)
    outcome = single.one_pass(judged=False)
    found["single"] = distance(outcome.series, right, scales)
    found["cost"] = found["seconds"] / outcome.seconds
    found["warned"] = any("not resolve" in text for text in single.passes.solver.warnings())
    if last.scales[0]:
        # If that has not got there, it needs more than the cells that it had.
        enthalpy = Attempt(kind, seed, seconds, scheme="enthalpy").solved(2 * last.cells)
        found["saving"] = last.cells / enthalpy.outcomes[-1].cells
        found["enthalpy met"] = enthalpy.is_met
    return found
