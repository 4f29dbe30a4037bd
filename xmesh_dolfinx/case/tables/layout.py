"""Where the data of a table begin, and what stands above each column."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from itertools import chain
from operator import itemgetter

from ...errors import InputError
from .cells import kind, tidy_all
from .names import time_rank
from .sheets import COMMENT, Row, Sheet, readable, trimmed

# Where a header that is separated by spaces may be split: at wide gaps, before each name that
# is no unit, after each unit in brackets, or at punctuation.
SPLITS = (
    r"\s{2,}|\t",
    r"(?<!\bin)(?<!/)\s+(?![(\[°/]|in\b)(?![^(\[]*[)\]])",
    r"(?<=[)\]])\s+",
    r"[,;|]",
)


@dataclass(frozen=True)
class Column:
    """One column: its place, its header row by row, and its first cells."""

    index: int
    header: list[str]
    sample: list[str]

    @property
    def name(self) -> str:
        """The whole header."""
        return " ".join(self.header)

    @property
    def label(self) -> str:
        """What messages call it."""
        return repr(self.name) if self.header else f"number {self.index + 1}"

    @property
    def kind(self) -> str:
        """What it holds; see `cells.kind`. Words among numbers or times do not count."""
        kinds = Counter(kind(cell) for cell in self.sample)
        if kinds["stamp"]:
            kinds["stamp"] += kinds.pop("date", 0)  # Midnight is often written as its date alone.
        known = [name for name, _ in kinds.most_common() if name not in ("gap", "text")]
        return known[0] if known else "text" if kinds["text"] else "gap"


@dataclass(frozen=True)
class Layout:
    """The columns of a sheet, and the lines above them that belong to none."""

    sheet: Sheet
    first: int  # the line at which the data begin
    columns: list[Column]
    notes: list[str]
    repeats: list[list[str]]  # the rows above the data, which a logger writes again as it restarts

    def cells(self, chosen: list[Column]) -> tuple[list[int], list[list[str]]]:
        """The line numbers of all rows of data, and the cells of the `chosen` columns."""
        width, spaced = len(self.columns), self.sheet.delimiter == " "
        needed = max(column.index for column in chosen) + 1
        least = max(c.index + 1 for c in self.columns if c.kind != "text") if spaced else 0
        pick = itemgetter(*(column.index for column in chosen))
        starts = {row[0] for row in self.repeats}
        lines, kept = [], list[str]()
        for line, cells in self.sheet.rows():
            if line < self.first or not "".join(cells).strip():
                continue
            if cells[0].strip() in starts and trimmed(cells) in self.repeats:
                continue
            if len(cells) != width:
                self._check_width(line, trimmed(cells), least)
                cells += [""] * (needed - len(cells))
            lines.append(line)
            kept += pick(cells)
        return lines, [tidy_all(kept[k :: len(chosen)]) for k in range(len(chosen))]

    def _check_width(self, line: int, cells: list[str], least: int) -> None:
        """Refuse a row whose cells may have slipped into other columns."""
        width = len(self.columns)
        beyond = len(cells) > width and kind(cells[width]) == "number"
        if beyond or (len(cells) < least and readable(cells) > 1):
            raise InputError(
                f"line {line} has {len(cells)} cells, and others have {width}. Give every row the "
                "same; with decimal commas or gaps, separate the columns by semicolons."
            )


def find_layout(sheet: Sheet) -> Layout:
    """Judge a sheet by its first rows."""
    head = sheet.head()
    start = _first_row(head)
    first, above = head[start][0], head[:start]
    data = [cells for _, cells in head[start:] if readable(cells) > 1]
    # Words at the end of a row are a remark, which needs no header.
    widths = Counter(
        max(k for k, cell in enumerate(cells) if readable([cell])) + 1 for cells in data
    )
    width = widths.most_common(1)[0][0]
    spaced, pairs = sheet.delimiter == " ", list(zip(data[0], data[0][1:], strict=False))
    dated = [
        k for k, pair in enumerate(pairs) if spaced and tuple(map(kind, pair)) == ("date", "clock")
    ]

    # The header is the rows right above the data that have about as many cells.
    header: list[list[str]] = []
    notes: list[str] = []
    lines = [(line, False, cells) for line, cells in above]
    lines += [(line, True, [text]) for line, text in sheet.comments.items() if line < first]
    whole = False
    for line, is_comment, cells in sorted(lines, reverse=True):
        text = cells[0] if is_comment else sheet.texts.get(line, " ".join(cells))
        if is_comment or spaced:
            cells = _names(text, sheet.delimiter, width, dated)
        fits = len(cells) >= width or (len(cells) > 1 and not whole)
        if fits and not (whole and (notes or is_comment and not spaced)):
            header.insert(0, cells)
            whole = whole or (len(cells) >= width and any(map(time_rank, cells)))
        else:
            notes.insert(0, text)
    width = max(map(len, header), default=width if spaced else max(widths))
    columns = [
        Column(
            k,
            [row[k] for row in header if row[k : k + 1] not in ([], [""])],
            [cells[k] if k < len(cells) else "" for cells in data],
        )
        for k in range(width)
    ]
    return Layout(sheet, first, columns, notes, [cells for _, cells in above])


def _first_row(head: list[Row]) -> int:
    """The first row of data, however broken."""
    rows = [cells for _, cells in head]
    data = [k for k, cells in enumerate(rows) if readable(cells) > 1]
    if not data:
        raise InputError("it has no row with a time and a value. Give two columns of numbers.")

    def heads(k: int) -> bool:
        """Whether a row names the time, above a column that holds one."""
        below = next((rows[j] for j in data if j > k), [])
        pairs = zip(rows[k], below, strict=False)
        return any(time_rank(name) and kind(name) == "text" and readable([c]) for name, c in pairs)

    def shape(k: int) -> list[str]:
        return [kind(cell) for cell in rows[k]]

    start = data[0]
    # Numbers above the header, such as a station's place, are in rows of another shape.
    for k in range(data[-1]):
        if (
            heads(k)
            and (after := next(j for j in data if j > k))
            and shape(after) != shape(data[0])
        ):
            start = after if k >= data[0] and rows[k] not in rows[: data[0]] else start
            if start == after or not readable(rows[k]):
                break
    while start and not heads(start - 1):
        if not readable(rows[start - 1]) and set(shape(start - 1)) != {"gap"}:
            break
        start -= 1
    return start


def _names(text: str, delimiter: str, width: int, dated: list[int]) -> list[str]:
    """A comment, or a line of words, as the header of `width` columns; empty if it is none."""
    bare = COMMENT.sub("", text, count=1) if COMMENT.match(text) else text
    if delimiter != " ":
        names = trimmed(next(csv.reader([bare], delimiter=delimiter, skipinitialspace=True), []))
        if len(names) >= width:
            return names
    bare = re.sub(r"^\s*(columns?|fields?|variables|units?)\s*[:=]", "", bare, flags=re.IGNORECASE)
    splits = [re.findall(r'"([^"]*)"', bare), *(re.split(at, bare.strip()) for at in SPLITS)]
    for names in chain(map(trimmed, splits), [bare.split()]):
        if len(names) == width - 1 and dated:  # One name stands for a date and its time.
            names.insert(dated[0] + 1, "")
        if len(names) == width:
            return names
    return []
