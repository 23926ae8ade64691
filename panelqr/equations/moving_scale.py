r"""A scale that moves with the size of earlier errors: a series' own, and those of all series.

.. math:: \log s_{it} = \log M_{it} + b_1 \log(S_{it} / M_{it}) + b_2 \log(F_{it} / S_{it})
          + b_3 D_{it} + b_4 \log(\bar S_t / \bar M_t) + b_5 \log(\bar F_t / \bar S_t)

M is the mean size of the series' errors so far, S and F are a slow and a fast moving average of
it, and D is a fast one of the signed errors. The barred averages are of the whole cross-section.
The coefficients are those of a Student-t regression, and all of log s is multiplied by the
probability that the scale moves at all.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from panelqr.equations.volatility import DF, scale_score
from panelqr.numerics.averages import running_mean, smoothed

SLOW, FAST, _SHARED_FAST = 0.95, 0.7, 0.5
# The root of a decay is how much of that average's news is left one period later.
_FADING = np.sqrt([SLOW, FAST, FAST, SLOW, _SHARED_FAST])
_PRIOR_MEAN, _PRIOR_SD = np.array([0.6, 0.2, 0.0, 0.3, 0.2]), 0.2
# In typical errors: the most that one error counts for by its size, and by its sign.
_LARGEST, _LARGEST_SIGNED = 12.0, 3.0
# The mean size so far starts from so many rows at the usual size.
_PRIOR_ROWS = 8
_ITERATIONS, _MOST_ROWS = 6, 50_000
_INFORMATION = 2 * DF / (DF + 3)  # In one error, about the log of its scale.
# The prior SD of the share of its log distance from the others that a scale loses, and its bound.
_CONVERGENCE_SD, _FURTHEST = 0.1, 1.5
# In shorter series, errors about the series' own fit are too entangled to show any movement.
LEAST_ROWS = 10


def typical_size(errors: np.ndarray) -> float:
    """The mean absolute error, to which no one error adds more than a few."""
    sizes = np.abs(errors[errors != 0])
    return float(np.minimum(sizes, _LARGEST * np.median(sizes)).mean()) if len(sizes) else 1.0


def _sizes(errors: np.ndarray) -> np.ndarray:
    sizes = np.minimum(np.abs(errors) / typical_size(errors), _LARGEST) + 1e-3
    return sizes / sizes.mean()


def _log_averages(sizes: np.ndarray, first: np.ndarray, fast: float) -> np.ndarray:
    """The logs of M, S / M and F / S, each row's own error included."""
    mean = running_mean(sizes - 1, first, _PRIOR_ROWS)
    averages = np.column_stack([mean, *(smoothed(sizes - 1, first, d) for d in (SLOW, fast))])
    return np.diff(np.log1p(averages.clip(min=-0.95)), axis=1, prepend=0)


def shared_signals(errors: np.ndarray, period: np.ndarray, end: int) -> np.ndarray:
    """The cross-section's two log ratios once so many periods are known: (end + 1, 2)."""
    counts = np.bincount(period, minlength=end)
    sizes = np.bincount(period, _sizes(errors), end)[counts > 0] / counts[counts > 0]
    signals = _log_averages(sizes, np.zeros(len(sizes), int), _SHARED_FAST)[:, 1:]
    return np.pad(signals, ((1, 0), (0, 0)))[np.r_[0, np.cumsum(counts > 0)]]


def correlation(errors: np.ndarray, series: np.ndarray, lag: int) -> float:
    """Between each error and that of so many rows before in its series, with outliers bounded."""
    bounded = np.clip(errors / typical_size(errors), -_LARGEST_SIGNED, _LARGEST_SIGNED)
    same = series[lag:] == series[:-lag]
    return float((bounded[lag:] * bounded[:-lag])[same].sum() / max(bounded @ bounded, 1e-12))


def lasting(steps: int, gap: int) -> np.ndarray:
    """What is left of each average's news so many periods after the sample, the slow one first."""
    return _FADING ** max(steps - gap, 0)


def _regress(
    errors: np.ndarray, offset: np.ndarray, signals: np.ndarray, overlap: float
) -> tuple[np.ndarray, float]:
    """The signals' coefficients in the log scale, and the log evidence, by Laplace's method."""
    x, count = np.column_stack([np.ones(len(errors)), signals]), signals.shape[1]
    mean, precision = np.r_[0, _PRIOR_MEAN[:count]], np.r_[1e-2, np.full(count, _PRIOR_SD**-2)]
    information = _INFORMATION * x.T @ x / overlap + np.diag(precision)
    b = mean.copy()
    for _ in range(_ITERATIONS):
        scores = scale_score((errors * np.exp(-offset - x @ b)) ** 2)
        b += np.linalg.solve(information, x.T @ scores / overlap - precision * (b - mean))
    logs = offset + x @ b
    misfit = (logs + (DF + 1) / 2 * np.log1p((errors * np.exp(-logs)) ** 2 / DF)).sum() / overlap
    volume = np.log(precision).sum() - np.linalg.slogdet(information)[1]
    return b[1:], float(volume - precision @ (b - mean) ** 2) / 2 - misfit


@dataclass(frozen=True)
class MovingScale:
    """Scales as multiples of each series' usual one.

    Attributes
    ----------
    fitted : ndarray of shape (n,)
        Each row's, from the errors that were known at its origin.
    evidence, surplus : float
        The log Bayes factor against the mean size so far, and against one scale for all time.
    latest : dict
        For each series, log M and the five terms after its last row.
    gap : int
        How many periods an error takes to become known.
    """

    fitted: np.ndarray
    evidence: float
    surplus: float
    latest: dict[int, np.ndarray]
    gap: int

    @classmethod
    def learn(
        cls,
        errors: np.ndarray,
        series: np.ndarray,
        period: np.ndarray,
        shared: np.ndarray,
        horizon: int,
        log_odds: float = 0.0,
    ) -> "MovingScale":
        """From rows sorted by series and period. ``log_odds`` is the prior that scales move."""
        gap, (names, starts) = max(horizon, 1), np.unique(series, return_index=True)
        if len(errors) < LEAST_ROWS * max(len(names), 1) or not errors.any():
            return cls(np.ones(len(errors)), 0.0, -np.inf, {}, gap)
        first, errors = np.searchsorted(series, series), errors / typical_size(errors)
        signed = smoothed(np.clip(errors, -_LARGEST_SIGNED, _LARGEST_SIGNED), first, FAST)
        own = np.column_stack([_log_averages(_sizes(errors), first, FAST), signed])
        keys = series * (len(shared) + gap) + period
        known = np.searchsorted(keys, keys - gap, "right") - 1
        signals = np.column_stack(
            [own[known] * (known >= first)[:, None], shared[np.maximum(period - gap + 1, 0)]]
        )
        # The sizes of overlapping errors go together even if their scale is constant.
        lags = range(1, min(gap, len(errors)))
        overlap = 1 + 2 * sum(correlation(errors, series, lag) ** 2 for lag in lags)
        some = first <= first[min(_MOST_ROWS, len(first) - 1)]
        e, offset, x = errors[some].clip(-1e3, 1e3), signals[some, 0], signals[some, 1:]
        b, moving = _regress(e, offset, x, overlap)
        nulls = (_regress(e, each, x[:, :0], overlap)[1] for each in (offset, 0 * offset))
        evidence, surplus = (moving - null for null in nulls)
        b = special.expit(evidence + log_odds) * np.r_[1, b]
        fitted = np.exp(signals @ b)
        level = typical_size(errors / fitted) / typical_size(errors)
        last = own[np.r_[starts[1:], len(own)] - 1]
        terms = np.column_stack([last, np.tile(shared[-1], (len(last), 1))]) * b
        terms[:, 0] += np.log(level)
        latest = dict(zip(names.tolist(), terms, strict=True))
        return cls(fitted * level, evidence, surplus, latest, gap)

    def converging(
        self, errors: np.ndarray, series: np.ndarray, period: np.ndarray, usual: np.ndarray
    ) -> "MovingScale":
        """With the latest scales drawn towards each other, as far as earlier ones proved to be.

        The rows are those that it was learnt from, and ``usual`` has each series' own size.
        """
        logs = np.log(self.fitted * usual[series])
        logs -= np.bincount(period, logs)[period] / np.bincount(period)[period]
        later = np.arange(len(series)) - np.searchsorted(series, series) >= _PRIOR_ROWS
        x, errors = logs[later].clip(-_FURTHEST, _FURTHEST), (errors / self.fitted)[later]
        scores = scale_score((errors.clip(-1e3, 1e3) / typical_size(errors)) ** 2)
        information = _INFORMATION * x @ x + _CONVERGENCE_SD**-2
        share = min(x @ (scores - scores.mean()) / information, 0)
        now = np.log([usual[name] * self.multiplier(name, self.gap) for name in self.latest])
        moves = share * (now - now.mean()).clip(-_FURTHEST, _FURTHEST)
        pairs = zip(self.latest.items(), np.outer(moves, np.eye(len(_FADING) + 1)[0]), strict=True)
        return replace(self, latest={name: terms + move for (name, terms), move in pairs})

    def multiplier(self, series: int, steps: int) -> float:
        """A series' scale some periods after the sample."""
        if series not in self.latest:
            return 1.0
        return float(np.exp(self.latest[series] @ np.r_[1, lasting(steps, self.gap)]))
