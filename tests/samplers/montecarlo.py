"""Comparisons whose tolerance is the Monte Carlo error, so that any random stream passes them."""

import numpy as np
from scipy import stats

# The chance that one comparison of correct code fails, however many columns it has.
FALSE_ALARM = 1e-5


def bound(columns, df=np.inf):
    """The size that none of ``columns`` t statistics should reach."""
    return stats.t.isf(FALSE_ALARM / (2 * columns), df)


def z_scores(values, expected=0.0):
    """How many standard errors the mean of independent rows is from ``expected``."""
    values = np.asarray(values, float)
    error = values.std(axis=0, ddof=1) / np.sqrt(len(values))
    return (values.mean(axis=0) - expected) / np.maximum(error, 1e-12)


def assert_mean(values, expected=0.0):
    z = z_scores(values, expected)
    assert np.abs(z).max() < bound(z.size, len(values) - 1), z.round(1)


def assert_law(draws, cdf):
    """Each column of independent draws has the distribution ``cdf``."""
    uniform = cdf(np.asarray(draws)).reshape(len(draws), -1)
    assert stats.kstest(uniform, "uniform").pvalue.min() > FALSE_ALARM / uniform.shape[1]
    assert_mean(uniform, 0.5)


def assert_same_law(left, right):
    """Two samples of independent vectors agree along each axis, and along mixtures of the axes."""
    size = left.shape[1]
    mixtures = np.random.default_rng(0).normal(size=(size, size)) / right.std(axis=0)[:, None]
    directions = np.column_stack([np.eye(size), mixtures])
    found = stats.ks_2samp(left @ directions, right @ directions, method="asymp").pvalue
    assert found.min() > FALSE_ALARM / found.size, found


def assert_frequencies(picks, probabilities):
    """Independent indices fall as ``probabilities`` say, judged by their distribution function."""
    found = np.bincount(picks, minlength=len(probabilities)).cumsum() / len(picks)
    # The Dvoretzky-Kiefer-Wolfowitz inequality.
    limit = np.sqrt(np.log(2 / FALSE_ALARM) / (2 * len(picks)))
    assert np.abs(found - np.cumsum(probabilities) / np.sum(probabilities)).max() < limit


def assert_chains_agree(left, right, batches=10):
    """Two sets of (chain, draw, ...) draws have the same location and spread.

    The errors come from the means of long batches. Both moments are of ranks, which have no tails.
    """
    left, right = (np.reshape(each, (*np.shape(each)[:2], -1)) for each in (left, right))
    flat = [each.reshape(-1, each.shape[2]) for each in (left, right)]
    ranks = stats.rankdata(np.concatenate(flat), axis=0) / sum(map(len, flat)) - 0.5
    moments = np.split(np.column_stack([ranks, np.abs(ranks)]), [len(flat[0])])
    means = [
        part.reshape(len(each) * batches, -1, part.shape[1]).mean(axis=1)
        for part, each in zip(moments, (left, right), strict=True)
    ]
    found = stats.ttest_ind(*means, equal_var=False)
    assert np.nanmin(found.pvalue) > FALSE_ALARM / found.pvalue.size, found.statistic.round(1)
