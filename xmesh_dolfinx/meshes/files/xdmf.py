"""XDMF files, of which meshio reads one grid at a time."""

from pathlib import Path
from xml.etree import ElementTree

from ...errors import InputError
from ...text import read_bytes
from .elements import Elements, run_job


def read_xdmf(path: Path, folder: Path, groups: str | None) -> Elements:
    """The mesh and its tags, which DOLFINx writes as further grids on the same nodes."""
    try:
        root = ElementTree.fromstring(read_bytes(path))
    except ElementTree.ParseError as error:
        raise InputError(f"it is not whole XML ({error}). Copy or export it again.") from None
    for item in root.iter("DataItem"):
        if item.get("Format") == "HDF":
            name, _, inside = (item.text or "").strip().rpartition(":")
            if not (heavy := path.parent / name.replace("\\", "/")).is_file():
                raise InputError(f"its numbers are in {heavy}, which is missing. Copy that too.")
            if not (link := folder / heavy.name).exists():
                link.symlink_to(heavy.resolve())
            item.text = f"{link.name}:{inside}"
    # The later grids of a series in time repeat the first.
    for series in root.findall(".//Grid[@CollectionType='Temporal']"):
        series[:] = series.findall("Grid")[:1]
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
