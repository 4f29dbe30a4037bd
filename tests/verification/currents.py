"""Draws a flow into a trial."""

from dataclasses import replace

import numpy as np

import xmesh_dolfinx as xm

BOXES = ("structured", "poor", "block", "graded", "layers", "corner", "point")


def _first(value, temperature):
    return value(temperature) if callable(value) else value


def _diffusivity(material):
    point, liquid = material.liquidus, material.liquid
    capacity = material.density * _first(liquid.specific_heat, point)
    return _first(liquid.conductivity, point) / capacity


def _vortex(speed, length, axisymmetric):
    """It stays within the square, and may turn round."""

    def across(x, t):
        return speed(t) * np.sin(np.pi * x[0] / length) * np.cos(np.pi * x[1] / length)

    def along(x, t):
        angle = np.pi * x[0] / length
        spread = np.cos(angle) + axisymmetric * np.sinc(angle / np.pi)
        return -speed(t) * spread * np.sin(np.pi * x[1] / length)

    return [across, along]


def _frozen_shut(rng, conductivity, material, swing):
    if isinstance(material, xm.Passive):
        return [None, conductivity][rng.integers(2)]
    point, width = material.liquidus, swing * 10 ** rng.uniform(-3, 0)
    return [
        lambda t: conductivity * (t > point),
        lambda t: conductivity * 10 ** np.clip((t - point) / width, -8, 0),
    ][rng.integers(2)]


def with_flow(trial, seed):
    """The trial with one whose Péclet number is up to 300, or its Rayleigh number up to 1e5."""
    rng, problem, swing = np.random.default_rng([5, seed]), trial.problem, trial.swing
    mesh, materials, conditions = problem.mesh, problem.materials, list(problem.boundary_conditions)
    main = next(m for m in materials.values() if isinstance(m, xm.Material))
    dim, point, duration = mesh.topology.dim, main.liquidus, sum(trial.steps)
    length = np.ptp(np.concatenate(mesh.comm.allgather(mesh.geometry.x[:, 0])))
    capacity = main.density * _first(main.liquid.specific_heat, point)
    peclet = 10 ** rng.uniform(-0.5, 2.5)
    speed, words = peclet * _diffusivity(main) / length, trial.label.split(": ")[1]
    is_box = words.split("; ")[-1].split(",")[0] in BOXES and not problem.contacts
    kinds = ["Darcy", "buoyancy"] + ["seepage"] * is_box
    kind = rng.choice(kinds + ["translation"] * 4 * (is_box and len(materials) == 1))
    if kind == "buoyancy":
        rayleigh, prandtl = 10 ** rng.uniform(2, 5), 10 ** rng.uniform(-1.5, 3)
        diffusivity = min(_diffusivity(m) for m in materials.values() if isinstance(m, xm.Material))
        change = rng.uniform(0.003, 0.03) / swing
        laws = [
            {"expansion": change},
            {
                "buoyant_density": lambda t: (
                    main.density / (1 + change * (t - point - swing / 3) ** 2 / swing)
                )
            },
        ]
        materials = {
            tag: replace(
                m, viscosity=prandtl * _diffusivity(m) * m.density, **laws[rng.integers(2)]
            )
            if isinstance(m, xm.Material)
            else m
            for tag, m in materials.items()
        }
        down = np.eye(dim)[1] if problem.axisymmetric else rng.normal(size=dim)
        size = rayleigh * prandtl * diffusivity**2 / (change * swing * length**3)
        flow, said = xm.Buoyancy(size * down / np.linalg.norm(down)), f"Ra {rayleigh:.1g}"
    elif kind == "Darcy":
        materials = {
            tag: replace(m, hydraulic_conductivity=_frozen_shut(rng, speed, m, swing))
            for tag, m in materials.items()
        }
        first = min(materials)
        if materials[first].hydraulic_conductivity is None or len(materials) > 2:
            materials = {
                tag: replace(m, hydraulic_conductivity=m.hydraulic_conductivity or speed / 100)
                for tag, m in materials.items()
            }
        heads = [
            xm.Head(lambda x: x[0] < 0.25 * length, 100 + length),
            xm.Head(lambda x: x[0] > 0.75 * length, lambda x, t: 100 + length * 1.5 * t / duration),
        ]
        flow, said = xm.Seepage(capacity * rng.uniform(0.5, 2), heads=heads), f"Pe {peclet:.1g}"
    else:
        if problem.axisymmetric or rng.random() < 0.4:
            turns = rng.choice([0, 4]) / duration
            velocity = _vortex(lambda t: speed * np.cos(turns * t), length, problem.axisymmetric)
        else:
            velocity, inlet = [speed, 0], point + swing * rng.uniform(-1, 1)
            conditions = [
                c for c in conditions if not np.all(c.where(np.array([[0], [0.5 * length], [0]])))
            ]
            conditions.append(xm.FixedTemperature(lambda x: x[0] < 1e-9 * length, inlet))
        velocity, said = [*velocity, 0][:dim], f"Pe {peclet:.1g}"
        flow = xm.Seepage(capacity, velocity) if kind == "seepage" else xm.Translation(velocity)
    problem = replace(problem, material=materials, boundary_conditions=conditions, flow=flow)
    return replace(trial, problem=problem, label=f"flow {seed}: {kind}, {said}; {words}")
