"""How the units' scales move, as the residuals known at an origin show it."""

import numpy as np

from panelqr.estimation.fit import Fit
from panelqr.forecasting.origin import Origin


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
