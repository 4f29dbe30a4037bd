"""Runs the jobs of demos/cases on the defaults, for the table of docs/answers.md.

python -m benchmarks.cases [FOLDER]

The results that the folder holds already are kept.
"""

import json
import sys
from pathlib import Path

from xmesh_dolfinx.cli import main

from . import pages

JOBS = ("beef", "tunnel", "track", "permafrost", "fins", "store", "weld")


def row(name, folder):
    if not (folder / "run.json").exists():
        main(
            ["run", str(pages.DOCS.parent / "demos" / "cases" / f"{name}.toml"), "-o", str(folder)]
        )
    about = json.loads((folder / "run.json").read_text("utf-8"))
    title, result = next(iter(about["results"].items()))
    value, error = result.values()
    if isinstance(value, list):
        value, error = value[-1], max(each or 0 for each in error)
    unit = about["result_units"][title].replace("time", "s")
    figure = f"{title}: {value:.4g} {unit}" + (f", ± {error / value:.1%}" if error else "")
    seconds = sum(each["seconds"] for each in about["passes"])
    met = (
        "Yes"
        if about["tolerance_met"]
        else about["verdict"].split(". ")[1].replace("The greatest estimated error is", "No:")
    )
    return [
        f"`{name}`",
        figure,
        met.rstrip("."),
        f"{about['passes'][-1]['cells']:,}",
        f"{seconds:.0f}",
    ]


if __name__ == "__main__":
    results = Path(sys.argv[1] if sys.argv[1:] else "results/jobs")
    header = ["Job", "Its first result; of a list, the last", "Within 1 %", "Cells", "Seconds"]
    pages.fill(
        "answers.md", "jobs", pages.table(header, [row(name, results / name) for name in JOBS])
    )
