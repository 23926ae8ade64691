"""Scores for quantile forecasts, and tests that allow for dependence across units and periods."""

import numpy as np
from scipy import stats

from panelqr.inference.tempering import level_shares

# Gneiting and Ranjan's (2011) weights on the levels.
CRPS_WEIGHTS = {
    "uniform": lambda tau: np.ones_like(tau),
    "left": lambda tau: (1 - tau) ** 2,
    "right": lambda tau: tau**2,
    "centre": lambda tau: tau * (1 - tau),
    "tails": lambda tau: (2 * tau - 1) ** 2,
}
# With fewer origins than this, a long-run variance means nothing.
_FEWEST_ORIGINS = 4


def tick_loss(errors: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """``u (tau - 1{u < 0})`` for errors u, the outcome less its quantile."""
    return errors * (levels - (errors < 0))


def crps_weights(levels: np.ndarray, emphasis: str) -> np.ndarray:
    """What to multiply each level's tick loss by, so that the sum is the weighted CRPS."""
    return 2 * level_shares(levels) * CRPS_WEIGHTS[emphasis](levels)


def mean_error(values: np.ndarray, origin: np.ndarray, horizon: int) -> tuple[float, int]:
    """The standard error of the mean of panel values, and its degrees of freedom.

    Values are summed within each origin, which allows any dependence across units. The sums'
    long-run variance is the mean of their first few squared cosine transforms, which makes the
    ratio Student-t even in short samples (Lazarus, Lewis, Stock and Watson 2018).
    """
    _, place = np.unique(origin, return_inverse=True)
    sums = np.bincount(place, values - values.mean())
    count = len(sums)
    if count < max(_FEWEST_ORIGINS, 2 * horizon):
        return np.nan, 1
    # Overlapping outcomes flatten the spectrum only below the frequency 1 / horizon.
    df = max(int(min(0.4 * count ** (2 / 3), count / (2 * max(horizon, 1)))), 1)
    angles = np.pi * np.outer(np.arange(1, df + 1), np.arange(count) + 0.5) / count
    return float(np.sqrt(2 * np.mean((np.cos(angles) @ sums) ** 2)) / len(values)), df


def mean_test(values: np.ndarray, origin: np.ndarray, horizon: int) -> tuple[float, float, float]:
    """The standard error, t statistic and two-sided p-value for a mean of zero."""
    error, df = mean_error(values, origin, horizon)
    if not error > 0:
        return error, np.nan, np.nan
    statistic = float(values.mean() / error)
    return error, statistic, float(2 * stats.t.sf(abs(statistic), df))


def effective_trials(hits: np.ndarray, origin: np.ndarray, horizon: int) -> float:
    """How many independent trials would give a hit rate the same variance."""
    rate, error = hits.mean(), mean_error(hits.astype(float), origin, horizon)[0]
    return min(len(hits), rate * (1 - rate) / error**2) if error > 0 else len(hits)


def coverage_test(
    errors: np.ndarray, level: float, origin: np.ndarray, horizon: int
) -> tuple[float, float]:
    """The standard error of the share of negative errors, and the p-value for its being ``level``.

    Rare hits make a t test reject too often, since few hits also mean a small variance. So the
    dependence only sets an effective number of trials, for an exact binomial test.
    """
    hits, periods = errors < 0, len(np.unique(origin))
    error, df = mean_error(hits.astype(float), origin, horizon)
    rate, count = hits.mean(), len(hits)
    if np.isnan(error):
        return np.nan, np.nan
    # Too few hits would hide how they cluster, so look also at as many as there should have been.
    expected = errors < np.quantile(errors, level)
    trials = min(effective_trials(each, origin, horizon) for each in (hits, expected))
    if rate in (0, 1):
        # No hit shows the dependence, so assume the most: one trial per separate outcome period.
        trials = min(trials, periods / max(horizon, 1))
    elif trials < count or horizon > 1 or periods < count:
        # Korn and Graubard's (1998) allowance for the error in the variance.
        trials *= (stats.norm.ppf(0.975) / stats.t.ppf(0.975, df)) ** 2
    seen = rate * trials
    at_most = stats.beta.sf(level, seen + 1, trials - seen) if rate < 1 else 1.0
    at_least = stats.beta.cdf(level, seen, trials - seen + 1) if rate > 0 else 1.0
    return error, float(min(1.0, 2 * min(at_most, at_least)))
