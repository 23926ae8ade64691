"""The part of the results that draws."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from panelqr.results.effects.responses import as_shock
from panelqr.results.front.quantiles import Quantiles
from panelqr.results.prediction import fitted

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Figures(Quantiles):
    """The plots. Each loads matplotlib only when it is called."""

    def plot_params(
        self,
        terms: str | Sequence[str] | None = None,
        entity: Any = None,
        *,
        weights: Any = None,
        coverage: float | Sequence[float] = (0.68, 0.9),
        simultaneous: bool = False,
        ax: "Axes | Sequence[Axes] | None" = None,
    ) -> "Figure":
        """Plot coefficient paths across levels, a panel for each term.

        Parameters
        ----------
        terms : str or sequence of str, optional
            By default, all.
        entity, weights, coverage, simultaneous
            As in :meth:`dirf`.
        ax : Axes or sequence of Axes, optional
            Where to draw: one for each term.

        Returns
        -------
        Figure
        """
        from panelqr.results.figures.plots import plot_params

        return plot_params(self._fit, terms, entity, weights, coverage, simultaneous, ax)

    def plot_dirf(
        self,
        term: str | Mapping[str, float],
        entity: Any = None,
        *,
        weights: Any = None,
        size: float | None = None,
        coverage: float | Sequence[float] = (0.68, 0.9),
        simultaneous: bool = False,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Plot a response across levels, with its bands.

        Parameters
        ----------
        term, entity, weights, size, coverage, simultaneous
            As in :meth:`dirf`.
        ax : Axes, optional
            Where to draw.

        Returns
        -------
        Figure
        """
        from panelqr.results.figures.plots import plot_dirf

        shock = as_shock(self._fit, term, size)
        return plot_dirf(self._fit, shock, entity, weights, coverage, simultaneous, ax)

    def plot_units(
        self,
        term: str | Mapping[str, float],
        entity: Any = None,
        *,
        coverage: float | Sequence[float] = (0.68, 0.9),
        sharey: bool = True,
        ax: "Axes | Sequence[Axes] | None" = None,
    ) -> "Figure":
        """Plot each unit's response in a small panel, against the panel average.

        Parameters
        ----------
        term, coverage
            As in :meth:`dirf`.
        entity : list of labels, optional
            The units to show, at most 64. By default, all.
        sharey : bool
            Whether the panels have one vertical scale.
        ax : Axes or sequence of Axes, optional
            Where to draw: one for each unit.

        Returns
        -------
        Figure
        """
        from panelqr.results.figures.plots import plot_units

        return plot_units(self._fit, as_shock(self._fit, term), entity, coverage, sharey, ax)

    def plot_factor(
        self,
        factor: str | None = None,
        *,
        coverage: float | Sequence[float] = (0.68, 0.9),
        ax: "Axes | Sequence[Axes] | None" = None,
    ) -> "Figure":
        """Plot the factors over time, a panel for each.

        Parameters
        ----------
        factor : str, optional
            A column of :attr:`factors`, such as "factor2". By default, all.
        coverage : float or sequence of float
            The probability within each band.
        ax : Axes or sequence of Axes, optional
            Where to draw: one for each factor.

        Returns
        -------
        Figure
        """
        from panelqr.results.figures.model_plots import plot_factor

        return plot_factor(self._fit, factor, coverage, ax)

    def plot_loadings(
        self,
        factor: str | None = None,
        *,
        entity: Any = None,
        coverage: float = 0.9,
        ax: "Axes | Sequence[Axes] | None" = None,
    ) -> "Figure":
        """Plot the units' loadings with their intervals, a panel for each factor.

        Units are ranked by the first panel, and named if there are at most 60.

        Parameters
        ----------
        factor, ax
            As in :meth:`plot_factor`.
        entity : list of labels, optional
            The units to show. By default, all.
        coverage : float
            The probability within each interval.

        Returns
        -------
        Figure
        """
        from panelqr.results.figures.model_plots import plot_loadings

        return plot_loadings(self._fit, factor, entity, coverage, ax)

    def plot_check(self, *, ax: "Axes | None" = None) -> "Figure":
        """Plot how far each row of :meth:`check` that applies is from its limit.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw.

        Returns
        -------
        Figure
        """
        from panelqr.results.figures.model_plots import plot_check

        return plot_check(self.check(), ax)

    def plot_delta_es(
        self,
        shock: Mapping[str, float],
        alpha: float = 0.05,
        *,
        entity: Any = None,
        coverage: float = 0.9,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Plot up to 120 units, ranked by their change in expected shortfall.

        Parameters
        ----------
        shock, alpha, entity, coverage
            As in :meth:`delta_es`.
        ax : Axes, optional
            Where to draw.

        Returns
        -------
        Figure
        """
        from panelqr.results.figures.plots import plot_delta_es

        return plot_delta_es(self._fit, shock, alpha, entity, coverage, ax)

    def plot_hit_rates(self, *, ax: "Axes | None" = None) -> "Figure":
        """Plot how far the hit rates lie from their levels, for the panel and for its units.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw.

        Returns
        -------
        Figure
        """
        from panelqr.results.figures.plots import plot_hit_rates

        return plot_hit_rates(self._fit, fitted(self._fit, self._rearranged), ax)
