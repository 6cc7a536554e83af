"""Warnings about sensors whose samples do not arrive, or cannot be used in time."""

from collections.abc import Iterator

import numpy as np

from ..._core import SAME_INSTANT, listing, warn
from ._records import Records
from ._samples import Samples

# A few late packets are the tail of any delay, and `unused` counts them. Past this share of a
# sensor's samples, the estimates hardly depend on that sensor.
_MOSTLY = 0.5
# Fewer samples than this can all be late by chance.
_FEWEST_SAMPLES = 5
# Fewer packets than this can all be lost by chance.
_FEWEST_PACKETS = 20


def warn_of_silent_sensors(records: Records) -> None:
    """Name those with no route or nothing delivered."""
    sent = records.sent
    delivered = records.delivered
    names = np.array(records.nodes["node"][: len(sent)], object)
    has_route = np.isfinite(records.nodes["hops"][: len(names)])
    if not has_route.all():
        warn(f"sensors with no route to the sink: {listing(names[~has_route])}")
    is_cut_off = has_route & (sent > 0) & (delivered == 0)
    is_beyond_chance = (sent[is_cut_off] >= _FEWEST_PACKETS).any() or not delivered.any()
    did_anything = (
        sent.any() or records.messages_sent or records.events or any(records.reports.values())
    )
    if is_cut_off.any() and is_beyond_chance:
        warn(f"sensors cut off, with no packet delivered: {listing(names[is_cut_off])}")
    elif has_route.any() and not did_anything:
        warn("no sensor sent anything, so the filters only coast; the fates say why")


def timing_warnings(
    samples: Samples, arrivals: np.ndarray, horizon: float, keeps_horizon: bool
) -> Iterator[str]:
    """Name the sensors whose samples are mostly too old, or stamped far in the future.

    Args:
        samples: The run's samples.
        arrivals: When each reached the sink, in seconds; NaN if it never did.
        horizon: The greatest age at which a sample is used, in seconds. With 0, the user has asked
            for no late sample at all, and gets no warning.
        keeps_horizon: Whether the program leaves out samples that are older. If not, the horizon
            serves only to say which clocks are far off.
    """
    if horizon == 0:
        return
    limit = horizon + SAME_INSTANT
    delays = arrivals - samples.times
    ages = arrivals - samples.forwarded_stamps
    arrived = np.isfinite(arrivals)
    is_too_old = (ages > limit) & keeps_horizon
    is_delayed = is_too_old & (delays > limit)
    if names := _mostly(samples, is_delayed, arrived):
        yield (
            f"fusion.horizon = {horizon:g} s is shorter than the time that samples take to "
            f"arrive, so they go unused. Raise it above {delays[is_delayed].max():.3g} s. "
            f"The sensors that lose most of theirs: {listing(names)}"
        )
    clock_errors = samples.forwarded_stamps - samples.times
    everything = np.ones_like(arrived)
    looks_old = _mostly(samples, is_too_old & ~is_delayed, arrived)
    behind = _mostly(samples, clock_errors < -limit, everything)
    if names := list(dict.fromkeys(looks_old + behind)):
        yield (
            f"samples go unused, as a slow clock makes them look older than fusion.horizon = "
            f"{horizon:g} s. See sensors.clock_offset and clock_drift for: {listing(names)}"
        )
    if names := _mostly(samples, clock_errors > limit, everything):
        yield (
            f"samples are stamped over {horizon:g} s ahead, and go unused until the time of their "
            f"stamp. See sensors.clock_offset and clock_drift for: {listing(names)}"
        )


def _mostly(samples: Samples, affected: np.ndarray, counted: np.ndarray) -> list[str]:
    """The sensors for which most of the `counted` rows are `affected`."""
    if not affected.any():
        return []
    hits = samples.count_by_sensor(affected)
    totals = samples.count_by_sensor(counted)
    is_clear = (totals >= _FEWEST_SAMPLES) | np.array_equal(hits, totals)
    return [samples.names[i] for i in np.flatnonzero(is_clear & (hits > _MOSTLY * totals))]
