"""What a filter is: a map from (belief, readings) to a new belief, which hides no state."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import Any, ClassVar, Protocol, Self

import numpy as np
from pydantic import Field
from pydantic.json_schema import SkipJsonSchema

from .._core import Part
from .._numerics import Array
from ..models import Model, Motion, Readings
from ._replay import Jobs


class Moments(Protocol):
    @property
    def mean(self) -> Array: ...

    @property
    def covariance(self) -> Array: ...


class Prior(Moments, Protocol):
    def sample(self, count: int, rng: np.random.Generator) -> Array: ...


class Filter(Part):
    """Subclass this with `start`, `advance` and `estimate` to run your own filter in a scenario.

    A belief may be any object, but must never be changed: late readings are handled by going back
    to an earlier one. In a scenario, leave `model` out; the fusion center supplies it.
    """

    tag = "kind"
    multimodal: ClassVar[bool] = False
    """Whether a belief can hold several places at once, such as a ring or a mirror image."""
    searches: ClassVar[bool] = False
    """Whether it finds the target by itself, from anywhere in the model's area."""

    model: SkipJsonSchema[Model | None] = Field(
        default=None, exclude=True, repr=False, kw_only=False
    )

    def __init__(self, model: Model | None = None, **settings: Any) -> None:
        super().__init__(**settings, **({} if model is None else {"model": model}))

    @abstractmethod
    def start(self, prior: Prior | None = None, time: float = 0.0) -> Any:
        """The belief at `time` in seconds, before any reading. The default prior is the model's."""

    @abstractmethod
    def advance(self, belief: Any, readings: Readings) -> Any:
        """The belief after `readings`, which are in time order and no older than `belief`."""

    @abstractmethod
    def estimate(self, belief: Any, time: float) -> Moments:
        """Anything with the state's `mean`, (n,), and `covariance`, (n, n), at `time`."""

    def is_searching(self, belief: Any) -> bool:
        """Whether the filter has yet to find the target, so that its estimate is only a guess."""
        return False

    def on(self, model: Model) -> Self:
        """The same settings, on another model."""
        return self.model_copy(update={"model": model})

    def _check_motion(self, motion: Motion) -> None:
        """Raise a ValueError if the settings do not fit a target that is assumed to move so."""

    def _window(self) -> float:
        """Seconds of readings that form one step. A `Tracker` never splits such a window."""
        return 0.0

    def _in_charge(self, belief: Any) -> "Filter":
        """The filter that does the work from this belief on, if this one only passes it along."""
        return self

    def _do(self, jobs: Jobs) -> Iterator[Any]:
        for belief, readings, time in jobs.each():
            yield (
                self.estimate(belief, time) if readings is None else self.advance(belief, readings)
            )

    def _model(self) -> Model:
        if self.model is None:
            raise ValueError(f"model is missing: write {type(self).__name__}(model, ...)")
        return self.model
