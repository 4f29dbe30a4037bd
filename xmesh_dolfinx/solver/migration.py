"""Opens checkpoints that an earlier release wrote, or that had other loads.

A run goes on with the numbers that its named materials had when it began.

Version 1 has the positions `x`, the temperatures `u`, the mask `liquid` of the cells, and the
heat `stored` on nodes. Its other arrays served a scheme that is gone.
"""

import logging
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Array, dot, norm, ratio
from ..front.cuts import cut
from ..front.reconstruction import RINGS, off_nodes
from ..heat.medium import Melt
from ..meshes import simplex
from ..meshes.band import Band
from ..problem import Material, Phase, StefanProblem, named_material
from ..problem.library import PAPER_WATER, line, shifted, soil
from ..problem.materials import described
from ..schemes.model import Model
from ..schemes.state import Discontinuity, State
from .flowing import Flowing
from .initial import at_rest
from .stepping import StepHistory


def under_other_loads(model: Model, state: State) -> StepHistory:
    """`state` with no memory of heat flows, and no fit that counts on the old walls."""
    defect = state.defect + state.offset_heat
    calm = at_rest(model, state.time, state.fit.x, state.u, state.liquid_volume, defect)
    return StepHistory(
        replace(calm, coldest=state.coldest, hottest=state.hottest), Discontinuity(state.time)
    )


def from_version_1(model: Model, about: dict[str, Any], arrays: dict[str, Array]) -> StepHistory:
    """The state with the same positions, temperatures, solid volume and energy."""
    grid, medium = model.grid, model.medium
    x, u, liquid, stored = (arrays[name] for name in ("x", "u", "liquid", "stored"))
    # Version 1 counted stored heat as the melt whose melting point was nearest.
    distances = np.where(
        medium.volumes > 0, np.abs(u - medium.melting_temperatures[:, None]), np.inf
    )
    nearest = (distances == distances.min(axis=0, initial=np.inf)) * medium.volumes
    latent = ratio(medium.latent @ nearest, nearest.sum(axis=0))
    molten = np.clip(ratio(stored, latent), -grid.node_volumes, grid.node_volumes)
    extra = molten * ratio(nearest, nearest.sum(axis=0))
    liquid_volume, defect = np.zeros_like(medium.volumes), stored - medium.latent @ extra
    for index, melt in enumerate(medium.melts):
        liquid_volume[index] = _liquid_volume(model, melt, x, liquid, extra[index])
    state = at_rest(model, about["time"], x, u, liquid_volume, defect)
    state = replace(state, coldest=about["coldest"], hottest=about["hottest"])
    return StepHistory(state, Discontinuity(state.time))


def _liquid_volume(model: Model, melt: Melt, x: Array, liquid: Array, extra: Array) -> Array:
    """The nodal volumes of the `liquid` cells at `x`, with `extra` melt at the nodes."""
    grid = model.grid
    wet, dry = (np.flatnonzero(melt.cells & (liquid == phase)) for phase in (True, False))
    side = grid.halo.mark(grid.cells[wet]) * 1 - grid.halo.mark(grid.cells[dry])
    front = (side == 0) & (melt.volume > 0)
    band = Band(grid, grid.grow(front), melt.cells)
    nodes = band.nodes

    # Each front node's plane, from the area vectors of its liquid cells less its solid ones.
    growth = simplex.volume_gradients(x[grid.cells[band.indices]])
    vector = band.sum(band.cells, np.where(liquid[band.indices], -1, 1)[:, None, None] * growth)
    vector = model.sliding.project(nodes, vector) * front[nodes, None]
    sums = np.column_stack([dot(vector, x[nodes]), vector])
    for _ in range(RINGS - 1):
        sums = np.where(sums.any(axis=1, keepdims=True), sums, band.ring(sums))
    level = ratio(dot(sums[:, 1:], band.reference) - sums[:, 0], norm(sums[:, 1:]))
    level = np.where(front[nodes] | (level * side[nodes] > 0), level, side[nodes] * grid.h[nodes])
    liquid_volume = melt.volume * (side > 0)
    liquid_volume[nodes] = cut(band, off_nodes(level, grid.h[nodes]), melt.volume[nodes]).volume
    liquid_volume = np.clip(liquid_volume + extra, 0, melt.volume)

    # Planes miss a little of a curved front. It goes to the nodes that are partly molten.
    total = grid.comm.allreduce(grid.shares(x, wet).sum()) + grid.halo.total(extra)
    for tier in range(2):
        missing = total - grid.halo.total(liquid_volume)
        room = melt.volume - liquid_volume if missing > 0 else liquid_volume
        room = room * front if tier else np.minimum(liquid_volume, melt.volume - liquid_volume)
        liquid_volume = liquid_volume + room * np.clip(
            missing / (grid.halo.total(room) or np.inf), -1, 1
        )
    return liquid_volume


def _released() -> dict[str, Material]:
    """Those that have been corrected since checkpoints began to say "former_materials"."""
    return {
        "water": PAPER_WATER,
        "paraffin": Material(770.0, 2.222e5, 301.15, Phase(0.2, 2000.0), Phase(0.2, 2000.0)),
        "aluminium": Material(2377.0, 3.969e5, 933.47, Phase(208.1, 1221.0), Phase(90.4, 1177.0)),
        "alsi10mg": Material(
            2670.0,
            3.9e5,
            (850.0, 870.0),
            Phase(line(78.0, 0.108, 250, 870), line(780.0, 0.4, 250, 870)),
            Phase(line(66.6, 0.026, 850, 2700), 1150.0),
        ),
        "316l": Material(
            7955.0,
            2.68e5,
            (1471.0, 1709.0),
            Phase(line(9.248, 0.01571, 250, 1709), line(386.7, 0.1329, 250, 1709)),
            Phase(line(12.41, 0.003279, 1471, 3000), 770.4),
        ),
        "tin": Material(6980.0, 5.96e4, 505.0, Phase(60.0, 244.0, 7179.0), Phase(29.0, 252.7)),
        "gallium": Material(6080.0, 8.01e4, 302.91, Phase(28.1, 375.3, 5910.0), Phase(28.1, 408.0)),
        "sand": soil("sand", PAPER_WATER),
        "silt": soil("silt", PAPER_WATER),
    }


def _restored(given: Any, now: Any, then: Any) -> Any:
    """`given`, with the numbers that it shares with a named material `now` as they were `then`."""
    if not isinstance(given, Material | Phase):
        return then if given == now else given
    parts = {
        name: _restored(v, vars(now)[name], vars(then)[name]) for name, v in vars(given).items()
    }
    return replace(given, **parts)


def _candidates(material: Any) -> Iterator[Any]:
    yield material
    for name, then in _released().items() if isinstance(material, Material) else ():
        for offset in (0, -273.15):
            pair = [shifted(m, offset) if offset else m for m in (named_material(name), then)]
            yield _restored(material, *pair)


def former_problem(about: dict[str, Any], problem: StefanProblem) -> StefanProblem | None:
    """`problem` with former materials, if a checkpoint was saved with those."""
    if not about.get("former_materials", True):
        return None
    materials = {
        tag: next((m for m in _candidates(material) if described(m) == saved), material)
        for (tag, material), saved in zip(
            problem.materials.items(), about["physics"]["materials"], strict=False
        )
    }
    if all(material is problem.materials[tag] for tag, material in materials.items()):
        return None
    if problem.mesh.comm.rank == 0:
        logging.getLogger("xmesh_dolfinx").warning(
            "Notice: this run began before its named material was corrected, and goes on with the "
            "numbers that it began with. A new run has the corrected ones."
        )
    material = materials if problem.cell_tags is not None else next(iter(materials.values()))
    return replace(problem, material=material)


def notes_of(about: dict[str, Any]) -> dict[str, Any]:
    """What `Solver` notes beside a state, with what an earlier release has not noted."""
    # Version 2 has the last two among its measures of resolution.
    older = about.get("resolution", {})
    notes: dict[str, Any] = {"reached": {}, "indicator": None, "flowing": {}, "overshot": False}
    notes |= {"answers": None, "spin_up": []} | older | about
    known = vars(Flowing())
    return notes | {"flowing": {k: notes["flowing"].get(k, v) for k, v in known.items()}}
