"""The times that steps must land on, so that no pulse passes between their readings."""

import logging
from collections.abc import Iterable

import numpy as np

from ..heat.curves import SPACING
from ..heat.loads import Loads
from ..problem import StefanProblem
from ..problem.functions import Searched, Timed
from ..problem.materials import functions_of
from ..problem.properties import Enclosed, Tabulated


def merged(wanted: list[float], more: Iterable[float], start: float) -> list[float]:
    """The sorted times `wanted`, and `more` between them but for those that differ by round-off."""
    marks = np.array([start, *wanted])
    extra = np.unique([time for time in more if start < time < wanted[-1]])
    after = np.searchsorted(marks, extra)
    gap = np.minimum(marks[after] - extra, extra - marks[after - 1])
    return sorted([*wanted, *extra[gap > 1e-13 * np.abs(extra)].tolist()])


def pulses_of(loads: Loads, adaptive: bool) -> list[float]:
    """The times that the functions name for adaptive steps, or for given ones."""
    return [
        time
        for _, _, function in loads.functions
        if isinstance(function, Timed) and (adaptive or not isinstance(function, Searched))
        for time in function.pulses.tolist()
    ]


def say_unsearched(problem: StefanProblem, loads: Loads) -> None:
    """Log the Python functions, in which no number of readings could rule out a pulse or a peak."""
    comm = problem.mesh.comm
    properties = dict.fromkeys(
        name
        for material in problem.materials.values()
        for name, function, _, _ in functions_of(material)
        if name != "liquid_fraction" and not isinstance(function, Tabulated | Enclosed)
    )
    if properties and comm.rank == 0:
        logging.getLogger("xmesh_dolfinx").warning(
            "Notice: the Python function of the %s is read every %g of T, and any peak between "
            "the readings is missed. Give a narrower one as xm.Tabulated, or as latent heat.",
            " and of the ".join(properties),
            SPACING,
        )
    names = dict.fromkeys(
        loads.labels[k] for k, _, f in loads.functions if not isinstance(f, Timed)
    )
    if names and comm.rank == 0:
        logging.getLogger("xmesh_dolfinx").warning(
            "Notice: steps read the Python function of %s at a few times each and a few places "
            "in each cell, and miss any pulse or spot between the readings. Use cells that are "
            "smaller than its spots. Then name the times of its pulses with "
            "xm.Timed(function, [t1, t2]), or write xm.Timed(function) if it has none.",
            " and of ".join(names),
        )
