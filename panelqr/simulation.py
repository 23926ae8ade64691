"""Panels whose quantile paths are known, for testing a design like one's own."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import signal, special, stats

from panelqr import _checks
from panelqr.data import quantile_grid
from panelqr.exceptions import LimitError
from panelqr.priors import Bernstein

_TERMS = ["Intercept", "x1", "x2", "x3"]
_BURN, _MOST_ROWS = 100, 20_000_000
_ERRORS = {"t": stats.t(5), "normal": stats.norm(), "heavy": stats.t(3), "skewed": stats.chi2(3)}
_Paths = Callable[[np.ndarray], np.ndarray]
"""Maps levels of shape (N, any) to coefficients of shape (N, any, 4)."""


@dataclass(frozen=True)
class Simulation:
    """A simulated panel, and the truth that a fit should recover.

    Attributes
    ----------
    data : DataFrame
        Columns unit, period, y, x1, x2, x3, and the drivers w1 and w2.
    formula : str
        The correctly specified model.
    unit_paths : ndarray of shape (N, L, 4)
        The true coefficients by unit, level and term, as in ``results.draws("unit")``.
    params : DataFrame
        Their average over units, terms by levels, as in ``results.params``.
    factor : Series
        The common effect, which sums to zero.
    """

    data: pd.DataFrame
    formula: str
    unit_paths: np.ndarray
    params: pd.DataFrame
    factor: pd.Series


def _autoregression(shocks: np.ndarray, persistence: float) -> np.ndarray:
    """An AR(1) along the last axis that keeps the shocks' variance, less its burn-in."""
    return signal.lfilter([np.sqrt(1 - persistence**2)], [1, -persistence], shocks)[..., _BURN:]


def _overlapping(series: np.ndarray, horizon: int) -> np.ndarray:
    return np.lib.stride_tricks.sliding_window_view(series, horizon, axis=-1).sum(axis=-1)


def _location_scale(
    rng: np.random.Generator, units: int, errors: Any, spreads: tuple[float, float], tail: float
) -> _Paths:
    scale = np.exp(spreads[0] * rng.standard_normal(units) - spreads[0] ** 2 / 2)
    location = [1.0, 0.5, 0.5, -0.3] + rng.standard_normal((units, 4)) * [1, *[spreads[1]] * 3]
    widening = np.outer(scale, [1, tail, 0, 0])

    def paths(levels: np.ndarray) -> np.ndarray:
        quantiles = (errors.ppf(levels) - errors.mean()) / errors.std()
        return location[:, None] + quantiles[:, :, None] * widening[:, None]

    return paths


def _appendix(rng: np.random.Generator, units: int) -> _Paths:
    grid = np.arange(1, 100) / 100
    population = Bernstein(5).design(grid) @ np.sort(rng.standard_normal((6, 4)), axis=0)
    root = np.linalg.cholesky(np.exp(-np.abs(np.subtract.outer(grid, grid)) / 0.5))
    table = population + 0.2 * root @ rng.standard_normal((units, 99, 4))
    rows = np.arange(units)[:, None]
    return lambda levels: table[rows, np.clip(np.ceil(levels * 99).astype(int), 1, 99) - 1]


def simulate(
    n_units: int = 33,
    n_periods: int = 180,
    *,
    design: str = "location_scale",
    quantiles: Any = None,
    horizon: int = 1,
    errors: str = "t",
    autocorrelation: float = 0.0,
    scale_spread: float = 0.3,
    slope_spread: float = 0.1,
    tail_effect: float = 0.5,
    factor: bool = True,
    seed: int | np.random.Generator | None = None,
) -> Simulation:
    r"""Simulate a panel with known quantile paths.

    In the location-scale design, :math:`y = a_i + x' b_i + f_t + s_i (1 + c\, x_1) e`. So x1, which
    is uniform, widens the distribution. x2 is an AR(0.8) and x3 an AR(0.5) common to all units, and
    both only shift it. The factor is an AR(0.5) with two drivers.

    The appendix design is the paper's: three uniform regressors, a population path with sorted
    Gaussian Bernstein coefficients, Gaussian-process deviations, and autocorrelated ranks. The
    paper leaves open the degree and the deviations' size and length scale: here 5, 0.2 and 0.5.

    Parameters
    ----------
    n_units, n_periods : int
        N and T.
    design : {"location_scale", "appendix"}
        See above. ``errors`` to ``tail_effect`` concern only the first.
    quantiles : array_like, optional
        The levels at which to report the truth; by default 0.01, 0.02, ..., 0.99.
    horizon : int
        The errors' ranks overlap over this many periods, as in a local projection.
    errors : {"t", "normal", "heavy", "skewed"}
        t(5), Gaussian, t(3) or chi-square(3), each standardised.
    autocorrelation : float
        The AR(1) coefficient of the errors' normal scores.
    scale_spread, slope_spread : float
        The standard deviations over units of the log scale and of each slope.
    tail_effect : float
        c above.
    factor : bool
        Whether there is a common effect.
    seed : int, optional
        Seeds the draw.

    Returns
    -------
    Simulation

    Examples
    --------
    >>> import panelqr as pq
    >>> truth = pq.simulate(20, 60, quantiles=[0.1, 0.5, 0.9], seed=0)
    >>> truth.formula, truth.data.head(), truth.params
    """
    units = _checks.integer("n_units", n_units, 1)
    periods = _checks.integer("n_periods", n_periods, 2)
    length = _BURN + periods + _checks.integer("horizon", horizon, 1, 1000) - 1
    if units * length > _MOST_ROWS:
        raise LimitError(f"At most {_MOST_ROWS:,} rows are simulated. Ask for a smaller panel.")
    if not (abs(autocorrelation) < 1 and tail_effect > -1 and min(scale_spread, slope_spread) >= 0):
        raise ValueError(
            "autocorrelation must lie between -1 and 1, tail_effect above -1, and the spreads at "
            "or above 0."
        )
    levels, rng = quantile_grid(quantiles), np.random.default_rng(seed)
    shocks, x = rng.standard_normal((units, length)), np.ones((units, periods, 4))
    x[:, :, 1:] = rng.random((units, periods, 3))
    if _checks.one_of("design", design, ("location_scale", "appendix")) == "appendix":
        paths = _appendix(rng, units)
        series = np.array([_autoregression(row, rng.uniform(0.3, 0.7)) for row in shocks])
        ranks = (stats.rankdata(_overlapping(series, horizon), axis=1) - 0.5) / periods
    else:
        law = _ERRORS[_checks.one_of("errors", errors, _ERRORS)]
        paths = _location_scale(rng, units, law, (scale_spread, slope_spread), tail_effect)
        x[:, :, 2] = _autoregression(rng.standard_normal((units, _BURN + periods)), 0.8)
        x[:, :, 3] = _autoregression(rng.standard_normal(_BURN + periods), 0.5)
        lags = np.abs(np.subtract.outer(np.arange(horizon), np.arange(horizon)))
        sums = _overlapping(_autoregression(shocks, autocorrelation), horizon)
        ranks = special.ndtr(sums / np.sqrt((float(autocorrelation) ** lags).sum()))

    drivers = rng.standard_normal((3, _BURN + periods))
    common = _autoregression([0.3, -0.2, 0.5] @ drivers, 0.5) * bool(factor)
    common -= common.mean()
    columns = {
        "unit": np.repeat(np.arange(units), periods),
        "period": np.tile(np.arange(periods), units),
        "y": ((x * paths(ranks)).sum(axis=2) + common).ravel(),
        **{f"x{k}": x[:, :, k].ravel() for k in (1, 2, 3)},
        **{f"w{k + 1}": np.tile(drivers[k, _BURN:], units) for k in (0, 1)},
    }
    truth = paths(np.tile(levels, (units, 1)))
    return Simulation(
        pd.DataFrame(columns),
        "y ~ x1 + x2 + x3 + C(unit)" + " | factor(w1, w2)" * bool(factor),
        truth,
        pd.DataFrame(truth.mean(axis=0).T, index=_TERMS, columns=levels),
        pd.Series(common, name="factor"),
    )
