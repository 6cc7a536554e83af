"""The parts that a calibration is made of."""

from typing import Literal

from pydantic import Field, NonNegativeFloat, PositiveFloat

from .._core import Part

Detail = Literal["pooled", "sensor", "map"]


class SensorFit(Part):
    position: tuple[float, float, float]
    power: float
    exponent: NonNegativeFloat
    distances: tuple[float, ...] = Field(description="To each surveyed place")
    levels: tuple[float, ...] = Field(description="Mean RSSI at each")


class Remainder(Part):
    error: NonNegativeFloat = Field(description="RMS error of a reading at a place left out")
    shadowing: NonNegativeFloat = Field(description="The part of it that belongs to the place")
    distance: PositiveFloat = Field(description="Over which that part's correlation falls to 1/e")


class Grids(Part):
    cell: PositiveFloat
    values: list[list[list[float]]] = Field(
        description="[sensor][x][y], from the area's low corner"
    )
