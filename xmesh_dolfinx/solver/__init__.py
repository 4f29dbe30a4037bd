"""The public solver: the time loop, step control and checkpoints."""

from .periodic import SpinUp
from .solver import Solver, StepReport

__all__ = ["Solver", "SpinUp", "StepReport"]
