"""Results: fields for ParaView, tables, pictures and the report."""

from .earlier import read_state
from .fields import FieldWriter
from .progress import progress
from .results import Results

__all__ = ["FieldWriter", "Results", "progress", "read_state"]
