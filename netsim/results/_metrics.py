"""Figures of merit, computed from the frames alone."""

import numpy as np
import pandas as pd

from .._core import NEVER_SENT, Fate

COSTS = ("transmissions", "bytes", "energy")


def position_errors(offsets: np.ndarray, covariances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distance and the NEES of each row of (dx, dy), given rows of (var_x, cov_xy, var_y)."""
    (dx, dy), (xx, xy, yy) = offsets.T, covariances.T
    with np.errstate(all="ignore"):  # a filter may claim certainty
        nees = (yy * dx * dx - 2 * xy * dx * dy + xx * dy * dy) / np.maximum(xx * yy - xy * xy, 0.0)
        return np.hypot(dx, dy), nees


def newest_arrived(times: np.ndarray, sampled: np.ndarray, arrived: np.ndarray) -> np.ndarray:
    """At each time, when the newest sample that has arrived was taken; 0 before the first."""
    known = arrived <= times[-1]
    newest = np.zeros(len(times))
    np.maximum.at(newest, times.searchsorted(arrived[known]), sampled[known])
    return np.maximum.accumulate(newest)


def age_by_sensor(packets: pd.DataFrame, duration: float) -> pd.DataFrame:
    """The mean and the peak of the sawtooth that is the age of each sensor's newest sample."""
    rows = {}
    for sensor, own in packets.groupby("sensor", sort=False):
        own = own.dropna(subset="arrived_at").sort_values("arrived_at")
        newest = np.maximum.accumulate(np.r_[0.0, own["sampled_at"]])
        edges = np.r_[0.0, own["arrived_at"], duration]
        troughs, peaks = edges[:-1] - newest, edges[1:] - newest
        rows[sensor] = np.sum(peaks**2 - troughs**2) / (2 * duration), peaks.max()
    frame = pd.DataFrame.from_dict(rows, orient="index", columns=["mean_age", "peak_age"])
    return frame.rename_axis("sensor")


def _mean(values: np.ndarray) -> float:
    known = values[~np.isnan(values)]
    return float(known.mean()) if len(known) else np.nan


def network_figures(packets: pd.DataFrame, nodes: pd.DataFrame) -> dict[str, float]:
    fates = packets["fate"].value_counts()
    sent = sum(count for fate, count in fates.items() if Fate[fate] not in NEVER_SENT)
    figures = {
        "delivery": fates.get("delivered", 0) / sent if sent else np.nan,
        "latency": _mean(packets["arrived_at"].to_numpy() - packets["sampled_at"].to_numpy()),
    }
    simulated = (nodes["role"] == "sink").any()  # a tracked log says nothing of its network
    for cost in COSTS:
        figures[cost] = nodes[cost].sum(min_count=1) if simulated and cost in nodes else np.nan
    return figures | ({"lifetime": nodes["lifetime"].min()} if "lifetime" in nodes else {})


def filter_figures(own: pd.DataFrame, scored: np.ndarray, diagonal: float) -> dict[str, float]:
    """`scored` marks the reports that have a truth. A NaN estimate there spoils the figures."""
    errors = own["error"].to_numpy()[scored] if scored.any() else np.full(1, np.nan)
    finite = np.isfinite(own["x"].to_numpy() + own["y"].to_numpy()).all()
    with np.errstate(all="ignore"):
        return {
            "rmse": np.sqrt(np.mean(errors**2)),
            "mean_error": errors.mean(),
            "p95_error": np.percentile(errors, 95),
            "nees": _mean(own["nees"].to_numpy()),
            "diverged": bool(not finite or errors[3 * len(errors) // 4 :].mean() > diagonal / 4),
        }
