"""Where each unit's centre has moved, as when a country's growth slows or comes to match others'.

Three things may foretell a residual: the slow average of earlier ones less their mean, the fast
average less the slow one, and how far the unit has lain from the rest. One regression, pooled over
units and fed only what was known at each row's origin, says how much each has done so.
"""

import numpy as np

from panelqr.equations.moving_scale import FAST, SLOW, lasting
from panelqr.estimation.fit import Fit
from panelqr.forecasting.origin import Origin
from panelqr.numerics.averages import running_mean, smoothed
from panelqr.numerics.levels import middle_level

# Residuals count for at most so many scales, and their averages start from so many rows at zero.
_BOUND, _PRIOR_ROWS = 2.0, 4
# Each share's prior SD, and the rows that a unit's mean needs before it is tested.
_SHARE_SD, _LEAST_ROWS = np.array([0.5, 0.5, 0.3]), 8


def _departures(fit: Fit, origin: Origin) -> np.ndarray:
    """By row, how far its unit's own coefficients put that unit's centre from a typical one's."""
    unit, paths = origin.panel.unit, fit.posterior.unit_mean[:, middle_level(fit.spec.quantiles)]
    x = fit.coordinates.design(origin.panel.x).clip(fit.posterior.lower, fit.posterior.upper)
    rows = (x * (paths - np.median(paths, axis=0))[unit]).sum(axis=1)
    _, code, counts = np.unique(unit, return_inverse=True, return_counts=True)
    means = np.bincount(code, rows) / counts
    return (means - np.median(means))[code]


def learn_moves(
    residuals: np.ndarray, departures: np.ndarray, scales: np.ndarray, unit: np.ndarray, gap: int
) -> dict[int, np.ndarray]:
    """Each unit's three moves after its last row. A residual is known ``gap`` rows later."""
    first = np.searchsorted(unit, unit)
    count = np.arange(len(unit)) - first + 1
    bounded = np.clip(residuals, -_BOUND * scales, _BOUND * scales)
    averages = [running_mean(bounded, first, _PRIOR_ROWS)]
    for decay in (SLOW, FAST):
        mass = 1 - decay**count * max(1 - _PRIOR_ROWS * (1 - decay), 0)
        averages.append(smoothed(bounded, first, decay) / mass)
    mean, moved = running_mean(bounded, first, 0), np.diff(averages, axis=0).T

    later = np.flatnonzero(count > gap + _LEAST_ROWS)
    x = np.c_[moved, -mean - departures][later - gap] / scales[later, None]
    y = (bounded[later] - mean[later - gap]) / scales[later]
    ridge = gap * (y @ y + 1) / (len(y) + 1) / _SHARE_SD**2
    shares = np.linalg.solve(x.T @ x + np.diag(ridge), x.T @ y).clip(0, 1)
    last = np.flatnonzero(np.diff(unit, append=-1))
    return dict(zip(unit[last].tolist(), np.c_[moved, -departures][last] * shares, strict=True))


class Centres:
    """The moves of a fit's units at an origin, given each row's scale."""

    def __init__(self, fit: Fit, origin: Origin, scales: np.ndarray) -> None:
        self._gap, departures = max(fit.spec.horizon, 1), _departures(fit, origin)
        self._moves = learn_moves(
            origin.residuals, departures, scales, origin.panel.unit, self._gap
        )

    def move(self, unit: int, steps: int) -> float:
        """A unit's, some periods after the origin. The two averages' news fades."""
        if unit not in self._moves:
            return 0.0
        return float(self._moves[unit] @ np.r_[lasting(steps, self._gap)[:2], 1])
