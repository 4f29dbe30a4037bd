"""Verifies melting ranges, varying properties, contacts and sources of temperature.

python -m benchmarks.materials
"""

import numpy as np

from tests.verification.materials import (
    DAY,
    DEPTHS,
    freezing_errors,
    ground,
    lunardini,
    manufactured,
    scheil_error,
    shell,
    zones,
)

from . import pages


def main():
    rows = []
    for solidus, depths in DEPTHS.items():
        runs = [lunardini(solidus, cells) for cells in (100, 200, 400, 800)]
        order = np.log2(runs[0].temperature / runs[-1].temperature) / 3
        off = [f"{error:+.2%}" for error in runs[0].depths / depths - 1]
        rows.append([solidus, *off, *(f"{run.temperature:.1e}" for run in runs), f"{order:.1f}"])
    header = [
        "Solidus (°C)",
        "Its depth",
        "The liquidus's",
        "T (K), 100 cells",
        "200",
        "400",
        "800",
        "Order",
    ]
    pages.fill("materials.md", "zones", pages.table(header, rows))
    rows = []
    for width in (10, 3, 1, 0.3, 0.1, 1e-2, 1e-3, 1e-6):
        runs = [lunardini(-width, 100, scheme, -16.0) for scheme in ("newton", "enthalpy")]
        rows.append(
            [f"{width:g}", *(f"{e:.1e}" for run in runs for e in (run.volume, run.temperature))]
        )
    header = [
        "Range (K)",
        "Solid volume",
        "T (K)",
        "The enthalpy method's solid volume",
        "The enthalpy method's T (K)",
    ]
    pages.fill("materials.md", "widths", pages.table(header, rows))
    rows = []
    for solidus in DEPTHS:
        list((solver := ground(solidus, 100)).run(DAY))
        rows.append([solidus, *(f"{e:.1%}" for e in freezing_errors(zones(solidus), solver))])
    header = ["Solidus (°C)", "Time", "Gradient", "Cooling rate"]
    pages.fill("materials.md", "freezing", pages.table(header, rows))
    errors = ", ".join(f"{manufactured(cells):.2g}" for cells in (20, 40, 80))
    rows = [
        ["Varying properties and a source in T⁴, manufactured; 20, 40 and 80 cells", f"{errors} K"],
        [
            "Truchas's shell with a contact, solid share against 0.6298",
            f"{shell() / 0.6298 - 1:+.2%}",
        ],
        ["A Scheil curve with a eutectic on 50 cells, solid volume", f"{scheil_error(50):+.2%}"],
    ]
    pages.fill("materials.md", "others", pages.table(["Case", "Error"], rows))


if __name__ == "__main__":
    main()
