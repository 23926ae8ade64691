"""How the terms that respond to earlier errors do so: at which leads, and how long it lasts."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from panelqr.inference.autoregression import (
    LEAST_SPARE,
    MOST_LAGS,
    ROUNDS,
    Autoregression,
    propagated,
)
from panelqr.inference.feedback import demean, responding, typical_length
from panelqr.samplers import Target

_LEAST_ROWS, _ENOUGH_ROWS = 4, 20_000
# Beyond the horizon, a lead counts if it has this share of the largest response.
_LEAST_SHARE = 0.5
# A lagged outcome's innovations correlate with the errors by more than this, and a shock's by less.
_CLOSE = 0.65
_DERIVED = 0.02  # Innovations with less of a term's variance make it another's lag.
LASTING = 0.1  # Errors less persistent than this hold little of earlier effects.


class Echoes(NamedTuple):
    """The K terms that respond to earlier errors.

    Attributes
    ----------
    terms : list of int
        Their positions.
    values : ndarray of shape (n, K)
        The terms, free of outliers and of the model's effects.
    causes : ndarray of shape (n, K)
        What each responds to: the errors or, as a volatility does, their absolute values.
    responses : ndarray of shape (leads, 2, K)
        Their covariances with a cause that comes so much earlier, and later, up to one factor.
    doubts : ndarray of shape (K,)
        What multiplies their slopes' errors, because the responses are learnt from the same rows.
    outcomes : list of int
        The positions of those that are mostly made of the errors, as a lagged outcome is.
    overlapping : bool
        Whether neighbouring errors overlap, as beyond horizon 1.
    """

    terms: list[int]
    values: np.ndarray
    causes: np.ndarray
    responses: np.ndarray
    doubts: np.ndarray
    outcomes: list[int]
    overlapping: bool


class _Series(Autoregression):
    """How its innovations go with the errors."""

    def _covariances(
        self, causes: np.ndarray, lags: np.ndarray, most: int, way: int = 1
    ) -> np.ndarray:
        """Of the causes and the innovations 1, 2, ... rows on. A ``way`` of -1 reverses time."""
        rows, news = self._windows(lags)[:, ::way], np.full(self.x.shape, np.nan)
        news[rows[:, 0]] = self._innovations(self.x, lags, way)
        leads = range(1, 1 + min(most, int(typical_length(self.unit)) - 1))
        products = (causes[a] * news[b] for a, b in (self._pairs(each)[::way] for each in leads))
        return np.array([np.nansum(each, 0) / (np.isfinite(each).sum(0) + 1) for each in products])

    def _lasting(
        self, causes: np.ndarray, lags: np.ndarray, level: np.ndarray, horizon: int, length: int
    ) -> np.ndarray:
        """The covariances with later errors, which hold an effect that outlasts the horizon.

        The first few are measured over ``level``, and the rest fade as the errors do.
        """
        pairs = [self._pairs(each) for each in (horizon, 2 * horizon)]
        if horizon == 1 or len(pairs[1][0]) < LEAST_SPARE:
            return np.zeros((1, self.x.shape[1]))
        near, far = (np.mean((causes[a] - causes[b]) ** 2, axis=0) for a, b in pairs)
        rate = np.clip(far / (near + 1e-300) - 1, 0, 1)
        first = self._covariances(causes, lags, self._most_lags, -1) - level
        rest = first[-1] * rate ** (np.arange(1, length)[:, None] / horizon)
        return np.r_[first, rest] * (rate > LASTING)

    def learn(self, causes: np.ndarray, horizon: int, length: int) -> tuple[np.ndarray, ...]:
        """The responses over so many leads, the doubts, and which terms are outcomes.

        They are read from the terms' innovations, to which a wrong slope is unrelated.
        """
        lags, passed = self.lags()
        found = self._covariances(causes, lags, horizon + MOST_LAGS)
        kept = np.abs(found) >= _LEAST_SHARE * np.abs(found).max(axis=0)
        kept[:horizon] = True
        # Taking out the units' means has moved every lead about alike.
        level = (found * ~kept).sum(axis=0) / np.maximum((~kept).sum(axis=0), 1)
        found = (found - level) * kept
        # One term may be another's lag, and have no innovations.
        innovations = self._innovations(self.x, lags)
        squares = (innovations**2).sum(axis=0) / (len(innovations) + 1) + 1e-3 * self.x.var(axis=0)
        alike = np.linalg.norm(found / (causes.std(axis=0) * np.sqrt(squares) + 1e-300), axis=0)
        # The error of an equation is the slope's own, as far as its innovations are the errors.
        passed *= np.minimum(alike, 1)
        sides = found, self._lasting(causes, lags, level, horizon, length)
        responses = [propagated(lags, np.pad(each, ((1, 0), (0, 0))), length) for each in sides]
        doubts = np.vander(passed, ROUNDS + 1).sum(axis=1)
        own = self._own_squares(lags)
        close = (alike**2 * squares > _CLOSE**2 * own) | (own < _DERIVED * self.x.var(axis=0))
        return np.stack(responses, axis=1), doubts, close


def find_echoes(
    target: Target,
    groups: list[np.ndarray],
    errors: np.ndarray,
    spreads: np.ndarray,
    horizon: int,
    clusters: Sequence[np.ndarray] = (),
) -> Echoes | None:
    """The terms that respond to the errors, which are in their units' scales, if any do.

    ``groups`` has the codes of the effects that the model has beside the units'. ``spreads`` has
    the variance of the units' slopes on each term, over that of a typical unit's errors.
    """
    unit, period, horizon = target.unit, target.period, max(horizon, 1)
    if typical_length(unit) < _LEAST_ROWS:
        return None
    groups, scales = [unit, *groups * (target.n_units > 1)], target.relative_scale[unit, None]
    errors = np.clip(errors, -4, 4)
    rows = demean(np.c_[errors, np.abs(errors), target.boxed_x], groups, target.weights)
    x = rows[:, 2:] / scales
    signed, sized = responding(x, rows[:, :2], unit, period, horizon, clusters)
    if not (found := signed | sized).any():
        return None
    causes = rows[:, np.where(signed[found], 0, 1)]
    some = unit <= unit[min(_ENOUGH_ROWS, len(unit) - 1)]
    whole = (demean(target.boxed_x, groups[:1], target.weights) / scales)[some]
    own, others = x[some][:, found], (x[some][:, ~found], whole[:, ~found], spreads[~found])
    series = _Series(own, whole[:, found] - own, *others, unit[some])
    responses, doubts, close = series.learn(causes[some], horizon, np.bincount(unit).max())
    terms, values = np.flatnonzero(found), rows[:, 2:][:, found]
    outcomes = terms[close].tolist()
    return Echoes(terms.tolist(), values, causes, responses, doubts, outcomes, horizon > 1)
