"""What hysteresis adds to a step, beyond the two curves of its liquid fraction.

A melt's heat capacity and conductivity are tabulated along its melting curve. Matter that is on
its freezing curve has more liquid at the same temperature, and so other properties.
"""

from dataclasses import dataclass

import numpy as np

from .. import tuning
from ..arrays import Array, nan_as, ratio
from ..front.reconstruction import RINGS, TIE, Reconstruction
from ..heat.curves import TAIL
from ..heat.enthalpy import DEAD_BAND
from ..heat.medium import Lumps, Medium
from .model import Model
from .state import Fit, State


@dataclass(frozen=True)
class Departure:
    """How far the melts with hysteresis are from their melting curves, as a step begins."""

    volumes: Array  # for each of them: what each node has on the freezing curve
    stiffness: list[Array]  # the same for the cells
    latent: Array  # for every melt: what its latent heat gains at each node's temperature
    knots: Array
    heats: Array  # what a cubic metre on each freezing curve stores more, at the knots

    @classmethod
    def of(cls, model: Model, old: State, fit: Fit, lumps: Lumps, molten: Array) -> "Departure":
        """From the nodes' `molten` shares. Where the curves meet, a liquid is on the colder."""
        grid, medium = model.grid, model.medium
        volumes, stiffness, latent = [], [], np.zeros(medium.volumes.shape)
        for m in medium.hysteretic:
            melt, held = medium.melts[m], molten[m]
            low, high = melt.share(old.u, 0.0), melt.share(old.u, 1.0)
            towards, at = ((held - low + TAIL * held) / (high - low + TAIL)).clip(0, 1), old.u
            if front := fit.front_of(m):
                point = front.band.embed(front.point, np.nan)
                towards = np.where(np.isnan(point), towards, point < melt.temperature)
                at = nan_as(point, at)
            weights = (
                grid.corner_sums(towards) / (grid.dim + 1) * (melt.cells & ~fit.flat_cells(medium))
            )
            cells = np.flatnonzero(weights)
            stiffness.append(model.assembler.conduction(cells, fit.x, weights[cells]))
            volumes.append(towards * lumps.volumes[m])
            solid, liquid = (phase.at(phase.heat, at) for phase in melt.phases)
            latent[m] = np.maximum(liquid - solid, -melt.latent)
        return cls(np.array(volumes), stiffness, latent, medium.tables[0], medium.departures[0])

    def heat(self, u: Array, redistributed: Array) -> Array:
        """The step's linear stand-in for `Medium.off_curve`. What it misses joins the defect."""
        sensible = [np.interp(u, self.knots, table) for table in self.heats]
        return (self.volumes * sensible).sum(axis=0) + (self.latent * redistributed).sum(axis=0)


def direction(
    model: Model, old: State, index: int, interface: Reconstruction
) -> tuple[Array, Array]:
    """The temperature of the way that a front goes, and the mask of where it may be fitted.

    Where it rests it has no one temperature. Nor may its temperature change a node's phase.
    """
    band, melt = interface.band, model.medium.melts[index]
    assert melt.freezing
    melting = band.ring(old.rates.melting[index, band.nodes])
    melting *= np.abs(melting) * model.cell_times[band.nodes] > TIE * melt.volume[band.nodes]
    way = nan_as(band.extend(np.sign(melting), interface.area, RINGS))
    point = np.where(way < 0, melt.freezing.temperature, melt.temperature)
    share = ratio(old.liquid_volume[index], melt.volume)[band.nodes]
    side = old.side(model.medium, old.u[band.nodes] - point)
    astray = (side * way < 0) & (np.abs(share - (way > 0)) < tuning.THINNEST_LAYER)
    return point, (np.abs(way) > 1 - TIE) & ~astray


def turned(medium: Medium, fit: Fit, melted: Array, advance: Array) -> Array:
    """The mask of the nodes that have frozen at a front's melting point, or the reverse."""
    mask = np.zeros(len(advance), bool)
    for front in (front for front in fit.fronts if front.melt in medium.hysteretic):
        band, freezes = front.band, front.point < medium.melts[front.melt].temperature
        evened = front.area * nan_as(band.extend(advance[band.nodes], front.area, RINGS))
        against = np.where(front.area > 0, evened, melted[front.rows]) * np.where(freezes, 1, -1)
        mask[band.nodes] |= (against > DEAD_BAND * medium.volumes[front.rows]) & np.isfinite(
            front.point
        )
    return mask
