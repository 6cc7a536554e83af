"""One step at a time, which reuses its work space, and steps from a wide prediction."""

import gc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support import cv_noise, cv_transition

from netsim.filters import ExtendedKalmanFilter, KalmanFilter, UnscentedKalmanFilter
from netsim.filters.gaussian._gaussian import _kept
from netsim.models import (
    ConstantVelocity,
    Gaussian,
    PositionSensing,
    Readings,
    RssiSensing,
    TrackingModel,
)

PLACES = np.array([(x, y) for x in range(0, 201, 10) for y in range(0, 21, 10)], float)
POWER, EXPONENT, NOISE, HEIGHT = -40.0, 2.5, 3.0, 2.0


def rssi_model(deviation):
    prior = Gaussian([12.0, 9.0, 0, 0], np.diag([deviation**2] * 2 + [1.0] * 2))
    sensing = RssiSensing(PLACES, POWER, EXPONENT, NOISE, height=HEIGHT)
    return TrackingModel(ConstantVelocity(noise=0.1), sensing, prior, area=((0, 0), (200, 20)))


def rssi_at(points, sensor):
    squares = np.sum((points - PLACES[sensor]) ** 2, axis=-1) + HEIGHT**2
    return POWER - 5 * EXPONENT * np.log10(squares)


def draw_rows(steps=60):
    """Ever more of each row is read, so that the work space has to grow."""
    rng = np.random.default_rng(0)
    ys = rng.normal(rssi_at(np.array([12.0, 9.0]), slice(None)), NOISE, (steps, len(PLACES)))
    ys[rng.random(ys.shape) > np.linspace(0, 0.4, steps)[:, None]] = np.nan
    return ys, rng.choice([0.25, 0.5, 0.37], steps).cumsum()


def advanced(filter, ys, times):
    beliefs = [filter.start()]
    for y, time in zip(ys, times, strict=True):
        read = np.flatnonzero(~np.isnan(y))
        belief = filter.advance(beliefs[-1], Readings(np.full(len(read), time), read, y[read]))
        beliefs.append(filter.estimate(belief, time))
    return beliefs[1:]


@pytest.mark.parametrize("kind", [ExtendedKalmanFilter, UnscentedKalmanFilter])
@pytest.mark.parametrize("inside", [False, True])
def test_single_steps_equal_the_series_and_leave_earlier_beliefs_alone(kind, inside):
    filter = kind(rssi_model(6.0), inside=inside)
    ys, times = draw_rows()
    track = filter.filter(ys, times)
    beliefs = advanced(filter, ys, times)
    np.testing.assert_allclose([each.mean for each in beliefs], track.means, atol=1e-9)
    np.testing.assert_allclose([each.covariance for each in beliefs], track.covariances, atol=1e-9)
    assert beliefs[-1].log_likelihood == pytest.approx(track.log_likelihood)


def test_single_steps_follow_the_textbook_equations():
    prior = Gaussian(np.zeros(4), np.eye(4))
    filter = KalmanFilter(TrackingModel(ConstantVelocity(noise=1), PositionSensing(1, 2.0), prior))
    rng = np.random.default_rng(1)
    belief, x, P, H = filter.start(), prior.mean, prior.covariance, np.eye(2, 4)
    for dt, y in zip(rng.uniform(0.1, 2, 40), rng.normal(size=(40, 2)), strict=True):
        belief = filter.step(belief, y, dt)
        F = cv_transition(dt)
        x, P = F @ x, F @ P @ F.T + cv_noise(dt)
        gain = P @ H.T @ np.linalg.inv(H @ P @ H.T + 4 * np.eye(2))
        x, P = x + gain @ (y - H @ x), P - gain @ H @ P
    np.testing.assert_allclose(belief.mean, x, atol=1e-10)
    np.testing.assert_allclose(belief.covariance, P, atol=1e-10)


def test_threads_can_share_a_filter():
    filter = ExtendedKalmanFilter(rssi_model(2.0))
    ys, times = draw_rows(300)
    shifts = [0, 3, 6, 9]
    with ThreadPoolExecutor(4) as pool:
        runs = list(pool.map(lambda shift: advanced(filter, ys + shift, times), shifts))
    for shift, beliefs in zip(shifts, runs, strict=True):
        expected = filter.filter(ys + shift, times).means
        np.testing.assert_allclose([each.mean for each in beliefs], expected, atol=1e-9)


def test_the_work_space_goes_with_its_filter():
    filter = ExtendedKalmanFilter(rssi_model(2.0))
    filter.estimate(filter.start(), 1.0)
    key = id(filter)
    assert key in _kept.single_steps
    del filter
    gc.collect()
    assert key not in _kept.single_steps


@pytest.mark.parametrize("sensor", [4, 10, 22, 60])
def test_a_wide_prediction_gives_the_posterior_for_near_and_far_sensors(sensor):
    filter = ExtendedKalmanFilter(rssi_model(5.0))
    value = rssi_at(np.array([16.0, 7.0]), sensor) + NOISE
    belief = filter.advance(filter.start(), Readings([0.0], [sensor], [value]))

    offsets = np.stack(np.meshgrid(*[np.linspace(-30, 30, 601)] * 2), axis=-1).reshape(-1, 2)
    points = offsets + np.array([12.0, 9.0])
    misfits = np.sum(offsets**2, axis=1) / 25 + (rssi_at(points, sensor) - value) ** 2 / NOISE**2
    weights = np.exp(-misfits / 2)
    np.testing.assert_allclose(belief.mean[:2], np.average(points, 0, weights), atol=0.05)
    exact = np.cov(points.T, aweights=weights)
    np.testing.assert_allclose(belief.covariance[:2, :2], exact, atol=0.04 * exact.max())


def test_a_far_sensor_is_gated_even_from_a_wide_prediction():
    filter = ExtendedKalmanFilter(rssi_model(5.0), gate=4)
    start = filter.start()
    belief = filter.advance(start, Readings([0.0], [60], [-40.0]))
    np.testing.assert_array_equal(belief.mean, start.mean)


def test_a_subclass_whose_noise_grows_with_time_is_asked_at_every_step():
    class Restless(ConstantVelocity):
        def transition(self, gaps, first_step=0, ends=None):
            usual = super().transition(gaps)
            scales = 1.0 if ends is None else ends[:, None, None]
            return usual._replace(covariances=usual.covariances * scales)

    prior = Gaussian(np.zeros(4), np.eye(4))
    filter = KalmanFilter(TrackingModel(Restless(noise=1), PositionSensing(1, 2.0), prior))
    moved = [filter.estimate(filter.start(None, start), start + 1) for start in (1.0, 5.0)]
    assert [each.covariance[2, 2] for each in moved] == pytest.approx([3, 7])
