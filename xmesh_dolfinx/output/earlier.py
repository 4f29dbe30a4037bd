"""Reads the last state of a folder of results, for another run to start from."""

import os
from pathlib import Path
from xml.etree.ElementTree import ParseError

import numpy as np
from mpi4py import MPI

from ..errors import InputError
from ..files import read_json
from ..meshes import simplex
from ..parallel import on_root
from ..problem import StoredState
from ..solver import archive, checkpoint
from . import vtk

ZEROS = {"K": 0.0, "C": 273.15}


def read_state(
    folder: str | os.PathLike[str], comm: MPI.Intracomm = MPI.COMM_WORLD, *, unit: str | None = None
) -> StoredState:
    """The last snapshot in a folder of results, as an `initial_temperature`. Collective.

    Args:
        folder: Of a run on the same body, with any mesh.
        comm: The ranks that get it.
        unit: "K" or "C", to convert its temperatures to. By default they stay as they are written.
    """
    if unit not in (None, *ZEROS):
        raise InputError(f'unit must be "K" or "C", but is {unit!r}.')
    return on_root(comm, lambda: _read(Path(folder), unit))


def _read(folder: Path, unit: str | None) -> StoredState:
    if "dimension" not in (about := read_json(folder / "run.json")):
        raise InputError(f"{folder} holds no results. Run that case first, or correct the name.")
    dim, shift = about["dimension"], ZEROS[unit] - ZEROS.get(about["unit"], 0) if unit else 0.0
    try:
        time, name = vtk.read_series(folder / "fields.pvd")[-1]
        body = vtk.read_piece(folder / name, dim + 1)
    except (*archive.DAMAGE, OSError, ParseError, IndexError):
        raise InputError(f"The fields in {folder} are missing or damaged. Run it again.") from None
    corners, liquid = body.points[body.cells, :dim], body.cell_data["liquid"][:, None]
    # A node on a fitted front is half liquid. Format 1 has only the cells' phases.
    nodal = body.point_data.get("liquid_fraction", np.full(len(body.points), 0.5))[body.cells]
    fractions = np.where(nodal == 0.5, liquid, nodal)
    temperatures = (body.point_data["temperature"][body.cells] - shift).round(10)
    materials = checkpoint.read_about(folder / "checkpoint.npz")["physics"]["materials"]
    points = [np.ravel(m["melting_temperature"])[-1] for m in materials if "latent_heat" in m]
    # A case in Celsius is solved in kelvin if it has radiation.
    points = [point + offset for point in points for offset in (0, ZEROS["C"], -ZEROS["C"])]
    solid = simplex.volumes(corners) != 0
    parts = corners[solid], temperatures[solid], fractions[solid]
    return StoredState(str(folder), time, *parts, tuple(points))
