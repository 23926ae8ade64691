"""Every horizon's forecast from the last origin, and the history that leads up to it."""

from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np
import pandas as pd

from panelqr import _checks
from panelqr.data import Rows
from panelqr.estimation.fit import Fit
from panelqr.forecasting.distributions import Stacked
from panelqr.forecasting.mixture import Mixture
from panelqr.forecasting.rows import forecast_rows, some_rows
from panelqr.results.forecast import Forecast
from panelqr.results.selection import unit_positions


def _joined(parts: Sequence[Rows]) -> Rows:
    columns = ([getattr(rows, field.name) for rows in parts] for field in fields(Rows))
    joined: list[Any] = [
        each[0].append(each[1:]) if isinstance(each[0], pd.Index) else np.concatenate(each)
        for each in columns
    ]
    return Rows(*joined)


def forecast(fits: Sequence[Fit], name: str, scenario: Any, volatility: str | None) -> Forecast:
    """Horizon 0 is left out, as its outcome is known at the origin."""
    if not (fits := [fit for fit in fits if fit.spec.horizon]):
        raise ValueError("Horizon 0 is known at the origin. Fit later horizons to forecast them.")
    last = max(fits, key=lambda fit: fit.spec.horizon).design
    origin = last.label(last.pending().period.max(initial=0))
    parts, mixtures = {}, []
    for fit in fits:
        rows = forecast_rows(fit, None, scenario)
        rows = some_rows(rows, np.flatnonzero(rows.period == fit.design.position(origin)))
        # Each horizon's calendar may start elsewhere, and the labels come from the first's.
        parts[fit.spec.horizon] = replace(
            rows, period=0 * rows.period + fits[0].design.position(origin)
        )
        mixtures.append(Mixture(fit, rows, volatility))
    rows = _joined(list(parts.values()))
    horizons = pd.Index(np.repeat(list(parts), [len(each.x) for each in parts.values()]))
    index = pd.MultiIndex.from_arrays([horizons, rows.entity], names=["horizon", last.entity_name])
    rows, horizons = replace(rows, index=index), horizons.rename("horizon")
    return Forecast._of(fits[0], rows, Stacked(mixtures), name, horizons)


def fan(
    ahead: Forecast, entity: Any, levels: np.ndarray, history: int, cumulative: bool
) -> tuple[pd.DataFrame, pd.Series]:
    """One unit's quantiles and its outcomes before them, both dated when they come about.

    For sums, the history is the path that leads to zero at the origin.
    """
    design, places = ahead._fit.design, ahead._chosen(entity)
    if ahead._rows.entity[places].nunique() > 1:
        raise ValueError("Name one unit as entity. For several, use forecast().plot_fan().")
    origin, horizons = ahead._rows.period[places[0]], ahead._rows.index.get_level_values(0)[places]
    dates = pd.Index([design.label(origin + h) for h in horizons], name=design.time_name)
    table = pd.DataFrame(ahead._distributions.quantiles(levels, places), dates, levels)
    single = design.projection(1, "level")
    panel, end = single.panel, single.position(design.label(origin))
    own = np.flatnonzero((panel.unit == unit_positions(single, entity)[0]) & (panel.period < end))
    start = max(
        end - _checks.integer("history", history, 1), panel.period[own].min(initial=end - 1)
    )
    outcomes = pd.Series(panel.y[own], panel.period[own]).reindex(range(start, end))
    if cumulative:
        outcomes = -outcomes[::-1].shift(fill_value=0).cumsum(skipna=False)[::-1]
    return table, outcomes.set_axis(pd.Index([single.label(t + 1) for t in outcomes.index]))
