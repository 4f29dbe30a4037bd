"""The error estimates of `converge` beside the true errors, for the table of docs/trust.md.

python -m benchmarks.estimates
"""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
from threadpoolctl import threadpool_limits

from tests.verification.estimates import CASES, ratios

from . import pages


def _row(title, found):
    within = np.mean((found >= 1 / 3) & (found <= 3))
    figures = found.min(), np.median(found), found.max()
    return [title, found.size, *(f"{figure:.2f}" for figure in figures), f"{within:.0%}"]


def main():
    rows = []
    with ProcessPoolExecutor(None, get_context("spawn"), threadpool_limits, (1,)) as pool:
        for levels in (3, 2):
            found = np.array(list(pool.map(ratios, CASES, [levels] * len(CASES))))
            for case, row in zip(CASES, found, strict=True):
                print(case, levels, row.round(2))
            rows += [
                _row(f"Solid volume, {levels} levels", found[:, 0]),
                _row(f"Probes, {levels} levels", found[:, 1:]),
            ]
    header = ["Estimate over true error", "Results", "Least", "Median", "Most", "From ⅓ to 3"]
    pages.fill("trust.md", "estimates", pages.table(header, rows))


if __name__ == "__main__":
    main()
