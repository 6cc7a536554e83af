import numpy as np
import pytest
from support import assert_mean

from netsim.filters import resampling

SCHEMES = [getattr(resampling, name) for name in resampling.__all__]


def counts(scheme, weights, trials=3000):
    rng = np.random.default_rng(0)
    return np.array(
        [np.bincount(scheme(weights, rng), minlength=len(weights)) for _ in range(trials)]
    )


class AlmostOne:
    """A generator whose every uniform draw is the largest there is."""

    def random(self, size=()):
        return np.full(size, np.nextafter(1, 0))[()]

    def standard_exponential(self, size):
        return np.r_[1.0, np.zeros(size - 1)]


@pytest.mark.parametrize("scheme", SCHEMES)
def test_each_scheme_is_unbiased(scheme):
    assert_mean(counts(scheme, [0.4, 0.3, 0.2, 0.1]), [1.6, 1.2, 0.8, 0.4])


def test_residual_resampling_worked_example():
    extra = counts(resampling.residual, [0.2, 0.15, 0.35, 0.05, 0.25]) - [1, 0, 1, 0, 1]
    assert (extra >= 0).all() and (extra.sum(axis=1) == 2).all()
    assert_mean(extra / 2, [0, 0.375, 0.375, 0.125, 0.125])


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_draw_next_to_one_picks_neither_past_the_end_nor_a_zero_weight(scheme):
    chosen = scheme([0, 0.3, 0, 0.7 - 1e-16, 0], AlmostOne())
    assert len(chosen) == 5 and set(chosen) <= {1, 3}


def test_the_systematic_offset_spans_one_tooth_of_the_comb():
    weights = np.random.default_rng(1).dirichlet(np.ones(20))
    assert (np.abs(counts(resampling.systematic, weights, 300) - 20 * weights) < 1).all()


def test_a_draw_takes_the_smallest_index_whose_cumulative_weight_exceeds_it():
    assert resampling.systematic([0, 0.25, 0.25, 0.5], offset=0).tolist() == [1, 2, 3, 3]
