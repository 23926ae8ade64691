r"""The slopes of terms that all units share, which only timing tells from a factor.

The posterior takes such a term to be unrelated to the factor at every lead and lag. But a shock
that lasts is in the neighbouring periods' factor too, and in a projection it always is. The factor
then keeps most of the effect. So its slope on the term is found again, from

.. math:: \sum_t (x_t - c\, x_{t-h})\, \psi(f_t - \phi f_{t-h}) = 0,

and handed to the term. The instrument leaves out no more of x than x's own past foretells. Errors
overlap for h periods, so the earlier factor holds nothing of the term's effect on impact.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import signal

from panelqr.equations.factor import Factor
from panelqr.equations.loadings import factors_of
from panelqr.inference.expansion import Draws, flat
from panelqr.inference.feedback import demean, kendall, summing
from panelqr.inference.longrun import Noise
from panelqr.inference.nuisance import NEGLIGIBLE
from panelqr.samplers import Target

_ROUNDS, _LEAST_SPARE, _VARIANCE_DRAWS = 8, 4, 100
_LEAST_DF, _LEAST_SHARE = 4.0, 0.5


def _less(values: np.ndarray, controls: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Columns less their weighted least-squares fit on the controls."""
    root = np.sqrt(weights)[:, None]
    return values - controls @ np.linalg.lstsq(controls * root, values * root, rcond=1e-9)[0]


@dataclass(frozen=True)
class Timing:
    """The regression of one factor on the shared terms, over the periods that have rows.

    Attributes
    ----------
    x, drivers : ndarray of shapes (T, m) and (T, k)
        The terms, about their means, and what else moves the factor.
    periods : ndarray of shape (T,)
        Their places in the calendar, in order.
    horizon : int
        The h above, at least 1.
    df : float
        That of the Student-t whose score is psi.
    """

    x: np.ndarray
    drivers: np.ndarray
    periods: np.ndarray
    horizon: int
    df: float

    @classmethod
    def of(
        cls,
        x: np.ndarray,
        periods: np.ndarray,
        drivers: Any,
        draws: Draws,
        part: Factor,
        horizon: int,
    ) -> "Timing | None":
        """With a factor's tails and its drivers on the calendar. None if periods are too few."""
        drivers = _drivers(drivers, draws[part.key("dynamics")][..., 0].mean(), horizon)[periods]
        if len(periods) - x.shape[1] - drivers.shape[1] - 2 * horizon < _LEAST_SPARE:
            return None
        df = 1 / (1 / np.minimum(draws[part.key("innovation_df")], 1e9)).mean()
        return cls(x, drivers, periods, horizon, df)

    def _back(self, values: np.ndarray, lag: int) -> np.ndarray:
        """Columns as they were so many periods before, or zero. A negative lag looks ahead."""
        before = np.searchsorted(self.periods, self.periods - lag).clip(max=len(values) - 1)
        return values[before] * (self.periods[before] == self.periods - lag)[:, None]

    @cached_property
    def _follows(self) -> np.ndarray:
        return self._back(np.ones((len(self.x), 1)), self.horizon)

    def _new(self, values: np.ndarray, share: np.ndarray | float, way: int = 1) -> np.ndarray:
        """Less a share of what they were, or the transpose of that map if ``way`` is -1.

        A period with no past is scaled to the same variance.
        """
        scale = np.where(self._follows, 1, np.sqrt(1 - share**2))
        return scale * values - share * self._back(values, way * self.horizon)

    def _raised(self, share: np.ndarray) -> np.ndarray:
        """An autocorrelation with Kendall's allowance for a short series."""
        count = len(self.x)
        return np.clip(share + kendall(share.clip(0), count), 0, 1 - 1 / count)

    @cached_property
    def _directions(self) -> tuple[np.ndarray, np.ndarray]:
        """Unrelated mixtures of the terms, and how much of each lasts over the horizon."""
        left, sizes, _ = np.linalg.svd(self.x, full_matrices=False)
        left = left[:, sizes > 1e-6 * sizes[0]]
        lasting = left.T @ self._back(left, self.horizon) / max(self._follows.mean(), 0.5)
        shares, turn = np.linalg.eigh((lasting + lasting.T) / 2)
        return left @ turn, self._raised(shares)

    def solve(self, factors: np.ndarray) -> tuple[np.ndarray, Noise]:
        """From draws (D, T): the map (m, T) from a factor to its slopes, and their error."""
        ones, mean = np.ones((len(self.x), 1)), factors.mean(axis=0)[:, None]
        (directions, lasting), weights = self._directions, ones[:, 0]
        # Near a unit root, the posterior's slope can lead to a false root with phi near 1.
        rest = _less(mean, self.x, weights)
        for _ in range(_ROUNDS):
            past = self._back(rest - rest.mean(), self.horizon)
            own = _less(past, np.c_[ones, self.drivers], weights)[:, 0] * weights
            phi = self._raised(own @ rest / (own @ past + 1e-300)).item()
            controls = np.c_[self._new(ones, phi), past, self.drivers]
            z = _less(self._new(directions, np.minimum(lasting, phi)), controls, weights)
            z *= weights[:, None]
            rows = np.linalg.pinv(z.T @ self._new(self.x, phi), rcond=1e-9) @ z.T
            rest = mean - self.x @ (rows @ self._new(mean, phi))
            errors = _less(self._new(rest, phi), controls, weights)[:, 0]
            size = weights @ errors**2 / len(errors) + 1e-300
            used, weights = weights, (self.df + 1) / (self.df + errors**2 / size)
        some = factors[:: -(-len(factors) // _VARIANCE_DRAWS)].T
        errors = _less(self._new(some, phi), controls, used)
        errors -= _less(self._new(self.x, phi), controls, used) @ (rows @ errors)
        return self._new(rows.T, phi, -1).T, self._noise(rows / used, errors, used)

    def _noise(self, rows: np.ndarray, errors: np.ndarray, weights: np.ndarray) -> Noise:
        """The error of ``rows`` times the scores. Errors overlap for less than the horizon."""
        count, horizon = len(errors), self.horizon
        squares = errors**2 / ((weights @ errors**2).mean() / count + 1e-300)
        shares = (self.df + 1) / (self.df + squares)
        scores, slopes = shares * errors, (shares * (self.df - squares) / (self.df + squares))
        power, mass = (scores**2).mean(axis=1) + 1e-300, (rows**2).sum(axis=1) + 1e-300
        overlap = np.ones(len(rows))
        for lag in range(1, horizon):
            alike = (scores * self._back(scores, lag)).mean() / power.mean()
            alike += (1 - alike) * horizon / count  # What taking out their mean took.
            overlap += 2 * alike * (rows * self._back(rows.T, lag).T).sum(axis=1) / mass
        overlap = overlap.clip(_LEAST_SHARE)
        spare = count - len(rows) * overlap - self.drivers.shape[1] - 2 * horizon
        # A term may vary most when the factor does.
        steep = np.maximum(rows**2 @ slopes.mean(axis=1) / mass, _LEAST_SHARE * slopes.mean())
        variance = np.maximum(rows**2 @ power / mass / steep**2, power.mean() / slopes.mean() ** 2)
        variance *= weights.mean() ** 2 * overlap * count / np.maximum(spare, _LEAST_SPARE)
        root = np.linalg.qr(rows.T, mode="r") * np.sqrt(variance)
        return Noise(root, max(count / horizon - len(rows) - 2, _LEAST_DF))


def _shared(target: Target) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The shared terms' positions; and by period, their values and what absorbed effects leave."""
    period, ones = np.unique(target.period, return_inverse=True)[1], np.ones(len(target.y))
    means = summing(period) / np.bincount(period)[:, None]
    series = means @ target.x
    varies = target.x.var(axis=0)
    terms = np.flatnonzero((target.x - series[period]).var(axis=0) < NEGLIGIBLE * varies)
    series = left = series[:, terms]
    if len(terms) and target.effects.size:
        left = means @ demean(target.x[:, terms], list(target.effects.T), ones)
    return terms, series, left - left.mean(axis=0)


def _drivers(drivers: np.ndarray, persistence: float, horizon: int) -> np.ndarray:
    """Those of the origin, and what the factor has kept of those within the horizon."""
    if horizon == 1 or not drivers.size:
        return drivers
    return np.c_[drivers, signal.lfilter(persistence ** np.arange(horizon), 1, drivers, axis=0)]


def _hand_over(
    draws: Draws, thin: int, target: Target, part: Factor, terms: np.ndarray, slopes: np.ndarray
) -> None:
    """Add slopes of shape (chains, draws, terms) to the paths, as each unit feels this factor."""
    mean, kept = np.ones(target.n_units), np.ones(1)
    if "loadings" in draws:
        mean, kept = (draws[name][..., part.number] for name in ("loadings_mean", "loadings"))
        kept = kept - kept.mean(axis=-1, keepdims=True) + mean.mean()
    for term, slope in zip(terms.tolist(), np.moveaxis(slopes, -1, 0), strict=True):
        draws["average"][..., term] += mean.mean() * slope[..., None]
        draws["coefficients"][..., term, 0] += np.average(mean, weights=target.ordinary) * slope
        for k in np.flatnonzero(target.varying == term):
            draws["unit"][..., k] += (kept * slope[:, ::thin, None])[..., None]
            draws["unit_mean"][..., k] += mean[:, None] * slope.mean()


def retime(
    rng: np.random.Generator, draws: Draws, thin: int, target: Target, horizon: int, sandwich: bool
) -> None:
    """Move each factor's slopes on the shared terms into their paths, in place.

    No fitted quantile changes, unless a common term meets unequal loadings.
    """
    if target.drivers is None or target.n_units == 1:
        return
    terms, series, x = _shared(target)
    periods, horizon = np.unique(target.period), max(horizon, 1)
    for part in factors_of(target) if len(terms) else ():
        factor, dynamics = draws[part.name], draws[part.key("dynamics")]
        if (timing := Timing.of(x, periods, target.drivers, draws, part, horizon)) is None:
            return
        seen, persistence = factor[..., periods], dynamics[..., 0].mean()
        rows, noise = timing.solve(flat(seen))
        slopes = np.broadcast_to(rows @ seen.mean(axis=(0, 1)), (*seen.shape[:2], len(terms)))
        if sandwich:
            slopes = seen @ rows.T + noise.draw(rng, len(flat(seen))).reshape(slopes.shape)
        # A further factor moves units apart, which a common term cannot do in its place.
        slopes = slopes * (np.isin(terms, target.varying) | (part.number == 0))
        moved = np.zeros((factor.shape[-1], len(terms)))
        moved[periods] = series - series.mean(axis=0)
        factor -= slopes @ moved.T
        news = moved[1:] - persistence * moved[:-1]
        dynamics[..., 1:] -= slopes @ np.linalg.lstsq(target.drivers[1:], news)[0].T
        slopes = np.concatenate([-slopes @ series.mean(axis=0)[:, None], slopes], axis=-1)
        _hand_over(draws, thin, target, part, np.r_[0, terms], slopes)
