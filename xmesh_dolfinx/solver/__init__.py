"""The public solver: the time loop, step control and checkpoints."""

from .solver import Solver, StepReport

__all__ = ["Solver", "StepReport"]
