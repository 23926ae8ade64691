"""Formulas that would fit something other than what was typed.

These checks are made when the user's data come in, and never on a saved file, which holds the
model that was fitted.
"""

from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from panelqr import limits
from panelqr.data.formula.coding import absent, contents
from panelqr.data.formula.expression import Value
from panelqr.data.formula.functions import Categories
from panelqr.data.formula.parser import Effect, Formula, operations
from panelqr.data.frames.columns import factorize, tidy
from panelqr.data.recipe import Program
from panelqr.data.source import Source
from panelqr.exceptions import DataWarning, warn


def _is_category(value: Value) -> bool:
    data = value.data
    return isinstance(data, Categories) or (data.ndim == 1 and tidy(data).dtype != float)


def _is_quantity(value: Value) -> bool:
    """Whether a variable differs from its square, as a category or a dummy does not."""
    return not _is_category(value) and not np.isin(value.data[~absent(value)], (0, 1)).all()


def _check_operators(text: str, values: dict[str, Value]) -> None:
    quantities = {name for name, value in values.items() if _is_quantity(value)}
    for symbol, left, right in operations(text):
        before, after = ({name for term in side for name in term} for side in (left, right))
        if symbol == "-":
            if right and not set(left) & set(right):
                warn(
                    f"In a formula '-' removes a term, and {limits.brief(':'.join(min(right)))} is "
                    "not there to remove. For a difference, write I(a - b).",
                    DataWarning,
                )
        elif twice := before & after & quantities:
            name = limits.brief(min(twice))
            raise ValueError(
                f"In a formula, {name} crossed with itself is just {name}, so its square would be "
                f"dropped. Write the square as I({name}**2), and only the products of different "
                "terms as (a + b)**2."
            )
        elif symbol == "/" and before and after and before | after <= quantities:
            warn(
                "In a formula a/b means a + a:b, and does not divide. For a ratio write I(a / b), "
                "and otherwise a + a:b.",
                DataWarning,
            )


def _relabel_time(values: list[Value], period: np.ndarray, of_time: bool) -> bool:
    """Whether categories, taken together, are the periods under other names."""
    known = ~np.any([absent(value) for value in values], axis=0)
    found = [factorize(contents(value)[known]) for value in values]
    most = limits.MAX_FRACTIONAL_CATEGORIES
    if not of_time and any(labels.dtype == float and len(labels) > most for _, labels in found):
        return False  # Refused as a continuous variable, such as a price common to all units.
    cells = pd.MultiIndex.from_arrays([codes for codes, _ in found]).factorize()[0]
    n_cells, n_periods = len(np.unique(cells)), len(np.unique(period[known]))
    in_one_period = len(np.unique((cells << 32) + period[known])) == n_cells
    return n_periods > 1 and in_one_period and (of_time or n_cells == n_periods)


def _time_effects(
    formula: Formula, source: Source, values: dict[str, Value], rows: np.ndarray
) -> list[tuple[str, ...]]:
    """The terms that have a dummy for each period."""
    found = []
    for term in formula.terms:
        if not all(_is_category(values[name]) for name in term):
            continue  # A slope for each period, as in an event study.
        for group in (g for size in (1, 2) for g in combinations(term, size)):
            # The time column itself may be finer than the periods, as interview dates are.
            of_time = formula.column(group[0]) == source.time_name and len(group) == 1
            if _relabel_time([values[n] for n in group], source.table.period[rows], of_time):
                found.append(term)
                break
    return found


def _absorbing(formula: Formula, terms: list[tuple[str, ...]], time: Any) -> Formula:
    """The formula with some terms of categories as effects, and without the parts of those."""

    def effect(term: tuple[str, ...]) -> Effect:
        columns = [formula.column(name) for name in term]
        codes = (None if c == time else formula.code(n) for n, c in zip(term, columns, strict=True))
        return Effect(":".join(c or n for n, c in zip(term, columns, strict=True)), tuple(codes))

    moved = [term for term in formula.terms if any(set(term) <= set(each) for each in terms)]
    effects = {each.name: each for each in (*formula.effects, *map(effect, moved))}
    kept = tuple(term for term in formula.terms if term not in moved)
    return replace(formula, terms=kept, effects=tuple(effects.values()))


def as_meant(formula: Formula, program: Program, source: Source) -> Formula:
    """Make effects of time dummies, and refuse or warn of terms that are not what they seem."""
    rows = np.flatnonzero(source.weights > 0)
    try:
        values = {n: e.evaluate(source.table, rows, {}) for n, e in program.regressors.items()}
    except ValueError:
        return formula  # Building the design meets the same fault, or an earlier cause of it.
    if formula.text is not None:
        _check_operators(formula.text, values)
    dummies = _time_effects(formula, source, values, rows)
    return _absorbing(formula, dummies, source.time_name)
