"""A problem, stated anew on a mesh that was refined from its own."""

from dataclasses import replace
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from dolfinx import mesh as dmesh

from ..answers import Questions
from ..arrays import Array
from ..forms.layout import region_cells
from ..meshes import Group
from ..meshes.distribute import distribute
from ..meshes.files.convert import Simplices
from ..meshes.grid import Grid
from ..meshes.parts import Predicate
from ..meshes.surfaces import Extended, Surfaces
from ..parallel import join
from ..problem import FixedTemperature, Fluid, Head, StefanProblem, VolumeSource
from ..problem.functions import is_field
from .tree import Tree


class Transfer:
    """Holds on rank 0 what a `problem` says by the numbers of its cells and facets. Collective."""

    def __init__(self, problem: StefanProblem, questions: Questions) -> None:
        self._questions = questions
        self.problem, grid = problem, Grid(problem.mesh, problem.axisymmetric)
        self._grid, self._size = grid, grid.halo.largest(grid.h)
        owned, regions = grid.halo.owned, problem.regions()
        ids, x = join(grid.comm, grid.ids[:owned], grid.reference[:owned])
        self._ids = np.sort(ids)
        (cells,) = self._numbered(grid.cells)
        order = np.lexsort(cells.T[::-1])
        self.first = Tree.first(x[np.argsort(ids)], cells[order]) if grid.comm.rank == 0 else None
        heads = *getattr(problem.flow, "heads", ()), *getattr(problem.flow, "slips", ())
        self._walls: list[Any] = [*problem.boundary_conditions, *heads, *problem.contacts]
        surfaces, self._facets, self._partial = Surfaces(grid, regions), [], []
        (self.outer,) = self._numbered(surfaces.nodes[surfaces.exterior])
        self.held: list[Predicate] = []  # of the walls whose values are held at their nodes
        for item in self._walls:
            name = item.name or type(item).__name__
            if item in problem.contacts:
                nodes, part = surfaces.inner(item.where, name)
            else:
                at_nodes = isinstance(item, FixedTemperature | Head) and callable(item.where)
                nodes, part = surfaces.nodes, surfaces.select(item.where, name, at_nodes)
                if at_nodes:
                    self.held.append(Predicate(f"`where` of {name}", item.where))
            self._facets += self._numbered(nodes[part.share == 1])
            self._partial.append(grid.halo.any(part.partial))
        pairs = zip(self._walls, self._facets, strict=True)
        self.fluid_walls = [facets for item, facets in pairs if isinstance(item, Fluid)]
        self._faced = [m for m in questions.measures if m.on is not None and not m.is_of_load]
        for measure in self._faced:
            part = surfaces.select(measure.on, measure.title, False)
            self._facets += self._numbered(surfaces.nodes[part.share > 1 / 2])
        # Of the cells: their tags, and the masks of the regions that are given by cells.
        self._zoned: list[Any] = [
            item
            for item in (*problem.sources, problem.flow, *questions.measures)
            if isinstance(getattr(item, "region", None), Group | np.ndarray)
        ]
        masks = [region_cells(problem, grid, item.region, "a load") for item in self._zoned]
        tags = np.zeros(len(grid.cells), np.int32)
        if (given := problem.cell_tags) is not None:
            mine = given.indices < len(tags)
            tags[given.indices[mine]] = given.values[mine]
        self._tags, *self._masks = (part[order] for part in join(grid.comm, tags, *masks))

    def _numbered(self, nodes: Array) -> list[Array]:
        """Simplices of all ranks, by the numbers of the first tree."""
        return join(self._grid.comm, np.sort(np.searchsorted(self._ids, self._grid.ids[nodes])))

    def onto(self, tree: Tree | None) -> tuple[StefanProblem, Questions]:
        """The problem and its questions on a `tree` that rank 0 gives, spread over the ranks."""
        old, comm, dim, whole = self.problem, self._grid.comm, self._grid.dim, None
        if tree is not None:
            facets = {(k, ""): rows for k, rows in enumerate(tree.facets_on(self._facets))}
            whole = Simplices(tree.x, tree.cells, {}, facets, tuple(range(dim)), (), {})
        data = distribute(comm, whole, 1.0)
        mesh, count = data.mesh, data.mesh.topology.index_map(dim).size_local
        roots = comm.bcast(tree and tree.roots)[mesh.topology.original_cell_index[:count]]
        changes: dict[Any, dict[str, Any]] = {}
        for item, group, partial in zip(self._walls, data.boundaries, self._partial, strict=False):
            where: Any = group.indices
            if callable(item.where) and item not in old.contacts:
                where = Extended(item.where, where)
            changes[item] = {"where": item.where if item in old.contacts and partial else where}
        for measure, group in zip(self._faced, data.boundaries[len(self._walls) :], strict=True):
            changes[measure] = {"on": measure.on if callable(measure.on) else group.indices}
        for item, mask in zip(self._zoned, self._masks, strict=True):
            changes[item] = {"region": np.flatnonzero(mask[roots])}
        known: dict[Any, Any] = {}

        def carried(value: Any) -> Any:
            if is_field(value):
                return self._field(value, mesh, known)
            if isinstance(value, dict):
                return {key: carried(part) for key, part in value.items()}
            if isinstance(value, list | tuple):
                return [carried(part) for part in value]
            if (
                value is old.flow is not None
                or isinstance(value, VolumeSource)
                or any(value is w for w in self._walls)
            ):
                parts = {name: carried(part) for name, part in vars(value).items()}
                return replace(value, **parts | changes.get(value, {}))
            return value

        tags = dmesh.meshtags(mesh, dim, np.arange(count, dtype=np.int32), self._tags[roots])
        names = "initial_temperature", "boundary_conditions", "sources", "contacts", "flow"
        parts = {name: carried(getattr(old, name)) for name in names}
        measures = [replace(m, **changes.get(m, {})) for m in self._questions.measures]
        problem = replace(old, mesh=mesh, cell_tags=old.cell_tags and tags, **parts)
        return problem, replace(self._questions, measures=measures)

    def _field(self, field: Any, mesh: dmesh.Mesh, known: dict[Any, Any]) -> Any:
        """A UFL expression, with its Functions interpolated. `known` has those done so far."""
        domain, dim = self.problem.mesh.ufl_domain(), mesh.topology.dim
        known[ufl.SpatialCoordinate(domain)] = ufl.SpatialCoordinate(mesh)
        for constant in ufl.algorithms.analysis.extract_constants(field):
            known.setdefault(constant, fem.Constant(mesh, constant.value))
        for function in ufl.algorithms.extract_coefficients(field):
            if function not in known:
                space = fem.functionspace(mesh, function.function_space.ufl_element())
                cells = np.arange(mesh.topology.index_map(dim).size_local, dtype=np.int32)
                known[function] = new = fem.Function(space)
                # A node on a curved wall may lie a little outside the first mesh.
                with self._grid.at():
                    data = fem.create_interpolation_data(
                        space, function.function_space, cells, padding=self._size / 4
                    )
                    new.interpolate_nonmatching(function, cells, data)
                new.x.scatter_forward()
        return ufl.replace(field, known)
