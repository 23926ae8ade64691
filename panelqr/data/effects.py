"""Absorbed effects: which were asked for, and each row's level of them."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from panelqr import limits
from panelqr.data.formula.coding import absent, contents
from panelqr.data.formula.expression import Expression, Value
from panelqr.data.formula.parser import Effect
from panelqr.data.frames.columns import factorize, is_polars, locate
from panelqr.data.frames.structure import Variables
from panelqr.data.source import align

_EXAMPLE = "absorb=['year', 'region:year']"


def with_labels(frame: pd.DataFrame, absorb: Any) -> tuple[pd.DataFrame, list[str]]:
    """The names in ``absorb``, and the frame with a column for any labels given in their place."""
    if isinstance(absorb, pd.Series | pd.DataFrame) or is_polars(absorb):
        given = pd.DataFrame(align(absorb, frame.index, "absorb"))
        absorb = [name if isinstance(name, str) else "effect" for name in given.columns]
        for name, (_, values) in zip(absorb, given.items(), strict=True):
            known = Variables(frame)
            if name not in known:
                frame = frame.assign(**{name: values.array})
            elif not np.array_equal(factorize(known[name])[0], factorize(values)[0]):
                raise ValueError(f"absorb and the data differ in {name!r}. Rename one of them.")
    names = [] if absorb is None else limits.one_or_more(absorb, limits.MAX_EFFECTS, "effects")
    if not all(isinstance(name, str) for name in names):
        raise TypeError(f"absorb must name columns, as in {_EXAMPLE}, or be a Series of labels.")
    return frame, list(dict.fromkeys(names))


def columns_of(name: str, variables: Variables) -> list[str]:
    """The column that an effect names, or those that ``"a:b"`` joins."""
    columns = [name] if name in variables else [part.strip() for part in name.split(":")]
    for column in columns:
        if column not in variables:
            raise ValueError(
                f"absorb names {column!r}, and the columns are {variables.names[:30]}. List the "
                f"effects, and join columns with a colon, as in {_EXAMPLE}."
            )
    return columns


def read(names: list[str], variables: Variables, time: Any) -> tuple[Effect, ...]:
    """The effects that ``absorb`` names."""
    found = []
    for name in names:
        columns = columns_of(name, variables)
        for column in columns:
            values = variables[column]
            huge = column != time and values.dtype.kind in "iu" and values.abs().max() > 2**53
            if huge and values.astype(float).nunique() < values.nunique():
                raise ValueError(
                    f"The labels in {column!r} have too many digits to be told apart as numbers. "
                    "Make them text, with astype(str)."
                )
        found.append(Effect(name, tuple(None if c == time else f"Q({c!r})" for c in columns)))
    return tuple(found)


def labels(
    effect: Iterable[Expression | None],
    evaluate: Callable[[Expression], Value | None],
    period: np.ndarray,
) -> list[pd.Series]:
    """The variables of an effect on some rows, NaN where unknown, as ``period`` may be."""
    found = []
    for expression in effect:
        if expression is None:
            found.append(pd.Series(period))
        elif (value := evaluate(expression)) is None:
            found.append(pd.Series(np.full(len(period), np.nan)))
        else:
            found.append(contents(value).mask(absent(value)))
    return found


def _cells(codes: Iterable[np.ndarray]) -> np.ndarray:
    """A code from 0 for each combination of several codes, in their sorted order."""
    cells: Any = 0
    for each in codes:
        cells = np.unique((cells << 32) + each, return_inverse=True)[1]
    return cells


@dataclass(frozen=True, eq=False)
class Levels:
    """The levels of one effect.

    Attributes
    ----------
    labels : list of Index
        The values of each of its variables.
    cells : ndarray of shape (levels, variables)
        Each level's positions among those.
    codes : ndarray
        The level of each training row.
    """

    labels: list[pd.Index]
    cells: np.ndarray
    codes: np.ndarray

    @classmethod
    def fit(cls, variables: list[pd.Series]) -> "Levels":
        """Number the combinations that occur in the training rows."""
        positions, found = zip(*map(factorize, variables), strict=True)
        codes = _cells(positions)
        first = np.unique(codes, return_index=True)[1]
        return cls(list(found), np.column_stack(positions)[first], codes)

    def find(self, variables: list[pd.Series]) -> np.ndarray:
        """Other rows' levels. Each unseen one has a negative code, and a missing label is one."""
        positions, size = [], len(self.cells)
        for values, known, own in zip(variables, self.labels, self.cells.T, strict=True):
            codes, seen = factorize(values)
            at = np.append(locate(known, seen), -1)
            at = np.where(at >= 0, at, len(known) + np.arange(len(at)))
            positions.append(np.append(own, at[codes]))
        cells = _cells(positions)
        level = np.full(cells.max() + 1, -1)
        level[cells[:size]] = np.arange(size)
        level[level < 0] = -1 - np.arange((level < 0).sum())
        return level[cells[size:]]


def nests(fine: np.ndarray, coarse: np.ndarray) -> bool:
    """Whether each level of one grouping lies within one level of another."""
    of_fine = np.empty(fine.max() + 1, np.int64)
    of_fine[fine] = coarse
    return bool((of_fine[fine] == coarse).all())


@dataclass(frozen=True, eq=False)
class Effects:
    """The effects of the training rows.

    Attributes
    ----------
    kept : dict
        By name, the levels of those that the model needs.
    held : dict
        For each of the others, the effect that holds it, or None if the units' intercepts do.
    """

    kept: dict[str, Levels]
    held: dict[str, str | None]

    @classmethod
    def fit(cls, variables: dict[str, list[pd.Series]], unit: np.ndarray) -> "Effects":
        """Find the levels, and set aside each effect that adds nothing to the rest."""
        found = {name: Levels.fit(each) for name, each in variables.items()}
        kept: list[str] = []
        held: dict[str, str | None] = {}
        for name in sorted(found, key=lambda name: -len(found[name].cells)):
            codes = found[name].codes
            if finer := [other for other in kept if nests(found[other].codes, codes)]:
                held[name] = finer[0]
            elif nests(unit, codes):
                held[name] = None
            else:
                kept.append(name)
        return cls({name: each for name, each in found.items() if name in kept}, held)

    def codes(self, size: int) -> np.ndarray:
        """The training rows' levels, with a column for each effect."""
        return _columns([each.codes for each in self.kept.values()], size)

    def find(self, variables: Callable[[str], list[pd.Series]], size: int) -> np.ndarray:
        """The same for other rows, given each effect's variables by its name."""
        return _columns([each.find(variables(name)) for name, each in self.kept.items()], size)

    def notes(self) -> list[str]:
        """What is absorbed, for a summary."""
        found = []
        if self.kept:
            sizes = (f"{name} ({len(each.cells):,} levels)" for name, each in self.kept.items())
            found.append(f"Absorbed effects: {', '.join(sizes)}.")
            alone = [np.bincount(each.codes)[each.codes] == 1 for each in self.kept.values()]
            if count := int(np.any(alone, axis=0).sum()):
                found.append(
                    f"{count:,} row(s) are alone in a level of an absorbed effect. These "
                    "singletons are kept, and tell nothing of the average slopes."
                )
        for name, holder in self.held.items():
            where = "the units' intercepts" if holder is None else f"those of {holder}"
            found.append(f"The effects of {name} are part of {where}.")
        return found


def _columns(codes: list[np.ndarray], size: int) -> np.ndarray:
    return np.column_stack([np.zeros((size, 0), np.int64), *codes])
