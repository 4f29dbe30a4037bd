"""Abaqus and CalculiX decks, put into the one form that meshio reads without loss.

meshio ends a block at a comment, keeps only the last block of nodes and the last set of a name,
knows few types of element, and leaves out surfaces.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...text import decode, read_bytes
from .elements import Block, Elements, run_job

# By dimension and number of nodes: a type that meshio knows. Only the corners matter here.
TYPES = {
    1: {2: "T3D2", 3: "T3D3"},
    2: {3: "CPS3", 4: "CPS4", 6: "CPE6", 8: "S8R", 9: "S9R5"},
    3: {4: "C3D4", 6: "C3D6", 8: "C3D8", 10: "C3D10", 15: "C3D15", 20: "C3D20"},
}
FAMILIES = {1: "T[23]D|DC1D", 2: "CPS|CPE|D?CAX|DC2D|M3D|R3D|D?S", 3: "[DF]?C?3D"}
# The corners of the faces S1, S2 and so on, counted from 1.
FACES = {
    "Triangle": "12 23 31",
    "Quadrilateral": "12 23 34 41",
    "Tetrahedron": "123 142 243 341",
    "Prism": "123 465 1452 2563 3641",
    "Hexahedron": "1234 5876 1562 2673 3784 4851",
}
MAKERS = {"NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "SYSTEM", "INSTANCE"}
FLATTEN = "Write a flat deck, without parts and assemblies, or export the mesh as .unv or .med."


@dataclass(frozen=True)
class _Card:
    keyword: str
    options: dict[str, str]
    lines: list[str]

    def words(self) -> list[str]:
        return [
            word.strip().strip('"')
            for line in self.lines
            for word in line.split(",")
            if word.strip()
        ]


def _lines(path: Path, within: tuple[Path, ...] = ()) -> Iterator[str]:
    """The lines of a deck and of those that it includes, without comments."""
    if path.resolve() in within:
        raise InputError(f"{path.name} includes itself. Remove that line.")
    for line in map(str.strip, decode(read_bytes(path)).split("\n")):
        included = re.match(r"(?i)\*(include|node|element)\s*(,.*)?,\s*input\s*=([^,]+)", line)
        if line and not line.startswith("**") and not line.upper().startswith("*INCLUDE"):
            yield line
        if included:
            name = included[3].strip().strip('"').replace("\\", "/")
            yield from _lines(path.parent / name, (*within, path.resolve()))


def _cards(path: Path) -> list[_Card]:
    cards = [_Card("", {}, [])]
    for line in _lines(path):
        if line.startswith("*"):
            keyword, *rest = line[1:].split(",")
            pairs = (option.partition("=") for option in rest)
            options = {key.strip().upper(): value.strip().strip('"') for key, _, value in pairs}
            cards.append(_Card(keyword.strip().upper(), options, []))
        else:
            cards[-1].lines.append(line)
    return cards


def _element_type(given: str) -> str:
    name = re.sub(r"^B[23]([12]).*", lambda m: f"T3D{int(m[1]) + 1}", given.upper())
    name = {"STRI3": "S3", "STRI65": "S6"}.get(name, name)
    for dim, family in FAMILIES.items():
        if (match := re.match(rf"(?:{family})(\d+)", name)) and int(match[1]) in TYPES[dim]:
            return TYPES[dim][int(match[1])]
    raise InputError(
        f"meshio cannot read its elements of type {given}. Remove them, or export the mesh as "
        ".unv, .med or .vtu."
    )


def read_abaqus(path: Path, folder: Path) -> Elements:
    """The mesh, with a group for each set of elements and each surface."""
    cards = _cards(path)
    keywords = [card.keyword for card in cards]
    if keywords.count("PART") > 1 or keywords.count("INSTANCE") > 1:
        raise InputError(f"it has several parts or instances. {FLATTEN}")
    if made := [card.keyword for card in cards if card.keyword in MAKERS and card.lines]:
        raise InputError(f"it makes or moves nodes with *{made[0]}. {FLATTEN}")
    # An assembly's own nodes are reference points, with numbers that the part has too.
    part = cards[: keywords.index("END INSTANCE")] if "END INSTANCE" in keywords else cards
    nodes = [line.rstrip(", ") for card in part if card.keyword == "NODE" for line in card.lines]
    text = ["*NODE", *(line + ", 0" * (3 - line.count(",")) for line in nodes)]
    # Each card is a set of its own, named by its place in the deck.
    for k, card in enumerate(part):
        if card.keyword == "ELEMENT" and card.lines:
            text += [
                f"*ELEMENT, TYPE={_element_type(card.options.get('TYPE', ''))}, ELSET={k}",
                *card.lines,
            ]
    for k, card in enumerate(cards):
        numbers = [word for word in card.words() if word.isdigit()] if "SET" in card.keyword else []
        if card.keyword in ("ELSET", "NSET") and numbers:
            ranges = "GENERATE" in card.options
            spans = (_Card("", {}, [line]).words() for line in card.lines if ranges)
            listed = [
                n for a, b, *c in spans for n in range(int(a), int(b) + 1, int(c[0]) if c else 1)
            ]
            text += [f"*{card.keyword}, {card.keyword}={k}", ",".join(map(str, listed or numbers))]
    if not nodes or "ELEMENT" not in keywords:
        raise InputError("it holds no nodes and elements. Export the mesh into it.")
    (folder / "flat.inp").write_text("\n".join(text) + "\n", "utf-8")
    read = run_job("meshio", folder, paths=[folder / "flat.inp"], kind="abaqus", groups=None)
    return _grouped(read, cards)


def _grouped(read: Elements, cards: list[_Card]) -> Elements:
    """`read`, with its sets of single cards put together under the deck's names."""
    sets: dict[str, list[Block]] = {}
    named: dict[str, list[Block]] = {}
    node_sets: dict[str, list[int]] = {}
    notices = list(read.notices)
    for k, card in enumerate(cards):
        if name := card.options.get("ELSET" if card.keyword in ("ELEMENT", "ELSET") else ""):
            members = [block for block in read.blocks if block.groups == [(0, str(k))]]
            for word in card.words() if card.keyword == "ELSET" else ():
                members += [] if word.isdigit() else sets.get(word.rpartition(".")[2].upper(), [])
            sets.setdefault(name.upper(), []).extend(members)
            if "INTERNAL" not in card.options:
                named.setdefault(name, []).extend(members)
        elif card.keyword == "NSET" and (name := card.options.get("NSET")):
            nested = [n for word in card.words() for n in node_sets.get(word, [])]
            node_sets.setdefault(name, []).extend([*read.node_sets.get(str(k), []), *nested])
    for card in cards:
        if card.keyword == "SURFACE" and (name := card.options.get("NAME")):
            words = [word.rpartition(".")[2].upper() for word in card.words()]
            pairs = list(zip(words[::2], words[1::2], strict=False))
            if pairs and all(s in sets and re.fullmatch("S[1-6]", face) for s, face in pairs):
                named[name] = [_faces(b, int(face[1])) for s, face in pairs for b in sets[s]]
            else:
                notices.append(
                    f"The surface {name!r} is not made of faces of element sets, and is left out."
                )
    blocks = [block for block in read.blocks if not block.groups]
    # Gmsh names a group that has only a number after that.
    numbers = {name: re.fullmatch(r"Physical[A-Za-z]+(\d+)", name) for name in named}
    last = max((int(number[1]) for number in numbers.values() if number), default=0)
    for k, (name, members) in enumerate(named.items(), last + 1):
        key = int(number[1]) if (number := numbers[name]) else k, name
        blocks += [replace(block, groups=[key]) for block in members]
    return Elements(read.x, blocks, 0, {n: np.array(v, int) for n, v in node_sets.items()}, notices)


def _faces(block: Block, number: int) -> Block:
    faces = FACES.get(block.shape, "").split()
    if number > len(faces):
        raise InputError(
            f"a surface has the face S{number} of a {block.shape.lower()}. Correct it."
        )
    corners = [int(corner) - 1 for corner in faces[number - 1]]
    shape = ("Line", "Triangle", "Quadrilateral")[len(corners) - 2]
    return Block(block.dim - 1, shape, 1, [], block.nodes[:, corners])
