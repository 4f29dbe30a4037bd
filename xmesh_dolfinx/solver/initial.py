"""The first state: the nodal liquid volumes, and the mesh fitted to the initial front."""

from dataclasses import replace

import numpy as np

from ..arrays import Array, bisect, norm, ratio
from ..errors import InputError
from ..front.cuts import is_crossed, positive_shares
from ..heat.curves import TAIL
from ..heat.fields import Field
from ..heat.medium import Medium, Melt
from ..meshes import simplex
from ..meshes.parts import leaving_edges, linear_level
from ..parallel import collective
from ..problem import Radiation, StefanProblem
from ..problem.functions import evaluate, is_field
from ..problem.stored import StoredState
from ..schemes import fitting, predictor
from ..schemes.model import Model
from ..schemes.plateaus import Plateaus
from ..schemes.state import Fit, Rates, State
from .earlier import molten_shares

# A temperature this close to the melting point, relative to its size, is on it: round-off.
AT_MELTING = 1e-14
# On an interface each region is sampled this share of a cell inside itself.
INSET = 1e-3


class _Field:
    """The initial temperature, relative to the datum, as each cell sees it."""

    def __init__(self, problem: StefanProblem, model: Model) -> None:
        self._model, self._grid = model, model.grid
        self._given = [problem.initial_temperature_of(tag) for tag in problem.materials]
        self._cellwise = {
            k: Field("initial_temperature", given, model.grid, model.cut).corners()
            - model.medium.datum
            for k, given in enumerate(self._given)
            if is_field(given)
        }
        self.is_formula = not self._cellwise

    def at(self, regions: Array, points: Array) -> Array:
        """The formulas of `regions` at `points`. Not collective."""
        values = np.zeros(len(points))
        for k, given in enumerate(self._given):
            if k not in self._cellwise:
                chosen = regions == k
                values[chosen] = (
                    evaluate("initial_temperature", given, points[chosen])
                    - self._model.medium.datum
                )
        return values

    def corners(self, cells: Array, x: Array) -> Array:
        """The values at the vertices of `cells`, at positions `x`."""
        grid, regions = self._grid, self._model.medium.regions[cells]
        nodes = grid.cells[cells]
        region = np.zeros(grid.size, int)
        region[nodes] = regions[:, None]
        with collective(grid.comm):
            inner = np.zeros(grid.size, bool)
            inner[nodes] = True
            inner &= ~self._model.sliding.on_interface
            nodal = np.zeros(grid.size)
            nodal[inner] = self.at(region[inner], x[inner])
            values = nodal[nodes]
            cell, vertex = np.nonzero(~inner[nodes])
            start = x[nodes[cell, vertex]]
            inward = INSET * (x[nodes[cell]].mean(axis=1) - start)
            near, far = (self.at(regions[cell], start + k * inward) for k in (1, 2))
            values[cell, vertex] = near + (near - far)
        for k, corners in self._cellwise.items():
            values[regions == k] = corners[cells[regions == k]]
        return values


def at_rest(
    model: Model, time: float, x: Array, u: Array, liquid_volume: Array, defect: Array
) -> State:
    """A state with no fitted front, which knows nothing of the heat flows that led to it."""
    zeros, none = np.zeros(model.grid.size), np.zeros(len(model.loads.items) + len(model.openings))
    coldest, hottest = model.grid.halo.extremes(u)
    more = defect + model.medium.off_curve(u, liquid_volume)
    return State(
        time=time,
        fit=Fit(x, (), time),
        u=u,
        walls=np.where(model.loads.dirichlet, u, np.nan),
        liquid_volume=liquid_volume,
        redistributed=liquid_volume,
        anchor=np.full_like(liquid_volume, np.inf),
        offset=zeros,
        offset_heat=zeros,
        defect=defect,
        rates=Rates(zeros, 0 * liquid_volume, zeros, none, np.inf),
        coldest=coldest,
        hottest=hottest,
        energy=model.medium.energy(model.medium.lumps(x), u, liquid_volume, more),
        heat=none,
    )


def initial_state(problem: StefanProblem, model: Model, fits: bool) -> State:
    """Sample the initial temperature; if `fits`, on a mesh that is fitted to its front."""
    grid, medium, time = model.grid, model.medium, float(problem.start_time)
    field, zeros = _Field(problem, model), np.zeros(grid.size)
    parts = [_liquid_volume(problem, model, field, melt) for melt in medium.melts]
    liquid_volume, levels = (
        np.array([part[k] for part in parts]).reshape(-1, grid.size) for k in (0, 1)
    )
    state = at_rest(model, time, grid.reference, zeros, liquid_volume, zeros)
    if fits:
        predictions = predictor.predict(model, state, 0.0, zeros * np.nan, levels)
        state = replace(
            state, fit=fitting.fit_mesh(model, state, predictions, zeros > 0, grid.reference)
        )
    fit, redistributed = state.fit, liquid_volume.copy()
    for front in fit.fronts:
        redistributed[front.rows] = front.redistribution.to_front(liquid_volume[front.rows])

    # Where cells disagree on a node, as on the wall of a cold mould, the mean weighted by heat
    # capacity keeps the energy. What the node's phase cannot hold of it is a remap defect.
    values = field.corners(np.arange(len(grid.cells)), fit.x)
    weights = np.zeros(grid.cells.shape)
    for block in grid.blocks():
        weights[block] = grid.shares(fit.x, block) * medium.passive_capacity[block, None]
        for melt in medium.melts:
            capacity = np.where(values[block] > melt.temperature, *melt.capacity[::-1])
            weights[block] += grid.shares(fit.x, block) * melt.cells[block, None] * capacity
    capacity = grid.sum(grid.cells, weights)
    low, high = grid.least(grid.cells, values), -grid.least(grid.cells, -values)
    u = mean = np.where(low == high, low, grid.sum(grid.cells, weights * values) / capacity)
    plateaus = Plateaus.of(medium, fit, liquid_volume)
    for m, (melt, point) in enumerate(
        zip(medium.melts, plateaus.holding(redistributed, u), strict=True)
    ):
        molten, room = redistributed[m], plateaus.room[m]
        pure = (melt.volume > 0) & ((molten == 0) != (molten == room))
        wrong = pure & ((molten > 0) == (u < point))
        if melt.range:
            wrong |= (
                ~pure
                & (np.abs(plateaus.molten(u, redistributed)[m] - molten) > TAIL * room)
                & (room > 0)
            )
        rounded = (melt.volume > 0) & (np.abs(u - point) <= _round_off(model.medium, melt))
        u = np.where(wrong | rounded | (plateaus.area[m] > 0), point, u)
    defect = capacity * (mean - u)
    if medium.curved or medium.varying:
        defect = (_heat(model, fit.x, values) - medium.sensible(medium.lumps(fit.x), u)) * (
            (low != high) | (u != mean)
        )
    defect *= ~plateaus.area.any(axis=0)
    coldest, hottest = grid.halo.extremes(values)
    model.heating(fit.x, time, u)
    radiates = any(isinstance(item, Radiation) for item in model.loads.items)
    if radiates and coldest + medium.datum <= 0:
        raise InputError(
            "Radiation needs temperatures in kelvin, "
            f"but the body starts at {coldest + medium.datum:g}."
        )
    model.loads.dirichlet_values(fit.x, time)
    state = at_rest(model, time, fit.x, u, liquid_volume, defect)
    return replace(
        state,
        fit=fit,
        redistributed=redistributed,
        anchor=liquid_volume,
        offset=plateaus.offset(redistributed),
        coldest=coldest,
        hottest=hottest,
    )


def _heat(model: Model, x: Array, values: Array) -> Array:
    """What `Medium.sensible` is if each cell has its own `values` at its corners."""
    grid, medium = model.grid, model.medium
    parts = (part.cells[:, None] * part.sensible(values) for part in medium.parts)
    heats = sum(parts, medium.passive_capacity[:, None] * values)
    return grid.sum(grid.cells, grid.shares(x, slice(None)) * heats)


def _round_off(medium: Medium, melt: Melt) -> float:
    return AT_MELTING * abs(melt.temperature + medium.datum)


def _branch(problem: StefanProblem, model: Model, u: Array, melt: Melt) -> Melt:
    """That of a hysteresis which a start at the temperatures `u` is on."""
    assert melt.freezing
    between = melt.share(u, 1.0) - melt.share(u, 0.0) > TAIL
    if problem.initial_phase is None and model.grid.halo.any(between):
        raise InputError(
            f"Material starts at {model.grid.halo.extremes(u[between])[0] + model.medium.datum:g}, "
            "between its curves of freezing and melting, where its phase depends on its past. Set "
            'the initial phase to "solid" if it was colder before, or to "liquid".'
        )
    return melt.freezing if problem.initial_phase == "liquid" else melt


def _liquid_volume(
    problem: StefanProblem, model: Model, field: _Field, melt: Melt
) -> tuple[Array, Array]:
    """The volume of melt at each node, and its distance from the front; nan away from that."""
    grid, cells = model.grid, np.flatnonzero(melt.cells)
    if isinstance(stored := problem.initial_temperature, StoredState):
        return melt.volume * molten_shares(model, stored, melt), np.full(grid.size, np.nan)
    if melt.freezing:
        melt = _branch(problem, model, field.corners(cells, grid.reference), melt)
    resting = -1.0 if problem.initial_phase == "solid" else 1.0

    def excess(u: Array) -> Array:
        return np.where(
            np.abs(u - melt.temperature) > _round_off(model.medium, melt), u - melt.temperature, 0
        )

    level = excess(field.corners(cells, grid.reference))
    if problem.initial_phase is None and not melt.range and grid.halo.any((level == 0).all(axis=1)):
        raise InputError(
            "Material starts exactly at its melting temperature, "
            f"{melt.temperature + model.medium.datum:g}, "
            'where it may be solid or liquid. Set the initial phase to "solid" or "liquid".'
        )
    liquid = np.where(level == 0, resting, level) > 0
    crossed = np.flatnonzero(is_crossed(liquid))
    cell, wet, dry = leaving_edges(liquid[crossed])
    share = level[crossed[cell], wet] / (level[crossed[cell], wet] - level[crossed[cell], dry])
    if field.is_formula:
        # Interpolating nodal values across the kink at the front would misplace it by O(h).
        start, end = (grid.reference[grid.cells[cells[crossed[cell]], k]] for k in (wet, dry))
        regions = model.medium.regions[cells[crossed[cell]]]

        def is_liquid(points: Array) -> Array:
            values = excess(field.at(regions, points))
            return np.where(values == 0, resting, values) > 0

        with collective(grid.comm):
            share = bisect(is_liquid, start, end - start)
    molten, linear = liquid * 1.0, linear_level(liquid[crossed], share)
    molten[crossed] = positive_shares(linear)
    if melt.range:
        # A range that is thinner than its cell has a front there, and a wider one has none.
        wide = np.ptp(level, axis=1) <= melt.range.width
        wide |= ~is_crossed(liquid)
        molten[wide] = melt.range.share(level[wide] + melt.temperature)
    hats, corners = grid.shares(grid.reference, cells), grid.cells[cells[crossed]]
    share = ratio(*(grid.sum(grid.cells[cells], hats * part) for part in (molten, 1.0)))
    growth = simplex.volume_gradients(grid.reference[corners])
    slopes = norm(np.einsum("ck,ckd->cd", linear, growth)) / grid.volumes[cells[crossed]]
    total, count = (grid.sum(corners, part) for part in (linear / slopes[:, None], 1 + 0 * linear))
    return melt.volume * share, np.where(count > 0, ratio(total, count), np.nan)
