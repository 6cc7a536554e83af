import numpy as np
import pytest
from filterpy import kalman as peer
from scipy import optimize, stats
from support import GAUSSIAN_FILTERS, NONLINEAR_FILTERS, cv_noise, cv_transition, scalar_model

from netsim.filters import (
    ExtendedKalmanFilter,
    GaussHermiteKalmanFilter,
    KalmanFilter,
    UnscentedKalmanFilter,
)
from netsim.models import Gaussian, LinearModel, NonlinearModel

F, Q = cv_transition(0.5), cv_noise(0.5)
H, R = np.array([[1.0, 0, 0, 0], [0.5, 1, 0, 0.2]]), np.array([[1.0, 0.3], [0.3, 2.0]])
PRIOR = Gaussian([1, 2, 0, -1], np.diag([4.0, 3, 1, 1]))
YS = np.random.default_rng(0).normal(size=(15, 2)).cumsum(axis=0)
LINEAR = LinearModel(F, H, Q, R, PRIOR)


def assert_same(track, other, tolerance=1e-9):
    np.testing.assert_allclose(track.means, other.means, rtol=0, atol=tolerance)
    np.testing.assert_allclose(track.covariances, other.covariances, rtol=0, atol=tolerance)
    assert track.log_likelihood == pytest.approx(other.log_likelihood, abs=100 * tolerance)


def test_time_varying_matrices_and_controls_match_filterpy():
    rng = np.random.default_rng(1)
    scales = rng.uniform(0.5, 1.5, (4, len(YS), 1, 1))
    Fs, Hs, Qs, Rs = scales[0] * F, scales[1] * H, scales[2] * Q, scales[3] * R
    B, controls = rng.normal(size=(4, 1)), rng.normal(size=(len(YS), 1))
    track = KalmanFilter(LinearModel(Fs, Hs, Qs, Rs, PRIOR, B)).filter(YS, controls=controls)
    theirs, total = peer.KalmanFilter(4, 2), 0.0
    theirs.x, theirs.P = PRIOR.mean.copy(), PRIOR.covariance.copy()
    for k, y in enumerate(YS):
        theirs.predict(controls[k], B, Fs[k], Qs[k])
        theirs.update(y, Rs[k], Hs[k])
        total += theirs.log_likelihood
        np.testing.assert_allclose(track.means[k], theirs.x, atol=1e-10)
        np.testing.assert_allclose(track.covariances[k], theirs.P, atol=1e-10)
        assert track.nis[k] == pytest.approx(theirs.mahalanobis**2)
    assert track.log_likelihood == pytest.approx(total)


@pytest.mark.parametrize(
    ("cls", "settings"),
    [(cls, {}) for cls in NONLINEAR_FILTERS]
    + [
        (UnscentedKalmanFilter, {"augmented": True}),
        (UnscentedKalmanFilter, {"alpha": 0.1, "beta": 2, "kappa": 0}),
        (UnscentedKalmanFilter, {"iterations": 3}),
        (ExtendedKalmanFilter, {"iterations": 3}),
    ],
)
@pytest.mark.parametrize("inner", [False, True], ids=["added noise", "noise as input"])
def test_every_gaussian_filter_equals_the_kf_on_a_linear_model(cls, settings, inner):
    functions = (lambda x, v=0: F @ x + v), (lambda x, w=0: H @ x + w)
    flags = {"f_takes_noise": inner, "h_takes_noise": inner, "vectorized": True}
    ours = cls(NonlinearModel(*functions, Q, R, PRIOR, **flags), **settings)
    assert_same(ours.filter(YS), KalmanFilter(LINEAR).filter(YS))
    assert_same(ours.smooth(YS), KalmanFilter(LINEAR).smooth(YS))


@pytest.mark.parametrize("cls", GAUSSIAN_FILTERS)
def test_predict_then_update_twice(cls):
    """It fails if R is left out of the covariance update, or Q out of the prediction."""
    ours = cls(scalar_model(cls))
    predicted = ours.predict(ours.start())
    once = ours.update(predicted, 1.0)
    variances = [belief.covariance[0, 0] for belief in (predicted, once, ours.update(once, 1.0))]
    assert variances == pytest.approx([2, 2 / 3, 0.4])


def test_the_update_equals_the_information_form():
    ours = KalmanFilter(LINEAR)
    expected = np.linalg.inv(np.linalg.inv(PRIOR.covariance) + H.T @ np.linalg.inv(R) @ H)
    np.testing.assert_allclose(ours.update(ours.start(), YS[0]).covariance, expected, atol=1e-12)


@pytest.mark.parametrize("cls", GAUSSIAN_FILTERS)
@pytest.mark.parametrize(("q", "r", "p"), [(1, 0, 1), (0, 1, 1), (0, 0, 1), (1e-9, 1e-6, 1e10)])
def test_degenerate_noise_leaves_a_valid_covariance(cls, q, r, p):
    prior, steps = Gaussian(np.zeros(4), p * np.eye(4)), 100_000 if cls is KalmanFilter else 30
    model = LinearModel(F, H, q * Q, r * np.eye(2), prior)
    if cls is not KalmanFilter:
        model = NonlinearModel(
            F.__matmul__, H.__matmul__, q * Q, r * np.eye(2), prior, vectorized=True
        )
    for track in (cls(model).filter(np.zeros((steps, 2))), cls(model).smooth(np.zeros((30, 2)))):
        P = track.covariances
        assert np.isfinite(P).all() and np.isfinite(track.means).all()
        np.testing.assert_array_equal(P, P.swapaxes(1, 2))
        values = np.linalg.eigvalsh(P)
        assert (values[:, 0] >= -1e-12 * values[:, -1]).all()


def test_a_sharp_reading_after_a_vague_prior_keeps_its_variance():
    track = KalmanFilter(scalar_model(KalmanFilter, Q=0, R=1e-6, P=1e10)).filter(np.zeros(4))
    np.testing.assert_allclose(track.covariances.ravel(), 1e-6 / np.arange(1, 5), rtol=1e-6)


@pytest.mark.parametrize("cls", NONLINEAR_FILTERS)
def test_nan_entries_are_missing_and_the_rest_is_used(cls):
    both = NonlinearModel(F.__matmul__, H.__matmul__, Q, R, PRIOR)
    track = cls(both).filter([[np.nan, np.nan], [1, np.nan]])
    np.testing.assert_allclose(track.covariances[0], F @ PRIOR.covariance @ F.T + Q, atol=1e-8)
    first = KalmanFilter(LinearModel(F, H[:1], Q, R[:1, :1], PRIOR)).filter([np.nan, 1])
    assert_same(track, first, 1e-8)


@pytest.mark.parametrize("cls", GAUSSIAN_FILTERS)
def test_uneven_and_unordered_times_match_filterpy(cls):
    model = LinearModel(cv_transition, H, cv_noise, R, PRIOR)
    if cls is not KalmanFilter:
        model = NonlinearModel(
            lambda x, dt: cv_transition(dt) @ x, H.__matmul__, cv_noise, R, PRIOR
        )
    theirs, gaps = peer.KalmanFilter(4, 2), [0, 0.1, 4.9]
    theirs.x, theirs.P, theirs.H, theirs.R = PRIOR.mean.copy(), PRIOR.covariance.copy(), H, R
    Fs, Qs = list(map(cv_transition, gaps)), list(map(cv_noise, gaps))
    filtered = theirs.batch_filter(YS[:3], Fs, Qs)[:2]
    smoothed = theirs.rts_smoother(*filtered, Fs, Qs)[:2]
    for method, (means, covariances) in (
        (cls(model).filter, filtered),
        (cls(model).smooth, smoothed),
    ):
        track = method(YS[[0, 2, 1]], times=[0, 5, 0.1])
        np.testing.assert_allclose(track.means, means, atol=1e-7)
        np.testing.assert_allclose(track.covariances, covariances, atol=1e-7)


def test_the_scaled_unscented_transform_matches_filterpy():
    def f(x):
        return np.array([x[0] * x[1], np.sin(x[0]) + x[1] ** 2])

    prior = Gaussian([0.5, 1], [[0.3, 0.1], [0.1, 0.2]])
    model = NonlinearModel(f, lambda x: x[0], 0.1 * np.eye(2), 1, prior)
    ours = UnscentedKalmanFilter(model, alpha=0.5, beta=2, kappa=1)
    rule = peer.MerweScaledSigmaPoints(2, 0.5, 2, 1)
    points = np.array(list(map(f, rule.sigma_points(prior.mean, prior.covariance))))
    mean, covariance = peer.unscented_transform(points, rule.Wm, rule.Wc, 0.1 * np.eye(2))
    np.testing.assert_allclose(ours.predict(ours.start()).mean, mean)
    np.testing.assert_allclose(ours.predict(ours.start()).covariance, covariance)


def test_augmenting_added_noise_equals_passing_it_as_an_input():
    added = NonlinearModel(np.sin, np.exp, 0.2, 0.3, Gaussian(0.4, 0.5))
    inner = NonlinearModel(
        lambda x, v: np.sin(x) + v,
        lambda x, w: np.exp(x) + w,
        *(0.2, 0.3, Gaussian(0.4, 0.5)),
        f_takes_noise=True,
        h_takes_noise=True,
    )
    ys = YS[:, 0]
    assert_same(
        UnscentedKalmanFilter(added, augmented=True).filter(ys),
        UnscentedKalmanFilter(inner).filter(ys),
    )


def test_the_ekf_carries_multiplicative_noise_through_its_jacobians():
    functions = (lambda x, v: x * (1 + v)), (lambda x, w: x * (1 + w))
    model = NonlinearModel(
        *functions, 0.1, 0.2, Gaussian(3, 1), f_takes_noise=True, h_takes_noise=True
    )
    predicted = 1 + 3**2 * 0.1
    expected = 1 / (1 / predicted + 1 / (3**2 * 0.2))
    assert ExtendedKalmanFilter(model).filter([4]).covariances.item() == pytest.approx(expected)


def test_given_jacobians_are_used():
    model = NonlinearModel(
        lambda x: x,
        lambda x: x,
        0,
        1,
        Gaussian(0, 1),
        f_jacobian=lambda x: 2,
        h_jacobian=lambda x: 0.5,
    )
    assert ExtendedKalmanFilter(model).filter([0]).covariances.item() == pytest.approx(2)


def test_the_iterated_update_finds_the_most_probable_state():
    model = NonlinearModel(lambda x: x, lambda x: x**3, 0, 0.1, Gaussian(1, 0.5))
    best = optimize.minimize_scalar(lambda x: (x - 1) ** 2 / 0.5 + (8 - x**3) ** 2 / 0.1).x
    assert ExtendedKalmanFilter(model, iterations=20).filter([8]).means.item() == pytest.approx(
        best
    )
    assert abs(ExtendedKalmanFilter(model).filter([8]).means.item() - best) > 1


def test_gauss_hermite_is_exact_for_polynomials():
    ours = GaussHermiteKalmanFilter(
        NonlinearModel(lambda x: x**4, np.sin, 0, 1, Gaussian(0, 1)), order=5
    )
    belief = ours.predict(ours.start())
    assert (belief.mean.item(), belief.covariance.item()) == pytest.approx((3, 105 - 9))
    assert ours.start().expect(lambda x: x[0] ** 6) == pytest.approx(stats.norm.moment(6))


def test_stepping_equals_filtering_and_leaves_beliefs_alone():
    ours = KalmanFilter(LINEAR)
    belief = first = ours.start()
    for y in YS:
        belief = ours.step(belief, y)
    np.testing.assert_allclose(belief.mean, ours.filter(YS).means[-1])
    assert belief.log_likelihood == pytest.approx(ours.filter(YS).log_likelihood)
    np.testing.assert_array_equal(first.mean, PRIOR.mean)


def test_a_gate_treats_an_outlier_as_missing():
    model = LinearModel(F, H, Q, np.eye(2), PRIOR)
    wild, missing = YS.copy(), YS.copy()
    wild[5, 0], missing[5, 0] = 500, np.nan
    assert_same(KalmanFilter(model, gate=6).filter(wild), KalmanFilter(model).filter(missing))


def test_the_expected_covariance_is_bounded_only_above_the_critical_arrival_rate():
    """E[P] sums (1 − λ)ᵏ · P(after k misses), whose terms must shrink (Sinopoli et al., 2004)."""
    ours = KalmanFilter(scalar_model(KalmanFilter, F=-1.25, R=2.5))
    variances = ours.filter([0.0] + [np.nan] * 200).covariances.ravel()
    assert 1 - variances[-2] / variances[-1] == pytest.approx(0.36)
