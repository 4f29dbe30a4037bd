"""The cases of the race, and how a run's errors are found."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

import xmesh_dolfinx as xm
from tests.verification import cases, shapes
from tests.verification.cases import WATER, plane

SAMPLES = 5


def times_of(problem, end, steps):
    """Steps that grow like the root of time."""
    times = np.linspace(np.sqrt(problem.start_time), np.sqrt(end), steps + 1) ** 2
    return np.r_[problem.start_time, times[1:]]


def _relative(found, right):
    return float(np.abs(np.subtract(found, right)).sum() / np.sum(right))


@dataclass(frozen=True)
class Exact:
    """A case with an exact solution, by cells a side; the meshes to try; the errors to reach."""

    build: object
    cells: tuple[int, ...]
    goals: dict[str, tuple[float, ...]]

    def case(self, cells):
        """The problem, its end, and the function that gives the errors of a run's samples."""
        case = self.build(cells)
        problem, times = case.problem, times_of(case.problem, case.end, SAMPLES)[1:]
        fronts = np.array([case.exact.front(time) for time in times])
        volumes = (
            np.pi * fronts**2 if case.radial else fronts * 0.1 ** (problem.mesh.topology.dim - 1)
        )

        def errors(samples, temperature, probe):
            return {
                "front": _relative([case.position(points) for points, _ in samples], fronts),
                "temperature": cases.temperature_error(
                    problem.mesh, temperature, case.exact, case.end
                ),
                "volume": _relative([volume for _, volume in samples], volumes),
            }

        return problem, case.end, errors


@dataclass(frozen=True)
class Referred(Exact):
    """Its answers are those of X-MESH on `finest` cells, in `steps`. T is read at `points`."""

    end: float
    points: np.ndarray
    finest: int
    steps: int

    @cached_property
    def _reference(self):
        problem = self.build(self.finest)
        solver, times = xm.Solver(problem), times_of(problem, self.end, self.steps)[1:]
        volumes = [solver.solid_volume() for _ in solver.run(self.end, self.end, times)]
        return volumes[self.steps // SAMPLES - 1 :: self.steps // SAMPLES], solver.probe(
            self.points
        )

    def case(self, cells):
        """The same."""

        def errors(samples, temperature, probe):
            volumes, temperatures = self._reference
            return {
                "temperature": float(np.sqrt(np.mean((probe(self.points) - temperatures) ** 2))),
                "volume": _relative([volume for _, volume in samples], volumes),
            }

        return self.build(cells), self.end, errors


def pipe(cells):
    """A quarter of a freeze pipe in a row of them. Cells grow tenfold away from it."""
    data = xm.mesh_from_geo(
        f"""SetFactory("OpenCASCADE"); Rectangle(1) = {{0, 0, 0, 0.5, 1}};
        Disk(2) = {{0, 0, 0, 0.06}};
        BooleanDifference{{Surface{{1}}; Delete;}}{{Surface{{2}}; Delete;}}
        Field[1] = MathEval; Field[1].F = "(0.06 + 1.5 * sqrt(x^2 + y^2)) / {cells}";
        Background Field = 1; Mesh.MeshSizeExtendFromBoundary = 0; Mesh.MeshSizeMax = 1;
        Mesh.MeshSizeFromPoints = 0;"""
    )
    wall = xm.FixedTemperature(lambda x: np.hypot(x[0], x[1]) < 0.0601, 248.15)
    return xm.StefanProblem(data.mesh, WATER, 283.15, [wall])


def corner(cells, dim=3, material=WATER):
    """A 10 cm block that is cooled on the sides which meet at one corner."""
    walls = [xm.FixedTemperature(plane(0, axis), 263.15) for axis in range(dim)]
    return xm.StefanProblem(shapes.cube(dim, 0.1, 0.1 / cells), material, 283.15, walls)


def _scattered(low, high):
    return np.random.default_rng(0).uniform(low, high, (300, len(low)))


SLUSH = replace(WATER, melting_temperature=(272.65, 273.15), liquid=WATER.solid)
SIDES = (2, 3, 4, 5, 7, 10, 14, 20, 28, 40, 56, 80, 112, 160)
LOOSE = {"temperature": (0.1, 0.02), "volume": (1e-2, 1e-3)}
TRACKS = {
    "straight front": Exact(
        lambda n: cases.straight(0.1 / n, 1),
        SIDES,
        {
            "front": (1e-2, 1e-3, 1e-4),
            "temperature": (0.1, 1e-2, 1e-3),
            "volume": (1e-2, 1e-3, 1e-4),
        },
    ),
    "line sink": Exact(
        lambda n: cases.line_sink(3 / n),
        SIDES[1:-1],
        {"front": (1e-2, 1e-3), "temperature": (0.1, 1e-2), "volume": (1e-2, 1e-3)},
    ),
    "straight front in 3D": Exact(
        lambda n: cases.straight(0.1 / n, 1, dim=3), SIDES[:9], {"front": (1e-2, 1e-3)} | LOOSE
    ),
    "graded pipe": Referred(
        pipe, SIDES[:-2], LOOSE, 6e6, _scattered([0.06, 0.06], [0.5, 1]), 200, 640
    ),
    "corner in 3D": Referred(
        corner,
        SIDES[:9],
        {"temperature": (0.1, 0.05), "volume": (1e-2, 3e-3)},
        2e4,
        _scattered([0] * 3, [0.1] * 3),
        56,
        120,
    ),
    "corner with a range": Referred(
        lambda n: corner(n, 2, SLUSH),
        SIDES[:-2],
        LOOSE,
        2e4,
        _scattered([0, 0], [0.1, 0.1]),
        240,
        480,
    ),
}
