"""Whether forecasts are right in themselves: their PITs, and the dynamic quantile test."""

import numpy as np
from scipy import fft, special, stats

from panelqr.forecasting.scoring import effective_trials, mean_error

_SIMULATIONS = 1999
# How many simulated hits are regressed at once, which bounds the memory.
_BLOCK = 200_000


def pit(outcome: np.ndarray, quantiles: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Each outcome's probability under quantiles (m, L) that are linear in normal scores.

    An outcome that equals several quantiles takes the middle of their levels.
    """
    if len(levels) < 2:
        raise ValueError(
            "One level says nothing of a distribution. Backtest a model with more quantiles, or "
            "use hit_rates() and dq_test()."
        )
    quantiles, scores = np.sort(quantiles, axis=1), special.ndtri(levels)
    rows, last = np.arange(len(outcome)), len(levels) - 1
    below, reached = (
        (test(quantiles, outcome[:, None])).sum(1) for test in (np.less, np.less_equal)
    )
    low, high = np.maximum(below - 1, 0), np.minimum(below, last)
    # Neighbouring levels give a noisy slope, so a tail takes that of the last whole score.
    high[below == 0] = max(np.abs(scores - scores[0] - 1).argmin(), 1)
    low[below > last] = min(np.abs(scores - scores[-1] + 1).argmin(), last - 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        share = (outcome - quantiles[rows, low]) / (quantiles[rows, high] - quantiles[rows, low])
    between = special.ndtr(scores[low] + share * (scores[high] - scores[low]))
    tied = (levels[np.minimum(below, last)] + levels[reached - 1]) / 2
    return np.where(reached > below, tied, between)


def _each_level(levels: np.ndarray, alpha: float) -> float:
    """The size at each level that gives ``alpha`` over all, for a Brownian bridge.

    Common shocks move all the hit rates together, for which this is on the safe side.
    """
    steps = np.sqrt(np.diff(levels, prepend=0, append=1))
    walks = (np.random.default_rng(0).normal(size=(_SIMULATIONS, len(steps))) * steps).cumsum(1)
    bridges = (walks[:, :-1] - levels * walks[:, -1:]) / np.sqrt(levels * (1 - levels))
    size = 2 * special.ndtr(-np.quantile(np.abs(bridges).max(axis=1), 1 - alpha))
    return float(np.clip(size, alpha / len(levels), alpha))


def bands(
    errors: np.ndarray, levels: np.ndarray, origin: np.ndarray, horizon: int, alpha: float
) -> np.ndarray:
    """The ends (4, L) of a right forecaster's hit rates: level by level, and then jointly.

    ``errors`` (m, L) are the outcomes less their quantiles. As in ``coverage_test``, dependence
    sets an effective number of trials, judged from as many hits as there should have been.
    """
    error, df = mean_error(errors[:, 0], origin, horizon)
    if np.isnan(error):
        return np.full((4, len(levels)), np.nan)
    expected = (e < np.quantile(e, at) for e, at in zip(errors.T, levels, strict=True))
    trials = np.array([effective_trials(hits, origin, horizon) for hits in expected])
    ends = []
    for size in (alpha, _each_level(levels, alpha)):
        count = trials * (stats.norm.isf(size / 2) / stats.t.isf(size / 2, df)) ** 2
        # The binomial's quantiles, for a number of trials that need not be whole.
        hits = special.bdtrik([[size / 2], [1 - size / 2]], count, levels)
        ends.append(np.clip((hits + np.array([[0], [1]])) / count, 0, 1))
    return np.concatenate(ends)


def _statistic(
    hits: np.ndarray, quantile: np.ndarray, earlier: np.ndarray, rows: np.ndarray, tau: float
) -> np.ndarray:
    """The statistic of each series of hits (s, n). ``earlier`` is -1 where a lag is missing."""
    centred = np.pad(hits - tau, ((0, 0), (0, 1)))
    x = np.ones((len(hits), 2 + len(earlier), len(rows)))
    x[:, 1], x[:, 2:] = quantile, centred[:, earlier]
    moments = x @ centred[:, rows, None]
    # A lag without a hit repeats the constant, which the ridge lets pass.
    gram = x @ x.swapaxes(1, 2) + 1e-9 * np.eye(x.shape[1])
    return (moments * np.linalg.solve(gram, moments)).sum(axis=(1, 2)) / (tau * (1 - tau))


def _overlap(errors: np.ndarray, origin: np.ndarray, horizon: int, length: int) -> np.ndarray:
    """The spectrum of the errors' normal scores, from their correlations within the horizon."""
    scores = np.full(length, np.nan)
    scores[origin] = special.ndtri((stats.rankdata(errors) - 0.5) / len(errors))
    covariance = np.zeros(length)
    for lag in range(horizon):
        products = scores * np.roll(scores, lag)
        if np.isfinite(products).any():
            covariance[lag] = covariance[-lag] = np.nanmean(products)
    # Ranks are centred on their own mean, whose variance is thereby lost from every lag.
    inside = np.minimum(np.arange(length), length - np.arange(length)) < horizon
    covariance += inside * max(covariance.sum(), 1e-12) / max(len(errors) - inside.sum(), 1)
    spectrum = np.maximum(fft.fft(covariance).real, 0)
    return (spectrum / spectrum.mean())[: length // 2 + 1]


def dynamic_quantile(
    outcome: np.ndarray,
    quantile: np.ndarray,
    origin: np.ndarray,
    tau: float,
    horizon: int,
    lags: int,
) -> tuple[float, float]:
    """Engle and Manganelli's (2004) statistic for one unit, and its Monte Carlo p-value.

    Under the null, hits that are ``horizon`` or more origins apart are independent. Nearer ones are
    simulated from a Gaussian series with the errors' own correlations.
    """
    origin = origin - origin.min()
    rows = np.flatnonzero(origin >= (horizon + lags - 1) * bool(lags))
    if len(rows) < 2 * max(lags + 2, horizon):
        return np.nan, np.nan
    length = fft.next_fast_len(origin.max() + horizon + lags + 1)
    place = np.full(length, -1)
    place[origin] = np.arange(len(origin))
    earlier = place[origin[rows] - horizon - np.arange(lags)[:, None]]
    level = quantile[rows] - quantile[rows].mean()
    varies = level.std() > 1e-12 * np.abs(quantile).max()
    regressors = level / level.std() if varies else 0 * level, earlier, rows, tau
    seen = _statistic((outcome < quantile)[None], *regressors)[0]

    rng, exceeded = np.random.default_rng(0), 0
    root = np.sqrt(_overlap(outcome - quantile, origin, horizon, length))
    for block in np.array_split(range(_SIMULATIONS), 1 + _SIMULATIONS * length // _BLOCK):
        series = rng.normal(size=(len(block), length))
        if horizon > 1:
            series = fft.irfft(root * fft.rfft(series), length)
        simulated = _statistic(series[:, origin] < special.ndtri(tau), *regressors)
        exceeded += int((simulated >= seen * (1 - 1e-6)).sum())
    return float(seen), (1 + exceeded) / (1 + _SIMULATIONS)
