"""Quick least-squares fits to a fit's residuals, which say how far another model would move it.

Outliers are clipped and each unit is put on its own scale, so that no row or unit decides them.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from panelqr.data import Panel, fences
from panelqr.inference.feedback import demean, halves, neighbours, responding, summing
from panelqr.inference.nuisance import NEGLIGIBLE

_CLIP, _MOST_FACTORS, _ROUNDS = 4.0, 10, 15
# A panel is laid out as a table only if it has this many units and periods, and is this full.
_LEAST_SIDE, _LEAST_FILL = 6, 0.2
# Unrelated units seldom pass the noise edge by this much, and chance seldom gives such a t.
EDGE, SURE = 1.07, 3.0
# A weaker component counts in a term. So does one at the very edge of noise, if it is nearly as
# strong as a sure one: a factor too many costs little, while one too few leaves a bias.
_LOW_EDGE, _LOWEST_EDGE, _NEARLY = 1.02, 0.99, 5 / 6


def _slopes(x: np.ndarray, y: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Least squares, with zero for what is negligible beside the columns' former ``sizes``."""
    values, vectors = np.linalg.eigh(x.T @ x / np.outer(sizes, sizes))
    vectors = vectors[:, values > NEGLIGIBLE] / sizes[:, None]
    return vectors @ (y @ x @ vectors / values[values > NEGLIGIBLE])


def _leading(table: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The largest singular values, and their vectors along the table's shorter side."""
    gram = table.T @ table if len(table) >= table.shape[1] else table @ table.T
    values, vectors = linalg.eigh(gram, subset_by_index=(len(gram) - count, len(gram) - 1))
    return np.sqrt(np.maximum(values, 0)), vectors


def _count(spectrum: np.ndarray, edge: float) -> int:
    """How many components there are up to the last that passes the edge."""
    return int(np.flatnonzero(spectrum > edge).max(initial=-1)) + 1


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

    ``effects`` has the codes of each absorbed effect. ``loaded`` is the fit's factors and loadings,
    if those differ.
    """

    x: np.ndarray
    residuals: np.ndarray
    unit: np.ndarray
    period: np.ndarray
    factor: bool
    effects: tuple[np.ndarray, ...] = ()
    loaded: tuple[np.ndarray, np.ndarray] | None = None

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
        return cls(x, residuals, panel.unit, panel.period, factor, effects, loaded)

    @cached_property
    def _rows(self) -> tuple[np.ndarray, np.ndarray]:
        """The clipped residuals beside the columns, and each row's scale."""
        centred = self.residuals - fences.unit_medians(self.residuals, self.unit)[self.unit]
        own, count = fences.unit_medians(np.abs(centred), self.unit), np.bincount(self.unit)
        typical = np.median(own) or np.abs(centred).mean() or 1.0
        scale = 1.4826 * ((count * own + 5 * typical) / (count + 5))[self.unit]
        return np.c_[np.clip(centred, -_CLIP * scale, _CLIP * scale), self.x], scale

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
        earlier, later = self._pairs
        x = demean(self.x, [self.unit], np.ones(len(self.x)))
        changes = ((x[later] - x[earlier]) ** 2).sum(axis=0) / max(len(later), 1)
        return 1 - changes / np.maximum(2 * (x**2).mean(axis=0), 1e-300)

    def _move(self, rows: np.ndarray, base: np.ndarray) -> np.ndarray:
        """What takes the slopes of ``base`` to those of ``rows``, where these tell any."""
        start = _slopes(base[:, 1:], base[:, 0], self._sizes)
        return _slopes(rows[:, 1:], rows[:, 0] - rows[:, 1:] @ start, self._sizes)

    def persistence(self, lag: int) -> float:
        """The residuals' autocorrelation, from their changes, which unit effects do not bias."""
        errors, squares = self.fitted[:, 0], []
        for each in (lag, 2 * lag):
            earlier, later = neighbours(self.unit, self.period, each)
            if len(later) < 30:
                return np.nan
            squares.append(np.mean((errors[later] - errors[earlier]) ** 2))
        return float(squares[1] / max(squares[0], 1e-300) - 1)

    def jackknifed(self) -> np.ndarray:
        """Their move under the half-panel jackknife."""
        split = halves(self.unit)
        halved = self._within(split, *[self.period] * self.factor)
        return -self._move(self._unloaded(halved, split), self.fitted)

    @cached_property
    def _columns(self) -> np.ndarray:
        return np.unique(self.period, return_inverse=True)[1]

    def _table(self, values: np.ndarray) -> np.ndarray:
        """Units by periods on the last two axes, with zeros in the holes."""
        table = np.zeros((*values.shape[1:], self.unit[-1] + 1, self._columns.max() + 1))
        table[..., self.unit, self._columns] = values.T
        return table

    @cached_property
    def _pairs(self) -> tuple[np.ndarray, np.ndarray]:
        return neighbours(self.unit, self.period, 1)

    def _autocorrelation(self, values: np.ndarray) -> float:
        earlier, later = (values[rows] for rows in self._pairs)
        return later @ earlier / max(earlier @ earlier, 1e-300)

    def spectrum(self, values: np.ndarray) -> np.ndarray:
        """A column's largest singular values, each over the most that unrelated units would give.

        That is judged by what the larger ones leave. Persistence and a shared volatility would
        raise them too, so both are taken out first.
        """
        sides = self.unit[-1] + 1, self._columns.max() + 1
        earlier, later = self._pairs
        if min(sides) < _LEAST_SIDE or len(later) < _LEAST_FILL * sides[0] * sides[1]:
            return np.zeros(0)
        # Unit effects and the fit's factors each took a direction, and lowered the persistence.
        taken = 1 + (0 if self.loaded is None else self.loaded[0].shape[1])
        persistence = min(self._autocorrelation(values) + taken / sides[1], 1)
        shocks = np.zeros(len(values))
        shocks[later] = values[later] - persistence * values[earlier]
        table = self._table(shocks)
        seen = table != 0
        for axis in (1, 0):
            squares = (table**2).sum(axis, keepdims=True)
            table /= np.sqrt((squares + 1e-300) / np.maximum(seen.sum(axis, keepdims=True), 1))
        found = _leading(table, min(_MOST_FACTORS, min(sides) // 3))[0][::-1]
        kept = np.maximum(1 - (taken + np.arange(len(found))[:, None]) / sides, 0.1)
        edge = np.sqrt(kept * [seen.sum(axis=0).max(), seen.sum(axis=1).max()]).sum(axis=1)
        left = 1 - ((found**2).cumsum() - found**2) / max(seen.sum(), 1)
        return found / np.maximum(edge, 1) / np.sqrt(np.maximum(left, 1e-3) / kept.prod(axis=1))

    @cached_property
    def _residual_spectrum(self) -> np.ndarray:
        return self.spectrum(self.fitted[:, 0])

    @property
    def beyond_noise(self) -> int:
        """How many principal components of the residuals stand out."""
        return _count(self._residual_spectrum, EDGE)

    def lagged(self, horizon: int) -> np.ndarray:
        """Which columns respond to earlier errors."""
        return responding(self.fitted[:, 1:], self.fitted[:, 0], self.unit, self.period, horizon)

    def missing(self, horizon: int) -> Missing:
        """Two signs of a missing factor: in the residuals, and in how a term's shared part acts."""
        if not len(self._residual_spectrum):
            return Missing(0, np.nan, np.nan)
        count, sure = self.beyond_noise, np.nan
        for term in np.flatnonzero(~self.lagged(horizon) & self.varies).tolist():
            own = max(_count(self.spectrum(self.fitted[:, term + 1]), _LOW_EDGE), 1)
            sure = np.fmax(sure, found := self.shared_effect(term, own))
            count = max(count, own * (found > SURE))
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
        count = max(_count(spectrum, np.clip(_NEARLY * weakest, _LOWEST_EDGE, EDGE)), count)
        # The shock that all units feel is one more, unless it is mostly made of these.
        series = np.linalg.svd(self._table(errors), full_matrices=False)[2][:count]
        mean = self._table(self.one_way[:, 0]).sum(axis=0)
        other = ((series @ mean) ** 2).sum() < mean @ mean * (1 + count / len(mean)) / 2
        # Clipping hides a giant shock, which would take a factor's loadings for itself.
        giant = not fences.inside(fences.unit_medians(self.residuals, self._columns)).all()
        return count + int(other or giant)

    def shared_effect(self, term: int, count: int) -> float:
        """A t statistic for the residuals' slope on the shocks that units share in a column.

        They are its first ``count`` principal components. Were the model right, that part of a term
        would act as the rest does. This finds shocks that the slope has all but absorbed.
        """
        table, errors, x = (
            self._table(self.fitted[:, term + 1]),
            self.fitted[:, 0],
            self.fitted[:, 1:],
        )
        vectors = _leading(table, count)[1]
        tall = len(table) >= table.shape[1]
        part = table @ vectors @ vectors.T if tall else vectors @ (vectors.T @ table)
        part = part[self.unit, self._columns]
        part, errors = (v - x @ _slopes(x, v, self._sizes) for v in (part, errors))
        if part @ part < NEGLIGIBLE * self._sizes[term] ** 2:
            return 0.0
        rho = np.clip(self._autocorrelation(part) * self._autocorrelation(errors), 0, 0.95)
        return abs(part @ errors) / np.sqrt(part**2 @ errors**2 * (1 + rho) / (1 - rho) + 1e-300)

    def with_factors(self, count: int) -> np.ndarray:
        """The slopes' move, with period effects and ``count`` factors projected out (Bai, 2009)."""
        rows = self.fitted if self.factor else self.two_way
        tables, seen = self._table(rows), self._table(np.ones(len(self.unit))) > 0
        if len(seen) < seen.shape[1]:
            tables, seen = tables.swapaxes(1, 2), seen.T
        start = _slopes(self.fitted[:, 1:], self.fitted[:, 0], self._sizes)
        # One too many costs little, and one too few leaves the slope holding a factor.
        count = min(count + 1, min(seen.shape) // 2)
        move, common = np.zeros(len(start)), np.zeros(seen.shape)
        for _ in range(_ROUNDS):
            errors = np.where(seen, tables[0] - np.tensordot(start + move, tables[1:], 1), common)
            right = _leading(errors, count)[1]
            left, common = np.linalg.qr(errors @ right)[0], errors @ right @ right.T
            x = tables[1:] - tables[1:] @ right @ right.T
            x -= left @ (left.T @ x)
            step = _slopes(x.reshape(len(x), -1).T, (errors - common).ravel(), self._sizes)
            move += step
            if np.abs(step).max() <= 0.02 * np.abs(move).max():
                break
        return move
