"""Mush, frozen ground and the named materials are physical on the defaults."""

from dataclasses import replace

import numpy as np
import pytest
from support import COMM, DATA, liquid_share, write

import xmesh_dolfinx as xm
from tests.verification import shapes
from tests.verification.cases import plane
from xmesh_dolfinx.cli import main

pytestmark = pytest.mark.parallel


def ended(path):
    case = xm.load_case(path)
    list((solver := case.solver()).run(case.end))
    return solver


@pytest.mark.long_in_parallel
def test_convection_in_a_melting_range_does_not_depend_on_the_cells(folder):
    text = (DATA / "defaults" / "mush.toml").read_text()
    shares = [
        liquid_share(ended(write(folder / "case.toml", text.replace("0.001", size))))
        for size in ("0.001", "0.0005")
    ]
    assert shares == pytest.approx([0.3, 0.3], rel=0.012)


def test_mush_has_kozenys_permeability():
    """Between upright walls, a mush that is half molten rises at Darcy's speed."""
    phase, spacing = xm.Phase(1e3, 1.0, 2.0), 2e-3
    mush = xm.Material(
        1.0, 0.0, (-1e3, 1e3), phase, phase, viscosity=3.0, expansion=0.1, mush_spacing=spacing
    )
    walls = [xm.FixedTemperature(plane(0), 1.0), xm.FixedTemperature(plane(1), -1.0)]
    mesh, flow = shapes.structured([1.0, 8.0], [16, 16]), xm.Buoyancy([0, -10])
    solver = xm.Solver(xm.StefanProblem(mesh, mush, lambda x: 1 - 2 * x[0], walls, flow=flow))
    list(solver.run(3.0, 1.0))
    x = solver.velocity.function_space.tabulate_dof_coordinates()
    rise = solver.velocity.x.array[1::2][np.hypot(x[:, 0] - 0.25, x[:, 1] - 4) < 1e-9]
    darcy = spacing**2 * 0.5 / 180 / 3.0 * 2.0 * 0.1 * 10 * 0.5
    assert COMM.allreduce(rise.max(initial=0), max) == pytest.approx(darcy, rel=0.02)


def test_check_and_the_report_state_the_spacing(folder, capsys):
    text = (DATA / "defaults" / "mush.toml").read_text().replace("end = 1500", "end = 0.01")
    case = write(folder / "case.toml", text.replace("viscosity", "mush_spacing = 3e-4\nviscosity"))
    assert main(["check", str(case)]) == 0
    assert "mush_spacing 0.0003 m" in COMM.bcast(capsys.readouterr().out)
    assert main(["run", str(case), "-o", str(folder / "out"), "--tolerance", "off"]) == 0
    assert "mush_spacing of 0.0003 m" in (folder / "out" / "report.html").read_text("utf-8")


@pytest.mark.long_in_parallel
def test_water_does_not_flow_through_a_frozen_wall():
    solver = ended(DATA / "defaults" / "frozen_seepage.toml")
    assert solver.probe([[0, 0.4]]) == pytest.approx(-17.8, abs=0.1)


@pytest.mark.parametrize(
    ("melting", "law", "share"),
    [(-1.0, 2.0, 1), (1.0, 2.0, 1e-7), ((-1, 3), 2.0, 10**-5.25), (1.0, lambda t: 2.0, 1)],
)
def test_a_number_falls_with_the_ice_and_a_function_is_taken_as_it_is(melting, law, share):
    ground = xm.Material(1.0, 1.0, melting, *[xm.Phase(1.0, 1.0)] * 2, hydraulic_conductivity=law)
    flow = xm.Seepage(1.0, heads=[xm.Head(plane(0), 1.0), xm.Head(plane(1), 0.0)])
    problem = xm.StefanProblem(shapes.structured([1.0, 1.0], [3, 3]), ground, 0.0, flow=flow)
    assert xm.Solver(problem).velocity.x.array[::2] == pytest.approx(2 * share, rel=1e-6)


@pytest.mark.parametrize(
    ("name", "density", "latent", "conductivity", "specific"),
    [("water", 917, 333.6e3, 2.22, 2100), ("gallium", 5904, 80.2e3, 40.6, 374)],
)
def test_a_named_material_freezes_as_its_handbook_numbers_do(
    name, density, latent, conductivity, specific
):
    named = xm.named_material(name)
    real = replace(
        named, density=density, latent_heat=latent, solid=xm.Phase(conductivity, specific)
    )
    ours, right = (xm.exact.StraightFront(m, m.solidus - 10, m.solidus) for m in (named, real))
    assert ours.front(100.0) == pytest.approx(right.front(100.0), rel=6e-3)
