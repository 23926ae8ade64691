"""A quick, robust fit of the conditional centre.

It sets the scale of the priors, the units' relative scales, the tempering and the starting values.
It is deterministic, so every chain targets the same posterior.
"""

from dataclasses import dataclass

import numpy as np

from panelqr.data import Panel, fences
from panelqr.data.fences import FAR_SCALE
from panelqr.inference.shocks import Shocks
from panelqr.inference.widths import row_widths
from panelqr.numerics.algebra import row_forms, unit_grams, unit_products
from panelqr.numerics.stacks import inverses

# Loadings are equal at first, and so many rounds follow once they may differ.
_ROUNDS, _EQUAL_ROUNDS, _UNEQUAL_ROUNDS = 12, 5, 10
_HUBER, _WINSOR, _GROSS = 2.0, 6.0, 10.0  # In mean absolute residuals.
# A unit is set apart from twice FAR_SCALE on, or from so many SDs from the others' slopes.
_FAR_SLOPE = 4.5
# Its prior is so many times wider. Much more would pass for evidence that the others are alike.
_WIDENING = 10.0
_MOST_SHOCK, _HUGE = 1e3, 1e30


@dataclass(frozen=True)
class Pilot:
    """A robust fit with partially pooled coefficients, in units of the residual scale.

    Attributes
    ----------
    centre, scale : float
        The outcome's median, and the residuals' standard deviation were they Gaussian.
    population, heterogeneity : ndarray of shapes (p,) and (q,)
        The mean of the units' coefficients, and the standard deviation of those that vary.
    deviations : ndarray of shape (N, q)
        Each unit's coefficients less the mean.
    shocks : Shocks
        What shifts the rows.
    unit_scale, unit_scale_error : ndarray of shape (N,)
        Partially pooled scales relative to a typical one, and the standard error of their logs.
    scale_pull : ndarray of shape (n,)
        The share of its unit's scale that would go if the row were left out.
    residuals, fitted : ndarray of shape (n,)
        The first are corrected for each row's remoteness, and for its part in its own fit.
    apart : ndarray of shape (N,)
        The least spread of a unit that is far from the rest; 1 for every other.
    widths : ndarray of shape (n,)
        How much wider than its unit's scale each row's regressors make its error.
    """

    centre: float
    scale: float
    population: np.ndarray
    heterogeneity: np.ndarray
    deviations: np.ndarray
    shocks: Shocks
    unit_scale: np.ndarray
    unit_scale_error: np.ndarray
    scale_pull: np.ndarray
    residuals: np.ndarray
    fitted: np.ndarray
    apart: np.ndarray
    widths: np.ndarray

    def row_scales(self, unit: np.ndarray) -> np.ndarray:
        """The scale of each row's error, given its unit."""
        return self.unit_scale[unit] * self.widths


def _typical(scales: np.ndarray) -> float:
    """The mean of the units' scales, less those of another order of size."""
    return float(scales[scales <= FAR_SCALE * np.quantile(scales, 0.5, method="lower")].mean())


def _deviation(values: np.ndarray) -> np.ndarray:
    """The standard deviation along the first axis, from the median distance."""
    return 1.4826 * np.median(np.abs(values - np.median(values, axis=0)), axis=0)


def _unit_scales(
    size: np.ndarray, previous: np.ndarray, raw: np.ndarray, weights: np.ndarray, panel: Panel
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Shrink the log of each unit's mean absolute residual towards the others', by its noise.

    ``raw`` is each unit's median distance from its median outcome, which no fit can move. With the
    scales come their errors and each row's pull, as :class:`Pilot` holds them.
    """
    unit, starts, typical = panel.unit, panel.offsets[:-1], _typical(previous)
    long = np.diff(panel.offsets) >= fences.LEAST_ROWS
    # A unit's scale may grow past the typical one only as far as its medians allow.
    allowed = np.maximum(1.5 * np.minimum(fences.unit_medians(size, unit), 2 * raw), typical)
    size = np.minimum(size, _WINSOR * np.minimum(previous, allowed)[unit])
    mass = np.add.reduceat(weights, starts)
    counts = mass**2 / np.add.reduceat(weights**2, starts)
    pooled = max(np.average(np.minimum(size, FAR_SCALE * typical), weights=weights), 1e-9)
    # A tenth of a row at the pooled scale keeps a unit that fits exactly away from zero.
    own = (np.add.reduceat(weights * size, starts) / mass * counts + pooled / 10) / (counts + 0.1)
    relative = size / own[unit] - 1
    variance = max(relative @ relative / max(len(size) - len(own), 1), 0.3)
    lagged = (relative[1:] * relative[:-1])[unit[1:] == unit[:-1]].sum() / (len(size) * variance)
    persistence = np.clip(lagged + 1 / counts.mean(), 0, 0.8)
    noise = variance * (1 + persistence) / (1 - persistence) / counts
    logs = np.log(own) + np.minimum(noise, 0.5) / 2
    far = long & (np.abs(logs - np.median(logs)) > max(4 * _deviation(logs), np.log(FAR_SCALE)))
    trust = counts * ~far / counts[~far].sum()
    mean = trust @ logs
    between = max(trust @ (logs - mean) ** 2 / max(1 - trust @ trust, 1e-9) - trust @ noise, 0)
    between += trust @ noise / np.sqrt(2 * len(own))  # Never sure that the scales are all equal.
    share = np.where(far, 1, between / (between + noise))
    pull = share[unit] * relative * weights / np.maximum(mass[unit] - weights, weights)
    return np.exp(mean + share * (logs - mean)), np.sqrt(share * noise), np.minimum(pull, 0.5)


def _apart(grams: np.ndarray, sums: np.ndarray, rows: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """How many times wider than the others' each unit's prior must be, to decide nothing for them.

    In a Gaussian hierarchy one unit can do so by slopes far from the rest, by its sheer size, or by
    rows so much more precise that the population must pass through them.
    """
    diagonal, identity = np.diagonal(grams, axis1=1, axis2=2), np.eye(sums.shape[1])
    if len(grams) < 3:
        return np.ones(len(grams))
    typical, ridge = _typical(scales), 1e-12 * np.maximum(diagonal, 1e-12 * diagonal[:, :1])
    inverse = inverses(grams + ridge[:, None] * identity)
    own, error = np.einsum("ikj,ij->ik", inverse, sums), np.sqrt(np.abs(inverse.diagonal(0, 1, 2)))
    usual = np.maximum(np.maximum(_deviation(own), np.median(error, axis=0)), typical / 10)
    distance = np.abs(own - np.median(own, axis=0)) / np.maximum(usual, error)
    precision = np.sqrt(diagonal / rows[:, None])
    precision = precision.max(axis=1) / np.median(precision[:, 0])
    # Each sign of being far goes from 0 to 1 gradually, so that a borderline unit changes little.
    large, precise = np.clip(np.array([scales / typical, precision]) / FAR_SCALE - 2, 0, 1)
    unlike = np.clip(distance[:, 1:].max(axis=1, initial=0) - _FAR_SLOPE, 0, 1)
    apart = _WIDENING ** np.max([large, precise, unlike], axis=0) * (scales / typical) ** large
    return apart if np.median(apart) == 1 else np.ones(len(apart))


class _Regression:
    """One round's ridge regression: each unit's on ``x``, about a population, and one on ``z``.

    ``prior``, of shape (N, q), is the variance of the units' deviations.
    """

    def __init__(
        self, panel: Panel, x: np.ndarray, z: np.ndarray, weights: np.ndarray, prior: np.ndarray
    ) -> None:
        self._panel, self._x, self._z, self._weights = panel, x, z, weights
        self._grams = grams = unit_grams(x, weights, panel.offsets)
        self.ridge = 1 / prior + 1e-14 * np.diagonal(grams, axis1=1, axis2=2)
        self.inverse = inverses(grams + self.ridge[:, None] * np.eye(x.shape[1]))
        self.share = self.inverse / prior[:, :, None]
        products = unit_products(x, z, weights, panel.offsets)
        self._follow, between = self.inverse @ products, (self.share @ products).sum(axis=0)
        within = z.T * weights @ z - np.tensordot(products, self._follow, ((0, 1), (0, 1)))
        precision = np.block([[(self.share @ grams).sum(axis=0), between], [between.T, within]])
        self._precision = precision + np.diag(1e-10 * precision.diagonal())

    def fit(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The population's coefficients on x, those on z, and the units' deviations."""
        sums = unit_products(self._x, y[:, None], self._weights, self._panel.offsets)[:, :, 0]
        side = (self._weights * y) @ self._z - np.tensordot(sums, self._follow, 2)
        side = np.r_[np.einsum("ikj,ij->k", self.share, sums), side]
        population, slopes = np.split(np.linalg.solve(self._precision, side), [sums.shape[1]])
        own = np.einsum("ikj,ij->ik", self.inverse, sums - np.dot(self._grams, population))
        return population, slopes, own - np.dot(self._follow, slopes)

    def fitted(self, population: np.ndarray, slopes: np.ndarray, own: np.ndarray) -> np.ndarray:
        rows = np.einsum("nk,nk->n", self._x, (population + own).take(self._panel.unit, axis=0))
        return rows + self._z @ slopes

    def rest(self, y: np.ndarray) -> np.ndarray:
        return y - self.fitted(*self.fit(y))


def fit_pilot(
    panel: Panel,
    remoteness: np.ndarray,
    resistant: bool,
    correlated: bool,
    common: np.ndarray,
    uneven: bool,
    factors: int = 0,
) -> Pilot:
    """Fit by reweighted ridge regressions, to a panel whose design is standardised.

    A row's error counts as ``remoteness`` times wider than its unit's. If ``resistant``, a unit
    far from the rest is set apart. If ``correlated``, units' levels and loadings may go with their
    regressors. The ``common`` terms have one coefficient for all units, and so many ``factors``
    have unequal loadings. If ``uneven``, a row counts for less the wider its regressors make it.
    """
    unit, period, starts = panel.unit, panel.period, panel.offsets[:-1]
    varying, slopes = np.delete(np.arange(panel.x.shape[1]), common), np.zeros(len(common))
    x, z = panel.x.take(varying, axis=1), panel.x.take(common, axis=1)
    centre, rows, terms = float(np.median(panel.y)), np.diff(panel.offsets), x.shape[1]
    spread = np.abs(panel.y - centre)
    spread = np.quantile(spread[spread > 0], 0.5, method="lower")
    y = np.clip(panel.y - centre, -_HUGE * spread, _HUGE * spread) / spread
    weights, long = panel.weights / panel.weights.mean(), rows >= fences.LEAST_ROWS
    apart, widths = np.ones(panel.n_units), np.ones(len(y))
    heeded: np.ndarray | float = 1.0
    near = panel.x[:, 1:] / remoteness[:, None]
    variance = np.r_[4.0, np.full(terms - 1, 0.05)]
    residuals = y - (long * fences.unit_medians(y, unit))[unit]
    shocks = Shocks(panel, residuals)
    raw = long * fences.unit_medians(np.abs(residuals), unit)
    scales = np.maximum(raw, np.median(raw) or 1)
    residuals = residuals - shocks.added()
    for number in range(rounds := _EQUAL_ROUNDS + _UNEQUAL_ROUNDS if factors else _ROUNDS):
        if factors and number == _EQUAL_ROUNDS:
            shocks.separate(residuals / remoteness, near, scales, factors)
        own, typical = scales[unit] * heeded, _typical(scales)
        size = np.abs(residuals) / (own * remoteness)
        huber = weights / (1.5 * own**2 * remoteness) / np.maximum(size / _HUBER, 1)
        # Even a bounded pull can carry off a short unit's slope, so a gross residual's fades.
        trust = huber / np.maximum(size / _GROSS, 1)
        if resistant:
            sums = np.add.reduceat(x * (trust * (y - shocks.added() - z @ slopes))[:, None], starts)
            grams = unit_grams(x, trust, panel.offsets)
            apart = _apart(grams, sums, np.add.reduceat(panel.weights, starts), scales)
        regression = _Regression(panel, x, z, trust, variance * apart[:, None] ** 2)
        free = shocks.improve(regression.rest, y, trust, scales, apart)
        population, slopes, deviations = regression.fit(y - shocks.added())
        # MacKay's update, with half a unit at a small variance so that none reaches zero.
        used = (1 - np.diagonal(regression.share, axis1=1, axis2=2)).sum(axis=0)
        squares = ((deviations / apart[:, None]) ** 2).sum(axis=0)
        variance = (squares + 0.005 * typical**2) / (used + 0.5)

        fitted = regression.fitted(population, slopes, deviations)
        free = free * (1 - trust * row_forms(x, regression.inverse, unit))
        if panel.drivers is not None and not shocks.unequal:
            factor, errors = shocks.factors[:, 0], y - fitted - shocks.absorbed()
            # A ridge of one row, whose pull is bounded too: a shock to all units is followed.
            mass = np.bincount(period, huber, panel.n_periods)
            mass += huber.mean() / np.maximum(np.abs(factor) / (2 * _HUBER * typical), 1)
            factor = np.bincount(period, huber * errors, panel.n_periods) / mass
            most = max(_MOST_SHOCK * typical, fences.FENCE * fences.gap_edge(np.abs(factor)))
            shocks.factors[:, 0] = np.clip(factor, -most, most)
            free = free * (1 - huber / mass[period])
        fitted = fitted + shocks.added()
        residuals = y - fitted
        corrected = residuals / remoteness / np.sqrt(np.maximum(free, 0.05))
        size = np.abs(corrected)
        alike = (apart == 1)[unit]  # A giant's regressors would decide the widths alone.
        counts = weights * free**2 * alike
        widths = row_widths(near * alike[:, None], size / scales[unit], counts, widths, starts)
        heeded = widths if uneven else 1.0
        scales, errors, pull = _unit_scales(size / heeded, scales, raw, weights * free, panel)
        if correlated and number == 1:
            shocks.heed_terms(residuals / remoteness)
        if correlated and 0 < number < rounds - 1:
            shocks.correlate(trust, deviations[:, 0] * regression.ridge[:, 0])

    typical = _typical(scales) if resistant else scales.mean()
    scale = typical * np.sqrt(np.pi / 2)
    if scale < 1e-7:
        raise ValueError(
            "The regressors fit the outcome exactly, so it has no distribution to estimate. "
            "Remove the term that repeats the outcome."
        )
    shocks.rescale(scale)
    return Pilot(
        centre,
        float(scale * spread),
        np.r_[population, slopes][np.r_[varying, common].argsort()] / scale,
        np.sqrt(variance) / scale,
        deviations / scale,
        shocks,
        scales / typical,
        errors,
        pull,
        corrected / scale,
        fitted / scale,
        apart,
        widths,
    )
