"""Seepage by Darcy's law, between boundaries that have a head."""

from dataclasses import dataclass

import numpy as np

from .. import tuning
from ..arrays import Array, dot, ratio
from ..errors import ConvergenceError, InputError
from ..heat.heating import ROUND_OFF
from ..meshes import simplex
from ..parallel import add_up, collective
from ..problem import Material, Passive
from .advected_heat import AdvectedHeat
from .current import Current, Scene, Setting, Stream
from .potential import Potential
from .properties import values_of

# No cell conducts under this share of the best, so that a frozen wall leaves the heads defined.
TIGHTEST = 1e-10
# Ground with a share Q of its water frozen conducts 10^(-IMPEDANCE Q) of what it does thawed
# (Hansson et al., 2004).
IMPEDANCE = 7.0


@dataclass(frozen=True)
class DarcyStream(Stream):
    """With what it was found from."""

    head: Array  # nan where nothing seeps
    u: Array
    conductivity: Array  # of the current's cells
    work: Array  # the volume of each, times the square of the head's gradient
    rounds: int


class Darcy(Current):
    """Flows through the materials that have a hydraulic conductivity."""

    def __init__(
        self,
        setting: Setting,
        advected: AdvectedHeat,
        materials: list[Material | Passive],
        names: list[str],
    ) -> None:
        layout, loads, halo = setting.layout, setting.loads, setting.layout.grid.halo
        self._laws = {k: m.hydraulic_conductivity for k, m in enumerate(materials)}
        open_to = np.array([law is not None for law in self._laws.values()])
        if not halo.any(cells := layout.flowing & open_to[layout.regions]):
            raise InputError(
                "Darcy's law needs a hydraulic_conductivity, and no material in the flow's region "
                "has one. Give that of the thawed ground, in m/s."
            )
        super().__init__(setting, cells, advected, "seeping stiffness")
        self._names, self._potential = names, Potential(self.grid, setting.assembler)
        self.openings = [loads.labels[k] for k in loads.drivers]
        # The opening that gives each node its head; where two meet, the later one.
        self._dirichlet_index = np.full(self.grid.size, -1)
        # A head on the axis of revolution holds no node, so some other one must.
        for k in [k for k in loads.drivers if k not in loads.on_axis] or loads.drivers:
            if not halo.any(self.nodes[loads.simplices(k)].all(axis=1)):
                raise InputError(
                    f"The head of {loads.labels[k]} is on a boundary that nothing can seep "
                    "through. Give the material there a hydraulic_conductivity, or move the head."
                )
            self._dirichlet_index[loads.reach[k]] = loads.drivers.index(k)
        self._dirichlet_index[~self.nodes] = -1

    @property
    def solves(self) -> int:
        """Its linear solves so far."""
        return self._potential.linear.solves

    def try_at(self, time: float) -> None:
        """Raise if a head has no value."""
        self._heads(self.grid.reference, time)

    def _heads(self, x: Array, time: float) -> Array:
        """Those that are given; nan at the other nodes."""
        loads, heads = self.setting.loads, np.full(self.grid.size, np.nan)
        with collective(self.grid.comm):
            for opening, k in enumerate(loads.drivers):
                nodes = np.flatnonzero(self._dirichlet_index == opening)
                heads[nodes] = loads.values(k, "value", nodes, x, time)
        return heads

    def first(self, scene: Scene, last: Stream | None, tried: Stream | None) -> Stream:
        """The stream through the ground as it is foretold."""
        return self._solved(scene, self._conductivity(scene), 1)

    def better(self, scene: Scene, stream: Stream) -> Stream | None:
        """Another, if the ground has frozen or thawed other than `stream` took it to."""
        assert isinstance(stream, DarcyStream)
        now, then = self._conductivity(scene), stream.conductivity
        change, whole = add_up(self.grid.comm, np.array([np.abs(now - then), then]) @ stream.work)
        if not change > tuning.STALE_SEEPAGE * whole:
            return None
        if stream.rounds < tuning.SEEPAGE_ROUNDS:
            return self._solved(scene, now, stream.rounds + 1)
        # A cell at the melting point may open and shut for ever, which a short step hardly feels.
        halo, volumes = self.grid.halo, self.grid.node_volumes * self.nodes
        moved = halo.total(volumes * np.abs(scene.u - stream.u)) / halo.total(volumes)
        if moved > tuning.STALE_SEEPAGE * self.setting.medium.span(*halo.extremes(scene.u)):
            raise ConvergenceError(f"the seepage has not settled in {tuning.SEEPAGE_ROUNDS} rounds")
        return None

    def _conductivity(self, scene: Scene) -> Array:
        """The mean in each cell."""
        grid, medium, cells = self.grid, self.setting.medium, self.cells
        result, hats = np.zeros(len(cells)), simplex.gauss_points(grid.dim + 1)
        with collective(grid.comm):
            for region, law in self._laws.items():
                own = medium.regions[cells] == region
                if law is None or not own.any():
                    continue
                nodes, melt = grid.cells[cells[own]], medium.part_of(region)[0]
                if melt is not None and not callable(law):
                    past, *fractions = scene.fractions(medium, melt, cells[own], nodes, hats)
                    before, after = (10 ** (IMPEDANCE * (np.array(fractions) - 1))).mean(axis=2)
                    result[own] = law * (before + past * (after - before))
                    continue
                kelvin = scene.u[nodes] + medium.datum
                if melt is not None:
                    # At the melting point, the phase says which side of a jump the law is read on.
                    sides = scene.corner_shares(melt, cells[own], nodes) - 0.5
                    kelvin = kelvin + ROUND_OFF * (np.abs(kelvin) + 1) * sides
                name = f"hydraulic_conductivity of {self._names[region]}"
                result[own] = values_of(name, law, kelvin @ hats, or_zero=True).mean(axis=1)
        return np.maximum(result, TIGHTEST * grid.halo.largest(result))

    def _solved(self, scene: Scene, conductivity: Array, rounds: int) -> DarcyStream:
        grid, x, fixed = self.grid, scene.x, self._dirichlet_index >= 0
        given = self._heads(x, scene.time)
        level = np.mean(grid.halo.extremes(given[fixed]))
        self.binding.set(self.cells, weight=conductivity)
        entries = self.entries("stiffness", x)
        head = self._potential.solve(entries, fixed, np.nan_to_num(given - level), 0.0)
        self.binding.set(head=head)
        flux = self.edges.values(self.entries("seeping", x))
        which = self._dirichlet_index == np.arange(len(self.openings))[:, None]
        slopes, volumes = self.slopes(x, head)
        parts = volumes[:, None] * np.column_stack(
            [1 + 0 * volumes, -conductivity[:, None] * slopes]
        )
        sums = grid.to_corners(grid.cells[self.cells], parts)
        return DarcyStream(
            flux,
            -self.edges.outflow(flux) * which,
            ratio(sums[:, 1:], sums[:, :1]),
            np.where(self.nodes, head + level, np.nan),
            scene.u,
            conductivity,
            volumes * dot(slopes, slopes),
            rounds,
        )
