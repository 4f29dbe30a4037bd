"""Measures the tables and plots of docs/verification.md: python -m benchmarks.verification"""

from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
from threadpoolctl import threadpool_limits

from tests.verification import cases, graded, studies
from tests.verification.cases import NO_LATENT_HEAT, WATER

from . import pages
from .pages import short, table

fill = partial(pages.fill, "verification.md")

SCHEMES = ("newton", "quasi-newton")
SIZES = (0.01, 0.005, 0.0025)


def _straight(h, material=WATER, start=1000.0):
    return cases.straight(h, 1e6 * h**2, material, start=start)


def _ring(h):
    return cases.ring(h, 1e6 * h**2)


# By title: the case on a mesh size, and what the paper says of it.
REFINED = {
    "Straight front": (_straight, "order about 1; under 10 iterations"),
    "Straight front, l = 0": (partial(_straight, material=NO_LATENT_HEAT, start=500.0), "order 1"),
    "Ring, l = 0": (_ring, "errors given as plots"),
}
SINGLE = {
    "Five steps, θ = 1": (cases.five_steps, {"theta": 1.0}, "under 25 iterations"),
    "Five steps, θ = ½": (cases.five_steps, {"theta": 0.5}, "under 25 iterations"),
    "Line sink from t = 0, h = 0.1": (partial(cases.line_sink, 0.1), {}, "9 iterations on average"),
}
COARSE = {
    "Tiny steps, β = 1": partial(cases.straight, 0.01, 1),
    "Steps of several cells, β = 20000": partial(cases.straight, 0.01, 20000),
    "Liquid exactly at Tm": partial(cases.straight, 0.01, 100, far=273.15),
    "Solid exactly at Tm, melting": partial(cases.straight, 0.01, 100, wall=283.15, far=273.15),
}
EXTREMES = ((1e-3, 1), (1, 1), (1e3, 1), (0.1, 1e-2), (0.1, 1e2))
SLABS, CELLS = ("flux", "convection", "radiation", "mould"), (10, 20, 40, 80)
SIZES_3D = (0.02, 0.01)


def _errors(build, *arguments, **options):
    return studies.errors(build(*arguments), **options)


def _slab(kind, cells):
    if kind == "mould":
        return studies.mould(cells)
    return studies.slab(kind, cells, studies.slab_reference(kind))


def _in_3d(h):
    return studies.errors(cases.straight(h, 1e6 * h**2, dim=3))


def _results(futures):
    return [future.result() for future in futures]


def convergence(pool):
    runs = {
        (title, scheme): [pool.submit(_errors, build, h, scheme=scheme) for h in SIZES]
        for title, (build, _) in REFINED.items()
        for scheme in SCHEMES
    }
    rows, (figure, grid) = [], pages.plots(2, len(REFINED))
    for (title, scheme), futures in runs.items():
        errors, column = _results(futures), grid[:, list(REFINED).index(title)]
        row = [title, scheme]
        for axes, values in zip(
            column, ([e.front for e in errors], [e.temperature for e in errors]), strict=True
        ):
            row += [", ".join(map(short, values)), f"{cases.order(SIZES, values):.1f}"]
            axes.plot(SIZES, values, "o-", label=scheme)
            if scheme == SCHEMES[0]:
                for power, style in ((1, ":"), (2, "--")):
                    guide = values[0] * (np.array(SIZES) / SIZES[0]) ** power
                    axes.plot(SIZES, guide, style, color="grey", label=f"order {power}")
            axes.set_xticks([], minor=True)
            axes.set_xticks(SIZES, map(str, SIZES))
        rows.append([*row, f"{max(e.solves for e in errors):.1f}", REFINED[title][1]])
        column[0].set(title=title, ylabel="front error ξ")
        column[1].set(xlabel="h (m)", ylabel="RMS error of T (K)")
    grid[0, 0].legend()
    pages.save(figure, "convergence.png")
    header = ["Case", "Scheme", "ξ", "Order", "T (K)", "Order", "Solves", "The paper"]
    fill("convergence", table(header, rows))


def single_runs(pool):
    sinks = [pool.submit(studies.rotating_sinks, scheme=scheme) for scheme in SCHEMES]
    runs = {
        title: [pool.submit(_errors, build, scheme=scheme, **options) for scheme in SCHEMES]
        for title, (build, options, _) in SINGLE.items()
    }
    rows = [
        [title, *(f"ξ = {short(e.front)}; {e.solves:.1f} solves" for e in _results(futures))]
        + [SINGLE[title][2]]
        for title, futures in runs.items()
    ]
    cells = [
        f"{', '.join(f'{area:.3f}' for area in areas)} m²; {np.mean(solves):.1f} solves, "
        f"at most {max(solves)}"
        for areas, solves, *_ in _results(sinks)
    ]
    rows.append(["Rotating sinks, h = 0.05", *cells, "under 15 iterations in every step"])
    fill("single runs", table(["Case", *SCHEMES, "The paper"], rows))


def hard_cases(pool):
    against = {
        "Square frozen from outside, until no liquid is left": pool.submit(studies.frozen_square),
        "Ten freeze-thaw cycles, h = 0.005": pool.submit(studies.cycles, 0.005),
        "The same, h = 0.007": pool.submit(studies.cycles, 0.007),
        "The same, h = 0.01: thawed layers thinner than a cell": pool.submit(studies.cycles, 0.01),
    }
    coarse = {title: pool.submit(_errors, build) for title, build in COARSE.items()}
    extremes = {
        pair: [pool.submit(studies.extreme_material, *pair, freezes) for freezes in (True, False)]
        for pair in EXTREMES
    }
    wall = pool.submit(studies.cold_wall)
    rows = [[f"{title}, h = 0.01", f"ξ = {short(f.result().front)}"] for title, f in coarse.items()]
    for (stefan, contrast), futures in extremes.items():
        freezing, melting = (short(errors.front) for errors in _results(futures))
        title = f"Stefan number {stefan:g}, liquid over solid conductivity {contrast:g}, h = 0.005"
        rows.append([title, f"ξ = {freezing} freezing, {melting} melting"])
    title = "Cold wall from t = 0, adaptive steps, h = 0.005"
    rows.append([title, f"front within {wall.result():.2%} once five cells deep"])
    for title, future in against.items():
        ours, theirs, _ = future.result()
        rows.append([title, f"solid volume within {np.abs(ours - theirs).max():.2%} of the domain"])
    fill("hard cases", table(["Case", "Result"], rows))


def parts(pool):
    spheres = [pool.submit(studies.sphere, dim) for dim in (3, 2)]
    sink, cubes = pool.submit(studies.point_sink), [pool.submit(_in_3d, h) for h in SIZES_3D]
    slabs = {kind: [pool.submit(_slab, kind, cells) for cells in CELLS] for kind in SLABS}
    rows = [
        [kind, *map(short, errors), f"{-cases.order(CELLS, errors):.1f}"]
        for kind, errors in zip(SLABS, map(_results, slabs.values()), strict=True)
    ]
    fill("slabs", table(["Wall", *(f"{n} cells" for n in CELLS), "Order"], rows))
    errors = _results(cubes)
    fronts = [e.front for e in errors]
    rows = [
        [
            "Straight front on unstructured tetrahedra, 5 and 10 cells a side",
            f"ξ = {', '.join(map(short, fronts))}; order {cases.order(SIZES_3D, fronts):.1f}; "
            f"{errors[-1].solves:.1f} solves",
        ],
        [
            "Sphere frozen from outside, 12 cells a radius",
            "solid after {:.0f} s in 3D, and {:.0f} s axisymmetric; {:.0f} s on spherical "
            "shells".format(*_results(spheres), studies.sphere_reference()),
        ],
        ["Point sink", f"radius within {sink.result():.2%} at six cells"],
    ]
    fill("3D", table(["Case", "Result"], rows))


def _graded(name):
    run, enthalpy = graded.run(name), graded.run(name, "enthalpy")
    return [
        f"`{name}`",
        f"{abs(run.volumes[-1] - run.volumes[0]):.4g} ({run.error:+.1%})",
        f"{run.watch.range.lowest:.6g} to {run.watch.range.highest:.6g} {run.unit}",
        str(run.solves),
        f"{enthalpy.error:+.1%}, {enthalpy.solves}",
    ]


def graded_meshes(pool):
    rows = list(pool.map(_graded, graded.VOLUMES))
    fill(
        "graded",
        table(
            [
                "Case",
                "Volume (error)",
                "Temperatures",
                "Solves",
                "The enthalpy method: error, solves",
            ],
            rows,
        ),
    )


if __name__ == "__main__":
    with ProcessPoolExecutor(None, get_context("spawn"), threadpool_limits, (1,)) as workers:
        for section in (convergence, single_runs, hard_cases, parts, graded_meshes):
            section(workers)
