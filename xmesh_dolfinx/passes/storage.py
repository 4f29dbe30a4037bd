"""What a result folder keeps of its passes, and how a finished pass replaces the one before.

passes.npz has the pass's mesh, and the outcomes of the earlier passes. A
later pass is written to the folder NEXT, and is moved up once it has finished.
"""

import json
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..files import read_json, replacing, write_text
from ..output import vtk
from ..output.fields import FRAME
from ..output.folder import FRAMES, STANDARD, Folder
from ..output.profiles import PROFILES
from ..solver import archive
from .control import Outcome
from .tree import Tree

RECORD, NEXT, MOVES = "passes.npz", "next-pass", "moves.json"


def write(path: Path, tree: Tree, outcomes: list[Outcome], record: dict[str, Any]) -> None:
    """Replace the file at `path`."""
    arrays = record | {f"tree_{name}": values for name, values in vars(tree).items()}
    arrays |= {
        f"{k}_{name}": v for k, each in enumerate(outcomes) for name, v in vars(each).items()
    }
    with replacing(path) as file:
        np.savez(file, count=len(outcomes), **arrays)


def read(path: Path) -> tuple[Tree, list[Outcome], dict[str, Any]]:
    """The inverse of `write`."""
    try:
        with np.load(path, allow_pickle=False) as file:
            saved = {name: a if a.ndim else a.item() for name, a in file.items()}
        tree = Tree(*(saved.pop(f"tree_{part.name}") for part in fields(Tree)))
        names, count = [part.name for part in fields(Outcome)], saved.pop("count")
        return tree, [Outcome(*(saved.pop(f"{k}_{n}") for n in names)) for k in range(count)], saved
    except archive.DAMAGE:
        raise InputError(f"{path} is damaged. Use another copy, or start a new run.") from None


def promote(folder: Path) -> None:
    """Begin to move the finished pass up. If a kill stops that, `complete` goes on with it."""
    new = [f"{kind}/{file.name}" for kind in FRAMES for file in (folder / NEXT / kind).iterdir()]
    stale = [
        name
        for kind in FRAMES
        for count in [len(vtk.read_series(folder / f"{kind}.pvd"))]
        for file in (folder / kind).iterdir()
        if (found := FRAME.fullmatch(file.name)) and int(found[1]) < count
        if (name := f"{kind}/{file.name}") not in new
    ]
    about = Folder(folder / NEXT, True).about | {"pending": False}
    # The first pass has found a name for the profiles that is not a user's.
    about["profiles"] = Folder(folder, True).about.get("profiles")
    moves = {"new": [*new, *STANDARD[::-1], RECORD], "stale": stale, "about": about}
    write_text(folder / NEXT / MOVES, json.dumps(moves))
    complete(folder)


def complete(folder: Path) -> None:
    """Finish moving a pass up, if that has begun."""
    if moves := read_json(folder / NEXT / MOVES):
        for name in moves["new"]:
            with suppress(FileNotFoundError):
                (folder / NEXT / name).replace(folder / name)
        if (folder / NEXT / PROFILES).exists():
            (folder / NEXT / PROFILES).replace(folder / moves["about"]["profiles"])
        for name in moves["stale"]:
            (folder / name).unlink(missing_ok=True)
        Folder(folder, True).write_about(moves["about"])
        discard(folder)


def discard(folder: Path) -> None:
    """Remove what we have written to NEXT."""
    path = folder / NEXT
    if (is_ours := read_json(path / "run.json").get("pending")) or "stale" in read_json(
        path / MOVES
    ):
        if is_ours:
            Folder(path, True).clear(copies=True)
        frames = [p for kind in FRAMES for p in path.glob(f"{kind}/*") if FRAME.fullmatch(p.name)]
        for file in (*frames, *(path / n for n in (*STANDARD, "run.json", MOVES))):
            file.unlink(missing_ok=True)
        for empty in (*(path / kind for kind in FRAMES), path):
            with suppress(OSError):
                empty.rmdir()
