"""Verifies the three kinds of flow, for the tables of docs/flow.md.

python -m benchmarks.convection [PART ...]
"""

import sys
import time
from itertools import product

import numpy as np

import xmesh_dolfinx as xm
from tests.verification import flows
from tests.verification.porosity import Porosity

from . import pages


def _percent(errors):
    return ", ".join(f"{error:+.2%}" for error in np.ravel(errors))


def _series(errors):
    order = np.log2(abs(errors[0] / errors[-1])) / (len(errors) - 1)
    return f"{', '.join(pages.short(abs(error)) for error in errors)}; order {order:.1f}"


def carried():
    front = flows.SteadyFront(2e-6)
    errors = [front.errors(xm.rectangle(0.1, 0.02, 0.1 / n).mesh) for n in (10, 20, 40, 80)]
    rows = [
        [f"A steady front in moving water, 10 to 80 cells: {name}", _series(column)]
        for name, column in zip(("its place", "T (K)"), np.transpose(errors), strict=True)
    ]
    for name, peak, peclet in (("step", False, 1e7), ("peak", True, 100), ("peak", True, 1e7)):
        found = [flows.advected(n, peclet, peak) for n in (40, 80, 160)]
        rows.append(
            [f"A smooth {name} at a Péclet number of {peclet:g}, 40 to 160 cells", _series(found)]
        )
    for flux, published in flows.THAW_DEPTHS.items():
        depths = flows.thaw(flux)
        rows += [
            [
                f"Thaw with {flux} m a year, at 1, 4 and 20 days",
                _percent(depths / flows.thaw_depths(flux) - 1),
            ],
            ["The same, against the published depths", _percent(depths / published - 1)],
        ]
    pages.fill("flow.md", "carried", pages.table(["Case", "Error"], rows))


def inclusion():
    rows = []
    for gradient, median in flows.THAW_HOURS.items():
        hours = [flows.hours_to_thaw(flows.inclusion(gradient, impedance=i)) for i in (18.5, 50)]
        rows.append(
            [f"{gradient:.0%}", median, *(f"{h:.1f} ({h / median - 1:+.1%})" for h in hours)]
        )
    header = ["Head gradient", "The codes' median (h)", "Ours", "With no porosity in the exponent"]
    pages.fill("flow.md", "inclusion", pages.table(header, rows))


def cavity():
    rows = []
    for rayleigh, nusselt in flows.NUSSELT.items():
        runs = (
            xm.Solver(flows.cavity(rayleigh, flows.graded_square(n))).run(1.0) for n in (16, 32)
        )
        found = [list(run)[-1].heat_flows[0] for run in runs]
        rows.append(
            [f"{rayleigh:.0e}", nusselt, *(f"{f:.3f} ({f / nusselt - 1:+.2%})" for f in found)]
        )
    header = ["Ra", "Nusselt number", "16 × 16 cells", "32 × 32"]
    pages.fill("flow.md", "cavity", pages.table(header, rows))


def _wax(cells, steps, *smoothing):
    """Our nodes, liquid shares and seconds; or with a drag and a width, the rival's."""
    problem = flows.wax_cavity(xm.rectangle(0.02, 0.02, 0.02 / cells).mesh)
    solver = Porosity(problem, *smoothing) if smoothing else xm.Solver(problem)
    began, times = time.perf_counter(), flows.WAX_TIMES
    if smoothing:
        try:
            shares = solver.melt_shares(times, steps)
        except RuntimeError:
            shares = np.full(len(times), np.nan)
    else:
        shares = flows.melt_shares(solver, times, steps and times[-1] / steps)
    print(
        cells,
        steps,
        *smoothing,
        shares,
        f"{(seconds := time.perf_counter() - began):.1f} s",
        flush=True,
    )
    return len(problem.mesh.geometry.x), shares, seconds


def wax():
    *runs, (nodes, right, _) = (_wax(cells, None) for cells in (15, 23, 33, 48, 80))
    rows = [[n, _percent(shares / right - 1), f"{seconds:.1f}"] for n, shares, seconds in runs]
    text = f"The liquid shares on {nodes:,} nodes are {', '.join(f'{s:.4f}' for s in right)}.\n\n"
    pages.fill("flow.md", "wax", text + pages.table(["Nodes", "Error", "Seconds"], rows))
    ours = {key: _wax(*key) for key in product((15, 23), (12, 24, 48, None))}
    rival = {key: _wax(*key) for key in product((15, 23), (12, 24), (1e7, 1e8, 1e9), (0.25, 0.1))}
    drags = {
        key: rival.get(key) or _wax(*key)
        for key in product([23], [24], 10.0 ** np.arange(4, 11), [0.25])
    }
    rows = []
    for name, tried in (("X-MESH", ours), ("Enthalpy-porosity", rival | drags)):
        good = {key: run for key, run in tried.items() if np.abs(run[1] / right - 1).max() < 0.01}
        best = min(good, key=lambda key: good[key][2], default=None)
        how = best and f"{good[best][0]} nodes, {best[1] or 'adaptive'} steps"
        how = how and how + "".join(
            f", drag {d:.0e}, width {w} K" for d, w in [best[2:]] * (len(best) > 2)
        )
        rows.append([name, f"{len(good)} of {len(tried)}", best and f"{good[best][2]:.1f} s", how])
    header = ["Method", "Runs within 1 %", "The fastest of them", "Its settings"]
    pages.fill("flow.md", "race", pages.table(header, rows))
    row = ["Error at the end", *(f"{run[1][-1] / right[-1] - 1:+.1%}" for run in drags.values())]
    pages.fill("flow.md", "drag", pages.table(["Drag", *(f"{key[2]:.0e}" for key in drags)], [row]))


def gallium():
    minutes, measured = flows.GALLIUM
    solver = xm.Solver(flows.gallium(xm.rectangle(0.0889, 0.0635, 0.0025).mesh))
    ours, fit = flows.melt_shares(solver, 60 * minutes), flows.gallium_fit(60 * minutes)
    rows = [
        [f"{t:g}", share, f"{f:.3f}", f"{s:.3f}", f"{s / share - 1:+.0%}", f"{s / f - 1:+.0%}"]
        for t, share, f, s in zip(minutes, measured, fit, ours, strict=True)
    ]
    header = ["Minutes", "Measured", "The fit", "Ours", "Against the measured", "Against the fit"]
    pages.fill("flow.md", "gallium", pages.table(header, rows))


PARTS = {part.__name__: part for part in (carried, inclusion, cavity, wax, gallium)}

if __name__ == "__main__":
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()
