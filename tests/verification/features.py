"""Draws melting ranges, varying properties, contacts and loads of temperature into a trial."""

from dataclasses import replace

import numpy as np
from dolfinx import mesh as dmesh

import xmesh_dolfinx as xm
from xmesh_dolfinx.meshes.halo import Halo

CURVES = ("pure", "linear", "linear", "eutectic", "soil", "table")


def _varied(rng, value, middle, swing):
    """Within a factor of up to three of `value`, or that itself."""
    power = rng.uniform(-1.1, 1.1) * rng.integers(2)
    return (lambda t: value * np.exp(power * np.tanh((t - middle) / swing))) if power else value


def _material(rng, material, middle, swing):
    if isinstance(material, xm.Passive):
        parts = (
            _varied(rng, v, middle, swing) for v in (material.conductivity, material.specific_heat)
        )
        return xm.Passive(material.density, *parts), "passive"
    solid, liquid = (
        xm.Phase(
            *(_varied(rng, v, middle, swing) for v in (phase.conductivity, phase.specific_heat)),
            material.density * rng.choice([1, rng.uniform(0.8, 1.2)]),
        )
        for phase in (material.solid, material.liquid)
    )
    top, curve, jump = material.liquidus, rng.choice(CURVES), rng.uniform(0.1, 0.8)
    width = swing * 10 ** rng.uniform(*[(-5, -1), (-1.5, 0)][rng.integers(2)])
    rising = np.sort(rng.uniform(0, 1, (2, 4)))
    ends, fraction = {
        "pure": (top, None),
        "linear": ((top - width / 2, top + width / 2), None),
        "eutectic": (
            (top, top + width),
            lambda t: 1 / (1 + (top + width - t) / width * (1 / jump - 1)),
        ),
        "soil": ((-np.inf, top), lambda t: min(2 * jump, 1) / (1 + (top - t) / width) ** 0.7),
        "table": (
            (top - width, top),
            xm.Tabulated([top - width, *(top - width * (1 - rising[0])), top], [0, *rising[1], 1]),
        ),
    }[curve]
    changed = replace(
        material, melting_temperature=ends, solid=solid, liquid=liquid, liquid_fraction=fraction
    )
    return changed, curve + f" {width / swing:.1g}" * (curve != "pure")


def _interface(problem):
    """The facets between the first region and the others."""
    mesh, dim = problem.mesh, problem.mesh.topology.dim
    facets = [
        dmesh.compute_incident_entities(mesh.topology, cells.astype(np.int32), dim, dim - 1)
        for cells in (np.flatnonzero(problem.regions() == 0), np.flatnonzero(problem.regions() > 0))
    ]
    halo = Halo(mesh.comm, mesh.topology.index_map(dim - 1))
    return np.flatnonzero(halo.mark(facets[0]) & halo.mark(facets[1])).astype(np.int32)


def _relaxation(rate, target):
    def source(x, t, temperature):
        return rate * (target(t) - temperature)

    source.target = target
    return source


def with_features(trial, seed):
    """The trial with them."""
    rng, problem, swing = np.random.default_rng([4, seed]), trial.problem, trial.swing
    main = next(m for m in problem.materials.values() if isinstance(m, xm.Material))
    middle = main.liquidus
    duration = sum(trial.steps)
    length = np.ptp(np.concatenate(problem.mesh.comm.allgather(problem.mesh.geometry.x[:, 0])))
    drawn = {tag: _material(rng, m, middle, swing) for tag, m in problem.materials.items()}
    words, contacts, sources = [word for _, word in drawn.values()], [], list(problem.sources)

    def of_temperature(value):
        given = _varied(rng, value, middle, swing)
        return (lambda x, t, temperature: given(temperature)) if callable(given) else value

    conditions = []
    for wall in problem.boundary_conditions:
        if isinstance(wall, xm.Convection):
            wall = replace(wall, coefficient=of_temperature(wall.coefficient))
        elif isinstance(wall, xm.Radiation):
            wall = replace(wall, emissivity=of_temperature(wall.emissivity / np.exp(1.1)))
        conditions.append(wall)
    problem.mesh.topology.create_connectivity(
        problem.mesh.topology.dim, problem.mesh.topology.dim - 1
    )
    if len(drawn) > 1 and rng.random() < 0.6:
        conductance = 10 ** rng.uniform(-0.5, 2.5) * main.solid.conductivity / length
        contacts.append(xm.Contact(_interface(problem), of_temperature(conductance)))
        words.append("contact")
    if rng.random() < 0.3:
        rate = 10 ** rng.uniform(-1, 2) * main.density * main.solid.specific_heat / duration
        first, last = middle + swing * rng.uniform(-1, 1, 2)
        law = _relaxation(rate, lambda t: first + (last - first) * t / duration)
        sources.append(xm.VolumeSource(law, [None, int(rng.choice(list(drawn)))][rng.integers(2)]))
        words.append("relaxation")
    problem = replace(
        problem,
        material={tag: material for tag, (material, _) in drawn.items()},
        boundary_conditions=conditions,
        sources=sources,
        contacts=contacts,
    )
    label = f"real {seed}: {', '.join(words)}; {trial.label.split(': ')[1]}"
    return replace(trial, problem=problem, label=label)
