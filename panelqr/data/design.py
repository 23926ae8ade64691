"""A formula joined to its data."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from panelqr import limits
from panelqr._checks import integer, one_of
from panelqr.data import absorption, checks, clusters, effects, meaning, newdata, state
from panelqr.data import arrays as from_arrays
from panelqr.data import source as sources
from panelqr.data.ahead import holds_origin
from panelqr.data.formula.margins import Margins, find_margins
from panelqr.data.formula.parser import Formula, parse
from panelqr.data.frames.columns import as_frame, show, tidy
from panelqr.data.frames.joined import Joined
from panelqr.data.frames.structure import Variables, identify
from panelqr.data.panel import Panel, Rows
from panelqr.data.recipe import RESPONSES, Program, Recipe
from panelqr.data.sample import effect_labels, refuse_infinite, select
from panelqr.exceptions import StorageError


class Design:
    """A panel's arrays, their labels, and the transforms that make the same arrays of new data.

    Build one with `from_formula` or `from_arrays`.

    Attributes
    ----------
    panel : Panel
        The rows to fit.
    formula : str or None
        The formula as written; None for a design from arrays.
    outcome : str
        The left-hand side.
    terms : list of str
        The design's columns, ``"Intercept"`` first.
    term_columns : dict
        The column positions of each formula term.
    driver_names : list of str
        The factor's drivers.
    absorbed, omitted : list of str
        The names of the columns of ``panel.effects``, and the terms left out as absorbed.
    entities, periods : Index
        The labels of the unit codes and of the calendar positions.
    entity_name, time_name
        The columns that they came from, with a colon between several.
    index : Index
        The labels of the rows used, in the user's order.
    order : ndarray
        ``values[order]`` lines values in the panel's order up with ``index``.
    dropped : dict
        The number of rows left out, by reason.
    """

    def __init__(self, source: sources.Source, recipe: Recipe) -> None:
        self._source, self._recipe = source, recipe
        self._program = Program(recipe.formula, source.table.columns, recipe.bindings, closed=True)
        self._sample = sample = select(source, recipe, self._program)
        seen, unit = np.unique(source.table.unit[sample.rows], return_inverse=True)
        period = source.table.period[sample.rows]
        self._first, stop = int(period.min()), int(period.max()) + 1
        self._calendar = source.calendar.starting_at(self._first)
        self._codes = np.full(len(source.entities), -1)
        self._codes[seen] = np.arange(len(seen))
        has_factor = recipe.formula.drivers is not None
        self.panel = Panel(
            y=sample.y,
            x=sample.x,
            unit=unit.astype(np.int64),
            period=period - self._first,
            weights=source.weights[sample.rows],
            offsets=np.searchsorted(unit, np.arange(len(seen) + 1)).astype(np.int64),
            n_units=len(seen),
            n_periods=stop - self._first,
            drivers=sample.drivers[self._first : stop].copy() if has_factor else None,
            clusters=clusters.of_rows(source, sample.rows),
            effects=sample.effects.codes(len(unit)),
        )
        self.formula = recipe.formula.text
        self.outcome = recipe.formula.outcome.removesuffix(from_arrays.OUTCOME_SUFFIX)
        self.terms = sample.coding.names
        self.term_columns = sample.coding.term_columns
        self.driver_names = list(self._program.drivers)
        self.absorbed = list(sample.effects.kept)
        self.omitted = [":".join(term) for term in recipe.formula.omitted]
        self.entity_name, self.time_name = source.entity_name, source.time_name
        self.entities = source.entities[seen].set_names([self.entity_name])
        positions = np.arange(self.panel.n_periods)
        self.periods = self._calendar.labels(positions).set_names([self.time_name])
        self.order = np.argsort(source.place[sample.rows])
        self.index = source.index[sample.rows[self.order]]
        self.dropped = sample.dropped
        absorption.require_unabsorbed(self.panel, sample, self.outcome)
        checks.require_identified(self.panel, self.outcome, self.terms, lambda: self.margins)

    @classmethod
    @limits.brief_errors
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        entity: Any = None,
        time: Any = None,
        weights: Any = None,
        cluster: Any = None,
        absorb: Any = None,
        missing: str = "drop",
        namespace: Mapping[str, Any] | None = None,
    ) -> "Design":
        """Build a design from a formula and a long frame.

        Parameters
        ----------
        formula : str
            As in ``"y ~ x + C(country) | factor(oil)"``.
        data : DataFrame
            A pandas or Polars frame with one row for each unit and period.
        entity, time : str or list of str, optional
            Columns or index levels; inferred where there is only one candidate. Several make one
            label: a tuple for a unit, and a period for a year and its parts.
        weights : str, Series or array, optional
            Each row's likelihood weight. Zero leaves a row out.
        cluster : str, list of str, Series or DataFrame, optional
            One or two ways of grouping the rows. ``"a:b"`` joins columns into one.
        absorb : str, list of str, Series or DataFrame, optional
            Effects that are not reported as terms. ``"a:b"`` has a level for each combination.
        missing : {"drop", "raise"}
            What to do about a missing value.
        namespace : mapping, optional
            Variables and functions that the formula may name.
        """
        parsed, variables = parse(formula), Variables(as_frame(data))
        entity, time = identify(variables, entity, time, parsed.bare_categories())
        parsed = parsed.without_entity(entity, tidy(variables[entity]).dtype == float)
        return cls._read(
            parsed, variables, entity, time, weights, cluster, absorb, missing, namespace
        )

    @classmethod
    @limits.brief_errors
    def from_arrays(
        cls,
        endog: Any,
        exog: Any,
        *,
        entity: Any = None,
        time: Any = None,
        factor: Any = None,
        weights: Any = None,
        cluster: Any = None,
        absorb: Any = None,
        missing: str = "drop",
    ) -> "Design":
        """Build a design without a formula.

        Parameters
        ----------
        endog : Series
            The outcome.
        exog : DataFrame
            The regressors. A constant column is taken as the intercept, which is otherwise added.
        entity, time : str, list of str, array or DataFrame, optional
            Index levels, columns of ``exog``, or the labels themselves. By default the two levels
            of the index.
        factor : bool or DataFrame, optional
            True for a common factor, or its drivers, indexed like the rows or by time.
        weights, cluster, absorb, missing
            As in `from_formula`.
        """
        variables, formula, entity, time = from_arrays.join(
            endog, exog, entity, time, factor, weights, cluster, absorb
        )
        return cls._read(formula, variables, entity, time, weights, cluster, absorb, missing, None)

    @classmethod
    def _read(
        cls,
        formula: Formula,
        variables: Variables,
        entity: Any,
        time: Any,
        weights: Any,
        cluster: Any,
        absorb: Any,
        missing: str,
        namespace: Mapping[str, Any] | None,
    ) -> "Design":
        one_of("missing", missing, ("drop", "raise"))
        frame, absorbed = effects.with_labels(variables.frame, absorb)
        variables = Variables(frame)
        formula = replace(formula, effects=effects.read(absorbed, variables, time))
        program = Program(formula, variables.names, namespace)
        source = sources.read(variables, entity, time, program.columns, weights, missing)
        source = replace(source, clusters=clusters.read(variables, cluster, source.place))
        formula = meaning.as_meant(formula, program, source)
        while True:
            program = Program(formula, variables.names, namespace)
            try:
                self = cls(source.keeping(program.columns), Recipe(formula, program.bindings))
                break
            except absorption.AbsorbedTerms as error:
                formula = formula.omitting(error.terms)
        absorption.review(self.panel, formula, self.absorbed)
        source = self._source
        checks.review(self.panel, self._sample, source, self._program, self.outcome, self.periods)
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        # Fitted patsy transforms do not pickle, and are quick to fit again.
        return type(self), (self._source, self._recipe)

    @cached_property
    def notes(self) -> list[str]:
        """Facts about the data that belong in a summary."""
        omitted = absorption.omitted_note(self._recipe.formula)
        return omitted + checks.notes(self.panel, self._sample, self._source, self.driver_names)

    @cached_property
    def common_terms(self) -> list[int]:
        """The positions of the slopes whose columns are equal across units in every period."""
        return checks.common_terms(self.panel)

    @cached_property
    def margins(self) -> Margins:
        """Which columns are products or powers of which."""
        columns = self._source.table.columns
        return find_margins(self._recipe.formula, self._sample.coding, columns, self.panel.x)

    @property
    def outcome_lead(self) -> int:
        """How many periods ahead the outcome is seen to reach."""
        reach = self._program.outcome.reach.values()
        return max(max(leads) for leads in reach) + self._recipe.leads[-1]

    def overlap(self, horizon: int) -> int:
        """For how many periods the errors of an outcome that lies so far ahead overlap.

        They hold the origin's own shock too, unless the origin's outcome is a regressor. A ready
        column at horizon 1 is taken not to lie ahead.
        """
        ahead, horizon = horizon > 1 or self.outcome_lead > 0, max(horizon, 1)
        return horizon + (ahead and not holds_origin(self.panel, horizon))

    def require_distinct_outcome(self) -> None:
        """Refuse a design whose outcome is also a regressor.

        Building one is allowed, because it is where a projection starts. Fitting one is not.
        """
        twin = checks.outcome_twin(self.panel, self.terms)
        if twin is not None:
            raise ValueError(
                f"The outcome {self.outcome!r} is also the regressor {twin!r}, which fits it "
                "exactly. Use lag() on the right, or a projection with a horizon of at least 1."
            )

    def position(self, label: Any, *, last: bool = False) -> int:
        """The calendar position of a period in any spelling, inside the sample or not.

        A label that covers several periods, as a year does quarters, means the first or the last.
        """
        if isinstance(self.time_name, Joined) and isinstance(label, tuple):
            label = self.time_name.label(label)
        return int(self._calendar.positions([label], "last" if last else "first")[0])

    def label(self, position: int) -> Any:
        """The period at a calendar position, inside the sample or not."""
        return self._calendar.label(position)

    @limits.brief_errors
    def rows(self, data: Any = None) -> Rows:
        """Rows to predict for, with the transforms remembered from the fit.

        Parameters
        ----------
        data : DataFrame, dict or Series, optional
            By default the training rows. Lags and leads look in ``data`` first and then in the
            training data. The time and the drivers may be left out.
        """
        if data is None:
            used = self._sample.rows[self.order]
            return self._labelled(used, self.panel.x[self.order], self.panel.y[self.order])
        rows = newdata.read(
            data, self._source, self._recipe, self._program, self._sample, self.entities
        )
        return replace(rows, period=np.where(rows.dated, rows.period - self._first, 0))

    def _labelled(self, rows: np.ndarray, x: np.ndarray, y: np.ndarray) -> Rows:
        source, sample = self._source, self._sample
        unit, period = source.table.unit[rows], source.table.period[rows]
        return Rows(
            index=source.index[rows],
            x=x,
            unit=self._codes[unit],
            entity=source.entities[unit].set_names([self.entity_name]),
            period=period - self._first,
            dated=np.ones(len(rows), dtype=bool),
            drivers=sample.drivers[period],
            valid=~np.isnan(x[:, 0]),
            y=y,
            effects=sample.effects.find(
                lambda name: effect_labels(source, self._program, name, rows, sample.memory), len(y)
            ),
        )

    def _x(self, rows: np.ndarray) -> np.ndarray:
        table, sample = self._source.table, self._sample
        regressors = self._program.regressors.items()
        values = {name: each.evaluate(table, rows, sample.memory) for name, each in regressors}
        x = sample.coding.matrix(values, len(rows), strict=False)
        for name, column in zip(self.terms, x.T, strict=True):
            refuse_infinite(self._source, name, rows[np.isinf(column)])
        return x

    def _y(self, rows: np.ndarray) -> np.ndarray:
        return self._program.response(self._recipe, self._source.table, rows, self._sample.memory)

    def rows_at(self, label: Any) -> Rows:
        """The source rows of one period. A row with an unseen category is not valid."""
        here = self._source.table.period == self._first + self.position(label)
        rows = self._source.in_user_order(np.flatnonzero(here))
        return self._labelled(rows, self._x(rows), self._y(rows))

    def pending(self) -> Rows:
        """The source rows that have every regressor and follow their unit's last known outcome."""
        table = self._source.table
        known = ~np.isnan(self._y(np.arange(len(table.unit))))
        last = np.full(len(self._source.entities), self._first - 1)
        np.maximum.at(last, table.unit[known], table.period[known])
        rows = self._source.in_user_order(np.flatnonzero(table.period > last[table.unit]))
        x = self._x(rows)
        valid = ~np.isnan(x[:, 0])
        return self._labelled(rows[valid], x[valid], np.full(valid.sum(), np.nan))

    def driver_path(self, stop: int) -> np.ndarray:
        """The drivers at positions 0 to ``stop - 1``, from all source rows; NaN where unknown."""
        path = np.full((stop, len(self.driver_names)), np.nan)
        known = self._sample.drivers[self._first : self._first + stop]
        path[: len(known)] = known
        return path

    def projection(self, horizon: int, response: str) -> "Design":
        """The same right-hand side, with an outcome built from leads of the left-hand side.

        Parameters
        ----------
        horizon : int
            The number of periods h ahead. It may be 0 for ``"level"``.
        response : {"level", "cumulative", "average"}
            ``y[t+h]``, ``y[t+1] + ... + y[t+h]``, or that sum divided by h.
        """
        one_of("response", response, RESPONSES)
        least = 0 if response == "level" else 1
        horizon = integer(f"A {response} horizon", horizon, least, limits.MAX_PERIODS_AHEAD)
        design = Design(self._source, replace(self._recipe, projection=(horizon, response)))
        design.require_distinct_outcome()
        return design

    def known_at(self, origin: Any, horizon: int, window: int | None = None) -> "Design":
        """The design that could have been built at an origin, from what was known then.

        Parameters
        ----------
        origin : period label
            Later rows are cut.
        horizon : int
            The outcome of row t is known at ``t + horizon``. Values of the left-hand side's
            columns that are not yet realised are blanked, on the right-hand side too.
        window : int, optional
            Train on only this many of the latest periods whose outcome is known.
        """
        now = self._first + self.position(origin)
        last = now - integer("horizon", horizon, 0)
        first = 0 if window is None else last - integer("window", window, 1) + 1
        delays = self._program.delays(self._recipe, horizon)
        source = self._source.until(now, {column: now - late for column, late in delays.items()})
        try:
            return Design(source, replace(self._recipe, window=(first, last)))
        except ValueError as error:
            raise type(error)(f"With the data known at {show(origin)}: {error}") from None

    def to_state(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """The design as a dict for JSON and a dict of numeric and text arrays."""
        return state.dump(self._source, self._recipe, self._program)

    @classmethod
    @limits.brief_errors
    def from_state(
        cls,
        meta: Mapping[str, Any],
        arrays: Mapping[str, np.ndarray],
        functions: Mapping[str, Any] | None = None,
    ) -> "Design":
        """Rebuild a design from `to_state`, evaluating only transforms known to be safe.

        Parameters
        ----------
        meta, arrays : dict
            What `to_state` returned.
        functions : dict, optional
            The user's own functions that the formula calls, by name.

        Raises
        ------
        StorageError
            If the state is damaged, its formula is not safe, or a function is needed.
        """
        try:
            return cls(*state.load(meta, dict(arrays), functions or {}))
        except StorageError:
            raise
        except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
            raise StorageError(f"The stored data cannot be rebuilt: {error}") from error
