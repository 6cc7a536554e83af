"""The frames of a run that is over."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from ...nodes import Report
from ...recordings import with_dates, with_degrees
from ...results import newest_arrived
from ..fusion import Estimator, Track, Truth, estimates_frame
from ..health import warn_of_shared_errors
from ..world import World, site_frame
from ._node_frames import events_frame, reports_frame
from ._packets_frame import packets_frame
from ._records import Records

Frames = dict[str, pd.DataFrame]


def collect_frames(
    world: World, records: Records, estimators: Mapping[str, Sequence[Estimator]]
) -> tuple[Frames, dict[str, np.ndarray]]:
    """The frames by name, and each filter's covariances. `estimators` has those of each tag."""
    packets = packets_frame(records.packets, world)
    frames, covariances = _of_all_tags(world, records, estimators, packets)
    frames["packets"] = packets
    frames["nodes"] = _nodes_frame(world, records)
    frames["links"] = pd.DataFrame(records.links)
    frames |= _optional_frames(world, records)
    return frames, covariances


def with_degrees_and_dates(frames: Frames, world: World) -> Frames:
    """With `latitude`, `longitude` and `datetime`, if the run knows where and when it is."""
    located = {
        name: with_degrees(frames[name], world.origin)
        for name in ("truth", "estimates", "nodes", "node_estimates")
        if name in frames and {"x", "y"} <= set(frames[name])
    }
    frames = frames | located
    return frames | {"estimates": with_dates(frames["estimates"], world.start)}


def _of_all_tags(
    world: World,
    records: Records,
    estimators: Mapping[str, Sequence[Estimator]],
    packets: pd.DataFrame,
) -> tuple[Frames, dict[str, np.ndarray]]:
    """The frames that have rows for each tag, and the covariances in the same order."""
    has_several_tags = len(world.paths) > 1
    packet_rows = packets.groupby("target").indices if has_several_tags else {}
    reports = records.reports
    parts = defaultdict(list)
    covariances = defaultdict(list)
    for tag, own in estimators.items():
        own_packets = packets.iloc[packet_rows.get(tag, [])] if has_several_tags else packets
        frames, tracks = _of_one_tag(world.of(tag), records, own, own_packets, reports[tag])
        for track in tracks:
            covariances[track.name].append(track.covariances)
        for name, frame in frames.items():
            if has_several_tags:
                frame.insert(0, "target", tag)
            parts[name].append(frame)
    return (
        {name: _joined(own) for name, own in parts.items()},
        {name: np.concatenate(own) for name, own in covariances.items()},
    )


def _of_one_tag(
    world: World,
    records: Records,
    estimators: Sequence[Estimator],
    packets: pd.DataFrame,
    reports: Sequence[Report],
) -> tuple[Frames, list[Track]]:
    """`estimators` has one for each filter, and then any for the bound."""
    filters = estimators[: len(world.scenario.filters)]
    bound = estimators[-1] if world.scenario.fusion.bound else None
    truth = Truth(world.scenario.target, world.path, world.report_times)
    tracks = _tracks(world, records, filters, truth, packets)
    with_clouds = [each for each in filters if each.fuser.clouds] or filters[:1]
    frames = {
        "truth": _truth_frame(world, truth, bound),
        "estimates": estimates_frame(tracks),
        "particles": _joined([each.clouds() for each in with_clouds]),
    }
    warn_of_shared_errors(world, frames["truth"], frames["estimates"])
    if reports:
        frames["node_estimates"] = reports_frame(reports, filters[0].model.motion, world)
    return frames, tracks


def _joined(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    return frames[0] if len(frames) == 1 else pd.concat(frames, ignore_index=True)


def _tracks(
    world: World,
    records: Records,
    filters: Sequence[Estimator],
    truth: Truth,
    packets: pd.DataFrame,
) -> list[Track]:
    """One tag's estimates: the nodes' if they do the filtering, else the fusion center's."""
    times = world.report_times
    sampled_at = packets["sampled_at"].to_numpy()
    arrived_at = packets["arrived_at"].to_numpy()
    ages = times - newest_arrived(times, sampled_at, arrived_at)
    read_out = records.read_outs.get(world.tag)
    if read_out is None:
        return [track for each in filters for track in each.tracks(truth, ages)]
    known_ages = ages if records.knows_ages else None
    return [read_out.track(filters[0].name, truth, known_ages, records.horizon, world.rooms)]


def _truth_frame(world: World, truth: Truth, bound: Estimator | None) -> pd.DataFrame:
    times = world.report_times
    frame = pd.DataFrame({"time": times, **truth.columns})
    if world.rooms:
        frame["room"] = world.rooms.at(world.path(times)[:, :2])
    if bound is not None:
        covariances = truth.scored_covariances(bound.model.motion, bound.reports.covariances)
        frame["bound"] = np.sqrt(np.einsum("kii->k", covariances))
    return frame


def _nodes_frame(world: World, records: Records) -> pd.DataFrame:
    """The sensors come first, so their own columns are padded for the relays and sinks."""
    others = len(records.nodes["node"]) - len(world.names)
    columns = records.nodes | {
        "samples": np.pad(records.samples, (0, others)),
        "delivered": np.pad(records.delivered, (0, others)),
    }
    for name, values in world.instruments.group_columns().items():
        columns[name] = values + [""] * others
    return pd.DataFrame(columns)


def _optional_frames(world: World, records: Records) -> Frames:
    """Those that a run has only if there is something to put in them."""
    logs = records.logs
    frames = {name: pd.DataFrame(log) for name, log in logs.items() if any(map(len, log.values()))}
    if records.events:
        events = events_frame(records.events)
        frames["events"] = events if len(world.paths) > 1 else events.drop(columns="target")
    if world.beeps is not None:
        frames["tags"] = pd.DataFrame(world.beeps.columns())
    if world.site is not None:
        frames["site"] = site_frame(world.site)
    return frames
