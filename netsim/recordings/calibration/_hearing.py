"""Which sensors are heard where. On a large site, that says as much as how loudly."""

import numpy as np

_WIDTHS = (1.0, 2.0, 4.0, 8.0)  # of the smoothing kernel, in grid cells
_PSEUDO_READINGS = (1.0, 5.0, 25.0)  # shared out as over the whole site, so that none is ruled out
_USEFUL = 0.1  # nats a reading


def hearing_maps(counts: np.ndarray) -> np.ndarray | None:
    """ln P(a reading is this sensor's | the node), from counts of shape (sensors, x, y).

    Shares, unlike rates, do not depend on how long the surveyor stayed or how often a tag sends.
    The smoothing is the one that best predicts each node from the others. None if the place says
    little about who is heard.
    """
    from scipy.ndimage import gaussian_filter

    overall = (counts.sum(axis=(1, 2)) + 1) / (counts.sum() + len(counts))
    sensor, i, j = counts.nonzero()
    own, all_own = counts[sensor, i, j], counts.sum(axis=0)[i, j]
    best, maps = _USEFUL, None
    for width in _WIDTHS:
        # Scaled so that a node's own readings count once.
        near = gaussian_filter(counts, (0, width, width), mode="constant") * 2 * np.pi * width**2
        total = near.sum(axis=0)
        others, all_others = (near[sensor, i, j] - own).clip(0), (total[i, j] - all_own).clip(0)
        for pseudo in _PSEUDO_READINGS:
            shares = (others + pseudo * overall[sensor]) / (all_others + pseudo)
            gain = np.average(np.log(shares / overall[sensor]), weights=own)
            if gain > best:
                best = gain
                maps = np.log((near + pseudo * overall[:, None, None]) / (total + pseudo))
    return maps
