import numpy as np
import pytest
from scipy import stats
from support import assert_mean, scalar_model

from netsim.filters import KalmanFilter, ParticleFilter
from netsim.models import Gaussian, LinearModel, NonlinearModel

MODEL = scalar_model(KalmanFilter, F=0.9)
YS = np.array([0.5, 1.2, np.nan, -0.3, 0.8, 1.9])
EXACT = KalmanFilter(MODEL).filter(YS)


class Wide:
    def sample(self, previous, y, rng):
        return rng.normal((previous + y) / 2, 1.5)

    def log_density(self, particles, previous, y):
        return -0.5 * ((particles - (previous + y) / 2)[:, 0] / 1.5) ** 2 - np.log(
            1.5 * (2 * np.pi) ** 0.5
        )


VARIANTS = {
    "adaptive": {},
    "sis": {"resample_below": 0},
    "sir": {"resample_below": 1, "resampler": "multinomial"},
    "optimal": {"proposal": "optimal", "resampler": "residual"},
    "custom": {"proposal": Wide(), "resampler": "stratified"},
    "marginal": {"proposal": Wide(), "marginal": True},
    "marginal optimal": {"proposal": "optimal", "marginal": True},
}


@pytest.mark.parametrize("settings", VARIANTS.values(), ids=VARIANTS)
def test_mean_and_likelihood_converge_to_the_kfs(settings):
    def errors(particles):
        tracks = [
            ParticleFilter(MODEL, particles=particles, seed=s, **settings).filter(YS)
            for s in range(30)
        ]
        rows = [(t.means[-1, 0], t.log_likelihood) for t in tracks]
        return np.array(rows) - (EXACT.means[-1, 0], EXACT.log_likelihood)

    few, many = errors(25), errors(400)
    assert_mean(np.c_[many[:, 0], np.exp(many[:, 1])], [0, 1])
    # Sixteen times the particles should quarter the error.
    assert (np.sqrt((many**2).mean(axis=0) / (few**2).mean(axis=0)) < 0.5).all()


def test_correlated_readings_and_noise_as_an_input_agree_with_the_kf():
    H, R, ys = np.array([[1.0], [2.0]]), [[1, 0.6], [0.6, 2]], [[1, 1.5], [np.nan, 0.4], [0.2, 1]]
    exact = KalmanFilter(LinearModel(0.9, H, 4, R, Gaussian(0, 1))).filter(ys)
    model = NonlinearModel(
        lambda x, v: 0.9 * x + 2 * v,
        H.__matmul__,
        1,
        R,
        Gaussian(0, 1),
        f_takes_noise=True,
        vectorized=True,
    )
    tracks = [ParticleFilter(model, seed=seed).filter(ys) for seed in range(30)]
    assert_mean([track.means for track in tracks], exact.means)
    assert_mean([np.exp(track.log_likelihood - exact.log_likelihood) for track in tracks], 1)


def test_backward_sampling_agrees_with_the_rts_smoother():
    exact = KalmanFilter(MODEL).smooth(YS)
    tracks = [ParticleFilter(MODEL, particles=500, seed=seed).smooth(YS) for seed in range(20)]
    assert_mean([track.means for track in tracks], exact.means)
    assert_mean([track.covariances for track in tracks], exact.covariances)


def test_the_optimal_proposal_keeps_more_particles_on_a_precise_sensor():
    model = scalar_model(KalmanFilter, R=1e-3)
    optimal, bootstrap = (
        ParticleFilter(model, proposal=p).filter(YS[3:]) for p in ("optimal", "bootstrap")
    )
    assert (optimal.n_eff > 5 * bootstrap.n_eff).all()


def test_optimal_weights_are_the_predictive_likelihood_and_n_eff_follows_from_them():
    ours = ParticleFilter(MODEL, proposal="optimal", resample_below=0)
    before = ours.start()
    after = ours.step(before, 2.0)
    weights = stats.norm.pdf(2.0, 0.9 * before.particles[:, 0], np.sqrt(2))
    np.testing.assert_allclose(after.weights, weights / weights.sum())
    assert after.n_eff == pytest.approx(1000 / (1 + np.var(weights / weights.mean())))


def test_sis_degenerates_and_resampling_prevents_it():
    ys = np.random.default_rng(0).normal(size=60)
    sis, adaptive = (
        ParticleFilter(MODEL, resample_below=0).filter(ys),
        ParticleFilter(MODEL).filter(ys),
    )
    assert sis.n_eff[-1] < 5 and not sis.resampled.any()
    assert adaptive.n_eff.min() > 100
    np.testing.assert_array_equal(adaptive.resampled, adaptive.n_eff < 500)


@pytest.mark.parametrize("settings", VARIANTS.values(), ids=VARIANTS)
def test_a_reading_40_sigma_away_leaves_finite_weights_and_the_track_recovers(settings):
    ys = np.r_[0, 0, 50.0, np.zeros(12)]
    track = ParticleFilter(MODEL, particles=200, **settings).filter(ys)
    assert np.isfinite(track.means).all() and np.isfinite(track.log_likelihood)
    assert abs(track.means[-1, 0]) < 3


def test_heavy_tails_weigh_by_students_t():
    ours = ParticleFilter(scalar_model(KalmanFilter, R=4), dof=3)
    after = ours.update(ours.start(), 30.0)
    densities = stats.t.pdf(30.0, 3, after.particles[:, 0], 2)
    np.testing.assert_allclose(after.weights, densities / densities.sum())
    assert after.log_likelihood == pytest.approx(np.log(densities.mean()))


def test_seeded_filters_stepped_in_turn_equal_their_runs_alone():
    filters = [ParticleFilter(MODEL, seed=seed) for seed in (1, 2)]
    beliefs = [each.start() for each in filters]
    for y in YS:
        beliefs = [each.step(belief, y) for each, belief in zip(filters, beliefs, strict=True)]
    for each, belief in zip(filters, beliefs, strict=True):
        np.testing.assert_array_equal(belief.mean, each.filter(YS).means[-1])
    assert beliefs[0].mean != beliefs[1].mean
    assert beliefs[0].expect(lambda x: x[0]) == pytest.approx(beliefs[0].mean[0])


def test_a_state_with_no_process_noise_keeps_an_honest_spread():
    model, ys = scalar_model(KalmanFilter, Q=0, P=100), np.random.default_rng(0).normal(3, 1, 300)
    exact = KalmanFilter(model).filter(ys)
    tracks = [ParticleFilter(model, seed=seed).filter(ys) for seed in range(8)]
    assert_mean([track.covariances[-1] for track in tracks], exact.covariances[-1])
