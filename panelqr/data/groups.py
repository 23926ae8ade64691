"""Splitting the rows of a fit into groups."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from panelqr import limits
from panelqr.data.design import Design
from panelqr.data.frames.columns import factorize, is_polars, locate, show
from panelqr.data.frames.joined import parts_of


def _named(design: Design, name: str) -> Any:
    source, panel = design._source, design.panel
    if name == design.entity_name:
        return design.entities.to_flat_index()[panel.unit]
    if name == design.time_name:
        return design.periods[panel.period]
    if name in source.table.columns:
        return source.table.take(name, design._sample.rows)
    if name in (parts := list(parts_of(design.entity_name))):
        return pd.Index([label[parts.index(name)] for label in design.entities])[panel.unit]
    raise ValueError(
        f"The results keep only the columns that the model uses, and {show(name)} is not one. "
        f"Pass the column itself, as in by=data[{show(name)}]."
    )


def _of_units(design: Design, by: Mapping[Any, Any] | pd.Series) -> pd.Series:
    keys, values = pd.Index(list(by.keys()), tupleize_cols=False), [v for _, v in by.items()]
    found = locate(keys, design.entities)
    if (found < 0).any() or not keys.is_unique:
        raise ValueError(
            "by must be labelled like the rows of the data, or give one group for each unit. Pass "
            "a column of the data that were fitted, or a mapping from every unit to its group."
        )
    return pd.Series(values).iloc[found[design.panel.unit]]


def _given(design: Design, by: Any) -> Any:
    """Labels for the rows fitted, from those of the user's rows or of the units."""
    source, rows = design._source, design._sample.rows
    if isinstance(by, Mapping):
        return _of_units(design, by)
    size, index, place = len(source.place) + source.unlabelled, source.index, source.place
    if isinstance(by, pd.Series):
        if len(by) == size and by.index[place].equals(index):
            return by.iloc[place[rows]]
        of_units = by.index.nlevels == 1 and by.index.name == design.entity_name
        comparable = by.index.is_unique and index.is_unique and by.index.nlevels == index.nlevels
        if comparable and not of_units and index[rows].isin(by.index).all():
            return by.reindex(index[rows])
        return _of_units(design, by)
    by = np.array(by.to_list(), dtype=object) if is_polars(by) else by
    if not isinstance(by, np.ndarray | pd.Categorical | pd.Index) or by.shape != (size,):
        raise TypeError(
            f"by must name a column, or be one with a label for each of the data's {size:,} rows, "
            "or map units to groups. Several of those may be given as a list."
        )
    return by[place[rows]]


def row_groups(design: Design, by: Any) -> tuple[list[Any], dict[tuple[Any, ...], np.ndarray]]:
    """The names of the groupings, and each group's rows of the panel. A missing label has none."""
    ways = [] if by is None else list(by) if isinstance(by, list | tuple) else [by]
    limits.check(len(ways), 5, "The number of groupings in by", "Give labels as a Series.")
    if not ways:
        return [], {(): np.arange(len(design.panel.y))}
    names, codes, labels = [], [], []
    for way in ways:
        values = pd.Series(_named(design, way) if isinstance(way, str) else _given(design, way))
        name = way if isinstance(way, str) else getattr(way, "name", None) or "group"
        if isinstance(values.dtype, pd.CategoricalDtype):
            code, seen = values.cat.codes.to_numpy(), values.cat.categories
        else:
            code, seen = factorize(values)
        if seen.dtype == float and name != design.time_name:
            what, remedy = f"The number of groups in {name!r}", "Group it first, as pd.qcut does."
            limits.check(len(seen), limits.MAX_FRACTIONAL_CATEGORIES, what, remedy)
        names.append(name)
        codes.append(code)
        labels.append(seen.tolist())
    known = np.flatnonzero(np.min(codes, axis=0) >= 0)
    if not len(known):
        raise ValueError("by is missing in every row that was fitted. Group by another column.")
    keys, member = np.unique(np.array(codes)[:, known], axis=1, return_inverse=True)
    member = member.ravel()
    parts = np.split(known[member.argsort(kind="stable")], np.bincount(member).cumsum()[:-1])
    found = (tuple(seen[k] for seen, k in zip(labels, key, strict=True)) for key in keys.T)
    return names, dict(zip(found, parts, strict=True))
