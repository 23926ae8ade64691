"""Risk through the sample: a quantile in each period, and what it is made of."""

from typing import Any

import numpy as np
import pandas as pd

from panelqr import _checks
from panelqr.data import Rows
from panelqr.equations.factor import Factor
from panelqr.equations.part import Shift
from panelqr.equations.shifts import drawn_shifts
from panelqr.estimation.fit import Fit
from panelqr.forecasting.mixture import past_quantiles
from panelqr.forecasting.rows import some_rows
from panelqr.results.intervals import chunks
from panelqr.results.levels import level_index, level_weights
from panelqr.results.prediction import Prediction
from panelqr.results.selection import unit_positions

_GIVEN = ("factor", "past")


def quantiles_given(fit: Fit, rows: Rows, given: str, rearranged: bool) -> pd.DataFrame:
    """Rows by levels, given each period's factor or only the outcomes known at each origin."""
    if _checks.one_of("given", given, _GIVEN) == "factor":
        return Prediction(fit, rows, rearranged).predicted
    return pd.DataFrame(past_quantiles(fit, rows), rows.index, level_index(fit.spec.quantiles))


def _rows_of(fit: Fit, entity: Any) -> Rows:
    rows = fit.design.rows()
    return some_rows(rows, np.flatnonzero(np.isin(rows.unit, unit_positions(fit.design, entity))))


def _by_period(fit: Fit, rows: Rows, table: pd.DataFrame) -> pd.DataFrame:
    means = table.groupby(rows.period).mean()
    return means.set_axis(fit.design.periods[means.index].rename(fit.design.time_name))


def history(fit: Fit, tau: float, entity: Any, given: str, rearranged: bool) -> pd.DataFrame:
    """One unit's ``outcome`` and ``quantile``, by period."""
    if len(unit_positions(fit.design, entity)) > 1:
        raise ValueError(
            "Name one unit as entity. The mean of several units' quantiles is not the quantile of "
            "their mean: for that, use forecast().aggregate(weights)."
        )
    rows, level = _rows_of(fit, entity), level_weights(fit.spec.quantiles, tau)
    quantile = quantiles_given(fit, rows, given, rearranged).to_numpy() @ level
    return _by_period(fit, rows, pd.DataFrame({"outcome": rows.y, "quantile": quantile}))


def _term_parts(fit: Fit, rows: Rows, level: np.ndarray, rearranged: bool) -> np.ndarray:
    """Each term's value times its coefficient, rows by terms."""
    scaling, parts = fit.coordinates.scaling, np.empty(rows.x.shape)
    x = np.where(scaling.affine, rows.x, scaling.transform(rows.x))
    for at in chunks(len(x), len(level) * x.shape[1]):
        each = fit.coordinates.coefficients(fit.posterior.unit_mean[rows.unit[at]]) * x[at, None]
        if rearranged:
            each = np.take_along_axis(each, each.sum(axis=2, keepdims=True).argsort(axis=1), 1)
        parts[at] = level @ each
    return parts


def decompose(fit: Fit, tau: float, entity: Any, given: str, rearranged: bool) -> pd.DataFrame:
    """Periods by contributions, averaged over the units that each period has."""
    rows, level = _rows_of(fit, entity), level_weights(fit.spec.quantiles, tau)
    terms, posterior = _term_parts(fit, rows, level, rearranged), fit.posterior
    factors: list[Shift] = [part for part in posterior.shifts if isinstance(part, Factor)]
    kinds = {"absorbed": [p for p in posterior.shifts if p not in factors], "factor": factors}
    shifts = {
        name: fit.coordinates.y_scale * drawn_shifts(parts, posterior.arrays, rows)
        for name, parts in kinds.items()
        if parts
    }
    if _checks.one_of("given", given, _GIVEN) == "past":
        rest = past_quantiles(fit, rows) @ level - terms.sum(axis=1)
        terms[np.isnan(rest)] = np.nan
        shifts = {list(shifts)[-1] if shifts else "volatility": rest}
    names = [f"({name})" if name in fit.design.terms else name for name in shifts]
    columns = pd.Index([*fit.design.terms, *names], name="term")
    table = pd.DataFrame(np.column_stack([terms, *shifts.values()]), columns=columns)
    return _by_period(fit, rows, table)
