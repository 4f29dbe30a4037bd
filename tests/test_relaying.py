"""Relaying on its own."""

import numpy as np
import pytest
from dolfinx import fem
from support import COMM
from ufl import dx

import xmesh_dolfinx as xm
from tests.verification import shapes

pytestmark = pytest.mark.parallel


def signed_volumes(mesh):
    x = mesh.geometry.x[mesh.geometry.dofmaps[0], : mesh.topology.dim]
    return np.linalg.det(x[:, 1:] - x[:, :1])


def line(t):
    return lambda x: x[1] * np.cos(t) + x[0] * np.sin(t)


@pytest.mark.parametrize("movers", ["upstream", "nearest"])
def test_a_turning_line_halves_the_square(movers):
    mesh = shapes.cube(2, 1.0, 0.08, centred=True)
    relay, start = xm.Relay(mesh, movers=movers), signed_volumes(mesh)
    area = fem.form(relay.positive * dx)
    for t in np.linspace(0, np.pi, 40):
        assert relay.fit(line(t)) < 1e-12
        assert np.abs(line(t)(relay.front_points().T)).max() < 1e-14
        assert COMM.allreduce(fem.assemble_scalar(area)) == pytest.approx(0.5, abs=1e-12)
        assert (signed_volumes(mesh) / start > -1e-12).all()


def test_downstream_nodes_ruin_the_mesh_and_say_so():
    relay = xm.Relay(shapes.cube(2, 1.0, 0.08, centred=True), movers="downstream")
    with pytest.raises(xm.ConvergenceError, match="distorted"):
        for t in np.linspace(0, np.pi / 2, 40):
            relay.fit(line(t))


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_a_growing_ball(dim):
    mesh = shapes.cube(dim, 1.0, 0.125, centred=True)
    relay, start = xm.Relay(mesh), signed_volumes(mesh)
    for radius in np.linspace(0.2, 0.45, 6):
        relay.fit(lambda x, radius=radius: np.linalg.norm(x, axis=0) - radius)
        distances = np.linalg.norm(relay.front_points(), axis=1)
        assert distances == pytest.approx(radius, abs=0.02 * 0.125 if dim == 3 else 1e-12)
        assert (signed_volumes(mesh) / start > -1e-12).all()


def test_nodes_go_home_when_the_front_has_left():
    mesh = shapes.cube(2, 1.0, 0.1, centred=True)
    relay, home = xm.Relay(mesh, relaxation=0.5), mesh.geometry.x.copy()
    relay.fit(line(0.3))
    for _ in range(15):
        relay.fit(lambda x: 1 + 0 * x[0])
    assert np.array_equal(mesh.geometry.x, home)
    assert relay.front_points().shape == (0, 2)
