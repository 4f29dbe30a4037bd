"""Tries everything that a run could refuse, without solving."""

import numpy as np

from ..answers.tally import period_starts
from ..errors import InputError
from ..output.results import history_columns
from ..solver import Solver
from .load import Case

# Formulas and the places of sources are tried at so many even times before a run, and by `check`
# at up to the larger number, or as many as make CELL_TRIALS with the cells.
FEW, MANY, CELL_TRIALS = 17, 1025, 2e7


def trial_times(case: Case, thorough: bool = False) -> list[float]:
    """Times spread over the run, with those at which each table is least and greatest."""
    start, topology = case.problem.start_time, case.problem.mesh.topology
    affordable = int(CELL_TRIALS / topology.index_map(topology.dim).size_global)
    count = max(FEW, min(MANY, affordable) * thorough)
    times = [*np.linspace(start, case.end, count), *case.stops[:: len(case.stops) // count + 1]]
    for series in (series for series in case.tables if not series.table.thermal):
        table = series.table
        if (inside := np.flatnonzero((table.times > start) & (table.times < case.end))).size:
            times += [
                table.times[inside[pick(table.values[inside])]] for pick in (np.argmin, np.argmax)
            ]
    return sorted(set(map(float, times)))


def validated(case: Case) -> Solver:
    """The case's solver, once its probes and its loads have been tried. Collective."""
    solver = case.solver()
    history_columns(solver, case.probes)
    for result in case.questions.results:
        period_starts(case.questions, result, solver.time, case.end)
    for name, point in case.probes.items():
        try:
            solver.probe([point])
        except InputError as error:
            raise InputError(str(error).replace("The probe", f"The probe {name!r}")) from None
    solver.try_loads(trial_times(case))
    return solver
