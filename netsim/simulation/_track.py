"""Tracking a recorded log. It is a run through a perfect network, so the tracker is the same."""

import os
from typing import Any

from .._core import Limits, validated
from ..filters import Filter, ParticleFilter
from ..models import DampedVelocity, Motion
from ..recordings import Calibration, Source
from ..results import Result
from ._run import run, without_network
from ._scenario import Scenario

_PARTICLES = 3000


def track(
    log: Source,
    sensors: Source | None = None,
    calibration: Calibration | str | os.PathLike[str] | None = None,
    *,
    period: float = 0.5,
    smooth: bool = False,
    filter: Filter | str = "particle",
    motion: Motion | None = None,
    seed: int = 0,
    limits: Limits | None = None,
    progress: bool = True,
    **options: Any,
) -> Result:
    """Estimate a beacon's position every `period` from a log, each time from the past alone.

    `sensors` defaults to the calibration's. `smooth` adds a track that uses the future too.
    `motion` defaults to a walker's. The options are those of `read_log`.
    """
    if calibration is None:
        raise TypeError("track() needs a calibration; make one with netsim.calibrate")
    if sensors is None:
        site = (
            calibration if isinstance(calibration, Calibration) else Calibration.load(calibration)
        )
        sensors = site.sensors[["sensor", *"xyz"]]
    if filter == "particle":
        filter = ParticleFilter(particles=_PARTICLES, recover=True)
    name = filter if isinstance(filter, str) else getattr(filter, "kind", type(filter).__name__)
    chosen = {"kind": filter} if isinstance(filter, str) else {"filter": filter}
    settings = {
        "seed": seed,
        "target": motion or DampedVelocity(),
        "sensors": {"file": sensors},
        "rssi": {"calibration": calibration},
        "recording": {"file": log, **options},
        "fusion": {"period": period, "horizon": period},
        "filters": {name: chosen | {"smooth": smooth}},
        "limits": limits or Limits(),
    }
    return without_network(run(validated(Scenario, settings), progress=progress))
