"""The figures of some projections."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from panelqr.results import PanelQuantRegResults
from panelqr.results.forecast import FAN
from panelqr.results.levels import level_weights
from panelqr.results.selection import entity_index, unit_positions
from panelqr.workflows.projections import outlook
from panelqr.workflows.tasks import warning_once

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_FAN = (0.1, 0.25, 0.5, 0.75, 0.9)


class Figures:
    """The part of :class:`ProjectionResults` that draws. It loads matplotlib only when called."""

    def plot_fan(
        self: Any,
        entity: Any,
        *,
        levels: Sequence[float] | None = None,
        history: int = 20,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Plot one unit's outcomes, then the quantiles of :meth:`forecast` as a fan.

        With a cumulative response, both are changes from the origin.

        Parameters
        ----------
        entity : label
            The unit.
        levels, history, ax
            As in :meth:`panelqr.results.Forecast.plot_fan`.

        Returns
        -------
        Figure
        """
        from panelqr.results.figures.forecast_plots import fan_levels, plot_horizons

        chosen, summed = (
            fan_levels(self._first.spec.quantiles, levels, FAN),
            self.response == "cumulative",
        )
        table, outcomes = outlook.fan(self.forecast(), entity, chosen, history, summed)
        return plot_horizons(table, outcomes.rename(self._outcome), str(entity), ax)

    def _fan(self: Any, term: Any, entity: Any, weights: Any, levels: Any) -> pd.DataFrame:
        from panelqr.results.figures.forecast_plots import fan_levels

        grid = self._first.spec.quantiles
        paths = self.dirf(term, entity, weights=weights, coverage=())["estimate"].unstack()
        chosen = fan_levels(grid, levels, _FAN)
        return pd.DataFrame({level: paths @ level_weights(grid, level) for level in chosen})

    def plot_dirf(
        self: Any,
        term: str | Mapping[str, float],
        entity: Any = None,
        *,
        tau: float | None = None,
        levels: Sequence[float] | None = None,
        weights: Any = None,
        coverage: float | Sequence[float] = (0.68, 0.9),
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Plot a response over horizons: a line for each of several levels, or one with bands.

        Parameters
        ----------
        term, entity, weights
            As in :meth:`dirf`.
        tau : float, optional
            Draw this level alone, with credible bands.
        levels : sequence of float, optional
            The lines to draw without ``tau``; by default those nearest 0.1, 0.25, 0.5, 0.75, 0.9.
        coverage : float or sequence of float
            The probability within each band, with ``tau``.
        ax : Axes, optional
            Where to draw.

        Returns
        -------
        Figure
        """
        from panelqr.results.effects.responses import as_shock, coverages, response_path
        from panelqr.results.figures.plots import group_label, subject_label
        from panelqr.results.intervals import pointwise
        from panelqr.results.tables.export import escape_plot
        from panelqr.workflows import plots

        title = f"{subject_label(self._first, term)}: {group_label(self._first, entity, weights)}"
        outcome = escape_plot(self._outcome)
        if tau is None:
            return plots.plot_fan(self._fan(term, entity, weights, levels), title, outcome, ax)
        if levels is not None:
            raise ValueError("Give tau for one level with bands, or levels for several, not both.")
        at = level_weights(self._first.spec.quantiles, tau)

        def bands(each: PanelQuantRegResults) -> pd.DataFrame:
            estimate, draws = response_path(each._fit, as_shock(each._fit, term), entity, weights)
            row = {"estimate": estimate @ at}
            for suffix, value in coverages(coverage).items():
                row[f"lower_{suffix}"], row[f"upper_{suffix}"] = pointwise(draws @ at, value)
            return pd.DataFrame([row])

        table = self._stack(bands).droplevel(1)
        return plots.plot_bands(table, f"{title}, quantile {tau:g}", outcome, ax)

    def plot_units(
        self: Any,
        term: str | Mapping[str, float],
        entity: Any = None,
        *,
        levels: Sequence[float] | None = None,
        sharey: bool = True,
        ax: "Axes | Sequence[Axes] | None" = None,
    ) -> "Figure":
        """Plot a response over horizons in a small panel for each of up to 64 units.

        Parameters
        ----------
        term, levels
            As in :meth:`plot_dirf`.
        entity : list of labels, optional
            The units to draw. By default, all.
        sharey : bool
            Whether the panels have one vertical scale.
        ax : Axes or sequence of Axes, optional
            Where to draw: one for each unit.

        Returns
        -------
        Figure
        """
        from panelqr.results.figures.plots import subject_label
        from panelqr.results.tables.export import escape_plot
        from panelqr.workflows import plots

        design = self._first.design
        labels = entity_index(design)[unit_positions(design, entity)]
        label = f"Response of {escape_plot(self._outcome)} to {subject_label(self._first, term)}"
        with warning_once():
            return plots.plot_units(
                labels, lambda u: self._fan(term, [u], None, levels), label, sharey, ax
            )

    def plot_delta_es(
        self: Any,
        shock: Mapping[str, float],
        alpha: float = 0.05,
        *,
        horizon: int | None = None,
        **options: Any,
    ) -> "Figure":
        """Plot the units, ranked by their change in expected shortfall at one horizon.

        Parameters
        ----------
        shock, alpha
            As in :meth:`delta_es`.
        horizon : int, optional
            By default, the first.
        **options
            ``entity``, ``coverage`` and ``ax``, as in
            :meth:`panelqr.PanelQuantRegResults.plot_delta_es`.

        Returns
        -------
        Figure
        """
        horizon = self.horizons[0] if horizon is None else horizon
        figure = self[horizon].plot_delta_es(shock, alpha, **options)
        title = (options.get("ax") or figure.axes[0]).title
        title.set_text(f"{title.get_text()}; horizon {horizon}")
        return figure
