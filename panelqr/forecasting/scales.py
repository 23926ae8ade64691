"""How the units' scales move, as the residuals known at an origin show it."""

import numpy as np

from panelqr.equations.moving_scale import typical_size
from panelqr.estimation.fit import Fit
from panelqr.forecasting.origin import Origin
from panelqr.numerics.tables import SCORES, student

_LEAST_DF, _MOST_DF = 4.0, 100.0


def standard_errors(fit: Fit, origin: Origin) -> np.ndarray:
    """The residuals over their fitted widths: what the unit and its regressors do not explain."""
    panel = origin.panel
    low, high = np.abs(fit.spec.quantiles - np.array([[0.25], [0.75]])).argmin(axis=1)
    slopes = fit.posterior.unit_mean[:, high] - fit.posterior.unit_mean[:, low]
    x = fit.coordinates.design(panel.x)
    widths, near = (x * slopes[panel.unit]).sum(axis=1), fit.in_box(x).all(axis=1) + 1e-30
    usual = np.bincount(panel.unit, np.abs(widths) * near)[panel.unit]
    usual /= np.bincount(panel.unit, near)[panel.unit]
    if fit.spec.moving_scale and fit.spec.quantiles[high] - fit.spec.quantiles[low] < 0.25:
        return origin.residuals / fit.posterior.relative_scale[panel.unit]
    return origin.residuals / np.maximum(widths, usual / 4 + 1e-9)


def tail_dependence(errors: np.ndarray, period: np.ndarray) -> float:
    """The degrees of freedom of a Student-t copula whose sizes go together as the errors' do."""
    sizes = np.minimum(np.abs(errors) / typical_size(errors), 5.0)
    sizes, counts = sizes / max(sizes.mean(), 1e-12) - 1, np.bincount(period)
    products = (np.bincount(period, sizes) ** 2).sum() - sizes @ sizes
    covariance = products / max(counts @ (counts - 1), 1)
    # The log of a Student-t's scale has a variance of about 1 / (2 df).
    return max(0.5 / covariance, _LEAST_DF) if 2 * _MOST_DF * covariance > 1 else np.inf


def joint_scores(normals: np.ndarray, scales: np.ndarray, df: float) -> np.ndarray:
    """Normal scores that share a period's ``scales``, each the root of df over a chi-square."""
    return np.interp(normals * scales, student(df), SCORES)
