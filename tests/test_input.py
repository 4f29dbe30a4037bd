"""Bad input to the Python interface raises InputError on every rank, and names its cause."""

import numpy as np
import pytest
from dolfinx import mesh as dmesh
from support import COMM, cold_wall

import xmesh_dolfinx as xm
from tests.verification import shapes
from tests.verification.cases import WATER, plane

pytestmark = pytest.mark.parallel
ICE = WATER.solid


def square():
    return shapes.structured([0.1, 0.1], [6, 6])


def step(*conditions, sources=(), initial=280.0):
    xm.Solver(xm.StefanProblem(square(), WATER, initial, conditions, sources)).step(10.0)


def in_one_corner(x, t=0.0):
    return np.where(x[0] + x[1] > 0.19, np.nan, 280.0)


def two_regions(materials):
    mesh = square()
    xm.StefanProblem(
        mesh, materials, 280.0, cell_tags=shapes.tags_by(mesh, lambda x: 1 + (x[0] > 0.05))
    )


BAD = {
    "density": lambda: xm.Material(-1.0, 3e5, 0.0, ICE, ICE),
    "latent_heat": lambda: xm.Material(1.0, np.nan, 0.0, ICE, ICE),
    "conductivity": lambda: xm.Phase(0.0, 1.0),
    "specific_heat": lambda: xm.Passive(density=1.0, conductivity=1.0, specific_heat=np.inf),
    "emissivity": lambda: xm.Radiation(plane(0), 1.5, 300.0),
    "kelvin": lambda: xm.Radiation(plane(0), 0.5, -30.0),
    "triangles": lambda: cold_wall(
        dmesh.create_unit_square(COMM, 3, 3, dmesh.CellType.quadrilateral)
    ),
    "2D mesh": lambda: cold_wall(shapes.structured([1] * 3, [2] * 3), axisymmetric=True),
    "initial phase": lambda: xm.Solver(cold_wall(initial=273.15)),
    "initial_phase": lambda: cold_wall(initial_phase="gas"),
    "initial_temperature": lambda: step(initial=in_one_corner),
    "FixedTemperature 1": lambda: step(xm.FixedTemperature(plane(0.1), in_one_corner)),
    "no .*facet": lambda: step(xm.FixedTemperature(plane(7.0), 260.0)),
    "same boundary": lambda: step(xm.FixedTemperature(plane(0), 260.0), xm.HeatFlux(plane(0), 1.0)),
    r"f\(x, t\)": lambda: step(xm.HeatFlux(plane(0), lambda t: 1.0)),
    "coefficient": lambda: step(xm.Convection(plane(0), lambda x, t: x[1] - 0.01, 260.0)),
    "PointSource 1.*outside": lambda: step(sources=[xm.PointSource((0.2, 0.05), 1.0)]),
    "VolumeSource 1": lambda: step(sources=[xm.VolumeSource(in_one_corner)]),
    "no material": lambda: two_regions({1: WATER}),
    "No cell has": lambda: two_regions({1: WATER, 2: WATER, 3: WATER}),
    "quasi-newton": lambda: xm.Solver(cold_wall(), scheme="quasinewton"),
    "theta": lambda: xm.Solver(cold_wall(), theta=0.2),
    "petsc_options": lambda: xm.Solver(cold_wall(), petsc_options={"pc_type": "nonsense"}),
    "dt": lambda: xm.Solver(cold_wall()).step(-1.0),
    "end_time": lambda: xm.Solver(cold_wall()).run(-5.0),
    "probe.*outside": lambda: xm.Solver(cold_wall()).probe([[0.05, 0.05], [0.05, 0.11]]),
    "shape": lambda: xm.Solver(cold_wall()).probe([[0.05]]),
    "paraffin": lambda: xm.named_material("parafin"),
    "upstream": lambda: xm.Relay(square(), movers="up"),
}


@pytest.mark.parametrize("cause", BAD)
def test_bad_input(cause):
    with pytest.raises(xm.InputError, match=cause):
        BAD[cause]()
