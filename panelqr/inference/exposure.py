"""The factors and loadings as they would be at other slopes.

A term that units feel unequally can stand in for their loadings, and the posterior prefers that to
paying for each of them. So can a lagged outcome. The factor then lacks part of its shock, and a
step that is blind to it is not blind to the true one.
"""

import numpy as np

from panelqr.equations.loadings import unexpected_variance
from panelqr.inference.feedback import demean, summing
from panelqr.inference.nuisance import Loaded
from panelqr.numerics.algebra import unit_grams, unit_products
from panelqr.samplers import Target

_CLIP = 4.0  # In a row's scale.
_LEAST_CHANGE = 1e-3  # As a share of a factor's variance.


def refitted(
    target: Target, loaded: Loaded, residuals: np.ndarray, scales: np.ndarray, rows: np.ndarray
) -> Loaded:
    """After a least-squares step with the weights ``rows``. None if the factors hardly change."""
    if loaded is None:
        return None
    (factors, loadings), unit, period = loaded, target.unit, target.period
    weights, errors = target.weights / scales**2, np.clip(residuals / scales, -_CLIP, _CLIP)
    change = -demean(target.boxed_x @ (errors @ rows)[:, None], [unit], weights)
    total, felt = summing(period), loadings[unit]
    weighted = felt * weights[:, None]
    grams = np.stack([total @ (weighted * each[:, None]) for each in felt.T], axis=1)
    inverse = np.linalg.pinv(grams, hermitian=True)
    shift = np.einsum("tkj,tj->tk", inverse, total @ (weighted * change))
    if (shift.var(axis=0) <= _LEAST_CHANGE * factors.var(axis=0)).all():
        return None
    # Loadings follow the change in their rows' pull, which their prior balanced before.
    old, new = (demean(each[period], [unit], weights) for each in (factors, factors + shift))
    before = (errors * scales)[:, None]
    after = before + change - (shift[period] * felt).sum(axis=1, keepdims=True)
    pull = unit_products(new, after, weights, target.offsets)
    pull -= unit_products(old, before, weights, target.offsets)
    precision = unit_grams(new, weights, target.offsets)
    precision += np.diag(1 / (unexpected_variance(target, loadings) + 1e-9))
    return factors + shift, loadings + np.linalg.solve(precision, pull)[..., 0]
