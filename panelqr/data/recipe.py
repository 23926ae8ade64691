"""What to compute from the source rows: the compiled formula, and which rows may train."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from panelqr.data.formula.coding import single
from panelqr.data.formula.expression import Expression, Memory
from panelqr.data.formula.parser import Formula
from panelqr.data.formula.scope import Scope
from panelqr.data.frames.table import Table

RESPONSES = ("level", "cumulative", "average")


@dataclass(frozen=True, eq=False)
class Recipe:
    """A formula with everything needed to compile it again.

    Attributes
    ----------
    formula : Formula
        Without ``C(entity)``.
    bindings : dict
        The caller's variables that it names.
    projection : (horizon, response), or None
        How the outcome is built from leads of the left-hand side.
    window : (first, last), or None
        The source positions whose rows may train.
    """

    formula: Formula
    bindings: dict[str, Any]
    projection: tuple[int, str] | None = None
    window: tuple[int, int] | None = None

    @property
    def leads(self) -> range:
        """The leads of the left-hand side that make up the outcome."""
        horizon, response = self.projection or (0, "level")
        return range(horizon if response == "level" else 1, horizon + 1)


class Program:
    """A formula's variables, compiled against a set of columns."""

    def __init__(
        self,
        formula: Formula,
        columns: Iterable[Any],
        namespace: Mapping[str, Any] | None,
        closed: bool = False,
    ) -> None:
        scope = Scope(columns, namespace, closed)
        self.outcome = Expression(formula.code(formula.outcome), scope)
        self.regressors = {n: Expression(formula.code(n), scope) for n in formula.regressors}
        self.drivers = {n: Expression(formula.code(n), scope) for n in formula.drivers or ()}
        self.effects = {
            name: [None if code is None else Expression(code, scope) for code in variables]
            for name, variables in formula.effects
        }
        self.bindings = scope.bindings
        self.expressions = [self.outcome, *self.regressors.values(), *self.drivers.values()]
        self.labels = [e for variables in self.effects.values() for e in variables if e]
        read = [*self.expressions, *self.labels]
        self.columns = list(dict.fromkeys(c for e in read for c in e.reach))

    def response(
        self, recipe: Recipe, table: Table, rows: np.ndarray, memory: Memory
    ) -> np.ndarray:
        """The outcome of some rows, NaN where any part of it is unknown."""
        total = np.zeros(len(rows))
        for lead in recipe.leads:
            total += single(
                self.outcome.evaluate(table, rows, memory, lead), recipe.formula.outcome
            )
        averaged = recipe.projection is not None and recipe.projection[1] == "average"
        return total / len(recipe.leads) if averaged else total

    def delays(self, recipe: Recipe, horizon: int) -> dict[str, int]:
        """How many periods after its row each column of the left-hand side becomes known.

        In ``I(future / gdp) ~ gdp`` the formula itself says that gdp is known at once.
        """
        reach = self.outcome.reach
        current = {
            c for e in self.regressors.values() for c, leads in e.reach.items() if 0 in leads
        }
        late = [column for column in reach if column not in current] or list(reach)
        return {column: max(horizon - max(reach[column]) - recipe.leads[-1], 0) for column in late}
