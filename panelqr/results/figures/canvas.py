"""What every figure shares: its panels, its colours and its bands."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from panelqr.exceptions import LimitError

INK, ACCENT, GREY = "#1f4e79", "#b5482a", "#6b6b6b"
MAX_PANELS = 64


def _tidy(ax: Axes) -> Axes:
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def one_panel(ax: Axes | None, size: tuple[float, float] = (6.0, 3.8)) -> tuple[Figure, Axes]:
    """The user's axes as they are, or a new figure."""
    if ax is None:
        figure, fresh = pyplot.subplots(figsize=size, layout="constrained")
        return figure, _tidy(fresh)
    parent: Any = ax.figure
    return parent.figure, ax


def panels(
    count: int,
    choose: str,
    share_y: bool = False,
    ax: Any = None,
    shape: tuple[int, tuple[float, float]] | None = None,
) -> tuple[Figure, list[Axes]]:
    """The user's axes, one for each panel, or a new grid.

    ``choose`` names the argument with which to ask for fewer. ``shape`` gives the number of columns
    and the figure's size, if not those of small panels.
    """
    if ax is not None:
        axes = list(np.ravel(ax))
        if len(axes) != count:
            raise ValueError(
                f"The figure has {count} panel(s), and ax has {len(axes)}. Pass axes for each, or "
                f"choose with {choose}=."
            )
        return one_panel(axes[0])[0], axes
    if count > MAX_PANELS:
        raise LimitError(
            f"A figure holds at most {MAX_PANELS} panels, not {count:,}. Choose with {choose}=."
        )
    columns = shape[0] if shape else count if count <= 3 else math.ceil(math.sqrt(count))
    rows, width = math.ceil(count / columns), 3.0 if count <= 9 else 1.9
    size = shape[1] if shape else (width * columns + 0.5, 0.75 * width * rows + 0.9)
    figure, grid = pyplot.subplots(
        rows, columns, figsize=size, layout="constrained", squeeze=False, sharey=share_y
    )
    for spare in grid.flat[count:]:
        spare.remove()
    return figure, [_tidy(each) for each in grid.flat[:count]]


def label_panels(axes: Sequence[Axes], x: str, y: str, own: bool, title: str | None = None) -> None:
    """Label the axes and add a legend: once for a grid of our ``own``, else on the axes alone."""
    if own and (len(axes) > 1 or title):
        figure = one_panel(axes[0])[0]
        figure.supxlabel(x, fontsize="medium")
        # matplotlib's own wrapping comes after the layout, and pushes a line off the figure.
        lines = textwrap.fill(y, int(12 * figure.get_figheight()), break_long_words=False)
        figure.supylabel(lines, fontsize="medium")
        shared_legend(figure, axes, title)
        return
    for ax in axes:
        ax.set_xlabel(x)
    axes[0].set_ylabel(y)
    legend(axes[0], title)


def draw_bands(ax: Axes, x: Any, table: pd.DataFrame, kind: str = "credible band") -> None:
    """Draw a table of ``estimate``, ``lower_90``, ``upper_90`` and so on, the widest palest."""
    suffixes = [name.removeprefix("lower_") for name in table if name.startswith("lower_")]
    for depth, suffix in enumerate(reversed(suffixes)):
        lower, upper = table[f"lower_{suffix}"].to_numpy(), table[f"upper_{suffix}"].to_numpy()
        style: dict[str, Any] = {"color": INK, "alpha": 0.15 + 0.13 * min(depth, 4)}
        if len(table) == 1:
            ax.vlines(x, lower, upper, linewidth=10, label=f"{suffix}% {kind}", **style)
        else:
            ax.fill_between(x, lower, upper, linewidth=0, label=f"{suffix}% {kind}", **style)
    marker = "o" if len(table) < 10 else ""
    ax.plot(x, table["estimate"].to_numpy(), color=INK, marker=marker, ms=3, label="Posterior mean")


def zero_line(ax: Axes) -> None:
    """Mark zero."""
    ax.axhline(0, color=GREY, linewidth=0.7, zorder=0)


def legend(ax: Axes, title: str | None = None) -> None:
    """A legend: above a lone panel, clear of the data, and otherwise inside."""
    style: dict[str, Any] = {"frameon": False, "fontsize": "small", "title": title}
    if len(ax.figure.axes) == 1 and not title:
        style |= {"loc": "lower center", "bbox_to_anchor": (0.5, 0.995), "borderpad": 0}
        style |= {"ncols": 3, "columnspacing": 1.2, "handlelength": 1.5}
        rows = math.ceil(len(ax.get_legend_handles_labels()[1]) / 3)
        ax.set_title(ax.get_title(), pad=9 + 13 * rows)
    ax.legend(**style)


def shared_legend(figure: Figure, axes: Sequence[Axes], title: str | None = None) -> None:
    """One legend above a grid."""
    handles, labels = axes[0].get_legend_handles_labels()
    columns = min(len(labels), 5) if figure.get_figwidth() >= 6 else 3 if title else 1
    place: Any = "outside upper center"
    figure.legend(handles, labels, title=title, loc=place, ncols=columns, frameon=False)


def time_axis(periods: pd.Index) -> np.ndarray:
    """A calendar in a form that matplotlib can place."""
    if isinstance(periods, pd.PeriodIndex):
        periods = periods.to_timestamp()
    if isinstance(periods, pd.DatetimeIndex):
        periods = periods.tz_localize(None)
    return periods.to_numpy()
