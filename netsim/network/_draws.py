"""The random draws of one source's packets on the ideal network, made a block at a time."""

import math
from array import array
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._core import Delay, draw_delays, stream
from ._links import LinkState

_DRAWS_AT_ONCE, _DRAWS_FOR_ALL_NODES = 512, 2_000_000


class PacketDraws:
    """Packet number n always gets row n of the draws, whatever befell the others.

    On a fixed `route` of plain links, a row alone decides the journey of a packet that needs no
    retry. Those journeys are worked out for the whole block, which is several times faster.
    """

    __slots__ = (  # each packet visits these, and in a large network they are seldom in the cache
        *("_delay", "_delay_stream", "_first", "_hops", "_is_plain", "_loss_stream", "_losses"),
        *("_retried", "_shape", "_times", "delays", "depth", "draws", "endings", "route"),
    )

    def __init__(
        self, seed: int, name: str, delay: Delay, hops: int, route: Sequence[LinkState], nodes: int
    ) -> None:
        self._loss_stream = stream(seed, "loss", name)
        self._delay_stream = stream(seed, "delay", name)
        draws = min(_DRAWS_AT_ONCE, _DRAWS_FOR_ALL_NODES // nodes)
        self._delay = delay
        self._shape = max(draws // hops, 1), hops
        self.route = route
        self._is_plain = bool(route) and all(link.is_plain for link in route)
        self._losses = np.array([link.loss for link in route])
        self._retried = np.array([link.retries > 0 for link in route])
        self._first = 0  # the number of the block's first row
        self._hops: list[int] = []
        self._times = array("d")
        self.depth = hops
        self.endings = [0] * (hops + 1)  # precomputed journeys that took place, by hops completed

    def precomputed(self, number: int) -> tuple[int, float]:
        """The hops that a packet completes and the time that it takes; infinite if not known."""
        while (row := number - self._first) >= len(self._times):
            self._draw_block()
        return self._hops[row], self._times[row]

    def place_of(self, number: int) -> int:
        """After `precomputed`: where a packet's row starts in `draws` and in `delays`.

        For each hop, they have a uniform draw and the delay of its first try.
        """
        return (number - self._first) * self.depth

    def credit_links(self) -> None:
        """Add the precomputed journeys to the counts of their links."""
        reached = sum(self.endings)
        for link, lost in zip(self.route, self.endings, strict=False):
            link.attempts += reached
            link.unmetered += reached
            reached -= lost
            link.successes += reached
        self.endings = [0] * len(self.endings)

    def _draw_block(self) -> None:
        self._first += len(self._times)
        draws = self._loss_stream.random(self._shape)
        delays = draw_delays(self._delay, self._delay_stream, draws.size).reshape(self._shape)
        # Views give single entries as plain numbers, and are quicker to slice than arrays.
        self.draws: Any = draws.ravel().data
        self.delays: Any = delays.ravel().data
        rows = np.arange(len(draws))
        if not self._is_plain:
            self._hops = [0] * len(rows)
            self._times = array("d", [math.inf]) * len(rows)
            return
        failed = draws < self._losses
        failed_at = failed.argmax(axis=1)
        lost = failed[rows, failed_at]
        last = np.where(lost, failed_at, self.depth - 1)
        times = delays.cumsum(axis=1)[rows, last]
        times[lost & self._retried[last]] = math.inf
        self._hops = (last + ~lost).tolist()
        self._times = array("d", times.tobytes())
