"""The discrete equations: their tangents, and the geometric conservation law."""

import numpy as np
import pytest
from support import cold_wall
from xmesh_dolfinx.schemes.balance import Balance
from xmesh_dolfinx.schemes.tracking import relocate

import xmesh_dolfinx as xm
from benchmarks import shapes
from benchmarks.cases import WATER, everywhere
from xmesh_dolfinx.arrays import scramble

pytestmark = pytest.mark.parallel
KINDS = pytest.mark.parametrize(
    ("dim", "axisymmetric"), [(1, False), (2, False), (2, True), (3, False)]
)


def mesh(dim):
    return shapes.cube(1, 0.1, 0.01) if dim == 1 else shapes.structured([0.1] * dim, [5] * dim)


def noise(grid, columns, seed=0):
    """Between -1 and 1, and the same on every copy of a node."""
    return 2 * scramble((grid.ids[:, None] * 7 + seed) * 3 + np.arange(columns)) - 1


@KINDS
def test_tangents_match_finite_differences(dim, axisymmetric):
    walls = [xm.Radiation(everywhere, 0.8, 200.0), xm.Convection(everywhere, 30.0, 250.0)]
    problem = xm.StefanProblem(
        mesh(dim), WATER, lambda x: 263 + 200 * x[0] + 30 * x[1], walls, axisymmetric=axisymmetric
    )
    solver = xm.Solver(problem)
    model, grid = solver._model, solver._model.grid
    with grid.at_reference():
        step = Balance(model, solver._state, 100.0, 0.6, False)
        relocate(step, np.full(grid.size, 0.004))
        layout, u = step.layout, step.u
        warming, moves = noise(grid, 1)[:, 0], 0.02 * noise(grid, dim, 1) * layout.on_front[:, None]

        def residual(warm, move):
            step.layout, step.u = layout.moved(layout.x + move * moves), u + warm * warming
            return step.residual()

        for warm, move in ((1e-4, 0), (0, 1e-7)):
            difference = (residual(warm, move) - residual(-warm, -move)) / 2
            residual(0, 0)
            step.assemble_tangent()
            model.operators.assemble_shape_tangent(moves)
            model.operators.combine(warm * warming, np.full(grid.size, move))
            tangent = model.operators.tangent_times(np.ones(grid.size))
            size = grid.halo.largest(np.abs(difference))
            assert size > 0
            assert grid.halo.largest(np.abs(tangent - difference)) < 1e-6 * size


@KINDS
@pytest.mark.parametrize("theta", [0.5, 0.7, 1.0])
def test_a_uniform_field_stays_uniform_under_any_motion(dim, axisymmetric, theta):
    problem = cold_wall(mesh(dim), wall=300.0, initial=300.0, axisymmetric=axisymmetric)
    solver = xm.Solver(problem)
    model, grid, state = solver._model, solver._model.grid, solver._state
    nodes, none = np.arange(grid.size), np.zeros(grid.size, bool)
    with grid.at_reference():
        for k in range(3):
            x = grid.reference + model.sliding.project(nodes, 0.003 * noise(grid, dim, k))
            step = Balance(model, state, state.time + 50, theta, False)
            step.adopt(state.layout.moved(x), none, none)
            state = step.close(
                model.operators.residual(x, step.u, 0.0, 1.0), step.u, 0.0 * nodes
            ).state
            degrees = state.stored / model.operators.heat_capacity
            assert grid.halo.largest(np.abs(degrees)) < 1e-11


def test_flat_cells_leave_the_residual_finite():
    solver = xm.Solver(cold_wall(initial=lambda x: 280 + 100 * x[0]))
    model, grid, state = solver._model, solver._model.grid, solver._state
    x = grid.reference.copy()
    x[np.isclose(x[:, 0], 0.05), 0] = 0.04
    none = np.zeros(grid.size, bool)
    with grid.at_reference():
        step = Balance(model, state, 50.0, 1.0, False)
        step.adopt(state.layout.moved(x), none, none)
        assert np.isfinite(step.residual()).all()
