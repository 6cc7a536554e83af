"""Names that the network writes and the results read."""

from enum import IntEnum

RADIO_STATES = ("transmit", "receive", "listen", "idle")


class Fate(IntEnum):
    in_flight = 0
    delivered = 1
    lost = 2
    no_route = 3
    queue_full = 4
    channel_busy = 5
    node_down = 6
    # These befall a sample before it reaches the network.
    dropout = 7
    unheard = 8
    suppressed = 9


NEVER_SENT = (Fate.dropout, Fate.unheard, Fate.suppressed)
