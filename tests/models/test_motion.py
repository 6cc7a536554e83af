import numpy as np
import pytest
from scipy.linalg import expm
from support import assert_mean, cv_noise

from netsim.filters import ExtendedKalmanFilter
from netsim.models import (
    ConstantVelocity,
    CoordinatedTurn,
    DampedVelocity,
    Gaussian,
    KnownVelocity,
    PositionSensing,
    RandomWaypoint,
    Stationary,
    TrackingModel,
    Waypoints,
)

AREA = np.zeros(2), np.array([30.0, 10.0])


def draw(motion, state, times, seed=0):
    path = motion.path(np.array(state, float), max(times), AREA, np.random.default_rng(seed))
    return path(np.array(times, float))


@pytest.mark.parametrize("dt", [1e-4, 0.01, 0.5, 20.0])
def test_damped_velocity_matches_van_loans_method(dt):
    A = np.kron([[0, 1], [0, -1 / 5]], np.eye(2))
    blocks = expm(np.block([[-A, np.diag([0, 0, 0.3, 0.3])], [np.zeros((4, 4)), A.T]]) * dt)
    F = blocks[4:, 4:].T
    function, Q = DampedVelocity(noise=0.3, memory=5).dynamics(np.array([dt]))
    np.testing.assert_allclose(function.matrices[0], F, atol=1e-12)
    np.testing.assert_allclose(Q[0], F @ blocks[:4, 4:], rtol=1e-7)


def test_constant_velocity_paths_have_the_stated_covariance():
    ends = np.array(
        [draw(ConstantVelocity(noise=0.5), [1, 2, 1, 0], [2.02], s)[0] for s in range(600)]
    )
    offsets = ends - [3.02, 2, 1, 0]
    assert_mean(offsets, 0)
    assert_mean(offsets[:, :, None] * offsets[:, None, :], cv_noise(2.02, 0.5))


def test_known_velocity_drifts_and_stationary_stays():
    moving = draw(KnownVelocity(velocity=(1, -2), noise=0), [5, 5], [3])
    np.testing.assert_allclose(moving, [[8, -1, 1, -2]])
    np.testing.assert_allclose(draw(Stationary(), [5, 6], [0, 3]), [[5, 6, 0, 0]] * 2)


def test_waypoints_are_visited_at_speed_with_pauses():
    motion = Waypoints(waypoints=[(0, 0), (4, 0), (4, 2)], speed=2, pause=1)
    places = draw(motion, [0, 0, 0, 0], [0.5, 2, 3.5, 4.5, 60])[:, :2]
    np.testing.assert_allclose(places, [[0, 0], [2, 0], [4, 0], [4, 1], [4, 2]])


def test_random_waypoint_stays_in_the_area_at_its_speed():
    rows = draw(RandomWaypoint(speed=3), [5, 5, 0, 0], np.arange(0, 500, 0.3))
    assert (rows[:, :2] >= AREA[0]).all() and (rows[:, :2] <= AREA[1]).all()
    np.testing.assert_allclose(np.hypot(*rows[:, 2:].T), 3)


def test_a_coordinated_turn_goes_round_a_quarter_circle():
    after = CoordinatedTurn().move([0, 0, 1, 0, np.pi / 2], 1)
    np.testing.assert_allclose(after, [2 / np.pi, 2 / np.pi, 0, 1, np.pi / 2], atol=1e-15)
    exact = CoordinatedTurn(noise=0, turn_noise=0, turn_rate=np.pi / 2)
    path = exact.path(np.array([0.0, 0, 1, 0, 0]), 4, None, np.random.default_rng(0))
    np.testing.assert_allclose(path(np.array([1.0, 4])), [after[:4], [0, 0, 1, 0]], atol=1e-9)


@pytest.mark.parametrize("rate", [0, 1e-9, 3e-5, 1e-3, -0.7])
def test_the_turns_jacobian_is_right_down_to_a_straight_line(rate):
    motion, state = CoordinatedTurn(noise=0, turn_noise=0), np.array([1, 2, 3, -1, rate])
    model = TrackingModel(motion, PositionSensing(1, 1), Gaussian(state, np.eye(5)))
    ours = ExtendedKalmanFilter(model)
    F = (
        np.transpose(
            [motion.move(state + d, 2) - motion.move(state - d, 2) for d in np.eye(5) * 1e-4]
        )
        / 2e-4
    )
    np.testing.assert_allclose(ours.predict(ours.start(), 2).covariance, F @ F.T, atol=1e-5)
