"""How well a run has resolved its flow. The measures change no result."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Array, norm
from ..flow.buoyant import Buoyant, BuoyantStream
from ..flow.current import Current, Stream
from ..parallel import add_up, box
from ..schemes.advance import drift
from ..schemes.model import Model
from ..schemes.state import State
from ..text import between, brief
from .typical import typical_range, typical_size

# A layer is not resolved if a typical edge in it spans this share of the flow's temperatures, near
# cells of this Péclet number. Buoyancy's lie along walls, and their heat is then about 2 % off.
# Other flows carry theirs into the body, where the upwind scheme keeps them four cells wide.
ALONG_WALLS, CARRIED = (0.45, 1.0), (0.2, 4.0)
# The share of a run for which that may last; and so may an error of the velocity by this share.
LASTING = 0.2
# By this share of the range, the temperature may change where water enters at its own.
DRIFT = 0.05


@dataclass(frozen=True)
class Layer:
    """The cells in which conduction does most of its work within a flow, at one instant."""

    share: float  # of the flow's temperatures, that a typical edge spans
    allowed: float
    size: float
    low: list[float]  # the corners of their box
    high: list[float]


@dataclass(frozen=True)
class Flowing:
    """Peaks and sums over the run so far. They are the same on every rank."""

    lasted: float = 0.0
    steep: float = 0.0  # for how long a layer has been unresolved
    layer: Layer | None = None  # the last of those
    hurried: float = 0.0  # for how long the steps have not foretold the velocity
    step: float = 0.0  # the last of those
    rayleigh: tuple[float, float] = (0.0, 1.0)  # the greatest, and that of turbulence
    # The change of the temperature at which water enters of its own accord; and its furthest.
    inlet: float = 0.0
    furthest: float = 0.0
    span: float = 0.0  # the widest range of the body's typical temperatures
    # Integrals over time of the square of the steps' typical error, and of that times the step.
    squares: float = 0.0
    timed: float = 0.0

    @classmethod
    def read(cls, saved: dict[str, Any]) -> "Flowing":
        """The inverse of `dataclasses.asdict`."""
        return replace(cls(**saved), layer=saved["layer"] and Layer(**saved["layer"]))

    def after(self, model: Model, old: State, new: State) -> "Flowing":
        """With a step. Collective."""
        dt, pairs = new.time - old.time, list(zip(model.currents, new.streams, strict=True))
        spans = (model.medium.span(*typical_range(model.grid, state.u)) for state in (old, new))
        now = replace(self, lasted=self.lasted + dt, span=max(self.span, *spans))
        if np.isfinite(old.rates.lag):
            square = dt * float(typical_size(model.grid, drift(old, new) * ~model.loads.held)) ** 2
            now = replace(now, squares=self.squares + square, timed=self.timed + square * dt)
        if layers := [layer for pair in pairs if (layer := _layer(model, *pair, new, now.span))]:
            now = replace(now, steep=now.steep + dt, layer=layers[0])
        for current, stream in pairs:
            if isinstance(current, Buoyant) and isinstance(stream, BuoyantStream):
                if stream.surprise > LASTING:
                    now = replace(now, hurried=self.hurried + dt, step=dt)
                found = now.rayleigh, _rayleigh(model, current, stream, new)
                now = replace(now, rayleigh=max(found, key=lambda pair: pair[0] / pair[1]))
            else:
                inflow, halo = np.maximum(-stream.outflow.sum(axis=0), 0), model.grid.halo
                change = halo.total(inflow * ~model.loads.held * (new.u - old.u))
                inlet = now.inlet + change / (halo.total(inflow) or np.inf)
                now = replace(now, inlet=inlet, furthest=max(now.furthest, inlet, key=abs))
        return now

    def doubts(self) -> Iterator[str]:
        """What the run has not resolved."""
        number, turbulent = self.rayleigh
        if number > turbulent:
            yield (
                f"The Rayleigh number of the liquid reaches {number:.1e}, and from about "
                f"{turbulent:.0e} its flow is turbulent. There is no model of turbulence, so the "
                "heat that it carries may be far off."
            )
        if self.layer and self.steep > LASTING * self.lasted:
            layer = self.layer
            yield (
                f"The mesh does not resolve the boundary layers of the flow "
                f"{between(layer.low, layer.high)}: {100 * layer.share:.0f} % of its range of "
                f"temperatures lies within a cell of {brief(layer.size)} m, so the heat that it "
                f"carries may be far off. Use a cell size of "
                f"{brief(layer.size * layer.allowed / layer.share / 2)} m or less there."
            )
        if self.hurried > LASTING * self.lasted:
            yield (
                f"Steps of {brief(self.step)} s do not resolve the flow, which changes within a "
                f"step. Use adaptive steps, or steps of {brief(self.step / 4)} s or less."
            )
        if abs(self.furthest) > DRIFT * self.span:
            yield (
                "Water enters where no temperature is held, so it takes that of the boundary, "
                f"which has changed by {brief(self.furthest)} K. Hold the temperature of what "
                "enters."
            )


def _moving(current: Current, stream: Stream) -> Array:
    """The mask of the nodes that the flow touches."""
    return current.edges.sum(*np.abs([stream.flux, stream.flux])) > 0


def _rayleigh(model: Model, current: Buoyant, stream: Stream, state: State) -> tuple[float, float]:
    halo, nodes, gravity = model.grid.halo, _moving(current, stream), current.liquid.gravity
    if not halo.any(nodes):
        return 0.0, 1.0
    height = np.ptp(halo.extremes(state.fit.x[nodes] @ gravity / norm(gravity)))
    coldest, hottest = halo.extremes(state.u[nodes] + model.medium.datum)
    return current.liquid.rayleigh(coldest, hottest, float(height))


def _layer(
    model: Model, current: Current, stream: Stream, state: State, widest: float
) -> Layer | None:
    """The flow's layer, if it is not resolved. Where conduction rules a cell, there is none."""
    grid, edges, u = model.grid, current.edges, state.u
    sizes, drops = np.abs(stream.flux), np.abs(u[edges.end] - u[edges.start])
    carried, conducted = edges.sum(sizes, sizes), edges.sum(*[current.conductance] * 2)
    # The Péclet number of a cell is about four times the ratio of those two.
    allowed, peclet = ALONG_WALLS if isinstance(current, Buoyant) else CARRIED
    swift = grid.grow(grid.grow(4 * current.cargo.slopes.max() * carried > peclet * conducted))
    work = current.conductance * drops**2 * (sizes > 0)
    lengths = norm(state.fit.x[edges.end] - state.fit.x[edges.start])
    steep = work * drops * (swift[edges.start] | swift[edges.end])
    mine = np.array([work.sum(), steep.sum(), steep @ lengths])
    whole, typical, size = add_up(grid.comm, mine).tolist()
    span = model.medium.span(*grid.halo.extremes(u[carried > 0])) if whole else np.inf
    # A flow that has evened out most of the run's range has no layer that matters.
    span = max(span, LASTING * widest)
    if not typical > allowed * span * whole:
        return None
    worst = steep > grid.halo.largest(steep) / np.e**2
    corners = box(grid.comm, state.fit.x[np.r_[edges.start[worst], edges.end[worst]]])
    return Layer(typical / whole / span, allowed, size / typical, *corners)
