"""The run's estimates where the nodes do the filtering, and which samples are in them."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..._core import SAME_INSTANT, TALLIES, Fate, warn
from ...models import Rooms
from ...network import Columns
from ...nodes import Belief, Outcomes, Reading, Report, Task
from ..fusion import RoomColumns, Track, Truth, scored_columns
from ..health import Estimates, statuses
from ._node_frames import stacked
from ._samples import failures_by_node

_ROUNDING = 2 * SAME_INSTANT  # both times in a comparison are rounded to the nanosecond
_SILENT_PERIODS = 3  # as for a filter at the fusion center, which is then "not heard"


class _Arrivals(NamedTuple):
    """The samples that reached the sink inside messages, in that order. See `Outcomes`."""

    readings: Sequence[Reading] = ()
    arrived_at: np.ndarray = np.zeros(0)
    read_at: np.ndarray = np.zeros(0)
    is_held: np.ndarray = np.zeros(0, bool)


class ReadOut:
    """One tag's estimates. Each comes from the live node that is fewest hops from a sink.

    That node's latest report is predicted forward. With no such node, the last report that any
    node made is.

    Args:
        task: What the nodes were told.
        reports: All reports for this tag, in order of time.
        times: Those of the run's estimates, in seconds.
        depths: The hops from each node to its sink, by name.
        outages: The columns of that frame.
    """

    def __init__(
        self,
        task: Task,
        reports: Sequence[Report],
        times: np.ndarray,
        depths: Mapping[str, int],
        outages: Columns,
    ) -> None:
        if not reports:
            warn("no node called report, so the estimates are only the prior's")
        prior = task.model.prior
        reports = [Report(0.0, "", "", prior.mean, prior.covariance, searching=True), *reports]
        self._task = task
        self._times = times
        self._reports = [reports[row] for row in _chosen(reports, times, depths, outages)]
        self._arrivals = _Arrivals()

    def reads(self) -> list[tuple[int, float, float]]:
        """For each estimate: the state and the time of its report, and its own time."""
        pairs = zip(self._reports, self._times.tolist(), strict=True)
        return [(report.state, report.time, time) for report, time in pairs]

    def note(self, outcomes: Outcomes, samples: np.ndarray, counted: np.ndarray) -> None:
        """Take those of the `counted` outcomes that arrived.

        `samples` has the number of each one's sample. One that several nodes used counts once.
        """
        uses = np.flatnonzero(counted & np.isfinite(outcomes.arrived_at))
        _, firsts, which = np.unique(samples[uses], return_index=True, return_inverse=True)
        least = np.full((3, len(firsts)), np.inf)
        columns = outcomes.arrived_at, outcomes.read_at, outcomes.fates.astype(float)
        for own, column in zip(least, columns, strict=True):
            np.minimum.at(own, which, column[uses])
        order = np.lexsort((firsts, least[0]))
        arrived_at, read_at, fates = least[:, order]
        readings = [outcomes.readings[use] for use in uses[firsts[order]].tolist()]
        self._arrivals = _Arrivals(readings, arrived_at, read_at, fates == Fate.in_flight)

    def track(
        self, name: str, truth: Truth, ages: np.ndarray | None, horizon: float, rooms: Rooms | None
    ) -> Track:
        """The tag's rows of `estimates`.

        Args:
            name: The filter's.
            truth: The true states at the estimates' times.
            ages: The age of information at each time; None if the program never calls `use`.
                The age and the status are then judged from the times of the reports.
            horizon: The age on arrival past which the program leaves a sample out, in seconds.
            rooms: The site's, if it has any.
        """
        motion = self._task.model.motion
        means, covariances = stacked(self._beliefs(), motion)
        columns = {"time": self._times, **scored_columns(motion, means, covariances, truth)}
        columns |= RoomColumns(rooms, self._task.model.axes).columns(means, covariances)
        searching = np.array([report.searching for report in self._reports])
        if ages is None:
            ages = (self._times - [report.of_time for report in self._reports]).clip(0)
            patience = _SILENT_PERIODS * max(self._task.sample_period, self._task.report_period)
            status = np.select([ages > patience, searching], ["not heard", "searching"], "tracking")
        else:
            track = Estimates(
                self._times, np.nan_to_num(means), np.nan_to_num(covariances), searching
            )
            status = self._statuses(track)
        unknown = dict.fromkeys(("nis", "n_eff", "resamples"), np.full(len(means), np.nan))
        tallies = self._tallies(horizon)
        columns |= {**unknown, "age": ages, **tallies, "status": status}
        return Track(name, columns, covariances)

    def _beliefs(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """The mean and the covariance at each time. A report of the position alone stays put."""
        states = len(self._task.model.prior.mean)
        beliefs = []
        for time, report in zip(self._times.tolist(), self._reports, strict=True):
            belief = Belief(report.mean, report.covariance, report.of_time)
            if len(report.mean) == states:
                belief = self._task.predicted(belief, time)
            beliefs.append((belief.mean, belief.covariance))
        return beliefs

    def _statuses(self, track: Estimates) -> np.ndarray:
        task = self._task
        arrivals = self._arrivals
        readings = task.for_filter(arrivals.readings)
        arrived_at = arrivals.arrived_at.repeat(task.widths(arrivals.readings))
        return statuses(track, readings, arrived_at, task.model, task.sample_period)

    def _tallies(self, horizon: float) -> dict[str, np.ndarray]:
        """At each time, how many samples have met each of `TALLIES`, by the rules of a tracker."""
        times = self._times
        readings, arrived_at, read_at, is_held = self._arrivals
        stamps = np.array([each.time for each in readings])
        is_unheard = np.array([each.value == -np.inf for each in readings], bool)

        ignored = is_unheard & (not self._task.model.censored)
        too_old = ~ignored & (arrived_at - stamps > horizon + SAME_INSTANT)
        # A sink that fails between an arrival and its next report loses the sample.
        discarded = ~ignored & ~too_old & np.isinf(read_at) & ~is_held
        admitted = ~(ignored | too_old | discarded)

        first_arrived = times.searchsorted(arrived_at)
        clocks = np.maximum.accumulate([report.clock for report in self._reports])
        first_due = clocks.searchsorted(stamps - _ROUNDING)
        first_used = np.maximum(times.searchsorted(read_at), first_due)

        def so_far(firsts: np.ndarray) -> np.ndarray:
            return np.bincount(firsts, minlength=len(times))[: len(times)].cumsum()

        used = so_far(first_used[admitted])
        refused = [so_far(first_arrived[which]) for which in (discarded, too_old, ignored)]
        waiting = so_far(first_arrived[admitted]) - used
        return dict(zip(TALLIES, (used, *refused, waiting), strict=True))


def _chosen(
    reports: Sequence[Report], times: np.ndarray, depths: Mapping[str, int], outages: Columns
) -> list[int]:
    """For each time, the row of the report to read. The first of `reports` is the prior."""
    made_at = np.array([report.time for report in reports])
    rows_by_node: dict[str, list[int]] = {}
    for row, report in enumerate(reports[1:], 1):
        rows_by_node.setdefault(report.node, []).append(row)
    failures = failures_by_node(outages)
    chosen = np.full(len(times), -1)
    for node in sorted(rows_by_node, key=lambda node: depths.get(node, np.inf)):
        rows = rows_by_node[node]
        latest = np.r_[-1, rows][made_at[rows].searchsorted(times + _ROUNDING, "right")]
        for failed_at in failures.get(node, ()):
            latest[(made_at[latest] <= failed_at) & (failed_at <= times)] = -1
        chosen = np.where(chosen < 0, latest, chosen)
        if (chosen >= 0).all():
            break
    latest_of_all = made_at.searchsorted(times + _ROUNDING, "right") - 1
    return np.where(chosen < 0, latest_of_all, chosen).tolist()
