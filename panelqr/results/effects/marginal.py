r"""The effect of a column of the data on each quantile, through every term that uses it.

.. math:: \sum w_{it} \, (\partial x_{it} / \partial v)' \, \theta_i(\tau) \,/\, \sum w_{it}

For a category, the change in the row from the reference stands for the derivative. Either way the
effect is linear in the units' paths, so its draws follow from theirs.
"""

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from panelqr import _checks, limits
from panelqr.data.groups import row_groups
from panelqr.data.moves import Column
from panelqr.estimation.fit import Fit
from panelqr.exceptions import ExtrapolationWarning, IdentificationWarning, PanelQRWarning, warn
from panelqr.results.effects.responses import _group_response
from panelqr.results.intervals import pointwise
from panelqr.results.levels import level_index, level_weights

_MAX_POINTS, _MAX_EFFECTS = 1_000, 100_000
# Ranks rise in steps, so their slope is taken over this many standard deviations on either side.
_RANK_WIDTH = 0.1


def _read_at(fit: Fit, column: Column, at: Any) -> tuple[dict[str, list[Any]], list[str]]:
    """The values of each column that is set, and the columns that were given a list."""
    if at is not None and not isinstance(at, Mapping):
        raise TypeError(f"at must map columns to values, as in {{{column.name!r}: [0, 1]}}.")
    settings, listed = {}, []
    for name, given in (at or {}).items():
        other = column if name == column.name else Column(fit.design, name)
        if other is column and column.categories is not None:
            raise ValueError(f"The effect of {name!r} compares its values, so at cannot set it.")
        values = limits.one_or_more(given, _MAX_POINTS, f"values of {name!r} in at")
        settings[name] = values = list(dict.fromkeys(map(other.checked, values)))
        if not values:
            raise ValueError(f"at gives {name!r} no value. Give one or more.")
        listed += [name] * pd.api.types.is_list_like(given)
        if other.observed.dtype == float:
            low, high = other.observed.min(), other.observed.max()
            if min(values) < low or max(values) > high:
                warn(
                    f"at sets {name!r} outside the sample's range, {low:g} to {high:g}. The effect "
                    "there rests on the formula's shape alone.",
                    ExtrapolationWarning,
                )
    count = math.prod(map(len, settings.values()))
    limits.check(count, _MAX_POINTS, "The number of combinations in at", "Give fewer values.")
    return settings, listed


def _warn_of_what_is_left_out(fit: Fit, column: Column) -> None:
    design, name = fit.design, column.name
    flat = column.flat() if column.categories is None else []
    missed = [design.terms[k] for k in sorted({*flat, *column.differenced})]
    remedy = "Read those coefficients with dirf(), or compare predictions on two sets of rows."
    cause = f"A small, lasting change in {name!r} does not act through a step or a difference"
    if flat == column.terms:
        raise ValueError(f"{cause}, and {missed} are all its terms. {remedy}")
    if missed:
        warn(f"{cause}, so this effect misses what {missed} say. {remedy}", PanelQRWarning)
    products = np.flatnonzero(design.margins.lower[column.terms].any(axis=0))
    if fixed := [design.terms[k] for k in products if k not in column.terms]:
        warn(
            f"{fixed} are products of {name!r} that were computed beforehand, and are held fixed "
            "here. Write them in the formula, as I(x**2) or x:z, for the whole effect.",
            PanelQRWarning,
        )
    if column.absorbed:
        warn(
            f"{name!r} also acts through {column.absorbed}, which are absorbed and not estimated. "
            "Read only how this effect differs between values or groups, or absorb less.",
            IdentificationWarning,
        )
    if column.drives:
        warn(
            f"{name!r} also drives the factor, which is held fixed here, so this is its effect "
            "through the terms alone. For both together, compare two forecast(scenario=...).",
            PanelQRWarning,
        )


def _changes(fit: Fit, column: Column, at: dict[str, Any]) -> Iterator[np.ndarray]:
    """For the slope or for each contrast, what multiplies each row's internal coefficients."""
    coordinates, scaling = fit.coordinates, fit.coordinates.scaling
    if column.categories is not None:
        rows = (coordinates.design(column.rows(at | {column.name: v})) for v in column.categories)
        reference = next(rows)
        yield from (coordinates.y_scale * (each - reference) for each in rows)
        return
    x, slopes = column.slopes(at)
    gradient = 1 / scaling.scale
    if not scaling.affine.all():
        width = np.where(np.array(scaling.kinds) == "rank", _RANK_WIDTH, 1e-4)
        width *= np.where(scaling.affine, 1, scaling.summary[3])
        secant = (scaling.transform(x + width) - scaling.transform(x - width)) / (2 * width)
        gradient = np.where(scaling.affine, gradient, secant)
    yield coordinates.y_scale * (slopes * gradient) @ coordinates.mixing / coordinates.x_scale


class _Group:
    """Some rows, over which effects are averaged. Each row has its own unit's path."""

    def __init__(self, fit: Fit, rows: np.ndarray) -> None:
        panel = fit.design.panel
        self._fit, self._rows = fit, rows
        self._units, self._starts = np.unique(panel.unit[rows], return_index=True)
        self._weights = panel.weights[rows, None] / panel.weights[rows].sum()
        self._loads: list[np.ndarray] = []

    def add(self, changes: np.ndarray) -> None:
        """Take in one effect."""
        self._loads.append(np.add.reduceat(changes[self._rows] * self._weights, self._starts))

    def _response(self, loads: np.ndarray) -> np.ndarray:
        count = self._fit.design.panel.n_units
        shares, contrast = np.zeros(count), np.zeros((count, loads.shape[1]))
        shares[self._units], contrast[self._units] = 1, loads
        return np.vstack(_group_response(self._fit, contrast, shares))

    def effects(self, over_levels: np.ndarray) -> Iterator[np.ndarray]:
        """For each effect taken in, its estimate and then its draws: (1 + S, levels)."""
        loads = np.array(self._loads)
        sizes = np.abs(loads).max(axis=(1, 2), keepdims=True)
        whole = len(self._units) == self._fit.design.panel.n_units
        if whole and (np.ptp(loads, axis=1, keepdims=True) <= 1e-6 * sizes).all():
            # The average keeps every draw, where the units' may be thinned.
            for each in loads.sum(axis=1):
                yield np.vstack(_group_response(self._fit, each, None)) @ over_levels
            return
        # The points of a curve mix a few shapes, and each shape costs a pass over the units' draws.
        scaled = (loads / np.where(sizes > 0, sizes, 1)).reshape(len(loads), -1)
        left, values, right = np.linalg.svd(scaled, full_matrices=False)
        rank = max(int((values > 1e-8 * values[0]).sum()), 1)
        shapes = right[:rank].reshape(rank, *loads.shape[1:])
        responses = np.array([self._response(shape) @ over_levels for shape in shapes])
        for mix in sizes[:, 0] * left[:, :rank] * values[:rank]:
            yield np.tensordot(mix, responses, 1)


def marginal_effects(
    fit: Fit, column: Column, at: Any, by: Any, coverage: float, levels: Any = None
) -> pd.DataFrame:
    """The effect by group, by listed value, by category and by level, as far as there are any."""
    coverage, grid = _checks.probability("coverage", coverage), fit.spec.quantiles
    levels = grid if levels is None else np.asarray(levels)
    over_levels = np.array([level_weights(grid, tau) for tau in levels]).T
    settings, listed = _read_at(fit, column, at)
    names, members = row_groups(fit.design, by)
    points = [dict(zip(settings, v, strict=True)) for v in itertools.product(*settings.values())]
    names, contrasts = [*names, *listed], [()]
    if column.categories is not None and list(column.categories) != [0, 1]:
        names.append(column.name)
        contrasts = list(zip(column.categories[1:]))  # type: ignore[arg-type]
    count = len(members) * len(points) * len(contrasts)
    limits.check(count, _MAX_EFFECTS, "The number of effects", "Use fewer groups or values.")
    _warn_of_what_is_left_out(fit, column)

    groups = [_Group(fit, rows) for rows in members.values()]
    for point in points:
        for changes in _changes(fit, column, point):
            for group in groups:
                group.add(changes)
    parts = [
        np.column_stack([effect[0], *pointwise(effect[1:], coverage)])
        for group in groups
        for effect in group.effects(over_levels)
    ]
    keys = [
        (*group, *(point[name] for name in listed), *contrast, tau)
        for group, point, contrast, tau in itertools.product(members, points, contrasts, levels)
    ]
    index = pd.MultiIndex.from_tuples(keys, names=[*names, "tau"]) if names else level_index(levels)
    return pd.DataFrame(np.concatenate(parts), index, ["estimate", "lower", "upper"])
