"""Scenarios, and the SimPy processes that play them out."""

from ._fusion_settings import FilterSetup, Fusion, Prior
from ._loading import load
from ._rssi import AssumedRssi, Rssi
from ._run import run
from ._scenario import Recording, Scenario
from ._sensors import Sensors
from ._track import track

__all__ = [
    "AssumedRssi",
    "FilterSetup",
    "Fusion",
    "Prior",
    "Recording",
    "Rssi",
    "Scenario",
    "Sensors",
    "load",
    "run",
    "track",
]
