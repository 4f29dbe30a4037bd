"""Two sinks of 500 W/m circle in water: two nuclei grow, merge into a ring, and its hole closes."""

from functools import partial

import numpy as np
import pictures
from common import HOUR, ROOT, WATER, everywhere, march, options, own, say, square
from matplotlib.animation import PillowWriter
from matplotlib.figure import Figure

import xmesh_dolfinx as xm
from xmesh_dolfinx.output.report.frames import read_frames

# The ice area in m², by the hour, of an enthalpy solution with 0.025 m cells and 1 h steps.
REFERENCE = {60: 0.485, 240: 1.978, 600: 4.83}
PANELS, LIMITS = (0, 12, 48, 96, 120, 180, 300, 480, 600), (263.15, 283.15)


def position(t, side):
    angle = 2 * np.pi * t / (240 * HOUR)
    return side * 0.75 * np.cos(angle), side * 0.75 * np.sin(angle)


args = options(__doc__, size=0.05)
problem = xm.StefanProblem(
    square(3.0, args.size),
    WATER,
    initial_temperature=283.15,
    boundary_conditions=[xm.FixedTemperature(everywhere, 283.15)],
    sources=[xm.PointSource(partial(position, side=side), -500.0) for side in (1, -1)],
)
solver = xm.Solver(problem, args.scheme)
solves = []
for report in march(solver, args.output, 600 * HOUR, 4 * HOUR, frames=50):
    solves.append(report.linear_solves)
    if (hour := round(report.time / HOUR)) in REFERENCE:
        area = solver.solid_volume()
        say(f"Ice at {hour} h: {area:.3f} m², {area / REFERENCE[hour] - 1:+.2%} off the reference")
say(f"Linear solves a step: {np.mean(solves):.1f} on average, and at most {max(solves)}")

if ROOT:
    frames = read_frames(args.output, 2)
    nine = [frame for frame in frames if round(frame.time / HOUR) in PANELS]
    pictures.panels(nine, LIMITS).savefig(own(args.output, "nine_panels.png"), dpi=100)
    figure, film = Figure(figsize=(4.5, 4.7), layout="constrained"), PillowWriter(fps=8)
    with film.saving(figure, own(args.output, "animation.gif"), dpi=90):
        for frame in frames:
            figure.clear()
            pictures.draw(figure.add_subplot(title=f"{frame.time / HOUR:.0f} h"), frame, LIMITS)
            film.grab_frame()
    say("See nine_panels.png and animation.gif there too.")
