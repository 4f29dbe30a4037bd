"""Measures and results: observers of a run, which change nothing in its steps."""

from .questions import Measure, Questions, Result

__all__ = ["Measure", "Questions", "Result"]
