"""The pilot's fit of what shifts rows: factors and loadings, absorbed effects, units' levels."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from panelqr.data import Panel, fences
from panelqr.equations.shifts import sparse_design
from panelqr.inference.checks.stand_ins import StandIns
from panelqr.inference.components import leading_series
from panelqr.inference.feedback import demean
from panelqr.inference.leaning import leaning, unit_traits
from panelqr.inference.nuisance import NEGLIGIBLE
from panelqr.inference.trends import Persistence
from panelqr.numerics.partial import Partialled
from panelqr.numerics.spans import recurs

Rest = Callable[[np.ndarray], np.ndarray]

_TOLERANCE, _MOST_ITERATIONS, _SHIFTS = 0.03, 15, 11
# The loadings' SD at the start, and that of half a unit which keeps it from zero.
_FIRST_SPREAD, _USUAL_SPREAD = 0.5, 0.2
# Their variance may reach the first, plus so many times what the units' mean shock shows.
_LEAST_CAP, _ROOM = 0.1**2, 3.0
_SURE = 3.0  # In standard errors. A false alarm frees the factor, which is the greater harm.
_HELD = 0.03  # The SD of loadings that a trend's speeds give.
_LEAST_LEFT, _ENOUGH_ROWS = 0.05, 20_000
_FAR_MEAN = 4.0  # In standard deviations of a regressor.
_LEAST_EFFECT = 0.1  # The SD of an absorbed effect, in residual scales.


def _medians(values: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """By code, and 0 for a code with too few rows to have one."""
    counts = np.bincount(codes)
    medians = np.zeros(len(counts))
    medians[counts > 0] = fences.unit_medians(values, codes)
    return medians * (counts >= fences.LEAST_ROWS)


def _left(leverage: np.ndarray) -> np.ndarray:
    """The share of a row's error that a fit leaves. Summed over blocks, leverage can pass 1."""
    return np.maximum(1 - leverage, _LEAST_LEFT)


def _restrained(panel: Panel, weights: np.ndarray, loadings: np.ndarray) -> np.ndarray:
    """The rows' weights, lowered so that no unit says more of its own shock than the rest do.

    Else a factor can come to repeat one unit, whose scale then falls to nothing (a Heywood case).
    """
    mass = np.add.reduceat(weights, panel.offsets[:-1])[:, None]
    inverse = np.linalg.pinv(loadings.T @ (mass * loadings), hermitian=True)
    leverage = (mass * loadings @ inverse * loadings).sum(axis=1).clip(0.5, 1 - _LEAST_LEFT)
    return weights * (1 / leverage - 1)[panel.unit]


def _exposure_variance(
    panel: Panel, errors: np.ndarray, scales: np.ndarray, factor: np.ndarray
) -> float:
    """How much more the units' slopes on a factor vary than serial dependence would explain.

    Their slopes on the same factor at other dates measure that. ``errors`` are in ``scales``.
    """
    starts, counts, sizes = panel.offsets[:-1], np.diff(panel.offsets), []
    loop = np.r_[factor, factor[::-1]]  # Wrapped round, a smooth factor would gain a jump.
    for shift in np.unique(np.linspace(0, len(loop), _SHIFTS, endpoint=False).astype(int))[::-1]:
        rows = np.roll(loop, shift)[panel.period]
        rows -= (np.add.reduceat(rows, starts) / counts)[panel.unit]
        mass = np.add.reduceat(rows**2, starts) + 1e-300
        sizes.append(np.mean(np.add.reduceat(rows * errors, starts) ** 2 / mass))
    chance = np.mean(sizes[:-1] or sizes) * (1 + _SURE * np.sqrt(2 / panel.n_units))
    return max(sizes[-1] - chance, 0) / np.mean(mass / scales / np.median(scales))


def _responding(panel: Panel, residuals: np.ndarray) -> np.ndarray:
    """Which slopes' columns respond to earlier errors, so that their means hold later ones."""
    units = min(int(np.searchsorted(panel.offsets, _ENOUGH_ROWS)), panel.n_units)
    rows = slice(panel.offsets[units])
    some = panel.x[rows, 1:], residuals[rows], panel.unit[rows], panel.period[rows]
    return StandIns(*some, panel.n_units > 1).lagged(1)


class Shocks:
    """It starts with equal loadings on one factor, or with no factor.

    Attributes
    ----------
    factors, loadings : ndarray of shapes (T, K) and (N, K)
        Once the loadings differ, each factor's have a mean square of 1.
    effects, effect_variances : list of ndarray, and ndarray of shape (E,)
        The values of each absorbed effect, and their variance.
    levels : ndarray of shape (N,)
        The part of each unit's level that goes with its mean regressors.
    unequal : bool
        Whether the loadings are fitted.
    centres, variance, widths : ndarray of shape (N,), float and ndarray of shape (N,)
        The prior means and variance of the first factor's loadings, and what multiplies each SD.
    trending : bool
        Whether a lagged outcome hides unequal trends. One factor's loadings centre on their speeds.
    """

    def __init__(self, panel: Panel, residuals: np.ndarray) -> None:
        count, self._panel = int(panel.drivers is not None), panel
        self.factors = np.zeros((panel.n_periods, count))
        self.loadings, self.widths = np.ones((panel.n_units, count)), np.ones(panel.n_units)
        self.unequal, self.variance = False, _FIRST_SPREAD**2
        self.centres, self._first_scales = np.ones((2, panel.n_units))
        self.effects: list[np.ndarray] = []
        self.levels, self._most = np.zeros(panel.n_units), 4.0
        self._exogenous, self._responding = panel.x[:, :0], np.zeros(0, bool)
        self.trending = False
        if count and panel.effects.size:
            # What both could hold goes to the factor, but for a season, which it cannot forecast.
            shared = residuals
            for codes in (each for each in panel.effects.T if recurs(each, panel.period)):
                shared = shared - _medians(shared, codes)[codes]
            self.factors[:, 0] = _medians(shared, panel.period)
        for codes in panel.effects.T:
            self.effects.append(_medians(residuals - self.added(), codes))
        self.effect_variances = np.array([(each**2).mean() + 1 for each in self.effects])

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_panel": None, "_exogenous": None}

    def absorbed(self) -> np.ndarray:
        """What all but the factors add to each row."""
        effects = zip(self.effects, self._panel.effects.T, strict=False)
        return sum((each[codes] for each, codes in effects), self.levels[self._panel.unit])

    def added(self) -> np.ndarray:
        """What everything adds."""
        factors = self.factors.take(self._panel.period, axis=0)
        loadings = self.loadings.take(self._panel.unit, axis=0)
        return np.einsum("nk,nk->n", factors, loadings) + self.absorbed()

    def rescale(self, scale: float) -> None:
        """Measure the outcome in units of ``scale``."""
        self.factors, self.effects = self.factors / scale, [each / scale for each in self.effects]
        self.levels, self.effect_variances = self.levels / scale, self.effect_variances / scale**2

    def heed_terms(self, residuals: np.ndarray) -> None:
        """From now on, let levels and loadings go with the terms that do not respond to errors."""
        self._responding = _responding(self._panel, residuals)
        self._exogenous = self._panel.x[:, 1:][:, ~self._responding]

    def correlate(self, weights: np.ndarray, pulls: np.ndarray) -> None:
        """Give the levels what keeps the slopes from those within units.

        ``pulls`` are the sums of each unit's weighted residuals. Repeated, this converges soonest
        where differences between units count most, and it does next to nothing in a long panel.
        """
        x, starts = self._exogenous, self._panel.offsets[:-1]
        mass = np.add.reduceat(weights, starts)[:, None]
        means = np.add.reduceat(x * weights[:, None], starts) / mass
        total = x.T * weights @ x
        sizes = np.sqrt(total.diagonal()) + 1e-300
        within = (total - means.T @ (mass * means)) / np.outer(sizes, sizes)
        values, vectors = np.linalg.eigh(within)
        vectors = vectors[:, values > NEGLIGIBLE] / sizes[:, None]
        step = vectors @ (pulls @ means @ vectors / values[values > NEGLIGIBLE])
        change = np.clip(means, -_FAR_MEAN, _FAR_MEAN) @ step
        self.levels = self.levels + change - change.mean()

    def separate(
        self, residuals: np.ndarray, terms: np.ndarray, scales: np.ndarray, count: int
    ) -> None:
        """Begin ``count`` factors with unequal loadings, from the residuals of equal ones."""
        panel, self.unequal = self._panel, True
        # Later scales lose what the loadings fit, and with it the trace of who feels the shock.
        self._first_scales = scales / np.median(scales)
        for k in np.flatnonzero(self._responding):
            term = Persistence.of(terms[:, k], panel.unit, panel.period, scales)
            if term and term.loaded() < term.pooled:
                self.trending = True
                if count == 1:
                    return self._follow(term.speeds)
        found = StandIns.of(panel, panel.x[:, :0], residuals).beyond_noise
        own = scales[panel.unit]
        errors = np.clip(residuals / own, -4, 4)
        if count == 1 and not found:
            # Left free, the factor would turn to fit serial dependence, and bias a lagged outcome.
            shown = _exposure_variance(panel, errors, scales, self.factors[:, 0])
            self._most = min(_LEAST_CAP + _ROOM * shown, self._most)
            self.variance = min(self.variance, self._most)
            return
        shape = panel.n_units, panel.n_periods
        table = sparse.csr_array((errors, (panel.unit, panel.period)), shape)
        vectors, first = leading_series(table, count), self.factors - self.factors.mean()
        rows, starts = vectors[panel.period], panel.offsets[:-1]
        sizes = np.add.reduceat(rows**2, starts)
        loadings = np.add.reduceat(rows * (errors * own)[:, None], starts) / (sizes + 1e-3)
        if found >= count and self._hold(first[panel.period]):
            # No factor need be spent on what all units feel alike.
            first = vectors @ (vectors.T @ first)
        frame, upper = np.linalg.qr(np.c_[first, vectors])
        loadings = np.c_[self.loadings, loadings] @ upper.T
        turn = np.linalg.svd(loadings / scales[:, None], full_matrices=False)[2][:count].T
        self.factors, self.loadings = frame @ turn, loadings @ turn
        self._standardise(np.ones(panel.n_units))
        self.variance = max(self.variance, self.loadings[:, 0].var())

    def _follow(self, speeds: np.ndarray) -> None:
        """Hold the loadings to the units' speeds, so that the factor can take the lag's trend."""
        self.centres, self.loadings = speeds, speeds[:, None].copy()
        self.variance = self._most = _HELD**2
        self._standardise(np.ones(len(speeds)))

    def _hold(self, rows: np.ndarray) -> bool:
        """Whether the absorbed effects can take the place of some values by row."""
        groups, ones = list(self._panel.effects.T), np.ones(len(rows))
        return bool(groups) and demean(rows, groups, ones).std() < 0.01 * rows.std()

    def _standardise(self, weights: np.ndarray) -> None:
        """The first factor is the units' mean shock. The others are the rest's components."""
        factors, loadings = self.factors - self.factors.mean(axis=0), self.loadings
        weights, count = weights / weights.sum(), loadings.shape[1]
        moments, mean = factors.T @ factors, weights @ loadings + 1e-12
        moments += (1e-12 * moments.trace() + 1e-30) * np.eye(count)
        first = loadings @ moments @ mean / (mean @ moments @ mean)
        rest = loadings - np.outer(first, mean)
        turn = np.linalg.cholesky(moments)
        weighted = np.sqrt(weights)[:, None] * (rest @ turn)
        others = np.linalg.svd(weighted, full_matrices=False)[0][:, : count - 1]
        others = others / np.sqrt(weights)[:, None]
        others *= np.sign(others[np.abs(others).argmax(axis=0), np.arange(count - 1)])
        size = np.sqrt(weights @ first**2)
        self.factors = factors @ np.c_[mean * size, rest.T * weights @ others]
        self.loadings = np.c_[first / size, others]
        before = weights * (loadings[:, 0] - mean[0])
        stretch = before @ first / (before @ (loadings[:, 0] - mean[0]) + 1e-12)
        self.centres = (1 + stretch * (self.centres - weights @ self.centres)) / size

    def _lean(self, known: np.ndarray, prior: np.ndarray) -> None:
        """Refit the prior means, given each loading's precision from its rows and its prior."""
        pooled, loadings = prior / (known + prior), self.loadings[:, 0]
        mass = known * pooled + 1e-300
        centres = self.centres - mass @ self.centres / mass.sum()
        sums = prior * (loadings - self.centres) + mass * centres
        traits = unit_traits(self._panel, self._first_scales, self._exogenous, self.factors[:, 0])
        change = leaning(traits, sums, mass) - centres
        loadings += pooled * change
        self.centres = self.centres + change

    def _solve(
        self,
        rest: Rest,
        y: np.ndarray,
        weights: np.ndarray,
        typical: float,
        own: tuple[np.ndarray, ...],
    ) -> np.ndarray:
        """Refit the absorbed effects with some values, in place. It returns the rows' leverage.

        ``own`` has the values (codes by K), their prior means and precisions, and the rows' codes
        and entries.
        """
        values, means, precisions, codes, entries = own
        blocks, count = [*values.T, *self.effects], values.shape[1]
        edges = np.cumsum([0, *map(len, blocks)])
        filled = [*entries.T, *[1.0] * len(self.effects)]
        design = sparse_design([*[codes] * count, *self._panel.effects.T], filled, edges)
        ridge = np.r_[
            precisions.T.ravel(), (1 / self.effect_variances).repeat(np.diff(edges[count:]))
        ]
        away = np.concatenate([*(values - means).T, *self.effects])
        system = Partialled(design, weights, ridge, rest)
        side = system.totals(rest(y - self.added())) - ridge * away
        steps = np.split(system.solve(side, _TOLERANCE, _MOST_ITERATIONS), edges[1:-1])
        for block, step in zip(blocks, steps, strict=True):
            block += step
        shares = np.split(system.mass / (system.mass + ridge), edges[1:-1])[count:]
        learnt = [
            each @ each / (used.sum() + 0.5)
            for each, used in zip(self.effects, shares, strict=True)
        ]
        self.effect_variances = np.array(learnt) + (_LEAST_EFFECT * typical) ** 2
        return weights * (design.power(2) @ (1 / (system.mass + ridge)))

    def improve(
        self, rest: Rest, y: np.ndarray, weights: np.ndarray, scales: np.ndarray, apart: np.ndarray
    ) -> np.ndarray | float:
        """A round of ridge regressions. It returns the share of each row's error that they leave.

        ``rest`` takes values by row to what the coefficients leave of them.
        """
        panel, typical = self._panel, float(np.median(scales))
        if not self.unequal:
            none = *np.zeros((3, 0, 0)), panel.unit, np.zeros((len(y), 0))
            return _left(self._solve(rest, y, weights, typical, none)) if self.effects else 1.0
        first = np.arange(self.loadings.shape[1]) == 0
        self.widths = np.maximum(np.sqrt(scales / typical), apart * (apart > 1))
        precisions = 1 / (self.widths[:, None] ** 2 * np.where(first, self.variance, 1))
        felt = self.factors[panel.period]
        own = self.loadings, np.outer(self.centres, first), precisions, panel.unit, felt
        self._solve(rest, y, weights, typical, own)
        # MacKay's update, from what the coefficients leave of the factor.
        left = np.column_stack([each * weights * rest(each) for each in felt.T]).clip(min=0)
        known = np.add.reduceat(left, panel.offsets[:-1])
        leverage = (left / (known + precisions)[panel.unit]).sum(axis=1)
        if not (self.trending and first.all()):
            self._lean(known[:, 0], precisions[:, 0])
        squares = (((self.loadings[:, 0] - self.centres) / self.widths) ** 2).sum()
        used = (known / (known + precisions))[:, 0].sum()
        self.variance = min((squares + _USUAL_SPREAD**2 / 2) / (used + 0.5), self._most)

        doubt = weights / (known + precisions)[panel.unit, 0]
        # The ridge gives way to a large shock, so that one which all units feel is followed.
        precisions = 1 / (typical**2 + self.factors**2)
        # Were they taken as known, slight loadings on a huge factor could fit the units' slopes.
        precisions[:, 0] += np.bincount(panel.period, doubt, panel.n_periods)
        own = self.factors, 0 * first, precisions, panel.period, self.loadings[panel.unit]
        shared = self._solve(rest, y, _restrained(panel, weights, self.loadings), typical, own)
        self._standardise(apart**-2.0)
        return _left(leverage) * _left(shared)
