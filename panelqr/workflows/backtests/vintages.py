"""The columns that a user's ``prepare`` builds from the data known at a date."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from panelqr.data import Design
from panelqr.data.frames.columns import as_frame, factorize, locate, show, tidy
from panelqr.data.frames.structure import Variables
from panelqr.data.frames.table import Table, spread
from panelqr.data.source import Source, refuse_infinity

Vintage = dict[str, pd.Series]
"""The formula's columns that ``prepare`` changed, on the rows of the source that it was given."""


def frame_of(design: Design, data: pd.DataFrame | None) -> pd.DataFrame:
    """The user's frame on the rows of the source, which supplies any column that it lacks."""
    source = design._source
    table = source.table
    frame = pd.DataFrame(index=source.index) if data is None else data.take(source.place)
    columns = table.columns | {
        source.entity_name: source.entities.to_flat_index()[table.unit],
        source.time_name: source.calendar.labels(table.period),
    }
    for name, values in columns.items():
        if name not in Variables(frame):
            frame[name] = values.array
    return frame


def revised(source: Source, vintage: Vintage) -> Source:
    """A source with some other columns."""
    table = source.table
    return replace(source, table=Table(table.columns | vintage, table.unit, table.period))


def _places(returned: Variables, source: Source) -> np.ndarray:
    """Where each row of the source stands in what ``prepare`` returned, or -1."""
    table = source.table
    unit, units = factorize(returned[source.entity_name])
    time, times = factorize(returned[source.time_name])
    unit = np.append(locate(source.entities, units), -1)[unit]
    period = np.append(source.calendar.positions(times.tolist()), -1)[time]
    rows = pd.Index((table.unit << 32) + table.period).get_indexer((unit << 32) + period)
    wrong = (rows < 0) | pd.Index(rows).duplicated()
    if wrong.any():
        labels = [show(returned[n][wrong.argmax()]) for n in (source.entity_name, source.time_name)]
        raise ValueError(
            f"prepare returned a row for ({', '.join(labels)}) twice, or without being given it. "
            "Build the columns on the frame that it receives, and return that."
        )
    places = np.full(len(table.unit), -1)
    places[rows] = np.arange(len(rows))
    return places


def build(
    prepare: Callable[[pd.DataFrame], Any],
    frame: pd.DataFrame,
    source: Source,
    known: dict[str, np.ndarray],
) -> Vintage:
    """Call ``prepare`` on the rows of ``source``, which are those of ``frame``.

    ``known`` says in which rows the outcome's columns are realised. The others are blank both in
    what it gets and in what is kept.
    """
    order = np.argsort(source.place)
    given = frame.iloc[order].copy()
    for name, realised in known.items():
        given[name] = given[name].where(realised[order])
    result = prepare(given)
    if result is None or isinstance(result, pd.Series):
        raise TypeError(
            f"prepare must return the frame with its columns, not {type(result).__name__}, as "
            "lambda data: data.assign(x=...) does."
        )
    returned = Variables(as_frame(result), (source.entity_name, source.time_name))
    for name in (source.entity_name, source.time_name, *source.table.columns):
        if name not in returned:
            raise ValueError(
                f"What prepare returned has no column {name!r}. Return the whole frame."
            )
    places, period = _places(returned, source), source.table.period
    if (places[period == period.max()] < 0).all() and known:
        raise ValueError(
            "prepare dropped the latest rows, which are the ones to forecast. Their outcome may be "
            "unknown, so do not call dropna()."
        )
    vintage = {}
    for name, before in source.table.columns.items():
        values = spread(tidy(returned[name]), np.where(known.get(name, True), places, -1))
        refuse_infinity(values, name, source.index)
        if not values.equals(before):
            vintage[name] = values
    return vintage
