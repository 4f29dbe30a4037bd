"""Studies of a case file: its convergence, sweeps of its parameters, and their calibration."""

from .calibration import Calibration, calibrate
from .estimates import Convergence, Estimate
from .study import converge
from .sweep import sweep

__all__ = ["Calibration", "Convergence", "Estimate", "calibrate", "converge", "sweep"]
