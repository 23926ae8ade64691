"""From a formula's variables to the columns of the design, with patsy's names and contrasts."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy

from panelqr import limits
from panelqr.data.formula.expression import Value
from panelqr.data.formula.functions import Categories
from panelqr.data.formula.parser import Formula
from panelqr.data.frames.columns import (
    as_numbers,
    factorize,
    locate,
    refuse_numeric_text,
    show,
    tidy,
)


def contents(value: Value) -> Any:
    """A variable's values, without the ``C()`` around them."""
    return value.data.data if isinstance(value.data, Categories) else value.data


def absent(value: Value) -> np.ndarray:
    """The rows in which a variable has no value."""
    data = contents(value)
    unknown = data.isna().to_numpy() if data.ndim == 1 else np.isnan(data).any(axis=1)
    return value.missing | unknown


def infinite(value: Value) -> np.ndarray:
    """The rows in which a variable is infinite."""
    data = contents(value)
    if data.dtype != float:
        return np.zeros(len(data), dtype=bool)
    return np.isinf(np.column_stack([data])).any(axis=1) & ~value.missing


def single(value: Value, name: str) -> np.ndarray:
    """A variable that must be one numeric column, as the outcome and each driver must."""
    if not isinstance(value.data, pd.Series):
        raise ValueError(f"{name} must be one numeric column, not categories or a basis.")
    return np.where(value.missing, np.nan, as_numbers(value.data, name))


def _levels(value: Value, name: str) -> pd.Index | None:
    """The categories that occur, in their declared order or else sorted. None for numbers."""
    data, declared = contents(value), None
    if isinstance(value.data, Categories):
        if value.data.levels is not None:
            what = f"The number of levels= in {name}"
            declared = limits.listed(value.data.levels, limits.MAX_PERIODS, what, "List fewer.")
    elif data.ndim == 2 or tidy(data).dtype == float:
        return None
    elif data.dtype.kind in "mM" or isinstance(data.dtype, pd.PeriodDtype):
        raise ValueError(f"{name!r} holds dates. Use a number for a trend, or C() for groups.")
    else:
        refuse_numeric_text(data, name)
    if declared is None and isinstance(data.dtype, pd.CategoricalDtype):
        declared = data.cat.categories
    _, levels = factorize(data)
    limits.check(
        len(levels),
        limits.MAX_FRACTIONAL_CATEGORIES if levels.dtype == float else limits.MAX_COEFFICIENTS,
        f"The number of categories in {name}",
        f"Its values include {show(levels[-1])}. If it is continuous, use it as a number. If "
        "it is a control, pass it as absorb=.",
    )
    if declared is None:
        return levels
    order = pd.unique(locate(levels, declared))
    order = order[order >= 0]
    if len(order) < len(levels):
        left_out = levels.delete(order)[0]
        raise ValueError(f"{name} has the value {show(left_out)}. Add it to levels=.")
    return levels[order]


@dataclass(frozen=True, eq=False)
class _Prototype:
    """A patsy factor that shows patsy a variable's kind and width, but none of the rows."""

    label: str
    example: Any
    origin = None

    def name(self) -> str:
        return self.label

    def memorize_passes_needed(self, state: Any, environment: Any) -> int:
        return 0

    def eval(self, state: Any, data: Any) -> Any:
        return self.example


@dataclass(frozen=True, eq=False)
class Coding:
    """How variables become columns.

    Attributes
    ----------
    names : list of str
        The columns.
    term_columns : dict
        Each term's column positions.
    levels : dict
        The categories of each categorical variable.
    blocks : list
        For each run of columns, the variables it multiplies and their contrasts, if any.
    """

    names: list[str]
    term_columns: dict[str, list[int]]
    levels: dict[str, pd.Index]
    blocks: list[list[tuple[str, np.ndarray | None]]]

    @classmethod
    def fit(cls, formula: Formula, values: dict[str, Value]) -> "Coding":
        """Learn the categories from the training rows, and ask patsy for the contrasts."""
        terms, levels, factors, widths = formula.terms, {}, {}, {}
        for name, value in values.items():
            found = _levels(value, name)
            if found is None:
                widths[name] = value.data.shape[1] if value.data.ndim == 2 else 1
                example = np.zeros((1, widths[name]))
            else:
                levels[name], widths[name] = found, len(found)
                contrast = value.data.contrast if isinstance(value.data, Categories) else None
                dated = isinstance(found, pd.PeriodIndex | pd.DatetimeIndex)
                shown = (found.astype(str) if dated else found).tolist()
                example = patsy.builtins.C(shown[:1], contrast, shown)
            factors[name] = _Prototype(name, example)
        what = "The number of coefficients"
        remedy = "Use fewer terms or categories, or pass a category that is a control as absorb=."
        for term in terms:
            width = math.prod(widths[name] for name in term)
            limits.check(width, limits.MAX_COEFFICIENTS, f"{what} in {':'.join(term)}", remedy)
        if ("Intercept",) in terms:
            raise ValueError("The model adds its own Intercept. Remove or rename that column.")
        termlist = [patsy.INTERCEPT] + [patsy.Term([factors[n] for n in term]) for term in terms]
        # An absorbed term still decides the contrasts of its interactions.
        omitted = [term for term in formula.omitted if factors.keys() >= set(term)]
        written = termlist + [patsy.Term([factors[n] for n in term]) for term in omitted]
        try:
            (info,) = patsy.design_matrix_builders(
                [written], lambda: iter([{}]), patsy.EvalEnvironment([])
            )
        # patsy uses whatever it is given as a contrast, so any of these can come of a wrong one.
        except (patsy.PatsyError, AttributeError, LookupError, TypeError, ValueError) as error:
            raise ValueError(
                f"Cannot code the categories of {list(levels)}: {error}. A contrast is written as "
                "in C(g, Sum) or C(g, Treatment('b'))."
            ) from None
        if omitted:
            info = info.subset([term for term in info.terms if term in termlist])
        limits.check(len(info.column_names), limits.MAX_COEFFICIENTS, what, remedy)
        blocks = [
            [
                (f.label, getattr(part.contrast_matrices.get(f), "matrix", None))
                for f in part.factors
            ]
            for parts in info.term_codings.values()
            for part in parts
        ]
        spans = {name: list(range(s.start, s.stop)) for name, s in info.term_name_slices.items()}
        return cls(list(info.column_names), spans, levels, blocks)

    def matrix(self, values: dict[str, Value], size: int, *, strict: bool) -> np.ndarray:
        """The design, NaN in rows with a missing value.

        An unseen category is an error if ``strict``, and otherwise counts as missing.
        """
        unknown, arrays = np.zeros(size, dtype=bool), {}
        for name, value in values.items():
            data, missing = contents(value), absent(value)
            if name in self.levels:
                codes, seen = factorize(data)
                arrays[name] = np.append(locate(self.levels[name], seen), -1)[codes]
                unseen = (arrays[name] < 0) & ~missing
                if strict and unseen.any():
                    raise unseen_category(name, seen[codes[unseen.argmax()]], self.levels[name])
                missing = missing | unseen
            else:
                arrays[name] = data if data.ndim == 2 else as_numbers(data, name)[:, None]
            unknown |= missing
        columns = []
        for block in self.blocks:
            product = np.ones((size, 1))
            for name, contrast in block:
                part = arrays[name] if contrast is None else contrast[arrays[name]]
                # In patsy's order the first variable's columns change fastest.
                width = part.shape[1] * product.shape[1]
                product = (part[:, :, None] * product[:, None, :]).reshape(size, width)
            columns.append(product)
        x = np.hstack(columns)
        x[unknown] = np.nan
        return x


def unseen_category(name: str, value: Any, levels: pd.Index) -> ValueError:
    """The error for a category that has no coefficient."""
    return ValueError(
        f"{name} has the category {show(value)}, which the fit has not seen. Use one of "
        f"{levels.tolist()[:20]}."
    )
