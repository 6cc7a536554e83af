"""A run's frames: their metrics, their folder on disk, their plots and their report."""

from ._result import Result

__all__ = ["Result"]
