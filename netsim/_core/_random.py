"""Random streams derived from a seed by name, so that no purpose disturbs another."""

import hashlib
from collections.abc import Callable, Iterator
from itertools import chain, count

import numpy as np


def derive(seed: int, *names: object) -> int:
    """A 63-bit seed that depends on nothing but the arguments."""
    digest = hashlib.sha256(repr((int(seed), *map(str, names))).encode()).digest()
    return int.from_bytes(digest[:8], "little") >> 1


def stream(seed: int, *names: object) -> np.random.Generator:
    """For example `stream(seed, "dropout", "s3")`."""
    return np.random.default_rng(derive(seed, *names))


def endless(draw: Callable[[int], np.ndarray]) -> Iterator[float]:
    """Single draws, made a block at a time, which is some twenty times cheaper."""
    return chain.from_iterable(draw(64).tolist() for _ in count())
