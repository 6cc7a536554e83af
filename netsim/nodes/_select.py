"""The sink wakes only the sensors that would tell it most."""

import math
from typing import NamedTuple

import numpy as np
from pydantic import Field, PositiveInt

from ..network import Process
from ._information import Chooser, course_from, tangent
from ._node import Node
from ._program import Program
from ._rounds import HEADER, NUMBER, in_background
from ._task import Task
from ._traffic import Traffic
from ._values import Estimate, Message

# In periods. All sensors wake for the first search. Each one in vain doubles the next, up to the
# longest, so that floods stay rare while a target is out of reach.
_FIRST_SEARCH = 2
_LONGEST_SEARCH = 32
_PATIENCE = 3  # periods of silence before a sensor is woken again, or the target counts as lost
_RENEW_WITHIN = 1.5  # periods; a lease that ends sooner would lapse before the next choice arrives
_MOST_UNANSWERED = 2  # calls, after which a sensor is taken to be dead or cut off
_LOST_MISFIT = 6.0  # squared residuals average 1 when the estimate is right
_WILDEST_MISFIT = 3 * _LOST_MISFIT  # capped, so that one wild report cannot start a search
_MISFIT_MEMORY = 4  # reports over which the misfit is averaged
_CALL_SIZE = HEADER + NUMBER  # bytes
_ROUNDING = 1e-9  # seconds


class _Wake(NamedTuple):
    """Forward readings for so many seconds. A `search` has a number, and is passed on to all."""

    seconds: float
    search: float | None = None


class Select(Program):
    """Sensors keep quiet unless the sink wakes them, by messages that can be lost like any other.

    The sink picks one sensor after another by the largest ½ ln det(I + P Hᵀ R⁻¹ H), with P from
    the fusion center's first filter. When too few sensors answer, or their readings contradict
    that filter, it floods a call that wakes every sensor.
    """

    kind = "select"
    count: PositiveInt = Field(default=12, description="Sensors that the sink wants awake")
    lease: int = Field(
        default=5, ge=2, description="Sampling periods for which a woken sensor forwards readings"
    )

    def traffic(self) -> Traffic:
        return Traffic(
            repeats=False,
            needs_one_sink=True,
            supervised=False,
            ignored_keys=("network.extra_payload",),
        )

    def run(self, node: Node) -> Process:
        period = max(node.task.sample_period, node.task.report_period)
        own_period = _period_of(node.task, node.name, period)
        awake_until = node.now + _FIRST_SEARCH * own_period
        last_search = -math.inf

        def hear(message: Message) -> None:
            nonlocal awake_until, last_search
            call = message.payload
            if call.search is not None:
                if call.search <= last_search or node.role == "sink":
                    return
                last_search = call.search
                node.broadcast(call, _CALL_SIZE)
            awake_until = max(awake_until, node.now + max(call.seconds, own_period))

        in_background(node, node.receive, hear)
        if node.role == "sink":
            node.env.process(_Director(node, self.count, self.lease, period).run())
        while True:
            reading = yield node.sample()
            if node.now <= awake_until + _ROUNDING or node.role == "sink":  # whose own cost nothing
                node.forward(reading)


class _Director:
    """The sink's side: after each estimate it wakes the best sensors, or all of them to search.

    Args:
        node: The sink.
        count: How many sensors it wants awake.
        lease: The periods for which it wakes one.
        period: The seconds between its choices.
    """

    def __init__(self, node: Node, count: int, lease: int, period: float) -> None:
        self._node = node
        self._count = count
        self._period = period
        task = node.task
        self._periods = np.array([_period_of(task, name, period) for name in task.sensors])
        self._leases = lease * self._periods
        self._takes_samples = np.isfinite([task.periods[name] for name in task.sensors])
        self._chooser = Chooser(task.model.sensing, period / self._periods)
        self._numbers = {name: number for number, name in enumerate(node.task.sensors)}
        sensors = len(self._numbers)
        # At the start all are awake. A sink that has restarted knows nothing of them.
        start = -math.inf if node.env.now else node.now
        self._heard_at = np.full(sensors, start)
        self._woken_at = np.full(sensors, start)
        self._rests_until = np.full(sensors, start)
        self._awake_until = self._heard_at + _FIRST_SEARCH * self._periods
        self._unanswered = np.zeros(sensors, int)
        self._misfit = 1.0
        self._search_time = _FIRST_SEARCH * period

    def run(self) -> Process:
        node = self._node
        chosen_at = -math.inf
        while True:
            estimate = yield node.estimate()
            self._note_answers(estimate)
            if node.now - chosen_at < self._period - _ROUNDING:
                continue
            chosen_at = node.now
            is_due = self._awake_until < node.now + _RENEW_WITHIN * self._period
            is_silent = node.now - self._heard_at > _PATIENCE * self._periods + _ROUNDING
            is_lost = estimate.searching or self._misfit > _LOST_MISFIT
            if self._are_enough(~is_silent) and not is_lost:
                self._wake_the_best(estimate, is_due, is_silent)
            elif is_due.any():
                self._wake_all()

    def _are_enough(self, is_heard: np.ndarray) -> bool:
        """Whether these sensors are all that it wants, or can fix a position if there is one."""
        sensing = self._node.task.model.sensing
        needed = 1
        if sensing.locates:  # a nonlinear sensor more settles the mirror image
            needed = sensing.space.dimensions + (0 if sensing.is_linear else 1)
        wanted = min(self._count, self._takes_samples.sum())
        return bool(is_heard.sum() >= wanted or sensing.widths[is_heard].sum() >= needed)

    def _note_answers(self, estimate: Estimate) -> None:
        senders = [self._numbers[reading.sensor] for reading in estimate.readings]
        if senders:
            self._heard_at[senders] = self._node.now
            self._unanswered[senders] = 0
            misfit = min(_misfit(self._node, estimate), _WILDEST_MISFIT)
            self._misfit += (misfit - self._misfit) / _MISFIT_MEMORY

    def _wake_all(self) -> None:
        now = self._node.now
        self._search_time = min(2 * self._search_time, _LONGEST_SEARCH * self._period)
        self._node.broadcast(_Wake(self._search_time, now), _CALL_SIZE)
        self._awake_until = np.maximum(self._awake_until, now + self._search_time)

    def _wake_the_best(self, estimate: Estimate, is_due: np.ndarray, is_silent: np.ndarray) -> None:
        """Choose for where the target will be a period from now."""
        task = self._node.task
        now = self._node.now
        period = self._period
        self._search_time = _FIRST_SEARCH * period
        point = course_from(task, estimate.mean, estimate.time)(estimate.time + period)
        spread = estimate.covariance[np.ix_(task.states_read, task.states_read)]
        barred = (self._rests_until > now) | ~self._takes_samples
        has_had_time = now - self._woken_at > _PATIENCE * self._periods - _ROUNDING
        for sensor in self._chooser.most_informative(point, spread, self._count, barred):
            if is_due[sensor] or (is_silent[sensor] and has_had_time[sensor]):
                self._wake(sensor)

    def _wake(self, sensor: int) -> None:
        now = self._node.now
        lease = float(self._leases[sensor])
        self._node.send(self._node.task.sensors[sensor], _Wake(lease), _CALL_SIZE)
        self._awake_until[sensor] = max(self._awake_until[sensor], now + lease)
        self._woken_at[sensor] = now
        self._unanswered[sensor] += 1
        if self._unanswered[sensor] > _MOST_UNANSWERED:  # give its turn to another for a while
            self._rests_until[sensor] = now + 2 * lease


def _period_of(task: Task, name: str, period: float) -> float:
    """A sensor that samples less often than the sink chooses counts in its own periods."""
    own = task.periods.get(name, math.inf)
    return max(period, own) if own < math.inf else period


def _misfit(node: Node, estimate: Estimate) -> float:
    """The mean squared residual of the new readings, in units of its expected size.

    The estimate's position is moved back to each reading along its velocity. Other states cannot
    be, so as far as they may have moved since then counts towards the expected size.
    """
    task = node.task
    readings = task.for_filter([each for each in estimate.readings if each.value != -np.inf])
    if not len(readings):
        return 1.0
    sensing = task.model.sensing
    read = task.states_read
    spread = estimate.covariance[np.ix_(read, read)]
    expected, slopes, variances = tangent(sensing, estimate.mean[read], readings.channels)
    if sensing.locates:
        velocity = task.model.motion.kinematics(estimate.mean[None])[0, len(read) :]
        expected = expected + slopes @ velocity * (readings.times - estimate.time)
    elif (oldest := float(readings.times.min())) < estimate.time:
        F, Q, offset = task.transition(oldest, estimate.time, estimate.mean)
        drift = F @ estimate.mean + offset - estimate.mean
        spread = spread + Q + np.outer(drift, drift)
    variances = variances + np.sum(slopes @ spread * slopes, axis=1)
    residuals = sensing.residuals(readings.channels, readings.values, expected)
    return float(np.mean(residuals**2 / np.maximum(variances, 1e-12)))
