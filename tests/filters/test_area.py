"""What filters make of knowing where the target can be."""

import numpy as np
import pytest
from scipy import stats
from support import GAUSSIAN_FILTERS

from netsim.filters import KalmanFilter, ParticleFilter
from netsim.models import (
    ConstantVelocity,
    Floor,
    Gaussian,
    PositionSensing,
    RandomWaypoint,
    Stationary,
    TrackingModel,
)

AREA = np.array([(0.0, 0), (10, 6)])


@pytest.mark.parametrize("cls", GAUSSIAN_FILTERS)
def test_the_estimate_is_the_truncated_gaussian_however_many_steps_pass(cls):
    model = TrackingModel(
        Stationary(), PositionSensing(1, 1), Gaussian([1, 5], np.eye(2) * 4), AREA
    )
    track = cls(model, inside=True).filter(np.full((50, 2), np.nan))
    exact = stats.truncnorm([-0.5, -2.5], [4.5, 0.5], [1, 5], 2)
    np.testing.assert_allclose(track.means[-1], exact.mean())
    np.testing.assert_allclose(track.covariances[-1], np.diag(exact.var()), atol=1e-12)


def test_a_long_silence_leaves_the_whole_area():
    ours = KalmanFilter(
        TrackingModel(ConstantVelocity(), PositionSensing(1, 1), area=AREA), inside=True
    )
    belief = ours.predict(ours.step(ours.start(), [9, 1]), 1e4)
    np.testing.assert_allclose(belief.mean[:2], [5, 3], atol=1e-3)
    np.testing.assert_allclose(belief.covariance.diagonal()[:2], [100 / 12, 3], rtol=1e-3)


def test_knowing_the_area_lowers_the_error_and_keeps_the_ellipses_honest():
    rng, times = np.random.default_rng(0), np.arange(1, 5001) / 5
    truth = RandomWaypoint().path(np.array([5.0, 3]), 1000, AREA, rng)(times)[:, :2]
    model = TrackingModel(RandomWaypoint(noise=0.3), PositionSensing(1, 4), area=AREA)
    ys = truth + rng.normal(0, 4, truth.shape)
    free, kept = (KalmanFilter(model, inside=flag).filter(ys, times) for flag in (False, True))
    errors = kept.means[:, :2] - truth
    assert np.mean(errors**2) < 0.7 * np.mean((free.means[:, :2] - truth) ** 2)
    nees = np.einsum("ka,kab,kb->k", errors, np.linalg.inv(kept.covariances[:, :2, :2]), errors)
    assert np.mean(nees < stats.chi2.ppf(0.95, 2)) > 0.93


def test_particles_off_the_floor_pay_for_each_second_there():
    floor = Floor((2.5, 0), 5.0, np.array([[0.0], [0.5]]), penalty=0.4)
    model = TrackingModel(Stationary(), PositionSensing(1, 1), area=AREA, floor=floor)
    ours = ParticleFilter(model, inside=True)
    belief = ours.predict(ours.predict(ours.start(), 0.5), 1.5)
    alive, off = belief.weights > 0, belief.particles[:, 0] > 5
    ratios = belief.weights[alive & off] / belief.weights[alive & ~off].max()
    np.testing.assert_allclose(ratios, np.exp(-0.4 * 1.5 * 2))
