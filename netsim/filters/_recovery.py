"""Noticing a lost track: readings that keep missing the prediction by far."""

CALM = 1.0
LOST = 4.0
"""Three wild steps in a row pass this level. A single outlier, however wild, does not."""


def surprise_after(surprise: float, misfit: float) -> float:
    """A running mean of the squared standardised error per reading."""
    return surprise + 0.1 * (min(misfit, 16.0) - surprise)
