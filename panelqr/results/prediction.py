"""The outcome's quantiles for given rows, and the uncertainty about them."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from panelqr import _checks
from panelqr.data import Panel, Rows
from panelqr.estimation.fit import Fit
from panelqr.forecasting.rows import some_rows, warn_of_extrapolation
from panelqr.results import forecast
from panelqr.results.effects.shocks import read_terms, unit_means
from panelqr.results.intervals import chunks, pointwise, pooled
from panelqr.results.levels import level_index
from panelqr.results.selection import entity_index


def _conditional(fit: Fit, rows: Panel | Rows, at: Any, rearranged: bool) -> np.ndarray:
    """The posterior mean of the quantiles, given the factor of each row's period."""
    posterior, x, unit = fit.posterior, fit.coordinates.design(rows.x[at]), rows.unit[at]
    quantiles = np.empty((len(x), len(fit.spec.quantiles)))
    # The layout decides the order of a sum, and a loaded fit must give the very same numbers.
    paths = np.ascontiguousarray(posterior.unit_mean)
    for part in chunks(len(x), paths[0].size):
        quantiles[part] = np.einsum("mlp,mp->ml", paths[unit[part]], x[part])
    quantiles += posterior.shift(rows, at)[:, None]
    if rearranged:
        quantiles.sort(axis=1)
    return fit.coordinates.outcome(quantiles)


def fitted(fit: Fit, rearranged: bool) -> np.ndarray:
    """The fitted quantiles, in the order of the panel's rows."""
    return _conditional(fit, fit.design.panel, slice(None), rearranged)


def in_data_order(fit: Fit, values: np.ndarray) -> pd.DataFrame:
    """Label an array of the panel's rows by levels, in the order in which the user gave them."""
    return pd.DataFrame(values[fit.design.order], fit.design.index, level_index(fit.spec.quantiles))


def _typical_rows(fit: Fit) -> Rows:
    """For each unit, an undated row at its means."""
    design, labels = fit.design, entity_index(fit.design)
    return Rows(
        index=labels,
        x=unit_means(design, design.panel.x),
        unit=np.arange(len(labels)),
        entity=labels,
        period=np.zeros(len(labels), dtype=int),
        dated=np.zeros(len(labels), dtype=bool),
        drivers=np.full((len(labels), len(design.driver_names)), np.nan),
        valid=np.ones(len(labels), dtype=bool),
        y=np.full(len(labels), np.nan),
        effects=np.full((len(labels), design.panel.effects.shape[1]), -1),
    )


def read_rows(fit: Fit, data: Any, scenario: Mapping[str, float] | None = None) -> Rows:
    """The rows to predict for, with a scenario's values laid over them."""
    rows = _typical_rows(fit) if data is None and scenario is not None else fit.design.rows(data)
    if scenario is not None:
        x = rows.x.copy()
        for column, value in read_terms(fit.design, scenario, "scenario").items():
            x[rows.valid, column] = value
        rows = replace(rows, x=x)
    warn_of_extrapolation(fit, rows)
    return rows


def _estimated(fit: Fit, rows: Rows) -> np.ndarray:
    """Which rows have a fitted unit and need no factor beyond the estimated one."""
    panel = fit.design.panel
    known = (rows.period < panel.n_periods) & (rows.dated | (panel.drivers is None))
    for part in fit.posterior.shifts:
        known &= np.isin(part.codes(rows), part.codes(panel))
    return rows.valid & (rows.unit >= 0) & known


class Prediction:
    """Predicted quantiles, and the uncertainty about each, from ``get_prediction``.

    The intervals are for the quantiles. A range for the outcome is a pair of the quantiles.

    Attributes
    ----------
    predicted : DataFrame
        The quantiles, rows by levels.
    """

    def __init__(self, fit: Fit, rows: Rows, rearranged: bool) -> None:
        self._fit, self._rows, self._rearranged = fit, rows, rearranged
        estimated = _estimated(fit, rows)
        self._inside = inside = np.flatnonzero(estimated)
        self._beyond = beyond = np.flatnonzero(rows.valid & ~estimated)
        self._unknown = some_rows(rows, beyond)
        self._moments: dict[float, np.ndarray] = {}
        values = np.full((len(rows.x), len(fit.spec.quantiles)), np.nan)
        values[inside] = _conditional(fit, rows, inside, rearranged)
        if len(beyond):
            values[beyond] = forecast.predictive_quantiles(fit, self._unknown)
        self.predicted = self._label(values)

    def _label(self, values: np.ndarray) -> pd.DataFrame:
        levels = level_index(self._fit.spec.quantiles)
        return pd.DataFrame(values, self._rows.index, levels, copy=True)

    def _inside_draws(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """A few rows of one unit at a time, and the draws of their quantiles: (S, rows, L)."""
        posterior, coordinates, rows = self._fit.posterior, self._fit.coordinates, self._rows
        units = pooled(posterior.unit)
        for unit, places in pd.Series(self._inside).groupby(rows.unit[self._inside]):
            paths = units[:, unit].swapaxes(1, 2).astype(float)
            for part in chunks(len(places), paths[:, 0].size):
                chosen = places.to_numpy()[part]
                draws = coordinates.design(rows.x[chosen]) @ paths
                shift = posterior.shift(rows, chosen, kept=True)
                draws += pooled(shift)[:, :, None]
                if self._rearranged:
                    draws.sort(axis=2)
                yield chosen, coordinates.outcome(draws)

    def _uncertainty(self, alpha: float) -> np.ndarray:
        """The standard deviation and both ends of the interval: (3, rows, L)."""
        if _checks.probability("alpha", alpha) not in self._moments:
            moments = np.full((3, *self.predicted.shape), np.nan)
            for chosen, draws in self._inside_draws():
                moments[:, chosen] = draws.std(axis=0, ddof=1), *pointwise(draws, 1 - alpha)
            if len(self._beyond):
                moments[:, self._beyond] = forecast.quantile_moments(
                    self._fit, self._unknown, alpha
                )
            self._moments[alpha] = moments
        return self._moments[alpha]

    @property
    def se(self) -> pd.DataFrame:
        """The posterior standard deviation of each quantile, rows by levels."""
        return self._label(self._uncertainty(next(iter(self._moments), 0.05))[0])

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Equal-tailed intervals, whose ``["lower"]`` and ``["upper"]`` are rows by levels."""
        _, lower, upper = self._uncertainty(alpha)
        return pd.concat({"lower": self._label(lower), "upper": self._label(upper)}, axis=1)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """A long table of ``tau``, ``estimate``, ``std_error``, ``lower`` and ``upper``."""
        se, lower, upper = self._uncertainty(alpha).reshape(3, -1)
        grid = self._fit.spec.quantiles
        table = {
            "tau": np.tile(grid, len(self.predicted)),
            "estimate": self.predicted.to_numpy().ravel(),
            "std_error": se,
            "lower": lower,
            "upper": upper,
        }
        return pd.DataFrame(table, self._rows.index.repeat(len(grid)))

    def __repr__(self) -> str:
        return f"<Prediction: {len(self.predicted):,} rows, {self.predicted.shape[1]} levels>"
