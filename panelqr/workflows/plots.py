"""Figures of projections and backtests. Import this late: matplotlib is slow to load."""

from collections.abc import Callable
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from panelqr.results.figures import canvas
from panelqr.results.figures.forecast_plots import level_colour
from panelqr.results.tables.export import escape_plot

_HORIZON = "Horizon (periods)"
_FAN_TITLE = "Response of each quantile (not a credible band)"


def _horizon_axis(ax: Axes) -> None:
    canvas.zero_line(ax)
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))


def _draw_levels(ax: Axes, table: pd.DataFrame, size: float) -> None:
    """A line for each level. Nothing is shaded: the lines may cross, and they bound nothing."""
    for level, path in table.items():
        tau = float(level)  # type: ignore[arg-type]
        marker = "v" if tau < 0.5 else "^" if tau > 0.5 else "o"
        ax.plot(
            path, color=level_colour(tau), marker=marker, ms=size, lw=size / 3, label=f"{tau:g}"
        )
    _horizon_axis(ax)


def plot_fan(table: pd.DataFrame, title: str, outcome: str, ax: Any) -> Figure:
    """Responses over horizons, from a table of horizons by levels."""
    figure, ax = canvas.one_panel(ax)
    _draw_levels(ax, table, 4.5)
    ax.set(title=title, xlabel=_HORIZON, ylabel=f"Response of {outcome}")
    place = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.17), "columnspacing": 1}
    ax.legend(title=_FAN_TITLE, ncols=5, frameon=False, fontsize="small", **place)
    return figure


def plot_bands(table: pd.DataFrame, title: str, outcome: str, ax: Any) -> Figure:
    """One level's response over horizons, with credible bands."""
    figure, ax = canvas.one_panel(ax)
    canvas.draw_bands(ax, table.index.to_numpy(), table)
    _horizon_axis(ax)
    ax.set(title=title, xlabel=_HORIZON, ylabel=f"Response of {outcome}")
    ax.legend(frameon=False, fontsize="small")
    return figure


def plot_units(
    units: pd.Index, table: Callable[[Any], pd.DataFrame], label: str, share_y: bool, given: Any
) -> Figure:
    """A small fan for each unit."""
    figure, axes = canvas.panels(len(units), "entity", share_y, given)
    for ax, name in zip(axes, units, strict=True):
        _draw_levels(ax, table(name), 3)
        ax.set_title(escape_plot(name), fontsize="medium")
    canvas.label_panels(axes, _HORIZON, label, given is None, _FAN_TITLE)
    return figure


def plot_cumulative(table: pd.DataFrame, score: str, ax: Any) -> Figure:
    """Running sums of score differences, from a table of origins by benchmarks."""
    figure, ax = canvas.one_panel(ax, (7.0, 3.8))
    lines = ax.plot(canvas.time_axis(table.index), table.to_numpy())
    for index, line in enumerate(lines):
        line.set_linestyle(("-", "--", "-.", ":")[index % 4])
    canvas.zero_line(ax)
    if pd.api.types.is_integer_dtype(table.index):
        ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
    ax.set(
        title="A rising line means that the model is doing better",
        xlabel="Forecast origin",
        ylabel=f"Cumulative {score}:\nbenchmark less model, mean over units",
    )
    labels = [escape_plot(name) for name in table.columns]
    ax.legend(lines, labels, title="Benchmark", frameon=False, fontsize="small")
    return figure
