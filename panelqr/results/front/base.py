"""The part of the results that reports estimates."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from panelqr import _checks
from panelqr.estimation.fit import Fit
from panelqr.results import diagnostics, estimates, factors, labelled
from panelqr.results.habits import outside
from panelqr.results.levels import chosen_levels
from panelqr.results.tables import least_squares
from panelqr.results.tables.view import QuantileView

if TYPE_CHECKING:
    import xarray as xr
    from statsmodels.iolib.summary import Summary


class Estimates:
    """Coefficient paths, their draws and their tables."""

    def __init__(self, fit: Fit, model: Any, rearranged: bool = False) -> None:
        self._fit, self.model, self._rearranged = fit, model, rearranged

    @property
    def params(self) -> pd.DataFrame:
        """The posterior mean of the panel-average path, terms by levels."""
        return estimates.params(self._fit)

    @property
    def bse(self) -> pd.DataFrame:
        """The posterior standard deviation of the panel-average path, terms by levels."""
        return estimates.bse(self._fit)

    @property
    def unit_params(self) -> pd.DataFrame:
        """Each unit's path, (entity, term) by levels: ``.loc["US"]`` is shaped like ``params``."""
        return estimates.unit_params(self._fit)

    @property
    def population_params(self) -> pd.DataFrame:
        """The path around which the units are drawn, mu(tau) in the paper, terms by levels."""
        return estimates.population_params(self._fit)

    @property
    def factor(self) -> pd.Series | None:
        """The first factor by period, if any: the common shock as the average unit feels it.

        It is in the outcome's units, and sums to zero.
        """
        found = self.factors
        return None if found is None else found["factor"]

    @property
    def factors(self) -> pd.DataFrame | None:
        """All factors, periods by "factor", "factor2" and so on, or None without one.

        They are in the outcome's units, and each sums to zero. ``factors @ loadings.T`` is what
        they add to each unit in each period.
        """
        return factors.factors(self._fit)

    @property
    def loadings(self) -> pd.DataFrame | None:
        """Each unit's exposure to each factor, units by factors, or None without one.

        Those on the first factor average to 1. The further factors are the principal components of
        what it leaves, largest first: their loadings have a mean near 0 and a root mean square
        near 1, and are signed so that a first fit's largest is positive.
        """
        return factors.loadings(self._fit)

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return len(self._fit.design.panel.y)

    def conf_int(
        self,
        alpha: float = 0.05,
        *,
        entity: Any = None,
        weights: Any = None,
        simultaneous: bool = False,
    ) -> pd.DataFrame:
        """Credible intervals for the panel-average path, or for a unit's or a group's.

        Parameters
        ----------
        alpha : float
            The probability left outside.
        entity, weights, simultaneous
            As in :meth:`dirf`.

        Returns
        -------
        DataFrame
            ``lower`` and ``upper``, by (term, tau).

        Examples
        --------
        >>> res.conf_int(alpha=0.1).loc["x1"]
        """
        return estimates.conf_int(self._fit, outside(alpha), entity, weights, simultaneous)

    def draws(self, name: str) -> "xr.DataArray":
        """The draws from which intervals are taken, in the units of ``params``.

        Parameters
        ----------
        name : {"average", "population", "unit", "factor", "factors", "loadings"}
            Those of units and loadings may be thinned to save memory. Their ``draw`` labels say
            which were kept.

        Returns
        -------
        DataArray
            After (chain, draw) come (tau, term), (entity, tau, term), (time), (time, factor) or
            (entity, factor).

        Examples
        --------
        >>> res.draws("average").sel(term="x1", tau=0.1).median()
        """
        return labelled.draws(self._fit, name)

    def tidy(self, name: str = "average", alpha: float = 0.05) -> pd.DataFrame:
        """A long table of estimates.

        Parameters
        ----------
        name : {"average", "population", "unit", "factors", "loadings"}
            What to list. The table of units starts with a column ``entity``. The last two have
            ``factor``, and ``time`` or ``entity``, in place of ``term`` and ``tau``.
        alpha : float
            The probability left outside each interval.

        Returns
        -------
        DataFrame
            ``term``, ``tau``, ``estimate``, ``std_error``, ``lower`` and ``upper``.
        """
        _checks.one_of("name", name, (*estimates.PATHS, "factors", "loadings"))
        return (estimates if name in estimates.PATHS else factors).tidy(self._fit, name, alpha)

    def to_arviz(self, units: bool = False) -> Any:
        """The draws as ArviZ takes them.

        Parameters
        ----------
        units : bool
            Whether to include the units' paths and loadings. If those are thinned, the rest is
            thinned to match.

        Returns
        -------
        InferenceData or DataTree
            The first if an ArviZ older than 1.0 is installed.

        Notes
        -----
        These are the reported draws. Adjusting them adds noise that flatters R-hat, so judge
        convergence by :meth:`diagnostics`.
        """
        return labelled.to_arviz(self._fit, units)

    def at(self, tau: float) -> QuantileView:
        """The panel-average coefficients at one level, in the form that ``summary_col`` takes.

        Parameters
        ----------
        tau : float
            A level within the grid's range. Between two levels the path is interpolated.

        Returns
        -------
        QuantileView

        Examples
        --------
        >>> from statsmodels.iolib.summary2 import summary_col
        >>> print(summary_col([res.at(0.1), res.at(0.5)], stars=True))
        """
        return QuantileView(self._fit, tau)

    def diagnostics(self) -> pd.DataFrame:
        """How well the chains have mixed, for the panel-average path.

        Returns
        -------
        DataFrame
            By (term, tau): the rank-normalised ``r_hat``, ``ess_bulk``, ``ess_tail``, and the
            ``mcse`` of ``params``. Independent draws from an approximation have no ``r_hat``.
        """
        return diagnostics.convergence(self._fit)

    def check(self) -> pd.DataFrame:
        """Whether the panel is one that the model describes.

        Returns
        -------
        DataFrame
            A row for each check. ``figure`` is what was measured, or NaN where the check does not
            apply, and ``passes`` compares it with ``limit``. Where one fails, ``move`` is how many
            standard errors a slope would move without the fault, ``warns`` is whether that matters,
            and ``finding`` and ``remedy`` say what is wrong and what to do.
        """
        return diagnostics.check(self._fit)

    def summary(
        self,
        quantiles: float | Sequence[float] | None = None,
        *,
        alpha: float = 0.05,
        digits: int = 4,
    ) -> "Summary":
        """The settings, the panel-average coefficients, and any cautions.

        Parameters
        ----------
        quantiles : float or sequence of float, optional
            The levels to show. By default, those nearest 0.05, 0.25, 0.5, 0.75 and 0.95.
        alpha : float
            The probability left outside each interval.
        digits : int
            The number of decimals.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            With ``as_text``, ``as_latex``, ``as_html`` and ``as_csv``.
        """
        from panelqr.results.tables.summary import summary

        return summary(self._fit, quantiles, alpha, digits, self._rearranged)

    def compare_fe(self, quantiles: float | Sequence[float] | None = None) -> pd.DataFrame:
        """The slopes of linearmodels' two-way fixed-effects fit, beside the panel-average path.

        It also has any effects that the model absorbs.

        Parameters
        ----------
        quantiles : float or sequence of float, optional
            As in :meth:`summary`.

        Returns
        -------
        DataFrame
            By term: ``fe``, ``fe_std_error``, a column for each level, and a ``note`` that says
            when the fixed effects absorb the term. The errors are clustered by unit, as by Stata's
            ``xtreg y x i.year, fe vce(cluster id)``.
        """
        levels = chosen_levels(self._fit.spec.quantiles, quantiles)
        return least_squares.compare_fe(self._fit, levels)
