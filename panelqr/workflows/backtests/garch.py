"""Brownlees and Souza's pooled GARCH, as a benchmark.

Each unit has an AR(1) and its own residual variance. All share the two parameters of a GARCH(1,1),
which maximise the sum of their Gaussian likelihoods. A forecast resamples the unit's standardised
residuals along paths. The ``arch`` package fits one unbroken series, so it can do neither the
pooling nor the gaps.
"""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy import optimize

from panelqr.data import Design, Rows
from panelqr.data.formula.coding import single
from panelqr.numerics.compiled import compiled

_PATHS = 4096
# An AR(1) takes two of a unit's pairs of neighbouring values.
_FEWEST_PAIRS = 5
_MOST_PERSISTENCE = 0.999
# Persistence, and the latest shock's share of it. The likelihood can have two peaks.
_STARTS = [(p, share) for p in (0.3, 0.6, 0.85, 0.95, 0.99) for share in (0.03, 0.1, 0.3, 0.7)]


@dataclass(frozen=True)
class _Series:
    """The known values of the one-period variable, sorted by unit and then by period."""

    value: np.ndarray
    unit: np.ndarray
    period: np.ndarray

    @classmethod
    def of(cls, design: Design) -> "_Series":
        source, recipe = design._source, design._recipe
        table, reach = source.table, recipe.leads[-1]
        rows = np.arange(len(table.unit))
        if recipe.window is not None:
            rows = rows[table.period >= recipe.window[0]]
        # A row that is given no weight takes with it the value on which its outcome ends.
        owner = table.find(rows, -reach)
        rows = rows[(owner < 0) | (source.weights[owner] > 0)]
        value = design._program.outcome.evaluate(table, rows, design._sample.memory)
        values = single(value, recipe.formula.outcome)
        known = np.isfinite(values)
        return cls(values[known], table.unit[rows[known]], table.period[rows[known]])

    @property
    def paired(self) -> np.ndarray:
        """The places of the values that directly follow another of their unit."""
        return 1 + np.flatnonzero((np.diff(self.unit) == 0) & (np.diff(self.period) == 1))


@compiled
def _variances(
    shocks: np.ndarray, unit: np.ndarray, period: np.ndarray, alpha: float, beta: float
) -> np.ndarray:
    """Each shock's conditional variance, in units of the usual. Over a gap it returns towards 1."""
    variances = np.ones(len(shocks))
    for k in range(1, len(shocks)):
        if unit[k] == unit[k - 1]:
            excess = alpha * (shocks[k - 1] ** 2 - 1) + beta * (variances[k - 1] - 1)
            variances[k] += excess * (alpha + beta) ** (period[k] - period[k - 1] - 1)
    return variances


def _dynamics(shocks: np.ndarray, unit: np.ndarray, period: np.ndarray) -> tuple[float, float]:
    """The shared weights of the latest squared shock and of the latest variance."""

    def weights(point: Any) -> tuple[float, float]:
        return float(point[0] * point[1]), float(point[0] * (1 - point[1]))

    def loss(point: Any) -> float:
        variances = _variances(shocks, unit, period, *weights(point))
        return float(np.mean(np.log(variances) + shocks**2 / variances))

    if not len(shocks):
        return 0.0, 0.0
    bounds = [(0, _MOST_PERSISTENCE), (0, 1)]
    return weights(optimize.minimize(loss, min(_STARTS, key=loss), bounds=bounds).x)


@cache
def _strata(step: int) -> np.ndarray:
    """Evenly spread uniforms in a fixed shuffled order, so that forecasts need no seed."""
    return (np.random.default_rng(step).permutation(_PATHS) + 0.5) / _PATHS


class Garch:
    """The model fitted to a window. Its arrays are by the source's unit codes."""

    def __init__(self, trained: Design, levels: np.ndarray) -> None:
        self.levels = levels
        series = _Series.of(trained)
        paired, count = series.paired, len(trained._source.entities)
        unit, now, before = series.unit[paired], series.value[paired], series.value[paired - 1]
        pairs = np.bincount(unit, minlength=count)

        def mean(values: np.ndarray) -> np.ndarray:
            return np.bincount(unit, values, count) / np.maximum(pairs, 1)

        centred = before - mean(before)[unit]
        spread = mean(centred**2)
        varies = spread > 1e-24 * mean(before**2)
        slope = mean(centred * (now - mean(now)[unit])) / np.where(varies, spread, np.inf)
        self.slope = slope.clip(-1, 1)
        self.intercept = mean(now) - self.slope * mean(before)
        scale = np.sqrt(mean((now - self.intercept[unit] - self.slope[unit] * before) ** 2))
        # A unit that its AR(1) fits to rounding has no shocks.
        self.scale = np.where(scale > 1e-12 * np.sqrt(mean(now**2)), scale, 0.0)
        self.scale[pairs < _FEWEST_PAIRS] = np.nan

        shocks, unit, period = self._shocks(series)
        self.alpha, self.beta = _dynamics(shocks, unit, period)
        standard = shocks / np.sqrt(_variances(shocks, unit, period, self.alpha, self.beta))
        ends = np.searchsorted(unit, np.arange(1, count))
        self.residuals = [np.sort(each) for each in np.split(standard, ends)]

    def _shocks(self, series: _Series) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The AR(1)'s residuals over their usual size, with their units and periods."""
        paired = series.paired
        paired = paired[self.scale[series.unit[paired]] > 0]
        unit = series.unit[paired]
        fitted = self.intercept[unit] + self.slope[unit] * series.value[paired - 1]
        return (series.value[paired] - fitted) / self.scale[unit], unit, series.period[paired]

    def _outcomes(self, unit: int, value: float, variance: float, counted: np.ndarray) -> Any:
        """Each path's sum over the counted steps, from the last value and the next variance."""
        residuals = self.residuals[unit] if self.scale[unit] else np.zeros(1)
        path, variances, total = np.full(_PATHS, value), np.full(_PATHS, variance), np.zeros(_PATHS)
        for step, counts in enumerate(counted):
            shock = np.sqrt(variances) * residuals[(_strata(step) * len(residuals)).astype(int)]
            path = self.intercept[unit] + self.slope[unit] * path + self.scale[unit] * shock
            variances = 1 + self.alpha * (shock**2 - 1) + self.beta * (variances - 1)
            total += counts * path
        return total

    def __call__(self, known: Design, rows: Rows) -> np.ndarray:
        """The quantiles of some rows' outcomes, given the values known by then."""
        series, recipe = _Series.of(known), known._recipe
        shocks, unit, period = self._shocks(series)
        quantiles = np.full((len(rows.index), len(self.levels)), np.nan)
        for row, own in enumerate(known._source.entities.get_indexer(rows.entity)):
            last = np.searchsorted(series.unit, own, "right") - 1
            if np.isnan(self.scale[own]) or last < 0 or series.unit[last] != own:
                continue
            # One more shock, not yet seen, stands for the period after the last value.
            past = slice(*np.searchsorted(unit, [own, own + 1]))
            dates = np.append(period[past], series.period[last] + 1)
            filtered = np.append(shocks[past], 0.0), np.zeros_like(dates), dates
            variance = _variances(*filtered, self.alpha, self.beta)[-1]
            wanted = known._first + rows.period[row] + np.array(recipe.leads)
            counted = np.isin(np.arange(dates[-1], wanted[-1] + 1), wanted)
            paths = self._outcomes(own, series.value[last], variance, counted)
            quantiles[row] = np.quantile(paths, self.levels)
        averaged = recipe.projection is not None and recipe.projection[1] == "average"
        return quantiles / len(recipe.leads) if averaged else quantiles
