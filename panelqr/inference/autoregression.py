"""One vector autoregression for the terms that respond to earlier errors.

One such term may pass an error on to another. It is fitted with the instruments that it gives.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from panelqr.inference.feedback import demean, neighbours, typical_length
from panelqr.inference.instruments import Instrument
from panelqr.inference.unit_fits import UnitFits
from panelqr.numerics.algebra import unit_regressions

LEAST_SPARE = 10
# A term has at most so many lags of its own, one for so many rows. Its last is this large, and this
# many standard errors.
MOST_LAGS, _ROWS_PER_LAG, _LEAST_LAG, _SURE = 4, 4, 0.1, 5.0
# Near a unit root the rounds hardly converge, and more of them only add noise. But a first guess
# takes other terms' persistence for the errors', so they go on while they lower it by so much.
ROUNDS, _MOST_ROUNDS, _FALLING = 3, 12, 0.005
_HIGH, _APART = 0.8, 1.5  # A sum of a term's own lags, and a gap in one, times a unit's rows.
_NUDGE = 0.02  # For a difference quotient.
# Own slopes on the other terms have a prior this many times wider than the hierarchy's. They are
# left out where a unit's rows would have less than this weight beside it.
_WIDER, _LEAST_WEIGHT = 10.0, 0.5
# A prior for the loadings on the mean innovation. What it shrinks of a trend passes for decay.
_LOADING_VARIANCE = 100.0


def _stable(lags: np.ndarray) -> np.ndarray:
    """Coefficients by lag, equation and term, with the roots drawn in until none is explosive."""
    order, count = lags.shape[:2]
    companion = np.eye(order * count, k=-count)
    companion[:count] = np.hstack(list(lags))
    largest = np.abs(np.linalg.eigvals(companion)).max(initial=1)
    return lags / largest ** np.arange(1, order + 1)[:, None, None]


def _shortened(lags: np.ndarray) -> np.ndarray:
    """Without each term's last lags but the first, as far as they are small."""
    large = np.logical_or.accumulate(np.abs(lags[:0:-1]) > _LEAST_LAG)[::-1]
    return np.r_[lags[:1], (lags[1:] * large)[large.any(axis=(1, 2))]]


def propagated(lags: np.ndarray, impulses: np.ndarray, length: int) -> np.ndarray:
    """What becomes of impulses, which have leads and terms as their first axes."""
    moved = np.zeros((length + len(lags), *impulses.shape[1:]))
    moved[: len(impulses)] = impulses[: len(moved)]
    for lead in range(length):
        moved[lead + 1 : lead + 1 + len(lags)] += lags @ moved[lead]
    return moved[:length]


def _offsets(unit: np.ndarray) -> np.ndarray:
    """Where the rows of each unit that has any begin, and their end."""
    return np.r_[np.flatnonzero(np.diff(unit, prepend=-1)), len(unit)]


def _sure_loadings(fits: UnitFits, values: np.ndarray) -> np.ndarray:
    """The units' slopes on their second column, shrunk by twice the share that is noise."""
    found, rest = unit_regressions(fits.x, values, fits.weights, fits.offsets, fits.inverse)
    slopes, spare = found[:, 1, 0], max(len(values) - fits.x.shape[1] * len(found), 1)
    noise = (rest**2).sum() / spare * fits.inverse[:, 1, 1].mean()
    return slopes * max(1 - 2 * noise / (slopes.var() + 1e-12), 0)


@dataclass(frozen=True)
class Autoregression:
    """Terms ``x``, what the shared effects took from them, and the terms that do not respond.

    ``whole`` has those with what the shared effects took, and ``spreads`` the variance of the
    units' slopes on each, over that of an error. Given a ``trend`` by row, each unit has a free
    slope on it.
    """

    x: np.ndarray
    shared: np.ndarray
    others: np.ndarray
    whole: np.ndarray
    spreads: np.ndarray
    unit: np.ndarray
    trend: np.ndarray | None = None

    def _pairs(self, lag: int) -> tuple[np.ndarray, np.ndarray]:
        """Gaps are closed up, as they are where the response is used."""
        return neighbours(self.unit, np.arange(len(self.unit)), lag)

    @cached_property
    def _most_lags(self) -> int:
        return int(np.clip(typical_length(self.unit) // _ROWS_PER_LAG, 1, MOST_LAGS))

    @cached_property
    def _first_guess(self) -> np.ndarray:
        """Each term's own lags, from its mean squared changes, which no unit's level biases."""
        most, count = self._most_lags, self.x.shape[1]
        pairs = map(self._pairs, range(most + 2))
        changes = np.array([np.mean((self.x[a] - self.x[b]) ** 2, axis=0) for a, b in pairs])
        lags, longest = np.zeros((most, count, count)), 1
        for k, steps in enumerate(np.diff(changes.T)):
            mirrored = np.r_[steps, -steps[::-1]]
            for order in range(most, 0, -1):
                places = np.arange(order)
                own = np.linalg.lstsq(mirrored[places[:, None] - places], steps[1 : order + 1])[0]
                if abs(own[-1]) > max(_LEAST_LAG, _SURE / np.sqrt(len(self.x))):
                    break
            lags[:order, k, k], longest = _stable(own[:, None, None]).ravel(), max(longest, order)
        return lags[:longest]

    def _windows(self, lags: np.ndarray) -> np.ndarray:
        """The rows that have all of the lags, each with the rows before it: (rows, 1 + lags)."""
        return self._pairs(len(lags))[1][:, None] - np.arange(len(lags) + 1)

    def _innovations(self, values: np.ndarray, lags: np.ndarray, way: int = 1) -> np.ndarray:
        rows = values[self._windows(lags)[:, ::way]]
        return rows[:, 0] - np.tensordot(rows[:, 1:], lags, ((1, 2), (0, 2)))

    def _round(self, lags: np.ndarray) -> np.ndarray:
        """Each term on its own lags and all others' first, by the instruments that ``lags`` give.

        The units have loadings on the mean innovation, and their own slopes on the other terms.
        """
        rows, fitted, found = self._windows(lags), lags != 0, np.zeros(lags.shape)
        unit, ones = self.unit[rows[:, 0]], np.ones(len(rows))
        offsets = _offsets(unit)
        news, shared = (self._innovations(each, lags) for each in (self.x, self.shared))
        centred, fitted[0] = demean(news, [unit], ones), True
        responses = propagated(lags, (centred.T @ centred)[None], np.diff(offsets).max())
        whole, variances = self.whole[rows[:, 1]], _WIDER * self.spreads
        own = variances * (whole**2).sum(axis=0) > _LEAST_WEIGHT * (len(offsets) - 1)
        trend = [] if self.trend is None else [demean(self.trend[rows[:, :1]], [unit], ones)]
        for k in range(self.x.shape[1]):
            ridge = np.r_[0, news[:, k].var() / _LOADING_VARIANCE + 1e-12, 1 / variances[own]]
            columns = np.column_stack([ones, shared[:, k], whole[:, own], *trend])
            fits = UnitFits(columns, ones, offsets, np.r_[ridge, [1e-6] * len(trend)])
            # The mean innovation moves with the lags. Held still, it would confirm wrong ones.
            loadings = _sure_loadings(fits, news[:, [k]]).repeat(np.diff(offsets))
            x = self.x[rows] - loadings[:, None, None] * self.shared[rows]
            lag, term = np.nonzero(fitted[:, k])
            before = np.c_[x[:, 1 + lag, term], self.others[rows[:, 1]]]
            z = fits.rest(before)
            for j in range(len(lag)):
                response = np.r_[np.zeros(1 + lag[j]), responses[:, term[j], k]]
                z[:, j] += Instrument.of(before[:, j], centred[:, k], response, fits).correction
            slopes = np.linalg.lstsq(z.T @ before, z.T @ x[:, 0, k], rcond=1e-9)[0]
            found[lag, k, term] = slopes[: len(lag)]
        return found

    def _lowest(self, lags: np.ndarray) -> np.ndarray:
        """The lags, unless rounds that start low come to rest well below them.

        Units that follow one trend at unequal speeds pass for random walks with their own drifts,
        from which the rounds cannot descend.
        """
        highest = lags.sum(axis=0).diagonal()
        if highest.max() < _HIGH:
            return lags
        low = lags * np.where(highest < _HIGH, 1, 0.5)[:, None]
        for _ in range(_MOST_ROUNDS):
            before, low = low, _stable(_shortened(self._round(low)))
            sums = low.sum(axis=0).diagonal()
            if (highest - sums).max() < _APART / typical_length(self.unit):
                break
            if np.abs(sums - before.sum(axis=0).diagonal()).max() < _FALLING:
                return low
        return lags

    def pooled(self) -> float:
        """The sum of the first term's own lags by least squares, with no loadings or instrument."""
        rows = self.x[self._windows(self._first_guess), 0]
        return float(np.linalg.lstsq(rows[:, 1:], rows[:, 0])[0].sum())

    def lags(self) -> tuple[np.ndarray, np.ndarray]:
        """The autoregression, and the share of an error in each equation that a round passes on."""
        lags = self._first_guess
        units = self.unit[self._windows(lags)[:, 0]]
        spare = len(units) - 2 * len(np.unique(units)) - self.x.shape[1] - self.others.shape[1]
        if spare < LEAST_SPARE:
            return lags, np.zeros(self.x.shape[1])
        for done in range(1, _MOST_ROUNDS + 1):
            before, lags = lags, _stable(_shortened(self._round(lags)))
            fall = (before.sum(axis=0) - lags.sum(axis=0)).diagonal().max()
            if done >= ROUNDS and fall < _FALLING:
                break
        lags = self._lowest(lags)
        way = lags * np.eye(self.x.shape[1])
        way /= np.linalg.norm(way, axis=(0, 2), keepdims=True) + 1e-12
        # The share rises steeply with the lags, so the difference is central, short of a unit root.
        top = _stable(lags + _NUDGE * way)
        moved = self._round(top) - self._round(top - 2 * _NUDGE * way)
        return lags, np.clip((way * moved).sum(axis=(0, 2)) / (2 * _NUDGE), 0, 1)

    def _own_squares(self, lags: np.ndarray) -> np.ndarray:
        """The innovations' mean squares, about each unit's level and loading."""
        offsets = _offsets(self.unit[self._windows(lags)[:, 0]])
        news, shared = (self._innovations(each, lags) for each in (self.x, self.shared))
        ones, spare = np.ones(len(news)), np.maximum(np.diff(offsets) - 2, 0).sum()
        if not spare:
            return np.zeros(self.x.shape[1])
        fits = (UnitFits(np.c_[ones, each], ones, offsets, np.r_[0, 1e-6]) for each in shared.T)
        return np.array([(f.rest(news[:, [k]]) ** 2).sum() for k, f in enumerate(fits)]) / spare
