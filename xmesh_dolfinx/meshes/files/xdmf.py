"""XDMF files, as DOLFINx, meshio, OpenGeoSys and ParaView write them."""

import os
import re
import sys
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...text import read_bytes
from .elements import SHAPES, Block, Elements, understood
from .grids import blocks_of, check_groups

# XDMF's names of shapes, by their first letters.
NAMES = {"polyv": "Point", "polyl": "Line", "edge": "Line", "wedge": "Prism"}
NAMES |= {shape[:3].lower(): shape for shape in SHAPES}
# The shapes of a mixed list, with their nodes. Those with none give the number after the code.
MIXED = {1: ("Point", 0), 2: ("Line", 0), 4: ("Triangle", 3), 5: ("Quadrilateral", 4)}
MIXED |= {6: ("Tetrahedron", 4), 7: ("Pyramid", 5), 8: ("Prism", 6), 9: ("Hexahedron", 8)}
MIXED |= {34: ("Line", 3), 35: ("Quadrilateral", 9), 36: ("Triangle", 6), 37: ("Quadrilateral", 8)}
MIXED |= {38: ("Tetrahedron", 10), 39: ("Pyramid", 13), 40: ("Prism", 15), 41: ("Prism", 18)}
MIXED |= {48: ("Hexahedron", 20), 49: ("Hexahedron", 24), 50: ("Hexahedron", 27)}


@dataclass(frozen=True)
class Item:
    """An array, in the XML or in a file of the `folder`."""

    folder: Path
    keys: dict[str, str]
    text: str

    def read(self, part: Any = None) -> Array:
        """All of it; or of a plain array in HDF5, the rows `part(count)`."""
        h5py = _h5py()

        kind = (
            "i"
            if "int" in self.keys.get("NumberType", self.keys.get("DataType", "")).lower()
            else "f"
        )
        shape, form = [int(n) for n in self.keys["Dimensions"].split()], self.keys.get("Format")
        if form in (None, "XML"):
            return np.array(self.text.split(), f"{kind}8").reshape(shape)
        place, _, slab = self.text.partition("|")
        name, _, inside = place.rpartition(":") if form == "HDF" else (place, "", "")
        if not (path := self.folder / name.replace("\\", "/")).is_file():
            raise InputError(f"its numbers are in {path}, which is missing. Copy that too.")
        if form != "HDF":
            dtype = (
                f"{'>' * (self.keys.get('Endian') == 'Big')}{kind}{self.keys.get('Precision', 4)}"
            )
            seek = int(self.keys.get("Seek", 0))
            return np.fromfile(path, dtype, int(np.prod(shape)), offset=seek).reshape(shape)
        with h5py.File(path, "r", locking=False) as file:
            if not slab:
                return file[inside][part(len(file[inside])) if part else ()]
            rows = np.array([row.split() for row in slab.split(":")[:3]], int)
            return file[inside][tuple(slice(a, a + b * n, b) for a, b, n in rows.T)].reshape(shape)


@dataclass(frozen=True)
class Grid:
    """Cells of one `shape`, or of "" if mixed; and the name of each tag and dimension with one."""

    shape: str
    x: Item
    cells: Item
    data: dict[str, Item]
    names: dict[tuple[int, int], str]


@understood()
def grids_of(path: Path) -> list[Grid]:
    """Those of a file at its first time. DOLFINx writes tags as more grids on the same nodes."""
    root, grids = ElementTree.fromstring(read_bytes(path)), []
    for series in root.findall(".//Grid[@CollectionType='Temporal']"):
        series[:] = series.findall("Grid")[:1]

    def item(owner: Any) -> Item:
        (data, *more), keys = owner.findall("DataItem"), owner.attrib
        moves = any(map(float, f"{keys.get('Origin', '')} {keys.get('BaseOffset', '')}".split()))
        if more or moves or "Reference" in data.attrib or len(data):
            raise InputError(
                f"its {owner.tag} is put together from parts, or has an offset, which is not "
                "understood. Open it in ParaView, and save it as .vtu."
            )
        return Item(path.parent, data.attrib, (data.text or "").strip())

    for grid in root.iter("Grid"):
        if (cells := grid.find("Topology")) is None:
            continue
        kind = cells.get("TopologyType", cells.get("Type", ""))
        shape = next((s for start, s in NAMES.items() if kind.lower().startswith(start)), "")
        if not shape and kind.lower() != "mixed":
            raise InputError(f"it has {kind} cells. Export it with triangles or tetrahedra.")
        texts = "".join(part.text or "" for part in grid.findall("Information"))
        maps = map(ElementTree.fromstring, re.findall(r"<map .*?</map>", texts))
        names = {(int(m.text or ""), int(m.attrib["dim"])): m.attrib["key"] for m in maps}
        data = {p.attrib["Name"]: item(p) for p in grid.findall("Attribute[@Center='Cell']")}
        x = item([*grid.iter("Geometry"), *root.iter("Geometry")][0])
        grids.append(Grid(shape, x, item(cells), data, names))
    return grids


def _cells(grid: Grid) -> tuple[Array, Array, Array]:
    """The shapes, where the nodes of each begin, and those nodes."""
    listed = grid.cells.read().astype(int)
    if grid.shape:
        listed = listed if listed.ndim == 2 else listed.reshape(-1, SHAPES[grid.shape][1])
        offsets = np.arange(len(listed) + 1) * listed.shape[1]
        return np.full(len(listed), grid.shape), offsets, listed.ravel()
    codes, shapes, nodes, offsets, k = listed.ravel().tolist(), [], list[int](), [0], 0
    while k < len(codes):
        if codes[k] not in MIXED:
            raise InputError(f"it has cells of type {codes[k]}. Use triangles or tetrahedra.")
        shape, count = MIXED[codes[k]]
        k, count = (k + 1, count) if count else (k + 2, codes[k + 1])
        nodes += codes[k : (k := k + max(count, 0))]
        shapes.append(shape)
        offsets.append(len(nodes))
    return np.array(shapes), np.array(offsets), np.array(nodes)


@understood()
def read_xdmf(path: Path, groups: str | None) -> Elements:
    """The mesh and its tags."""
    if not (grids := grids_of(path)):
        raise InputError("it holds no mesh. Write the mesh into it, and not only its fields.")
    x, blocks, notices = grids[0].x.read(), list[Block](), list[str]()
    for grid in grids:
        if grid.x != grids[0].x and not np.array_equal(grid.x.read(), x):
            raise InputError("it holds several meshes. Write yours to a file of its own.")
        data = {name: item.read() for name, item in grid.data.items()}
        blocks += blocks_of(*_cells(grid), data, grid.names, groups, notices)
    check_groups(groups, [name for grid in grids for name in grid.data], blocks)
    return Elements(np.pad(x.astype(float), [(0, 0), (0, 3 - x.shape[1])]), blocks, notices)


def _h5py() -> Any:
    """It must keep to its own HDF5, since `dolfinx.fem.petsc` can put another in front of that."""
    flags = sys.getdlopenflags()
    sys.setdlopenflags(flags | getattr(os, "RTLD_DEEPBIND", 0))
    try:
        return import_module("h5py")
    finally:
        sys.setdlopenflags(flags)
