"""Noticing a lost track: from readings that keep contradicting it, or from a long silence."""

from .._numerics import inline

EXPECTED_NIS = 1.0
LOST_NIS = 4.0
"""Three wild steps in a row pass this level. A single outlier, however wild, does not."""


def updated_mean_nis(mean_nis: float, nis: float) -> float:
    """The running mean of the normalised innovation squared (NIS), per reading, after a step."""
    return mean_nis + 0.1 * (min(nis, 16.0) - mean_nis)


def has_dispersed(variance: float, at_last_update: float, anywhere: float) -> bool:
    """Whether a silence has spread the belief wider than the place where the target can be."""
    return variance > 10.0 * at_last_update and variance > 3.0 * anywhere


compiled_mean_nis, compiled_has_dispersed = inline(updated_mean_nis), inline(has_dispersed)
