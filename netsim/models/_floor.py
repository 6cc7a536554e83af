"""Where a target can be, as a raster that filters look up."""

from typing import NamedTuple

from .._numerics import Array, kernel


class Floor(NamedTuple):
    """The free floor of a site.

    `distance[i, j]` is how far, in metres, the point origin + cell · (i, j) is from free floor.
    The nearest point of the raster counts. Plans are imperfect, so a place off the floor is not
    ruled out: each second there costs `penalty` · (1 + distance) in log-weight.
    """

    origin: tuple[float, float]
    cell: float
    distance: Array
    penalty: float = 8.0

    def penalise(self, points: Array, log_weights: Array, seconds: float) -> None:
        """Lower `log_weights` in place, for points whose first two rows are x and y."""
        x0, y0, cost = float(self.origin[0]), float(self.origin[1]), self.penalty * float(seconds)
        _penalise(self.distance, x0, y0, 1 / self.cell, cost, points, log_weights)


@kernel
def _penalise(
    distance: Array, x0: float, y0: float, scale: float, cost: float, points: Array, totals: Array
) -> None:
    for j in range(len(totals)):
        u, v = (points[0, j] - x0) * scale + 0.5, (points[1, j] - y0) * scale + 0.5
        across = int(min(u, distance.shape[0] - 1.0)) if u > 0.0 else 0
        up = int(min(v, distance.shape[1] - 1.0)) if v > 0.0 else 0
        if distance[across, up] > 0.0:
            totals[j] -= cost * (1.0 + distance[across, up])
