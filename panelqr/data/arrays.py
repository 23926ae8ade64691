"""Joining an outcome, regressors and drivers that come without a formula into one frame."""

from typing import Any

import numpy as np
import pandas as pd

from panelqr import limits
from panelqr.data import clusters, effects
from panelqr.data.formula.parser import Formula
from panelqr.data.frames import spacing
from panelqr.data.frames.columns import as_frame, factorize, is_polars, tidy
from panelqr.data.frames.joined import parts_of
from panelqr.data.frames.structure import Variables, identify
from panelqr.data.source import align

# Marks the outcome's column when a regressor has the same name and other values.
OUTCOME_SUFFIX = " (outcome)"


def _frame(values: Any, stem: str, index: pd.Index | None) -> pd.DataFrame:
    """A frame with text column names. Values without row labels take ``index``."""
    labelled = isinstance(values, pd.Series | pd.DataFrame)
    frame = as_frame(values) if is_polars(values) else pd.DataFrame(values)
    if isinstance(frame.columns, pd.RangeIndex) and not isinstance(values, pd.DataFrame):
        names = [stem if stem == "y" else f"{stem}{k + 1}" for k in range(frame.shape[1])]
    else:
        names = [str(name) for name in frame.columns]
    if stem != "y" and len(set(names)) < len(names):
        repeated = next(name for name in names if names.count(name) > 1)
        raise ValueError(f"Two columns are named {repeated!r}. Rename or drop one.")
    frame = frame.set_axis(names, axis=1)
    if labelled or index is None:
        return frame
    if len(frame) != len(index):
        raise ValueError(f"One array has {len(frame):,} rows and another {len(index):,}.")
    return frame.set_axis(index)


def _drivers(factor: Any, variables: Variables, entity: Any, time: Any) -> pd.DataFrame:
    """Drivers with a row for each of the data's rows, from a frame indexed by row or by time."""
    index = variables.frame.index
    drivers = _frame(factor, "driver", index)
    if drivers.index.nlevels > 1 or drivers.index.equals(index):
        return align(drivers, index, "factor")
    code, times = factorize(variables[time])
    dated = code >= 0
    unit = factorize(variables[entity])[0]
    grid, period = spacing.infer(times.tolist(), code[dated], unit[dated])
    try:
        positions = pd.Index(grid.positions(drivers.index.tolist()))
    except ValueError as error:
        raise ValueError(f"factor must be indexed like the data, or by time. {error}") from None
    rows = np.full(len(index), -1)
    if positions.is_unique:
        rows[dated] = positions.get_indexer(period)
    if (rows < 0).all():
        raise ValueError("factor must be indexed like the data, or have one row for each period.")
    return drivers.reset_index(drop=True).reindex(rows).set_axis(index)


def _is_constant(values: pd.Series) -> bool:
    known = tidy(values).dropna()
    return known.dtype == float and known.nunique() == 1 and known.iloc[0] != 0


def _are_labels(given: Any, frame: pd.DataFrame) -> bool:
    """Whether ``entity=`` or ``time=`` holds each row's label, and not the names of columns."""
    few = isinstance(given, list | tuple) and 0 < len(given) < min(len(frame), 8)
    names = few and all(isinstance(name, str) for name in given)
    return pd.api.types.is_list_like(given) and not names


def join(
    endog: Any,
    exog: Any,
    entity: Any,
    time: Any,
    factor: Any,
    weights: Any,
    cluster: Any,
    absorb: Any,
) -> tuple[Variables, Formula, Any, Any]:
    """One frame, the formula that describes it, and the names of its unit and time."""
    indexes = [v.index for v in (endog, exog) if isinstance(v, pd.Series | pd.DataFrame)]
    outcome = _frame(endog, "y", indexes[0] if indexes else None)
    if outcome.shape[1] != 1:
        raise ValueError(f"endog must be one column, not {outcome.shape[1]}.")
    index = outcome.index
    frame = pd.DataFrame(index=index) if exog is None else _frame(exog, "x", index)
    if len(frame) != len(index):
        raise ValueError(f"endog has {len(index):,} rows and exog {len(frame):,}. They must match.")
    frame = align(frame, index, "exog").copy()
    limits.check(frame.shape[1], limits.MAX_COEFFICIENTS + 3, "The width of exog", "Use fewer.")
    regressors, labels = list(frame.columns), {"entity": entity, "time": time}
    separate = [role for role, given in labels.items() if _are_labels(given, frame)]
    for role, given in labels.items():
        if isinstance(given, pd.DataFrame):
            labels[role] = [str(name) for name in given.columns]
            for name, (_, part) in zip(
                labels[role], align(given, index, role).items(), strict=True
            ):
                if name in frame and not tidy(frame[name]).equals(tidy(part)):
                    raise ValueError(f"exog and {role} have different columns named {name!r}.")
                frame[name] = part.array
        elif role in separate:
            name = getattr(given, "name", None)
            values = align(given, index, role)
            clash = name in frame and not tidy(frame[name]).equals(tidy(values))
            labels[role] = name if isinstance(name, str) and name and not clash else role
            if labels[role] == role and role in regressors:
                raise ValueError(f"exog has a column named {role!r}. Pass {role}={role!r}.")
            frame[labels[role]] = values.array
    entity, time = identify(Variables(frame), labels["entity"], labels["time"], [])
    # A time column stays a regressor, a trend, only if the time was given separately.
    spent = [*parts_of(entity), *(() if "time" in separate else parts_of(time))]
    spent.append(weights if isinstance(weights, str) else None)
    spent += clusters.columns_named(cluster, frame)
    frame, absorbed = effects.with_labels(frame, absorb)
    spent += [part for name in absorbed for part in effects.columns_of(name, Variables(frame))]
    regressors = [name for name in regressors if name not in spent]
    constants = [name for name in regressors if _is_constant(frame[name])]
    if constants:
        regressors.remove(constants[0])

    def differs(name: str, values: pd.Series) -> bool:
        variables = Variables(frame)
        return name in variables and not tidy(variables[name]).equals(tidy(values))

    drivers: tuple[str, ...] | None = None
    if isinstance(factor, bool | np.bool_):
        drivers = () if factor else None
    elif isinstance(factor, str) or (
        isinstance(factor, list) and np.asarray(factor).dtype.kind == "U"
    ):
        raise TypeError("factor must be True or a frame of drivers, as in factor=data[['oil']].")
    elif factor is not None:
        given_drivers = _drivers(factor, Variables(frame), entity, time)
        drivers = tuple(given_drivers.columns)
        for name in drivers:
            if differs(name, given_drivers[name]):
                raise ValueError(f"exog and factor have different columns named {name!r}.")
            frame[name] = given_drivers[name].array
    name, values = outcome.columns[0], outcome.iloc[:, 0]
    name += OUTCOME_SUFFIX * differs(name, values)
    frame[name] = values.array
    formula = Formula(None, name, tuple((column,) for column in regressors), drivers)
    return Variables(frame), formula, entity, time
