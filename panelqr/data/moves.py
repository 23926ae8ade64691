"""How the design's rows change when a column of the data is set or moved.

A column changes in every period at once, so its lags and leads change with it. The transforms keep
what they learnt in the fit, such as a mean or a spline's knots.
"""

import difflib
import itertools
import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from panelqr import limits
from panelqr.data.design import Design
from panelqr.data.formula.coding import unseen_category
from panelqr.data.formula.expression import Expression, Value
from panelqr.data.frames.columns import factorize, locate, plain, show

# The step of a difference, and the change over it that counts as a jump, as shares of a spread.
_STEP, _JUMP = 1e-6, 1e-4


class NoSlope(ValueError):
    """A term cannot be computed at some values, or has no derivative there."""


def _spread(values: np.ndarray) -> float:
    """A scale that neither ties nor a few extreme values decide."""
    distinct = np.unique(values[np.isfinite(values)])
    return float(np.ptp(np.quantile(distinct, [0.25, 0.75]))) or 1.0


def _differences(expression: Expression, column: str) -> bool:
    return any(
        column in operand.reach and (kind == "diff" or _differences(operand, column))
        for kind, _, operand in expression.shifts
    )


class Column:
    """A column of the data that the formula's terms read.

    Attributes
    ----------
    name : str
    leads : list of int
        The leads at which they read it; a lag is negative.
    terms : list of int
        The columns of the design that are made of it.
    differenced : list of int
        Those of them that take its ``diff``.
    drives : bool
        Whether the factor's drivers read it too.
    absorbed : list of str
        The effects, and the terms that they absorb, which read it too.
    """

    def __init__(self, design: Design, name: Any) -> None:
        program = design._program
        if not isinstance(name, str):
            raise TypeError(f"Name one column of the data as text, not {show(name)}.")
        self._design, self.name = design, name
        self._readers = {n: e for n, e in program.regressors.items() if name in e.reach}
        self.drives = any(name in each.reach for each in program.drivers.values())
        self.absorbed = design._recipe.formula.omitted_with(name) + [
            effect
            for effect, variables in program.effects.items()
            if any(name in ([design.time_name] if e is None else e.reach) for e in variables)
        ]
        if not self._readers:
            raise self._unused()
        self._values = design._source.table.columns[name]
        if self._values.dtype.kind in "mM" or isinstance(self._values.dtype, pd.PeriodDtype):
            raise ValueError(f"{name!r} holds dates. Make a number or a category of it first.")
        self.leads = sorted({lead for e in self._readers.values() for lead in e.reach[name]})
        self.terms = self._made_of(set(self._readers))
        self.differenced = self._made_of(
            {n for n, each in self._readers.items() if _differences(each, name)}
        )

    def _unused(self) -> ValueError:
        design, name = self._design, self.name
        used = list(dict.fromkeys(c for e in design._program.regressors.values() for c in e.reach))
        hint = "".join(f" Did you mean {c!r}?" for c in difflib.get_close_matches(name, used, 1))
        if self.drives:
            hint = " It only drives the factor: to set it, use forecast(scenario=...)."
        elif self.absorbed:
            hint = " It is absorbed, so its effect is not estimated."
        elif name in design.terms:
            hint = f" For the coefficient of that term, use dirf({name!r})."
        return ValueError(f"No term uses a column {show(name)}.{hint} The terms use {used}.")

    def _made_of(self, variables: set[str]) -> list[int]:
        design = self._design
        terms = (term for term in design._recipe.formula.terms if variables.intersection(term))
        return sorted(k for term in terms for k in design.term_columns.get(":".join(term), ()))

    @cached_property
    def observed(self) -> pd.Series:
        """The values that the fit read, each once."""
        table, rows = self._design._source.table, self._design._sample.rows
        read = np.unique([table.find(rows, lead) for lead in self.leads])
        return self._values.iloc[read[read >= 0]].dropna()

    @cached_property
    def categories(self) -> pd.Index | None:
        """The values to contrast, the reference first. None for a column that has a slope."""
        coding, formula = self._design._sample.coding, self._design._recipe.formula
        distinct = self.observed.unique()
        few = len(distinct) <= limits.MAX_COEFFICIENTS
        if self._values.dtype == float and not few:
            return None
        limits.check(
            len(distinct), limits.MAX_COEFFICIENTS, f"The number of values of {self.name!r}",
            "Make a column of its groups, and use that in the formula.",
        )  # fmt: skip
        seen = factorize(distinct)[1]
        for name, contrast in itertools.chain(*coding.blocks):
            if contrast is None or name not in self._readers:
                continue
            levels = coding.levels[name]
            if formula.column(name) == self.name or set(levels) == set(seen):
                first = int((~contrast.any(axis=1)).argmax())
                return levels[[first, *np.delete(np.arange(len(levels)), first)]]
        return seen if self._values.dtype != float or set(seen) == {0, 1} else None

    def checked(self, value: Any) -> Any:
        """A value that this column can be set to."""
        if self._values.dtype != float:
            known = pd.Index(self.categories)
            if pd.api.types.is_list_like(value) or locate(known, [value])[0] < 0:
                raise unseen_category(self.name, value, known)
        elif not isinstance(plain(value), Real) or not math.isfinite(value):
            raise ValueError(f"at must give {self.name!r} finite numbers, not {show(value)}.")
        return plain(value)

    def _evaluate(self, columns: Mapping[str, pd.Series], names: Any) -> dict[str, Value]:
        design = self._design
        table, sample = design._source.table, design._sample
        table = replace(table, columns=table.columns | dict(columns))
        regressors = design._program.regressors
        return {n: regressors[n].evaluate(table, sample.rows, sample.memory) for n in names}

    def _require(self, good: np.ndarray, problem: str) -> None:
        if not good.all():
            row = self._design._sample.rows[good.all(axis=1).argmin()]
            where = self._design._source.describe(row)
            raise NoSlope(f"{problem}, as in {where}. Choose other values with at=.")

    def _matrix(self, values: dict[str, Value], problem: str) -> np.ndarray:
        sample = self._design._sample
        with np.errstate(invalid="ignore"):
            x = sample.coding.matrix(values, len(sample.rows), strict=True)
        self._require(np.isfinite(x), problem)
        return x

    def _set(self, at: Mapping[str, Any]) -> tuple[dict[str, pd.Series], dict[str, Value]]:
        known = self._design._source.table.columns
        columns = {
            name: pd.Series(value, known[name].index, dtype=known[name].dtype)
            for name, value in at.items()
        }
        return columns, self._evaluate(columns, self._design._program.regressors)

    def rows(self, at: Mapping[str, Any]) -> np.ndarray:
        """The design of the rows fitted, with some columns set."""
        return self._matrix(self._set(at)[1], f"The terms cannot be computed at {dict(at)}")

    def slopes(self, at: Mapping[str, Any]) -> tuple[np.ndarray, np.ndarray]:
        """That design, and its derivative in this column. Jumps are left out."""
        design, name = self._design, self.name
        columns, values = self._set(at)
        x = self._matrix(values, f"The terms cannot be computed at {dict(at)}")
        now = columns.get(name, self._values).to_numpy()
        # A small value takes a small step, which a logarithm needs.
        size = np.abs(np.nan_to_num(now))
        steps = np.maximum(_STEP * np.clip(size, self._scale / 1e4, self._scale), size / 1e10)
        smooth = [n for n in self._readers if n not in design._sample.coding.levels]
        problem = f"The terms have no finite slope in {name!r} at some of its values"
        limit, total = _JUMP * (np.ptp(design.panel.x, axis=0) + np.abs(x)), np.zeros(x.shape)
        for moved, step in self._passes(steps, name in at):
            sides = []
            for sign in (1, -1):
                shifted = columns | {name: pd.Series(now + sign * steps * moved)}
                there = self._matrix(values | self._evaluate(shifted, smooth), problem)
                sides.append(sign * (there - x))
            usable = np.abs(sides) <= limit
            self._require(usable.any(axis=0), problem)
            total += np.mean(sides, axis=0, where=usable) / step[:, None]
        return x, total

    @cached_property
    def _scale(self) -> float:
        return _spread(self.observed.to_numpy())

    def _passes(self, steps: np.ndarray, equal: bool) -> list[tuple[np.ndarray, np.ndarray]]:
        """Sets of source rows to move, each with the step that each fitted row then feels.

        Steps differ between periods, so a pass moves at most one of the periods that a row reads.
        """
        table, rows = self._design._source.table, self._design._sample.rows
        if equal:
            return [(np.ones(len(steps), dtype=bool), steps[rows])]
        leads = np.array(self.leads)
        cycle = next(m for m in itertools.count(1) if len(set(leads % m)) == len(leads))
        passes = []
        for turn in range(cycle):
            moved, felt = table.period % cycle == turn, np.ones(len(rows))
            for lead in self.leads:
                read = table.find(rows, lead)
                felt = np.where((read >= 0) & moved[read], steps[read], felt)
            passes.append((moved, felt))
        return passes

    def flat(self) -> list[int]:
        """Its terms that a small lasting change moves in no row of the sample, such as steps."""
        try:
            x, slopes = self.slopes({})
        except NoSlope:
            return []
        largest = np.abs(slopes).max(axis=0) * self._scale
        return [k for k in self.terms if largest[k] < 1e-5 * _spread(x[:, k])]
