"""Draws hysteresis, anisotropy, a fluid along a wall, or a free surface into a trial."""

from dataclasses import replace

import numpy as np

import xmesh_dolfinx as xm

from .currents import BOXES, _diffusivity, _first

FEATURES = ("hysteresis", "anisotropy", "fluid", "free surface")


def _hysteresis(rng, material, swing):
    if isinstance(material, xm.Passive):
        return material
    gap, fraction = swing * 10 ** rng.uniform(-2, -0.3), material.liquid_fraction
    ends = np.array([material.solidus, material.liquidus]) - gap
    if fraction is None:
        ends[0] -= gap * rng.integers(2)
    shifted = fraction and (lambda t: fraction(np.minimum(t + gap, material.liquidus)))
    return replace(material, freezing_temperature=ends, freezing_fraction=shifted)


def _anisotropy(rng, dim, axisymmetric):
    turn = np.eye(dim) if axisymmetric else np.linalg.qr(rng.normal(size=(dim, dim)))[0]
    return turn @ np.diag(10 ** rng.uniform(-0.5, 0.5, dim)) @ turn.T


def with_extras(trial, seed):
    """The trial with one of the FEATURES, and now and then with the first two as well."""
    rng, problem, swing = np.random.default_rng([6, seed]), trial.problem, trial.swing
    mesh, materials, conditions = problem.mesh, problem.materials, list(problem.boundary_conditions)
    main = next(m for m in materials.values() if isinstance(m, xm.Material))
    x, words = np.concatenate(mesh.comm.allgather(mesh.geometry.x)), trial.label.split(": ")[1]
    dim, length, duration, flow = mesh.topology.dim, np.ptp(x[:, 0]), sum(trial.steps), None
    is_box = words.split("; ")[-1].split(",")[0] in BOXES
    feature = FEATURES[seed % (4 if is_box else 2)]
    is_drawn = feature == "free surface" and len(materials) == 1 and rng.random() < 0.5

    def top(points):
        return points[1] > x[:, 1].max() - 1e-9 * length

    if feature == "hysteresis" or (rng.random() < 0.3 and not is_drawn):
        materials = {tag: _hysteresis(rng, m, swing) for tag, m in materials.items()}
    if feature == "anisotropy" or rng.random() < 0.3:
        materials = {
            tag: replace(m, anisotropy=_anisotropy(rng, dim, problem.axisymmetric))
            for tag, m in materials.items()
        }
    if feature == "fluid" or is_drawn:
        inner = x[top(x.T) & (np.abs(x / length - 0.5)[:, [0, 2][: dim - 1]] < 0.49).all(axis=1)]
        conditions = [c for c in conditions if not np.any(c.where(inner.T))]
    if feature == "fluid":
        film = 10 ** rng.uniform(-0.5, 3) * _first(main.solid.conductivity, main.liquidus) / length
        rate = film * length ** (dim - 1 + problem.axisymmetric) / 10 ** rng.uniform(-1, 3)
        turns, ends = rng.choice([0, 7]) / duration, [[at, x[:, 1].max(), 0] for at in (0, length)]
        inlets = main.liquidus + swing * rng.uniform(-1, 1, 2)
        values = (
            lambda x, t: rate * np.round(np.cos(turns * t)),
            1.0,
            lambda x, t: inlets[0] + np.diff(inlets) * t / duration,
        )
        conditions.append(xm.Fluid(top, *values, film, *ends))
    if feature == "free surface":
        diffusivity, prandtl = _diffusivity(main), 10 ** rng.uniform(-1, 2)
        viscosity = prandtl * diffusivity * main.density
        materials = {
            tag: replace(m, viscosity=viscosity, expansion=0.01 / swing)
            if hasattr(m, "solid")
            else m
            for tag, m in materials.items()
        }
        slope = (
            rng.choice([-1, 1])
            * 10 ** rng.uniform(1, 3.3)
            * viscosity
            * diffusivity
            / swing
            / length
        )
        gravity = -(10 ** rng.uniform(2, 4.5)) * prandtl * diffusivity**2 / (0.01 * length**3)
        down, speed = np.eye(dim)[1], 10 ** rng.uniform(-0.5, 1.5) * diffusivity / length
        velocity = -speed * down if is_drawn else None
        flow = xm.Buoyancy(gravity * down, slips=[xm.Slip(top, slope)], velocity=velocity)
        conditions += [xm.FixedTemperature(top, main.liquidus + swing / 2)] * is_drawn
    materials = materials if problem.cell_tags else materials[0]
    problem = replace(problem, material=materials, boundary_conditions=conditions, flow=flow)
    return replace(trial, problem=problem, label=f"extras {seed}: {feature}, {words}")
