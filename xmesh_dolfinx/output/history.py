"""CSV files that grow by whole rows, the first column of which is the time."""

import csv
import io
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..files import append_text

# The columns of history.csv that come from a StepReport.
REPORTED = ("dt", "linear_solves", "energy_error", "stored_latent_heat", "min_cell_ratio")
# Those of checks.csv, after the time.
CHECKED = ("min_temperature", "max_temperature", "fitted_share", "uncertain_volume")


def header_line(names: Iterable[str]) -> str:
    """Names quoted as needed. An apostrophe keeps spreadsheets from running one as a formula."""
    text = io.StringIO()
    safe = ["'" + name if name.lstrip().startswith(tuple("=+-@")) else name for name in names]
    csv.writer(text, lineterminator="\n").writerow(safe)
    return text.getvalue()


def kept_text(path: Path, names: Sequence[str], until: float | None) -> str:
    """The header, and the whole rows of an existing table up to a time."""
    header = header_line(names)
    if until is None:
        return header
    lines = path.read_text("utf-8", "replace").split("\n")[:-1] if path.exists() else []
    if not lines or lines[0] + "\n" != header:
        raise InputError(
            f"{path} is missing, or has other columns than this run: {header.strip()}. "
            "Resume with the same probes, boundaries and sources, or start a new run."
        )
    try:
        return header + "".join(
            f"{row}\n" for row in lines[1:] if float(row.split(",")[0]) <= until
        )
    except ValueError:
        raise InputError(f"{path} has been changed. Restore it, or start a new run.") from None


def append(path: Path, rows: Iterable[Iterable[float]], *, sync: bool = False) -> None:
    """Add rows with every digit."""
    append_text(path, "".join(",".join(map(str, row)) + "\n" for row in rows), sync=sync)


def read(path: Path) -> Array:
    """The numbers of a table, one row a column."""
    header, *rows = path.read_text("utf-8").split("\n")[:-1]
    width = len(next(csv.reader([header])))
    return np.array([row.split(",") for row in rows], float).reshape(-1, width).T
