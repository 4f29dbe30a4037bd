"""Runs a case for every combination of some parameters, and compares the results."""

import json
import os
import uuid
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import product
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from ..case import Case, load_case
from ..case.summary import duration
from ..case.trial import validated
from ..errors import ConvergenceError, InputError, finite
from ..files import PARTIAL, read_json, write_text
from ..parallel import add_up, on_root
from ..running import Run, Stopped
from ..terminal import say
from . import comparison
from .comparison import Outcome

MOST_CASES = 1000
RECORD = "sweep.json"


def sweep(
    path: str | os.PathLike[str],
    parameters: Mapping[str, Sequence[float]],
    folder: str | os.PathLike[str],
    comm: MPI.Intracomm = MPI.COMM_WORLD,
    *,
    overwrite: bool = False,
    quiet: bool = False,
    is_asked: Callable[[], bool] = lambda: False,
    **keys: Any,
) -> list[Outcome]:
    """Run a case file for every combination of the `parameters`' values. Collective.

    Args:
        path: The case file.
        parameters: The values of each, by name.
        folder: Gets a folder for each case, sweep.csv and sweep.html. A sweep of the same case
            that is there goes on: its finished cases are kept.
        comm: The ranks that share the cases.
        overwrite: Run all cases anew.
        quiet: Print nothing.
        is_asked: Whether to stop after the present step.
        keys: Replace those at the top of the case, such as `tolerance`.
    """
    folder, combinations = Path(folder), _combinations(parameters)
    first = load_case(path, comm, **keys)
    # What is wrong with the file's own values is the fault of all cases, and so is an idle name.
    own = {name.lower(): value for name, value in first.parameters.items()}
    unchanged = {name: own.get(name.lower(), 0.0) for name in parameters}
    validated(load_case(path, comm, parameters=unchanged, mesh_data=first.mesh_data, **keys))
    stamp = on_root(comm, lambda: _claim(folder, first, keys, overwrite))
    groups = min(comm.size, len(combinations))
    if not quiet:
        say(comm, _cost(first, len(combinations), groups))

    def outcomes() -> list[Outcome]:
        return [comparison.read(folder, values, stamp) for values in combinations]

    team, stopped = comm.Split(comm.rank % groups), False
    assert isinstance(team, MPI.Intracomm)
    for values in combinations[comm.rank % groups :: groups]:
        read = partial(comparison.read, folder, values, stamp)
        try:
            if not (earlier := on_root(team, read)).is_finished:
                load = partial(load_case, path, team, parameters=values, **keys)
                _run(load, team, folder / earlier.name, stamp, earlier.is_begun, is_asked)
        except Stopped:
            stopped = True
        if stopped := stopped or bool(add_up(team, np.array(is_asked()))):
            break
        if not quiet:
            say(team, f"{earlier.name}: {on_root(team, read).status}")
        if comm.rank == 0:
            comparison.write(folder, first, outcomes())
    stopped = bool(add_up(comm, np.array(stopped)))
    on_root(comm, lambda: comparison.write(folder, first, outcomes()))
    if stopped:
        raise Stopped("The sweep has stopped. The same command goes on with it.")
    return on_root(comm, outcomes)


def _combinations(parameters: Mapping[str, Sequence[float]]) -> list[dict[str, float]]:
    lists = {
        name: [finite(f"Each value of {name}", value) for value in np.ravel(given).tolist()]
        for name, given in parameters.items()
    }
    if not lists or not all(lists.values()):
        raise InputError("A sweep needs a parameter and its values, as in k=1,2,3.")
    if (count := prod(map(len, lists.values()))) > MOST_CASES:
        raise InputError(
            f"The sweep has {count:,} cases, and the limit is {MOST_CASES:,}. Give fewer values."
        )
    for name in (name for name, values in lists.items() if len(set(values)) < len(values)):
        raise InputError(f"The parameter {name} has a value twice. Remove one.")
    return [dict(zip(lists, values, strict=True)) for values in product(*lists.values())]


def _cost(case: Case, count: int, groups: int) -> str:
    said, rounds = f"The sweep has {count} cases, and runs {groups} at a time.", -(-count // groups)
    if case.tolerance is None:
        return f"{said} It will take {rounds} times as long as one run."
    most = duration(rounds * case.time_limit)
    return f"{said} With a time limit of {case.time_limit:g} s for each, it may take up to {most}."


def _claim(folder: Path, case: Case, keys: dict[str, Any], overwrite: bool) -> str:
    """Make the folder, unless it holds anything but a sweep that may go on or be replaced.

    Returns the stamp that tells this sweep's cases from those of one that it has replaced.
    """
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Name a folder for the sweep.")
    record = {"case": case.text, "keys": keys, "stamp": uuid.uuid4().hex}
    if (earlier := read_json(folder / RECORD)).keys() != record.keys():
        if folder.exists() and any(path.name != RECORD + PARTIAL for path in folder.iterdir()):
            raise InputError(
                f"{folder} holds files that are not a sweep's. Name a new or empty folder."
            )
    elif not overwrite and earlier != (record := record | {"stamp": earlier["stamp"]}):
        raise InputError(
            f"{folder} holds a sweep of another case or tolerance. Name another folder, or "
            "replace it with --overwrite (in Python: overwrite=True)."
        )
    folder.mkdir(parents=True, exist_ok=True)
    write_text(folder / RECORD, json.dumps(record))
    return str(record["stamp"])


def _run(
    load: Callable[[], Case],
    comm: MPI.Intracomm,
    folder: Path,
    stamp: str,
    resume: bool,
    is_asked: Callable[[], bool],
) -> None:
    """One case. A failure is noted beside its folder, and the sweep goes on."""
    failure = None
    try:
        Run(load(), folder, resume, not resume, is_asked, True, {"sweep": stamp})()
    except (InputError, ConvergenceError) as error:
        if add_up(comm, np.array(is_asked())):  # The signal has reached Gmsh too.
            raise Stopped from error
        failure = str(error)
    on_root(comm, lambda: comparison.note(folder, stamp, failure))
