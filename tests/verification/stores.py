"""Independent solutions for heat stores, by explicit finite volumes."""

import numpy as np


def cycles(material, curves, length, cells, start, film, ambient, times):
    """A slab with hysteresis behind a `film`. Gives its liquid share and its heat at the `times`.

    `curves` has the ends of the linear ranges of melting and freezing. The heat of a cubic metre is
    the solid's, plus the fraction times the difference of the phases' heats.
    """
    (c_s, c_l), (k_s, k_l) = (
        [factor * getattr(phase, key) for phase in (material.solid, material.liquid)]
        for key, factor in (("specific_heat", material.density), ("conductivity", 1))
    )
    latent, middle, h = material.density * material.latent_heat, np.mean(curves[0]), length / cells

    def heat_of(warmth, fraction):
        return c_s * warmth + fraction * (latent + (c_l - c_s) * (warmth - middle))

    warmth, fraction, shares = np.full(cells, start), np.zeros(cells), np.linspace(0, 1, 201)
    along = [heat_of(low + shares * (high - low), shares) for low, high in curves]
    heat, longest, now, rows = heat_of(warmth, 0), 0.4 * h**2 * min(c_s, c_l) / max(k_s, k_l), 0, []
    for end in times:
        count = int((end - now) / longest) + 1
        for time in np.linspace(now, end, 2 * count + 1)[1::2]:
            half = h / 2 / (k_s + fraction * (k_l - k_s))
            inner = -np.diff(warmth) / (half[1:] + half[:-1])
            flux = np.r_[(ambient(time) - warmth[0]) / (1 / film + half[0]), inner, 0]
            heat = heat - np.diff(flux) * (end - now) / count / h
            fraction = fraction.clip(*(np.interp(heat, each, shares) for each in along))
            excess = heat - heat_of(0, fraction)
            warmth = excess / (c_s + fraction * (c_l - c_s))
        rows.append((fraction.mean(), (heat - heat_of(start, 0)).sum() * h))
        now = end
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
