"""The `packets` frame: a row for each scheduled sample, with what was read and its fate."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..._core import NEVER_SENT, Fate
from ...models import Installation
from ...network import Ledger
from ..world import World
from ._samples import Samples

_FATE_NAMES = pd.Index([fate.name for fate in Fate])
_STATES_AT_ONCE = 50_000  # working out a true state takes many times its own memory

Columns = dict[str, np.ndarray]


def packet_columns(
    samples: Samples, ledger: Ledger, installations: Sequence[Installation]
) -> dict[str, Any]:
    """The rows in order of sampling. `target`, `sensor` and `fate` are numbers, which are small."""
    order = samples.times.argsort(kind="stable")
    fates, arrivals = (column[order] for column in samples.outcomes(ledger))
    tags, seqs = samples.tags_and_seqs(order)
    collided = fates == Fate.collided
    unsent = np.isin(fates, NEVER_SENT) | collided
    hops = samples.by_packet(ledger.hops, unsent=0)[order]
    transmissions = samples.by_packet(ledger.transmissions, unsent=0)[order]
    return {
        "target": tags,
        "sensor": samples.sensors[order],
        "seq": seqs,
        "sampled_at": samples.times[order],
        "stamped_at": samples.stamps[order],
        **_read_columns(samples, installations, order, collided),
        **_forwarded_columns(samples, installations, order, unsent),
        "arrived_at": arrivals,
        "hops": hops,
        "transmissions": transmissions,
        "fate": fates,
    }


def packets_frame(numbered: dict[str, Any], world: World) -> pd.DataFrame:
    """From `packet_columns`, with names in place of numbers, and with the truth."""
    columns = numbered | {
        "sensor": pd.Index(world.names).take(numbered["sensor"]),
        "fate": _FATE_NAMES.take(numbered["fate"]),
    }
    if len(world.paths) > 1:
        columns["target"] = pd.Index(list(world.paths)).take(numbered["target"])
    else:
        del columns["target"]
    for name, values in _true_columns(world, numbered["sampled_at"], numbered["target"]).items():
        columns.setdefault(name, values)
    return pd.DataFrame(columns, copy=False)


def _read_columns(
    samples: Samples, installations: Sequence[Installation], order: np.ndarray, collided: np.ndarray
) -> dict[str, np.ndarray | float]:
    """What the sensors read. A beep that collided has a value, but no sensor saw it."""
    columns: dict[str, np.ndarray | float] = {
        name: np.nan for each in installations for name in each.measurement.empty_columns
    }
    for name, values in _by_name(samples.values, samples, installations).items():
        columns[name] = read = values[order]
        read[collided] = np.nan
    # Such a column holds numbers that stand for words, as for the reference of a difference.
    labelled = {name: labels for each in installations for name, labels in each.labels.items()}
    for name, labels in labelled.items():
        columns[name] = pd.Series(labels).reindex(columns[name]).to_numpy()
    return columns


def _forwarded_columns(
    samples: Samples, installations: Sequence[Installation], order: np.ndarray, unsent: np.ndarray
) -> Columns:
    """`forwarded_NAME`, for the stamps or the values if a program changed any."""
    changed = {}
    if samples.forwarded_stamps is not samples.stamps:
        changed["stamp"] = samples.forwarded_stamps
    if samples.forwarded_values is not samples.values:
        changed |= _by_name(samples.forwarded_values, samples, installations)
    return {
        f"forwarded_{name}": np.where(unsent, np.nan, column[order])
        for name, column in changed.items()
    }


def _by_name(
    values: np.ndarray, samples: Samples, installations: Sequence[Installation]
) -> Columns:
    """A table like `samples.values` as named columns, with NaN for sensors of other kinds."""
    if len({each.columns for each in installations}) == 1:
        return dict(zip(installations[0].columns, values.T, strict=True))
    columns: Columns = defaultdict(lambda: np.full(len(values), np.nan))
    first_sensor = 0
    for installation in installations:
        last_sensor = first_sensor + len(installation.sensors) - 1
        rows = slice(samples.rows_of(first_sensor).start, samples.rows_of(last_sensor).stop)
        for entry, name in enumerate(installation.columns):
            columns[name][rows] = values[rows, entry]
        first_sensor = last_sensor + 1
    return dict(columns)


def _true_columns(world: World, times: np.ndarray, tags: np.ndarray) -> Columns:
    """`true_NAME` for each scored state that has a truth. `tags` has each row's tag's number."""
    space = world.scenario.target.state_space
    paths = list(world.paths.values())
    true = np.empty((len(space.scored), len(times)))
    for first in range(0, len(times), _STATES_AT_ONCE):
        some = slice(first, first + _STATES_AT_ONCE)
        for tag in np.flatnonzero(np.bincount(tags[some])):
            own = first + np.flatnonzero(tags[some] == tag)
            true[:, own] = paths[tag].states(times[own])[:, space.scored].T
    columns = zip(space.scored, true, strict=True)
    return {f"true_{space.names[i]}": each for i, each in columns if not np.isnan(each).all()}
