"""Runs seeded random problems on the defaults, against the enthalpy method and a refined reference.

python -m benchmarks.campaign              all of them, and the tables of docs/
python -m benchmarks.campaign KIND FIRST COUNT

References are kept in results/campaign. Delete that folder after changing a trial.
"""

import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
from threadpoolctl import threadpool_limits

from tests.verification.judging import judge

from . import pages

COUNTS = {"plane": 400, "parts": 250, "graded": 250, "solid": 100, "real": 120}


def _attempt(name):
    start = time.perf_counter()
    try:
        verdict = judge(*name)
        line = str(verdict)
    except Exception as error:
        verdict, line = None, "{} {}: FAILED with {!r}".format(*name, error)
    print(f"{line} ({time.perf_counter() - start:.1f} s)", flush=True)
    return verdict


def summary(title, verdicts):
    """A row of the table."""
    done = [verdict for verdict in verdicts if verdict]
    ratios, solves = np.array([v.ratios for v in done]), [v.ours.solves for v in done]
    return [
        title,
        f"{len(verdicts)} ({sum(v.dim == 3 for v in done)})",
        str(len(verdicts) - len(done)),
        f"{max(v.ours.excursion - v.enthalpy.excursion for v in done):.1%}",
        f"{np.median(solves):.1f}, {max(solves):.1f}",
        *(f"{np.nanmedian(column):.2f}, {np.nanmax(column):.1f}" for column in ratios.T),
        str(sum(bool(v.broken) for v in done)),
    ]


HEADER = [
    "Kind",
    "Cases (in 3D)",
    "Failed",
    "Worst excursion beyond the enthalpy method's",
    "Solves a step: median, most",
    "Volume error over the enthalpy method's: median, most",
    "The same for T",
    "Cases that break a promise",
]


def main(kind=None, first=0, count=0):
    seeds = (
        {kind: range(int(first), int(first) + int(count))}
        if kind
        else {k: range(n) for k, n in COUNTS.items()}
    )
    with ProcessPoolExecutor(None, get_context("spawn"), threadpool_limits, (1,)) as pool:
        verdicts = {k: list(pool.map(_attempt, [(k, seed) for seed in seeds[k]])) for k in seeds}
    everything = sum(verdicts.values(), [])
    groups = {"Constant properties": [v for k in verdicts if k != "real" for v in verdicts[k]]}
    groups = {
        name: runs for name, runs in (groups | {"real": verdicts.get("real")}).items() if runs
    }
    print(table := pages.table(HEADER, [summary(*item) for item in (verdicts | groups).items()]))
    if not kind:
        pages.fill("verification.md", "campaign", table)
    return int(not all(verdict and not verdict.broken for verdict in everything))


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
