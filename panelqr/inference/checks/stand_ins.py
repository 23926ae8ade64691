"""Quick least-squares fits to a fit's residuals, which say how far another model would move it.

Outliers are clipped and each unit is put on its own scale, so that no row or unit decides them.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import NamedTuple

import numpy as np

from panelqr.data import Panel, fences
from panelqr.inference.checks.shared_shocks import shared_shocks
from panelqr.inference.components import EDGE, Table, count_above, leading
from panelqr.inference.feedback import (
    apart,
    clustered,
    demean,
    halves,
    neighbours,
    responding,
    summing,
)
from panelqr.inference.nuisance import NEGLIGIBLE

_ROUNDS, _LEAST_PAIRS = 15, 30
SURE = 3.0  # Chance seldom gives such a t.
# A component at the very edge of noise counts if it is nearly as strong as a sure one: a factor too
# many costs little, while one too few leaves a bias.
_LOWEST_EDGE, _NEARLY = 0.99, 5 / 6


def _slopes(x: np.ndarray, y: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Least squares, with zero for what is negligible beside the columns' former ``sizes``."""
    values, vectors = np.linalg.eigh(x.T @ x / np.outer(sizes, sizes))
    vectors = vectors[:, values > NEGLIGIBLE] / sizes[:, None]
    return vectors @ (y @ x @ vectors / values[values > NEGLIGIBLE])


def _less(values: np.ndarray, design: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """Columns less their regression on ``design`` within each code."""
    total, count = summing(codes), design.shape[1]
    grams, sums = (
        np.stack([total @ (d[:, None] * v) for d in design.T], 1) for v in (design, values)
    )
    ridge = (1e-6 * grams.trace(axis1=1, axis2=2).mean() + 1e-300) * np.eye(count)
    return values - np.einsum("nk,nkj->nj", design, np.linalg.solve(grams + ridge, sums)[codes])


class Missing(NamedTuple):
    """How many factors seem to be missing, and both signs of that. NaN if it cannot be told."""

    factors: int
    strength: float
    sure: float


@dataclass(frozen=True)
class StandIns:
    """Rows sorted by unit and period, with the slopes' columns ``x`` and the fit's residuals.

    ``effects`` and ``clusters`` have codes by row. ``loaded`` is the fit's factors and loadings,
    if those differ. ``echoing`` marks the columns that the fit found to respond to earlier errors.
    A residual counts for at most ``clip`` of its unit's scales.
    """

    x: np.ndarray
    residuals: np.ndarray
    unit: np.ndarray
    period: np.ndarray
    factor: bool
    effects: tuple[np.ndarray, ...] = ()
    loaded: tuple[np.ndarray, np.ndarray] | None = None
    echoing: np.ndarray | bool = False
    clip: float = 4.0
    clusters: tuple[np.ndarray, ...] = ()

    @classmethod
    def of(
        cls,
        panel: Panel,
        x: np.ndarray,
        residuals: np.ndarray,
        loaded: tuple[np.ndarray, np.ndarray] | None = None,
    ) -> "StandIns":
        """For a panel's rows."""
        factor, effects = panel.drivers is not None, tuple(panel.effects.T)
        rows, clusters = (x, residuals, panel.unit, panel.period), tuple(panel.clusters.values())
        return cls(*rows, factor, effects, loaded, clusters=clusters)

    @cached_property
    def _rows(self) -> tuple[np.ndarray, np.ndarray]:
        """The clipped residuals beside the columns, and each row's scale."""
        centred = self.residuals - fences.unit_medians(self.residuals, self.unit)[self.unit]
        own, count = fences.unit_medians(np.abs(centred), self.unit), np.bincount(self.unit)
        typical = np.median(own) or np.abs(centred).mean() or 1.0
        scale = 1.4826 * ((count * own + 5 * typical) / (count + 5))[self.unit]
        return np.c_[np.clip(centred, -self.clip * scale, self.clip * scale), self.x], scale

    @property
    def scales(self) -> np.ndarray:
        """Each unit's."""
        return self._rows[1][np.unique(self.unit, return_index=True)[1]]

    def _within(self, *groups: np.ndarray) -> np.ndarray:
        values, scale = self._rows
        return demean(values, (*groups, *self.effects), scale**-2) / scale[:, None]

    @cached_property
    def one_way(self) -> np.ndarray:
        """The residuals and the columns, less unit effects and absorbed ones."""
        return self._within(self.unit)

    @cached_property
    def two_way(self) -> np.ndarray:
        """The same less period effects."""
        return self._within(self.unit, self.period)

    def _unloaded(self, values: np.ndarray, unit: np.ndarray) -> np.ndarray:
        """Columns less what a change of the fit's loadings or factors could take of them."""
        if self.loaded is None:
            return values
        (factors, loadings), scale = self.loaded, self._rows[1][:, None]
        factors = demean(factors[self.period], [unit], np.ones(len(unit)))
        loadings = demean(loadings[self.unit], [self.period], scale[:, 0] ** -2) / scale
        return _less(_less(values, factors, unit), loadings, self.period)

    @cached_property
    def fitted(self) -> np.ndarray:
        """The same less all of the model's own effects."""
        return self._unloaded(self.two_way, self.unit) if self.factor else self.one_way

    @cached_property
    def _sizes(self) -> np.ndarray:
        return np.linalg.norm(self.one_way[:, 1:], axis=0) + 1e-9 * len(self.x) ** 0.5

    @property
    def own_share(self) -> np.ndarray:
        """The share of each column's variance within units that period effects leave; 1 if none."""
        left = np.linalg.norm(self.two_way[:, 1:], axis=0) / self._sizes
        return np.where(self._sizes > 1e-6 * len(self.x) ** 0.5, left**2, 1)

    @property
    def varies(self) -> np.ndarray:
        """Which columns the model's effects leave something of."""
        return (self.fitted[:, 1:] ** 2).sum(axis=0) > NEGLIGIBLE * self._sizes**2

    @property
    def smoothness(self) -> np.ndarray:
        """Near 1 for a column that is a trend, and near 0 for one that is noise."""
        earlier, later = self._table.pairs
        x = demean(self.x, [self.unit], np.ones(len(self.x)))
        changes = ((x[later] - x[earlier]) ** 2).sum(axis=0) / max(len(later), 1)
        return 1 - changes / np.maximum(2 * (x**2).mean(axis=0), 1e-300)

    @property
    def changing(self) -> np.ndarray:
        """The share of successive rows between which each column changes."""
        earlier, later = self._table.pairs
        return (self.x[later] != self.x[earlier]).sum(axis=0) / max(len(later), 1)

    def _move(self, rows: np.ndarray, base: np.ndarray) -> np.ndarray:
        """What takes the slopes of ``base`` to those of ``rows``, where these tell any."""
        start = _slopes(base[:, 1:], base[:, 0], self._sizes)
        return _slopes(rows[:, 1:], rows[:, 0] - rows[:, 1:] @ start, self._sizes)

    def persistence(self, lag: int) -> float:
        """The residuals' autocorrelation, from their changes, which unit effects do not bias."""
        errors, squares = self.fitted[:, 0], []
        for each in (lag, 2 * lag):
            earlier, later = neighbours(self.unit, self.period, each)
            if len(later) < _LEAST_PAIRS:
                return np.nan
            squares.append(np.mean((errors[later] - errors[earlier]) ** 2))
        return float(squares[1] / max(squares[0], 1e-300) - 1)

    def delayed(self, horizon: int) -> tuple[np.ndarray, np.ndarray]:
        """The errors' slope on each column's last value less that on one to come, and its t.

        Both are given the present columns. A unit's mean moves them alike, and so does a shock.
        """
        x, errors = self.fitted[:, 1:], self.fitted[:, 0]
        products = np.zeros(x.shape)
        for now, other, sign in (
            (*self._table.pairs[::-1], 1),
            (*neighbours(self.unit, self.period, horizon), -1),
        ):
            if len(now) < _LEAST_PAIRS + x.shape[1]:
                return np.zeros(x.shape[1]), np.zeros(x.shape[1])
            both = apart(x, errors, now, other)
            squares = (both[:, 1:] ** 2).sum(axis=0)
            squares[squares <= NEGLIGIBLE * self._sizes**2] = np.inf
            products[now] += sign * both[:, :1] * both[:, 1:] / squares
        slopes, ways = products.sum(axis=0), (self.unit, self.period, *self.clusters)
        return slopes, np.abs(slopes) / (clustered(products, ways) + 1e-300)

    def jackknifed(self) -> np.ndarray:
        """Their move under the half-panel jackknife."""
        split = halves(self.unit)
        halved = self._within(split, *[self.period] * self.factor)
        return -self._move(self._unloaded(halved, split), self.fitted)

    @cached_property
    def _table(self) -> Table:
        return Table(self.unit, self.period)

    def spectrum(self, values: np.ndarray) -> np.ndarray:
        """A column's, as :meth:`Table.spectrum` gives it."""
        return self._table.spectrum(values, None if self.loaded is None else self.loaded[0])

    @cached_property
    def _residual_spectrum(self) -> np.ndarray:
        return self.spectrum(self.fitted[:, 0])

    @property
    def beyond_noise(self) -> int:
        """How many principal components of the residuals stand out."""
        return count_above(self._residual_spectrum, EDGE)

    @cached_property
    def _responding(self) -> Callable[[int], np.ndarray]:
        rows = self.two_way if self.factor else self.one_way
        given = rows[:, 1:], rows[:, 0], self.unit, self.period
        return cache(partial(responding, *given, clusters=self.clusters))

    def lagged(self, horizon: int) -> np.ndarray:
        """Which columns respond to earlier errors."""
        return self._responding(horizon) | self.echoing

    def missing(self, horizon: int) -> Missing:
        """Two signs of a missing factor: in the residuals, and in what they share with a term."""
        if not len(self._residual_spectrum):
            return Missing(0, np.nan, np.nan)
        count, sure, most = self.beyond_noise, np.nan, len(self._residual_spectrum)
        taken = 1 + (0 if self.loaded is None else self.loaded[0].shape[1])
        # Least squares would bias a lagged outcome's slope, and the terms' past would then show in
        # the errors. So that slope stays the fit's.
        terms = np.flatnonzero(~self.lagged(horizon) & self.varies)
        for term in terms.tolist():
            others = terms[terms != term]
            x, both = self.fitted[:, others + 1], self.fitted[:, [term + 1, 0]]
            own, errors = (each - x @ _slopes(x, each, self._sizes[others]) for each in both.T)
            found, shared = shared_shocks(self._table, own, errors, SURE, most, taken)
            sure, count = np.fmax(sure, found), max(count, shared)
        return Missing(int(count), float(self._residual_spectrum.max()), float(sure))

    def factor_count(self, horizon: int) -> int:
        """How many factors are needed, given the residuals of one with equal loadings."""
        if not (count := self.missing(horizon).factors):
            return 1
        errors = self.fitted[:, 0]
        if self.x.size:  # The slopes hold part of the factors, until more than enough are fitted.
            plenty = max(count, len(self._residual_spectrum) - 1)
            errors = errors - self.fitted[:, 1:] @ self.with_factors(plenty)
        spectrum = self.spectrum(errors)
        weakest = min(spectrum[spectrum > EDGE], default=0.0)
        count = max(count_above(spectrum, np.clip(_NEARLY * weakest, _LOWEST_EDGE, EDGE)), count)
        # The shock that all units feel is one more, unless it is mostly made of these.
        series = np.linalg.svd(self._table.of(errors), full_matrices=False)[2][:count]
        mean = self._table.of(self.one_way[:, 0]).sum(axis=0)
        other = ((series @ mean) ** 2).sum() < mean @ mean * (1 + count / len(mean)) / 2
        # Clipping hides a giant shock, which would take a factor's loadings for itself.
        giant = not fences.inside(fences.unit_medians(self.residuals, self._table.columns)).all()
        return count + int(other or giant)

    def with_factors(self, count: int) -> np.ndarray:
        """The slopes' move, with period effects and ``count`` factors projected out (Bai, 2009)."""
        rows = self.fitted if self.factor else self.two_way
        tables, seen = self._table.of(rows), self._table.of(np.ones(len(self.unit))) > 0
        if len(seen) < seen.shape[1]:
            tables, seen = tables.swapaxes(1, 2), seen.T
        start = _slopes(self.fitted[:, 1:], self.fitted[:, 0], self._sizes)
        # One too many costs little, and one too few leaves the slope holding a factor.
        count = min(count + 1, min(seen.shape) // 2)
        move, common = np.zeros(len(start)), np.zeros(seen.shape)
        for _ in range(_ROUNDS):
            errors = np.where(seen, tables[0] - np.tensordot(start + move, tables[1:], 1), common)
            right = leading(errors, count)[1]
            left, common = np.linalg.qr(errors @ right)[0], errors @ right @ right.T
            x = tables[1:] - tables[1:] @ right @ right.T
            x -= left @ (left.T @ x)
            step = _slopes(x.reshape(len(x), -1).T, (errors - common).ravel(), self._sizes)
            move += step
            if np.abs(step).max() <= 0.02 * np.abs(move).max():
                break
        return move
