"""What the packages agree on: the tick of time, radio states and the fates of samples."""

from collections.abc import Collection, Sequence
from enum import IntEnum

SAME_INSTANT = 5e-10
"""Times are kept to the nanosecond; two that differ by less than this are equal."""


def to_nanosecond(seconds: float) -> float:
    """What NumPy's `round(9)` gives, at a fifth of the cost of Python's `round(seconds, 9)`."""
    return round(seconds * 1e9) / 1e9


RADIO_STATES = ("transmit", "receive", "listen", "idle")


class Fate(IntEnum):
    in_flight = 0
    delivered = 1
    lost = 2
    no_route = 3
    queue_full = 4
    channel_busy = 5
    node_down = 6
    # These are LoRaWAN's.
    interfered = 7
    no_demodulator = 8
    out_of_range = 9
    duty_cycle = 10
    # These befall a sample before it reaches the network.
    collided = 11
    not_listening = 12
    dropout = 13
    unheard = 14
    suppressed = 15


TALLIES = ("used", "discarded", "too_old", "ignored", "waiting")
"""Each sample that reaches a filter is counted under one of these. All but the first are unused."""

NEVER_SENT = (Fate.not_listening, Fate.dropout, Fate.unheard, Fate.suppressed)
"""These do not count against delivery. A beep that `collided` does, as its tag sent it."""


ESTIMATE_COLUMNS = (
    *("filter", "target", "node", "time", "cov_xy", "cov_xz", "cov_yz", "error", "nees", "bound"),
    *("nis", "n_eff", "resamples", "age", "status", "weight", "latitude", "longitude"),
    *TALLIES,
)
"""What the frames of states hold beside the states, so that no state may have these names."""
PACKET_COLUMNS = (
    *("target", "sensor", "seq", "sampled_at", "stamped_at"),
    *("arrived_at", "hops", "transmissions", "fate"),
)
"""What `packets` holds beside the values that were read."""


def check_column_names(names: Sequence[str], taken: Collection[str]) -> None:
    """Raise a `ValueError` unless `names` can be columns beside those that are `taken`."""
    for number, name in enumerate(names):
        if not isinstance(name, str) or not name.strip():
            raise ValueError(f"each must have a name, but one is {name!r}")
        if name in names[:number]:
            raise ValueError(f"{name} is named twice")
        if name in taken:
            raise ValueError(f"the results already have a column named {name}; choose another name")
