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
from panelqr.results.forecast import Forecast
from panelqr.results.habits import guided
from panelqr.results.levels import few_levels
from panelqr.results.tables.export import Table
from panelqr.storage.container import write_file
from panelqr.storage.fits import read_fit, write_fit
from panelqr.workflows.projections import outlook
from panelqr.workflows.projections.effects import ColumnEffects
from panelqr.workflows.projections.figures import Figures
from panelqr.workflows.tasks import gather, warning_once

if TYPE_CHECKING:
    import xarray as xr
    from statsmodels.iolib.summary import Summary


def unknown_horizon(horizon: Any, horizons: Sequence[int]) -> KeyError:
    """The error for a horizon that was not asked for."""
    return KeyError(f"There is no horizon {horizon!r}. Choose from {list(horizons)}.")


@guided
class ProjectionResults(ColumnEffects, Figures):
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
