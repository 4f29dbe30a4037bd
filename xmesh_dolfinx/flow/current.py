"""What the kinds of flow share: one body of moving matter, and its flow in one step."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array, ratio
from ..forms.assembly import Assembler
from ..forms.layout import Layout
from ..heat.loads import Loads
from ..heat.medium import Medium
from ..meshes import simplex
from ..meshes.edges import Edges
from .advected_heat import AdvectedHeat
from .forms import Binding


@dataclass(frozen=True)
class Setting:
    """The parts of a model that flow is built on."""

    layout: Layout
    medium: Medium
    loads: Loads
    assembler: Assembler
    conduction: Array  # the entries of a matrix that conducts about as the body does


@dataclass(frozen=True)
class Scene:
    """The body at the end of a step, as far as that is known."""

    x: Array
    time: float
    u: Array
    shares: Array  # for each melt, each node's liquid fraction; a half on a front
    carriers: Array  # for each melt, the mask of the nodes on its front
    wet: Array  # of each cell that has such a node: one on the liquid side, zero on the solid
    dt: float = 0.0
    damped: bool = True  # the step is by backward Euler

    def corner_shares(self, melt: int, cells: Array, nodes: Array) -> Array:
        """`shares` at the `nodes` of `cells`. A node on the front is in each cell's own phase."""
        return np.where(self.carriers[melt][nodes], self.wet[cells, None], self.shares[melt][nodes])

    def fractions(self, medium: Medium, melt: int, cells: Array, nodes: Array, hats: Array) -> Any:
        """The liquid fractions in `cells`, at the barycentric coordinates `hats` of their `nodes`.

        Where the fraction jumps, the temperature does not tell it. So this gives the share of each
        cell that is past the jump, and the fractions at the points before it and after it.
        """
        part, curve = medium.melts[melt].part, medium.melts[melt].curve
        shares, u = self.corner_shares(melt, cells, nodes), self.u[nodes] @ hats
        past = shares.mean(axis=1)
        rest = curve.at(curve.rest, u) if curve else 0 * u
        if curve and curve.share.any():
            return past, *[rest + part * medium.melts[melt].share(u, shares @ hats)] * 2
        return past, rest, np.minimum(rest + part, 1)


@dataclass(frozen=True)
class Stream:
    """Flows of volume. At each node they add up to nothing, once a step is solved."""

    flux: Array  # from the start of each edge to its end
    outflow: Array  # for each opening, out of the body at each node
    velocity: Array  # at the nodes


class Current(ABC):
    """Matter that moves within the cells of the mask `cells`. Every method is collective."""

    # The names of the boundaries through which it may enter and leave.
    openings: list[str]
    # The current of its solid, if that moves. Its own velocity is then relative to that.
    drawn: Any = None

    def __init__(self, setting: Setting, cells: Array, advected: AdvectedHeat, forms: str) -> None:
        self.setting, self.advected, self.grid = setting, advected, setting.layout.grid
        self.cells, assembler = np.flatnonzero(cells), setting.assembler
        self.nodes = self.grid.halo.mark(self.grid.cells[cells])
        self.edges = Edges(self.grid, cells, assembler.rows, assembler.columns)
        self.conductance = np.maximum(-self.edges.values(setting.conduction), 0)
        self.binding = Binding(self.grid, forms, self.drawn is not None)

    @property
    @abstractmethod
    def solves(self) -> int:
        """Its linear solves so far."""

    @abstractmethod
    def first(self, scene: Scene, last: Stream | None, tried: Stream | None) -> Stream:
        """The stream to begin a step with, given the `last` step's and that of an earlier try."""

    def better(self, scene: Scene, stream: Stream) -> Stream | None:
        """Another, unless `stream` suits the `scene` that it has led to."""
        return None

    def longest(self, scene: Scene, stream: Stream) -> float:
        """The longest step that may follow."""
        return np.inf

    def try_at(self, time: float) -> None:
        """Raise what a step to `time` would."""
        return None

    def entries(self, form: str, x: Array, cells: Array | None = None) -> Array:
        """Those of a bilinear form with the nodes at `x`, on all its cells or on some."""
        with self.grid.at(x):
            form = self.binding.form(form, self.cells if cells is None else cells)
            return self.setting.assembler.entries(form)

    def slopes(self, x: Array, values: Array) -> tuple[Array, Array]:
        """The gradient of nodal `values` in each of its cells, and that cell's volume."""
        nodes = self.grid.cells[self.cells]
        slopes = np.einsum("cv,cvi->ci", values[nodes], simplex.volume_gradients(x[nodes]))
        volumes = self.grid.shares(x, self.cells).sum(axis=1)
        return ratio(slopes, simplex.volumes(x[nodes])[:, None]), volumes
