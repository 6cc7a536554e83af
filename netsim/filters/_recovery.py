"""Noticing a lost track, from a running mean of the normalised innovation squared (NIS)."""

EXPECTED_NIS = 1.0
LOST_NIS = 4.0
"""Three wild steps in a row pass this level. A single outlier, however wild, does not."""


def updated_mean_nis(mean_nis: float, nis: float) -> float:
    """The running mean after a step whose NIS, per reading, was `nis`."""
    return mean_nis + 0.1 * (min(nis, 16.0) - mean_nis)


CALM, LOST, surprise_after = EXPECTED_NIS, LOST_NIS, updated_mean_nis
