"""profiles.csv: the temperatures down a column, far more often than there are snapshots."""

from pathlib import Path

import numpy as np

from ..files import write_text
from ..parallel import join, on_root
from ..solver import Solver
from . import history

PROFILES = "profiles.csv"
# It has so many places, which crowd where the nodes do. A row follows the last one by this share
# of the run so far, or more.
PLACES, SPACING = 80, 1e-3


class Profiles:
    """Those of a solver in 1D, with `shift` added. Every method is collective."""

    def __init__(self, solver: Solver, shift: float) -> None:
        self._solver, self._shift, grid = solver, shift, solver._model.grid
        (x,) = join(grid.comm, grid.reference[: grid.halo.owned, 0])
        self._places = np.unique(np.quantile(x, np.linspace(0, 1, PLACES), method="nearest"))

    def begin(self, path: Path, until: float | None) -> None:
        """Start the file, or keep its rows `until` a time."""
        self._path, names = path, ["time", *(f"{x:.6g}" for x in self._places)]

        def start() -> float:
            write_text(path, history.kept_text(path, names, until if path.exists() else None))
            return float(history.read(path)[0].max(initial=-np.inf))

        self._last = on_root(self._solver.mesh.comm, start)
        self.record()

    def record(self) -> None:
        """Add a row for the solver's state, if one is due."""
        solver, time = self._solver, self._solver.time
        if time - self._last > SPACING * (time - solver.problem.start_time):
            row = [time, *(solver.probe(self._places[:, None]) + self._shift).round(3).tolist()]
            on_root(solver.mesh.comm, lambda: history.append(self._path, [row]))
            self._last = time
