"""Rows to predict for, from data that the fit has not seen."""

from typing import Any

import numpy as np
import pandas as pd

from panelqr import limits
from panelqr.data import effects
from panelqr.data.formula.coding import infinite, single, unseen_category
from panelqr.data.formula.expression import Expression, Value
from panelqr.data.frames.columns import as_frame, as_numbers, factorize, locate, show, tidy
from panelqr.data.frames.joined import parts_of
from panelqr.data.frames.structure import Variables
from panelqr.data.frames.table import Table, spread
from panelqr.data.panel import Rows
from panelqr.data.recipe import Program, Recipe
from panelqr.data.sample import Sample
from panelqr.data.source import Source, refuse_infinity


def _like(values: pd.Series, known: pd.Series, name: str) -> pd.Series:
    """A new column in the dtype that the fit saw."""
    if known.dtype == float:
        return pd.Series(as_numbers(values, name))
    if isinstance(known.dtype, pd.CategoricalDtype):
        codes, seen = factorize(values)
        found = locate(known.cat.categories, seen)
        if known.cat.ordered and (found < 0).any():
            raise unseen_category(name, seen[found.argmin()], known.cat.categories)
        # An unseen value is kept, so that only a term that needs its coefficient refuses it.
        found[found < 0] = len(known.cat.categories) + np.arange((found < 0).sum())
        extra = seen[found >= len(known.cat.categories)]
        dtype = known.cat.add_categories(extra).dtype if len(extra) else known.dtype
        return pd.Series(pd.Categorical.from_codes(np.append(found, -1)[codes], dtype=dtype))
    try:
        return values.astype(known.dtype)
    except (TypeError, ValueError):
        raise ValueError(f"{name!r} must hold {known.dtype}, as it did in the fit.") from None


def _periods(variables: Variables, source: Source) -> tuple[np.ndarray, np.ndarray]:
    """Each row's source position, and whether it has one."""
    size = len(variables.frame)
    if source.time_name not in variables:
        # A scenario has no time, but may set a part of it that is also a regressor.
        parts = parts_of(source.time_name)
        if any(part in variables and part not in source.table.columns for part in parts):
            raise ValueError(
                f"The new data have only some of the time's columns, {list(parts)}. Give them all."
            )
        return np.zeros(size, dtype=np.int64), np.zeros(size, dtype=bool)
    code, labels = factorize(variables[source.time_name])
    positions = source.calendar.positions(labels.tolist())
    if positions.size:
        beyond = np.maximum(-positions, positions - source.table.period.max())
        limits.check(
            int(beyond.max()),
            limits.MAX_PERIODS_AHEAD,
            f"The number of periods from the data to {show(labels[beyond.argmax()])}",
            "Look for a mistyped time.",
        )
    return np.append(positions, 0)[code], code >= 0


def _table(variables: Variables, source: Source, unit: np.ndarray, period: np.ndarray) -> Table:
    """The new rows above the source's. A column that they lack is taken from the source."""
    old, size = source.table, len(unit)
    keys = pd.Index((old.unit << 32) + old.period)
    twins = np.where(unit >= 0, keys.get_indexer((unit << 32) + period), -1)
    columns = {}
    for name, known in old.columns.items():
        if name in variables:
            values = _like(tidy(variables[name]), known, name)
            refuse_infinity(values, name, variables.frame.index)
        else:
            values = spread(known, twins)
        columns[name] = pd.Series(
            pd.concat([values, known.astype(values.dtype)], ignore_index=True), dtype=values.dtype
        )
    return Table(columns, np.append(unit, old.unit), np.append(period, old.period), size)


def _lacking(expression: Expression, variables: Variables) -> list[str]:
    """The columns that a variable reads in a row itself, and that the new data do not have."""
    return [c for c, leads in expression.reach.items() if 0 in leads and c not in variables]


def read(
    data: Any, source: Source, recipe: Recipe, program: Program, sample: Sample, entities: pd.Index
) -> Rows:
    """Apply a fitted design to new data. Periods are positions on the source's calendar."""
    frame = as_frame(data)
    if recipe.formula.text is None:
        frame = frame.rename(columns=str)
    variables = Variables(frame, (source.entity_name, source.time_name))
    if frame.index.nlevels == 2 and source.entity_name not in variables:
        # linearmodels' convention: the levels are the unit and the time, whatever their names.
        unnamed = (source.entity_name, source.time_name) == ("entity", "time")
        variables = Variables(frame.rename_axis([None, None])) if unnamed else variables
    if source.entity_name not in variables:
        absent = next(part for part in parts_of(source.entity_name) if part not in variables)
        raise ValueError(
            f"The new data have no column {absent!r}. Add it; a label that the fit has not seen "
            "gives the population's prediction."
        )
    size, rows = len(frame), np.arange(len(frame))
    code, labels = factorize(variables[source.entity_name])
    period, dated = _periods(variables, source)
    known = locate(source.entities, labels)
    known = np.where(known >= 0, known, len(source.entities) + np.arange(len(labels)))
    table = _table(variables, source, np.where(dated, np.append(known, -1)[code], -1), period)

    def evaluate(name: str, expression: Expression, required: bool) -> Value | None:
        if expression.shifts and name in variables:
            return Value(tidy(variables[name]), np.zeros(size, dtype=bool))
        lacking = _lacking(expression, variables)
        if not lacking:
            value = expression.evaluate(table, rows, sample.memory)
            if infinite(value).any():
                label = show(frame.index[infinite(value).argmax()])
                raise ValueError(f"{name} is infinite in row {label}. Correct the row.")
            if not (required and expression.shifts and size and value.missing.all()):
                return value
            if not dated.any():
                columns = " and ".join(map(repr, parts_of(source.time_name)))
                raise ValueError(
                    f"{name} needs each row's time. Add the column {columns}, or give its value "
                    f"in a column named {name!r}."
                )
            lacking = [column for column in expression.reach if column not in variables]
            if not lacking:
                return value
        if required:
            raise ValueError(f"The new data have no column {lacking[0]!r}, which {name} needs.")
        return None

    values: dict[str, Any] = {n: evaluate(n, e, True) for n, e in program.regressors.items()}
    x = sample.coding.matrix(values, size, strict=True)
    x[code < 0] = np.nan
    drivers = np.full((size, len(program.drivers)), np.nan)
    for k, (name, expression) in enumerate(program.drivers.items()):
        if (value := evaluate(name, expression, False)) is not None:
            drivers[:, k] = single(value, name)
    y = np.full(size, np.nan)
    if all(column in variables for column in program.outcome.reach):
        # Scenarios may repeat a period, and then have no one outcome to look up.
        keyed = table.unit[:size] >= 0
        repeats = pd.Index(((table.unit << 32) + table.period)[:size][keyed]).has_duplicates
        if not (repeats and (program.outcome.shifts or recipe.projection)):
            y = program.response(recipe, table, rows, sample.memory)
    unit = np.append(locate(entities, labels), -1)[code]
    entity = labels.insert(len(labels), None)[code] if (code < 0).any() else labels[code]
    valid = ~np.isnan(x[:, 0])

    def effect_labels(name: str) -> list[pd.Series]:
        times = np.where(dated, period, np.nan)
        return effects.labels(program.effects[name], lambda e: evaluate(e.code, e, False), times)

    return Rows(
        frame.index,
        x,
        unit,
        entity.rename(entities.name),
        period,
        dated,
        drivers,
        valid,
        y,
        sample.effects.find(effect_labels, size),
    )
