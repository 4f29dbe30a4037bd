"""How far the solid volume turns back on coarse meshes, for the table of docs/verification.md.

python -m benchmarks.turns
"""

from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context

import numpy as np
from threadpoolctl import threadpool_limits

import xmesh_dolfinx as xm
from tests.verification.trials import trial
from xmesh_dolfinx.output.report.events import REVERSAL, episodes

from . import pages

COUNT, STEPS = 240, 60


def one_way(seed):
    """A trial's body, heated or cooled by a wall, a flux or a point; and the sign and the end."""
    case = trial(("plane", "plane", "graded")[seed % 3], seed)
    sign = (-1) ** seed
    load = seed // 6 % 4
    problem, swing = case.problem, sign * case.swing
    material = next(m for m in problem.materials.values() if isinstance(m, xm.Material))
    melting, flow = material.melting_temperature, material.solid.conductivity * swing
    length = problem.mesh.geometry.x[:, 0].max()

    def wall(x):
        return x[0] < 0.13 * length

    start = melting - (0.4, 0.03, 0.2, 0.2)[load] * swing
    walls, sources = [xm.FixedTemperature(wall, melting + swing)], []
    if load == 2:
        walls = [xm.HeatFlux(wall, 4 * flow / length)]
    elif load == 3 and problem.mesh.topology.dim == 2:
        walls, sources = [], [xm.PointSource((0.43 * length, 0.52 * length), 6 * flow)]
    problem = replace(
        problem, initial_temperature=start, boundary_conditions=walls, sources=sources
    )
    return problem, sign, sum(case.steps) * (1, 4)[seed // 24 % 2]


def measure(seed):
    """The largest turn over the volume and the uncertain volume; and the false episodes."""
    problem, sign, end = one_way(seed)
    solver = xm.Solver(problem)
    total, rows = solver.melting_volume(), [(0, solver.solid_volume(), 0)]
    rows += [
        (r.time, solver.solid_volume(), r.uncertain_volume) for r in solver.run(end, end / STEPS)
    ]
    times, volumes, uncertain = np.transpose(rows)
    turns = np.triu(sign * (volumes - volumes[:, None]))
    bounds = np.maximum(np.minimum.outer(uncertain, uncertain), REVERSAL * total)
    false = sum(e.freezing == (sign > 0) for e in episodes(times, volumes, total, uncertain))
    return turns.max() / total, (turns / bounds).max(), false


if __name__ == "__main__":
    with ProcessPoolExecutor(None, get_context("spawn"), threadpool_limits, (1,)) as pool:
        turns, shares, false = np.transpose(list(pool.map(measure, range(COUNT))))
    figures = {
        "Runs": str(COUNT),
        "Turn by over 0.01 % of the volume": str((turns > REVERSAL).sum()),
        "Largest turn": f"{turns.max():.1%}",
        "Largest, over the uncertain volume": f"{shares.max():.2f}",
        "False episodes": str(int(false.sum())),
    }
    print(table := pages.table(list(figures), [list(figures.values())]))
    pages.fill("verification.md", "turns", table)
