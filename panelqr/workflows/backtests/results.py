"""A finished backtest: scores, tests, tables and figures."""

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from panelqr import _checks
from panelqr.forecasting import adequacy
from panelqr.forecasting.cases import Cases
from panelqr.results.levels import few_levels, level_index
from panelqr.results.tables.export import Table
from panelqr.storage.backtests import read_backtest, write_backtest
from panelqr.storage.container import write_file
from panelqr.workflows.backtests import evaluation
from panelqr.workflows.backtests.evaluation import main_score, mean_by, score_weights
from panelqr.workflows.tables import by_group

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from statsmodels.iolib.summary import Summary


def _named(score: Any) -> str:
    if not isinstance(score, str):
        return f"tick loss at {score:g}"
    return "tail score" if score == "tail" else score.replace("crps", "CRPS").replace("_", ", ")


class BacktestResults:
    """What :func:`panelqr.backtest` returns.

    All forecasters are scored on the same cases: those with an outcome and a forecast from each.
    Lower scores are better. A ``score`` argument is one of:

    - a level, for the tick loss there;
    - ``"tail"``, the mean tick loss over the grid's levels up to 0.1. It is the default if there
      are any;
    - ``"crps"``, twice the tick loss integrated over the grid;
    - ``"crps_left"``, ``"crps_right"``, ``"crps_centre"`` or ``"crps_tails"``, the same with
      weights on the levels (Gneiting and Ranjan 2011).
    """

    def __init__(self, cases: Cases, about: dict[str, str], cautions: tuple[str, ...]) -> None:
        self._cases, self._about, self._cautions = cases, about, cautions

    def __repr__(self) -> str:
        origins = self.outcomes.index.unique(1)
        return f"<BacktestResults: {len(origins)} origins, forecasters {list(self._cases.names)}>"

    @property
    def outcomes(self) -> pd.Series:
        """What each forecast aimed at, by (entity, origin). NaN where it is not known."""
        return pd.Series(
            self._cases.outcome, self._cases.index, name=self._about["Outcome"], copy=True
        )

    @property
    def forecasts(self) -> pd.DataFrame:
        """The quantiles, as (forecaster, entity, origin) by levels."""
        cases = self._cases
        frames = [pd.DataFrame(q, cases.index, level_index(cases.levels)) for q in cases.quantiles]
        return pd.concat(frames, keys=cases.columns)

    def tidy(self) -> pd.DataFrame:
        """A long table with a row for each scored quantile: its value, outcome and tick loss."""
        cases = self._cases.scored()
        forecaster, case, level = np.indices(cases.quantiles.shape).reshape(3, -1)
        table = {
            "forecaster": cases.columns[forecaster],
            "entity": cases.entities[cases.entity[case]],
            "origin": cases.origins[cases.origin[case]],
            "tau": cases.levels[level],
            "forecast": cases.quantiles.ravel(),
            "outcome": cases.outcome[case],
            "loss": cases.losses().ravel(),
        }
        return pd.DataFrame(table)

    def subset(self, *, entity: Any = None, origins: Any = None, without: Any = None) -> Self:
        """The same backtest, scored on fewer cases.

        Parameters
        ----------
        entity : label or list of labels, optional
            The units to keep.
        origins, without : label, list of labels or slice, optional
            The origins to keep, and those to leave out. A slice includes both ends, as in
            ``without=slice("2019Q4", "2020Q3")``.

        Returns
        -------
        BacktestResults
        """

        def among(labels: pd.Index, codes: np.ndarray, wanted: Any) -> np.ndarray:
            places = pd.Series(np.arange(len(labels)), labels)
            several = pd.api.types.is_list_like(wanted) and not isinstance(wanted, tuple)
            try:
                # .loc would read a unit's tuple as one key for each axis.
                found = [
                    np.ravel(places.loc[[each] if isinstance(each, tuple) else each])
                    for each in (wanted if several else [wanted])
                ]
            except (KeyError, TypeError) as error:
                span = f"They run from {labels[0]} to {labels[-1]}."
                raise ValueError(
                    f"{wanted!r} is not among the backtest's labels. {span}"
                ) from error
            return np.isin(codes, np.concatenate([[], *found]))

        cases = self._cases
        keep = np.ones(len(cases.outcome), bool)
        if entity is not None:
            keep &= among(cases.entities, cases.entity, entity)
        if origins is not None:
            keep &= among(cases.origins, cases.origin, origins)
        if without is not None:
            keep &= ~among(cases.origins, cases.origin, without)
        if not keep.any():
            raise ValueError("No forecast is left in this subset.")
        return type(self)(cases.take(keep), self._about, self._cautions)

    def tick_loss(self) -> pd.DataFrame:
        """The mean tick loss, as (forecaster, entity) by levels."""
        cases = self._cases.scored()
        frames = [mean_by(cases, losses, "entity") for losses in cases.losses()]
        return pd.concat(frames, keys=cases.columns).set_axis(level_index(cases.levels), axis=1)

    def scores(self, score: str | float | None = None, *, by: str = "entity") -> pd.DataFrame:
        """Mean scores, with a column for each forecaster.

        Parameters
        ----------
        score : str or float, optional
            See :class:`BacktestResults`.
        by : {"entity", "origin"}
            What the rows are.

        Returns
        -------
        DataFrame
        """
        cases = self._cases.scored()
        values = cases.losses() @ score_weights(cases.levels, main_score(cases.levels, score))
        means = mean_by(cases, values.T, _checks.one_of("by", by, ("entity", "origin")))
        return means.set_axis(cases.columns, axis=1)

    def relative_scores(
        self,
        benchmark: str | None = None,
        *,
        scores: Sequence[str | float] | None = None,
        forecaster: str = "model",
    ) -> pd.DataFrame:
        """Each unit's mean score over a benchmark's. Below 1, the model did better.

        The paper's panel average is the mean of a column.

        Parameters
        ----------
        benchmark : str, optional
            By default, the first.
        scores : sequence, optional
            The columns. By default 0.01, 0.05, 0.1, "tail" and "crps", as far as the grid allows.
        forecaster : str
            Whose scores to divide.

        Returns
        -------
        DataFrame
            Units by scores.
        """
        return evaluation.relative_scores(self._cases.scored(), forecaster, benchmark, scores)

    def hit_rates(self) -> pd.DataFrame:
        """The share of outcomes below each quantile, and a test that it equals the level.

        The test allows for dependence across units and over time.

        Returns
        -------
        DataFrame
            ``rate``, ``std_error`` and a two-sided ``pvalue``, by (forecaster, tau). The last two
            are NaN with fewer than four origins, or fewer than twice the horizon.
        """
        return evaluation.hit_rates(self._cases.scored())

    def pit(self, forecaster: str = "model") -> pd.Series:
        """Each outcome's place in its forecast distribution, which is uniform if that is right.

        Between and beyond the levels, the quantiles are taken as linear in normal scores.

        Parameters
        ----------
        forecaster : str
            The model, or a benchmark.

        Returns
        -------
        Series
            From 0 to 1, by (entity, origin), for the scored cases.
        """
        cases = self._cases.scored()
        values = adequacy.pit(cases.outcome, cases.of(forecaster), cases.levels)
        return pd.Series(values, cases.index, name="pit")

    def dq_test(
        self, tau: float = 0.05, *, lags: int = 4, forecaster: str = "model"
    ) -> pd.DataFrame:
        """Engle and Manganelli's dynamic quantile test that a unit's hits cannot be foreseen.

        A hit is an outcome below its forecast quantile. Hits, less ``tau``, are regressed on a
        constant, the quantile, and the latest hits known at the origin. The p-value is simulated,
        as the chi-squared limit rejects too often when hits are rare or outcomes overlap.

        Parameters
        ----------
        tau : float
            One of the levels.
        lags : int
            How many earlier hits to use.
        forecaster : str
            The model, or a benchmark.

        Returns
        -------
        DataFrame
            By unit: ``nobs``, the hit ``rate``, the ``statistic`` and its ``pvalue``. The last two
            are NaN with fewer than two rows for each regressor.
        """
        lags = _checks.integer("lags", lags, 0, 100)
        return evaluation.dq_test(self._cases.scored(), forecaster, tau, lags)

    def diebold_mariano(self, score: str | float | None = None) -> pd.DataFrame:
        """Test whether the model and each benchmark have the same expected score.

        Differences are summed over units at each origin, so units may depend on each other in any
        way. The variance of their mean allows for serial dependence.

        Parameters
        ----------
        score : str or float, optional
            See :class:`BacktestResults`.

        Returns
        -------
        DataFrame
            By benchmark: the mean ``difference``, negative if the model did better, with its
            ``std_error``, t ``statistic`` and two-sided ``pvalue``; NaN as in :meth:`hit_rates`.
        """
        cases = self._cases.scored()
        return evaluation.diebold_mariano(cases, main_score(cases.levels, score))

    def summary(self) -> "Summary":
        """Mean scores, comparisons and hit rates, as text, LaTeX, HTML or CSV."""
        from panelqr.results.tables.report import Report

        cases = self._cases.scored()
        score, origins = main_score(cases.levels), cases.origins[np.unique(cases.origin)]
        facts = self._about | {
            "Origins": f"{len(origins)}, from {origins[0]} to {origins[-1]}",
            "Cases": f"{len(cases.outcome):,}, in {len(np.unique(cases.entity)):,} units",
        }
        losses = cases.losses().mean(axis=1)
        named = {_named(each): each for each in (score, "crps", "crps_left", "crps_right")}
        means = {name: losses @ score_weights(cases.levels, each) for name, each in named.items()}
        tables = [
            Table([[f"{name}:", text] for name, text in facts.items()], [], "Backtest", (0, 1)),
            Table.from_frame(pd.DataFrame(means, cases.columns), "Mean scores"),
        ]
        if len(cases.names) > 1:
            by_unit, tests = self.scores(), self.diebold_mariano()
            ratios = by_unit.iloc[:, 1:].rdiv(by_unit["model"], axis=0)
            tests.insert(0, "mean ratio", ratios.mean())
            tests.insert(1, "units better", (ratios < 1).sum())
            title = f"The model against each benchmark: {_named(score)}, Diebold-Mariano test"
            tables.append(Table.from_frame(tests, title, digits=3))
        hits = self.hit_rates().loc[(slice(None), few_levels(cases.levels)), :]
        for column, title in ("rate", "Share of outcomes below"), ("pvalue", "Coverage p-value at"):
            wide = hits[column].unstack().loc[cases.columns]
            tables.append(Table.from_frame(wide, f"{title} each quantile", digits=3))
        notes = ["Lower scores are better. Tests allow for dependence across units and over time."]
        if len(origins) < 20 * cases.horizon:
            notes.append("With so few origins the tests are weak: a large p-value says little.")
        if lost := int(np.isfinite(self._cases.outcome).sum()) - len(cases.outcome):
            notes.append(f"{lost:,} cases are left out, because a forecaster gave no forecast.")
        return Report(tables, [*notes, *self._cautions])

    def score_table(
        self,
        benchmark: str | None = None,
        *,
        scores: Sequence[str | float] | None = None,
        groups: Any = None,
    ) -> "Summary":
        """The relative scores as a table for a paper, with averages.

        Parameters
        ----------
        benchmark, scores
            As in :meth:`relative_scores`.
        groups : mapping or Series, optional
            Each unit's group. Units are then listed by group, each with its average.

        Returns
        -------
        Summary
            It has ``as_text``, ``as_latex``, ``as_html`` and ``as_csv``.
        """
        from panelqr.results.tables.report import Report

        title = f"Scores relative to {self._cases.names[self._cases.position(benchmark)]}"
        table = by_group(self.relative_scores(benchmark, scores=scores), groups, title)
        return Report([table], ["Below 1, the model did better.", *self._cautions])

    def plot_cumulative(
        self, score: str | float | None = None, *, ax: "Axes | None" = None
    ) -> "Figure":
        """Plot the running sum of each benchmark's score less the model's.

        Parameters
        ----------
        score : str or float, optional
            See :class:`BacktestResults`.
        ax : Axes, optional
            Where to draw.

        Returns
        -------
        Figure
        """
        from panelqr.workflows.plots import plot_cumulative

        self._cases.position(None)
        means = self.scores(score, by="origin")
        gains = means.iloc[:, 1:].sub(means["model"], axis=0).cumsum()
        return plot_cumulative(gains, _named(main_score(self._cases.levels, score)), ax)

    def plot_pit(
        self, forecaster: str = "model", *, alpha: float = 0.1, ax: "Axes | None" = None
    ) -> "Figure":
        """Plot how far the distribution of the PITs is from uniform, at each level.

        The bands show where a right forecaster's line would lie. They allow for dependence across
        units and over time, and are left out where :meth:`hit_rates` has no test.

        Parameters
        ----------
        forecaster : str
            The model, or a benchmark.
        alpha : float
            The chance that such a line leaves the inner band at a given level, or the outer
            band anywhere.
        ax : Axes, optional
            Where to draw.

        Returns
        -------
        Figure
        """
        from panelqr.workflows.backtests.figures import plot_pit

        alpha = _checks.probability("alpha", alpha)
        table = evaluation.pit_bands(self._cases.scored(), forecaster, alpha)
        return plot_pit(table, forecaster, alpha, ax)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the forecasts and outcomes to a netCDF file, which :func:`panelqr.load` reads.

        Parameters
        ----------
        path : path
            An existing file is replaced only once the new one is whole.
        """
        write_file(path, "backtest", self._to_groups())

    def _to_groups(self) -> dict[str, "xr.Dataset"]:
        return {"/": write_backtest(self._cases, self._about, self._cautions)}

    @classmethod
    def _from_groups(
        cls, groups: Mapping[str, "xr.Dataset"], functions: Any = None, components: Any = None
    ) -> Self:
        return cls(*read_backtest(groups["/"]))
