"""Studies of convergence: how far a case's result is from that of ever finer meshes and steps."""

from .estimates import Convergence, Estimate
from .study import converge

__all__ = ["Convergence", "Estimate", "converge"]
