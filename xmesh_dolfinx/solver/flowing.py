"""Whether a run has left what the model of its flow holds for. It changes no result."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import norm
from ..flow.buoyant import Buoyant
from ..flow.current import Stream
from ..schemes.model import Model
from ..schemes.state import State
from ..text import brief

# By this share of the range, the temperature may change where water enters at its own.
DRIFT = 0.05


@dataclass(frozen=True)
class Flowing:
    """Peaks and sums over the run so far. They are the same on every rank."""

    rayleigh: tuple[float, float] = (0.0, 1.0)  # the greatest, and that of turbulence
    # The change of the temperature at which water enters of its own accord; and its furthest.
    inlet: float = 0.0
    furthest: float = 0.0

    def after(self, model: Model, old: State, new: State) -> "Flowing":
        """With a step. Collective."""
        now = self
        for current, stream in zip(model.currents, new.streams, strict=True):
            if isinstance(current, Buoyant):
                found = now.rayleigh, _rayleigh(model, current, stream, new)
                now = replace(now, rayleigh=max(found, key=lambda pair: pair[0] / pair[1]))
            else:
                inflow, halo = np.maximum(-stream.outflow.sum(axis=0), 0), model.grid.halo
                change = halo.total(inflow * ~model.loads.dirichlet * (new.u - old.u))
                inlet = now.inlet + change / (halo.total(inflow) or np.inf)
                now = replace(now, inlet=inlet, furthest=max(now.furthest, inlet, key=abs))
        return now

    def warnings(self, span: float) -> Iterator[str]:
        """`span` is the range of the body's temperatures."""
        number, turbulent = self.rayleigh
        if number > turbulent:
            yield (
                f"The Rayleigh number of the liquid reaches {number:.1e}, and from about "
                f"{turbulent:.0e} its flow is turbulent. There is no model of turbulence, so the "
                "heat that it carries may be far off."
            )
        if abs(self.furthest) > DRIFT * span > 0:
            yield (
                "Water enters where no temperature is held, so it takes that of the boundary, "
                f"which has changed by {brief(self.furthest)} K. Hold the temperature of what "
                "enters."
            )


def _rayleigh(model: Model, current: Buoyant, stream: Stream, state: State) -> tuple[float, float]:
    halo, gravity = model.grid.halo, current.liquid.gravity
    moving = current.edges.sum(*np.abs([stream.flux, stream.flux])) > 0
    if not (gravity.any() and halo.any(moving)):
        return 0.0, 1.0
    height = np.ptp(halo.extremes(state.fit.x[moving] @ gravity / norm(gravity)))
    coldest, hottest = halo.extremes(state.u[moving] + model.medium.datum)
    return current.liquid.rayleigh(coldest, hottest, float(height))
