"""The report's figures. They bypass pyplot, and so need no display."""

import math
from collections.abc import Sequence
from pathlib import Path

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from panelqr.climate._application.settings import ALL_SHOCKS, FAN, SHOCKS, VARIANTS
from panelqr.climate._application.study import Study
from panelqr.climate._application.tables import FORECASTERS
from panelqr.climate._map import plot_map
from panelqr.results.figures import canvas
from panelqr.results.tables.export import escape_plot

# The countries that the paper draws, in its figures of the data and of the responses.
_SERIES = "AUS CAN DEU FRA GBR JPN ARG BRA CHN IND MEX ZAF"
_RESPONSES = f"{_SERIES} ITA NOR ESP USA IDN KOR THA TUR"
_EL_NINO = (1982, 1997, 2002, 2009, 2015)
_FAN_TITLE = "Response of each quantile of growth (the lines are not credible bands)"
_GROWTH = "Growth (percentage points a year)"
_SHORTFALL = "Change in 5% expected shortfall at h=1 (percentage points)"


def _grid(count: int, columns: int, height: float, share_y: bool) -> tuple[Figure, list[Axes]]:
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(10, height * rows + 0.8), layout="constrained")
    grid = figure.subplots(rows, columns, squeeze=False, sharey=share_y)
    for ax in grid.flat:
        ax.spines[["top", "right"]].set_visible(False)
    for spare in grid.flat[count:]:
        spare.remove()
    return figure, list(grid.flat[:count])


def _selection(study: Study, wanted: str) -> pd.Series:
    """Titles by ISO code: the paper's countries, topped up where the data lack some."""
    codes, labels = wanted.split(), study.countries
    chosen = labels.iloc[(~labels.index.isin(codes)).argsort(kind="stable")[: len(codes)]]
    chosen = chosen.sort_values(["group", "name"])
    return (chosen["name"] + " (" + chosen["group"] + ")").map(escape_plot)


def _one_legend(figure: Figure, titles: Sequence[str], legend: str | None) -> Figure:
    """Replace each panel's own title, and give the grid one legend."""
    entries = figure.axes[0].get_legend_handles_labels()
    for ax, title in zip(figure.axes, titles, strict=True):
        if (own := ax.get_legend()) is not None:
            own.remove()
        ax.set_title(title, fontsize="medium")
    figure.legend(*entries, title=legend, loc="outside upper center", ncols=5, frameon=False)
    return figure


def _finish_responses(figure: Figure, titles: Sequence[str], legend: str | None) -> Figure:
    for ax in _one_legend(figure, titles, legend).axes:
        ax.set(xlabel="", ylabel="")
    figure.supxlabel("Horizon (quarters)", fontsize="medium")
    figure.supylabel(_GROWTH, fontsize="medium")
    return figure


def country_series(study: Study, column: str, label: str) -> Figure:
    titles = _selection(study, _SERIES)
    figure, axes = _grid(len(titles), 3, 1.6, True)
    for ax, (code, title) in zip(axes, titles.items(), strict=True):
        rows = study.shocks[study.shocks["country"] == code]
        colour = canvas.INK if rows["group"].iloc[0] == "AE" else canvas.ACCENT
        ax.plot(_years(rows["quarter"]), rows[column], color=colour, lw=0.9)
        ax.set_title(title, fontsize="medium")
        canvas.zero_line(ax)
    figure.supxlabel("Year", fontsize="medium")
    figure.supylabel(label, fontsize="medium")
    return figure


def _years(quarters: pd.Series) -> pd.Series:
    return quarters.dt.year + (quarters.dt.quarter - 0.5) / 4


def global_series(study: Study) -> Figure:
    rows = study.shocks.drop_duplicates("quarter")
    years = _years(rows["quarter"])
    figure, axes = _grid(2, 1, 2.2, False)
    for ax, name in zip(axes, ("shock", "volatility"), strict=True):
        ax.plot(years, rows[f"global_{name}"], color=canvas.INK, lw=1.1)
        for year in _EL_NINO:
            ax.axvspan(year, year + 2, color=canvas.ACCENT, alpha=0.13, lw=0)
        ax.set(ylabel=f"Global {name} (°C)", xlim=(years.min(), years.max()))
    canvas.zero_line(axes[0])
    axes[1].set_xlabel("Year")
    return figure


def average_responses(study: Study, variant: str) -> Figure:
    terms = VARIANTS[variant].shocks
    figure, axes = _grid(len(terms), 2, 2.8, False)
    for ax, term in zip(axes, terms, strict=True):
        study.projections[variant].plot_dirf(term, levels=FAN, ax=ax)
    return _finish_responses(figure, [SHOCKS[term] for term in terms], _FAN_TITLE)


def credible_bands(study: Study) -> Figure:
    cases = [(term, tau) for term in SHOCKS for tau in (0.1, 0.5, 0.9)]
    figure, axes = _grid(len(cases), 3, 2.0, False)
    for index, (term, tau) in enumerate(cases):
        if index % 3:
            axes[index].sharey(axes[index - 1])
        study.projections["baseline"].plot_dirf(term, tau=tau, ax=axes[index])
    return _finish_responses(figure, [f"{SHOCKS[term]}, {tau:g}" for term, tau in cases], None)


def country_responses(study: Study, term: str) -> Figure:
    titles = _selection(study, _RESPONSES)
    figure, axes = _grid(len(titles), 5, 1.8, True)
    for ax, code in zip(axes, titles.index, strict=True):
        study.projections["baseline"].plot_dirf(term, code, levels=FAN, ax=ax)
        for line in ax.lines:
            line.set(markersize=2.5, linewidth=min(line.get_linewidth(), 1.0))
    return _finish_responses(figure, list(titles), _FAN_TITLE)


def shortfall_map(study: Study, outlines: Path) -> Figure:
    figure = Figure(figsize=(10, 4.9), layout="constrained")
    changes = study.projections["baseline"][1].delta_es(ALL_SHOCKS)["estimate"]
    plot_map(changes, outlines, ax=figure.subplots(), label=_SHORTFALL)
    return figure


def ranked_shortfalls(study: Study) -> Figure:
    figure, (ax,) = _grid(1, 1, 0.19 * len(study.countries) + 0.6, False)
    study.projections["baseline"][1].plot_delta_es(ALL_SHOCKS, ax=ax)
    ax.set(title="", xlabel=_SHORTFALL, ylabel="")
    return figure


def cumulative_scores(study: Study) -> Figure:
    figure, (ax,) = _grid(1, 1, 3.2, False)
    study.backtest.plot_cumulative("tail", ax=ax)
    for text in legend.get_texts() if (legend := ax.get_legend()) else ():
        text.set_text(FORECASTERS.get(text.get_text(), text.get_text()))
    return figure


def pits(study: Study) -> Figure:
    figure, axes = _grid(2, 2, 3.0, True)
    for ax, name in zip(axes, ("model", "unit_qr"), strict=True):
        study.backtest.plot_pit(name, ax=ax)
    axes[1].set_ylabel("")
    return _one_legend(figure, [FORECASTERS["model"], FORECASTERS["unit_qr"]], None)
