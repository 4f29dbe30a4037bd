"""Conductivities that depend on the direction."""

from dataclasses import replace

import numpy as np
import pytest

import xmesh_dolfinx as xm
from tests.support import assert_balanced, case_file, cold_wall, long
from tests.verification import shapes
from tests.verification.cases import WATER, plane

TURN = np.array([[np.cos(0.5), -np.sin(0.5)], [np.sin(0.5), np.cos(0.5)]])
# Its determinant is one, so a line sink draws the same heat as in the isotropic material.
MATRIX = TURN @ np.diag([10**0.5, 10**-0.5]) @ TURN.T


def ellipse_errors(cells):
    """Of the frozen area, and the RMS of the front's distance from the sink, in stretched axes."""
    exact = xm.exact.LineSink(WATER, -100.0, 278.15)
    end, stretch = exact.time_at(0.25), np.diag([10**-0.25, 10**0.25]) @ TURN.T
    wall = xm.FixedTemperature(
        lambda x: x[0] < 9, lambda x, t: exact.temperature(stretch @ x[:2], max(t, 1.0))
    )
    mesh = shapes.cube(2, 1.2, 1.2 / cells, centred=True)
    material = replace(WATER, anisotropy=MATRIX)
    problem = xm.StefanProblem(mesh, material, 278.15, [wall], [xm.PointSource([0, 0], -100.0)])
    solver, errors = xm.Solver(problem), []
    for report in solver.run(end, end, np.linspace(0, 1, cells + 1) ** 2 * end):
        assert_balanced([report], 1e-2)
        assert report.max_temperature < 278.15 + 1e-3
        if report.time > end / 2:
            radii = np.hypot(*stretch @ solver.front_points().T) / (
                right := exact.front(report.time)
            )
            errors.append(
                (
                    solver.solid_volume() / (np.pi * right**2) - 1,
                    np.sqrt(np.mean((radii - 1) ** 2)),
                    report.fitted_share,
                )
            )
    return np.abs(errors).mean(axis=0)


@pytest.mark.parallel
@pytest.mark.long_in_parallel
def test_a_line_sink_freezes_an_ellipse():
    area, shape, fitted = ellipse_errors(60)
    assert area < 1.5e-3 and shape < 5e-3 and fitted == 1


@pytest.mark.long
def test_the_ellipse_is_of_second_order():
    errors = np.array([ellipse_errors(cells) for cells in (60, 120)])
    assert (np.log2(errors[0, :2] / errors[1, :2]) > 1.8).all(), errors


@pytest.mark.parametrize(
    ("dim", "scheme"), [(1, "newton"), (2, "newton"), (2, "quasi-newton"), long(3, "newton")]
)
def test_a_factor_along_the_flow_is_one_on_both_conductivities(dim, scheme):
    phases = {
        key: replace(p := getattr(WATER, key), conductivity=4 * p.conductivity)
        for key in ("solid", "liquid")
    }
    volumes = []
    for material in replace(WATER, anisotropy=[4, 0.3, 2][:dim]), replace(WATER, **phases):
        mesh = shapes.structured([0.1, 0.01, 0.01][:dim], [20, 2, 2][:dim])
        solver = xm.Solver(cold_wall(mesh, material=material), scheme)
        volumes.append([solver.solid_volume() for _ in solver.run(1200.0, 100.0)])
    assert volumes[0] == pytest.approx(volumes[1], rel=1e-12 if dim == 1 else 5e-3)


def test_a_rod_conducts_along_its_axis_by_that_factor():
    walls = [xm.FixedTemperature(plane(0, 1), 1.0), xm.FixedTemperature(plane(2, 1), 0.0)]
    rod = xm.Passive(1.0, 3.0, 1.0, anisotropy=[7, 5])
    solver = xm.Solver(
        xm.StefanProblem(shapes.structured([1, 2], [3, 4]), rod, 0.0, walls, axisymmetric=True)
    )
    assert list(solver.run(20.0, 1.0))[-1].heat_flows[0] == pytest.approx(15 * np.pi / 2)


@pytest.mark.parametrize(
    ("given", "more", "message"),
    [
        ("[[2, 1], [0, 2]]", "", "symmetric"),
        ("[[1, 2], [2, 1]]", "", "positive in every direction"),
        ("[4, 0]", "", "positive in every direction"),
        ("[4, 1, 1]", "", "3 axes, but the mesh is 2D"),
        ("[[1, 2], [3]]", "", "a factor for each axis"),
        ("[[2, 1], [1, 2]]", "axisymmetric = true", "does not suit axisymmetry"),
    ],
)
def test_bad_matrices_are_refused(folder, given, more, message):
    path = case_file(
        folder, "solid =", f"anisotropy = {given}\nsolid =", "size =", f"{more}\nsize ="
    )
    with pytest.raises(xm.InputError, match=message):
        xm.load_case(path)
