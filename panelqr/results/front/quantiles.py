"""The part of the results that gives the outcome's quantiles."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import pandas as pd

from panelqr.forecasting.rows import forecast_rows
from panelqr.results import crossing, diagnostics, prediction, risk
from panelqr.results.forecast import Forecast
from panelqr.results.front.effects import Effects
from panelqr.results.levels import level_weights, tail_weights
from panelqr.results.prediction import Prediction


class Quantiles(Effects):
    """Fitted and predicted quantiles, the risk measures made of them, and their crossing."""

    @property
    def fittedvalues(self) -> pd.DataFrame:
        """The fitted quantiles of the rows used, in the data's order, a column for each level.

        Debiased quantiles are those of new rows. In a short panel, and more so if errors persist,
        their tails hold less than their share of the rows that they were fitted to.
        """
        fitted = prediction.fitted(self._fit, self._rearranged)
        return prediction.in_data_order(self._fit, fitted)

    @property
    def resid(self) -> pd.DataFrame:
        """The outcome less ``fittedvalues``."""
        fitted = prediction.fitted(self._fit, self._rearranged)
        return prediction.in_data_order(self._fit, self._fit.design.panel.y[:, None] - fitted)

    def predict(self, data: Any = None) -> pd.DataFrame:
        """The outcome's quantiles for each row.

        A row of a fitted unit in a period of the sample takes that period's estimated factor. For
        any other row, the factor and the parameters are integrated out. A row without a time is
        taken to follow the sample's last period.

        Parameters
        ----------
        data : DataFrame or dict, optional
            Rows with the columns that the model uses. By default, the rows it was fitted to.

        Returns
        -------
        DataFrame
            With the index of ``data`` and a column for each level. A row with a missing
            regressor is NaN.

        Warns
        -----
        ExtrapolationWarning
            For a unit that was not in the sample, or regressors outside the sample's range.

        Examples
        --------
        >>> res.predict(data.tail(3))
        """
        return self.get_prediction(data).predicted

    def get_prediction(self, data: Any = None) -> Prediction:
        """The quantiles of :meth:`predict`, with the uncertainty about each.

        Parameters
        ----------
        data : DataFrame or dict, optional
            As in :meth:`predict`.

        Returns
        -------
        Prediction
        """
        return Prediction(self._fit, prediction.read_rows(self._fit, data), self._rearranged)

    def forecast(
        self,
        data: Any = None,
        *,
        scenario: Mapping[str, Any] | None = None,
        volatility: str | None = None,
    ) -> Forecast:
        """The outcome's whole predictive distribution, over the parameters and the factor.

        Parameters
        ----------
        data : DataFrame or dict, optional
            Rows to forecast. By default, the model's own rows whose outcome is not yet known.
        scenario : mapping, optional
            Values for columns of the data, regressors' or drivers': one for every row, or a
            mapping from units to values. The formula's terms are built from those columns.
        volatility : {"constant", "units", "factor", "both"}, optional
            Whose volatility follows the size of recent residuals. By default "both", or "constant"
            with ``preset="published"``, as in :meth:`predict`. With ``moving_scale=True``, a unit's
            centre follows their slow drift whenever its volatility moves.

        Returns
        -------
        Forecast
        """
        return Forecast(self._fit, forecast_rows(self._fit, data, scenario), volatility)

    def _risk_quantiles(self, data: Any, scenario: Any, given: str) -> pd.DataFrame:
        rows = prediction.read_rows(self._fit, data, scenario)
        return risk.quantiles_given(self._fit, rows, given, self._rearranged)

    def gar(
        self,
        tau: float = 0.05,
        data: Any = None,
        *,
        scenario: Mapping[str, float] | None = None,
        given: str = "factor",
    ) -> pd.Series:
        """Growth-at-risk: the outcome's ``tau`` quantile.

        Parameters
        ----------
        tau : float
            A level within the grid's range. Between two levels the quantile is interpolated.
        data : DataFrame or dict, optional
            As in :meth:`predict`.
        scenario : mapping, optional
            Values to give to terms, in the data's units. Without ``data`` there is one row for
            each unit: the period after the sample, with the other terms at that unit's means.
        given : {"factor", "past"}
            What a row within the sample knows. "factor" takes its period's estimated factor, and
            so knows of a crisis in it. "past" forecasts the factor and the volatility from the
            sample's outcomes that were known at the row's origin, and is NaN if none was. The
            coefficients come from the whole sample either way: :func:`backtest` refits them.

        Returns
        -------
        Series
            By row, or by entity for a scenario alone.
        """
        level = level_weights(self._fit.spec.quantiles, tau)
        return (self._risk_quantiles(data, scenario, given) @ level).rename("gar")

    def expected_shortfall(
        self,
        alpha: float = 0.05,
        data: Any = None,
        *,
        scenario: Mapping[str, float] | None = None,
        given: str = "factor",
    ) -> pd.Series:
        """The mean of the outcome's quantiles at levels up to ``alpha``.

        On an even grid this is the paper's plain mean. On an uneven one, each level is weighted
        by its distance from the one below. The grid sees nothing beyond its lowest level, so a
        coarse one understates the tail. :meth:`Forecast.expected_shortfall` does not.

        Parameters
        ----------
        alpha : float
            The share of outcomes in the tail.
        data, scenario, given
            As in :meth:`gar`.

        Returns
        -------
        Series
            By row, or by entity for a scenario alone.
        """
        tail = tail_weights(self._fit.spec.quantiles, alpha)
        return (self._risk_quantiles(data, scenario, given) @ tail).rename("expected_shortfall")

    def hit_rates(self, by: str = "tau") -> pd.Series | pd.DataFrame:
        """The share of the sample's outcomes below each fitted quantile, under the fit's weights.

        Parameters
        ----------
        by : {"tau", "entity"}
            For the whole panel, or for each unit.

        Returns
        -------
        Series by level, or DataFrame of units by levels
        """
        return diagnostics.hit_rates(self._fit, prediction.fitted(self._fit, self._rearranged), by)

    def crossing_probability(
        self, quantiles: Sequence[float] | None = None, *, entity: Any = None, where: str = "box"
    ) -> pd.Series:
        """The posterior probability that a unit's quantiles cross, averaged over units.

        Parameters
        ----------
        quantiles : sequence of float, optional
            Levels of the grid, each to be compared with the next. By default, all.
        entity : label or list of labels, optional
            The units to consider. By default, all.
        where : {"box", "sample"}
            Anywhere in the covariates' box, which is the theorem's event; or at a row of the
            sample taken at random.

        Returns
        -------
        Series
            By (tau, next_tau). It is zero for rearranged results.
        """
        probability = crossing.crossing_probability(self._fit, quantiles, entity, where)
        return 0 * probability if self._rearranged else probability

    def crossing_bound(
        self, quantiles: Sequence[float] | None = None, *, entity: Any = None
    ) -> pd.DataFrame:
        r"""The paper's bound on crossing, :math:`p \exp(-m^2 / (2 p^2 \bar\nu^2))`.

        It bounds the probability that a unit drawn afresh from the hierarchy crosses anywhere in
        the covariates' box, over the posterior of the population path, Sigma and the length
        scales. Where units have their own scales, it takes the least favourable. On a fine grid
        it usually exceeds 1 and says nothing. The box leaves out regressors that are far from the
        rest, and a warning says when there are any.

        The fitted units' draws also reflect their data and the adjustment of the intervals, which
        the theorem does not cover. Should they cross more often than the bound, a warning says so.

        Parameters
        ----------
        quantiles, entity
            As in :meth:`crossing_probability`.

        Returns
        -------
        DataFrame
            By (tau, next_tau): the ``margin`` m in the outcome's units, the ``bound``, whether it
            is ``informative`` (below 1), and the actual ``probability``.
        """
        actual = self.crossing_probability(quantiles, entity=entity)
        return crossing.beside(crossing.crossing_bound(self._fit, quantiles, entity), actual)

    def rearrange(self) -> Self:
        """Results whose quantiles never cross, because each row's are sorted.

        That changes fitted values, predictions, :meth:`gar` and :meth:`expected_shortfall`.
        Coefficients, and the responses made of them, stay as they are.

        Returns
        -------
        PanelQuantRegResults
        """
        return type(self)(self._fit, self.model, rearranged=True)
