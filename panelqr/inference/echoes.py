"""How the terms that respond to earlier errors do so: at which leads, and how long it lasts."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from panelqr.inference.feedback import demean, neighbours, responding, typical_length
from panelqr.inference.instruments import Instrument, Response, UnitFits
from panelqr.samplers import Target

_LEAST_ROWS, _ENOUGH_ROWS, _LEAST_SPARE = 4, 20_000, 10
# A term's autoregression has at most so many lags, one for so many rows. Its last is this large,
# and this many standard errors.
_MOST_LAGS, _ROWS_PER_LAG, _LEAST_LAG, _SURE = 4, 4, 0.1, 5.0
# Near a unit root the rounds hardly converge, and more of them only add noise.
_ROUNDS, _NUDGE = 3, 0.02
# A prior for the loadings on the mean innovation. What it shrinks of a trend passes for decay.
_LOADING_VARIANCE = 5.0
# Beyond the horizon, a lead counts if it has this share of the largest response.
_LEAST_SHARE = 0.5
_PRIOR_ROWS = 20  # A period's innovations are pooled with so many of the usual size.


class Echo(NamedTuple):
    """A term that responds to earlier errors.

    Attributes
    ----------
    values, sizes : ndarray of shape (n,)
        The term, free of outliers and of the model's effects; and how much each row's error moves
        it, beside a usual row's.
    response : Response
        How it responds.
    doubt : float
        What multiplies its slope's error, because the response is learnt from the same rows.
    """

    values: np.ndarray
    sizes: np.ndarray
    response: Response
    doubt: float


def _stable(lags: np.ndarray) -> np.ndarray:
    """The lag polynomial, with its roots drawn in until none is explosive."""
    polynomial = np.r_[1, -lags]
    return polynomial / np.abs(np.roots(polynomial)).max(initial=1) ** np.arange(len(polynomial))


def _by_period(sizes: np.ndarray, period: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The mean size in each ``wanted`` period, over that in all. NaN does not count."""
    known, length = np.isfinite(sizes), wanted.max() + 1
    totals = np.bincount(period[known], sizes[known] / (sizes[known].mean() + 1e-300), length)
    counts = np.bincount(period[known], minlength=length)
    return ((totals + _PRIOR_ROWS) / (counts + _PRIOR_ROWS))[wanted]


@dataclass(frozen=True)
class _Series:
    """A term ``x``, what the shared effects took from it, and the terms that do not respond."""

    x: np.ndarray
    shared: np.ndarray
    others: np.ndarray
    unit: np.ndarray
    period: np.ndarray

    def _pairs(self, lag: int) -> tuple[np.ndarray, np.ndarray]:
        """Gaps are closed up, as they are where the response is used."""
        return neighbours(self.unit, np.arange(len(self.unit)), lag)

    @cached_property
    def _first_guess(self) -> np.ndarray:
        """The lag polynomial from the mean squared changes, which no unit's level biases."""
        most = int(np.clip(typical_length(self.unit) // _ROWS_PER_LAG, 1, _MOST_LAGS))
        pairs = map(self._pairs, range(most + 2))
        steps = np.diff([np.mean((self.x[a] - self.x[b]) ** 2) for a, b in pairs])
        mirrored = np.r_[steps, -steps[::-1]]
        for order in range(most, 0, -1):
            places = np.arange(order)
            lags = np.linalg.lstsq(mirrored[places[:, None] - places], steps[1 : order + 1])[0]
            if abs(lags[-1]) > max(_LEAST_LAG, _SURE / np.sqrt(len(self.x))):
                break
        return _stable(lags)

    @cached_property
    def _windows(self) -> np.ndarray:
        """The rows that have all of those lags, each with the rows before it: (rows, 1 + lags)."""
        length = len(self._first_guess)
        return self._pairs(length - 1)[1][:, None] - np.arange(length)

    def _lags(self, decay: np.ndarray) -> np.ndarray:
        """The autoregression by instruments, beside the other terms and the units' loadings."""
        rows = self._windows
        x, unit, period = self.x[rows], self.unit[rows[:, 0]], self.period[rows[:, 0]]
        offsets = np.r_[np.flatnonzero(np.diff(unit, prepend=-1)), len(unit)]
        columns = np.c_[np.ones(len(x)), self.shared[rows] @ decay]
        innovations = x @ decay
        ridge = np.r_[0, innovations.var() / _LOADING_VARIANCE + 1e-12]
        fits = UnitFits(columns, np.ones(len(x)), offsets, ridge)
        before = np.c_[x[:, 1:], self.others[rows[:, 1]]]
        squares = demean(innovations[:, None], [unit], fits.weights)[:, 0] ** 2
        z, sizes = fits.rest(before), _by_period(squares, period, period)
        for lag, impulses in enumerate(np.eye(len(decay))[1:]):
            response = Response(impulses, decay)
            z[:, lag] += Instrument(before[:, lag], response, fits, sizes).correction
        return np.linalg.lstsq(z.T @ before, z.T @ x[:, 0], rcond=1e-9)[0][: len(decay) - 1]

    def _decay(self) -> tuple[np.ndarray, float]:
        """The lag polynomial, and the share of an error in it that a round passes on."""
        decay, units = self._first_guess, np.unique(self.unit[self._windows[:, 0]])
        spare = len(self._windows) - 2 * len(units) - self.others.shape[1]
        if spare < _LEAST_SPARE:
            return decay, 0.0
        for _ in range(_ROUNDS):
            before, lags = decay, self._lags(decay)
            decay = _stable(lags)
        way = before[1:] / (np.linalg.norm(before[1:]) + 1e-12)
        moved = self._lags(before - _NUDGE * np.r_[0, way])
        return decay, float(np.clip(way @ (moved - lags) / _NUDGE, 0, 1))

    def learn(
        self, errors: np.ndarray, horizon: int, periods: np.ndarray
    ) -> tuple[np.ndarray, Response, float]:
        """An echo's sizes in some periods, its response and its doubt.

        They are read from the term's innovations, to which a wrong slope is unrelated.
        """
        (decay, passed), news = self._decay(), np.full(len(errors), np.nan)
        news[self._windows[:, 0]] = innovations = self.x[self._windows] @ decay
        leads = np.arange(1, 1 + min(horizon + _MOST_LAGS, int(typical_length(self.unit)) - 1))
        products = (
            errors[earlier] * news[later] for earlier, later in map(self._pairs, leads.tolist())
        )
        found = np.array([np.nansum(each) / (np.isfinite(each).sum() + 1) for each in products])
        kept = (leads <= horizon) | (np.abs(found) >= _LEAST_SHARE * np.abs(found).max(initial=0))
        # Taking out the units' means has moved every lead about alike.
        found = (found - found[~kept].sum() / max((~kept).sum(), 1)) * kept
        found /= errors.std() * np.sqrt(innovations @ innovations / (len(innovations) + 1)) + 1e-300
        # The error of the decay is the slope's own, as far as the innovations are the errors.
        passed *= min(float(np.linalg.norm(found)), 1)
        earlier, later = self._pairs(int(np.abs(found).argmax()) + 1)
        # A score is bounded, so it goes with an innovation by that one's size, and not its square.
        sizes = _by_period(np.abs(news[later]), self.period[earlier], periods)
        return sizes, Response(np.r_[0, found], decay), sum(passed**k for k in range(_ROUNDS + 1))


def find_echoes(
    target: Target, groups: list[np.ndarray], errors: np.ndarray, horizon: int
) -> dict[int, Echo]:
    """By position, the terms that respond to the errors, which are in their units' scales.

    ``groups`` has the codes of the effects that the model has beside the units'.
    """
    unit, period, horizon = target.unit, target.period, max(horizon, 1)
    if typical_length(unit) < _LEAST_ROWS:
        return {}
    groups, scales = [unit, *groups * (target.n_units > 1)], target.relative_scale[unit, None]
    rows = demean(np.c_[np.clip(errors, -4, 4), target.boxed_x], groups, target.weights)
    x, errors, echoes = rows[:, 1:] / scales, rows[:, 0], {}
    found = responding(x, errors, unit, period, horizon)
    some = unit <= unit[min(_ENOUGH_ROWS, len(unit) - 1)]
    for term in np.flatnonzero(found).tolist():
        whole = demean(target.boxed_x[:, [term]], groups[:1], target.weights) / scales
        own, others = x[some, term], x[some][:, ~found]
        series = _Series(own, whole[some, 0] - own, others, unit[some], period[some])
        echoes[term] = Echo(rows[:, 1 + term], *series.learn(errors[some], horizon, period))
    return echoes
