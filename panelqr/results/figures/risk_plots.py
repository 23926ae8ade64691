"""Figures of risk through time. Import this late: matplotlib is slow to load."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from panelqr.estimation.fit import Fit
from panelqr.forecasting.rows import outcome_name
from panelqr.results.figures import canvas
from panelqr.results.figures.forecast_plots import level_colour, side_legend
from panelqr.results.figures.plots import group_label
from panelqr.results.tables.export import escape_plot

_GIVEN = {"factor": "as fitted", "past": "given earlier outcomes"}
# Neighbours differ in lightness or in hatching, so that they can be told apart in grey.
_FILLS = [
    ("#d0d0d0", ""),
    ("#e69f00", ""),
    ("#542788", ""),
    ("#9ad0b5", "//////"),
    ("#8c3b12", ""),
    ("#f5e6a3", "......"),
    ("#cc79a7", "\\\\\\\\\\\\"),
    ("#2f7f5f", ""),
]


def _label(ax: Axes, fit: Fit, entity: Any, tau: float, given: str) -> None:
    design, whose = fit.design, group_label(fit, entity, None)
    time = escape_plot(design.time_name or "period")
    ax.set(
        title=f"{whose}: {100 * tau:g}% quantile, {_GIVEN[given]}",
        xlabel=f"Origin t ({time})" if outcome_name(design) != design.outcome else time,
        ylabel=escape_plot(outcome_name(design)),
    )
    canvas.zero_line(ax)


def plot_gar(fit: Fit, table: pd.DataFrame, entity: Any, tau: float, given: str, ax: Any) -> Figure:
    """A unit's ``quantile`` and ``outcome`` by period."""
    figure, ax = canvas.one_panel(ax, (8.0, 3.6))
    x, (outcome, quantile) = canvas.time_axis(table.index), table.to_numpy().T
    ax.plot(x, outcome, color=canvas.GREY, marker="o", ms=2, lw=0.6, label="Outcome")
    ax.plot(x, quantile, color=level_colour(tau), lw=1.8, label=f"{100 * tau:g}% quantile")
    side, marker = ("above", "^") if tau > 0.5 else ("below", "v")
    beyond = outcome > quantile if tau > 0.5 else outcome < quantile
    label = f"Outcome {side} it:\n{beyond.sum()} of {np.isfinite(quantile).sum()}"
    ax.plot(x[beyond], outcome[beyond], marker, color="black", ms=5, label=label)
    _label(ax, fit, entity, tau, given)
    side_legend(ax)
    return figure


def _few(table: pd.DataFrame) -> pd.DataFrame:
    """A term that never moves joins the intercept, and the least of too many become one."""
    table, ranges = table.copy(), table.max() - table.min()
    still = table.columns[1:][ranges.iloc[1:] == 0]
    if table[still].any(axis=None):
        table = table.rename(columns={table.columns[0]: "Constant terms"})
    table.iloc[:, 0] += table[still].sum(axis=1)
    table = table.drop(columns=still)
    if (excess := table.shape[1] - len(_FILLS)) > 0:
        least = table.iloc[:, 1:-1].std().nsmallest(excess + 1).index
        others, table = table[least].sum(axis=1), table.drop(columns=least)
        table.insert(table.shape[1] - 1, f"{len(least)} other terms", others)
    return table


def plot_decomposition(
    fit: Fit, table: pd.DataFrame, entity: Any, tau: float, given: str, ax: Any
) -> Figure:
    """Contributions by period, stacked upwards and downwards from zero."""
    figure, ax = canvas.one_panel(ax, (8.0, 3.8))
    table = _few(table.dropna())
    x = canvas.time_axis(table.index)
    width = np.sort(np.diff(x))[(len(x) - 1) // 2] if len(x) > 1 and x.dtype.kind in "iufM" else 1
    # The last column, which is the factor's if there is one, always has the last fill.
    fills, ends = [*_FILLS[: table.shape[1] - 1], _FILLS[-1]], np.zeros((2, len(x)))
    ax.use_sticky_edges, handles = False, []
    for values, (colour, hatch) in zip(table.to_numpy().T, fills, strict=True):
        bottom = np.where(values < 0, *ends)
        handles.append(ax.bar(x, values, width, bottom, color=colour, hatch=hatch, linewidth=0))
        ends += np.minimum(values, 0), np.maximum(values, 0)
    ax.plot(x, table.sum(axis=1).to_numpy(), color="white", lw=2.2)
    line = ax.plot(x, table.sum(axis=1).to_numpy(), color="black", lw=1.2)
    _label(ax, fit, entity, tau, given)
    labels = [*map(escape_plot, table.columns), f"Sum: {100 * tau:g}% quantile"]
    side_legend(ax, handles=[*handles, *line], labels=labels)
    return figure
