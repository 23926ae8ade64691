"""Figures of forecasts. Import this late: matplotlib is slow to load.

A fan across levels runs from orange to purple, and so never looks like a credible band, which is
one blue and the same on both sides.
"""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from panelqr.data import quantile_grid
from panelqr.exceptions import LimitError
from panelqr.numerics.levels import middle_level
from panelqr.results.figures import canvas
from panelqr.results.levels import level_weights
from panelqr.results.tables.export import escape_plot

_MAX_BARS, _MAX_CURVES = 120, 10


def level_colour(level: float) -> Any:
    """Orange below the median and purple above it, darker further out."""
    if np.isclose(level, 0.5):
        return "black"
    return colormaps["PuOr"](0.5 + np.sign(level - 0.5) * (0.12 + 0.7 * abs(level - 0.5)))


def fan_levels(grid: np.ndarray, levels: Any, usual: tuple[float, ...]) -> np.ndarray:
    """The levels to draw: those given, or else those of the grid nearest to the usual ones."""
    if levels is None:
        nearest = np.abs(grid - np.array(usual)[:, None]).argmin(axis=1)
        return grid if len(grid) <= len(usual) else np.unique(grid[nearest])
    chosen = quantile_grid(levels)
    for level in chosen:
        level_weights(grid, level, "level")
    return chosen


def _stretch(levels: np.ndarray, k: int) -> dict[str, Any]:
    """The colour and the label of what lies between level k and the next."""
    return {
        "color": level_colour((levels[k] + levels[k + 1]) / 2 + 1e-4),
        "label": f"{100 * levels[k]:g}% to {100 * levels[k + 1]:g}%",
    }


def _draw_fan(ax: Axes, places: Any, table: pd.DataFrame, across: bool) -> None:
    """A stretch between each two levels and a mark at the middle one, in bars or as a fan."""
    levels, values = table.columns.to_numpy(float), table.to_numpy()
    for k in reversed(range(len(levels) - 1)):
        style = _stretch(levels, k)
        low, high = values[:, k], values[:, k + 1]
        if across:
            ax.barh(places, high - low, 0.7, low, **style)
        else:
            ax.vlines(places, low, high, linewidth=min(9, 150 / len(places)), **style)
    middle = middle_level(levels)
    point = (values[:, middle], places) if across else (places, values[:, middle])
    label = f"{100 * levels[middle]:g}%"
    ax.plot(*point, "|" if across else "_", color="black", ms=9, mew=1.5, label=label)


def side_legend(ax: Axes, **options: Any) -> None:
    """A legend to the right of the axes."""
    place: dict[str, Any] = {"loc": "center left", "bbox_to_anchor": (1, 0.5), "frameon": False}
    ax.legend(fontsize="small", **place, **options)


def _legend(ax: Axes) -> None:
    side_legend(ax, title="Quantiles of\nthe outcome")


def plot_rows(table: pd.DataFrame, outcome: str, ax: Any) -> Figure:
    """A bar of quantiles for each row, the lowest tail at the top."""
    if len(table) > _MAX_BARS:
        raise LimitError(
            f"The figure holds at most {_MAX_BARS} rows, not {len(table):,}. Choose with entity=."
        )
    table, places = table.iloc[np.argsort(table.iloc[:, 0].to_numpy())], np.arange(len(table))
    figure, ax = canvas.one_panel(ax, (7.0, max(1.2 + 0.2 * len(table), 2.4)))
    ax.use_sticky_edges = False
    _draw_fan(ax, places, table, across=True)
    ax.set_yticks(places, [escape_plot(label) for label in table.index], fontsize="small")
    ax.set(ylim=(len(table) - 0.3, -0.7), xlabel=f"Forecast of {escape_plot(outcome)}")
    _legend(ax)
    return figure


def plot_path(table: pd.DataFrame, history: pd.Series, title: str, ax: Any) -> Figure:
    """One unit's outcomes, then its quantiles for each later row."""
    figure, ax = canvas.one_panel(ax, (7.0, 3.6))
    _draw_fan(ax, canvas.time_axis(table.index), table, across=False)
    past = canvas.time_axis(history.index), history.to_numpy()
    ax.plot(*past, color=canvas.GREY, marker="o", ms=2.5, lw=1, label="Outcomes")
    ax.set(
        title=escape_plot(title),
        xlabel=f"Origin t ({escape_plot(history.index.name or 'period')})",
        ylabel=escape_plot(history.name),
    )
    ax.locator_params(axis="y", nbins=6)
    _legend(ax)
    return figure


def plot_horizons(table: pd.DataFrame, history: pd.Series, title: str, ax: Any) -> Figure:
    """One unit's outcomes, then a fan that opens from the last of them. Lines mark the levels."""
    figure, ax = canvas.one_panel(ax, (7.5, 3.8))
    levels, dates = table.columns.to_numpy(float), history.index.append(table.index)
    past, ahead = np.split(canvas.time_axis(dates), [len(history)])
    x = np.r_[past[-1:], ahead]
    values = np.vstack([np.full(len(levels), history.iloc[-1]), table.to_numpy()])
    for k in reversed(range(len(levels) - 1)):
        ax.fill_between(x, values[:, k], values[:, k + 1], linewidth=0, **_stretch(levels, k))
    ax.plot(x, values, color="white", lw=0.7)
    middle = middle_level(levels)
    label = f"{100 * levels[middle]:g}%"
    ax.plot(x, values[:, middle], "o--", color="black", ms=3, lw=1, label=label)
    ax.plot(past, history.to_numpy(), "o-", color=canvas.GREY, ms=2.5, lw=1, label="Outcomes")
    for end in {0, len(levels) - 1}:
        place: dict[str, Any] = {"xytext": (3, 0), "textcoords": "offset points", "va": "center"}
        ax.annotate(f"{100 * levels[end]:g}%", (x[-1], values[-1, end]), size="small", **place)
    time = escape_plot(table.index.name or "period")
    ax.set(title=escape_plot(title), xlabel=time, ylabel=escape_plot(history.name))
    _legend(ax)
    return figure


def plot_density(table: pd.DataFrame, outcome: str, threshold: float | None, ax: Any) -> Figure:
    """Each row's density, from its quantiles at many levels."""
    if len(table) > _MAX_CURVES:
        raise LimitError(
            f"The figure holds at most {_MAX_CURVES} rows, not {len(table):,}. Choose with entity=."
        )
    figure, ax = canvas.one_panel(ax)
    levels, lines = table.columns.to_numpy(float), []
    mass = np.diff(np.r_[0, (levels[1:] + levels[:-1]) / 2, 1])
    for values in table.to_numpy():
        low, first, third, high = np.interp([0.005, 0.25, 0.75, 0.995], levels, values)
        # A narrow kernel takes out the corners that the grid of levels leaves.
        at, width = np.linspace(low, high, 400), (third - first) / 8
        density = np.exp(-(((at[:, None] - values) / width) ** 2) / 2) @ mass
        density /= width * np.sqrt(2 * np.pi)
        lines += ax.plot(at, density)
        if threshold is not None:
            ax.fill_between(at, density, where=at <= threshold, color=canvas.GREY, alpha=0.2)
    labels = [escape_plot(label) for label in table.index]
    if threshold is not None:
        lines.append(ax.axvline(threshold, color=canvas.GREY, ls="--", lw=1))
        labels.append(f"Threshold, {threshold:g}")
    ax.set(
        xlabel=f"Forecast of {escape_plot(outcome)}", ylabel="Predictive density", ylim=(0, None)
    )
    ax.legend(lines, labels, frameon=False, fontsize="small")
    return figure
