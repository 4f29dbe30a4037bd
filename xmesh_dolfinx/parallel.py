"""Reductions over ranks, and errors that reach every rank."""

import os
import pickle
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import TracebackType

import numpy as np
from mpi4py import MPI

from .arrays import Array

_lasting: list[MPI.Intracomm] = []


def lasting(comm: MPI.Intracomm) -> MPI.Intracomm:
    """One communicator for all that have these ranks. Collective.

    PETSc frees parallel objects only in a cleanup on their own communicator. On a mesh's they
    would never be freed, and MPI would run out of communicators after some hundred meshes.
    """
    for known in _lasting:
        if comm.Compare(known) in (MPI.IDENT, MPI.CONGRUENT):
            return known
    _lasting.append(comm.Dup())
    return _lasting[-1]


def wait(request: MPI.Request) -> None:
    """Wait for an exchange, and meanwhile offer the core to other processes.

    MPI spins while it waits. With more ranks than cores, each of a step's many small exchanges
    would then last a whole time slice.
    """
    while not request.Test():
        os.sched_yield()


def add_up(comm: MPI.Intracomm, values: Array, operation: MPI.Op = MPI.SUM) -> Array:
    """Reduce an array of the same shape on every rank."""
    values = np.array(values, dtype=float, order="C")
    if comm.size > 1:
        wait(comm.Iallreduce(MPI.IN_PLACE, values, operation))
    return values


def exchange(comm: MPI.Intracomm, rows: Array, sent: Array, received: Array) -> Array:
    """Send each rank its count of `rows`, in order, and return those that come."""
    width = int(np.prod(rows.shape[1:]))
    result = np.empty((received.sum(), *rows.shape[1:]), rows.dtype)
    wait(comm.Ialltoallv([np.ascontiguousarray(rows), sent * width], [result, received * width]))
    return result


def box(comm: MPI.Intracomm, points: Array) -> tuple[list[float], list[float]]:
    """The corners of the box around the points of all ranks. Coordinates are the last axis."""
    flat = points.reshape(-1, points.shape[-1])
    mine = [np.max(sign * flat, axis=0, initial=-np.inf) for sign in (-1, 1)]
    low, high = add_up(comm, np.array(mine), MPI.MAX)
    return (0.0 - low).tolist(), high.tolist()


def join(comm: MPI.Intracomm, *arrays: Array) -> list[Array]:
    """Each array concatenated over the ranks, on every rank."""
    if comm.size == 1:
        return list(arrays)
    return [np.concatenate(parts) for parts in zip(*comm.allgather(arrays), strict=True)]


@contextmanager
def collective(comm: MPI.Intracomm) -> Iterator[None]:
    """Raise on every rank what the block raises on any. The block must not communicate."""
    if comm.size == 1:
        yield
        return
    failure = None
    try:
        yield
    except Exception as error:
        failure = error
    first = int(add_up(comm, np.array(comm.size if failure is None else comm.rank), MPI.MIN))
    if first < comm.size:
        copy = comm.bcast(_portable(failure) if comm.rank == first else None, root=first)
        raise failure if failure is not None and comm.rank == first else copy


def _portable(error: Exception | None) -> Exception | None:
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")


def on_root[T](comm: MPI.Intracomm, task: Callable[[], T]) -> T:
    """Run `task` on rank 0 alone, and give every rank its result or its error."""
    with collective(comm):
        result = task() if comm.rank == 0 else None
    return comm.bcast(result)


def abort_on_error() -> None:
    """Make an uncaught exception on one rank end the whole job, which would otherwise hang."""

    def hook(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        sys.stderr.write("".join(traceback.format_exception(kind, error, trace)))
        sys.stderr.flush()
        time.sleep(0.5)  # The launcher drops what it has not passed on when the job aborts.
        MPI.COMM_WORLD.Abort(1)

    if MPI.COMM_WORLD.size > 1:
        sys.excepthook = hook
