"""Arrays whose rows are spread over the ranks, in blocks that follow each other by rank."""

import numpy as np
from mpi4py import MPI

from .arrays import Array
from .parallel import exchange, join

# So many keys of each rank, for each rank, decide where a sort splits them.
SAMPLES = 16


class Route:
    """Takes each row to its rank in `goals`, and answers back. Collective."""

    def __init__(self, comm: MPI.Intracomm, goals: Array) -> None:
        self._comm, self._order = comm, np.argsort(goals, kind="stable")
        self._sent = np.bincount(goals, minlength=comm.size)
        self._received = np.array(comm.alltoall(self._sent.tolist()))

    def send(self, rows: Array) -> Array:
        """The rows that come to this rank."""
        return exchange(self._comm, rows[self._order], self._sent, self._received)

    def back(self, answers: Array) -> Array:
        """The answer to each row that this rank has sent."""
        rows = np.empty((len(self._order), *answers.shape[1:]), answers.dtype)
        rows[self._order] = exchange(self._comm, answers, self._received, self._sent)
        return rows


def block(comm: MPI.Intracomm, count: int) -> slice:
    """This rank's even share of so many rows."""
    return slice(count * comm.rank // comm.size, count * (comm.rank + 1) // comm.size)


def starts(comm: MPI.Intracomm, count: int) -> Array:
    """The first row of each block, and the end of the last, if this one has `count`."""
    return np.cumsum([0, *comm.allgather(count)])


def by_keys(comm: MPI.Intracomm, keys: Array) -> Route:
    """The route on which greater keys go to later ranks, about evenly, and equal ones together."""
    stride = comm.allreduce(len(keys)) // (SAMPLES * comm.size**2) + 1
    samples = np.sort(join(comm, np.sort(keys)[::stride])[0])
    bounds = samples[np.arange(1, comm.size if len(samples) else 0) * len(samples) // comm.size]
    return Route(comm, np.searchsorted(bounds, keys, "right"))


def by_rows(comm: MPI.Intracomm, count: int, rows: Array) -> tuple[Route, Array]:
    """The route to the blocks that hold `rows`, and the rows of this one's `count` that it asks."""
    first = starts(comm, count)
    route = Route(comm, np.searchsorted(first, rows, "right") - 1)
    return route, route.send(rows) - first[comm.rank]


def nearest(comm: MPI.Intracomm, keys: Array, wanted: Array) -> Array:
    """The row of the key that is nearest to each of `wanted`. There must be a key."""
    route = by_keys(comm, keys)
    rows = route.send(starts(comm, len(keys))[comm.rank] + np.arange(len(keys)))
    order = np.argsort(keys := route.send(keys))
    keys, rows = keys[order], rows[order]
    # The least key of each rank is known to all, since it may be the nearest to those before it.
    least, their = join(comm, keys[:1], rows[:1])
    ranks = np.flatnonzero(comm.allgather(len(keys) > 0))
    route = Route(comm, ranks[np.maximum(np.searchsorted(least, wanted, "right") - 1, 0)])
    later, asked = ranks > comm.rank, route.send(wanted)
    keys, rows = np.r_[keys, least[later][:1]], np.r_[rows, their[later][:1]]
    above = np.minimum(np.searchsorted(keys, asked), len(keys) - 1)
    below = np.maximum(above - 1, 0)
    return route.back(rows[np.where(asked - keys[below] < keys[above] - asked, below, above)])
