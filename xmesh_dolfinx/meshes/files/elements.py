"""What a file holds, as the readers hand it over."""

import json
import os
import subprocess
import sys
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import InputError

Key = tuple[int, str]  # the number and the name of a group


@dataclass(frozen=True)
class Block:
    """Elements of one shape that are in the same groups. An element may be in several blocks."""

    dim: int
    shape: str  # as Gmsh calls it
    order: int
    groups: list[Key]
    nodes: Array  # the corners


@dataclass(frozen=True)
class Elements:
    """The nodes and the elements of all dimensions."""

    x: Array
    blocks: list[Block]
    dim: int = 0  # of the geometry, if the file has one
    node_sets: dict[str, Array] = field(default_factory=dict)
    notices: list[str] = field(default_factory=list)


def run_job(reader: str, folder: Path, **request: Any) -> Elements:
    """Run the script of the library `reader` in a process of its own, with `folder` to write in.

    These libraries crash on some damaged files, and must not take the ranks with them.
    """
    job, output = Path(__file__).with_name(f"{reader.lower()}_job.py"), folder / "arrays.npz"
    result = subprocess.run(
        [sys.executable, "-P", job, json.dumps(request, default=str), output],
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        errors="replace",
    )
    if result.returncode or not output.exists():
        lines = result.stderr.replace(str(folder) + os.sep, "").strip().splitlines()
        crashed = result.returncode <= 0 or not lines
        reason = "it stopped on this file, which may be damaged" if crashed else lines[-1]
        if reason.startswith(("OSError", "ModuleNotFoundError")):
            reason += ". Install the Python packages and the system libraries that the README lists"
        raise InputError(f"{reader} reports: {reason.rstrip('.')}.")
    with np.load(output) as arrays:
        about = json.loads(str(arrays["about"]))
        blocks = [
            Block(**b | {"groups": list(map(tuple, b["groups"])), "nodes": arrays[f"block{k}"]})
            for k, b in enumerate(about["blocks"])
        ]
        sets = {name: arrays[f"set{k}"] for k, name in enumerate(about["node_sets"])}
        return Elements(arrays["x"], blocks, about["dim"], sets, about["notices"])
