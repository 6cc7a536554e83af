"""The frames of what programs logged and reported."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..._core import SAME_INSTANT
from ...models import Motion
from ...nodes import Report
from ..fusion import Truth, scored_columns
from ..world import World


def events_frame(events: Sequence[tuple[float, str, str, dict[str, Any]]]) -> pd.DataFrame:
    """A column that Parquet cannot hold, such as one of numbers and words, becomes text."""
    import pyarrow as pa

    frame = pd.DataFrame(
        [{"target": tag, "time": time, "node": node} | values for time, node, tag, values in events]
    )
    for name in frame.columns[frame.dtypes == np.dtype(object)]:
        try:
            pa.array(frame[name], from_pandas=True)
        except (pa.ArrowException, OverflowError):
            frame[name] = frame[name].map(str, na_action="ignore")
    return frame


def reports_frame(reports: Sequence[Report], motion: Motion, world: World) -> pd.DataFrame:
    """The rows of `node_estimates` for `world`'s tag. `motion` is the one that nodes assume."""
    means, covariances = stacked([(each.mean, each.covariance) for each in reports], motion)
    times = np.array([each.of_time for each in reports])
    truth = Truth(world.scenario.target, world.path, times.clip(max=world.duration))
    made_at = np.array([each.time for each in reports])
    columns: dict[str, Any] = {"node": [each.node for each in reports], "time": times}
    if (np.abs(made_at - times) > 2 * SAME_INSTANT).any():
        columns["reported_at"] = made_at
    frame = pd.DataFrame(columns | scored_columns(motion, means, covariances, truth))
    has_no_truth = times > world.duration + 2 * SAME_INSTANT
    frame.loc[has_no_truth, ["error", "nees"]] = np.nan
    return frame


def stacked(
    beliefs: Sequence[tuple[np.ndarray, np.ndarray]], motion: Motion
) -> tuple[np.ndarray, np.ndarray]:
    """Means and covariances of the whole state. Those of the position alone have NaN elsewhere."""
    space = motion.state_space
    if all(len(mean) == space.size for mean, _ in beliefs):
        return np.array([mean for mean, _ in beliefs]), np.array([each for _, each in beliefs])
    means = np.full((len(beliefs), space.size), np.nan)
    covariances = np.full((len(beliefs), space.size, space.size), np.nan)
    for row, (mean, covariance) in enumerate(beliefs):
        if len(mean) == space.size:
            means[row] = mean
            covariances[row] = covariance
        else:
            means[row, space.position] = mean
            covariances[row][np.ix_(space.position, space.position)] = covariance
    return means, covariances
