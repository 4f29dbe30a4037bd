"""Time tables, as loggers, weather services, spreadsheets and other solvers write them.

An ordinary file gives what a clean one does, and what could mean two things is refused.
"""

from .options import Options
from .read import Table, read_table

__all__ = ["Options", "Table", "read_table"]
