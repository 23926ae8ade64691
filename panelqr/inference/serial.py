"""How much narrower persistent errors leave the residuals than independent ones would.

A unit's own coefficients take up the slow part of its errors, and every gap between its quantiles
shrinks to match. The autocorrelations are measured over a few rows, and decay geometrically from
there, at the rate that gives the residuals the Durbin-Watson ratio that they have.
"""

from typing import NamedTuple

import numpy as np

from panelqr.inference.feedback import typical_length
from panelqr.inference.ridges import Ridges
from panelqr.inference.unit_fits import correlated

# The rates that are tried, and one that is as good as a random walk's.
_TRIED, _WALK = (0.3, 0.55, 0.7, 0.8, 0.9), 0.97
_MEASURED = 4  # Lags, unless the horizon asks for more.
_MOST_STRETCH, _LEAST_PAIRS, _ROUNDS = 2.0, 30, 2
_SURE = 2.0  # In standard errors.


class Stretch(NamedTuple):
    """The factor that makes up for persistence.

    Attributes
    ----------
    whole, level : ndarray of shape (n,)
        Each row's, and what it would be if units had only their levels.
    error : float
        The standard error of its mean log.
    withheld : float
        The share of the gaps that it does not give back, because the errors may be random walks.
    covariances : ndarray, or None
        Those of the errors over their rows' scales, by lag.
    """

    whole: np.ndarray
    level: np.ndarray
    error: float = 0.0
    withheld: float = 0.0
    covariances: np.ndarray | None = None

    def variances(self, scores: np.ndarray, weights: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """Of the sums of the level's ``scores`` with each column of ``weights``, at those lags."""
        if self.covariances is None:
            return np.zeros(weights.shape[1])
        # Where errors have heavy tails, scores vary less than they do.
        own = scores.var() * np.mean(self.level**2) / (1 - self.withheld) ** 2
        summed = correlated(weights, self.covariances / self.covariances[0], offsets)
        return min(own, self.covariances[0]) * np.einsum("nk,nk->k", weights, summed)


def _root_ratio(wide: np.ndarray, narrow: np.ndarray) -> np.ndarray:
    return np.sqrt(wide.clip(1e-6) / narrow.clip(1e-6)).clip(1, _MOST_STRETCH)


class _Decay:
    """Autocorrelations that give the residuals' changes over the first lags their proportions."""

    def __init__(self, fits: Ridges, seen: np.ndarray, independent: np.ndarray) -> None:
        self._fits, self._seen, self._ratios = fits, seen, independent
        self._rises, self._lags = np.ones(len(seen)), np.arange(len(seen), fits.lengths.max())

    def correlations(self, rate: float) -> np.ndarray:
        return np.r_[1, 1 - (1 - rate ** self._lags[0]) * self._rises[:-1], rate**self._lags]

    def moments(self, rate: float) -> tuple[np.ndarray, float]:
        """The residuals' variances, and their ratio at the last measured lag."""
        for _ in range(min(len(self._seen), _ROUNDS)):
            misses = self._seen / self._ratios
            self._rises = np.clip(self._rises * misses / misses[-1], 0, 1)
            variances, self._ratios = self._fits.moments(self.correlations(rate), len(misses))
        return variances, self._ratios[-1]


def serial_stretch(fits: Ridges, sizes: np.ndarray, horizon: int) -> Stretch:
    """``sizes`` are the scales of the rows' units, relative to a typical one."""
    length, none = int(typical_length(fits.unit)), Stretch(*np.ones((2, len(sizes))))
    lag = max(min(horizon, length // 3), min((length + 2) // 5, _MEASURED), 1)
    if fits.ordinary @ np.maximum(fits.lengths - lag - 1, 0) < _LEAST_PAIRS:
        return none
    # A unit whose errors drift seems to have a large scale, which must not discount its drift.
    errors = (fits.residuals * sizes.clip(0.5, 2))[:, None]
    changes = np.array([fits.changes(errors, errors, k + 1) for k in range(lag)])
    within, white = fits.within(errors, errors), np.eye(1, fits.lengths.max())[0]
    if not changes.sum(axis=1).all():
        return none
    seen = changes.sum(axis=1) / within.sum()
    noise = np.linalg.norm(changes - np.outer(seen, within), axis=1) / within.sum() + 1e-12
    independent, ratios = fits.moments(white, lag)
    if seen[0] > ratios[0] - _SURE * noise[0]:
        return none

    decay, rate, error = _Decay(fits, seen, ratios), 0.0, 0.0
    (variances, ratio), seen, noise = decay.moments(rate), seen[-1], noise[-1]
    for higher in _TRIED:
        if ratio <= seen:
            break
        narrower, lower = decay.moments(higher)
        error = np.log(_root_ratio(variances, narrower)).mean() * noise / max(ratio - lower, noise)
        share = (ratio - seen) / (ratio - min(lower, seen))
        rate, ratio = rate + share * (higher - rate), lower
        variances = variances + share * (narrower - variances)
    correlations = decay.correlations(rate)
    level = _root_ratio(*(1 - fits.level_share(each) for each in (white, correlations)))
    # Random walks have no quantiles to recover, so nothing is added unless they are ruled out.
    distance = (seen - decay.moments(_WALK)[1]) / noise if rate > _TRIED[0] else np.inf
    force = np.clip(distance - _SURE + 0.5, 0, 1)
    whole = _root_ratio(independent, variances)
    withheld = max(1 - fits.mean(whole ** (force - 1)), 0)
    covariances = correlations * fits.mean(fits.residuals**2) / fits.mean(variances)
    return Stretch(whole**force, level**force, error, withheld, covariances)
