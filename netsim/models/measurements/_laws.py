"""What a survey says of ranges, differences or bearings. Values are in metres or radians.

reading = scale · exact + bias + the sensor's bias and map − the reference's + errors
"""

from typing import Annotated, Literal, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from ..._core import Number, Part, Positive, Probability
from ._error_model import NORMAL
from ._packed import Packed

Component = tuple[Probability, Number, Positive]


class SensorLaw(Part):
    """One sensor's part of a `Law`."""

    bias: Number = Field(description="For a bearing, the direction in which the array is turned")
    noise: Positive
    lasting: Positive = Field(default=1.0, description="Factor on the errors that are its `own`")
    mirrored: bool = Field(default=False, description="Its angles run clockwise")


class Lasting(Part):
    """Standard deviations of errors that outlast a reading."""

    wandering: NonNegativeFloat = Field(default=0.0, description="Fades as the tag moves on")
    steady: NonNegativeFloat = Field(default=0.0, description="Holds for a whole recording")


class BiasMap(Part):
    """Each sensor's bias at the nodes of a grid, and how well the survey covers each node."""

    origin: tuple[Number, Number]
    cell: Positive
    biases: Packed
    doubts: Packed = Field(description="The part of `spread` that is left, from 0 to 1")
    spread: NonNegativeFloat = Field(description="Of the bias at a place that was not surveyed")


class Law(Part):
    """How one tag, or any tag, is read."""

    scale: Positive = Field(default=1.0)
    bias: Number = Field(default=0.0, description="At every sensor")
    noise: Positive = Field(description="Of a sensor that was not surveyed")
    sensors: dict[str, SensorLaw] = Field(default={})
    pairs: tuple[tuple[str, str, Number], ...] = Field(
        default=(), description="A sensor, a reference, and a bias of that pair alone"
    )
    mixture: Annotated[tuple[Component, ...], Field(min_length=1, max_length=8)] = Field(
        default=NORMAL, description="The noise's parts: share, and mean and deviation in `noise`"
    )
    own: Lasting = Field(default=Lasting(), description="At each sensor by itself")
    common: Lasting = Field(default=Lasting(), description="At all sensors at once")
    distance: PositiveFloat = Field(default=1.0, description="Metres in which wandering fades")
    duration: PositiveFloat = Field(default=1e4, description="Seconds in which it does at rest")
    unsurveyed: NonNegativeFloat = Field(default=0.0, description="Spread of the sensors' biases")
    scale_doubt: NonNegativeFloat = 0.0
    map: BiasMap | None = Field(default=None, repr=False)

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if abs(sum(share for share, _, _ in self.mixture) - 1) > 1e-3:
            raise ValueError("the shares of mixture must add up to 1")
        if self.map is not None:
            shape = self.map.biases.shape
            if (
                shape != self.map.doubts.shape
                or shape[0] != len(self.sensors)
                or min(shape[1:]) < 2
            ):
                raise ValueError("map must hold a grid of at least 2 × 2 for each sensor")
        return self


class Laws(Part):
    """All that a survey says of one measurement.

    Attributes:
        unit: Of its values.
        pooled: For a tag that the survey did not hold.
        tags: For each that it did, if it held several.
        positions: Where each surveyed sensor stood. One that has moved keeps only its bias.
        errors: By model, the typical error of a reading in a stretch that was left out of the fit.
        wild: The share of the survey's readings that were over five such errors off.
    """

    unit: Literal["m", "rad"]
    pooled: Law
    tags: dict[str, Law] = Field(default={})
    positions: dict[str, tuple[Number, Number, Number]]
    errors: dict[str, NonNegativeFloat]
    wild: Probability

    def of(self, tag: str | None) -> Law:
        return self.tags.get(tag or "", self.pooled)

    def layers(self) -> list[Packed]:
        maps = [law.map for law in (self.pooled, *self.tags.values()) if law.map]
        return [layer for each in maps for layer in (each.biases, each.doubts)]
