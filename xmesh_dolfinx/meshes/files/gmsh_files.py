"""The files that Gmsh reads: its own, CAD bodies, and the meshes of MED and Nastran."""

import re
from pathlib import Path
from typing import Any

from ...errors import InputError
from ...text import decode, read_bytes
from .elements import Block, Elements, run_job

# A generated mesh may have this many cells: far more than Gmsh makes in reasonable time.
MOST_CELLS = 20_000_000
CAD, NASTRAN = (".step", ".stp", ".brep"), (".bdf", ".nas", ".nastran")
# How each kind of file begins, and how it ends. Gmsh would execute any text that is none of them.
MARKS = {
    ".step": (rb"\s*ISO-10303-21", rb"END-ISO-10303-21"),
    ".brep": (rb"\s*(DBRep_DrawableShape|CASCADE Topology)", b""),
    ".med": (rb"\x89HDF", b""),
    ".bdf": (rb"(?ms).*?^GRID", b""),
}
# A STEP file's unit of length: how it is declared, OpenCASCADE's name, its own, and its metres.
STEP_UNITS = [
    (rb"(?i)CONVERSION_BASED_UNIT\s*\(\s*'INCH", "INCH", "inches", 0.0254),
    (rb"(?i)CONVERSION_BASED_UNIT\s*\(\s*'FOOT", "FT", "feet", 0.3048),
    (rb"SI_UNIT\s*\(\s*\.MILLI\.\s*,\s*\.METRE", "MM", "millimetres", 1e-3),
    (rb"SI_UNIT\s*\(\s*\.CENTI\.\s*,\s*\.METRE", "CM", "centimetres", 1e-2),
    (rb"SI_UNIT\s*\(\s*\.MICRO\.\s*,\s*\.METRE", "UM", "micrometres", 1e-6),
    (rb"SI_UNIT\s*\(\s*\$\s*,\s*\.METRE", "M", "metres", 1.0),
]


def read_with_gmsh(
    path: Path, folder: Path, size: float | None, scale: float, halvings: int, variables: Any
) -> Elements:
    """A script or a body is meshed, and its cells are split `halvings` times on its geometry."""
    (x, listed, said, dim), notices = ask_gmsh(
        path, folder, size, scale, halvings, "mesh", variables
    )
    blocks = [Block(*fields) for fields in listed]
    if path.suffix.lower() in NASTRAN:
        _check_nastran(decode(read_bytes(path)), sum(len(block.nodes) for block in blocks))
    return Elements(x, blocks, notices + said, dim)


def ask_gmsh(
    path: Path,
    folder: Path,
    size: float | None,
    scale: float,
    halvings: int,
    question: Any,
    variables: Any,
) -> tuple[Any, list[str]]:
    """The answer of `gmsh_job` to a `question` on a file, and notices."""
    data, suffix = read_bytes(path), path.suffix.lower()
    suffix = ".bdf" if suffix in NASTRAN else suffix.replace(".stp", ".step")
    unit, notices = "", list[str]()
    if suffix == ".geo":
        kind, text = "geo", decode(data).encode()
        # If it can, it stays in its place, where the files that it includes are.
        in_place = text == data.replace(b"\r\n", b"\n") and path.suffix == ".geo"
        staged, data = path.resolve() if in_place else folder / "script.geo", text + b"\n"
    elif suffix in MARKS:
        kind, staged = "cad" if suffix in CAD else suffix[1:], folder / f"mesh{suffix}"
        data = _checked(data if suffix == ".med" else decode(data).encode() + b"\n", suffix)
        for pattern, target, name, metres in STEP_UNITS if suffix == ".step" else ():
            if re.search(pattern, data):
                unit = target
                hint = f"The STEP file says that it is in {name}. If so, set scale = {metres:g}."
                notices = [hint] * (scale != metres)
                break
    else:
        (kind, data), staged = _msh(data), folder / "mesh.msh"
    if staged != path.resolve():
        staged.write_bytes(data)
    request = {"size": size, "unit": unit, "halvings": halvings, "most_cells": MOST_CELLS}
    request["variables"] = variables
    return run_job(
        "Gmsh", folder, path=str(staged), kind=kind, question=question, **request
    ), notices


def _check_nastran(text: str, count: int) -> None:
    """Gmsh passes over the cards and the coordinate systems that it does not know."""
    cards = re.findall(r"(?mi)^C(?:TRI|QUAD|TETRA|HEXA|PENTA|PYRA|BAR|ROD|BEAM|AXI|SHEAR)", text)
    local = r"(?mi)^(INCLUDE|GRDSET|GRID(\*?,[^,]*, *| {4}.{8} {0,7}|\* {3}.{16} {0,15})[1-9])"
    if len(cards) != count or re.search(local, text):
        raise InputError(
            "it has included files, nodes in local coordinates, or elements that Gmsh does not "
            "read. Export one file in the basic system with 8-character fields, or use .unv."
        )


def _checked(data: bytes, suffix: str) -> bytes:
    start, end = MARKS[suffix]
    if not re.match(start, data):
        raise InputError(f"it is no {suffix} file. Export it again, or correct its name.")
    if not re.search(end, data[-2000:]):
        raise InputError("it is truncated. Copy or export it again.")
    return data


def _msh(data: bytes) -> tuple[str, bytes]:
    if not re.search(rb"\$MeshFormat\s+\S+\s+1\s", data[:4096]):
        data = decode(data).lstrip().encode()
    header = re.match(rb"(?:\$Comments.*?\$EndComments\s+)?\$MeshFormat\s+(\d)", data, re.DOTALL)
    if header is None:
        raise InputError(
            "it is not a Gmsh mesh of format 2.2, 4.0 or 4.1. The other files that can be read are "
            ".geo, .step, .brep, .xdmf, .vtu, .pvtu, .vtk, .vtkhdf, .inp, .unv, .med, .bdf and "
            ".nas. Export it as one of them; COMSOL writes .nas."
        )
    if b"$EndElements" not in data or not re.search(rb"\$End\w+\s*$", data[-200:]):
        raise InputError("it is truncated, or holds no elements. Copy or export it again.")
    return "msh2" if header[1] == b"2" else "msh", data[data.index(b"$MeshFormat") :]
