"""Making the average's step blind to errors in what is fitted beside it.

The step is a weighted sum of scores. Whatever the prior shrinks out of a factor, a loading or an
absorbed effect stays in the scores. It is removed by changing the weights, so the sandwich measures
what that costs.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from panelqr.data.fences import FAR_SCALE
from panelqr.equations.loadings import unexpected_variance
from panelqr.equations.shifts import sparse_design
from panelqr.inference.components import Table
from panelqr.inference.echoes import Echoes
from panelqr.inference.feedback import demean, typical_length
from panelqr.inference.groups import find_groups
from panelqr.inference.instruments import Instrument
from panelqr.inference.term_shocks import shared_parts
from panelqr.inference.unit_fits import UnitFits
from panelqr.numerics.algebra import unit_regressions
from panelqr.numerics.partial import Partialled
from panelqr.samplers import Target

# Less of a term than this share of its variance tells nothing of its slope.
NEGLIGIBLE = 1e-3
# An effect's ridge, as a share of its rows' weight. It only keeps the system regular.
_RIDGE, _MOST_ITERATIONS = 1e-4, 200
# A loading's ridge is wider than the loadings, were they at least so unequal, by this many times
# the rows that a unit has to spare.
_LOADING_RIDGE, _LEAST_VARIANCE = 4.0, 0.02
_LEAST_LEFT = 0.2  # Of a term's variation, by the groups that are found.

Loaded = tuple[np.ndarray, np.ndarray] | None


def effect_groups(target: Target) -> list[np.ndarray]:
    """The rows' codes for each set of effects that the model has beside the units'."""
    return [*[target.period] * (target.drivers is not None), *target.effects.T]


def own_shares(target: Target) -> np.ndarray:
    """The share of each term's variance within units that other effects leave; 0 with none."""
    if not effect_groups(target):
        return np.zeros(target.x.shape[1])
    one, two = (
        demean(target.boxed_x, [target.unit, *groups], target.weights)
        for groups in ([], effect_groups(target))
    )
    within = (one**2).sum(axis=0)
    return (two**2).sum(axis=0) / np.where(within > 1e-9 * len(one), within, np.inf)


def _group_periods(
    target: Target, loaded: Loaded, free: np.ndarray, terms: np.ndarray, residuals: np.ndarray
) -> list[np.ndarray]:
    """With several factors, the rows' codes by period and group, if their shocks are groups'."""
    if loaded is None or loaded[0].shape[1] < 2:
        return []
    unit, period, groups = target.unit, target.period, [target.unit, *effect_groups(target)]
    errors = residuals + np.einsum("nk,nk->n", loaded[0][period], loaded[1][unit])
    weights = target.weights / np.maximum(target.relative_scale, 1)[unit] ** 2
    values = demean(np.c_[errors, target.boxed_x], groups, weights)
    table, x = Table(unit, period), values[:, 1:]
    if (found := find_groups(table, values[:, 0], x[:, terms])) is None:
        return []
    codes = np.unique(found[unit] * table.sides[1] + table.columns, return_inverse=True)[1]
    # A term such as a regional law is told from the errors only by comparing groups.
    x = x[:, free]
    left = demean(x, [*groups, codes], weights)
    return [codes] if (weights @ left**2 > _LEAST_LEFT * weights @ x**2).all() else []


@dataclass(frozen=True)
class Tangent:
    """The ways in which the shifts can change, to first order.

    Attributes
    ----------
    design, ridge, slack : sparse array of shape (n, S), and two ndarray of shape (S,)
        Those that units share: absorbed and period effects, the same times the units' scales,
        further factors, the periods of groups, the parts of terms that are made of shocks, and
        slopes that go with the units' traits. ``slack`` is a further ridge, as a share of the rows'
        weight.
    factors, loading_ridge, sizes : ndarray of shapes (n, K), (K,) and (K,)
        Each unit's own, by its loadings. The factors are times the loadings' typical sizes.
    left_out : ndarray of shape (p,)
        The share of each term that its slope does not use, for being made of shocks.
    blind : ndarray of bool, of shape (p, S)
        The columns that must not move each term's step.
    """

    design: Any
    ridge: np.ndarray
    slack: np.ndarray
    factors: np.ndarray
    loading_ridge: np.ndarray
    sizes: np.ndarray
    left_out: np.ndarray
    blind: np.ndarray

    @classmethod
    def at(
        cls,
        target: Target,
        loaded: Loaded,
        free: np.ndarray,
        echoes: Echoes | None,
        residuals: np.ndarray,
        leaning: np.ndarray,
    ) -> "Tangent":
        """At the posterior's mean factors and loadings, which the ``free`` terms may share.

        No slope's step may be moved by the ``leaning`` columns.
        """
        lagged = echoes.terms if echoes else []
        # A lagged outcome's components hold later errors.
        terms, codes = np.setdiff1d(np.flatnonzero(free), lagged), effect_groups(target)
        entries: list[Any] = [1.0] * len(codes)
        if grouped := _group_periods(target, loaded, free, terms, residuals):
            codes += grouped
            # A unit that is set apart would decide its group's effects alone.
            entries.append(target.ordinary[target.unit])
        factors, ridges = np.zeros((len(target.y), 0)), np.zeros(len(codes))
        (own, size), parts = np.zeros((2, 0)), {}
        if len(target.varying) > 1:
            # Own slopes count alike, but effects are read from the calm units. If wild ones trend
            # more, as high inflations fall further, the difference would pass for a slope.
            wilder = np.minimum(target.relative_scale, FAR_SCALE)[target.unit] - 1
            codes += (again := effect_groups(target))
            entries += [wilder] * len(again)
            ridges = np.r_[ridges, np.ones(len(again))]
        if loaded is not None:
            ordinary = loaded[1][target.ordinary > 0]
            size = np.sqrt((ordinary**2).mean(axis=0))
            factors, loadings = loaded[0] * size, (loaded[1] - ordinary.mean(axis=0)) / size
            # Period effects hold a factor's mean part. The rest counts only if loadings do differ.
            codes += [target.period] * len(size)
            entries += list(loadings[target.unit].T)
            ridges = np.r_[ridges, 1 / (factors.var(axis=0) + 1e-12)]
            own = 1 / (unexpected_variance(target, loaded[1]) / size**2 + _LEAST_VARIANCE)
            # What the ridge leaves is a bias, which must shrink as the error does. But a lagged
            # outcome, or the shortest of panels, would pay too much for that.
            spare = max(typical_length(target.unit) - 2, 1)
            own /= spare * max(_LOADING_RIDGE, target.n_units**0.5 * (spare > 2 and not lagged))
            factors = factors[target.period]
            parts = dict(shared_parts(target, [target.unit, *effect_groups(target)], loaded, terms))
        sizes = [each.max() + 1 for each in codes]
        starts = np.cumsum([0, *sizes])
        dense = np.column_stack([*(part.values for part in parts.values()), leaning])
        design = sparse_design(codes, entries, starts) if codes else sparse.csr_array(dense)
        if codes and dense.size:
            design = sparse.csr_array(sparse.hstack([design, sparse.csr_array(dense)]))
        shifts = starts[-1] + len(parts)
        slack = np.full(shifts + leaning.shape[1], _RIDGE)
        slack[starts[-1] : shifts] += [part.ridge for part in parts.values()]
        ridges = np.r_[ridges.repeat(sizes), np.zeros(len(parts)), np.ones(leaning.shape[1])]
        blind = np.tile(free[:, None], len(ridges))
        blind[1:, shifts:] = True
        overlapping = echoes and echoes.overlapping
        if loaded and overlapping and target.n_units > typical_length(target.unit):
            # Fitted loadings hold a unit's errors. Overlapping ones bias a term that echoes them
            # by about 1 / T, so in a wide panel own slopes on its shared part stand in for those.
            blind[lagged, starts[-len(size) - 1] : starts[-len(size)]] = False
        left_out = np.array([parts[k].left_out if k in parts else 0 for k in range(len(free))])
        return cls(design, ridges, slack, factors, own, size, left_out, blind)


def row_weights(
    target: Target, fits: UnitFits, tangent: Tangent, lagged: dict[int, Instrument]
) -> np.ndarray:
    """Each row's weight in the mean of the units' steps, which the ``tangent`` cannot move.

    ``fits`` has the columns of each unit's coefficients and loadings, and the ridge on its step. A
    common term's ridge is infinite, which leaves its column less each unit's own fit to it.
    """
    curvature, x, unit, count = fits.weights, fits.x, target.unit, len(target.varying)
    inverse = fits.inverse

    def each_row(columns: np.ndarray, values: np.ndarray) -> np.ndarray:
        return np.einsum("nk,nk->n", columns, values[unit])

    def rest(rows: np.ndarray) -> np.ndarray:
        return fits.rest(rows[:, None])[:, 0]

    own, common = x, target.common_x
    follow, within = unit_regressions(x, common, curvature, target.offsets, inverse)
    if lagged:
        added, own = np.zeros(target.x.shape), x.copy()
        added[:, list(lagged)] = np.column_stack([each.correction for each in lagged.values()])
        own[:, :count] += added[:, target.varying]
        for k, term in enumerate(target.common):
            within[:, k] = common[:, k] + added[:, term] - each_row(own, follow[:, :, k])
    rows = np.column_stack([each_row(own, inverse[:, k]) for k in range(count)])
    # A giant's terms are as much larger as its errors, and would decide a common slope alone.
    within /= np.where(target.apart, np.maximum(target.relative_scale, 1), 1)[unit, None]
    rows = target.joined(rows, within * target.n_units / curvature.sum())
    alike: dict[bytes, list[int]] = {}
    for k in np.flatnonzero(tangent.blind.any(axis=1)).tolist():
        alike.setdefault(tangent.blind[k].tobytes(), []).append(k)
    for terms in alike.values():
        blind = tangent.blind[terms[0]]
        design = tangent.design if blind.all() else tangent.design[:, blind]
        shared = tangent.ridge[blind] + tangent.slack[blind] * (design.power(2).T @ curvature)
        system = Partialled(design, curvature, shared, rest)
        for k in terms:
            effects = system.solve(system.totals(rows[:, k]), 1e-3, _MOST_ITERATIONS)
            rows[:, k] -= rest(design @ effects)
    response = (target.x * curvature[:, None]).T @ rows
    return rows @ np.linalg.pinv(response, rcond=1e-12) * target.weights[:, None]
