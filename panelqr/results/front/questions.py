"""The part of the results that a paper reports: effects of variables, tests and fit."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from panelqr.data.moves import Column
from panelqr.results.effects import marginal, wald
from panelqr.results.front.base import Estimates
from panelqr.results.goodness import pseudo_rsquared
from panelqr.results.levels import level_index

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Questions(Estimates):
    """What a column does, whether a hypothesis holds, and how well the model fits."""

    def marginal_effects(
        self,
        column: str,
        at: Mapping[str, Any] | None = None,
        by: Any = None,
        *,
        coverage: float = 0.9,
    ) -> pd.DataFrame:
        """The effect of a column on each quantile, through every term that uses it.

        It is a slope, averaged over the rows under the fit's weights. A category gives each value's
        contrast with the reference, and a 0/1 column that of 1 with 0. The change is a lasting one,
        so the column's lags move too. Other columns and the factor are held fixed.

        Parameters
        ----------
        column : str
            A column of the data: ``"temp"`` for ``temp + I(temp**2)``.
        at : mapping, optional
            Values to give to columns in every row. A list of values gives a curve.
        by : str, Series, mapping or list of those, optional
            Groups of rows: the name of the unit, of the time or of a column that the model uses;
            any column of the data, as a Series; or a mapping from units to groups.
        coverage : float
            The probability within the interval.

        Returns
        -------
        DataFrame
            ``estimate``, ``lower`` and ``upper`` by level. Before the level, the index has the
            groups, the listed values and the categories, if there are any.

        Warns
        -----
        PanelQRWarning
            If the column also acts in a way that this leaves out: through a step, a difference,
            a product computed beforehand, an absorbed term or effect, or the factor.
        ExtrapolationWarning
            If ``at`` leaves the sample's range.

        Examples
        --------
        >>> res.marginal_effects("x1")
        >>> res.marginal_effects("x1", at={"x2": [-1, 1]}, by=data["unit"] < 6)
        """
        fit = self._fit
        return marginal.marginal_effects(fit, Column(fit.design, column), at, by, coverage)

    def plot_marginal_effects(
        self,
        column: str,
        at: Mapping[str, Any] | None = None,
        by: Any = None,
        *,
        tau: float | Sequence[float] | None = None,
        coverage: float = 0.9,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Plot a column's effect over its range, above a histogram of its values.

        The contrasts of a category or a 0/1 column are drawn across the levels instead.

        Parameters
        ----------
        column, at, by, coverage
            As in :meth:`marginal_effects`. Values for the column itself replace its range.
        tau : float or sequence of float, optional
            The levels to draw. By default a curve has those nearest 0.1, 0.5 and 0.9, or only the
            median if there are groups. The figure holds at most 8 lines.
        ax : Axes, optional
            Where to draw.

        Returns
        -------
        Figure
        """
        from panelqr.results.figures.marginal_plots import plot_marginal_effects

        return plot_marginal_effects(self._fit, column, at, by, tau, coverage, ax)

    def wald_test(
        self, constraints: Any, tau: float | Sequence[float] | None = None
    ) -> wald.WaldTest:
        """Test linear constraints on the panel-average coefficients.

        Parameters
        ----------
        constraints : str, list of str, array or pair of arrays
            As in statsmodels: ``"x1 = 2 * x2, x3 = 0"``, or R, or (R, q) for ``R b = q``.
        tau : float or sequence of float, optional
            The level at which they hold, or several to test jointly. By default, all.

        Returns
        -------
        WaldTest
            With ``statistic``, ``pvalue`` and ``df``.

        Examples
        --------
        >>> res.wald_test("x1 = 2 * x2", tau=0.5).pvalue
        """
        return wald.wald_test(self._fit, constraints, tau)

    def equal_slopes(
        self, terms: str | Sequence[str] | None = None, taus: Sequence[float] | None = None
    ) -> wald.WaldTest:
        """Test that panel-average slopes are the same at all levels.

        Parameters
        ----------
        terms : str or sequence of str, optional
            The slopes to test jointly. By default, all. A spline or a category stands for all its
            columns.
        taus : sequence of float, optional
            The levels to compare. By default, all.

        Returns
        -------
        WaldTest
            With ``statistic``, ``pvalue`` and ``df``.

        Examples
        --------
        >>> res.equal_slopes("x1", taus=[0.1, 0.5, 0.9]).pvalue
        """
        return wald.equal_slopes(self._fit, terms, taus)

    @property
    def prsquared(self) -> pd.Series:
        """Koenker and Machado's pseudo R-squared, by level.

        It is the share of the check loss about one overall quantile that the fit removes. Unit
        effects and the factor count as part of the fit, and rearranging does not change it.
        """
        grid = self._fit.spec.quantiles
        return pd.Series(pseudo_rsquared(self._fit, grid), level_index(grid), name="prsquared")
