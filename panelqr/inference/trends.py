"""A lagged outcome that holds a shared trend, which units follow at unequal speeds.

With a slope near 1 the lag turns each speed into a level, and no loadings seem to differ. The
posterior prefers that to paying for both. But the term's own autoregression falls once it has
loadings, where that of random walks with unequal drifts does not.
"""

import numpy as np

from panelqr.inference.autoregression import Autoregression
from panelqr.inference.feedback import demean, summing, typical_length

_ENOUGH_ROWS, _LEAST_ROWS, _LEAST_UNITS = 20_000, 8, 10
# Only a term so persistent is tried. It must fall by this, and by so much over the root of the rows.
_PERSISTENT, _LEAST_FALL, _CHANCE = 0.6, 0.02, 3.0


def hidden_speeds(
    x: np.ndarray, unit: np.ndarray, period: np.ndarray, scales: np.ndarray
) -> np.ndarray | None:
    """Each unit's slope on a term's shared part, if their differences pass for its persistence."""
    if (length := typical_length(unit)) < _LEAST_ROWS or len(scales) < _LEAST_UNITS:
        return None
    whole, sizes = demean(x[:, None], [unit], np.ones(len(x))), scales[unit, None]
    shared = whole - demean(whole, [unit, period], sizes[:, 0] ** -2)
    some = unit <= unit[min(_ENOUGH_ROWS, len(unit) - 1)]
    rows, none = ((whole - shared) / sizes)[some], np.zeros((some.sum(), 0))
    series = Autoregression(rows, (shared / sizes)[some], none, none, np.zeros(0), unit[some])
    if (plain := series.pooled()) < _PERSISTENT:
        return None
    plain = min(plain + (1 + plain) / length, 1)  # With Nickell's bias undone.
    if plain - series.lags()[0].sum() < _LEAST_FALL + _CHANCE / np.sqrt(len(rows)):
        return None
    # One period at the mean speed steadies a unit that has few.
    sums, squares = (summing(unit) @ (np.c_[whole, shared] * shared) + shared.var()).T
    return sums / squares
