"""The figure of a backtest's PITs. Import this late: matplotlib is slow to load."""

from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from panelqr.results.figures import canvas
from panelqr.results.tables.export import escape_plot


def plot_pit(table: pd.DataFrame, forecaster: str, alpha: float, ax: Any) -> Figure:
    """The PITs' distribution function less the uniform's. Blue is kept for credible bands."""
    figure, ax = canvas.one_panel(ax)
    levels, gaps = table.index.to_numpy(), table.sub(table.index, axis=0)
    marker = "o" if len(levels) < 30 else ""
    name = escape_plot(forecaster)
    ax.plot(levels, gaps["share"], color=canvas.ACCENT, marker=marker, ms=3.5, label="Observed")
    bands = {"joint_": ("all levels at once", "0.9"), "": ("each level", "0.76")}
    for prefix, (scope, grey) in bands.items() if table["lower"].notna().all() else ():
        ends = levels, gaps[f"{prefix}lower"], gaps[f"{prefix}upper"]
        style = {"color": grey, "zorder": -1, "label": f"{100 * (1 - alpha):g}% band, {scope}"}
        if len(levels) == 1:
            ax.vlines(*ends, linewidth=10, **style)
        else:
            ax.fill_between(*ends, linewidth=0, **style)
    canvas.zero_line(ax)
    ax.set(
        title=f"PITs of {name}: above zero, the quantile is too high",
        xlabel="Quantile level",
        ylabel="Share of outcomes below,\nless the level",
        xlim=(0, 1),
    )
    canvas.legend(ax)
    return figure
