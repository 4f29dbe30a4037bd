"""Splits cells of other shapes into simplices, and simplices into smaller ones."""

from itertools import combinations

import numpy as np

from ...arrays import Array, norm
from ...errors import InputError
from .. import simplex

# The faces of each solid, all turning the same way seen from outside.
FACES: dict[str, list[tuple[int, ...]]] = {
    "Hexahedron": [
        (0, 3, 2, 1),
        (4, 5, 6, 7),
        (0, 1, 5, 4),
        (1, 2, 6, 5),
        (2, 3, 7, 6),
        (3, 0, 4, 7),
    ],
    "Prism": [(0, 2, 1), (3, 4, 5), (0, 1, 4, 3), (1, 2, 5, 4), (2, 0, 3, 5)],
    "Pyramid": [(0, 3, 2, 1), (0, 1, 4), (1, 2, 4), (2, 3, 4), (3, 0, 4)],
}
# By the number of corners: the children, of the corners and then the middles of the edges.
CHILDREN = {
    1: [[0]],
    2: [[0, 2], [2, 1]],
    3: [[0, 3, 4], [3, 1, 5], [4, 5, 2], [3, 5, 4]],
    4: [[0, 4, 5, 6], [4, 1, 7, 8], [5, 7, 2, 9], [6, 8, 9, 3]],
}
# Those leave an octahedron in a tetrahedron. These are its diagonals, each with the ring around it.
DIAGONALS = {(4, 9): (5, 6, 8, 7), (5, 8): (4, 7, 9, 6), (6, 7): (4, 5, 9, 8)}


def quadrilaterals(x: Array, corners: Array) -> Array:
    """Two triangles each, along the diagonal that leaves the smaller of them larger."""
    options = corners[:, [[[0, 1, 2], [0, 2, 3]], [[0, 1, 3], [1, 2, 3]]]]
    areas = simplex.volumes(x[options])
    smaller = (areas * np.sign(areas.sum(axis=2, keepdims=True))).min(axis=2)
    second = smaller[:, 1] > smaller[:, 0] + 1e-6 * np.abs(smaller[:, 0])
    return _whole(options[np.arange(len(options)), second.astype(int)].reshape(-1, 3))


def ranks(x: Array) -> Array:
    """The place of each node along an oblique line.

    Split by it, a box gives the six tetrahedra around its diagonal, which have no obtuse angle.
    """
    return np.argsort(np.argsort(x @ np.sqrt([2.0, 3.0, 5.0]), kind="stable"))


def _fans(rank: Array, faces: Array) -> Array:
    """The triangles from each face's first node by `rank`, so both its cells split it alike."""
    count = faces.shape[1]
    turned = (rank[faces].argmin(axis=1)[:, None] + np.arange(count)) % count
    return np.take_along_axis(faces, turned, axis=1)[
        :, [[0, k, k + 1] for k in range(1, count - 1)]
    ]


def faces(rank: Array, corners: Array) -> Array:
    """The triangles that `solids` makes of quadrilateral faces."""
    return _whole(_fans(rank, corners).reshape(-1, 3))


def solids(x: Array, rank: Array, shape: str, corners: Array) -> Array:
    """Tetrahedra from each cell's first node by `rank` to its far faces. No node is added."""
    triangles = np.concatenate([_fans(rank, corners[:, face]) for face in FACES[shape]], axis=1)
    apex = np.take_along_axis(corners, rank[corners].argmin(axis=1)[:, None], axis=1)
    cells = np.dstack([np.broadcast_to(apex, triangles.shape[:2]), triangles])
    kept = _distinct(cells)
    volumes = simplex.volumes(x[cells]) * kept
    if (folded := (kept & (volumes * volumes.sum(axis=1, keepdims=True) <= 0)).any(axis=1)).any():
        raise InputError(
            f"the {shape.lower()} at {x[corners[folded][0]].mean(axis=0).tolist()} is too warped "
            "to be split into tetrahedra. Use shorter cells along curved walls, or tetrahedra."
        )
    return cells[kept]


def _distinct(cells: Array) -> Array:
    return (np.diff(np.sort(cells)) != 0).all(axis=-1)


def _whole(cells: Array) -> Array:
    """Without those that a collapsed edge has left flat."""
    return cells[_distinct(cells)]


class Halving:
    """Puts a node in the middle of every edge of `cells`."""

    def __init__(self, x: Array, cells: Array) -> None:
        self._count = len(x)
        self._edges = np.unique(self._keys(cells))
        self.x = np.vstack([x, x[np.array(np.divmod(self._edges, len(x)))].mean(axis=0)])

    def _keys(self, cells: Array) -> Array:
        pairs = np.array(list(combinations(range(cells.shape[1]), 2)), int).reshape(-1, 2)
        return np.sort(cells[:, pairs]) @ np.array([self._count, 1])

    def children(self, cells: Array) -> Array:
        """Those of the cells, or of some of their facets: (parents, children, nodes)."""
        nodes = np.hstack([cells, self._count + np.searchsorted(self._edges, self._keys(cells))])
        children = nodes[:, CHILDREN[cells.shape[1]]]
        if cells.shape[1] < 4:
            return children
        # The shortest diagonal keeps the cells from growing flatter with each halving.
        lengths = np.array([norm(self.x[nodes[:, a]] - self.x[nodes[:, b]]) for a, b in DIAGONALS])
        shortest = (lengths <= lengths.min(axis=0) * (1 + 1e-9)).argmax(axis=0)
        inner = np.array(
            [[[*ends, ring[k - 1], ring[k]] for k in range(4)] for ends, ring in DIAGONALS.items()]
        )
        return np.hstack([children, nodes[np.arange(len(nodes))[:, None, None], inner[shortest]]])
