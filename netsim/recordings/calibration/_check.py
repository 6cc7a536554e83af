"""A calibration checks itself, by tracking stretches of the survey that a fit has not seen."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from scipy.special import gammaincinv

from ..._core import InputError, Limits, collected_warnings
from ...filters import Tracker, for_tracking
from ...models import AXES, Assumptions, DampedVelocity, Sensor, TrackingModel, together
from ._calibration import Calibration, name_of
from ._fitted import Check
from ._measures import MEASUREMENTS, default_filter
from ._recordings import Recordings

FOLDS = 3
_PERIOD = 0.5  # seconds between estimates, as `track` has by default
_FEWEST_ESTIMATES = 20  # of a stretch
_SETTLING = 6  # estimates at the start of a stretch, which a long log would hardly notice
# These bound the time that a check takes, whatever the size of the survey.
_MOST_STRETCHES = 12
_MOST_ESTIMATES = 1000
_MOST_READINGS = 60_000
_MOVING = 0.25  # a walk is at a new place for this share of its estimates at least
# Not all of them, as one that is lost where the fit has a gap would inflate every ellipse.
_STRETCHES_SERVED = 0.6
_WIDENINGS = 0.25, 25.0
# A survey flatters its calibration, so ellipses shrink only until this share is inside.
_TOO_MANY_INSIDE = 0.985


class Trials:
    """Stretches of a survey to track, each with a calibration that was fitted without it.

    Attributes:
        folds: For each row of the survey, the number of the fit that leaves it out, or −1.
        stretches: The rows of each. There are none unless the survey is a walk.
    """

    def __init__(self, recordings: Recordings) -> None:
        self._recordings = recordings
        self._step = max(_PERIOD, recordings.period)
        rows = recordings.rows
        pieces = _pieces(rows, self._step)
        self.folds = pieces % FOLDS
        walks = [own for _, own in rows.groupby(pieces) if self._is_a_walk(own)]
        if len({self.folds[own.index[0]] for own in walks}) < 2:
            walks = []
        spread_out = np.linspace(0, len(walks) - 1, min(len(walks), _MOST_STRETCHES)).round()
        chosen = [walks[int(i)] for i in spread_out]
        if len(walks) >= FOLDS * _MOST_STRETCHES:  # one fit can spare them all, and is quicker
            self.folds = np.full(len(rows), -1)
            self.folds[np.concatenate([own.index for own in chosen])] = 0
        self.stretches = [self._shortened(own, len(chosen)) for own in chosen]

    def scores(self, sets: Sequence[Sequence[str]], without: int | None = None) -> pd.DataFrame:
        """A row for each estimate, with `measures`, `stretch`, `recording`, `error` and `nees`.

        Args:
            sets: Each stretch is tracked with each of these sets of measures.
            without: A recording that no fit may use. The fit that never did is passed over.
        """
        is_banned = (self._recordings.rows["recording"] == without).to_numpy()
        tracks = [pd.DataFrame(columns=["measures", "stretch", "recording", "error", "nees"])]
        for fold in range(FOLDS):
            is_used = self.folds != fold
            if without is None or is_banned[is_used].any():
                with collected_warnings():  # a part of a survey is thin where the whole is not
                    tracks += self._of_fold(fold, is_used & ~is_banned, sets, without)
        return pd.concat(tracks[1:] or tracks, ignore_index=True)

    def _of_fold(
        self, fold: int, is_used: np.ndarray, sets: Sequence[Sequence[str]], without: int | None
    ) -> Iterator[pd.DataFrame]:
        own = {
            number: rows
            for number, rows in enumerate(self.stretches)
            if self.folds[rows.index[0]] == fold and rows["recording"].iloc[0] != without
        }
        if not own:
            return
        rest = self._recordings.only(is_used)
        try:
            fitted = rest.calibration(rest.fits())
        except InputError:  # too little is left
            return
        # Tags will be inside the whole survey's area, so the stretch must be inside this one.
        points = self._recordings.rows[[*AXES[: fitted.dimensions]]]
        low, high = np.c_[fitted.area, fitted.heights or np.zeros((2, 0))]
        area = np.minimum(low, points.min().to_numpy()), np.maximum(high, points.max().to_numpy())
        for number, rows in own.items():
            for measures in sets:
                if rows[list(measures)].notna().any(axis=None):
                    track = self._tracked(rows, fitted, measures, area)
                    labels = {"measures": name_of(measures), "recording": rows["recording"].iloc[0]}
                    yield track.assign(stretch=number, **labels)

    def _tracked(
        self,
        rows: pd.DataFrame,
        fitted: Calibration,
        measures: Sequence[str],
        area: tuple[np.ndarray, np.ndarray],
    ) -> pd.DataFrame:
        """`error` and `nees` of each estimate, as `track` would make them."""
        period, dimensions = self._recordings.period, fitted.dimensions
        motion = DampedVelocity(dimensions=dimensions)  # type: ignore[arg-type]
        motion = motion.on_site(float(np.ptp(area, axis=0)[:2].max()), period)
        places = {name: np.array(place) for name, place in fitted.positions.items()}
        sensors = [
            Sensor(*own, motion.state_space, fitted.height, places) for own in places.items()
        ]
        measurement = together([MEASUREMENTS[name]() for name in measures])
        installed = measurement.with_fits(fitted._models(), True).install(sensors, None, Limits())
        use = {"real_times": True, "real_values": True, "tag": rows["target"].iloc[0]}
        sensing = installed.assumed(Assumptions(fitted.height, 1.0, period, **use))

        rows = rows[
            rows["sensor"].isin(list(places))
        ]  # without a list, a fit may not know them all
        times = rows["time"].to_numpy() - rows["time"].iloc[0]
        numbers = pd.Index(list(places)).get_indexer(rows["sensor"])
        readings = sensing.readings(times, numbers, installed.logged(rows))
        filter = default_filter(measures, dimensions)
        if "inside" in type(filter).model_fields:
            filter = filter.model_copy(update={"inside": True})
        model = TrackingModel(filter.assumed_motion(motion), sensing, area=area)
        tracker = Tracker(for_tracking(filter, model, period, search=True), horizon=self._step)
        at = np.arange(1, times[-1] // self._step + 2) * self._step
        counts = readings.times.searchsorted(at, "right")
        estimates = list(tracker.follow(at, readings, readings.times, counts))[_SETTLING:-1]

        truth = [np.interp(at[_SETTLING:-1], times, rows[axis]) for axis in AXES[:dimensions]]
        offsets = np.array([each.mean[:dimensions] for each in estimates]) - np.transpose(truth)
        spreads = np.array([each.covariance[:dimensions, :dimensions] for each in estimates])
        nees = np.einsum("ki,kij,kj->k", offsets, np.linalg.pinv(spreads), offsets)
        return pd.DataFrame({"error": np.linalg.norm(offsets, axis=1), "nees": nees})

    def _is_a_walk(self, rows: pd.DataFrame) -> bool:
        steps = rows.groupby(rows["time"] // self._step)[["x", "y"]].first()
        if len(steps) < _FEWEST_ESTIMATES or rows["sensor"].nunique() < 2:
            return False
        return bool(steps.diff().abs().max(axis=1).gt(0).mean() > _MOVING)

    def _shortened(self, rows: pd.DataFrame, count: int) -> pd.DataFrame:
        """The middle of one of `count` stretches, if they would take too long to track."""
        span = rows["time"].iloc[-1] - rows["time"].iloc[0]
        longest = min(_MOST_ESTIMATES * self._step, _MOST_READINGS * span / len(rows)) / count
        longest = max(longest, _FEWEST_ESTIMATES * self._step)
        middle = rows[(rows["time"] - rows["time"].iloc[0] - span / 2).abs() <= longest / 2]
        return middle if self._is_a_walk(middle) else rows


def _pieces(rows: pd.DataFrame, step: float) -> np.ndarray:
    """A number for each recording, or for each part of one if its tag has few.

    A tag's pieces are numbered in turn, so that every fit still knows the tag. `step` is the
    time between estimates.
    """
    recordings = rows.groupby("recording")
    of_the_tag = rows.groupby("target")["recording"].transform("nunique")
    is_long = recordings["time"].transform(np.ptp) > 4 * FOLDS * _FEWEST_ESTIMATES * step
    parts = np.where(of_the_tag >= FOLDS, 1, FOLDS * (1 + is_long))
    part = recordings.cumcount() * parts // recordings["time"].transform("size")
    return pd.factorize(rows["recording"] * 2 * FOLDS + part)[0]


def checks_of(scores: pd.DataFrame, dimensions: int) -> dict[str, Check]:
    """The ellipses are widened until they hold 95% of the truths in most stretches."""
    edge = 2 * gammaincinv(dimensions / 2, 0.95)  # the χ² quantile; scipy.stats is slow to import
    checks = {}
    for measures, own in scores.groupby("measures"):
        needed = own.groupby("stretch")["nees"].quantile(0.95).quantile(_STRETCHES_SERVED) / edge
        ample = own["nees"].quantile(_TOO_MANY_INSIDE) / edge
        widening = float(np.clip(max(needed, min(ample, 1.0)), *_WIDENINGS))
        checks[str(measures)] = Check(
            error=own["error"].mean(),
            inside=(own["nees"] <= edge).mean(),
            widening=widening,
            stretches=own["stretch"].nunique(),
        )
    return checks
