"""The closed-form solutions, against the paper's roots and against their own equations."""

import numpy as np
import pytest

import xmesh_dolfinx as xm
from tests.verification.cases import NO_LATENT_HEAT, WATER
from xmesh_dolfinx.exact import LineSink, StraightFront


@pytest.mark.parametrize(
    ("solution", "root"),
    [
        (StraightFront(NO_LATENT_HEAT, 263.15, 293.15), 0.282167),
        (StraightFront(WATER, 263.15, 293.15), 0.141693),
        (LineSink(NO_LATENT_HEAT, -100.0, 293.15), 0.162493),
        (LineSink(WATER, -100.0, 293.15), 0.093795),
    ],
)
def test_roots(solution, root):
    assert solution.root == pytest.approx(root, abs=1e-6)


@pytest.mark.parametrize(
    "solution",
    [
        StraightFront(WATER, 263.15, 293.15),
        StraightFront(WATER, 300.0, 260.0),
        LineSink(WATER, -100.0, 293.15),
        LineSink(WATER, 70.0, 268.0),
    ],
)
def test_the_jump_of_the_flux_moves_the_front(solution):
    t, s = 5000.0, solution.front(5000.0)
    x = np.outer([1, 0, 0], s * (1 + 1e-6 * np.array([-1, 0, 1])))
    behind, at, ahead = solution.temperature(x, t)
    new, old = (WATER.solid, WATER.liquid)[:: 1 if solution.freezes else -1]
    jump = (new.conductivity * (at - behind) - old.conductivity * (ahead - at)) / (1e-6 * s)
    assert at == pytest.approx(273.15)
    assert abs(jump) == pytest.approx(WATER.density * WATER.latent_heat * s / (2 * t), rel=1e-4)


def test_no_front_is_an_error():
    with pytest.raises(xm.InputError, match="no front"):
        StraightFront(WATER, 263.15, 260.0).front(1.0)
