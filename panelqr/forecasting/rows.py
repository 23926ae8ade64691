"""Which rows to forecast, and the same rows under a scenario."""

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np
import pandas as pd

from panelqr.data import Design, Rows
from panelqr.data.absorption import unseen_levels
from panelqr.data.frames.columns import as_frame
from panelqr.data.frames.structure import Variables
from panelqr.estimation.fit import Fit
from panelqr.exceptions import ExtrapolationWarning, warn
from panelqr.forecasting.seasons import warn_of_season


def some_rows(rows: Rows, at: np.ndarray) -> Rows:
    """The rows at some positions."""
    return Rows(*(getattr(rows, field.name)[at] for field in fields(Rows)))


def outcome_name(design: Design) -> str:
    """What a row's outcome is. In a projection, that is not the variable on the left."""
    horizon, response = design._recipe.projection or (0, "level")
    if not horizon:
        return design.outcome
    if horizon == 1 or response == "level":
        return f"{design.outcome} at t+{horizon}"
    return f"{design.outcome}, {'mean' if response == 'average' else 'sum'} of t+1 to t+{horizon}"


def _pending(design: Design) -> Rows:
    rows = design.pending()
    if not len(rows.x):
        raise ValueError(
            "Every row with all its regressors has an outcome already, so none is left to "
            "forecast. Pass the new rows as data."
        )
    periods = pd.Index([design.label(period) for period in rows.period], name=design.time_name)
    return replace(rows, index=pd.MultiIndex.from_arrays([rows.entity, periods]))


def _source_frame(design: Design, rows: Rows) -> pd.DataFrame:
    """The columns that the model reads, for rows that came from its own data."""
    source = design._source
    keys = pd.MultiIndex.from_arrays([source.table.unit, source.table.period - design._first])
    wanted = pd.MultiIndex.from_arrays([source.entities.get_indexer(rows.entity), rows.period])
    frame = pd.DataFrame(source.table.columns).iloc[keys.get_indexer(wanted)]
    labels = {name: rows.index.get_level_values(k) for k, name in enumerate(rows.index.names)}
    return frame.reset_index(drop=True).assign(**labels)


def _with_scenario(design: Design, frame: pd.DataFrame, scenario: Any) -> pd.DataFrame:
    program = design._program
    inputs = [*program.regressors.values(), *program.drivers.values()]
    # A column read only through a lag or a lead would change other rows, not these.
    names = list(dict.fromkeys(c for e in inputs for c, leads in e.reach.items() if 0 in leads))
    if not isinstance(scenario, Mapping | pd.Series):
        raise TypeError(f"scenario must map columns to values. The model reads {names}.")
    frame = frame.copy()
    for name, value in scenario.items():
        if name not in names:
            raise ValueError(f"The scenario sets {name!r}. It can set the columns {names}.")
        if isinstance(value, Mapping | pd.Series):
            variables = Variables(frame, (design.entity_name, design.time_name))
            units, given = variables[design.entity_name].tolist(), dict(value.items())
            if unknown := [unit for unit in given if unit not in set(units)]:
                raise ValueError(
                    f"The scenario for {name!r} names {unknown[0]!r}, which has no row."
                )
            before = variables[name].tolist() if name in variables else [np.nan] * len(units)
            value = [given.get(unit, old) for unit, old in zip(units, before, strict=True)]
        elif pd.api.types.is_list_like(value):
            raise TypeError(f"The scenario must give {name!r} one value, or map units to values.")
        frame[name] = value
    return frame


def warn_of_extrapolation(fit: Fit, rows: Rows) -> None:
    """Warn of units, levels and seasons that were not fitted, and of regressors out of range."""
    unseen = rows.entity[rows.valid & (rows.unit < 0)].unique().tolist()
    if unseen:
        warn(
            f"{len(unseen):,} unit(s) were not in the sample, such as {unseen[:3]}. They get the "
            "population's predictive distribution.",
            ExtrapolationWarning,
        )
    if levels := unseen_levels(fit.design.absorbed, rows):
        counts = ", ".join(f"{name} in {count:,} row(s)" for name, count in levels.items())
        warn(
            f"The level of an absorbed effect was not in the sample, or is not given: {counts}. "
            "The effect is forecast from the fitted levels, and quantiles allow for its error.",
            ExtrapolationWarning,
        )
    if (rows.valid & (rows.period >= fit.design.panel.n_periods)).any():
        warn_of_season(fit)
    scaling, x = fit.coordinates.scaling, rows.x[rows.valid]
    if count := scaling.outside(x).sum():
        beyond = np.maximum(scaling.lower - x, x - scaling.upper).max(axis=0)[1:]
        k = 1 + (beyond / (scaling.upper - scaling.lower)[1:]).argmax()
        warn(
            f"{count:,} row(s) lie outside the range of the sample's regressors, most of all in "
            f"{fit.design.terms[k]!r} ({scaling.lower[k]:g} to {scaling.upper[k]:g}). Their "
            "quantiles are extrapolated, and noncrossing is not assured.",
            ExtrapolationWarning,
        )


def forecast_rows(fit: Fit, data: Any, scenario: Any) -> Rows:
    """The rows of ``data``, or the pending ones by (unit, period), with a scenario's values."""
    design = fit.design
    if data is None:
        rows = _pending(design)
        if scenario is not None:
            frame = _with_scenario(design, _source_frame(design, rows), scenario)
            rows = replace(design.rows(frame), index=rows.index)
    elif scenario is None:
        rows = design.rows(data)
    else:
        rows = design.rows(_with_scenario(design, as_frame(data), scenario))
    if (rows.period < 0).any():
        raise ValueError(
            f"Row {rows.index[rows.period.argmin()]!r} is dated before the sample, which starts in "
            f"{design.periods[0]}. Leave out its time to make it a scenario at the latest origin."
        )
    warn_of_extrapolation(fit, rows)
    return rows


def steps_ahead(fit: Fit, rows: Rows, end: int) -> np.ndarray:
    """How far each row lies after the first ``end`` periods: 0 within them.

    One with no date is at the latest origin. Nearer ones have outcomes that are partly known.
    """
    latest = max(fit.spec.horizon, 1) if fit.spec.moving_scale else 1
    return np.where(rows.dated, np.maximum(rows.period - end + 1, 0), latest)


def driver_futures(fit: Fit, rows: Rows, end: int) -> list[np.ndarray]:
    """For each row, the standardised drivers from period ``end`` up to its own.

    NaN means unknown.
    """
    steps = steps_ahead(fit, rows, end)
    path = np.array(fit.design.driver_path(end + int(steps.max(initial=0)))[end:])
    own = rows.drivers
    row, column = np.nonzero(np.isfinite(own) & (rows.dated & (steps > 0))[:, None])
    source, path = path, path.copy()
    path[steps[row] - 1, column] = own[row, column]
    futures = []
    for step, dated, values in zip(steps, rows.dated, own, strict=True):
        future = (path if dated else source)[:step].copy()
        future[-1:] = np.where(np.isnan(values), future[-1:], values)
        futures.append(fit.coordinates.drivers(future))
    return futures
