r"""What the units' own coefficients leave of errors that are autocorrelated.

Each unit's fit is taken to be a ridge regression with a free level. If the errors have
autocorrelations R and the coefficients really differ by S, the residuals' covariance is

.. math:: (I - H) (R + X S X') (I - H)', \qquad H_{ts} = p_t' b_s
"""

import numpy as np

from panelqr.inference.unit_fits import UnitFits, correlated
from panelqr.numerics.algebra import unit_products
from panelqr.samplers import Target

_UNLIKE = 0.25  # A pair of rows counts for half if their log scales are this far apart.


class Ridges:
    """Those regressions, and the moments of their residuals.

    Parameters
    ----------
    target : Target
        Whose rows these are.
    x : ndarray of shape (n, m)
        What the units' own coefficients multiply, intercept first.
    ridge : ndarray of shape (N, m)
        Their prior precision.
    curvature, scales : ndarray of shape (n,)
        Each row's weight in the fit, and the scale of its error.
    y : ndarray of shape (n,)
        What is left to the units' own coefficients and errors, over those scales.

    Attributes
    ----------
    residuals : ndarray of shape (n,)
        What the regressions leave of ``y``.
    """

    def __init__(
        self,
        target: Target,
        x: np.ndarray,
        ridge: np.ndarray,
        curvature: np.ndarray,
        scales: np.ndarray,
        y: np.ndarray,
    ) -> None:
        self.unit, self.ordinary = target.unit, target.ordinary
        self.lengths = np.diff(target.offsets)
        self._pairs: dict[int, np.ndarray] = {}
        self._offsets, self._logs, self._ridge = target.offsets, np.log(scales), ridge
        self._shares = (self.ordinary / (self.ordinary @ self.lengths))[self.unit]
        self._inverse = UnitFits(x, curvature, target.offsets, ridge).inverse
        self._p = self._times(self._inverse, x / scales[:, None])
        self._b = x * (curvature * scales)[:, None]
        sums = np.add.reduceat(self._b * y[:, None], target.offsets[:-1])
        self._squares = np.einsum("ikj,ij->ik", self._inverse, sums) ** 2
        self.residuals = y - np.einsum("nk,nk->n", self._p, sums[self.unit])

    def _times(self, matrices: np.ndarray, rows: np.ndarray) -> np.ndarray:
        # Column by column, since a matrix for every row could fill the memory.
        products = np.zeros(rows.shape)
        for j, column in enumerate(rows.T):
            products += matrices[self.unit, :, j] * column[:, None]
        return products

    def mean(self, values: np.ndarray) -> float:
        """Over the rows of the units that are not set apart."""
        return float(self._shares @ values)

    def within(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Each unit's part in the mean product of two tables' rows, less their units' means."""
        means = np.add.reduceat(a, self._offsets[:-1]) / self.lengths[:, None]
        return np.bincount(self.unit, np.einsum("nk,nk->n", a - means[self.unit], b) * self._shares)

    def _pair_weights(self, lag: int) -> np.ndarray:
        if lag not in self._pairs:
            pairs = self._shares[lag:] * (self.unit[lag:] == self.unit[:-lag])
            # A slow error moves rows of unlike scales unequally, which would pass for a fast one.
            pairs /= 1 + np.square(np.square((self._logs[lag:] - self._logs[:-lag]) / _UNLIKE))
            self._pairs[lag] = pairs / pairs.sum() / 2
        return self._pairs[lag]

    def changes(self, a: np.ndarray, b: np.ndarray, lag: int) -> np.ndarray:
        """Each unit's part in half the mean product of their changes over so many rows."""
        products = np.einsum("nk,nk->n", a[lag:] - a[:-lag], b[lag:] - b[:-lag])
        return np.bincount(self.unit[lag:], products * self._pair_weights(lag), len(self.lengths))

    def level_share(self, correlations: np.ndarray) -> np.ndarray:
        """For each row, the variance of its unit's mean error."""
        sums = np.cumsum(2 * np.cumsum(correlations) - 1)
        return (sums[self.lengths - 1] / self.lengths**2)[self.unit]

    def _real(self, sums: np.ndarray, variance: float) -> np.ndarray:
        """S times the ridge squared: the coefficients' spread, less what the errors explain."""
        inverse, ridge = self._inverse, self._ridge
        beyond = self._squares / variance - np.einsum("ikj,ikj->ik", inverse @ sums, inverse)
        seen = (1 - inverse.diagonal(0, 1, 2) * ridge) ** 2
        share = self.ordinary @ (beyond * ridge) / (self.ordinary @ seen + 1e-300)
        return (ridge * share.clip(0, 1 / variance))[:, None] * np.eye(len(share))

    def moments(self, correlations: np.ndarray, lag: int) -> tuple[np.ndarray, np.ndarray]:
        """Residuals' variances over errors', and ``changes`` over ``within`` up to ``lag``."""
        p, b, u = self._p, self._b, correlated(self._b, correlations, self._offsets)
        sums = unit_products(b, u, np.ones(len(b)), self._offsets)
        left = 1 - self.mean(self.level_share(correlations))
        # The covariance of rows s and t is R less p_s' u_t and p_t' u_s.
        u -= self._times(sums, p) / 2
        variance = self.mean(self.residuals**2) / max(left - 2 * self.within(p, u).sum(), 1e-9)
        u -= self._times(self._real(sums, variance), p) / 2
        taken = [self.changes(p, u, k + 1).sum() for k in range(lag)]
        changes = 1 - correlations[1 : lag + 1] - 2 * np.array(taken)
        within = left - 2 * self.within(p, u).sum()
        return 1 - 2 * np.einsum("nk,nk->n", p, u), changes / max(within, 1e-9)
