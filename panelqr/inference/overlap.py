"""Units' spreads without the part that overlapping errors give them by chance.

A unit whose errors happen to come in runs seems wide, and its lagged outcome seems to foretell
them. The two errors multiply, which lowers that slope in both tails. The size of the errors'
innovations has no such part.
"""

import numpy as np

from panelqr.inference.feedback import demean, neighbours
from panelqr.samplers import Target

_LAGS, _LEAST_ROWS, _LEAST_UNITS = 2, 3, 5
_CLIP = 4.0  # In a row's scale.


def without_runs(target: Target, errors: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """What to multiply each unit's spread by, of shape (N,).

    Parameters
    ----------
    errors : ndarray of shape (n,)
        Central residuals over their rows' scales.
    gaps : ndarray of shape (n,)
        How far apart each row's fitted quantiles lie.
    """
    unit, period, ones = target.unit, target.period, np.ones(len(errors))
    errors = demean(errors.clip(-_CLIP, _CLIP)[:, None], [unit], ones)[:, 0]
    earlier, later = neighbours(unit, period, _LAGS)
    rows = later[later - earlier == _LAGS]  # With no gap between them.
    before = errors[rows[:, None] - np.arange(1, _LAGS + 1)]
    news = errors[rows] - before @ np.linalg.lstsq(before, errors[rows])[0]
    counts = np.bincount(unit[rows], minlength=target.n_units)
    means = [np.bincount(unit, each) / np.bincount(unit) for each in (np.abs(errors), gaps)]
    means.append(np.bincount(unit[rows], np.abs(news), target.n_units) / np.maximum(counts, 1))
    used = (counts >= _LEAST_ROWS) & (np.min(means, axis=0) > 1e-9) & (target.ordinary > 0)
    factors = np.ones(target.n_units)
    if used.sum() < _LEAST_UNITS:
        return factors
    logs = np.log(np.c_[np.transpose(means), target.relative_scale][used])
    size, spread, new, scale = (logs - logs.mean(axis=0)).T
    # How far a fitted spread follows the runs depends on how much units are pooled.
    share = np.linalg.lstsq(np.c_[size - new, new + scale], spread)[0][0]
    factors[used] = np.exp(np.clip(share, 0, 1) * (new - size))
    return factors
