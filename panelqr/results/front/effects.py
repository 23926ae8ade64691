"""The part of the results that says what a regressor does."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from panelqr.results.effects import hypotheses, responses
from panelqr.results.front.base import Estimates
from panelqr.results.levels import level_weights, tail_weights


class Effects(Estimates):
    """Responses to shocks, and questions about them."""

    def dirf(
        self,
        term: str | Mapping[str, float],
        entity: Any = None,
        *,
        weights: Any = None,
        size: float | None = None,
        coverage: float | Sequence[float] = (0.68, 0.9),
        simultaneous: bool = False,
    ) -> pd.DataFrame:
        """The distributional impulse response: how each quantile moves with a regressor.

        Parameters
        ----------
        term : str or mapping
            A term, for its coefficient path; or a shock, as in :meth:`delta_gar`.
        entity : label or list of labels, optional
            One unit, or a group to average. By default the whole panel is averaged.
        weights : mapping, Series or sequence, optional
            The units' weights in that average, by label or in the order of ``entity``.
        size : float, optional
            The shock to a single term, in the data's units.
        coverage : float or sequence of float
            The probability within each band.
        simultaneous : bool
            Whether a band must hold the whole path at once, rather than each level alone.

        Returns
        -------
        DataFrame
            By level: the posterior mean ``estimate``, ``lower_68``, ``upper_68`` and so on.

        Warns
        -----
        PanelQRWarning
            If a term that is not named, such as ``I(x**2)``, shares a variable with one that is.

        Examples
        --------
        >>> res.dirf("x1")
        >>> res.dirf({"x1": 0.5, "x2": -1}, entity=[0, 1])
        """
        shock = responses.as_shock(self._fit, term, size)
        return responses.dirf(self._fit, shock, entity, weights, coverage, simultaneous)

    def delta_gar(
        self,
        shock: Mapping[str, float],
        tau: float = 0.05,
        *,
        entity: Any = None,
        average: bool = False,
        weights: Any = None,
        coverage: float = 0.9,
    ) -> pd.DataFrame:
        """The change in growth-at-risk, the ``tau`` quantile, under a shock.

        Parameters
        ----------
        shock : mapping
            How far each term moves, in the data's units: ``{"TL": 1, "TG": 1}``. Under a rank or
            logistic scaling, the response is averaged over each unit's rows as starting points.
        tau : float
            A level within the grid's range.
        entity : label or list of labels, optional
            The units to report. By default, all.
        average : bool
            Whether to give one row, for the average of those units.
        weights : mapping, Series or sequence, optional
            The units' weights in that average.
        coverage : float
            The probability within the interval.

        Returns
        -------
        DataFrame
            ``estimate``, ``lower`` and ``upper``, by entity.

        Examples
        --------
        >>> res.delta_gar({"x2": -1}, tau=0.05)
        """
        level = level_weights(self._fit.spec.quantiles, tau)
        return responses.risk_change(self._fit, shock, level, entity, weights, average, coverage)

    def delta_es(
        self,
        shock: Mapping[str, float],
        alpha: float = 0.05,
        *,
        entity: Any = None,
        average: bool = False,
        weights: Any = None,
        coverage: float = 0.9,
    ) -> pd.DataFrame:
        """The change in expected shortfall under a shock.

        Parameters
        ----------
        shock : mapping
            As in :meth:`delta_gar`.
        alpha : float
            The share of outcomes in the tail, as in :meth:`expected_shortfall`.
        entity, average, weights, coverage
            As in :meth:`delta_gar`.

        Returns
        -------
        DataFrame
            ``estimate``, ``lower`` and ``upper``, by entity.

        Examples
        --------
        >>> res.delta_es({"x2": -1}, alpha=0.1, average=True)
        """
        tail = tail_weights(self._fit.spec.quantiles, alpha)
        return responses.risk_change(self._fit, shock, tail, entity, weights, average, coverage)

    def tail_effect(
        self,
        term: str | Mapping[str, float],
        tau: float = 0.1,
        against: float = 0.5,
        *,
        entity: Any = None,
        weights: Any = None,
        coverage: float = 0.9,
    ) -> pd.Series:
        """Is the effect at one level below that at another?

        Parameters
        ----------
        term, entity, weights
            As in :meth:`dirf`.
        tau, against : float
            The two levels. The defaults are the paper's hypothesis.
        coverage : float
            The probability within the interval.

        Returns
        -------
        Series
            ``estimate``, ``lower`` and ``upper`` of the effect at ``tau`` less that at
            ``against``, and the posterior ``probability`` that this is negative.
        """
        shock = responses.as_shock(self._fit, term)
        return hypotheses.tail_effect(self._fit, shock, tau, against, entity, weights, coverage)

    def any_effect(
        self, entity: Any = None, *, weights: Any = None, coverage: float = 0.9
    ) -> pd.DataFrame:
        """Does a term matter anywhere on the grid?

        Parameters
        ----------
        entity, weights
            As in :meth:`dirf`.
        coverage : float
            The probability within the simultaneous band.

        Returns
        -------
        DataFrame
            By term: the level ``tau`` at which the effect is clearest, and there the ``estimate``
            and the simultaneous band's ``lower`` and ``upper``. ``probability`` is the posterior
            probability of the widest such band that still excludes zero. Like one less a
            p-value, it is evidence only when near 1.
        """
        return hypotheses.any_effect(self._fit, entity, weights, coverage)

    def heterogeneity(
        self, tau: float | None = None, *, negligible: float = 0.1, coverage: float = 0.9
    ) -> pd.DataFrame:
        """Do the units differ, by enough to matter?

        Parameters
        ----------
        tau : float, optional
            The level at which to compare them. By default 0.5, or the nearest end of the grid.
        negligible : float
            The largest difference that does not matter, in residual scales of the outcome per
            standard deviation of the regressor.
        coverage : float
            The probability within the interval.

        Returns
        -------
        DataFrame
            By term: ``estimate``, ``lower`` and ``upper`` of the coefficient's standard deviation
            across units, ``negligible`` in the same units as ``threshold``, and the posterior
            ``probability`` of exceeding it. Near 0 means no, and near 0.5 that the data cannot
            tell. The intercept is read at the regressors' means.

        Warns
        -----
        CalibrationWarning
            If units seem to differ where noise would give the same answer: under serial
            dependence, or a likelihood that is not tempered. Or if the variational sampler has
            left out most of an estimate's error.
        """
        return hypotheses.heterogeneity(self._fit, tau, negligible, coverage)
