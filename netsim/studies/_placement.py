"""Choosing a few places out of many: greedily, and then by exchanging one at a time (Fedorov)."""

from collections.abc import Callable, Sequence

import numpy as np

from .._numerics import Array, Indices

_TRIED_AT_ONCE = 96
_MOST_PASSES = 5
_WORTHWHILE = 2e-3  # the least share of the cost that a pass must save for another to follow


class Placement:
    """A choice among `places`, rows of (x, y), whose `terms` of shape (k, places, points) add up.

    `cost` maps such sums, of shape (k, choices, points), to a number for each choice and point.
    The mean over the points is minimised.
    """

    def __init__(self, places: Array, terms: Array, cost: Callable[[Array], Array]) -> None:
        self._places, self._terms, self._cost = places, terms, cost
        self._rng = np.random.default_rng(0)

    def cost_of(self, chosen: Sequence[int]) -> float:
        return float(self._cost(self._total(chosen)).mean())

    def greedy(self, count: int, start: Sequence[int] = ()) -> list[int]:
        """Add to `start` the place that helps most, again and again."""
        chosen = list(start)
        while len(chosen) < count:
            chosen.append(self._best(self._total(chosen), self._some_free(chosen)))
        return chosen

    def exchanged(self, start: Sequence[int]) -> list[int]:
        """Move each in turn to the place where it does best, until that gains little."""
        chosen, cost = list(start), self.cost_of(start)
        for _ in range(_MOST_PASSES):
            total = self._total(chosen)
            for i, old in enumerate(chosen):
                rest = total - self._terms[:, [old]]
                chosen[i] = self._best(rest, np.r_[old, self._some_free(chosen, near=old)])
                total = rest + self._terms[:, [chosen[i]]]
            before, cost = cost, self.cost_of(chosen)
            if before - cost <= _WORTHWHILE * abs(before):
                break
        return chosen

    def _total(self, chosen: Sequence[int]) -> Array:
        return self._terms[:, list(chosen)].sum(axis=1, keepdims=True, dtype=float)

    def _best(self, total: Array, options: Indices) -> int:
        sums = total.astype(self._terms.dtype) + self._terms[:, options]
        return int(options[self._cost(sums).mean(axis=1).argmin()])

    def _some_free(self, chosen: Sequence[int], near: int | None = None) -> Indices:
        """All places not yet taken or, if they are many, some at random and some close by."""
        free = self._rng.permutation(np.setdiff1d(np.arange(len(self._places)), chosen))
        if near is None or len(free) <= _TRIED_AT_ONCE:
            return free[:_TRIED_AT_ONCE]
        distances = np.hypot(*(self._places[free] - self._places[near]).T)
        return np.union1d(free[distances.argsort()[:32]], free[: _TRIED_AT_ONCE // 3])
