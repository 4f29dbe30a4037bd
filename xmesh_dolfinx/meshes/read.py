"""Reads or makes a mesh: on all ranks if its file allows that, and else on rank 0."""

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from mpi4py import MPI

from ..arrays import Array
from ..errors import InputError, positive
from ..parallel import collective
from . import simplex
from .distribute import MeshData, distribute
from .files.abaqus import read_abaqus
from .files.convert import Simplices, simplices
from .files.elements import Elements
from .files.gmsh_files import CAD, MOST_CELLS, ask_gmsh, read_with_gmsh
from .files.grids import VTK, read_vtk
from .files.universal import read_universal
from .files.xdmf import read_xdmf
from .spread import read_spread

XDMF = (".xdmf", ".xmf")
# With no size, an interval has so many cells, and a rectangle as many squares of their size.
BOXES = 100
FLAT = "The finer meshes keep the flat facets of the first, so a curved wall's error is not seen."


@dataclass(frozen=True)
class Source:
    """A file, or the text of a script, and how to make a mesh of it; see `read_mesh`."""

    origin: Path | str
    scale: float = 1.0
    size: float | None = None
    refine: int = 0
    groups: str | None = None
    variables: tuple[tuple[str, float], ...] = ()  # that a script may read
    axes: tuple[int, ...] = ()  # of the mesh, once it has been loaded

    def __post_init__(self) -> None:
        positive("scale", self.scale)
        if (
            isinstance(self.refine, bool)
            or not isinstance(self.refine, int | np.integer)
            or self.refine < 0
        ):
            raise InputError(f"refine must be 0, 1, 2 or so on, but is {self.refine!r}.")
        if self._suffix in CAD and self.size is not None:
            positive("size", self.size)
        elif self.size is not None:
            raise InputError(f"{self.origin} sets its own size. Remove size, or use refine.")
        if self.groups is not None and self._suffix not in (*XDMF, *VTK):
            raise InputError(f"{self.origin} has its own groups. Remove the key groups.")

    @property
    def _suffix(self) -> str:
        return self.origin.suffix.lower() if isinstance(self.origin, Path) else ".geo"

    @property
    def has_geometry(self) -> bool:
        """Whether it says where curved walls are between the nodes."""
        return self._suffix in (".geo", *CAD)

    def load(self, comm: MPI.Intracomm, finer: int = 0) -> MeshData:
        """The mesh, split `finer` more times, with those new nodes on its geometry if it can be."""
        data = self._load(comm, finer)
        SOURCES[data.mesh] = replace(self, refine=self.refine + finer, axes=data.axes)
        return data

    def curved_walls(self) -> tuple[dict[Any, Array], Callable[[Any], Any]]:
        """The arguments of `Walls`, for a source that has been loaded. Not collective."""
        axes = list(self.axes)

        def ask(question: Any) -> dict[Any, Array]:
            with TemporaryDirectory() as name:
                path = self._path(Path(name))
                found = ask_gmsh(
                    path, Path(name), self.size, self.scale, self.refine, question, self.variables
                )[0]
            return {entity: self.scale * x for entity, x in found.items()}

        elements = ask("walls") if self.has_geometry and len(axes) > 1 else {}

        def project(points: dict[Any, Array]) -> dict[Any, Array]:
            placed = {e: np.tile(elements[e][0, 0], (len(x), 1)) for e, x in points.items()}
            for entity, x in points.items():
                placed[entity][:, axes] = x
            found = ask({entity: x / self.scale for entity, x in placed.items()})
            return {entity: x[:, axes] for entity, x in found.items()}

        return {entity: x[..., axes] for entity, x in elements.items()}, project

    def _path(self, folder: Path) -> Path:
        if isinstance(path := self.origin, str):
            (path := folder / "script.geo").write_text(f"{self.origin}\n", encoding="utf-8")
        return path

    def _load(self, comm: MPI.Intracomm, finer: int) -> MeshData:
        spreads = self._suffix in XDMF and not self.refine + finer
        if spreads and (data := read_spread(comm, Path(self.origin), self.scale, self.groups)):
            return data
        whole = None
        with collective(comm):
            try:
                whole = self._whole(finer) if comm.rank == 0 else None
            except InputError as error:
                name = (
                    f"the mesh {self.origin}"
                    if isinstance(self.origin, Path)
                    else "the Gmsh script"
                )
                raise InputError(f"Cannot use {name}: {error}") from None
        return distribute(comm, whole, self.scale)

    def _whole(self, finer: int) -> Simplices:
        whole, count = simplices(self._elements(0)), self.refine + finer
        if count and len(whole.cells) > MOST_CELLS / 2 ** min(count * len(whole.axes), 99):
            raise InputError(
                f"its {len(whole.cells):,} cells cannot be split {count} times, since the limit is "
                f"{MOST_CELLS:,}. Refine it less."
            )
        if finer and self.has_geometry and not _is_folded(curved := self._elements(count)):
            return simplices(curved)
        for _ in range(count):
            whole = whole.refined()
        return replace(whole, notices=(*whole.notices, FLAT)) if finer else whole

    def _elements(self, halvings: int) -> Elements:
        with TemporaryDirectory() as name:
            path = self._path(folder := Path(name))
            if self._suffix in XDMF:
                return read_xdmf(path, self.groups)
            if self._suffix in VTK:
                return read_vtk(path, folder, self.groups)
            if self._suffix == ".unv":
                return read_universal(path)
            if self._suffix == ".inp":
                return read_abaqus(path)
            return read_with_gmsh(
                path,
                folder,
                self.size and float(self.size),
                self.scale,
                int(halvings),
                self.variables,
            )


# Where each mesh came from.
SOURCES: WeakKeyDictionary[Any, Source] = WeakKeyDictionary()


def _is_folded(elements: Elements) -> bool:
    """Whether nodes that were put on a curved wall have turned cells over, as in thin layers."""
    try:
        whole = simplices(elements)
    except InputError:
        return True
    # The two cells of a facet lie on its two sides.
    dim, cells = len(whole.axes), np.sort(whole.cells)
    signs = np.sign(simplex.volumes(whole.x[cells]))[:, None] * (-1) ** np.arange(dim + 1)
    facets = np.array([np.delete(cells, k, axis=1) for k in range(dim + 1)]).reshape(-1, dim)
    _, facet = np.unique(facets, axis=0, return_inverse=True)
    return bool((np.abs(np.bincount(facet, signs.T.ravel())) > 1).any())


def read_mesh(
    path: str | os.PathLike[str],
    comm: MPI.Intracomm = MPI.COMM_WORLD,
    *,
    scale: float = 1.0,
    size: float | None = None,
    refine: int = 0,
    groups: str | None = None,
) -> MeshData:
    """Import a mesh, execute and mesh a .geo script, or mesh a CAD body with cells of `size`.

    Args:
        path: The file.
        comm: The ranks that share the mesh.
        scale: Metres per unit of the file.
        size: Of a CAD body's cells, in its units.
        refine: How many times every cell is split.
        groups: The name of the cell data that hold the groups of an XDMF or VTK file.
    """
    return Source(Path(path), scale, size, refine, groups).load(comm)


def mesh_from_geo(
    script: str, comm: MPI.Intracomm = MPI.COMM_WORLD, *, scale: float = 1.0, refine: int = 0
) -> MeshData:
    """Execute and mesh the text of a Gmsh .geo script."""
    return Source(script, scale, refine=refine).load(comm)


def rectangle(
    width: float,
    height: float,
    size: float | None = None,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
    *,
    scale: float = 1.0,
    refine: int = 0,
) -> MeshData:
    """Unstructured triangles from the origin, with boundaries left, right, bottom and top."""
    return rectangle_source(width, height, size, scale, refine).load(comm)


def interval(
    length: float,
    size: float | None = None,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
    *,
    scale: float = 1.0,
    refine: int = 0,
) -> MeshData:
    """A column of even cells along x from the origin, with the boundaries start and end."""
    return interval_source(length, size, scale, refine).load(comm)


def interval_source(length: float, size: float | None, scale: float, refine: int) -> Source:
    """The script of `interval`."""
    length = positive("length", length)
    cells = BOXES if size is None else np.ceil(length / positive("size", size) * (1 - 1e-12))
    if cells > MOST_CELLS:
        raise InputError(
            f"An interval of {length:g} has {cells:.1e} cells of size {size:g}, and the limit is "
            f"{MOST_CELLS:,}. Use a larger size, and check its unit."
        )
    script = f"""
        Point(1) = {{0, 0, 0}}; Point(2) = {{1, 0, 0}}; Line(1) = {{1, 2}};
        Transfinite Curve{{1}} = {int(cells) + 1};
        Physical Point("start", 1) = {{1}}; Physical Point("end", 2) = {{2}};
        Physical Curve("body", 1) = {{1}};
    """
    return Source(script, positive("scale", scale) * length, refine=refine)


def rectangle_source(
    width: float, height: float, size: float | None, scale: float, refine: int
) -> Source:
    """The script of `rectangle`."""
    width, height = positive("width", width), positive("height", height)
    size = (width * height / BOXES) ** 0.5 if size is None else positive("size", size)
    cells = 2.3 * max(width / size, 1) * max(height / size, 1)
    if cells > MOST_CELLS:
        raise InputError(
            f"A {width:g} by {height:g} rectangle has about {cells:.1e} cells of size {size:g}, "
            f"and the limit is {MOST_CELLS:,}. Use a larger size, and check its unit."
        )
    # Meshed at unit width, so that the triangles do not depend on the unit of length.
    script = f"""
        h = {size / width:.12g}; top = {height / width!r};
        Point(1) = {{0, 0, 0, h}}; Point(2) = {{1, 0, 0, h}};
        Point(3) = {{1, top, 0, h}}; Point(4) = {{0, top, 0, h}};
        Line(1) = {{1, 2}}; Line(2) = {{2, 3}}; Line(3) = {{3, 4}}; Line(4) = {{4, 1}};
        Curve Loop(1) = {{1:4}}; Plane Surface(1) = {{1}};
        Physical Curve("left", 1) = {{4}}; Physical Curve("right", 2) = {{2}};
        Physical Curve("bottom", 3) = {{1}}; Physical Curve("top", 4) = {{3}};
        Physical Surface("body", 1) = {{1}};
    """
    return Source(script, positive("scale", scale) * width, refine=refine)
