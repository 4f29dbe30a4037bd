"""How many levels a study has, and what they cost."""

from collections.abc import Iterator
from dataclasses import dataclass

from ..case import Case
from ..case.summary import duration
from ..errors import InputError
from ..meshes.files.gmsh_files import MOST_CELLS

# Work is counted in cells times steps. A step on the smallest mesh costs as much as these cells.
OVERHEAD = 3000
# A third level is left out, unless it is asked for, if it is more work than this.
AFFORDABLE = 1e8
# What an adaptive run is assumed to take, unless it has more stops.
USUAL_STEPS = 60


@dataclass(frozen=True)
class Plan:
    """Each level has cells of half the size, and steps of half the length, of the one before."""

    dim: int
    cells: int
    steps: int
    adaptive: bool
    levels: int

    @classmethod
    def of(cls, case: Case, levels: int | None) -> "Plan":
        """With three levels by default, or two if the third would take long."""
        topology = case.problem.mesh.topology
        steps = (
            round((case.end - case.problem.start_time) / case.step) if case.step else USUAL_STEPS
        )
        sizes = topology.dim, topology.index_map(topology.dim).size_global
        given = *sizes, max(steps, len(case.stops)), case.step is None
        if levels is None:
            levels = 2 if cls(*given, 3).work(2) > AFFORDABLE else 3
        if isinstance(levels, bool) or not isinstance(levels, int) or levels < 2:
            raise InputError(f"A study needs 2 or more levels, but levels is {levels!r}.")
        plan = cls(*given, levels)
        if plan.cells_at(min(levels - 1, 99)) > MOST_CELLS:
            raise InputError(
                f"With {levels} levels, the {plan.cells:,} cells would become more than the limit "
                f"of {MOST_CELLS:,}. Ask for fewer levels, or study a coarser mesh."
            )
        return plan

    def cells_at(self, level: int) -> int:
        """The case's own mesh is level 0."""
        return int(self.cells * 2 ** (self.dim * level))

    def work(self, level: int) -> float:
        """In cells times steps."""
        return float((self.cells_at(level) + OVERHEAD) * self.steps * 2**level)

    def describe(self) -> Iterator[str]:
        """The cost, before anything is solved."""
        total = sum(map(self.work, range(self.levels))) / self.work(0)
        yield f"The study has {self.levels} levels, and will cost about {total:.0f} times one run:"
        for level in range(self.levels):
            steps = f"{'roughly ' * self.adaptive}{self.steps * 2**level:,} steps"
            yield f"  level {level}: {self.cells_at(level):,} cells, {steps}"

    def time_left(self, level: int, seconds: float) -> str:
        """For the levels after one that took `seconds`."""
        left = sum(map(self.work, range(level + 1, self.levels))) / self.work(level)
        return duration(float(f"{left * seconds:.1g}"))
