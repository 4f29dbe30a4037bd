"""A velocity or a flux that the user gives, made free of divergence on the mesh."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Array, dot, norm, ratio, unit
from ..errors import InputError
from ..heat.heating import ROUND_OFF
from ..meshes import simplex
from ..parallel import add_up, box, collective
from ..problem import FixedTemperature
from ..text import between
from .advected_heat import AdvectedHeat
from .current import Current, Scene, Setting, Stream
from .potential import Potential

# What the mesh may make of a true flow: the share of its speed that seems to cross a wall, and the
# share of it that seems to come from sources and sinks.
CROSSING, DIVERGENT = 0.1, 0.05
ELSEWHERE = "the other boundaries"


@dataclass(frozen=True)
class GivenStream(Stream):
    """With what of it is liquid, where nodes are on a front."""

    x: Array
    weights: Array  # the size of the flow through each facet of the border at each of its nodes
    wet_flux: Array | None = None  # along the edges of the cells at a front
    wet_share: Array | None = None  # of each node's outflow


class Given(Current):
    """`name` is what messages call the vector."""

    def __init__(self, setting: Setting, cells: Array, advected: AdvectedHeat, name: str) -> None:
        super().__init__(setting, cells, advected, "given stiffness")
        self._name, self._known = name, list[GivenStream]()
        grid, loads, surfaces = self.grid, setting.loads, setting.layout.surfaces
        # The border: each facet's cell, the vertex that it faces, and its own nodes.
        self._cell, facets, self._side = surfaces.sides(cells)
        self._border = np.take_along_axis(
            grid.cells[self._cell], simplex.opposite(grid.dim)[self._side], axis=1
        )
        self._outer = surfaces.spread(surfaces.exterior)[facets]
        conditions = range(len(loads.facets))
        self._opening, self._dirichlet = np.full(len(facets), -1), np.zeros(len(facets), bool)
        self.openings = []
        for k in conditions:
            new = surfaces.spread(loads.covers[k])[facets] & (self._opening < 0)
            if grid.halo.any(new):
                self._opening[new] = len(self.openings)
                self._dirichlet[new] = isinstance(loads.items[k], FixedTemperature)
                self.openings.append(loads.names[k])
        self.openings += [ELSEWHERE] * grid.halo.any(self._outer & (self._opening < 0))

    @cached_property
    def _potential(self) -> Potential:
        return Potential(self.grid, self.setting.assembler)

    @cached_property
    def _stiffness(self) -> Array:
        self.binding.set(self.cells, weight=1.0)
        return self.entries("stiffness", self.grid.reference)

    @property
    def solves(self) -> int:
        """Its linear solves so far. A uniform flow needs none."""
        return self._potential.linear.solves if "_potential" in vars(self) else 0

    def first(self, scene: Scene, last: Stream | None, tried: Stream | None) -> Stream:
        """The stream at the scene's time. It is judged on the reference mesh."""
        stream = home = self._at_home(scene.time)
        if self.grid.halo.any(scene.x != home.x):
            velocity = self.velocity(scene.x, scene.time)
            if len(self._known) == 1 or not self._holds(self._known[1], scene.x, velocity):
                self._known[1:] = [self._balanced(scene.x, velocity, home.weights)[0]]
            stream = self._known[1]
        melt = self.advected.melt
        if melt is None or not self.grid.halo.any(scene.carriers[melt] & self.nodes):
            return stream
        near = np.intersect1d(self.grid.star(scene.carriers[melt]), self.cells)
        self.binding.set(near, weight=scene.wet[near] - 0.5, given=stream.velocity)
        wet_flux = stream.flux / 2 + self.edges.values(self.entries("given", scene.x, near))
        sizes = np.abs(self._through(scene.x, stream.velocity)) * (stream.weights > 0)
        parts = (sizes * scene.wet[self._cell, None], sizes)
        wet_share = ratio(*(self.grid.sum(self._border, part) for part in parts))
        return replace(stream, wet_flux=wet_flux, wet_share=wet_share)

    def try_at(self, time: float) -> None:
        """Raise if the flow cannot be."""
        self._at_home(time)

    def _at_home(self, time: float) -> GivenStream:
        """The stream on the reference mesh. Raises if the flow cannot be."""
        x = self.grid.reference
        velocity = self.velocity(x, time)
        if not (self._known and self._holds(self._known[0], x, velocity)):
            through = self._through(x, velocity)
            opens = self._opens(velocity, through, time)
            stream, potential = self._balanced(x, velocity, np.abs(through) * opens[:, None])
            self._check_divergence(velocity, potential, time)
            self._known = [stream]
        return self._known[0]

    def _holds(self, known: GivenStream, x: Array, velocity: Array) -> bool:
        return not self.grid.halo.any((known.x != x) | (known.velocity != velocity))

    def velocity(self, x: Array, time: float) -> Array:
        """As it is given, with the nodes at `x`."""
        loads, nodes, velocity = self.setting.loads, np.flatnonzero(self.nodes), np.zeros_like(x)
        with collective(self.grid.comm):
            for axis, k in enumerate(loads.drivers[: self.grid.dim]):
                velocity[nodes, axis] = loads.values(k, "value", nodes, x, time)
        return velocity

    def _normals(self, x: Array) -> Array:
        gradients = simplex.volume_gradients(x[self.grid.cells[self._cell]])
        return -unit(gradients[np.arange(len(self._side)), self._side])

    def _through(self, x: Array, velocity: Array) -> Array:
        """The flow out through each facet of the border, at each of its nodes."""
        areas = simplex.facet_shares(x[self._border], self.grid.axisymmetric)
        return areas * dot(velocity[self._border], self._normals(x)[:, None])

    def _opens(self, velocity: Array, through: Array, time: float) -> Array:
        """The mask of the facets that the flow passes. Raises if one is a wall."""
        grid, x = self.grid, self.grid.reference
        speeds = norm(velocity)[grid.cells[self._cell]].max(axis=1)
        areas = simplex.facet_shares(x[self._border], grid.axisymmetric).sum(axis=1)
        net = through.sum(axis=1)
        opens = self._outer & (
            np.where(self._dirichlet, np.abs(net), net) > ROUND_OFF * speeds * areas
        )
        outward = dot(velocity[self._border], self._normals(x)[:, None])
        steep = np.maximum(outward.min(axis=1), -outward.max(axis=1)) > CROSSING * speeds
        steep &= (areas > 0) & (speeds > CROSSING * grid.halo.largest(norm(velocity)))
        crosses = steep & ~opens
        if grid.halo.any(wall := crosses & ~self._outer):
            raise InputError(
                f"The {self._name} goes through a wall {self._where(wall, time)}: a contact, or "
                "the border of its material or its region. It must run along that. Around an "
                "obstacle, give heads and let Darcy's law find the way."
            )
        if grid.halo.any(crosses):
            raise InputError(
                f"The {self._name} enters through a wall {self._where(crosses, time)}: no "
                "temperature is held there. Hold that of what enters, or turn the flow."
            )
        for k, name in enumerate(self.openings):
            own = opens & steep & self._dirichlet & (self._opening == k)
            if self._is_obstacle(velocity[self._border[own]].mean(axis=1), net[own], own):
                raise InputError(
                    f"The {self._name} goes through the wall {name!r} {self._where(own, time)}: "
                    "it leaves the body there, and comes back downstream. Around a pipe or a "
                    "hole, give heads and let Darcy's law find the way."
                )
        return opens

    def _is_obstacle(self, velocity: Array, net: Array, facets: Array) -> bool:
        """Whether one flow leaves through `facets`, and enters through them further on."""
        comm, centres = self.grid.comm, self.grid.reference[self._border[facets]].mean(axis=1)
        parts = np.maximum([net, -net], 0)
        columns = np.column_stack([np.ones(len(net)), norm(velocity), centres, velocity])
        sums = add_up(comm, parts @ columns)
        if sums[:, 0].min() <= sums[:, 0].max() / 2:
            return False
        (leaves, enters), mean = np.split(sums[:, 2:] / sums[:, :1], 2, axis=1)
        along = mean.mean(axis=0)
        is_one_flow = norm(along) > (sums[:, 1] / sums[:, 0]).mean() / 2
        return bool(is_one_flow and (enters - leaves) @ along > 0)

    def _where(self, facets: Array, time: float) -> str:
        corners = box(self.grid.comm, self.grid.reference[self._border[facets]])
        return f"{between(*corners)}, at t = {time:g}"

    def _balanced(self, x: Array, velocity: Array, weights: Array) -> tuple[GivenStream, Array]:
        """The stream, and the potential whose gradient has taken its divergence away."""
        grid, edges = self.grid, self.edges
        self.binding.set(self.cells, weight=1.0, given=velocity)
        flux, potential = edges.values(self.entries("given", x)), np.zeros(grid.size)
        which = np.eye(len(self.openings) + 1)[np.where(self._opening < 0, -2, self._opening)]
        shares = grid.sum(self._border, weights[..., None] * which[:, None, :-1]).T
        is_open, excess = shares.any(axis=0), edges.outflow(flux)
        if grid.halo.any(np.abs(excess) * ~is_open > ROUND_OFF * edges.sum(*np.abs([flux, flux]))):
            potential = self._potential.solve(self._stiffness, is_open, potential, -excess)
            drops = potential[edges.start] - potential[edges.end]
            flux = flux - edges.values(self._stiffness) * drops
        outflow = -edges.outflow(flux) * ratio(shares, shares.sum(axis=0))
        return GivenStream(flux, outflow, velocity, x, weights), potential

    def _check_divergence(self, velocity: Array, potential: Array, time: float) -> None:
        grid = self.grid
        slopes, volumes = self.slopes(grid.reference, potential)
        squares = dot(velocity, velocity)[grid.cells[self.cells]].mean(axis=1)
        wrong, whole = add_up(grid.comm, np.array([dot(slopes, slopes), squares]) @ volumes)
        if wrong > DIVERGENT**2 * whole:
            raise InputError(
                f"The {self._name} is far from free of divergence: at t = {time:g}, "
                f"{100 * np.sqrt(wrong / whole):.0f} % of it comes from sources and sinks within "
                "the body, or through its walls. Correct it; or if it varies within a few cells, "
                "refine the mesh."
            )
