"""Panels that the paper's model does not describe, each with a known slope on ``x``."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np
import pandas as pd
from linearmodels.datasets import munnell, wage_panel
from scipy import signal, special

LEVELS = np.array([0.1, 0.5, 0.9])
Rng = np.random.Generator


@dataclass(frozen=True)
class Case:
    """A panel of y and x, and the slope by level: the units' mean, and their population's."""

    data: pd.DataFrame
    average: np.ndarray
    population: np.ndarray
    horizon: int = 1

    @property
    def formula(self) -> str:
        """With the control ``w``, if there is one."""
        return "y ~ x" + " + w" * ("w" in self.data) + " | factor()"


def _ar(rng: Rng, rho: float, *shape: int) -> np.ndarray:
    shocks = rng.standard_normal((*shape[:-1], shape[-1] + 60))
    return signal.lfilter([np.sqrt(1 - rho**2)], [1, -rho], shocks)[..., 60:]


def _frame(y: np.ndarray, x: np.ndarray, regions: int = 4) -> pd.DataFrame:
    unit, period = np.indices(y.shape).reshape(2, -1)
    labels = {"unit": unit, "region": unit % regions, "period": period}
    return pd.DataFrame(labels | {"y": y.ravel(), "x": x.ravel()})


def _linear(rng: Rng, x: np.ndarray, rest: np.ndarray, regions: int = 4) -> Case:
    slopes = 0.5 + 0.1 * rng.standard_normal((len(x), 1))
    y = rng.standard_normal((len(x), 1)) + slopes * x + rest
    return Case(_frame(y, x, regions), np.full(3, slopes.mean()), np.full(3, 0.5))


def plain(rng: Rng, n: int, t: int) -> Case:
    """The model holds. The regressor shares the factor, to which all units are equally exposed."""
    factor = _ar(rng, 0.5, t)
    return _linear(rng, 0.5 * factor + _ar(rng, 0.5, n, t), factor + rng.standard_t(5, (n, t)))


def exposure(rng: Rng, n: int, t: int, inequality: float = 0.6) -> Case:
    """Units load unequally on the common shock, and so does the regressor, by an SD of 0.6."""
    apart, shock = rng.standard_normal((n, 1)), _ar(rng, 0.5, t)
    x = 0.7 * (1 + 0.6 * apart) * shock + _ar(rng, 0.3, n, t)
    return _linear(rng, x, (1 + inequality * apart) * shock + rng.standard_normal((n, t)))


def wild_exposure(rng: Rng, n: int, t: int) -> Case:
    """The wilder a unit, the more it feels the common shock, in the regressor too."""
    scale = np.exp(0.6 * rng.standard_normal((n, 1)))
    felt = scale * rng.normal(1, 0.2, (n, 1)) * _ar(rng, 0.5, t)
    return _linear(rng, 0.7 * felt + _ar(rng, 0.3, n, t), felt + scale * rng.standard_t(6, (n, t)))


def faint(rng: Rng, n: int, t: int, size: float = 0.7) -> Case:
    """A second shock is lost in the noise of the errors. It has this size in the regressor."""
    shock, noise = rng.standard_normal((n, 1)) * _ar(rng, 0.5, t), rng.standard_normal((n, t))
    return _linear(rng, size * shock + _ar(rng, 0.3, n, t), _ar(rng, 0.5, t) + 0.25 * shock + noise)


def regions(rng: Rng, n: int, t: int, count: int = 4) -> Case:
    """Each region has a shock, which the regressor shares."""
    shock, noise = _ar(rng, 0.5, count, t)[np.arange(n) % count], rng.standard_normal((n, t))
    return _linear(rng, 0.7 * shock + _ar(rng, 0.3, n, t), _ar(rng, 0.5, t) + shock + noise, count)


def uneven(rng: Rng, n: int, t: int) -> Case:
    """Six regions differ in size, and their units in exposure. The regressor moves against it."""
    shock = _ar(rng, 0.5, 6, t)[rng.integers(6, size=n)] * (1 + 0.4 * rng.standard_normal((n, 1)))
    rest = _ar(rng, 0.5, t) + shock + rng.standard_t(5, (n, t))
    return _linear(rng, _ar(rng, 0.3, n, t) - 0.7 * shock, rest)


def shocks(rng: Rng, n: int, t: int) -> Case:
    """Three shocks, which the regressor shares, and loadings that form no groups."""
    shock, noise = rng.normal(0, 0.8, (n, 3)) @ _ar(rng, 0.5, 3, t), rng.standard_normal((n, t))
    return _linear(rng, 0.7 * shock + _ar(rng, 0.3, n, t), _ar(rng, 0.5, t) + shock + noise)


def unlike(rng: Rng, n: int, t: int) -> Case:
    """Two shocks. The regressor's loadings go with the outcome's, and are not the same."""
    loadings, both = rng.normal(1, 0.7, (n, 2)), _ar(rng, 0.5, 2, t)
    x = 0.5 * rng.normal(loadings, 0.5) @ both + _ar(rng, 0.3, n, t)
    return _linear(rng, x, loadings @ both + rng.standard_normal((n, t)))


def neighbours(rng: Rng, n: int, t: int) -> Case:
    """Units on a ring are like their neighbours, in the regressor and, apart from it, in errors."""
    own, near = np.stack([_ar(rng, rho, 2, n, t) for rho in (0.5, 0.2)], axis=1)
    x, errors = 0.5 * own + 0.4 * sum(np.roll(near, step, axis=1) for step in range(5))
    return _linear(rng, x, _ar(rng, 0.5, t) + errors)


def shifting(rng: Rng, n: int, t: int) -> Case:
    """The slope differs from period to period, by an SD of 0.2."""
    x, passing = _ar(rng, 0.3, n, t), 0.2 * rng.standard_normal(t)
    return _linear(rng, x, passing * x + _ar(rng, 0.5, t) + rng.standard_normal((n, t)))


def drifting(rng: Rng, n: int, t: int) -> Case:
    """The same, and its departures are AR(0.8). The truth is still its mean in the long run."""
    x, passing = _ar(rng, 0.3, n, t), 0.2 * _ar(rng, 0.8, t)
    return _linear(rng, x, passing * x + _ar(rng, 0.5, t) + rng.standard_normal((n, t)))


def trend(rng: Rng, n: int, t: int) -> Case:
    """The regressor and the factor are random walks that drift upwards. Errors are AR(0.5)."""
    x = (0.3 + 0.3 * rng.standard_normal((n, t))).cumsum(axis=1)
    return _linear(rng, x, (0.3 + 0.3 * rng.standard_normal(t)).cumsum() + _ar(rng, 0.5, n, t))


def _unequal_trend(rng: Rng, n: int, t: int) -> np.ndarray:
    return (1 + 0.3 * rng.standard_normal((n, 1))) * (0.3 + 0.3 * rng.standard_normal(t)).cumsum()


def trends(rng: Rng, n: int, t: int) -> Case:
    """Units follow one trend at unequal speeds, which is most of what the regressor does."""
    shock = _unequal_trend(rng, n, t)
    return _linear(rng, shock + 0.5 * _ar(rng, 0.7, n, t), (shock + _ar(rng, 0.6, n, t)) / 2)


def drifts(rng: Rng, n: int, t: int) -> Case:
    """Each unit drifts a little, in the regressor and, unrelated to that, in the errors."""
    own = rng.standard_normal((2, n, 1)) * np.linspace(-1, 1, t) + _ar(rng, 0.3, 2, n, t)
    return _linear(rng, own[0], own[1] + _ar(rng, 0.5, t))


def walks(rng: Rng, n: int, t: int) -> Case:
    """As in log levels: the errors are random walks too."""
    x, errors = (0.3 * rng.standard_normal((2, n, t))).cumsum(axis=2)
    common = (0.2 + 0.3 * rng.standard_normal((2, t))).cumsum(axis=1)
    return _linear(rng, x + common[0], common[1] + errors)


def dynamic(
    rng: Rng, n: int, t: int, horizon: int = 1, persistence: float = 0.6, widening: float = 1.0
) -> Case:
    """The regressor is the outcome of ``horizon`` periods before, as a ready column.

    Over the sample, the errors' scale grows by the factor ``widening``.
    """
    shocks = rng.standard_normal((n, 1)) + 0.5 * _ar(rng, 0.3, t + 50)
    scale = widening ** np.r_[np.full(50, -0.5), np.linspace(-0.5, 0.5, t)]
    y = signal.lfilter([1], [1, -persistence], shocks + scale * rng.standard_normal((n, t + 50)))
    slope = np.full(3, persistence**horizon)
    return Case(_frame(y[:, -t:], y[:, -t - horizon : -horizon]), slope, slope, horizon)


def entering(rng: Rng, n: int, t: int) -> Case:
    """The regressor is the last outcome. Units enter at random, and stay for about eight rows."""
    shocks = rng.standard_normal((n, 1)) + 0.3 * _ar(rng, 0.3, t + 30)
    first = rng.integers(-3, t - 2, (n, 1))
    y = signal.lfilter([1], [1, -0.5], shocks + rng.standard_normal((n, t + 30)))
    seen = (np.arange(t) >= first) & (np.arange(t) < first + 3 + rng.geometric(0.12, (n, 1)))
    return Case(_frame(y[:, -t:], y[:, -t - 1 : -1])[seen.ravel()], *np.full((2, 3), 0.5))


def trait(rng: Rng, n: int, t: int) -> Case:
    """The regressor never changes within a unit, and the control is the last outcome."""
    x = rng.standard_normal((n, 1)).repeat(t, axis=1)
    shocks = rng.normal(0.5 * x[:, :1]) + 0.3 * _ar(rng, 0.3, t + 30)
    y = signal.lfilter([1], [1, -0.5], shocks + rng.standard_normal((n, t + 30)))
    data = _frame(y[:, -t:], x).assign(w=y[:, -t - 1 : -1].ravel())
    return Case(data, np.full(3, 0.5), np.full(3, 0.5))


def skewed(rng: Rng, n: int, t: int) -> Case:
    """The regressor is the last outcome, and errors are chi-squared with three degrees."""
    shocks = rng.standard_normal((n, 1)) + 0.5 * _ar(rng, 0.3, t + 50)
    y = signal.lfilter([1], [1, -0.6], shocks + (rng.chisquare(3, (n, t + 50)) - 3) / np.sqrt(6))
    return Case(_frame(y[:, -t:], y[:, -t - 1 : -1]), np.full(3, 0.6), np.full(3, 0.6))


def vulnerable(rng: Rng, n: int, t: int) -> Case:
    """The regressor is the last outcome, and a bad one widens the next, as with growth."""
    y = 0.3 * (rng.standard_normal((n, 1)) + _ar(rng, 0.5, t + 40))
    for last, now in pairwise(y.T):
        now += 0.5 * last + np.maximum(1 - 0.15 * last, 0.05) * rng.standard_normal(n)
    slope = 0.5 - 0.15 * special.ndtri(LEVELS)
    return Case(_frame(y[:, -t:], y[:, -t - 1 : -1]), slope, slope)


def turbulent(rng: Rng, n: int, t: int, decay: float = 0.7) -> Case:
    """The regressor is a moving average of earlier errors' sizes, and it widens the next error."""
    errors, x = rng.standard_normal((n, t + 60)), np.full((n, t + 61), 0.8)
    for k, now in enumerate(errors.T):
        now *= 0.4 + 0.7 * x[:, k]
        x[:, k + 1] = decay * x[:, k] + (1 - decay) * np.abs(now)
    y = 0.3 * (rng.standard_normal((n, 1)) + _ar(rng, 0.3, t)) + errors[:, -t:]
    slope = 0.7 * special.ndtri(LEVELS)
    return Case(_frame(y, x[:, -t - 1 : -1]), slope, slope)


def pandemic(rng: Rng, n: int, t: int) -> Case:
    """The regressor is the last outcome. A crash and a rebound have four times the usual spread."""
    shock, scale = 0.5 * _ar(rng, 0.3, t + 30), np.ones(t + 30)
    shock[-6:-4], scale[-6:-4] = (-10, 12), 4
    felt = rng.standard_normal((n, 1)) + (1 + 0.4 * rng.standard_normal((n, 1))) * shock
    y = signal.lfilter([1], [1, -0.4], felt + scale * rng.standard_normal((n, t + 30)))
    return Case(_frame(y[:, -t:], y[:, -t - 1 : -1]), np.full(3, 0.4), np.full(3, 0.4))


def growing(rng: Rng, n: int, t: int) -> Case:
    """The regressor is the last outcome, and units follow one trend at unequal speeds."""
    shocks = rng.standard_normal((n, 1)) + _unequal_trend(rng, n, t + 30) / 2
    y = signal.lfilter([1], [1, -0.6], shocks + rng.standard_normal((n, t + 30)))
    return Case(_frame(y[:, -t:], y[:, -t - 1 : -1]), np.full(3, 0.6), np.full(3, 0.6))


def exposed(rng: Rng, n: int, t: int, inequality: float = 0.5) -> Case:
    """The regressor is the last outcome, and units feel a lasting shock unequally."""
    felt = (1 + inequality * rng.standard_normal((n, 1))) * _ar(rng, 0.9, t + 40)
    shocks = rng.standard_normal((n, 1)) + felt + rng.standard_normal((n, t + 40))
    y = signal.lfilter([1], [1, -0.6], shocks)
    return Case(_frame(y[:, -t:], y[:, -t - 1 : -1]), np.full(3, 0.6), np.full(3, 0.6))


def speeding(rng: Rng, n: int, t: int, persistence: float = 0.7, cycle: float = 0.0) -> Case:
    """The regressor is the last outcome, in levels. Units follow one trend at unequal speeds.

    They may feel a ``cycle`` too, by other loadings.
    """
    speeds, loadings = rng.normal(1, 0.4, (2, n, 1))
    felt = speeds * (0.2 * np.arange(t + 40) + 0.2 * rng.standard_normal(t + 40))
    felt += cycle * loadings * _ar(rng, 0.5, t + 40) + rng.standard_normal((n, 1))
    y = signal.lfilter([1], [1, -persistence], felt + rng.standard_normal(felt.shape))
    return Case(_frame(y[:, -t:], y[:, -t - 1 : -1]), *np.full((2, 3), persistence))


def driven(rng: Rng, n: int, t: int) -> Case:
    """The regressor is the last outcome. A control trends, and units' slopes on it differ."""
    w = _ar(rng, 0.9, n, t + 40) + rng.standard_normal((n, 1)) * np.arange(-40, t) * 4 / t
    shocks = rng.standard_normal((n, 1)) + _ar(rng, 0.5, t + 40) + rng.standard_normal(w.shape)
    y = signal.lfilter([1], [1, -0.4], shocks + rng.normal(0.5, 0.5, (n, 1)) * w)
    data = _frame(y[:, -t:], y[:, -t - 1 : -1]).assign(w=w[:, -t:].ravel())
    return Case(data, np.full(3, 0.4), np.full(3, 0.4))


def wide_projection(rng: Rng, n: int, t: int) -> Case:
    """A shock's effect after three periods, beside the last known outcome. Units' slopes differ."""
    x, slopes = rng.standard_normal((n, t + 40)), rng.normal(0.5, 0.5, (n, 1))
    shocks = rng.standard_normal((n, 1)) + _ar(rng, 0.8, t + 40) + rng.standard_normal(x.shape)
    y = signal.lfilter([1], [1, -0.6], shocks + slopes * x)
    data = _frame(y[:, -t:], x[:, -t - 2 : -2]).assign(w=y[:, -t - 3 : -3].ravel())
    return Case(data, np.full(3, 0.36 * slopes.mean()), np.full(3, 0.18), 3)


def summed(rng: Rng, n: int, t: int) -> Case:
    """The next four outcomes' sum on the last one, in units of unequal volatility."""
    errors = rng.lognormal(0, 0.5, (n, 1)) * rng.standard_normal((n, t + 44))
    shocks = rng.standard_normal((n, 1)) + rng.standard_normal(t + 44) + errors
    y = signal.lfilter([1], [1, -0.5], shocks)[:, 40:]
    total, slope = sum(y[:, k : k + t] for k in range(1, 5)), np.full(3, 1 - 0.5**4)
    return Case(_frame(total, y[:, :t]), slope, slope, 4)


def seasonal(rng: Rng, n: int, t: int) -> Case:
    """The regressor is the outcome of four periods before, and no later one matters."""
    shocks = rng.standard_normal((n, 1)) + 0.5 * _ar(rng, 0.3, t + 50)
    y = signal.lfilter([1], [1, 0, 0, 0, -0.5], shocks + rng.standard_normal((n, t + 50)))
    return Case(_frame(y[:, -t:], y[:, -t - 4 : -4]), np.full(3, 0.5), np.full(3, 0.5))


def _pair(rng: Rng, n: int, t: int, lags: np.ndarray, share: float, horizon: int = 1) -> Case:
    """The outcomes to come, summed, on the last outcome and a control: one autoregression.

    ``lags`` is a matrix, or one for each unit. The control takes this ``share`` of each error.
    """
    lags, ahead = np.broadcast_to(lags, (n, 2, 2)), range(1, horizon + 1)
    errors, own = rng.standard_normal((2, t + horizon + 60, n))
    shift = rng.standard_normal(n) + 0.5 * _ar(rng, 0.3, len(errors))[:, None]
    state = np.stack([shift + errors, share * errors + 0.75 * own], axis=2)
    for period in range(1, len(state)):
        state[period] += np.einsum("ikj,ij->ik", lags, state[period - 1])
    outcome, control = state[60:].T
    data = _frame(sum(outcome[:, k : k + t] for k in ahead), outcome[:, :t])
    slope = np.full(3, sum(np.linalg.matrix_power(lags, k)[:, 0, 0].mean() for k in ahead))
    return Case(data.assign(w=control[:, :t].ravel()), slope, slope, horizon)


def system(rng: Rng, n: int, t: int, share: float = 0.5) -> Case:
    """One equation of a panel VAR: an error moves the control too, which moves later outcomes."""
    return _pair(rng, n, t, np.array([[0.6, 0.5], [0, 0.6]]), share)


def cumulative(rng: Rng, n: int, t: int) -> Case:
    """A projection of the next four outcomes' sum, on the last one and a persistent control."""
    return _pair(rng, n, t, np.array([[0.6, 0.5], [0, 0.7]]), 0.0, 4)


def unequal_lags(rng: Rng, n: int, t: int) -> Case:
    """The outcome's persistence differs between units, from 0.2 to 0.8. There is a control."""
    lags = np.tile([[0, 0.5], [0, 0.7]], (n, 1, 1))
    lags[:, 0, 0] = rng.uniform(0.2, 0.8, n)
    return replace(_pair(rng, n, t, lags, 0.0), population=np.full(3, 0.5))


def feedback(rng: Rng, n: int, t: int) -> Case:
    """The regressor responds a little to the last error, as a policy does to the economy."""
    errors, own = rng.standard_normal((2, n, t + 30))
    x = signal.lfilter([1], [1, -0.6], 0.2 * np.roll(errors, 1, axis=1) + own)
    return _linear(rng, x[:, -t:], errors[:, -t:] + _ar(rng, 0.5, t))


def predictor(rng: Rng, n: int, t: int, response: float = -0.8) -> Case:
    """All units share an AR(0.9) regressor, which moves with the last common shock."""
    shocks, own = rng.standard_normal((2, t + 41))
    x = signal.lfilter([0.44], [1, -0.9], response * shocks + np.sqrt(1 - response**2) * own)
    return _linear(rng, np.tile(x[-t - 1 : -1], (n, 1)), shocks[-t:] + rng.standard_normal((n, t)))


def response(
    rng: Rng,
    n: int,
    t: int,
    shock: str = "shared",
    horizon: int = 4,
    memory: float = 0.0,
    control: bool = True,
    impact: bool = False,
) -> Case:
    """A projection on a shock whose effect lasts, with the last outcome as a ``control``.

    The shock is each unit's "own", or "shared" by all, or that times an "exposure". If it has
    an ``impact`` on the origin's outcome, the control is the outcome before that.
    """
    length = t + horizon + 30
    x = _ar(rng, memory, n if shock == "own" else 1, length)
    x = x * (2 * rng.random((n, 1)) if shock == "exposure" else np.ones((n, 1)))
    felt = (0.5 + 0.2 * rng.standard_normal((n, 1))) * _ar(rng, 0.3, length)
    errors = rng.standard_normal((n, 1)) + felt + rng.standard_normal((n, length))
    y = signal.lfilter([1], [1, -0.8], 0.5 * np.roll(x, 1 - impact, axis=1) + errors)
    data = _frame(y[:, -t:], x[:, 30 : 30 + t])
    slope = np.full(3, signal.lfilter([0.5], [1, -0.8], memory ** np.arange(horizon + impact))[-1])
    data = data.assign(w=y[:, 30 - impact : 30 + t - impact].ravel()) if control else data
    return Case(data, slope, slope, horizon)


def short(rng: Rng, n: int, t: int) -> Case:
    """The regressor goes with the unit effects, and widens the distribution."""
    effect = rng.standard_normal((n, 1))
    x = 2 * special.ndtr(0.7 * effect + 0.7 * rng.standard_normal((n, t)))
    y = effect + x + 0.5 * _ar(rng, 0.5, t) + (1 + 0.3 * x) * rng.standard_normal((n, t))
    slope = 1 + 0.3 * special.ndtri(LEVELS)
    return Case(_frame(y, x), slope, slope)


def lingering(rng: Rng, n: int, t: int, passing: float = 0.0) -> Case:
    """The regressor widens AR(0.8) errors, of whose variance a share may be ``passing``."""
    x, slow = 2 * special.ndtr(_ar(rng, 0.5, n, t)), _ar(rng, 0.8, n, t)
    errors = np.sqrt(1 - passing) * slow + np.sqrt(passing) * rng.standard_normal((n, t))
    y = rng.standard_normal((n, 1)) + x + _ar(rng, 0.5, t) + (0.5 + 0.5 * x) * errors
    slope = 1 + 0.5 * special.ndtri(LEVELS)
    return Case(_frame(y, x), slope, slope)


def leaning(rng: Rng, n: int, t: int) -> Case:
    """Units whose regressor varies more have larger slopes, so a pooled slope is too large."""
    apart = rng.standard_normal((n, 1))
    x, slopes = np.exp(0.4 * apart) * rng.standard_normal((n, t)), 0.5 + 0.3 * apart
    y = rng.standard_normal((n, 1)) + slopes * x + _ar(rng, 0.5, t) + rng.standard_normal((n, t))
    return Case(_frame(y, x), np.full(3, slopes.mean()), np.full(3, 0.5))


def responsive(rng: Rng, n: int, t: int) -> Case:
    """Units differ much in size, and large ones have both wilder errors and steeper slopes."""
    sizes, x = rng.lognormal(0, 1, (n, 1)), _ar(rng, 0.5, n, t)
    slopes, errors = 0.35 + 0.15 * sizes, sizes * rng.standard_normal((n, t))
    y = rng.standard_normal((n, 1)) + slopes * x + _ar(rng, 0.5, t) + errors
    return Case(_frame(y, x), np.full(3, slopes.mean()), np.full(3, 0.35 + 0.15 * np.exp(0.5)))


def _laws(rng: Rng, n: int, t: int, every: int = 2) -> np.ndarray:
    start = np.where(rng.permutation(n) % every == 1, rng.integers(t // 4, t - t // 4, n), t)
    return 1.0 * (np.arange(t) >= start[:, None])


def policy(rng: Rng, n: int, t: int, every: int = 2) -> Case:
    """One unit in ``every`` adopts a policy, at different times. Errors are AR(0.8)."""
    x = _laws(rng, n, t, every)
    y = rng.standard_normal((n, 1)) + 0.5 * x + _ar(rng, 0.5, t) + _ar(rng, 0.8, n, t)
    return Case(_frame(y, x), np.full(3, 0.5), np.full(3, 0.5))


def wild_trends(rng: Rng, n: int, t: int) -> Case:
    """Half of the units adopt a policy. The wilder a unit, the more it feels a common trend."""
    x, common = _laws(rng, n, t), np.linspace(-1, 1, t) + 0.2 * rng.standard_normal(t)
    rest = np.exp(0.7 * rng.standard_normal((n, 1))) * (common + _ar(rng, 0.3, n, t))
    return Case(_frame(rng.standard_normal((n, 1)) + 0.5 * x + rest, x), *np.full((2, 3), 0.5))


def dip(rng: Rng, n: int, t: int, lasts: bool = True) -> Case:
    """A unit adopts the policy after a very bad outcome, for good or for one period."""
    errors = rng.standard_normal((n, t + 1))
    x = 1.0 * (errors[:, :-1] < -1.3)
    x = np.maximum.accumulate(x, axis=1) if lasts else x
    y = rng.standard_normal((n, 1)) + 0.5 * x + _ar(rng, 0.5, t) + errors[:, 1:]
    return Case(_frame(y, x), np.full(3, 0.5), np.full(3, 0.5))


def regional_policy(rng: Rng, n: int, t: int) -> Case:
    """Regions of five units adopt the policy together, and share half of their AR(0.8) errors."""
    region = np.arange(n) % (n // 5)
    x, errors = _laws(rng, n // 5, t)[region], _ar(rng, 0.8, n // 5, t)[region]
    y = rng.standard_normal((n, 1)) + 0.5 * x + (errors + _ar(rng, 0.8, n, t)) / np.sqrt(2)
    return Case(_frame(y, x, n // 5), np.full(3, 0.5), np.full(3, 0.5))


def shift_share(rng: Rng, n: int, t: int, alike: float = 1.0) -> Case:
    """The regressor is an exposure times one series. Loadings go with exposures by ``alike``."""
    exposures, other = 2 * rng.random((2, n, 1))
    loadings = 1 + alike * (exposures - 1) + np.sqrt(1 - alike**2) * (other - 1)
    rest = loadings * _ar(rng, 0.5, t) + rng.standard_normal((n, t))
    return _linear(rng, exposures * _ar(rng, 0.5, t), rest)


def crises(rng: Rng, n: int, t: int, widening: float = 1.0, count: float = 1.0) -> Case:
    """A unit meets one crisis on average, which lowers its outcome and doubles its spread."""
    x = 1.0 * (rng.random((n, t)) < count / t)
    errors = (1 + widening * x) * rng.standard_normal((n, t))
    y = rng.standard_normal((n, 1)) - x + _ar(rng, 0.5, t) + errors
    slopes = widening * special.ndtri(LEVELS) - 1
    return Case(_frame(y, x), slopes, slopes)


def margins(rng: Rng, n: int, t: int) -> Case:
    """The spread follows the term less a control, so the true quantiles cross in their box."""
    control, margin = 3 * rng.standard_normal((n, t)), 2 * rng.random((n, t))
    errors = (0.1 + margin) * rng.standard_normal((n, t))
    y = rng.standard_normal((n, 1)) + margin + _ar(rng, 0.5, t) + errors
    slopes = 1 + special.ndtri(LEVELS)
    return Case(_frame(y, control + margin).assign(w=control.ravel()), slopes, slopes)


def volatility(rng: Rng, n: int, t: int) -> Case:
    """All units share a persistent volatility."""
    noise = np.exp(0.5 * _ar(rng, 0.9, t)) * rng.standard_normal((n, t))
    return _linear(rng, _ar(rng, 0.5, n, t), _ar(rng, 0.5, t) + noise)


def curved(rng: Rng, n: int, t: int) -> Case:
    """The spread is least at the regressor's mean. By symmetry, the slope is one at all levels."""
    x = _ar(rng, 0.3, n, t)
    return _linear(rng, x, _ar(rng, 0.5, t) + np.sqrt(0.4 + x**2) * rng.standard_normal((n, t)))


def placebo(column: str, differenced: bool) -> Callable[[Rng, int, int], Case]:
    """Made-up laws in half of the US states, for an outcome's log or its growth."""

    def design(rng: Rng, n: int, t: int) -> Case:
        y = munnell.load().pivot(index="STATE", columns="YR", values=column).to_numpy(float)
        y = y if column == "UNEMP" else 100 * np.log(y)
        y = (np.diff(y) if differenced else y)[:n, -t:]
        return Case(_frame(y, _laws(rng, n, t)), np.zeros(3), np.zeros(3))

    return design


def hours(rng: Rng, n: int, t: int) -> Case:
    """Made-up laws for young men's hours of work, in thousands. Many work just 2,080 a year."""
    y = wage_panel.load().pivot(index="nr", columns="year", values="hours").to_numpy() / 1000
    return Case(_frame(y[:n, :t], _laws(rng, n, t)), np.zeros(3), np.zeros(3))


# Each design, and its sizes as units by periods.
DESIGNS: dict[str, tuple[Callable[[Rng, int, int], Case], list[tuple[int, int]]]] = {
    "model holds": (plain, [(30, 40), (200, 8)]),
    "unequal exposure": (exposure, [(30, 40), (80, 20), (300, 5)]),
    "mild exposure": (partial(exposure, inequality=0.2), [(80, 20)]),
    "wild exposure": (wild_exposure, [(200, 6)]),
    "faint shock": (faint, [(60, 25)]),
    "fainter shock": (partial(faint, size=0.3), [(60, 25)]),
    "dominant shock": (partial(faint, size=2.5), [(60, 25)]),
    "regional shocks": (regions, [(32, 40), (80, 20)]),
    "small regions": (partial(regions, count=8), [(48, 20)]),
    "uneven regions": (uneven, [(60, 24)]),
    "three shocks": (shocks, [(50, 20), (200, 8)]),
    "two shocks": (unlike, [(200, 10)]),
    "neighbours": (neighbours, [(80, 20)]),
    "shifting slope": (shifting, [(60, 30)]),
    "drifting slope": (drifting, [(60, 30)]),
    "common trend": (trend, [(30, 40), (80, 20)]),
    "unequal trends": (trends, [(48, 20)]),
    "own drifts": (drifts, [(60, 20)]),
    "random walks": (walks, [(30, 40), (80, 20)]),
    "lagged outcome": (dynamic, [(300, 5), (100, 10), (40, 25)]),
    "entry and exit": (entering, [(600, 16)]),
    "trait beside a lag": (trait, [(200, 10)]),
    "persistent outcome": (partial(dynamic, persistence=0.9), [(60, 20)]),
    "near a unit root": (partial(dynamic, persistence=0.98), [(100, 12)]),
    "widening outcome": (partial(dynamic, widening=2.5), [(200, 10)]),
    "skewed outcome": (skewed, [(200, 10)]),
    "vulnerable outcome": (vulnerable, [(60, 25), (300, 12)]),
    "lagged volatility": (turbulent, [(60, 40), (200, 12)]),
    "lagged size": (partial(turbulent, decay=0.0), [(40, 30)]),
    "seasonal lag": (seasonal, [(100, 16)]),
    "exposed outcome": (exposed, [(80, 20)]),
    "very exposed outcome": (partial(exposed, inequality=1.0), [(400, 12)]),
    "lag and trending control": (driven, [(400, 12)]),
    "outcome through a crash": (pandemic, [(30, 50), (150, 20)]),
    "trending outcome": (growing, [(50, 25)]),
    "lag and unequal trends": (speeding, [(60, 30), (400, 12)]),
    "lag, trends and a cycle": (partial(speeding, cycle=1.0), [(60, 30)]),
    "weak feedback": (feedback, [(200, 10)]),
    "shared predictor": (predictor, [(40, 40)]),
    "shared shock": (response, [(30, 50)]),
    "slow shared shock": (partial(response, horizon=8, memory=0.6), [(20, 100)]),
    "shared shock, no lag": (partial(response, horizon=1, control=False), [(40, 40)]),
    "shared shock on impact": (partial(response, horizon=2, impact=True), [(30, 50)]),
    "own shock on impact": (partial(response, shock="own", horizon=2, impact=True), [(150, 25)]),
    "exposure to a shock": (partial(response, shock="exposure"), [(40, 50)]),
    "own shock": (partial(response, shock="own"), [(40, 40)]),
    "own shock, no lag": (partial(response, shock="own", horizon=1, control=False), [(150, 15)]),
    "own shock, no lag, h=4": (partial(response, shock="own", control=False), [(80, 40)]),
    "projection": (partial(dynamic, horizon=3), [(50, 25)]),
    "projection, unequal slopes": (wide_projection, [(300, 20)]),
    "lag and control": (partial(system, share=0.0), [(200, 10)]),
    "panel VAR": (system, [(200, 10), (40, 30)]),
    "unequal lags": (unequal_lags, [(80, 20)]),
    "cumulative projection": (cumulative, [(50, 30), (200, 24)]),
    "summed outcomes": (summed, [(300, 25)]),
    "short panel": (short, [(150, 5), (600, 5)]),
    "persistent tails": (lingering, [(200, 8), (60, 25)]),
    "partly persistent tails": (partial(lingering, passing=0.3), [(200, 12)]),
    "leaning slopes": (leaning, [(200, 8), (60, 20)]),
    "slopes that go with scales": (responsive, [(400, 8)]),
    "staggered policy": (policy, [(50, 20), (30, 40)]),
    "five adopters": (partial(policy, every=8), [(40, 20)]),
    "policy amid wild trends": (wild_trends, [(200, 8)]),
    "policy after a dip": (dip, [(200, 12)]),
    "event after a dip": (partial(dip, lasts=False), [(200, 12)]),
    "shift-share": (partial(shift_share, alike=0.6), [(80, 25)]),
    "shift-share like the factor": (shift_share, [(80, 25)]),
    "rare crises": (crises, [(60, 30), (300, 30)]),
    "wild crises": (partial(crises, widening=19.0, count=5), [(40, 30)]),
    "wild half": (partial(crises, widening=19.0, count=15), [(40, 30)]),
    "margins": (margins, [(100, 15)]),
    "regional policy": (regional_policy, [(100, 12)]),
    "common volatility": (volatility, [(30, 60), (80, 20)]),
    "curved spread": (curved, [(40, 30)]),
    "placebo: log output": (placebo("GSP", False), [(48, 17)]),
    "placebo: growth": (placebo("GSP", True), [(48, 16)]),
    "placebo: unemployment": (placebo("UNEMP", False), [(48, 17)]),
    "placebo: hours": (hours, [(300, 8)]),
}
