"""Input as people really have it: datetimes, nullable frames, map coordinates, bearings, gaps."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from support import GAUSSIAN_FILTERS, NONLINEAR_FILTERS, cv_noise, cv_transition, scalar_model

from netsim._core import NetsimWarning
from netsim.filters import (
    ExtendedKalmanFilter,
    KalmanFilter,
    ParticleFilter,
    Tracker,
    UnscentedKalmanFilter,
    maximum_a_posteriori,
)
from netsim.models import (
    ConstantVelocity,
    Gaussian,
    LinearModel,
    NonlinearModel,
    Readings,
    RssiSensing,
    TrackingModel,
)

WALK = KalmanFilter(LinearModel(1, 1, lambda dt: 0.1 * dt, 4, Gaussian(-60, 25)))
RSSI = [-60, -66, -54, -63, -50]
STAMPS = pd.date_range("2024-03-31 01:59:58", periods=5, freq="s")
BERLIN = pd.date_range("2024-03-31 01:59:58", periods=5, freq="s", tz="Europe/Berlin")
TIMES = {
    "index": STAMPS,
    "series": pd.Series(STAMPS),
    "numpy": STAMPS.to_numpy().astype("datetime64[ms]"),
    "zoned": pd.Series(BERLIN),
    "python, as the clocks change": [
        moment.astimezone(ZoneInfo("Europe/Berlin")) for moment in BERLIN.to_pydatetime()
    ],
    "timedeltas": pd.Series(STAMPS - STAMPS[0]),
    "python timedeltas": [timedelta(seconds=k) for k in range(5)],
    "nullable": pd.array(range(5), "Int64"),
}
CORNERS = np.array([(0.0, 0), (20, 0), (0, 20), (20, 20)])


@pytest.mark.parametrize("times", TIMES.values(), ids=TIMES)
def test_datetimes_and_timedeltas_are_read_as_seconds(times):
    track = WALK.filter(RSSI, times)
    assert track.means[-1, 0] == pytest.approx(-58.3207, abs=5e-5)
    assert track.times.tolist() == [0, 1, 2, 3, 4]


def test_every_other_time_may_be_a_timedelta_but_no_datetime():
    gap = pd.Timedelta(1500, "ms")
    expected = WALK.step(WALK.start(), -66, 1.5).mean
    assert WALK.step(WALK.start(), -66, gap).mean == expected
    tracker = Tracker(WALK)
    tracker.receive(Readings([gap], [0], [-66]), gap)
    assert tracker.estimate(gap).mean == expected
    with pytest.raises(ValueError, match="times must be seconds or timedeltas"):
        Readings([datetime(2024, 1, 1)], [0], [-66])


def test_times_that_would_be_misread_are_named():
    with pytest.raises(ValueError, match="times holds a missing time"):
        WALK.filter(RSSI, STAMPS.where(STAMPS[2] != STAMPS))
    with pytest.raises(ValueError, match="ys must be an array of real numbers"):
        WALK.filter(pd.Series(STAMPS))
    with pytest.warns(NetsimWarning, match="subtract the first"):
        WALK.filter(RSSI, 1.7e9 + np.arange(5))


def test_a_nullable_frame_is_read_as_with_nan():
    frame = pd.DataFrame({"a": [1, None, 3], "b": [2, 5, None]}, dtype="Int64")
    ours = KalmanFilter(LinearModel(1, [[1], [1]], 1, np.eye(2), Gaussian(0, 1)))
    expected = ours.filter([[1, 2], [np.nan, 5], [3, np.nan]]).means
    np.testing.assert_array_equal(ours.filter(frame).means, expected)
    belief = ours.start()
    for _, row in frame.iterrows():
        belief = ours.step(belief, row)
    np.testing.assert_allclose(belief.mean, expected[-1])


@pytest.mark.parametrize(
    ("origin", "metre"), [((5e5, 5.4e6), 1), ((11.5, 48.1), 1e-5), ((0, 0), 1e-7), ((0, 0), 1e3)]
)
def test_a_numerical_jacobian_holds_at_any_origin_and_in_any_unit(origin, metre):
    def track(origin, metre):
        def h(x):
            return -40 - 25 * np.log10(np.linalg.norm((x[:2] - origin) / metre - CORNERS, axis=1))

        prior = Gaussian(np.r_[origin + metre * np.array([8, 9]), 0, 0], metre**2 * np.eye(4))
        Q = cv_noise(1, 0.01 * metre**2)
        model = NonlinearModel(cv_transition(1).__matmul__, h, Q, 4 * np.eye(4), prior)
        return ExtendedKalmanFilter(model).smooth(np.tile([-65, -70, -69, -72], (10, 1)))

    near, far = track(np.zeros(2), 1), track(np.array(origin), metre)
    np.testing.assert_allclose(far.covariances / metre**2, near.covariances, atol=1e-4)
    np.testing.assert_allclose((far.means[:, :2] - origin) / metre, near.means[:, :2], atol=1e-4)


def range_and_bearing(side):
    """A target that passes behind the sensor (side −1), or its mirror image in front (side 1)."""

    def h(x):
        return np.array([np.hypot(x[0], x[1]), np.arctan2(x[1], x[0])])

    noise = np.random.default_rng(0).normal(0, (0.3, 0.05), (30, 2)) * (1, side)
    ys = h([np.full(30, 10.0 * side), 0.2 * np.arange(1, 31) - 3]).T + noise
    ys[:, 1] = np.angle(np.exp(1j * ys[:, 1]))
    prior = Gaussian([10 * side, -3, 0, 0.2], np.diag([1, 1, 0.01, 0.01]))
    f, R = cv_transition(1).__matmul__, np.diag([0.3, 0.05]) ** 2
    return NonlinearModel(f, h, cv_noise(1, 1e-3), R, prior, angles=[1], vectorized=True), ys


@pytest.mark.parametrize("cls", [*NONLINEAR_FILTERS, ParticleFilter])
def test_a_bearing_that_crosses_pi_gives_the_mirror_image_track(cls):
    behind, in_front = (cls(model).smooth(ys) for model, ys in map(range_and_bearing, (-1, 1)))
    exact = cls is not ParticleFilter
    mirrored = behind.means * (-1, 1, -1, 1)
    np.testing.assert_allclose(mirrored, in_front.means, atol=1e-6 if exact else 0.2)
    assert behind.log_likelihood == pytest.approx(in_front.log_likelihood, abs=1e-5 if exact else 3)


def test_angles_hold_for_a_static_estimate_and_for_an_outlier_opposite_the_target():
    (behind, ys), (in_front, mirrored) = map(range_and_bearing, (-1, 1))
    found = maximum_a_posteriori(behind, ys[20]).mean * (-1, 1, -1, 1)
    np.testing.assert_allclose(found, maximum_a_posteriori(in_front, mirrored[20]).mean, atol=1e-5)
    ours, wild, missing = UnscentedKalmanFilter(behind, gate=5), ys.copy(), ys.copy()
    wild[14, 1], missing[14, 1] = 0.0, np.nan
    np.testing.assert_allclose(ours.filter(wild).means, ours.filter(missing).means, atol=1e-9)


@pytest.mark.parametrize("angles", [[1], [-1], [True], [0.5]])
def test_angles_must_be_outputs(angles):
    with pytest.raises(ValueError, match="angles must list outputs of h, from 0 to 0"):
        NonlinearModel(np.sin, np.sin, 1, 1, Gaussian(0, 1), angles=angles)


@pytest.mark.parametrize("cls", [*GAUSSIAN_FILTERS, ParticleFilter])
def test_a_readings_own_noise_replaces_the_models_for_that_reading(cls):
    ours = cls(scalar_model(cls))
    belief = ours.update(ours.update(ours.step(ours.start(), 3, R=6), 1, R=[[0.5]]), 2)
    variance = 1 / (1 / 2 + 1 / 6 + 2 + 1)
    expected = (3 / 6 + 2 + 2) * variance, variance
    tolerance = 0.07 if cls is ParticleFilter else 1e-9
    np.testing.assert_allclose((belief.mean[0], belief.covariance[0, 0]), expected, atol=tolerance)


def test_own_noise_may_be_correlated_or_missing_with_its_reading():
    def made(R):
        return KalmanFilter(LinearModel(1, [[1], [2]], 1, R, Gaussian(0, 1)))

    ours, R = made(np.eye(2)), [[2, 1], [1, 3]]
    assert ours.step(ours.start(), [1, 4], R=R).mean == made(R).filter([[1, 4]]).means[0]
    partial = ours.step(ours.start(), [1, np.nan], R=[2, np.nan])
    assert partial.mean[0] == pytest.approx(0.5)
    for bad, cause in (([1, 2, 3], "shape"), (-1, "not positive"), ([1, np.nan], "NaN")):
        with pytest.raises(ValueError, match=f"^R .*{cause}"):
            ours.update(ours.start(), [1, 4], R=bad)


@pytest.mark.parametrize("cls", [*GAUSSIAN_FILTERS, ParticleFilter])
@pytest.mark.parametrize("known", ["area", "inside", "prior", "own h"])
def test_a_filter_that_recovers_is_back_soon_after_ten_silent_minutes(cls, known):
    def law(x):
        return -40 - 25 * np.log10(np.hypot(*np.moveaxis(x[:2].T[..., None, :] - CORNERS, -1, 0))).T

    prior, area = Gaussian([4, 5, 0.5, 0.3], np.eye(4)), ((0, 0), (20, 20))
    sensing, motion = RssiSensing(CORNERS, -40, 2.5, 2), ConstantVelocity(noise=0.05)
    model = TrackingModel(motion, sensing, prior, area if known in ("area", "inside") else None)
    if known == "own h" and cls is not KalmanFilter:
        f = cv_transition(1).__matmul__
        model = NonlinearModel(f, law, cv_noise(1, 0.05), 4 * np.eye(4), prior, vectorized=True)
    before = [law(np.array([4 + 0.5 * k, 5 + 0.3 * k])) for k in range(1, 21)]
    ys = np.vstack([before, np.full((600, 4), np.nan), np.tile(law(np.array([5.0, 15])), (15, 1))])
    ys += np.random.default_rng(1).normal(0, 2, ys.shape)
    track = cls(model, recover=True, inside=known == "inside").filter(ys)
    assert np.hypot(*(track.means[-10:, :2] - (5, 15)).T).max() < 4
