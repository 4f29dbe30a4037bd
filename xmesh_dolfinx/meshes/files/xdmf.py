"""XDMF files, of which meshio reads one grid at a time."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from ...errors import InputError
from ...text import read_bytes
from .elements import Elements, run_job

CORNERS = {"line": 2, "polyline": 2, "triangle": 3, "tetrahedron": 4}


@dataclass(frozen=True)
class Heavy:
    """An array in an HDF5 file."""

    path: Path
    name: str


@dataclass(frozen=True)
class Listed:
    """A grid of simplices: its cell data, and the name of each tag and dimension that has one."""

    dim: int
    cells: Heavy
    data: dict[str, Heavy]
    names: dict[tuple[int, int], str]


def _root(path: Path) -> ElementTree.Element:
    try:
        root = ElementTree.fromstring(read_bytes(path))
    except ElementTree.ParseError as error:
        raise InputError(f"it is not whole XML ({error}). Copy or export it again.") from None
    # The later grids of a series in time repeat the first.
    for series in root.findall(".//Grid[@CollectionType='Temporal']"):
        series[:] = series.findall("Grid")[:1]
    return root


def _heavy(folder: Path, item: ElementTree.Element | None) -> Heavy | None:
    if item is None or item.get("Format") != "HDF":
        return None
    name, _, inside = (item.text or "").strip().rpartition(":")
    return Heavy(folder / name.replace("\\", "/"), inside)


def plain_grids(path: Path) -> tuple[Heavy, list[Listed]] | None:
    """The nodes and the grids of a file that ranks can read in blocks; else None."""
    root, grids = _root(path), []
    nodes = {_heavy(path.parent, part.find("DataItem")) for part in root.iter("Geometry")}
    for grid in root.iter("Grid"):
        if (cells := grid.find("Topology")) is None:
            continue
        corners = CORNERS.get(cells.get("TopologyType", cells.get("Type", "")).lower())
        listed = _heavy(path.parent, cells.find("DataItem"))
        parts = grid.findall("Attribute[@Center='Cell']")
        data: Any = {p.get("Name"): _heavy(path.parent, p.find("DataItem")) for p in parts}
        if corners is None or listed is None or None in data.values():
            return None
        try:
            texts = [part.text or "" for part in grid.findall("Information")]
            maps = [m for text in texts if "<main" in text for m in ElementTree.fromstring(text)]
            names = {(int(m.text or ""), int(m.attrib["dim"])): m.attrib["key"] for m in maps}
        except (ElementTree.ParseError, ValueError, KeyError):
            return None
        grids.append(Listed(corners - 1, listed, data, names))
    return (x, grids) if grids and len(nodes) == 1 and (x := nodes.pop()) else None


def read_xdmf(path: Path, folder: Path, groups: str | None) -> Elements:
    """The mesh and its tags, which DOLFINx writes as further grids on the same nodes."""
    root = _root(path)
    for item in root.iter("DataItem"):
        if heavy := _heavy(path.parent, item):
            if not heavy.path.is_file():
                raise InputError(
                    f"its numbers are in {heavy.path}, which is missing. Copy that too."
                )
            if not (link := folder / heavy.path.name).exists():
                link.symlink_to(heavy.path.resolve())
            item.text = f"{link.name}:{heavy.name}"
    nodes, paths = root.find(".//Geometry"), list[Path]()
    for grid in root.iter("Grid"):
        if (cells := grid.find("Topology")) is None or nodes is None:
            continue
        if (shape := cells.get("TopologyType", "")).startswith("Poly"):
            cells.set("TopologyType", shape.capitalize())  # DOLFINx writes "PolyLine".
        single = ElementTree.Element("Xdmf", Version="3.0")
        ElementTree.SubElement(ElementTree.SubElement(single, "Domain"), "Grid").extend(
            [
                next(grid.iter("Geometry"), nodes),
                cells,
                *grid.findall("Attribute[@Center='Cell']"),
                *(part for part in grid.findall("Information") if "<main" in (part.text or "")),
            ]
        )
        paths.append(folder / f"grid{len(paths)}.xdmf")
        ElementTree.ElementTree(single).write(paths[-1])
    if not paths:
        raise InputError("it holds no mesh. Write the mesh into it, and not only its fields.")
    return run_job("meshio", folder, paths=paths, kind="xdmf", groups=groups)
