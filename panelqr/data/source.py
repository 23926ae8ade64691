"""The user's rows, copied, checked and sorted: what every design is built from."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from panelqr.data.frames import spacing
from panelqr.data.frames.calendar import Calendar
from panelqr.data.frames.columns import as_numbers, factorize, is_polars, show, tidy
from panelqr.data.frames.structure import Variables
from panelqr.data.frames.table import Table, spread


@dataclass(frozen=True, eq=False)
class Source:
    """Every row that has a unit and a time, sorted by both, with the columns the model reads.

    Attributes
    ----------
    table : Table
        The columns, unit codes and calendar positions.
    weights : ndarray
        Each row's weight, which may be zero or NaN.
    index, place
        Each row's label and position in the user's frame.
    entities, calendar
        What the codes and the positions mean.
    entity_name, time_name
        The columns that they came from.
    unlabelled : int
        The number of rows left out for want of a unit or a time.
    clusters : dict
        Each row's code, or -1, for each way of clustering.
    """

    table: Table
    weights: np.ndarray
    index: pd.Index
    place: np.ndarray
    entities: pd.Index
    calendar: Calendar
    entity_name: Any
    time_name: Any
    unlabelled: int
    clusters: dict[str, np.ndarray] = field(default_factory=dict)

    def describe(self, row: int) -> str:
        """A row, for a message."""
        entity, period = self.entities[self.table.unit[row]], self.table.period[row]
        return f"row {show(self.index[row])} ({show(entity)}, {self.calendar.label(period)})"

    def in_user_order(self, rows: np.ndarray) -> np.ndarray:
        """Some rows, in the order that the user's frame had them."""
        return rows[np.argsort(self.place[rows])]

    def keeping(self, names: list[str]) -> "Source":
        """The same rows, with only some of the columns."""
        columns = {name: self.table.columns[name] for name in names}
        return replace(self, table=replace(self.table, columns=columns))

    def until(self, last: int, known: dict[str, int]) -> "Source":
        """The rows up to a position, with some columns blank after positions of their own."""
        rows = np.flatnonzero(self.table.period <= last)
        period = self.table.period[rows]
        columns = {
            name: spread(values, np.where(period <= known.get(name, last), rows, -1))
            for name, values in self.table.columns.items()
        }
        return replace(
            self,
            table=Table(columns, self.table.unit[rows], period),
            weights=self.weights[rows],
            index=self.index[rows],
            place=self.place[rows],
            unlabelled=0,
            clusters={name: codes[rows] for name, codes in self.clusters.items()},
        )


def _length(values: Any) -> int | None:
    """A length, found without reading the values, which may be endless."""
    try:
        return len(values)
    except (OverflowError, TypeError):
        return None


def align(values: Any, index: pd.Index, name: str) -> Any:
    """A Series or frame with the rows of ``index``: by label if it has labels, else by position."""
    if is_polars(values):
        values = values.to_list()
    if not isinstance(values, pd.Series | pd.DataFrame):
        if _length(values) != len(index) or np.ndim(values) != 1:
            raise ValueError(f"{name} must have one value for each of the {len(index):,} rows.")
        return pd.Series(values).set_axis(index)
    if values.index.equals(index):
        return values
    comparable = values.index.is_unique and index.is_unique
    if not (
        comparable and values.index.nlevels == index.nlevels and index.isin(values.index).all()
    ):
        raise ValueError(
            f"The index of {name} does not match the data's, so their rows cannot be paired. Give "
            "them the same index, or pass an array to pair them by position."
        )
    return values.reindex(index)


def refuse_infinity(values: pd.Series, name: Any, index: pd.Index) -> None:
    """Refuse a tidy column that holds an infinite value."""
    if values.dtype == float and np.isinf(values.to_numpy()).any():
        raise ValueError(
            f"{name!r} is infinite in row {show(index[np.isinf(values.to_numpy()).argmax()])}. "
            "Correct the value, or set it to NaN to leave the row out."
        )


def _weights(variables: Variables, weights: Any) -> np.ndarray:
    index = variables.frame.index
    if weights is None:
        return np.ones(len(index))
    if isinstance(weights, str) and weights not in variables:
        raise ValueError(f"weights names {weights!r}. The columns are {variables.names[:30]}.")
    given = variables[weights] if isinstance(weights, str) else align(weights, index, "weights")
    values = as_numbers(tidy(given), "weights")
    bad = (values < 0) | np.isinf(values)
    if bad.any():
        raise ValueError(
            f"weights must be finite and not negative, but row {show(index[bad.argmax()])} has "
            f"{values[bad.argmax()]:g}. A weight of zero leaves a row out."
        )
    return values


def read(
    variables: Variables, entity: Any, time: Any, names: list[str], weights: Any, missing: str
) -> Source:
    """Copy the named columns out of a frame, and put its rows on a calendar."""
    index = variables.frame.index
    columns = {name: tidy(variables[name]) for name in names}
    weight = _weights(variables, weights)
    unit, entities = factorize(variables[entity])
    code, times = factorize(variables[time])
    for name, values in columns.items():
        refuse_infinity(values, name, index)
    if missing == "raise":
        holes = {name: values.isna().to_numpy() for name, values in columns.items()}
        holes |= {entity: unit < 0, time: code < 0, "weights": np.isnan(weight)}
        for name, hole in holes.items():
            if hole.any():
                raise ValueError(
                    f"{name!r} is missing in row {show(index[hole.argmax()])}. Fill it in, or "
                    "pass missing='drop'."
                )
    rows = np.flatnonzero((unit >= 0) & (code >= 0))
    if not rows.size:
        raise ValueError(f"The data have no rows with both {entity!r} and {time!r}.")
    seen, code = np.unique(code[rows], return_inverse=True)
    try:
        calendar, period = spacing.infer(times[seen].tolist(), code, unit[rows])
    except ValueError as error:
        raise type(error)(f"In the time column {time!r}: {error}") from None
    order = np.lexsort((period, unit[rows]))
    rows, period = rows[order], period[order]
    repeats = np.flatnonzero((np.diff(unit[rows]) == 0) & (np.diff(period) == 0))
    if repeats.size:
        at = repeats[rows[repeats + 1].argmin()]
        label, other = variables[time].iloc[rows[at : at + 2]]
        second = show(index[rows[at + 1]]) + f", dated {show(other)}," * bool(other != label)
        raise ValueError(
            f"The ({entity}, {time}) pair ({show(entities[unit[rows[at]]])}, {show(label)}) is "
            f"repeated: rows {show(index[rows[at]])} and {second} are both in "
            f"period {calendar.label(period[at])}. Drop or average the duplicates, or check "
            "entity= and time=."
        )
    table = Table({name: spread(v, rows) for name, v in columns.items()}, unit[rows], period)
    unlabelled = len(index) - len(rows)
    return Source(
        table, weight[rows], index[rows], rows, entities, calendar, entity, time, unlabelled
    )
