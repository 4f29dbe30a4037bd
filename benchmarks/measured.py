"""Runs two published experiments, and puts the results beside their measurements in docs/flow.md.

python -m benchmarks.measured [tracks] [billet]

Nothing is tuned. The page gives the sources.
"""

import sys

import numpy as np

import xmesh_dolfinx as xm
from tests.verification.cases import plane

from . import pages

IN625 = xm.Material(
    7569.92,
    2.1754e5,
    (1410.0, 1620.0),
    xm.Phase(lambda t: 8.275 + 0.01472 * t, 579.28),
    xm.Phase(lambda t: 4.889 + 0.014743 * t, 750.65),
    viscosity=3.032e-3,
    expansion=1.2e-4,
    mush_spacing=1e-5,
)
# The power and the speed; and in µm the pool's width, its depth, and its length at 1,290 °C.
TRACKS = [
    (137.9, 0.4, 147.9, 42.5, 300),
    (179.2, 0.8, 123.5, 36, 359),
    (179.2, 1.2, 106, 29.6, 370),
]
# Half of the plate in µm, with the beam at the origin.
PLATE = """SetFactory("OpenCASCADE"); Box(1) = {-250, 0, -300, 1150, 300, 300};
    Field[1] = Box; Field[1].XMin = -80; Field[1].XMax = 400; Field[1].YMax = 75;
    Field[1].ZMin = -40; Field[1].VIn = 10; Field[1].VOut = 70; Field[1].Thickness = 150;
    Background Field = 1; Mesh.MeshSizeExtendFromBoundary = 0; Mesh.MeshSizeFromPoints = 0;"""
# Depths in mm and temperatures in °C, by radius: every fifth of the measured points.
THERMOCOUPLES = {
    0.0: (
        [30, 90, 155, 220, 257, 292, 333, 379, 433, 492],
        [672, 647, 646, 643, 519, 438, 364, 300, 247, 201],
    ),
    0.1125: ([127, 165, 205, 246, 293, 344, 399, 460], [628, 552, 475, 402, 338, 277, 226, 187]),
    0.224: ([25, 42, 57, 64, 79, 136, 199, 265], [626, 533, 387, 264, 173, 126, 112, 102]),
}


def pool(power, speed, convects):
    """Its sizes in µm, in the frame of the beam, once they are steady."""

    def beam(x, t):
        return (
            0.33 * 2 * power / (np.pi * 85e-6**2) * np.exp(-2 * (x[0] ** 2 + x[1] ** 2) / 85e-6**2)
        )

    def side(at, axis):
        return lambda x: np.abs(x[axis] - at) < 1e-12

    walls = [xm.HeatFlux(side(0, 2), beam), xm.FixedTemperature(side(-250e-6, 0), 300.0)]
    slips, velocity = [xm.Slip(side(0, 2), -1.1e-4), xm.Slip(side(0, 1))], [speed, 0, 0]
    flow = (
        xm.Buoyancy([0, 0, -9.81], slips=slips, velocity=velocity)
        if convects
        else xm.Translation(velocity)
    )
    limits = {"y": "liquid > 0.5", "z": "liquid > 0.5", "x": "T > 1563.15"}
    sizes = [xm.Measure(f"along_{a}", "extent", axis=a, where=where) for a, where in limits.items()]
    problem = xm.StefanProblem(
        xm.mesh_from_geo(PLATE, scale=1e-6).mesh, IN625, 300.0, walls, flow=flow
    )
    solver = xm.Solver(problem, questions=xm.Questions(sizes))
    list(solver.run(8e-4 / speed, 4e-5 / speed))
    return np.array(list(solver.measures().values())) * [2e6, 1e6, 1e6]


def tracks():
    rows = []
    for power, speed, *measured in TRACKS:
        sizes = measured, pool(power, speed, False), pool(power, speed, True)
        rows.append(
            [f"{power} W, {speed} m/s", *(" × ".join(f"{v:.0f}" for v in each) for each in sizes)]
        )
        print(rows[-1], flush=True)
    pages.fill(
        "flow.md",
        "tracks",
        pages.table(["Track", "Measured", "Conduction", "With Marangoni flow"], rows),
    )


def billet_errors(convects):
    """The RMS in K at each radius, on cells of 5 mm."""
    alloy = xm.Material(
        2470.0,
        3.92e5,
        (820.98, 913.13),
        xm.Phase(162.0, 1030.0),
        xm.Phase(95.0, 1030.0),
        lambda t: ((t - 820.98) / 92.15) ** (16 / 3),
        viscosity=1.28e-3,
        expansion=2.25e-5,
    )
    spray = xm.Tabulated(
        [367, 379, 391, 402, 422, 442, 481, 540],
        [1.04e4, 1.16e4, 1.53e4, 2.41e4, 5.1e4, 9.38e4, 2.27e5, 5.46e5],
    )

    def film(x, t, temperature):
        molten = alloy.liquid_fraction(temperature.clip(820.98, 913.13))
        return np.select([x[1] > 0.59, x[1] > 0.53], [0, 40 + 1210 * molten], spray(temperature))

    walls = [xm.FixedTemperature(plane(0.6, 1), 943.48), xm.Convection(plane(0.225), film, 358.0)]
    flow = xm.Buoyancy([0, -9.81], velocity=[0, -1e-3]) if convects else xm.Translation([0, -1e-3])
    mesh = xm.rectangle(0.225, 0.6, 0.005).mesh
    solver = xm.Solver(xm.StefanProblem(mesh, alloy, 943.48, walls, axisymmetric=True, flow=flow))
    list(solver.run(1200.0, 10.0))
    return [
        np.sqrt(
            np.mean((solver.probe([[r, 0.6 - d / 1e3] for d in depths]) - 273.15 - values) ** 2)
        )
        for r, (depths, values) in THERMOCOUPLES.items()
    ]


def billet():
    names = {"Translation": False, "With buoyancy": True}
    rows = [[name, *(f"{e:.0f}" for e in billet_errors(flows))] for name, flows in names.items()]
    pages.fill(
        "flow.md",
        "billet",
        pages.table(["RMS error (K)", "Centre", "Mid-radius", "Under the surface"], rows),
    )


if __name__ == "__main__":
    for part in sys.argv[1:] or ["tracks", "billet"]:
        {"tracks": tracks, "billet": billet}[part]()
