"""What makes a panel unfit for the model (errors), suspect (warnings) or worth a note."""

import ast
import unicodedata
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from panelqr.data import gaps
from panelqr.data.conditioning import balanced
from panelqr.data.formula.coding import absent
from panelqr.data.formula.expression import Expression
from panelqr.data.formula.functions import Categories
from panelqr.data.formula.margins import Margins
from panelqr.data.frames.columns import show
from panelqr.data.panel import Panel
from panelqr.data.recipe import Program
from panelqr.data.sample import Sample, row_dependence
from panelqr.data.source import Source
from panelqr.data.suspects import warn_of_suspects
from panelqr.exceptions import DataWarning, IdentificationWarning, warn
from panelqr.limits import brief

# A column is taken to depend on others if less than this share of its length is its own.
_COLLINEAR = 1e-6


def _constant(values: np.ndarray) -> Any:
    return np.ptp(values, axis=0) <= 1e-14 * np.abs(values).max(axis=0)


def _unit_length(x: np.ndarray) -> np.ndarray:
    centred = x - x.mean(axis=0)
    centred /= np.abs(centred).max(axis=0)
    return centred / np.linalg.norm(centred, axis=0)


def independent(x: np.ndarray, least: float = _COLLINEAR) -> bool:
    """Whether every column has a share of its own."""
    own = np.abs(np.diag(np.asarray(np.linalg.qr(x, mode="r"))))
    return bool((own > least * np.linalg.norm(x, axis=0)).all())


def require_identified(
    panel: Panel, outcome: str, terms: list[str], margins: Callable[[], Margins]
) -> None:
    """Refuse a panel from which the coefficients cannot be told apart."""
    if panel.drivers is not None and min(panel.n_units, panel.n_periods) == 1:
        what, twin = ("unit", "its errors") if panel.n_units == 1 else ("period", "the intercept")
        raise ValueError(
            f"With one {what} the common factor is not identified: it cannot be told from {twin}. "
            f"Add {what}s, or leave the factor out."
        )
    if _constant(panel.y):
        raise ValueError(f"The outcome {outcome!r} is constant, so it has no quantiles to model.")
    if len(panel.y) <= len(terms):
        raise ValueError(
            f"{len(panel.y)} rows cannot identify {len(terms)} coefficients. Use fewer terms."
        )
    names, slopes = np.array(terms[1:], dtype=object), panel.x[:, 1:]
    if not names.size:
        return
    if (constant := _constant(slopes)).any():
        raise ValueError(
            f"{names[constant][0]!r} is constant in the rows used, so it is perfectly collinear "
            "with the Intercept. Remove it."
        )
    triangle = np.asarray(np.linalg.qr(_unit_length(slopes), mode="r"))
    dependent = np.abs(np.diag(triangle)) < _COLLINEAR
    if dependent.any() and not independent(balanced(panel.x, panel.unit, margins())):
        k = int(dependent.argmax())
        shares = np.linalg.solve(triangle[:k, :k], triangle[:k, k])
        involved = [*names[:k][np.abs(shares) > 1e-5], names[k]]
        raise ValueError(f"The terms {involved} are perfectly collinear. Remove one of them.")


def outcome_twin(panel: Panel, terms: list[str]) -> str | None:
    """The regressor, if any, that is the outcome itself up to shift and scale."""
    if len(terms) == 1:
        return None
    agreement = np.abs(_unit_length(panel.y) @ _unit_length(panel.x[:, 1:]))
    for k in 1 + np.flatnonzero(agreement > 1 - 1e-12):
        # A huge code in the same row of both would look like agreement too.
        pair = np.column_stack([panel.x[:, 0], panel.x[:, k], panel.y])
        if not independent(balanced(pair, panel.unit, Margins.none(3))):
            return terms[k]
    return None


def common_terms(panel: Panel) -> list[int]:
    """The slopes whose columns are equal across units in every period."""
    by_period = np.zeros((panel.n_periods, panel.x.shape[1]))
    by_period[panel.period] = panel.x
    spread = np.abs(panel.x - by_period[panel.period]).max(axis=0)
    common = spread <= 1e-9 * np.ptp(panel.x, axis=0)
    shared = np.bincount(panel.period).max() > 1
    return [k for k in range(1, len(common)) if common[k] and shared]


def notes(panel: Panel, sample: Sample, source: Source, drivers: list[str]) -> list[str]:
    """Facts about the data that a reader of the estimates should know."""
    found, starts = sample.effects.notes(), panel.offsets[:-1]
    flat = np.maximum.reduceat(panel.x, starts) == np.minimum.reduceat(panel.x, starts)
    for name, columns in sample.coding.term_columns.items():
        count = int(flat[:, columns].all(axis=1).sum())
        if not columns:
            found.append(f"{name} has one category in the rows used, so it has no coefficient.")
        elif count and name != "Intercept":
            found.append(
                f"{name} is constant within {count:,} of {panel.n_units:,} units, whose own "
                "slopes on it rest on the population."
            )
    observed = np.unique(panel.period)
    if len(observed) < panel.n_periods:
        empty = panel.n_periods - len(observed)
        found.append(f"{empty:,} of the calendar's {panel.n_periods:,} periods have no rows.")
    found += source.calendar.notes()
    if panel.drivers is not None:
        for name, count in zip(drivers, np.isnan(panel.drivers[observed]).sum(axis=0), strict=True):
            if count:
                found.append(f"The driver {name} is unknown, so filled in, in {count:,} periods.")
    return found


def _flat(data: Any) -> Any:
    return np.asarray(data.data if isinstance(data, Categories) else data)


def _require_row_wise(expression: Expression, source: Source, sample: Sample) -> None:
    """Refuse code such as ``x.shift()``, whose value depends on which other rows are present."""
    rows, table = sample.rows, source.table
    whole = _flat(expression.evaluate(table, rows, sample.memory).data)
    for part in (np.arange(len(rows))[::-2], np.arange(len(rows) // 3 + 1)):
        alone = _flat(expression.evaluate(table, rows[part], sample.memory).data)
        if alone.dtype == whole.dtype == float and alone.shape == whole[part].shape:
            size = np.abs(whole[np.isfinite(whole)]).max(initial=0)
            same = np.allclose(alone, whole[part], rtol=1e-9, atol=1e-12 * size, equal_nan=True)
        else:
            same = pd.DataFrame(alone).equals(pd.DataFrame(whole[part]))
        if not same:
            raise row_dependence(expression.code)


def _fold(label: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", label).casefold().split())


def _warn_of_lookalikes(name: Any, labels: pd.Index) -> None:
    seen: dict[str, Any] = {}
    for label in [] if labels.dtype.kind in "iuf" else labels.tolist():
        twin = seen.setdefault(_fold(str(label)), label)
        if twin is not label:
            warn(
                f"{name} has the labels {show(twin)} and {show(label)}, which are treated as "
                "different. If they are one, make them equal, as with .str.strip().str.upper().",
                DataWarning,
            )
            return


def _warn_of_missing_as_text(name: Any, labels: pd.Index) -> None:
    for label in {"nan", "None", "<NA>"}.intersection(labels.tolist()):
        warn(
            f"{name} has the text {label!r}, as astype(str) makes of a missing label, and its rows "
            "are treated as one unit. If they have no unit, set it to NaN.",
            DataWarning,
        )


def _warn_of_undefined(expression: Expression, source: Source, sample: Sample) -> None:
    rows = np.flatnonzero(source.weights > 0)
    value = expression.evaluate(source.table, rows, sample.memory)
    undefined = rows[absent(value) & ~value.missing]
    if undefined.size:
        warn(
            f"{brief(expression.code)} is undefined in {undefined.size:,} rows that have data, "
            f"first in {source.describe(source.in_user_order(undefined)[0])}. They are treated as "
            "missing, which selects the sample: change the transform to keep them.",
            DataWarning,
        )


def _warn_of_drivers(panel: Panel, terms: list[str], names: list[str], periods: pd.Index) -> None:
    if panel.drivers is None:
        return
    common, observed = common_terms(panel), np.unique(panel.period)
    for name, path in zip(names, panel.drivers.T, strict=True):
        known = ~np.isnan(path[panel.period])
        values = path[panel.period][known]
        holes = observed[np.isnan(path[observed])]
        # A lag or a difference leaves the first periods unknown, which the user cannot mend.
        if holes.size and (holes[-1] > panel.period[known].min() or known.mean() < 0.75):
            warn(
                f"The factor's driver {name!r} is missing in {holes.size:,} periods, first in "
                f"{periods[holes[0]]}, and is filled in from its neighbours. Supply the values, or "
                "drop those periods.",
                DataWarning,
            )
        if _constant(values):
            warn(f"The factor's driver {name!r} is constant. Remove it.", IdentificationWarning)
            continue
        for k in common:
            column = panel.x[known, k]
            if (
                not _constant(column)
                and abs(_unit_length(column) @ _unit_length(values)) > 1 - 1e-9
            ):
                warn(
                    f"The factor's driver {name!r} is also the regressor {terms[k]!r}, and the two "
                    "effects are not separately identified. Keep it in one place.",
                    IdentificationWarning,
                )


def review(
    panel: Panel, sample: Sample, source: Source, program: Program, outcome: str, periods: pd.Index
) -> None:
    """The checks that are made once, when the user's data come in."""
    computed = [
        e for e in (*program.expressions, *program.labels) if not isinstance(e.tree, ast.Name)
    ]
    for expression in computed:
        _require_row_wise(expression, source, sample)
    for expression in computed:
        _warn_of_undefined(expression, source, sample)
    for name, labels in {source.entity_name: source.entities, **sample.coding.levels}.items():
        _warn_of_lookalikes(name, labels)
    for name, levels in sample.effects.kept.items():
        for labels in levels.labels:
            _warn_of_lookalikes(name, labels)
    _warn_of_missing_as_text(source.entity_name, source.entities)
    _warn_of_drivers(panel, sample.coding.names, list(program.drivers), periods)
    warn_of_suspects(source, sample, program)
    values, counts = np.unique(panel.y, return_counts=True)
    # The chance that two rows tie is large both for a few values and for one mass point.
    if (counts * (counts - 1.0)).sum() > 0.03 * len(panel.y) ** 2 and counts.max() >= 5:
        warn(
            f"The outcome {outcome!r} has many ties: {len(values):,} distinct values in "
            f"{len(panel.y):,} rows, of which {counts.max():,} equal {values[counts.argmax()]:g}. "
            "The model assumes a continuous outcome: use an unrounded measure, jitter it, or keep "
            "to quantiles away from the ties.",
            DataWarning,
        )
    gaps.review(source)
