"""report.html: one self-contained page about a folder of results, drawn by Plotly."""

from pathlib import Path

from . import column, curves, maps, summary
from .frames import read_frames
from .page import Page
from .run import Run

SNAPSHOTS = 21
# One rank draws the pictures, so a larger mesh gets none.
MOST_CELLS = 2_000_000


def write_report(folder: Path, path: Path) -> list[str]:
    """Write the page, and return its summary. On one rank."""
    run = Run(folder)
    about, page = run.about, Page(run.about["title"])
    results, fitted = summary.results(run), summary.calibration(run)
    verdict, doubts = summary.verdict(run), about.get("warnings", [])
    page.figures_of([*fitted, *results])
    page.paragraphs(verdict)
    page.warnings(doubts)
    page.items(ends := list(summary.at_the_end(run)))
    curves.answers(page, run)
    if about["cells"] > MOST_CELLS:
        page.paragraphs(
            [f"With over {MOST_CELLS:,} cells, open fields.pvd in ParaView to see them."]
        )
    else:
        frames = read_frames(folder, about["dimension"], SNAPSHOTS)
        (column if about["dimension"] == 1 else maps).draw(page, run, frames)
    page.heading("Solid volume")
    page.items(course := summary.course(run))
    curves.body(page, run)
    if about.get("case"):
        page.heading("The case")
        page.items([f"{name} = {value:g}" for name, value in about.get("replaced", {}).items()])
        page.code(about["case"])
    page.heading("The solver")
    page.items(statistics := summary.statistics(run))
    page.paragraphs([", ".join(f"{name} {version}" for name, version in about["versions"].items())])
    page.write(path)
    said = [f"{name}: {figure}" for name, figure in (*fitted, *results)]
    return [
        *said,
        *verdict,
        *ends,
        *course,
        *statistics,
        *(f"Warning: {doubt}" for doubt in doubts),
    ]
