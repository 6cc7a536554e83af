"""The filters on RSSI: awkward geometry, robustness options, late readings and the bound."""

import numpy as np
import pytest
from support import GAUSSIAN_FILTERS, assert_mean, cv_noise, cv_transition

from netsim.filters import (
    ExtendedKalmanFilter,
    KalmanFilter,
    ParticleFilter,
    Tracker,
    UnscentedKalmanFilter,
    posterior_bound,
)
from netsim.models import (
    ConstantVelocity,
    Gaussian,
    NonlinearModel,
    PositionSensing,
    Readings,
    RssiSensing,
    Stationary,
    TrackingModel,
)

CORNERS = np.array([(0.0, 0), (20, 0), (0, 20), (20, 20)])
AREA = ((0, 0), (20, 20))
PRIOR = Gaussian([8, 9, 0, 0], np.diag([4, 4, 0.1, 0.1]))
POSITIONS = TrackingModel(ConstantVelocity(noise=0.1), PositionSensing(1, 1.0), PRIOR)


def law(x, sensors=CORNERS):
    return -40 - 25 * np.log10(np.linalg.norm(x[:2] - sensors, axis=1).clip(0.1))


def rssi_model(sensors=CORNERS, prior=PRIOR, motion=None, **options):
    sensing = RssiSensing(sensors, -40, 2.5, 2.0, **options)
    return TrackingModel(motion or ConstantVelocity(noise=0.001), sensing, prior, AREA)


def readings_at(place, steps, sensors=CORNERS):
    return law(np.array(place, float), sensors) + np.random.default_rng(0).normal(
        0, 2, (steps, len(sensors))
    )


@pytest.mark.parametrize("cls", GAUSSIAN_FILTERS[1:])
def test_the_compiled_model_equals_the_same_one_in_plain_numpy(cls):
    plain = NonlinearModel(
        cv_transition(1).__matmul__, law, cv_noise(1, 0.001), 4 * np.eye(4), PRIOR
    )
    ys = readings_at((7, 11), 10)
    ys[3, 1] = np.nan
    np.testing.assert_allclose(
        cls(rssi_model()).smooth(ys).means, cls(plain).smooth(ys).means, atol=1e-6
    )


def test_the_linearised_optimal_proposal_agrees_with_the_bootstrap():
    model, ys = rssi_model(motion=ConstantVelocity(noise=2.0)), readings_at((7, 11), 4)
    tracks = {
        p: [ParticleFilter(model, proposal=p, seed=s).filter(ys) for s in range(20)]
        for p in ("optimal", "bootstrap")
    }
    assert_mean([a.means[-1] - b.means[-1] for a, b in zip(*tracks.values(), strict=True)], 0)
    assert np.mean([t.n_eff for t in tracks["optimal"]]) > np.mean(
        [t.n_eff for t in tracks["bootstrap"]]
    )


@pytest.mark.parametrize("cls", [UnscentedKalmanFilter, ExtendedKalmanFilter, ParticleFilter])
def test_not_hearing_pushes_the_estimate_away_from_the_sensor(cls):
    prior = Gaussian([8, 0], np.eye(2))
    model = rssi_model(CORNERS[:1], prior, Stationary(), sensitivity=-63)
    rng = np.random.default_rng(0)
    points = prior.sample(200_000, rng)
    unheard = -40 - 25 * np.log10(np.hypot(*points.T)) + rng.normal(0, 2, len(points)) < -63
    track = cls(model).filter([-np.inf])
    np.testing.assert_allclose(track.means[0], points[unheard].mean(axis=0), atol=0.1)
    assert track.means[0, 0] > 8.3
    assert track.log_likelihood == pytest.approx(np.log(unheard.mean()), abs=0.06)


def test_particles_can_be_kept_inside_the_area():
    model, ys = rssi_model(motion=ConstantVelocity(noise=1)), readings_at((-3, 10), 30)
    assert ParticleFilter(model).filter(ys).means[:, 0].min() < -1
    assert ParticleFilter(model, inside=True).filter(ys).means[:, 0].min() >= 0


@pytest.mark.parametrize(
    ("cls", "settings"), [(UnscentedKalmanFilter, {"gate": 3}), (ParticleFilter, {})]
)
def test_a_lost_track_is_recovered(cls, settings):
    model = rssi_model(motion=ConstantVelocity(noise=1e-4))
    ys = np.vstack([readings_at((4, 4), 60), readings_at((17, 16), 25)])
    ends = [cls(model, recover=flag, **settings).filter(ys).means[-1, :2] for flag in (True, False)]
    errors = np.linalg.norm(np.array(ends) - (17, 16), axis=1)
    assert errors[0] < 3 < 6 < errors[1]


def reading(stamp):
    return Readings([stamp, stamp], [0, 1], [8 + np.sin(stamp), 9 + stamp / 5])


def tracked(filter, arrivals, **policy):
    """The estimate at 8 s, given the time at which each stamp arrives."""
    tracker = Tracker(filter, **policy)
    for now in range(1, 9):
        for stamp in (stamp for stamp, arrival in arrivals.items() if arrival == now):
            tracker.receive(reading(stamp), now)
        belief = tracker.estimate(now)
    return belief.mean


@pytest.mark.parametrize("cls", [KalmanFilter, ParticleFilter])
@pytest.mark.parametrize("arrivals", [{3: 3, 5: 5, 4: 6}, {1: 1, 2: 5, 3: 3, 4: 6, 5: 5}])
def test_replay_gives_the_in_order_result(cls, arrivals):
    ours = cls(POSITIONS)
    rows = [reading(stamp).values for stamp in arrivals] + [[np.nan, np.nan]]
    expected = ours.filter(rows, times=[*arrivals, 8]).means[-1]
    np.testing.assert_allclose(tracked(ours, arrivals), expected, atol=1e-9)


@pytest.mark.parametrize("cls", [KalmanFilter, ParticleFilter])
def test_the_other_policies(cls):
    ours, late = cls(POSITIONS), {3: 3, 5: 5, 4: 6}
    without = tracked(ours, {3: 3, 5: 5})
    np.testing.assert_allclose(tracked(ours, late, late="drop"), without)
    np.testing.assert_allclose(tracked(ours, late, horizon=1.5), without)
    np.testing.assert_allclose(tracked(ours, late, late="buffer", lag=0), without)
    np.testing.assert_allclose(tracked(ours, late, late="buffer", lag=2), tracked(ours, late))
    np.testing.assert_allclose(
        tracked(ours, late | {7: 7}, late="buffer", lag=2), tracked(ours, late)
    )
    rows = [reading(stamp).values for stamp in late] + [[np.nan, np.nan]]
    mistaken = ours.filter(rows, times=[3, 5, 6, 8]).means[-1]
    np.testing.assert_allclose(tracked(ours, late, late="as_current"), mistaken)


def test_memory_and_replay_follow_the_horizon_and_the_delay_not_the_length():
    class Counting(KalmanFilter):
        def advance(self, belief, readings):
            advanced.append(len(readings))
            return super().advance(belief, readings)

    tracker, advanced, kept = Tracker(Counting(POSITIONS), horizon=5), [], []
    for now in range(3, 1000):
        tracker.receive(reading(now).merged(reading(now - 2.5)), now)
        tracker.estimate(now)
        kept.append(len(tracker._history))
    assert max(kept) <= 8 and sum(advanced) <= 1000 * 12


def test_the_bound_is_the_kfs_covariance_on_a_linear_model():
    ys = np.where(np.random.default_rng(0).random((20, 2)) < 0.4, np.nan, 1.0)
    np.testing.assert_allclose(
        posterior_bound(POSITIONS, ys), KalmanFilter(POSITIONS).filter(ys).covariances
    )


def test_the_bound_on_rssi_follows_tichavskys_recursion():
    paths = np.random.default_rng(0).uniform(3, 17, (5, 3, 4))
    ours, P = posterior_bound(rssi_model(), np.zeros((3, 4)), paths=paths), PRIOR.covariance
    for k in range(3):
        offsets = paths[:, k, None, :2] - CORNERS
        slopes = -25 / np.log(10) * offsets / np.sum(offsets**2, axis=2, keepdims=True)
        J = np.linalg.inv(cv_transition(1) @ P @ cv_transition(1).T + cv_noise(1, 0.001))
        J[:2, :2] += np.einsum("psa,psb->ab", slopes, slopes) / 5 / 4
        P = np.linalg.inv(J)
        np.testing.assert_allclose(ours[k], P, atol=1e-10)
