import numpy as np
import pytest
from scipy import optimize, stats
from support import SIGMAS

from netsim import filters
from netsim.models import (
    Gaussian,
    LinearModel,
    NonlinearModel,
    RssiSensing,
    Stationary,
    TrackingModel,
)

CORNERS = np.array([(0.0, 0), (10, 0), (0, 10), (10, 10)])
PRIOR = Gaussian([5, 5], 9 * np.eye(2))
RSSI = TrackingModel(Stationary(), RssiSensing(CORNERS, -40, 2, 2.0), PRIOR)
Y = np.array([-53.0, -59.5, -56.0, -58.0])


def residuals(x):
    return (Y + 40 + 20 * np.log10(np.linalg.norm(x[..., None, :] - CORNERS, axis=-1))) / 2


def test_ml_and_map_match_scipys_least_squares():
    def with_prior(x):
        return np.r_[residuals(x), (x - 5) / 3]

    for estimator, function in (
        (filters.maximum_likelihood, residuals),
        (filters.maximum_a_posteriori, with_prior),
    ):
        fit, ours = (
            optimize.least_squares(function, [5.0, 5], xtol=1e-14, ftol=1e-14),
            estimator(RSSI, Y),
        )
        np.testing.assert_allclose(ours.mean, fit.x, atol=1e-5)
        np.testing.assert_allclose(ours.covariance, np.linalg.inv(fit.jac.T @ fit.jac), rtol=1e-4)


def test_mmse_matches_brute_force():
    points = np.mgrid[-10.01:20:0.05, -10.01:20:0.05].reshape(2, -1).T
    weights = np.exp(-0.5 * (np.sum(residuals(points) ** 2, 1) + np.sum((points - 5) ** 2, 1) / 9))
    ours = filters.minimum_mean_square_error(RSSI, Y)
    np.testing.assert_allclose(ours.mean, np.average(points, 0, weights), atol=1e-4)
    np.testing.assert_allclose(
        ours.covariance, np.cov(points.T, aweights=weights, ddof=0), atol=1e-3
    )


@pytest.mark.parametrize("size", [1, 3, 5])
def test_map_and_mmse_equal_the_kalman_update_on_a_linear_model(size):
    rng, eye = np.random.default_rng(size), np.eye(size)
    H, y = rng.normal(size=(6, size)), rng.normal(size=6)
    exact = filters.KalmanFilter(
        LinearModel(eye, H, 0 * eye, np.eye(6), Gaussian(np.ones(size), eye))
    ).filter([y])
    model = NonlinearModel(
        lambda x: x, H.__matmul__, eye, np.eye(6), Gaussian(np.ones(size), eye), vectorized=True
    )
    for estimator, tolerance in (
        (filters.maximum_a_posteriori, 1e-6),
        (filters.minimum_mean_square_error, 0.01),
    ):
        np.testing.assert_allclose(estimator(model, y).mean, exact.means[0], atol=tolerance)
        np.testing.assert_allclose(
            estimator(model, y).covariance, exact.covariances[0], atol=tolerance
        )


def test_two_sensors_give_no_fix_so_the_kf_coasts():
    y = [-53, -59, np.nan, np.nan]
    with pytest.raises(ValueError, match="three sensors"):
        filters.maximum_likelihood(RSSI, y)
    np.testing.assert_allclose(
        filters.KalmanFilter(RSSI).filter([y]).covariances[0], PRIOR.covariance
    )


def test_the_kf_on_rssi_takes_the_ml_fix_with_its_covariance():
    fix = filters.maximum_likelihood(RSSI, Y)
    direct = filters.KalmanFilter(
        LinearModel(np.eye(2), np.eye(2), np.zeros((2, 2)), fix.covariance, PRIOR)
    )
    np.testing.assert_allclose(
        filters.KalmanFilter(RSSI).filter([Y]).means, direct.filter([fix.mean]).means
    )


def test_monte_carlo_and_its_standard_error():
    found = filters.monte_carlo(np.square, np.random.default_rng(0).normal(size=20_000))
    assert abs(found.value - 1) < SIGMAS * found.standard_error
    assert found.standard_error == pytest.approx(np.sqrt(2 / 20_000), rel=0.06)


def test_importance_sampling_and_its_standard_error():
    rng = np.random.default_rng(0)
    logs = (lambda x: -((x - 1) ** 2) / 2), (lambda x: -(x**2) / 8)
    found = [
        filters.importance_sampling(lambda x: x, rng.normal(0, 2, 400), *logs) for _ in range(100)
    ]
    scores = [(each.value - 1) / each.standard_error for each in found]
    assert stats.kstest(scores, "norm").pvalue > 1e-3
