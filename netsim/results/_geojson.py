"""Tracks and sensors as GeoJSON (RFC 7946), for QGIS and web maps."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from .._core import InputError
from ._frames import Frames

GEOJSON = "estimates.geojson"
_DIGITS = 8  # of a degree: about a millimetre


def has_degrees(frames: Frames) -> bool:
    return "latitude" in frames.estimates


def geojson(frames: Frames) -> bytes:
    """A line for each filter's track and for the truth, and a point for each node."""
    if not has_degrees(frames):
        raise InputError(
            "GeoJSON needs latitude and longitude, but this site is in metres. Give its sensors "
            "and its survey in degrees"
        )
    features = [*_tracks(frames.estimates, "estimate"), *_tracks(frames.truth, "truth")]
    for node in frames.nodes.dropna(subset=["latitude"]).to_dict("records"):
        place = np.round([node["longitude"], node["latitude"]], _DIGITS).tolist()
        features.append(_feature("Point", place, kind=node["role"], name=node["node"]))
    return json.dumps({"type": "FeatureCollection", "features": features}).encode()


def _tracks(frame: pd.DataFrame, kind: str) -> Iterator[dict[str, Any]]:
    """A track is cut where it is unknown, and where it crosses the date line."""
    keys = [key for key in ("target", "filter") if key in frame]
    for names, track in frame.groupby(keys, sort=False, observed=True) if keys else [((), frame)]:
        places = track[["longitude", "latitude"]].to_numpy(float).round(_DIGITS)
        joined = np.abs(np.diff(places[:, 0])) < 180
        for rows in np.split(np.arange(len(track)), np.flatnonzero(~joined) + 1):
            if len(rows) and np.isfinite(places[rows]).all():
                line = places[rows].tolist()
                shape = ("LineString", line) if len(line) > 1 else ("Point", line[0])
                times = track["time"].iloc[rows].tolist()
                yield _feature(
                    *shape, kind=kind, **dict(zip(keys, names, strict=True)), times=times
                )


def _feature(shape: str, coordinates: list[Any], **properties: Any) -> dict[str, Any]:
    geometry = {"type": shape, "coordinates": coordinates}
    return {"type": "Feature", "geometry": geometry, "properties": properties}
