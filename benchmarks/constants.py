"""Halves and doubles each tuning constant, for the table of docs/verification.md.

python -m benchmarks.constants
"""

from concurrent.futures import ProcessPoolExecutor
from functools import cache
from multiprocessing import get_context
from unittest.mock import patch

import numpy as np
from threadpoolctl import threadpool_limits

from tests.verification import cases, graded, studies, trials_with_flow
from xmesh_dolfinx import tuning

from . import pages

NAMES = [name for name in vars(tuning) if name.isupper()]
# These would pass one and lose their meaning, so their distance from one is scaled.
NEAR_ONE = {"FITTED_NEIGHBOURS", "MEAN_FLOWS", "COHERENCE", "INCUMBENT", "STEP_GROWTH"}
# Trials with translation, seepage and buoyancy.
FLOWS = (0, 2, 4, 9, 11, 12)


def _scaled(name, factor):
    old = getattr(tuning, name)
    new = type(old)(1 + (old - 1) * factor if name in NEAR_ONE else old * factor)
    return patch.object(tuning, name, new)


def _flowed():
    return np.array([trials_with_flow.run(seed)["shares"][-1] for seed in FLOWS])


_flowed_as_given = cache(_flowed)


def _measure(change):
    """The figures of `TITLES` with one constant changed. Raises if a run leaves its range."""
    given = _flowed_as_given()
    with _scaled(*change):
        flowed = _flowed()
        runs = {name: graded.run(name) for name in graded.VOLUMES}
        straight = studies.errors(cases.straight(0.01, 100))
    figures = [
        *(100 * abs(run.error) for run in runs.values()),
        max(run.solves for run in runs.values()),
        straight.front,
        straight.temperature,
        100 * np.abs(flowed - given).max(),
    ]
    print(*change, *(f"{figure:.3g}" for figure in figures), flush=True)
    return figures


TITLES = [
    *(f"`{name}`: error of the volume (%)" for name in graded.VOLUMES),
    "Most solves in one of those five",
    "Straight front, h = 0.01: ξ",
    "The same: T (K)",
    "Six trials with flow: change of the solid share (%)",
]

if __name__ == "__main__":
    changes = [(name, factor) for name in NAMES for factor in (0.5, 2)]
    with ProcessPoolExecutor(None, get_context("spawn"), threadpool_limits, (1,)) as pool:
        figures = np.array(list(pool.map(_measure, changes)))
    rows = [
        [title, f"{column.min():.3g}", f"{column.max():.3g}"]
        + ["`{}` × {:g}".format(*changes[column.argmax()])]
        for title, column in zip(TITLES, figures.T, strict=True)
    ]
    header = [
        f"With {len(NAMES)} constants changed",
        "Least",
        "Most",
        "Most with",
    ]
    pages.fill("verification.md", "constants", pages.table(header, rows))
