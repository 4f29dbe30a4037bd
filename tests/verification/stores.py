"""Independent solutions for heat stores, by explicit finite volumes."""

import ctypes
import subprocess
from functools import cache
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

# The steps of a slab with hysteresis. `along` has, for each curve, the heat as a + b f + c f².
MARCH = """
void march(int cells, int count, double rate, double *ambient, double *heat, double *fraction,
           double *warmth, double *along, double *of) {
    double c_s = of[0], c_l = of[1], k_s = of[2], k_l = of[3], latent = of[4], h = of[5];
    for (int step = 0; step < count; step++) {
        double half = h / 2 / (k_s + fraction[0] * (k_l - k_s));
        double in = (ambient[step] - warmth[0]) / (of[6] + half);
        for (int i = 0; i < cells; i++) {
            int j = i + (i + 1 < cells);
            double next = h / 2 / (k_s + fraction[j] * (k_l - k_s)), f = fraction[i];
            double out = (warmth[i] - warmth[j]) / (half + next);
            heat[i] += rate * (in - out), in = out, half = next;
            for (int k = 0; k < 2; k++) {
                double more = heat[i] - along[3 * k], b = along[3 * k + 1], c = along[3 * k + 2];
                if (k ? more < f * (b + c * f) : more > f * (b + c * f))
                    f = fmin(fmax(2 * more / (b + sqrt(b * b + 4 * c * more)), 0), 1);
            }
            fraction[i] = f, warmth[i] = (heat[i] - f * latent) / (c_s + f * (c_l - c_s));
        }
    }
}"""


@cache
def _march():
    with TemporaryDirectory() as folder:
        (source := Path(folder) / "march.c").write_text(f"#include <math.h>{MARCH}")
        subprocess.run(
            ["cc", "-O2", "-shared", "-fPIC", source, "-o", f"{source}.so", "-lm"], check=True
        )
        march = ctypes.CDLL(f"{source}.so").march
    march.argtypes = [ctypes.c_int] * 2 + [ctypes.c_double] + [np.ctypeslib.ndpointer(float)] * 6
    return march


def cycles(material, curves, length, cells, start, film, ambient, times):
    """A slab with hysteresis behind a `film`. Gives its liquid share and its heat at the `times`.

    `curves` has the ends of the linear ranges of melting and freezing. The heat of a cubic metre is
    the solid's, plus the fraction times the difference of the phases' heats.
    """
    phases, h = (material.solid, material.liquid), length / cells
    c_s, c_l = [material.density * p.specific_heat for p in phases]
    ks = [p.conductivity for p in phases]
    latent = material.density * material.latent_heat - (c_l - c_s) * np.mean(curves[0])
    along = [
        (c_s * low, c_s * (high - low) + latent + (c_l - c_s) * low, (c_l - c_s) * (high - low))
        for low, high in curves
    ]
    given = np.array(along, float), np.array([c_s, c_l, *ks, latent, h, 1 / film])
    fields, rows = np.outer([c_s * start, 0, start], np.ones(cells)), []
    for now, end in pairwise([0, *times]):
        count = int((end - now) / (0.4 * h**2 * min(c_s, c_l) / max(ks))) + 1
        outside = ambient(np.linspace(now, end, 2 * count + 1)[1::2])
        _march()(cells, count, (end - now) / count / h, outside, *fields, *given)
        rows.append((fields[1].mean(), (fields[0] - c_s * start).sum() * h))
    return np.transpose(rows)


def tube(material, radii, length, cells, start, rate, film, inlet, times):
    """Wax round a tube, whose fluid has the heat capacity `rate`. Gives its outlet and the melt.

    The wax has one conductivity and one specific heat.
    """
    k, c = material.solid.conductivity, material.density * material.solid.specific_heat
    latent, point = material.density * material.latent_heat, material.melting_temperature
    faces, dz = np.linspace(*radii, cells[0] + 1), length / cells[1]
    centres, volumes = (faces[1:] + faces[:-1]) / 2, np.pi * np.diff(faces**2)[:, None] * dz
    radial = 2 * np.pi * k * dz / np.diff(np.log(centres))[:, None]
    wall = 2 * np.pi * dz / (1 / (film * radii[0]) + np.log(centres[0] / radii[0]) / k)
    kept, downstream = np.exp(-wall / rate), np.subtract.outer(*[np.arange(cells[1])] * 2)
    memory = (1 - kept) * np.where(downstream >= 0, kept ** np.abs(downstream), 0)
    heat, now, rows = np.full(cells, c * (start - point)), 0, []
    for end in times:
        count = int((end - now) / (0.25 * np.diff(faces)[0] ** 2 * c / k)) + 1
        for _ in range(count):
            excess = (heat - heat.clip(0, latent)) / c
            fluid = inlet - point + np.r_[0, memory @ (excess[0] - inlet + point)]
            out = np.vstack(
                [-rate * np.diff(fluid), -radial * np.diff(excess, axis=0), 0 * heat[0]]
            )
            axial = k / dz**2 * np.diff(np.pad(excess, ((0, 0), (1, 1)), "edge"), 2)
            heat += (end - now) / count * (axial - np.diff(out, axis=0) / volumes)
        rows.append((fluid[-1] + point, (heat.clip(0, latent) / latent * volumes).sum()))
        now = end
    return np.transpose(rows)


def steady_heat(rate, units, modes=200):
    """Into a unit square of unit conductivity, from a fluid along its top. By a cosine series.

    The fluid enters at 1 with the heat capacity `rate`, and the bottom is at 0.
    """
    x, weights = np.polynomial.legendre.leggauss(4 * modes)
    x, k = (x[:, None] + 1) / 2, np.pi * np.arange(modes)
    walls, entering = np.cos(k * x), np.exp(-units * x)
    fluids = units * (units * (walls - entering) + k * np.sin(k * x)) / (units**2 + k**2)
    slopes, film = np.r_[1, k[1:] / np.tanh(k[1:])], units * rate
    tests = walls.T * weights
    matrix = tests @ (slopes * walls + film * (walls - fluids))
    return np.linalg.solve(matrix, film * tests @ entering)[0, 0]
