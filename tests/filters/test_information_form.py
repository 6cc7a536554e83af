"""Readings as information, against the textbook's formulas in NumPy."""

import numpy as np
import pytest

from netsim._numerics import ABSENT, Affine, Equation
from netsim.filters import InformationOf, with_information


def random_covariance(rng, size):
    root = rng.normal(size=(size, size)) * 10.0 ** rng.integers(-1, 2, (size, 1))
    return root @ root.T


@pytest.mark.parametrize(("states", "read"), [(1, [0]), (4, [0, 1]), (5, [3, 1]), (6, range(6))])
@pytest.mark.parametrize("outputs", [1, 3])  # with one, the information is singular
def test_information_added_to_a_belief_gives_the_kalman_update(states, read, outputs):
    rng = np.random.default_rng(states)
    read = np.array(read)
    mean, P = rng.normal(size=states), random_covariance(rng, states)
    slopes, R = rng.normal(size=(outputs, len(read))), random_covariance(rng, outputs)
    offset, y = rng.normal(size=(2, outputs))
    h = Equation(Affine(slopes[None], offset[None]), np.zeros((1, outputs)), ABSENT, ABSENT, 0)
    whitening = np.linalg.inv(np.linalg.cholesky(R))
    total = InformationOf(h, len(read), np.arange(outputs), whitening)(
        y, rng.normal(size=len(read))
    )
    new_mean, new_P = with_information(mean, P, read, total)

    H = slopes @ np.eye(states)[read]
    gain = P @ H.T @ np.linalg.inv(H @ P @ H.T + R)
    np.testing.assert_allclose(new_mean, mean + gain @ (y - H @ mean - offset), atol=1e-6)
    np.testing.assert_allclose(new_P, P - gain @ H @ P, atol=1e-6)
    np.testing.assert_array_equal(new_P, new_P.T)


def test_a_system_with_a_zero_in_its_corner_is_solved():
    P = np.array([[1.0, -2], [-2, 5]])
    information = np.array([[1.0, 1], [1, 1]])  # the first entry of I + P Ω is 0
    _, new_P = with_information(np.zeros(2), P, np.arange(2), np.c_[information, np.zeros(2)])
    np.testing.assert_allclose(new_P, np.linalg.inv(np.linalg.inv(P) + information))
