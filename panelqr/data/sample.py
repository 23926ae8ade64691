"""Choosing the rows to fit, and fitting the formula's transforms to exactly those."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from panelqr.data.effects import Effects, labels
from panelqr.data.formula.coding import Coding, absent, infinite, single
from panelqr.data.formula.expression import Expression, Memory, Value
from panelqr.data.recipe import Program, Recipe
from panelqr.data.source import Source

_MOST_PASSES = 4


@dataclass(frozen=True, eq=False)
class Sample:
    """The training rows of a source, and what was learnt from them.

    Attributes
    ----------
    rows : ndarray
        Their positions in the source.
    y, x : ndarray
        Their outcome and design.
    memory, coding
        The fitted transforms and categories.
    effects : Effects
        The levels of what is absorbed.
    drivers : ndarray
        The drivers at every source position, NaN where unknown.
    dropped : dict
        The number of other rows, by reason.
    """

    rows: np.ndarray
    y: np.ndarray
    x: np.ndarray
    memory: Memory
    coding: Coding
    effects: Effects
    drivers: np.ndarray
    dropped: dict[str, int]


def refuse_infinite(source: Source, name: str, rows: np.ndarray) -> None:
    """Refuse a variable that is infinite in these source rows, if there are any."""
    if rows.size:
        raise ValueError(
            f"{name} is infinite in {source.describe(source.in_user_order(rows)[0])}, as the log "
            "of zero or a division by zero is. Change the transform, or leave the row out."
        )


def row_dependence(code: str) -> ValueError:
    """The error for a variable that is not a function of one row at a time."""
    return ValueError(
        f"The value of {code} in a row depends on the other rows, so it would mix units and "
        "change in prediction. Use lag(), lead(), diff(), center() or standardize(), or compute "
        "it as a column first."
    )


def _driver_path(
    source: Source, name: str, expression: Expression, used: np.ndarray, memory: Memory
) -> np.ndarray:
    table, rows = source.table, np.arange(len(source.place))
    expression.evaluate(table, used, memory)
    values = single(expression.evaluate(table, rows, memory), name)
    refuse_infinite(source, name, rows[np.isinf(values)])
    low, high = np.full((2, table.period.max() + 1), np.nan)
    np.fmin.at(low, table.period, values)
    np.fmax.at(high, table.period, values)
    if np.isnan(low[table.period[used]]).all():
        raise ValueError(f"The factor's driver {name!r} is missing in every period. Remove it.")
    rounding = 1e-6 * (np.nanmax(high) - np.nanmin(low)) + 1e-13 * np.abs(low)
    differs = high - low > rounding
    if differs.any():
        at = int(differs.argmax())
        raise ValueError(
            f"The factor's driver {name!r} differs across units in period "
            f"{source.calendar.label(at)}, from {low[at]:.8g} to {high[at]:.8g}. A driver has one "
            "value in each period: average it over units, or make it a regressor."
        )
    return low


def effect_labels(
    source: Source, program: Program, name: str, rows: np.ndarray, memory: Memory
) -> list[pd.Series]:
    """The variables of one effect on some source rows."""
    table = source.table
    return labels(
        program.effects[name], lambda e: e.evaluate(table, rows, memory), table.period[rows]
    )


def select(source: Source, recipe: Recipe, program: Program) -> Sample:
    """Drop the rows that cannot be fitted, and build the design of the others."""
    table, rows = source.table, np.arange(len(source.place))
    if recipe.window is not None:
        rows = rows[(table.period >= recipe.window[0]) & (table.period <= recipe.window[1])]
    dropped = {"missing unit or time": source.unlabelled}

    def drop(reasons: dict[str, np.ndarray]) -> np.ndarray:
        keep = np.ones(len(rows), dtype=bool)
        for reason, lost in reasons.items():
            dropped[reason] = dropped.get(reason, 0) + int((lost & keep).sum())
            keep &= ~lost
        if not keep.any():
            counts = ", ".join(f"{n:,} for {reason}" for reason, n in dropped.items() if n)
            raise ValueError(
                f"No rows are left to fit ({counts or 'none is in the window'}). Look for a "
                "column that is always missing, or a lag or horizon longer than the panel."
            )
        return rows[keep]

    rows = drop({"zero weight": source.weights[rows] == 0})
    rows = drop({"missing weight": np.isnan(source.weights[rows])})
    # Transforms learn from the rows they are given, so they are refitted until none is lost.
    for _ in range(_MOST_PASSES):
        memory: Memory = {}
        y = program.response(recipe, table, rows, memory)
        values: dict[str, Value] = {
            name: expression.evaluate(table, rows, memory)
            for name, expression in program.regressors.items()
        }
        incomplete = np.zeros(len(rows), dtype=bool)
        for value in values.values():
            incomplete |= absent(value)
        groups = {
            name: effect_labels(source, program, name, rows, memory) for name in program.effects
        }
        reasons = {"missing outcome": np.isnan(y), "missing regressor": incomplete}
        for name, variables in groups.items():
            reasons[f"missing level of {name}"] = np.any(
                [each.isna() for each in variables], axis=0
            )
        kept = drop(reasons)
        if len(kept) == len(rows):
            break
        rows = kept
    else:
        # Only code such as x.shift() loses new rows at every pass.
        lossy = [name for name, value in values.items() if absent(value).any()]
        raise row_dependence((lossy or [recipe.formula.outcome])[0])
    refuse_infinite(source, recipe.formula.outcome, rows[np.isinf(y)])
    for name, value in values.items():
        refuse_infinite(source, name, rows[infinite(value)])
    coding = Coding.fit(recipe.formula, values)
    drivers = np.empty((table.period.max() + 1, len(program.drivers)))
    for k, (name, expression) in enumerate(program.drivers.items()):
        drivers[:, k] = _driver_path(source, name, expression, rows, memory)
    x = coding.matrix(values, len(rows), strict=True)
    effects = Effects.fit(groups, table.unit[rows])
    dropped = {reason: count for reason, count in dropped.items() if count}
    return Sample(rows, y, x, memory, coding, effects, drivers, dropped)
