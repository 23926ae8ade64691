"""The part of the results that follows risk through time."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from panelqr.results import risk
from panelqr.results.front.base import Estimates

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Risk(Estimates):
    """A quantile in each period of the sample, and what drove it."""

    def decompose(
        self, tau: float = 0.05, entity: Any = None, *, given: str = "factor"
    ) -> pd.DataFrame:
        """Split a quantile in each period into what each term and the factor add to it.

        A term adds its value times the unit's coefficient at ``tau``.

        Parameters
        ----------
        tau : float
            A level within the grid's range.
        entity : label or list of labels, optional
            One unit, or a group to average. By default, all. The average of units' quantiles is
            not the quantile of their average, which :meth:`Forecast.aggregate` gives.
        given : {"factor", "past"}
            As in :meth:`gar`.

        Returns
        -------
        DataFrame
            Periods by terms, then ``absorbed`` and ``factor`` if the model has them. Each row sums
            to :meth:`gar`. Given the past, one last column holds all that the terms do not: the
            factor's forecast, its uncertainty, and the moving volatility. It is called
            ``volatility`` in a model with neither a factor nor absorbed effects.

        Examples
        --------
        >>> res.decompose(0.1).tail()
        """
        return risk.decompose(self._fit, tau, entity, given, self._rearranged)

    def plot_gar(
        self, entity: Any, tau: float = 0.05, *, given: str = "past", ax: "Axes | None" = None
    ) -> "Figure":
        """Plot one unit's growth-at-risk over time with its outcomes, and mark those below it.

        Parameters
        ----------
        entity : label
            The unit.
        tau, given
            As in :meth:`gar`, but by default the risk is as it stood at each origin.
        ax : Axes, optional
            Where to draw.

        Returns
        -------
        Figure
        """
        from panelqr.results.figures.risk_plots import plot_gar

        table = risk.history(self._fit, tau, entity, given, self._rearranged)
        return plot_gar(self._fit, table, entity, tau, given, ax)

    def plot_decomposition(
        self,
        entity: Any = None,
        tau: float = 0.05,
        *,
        given: str = "factor",
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Plot :meth:`decompose` as stacked bars, with their sum as a line.

        Beyond eight columns, those that vary least are drawn as one.

        Parameters
        ----------
        entity, tau, given
            As in :meth:`decompose`.
        ax : Axes, optional
            Where to draw.

        Returns
        -------
        Figure
        """
        from panelqr.results.figures.risk_plots import plot_decomposition

        table = self.decompose(tau, entity, given=given)
        return plot_decomposition(self._fit, table, entity, tau, given, ax)
