"""The error of a result, from its changes as the mesh and the steps are halved."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array

# By how much a halving shrinks an error: at best, which is second order, and at worst.
FASTEST, SLOWEST = 1 / 4, 2 / 3
# With one halving there is no rate to go by, and first order is assumed.
ASSUMED = 1 / 2
# Errors change their sign over time, so two levels may agree at the end by chance. Their
# difference is also measured over this last share of the run.
LATE = 0.2
# Changes under this share of a result's scale scatter, as fronts meet nodes at other moments.
SCATTER = 1e-3


@dataclass(frozen=True)
class Estimate:
    """A result at the end of the run on each level, and the first one's distance from the limit."""

    values: list[float]
    error: float
    converges: bool

    @property
    def value(self) -> float:
        """The case's own result."""
        return self.values[0]


@dataclass(frozen=True)
class Convergence:
    """The case's results at its end, each with its error. Temperatures are in the case's unit."""

    solid_volume: Estimate
    probes: dict[str, Estimate]
    warnings: list[str]
    cells: list[int]  # of each level
    steps: list[int]


def estimate(times: Array, histories: Array, scale: float) -> Estimate:
    """`histories` has a row for each of two or more levels, with its results at `times`."""
    late = np.linspace(times[-1] - LATE * (times[-1] - times[0]), times[-1], 33)
    steps = np.diff(histories, axis=0)
    typical = [np.sqrt(np.mean(np.interp(late, times, step) ** 2)) for step in steps]
    changes = np.maximum(np.abs(steps[:, -1]), typical)
    values = histories[:, -1].tolist()
    if len(changes) == 1:
        return Estimate(values, float(changes[0] / (1 - ASSUMED)), True)
    before, last = changes[-2:]
    rate = np.clip(last / before if before else SLOWEST, FASTEST, SLOWEST)
    error = abs(values[0] - values[-1]) + max(last, FASTEST * before) * rate / (1 - rate)
    return Estimate(values, float(error), bool(last < before or last <= SCATTER * scale))
