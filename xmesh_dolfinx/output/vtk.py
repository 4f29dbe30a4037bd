"""The three VTK XML formats that a moving mesh needs: a piece, a set of pieces, and a series.

DOLFINx's own writers either keep the first geometry, or write text and no series until closed.
"""

import base64
import zlib
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from ..arrays import Array
from ..files import replacing
from ..problem.functions import padded

CELL_TYPES = {1: 1, 2: 3, 3: 5, 4: 10}  # by the number of vertices
# Three 8-byte counts and one block size, in base64.
HEADER_LENGTH = 44


@dataclass(frozen=True)
class Piece:
    """Simplices with values at their points and in their cells."""

    points: Array
    cells: Array
    point_data: dict[str, Array] = field(default_factory=dict)
    cell_data: dict[str, Array] = field(default_factory=dict)


def _root(kind: str) -> tuple[Element, Element]:
    root = Element(
        "VTKFile",
        type=kind,
        version="1.0",
        byte_order="LittleEndian",
        header_type="UInt64",
        compressor="vtkZLibDataCompressor",
    )
    return root, SubElement(root, kind)


def _save(path: Path, root: Element) -> None:
    ElementTree.indent(root)
    with replacing(path) as file:
        ElementTree.ElementTree(root).write(file, "utf-8", xml_declaration=True)


def _declare(parent: Element, tag: str, name: str, values: Array) -> Element:
    kind = {"f": "Float", "i": "Int", "u": "UInt"}[values.dtype.kind] + str(8 * values.itemsize)
    width = {"NumberOfComponents": str(values.shape[1])} if values.ndim > 1 else {}
    return SubElement(parent, tag, width, type=kind, Name=name)


def _add(parent: Element, name: str, values: Array) -> None:
    packed = zlib.compress(values.tobytes(), 1) if values.size else b""
    header = np.array(
        [1, values.nbytes, values.nbytes, len(packed)] if packed else [0, 0, 0], "<u8"
    )
    element = _declare(parent, "DataArray", name, values)
    element.set("format", "binary")
    element.text = (base64.b64encode(header.tobytes()) + base64.b64encode(packed)).decode()


def write_piece(path: Path, piece: Piece) -> None:
    """Write a compressed binary .vtu file."""
    root, grid = _root("UnstructuredGrid")
    count, corners = piece.cells.shape
    node = SubElement(
        grid, "Piece", NumberOfPoints=str(len(piece.points)), NumberOfCells=str(count)
    )
    _add(SubElement(node, "Points"), "points", padded(piece.points).T)
    cells = SubElement(node, "Cells")
    _add(cells, "connectivity", piece.cells.ravel().astype(np.int64))
    _add(cells, "offsets", corners * np.arange(1, count + 1))
    _add(cells, "types", np.full(count, CELL_TYPES[corners], np.uint8))
    for tag, data in (("PointData", piece.point_data), ("CellData", piece.cell_data)):
        parent = SubElement(node, tag, {"Scalars": next(iter(data))} if data else {})
        for name, values in data.items():
            _add(parent, name, values)
    _save(path, root)


def write_pieces(path: Path, names: Iterable[str], like: Piece) -> None:
    """Write the .pvtu file that joins the pieces of all ranks."""
    root, grid = _root("PUnstructuredGrid")
    _declare(SubElement(grid, "PPoints"), "PDataArray", "points", np.zeros((0, 3)))
    for tag, data in (("PPointData", like.point_data), ("PCellData", like.cell_data)):
        parent = SubElement(grid, tag, {"Scalars": next(iter(data))} if data else {})
        for name, values in data.items():
            _declare(parent, "PDataArray", name, values)
    for name in names:
        SubElement(grid, "Piece", Source=name)
    _save(path, root)


def write_series(path: Path, frames: Iterable[tuple[float, str]]) -> None:
    """Write a .pvd file of times and files."""
    root = Element("VTKFile", type="Collection", version="1.0")
    collection = SubElement(root, "Collection")
    for time, name in frames:
        SubElement(collection, "DataSet", timestep=repr(float(time)), part="0", file=name)
    _save(path, root)


def read_series(path: Path) -> list[tuple[float, str]]:
    """The times and files of a .pvd file."""
    entries = ElementTree.parse(path).iter("DataSet")
    return [(float(entry.attrib["timestep"]), entry.attrib["file"]) for entry in entries]


def read_piece(path: Path, corners: int) -> Piece:
    """A .vtu or .pvtu file that this module has written, whose cells have so many `corners`."""
    root = ElementTree.parse(path)
    if path.suffix == ".pvtu":
        parts = [
            read_piece(path.parent / node.attrib["Source"], corners) for node in root.iter("Piece")
        ]
        firsts = np.cumsum([0, *(len(part.points) for part in parts)])
        return Piece(
            np.concatenate([part.points for part in parts]),
            np.concatenate(
                [part.cells + first for part, first in zip(parts, firsts, strict=False)]
            ),
            {
                n: np.concatenate([part.point_data[n] for part in parts])
                for n in parts[0].point_data
            },
            {n: np.concatenate([part.cell_data[n] for part in parts]) for n in parts[0].cell_data},
        )

    def arrays(tag: str) -> dict[str, Array]:
        result = {}
        for node in root.findall(f".//{tag}/DataArray"):
            packed = base64.b64decode((node.text or "")[HEADER_LENGTH:])
            values = np.frombuffer(packed and zlib.decompress(packed), node.attrib["type"].lower())
            width = node.get("NumberOfComponents")
            result[node.attrib["Name"]] = values.reshape(-1, int(width)) if width else values
        return result

    points, cells = arrays("Points")["points"], arrays("Cells")["connectivity"]
    return Piece(
        points.reshape(-1, 3), cells.reshape(-1, corners), arrays("PointData"), arrays("CellData")
    )
