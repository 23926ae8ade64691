"""The figures of a single fit. Import this late: matplotlib is slow to load."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from panelqr.estimation.fit import Fit
from panelqr.exceptions import LimitError
from panelqr.results.diagnostics import hit_rates
from panelqr.results.effects import responses
from panelqr.results.figures import canvas
from panelqr.results.intervals import pointwise
from panelqr.results.levels import tail_weights
from panelqr.results.selection import entity_index, term_position, unit_positions
from panelqr.results.tables.export import escape_plot

_LEVEL = "Quantile level"
_MAX_RANKED, _MAX_DOTS = 120, 200


def subject_label(fit: Fit, term: Any) -> str:
    """What is drawn: a term, or a shock with its sizes."""
    if isinstance(term, Mapping | pd.Series):
        return escape_plot(", ".join(f"{name} {size:+g}" for name, size in term.items()))
    scaled = not fit.coordinates.scaling.affine[term_position(fit.design, term)]
    return escape_plot(f"{term} (scaled to [0, 1])" if scaled else term)


def group_label(fit: Fit, entity: Any, weights: Any) -> str:
    """Whose response is drawn: a unit's, a group's or the panel's."""
    labels = entity_index(fit.design)[unit_positions(fit.design, entity)]
    average = "average" if weights is None else "weighted average"
    if entity is None:
        return f"panel {average}"
    return escape_plot(labels[0]) if len(labels) == 1 else f"{average} of {len(labels)} units"


def _draw_path(ax: Axes, table: pd.DataFrame, simultaneous: bool, zero: bool = True) -> None:
    kind = "simultaneous band" if simultaneous else "credible band"
    canvas.draw_bands(ax, table.index.to_numpy(), table, kind)
    ax.set_xlim(0, 1)
    if zero:
        canvas.zero_line(ax)


def plot_params(
    fit: Fit, terms: Any, entity: Any, weights: Any, coverage: Any, simultaneous: bool, ax: Any
) -> Figure:
    """A panel for each coefficient's path."""
    if terms is None:
        terms = fit.design.terms
    terms = [terms] if isinstance(terms, str) else list(terms)
    if not terms:
        raise ValueError(f"Name at least one term of {list(fit.design.terms)}.")
    tables = [responses.dirf(fit, term, entity, weights, coverage, simultaneous) for term in terms]
    label = f"Coefficient, {group_label(fit, entity, weights)}"
    shape = (1, (6.0, 3.8)) if len(terms) == 1 else None
    figure, axes = canvas.panels(len(terms), "terms", ax=ax, shape=shape)
    for each, term, table in zip(axes, terms, tables, strict=True):
        _draw_path(each, table, simultaneous, zero=term != "Intercept")
        each.set_title(subject_label(fit, term))
    levels = f"{_LEVEL} of {escape_plot(fit.design.outcome)}"
    canvas.label_panels(axes, levels, label, ax is None)
    return figure


def plot_dirf(
    fit: Fit, term: Any, entity: Any, weights: Any, coverage: Any, simultaneous: bool, ax: Any
) -> Figure:
    """One response across levels."""
    table = responses.dirf(fit, term, entity, weights, coverage, simultaneous)
    figure, ax = canvas.one_panel(ax)
    _draw_path(ax, table, simultaneous)
    ax.set(
        title=f"{subject_label(fit, term)}: {group_label(fit, entity, weights)}",
        xlabel=_LEVEL,
        ylabel=f"Response of {escape_plot(fit.design.outcome)}",
    )
    canvas.legend(ax)
    return figure


def plot_units(fit: Fit, term: Any, entity: Any, coverage: Any, sharey: bool, given: Any) -> Figure:
    """One response, in a small panel for each unit."""
    labels = entity_index(fit.design)[unit_positions(fit.design, entity)]
    average = responses.dirf(fit, term, None, None, coverage, False)["estimate"]
    figure, axes = canvas.panels(len(labels), "entity", sharey, given)
    for ax, label in zip(axes, labels, strict=True):
        table = responses.dirf(fit, term, [label], None, coverage, False)
        _draw_path(ax, table, False, zero=not (isinstance(term, str) and term == "Intercept"))
        marker = "_" if len(average) == 1 else ""
        ax.plot(average, color=canvas.ACCENT, ls="--", lw=1, marker=marker, label="Panel average")
        ax.set_title(escape_plot(label), fontsize="medium")
    response = f"Response of {escape_plot(fit.design.outcome)} to {subject_label(fit, term)}"
    canvas.label_panels(axes, _LEVEL, response, given is None)
    return figure


def plot_delta_es(
    fit: Fit, shock: Any, alpha: float, entity: Any, coverage: float, ax: Any
) -> Figure:
    """Units ranked by their change in expected shortfall, the worst at the top."""
    tail = tail_weights(fit.spec.quantiles, alpha)
    table = responses.risk_change(fit, shock, tail, entity, None, False, coverage)
    if len(table) > _MAX_RANKED:
        raise LimitError(
            f"The figure holds at most {_MAX_RANKED} units, not {len(table):,}. Choose some with "
            "entity=, or use the table from delta_es()."
        )
    table, places = table.sort_values("estimate"), np.arange(len(table))
    figure, ax = canvas.one_panel(ax, (6.0, 1.8 + 0.17 * len(table)))
    interval = f"{100 * coverage:g}% credible interval"
    ax.hlines(places, table["lower"], table["upper"], color=canvas.INK, alpha=0.5, label=interval)
    ax.plot(table["estimate"], places, "o", color=canvas.INK, ms=4, label="Posterior mean")
    ax.axvline(table["estimate"].mean(), color=canvas.ACCENT, ls="--", lw=1, label="Their average")
    ax.axvline(0, color=canvas.GREY, linewidth=0.7, zorder=0)
    ax.set_yticks(places, [escape_plot(label) for label in table.index], fontsize="small")
    outcome = escape_plot(fit.design.outcome)
    ax.set(
        ylim=(len(table) - 0.4, -0.6),
        xlabel=f"Change in {100 * alpha:g}% expected shortfall of {outcome}",
        ylabel=escape_plot(fit.design.entity_name or "Unit"),
    )
    ax.set_title(f"Shock: {subject_label(fit, shock)}")
    canvas.legend(ax)
    return figure


def plot_hit_rates(fit: Fit, fitted: np.ndarray, ax: Any) -> Figure:
    """Hit rates less their levels: for the panel, and faintly for its units."""
    grid = fit.spec.quantiles
    units = hit_rates(fit, fitted, "entity").to_numpy() - grid
    figure, ax = canvas.one_panel(ax)
    if len(units) <= _MAX_DOTS:
        style = {"color": canvas.GREY, "alpha": 0.3, "lw": 0.6, "marker": "." * (len(grid) < 10)}
        ax.plot(grid, units.T, **style)[0].set_label("Each unit")
    else:
        bounds = pointwise(units, 0.9)
        ax.fill_between(grid, *bounds, color=canvas.GREY, alpha=0.2, lw=0, label="90% of units")
    whole = hit_rates(fit, fitted, "tau").to_numpy() - grid
    ax.plot(grid, whole, color=canvas.INK, lw=2, marker="o" * (len(grid) < 10), label="Whole panel")
    canvas.zero_line(ax)
    ax.set(xlim=(0, 1), xlabel=_LEVEL, ylabel="Share below the quantile, less its level")
    canvas.legend(ax)
    return figure
