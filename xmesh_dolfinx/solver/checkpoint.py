"""Checkpoints: one NumPy archive, without pickles, whose order does not depend on the ranks.

Every version holds `about` (JSON), `nodes` (sorted input indices) and `cells` (sorted hashes of
each cell's nodes). Each other array has a row a node, or a row a cell if it is in CELLWISE or
its name ends so. Versions 2 and 3 have the fields of `State` and `Rates`, and as `frontK_NAME`
those of each `Front` and its `Redistribution`, under the names in the tables below.
`liquidK_velocity` has the last two velocities of each buoyant liquid. The records `freezing`,
`indicator` and `extremes` begin anew if they are missing. `migration.py` describes version 1.
"""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from ..arrays import Array, scramble
from ..errors import InputError
from ..flow.buoyant import Buoyant, BuoyantStream
from ..front.redistribution import Redistribution
from ..heat.medium import Medium
from ..meshes.band import Band
from ..meshes.grid import Grid
from ..parallel import on_root
from ..problem import StefanProblem
from ..problem.materials import FURTHEST, described
from ..routing import by_keys, by_rows, nearest
from ..schemes import advection
from ..schemes.model import Model
from ..schemes.state import Discontinuity, Fit, Front, Rates, State
from . import archive, migration
from .stepping import StepHistory

FORMAT, VERSION = "xmesh-dolfinx checkpoint", 3
CELLWISE = ("cells", "regions", "liquid", "_sides", "_velocity")
# The fields that are saved, each with the name of its array.
STATE = {name: name for name in ("u", "walls", "anchor")} | {
    "liquid_volume": "ledger",
    "redistributed": "lent",
    "offset": "lead",
    "offset_heat": "lead_heat",
    "defect": "loose",
}
RATES = ("warming", "melting", "rest")
FRONT = {name: name for name in ("carriers", "level", "direction", "reach", "aim", "waiting")}
FRONT |= {"point": "point", "start_level": "seen"}
REDISTRIBUTION = {name: name for name in ("area", "pull", "base", "least", "most")}
REDISTRIBUTION |= {"donors": "lenders", "sweep": "stride"}
SCALARS = ("time", "coldest", "hottest", "energy")
# In cells: how far a node may be from that of the checkpoint's mesh, by round-off.
SAME_PLACE = 1e-8
# The share by which round-off on another machine may change the moments of a curve.
SAME_CURVE = 1e-9


def _cell_keys(ids: Array, cells: Array) -> Array:
    return (scramble(ids) * 2.0**53).astype(np.int64)[cells].sum(axis=1)


def _physics(problem: StefanProblem) -> Any:
    """What a state cannot be carried over a change of, as JSON has it."""
    materials = [described(material) for material in problem.materials.values()]
    return {"materials": materials, "axisymmetric": bool(problem.axisymmetric)}


def _moments(medium: Medium) -> Array:
    """Sums over the materials' curves, which a change at any temperature shows in."""
    moments = []
    for curve in (part.curve for part in medium.parts if part.curve):
        near = np.abs(curve.knots) < FURTHEST
        phases = np.outer(np.arcsinh(curve.knots[near][1:]), [0, 1, 30])
        for table in (curve.heat, curve.kirchhoff, curve.share + curve.rest):
            moments.append(np.diff(table[near]) @ (2 + np.cos(phases)))
    return np.ravel(moments)


def _same_curves(medium: Medium, about: dict[str, Any]) -> bool:
    """An archive that does not have their `_moments` is judged by `_physics` alone."""
    mine = _moments(medium)
    saved = about.get("curves", mine)
    return len(saved) == len(mine) and np.allclose(saved, mine, rtol=SAME_CURVE, atol=0)


def _arrays(model: Model, history: StepHistory) -> dict[str, Array]:
    """This rank's rows of the archive."""
    grid, state = model.grid, history.state
    arrays = {"nodes": grid.ids, "reference": grid.reference, "x": state.fit.x}
    arrays |= {key: getattr(state, name).T for name, key in STATE.items()}
    arrays |= {name: getattr(state.rates, name).T for name in RATES}
    cellwise = {"cells": _cell_keys(grid.ids, grid.cells), "regions": model.medium.regions}
    for front in state.fit.fronts:
        band, prefix = front.band, f"front{front.melt}_"
        arrays[prefix + "inner"] = band.embed(band.inner)
        for part, keys in ((front, FRONT), (front.redistribution, REDISTRIBUTION)):
            arrays |= {prefix + key: band.embed(getattr(part, name)) for name, key in keys.items()}
        cellwise[prefix + "sides"] = np.zeros(len(grid.cells))
        cellwise[prefix + "sides"][band.indices] = front.sides
    for k, (current, stream) in enumerate(zip(model.currents, state.streams, strict=True)):
        if isinstance(current, Buoyant) and isinstance(stream, BuoyantStream):
            fields = np.hstack([stream.field, stream.start])
            cellwise[f"liquid{k}_velocity"] = current.quadratic.cellwise(fields)
    return {name: values[: grid.halo.owned] for name, values in arrays.items()} | cellwise


def _history(model: Model, about: dict[str, Any], arrays: dict[str, Array]) -> StepHistory:
    """The inverse of `_arrays`."""
    fronts = []
    for index in about["fronts"]:
        prefix = f"front{index}_"
        band = Band(model.grid, arrays[prefix + "inner"], model.medium.melts[index].cells)
        # An archive from before melting ranges has no `point`.
        given = {prefix + "point": np.full(model.grid.size, np.nan)} | arrays
        own, shared = (
            {name: given[prefix + key][band.nodes] for name, key in keys.items()}
            for keys in (FRONT, REDISTRIBUTION)
        )
        sides = arrays[prefix + "sides"][band.indices]
        fronts.append(Front(index, Redistribution(band, **shared), sides=sides, **own))
    rates = Rates(
        **{name: arrays[name].T.copy() for name in RATES},
        inflows=np.array(about["inflows"], float),
        lag=np.inf if about["lag"] is None else about["lag"],
    )
    fields: dict[str, Any] = {name: arrays[key].T.copy() for name, key in STATE.items()}
    state = State(
        fit=Fit(arrays["x"], tuple(fronts), about["fitted"], about.get("hurried", False)),
        rates=rates,
        heat=np.array(about["heat"], float),
        **fields,
        **{name: about[name] for name in SCALARS},
    )
    return StepHistory(state, Discontinuity(**about["onset"]))


def _streams(model: Model, state: State, about: Any, arrays: dict[str, Array]) -> tuple[Any, ...]:
    """A liquid's are saved. The others follow from the state, as all do if the flow is new."""
    streams = list(advection.streams_at(model, state))
    for k, current in enumerate(model.currents):
        if isinstance(current, Buoyant) and (name := f"liquid{k}_velocity") in arrays:
            field, start = np.split(current.quadratic.from_cellwise(arrays[name]), 2, axis=1)
            dt, peclet = about["liquids"][k]
            streams[k] = replace(current.stream(state.fit.x, field, start, dt), peclet=peclet)
    return tuple(streams)


def save(
    path: Path,
    problem: StefanProblem,
    model: Model,
    history: StepHistory,
    notes: dict[str, Any],
    records: dict[str, Array],
) -> None:
    """Write a state atomically, with `notes` for JSON and `records` of the nodes. Collective."""
    state, comm = history.state, model.grid.comm
    about = {name: getattr(state, name) for name in SCALARS} | {
        "format": FORMAT,
        "version": VERSION,
        "physics": _physics(problem),
        "curves": _moments(model.medium).tolist(),
        "loads": model.loads.names + model.openings,
        "liquids": [[s.dt, s.peclet] for s in state.streams if isinstance(s, BuoyantStream)],
        "inflows": state.rates.inflows.tolist(),
        "lag": None if np.isinf(state.rates.lag) else state.rates.lag,
        "heat": state.heat.tolist(),
        "fronts": [front.melt for front in state.fit.fronts],
        "fitted": state.fit.time,
        "hurried": state.fit.hurried,
        "onset": asdict(history.discontinuity),
        **notes,
    }
    mine = _arrays(model, history) | {
        k: rows[: model.grid.halo.owned] for k, rows in records.items()
    }
    routes = [by_keys(comm, mine[name]) for name in ("nodes", "cells")]
    orders = [np.argsort(r.send(mine[n])) for r, n in zip(routes, ("nodes", "cells"), strict=True)]
    blocks = (
        (name, routes[name.endswith(CELLWISE)].send(rows)[orders[name.endswith(CELLWISE)]])
        for name, rows in mine.items()
    )
    text = comm.bcast(json.dumps(about, default=lambda value: value.item()))
    archive.write(comm, path, text, blocks)


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"There is no checkpoint {path}. Check its name and folder.") from None
    except archive.DAMAGE:
        raise InputError(f"{path} is damaged, or is not a checkpoint. Use another copy.") from None


def read_about(path: Path) -> dict[str, Any]:
    """`about`, with the names of the "arrays". Not collective."""
    with _reading(path):
        text, names = archive.read_about(path)
        about = json.loads(text)
        if about["format"] != FORMAT or about["version"] > VERSION:
            raise InputError(
                f"{path} has format version {about['version']}, and this release reads up to "
                f"{VERSION}. Upgrade xmesh-dolfinx."
            )
        return about | {"arrays": names}


def about_of(comm: MPI.Intracomm, path: Path) -> dict[str, Any]:
    """The same on every rank."""
    return on_root(comm, lambda: read_about(path))


def _read(comm: MPI.Intracomm, path: Path, about: dict[str, Any]) -> dict[str, Array]:
    """This rank's block of each array."""
    names = sorted({"nodes", "cells", "reference", "regions", "x", "u", *about["arrays"]})
    with _reading(path):
        return {name: archive.read(comm, path, name) for name in names}


def _mine(grid: Grid, blocks: dict[str, Array]) -> dict[str, Array] | None:
    """The rows of this rank's nodes and cells; None if the archive is of another mesh.

    Nodes are found by their input indices. Where those depend on the ranks, as they do after
    `dolfinx.mesh.refine`, they are found by their places.
    """
    comm, places, keys = grid.comm, blocks["reference"], blocks["cells"]
    if comm.allreduce(len(grid.cells) - len(keys)) or places.shape[1] != grid.dim:
        return None
    slant = np.sqrt([2, 3, 5][: grid.dim])
    for saved, wanted in ((blocks["nodes"], grid.ids), (places @ slant, grid.reference @ slant)):
        to_nodes, nodes = by_rows(comm, len(places), nearest(comm, saved, wanted))
        cells = _cell_keys(to_nodes.back(blocks["nodes"][nodes]), grid.cells)
        to_cells, slots = by_rows(comm, len(keys), nearest(comm, keys, cells))
        moved = np.abs(to_nodes.back(places[nodes]) - grid.reference) > SAME_PLACE * grid.h[:, None]
        other = to_cells.back(keys[slots]) != cells
        if not grid.halo.any(moved.any() or other.any()):
            return {
                name: to_cells.back(rows[slots])
                if name.endswith(CELLWISE)
                else to_nodes.back(rows[nodes])
                for name, rows in blocks.items()
            }
    return None


def load(
    path: Path, about: dict[str, Any], problem: StefanProblem, model: Model
) -> tuple[StepHistory, dict[str, Array]]:
    """The saved state, and all arrays, with the records. Collective."""
    grid = model.grid
    blocks = _read(grid.comm, path, about)
    if (mine := _mine(grid, blocks)) is None:
        raise InputError(f"{path} was saved for another mesh. Use that mesh, or start a new run.")
    same = about["physics"] == _physics(problem) and _same_curves(model.medium, about)
    if not same or grid.halo.any(mine["regions"] != model.medium.regions):
        raise InputError(
            f"{path} was saved for another material, temperature scale or symmetry. "
            "Use the same, or start a new run."
        )
    # Nodes that were at home stay there exactly, whatever the round-off between the two meshes.
    mine["x"] = np.where(mine["x"] == mine["reference"], grid.reference, mine["x"])
    history = (migration.from_version_1 if about["version"] == 1 else _history)(model, about, mine)
    state, dirichlet = history.state, model.loads.dirichlet
    names = model.loads.names + model.openings
    if about["loads"] != names or grid.halo.any(np.isnan(state.walls) == dirichlet):
        history = migration.under_other_loads(model, state)
    streams = _streams(model, history.state, about, mine)
    history = replace(history, state=replace(history.state, streams=streams))
    return history, mine
