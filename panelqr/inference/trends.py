"""A lagged outcome that holds a shared trend, which units follow at unequal speeds.

With a slope near 1 the lag turns each speed into a level, and no loadings seem to differ. The
posterior prefers that to paying for both. But the term's own autoregression falls once units may
differ in that way, where that of random walks with unequal drifts does not.
"""

from dataclasses import dataclass, replace

import numpy as np

from panelqr.inference.autoregression import Autoregression
from panelqr.inference.feedback import demean, summing, typical_length

_ENOUGH_ROWS, _LEAST_ROWS, _LEAST_UNITS = 20_000, 8, 10
_PERSISTENT = 0.6  # A term that is less so hides no trend.
# Loadings must lower it by the first, and by the second over the root of the rows.
_LEAST_FALL, _CHANCE = 0.02, 3.0
_UNFOLLOWED = 0.5
# Free trends may lower that of random walks by chance, and by this over a unit's rows.
_WALKS = 1.5


@dataclass(frozen=True)
class Persistence:
    """A term's, as a sum of own lags.

    Attributes
    ----------
    pooled : float
        With only unit and period effects, and Nickell's bias undone.
    speeds : ndarray of shape (N,)
        Each unit's slope on the term's shared part.
    series, periods
        The term's autoregression, and the periods of its rows.
    """

    pooled: float
    speeds: np.ndarray
    series: Autoregression
    periods: np.ndarray

    @classmethod
    def of(
        cls, x: np.ndarray, unit: np.ndarray, period: np.ndarray, scales: np.ndarray
    ) -> "Persistence | None":
        """Given the units' ``scales``. None if the term, or the panel, is too slight to tell."""
        if (length := typical_length(unit)) < _LEAST_ROWS or len(scales) < _LEAST_UNITS:
            return None
        whole, sizes = demean(x[:, None], [unit], np.ones(len(x))), scales[unit, None]
        own = demean(whole, [unit, period], sizes[:, 0] ** -2)
        some, shared = unit <= unit[min(_ENOUGH_ROWS, len(unit) - 1)], whole - own
        rows, none = (np.array([own, shared]) / sizes)[:, some], np.zeros((some.sum(), 0))
        series = Autoregression(rows[0], rows[1], none, none, np.zeros(0), unit[some])
        if (pooled := series.pooled()) < _PERSISTENT:
            return None
        # One period at the mean speed steadies a unit that has few.
        sums, squares = (summing(unit) @ (np.c_[whole, shared] * shared) + shared.var() + 1e-300).T
        return cls(min(pooled + (1 + pooled) / length, 1), sums / squares, series, period[some])

    @property
    def _chance(self) -> float:
        return _CHANCE / len(self.periods) ** 0.5

    def followed(self, loadings: np.ndarray) -> bool:
        """Whether some loadings, of shape (N, K), hold the speeds."""
        x = np.c_[np.ones(len(loadings)), loadings]
        rest = self.speeds - x @ np.linalg.lstsq(x, self.speeds)[0]
        return bool(rest.var() < _UNFOLLOWED * self.speeds.var())

    def loaded(self) -> float:
        """With loadings on the mean innovation, if they surely lower it; else the pooled one."""
        found = float(self.series.lags()[0].sum())
        return found if found < self.pooled - _LEAST_FALL - self._chance else self.pooled

    def given(self, others: np.ndarray, spreads: np.ndarray, loaded: bool) -> float:
        """Beside other terms, whose trends it may hold, and with loadings only if ``loaded``.

        They are by row and in their units' scales. Units' slopes on them have the ``spreads``.
        """
        series, ones = self.series, np.ones(len(self.periods))
        whole = demean(others[: len(ones)], [series.unit], ones)
        own = demean(whole, [series.unit, self.periods], ones)
        terms = {"others": own, "whole": whole, "spreads": spreads}
        return float(replace(series, shared=series.shared * loaded, **terms).lags()[0].sum())

    def detrended(self) -> tuple[float, float]:
        """With a straight trend for each unit too, and how far chance may lower that."""
        found = replace(self.series, trend=self.periods).lags()[0].sum()
        return float(found), _WALKS / typical_length(self.series.unit) + self._chance
