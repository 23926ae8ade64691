"""A row's predictive distribution: its quantile function mixed over parameters and the factor.

The outcome is ``Q_s(U) + m_s + e_s``: draw s's quantile function at a uniform rank, the factor's
mean, and the factor's surprise. A weighted lattice over (U, e, s) integrates it, so results are
deterministic, and quantiles are read from one sorted sample, so they cannot cross.
"""

import math
from collections.abc import Iterator
from functools import cache, cached_property
from itertools import zip_longest

import numpy as np
from scipy import special

from panelqr import _checks
from panelqr._parallel import stream
from panelqr.data import Rows
from panelqr.equations.outlook import Past, Pattern, pattern
from panelqr.estimation.fit import Fit
from panelqr.forecasting.paths import (
    SCORES,
    Shape,
    central_residuals,
    chosen_draws,
    new_unit_paths,
    tabulate,
    unit_volatility,
)
from panelqr.forecasting.rows import driver_futures, steps_ahead
from panelqr.specification import Specification

# Consecutive Fibonacci numbers give the most even lattices in two dimensions.
_FINE, _COARSE = (17711, 10946), (987, 610)
_WIDENING = 1.4
_SURPRISES = 100_000
# Each period ahead costs a step on every path, so a row further than this gets a tenth of them.
_NEAR = 250
_NEW_UNITS = 4000
_VOLATILITIES = {
    "constant": (),
    "units": ("units",),
    "factor": ("factor",),
    "both": ("units", "factor"),
}


@cache
def _lattice(size: int, step: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Two independent normal scores and a weight. The points are spread out to reach the tails."""
    point = np.arange(size)
    first, second = _WIDENING * special.ndtri((np.array([point, point * step % size]) + 0.5) / size)
    weights = np.exp((_WIDENING**-2 - 1) * (first**2 + second**2) / 2)
    return first, second, weights / weights.sum()


def _distribution(values: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    order = np.argsort(values)
    weights = weights[order]
    return values[order], np.cumsum(weights) - weights / 2


def chosen_volatility(spec: Specification, volatility: str | None) -> str:
    """Whose volatility moves with time. The paper's model has none that does."""
    if volatility is None:
        return "constant" if spec.preset == "published" else "both"
    return _checks.one_of("volatility", volatility, _VOLATILITIES)


class Mixture:
    """The predictive distributions of some rows. Rows that are not valid give NaN."""

    def __init__(self, fit: Fit, rows: Rows, volatility: str | None = None) -> None:
        self._fit, self._rows = fit, rows
        self._chain, self._draw = chosen_draws(fit)
        self._valid: np.ndarray = np.flatnonzero(rows.valid)
        self._x = np.zeros(rows.x.shape)
        self._x[self._valid] = fit.coordinates.design(rows.x[self._valid])
        residuals = central_residuals(fit)
        moving = _VOLATILITIES[chosen_volatility(fit.spec, volatility)]
        self._shape, self._steps = Shape.of(fit, residuals), steps_ahead(fit, rows)
        self._volatility = unit_volatility(fit, residuals) if "units" in moving else None
        chosen, period = (self._chain, self._draw), fit.design.panel.period
        past = Past(fit.posterior.arrays, chosen, period, fit.spec.horizon, moving)
        self._outlooks = [part.outlook(past) for part in fit.posterior.shifts]
        self._codes = [part.codes(rows) for part in fit.posterior.shifts]
        self._futures = driver_futures(fit, rows)

    def _population(self, rng: np.random.Generator) -> np.ndarray:
        """Paths of new units. Entry j belongs to draw ``j % S``, as it does for a known unit."""
        repeats = _NEW_UNITS // (2 * len(self._chain))
        chain, draw = np.tile(self._chain, repeats), np.tile(self._draw, repeats)
        return new_unit_paths(rng, self._fit, chain, draw)

    @cached_property
    def _new_paths(self) -> np.ndarray:
        return self._population(stream(0, 0))

    def _curves(self, row: int) -> np.ndarray:
        """Draws of a row's quantile function, with the factor at its mean."""
        posterior, unit, x = self._fit.posterior, self._rows.unit[row], self._x[row]
        if unit < 0:
            quantiles = self._new_paths @ x
        else:
            quantiles = posterior.unit[self._chain, self._draw // posterior.thin, unit] @ x
            quantiles += posterior.unit_mean[unit] @ x - quantiles.mean(axis=0)
        for outlook, codes in zip(self._outlooks, self._codes, strict=True):
            shift = outlook.mean(codes[row], self._futures[row])
            quantiles += np.resize(shift, len(quantiles))[:, None]
        curves = self._shape.extend(quantiles, unit)
        if self._volatility and unit >= 0 and self._steps[row]:
            below, way = self._shape.locate(np.zeros(1))
            median = (1 - way) * curves[:, below] + way * curves[:, below + 1]
            curves = median + (curves - median) * self._volatility.multiplier(
                unit, self._steps[row]
            )
        return curves

    def _surprises(
        self, seed: int, pick: np.ndarray, rows: np.ndarray
    ) -> Iterator[tuple[Pattern, np.ndarray]]:
        """The sum of the parts' surprises. A part has one for every pattern, in order, or none."""
        futures = [self._futures[row] for row in rows]
        each = (outlook.surprises(seed, pick, futures) for outlook in self._outlooks)
        for found in zip_longest(*each):
            patterns, values = zip(*filter(None, found), strict=True)
            yield patterns[0], np.sum(values, axis=0)

    @cached_property
    def _tables(self) -> dict[Pattern, np.ndarray]:
        pick = np.arange(_SURPRISES) % len(self._chain)
        near = np.array([len(self._futures[row]) <= _NEAR for row in self._valid], dtype=bool)
        groups = (pick, self._valid[near]), (pick[: _SURPRISES // 10], self._valid[~near])
        return {key: tabulate(each) for group in groups for key, each in self._surprises(0, *group)}

    @cached_property
    def _earlier(self) -> np.ndarray | None:
        sample = np.asarray(sum(outlook.earlier() for outlook in self._outlooks))
        return tabulate(sample) if sample.ndim else None

    def _surprise(self, row: int) -> np.ndarray | None:
        """The quantiles at ``SCORES`` of the row's surprise, if it has one."""
        if self._rows.period[row] < 0:
            return self._earlier
        return self._tables.get(pattern(self._futures[row]))

    def _distributions(self, rows: np.ndarray) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """Each row's sorted outcomes, and the probability below each."""
        own, common, weights = _lattice(*_FINE)
        below, way = self._shape.locate(own)
        # A third irrational step shares the points evenly among the draws.
        share = np.arange(len(own)) * np.sqrt(2) % 1
        for row in rows:
            curves, table = self._curves(row), self._surprise(row)
            pick = (share * len(curves)).astype(int)
            values = (1 - way) * curves[pick, below] + way * curves[pick, below + 1]
            if table is not None:
                values += np.interp(common, SCORES, table)
            yield row, *_distribution(self._fit.coordinates.outcome(values), weights)

    def quantiles(self, levels: np.ndarray, places: np.ndarray | None = None) -> np.ndarray:
        """The quantiles of all rows, or of some valid ones: rows by levels."""
        result = np.full((len(self._x), len(levels)), np.nan)
        for row, values, probability in self._distributions(
            self._valid if places is None else places
        ):
            result[row] = np.interp(levels, probability, values)
        return result if places is None else result[places]

    def probabilities(self, thresholds: np.ndarray) -> np.ndarray:
        """The probability that each row falls below its threshold."""
        result = np.full(len(self._x), np.nan)
        for row, values, probability in self._distributions(self._valid):
            result[row] = np.interp(thresholds[row], values, probability, 0, 1)
        return result

    def quantile_draws(self) -> Iterator[tuple[int, np.ndarray]]:
        """Each valid row's quantiles if the parameters were known, draws by levels."""
        own, common, weights = _lattice(*_COARSE)
        below, way = self._shape.locate(own)
        levels = self._fit.spec.quantiles
        for row in self._valid:
            curves, table = self._curves(row), self._surprise(row)
            quantiles = curves[:, 1:-1]
            if table is not None:
                curves, steps = curves[:1000], max(self._steps[row], 1)
                sizes = math.prod(outlook.sizes(steps) for outlook in self._outlooks)
                values = (1 - way) * curves[:, below] + way * curves[:, below + 1]
                values += np.outer(np.resize(sizes, len(curves)), np.interp(common, SCORES, table))
                pairs = (_distribution(each, weights) for each in values)
                quantiles = np.array([np.interp(levels, at, each) for each, at in pairs])
            yield row, self._fit.coordinates.outcome(quantiles)

    def sample(self, size: int, seed: int) -> np.ndarray:
        """Joint draws of the outcomes, draws by rows."""
        rng, count = stream(seed, 0), len(self._chain)
        pick = rng.integers(count, size=size)
        result = np.full((size, len(self._x)), np.nan)
        surprises = dict(self._surprises(seed, pick, self._valid))
        new_units: dict[object, np.ndarray] = {}
        for row in self._valid:
            curves, which = self._curves(row), pick
            if self._rows.unit[row] < 0:
                if (label := self._rows.entity[row]) not in new_units:
                    new_units[label] = pick + count * rng.integers(len(curves) // count, size=size)
                which = new_units[label]
            below, way = self._shape.locate(rng.standard_normal(size))
            values = (1 - way) * curves[which, below] + way * curves[which, below + 1]
            values += surprises.get(pattern(self._futures[row]), 0.0)
            result[:, row] = self._fit.coordinates.outcome(values)
        return result
