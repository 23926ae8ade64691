"""The figure of a column's effect. Import this late: matplotlib is slow to load."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from panelqr import limits
from panelqr.data.moves import Column
from panelqr.estimation.fit import Fit
from panelqr.forecasting.rows import outcome_name
from panelqr.results.effects.marginal import marginal_effects
from panelqr.results.figures import canvas
from panelqr.results.levels import chosen_levels
from panelqr.results.tables.export import escape_plot

_POINTS, _DATA_HEIGHT = 41, 0.13
_COLOURS = (canvas.ACCENT, canvas.INK, canvas.GREY)
_DASHES = (
    "--",
    "-",
    "-.",
    ":",
    (0, (7, 2)),
    (0, (4, 1, 1, 1, 1, 1)),
    (0, (2, 3)),
    (0, (9, 1, 3, 1)),
)


def _label(name: Any, value: Any) -> str:
    shown = f"{value:g}" if isinstance(value, float) else value
    return escape_plot(f"Quantile {shown}" if name is None else f"{name} = {shown}")


def _draw_lines(ax: Axes, table: pd.DataFrame, along: int) -> None:
    """A line with a band for each combination of the index's other levels, of which tau is last."""
    keys = table.index.to_frame(index=False, allow_duplicates=True)
    names = [*keys.columns[:-1], None]
    others = [k for k in range(len(names)) if k != along]
    lines: dict[tuple[Any, ...], list[int]] = {}
    for row, key in enumerate(keys.itertuples(index=False, name=None)):
        lines.setdefault(tuple(key[k] for k in others), []).append(row)
    remedy = "Draw fewer groups or levels, or use the table from marginal_effects()."
    limits.check(len(lines), len(_DASHES), "The number of lines", remedy)
    for number, (key, rows) in enumerate(lines.items(), start=len(lines) == 1):
        rows.sort(key=lambda row: keys.iat[row, along])
        x, (estimate, lower, upper) = keys.iloc[rows, along].to_numpy(), table.to_numpy()[rows].T
        label = ", ".join(_label(names[k], v) for k, v in zip(others, key, strict=True))
        colour, marker = _COLOURS[number % 3], "os^vDPX*"[number] * (len(x) < 10)
        if len(x) == 1:
            ax.vlines(x, lower, upper, color=colour, alpha=0.2, linewidth=10)
        ax.fill_between(x, lower, upper, color=colour, alpha=0.15, linewidth=0)
        style: dict[str, Any] = {"color": colour, "ls": _DASHES[number], "marker": marker, "ms": 4}
        ax.plot(x, estimate, label=label or "Posterior mean", **style)


def _draw_data(ax: Axes, values: np.ndarray, ends: tuple[float, float]) -> None:
    """A histogram in a strip of its own, below the curves."""
    counts, edges = np.histogram(values, 40, ends)
    low, high = ax.get_ylim()
    heights = _DATA_HEIGHT * counts / max(counts.max(), 1)
    # A lone row must still be seen.
    heights = np.where(counts > 0, np.maximum(heights, 0.006), 0)
    style: dict[str, Any] = {
        "color": canvas.GREY,
        "alpha": 0.45,
        "linewidth": 0,
        "label": "Rows of the data",
    }
    ax.stairs(heights, edges, fill=True, transform=ax.get_xaxis_transform(), **style)
    ax.set_ylim(high - (high - low) / (1 - _DATA_HEIGHT), high)


def plot_marginal_effects(
    fit: Fit, name: Any, at: Any, by: Any, tau: Any, coverage: float, ax: Any
) -> Figure:
    """A slope over the column's values, or a category's contrasts over the levels."""
    column, grid = Column(fit.design, name), fit.spec.quantiles
    levels, sloped = None if tau is None else chosen_levels(grid, tau), column.categories is None
    if levels is not None and not len(levels):
        raise ValueError("tau is empty. Give a level or more, or leave it out.")
    title = f"Effect of {name}"
    if column.categories is not None:
        title += f", against {column.categories[0]}"
    elif at is None or isinstance(at, Mapping):
        values, at = column.observed.to_numpy(), dict(at or {})
        points = at.pop(name) if name in at else np.linspace(values.min(), values.max(), _POINTS)
        if levels is None:
            several = by is not None or any(map(pd.api.types.is_list_like, at.values()))
            wanted = np.array([0.5] if several else [0.1, 0.5, 0.9])
            levels = np.unique(grid[np.abs(grid - wanted[:, None]).argmin(axis=1)])
        at[name] = points if pd.api.types.is_list_like(points) else [points]
    table = marginal_effects(fit, column, at, by, coverage, levels)
    figure, ax = canvas.one_panel(ax)
    _draw_lines(ax, table, table.index.nlevels - 1 - sloped)
    canvas.zero_line(ax)
    if sloped:
        drawn = table.index.get_level_values(-2)
        ends = (drawn.min(), drawn.max()) if drawn.nunique() > 1 else (values.min(), values.max())
        _draw_data(ax, values, ends)
    else:
        ax.set_xlim(0, 1)
    ax.set(
        title=escape_plot(title),
        xlabel=escape_plot(name) if sloped else "Quantile level",
        ylabel=f"Change in {escape_plot(outcome_name(fit.design))}, with {100 * coverage:g}% bands",
    )
    ax.legend(frameon=False, fontsize="small")
    return figure
