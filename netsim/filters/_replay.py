"""A batch of work for a filter: many advances and estimates, each from some earlier belief."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._numerics import Array, Indices
from ..models import Readings, Steps, gaps_between, steps_from_readings


class Jobs(NamedTuple):
    """Job j advances belief number sources[j] over readings starts[j]:starts[j + 1].

    A job with no readings is an estimate for times[j]. Its result is belief number first + j.
    """

    beliefs: dict[int, Any]  # the caller adds each result here before it asks for the next
    first: int
    sources: Indices
    starts: Indices
    readings: Readings
    times: Array

    def each(self) -> Iterator[tuple[Any, Readings | None, float]]:
        starts = self.starts.tolist()
        columns = self.sources.tolist(), starts, starts[1:], self.times.tolist()
        for source, begin, end, time in zip(*columns, strict=False):
            yield self.beliefs[source], self.readings[begin:end] if end > begin else None, time

    def steps(self, window: float) -> tuple[Steps, Indices]:
        """Every job's steps, one job after another, and the number of each job's first step."""
        updates = steps_from_readings(self.readings, 0.0, 0, window, self.starts)
        bounds = updates.starts.searchsorted(self.starts)
        is_estimate = bounds[1:] == bounds[:-1]
        copies = np.bincount(bounds[:-1][is_estimate], minlength=len(updates.starts)) + 1
        times, starts = (
            np.append(updates.times, 0.0).repeat(copies)[:-1],
            updates.starts.repeat(copies),
        )
        bounds[1:] += is_estimate.cumsum()
        times[bounds[:-1][is_estimate]] = self.times[is_estimate]

        earlier = self.sources < self.first
        since = times[bounds[np.where(earlier, 0, self.sources - self.first) + 1] - 1]
        since[earlier] = [self.beliefs[source].time for source in self.sources[earlier].tolist()]
        gaps, leading = gaps_between(times, 0.0), times[bounds[:-1]] - since
        gaps[bounds[:-1]] = np.where(is_estimate & (leading < 1e-9), 0.0, leading)
        return updates._replace(times=times, gaps=gaps, starts=starts), bounds
