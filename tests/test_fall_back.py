"""Trouble at a few nodes must not cost the rest of the front its fit."""

import numpy as np
import pytest

import xmesh_dolfinx as xm
from tests.verification.claims import TOLERANCE, Attempt, distance
from xmesh_dolfinx.heat.monotone import Unsettled
from xmesh_dolfinx.schemes.default import Newton


@pytest.mark.parallel
@pytest.mark.parametrize(("failures", "least", "most"), [(1, 0.9, 1), (2, 0.75, 0.95), (4, 0, 0)])
def test_a_solve_that_circles_at_some_nodes_gives_up_the_fit_there(
    monkeypatch, failures, least, most
):
    strip = xm.rectangle(0.02, 0.2, size=0.002)
    wall = xm.FixedTemperature(strip.facets("left"), 263.15)
    solver = xm.Solver(xm.StefanProblem(strip.mesh, xm.named_material("water"), 275.15, [wall]))
    assert list(solver.run(300.0, 10.0))[-1].fitted_share > 0.95
    solve, heights = Newton.solve, [0.02, 0.07, 0.12, 0.18][:failures]

    def circling(self, model, old, interval, fit, *rest):
        if heights:
            raise Unsettled("a circle", np.abs(fit.x[:, 1] - heights.pop()) < 0.002)
        return solve(self, model, old, interval, fit, *rest)

    monkeypatch.setattr(Newton, "solve", circling)
    share = solver.step(10.0).fitted_share
    assert not heights
    assert least <= share <= most
    assert share < 1


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_finer_mesh_agrees_though_single_nodes_of_its_thin_melt_circle():
    """Without the fit, this melt along the walls takes in 7 % too much heat."""
    attempt = Attempt("parts", 9220, 600)
    claim = attempt.solved().outcomes[-1]
    assert attempt.passes.is_met
    assert distance(claim.series, *attempt.finer()) < TOLERANCE
