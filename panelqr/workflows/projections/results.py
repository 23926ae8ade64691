"""Fitted local projections: every horizon's answers in one table or figure."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

import pandas as pd

from panelqr import limits
from panelqr.estimation.fit import Fit
from panelqr.model import PanelQuantReg
from panelqr.results import PanelQuantRegResults
from panelqr.results.effects.linked import held_fixed
from panelqr.results.forecast import FAN, Forecast
from panelqr.results.habits import guided
from panelqr.results.levels import few_levels, level_weights
from panelqr.results.selection import entity_index, unit_positions
from panelqr.results.tables.export import Table
from panelqr.storage.container import write_file
from panelqr.storage.fits import read_fit, write_fit
from panelqr.workflows.projections import outlook
from panelqr.workflows.projections.effects import ColumnEffects
from panelqr.workflows.tasks import gather, warning_once

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary

_FAN = (0.1, 0.25, 0.5, 0.75, 0.9)


def unknown_horizon(horizon: Any, horizons: Sequence[int]) -> KeyError:
    """The error for a horizon that was not asked for."""
    return KeyError(f"There is no horizon {horizon!r}. Choose from {list(horizons)}.")


@guided
class ProjectionResults(ColumnEffects):
    """What :meth:`panelqr.QuantileLocalProjections.fit` returns.

    Indexing with a horizon gives its :class:`~panelqr.PanelQuantRegResults`, and iterating gives
    the horizons. Horizons are fitted apart, so a band holds at each horizon alone.

    Attributes
    ----------
    horizons : tuple of int
    response : str
    """

    def __init__(self, fits: Sequence[Fit]) -> None:
        self._parts = {
            fit.spec.horizon: PanelQuantRegResults(
                fit, PanelQuantReg._from_parts(fit.design, fit.spec)
            )
            for fit in fits
        }
        self._first, self.horizons = fits[0], tuple(self._parts)
        _, self.response = self._first.design._recipe.projection or (0, "level")

    def __getitem__(self, horizon: int) -> PanelQuantRegResults:
        if horizon not in self._parts:
            raise unknown_horizon(horizon, self.horizons)
        return self._parts[horizon]

    def __iter__(self) -> Iterator[int]:
        return iter(self.horizons)

    def __len__(self) -> int:
        return len(self.horizons)

    def __repr__(self) -> str:
        return f"<ProjectionResults: {self._outcome}, horizons {self.horizons}>"

    def _example(self) -> tuple[str, Any, Any]:
        return f"lp[{self.horizons[0]}]", self._first.spec.quantiles, self._first.design.terms

    @property
    def _outcome(self) -> str:
        return f"{self._first.design.outcome} ({self.response})"

    @property
    def _cautions(self) -> tuple[str, ...]:
        return gather({str(h): self[h]._fit.record.cautions for h in self}, "horizon")

    def _stack(self, table: Callable[[PanelQuantRegResults], pd.DataFrame]) -> pd.DataFrame:
        with warning_once():
            return pd.concat({h: table(self[h]) for h in self}, names=["horizon"])

    def dirf(
        self, term: str | Mapping[str, float], entity: Any = None, **options: Any
    ) -> pd.DataFrame:
        """The distributional impulse response.

        Parameters
        ----------
        term : str or mapping
            A term, or a shock such as ``{"TL": 1, "TG": 1}``.
        entity : label or list of labels, optional
            One unit, or a group to average. By default the whole panel is averaged.
        **options
            ``weights``, ``size``, ``coverage`` and ``simultaneous`` (over levels), as in
            :meth:`panelqr.PanelQuantRegResults.dirf`.

        Returns
        -------
        DataFrame
            ``estimate`` and its bands, by (horizon, tau).
        """
        return self._stack(lambda each: each.dirf(term, entity, **options))

    def delta_gar(
        self, shock: Mapping[str, float], tau: float = 0.05, **options: Any
    ) -> pd.DataFrame:
        """The change in growth-at-risk, the ``tau`` quantile, under a shock.

        Parameters
        ----------
        shock : mapping
            How far each term moves, in the data's units.
        tau : float
            A level within the grid's range.
        **options
            ``entity``, ``average``, ``weights`` and ``coverage``, as in
            :meth:`panelqr.PanelQuantRegResults.delta_gar`.

        Returns
        -------
        DataFrame
            ``estimate``, ``lower`` and ``upper``, by (horizon, entity).
        """
        return self._stack(lambda each: each.delta_gar(shock, tau, **options))

    def delta_es(
        self, shock: Mapping[str, float], alpha: float = 0.05, **options: Any
    ) -> pd.DataFrame:
        """The change in expected shortfall under a shock.

        Parameters
        ----------
        shock, **options
            As in :meth:`delta_gar`.
        alpha : float
            The share of outcomes in the tail.

        Returns
        -------
        DataFrame
            ``estimate``, ``lower`` and ``upper``, by (horizon, entity).
        """
        return self._stack(lambda each: each.delta_es(shock, alpha, **options))

    def forecast(
        self, *, scenario: Mapping[str, Any] | None = None, volatility: str | None = None
    ) -> Forecast:
        """The predictive distribution at every horizon after 0, from the last origin in the data.

        Parameters
        ----------
        scenario, volatility
            As in :meth:`panelqr.PanelQuantRegResults.forecast`.

        Returns
        -------
        Forecast
            By (horizon, unit), for the units that have all their regressors at that origin.
        """
        with warning_once():
            return outlook.forecast(
                [self[h]._fit for h in self], self._outcome, scenario, volatility
            )

    def plot_fan(
        self,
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

    def tidy(self, name: str = "average", alpha: float = 0.05) -> pd.DataFrame:
        """Every coefficient at every horizon and level, as a long table.

        Parameters
        ----------
        name : {"average", "population", "unit"}
            Which paths.
        alpha : float
            One less the intervals' coverage.

        Returns
        -------
        DataFrame
        """
        table = self._stack(lambda each: each.tidy(name, alpha))
        return table.reset_index("horizon").reset_index(drop=True)

    def summary(self) -> "Summary":
        """Panel-average slopes by horizon, at up to five levels, as text, LaTeX, HTML or CSV."""
        from panelqr.results.tables.report import Report
        from panelqr.results.tables.summary import scaling_note

        levels, tables = few_levels(self._first.spec.quantiles), []
        means, errors = self._stack(lambda r: r.params), self._stack(lambda r: r.bse)
        for k, term in enumerate(means.index.unique("term")[1:], 1):
            rows = []
            for frame, pattern in ((means, "{}"), (errors, "({})")):
                part = Table.from_frame(frame.xs(term, level="term")[levels])
                rows.append([[h, *map(pattern.format, cells)] for h, *cells in part.rows])
            body = [row for mean, sd in zip(*rows, strict=True) for row in (mean, ["", *sd[1:]])]
            title = f"Response of {self._outcome} to {term}"
            if held_fixed(self._first.design, [k]):
                title = f"Coefficient of {self._outcome} on {term}, other terms held fixed"
            tables.append(Table(body, part.header, title))
        notes = ["Panel averages by quantile level, with posterior standard deviations below."]
        return Report(tables, [*notes, *scaling_note(self._first), *self._cautions])

    def es_table(
        self,
        shock: Mapping[str, float],
        alpha: float = 0.05,
        *,
        horizons: int | Sequence[int] | None = None,
        groups: Any = None,
    ) -> "Summary":
        """The changes in expected shortfall as a table of units by horizons, with averages.

        Parameters
        ----------
        shock, alpha
            As in :meth:`delta_es`.
        horizons : int or sequence of int, optional
            The columns. By default, all.
        groups : mapping or Series, optional
            Each unit's group. Units are then listed by group, each with its average.

        Returns
        -------
        Summary
            It has ``as_text``, ``as_latex``, ``as_html`` and ``as_csv``.
        """
        from panelqr.results.tables.report import Report
        from panelqr.workflows.tables import by_group

        with warning_once():
            chosen = (
                self.horizons
                if horizons is None
                else limits.one_or_more(horizons, limits.MAX_PERIODS_AHEAD, "horizons")
            )
            columns = {f"h={h}": self[h].delta_es(shock, alpha)["estimate"] for h in chosen}
        title = f"Change in {100 * alpha:g}% expected shortfall of {self._outcome}"
        sizes = ", ".join(f"{name} {size:+g}" for name, size in shock.items())
        table = by_group(pd.DataFrame(columns), groups, title)
        return Report([table], [f"Shock: {sizes}. Posterior means.", *self._cautions])

    def _fan(self, term: Any, entity: Any, weights: Any, levels: Any) -> pd.DataFrame:
        from panelqr.results.figures.forecast_plots import fan_levels

        grid = self._first.spec.quantiles
        paths = self.dirf(term, entity, weights=weights, coverage=())["estimate"].unstack()
        chosen = fan_levels(grid, levels, _FAN)
        return pd.DataFrame({level: paths @ level_weights(grid, level) for level in chosen})

    def plot_dirf(
        self,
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
        self,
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
        self,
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

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write every horizon to one netCDF file, which :func:`panelqr.load` reads.

        Parameters
        ----------
        path : path
            An existing file is replaced only once the new one is whole.
        """
        write_file(path, "projections", self._to_groups())

    def _to_groups(self) -> dict[str, "xr.Dataset"]:
        return {f"horizon_{h}": write_fit(self[h]._fit) for h in self}

    @classmethod
    def _from_groups(
        cls, groups: Mapping[str, "xr.Dataset"], functions: Any = None, components: Any = None
    ) -> Self:
        fits = [read_fit(each, functions, components) for n, each in groups.items() if n != "/"]
        return cls(fits)
