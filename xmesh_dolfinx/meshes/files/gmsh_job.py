"""A script that runs Gmsh on one file, for `elements.run_job`."""

import math
import pickle
import re
import sys
from pathlib import Path
from typing import Any

import gmsh
import numpy as np

# The estimate of a mesh's size divides the model no finer than this: its curves, by dimension,
# and then its body. A body as fine as these curves is far beyond the limit, even a slender one.
CURVE_PARTS, BODY_PARTS = {1: 100_000, 2: 100_000, 3: 5_000}, 15

# With no size, a body is as large as so many squares or cubes of its cells' size.
BOXES = 100
# A CAD body's holes and fillets get this many cells a turn, but none under FINEST of the size.
PER_TURN, FINEST = 12, 0.25


def _corners(dim: int) -> Any:
    """The corner coordinates of the simplices of one dimension."""
    tags, x, _ = gmsh.model.mesh.getNodes()
    order = np.argsort(tags)
    nodes = gmsh.model.mesh.getElementsByType({1: 1, 2: 2, 3: 4}[dim])[1]
    return x.reshape(-1, 3)[order[np.searchsorted(tags[order], nodes)]].reshape(-1, dim + 1, 3)


def _estimate(dim: int) -> float:
    """About the least number of cells that the script asks for, from two cheap meshes."""
    box = gmsh.model.getBoundingBox(-1, -1)
    diagonal = math.dist(box[:3], box[3:])
    names = ("MeshSizeMin", "MeshSizeMax", "MeshSizeFactor", "ElementOrder")
    given = {name: gmsh.option.getNumber(f"Mesh.{name}") for name in names}
    sizes = []
    exact = sum(gmsh.model.occ.getMass(*body) for body in gmsh.model.occ.getEntities(dim))
    # A thin body has no coarse mesh, and Gmsh would not mesh again once it had raised that.
    gmsh.option.setNumber("General.AbortOnError", 0)
    try:
        for parts, level in ((CURVE_PARTS[dim], 1), (BODY_PARTS, dim)):
            least = diagonal / parts / given["MeshSizeFactor"]
            trial = {"MeshSizeMin": least, "MeshSizeMax": max(least, given["MeshSizeMax"])}
            for name, value in (trial | {"ElementOrder": 1}).items():
                gmsh.option.setNumber(f"Mesh.{name}", value)
            gmsh.model.mesh.generate(level)
            corners = _corners(level)
            edges = corners[:, 1:] - corners[:, :1]
            gram = np.abs(np.linalg.det(edges @ edges.transpose(0, 2, 1)))
            sizes.append(np.sqrt(gram) / math.factorial(level))
            gmsh.model.mesh.clear()
            longest = sizes[0].max()
            if (diagonal / longest) ** dim < 1e6:
                return 0.0
        return float(math.factorial(dim) * max(sizes[1].sum(), exact) / longest**dim)
    except Exception:
        gmsh.model.mesh.clear()
        return 0.0  # The real meshing reports what is wrong with the model.
    finally:
        gmsh.option.setNumber("General.AbortOnError", 2)
        for name, value in given.items():
            gmsh.option.setNumber(f"Mesh.{name}", value)


def _prepare_cad(size: float | None) -> None:
    """Join the parts, and make each of them and each of their faces a group."""
    model, dim = gmsh.model, gmsh.model.getDimension()
    parts = model.getEntities(dim)
    names = {part: model.getEntityName(*part).rpartition("/")[2] for part in parts}
    if len(parts) > 1:
        pieces = model.occ.fragment(parts, [])[1]
        model.occ.synchronize()
        names = {
            tuple(p): names[part] for part, made in zip(parts, pieces, strict=True) for p in made
        }
    for level, tag in [*model.getEntities(dim), *model.getEntities(dim - 1)]:
        name = names.get((level, tag)) or model.getEntityName(level, tag).rpartition("/")[2]
        own = "translator" not in name and list(names.values()).count(name) < 2
        model.addPhysicalGroup(level, [tag], tag, name if own else "")
    size = size or (sum(model.occ.getMass(*p) for p in model.getEntities(dim)) / BOXES) ** (1 / dim)
    model.mesh.setSize(model.getEntities(0), size)
    options = {"MeshSizeMax": size, "MeshSizeMin": FINEST * size, "MeshSizeFromCurvature": PER_TURN}
    for option, value in options.items():
        gmsh.option.setNumber(f"Mesh.{option}", value)


def _load(
    path: str,
    kind: str,
    most_cells: int,
    size: float | None,
    unit: str,
    meshes: bool,
    variables: Any,
) -> str:
    given = [word for name, value in variables for word in ("-setnumber", name, repr(value))]
    gmsh.initialize(["gmsh", *given], readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    # Format 2 gives each element a group of its own, which Gmsh would spread over its entity.
    gmsh.option.setNumber("Mesh.SwitchElementTags", kind == "msh2")
    gmsh.option.setString("Geometry.OCCTargetUnit", unit)
    if kind == "cad":
        gmsh.model.occ.importShapes(path)
        gmsh.model.occ.synchronize()
    else:
        gmsh.open(path)
    if kind == "msh2" and not any(tag for _, tag in gmsh.model.getEntities()):
        gmsh.finalize()
        return _load(path, "msh", most_cells, size, unit, meshes, variables)
    dim = gmsh.model.getDimension()
    if kind in ("msh", "bdf") and not gmsh.model.getPhysicalGroups():
        return "entities"
    if dim > 0 and kind == "cad":
        _prepare_cad(size)
    if (
        meshes
        and kind in ("geo", "cad")
        and dim > 0
        and not gmsh.model.mesh.getElementTypes(dim).size
    ):
        if (cells := _estimate(dim)) > most_cells:
            raise ValueError(
                f"it asks for at least {cells:.1e} cells, and the limit is {most_cells:,}. "
                "Use a larger mesh size, and check its unit"
            )
        gmsh.model.mesh.generate(dim)
    return kind


def _saved(kind: str, notices: list[str]) -> list[tuple[int, int]]:
    """The entities to take. Of a script's, Gmsh saves only those in physical groups."""
    model, dim, entities = gmsh.model, gmsh.model.getDimension(), gmsh.model.getEntities()
    if kind != "geo" or gmsh.option.getNumber("Mesh.SaveAll"):
        return entities
    if not model.getPhysicalGroups(dim):
        return entities  # Gmsh would save the boundary alone, which is of no use.
    kept = [entity for entity in entities if len(model.getPhysicalGroupsForEntity(*entity))]
    if left := [str(tag) for level, tag in entities if level == dim and (level, tag) not in kept]:
        notices.append(
            f"The script's {('Curve', 'Surface', 'Volume')[dim - 1]} {', '.join(left[:9])} is in "
            "no physical group, and is left out, as Gmsh does when it saves."
        )
    return kept


def _main(kind: str, halvings: int, question: Any, **request: Any) -> Any:
    """For the question "mesh": the fields of `Elements`, with a tuple for each block.

    For "walls": the corners of the elements on each curved entity that bounds a part of the body.
    For points by entity: the nearest ones on it.
    """
    kind = _load(kind=kind, meshes=isinstance(question, str), **request)
    top, factor = gmsh.model.getDimension(), gmsh.option.getNumber("Mesh.ScalingFactor")
    if not isinstance(question, str):
        return {
            entity: factor
            * gmsh.model.getClosestPoint(*entity, x.ravel() / factor)[0].reshape(-1, 3)
            for entity, x in question.items()
        }
    for _ in range(halvings):
        gmsh.model.mesh.refine()
    if question == "walls":
        gmsh.model.mesh.setOrder(1)
    tags, x, _ = gmsh.model.mesh.getNodes()
    order, notices, blocks, walls = np.argsort(tags), list[str](), [], {}
    x = factor * x.reshape(-1, 3)[order]
    if question == "walls":
        faces = gmsh.model.getBoundary([e for e in _saved(kind, []) if e[0] == top], False, False)
        for entity in {*faces, *gmsh.model.getBoundary(faces, False, False)}:
            nodes = gmsh.model.mesh.getElementsByType((15, 1, 2)[entity[0]], entity[1])[1]
            if len(nodes) and not re.match(
                "Point|Line|Plane|Discrete", gmsh.model.getType(*entity)
            ):
                walls[entity] = x[tags.searchsorted(nodes, sorter=order)].reshape(
                    -1, entity[0] + 1, 3
                )
        return walls
    if factor != 1:
        notices.append(
            f"The script's Mesh.ScalingFactor of {factor:g} is applied, before any scale."
        )
    for dim, entity in _saved(kind, notices):
        is_group = kind == "msh2" or kind == "entities" and dim >= top - 1
        groups = [entity] if is_group else gmsh.model.getPhysicalGroupsForEntity(dim, entity)
        numbers = [abs(int(group)) for group in groups if group != 0]
        keys = [(number, gmsh.model.getPhysicalName(dim, number).strip()) for number in numbers]
        types, _, nodes = gmsh.model.mesh.getElements(dim, entity)
        for element, connected in zip(types, nodes, strict=True):
            name, _, degree, count, _, corners = gmsh.model.mesh.getElementProperties(element)
            rows = tags.searchsorted(connected.reshape(-1, count)[:, :corners], sorter=order)
            blocks.append((dim, name.split()[0], degree, keys, rows))
    return x, blocks, notices, top


if __name__ == "__main__":
    try:
        request = pickle.loads(Path(sys.argv[1]).read_bytes())
        Path(sys.argv[2]).write_bytes(pickle.dumps(_main(**request)))
    except Exception as error:
        sys.exit(str(error))
