"""Seeded random problems, of seven kinds.

plane   2D, one material, fixed temperatures and sources
parts   2D, with every boundary condition, several materials and axisymmetry
solid   3D, with the same
graded  2D and 3D, with boundary layers, steep gradings, thin fins of metal, moving spots, and
        adaptive steps as well as fixed ones
real    one of the last three, with what `features.py` draws
flow    one of the last four, with what `currents.py` draws
extras  one of the first five, with what `extras.py` draws
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from dolfinx import mesh as dmesh

import xmesh_dolfinx as xm

from . import shapes
from .currents import with_flow
from .extras import with_extras
from .features import with_features

KINDS = ("plane", "parts", "solid", "graded")
STEPS = 12


def _log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _body(rng, dim, regions):
    """A mesh in the unit square or cube, its tags and its cell size. Its middle is never a hole."""
    h = rng.uniform(0.055, 0.14) if dim == 2 else rng.uniform(0.15, 0.26)
    style = rng.choice(["structured", "poor", "block", "holes", "graded", "round", "notch"])
    if style in ("structured", "poor"):
        counts = np.maximum(3, np.rint(rng.uniform(0.6, 1.4, dim) / h)).astype(int)
        if style == "poor":
            counts[rng.integers(dim)] *= 3 if dim == 2 else 2
        options = {"diagonal": rng.choice(list(dmesh.DiagonalType))} if dim == 2 else {}
        mesh = shapes.structured(
            [1] * dim, counts, rng.choice(list(dmesh.GhostMode)[:2]), **options
        )
        tags = shapes.tags_by(
            mesh, lambda x: 1 + (x[:dim].T * counts > counts // 3)[:, : regions - 1].sum(axis=1)
        )
        if style == "poor":
            x = mesh.geometry.x[:, :dim]
            noise = rng.uniform(-1, 1, (mesh.geometry.index_map().size_global, dim))
            layer = np.rint(x * counts)
            free = (layer > 0) & (layer < counts) & (layer != counts // 3)
            x += (
                (0.24 if dim == 2 else 0.16)
                * free
                * noise[mesh.geometry.input_global_indices]
                / counts
            )
        return mesh, tags, 1 / counts.mean(), style

    word = "Surface" if dim == 2 else "Volume"

    def block(tag, low, size):
        numbers = [*[low] * dim, *[0] * (3 - dim), *[size] * dim]
        return f"{'Rectangle' if dim == 2 else 'Box'}({tag}) = {{{', '.join(map(str, numbers))}}};"

    def ball(tag, x, y, radius):
        shape = "Disk" if dim == 2 else "Sphere"
        return f"{shape}({tag}) = {{{x}, {y}, {0.5 * (dim - 2)}, {radius}}};"

    script = ball(1, 0.5, 0.5, 0.5) if style == "round" else block(1, 0, 1)
    cuts = {
        "holes": [
            ball(2, 0.2, 0.75, rng.uniform(0.07, 0.14)),
            ball(2, 0.8, 0.25, rng.uniform(0.07, 0.14)),
        ],
        "notch": [block(2, rng.uniform(0.68, 0.8), 1)],
    }
    for cut in cuts.get(style, []):
        script += f"{cut} BooleanDifference{{{word}{{1}}; Delete;}}{{{word}{{2}}; Delete;}}"
    if regions > 1:
        core = (
            ball(2, 0.5, 0.5, rng.uniform(0.17, 0.22))
            if rng.random() < 0.6
            else block(2, 0.36, 0.28)
        )
        script += f"{core} BooleanFragments{{{word}{{1}}; Delete;}}{{{word}{{2}}; Delete;}}"
        script += f"Physical {word}(2) = {{2}}; Physical {word}(1) = {word}{{:}};"
    script += f"MeshSize{{:}} = {h};"
    if style == "graded":
        corner = "Point In BoundingBox{-.1, -.1, -.1, .1, .1, .1}"
        script += f"MeshSize{{{corner}}} = {h / rng.uniform(3, 7)};"
    data = shapes.solids(script, h)
    return data.mesh, data.cell_tags, h, style


def _graded_body(rng, dim):
    """As `_body`, refined towards the wall x = 0 or the origin. Tag 2 is a thin fin."""
    h = rng.uniform(0.09, 0.16) if dim == 2 else rng.uniform(0.22, 0.34)
    style = rng.choice(["layers", "bent layers", "corner", "fin", "point"])
    if style == "point":
        size = h / _log_uniform(rng, 10, 1000)
        body = "Rectangle(1) = {0, 0, 0, 1, 1};" if dim == 2 else "Box(1) = {0, 0, 0, 1, 1, 1};"
        field = f'Field[1].F = "{size:.6e} + {0.4 if dim == 2 else 0.8} * sqrt(x^2 + y^2 + z^2)";'
        data = xm.mesh_from_geo(
            f'SetFactory("OpenCASCADE"); {body} Field[1] = MathEval; {field} Background Field = 1;'
            f"Mesh.MeshSizeMax = {h:.6e}; Mesh.MeshSizeExtendFromBoundary = 0;"
        )
        return data.mesh, shapes.tags_by(data.mesh, lambda x: 1 + 0 * x[0]), h, style

    def lines(stretch):
        growth = rng.uniform(1.3, 1.8) if dim == 2 else rng.uniform(2, 3)
        thin = h / stretch * growth ** np.arange(np.ceil(np.log(stretch) / np.log(growth)))
        widths = [*thin, *[h] * max(2, round((1 - thin.sum()) / h))]
        return np.cumsum([0, *widths]) / sum(widths)

    axes = [
        lines(_log_uniform(rng, 5, 100) if k == 0 or (k == 1 and style == "corner") else 1)
        for k in range(dim)
    ]
    thickness = h / _log_uniform(rng, 5, 100)
    if style == "fin":
        axes[:2] = lines(rng.choice([1, 5])), np.insert(axes[1], 1, thickness)
    counts = [len(axis) - 1 for axis in axes]
    options = {"diagonal": rng.choice(list(dmesh.DiagonalType)[:2])} if dim == 2 else {}
    mesh = shapes.structured(counts, counts, **options)
    x = mesh.geometry.x
    for k, axis in enumerate(axes):
        x[:, k] = axis[np.rint(x[:, k]).astype(int)]
    reach = axes[0][np.searchsorted(axes[0], 0.6)] * (style == "fin")
    tags = shapes.tags_by(mesh, lambda x: 1 + ((x[1] < thickness) & (x[0] < reach)))
    if style == "bent layers":
        x[:, 0] += 0.1 * np.sin(np.pi * x[:, 1]) * (1 - x[:, 0])
    return mesh, tags, h, style


def _spot(rng, length, duration, flux):
    """A Gaussian spot on the wall x = 0, which heats or cools, and may leave the origin."""
    width, way = rng.uniform(0.1, 0.25) * length, rng.choice([0, 0.7]) * length
    peak = rng.choice([-1, 1]) * rng.uniform(2, 10) * flux
    return lambda x, t: peak * np.exp(-((x[1] - way * t / duration) ** 2 + x[2] ** 2) / width**2)


def _material(rng, melting, swing):
    density, capacity, conductivity = (
        _log_uniform(rng, *r) for r in ((500, 1e4), (300, 4e3), (0.2, 50))
    )
    latent = (
        0.0
        if rng.random() < 0.1
        else capacity * swing / _log_uniform(rng, 1e-3, 1e3) ** rng.choice([1, 0.4])
    )
    contrast = _log_uniform(rng, 1e-2, 1e2) ** rng.choice([1, 0.3])
    liquid = xm.Phase(conductivity * contrast, capacity * _log_uniform(rng, 0.5, 2))
    return xm.Material(density, latent, melting, xm.Phase(conductivity, capacity), liquid)


def _history(rng, length, duration, switches):
    """A function of x and t, of order one and either sign. Adds its jumps to `switches`."""
    mean, size = rng.uniform(-1, 1), rng.uniform(0.3, 1.2)
    rate, phase = 2 * np.pi * rng.uniform(0.5, 3) / duration, rng.uniform(0, 6.28)
    wave, shape = rng.normal(size=3) * 4 / length, rng.integers(5)
    if shape == 2:
        switches += [t for t in (np.pi * np.arange(9) - phase) / rate if 0 < t < duration]
    return [
        lambda x, t: np.sign(mean) * size,
        lambda x, t: 0.5 * mean + size * np.sin(rate * t + phase),
        lambda x, t: 0.2 * mean + size * np.sign(np.sin(rate * t + phase)),
        lambda x, t: 0.3 * mean + size * np.sin(wave @ x + phase),
        lambda x, t: 0.3 * mean + size * np.sin(wave @ x + rate * t),
    ][shape]


def _scaled(history, size, offset=0.0):
    return lambda x, t: offset + size * history(x, t)


@dataclass(frozen=True)
class Trial:
    problem: xm.StefanProblem
    steps: list[float]
    label: str
    swing: float  # about how far the given temperatures are from the melting point
    adaptive: bool  # the steps only give the times to stop at
    switches: list[float]  # the data jump at no other times


def trial(kind, seed):
    """The problem and the steps of one case."""
    if kind == "real":
        base = trial(
            ("parts", "graded", "parts", "parts", "solid")[seed % 4 + (seed % 12 == 11)],
            1000 + seed,
        )
        return with_features(base, seed)
    if kind == "flow":
        kinds = ("parts", "graded", "real", "parts", "real", "graded", "parts", "solid")
        return with_flow(trial(kinds[seed % 8], 2000 + seed), seed)
    if kind == "extras":
        kinds = ("parts", "plane", "real", "parts", "graded", "plane", "solid")
        return with_extras(trial(kinds[seed % 7], 3000 + seed), seed)
    rng = np.random.default_rng([KINDS.index(kind), seed])
    dim, parts = 3 if kind == "solid" else 2, kind != "plane"
    if kind == "graded":
        dim = 3 if seed % 8 == 7 else 2
        mesh, tags, h, style = _graded_body(rng, dim)
    else:
        mesh, tags, h, style = _body(rng, dim, int(rng.choice([1, 2, 2, 3])) if parts else 1)
    length, swing = _log_uniform(rng, 1e-3, 10), _log_uniform(rng, 0.5, 100)
    mesh.geometry.x[:] *= length
    melting = rng.uniform(400, 1500) if parts else rng.choice([0.0, -40.0, 273.15, 1500.0])
    main = _material(rng, melting, swing)
    materials = {}
    for tag in rng.permutation(
        sorted(set().union(*mesh.comm.allgather(set(tags.values.tolist()))))
    ):
        other = _material(rng, melting + swing * rng.choice([0, rng.uniform(-0.6, 0.6)]), swing)
        passive = xm.Passive(other.density, other.solid.conductivity, other.solid.specific_heat)
        materials[int(tag)] = [other, passive][rng.integers(2)] if materials else main
    if style == "fin":
        metal = _log_uniform(rng, 30, 2000) * main.solid.conductivity
        materials = {1: main, 2: xm.Passive(8900.0, metal, 385.0)}

    # About the time in which a front in the middle of the body crosses a cell.
    conductivity = np.sqrt(main.solid.conductivity * main.liquid.conductivity)
    heat = main.density * (main.latent_heat + main.solid.specific_heat * swing)
    crossing = heat * 0.3 * h * length**2 / (conductivity * swing)
    steps = (
        crossing
        * _log_uniform(rng, 1e-3, 10) ** rng.choice([1, 0.5])
        * np.exp(rng.normal(0, 0.5, STEPS))
    )
    if rng.random() < 0.2:
        steps = crossing * np.exp(rng.uniform(np.log(1e-3), np.log(10), STEPS))
    duration, flux = steps.sum(), conductivity * swing / length
    # No given power may move the body by much more than its own range of temperatures.
    least = min(
        m.density * (m.solid.specific_heat if isinstance(m, xm.Material) else m.specific_heat)
        for m in materials.values()
    )
    given = min(
        flux, heat * length / duration, 5 * least * swing * length / duration if parts else np.inf
    )

    switches = []
    history = partial(_history, rng, length, duration, switches)
    walls = [lambda x: x[0] < 0.13 * length, lambda x: x[0] > 0.87 * length]
    walls.append(
        lambda x: (x[1] < 0.2 * length) & (x[0] >= 0.13 * length) & (x[0] <= 0.87 * length)
    )
    if rng.random() < 0.3 or (dim == 3 and style == "round"):
        walls = [lambda x: x[0] > -1]
    conditions = []
    for wall in walls:
        temperature = _scaled(history(), swing, melting)
        coefficient = _log_uniform(rng, 0.3, 100) * conductivity / length
        fixed = [xm.FixedTemperature(wall, temperature)]
        others = [
            xm.HeatFlux(wall, _scaled(history(), given)),
            xm.Convection(wall, coefficient, temperature),
            xm.Radiation(wall, rng.uniform(0.1, 1), temperature) if parts else None,
        ]
        choices = [[], fixed, fixed] + (
            [others[:1], others[1:2], others[2:], others[1:], others] if parts else []
        )
        if kind == "graded" and wall is walls[0]:  # A mesh is fine where something happens.
            spot = [xm.HeatFlux(wall, _spot(rng, length, duration, given))]
            choices = [fixed, fixed, others[1:2], others[1:2], others[1:], spot, spot]
        conditions += choices[rng.integers(len(choices))]

    axisymmetric = bool(parts and dim == 2 and rng.random() < 0.3)
    sources = []
    if rng.random() < 0.35:
        turns, centre = rng.choice([0, 1]) * 2 * np.pi / duration, rng.uniform(0.42, 0.58, dim)
        strength, origin = history(), np.zeros(3)
        power = (
            rng.uniform(0.3, 3)
            * given
            * length ** (dim - 1 + axisymmetric)
            * (h if dim == 3 else 1)
        )
        sources.append(
            xm.PointSource(
                lambda t: length * (centre + 0.06 * np.cos(turns * t + np.arange(dim) * np.pi / 2)),
                lambda t: power * strength(origin, t),
            )
        )
    if rng.random() < 0.25:
        sources.append(xm.VolumeSource(_scaled(history(), 2 * given / length)))

    field = _scaled(history(), swing, melting)
    initial = [melting, melting + swing * rng.uniform(-1, 1), lambda x: field(x, 0.0)][
        rng.choice([0, 1, 1, 2, 2])
    ]
    problem = xm.StefanProblem(
        mesh,
        materials if parts else main,
        initial,
        conditions,
        sources,
        initial_phase=str(rng.choice(["solid", "liquid"])),
        axisymmetric=axisymmetric,
        cell_tags=tags if parts else None,
    )
    stefan = main.solid.specific_heat * swing / main.latent_heat if main.latent_heat else np.inf
    travel = steps.mean() / crossing
    label = f"{kind} {seed}: {style}, Stefan number {stefan:.2g}, steps of {travel:.2g} cells"
    adaptive = bool(kind == "graded" and rng.random() < 0.4)
    return Trial(
        problem, steps.tolist(), label + ", adaptive" * adaptive, swing, adaptive, switches
    )
