"""Figures of the factors, the loadings and the checks. Import this late: matplotlib is slow."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from panelqr import _checks
from panelqr.estimation.fit import Fit
from panelqr.results import factors
from panelqr.results.effects.responses import coverages
from panelqr.results.estimates import period_index
from panelqr.results.figures import canvas
from panelqr.results.intervals import pointwise, pooled
from panelqr.results.selection import entity_index, unit_positions
from panelqr.results.tables.export import escape_plot

_MAX_NAMED, _MAX_BARS = 60, 500
# A check is drawn at most this many times its limit away from it.
_FURTHEST = 10.0


def _title(position: int) -> str:
    return f"Factor {position + 1}"


def plot_factor(fit: Fit, factor: Any, coverage: Any, ax: Any) -> Figure:
    """The factors over time, one above the other."""
    chosen, widths = factors.chosen(fit, factor), coverages(coverage)
    draws = pooled(factors.factor_draws(fit))
    periods, outcome = canvas.time_axis(period_index(fit)), escape_plot(fit.design.outcome)
    size = 7.0, 1.6 + 1.8 * len(chosen)
    figure, axes = canvas.panels(len(chosen), "factor", ax=ax, shape=(1, size))
    for each, k in zip(axes, chosen, strict=True):
        table = {"estimate": draws[..., k].mean(axis=0)}
        for suffix, value in widths.items():
            table[f"lower_{suffix}"], table[f"upper_{suffix}"] = pointwise(draws[..., k], value)
        canvas.draw_bands(each, periods, pd.DataFrame(table))
        if periods.dtype.kind in "iuf":
            each.locator_params("x", integer=True, steps=[1, 2, 5, 10])
            each.ticklabel_format(axis="x", useOffset=False)
        canvas.zero_line(each)
        if draws.shape[-1] > 1:
            each.set_title(_title(k), fontsize="medium")
    time = escape_plot(fit.design.time_name or "Period")
    canvas.label_panels(axes, time, f"Common effect on {outcome}", ax is None)
    return figure


def _draw_loadings(ax: Axes, draws: np.ndarray, coverage: float) -> None:
    places, label = np.arange(draws.shape[1]), f"{100 * coverage:g}% credible interval"
    bounds, named = pointwise(draws, coverage), len(places) <= _MAX_NAMED
    style: dict[str, Any] = {"color": canvas.INK, "alpha": 0.5 if named else 0.25, "label": label}
    if len(places) <= _MAX_BARS:
        ax.hlines(places, *bounds, lw=1.5 if named else 0.6, **style)
    else:
        ax.fill_betweenx(places, *bounds, lw=0, rasterized=True, **style)
    style = {"color": canvas.INK, "ms": 4 if named else 1.5, "rasterized": len(places) > _MAX_BARS}
    ax.plot(draws.mean(axis=0), places, "o", label="Posterior mean", **style)
    ax.axvline(0, color=canvas.GREY, linewidth=0.7, zorder=0)
    ax.set_ylim(-0.6, len(places) - 0.4)


def plot_loadings(fit: Fit, factor: Any, entity: Any, coverage: float, ax: Any) -> Figure:
    """Units ranked by their loading on the first factor shown. Many units go unnamed."""
    chosen, units = factors.chosen(fit, factor), unit_positions(fit.design, entity)
    coverage, draws = _checks.probability("coverage", coverage), pooled(factors.loading_draws(fit))
    units = units[np.argsort(draws[:, units, chosen[0]].mean(axis=0), kind="stable")]
    named, unit = len(units) <= _MAX_NAMED, escape_plot(fit.design.entity_name or "Unit")
    size = max(6.0, 1.5 + 2.2 * len(chosen)), (1.8 + 0.17 * len(units) if named else 4.5)
    figure, axes = canvas.panels(len(chosen), "factor", True, ax, (len(chosen), size))
    for each, k in zip(axes, chosen, strict=True):
        _draw_loadings(each, draws[:, units, k], coverage)
        average = draws[..., k].mean()
        each.axvline(average, color=canvas.ACCENT, ls="--", lw=1, label="Panel average")
        if named:
            labels = [escape_plot(label) for label in entity_index(fit.design)[units]]
            each.set_yticks(range(len(units)), labels, fontsize="small")
        if draws.shape[-1] > 1:
            each.set_title(_title(k), fontsize="medium")
    canvas.label_panels(axes, "Loading", unit if named else f"{unit}, by rank", ax is None)
    return figure


def _number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def plot_check(table: pd.DataFrame, ax: Any) -> Figure:
    """Each check that applies, by how many times its figure is from its limit."""
    table = table[table["figure"].notna()]
    with np.errstate(divide="ignore", invalid="ignore"):
        times = np.abs(np.log(table["figure"].clip(lower=0) / table["limit"]))
    # Some limits are ceilings and some floors, so the verdict gives the side.
    away = np.log(_FURTHEST)
    place = np.where(table["passes"], -1, 1) * times.fillna(0).clip(upper=away).to_numpy()
    rows = np.arange(len(table))
    figure, ax = canvas.one_panel(ax, (7.5, 1.5 + 0.32 * len(table)))
    ax.axvspan(0, 1.1 * away, color=canvas.GREY, alpha=0.12, lw=0)
    ax.axvline(0, color=canvas.GREY, linewidth=0.7)
    ax.hlines(rows, 0, place, color=canvas.GREY, lw=1)
    kinds = {
        "Passes": (table["passes"], "o", canvas.INK, canvas.INK),
        "Fails, without a warning": (~table["passes"] & ~table["warns"], "s", canvas.ACCENT, "w"),
        "Fails, and warns": (table["warns"], "X", canvas.ACCENT, canvas.ACCENT),
    }
    for label, (which, marker, edge, face) in kinds.items():
        if which.any():
            ax.plot(place[which], rows[which], marker, color=edge, mfc=face, ms=7, label=label)
    labels = [
        f"{name}: {_number(row['figure'])} (limit {_number(row['limit'])})"
        for name, row in table.iterrows()
    ]
    ax.set_yticks(rows, [escape_plot(label) for label in labels], fontsize="small")
    ticks = np.log([1 / _FURTHEST, 1 / 3, 1, 3, _FURTHEST])
    ax.set_xticks(ticks, [f"{_FURTHEST:g}+", "3", "Limit", "3", f"{_FURTHEST:g}+"])
    ax.set(
        xlim=(-1.1 * away, 1.1 * away),
        ylim=(len(table) - 0.4, -0.6),
        xlabel="Times within the limit (left), or beyond it (right)",
    )
    canvas.legend(ax)
    return figure
