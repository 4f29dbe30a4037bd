"""The compiled loops, and the arrays that are spread over ranks, against plain NumPy."""

import numpy as np
import pytest
from scipy import sparse
from support import COMM, environment, python

from xmesh_dolfinx import kernels, routing


def cells_of(dim):
    rng = np.random.default_rng(dim)
    return np.array([rng.permutation(20)[: dim + 1] for _ in range(30)]), rng.normal(size=(21, dim))


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_geometry(dim):
    cells, x = cells_of(dim)
    hats = np.dstack([np.ones(cells.shape), x[cells]])
    volumes = np.linalg.det(hats) / [1, 2, 6][dim - 1]
    assert kernels.volumes(x[cells]) == pytest.approx(volumes)
    slopes = np.linalg.inv(hats)[:, 1:].transpose(0, 2, 1)
    assert kernels.gradients(x[cells]) == pytest.approx(slopes * volumes[:, None, None])
    rings = 2 * np.pi * x[cells, 0].mean(axis=1) * volumes
    assert kernels.shares(cells, x, True).sum(axis=1) == pytest.approx(rings)


@pytest.mark.parametrize("count", [2, 3, 4])
def test_the_share_of_a_hat_on_one_side_of_a_level(count):
    rng = np.random.default_rng(count)
    level, points = rng.normal(size=(5, count)), rng.dirichlet(np.ones(count), 400_000)
    sampled = (level @ points.T > 0) @ points / points.sum(axis=0)
    assert kernels.positive_shares(level) == pytest.approx(sampled, abs=3e-3)


@pytest.mark.parametrize("width", [1, 2, 3])
def test_sums_over_neighbours(width):
    cells, values = cells_of(2)[0], cells_of(width)[1]
    incidence = sparse.csr_array((np.ones(90), cells.ravel(), 3 * np.arange(31)), (30, 21))
    starts, columns, counts = kernels.neighbours(cells, 21)
    found = kernels.product(starts, columns[: starts[-1]], counts[: starts[-1]], values)
    assert found == pytest.approx(incidence.T @ incidence @ values)
    assert kernels.accumulate(cells, values[cells], 21) == pytest.approx(
        (incidence.sum(0) * values.T).T
    )
    assert kernels.corner_sums(cells, values[:, 0]) == pytest.approx(incidence @ values[:, 0])


def test_arguments_that_do_not_fit_are_refused():
    with pytest.raises(ValueError, match="within"):
        kernels.marked([3], 3)
    with pytest.raises(ValueError, match="needs"):
        kernels.accumulate([0, 1], [1.0], 3)
    with pytest.raises(TypeError):
        kernels.differ([1.0])


@pytest.mark.serial
def test_a_missing_compiler_is_named(folder):
    script = "from xmesh_dolfinx import kernels; kernels.ratio"
    settings = environment(XDG_CACHE_HOME=str(folder), CC="no-such-compiler")
    assert "needs a C compiler" in python("-c", script, env=settings, code=1).stderr


@pytest.mark.parallel
@pytest.mark.parametrize("count", [1, 3, 500])
def test_the_nearest_key_is_found_on_any_rank(count):
    keys = np.random.default_rng(0).normal(size=count)
    wanted = np.linspace(-4, 4, 99 * COMM.rank + 9)
    mine = keys[routing.block(COMM, count)]
    route, rows = routing.by_rows(COMM, len(mine), routing.nearest(COMM, mine, wanted))
    assert (route.back(mine[rows]) == keys[np.abs(keys - wanted[:, None]).argmin(axis=1)]).all()


def test_broken_lines_and_their_inverse():
    rng = np.random.default_rng(0)
    knots, tables = np.cumsum(rng.random(40)), np.cumsum(rng.random((2, 40)), axis=1)
    u, weights, slope = rng.uniform(knots[0], knots[-1], 50), rng.random((2, 50)), rng.random(50)
    hints = rng.integers(40, size=50, dtype=np.int32)
    held = np.zeros((0, 50))
    values, slopes = kernels.lines(knots, tables, u, hints, held)
    assert values == pytest.approx(np.array([np.interp(u, knots, row) for row in tables]))
    assert slopes == pytest.approx(
        (kernels.lines(knots, tables, u + 1e-7, hints, held)[0] - values) / 1e-7, 1e-5
    )
    wanted = slope * u + (weights * values).sum(axis=0)
    rows = wanted[None], slope[None], *np.zeros((2, 1, 50))
    assert kernels.along(knots, tables, weights, *rows, hints, held)[0] == pytest.approx(u)

    held = values[:1] + rng.normal(0, 0.3, 50)
    values = kernels.lines(knots, tables, u, hints, held)[0]
    lower, upper = (np.interp(u, knots, row) for row in tables)
    assert values == pytest.approx(
        np.vstack([np.maximum(lower - held, 0), np.minimum(upper, held)])
    )
    rows = (slope * u + (weights * values).sum(axis=0))[None], *rows[1:]
    assert kernels.along(knots, tables, weights, *rows, hints, held)[0] == pytest.approx(u)
