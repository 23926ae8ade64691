"""Frames and columns of any dtype, reduced to numbers, text, categories and dates."""

import re
from collections.abc import Mapping
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from panelqr.limits import brief

_NUMBER = re.compile(r"[\s(<>$€£+\-\u2212]*[.,]?\d[\d\s.,'\u2019]*([eE][+-]?\d+)?[\s%)*$€£]*")


def plain(value: Any) -> Any:
    """A label as Python prints it, without NumPy's wrapping."""
    if isinstance(value, tuple):
        return tuple(plain(part) for part in value)
    return value.item() if isinstance(value, np.number | np.bool_ | np.str_) else value


def show(value: Any) -> str:
    """A label for a message."""
    return str(value) if isinstance(value, pd.Period | pd.Timestamp) else brief(repr(plain(value)))


def is_polars(data: Any) -> bool:
    """Whether ``data`` comes from Polars, which need not be installed."""
    return type(data).__module__.partition(".")[0] == "polars"


def _from_polars(column: Any) -> pd.Series:
    # Polars' own to_pandas needs pyarrow.
    if column.dtype.is_numeric() and not column.null_count():
        return pd.Series(column.to_numpy(), name=column.name)
    values = pd.Series(column.to_list(), name=column.name, dtype=object)
    if type(column.dtype).__name__ == "Enum":
        return values.astype(pd.CategoricalDtype(column.dtype.categories.to_list(), ordered=True))
    return values


def as_frame(data: Any) -> pd.DataFrame:
    """A pandas frame from a frame of either kind, a dict, a list of records or one row."""
    if isinstance(data, pd.DataFrame):
        return data
    if is_polars(data):
        data = data.collect() if hasattr(data, "collect") else data
        columns = data.get_columns() if hasattr(data, "get_columns") else [data]
        return pd.DataFrame({column.name: _from_polars(column) for column in columns})
    if isinstance(data, pd.Series):
        label = 0 if data.name is None else data.name
        return pd.DataFrame([data.to_dict()], index=pd.Index([label]))
    if hasattr(data, "_asdict"):
        data = data._asdict()
    if isinstance(data, Mapping):
        one_row = not any(types.is_list_like(value) for value in data.values())
        return pd.DataFrame([dict(data)] if one_row else dict(data))
    records = isinstance(data, list) and all(isinstance(row, Mapping) for row in data)
    if records or (isinstance(data, np.ndarray) and data.dtype.names):
        return pd.DataFrame(data)
    raise TypeError(
        f"data must be a pandas or Polars DataFrame, or a dict of columns, not "
        f"{type(data).__name__}."
    )


def _objects(values: pd.Series) -> pd.Series:
    """Python objects, with NaN for every kind of missing value. Stata's is the empty string."""
    codes, distinct = pd.factorize(values.astype(object))
    kept = [np.nan if isinstance(v, str) and not v.strip() else plain(v) for v in distinct]
    return pd.Series(pd.Series([*kept, np.nan], dtype=object).to_numpy()[codes], dtype=object)


def tidy(values: Any) -> pd.Series:
    """A private copy of a column: float64, categorical, dates, or objects with NaN if missing."""
    column = pd.Series(values).reset_index(drop=True)
    if isinstance(column.dtype, pd.CategoricalDtype):
        blank = [v for v in column.cat.categories if isinstance(v, str) and not v.strip()]
        return column.cat.remove_categories(blank).copy()
    if isinstance(column.dtype, pd.PeriodDtype | pd.DatetimeTZDtype) or (
        isinstance(column.dtype, np.dtype) and column.dtype.kind in "mM"
    ):
        return column.copy()
    if column.dtype.kind in "biuf":
        return pd.Series(column.to_numpy(dtype=float, na_value=np.nan, copy=True))
    column = _objects(column)
    distinct = column.dropna().unique()
    if all(isinstance(value, Real | Decimal) for value in distinct):
        return column.astype(float)
    if all(isinstance(value, pd.Timestamp | pd.Period) for value in distinct):
        return column.infer_objects()
    return column


def sort_labels(distinct: Any) -> pd.Index:
    """Distinct labels in an order, and of a dtype, that the rows' order and dtype do not affect."""
    labels = [plain(value) for value in distinct]
    if all(isinstance(v, float) and v.is_integer() and abs(v) < 2**63 for v in labels):
        labels = [int(value) for value in labels]
    try:
        labels.sort()
    except TypeError:
        labels.sort(key=lambda value: (type(value).__name__, str(value)))
    return pd.Index(labels, tupleize_cols=False)


def factorize(values: Any) -> tuple[np.ndarray, pd.Index]:
    """Codes, -1 where the label is missing or blank, and the sorted labels."""
    codes, found = pd.factorize(pd.Series(values))
    if len(found) and isinstance(found.dtype, np.dtype) and found.dtype.kind in "if":
        numbers = found.to_numpy()
        whole = (
            found.dtype.kind == "i"
            or ((np.abs(numbers) < 2.0**63) & (np.floor(numbers) == numbers)).all()
        )
        ordered, places = np.unique(
            numbers.astype(np.int64 if whole else float), return_inverse=True
        )
        return np.append(places, -1)[codes], pd.Index(ordered)
    distinct = list(found)
    labels = sort_labels(v for v in distinct if not (isinstance(v, str) and not v.strip()))
    return np.append(locate(labels, distinct), -1)[codes], labels


def locate(labels: pd.Index, values: Any) -> np.ndarray:
    """The position of each value among the labels, or -1. 1 and 1.0 match; 1 and "1" do not."""
    positions = {label: k for k, label in enumerate(labels.tolist())}
    return np.array([positions.get(plain(value), -1) for value in values], dtype=np.int64)


def refuse_numeric_text(values: pd.Series, name: str) -> None:
    """Refuse text that is mostly numbers, which would otherwise become a dummy for each value."""
    distinct = values.dropna().unique().tolist()
    if not any(isinstance(value, str) for value in distinct):
        return
    numeric = [v for v in distinct if not isinstance(v, str) or _NUMBER.fullmatch(v)]
    if 2 * len(numeric) < len(distinct):
        return
    text = [value for value in distinct if isinstance(value, str)]
    unreadable = pd.to_numeric(pd.Series(text, dtype=object), errors="coerce").isna()
    raise ValueError(
        f"{name!r} holds numbers as text, such as {text[int(unreadable.argmax())]!r}. Convert it "
        "with pd.to_numeric, or read the file with decimal= and na_values=. If the values are "
        "categories, wrap the term in C()."
    )


def as_numbers(values: pd.Series, name: str) -> np.ndarray:
    """A column's values as floats, or an error that shows one that is not a number."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        values = values.astype(object)
    if values.dtype != float:
        values = tidy(values)
    if values.dtype == float:
        return values.to_numpy()
    if values.isna().all():
        return np.full(len(values), np.nan)
    refuse_numeric_text(values, name)
    example = next(value for value in values.dropna() if not isinstance(value, Real))
    raise ValueError(f"{name!r} must be numeric, but holds {show(example)}. Convert it to numbers.")
