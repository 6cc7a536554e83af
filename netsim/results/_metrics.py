"""Figures of merit, computed from the frames alone."""

from typing import Any

import numpy as np
import pandas as pd

from .._core import NEVER_SENT, TALLIES, Fate, InputError
from ._frames import UNSENT, Frames
from ._rooms import right_room

COSTS = ("transmissions", "bytes", "energy")
OF_THE_NETWORK = ("delivery", "latency", "age", "cut_off", *COSTS, "lifetime", "tag_lifetime")
"""These columns of a summary are the same for every filter."""
OFF_TRACK_NEES = 25.0
"""Five standard deviations in a plane. An honest filter exceeds it in 4 reports of a million."""
DIVERGED_SHARE = 0.2
_ROUNDING = 1e-6  # metres; a filter that claims certainty may be off by this much


def off_track_nees(states: int) -> float:
    """The NEES of so many scored states that an honest Gaussian filter exceeds as seldom."""
    from scipy.special import chdtri

    return OFF_TRACK_NEES if states == 2 else float(chdtri(states, np.exp(-OFF_TRACK_NEES / 2)))


def newest_arrived(times: np.ndarray, sampled: np.ndarray, arrived: np.ndarray) -> np.ndarray:
    """At each time, when the newest sample that has arrived was taken; 0 before the first."""
    known = arrived <= times[-1]
    newest = np.zeros(len(times))
    np.maximum.at(newest, times.searchsorted(arrived[known]), sampled[known])
    return np.maximum.accumulate(newest)


def age_by_sensor(packets: pd.DataFrame, duration: float) -> pd.DataFrame:
    """Figures of the sawtooth that is the age of each sensor's newest sample, in seconds.

    The age rises with time, and drops whenever a newer sample arrives. `mean_age` is its average
    over time and `peak_age` its maximum. `mean_peak_age` is its mean just before a drop.
    """
    keys = [key for key in ("target", "sensor") if key in packets]
    rows = []
    for names, own in packets.groupby(keys, sort=False):
        own = own.dropna(subset="arrived_at").sort_values(["arrived_at", "sampled_at"])
        own = own.drop_duplicates("arrived_at", keep="last")  # a batch makes one drop
        newest = np.maximum.accumulate(np.r_[0.0, own["sampled_at"]])
        edges = np.r_[0.0, own["arrived_at"], duration]
        ages_after = edges[:-1] - newest  # at the start of each stretch between two arrivals
        ages_before = edges[1:] - newest  # at its end
        mean_age = np.sum(ages_before**2 - ages_after**2) / (2 * duration)
        peaks = ages_before[:-1][np.diff(newest) > 0]
        rows.append((*names, mean_age, ages_before.max(), _mean(peaks)))
    columns = [*keys, "mean_age", "peak_age", "mean_peak_age"]
    return pd.DataFrame(rows, columns=columns).set_index(keys)


def summary(run: Frames, by: str | None = None) -> pd.DataFrame:
    if by == "target":
        parts = {name: summary(run._of_target(name)) for name in run._targets()}
        return pd.concat(parts, names=["target"])
    if by == "node":
        return _node_summary(run)
    if by is not None:
        raise InputError(f'by: must be "target" or "node", but is {by!r}')
    shared, rows = _network_figures(run), {}
    if "bound" in run.truth:
        bounds = run.truth["bound"].to_numpy()[run.truth["time"].to_numpy() > run._warmup]
        shared["bound"] = float(np.sqrt(_mean(bounds**2)))
    for name, own in run.estimates.groupby("filter", sort=False):
        scores = _scores(run, own)
        if "room_probability" in own and "room" in run.truth:
            scores["right_room"] = right_room(run, own)
        rows[name] = scores | shared
        rows[name]["age"] = _mean(own["age"].to_numpy()[own["time"].to_numpy() > run._warmup])
        if "speed" in own and "speed" not in run._states:  # as an adaptive filter found it
            rows[name]["speed"] = own["speed"][own["status"] != "not heard"].dropna().median()
        rows[name]["unused"] = _unused(run, own)
        rows[name]["diverged"] = rows[name].pop("diverged")  # the verdict comes last
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("filter")


def _unused(run: Frames, own: pd.DataFrame) -> int:
    """How many delivered samples one filter's last estimates do not include."""
    last = own.drop_duplicates("target", keep="last") if "target" in own else own.iloc[-1:]
    reasons = [name for name in TALLIES[1:] if name in last]  # older runs have fewer
    after_last_report = (run.packets["arrived_at"] > last["time"].max()).sum()
    return last[reasons].to_numpy().sum() + after_last_report


def _node_summary(run: Frames) -> pd.DataFrame:
    if not len(run.node_estimates):
        raise InputError("by: no node reported an estimate of its own in this run")
    groups = run.node_estimates.groupby("node", sort=False)
    rows = {name: _scores(run, own) | {"reports": len(own)} for name, own in groups}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("node")


def _scores(run: Frames, own: pd.DataFrame) -> dict[str, Any]:
    """A NaN estimate at a report that has a truth spoils the errors, and is never skipped."""
    counted = own["time"].to_numpy() > run._warmup
    errors, nees = own["error"].to_numpy(), own["nees"].to_numpy()
    broken = counted & ~np.isfinite(own[run._scored].to_numpy().sum(axis=1))
    scored = counted & ~np.isnan(errors) | broken & run._has_truth
    gate = off_track_nees(len(run._scored))
    off_track = broken | (nees > gate) & (errors > _ROUNDING)
    tags = own.groupby("target", sort=False).indices.values() if "target" in own else [slice(None)]
    diverged = any(_diverged(off_track[i][scored[i]], nees[i][scored[i]], gate) for i in tags)
    errors, off_track = (
        x[scored] if scored.any() else np.full(1, np.nan) for x in (errors, off_track)
    )
    with np.errstate(all="ignore"):
        return {
            "rmse": np.sqrt(np.mean(errors**2)),
            "mean_error": errors.mean(),
            "p95_error": np.percentile(errors, 95),
            "nees": _mean(nees[counted]),
            "off_track": off_track.mean(),
            "diverged": bool(diverged or broken.any()),
        }


def _diverged(off_track: np.ndarray, nees: np.ndarray, gate: float) -> bool:
    """Off track often, or so far that even the mean NEES is past the gate."""
    if not off_track.any():
        return False
    return bool(off_track.mean() > DIVERGED_SHARE or _mean(nees) > gate)


def _network_figures(run: Frames) -> dict[str, float]:
    packets, nodes = run._traffic()[0], run.nodes
    fates = packets["fate"].value_counts()
    sent = sum(count for fate, count in fates.items() if Fate[fate] not in NEVER_SENT)
    figures = {
        "delivery": fates.get("delivered", 0) / sent if sent else np.nan,
        "latency": _mean(packets["arrived_at"].to_numpy() - packets["sampled_at"].to_numpy()),
        "cut_off": len(cut_off(run)),
    }
    for cost in COSTS:
        known = run._has_network and cost in nodes
        figures[cost] = nodes[cost].sum(min_count=1) if known else np.nan
    if "lifetime" in nodes:
        figures["lifetime"] = nodes["lifetime"].min()
    if len(run.tags):
        figures["tag_lifetime"] = run.tags["lifetime"].min()
    return figures


def cut_off(run: Frames) -> list[str]:
    """The sensors that start with no route to the sink, and get nothing through."""
    role, hops, delivered = (run.nodes[name].to_numpy() for name in ("role", "hops", "delivered"))
    stranded = (role == "sensor") & np.isnan(hops) & (delivered == 0)
    return run.nodes["node"][stranded].tolist() if stranded.any() and run._has_network else []


def error_over_time(run: Frames) -> pd.DataFrame:
    """A row per report and a column per filter: the RMS over the tags of the error.

    With no truth at all, it is the error that the filter itself expects.
    """
    own = run.estimates
    squares = own["error"] ** 2 if run._has_truth else run._variance(own)
    table = squares.groupby([own["time"], own["filter"]]).mean().unstack()
    return np.sqrt(table.reindex(columns=own["filter"].unique()).clip(lower=0))


def best_filter(run: Frames) -> str:
    errors = error_over_time(run)
    squares = (errors[errors.index > run._warmup] ** 2).mean()
    return squares.fillna(np.inf).idxmin()


def chosen_filter(run: Frames, name: str | None) -> str:
    """The filter that the user names, or else the best."""
    return best_filter(run) if name is None else run._check_filter(name)


def lost_by_sensor(run: Frames) -> pd.Series:
    """The share of what each sensor sent that was lost. What is still under way is not lost."""
    traffic = run._traffic()[0]
    sent = traffic[~traffic["fate"].isin(UNSENT)]
    return (~sent["fate"].isin(["delivered", "in_flight"])).groupby(sent["sensor"]).mean()


def _mean(values: np.ndarray) -> float:
    known = values[~np.isnan(values)]
    return float(known.mean()) if len(known) else np.nan
