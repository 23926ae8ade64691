r"""Koenker and Machado's (1999) goodness of fit.

.. math:: R^1(\tau) = 1 - \sum w \rho_\tau(y - \hat q) \,/\, \min_c \sum w \rho_\tau(y - c)
"""

import numpy as np

from panelqr.estimation.fit import Fit
from panelqr.results.levels import level_weights
from panelqr.results.prediction import fitted


def pseudo_rsquared(fit: Fit, levels: np.ndarray) -> np.ndarray:
    """The share of one overall quantile's check loss that the fit removes, at each level."""
    panel, quantiles = fit.design.panel, fitted(fit, rearranged=False)
    overall = np.quantile(panel.y, levels, weights=panel.weights, method="inverted_cdf")

    def loss(tau: float, quantile: np.ndarray) -> float:
        residuals = panel.y - quantile
        return float(panel.weights @ (residuals * (tau - (residuals < 0))))

    ratios = [
        loss(tau, quantiles @ level_weights(fit.spec.quantiles, tau)) / loss(tau, constant)
        for tau, constant in zip(levels, overall, strict=True)
    ]
    return 1 - np.array(ratios)
