import numpy as np
import pytest
from scipy import stats

from panelqr.numerics.draws import draw_gaussian


@pytest.mark.parametrize("limit", [np.inf, 0.5])
def test_gaussian_draws_are_those_of_rejection(limit):
    rng, mean = np.random.default_rng(0), np.array([1, -2, 0.8])
    covariance = np.array([[2, 0.6, 0.9], [0.6, 1, -0.3], [0.9, -0.3, 1]])
    precision = np.linalg.inv(covariance)
    ours = np.array([draw_gaussian(rng, precision, precision @ mean, limit) for _ in range(4000)])
    theirs = rng.multivariate_normal(mean, covariance, 50_000)
    theirs = theirs[np.abs(theirs[:, -1]) < limit]
    for way in [*np.eye(3), [1, -1, -1]]:
        assert stats.ks_2samp(ours @ way, theirs @ way).pvalue > 1e-3


def test_a_mean_far_past_the_limit_gives_a_draw_just_inside():
    draw = draw_gaussian(np.random.default_rng(0), np.array([[1e4]]), np.array([2e4]), 1)
    assert 0.999 < draw.item() < 1


def test_a_precision_that_is_not_positive_is_refused():
    with pytest.raises(np.linalg.LinAlgError):
        draw_gaussian(np.random.default_rng(0), np.array([[1.0, 2], [2, 1]]), np.zeros(2))
