import numpy as np
import pytest

from netsim.filters import covariance_intersection
from netsim.models import Gaussian

PAIR = [Gaussian([0, 0], np.diag([1, 4])), Gaussian([1, 1], np.diag([4, 1]))]


@pytest.mark.parametrize("weights", [None, [3, 3]])
def test_the_worked_example(weights):
    fused = covariance_intersection(PAIR, weights)
    np.testing.assert_allclose(fused.mean, [0.2, 0.8])
    np.testing.assert_allclose(fused.covariance, 1.6 * np.eye(2))


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_no_other_weights_give_a_smaller_determinant(unit):
    rng = np.random.default_rng(0)
    beliefs = [Gaussian(np.zeros(3), unit * a @ a.T) for a in rng.normal(size=(4, 3, 4))]
    best = np.linalg.det(covariance_intersection(beliefs).covariance)
    for weights in rng.dirichlet(np.full(4, 0.5), 200):
        assert best <= np.linalg.det(covariance_intersection(beliefs, weights).covariance)


def test_a_belief_that_is_better_in_every_direction_is_kept():
    fused = covariance_intersection([Gaussian(3, 1), Gaussian(0, 2)])
    np.testing.assert_allclose([fused.mean[0], fused.covariance[0, 0]], [3, 1])


@pytest.mark.parametrize("beliefs", [[], [PAIR[0], Gaussian(0, 1)], [Gaussian(0, 0)]])
def test_beliefs_that_cannot_be_fused(beliefs):
    with pytest.raises(ValueError, match=r"^beliefs must"):
        covariance_intersection(beliefs)
