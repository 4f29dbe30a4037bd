"""Boussinesq flow in one material's liquid, which sticks to the front."""

from dataclasses import dataclass, replace

import numpy as np

from .. import tuning
from ..arrays import Array, dot
from ..errors import ConvergenceError
from ..parallel import add_up, box
from .advected_heat import AdvectedHeat
from .border import Border
from .current import Current, Scene, Setting, Stream
from .given import Given
from .liquid import Liquid
from .momentum import Momentum, Pool
from .quadratic import Quadratic

# BDF2 is stable while a step is under so many times the last.
STEADY = 2.4


@dataclass(frozen=True)
class BuoyantStream(Stream):
    """With the velocity of second degree, which has gone from `start` to `field` in `dt`."""

    x: Array
    field: Array
    start: Array
    dt: float
    peclet: float = 0.0  # of the liquid's whole extent
    # The error of the field that was foretold, over its speed; less, if the step moves it little.
    surprise: float = 0.0


@dataclass(frozen=True, kw_only=True)
class _Try(BuoyantStream):
    """One within a step. See `Forms.imbalance`."""

    foretold: Array
    coasting: Array
    rate: float
    pool: Pool | None = None
    changed: float = np.inf  # by the last of Newton's steps
    setbacks: int = 0  # how many of those have not been smaller than the one before
    settled: bool = False


class Buoyant(Current):
    """The `liquid` of the material that fills the `region`."""

    def __init__(
        self, setting: Setting, cells: Array, region: int, liquid: Liquid, drawn: Given | None
    ) -> None:
        advected = AdvectedHeat.of_liquid(setting.medium, region, liquid.material)
        self.drawn = drawn
        pulls = any(
            getattr(item, "surface_tension_slope", None) is not None for item in setting.loads.every
        )
        forms = "circulating imbalance tangent" + " surface_imbalance surface_tangent" * pulls
        super().__init__(setting, cells, advected, forms)
        grid, self.liquid, self.openings = self.grid, liquid, []
        self._melt = setting.medium.part_of(region)[0]
        self.quadratic = nodes = Quadratic(grid, self.binding.functions["velocity"].function_space)
        self._border = Border(setting, cells, nodes)
        self._momentum = Momentum(grid, self.cells, liquid, self.binding, nodes, self._border)

    @property
    def solves(self) -> int:
        """Its linear solves so far."""
        return self._momentum.saddle.solves

    def stream(self, x: Array, field: Array, start: Array, dt: float) -> BuoyantStream:
        """That of a velocity of second degree."""
        self.binding.set(velocity=field)
        cells = self.cells[field.any(axis=1)[self.quadratic.cells[self.cells]].any(axis=1)]
        flux = self.edges.values(self.entries("circulating", x, cells))
        none, velocity = np.zeros((0, self.grid.size)), self.quadratic.at_vertices(field)
        return BuoyantStream(flux, none, velocity, x, field, start, dt)

    def first(self, scene: Scene, last: Stream | None, tried: Stream | None) -> Stream:
        """The stream that the last step foretells. It is not free of divergence on a new mesh."""
        if not isinstance(last, BuoyantStream):
            rest = np.zeros(self._border.held.shape)
            return self.stream(scene.x, rest, rest, np.inf)
        fields = self.quadratic.remapped(np.hstack([last.field, last.start]), last.x, scene.x)
        start, before = np.split(fields, 2, axis=1)
        growth = scene.dt / last.dt
        growth *= not scene.damped and growth < STEADY
        foretold = field = start + growth * (start - before)
        if isinstance(tried, BuoyantStream):
            field = self.quadratic.remapped(tried.field, tried.x, scene.x)
        return _Try(
            **vars(self.stream(scene.x, self._allowed(self._pool(scene), field), start, scene.dt)),
            foretold=foretold,
            coasting=start + growth**2 / (1 + 2 * growth) * (start - before),
            rate=(1 + 2 * growth) / (1 + growth) / scene.dt,
        )

    def better(self, scene: Scene, stream: Stream) -> Stream | None:
        """One more of Newton's steps, unless the last was a small one."""
        assert isinstance(stream, _Try)
        if stream.settled:
            return None
        if stream.setbacks == tuning.VELOCITY_SETBACKS:
            raise ConvergenceError("Newton's method has not settled the flow")
        # The liquid keeps the cells of the step's first solution. With little latent heat, some
        # would otherwise join it and leave it in turns, however short the step.
        pool = stream.pool or self._pool(scene)
        pool = replace(pool, temperatures=scene.u + self.setting.medium.datum)
        field = self._allowed(pool, stream.field)
        if not self.grid.halo.any(pool.free):
            still = self.stream(scene.x, field, stream.start, stream.dt)
            return replace(stream, **vars(still), settled=True)
        if self.drawn:
            self.binding.set(given=self.drawn.velocity(scene.x, scene.time))
        change = self._momentum.change(pool, field, stream.coasting, stream.rate)
        new = self.stream(scene.x, field + change, stream.start, stream.dt)
        errors = change, new.field - self._allowed(pool, stream.foretold)
        extent, slow, speed, changed, missed = self._scales(pool, new.field, *errors)
        new = replace(new, peclet=speed / slow, surprise=missed / (speed + slow + extent / new.dt))
        settled = changed <= tuning.SETTLED_VELOCITY * (speed + slow)
        setbacks = stream.setbacks + (changed > tuning.VELOCITY_PROGRESS * stream.changed)
        stream = replace(stream, **vars(new), pool=pool)
        return replace(stream, changed=changed, setbacks=setbacks, settled=settled)

    def longest(self, scene: Scene, stream: Stream) -> float:
        """A longer step would damp the overturning of a liquid that is still at rest."""
        assert isinstance(stream, BuoyantStream)
        if stream.peclet > 1:
            return np.inf
        pool = self._pool(scene)
        rate = self.liquid.growth(self.grid, pool.x, pool.cells, pool.temperatures)
        return 1 / (2 * rate) if rate > 0 else np.inf

    def _allowed(self, pool: Pool, field: Array) -> Array:
        """What the walls and the solid leave of a velocity."""
        return self._border.from_frames(self._border.in_frames(field) * pool.free)

    def _pool(self, scene: Scene) -> Pool:
        medium, nodes = self.setting.medium, self.quadratic
        hats, responds = self.binding.forms.hats, ~self.setting.loads.dirichlet
        past = np.ones(len(self.cells))
        before = after = np.ones((len(past), hats.shape[1]))
        molten = past > 0
        if self._melt is not None:
            melt, corners = medium.melts[self._melt], self.grid.space.dofmap.list[self.cells]
            past, before, after = scene.fractions(medium, self._melt, self.cells, corners, hats)
            rest = melt.curve.at(melt.curve.rest, scene.u)[corners].mean(1) if melt.curve else 0
            molten = melt.part * past + rest > tuning.SOLID_SHARE
            responds = responds & (scene.shares[self._melt] == 1)
        inside, solid = (nodes.halo.mark(nodes.cells[self.cells[m]]) for m in (molten, ~molten))
        free = (inside & ~solid)[:, None] & ~self._border.held
        kelvin = scene.u + medium.datum
        fractions = past[molten], before[molten], after[molten]
        return Pool(scene.x, self.cells[molten], fractions, free, kelvin, responds)

    def _scales(self, pool: Pool, *fields: Array) -> list[float]:
        """The liquid's extent, the speed of heat across that, and the sizes of `fields`."""
        grid, nodes = self.grid, self.quadratic.cells[pool.cells]
        corners, volumes = grid.cells[pool.cells], grid.shares(pool.x, pool.cells).sum(axis=1)
        squares = [dot(f, f)[nodes].mean(axis=1) @ volumes for f in fields]
        volume, *squares = add_up(grid.comm, np.array([volumes.sum(), *squares]))
        extent = float(np.ptp(box(grid.comm, pool.x[corners]), axis=0).max())
        hottest = np.array([grid.halo.extremes(pool.temperatures[corners])[1]])
        slow = float(self.liquid.at(hottest)[2, 0]) / extent
        return [extent, slow, *np.sqrt(np.array(squares) / volume).tolist()]
