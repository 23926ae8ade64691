"""The ways in which units' slopes may go with how much their rows say of them.

The step pools what a unit's rows cannot tell, so it leans towards calm units, and towards those
whose regressor varies most. That biases the average if their slopes differ from the others', as
when large firms are both wilder and more responsive. The hierarchy seldom sees it in a short panel.
"""

import numpy as np
from scipy import stats

from panelqr.data.fences import FAR_SCALE
from panelqr.inference.feedback import demean, halves, summing
from panelqr.samplers import Target

_SURE = 3.0  # In standard errors.
_LEAST_SLOPE = 0.05  # In the errors' SD, for one of the term.
_EFFICIENCY = 2 / np.pi  # A median's.


def lasting(values: np.ndarray, unit: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """For each column, whether units surely differ in its spread, times their ``factors`` (N, m).

    They do if the two halves of their rows rank them alike. A factor of 0 leaves a unit out.
    """
    codes = halves(unit)
    total, counts = summing(codes), np.bincount(codes)
    owner = unit[np.cumsum(counts) - 1]
    sizes = total @ np.abs(demean(values, [codes], np.ones(len(unit))))
    sizes *= factors[owner] / np.sqrt(np.maximum(counts * (counts - 1), 1))[:, None]
    first = np.flatnonzero((owner[1:] == owner[:-1]) & (np.minimum(counts[1:], counts[:-1]) > 1))
    found = np.zeros(values.shape[1], bool)
    for k in range(len(found)):
        pairs = first[factors[owner[first], k] > 0]
        # Rounding must not tell apart the units of a term that all of them share.
        both = np.round(sizes[[pairs, pairs + 1], k] / (sizes[:, k].max() + 1e-300), 9)
        one, two = stats.rankdata(both, axis=1) - (len(pairs) + 1) / 2
        found[k] = one @ two > _SURE * np.linalg.norm(one * two)
    return found


def leaning_slopes(
    target: Target, residuals: np.ndarray, squares: np.ndarray, outcomes: list[int]
) -> np.ndarray:
    """Each varying term times its unit's scale, and times its own spread there: (n, m).

    Both traits average to zero over units. One that differs by chance alone is left out, since
    the slopes cannot go with it. So are the ``outcomes``, whose errors go with both.
    ``squares`` has the mean square of the units' slopes on each varying term. A slope is taken to
    lean by about its own size, and the columns are scaled for a ridge of 1.
    """
    unit, lengths = target.unit, np.diff(target.offsets)
    chosen = ~np.isin(target.varying, [0, *outcomes])
    if not chosen.any():
        return np.zeros((len(unit), 0))
    x = demean(target.boxed_x[:, target.varying[chosen]], [unit], target.weights)
    spreads = np.sqrt(np.add.reduceat(x**2, target.offsets[:-1]))
    varies = spreads > 1e-6
    factors = np.c_[np.ones(len(lengths)), varies * np.sqrt(lengths)[:, None]]
    real = lasting(np.c_[residuals, x], unit, factors)
    x *= np.sqrt(_EFFICIENCY * (squares[chosen] + _LEAST_SLOPE**2))
    wild, columns = np.minimum(target.relative_scale, FAR_SCALE), [x[:, :0]]
    if real[0]:
        columns.append(x * (wild - wild.mean())[unit, None])
    for k in np.flatnonzero(real[1:]):
        # About the log of the spread, but bounded. A unit that never meets a law has no slope.
        trait = 4 * spreads[:, k] / (spreads[:, k] + spreads[varies[:, k], k].mean())
        columns.append(x[:, [k]] * (trait - trait[varies[:, k]].mean())[unit, None])
    return np.hstack(columns)
