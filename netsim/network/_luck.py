"""The random draws of one source's packets on the ideal network, made a block at a time."""

from collections.abc import Sequence

import numpy as np

from .._random import stream
from ._delays import Delay, draw_delays
from ._links import LinkState

_DRAWS_AT_ONCE, _DRAWS_FOR_ALL_NODES = 1024, 2_000_000


class Luck:
    """Packet number n always gets row n of the draws, whatever befell the others.

    On a fixed `route` of plain links, a row alone decides the journey of a packet that needs no
    retry. Those journeys are worked out for the whole block, which is several times faster.
    """

    def __init__(
        self, seed: int, name: str, delay: Delay, hops: int, route: Sequence[LinkState], nodes: int
    ) -> None:
        self._losses, self._delays = stream(seed, "loss", name), stream(seed, "delay", name)
        draws = min(_DRAWS_AT_ONCE, _DRAWS_FOR_ALL_NODES // nodes)
        self._delay, self._shape, self._route = delay, (max(draws // hops, 1), hops), route
        self._block, self._first = np.zeros((0, 2, hops)), 0
        self._hops: list[int] = []
        self._times: list[float] = []
        self.depth = hops
        self.endings = [0] * (hops + 1)  # foreseen journeys that took place, by hops completed

    def foreseen(self, number: int) -> tuple[int, float]:
        """The hops that a packet completes and the time that it takes; infinite if not known."""
        while (row := number - self._first) >= len(self._times):
            self._draw_block()
        return self._hops[row], self._times[row]

    def row(self, number: int) -> list[list[float]]:
        """After `foreseen`: a uniform draw for each hop, and the delay of the first try at each."""
        return self._block[number - self._first].tolist()

    def credit_links(self) -> None:
        """Add the foreseen journeys to the counts of their links."""
        reached = sum(self.endings)
        for link, lost in zip(self._route, self.endings, strict=False):
            link.attempts += reached
            reached -= lost
            link.successes += reached
        self.endings = [0] * len(self.endings)

    def _draw_block(self) -> None:
        self._first += len(self._block)
        draws = self._losses.random(self._shape)
        delays = draw_delays(self._delay, self._delays, draws.size).reshape(self._shape)
        self._block = np.stack([draws, delays], axis=1)
        hops, times = np.zeros(len(draws), int), np.full(len(draws), np.inf)
        if self._route:
            failed = np.c_[draws < [link.loss for link in self._route], np.ones(len(draws), bool)]
            hops = failed.argmax(axis=1)
            times = delays.cumsum(axis=1)[np.arange(len(draws)), hops.clip(max=self.depth - 1)]
            times[np.isin(hops, [k for k, link in enumerate(self._route) if link.retries])] = np.inf
        self._hops, self._times = hops.tolist(), times.tolist()
