"""What every node is told before a run."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from .._core import SAME_INSTANT, Phase, phase_after
from .._numerics import tangents_at
from ..filters import ExtendedKalmanFilter, Filter
from ..models import NO_READINGS, Readings, TrackingModel
from ._values import Belief, Reading

_GAPS_KEPT = 64  # in a round, all nodes ask for the same few


class Transition(NamedTuple):
    """The motion over a gap: x′ = F x + offset + N(0, Q). The offset holds any known input."""

    F: np.ndarray
    Q: np.ndarray
    offset: np.ndarray


@dataclass(frozen=True, eq=False)
class Task:
    """The knowledge that all nodes share, as `node.task`. It holds nothing of the true path.

    Attributes:
        filter: The scenario's first filter, ready to `start`, `advance` and `estimate`.
        model: The motion, the sensors and the area, as that filter assumes them.
        sensors: The sensors' names, in the model's order.
        sink: The sink's name; the first one's, if the network has several.
        sample_period: The usual time between one sensor's samples, in seconds.
        report_period: The time between the run's estimates, in seconds.
        horizon: The age past which a reading is no longer used, in seconds.
        report_phase: The seconds that each estimate waits after its tick, or "spread".
        columns: For each sensor, the names of the values that it reads.
        periods: For each sensor, the seconds between its samples; infinite if it takes none.
        nodes: How many nodes the network has, with its relays and sinks.
    """

    filter: Filter
    model: TrackingModel
    sensors: Sequence[str]
    sink: str
    sample_period: float
    report_period: float
    horizon: float
    report_phase: Phase = 0.0
    columns: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    periods: Mapping[str, float] = field(default_factory=dict)
    nodes: int = 1
    _find_diameter: Callable[[], int] = field(default=lambda: 1, repr=False)

    @cached_property
    def diameter(self) -> int:
        """The most hops between two nodes that can reach each other, while none has failed."""
        return self._find_diameter()

    def report_wait(self, tick: int) -> float:
        """The seconds from tick · `report_period` to the run's estimate for that tick."""
        return float(phase_after(tick, self.report_period, self.report_phase))

    @cached_property
    def _numbers(self) -> dict[str, int]:
        return {name: number for number, name in enumerate(self.sensors)}

    def channels(self, sensor: str) -> np.ndarray:
        """The numbers of a sensor's values among the model's outputs. Other nodes have none."""
        if (number := self._numbers.get(sensor)) is None:
            return NO_READINGS.channels
        return np.arange(*self.model.sensing.first_channels[number : number + 2])

    @cached_property
    def states_read(self) -> list[int]:
        """The indices of the states that readings depend on: the position, or else all."""
        model = self.model
        return list(model.axes if model.sensing.locates else range(len(model.prior.mean)))

    def transition(self, start: float, end: float, state: np.ndarray | None = None) -> Transition:
        """F, Q and the offset between two times in seconds. The arrays must not be changed.

        A nonlinear motion needs the `state` at `start`, where its tangent is taken.
        """
        if end < start:
            raise ValueError(f"end must not be before start, but {end:g} s is before {start:g} s")
        if self.model.motion.is_linear:
            return self._linear_transition(start, end)
        if state is None:
            raise ValueError("the motion is not linear, so give the state to linearise it at")
        return self._tangent(start, end, np.asarray(state, float))

    def predicted(self, belief: Any, time: float) -> Belief:
        """A `Belief`, or a Kalman filter's, moved on to `time`. It is not confined to the area."""
        if time - belief.time < SAME_INSTANT:
            if type(belief) is Belief:
                return belief
            return Belief(belief.mean, belief.covariance, belief.time)
        mean, covariance = getattr(belief, "unconfined", None) or (belief.mean, belief.covariance)
        predictor = self._predictor
        start: Any = Belief(mean, covariance, belief.time)
        moved = predictor.estimate(predictor.start(start, belief.time), time)
        return Belief(moved.mean, moved.covariance, time)

    @cached_property
    def _predictor(self) -> Filter:
        return ExtendedKalmanFilter(self.model)

    @cached_property
    def _linear_transition(self) -> Callable[[float, float], Transition]:
        origin = np.zeros(len(self.model.prior.mean))
        return lru_cache(_GAPS_KEPT)(lambda start, end: self._tangent(start, end, origin))

    def _tangent(self, start: float, end: float, state: np.ndarray) -> Transition:
        gaps = np.array([end - start], float)
        equation = self.model.motion.transition(gaps, 0, np.array([end], float))
        (moved,), (F,) = tangents_at(equation.function, 0, np.arange(len(state)), state[None])
        transition = Transition(F, equation.covariances[0].copy(), moved - F @ state)
        for array in transition:
            array.flags.writeable = False
        return transition

    def for_filter(self, readings: Sequence[Reading]) -> Readings:
        """The readings as a filter takes them: an entry for each value, in the order given."""
        if not readings:
            return NO_READINGS
        if len(readings) == 1 and (own := self._one_for_filter(readings[0])) is not None:
            return own
        fields, step = list[Any](chain.from_iterable(readings)), len(Reading._fields)
        times, values, sensors = fields[0::step], fields[1::step], fields[2::step]
        numbers = np.fromiter(map(self._numbers.__getitem__, sensors), np.int64, len(sensors))
        sensing = self.model.sensing
        if sensing.outputs == len(self.sensors):  # each reads one value, which is the usual case
            return Readings(np.array(times, float), numbers, np.array(values, float))
        return sensing.readings(np.array(times, float), numbers, self._samples(numbers, values))

    def _one_for_filter(self, reading: Reading) -> Readings | None:
        """The quick way, for a reading that has a number for each of its sensor's channels."""
        channels = self._fixed_channels.get(reading.sensor, ())
        values = reading.value if type(reading.value) is tuple else (reading.value,)
        if len(values) != len(channels):
            return None
        for value in values:
            if type(value) is not float or math.isnan(value):
                return None
        times = np.array([reading.time] * len(values), float)
        return Readings(times, np.array(channels, np.int64), np.array(values))

    @cached_property
    def _fixed_channels(self) -> dict[str, list[int]]:
        """Of the sensors whose channels do not depend on a reference that each sample names."""
        pairs = zip(self.sensors, self.model.sensing.references, strict=True)
        return {name: self.channels(name).tolist() for name, references in pairs if not references}

    def widths(self, readings: Sequence[Reading]) -> np.ndarray:
        """How many values each of these readings holds, and so how many entries a filter gets."""
        sensing = self.model.sensing
        if sensing.outputs == len(self.sensors):
            return np.ones(len(readings), np.int64)
        numbers = np.array([self._numbers[reading.sensor] for reading in readings], np.int64)
        samples = self._samples(numbers, [reading.value for reading in readings])
        return np.count_nonzero(sensing.channels_of(numbers, samples) >= 0, axis=1)

    def _samples(self, sensors: np.ndarray, values: Sequence[Any]) -> np.ndarray:
        """A row for each reading, filled up with NaN."""
        widths = self.model.sensing.sample_widths
        samples = np.full((len(sensors), widths.max()), np.nan)
        flat = chain.from_iterable(v if isinstance(v, Iterable) else (v,) for v in values)
        samples[np.arange(widths.max()) < widths[sensors, None]] = np.fromiter(flat, float)
        return samples
