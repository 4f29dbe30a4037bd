"""Whether a step has passed over a band of temperatures in which one of its loads peaks."""

from contextlib import suppress

import numpy as np

from ..arrays import Array, scramble
from ..errors import OutOfReach
from ..parallel import add_up, collective
from ..problem.functions import takes_temperature
from ..schemes.model import Model
from ..schemes.state import State

# About so many nodes are followed, each at so many temperatures in the whole range of the run.
NODES, READINGS = 100, 1000


def passed_over(model: Model, old: State, new: State) -> dict[str, Array]:
    """For each function of T: the step's integral of what lies beyond its ends, and of its size."""
    grid, loads, found = model.grid, model.loads, {}
    for k, field, function in loads.scalars:
        if k not in loads.thermal or not takes_temperature(function):
            continue
        nodes = loads.reach[k][loads.reach[k] < grid.halo.owned]
        draws = scramble(grid.ids[nodes]) * max(grid.comm.allreduce(len(nodes)) / NODES, 1)
        nodes, offsets = nodes[draws < 1], draws[draws < 1]
        first, last = ((loads.across(s.u) if k in loads.pairs else s.u)[nodes] for s in (old, new))
        share = grid.halo.largest(np.abs(last - first)) / model.medium.span(
            new.coldest, new.hottest
        )
        count = int(READINGS * min(share, 1)) + 1
        inner = first + (last - first) * (np.arange(count)[:, None] + offsets) / count
        path, sums = np.vstack([first, last, inner]), np.zeros(2)
        with suppress(OutOfReach), collective(grid.comm):
            at = np.tile(nodes, len(path)), grid.reference, (old.time + new.time) / 2, path.ravel()
            ends, values = np.split(loads.values(k, field, *at).reshape(path.shape), [2])
            beyond = values - np.clip(values, ends.min(axis=0), ends.max(axis=0))
            sums = np.abs([beyond, values]).sum(axis=(1, 2)) * (new.time - old.time) / count
        found[loads.title(k, field)] = add_up(grid.comm, sums)
    return found
