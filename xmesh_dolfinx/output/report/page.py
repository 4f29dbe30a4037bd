"""A page of HTML with Plotly's figures, in one file that can reach no network."""

import base64
import json
from collections.abc import Iterable, Sequence
from html import escape
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np

from ...files import write_text

Trace = dict[str, Any]

POLICY = (
    "default-src 'none'; script-src 'unsafe-inline' 'unsafe-eval'; style-src 'unsafe-inline'; "
    "img-src data: blob:"
)
STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 62rem; margin: 2rem auto; padding: 0 1rem }
h2 { margin: 2rem 0 0 } table { border-collapse: collapse }
th, td { text-align: left; padding: 0.3rem 1.5rem 0.3rem 0; border-bottom: 1px solid #ddd }
.figures td { font-size: 1.2rem; font-weight: 600 }
.warnings { background: #fff4e0; border-left: 5px solid #d97706; padding: 0.1rem 1rem }
.warnings h2 { margin: 0.5rem 0 0 }
pre { background: #f4f4f4; padding: 1rem; overflow: auto }
"""
DRAW = """
JSON.parse(document.getElementById("figures").textContent).forEach((figure, k) =>
  Plotly.newPlot("figure" + k, {...figure, config: {responsive: true, displaylogo: false,
    modeBarButtonsToRemove: ["sendChartToCloud"]}}));
"""
MARGIN = {"l": 70, "r": 20, "t": 30, "b": 50}


def text(given: str) -> str:
    """A user's words for a label, in which Plotly would read tags."""
    return escape(given, quote=False)


def axis(title: str, **more: Any) -> dict[str, Any]:
    """The layout of an axis."""
    return {"title": {"text": text(title)}, "exponentformat": "power", "zeroline": False} | more


def _packed(values: Any) -> Any:
    """An array as Plotly takes it. Short ones stay lists."""
    if not isinstance(values, np.ndarray) or values.size < 30:
        return np.where(np.isfinite(values), values, np.array(None)).tolist()
    kind = "i4" if values.dtype.kind in "iu" else "f4" if values.ndim > 1 else "f8"
    data = base64.b64encode(values.astype(f"<{kind}").tobytes()).decode()
    return {"dtype": kind, "bdata": data, "shape": ",".join(map(str, values.shape))}


class Page:
    """Its parts stand in the order in which they are added. All text is escaped here."""

    def __init__(self, title: str) -> None:
        self._title, self._parts, self._figures = escape(title), list[str](), list[Any]()

    def heading(self, words: str) -> None:
        """Begin a section."""
        self._parts.append(f"<h2>{escape(words)}</h2>")

    def paragraphs(self, lines: Iterable[str]) -> None:
        """One for each line."""
        self._parts += [f"<p>{escape(line)}</p>" for line in lines]

    def items(self, lines: Sequence[str]) -> None:
        """A list, unless there are none."""
        if lines:
            self._parts.append(f"<ul>{''.join(f'<li>{escape(line)}</li>' for line in lines)}</ul>")

    def code(self, lines: str) -> None:
        """Text as it is laid out."""
        self._parts.append(f"<pre>{escape(lines)}</pre>")

    def warnings(self, lines: Sequence[str]) -> None:
        """A box, unless there are none."""
        if lines:
            self._parts.append('<div class="warnings" role="alert"><h2>Warnings</h2>')
            self.items(lines)
            self._parts.append("</div>")

    def figures_of(self, named: Iterable[tuple[str, str]]) -> None:
        """The figures that the page is about, each after its name."""
        rows = (f"<tr><th>{escape(name)}<td>{escape(figure)}" for name, figure in named)
        self._parts.append(f'<table class="figures">{"".join(rows)}</table>')

    def table(
        self, header: Sequence[str], rows: Iterable[Sequence[str]], links: Sequence[str] = ()
    ) -> None:
        """With `links`, each row leads to a page beside this one."""
        lines = ["".join(f"<th>{escape(cell)}" for cell in header)]
        for k, row in enumerate(rows):
            link = f'<td><a href="{escape(links[k])}">report</a>' if links and links[k] else ""
            lines.append("".join(f"<td>{escape(cell)}" for cell in row) + link)
        self._parts.append(f"<table>{''.join(f'<tr>{line}' for line in lines)}</table>")

    def figure(self, data: list[Trace], height: int = 320, **layout: Any) -> dict[str, Any]:
        """A figure of those traces."""
        self._parts.append(f'<div id="figure{len(self._figures)}"></div>')
        self._figures.append(
            {"data": data, "layout": {"height": height, "margin": MARGIN} | layout}
        )
        return self._figures[-1]

    def film(
        self,
        labels: list[str],
        frames: list[dict[str, Any]],
        shown: int,
        height: int,
        always: list[Trace],
        **layout: Any,
    ) -> None:
        """A figure with a slider over `frames`, each of which has its data and any layout.

        The traces `always` stand in all of them.
        """
        at_once = {"mode": "immediate", "frame": {"duration": 0}, "transition": {"duration": 0}}
        steps = [
            {"label": label, "method": "animate", "args": [[str(k)], at_once]}
            for k, label in enumerate(labels)
        ]
        layout["sliders"] = [
            {"steps": steps, "active": shown, "pad": {"t": 55}, "font": {"size": 11}}
        ]
        for key, own in frames[shown].get("layout", {}).items():
            layout[key] = layout.get(key, {}) | own
        figure = self.figure(frames[shown]["data"] + always, height + 110, **layout)
        figure["frames"] = [frame | {"name": str(k)} for k, frame in enumerate(frames)]

    def write(self, path: Path) -> None:
        """Replace the file at `path`."""
        figures = json.dumps(self._figures, default=_packed, allow_nan=False).replace(
            "<", "\\u003c"
        )
        plotly = (files("plotly") / "package_data" / "plotly.min.js").read_text("utf-8")
        head = (
            f'<!DOCTYPE html>\n<html lang="en"><meta charset="utf-8"><title>{self._title}</title>',
            f'<meta http-equiv="Content-Security-Policy" content="{POLICY}">',
            f'<meta name="viewport" content="width=device-width"><style>{STYLE}</style>',
            f"<h1>{self._title}</h1>",
        )
        scripts = (
            f'<script id="figures" type="application/json">{figures}</script>',
            *(f'<script type="text/javascript">{code}</script>' for code in (plotly, DRAW)),
        )
        write_text(path, "\n".join([*head, *self._parts, *scripts, "</html>\n"]))
