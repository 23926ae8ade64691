"""How the units' own errors go together: in size, and through shocks that the model lacks."""

from dataclasses import replace

import numpy as np

from panelqr.equations.loadings import mean_factors
from panelqr.equations.moving_scale import typical_size
from panelqr.estimation.fit import Fit
from panelqr.forecasting.origin import Origin
from panelqr.inference.checks.stand_ins import StandIns
from panelqr.inference.components import Table
from panelqr.numerics.averages import mean_product
from panelqr.numerics.tables import SCORES, student

_LEAST_DF, _MOST_DF = 4.0, 100.0


def tail_dependence(errors: np.ndarray, period: np.ndarray) -> float:
    """The degrees of freedom of a Student-t copula whose sizes go together as the errors' do."""
    sizes = np.minimum(np.abs(errors) / typical_size(errors), 5.0)
    covariance = mean_product(sizes / max(sizes.mean(), 1e-12) - 1, period)
    # The log of a Student-t's scale has a variance of about 1 / (2 df).
    return max(0.5 / covariance, _LEAST_DF) if 2 * _MOST_DF * covariance > 1 else np.inf


def left_over(fit: Fit, origin: Origin) -> np.ndarray:
    """Each unit's correlations with the residuals' components that stand out: (N + 1, K).

    The last row is a new unit's.
    """
    panel, loaded = origin.panel, mean_factors(fit.posterior.shifts, fit.posterior.arrays)
    fits = StandIns.of(panel, panel.x[:, :0], origin.residuals.clip(-1e30, 1e30), loaded)
    # A factor that is spent on a trend leaves even the mean shock in the residuals.
    fits = replace(fits, factor=False)
    if not (count := fits.beyond_noise):
        return np.zeros((panel.n_units + 1, 0))
    table = Table(panel.unit, panel.period).of(fits.fitted[:, 0])
    table /= np.linalg.norm(table, axis=1, keepdims=True) + 1e-300
    _, values, series = np.linalg.svd(table, full_matrices=False)
    series, noise = series[:count].T, (values[count:] ** 2).sum() / (len(table) - count)
    found = table @ series / np.sqrt((table != 0) @ series**2 + 1e-12)
    found *= np.sqrt(np.maximum(1 - noise / values[:count] ** 2, 0))
    found /= np.maximum(np.linalg.norm(found, axis=1, keepdims=True), 1)
    return np.vstack([found, found.mean(axis=0)])


class Copula:
    """Draws of rows' normal scores. Rows so many periods after the origin share their shocks."""

    def __init__(self, rng: np.random.Generator, size: int, df: float, felt: np.ndarray) -> None:
        self._rng, self._size, self._df, self._felt = rng, size, df, felt
        self._shared: dict[int, tuple[np.ndarray, np.ndarray | float]] = {}

    def scores(self, unit: int, steps: int) -> np.ndarray:
        """One row's. Within the sample they are independent of all others."""
        rng, size, df, felt = self._rng, self._size, self._df, self._felt[unit]
        scores = rng.standard_normal(size)
        if not steps:
            return scores
        if steps not in self._shared:
            scales = np.sqrt(df / rng.chisquare(df, size)) if df < np.inf else 1.0
            self._shared[steps] = rng.standard_normal((len(felt), size)), scales
        shocks, scales = self._shared[steps]
        scores = np.sqrt(max(1 - felt @ felt, 0)) * scores + felt @ shocks
        return np.interp(scores * scales, student(df), SCORES) if df < np.inf else scores
