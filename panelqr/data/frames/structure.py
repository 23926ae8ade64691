"""Finding a frame's unit and time, among its columns and its index."""

import datetime
import re
from collections.abc import Hashable
from typing import Any

import pandas as pd

from panelqr.data.frames import dates
from panelqr.data.frames.columns import show
from panelqr.data.frames.joined import Joined, parts_of, time_name

_TIME_NAME = re.compile(
    r"(?:(?:obs|observation|fiscal|calendar|cal|ref)_?)?"
    r"(?:t|time|date|datetime|timestamp|period|year|yr|fyear|quarter|qtr|month|week|day|wave|"
    r"yq|ym|qdate|mdate|datadate|(?:year|time)_?(?:quarter|qtr|q|month|period|id))"
)


def is_time(name: Hashable, values: pd.Series) -> bool:
    """Whether a column is plainly time, by its dtype or its name."""
    if _TIME_NAME.fullmatch(str(name).strip().lower().replace(" ", "_")):
        # A continuous variable may be called T or time.
        return not (values.dtype.kind == "f" and (values.dropna() % 1).round(3).nunique() > 12)
    if values.dtype.kind == "M" or isinstance(values.dtype, pd.PeriodDtype):
        return True
    first = values.iloc[:100].dropna()
    return len(first) > 0 and isinstance(first.iloc[0], datetime.date | pd.Period)


class Variables:
    """A frame's columns and index levels, by name. A `Joined` name gives its columns as one.

    Attributes
    ----------
    levels : list
        The index levels' names. Two unnamed levels are called ``"entity"`` and ``"time"``, and
        one unnamed level of dates ``"time"``.
    """

    def __init__(self, frame: pd.DataFrame, defaults: tuple[Any, Any] = ("entity", "time")) -> None:
        self.frame = frame
        self.levels = list(frame.index.names)
        self._given = [name for name in self.levels if name is not None]
        if len(self.levels) == 2:
            fallback: tuple[Any, ...] = defaults
        else:
            dated = isinstance(frame.index, pd.DatetimeIndex | pd.PeriodIndex)
            fallback = defaults[1:] if dated else ()
        for k, name in enumerate(fallback):
            if self.levels[k] is None and name not in self._given:
                self.levels[k] = name if name not in frame.columns else f"{name} (index)"
        named = [name for name in self.levels if name is not None]
        self.names = list(dict.fromkeys([*frame.columns, *named]))

    def __contains__(self, name: Any) -> bool:
        return name in self.names or self._joins(name)

    def _joins(self, name: Any) -> bool:
        return isinstance(name, Joined) and all(part in self.names for part in name.parts)

    def __getitem__(self, name: Any) -> pd.Series:
        if self._joins(name):
            return name.column([self[part] for part in name.parts])
        found = [self.frame.iloc[:, k] for k, c in enumerate(self.frame.columns) if c == name]
        found += [
            pd.Series(self.frame.index.get_level_values(k))
            for k, level in enumerate(self.frame.index.names)
            if self.levels[k] == name and (level is not None or not found)
        ]
        first, *others = (values.reset_index(drop=True) for values in found)
        if any(not first.astype(object).equals(other.astype(object)) for other in others):
            raise ValueError(
                f"The data have more than one column or index level named {name!r}, with "
                "different values. Rename or drop one."
            )
        return first


class _NotFound(ValueError):
    """No one column is the unit, or the time."""


def _is_period(name: Any) -> bool:
    """Whether a column's name is a year or a date."""
    try:
        moment = dates.read(name, "fiscal")
    except ValueError:
        return False
    return not isinstance(moment, float) or 1500 <= moment < 2300 or 150_000 < moment < 23_000_000


def _wide(variables: Variables, entity: Any, time: Any) -> str:
    """How to make a frame long, if it has a column for each period or for each unit."""
    frame = variables.frame
    levels = [name for name in frame.index.names if name is not None]
    if isinstance(frame.columns, pd.MultiIndex):
        dated = [k for k, names in enumerate(frame.columns.levels) if any(map(_is_period, names))]
        return (
            " The data seem to have a column for each variable and period. Make a row for each "
            f"unit and period with data.stack({dated[0]}).reset_index(), or with data.melt()."
            if dated
            else ""
        )
    periods = [name for name in frame.columns if _is_period(name)]
    if len(periods) > 1:
        kept = [*levels, *(name for name in frame.columns if name not in periods)][:8]
        across, new = "period", time if isinstance(time, str) else "time"
    else:
        times = [n for n in variables.names if n == time or is_time(n, variables[n])]
        if not (times and frame.shape[1] > 2 and variables[times[0]].is_unique):
            return ""
        kept = times[:1] if times[0] in [*levels, *frame.columns] else ["index"]
        across, new = "unit", entity if isinstance(entity, str) else "unit"
    start = "data" if all(name in frame.columns for name in kept) else "data.reset_index()"
    stems = {re.sub(r"[\W_]*\d.*", "", str(name)) for name in periods}
    return (
        f" The data seem to have a column for each {across}, and need a row for each unit and "
        f"period: use {start}.melt(id_vars={kept}, var_name={new!r}, value_name='value')"
        + (" on each variable's columns, or pd.wide_to_long." if len(stems) > 1 else ".")
    )


def _name(role: str, given: Any, variables: Variables) -> Any:
    """What ``entity=`` or ``time=`` names: a column, several as one, or None if it is not given."""
    if given is None or (isinstance(given, Hashable) and given in variables):
        return given
    parts = list(given) if isinstance(given, list | tuple) and given else [given]
    for part in parts:
        if not (isinstance(part, Hashable) and part in variables):
            wrong = show(part) if isinstance(part, Hashable) else type(part).__name__
            raise _NotFound(
                f"{role}= must name a column or an index level, or list several, not {wrong}. The "
                f"data have {variables.names[:30]}."
            )
    if len(set(parts)) < len(parts):
        raise ValueError(f"{role}= lists a column twice. Name each once.")
    if len(parts) == 1:
        return parts[0]
    return Joined(parts) if role == "entity" else time_name(parts, [variables[p] for p in parts])


def _choose(role: str, candidates: list[Any], names: list[Any]) -> Any:
    if len(candidates) == 1:
        return candidates[0]
    options = f"The candidates are {candidates}" if candidates else f"The columns are {names[:30]}"
    raise _NotFound(f"Cannot tell which column is the {role}. {options}. Name it with {role}=.")


def identify(variables: Variables, entity: Any, time: Any, bare: list[str]) -> tuple[Any, Any]:
    """The names of the unit and the time. ``bare`` lists the formula's ``C(column)`` terms."""
    try:
        names = _name("entity", entity, variables), _name("time", time, variables)
        return _infer(variables, *names, bare)
    except _NotFound as error:
        named = [name if isinstance(name, str) else None for name in (entity, time)]
        raise ValueError(f"{error}{_wide(variables, *named)}") from None


def _infer(variables: Variables, entity: Any, time: Any, bare: list[str]) -> tuple[Any, Any]:
    levels, taken = variables.levels, [*parts_of(entity), *parts_of(time)]
    if len(levels) > 1 and (isinstance(entity, Joined) or isinstance(time, Joined)):
        left = [name for name in levels if name not in taken]
        if len(left) == 1:
            entity, time = (left[0] if name is None else name for name in (entity, time))
        levels = []
    if len(levels) > 2 and (entity is None or time is None):
        raise ValueError(
            f"The index has {len(levels)} levels, {levels}. Say which are the unit and the time "
            "with entity= and time=, each of which may list several."
        )
    if len(levels) == 2:
        if entity is None and time is None:
            first, second = (is_time(name, variables[name]) for name in levels)
            if first and not second:
                raise ValueError(
                    f"The index {levels} seems to have time first. Pass entity={levels[1]!r} and "
                    f"time={levels[0]!r}, or use swaplevel()."
                )
        if entity is None:
            entity = levels[1] if time == levels[0] else levels[0]
        if time is None:
            time = levels[0] if entity == levels[1] else levels[1]
    if entity is None:
        candidates = [name for name in bare if name not in taken and name in variables]
        if len(candidates) > 1 and time is None:  # As in C(country) + C(year).
            candidates = [n for n in candidates if not is_time(n, variables[n])] or candidates
        entity = _choose("entity", candidates, variables.names)
    if time is None:
        others = [name for name in variables.names if name not in parts_of(entity)]
        time = _choose("time", [n for n in others if is_time(n, variables[n])], variables.names)
    for name in parts_of(entity):
        if name in parts_of(time):
            raise ValueError(f"entity= and time= both name {name!r}. They must be two columns.")
    return entity, time
