"""Forecasts: distributions that integrate over the parameters and the unknown factor."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from scipy import special

from panelqr import _checks
from panelqr._parallel import as_seed
from panelqr.data import Rows
from panelqr.estimation.fit import Fit
from panelqr.exceptions import LimitError
from panelqr.forecasting.distributions import Distributions
from panelqr.forecasting.mixture import Mixture
from panelqr.forecasting.rows import outcome_name
from panelqr.results import aggregate
from panelqr.results.intervals import pointwise
from panelqr.results.levels import level_index

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FAN = (0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95)
_MAX_CELLS = 200_000_000


def predictive_quantiles(fit: Fit, rows: Rows, volatility: str | None = None) -> np.ndarray:
    """The quantiles of each row's predictive distribution, rows by levels."""
    return Mixture(fit, rows, volatility).quantiles(fit.spec.quantiles)


def quantile_moments(fit: Fit, rows: Rows, alpha: float) -> tuple[np.ndarray, ...]:
    """The standard deviation and interval of the quantiles that known parameters would give.

    For an unseen unit, those parameters include its own path.
    """
    mixture, coverage = Mixture(fit, rows), 1 - _checks.probability("alpha", alpha)
    estimate = mixture.quantiles(fit.spec.quantiles)
    se, lower, upper = np.full((3, *estimate.shape), np.nan)
    for row, draws in mixture.quantile_draws():
        se[row], (lower[row], upper[row]) = draws.std(axis=0, ddof=1), pointwise(draws, coverage)
    # Mixing widens the tails, which can carry an estimate past the quantiles that were mixed.
    return se, np.minimum(lower, estimate), np.maximum(upper, estimate)


class Forecast:
    """The predictive distribution of the outcome in some rows.

    It mixes each unit's quantile function over the parameters and over the factor's forecast.
    Between the grid's levels and beyond its ends, it follows the shape of the pooled residuals.

    Attributes
    ----------
    quantiles : DataFrame
        Rows by levels. They never cross. A row with a missing regressor is NaN.
    """

    def __init__(self, fit: Fit, rows: Rows, volatility: str | None = None) -> None:
        self._hold(fit, rows, Mixture(fit, rows, volatility), outcome_name(fit.design), None)

    def _hold(
        self, fit: Fit, rows: Rows, each: Distributions, name: str, horizons: pd.Index | None
    ) -> None:
        self._fit, self._rows, self._distributions = fit, rows, each
        self._name, self._horizons, grid = name, horizons, fit.spec.quantiles
        self.quantiles = pd.DataFrame(each.quantiles(grid), rows.index, level_index(grid))

    @classmethod
    def _of(cls, *parts: Any) -> Self:
        """A forecast of distributions that are not one fit's, from the arguments of ``_hold``."""
        forecast = cls.__new__(cls)
        forecast._hold(*parts)
        return forecast

    def __repr__(self) -> str:
        size = f"{len(self.quantiles):,} rows, {self.quantiles.shape[1]} levels"
        return f"<Forecast of {self._name}: {size}>"

    def _moment(self, order: int, name: str) -> pd.Series:
        return pd.Series(self._distributions.moments[order], self._rows.index, name=name, copy=True)

    @property
    def mean(self) -> pd.Series:
        """Each row's expected outcome."""
        return self._moment(0, "mean")

    @property
    def std(self) -> pd.Series:
        """Each row's standard deviation."""
        return self._moment(1, "std")

    @property
    def skew(self) -> pd.Series:
        """Each row's third standardised moment. It leans heavily on the tails beyond the grid."""
        return self._moment(2, "skew")

    def expected_shortfall(self, alpha: float = 0.05) -> pd.Series:
        """The mean of the outcomes below the ``alpha`` quantile, tails beyond the grid included.

        Parameters
        ----------
        alpha : float
            The share of outcomes in the tail. It need not be within the grid's range.

        Returns
        -------
        Series

        Examples
        --------
        >>> res.forecast(data.tail(3)).expected_shortfall(0.05)
        """
        means = self._distributions.shortfalls(_checks.probability("alpha", alpha))
        return pd.Series(means, self._rows.index, name="expected_shortfall")

    def aggregate(self, weights: Any) -> Self:
        """The forecast of the units' weighted mean, such as an area's growth.

        Quantiles do not add up. These come from 50,000 joint draws as in :meth:`sample`, with a
        fixed seed.

        Parameters
        ----------
        weights : Series or mapping
            A number for each unit in the area. They are scaled to sum to 1.

        Returns
        -------
        Forecast
            With a row for each origin, or for each horizon of a projection's forecast. It is NaN
            at an origin where one of the units has no forecast.
        """
        rows, sums = aggregate.weighted_mean(
            self._fit.design, self._rows, self._distributions, weights, self._horizons
        )
        horizons = None if self._horizons is None else rows.index
        return self._of(self._fit, rows, sums, self._name, horizons)

    def probability_below(self, threshold: Any) -> pd.Series:
        """The probability that the outcome falls below a threshold.

        One below the grid's first level, or above its last, rests on the extended tails.

        Parameters
        ----------
        threshold : float, Series or array_like
            One number, or one for each row. A Series must have the index of ``quantiles``.

        Returns
        -------
        Series
        """
        index = self._rows.index
        if isinstance(threshold, pd.Series) and not threshold.index.equals(index):
            raise ValueError("A Series of thresholds must have the same index as the quantiles.")
        values = np.asarray(threshold, dtype=float)
        if values.shape not in ((), (len(index),)) or np.isnan(values).any():
            raise ValueError(f"threshold must be a number, or one for each of {len(index):,} rows.")
        below = self._distributions.probabilities(np.broadcast_to(values, len(index)))
        return pd.Series(below, index, name="probability")

    def sample(self, size: int = 1000, *, seed: Any = None) -> pd.DataFrame:
        """Draw outcomes.

        Within a draw, all rows share the parameters and one path of the factors, and those of one
        period share a shock to their volatility, and any that stands out in the residuals. Given
        those, rows are independent, even if their outcomes overlap in time. So are the horizons of
        a projection's forecast.

        Parameters
        ----------
        size : int
            The number of draws.
        seed : int or Generator, optional
            The same seed gives the same draws.

        Returns
        -------
        DataFrame
            Rows by draws.
        """
        if _checks.integer("size", size, 1) * len(self.quantiles) > _MAX_CELLS:
            raise LimitError(f"At most {_MAX_CELLS:,} values are drawn at once. Lower size.")
        draws = self._distributions.sample(size, as_seed(seed))
        return pd.DataFrame(draws.T, self._rows.index, pd.RangeIndex(size, name="draw"))

    def _chosen(self, entity: Any) -> np.ndarray:
        """The places of some units' valid rows."""
        rows, keep = self._rows, self._rows.valid
        if entity is not None:
            several = pd.api.types.is_list_like(entity) and not isinstance(entity, tuple)
            wanted, units = list(entity) if several else [entity], rows.entity[keep].unique()
            for label in wanted:
                if label not in units:
                    raise ValueError(
                        f"{label!r} has no forecast. Those begin {units[:8].tolist()}."
                    )
            keep = keep & rows.entity.isin(wanted)
        if not keep.any():
            raise ValueError("There is no row to draw.")
        return np.flatnonzero(keep)

    def _table(self, places: np.ndarray, levels: np.ndarray) -> pd.DataFrame:
        """Some rows' quantiles, labelled by as much as it takes to tell the rows apart."""
        rows, design = self._rows, self._fit.design
        labels = pd.Index([str(unit) for unit in rows.entity[places]])
        if self._horizons is not None:
            labels += pd.Index([f", h={horizon}" for horizon in self._horizons[places]])
        if labels.has_duplicates and rows.dated[places].all():
            labels += pd.Index([f", {design.label(period)}" for period in rows.period[places]])
        if labels.has_duplicates:
            labels += pd.Index([f", row {label}" for label in rows.index[places]])
        return pd.DataFrame(self._distributions.quantiles(levels, places), labels, levels)

    def plot_fan(
        self,
        entity: Any = None,
        *,
        levels: Sequence[float] | None = None,
        history: int = 20,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Plot the outcome's quantiles: a bar for each row, or one unit's after its history.

        Parameters
        ----------
        entity : label or list of labels, optional
            One unit, to draw over time; or a list, to draw side by side. By default, all.
        levels : sequence of float, optional
            By default those nearest 0.05, 0.1, 0.25, 0.5, 0.75, 0.9 and 0.95.
        history : int
            How many of one unit's past outcomes to show.
        ax : Axes, optional
            Where to draw.

        Returns
        -------
        Figure
        """
        from panelqr.results.figures import forecast_plots as plots

        design, rows, places = self._fit.design, self._rows, self._chosen(entity)
        table = self._table(places, plots.fan_levels(self._fit.spec.quantiles, levels, FAN))
        periods = pd.Index(rows.period[places])
        several = pd.api.types.is_list_like(entity) and not isinstance(entity, tuple)
        single = entity is not None and not several
        if (
            not (single and rows.dated[places].all() and periods.is_unique)
            or self._horizons is not None
        ):
            return plots.plot_rows(table, self._name, ax)
        panel = design.panel
        past = np.flatnonzero((panel.unit == rows.unit[places[0]]) & (panel.period < periods.min()))
        past = past[max(len(past) - _checks.integer("history", history, 0), 0) :]
        outcomes = pd.Series(panel.y[past], design.periods[panel.period[past]], name=self._name)
        table.index = pd.Index([design.label(period) for period in periods])
        return plots.plot_path(table, outcomes, str(entity), ax)

    def plot_density(
        self, entity: Any = None, *, threshold: float | None = None, ax: "Axes | None" = None
    ) -> "Figure":
        """Plot the predictive density of up to ten rows, lightly smoothed.

        Parameters
        ----------
        entity : label or list of labels, optional
            The units to draw. By default, all.
        threshold : float, optional
            The area below it is shaded.
        ax : Axes, optional
            Where to draw.

        Returns
        -------
        Figure
        """
        from panelqr.results.figures.forecast_plots import plot_density

        table = self._table(self._chosen(entity), special.ndtr(np.linspace(-3.5, 3.5, 701)))
        return plot_density(table, self._name, threshold, ax)
