"""The discrete equations: the offset's tangent, and the geometric conservation law."""

import numpy as np
import pytest
from support import cold_wall

import xmesh_dolfinx as xm
from tests.verification import shapes
from tests.verification.cases import WATER
from xmesh_dolfinx.arrays import scramble
from xmesh_dolfinx.heat.remap import remap
from xmesh_dolfinx.schemes import system
from xmesh_dolfinx.schemes.walls import Walls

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
def test_the_front_offset_changes_the_heat_flows_as_moving_the_nodes_does(dim, axisymmetric):
    """Against finite differences of the UFL conduction, for a front with a kink."""
    fluxes, axis = np.array([900.0, 250.0]), dim - 1

    def initial(x):
        depth = x[axis] - 0.047
        return 273.15 + depth * np.where(depth > 0, fluxes[1] / 0.6, fluxes[0] / 2.1)

    solver = xm.Solver(xm.StefanProblem(mesh(dim), WATER, initial, axisymmetric=axisymmetric))
    model, grid, state = solver._model, solver._model.grid, solver._state
    (front,), carriers = state.fit.fronts, state.fit.carriers
    offset, sides = 1e-7 * noise(grid, 1)[:, 0] * carriers, np.outer(fluxes, front.level * 0 + 1)
    kirchhoff = state.u * np.where(state.u > 0, 0.6, 2.1)

    def flows(x):
        entries = model.assembler.conduction(np.arange(len(grid.cells)), x, 1.0)
        return grid.halo.reduce(model.assembler.product(entries, kirchhoff))

    with grid.at():
        move = np.outer(offset, np.eye(dim)[axis])
        difference = (flows(state.fit.x - move) - flows(state.fit.x + move)) / 2
        heating, unmoved = model.heating(state.fit.x, 0.0, state.u), flows(state.fit.x)
        films = Walls.outright(model).films
        step = system.assemble(
            model, state, state.fit, [sides], heating, films, 1.0, model.loads.dirichlet
        )
    plateaus = step.plateaus
    liquid = np.where(carriers, plateaus.rest + plateaus.area * offset, state.redistributed)
    tangent = step.balance.flow(plateaus.pieces(state.u, liquid)) - unmoved
    # The rest of the shape derivative moves heat along the front and through the walls.
    inside = ~model.sliding.on_surface & ~carriers
    size = grid.halo.largest(np.abs(difference[inside]))
    assert size > 0
    assert grid.halo.largest(np.abs(tangent - difference)[inside]) < 1e-4 * size


@KINDS
def test_a_linear_field_leaves_no_heat_over_under_any_motion(dim, axisymmetric):
    solver = xm.Solver(xm.StefanProblem(mesh(dim), WATER, 300.0, axisymmetric=axisymmetric))
    model, grid = solver._model, solver._model.grid
    nodes, old = np.arange(grid.size), grid.reference
    capacity = model.medium.solid_heat(model.medium.lumps(old))
    unknown = np.full(grid.size, np.nan)

    def fields(x):
        return np.column_stack([27 + x @ [90, 50, 20][:dim], 3 + 0 * x[:, 0]])

    with grid.at():
        for k in range(3):
            new = grid.reference + model.sliding.project(nodes, 0.003 * noise(grid, dim, k))
            sampled, left = remap(
                grid, model.medium, model.assembler, old, new, fields(old), unknown
            )
            assert sampled == pytest.approx(fields(new), abs=1e-11)
            assert grid.halo.largest(np.abs(left / capacity[:, None])) < 1e-11
            old = new


def test_flat_cells_leave_the_conduction_finite():
    model = xm.Solver(cold_wall())._model
    x = model.grid.reference.copy()
    x[np.isclose(x[:, 0], 0.05), 0] = 0.04
    assert np.isfinite(model.assembler.conduction(np.arange(len(model.grid.cells)), x, 1.0)).all()
