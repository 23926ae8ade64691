"""Volatility that moves in the forecasts of a model which was fitted without a moving scale.

A series' log scale follows ``v[t + 1] = persistence * v[t] + response * score[t]``, with the score
of a Student-t (Harvey 2013). That score is bounded, so one outlier does not widen years of
forecasts. A grid of such rules, one of which is constant volatility, is averaged by how well each
forecast the sample. A sample without changing volatility thus keeps multipliers near one.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

DF = 4.0
_RULES = [(0.0, 0.0)] + [
    (persistence, response)
    for persistence in (0.7, 0.9, 0.97, 0.995)
    for response in (0.02, 0.05, 0.1, 0.2)
]
_PERSISTENCE, _RESPONSE = np.array(_RULES).T[:, :, None]
_LOG_PRIOR = np.log(np.r_[len(_RULES) - 1, np.ones(len(_RULES) - 1)])


def scale_score(squares: np.ndarray) -> np.ndarray:
    """The slope of a Student-t's log density in the log of its scale, at squared errors."""
    return (DF + 1) * squares / (DF + squares) - 1


def _standard_squares(errors: np.ndarray, series: np.ndarray) -> np.ndarray:
    """Squared errors, over each series' Student-t variance parameter."""
    squares = errors**2 + 1e-12
    counts = np.maximum(np.bincount(series), 1)
    for _ in range(30):
        squares = squares / (np.bincount(series, scale_score(squares) + 1) / counts)[series]
    return squares


@dataclass(frozen=True)
class Volatility:
    """Each rule's weight, and its log scale for each series just after the sample."""

    weights: np.ndarray
    state: np.ndarray

    @classmethod
    def learn(
        cls, errors: np.ndarray, series: np.ndarray, period: np.ndarray, end: int, horizon: int
    ) -> "Volatility":
        """Run every rule over the periods before ``end``.

        Overlapping errors look persistent even if their volatility is constant. So a rule is judged
        on forecasts ``horizon`` periods ahead, and the evidence is divided by that overlap.
        """
        gap = max(min(horizon, end), 1)
        squares, order = _standard_squares(errors, series), np.argsort(period, kind="stable")
        by_period = np.split(order, np.searchsorted(period[order], np.arange(1, end)))
        state, fit = np.zeros((len(_RULES), series.max(initial=0) + 1)), np.zeros(len(_RULES))
        for now, rows in enumerate(by_period):
            if now + gap - 1 < end:
                later = by_period[now + gap - 1]
                scale = _PERSISTENCE ** (gap - 1) * state[:, series[later]]
                tails = (DF + 1) / 2 * np.log1p(squares[later] * np.exp(-2 * scale) / DF)
                fit -= (scale + tails).sum(axis=1)
            scores = scale_score(squares[rows] * np.exp(-2 * state[:, series[rows]]))
            state *= _PERSISTENCE
            state[:, series[rows]] += _RESPONSE * scores
        return cls(special.softmax(_LOG_PRIOR + fit / gap), state)

    def multiplier(self, series: int, steps: int) -> float:
        """A series' scale some periods after the sample, as a multiple of its usual scale."""
        if series >= self.state.shape[1]:
            return 1.0
        scales = _PERSISTENCE[:, 0] ** (steps - 1) * self.state[:, series]
        return float(np.exp(self.weights @ scales))
