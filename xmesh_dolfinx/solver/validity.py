"""Whether the materials' functions of temperature hold for the temperatures that they have."""

from collections.abc import Iterator

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..heat.curves import lattice
from ..heat.heating import ROUND_OFF
from ..problem import StefanProblem, Tabulated
from ..problem.functions import OfTemperature
from ..problem.materials import flow_functions_of, functions_of
from ..problem.properties import sample
from ..schemes.model import Model


class Validity:
    """Knows the materials and the conditions that have such functions."""

    def __init__(self, problem: StefanProblem, model: Model) -> None:
        self._model, grid = model, model.grid
        self._nodes: dict[str, Array] = {}
        # For each function: its material, its name, where it counts, and what is known of it.
        self._tables: list[tuple[str, str, float, float, Tabulated]] = []
        self._faults: list[tuple[str, str, Array, Array]] = []
        flowing = flow_functions_of if problem.flow else lambda _: ()
        for k, (tag, material) in enumerate(problem.materials.items()):
            owner = f"material {tag}" if len(problem.materials) > 1 else "the material"
            for name, given, low, high in (*functions_of(material), *flowing(material)):
                self._nodes[owner] = grid.halo.mark(grid.cells[model.medium.regions == k])
                if isinstance(given, Tabulated):
                    self._tables.append((owner, name, low, high, given))
                elif name.endswith(("'s conductivity", "specific_heat")) or name == "conductivity":
                    tried = lattice(material)
                    tried = tried[(tried >= low) & (tried <= high)]
                    values = sample(name, given, tried)
                    wrong = ~(np.isfinite(values) & (values > 0))
                    self._faults.append((owner, name, tried[wrong], values[wrong]))
        for k, field, given in model.loads.functions:
            if isinstance(given, OfTemperature):
                owner = model.loads.labels[k]
                self._nodes[owner] = grid.halo.mark(model.loads.reach[k])
                self._tables.append((owner, field, -np.inf, np.inf, given.table))

    def ranges(
        self, u: Array, low: float = -np.inf, high: float = np.inf
    ) -> dict[str, list[float]]:
        """The range of each material's temperatures, which are relative to the datum. Collective.

        What lies beyond `low` and `high` is an error of the step, and does not count.
        """
        halo, datum = self._model.grid.halo, self._model.medium.datum
        return {
            owner: list(halo.extremes(np.clip(u[nodes], low, high) + datum))
            for owner, nodes in self._nodes.items()
        }

    def check(self, *ranges: dict[str, list[float]]) -> None:
        """Refuse a property that is not positive somewhere between those temperatures."""
        for owner, name, temperatures, values in self._faults:
            low, high = hull(*ranges)[owner]
            if (found := np.flatnonzero((temperatures >= low) & (temperatures <= high))).size:
                raise InputError(
                    f"The {name} of {owner} must be positive, but is {values[found[0]]:.3g} at "
                    f"T = {temperatures[found[0]]:.5g}, and its temperatures go from {low:g} to "
                    f"{high:g}. Correct it, or bound it from below."
                )

    def warnings(self, ranges: dict[str, list[float]]) -> Iterator[str]:
        """One for each condition on the axis, and each table that those temperatures have left."""
        loads = self._model.loads
        for name in dict.fromkeys(loads.labels[k] for k in loads.on_axis):
            yield (
                f"{name} covers the axis of revolution, which has no area, so nothing passes it. "
                "If it stands for a pipe or a wire, let the mesh begin at its radius."
            )
        for owner, name, low, high, table in self._tables:
            coldest, hottest = ranges.get(owner, (np.inf, -np.inf))
            coldest, hottest = max(coldest, low), min(hottest, high)
            first, last = table.temperatures[0], table.temperatures[-1]
            slack = ROUND_OFF * max(abs(first), abs(last))
            if name == "liquid_fraction":  # One that ends at 0 or 1 has said all.
                first = -np.inf if table.values[0] == 0 else first
                last = np.inf if table.values[-1] == 1 else last
            if coldest <= hottest and (coldest < first - slack or hottest > last + slack):
                yield (
                    f"The table of the {name} of {owner} goes from {table.temperatures[0]:g} to "
                    f"{table.temperatures[-1]:g}, but was needed from {coldest:g} to {hottest:g}. "
                    "Its end value was held there. Extend the table."
                )


def hull(*ranges: dict[str, list[float]]) -> dict[str, list[float]]:
    """The ranges that hold all of these."""
    ends = {owner: [end for part in ranges for end in part.get(owner, ())] for owner in ranges[-1]}
    return {owner: [min(values), max(values)] for owner, values in ends.items()}
