"""The cases of the race: even meshes as a first try has them, and the paper's cases."""

from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np

import xmesh_dolfinx as xm
from tests.verification import cases
from xmesh_dolfinx.passes.control import OUTPUTS

FOLDER = Path(__file__).parents[1] / "tests" / "data" / "coarse"


@dataclass(frozen=True)
class Job:
    """A problem, and when and where its results are wanted."""

    problem: xm.StefanProblem
    times: list[float]
    probes: dict[str, list[float]] = field(default_factory=dict)
    exact: np.ndarray | None = None  # the solid volume at the times, as a column


def _even_times(problem, end):
    return np.linspace(problem.start_time, end, OUTPUTS + 1)[1:].tolist()


def _from_file(name, level):
    case = xm.load_case(FOLDER / f"{name}.toml", finer=level)
    return Job(case.problem, case.outputs, case.probes)


def _solved_exactly(build, size, volume, level):
    case = build(size / 2**level)
    times = _even_times(case.problem, case.end)
    return Job(case.problem, times, exact=np.array([[volume(case.exact.front(t))] for t in times]))


def _rotating_sinks(level):
    problem = cases.rotating_sinks(0.05 / 2**level)
    return Job(problem, _even_times(problem, 600 * cases.HOUR))


# Each makes its job on a mesh whose cells have been halved in size so many times.
CASES = {
    **{
        f"`{name}`": partial(_from_file, name)
        for name in ("building", "corner", "laser", "pipe", "spot")
    },
    "Straight front": partial(
        _solved_exactly, partial(cases.straight, beta=1), 0.01, lambda x: 0.1 * x
    ),
    "Ring": partial(_solved_exactly, cases.ring, 0.005, lambda r: np.pi * (r**2 - 0.01**2)),
    "Line sink": partial(_solved_exactly, cases.line_sink, 0.1, lambda r: np.pi * r**2),
    "Rotating sinks": _rotating_sinks,
}
