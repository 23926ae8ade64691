"""The check loss about the posterior mean, with each row's pull on its own fit undone."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from panelqr.equations.loadings import mean_factors
from panelqr.equations.shifts import drawn_shifts, restricted
from panelqr.equations.smoothed_loss import (
    remote_scales,
    residuals_of,
    smoothed_density,
    smoothed_scores,
)
from panelqr.inference.average import Sieve, Weights, sieve, step_weights
from panelqr.inference.echoes import Echoes
from panelqr.inference.exposure import refitted
from panelqr.inference.overlap import without_runs
from panelqr.inference.pilot import Pilot
from panelqr.inference.serial import Stretch, serial_stretch
from panelqr.inference.units import serial_excess, unit_ridges
from panelqr.numerics.algebra import row_forms
from panelqr.numerics.levels import middle_level
from panelqr.numerics.stacks import premultiplied
from panelqr.samplers import Target

Draws = dict[str, np.ndarray]

# A row's variance enters sums over all rows, so a large panel needs fewer draws of it.
_VARIANCE_DRAWS, _VARIANCE_CELLS = (50, 200), 4e7


@dataclass(frozen=True)
class Expansion:
    """The check loss to first order about the posterior mean.

    Attributes
    ----------
    shift, shape : ndarray of shapes (n,) and (L, p)
        Each row's mean shift, and the mean population path less its level.
    scores : ndarray of shape (n, K)
        ``tau - 1(residual < 0)`` over the density, on the sieve.
    scales : ndarray of shape (n,)
        A row's density at a level is the level's density over the row's scale.
    density : ndarray of shape (L,)
        That of the errors, by level.
    variance : ndarray of shape (2, n)
        The error of each row's fit had the row been left out, as :func:`smoothed_scores` takes it.
    pull : callable
        From residuals by row and level, how far each row has drawn its fit towards itself.
    leverage : ndarray of shape (n,)
        Each row's share in its unit's level, counting what the stretch gives back.
    roots, stretch : ndarray of shapes (N, q, q) and (N,)
        The size of the error that the posterior leaves out of each unit's level and scale.
    serial : Stretch
        What the pull holds to make up for persistent errors.
    even : callable or None
        Takes residuals to those about spreads that overlapping errors have not moved. It is None
        unless that would bias a term that echoes errors.
    """

    shift: np.ndarray
    shape: np.ndarray
    scores: np.ndarray
    scales: np.ndarray
    density: np.ndarray
    variance: np.ndarray
    pull: Callable[[np.ndarray], np.ndarray]
    leverage: np.ndarray
    roots: np.ndarray
    stretch: np.ndarray
    serial: Stretch
    even: Callable[[np.ndarray], np.ndarray] | None
    weights: Weights
    sieve: Sieve


def flat(values: np.ndarray) -> np.ndarray:
    """The chains end to end."""
    return values.reshape(values.shape[0] * values.shape[1], *values.shape[2:])


def common_paths(draws: Draws, target: Target) -> np.ndarray:
    """The posterior mean of the common terms' paths, of shape (L, p - q)."""
    return draws["average"][..., target.common].mean(axis=(0, 1))


def _fit_variance(draws: Draws, thin: int, target: Target, weights: np.ndarray) -> np.ndarray:
    """The posterior variance of each row's fitted location, its levels averaged by ``weights``."""
    unit, rows = draws["unit"], (target.shifts, draws, target)
    count, most = len(flat(unit)), int(np.clip(_VARIANCE_CELLS / len(target.y), *_VARIANCE_DRAWS))
    chosen = range(0, count, -(-count // most))
    centre, mean_shift = weights @ draws["unit_mean"], drawn_shifts(*rows)
    total, narrow = np.zeros(len(target.y)), weights.astype(np.float32)[None]
    common = weights @ (draws["average"][:, ::thin, :, target.common] - common_paths(draws, target))
    for chain, d in (divmod(each, unit.shape[1]) for each in chosen):
        own = premultiplied(narrow, unit[chain, d])[:, 0] - centre
        error = drawn_shifts(*rows, kept=(chain, d), thin=thin)
        error -= mean_shift
        error += np.einsum("nk,nk->n", target.own_x, own.take(target.unit, axis=0))
        error += target.common_x @ common[chain, d]
        total += np.square(error, out=error)
    return total / len(chosen)


def expand(
    draws: Draws, thin: int, target: Target, pilot: Pilot, horizon: int, echoes: Echoes | None
) -> Expansion:
    """About the draws' mean. The terms that have ``echoes`` get instruments."""
    shift = drawn_shifts(target.shifts, draws, target)
    covariance = draws["covariance"].mean(axis=(0, 1))
    shape = target.basis[:, 1:] @ draws["coefficients"].mean(axis=(0, 1))[:, 1:].T
    residuals = residuals_of(target, draws["unit_mean"], common_paths(draws, target), shift)
    scores = target.levels.astype(np.float32) - (residuals < 0)
    variance = _fit_variance(draws, thin, target, target.power / target.power.sum())
    scales = remote_scales(target, pilot.row_scales(target.unit), residuals, variance)
    density = smoothed_density(residuals, target.levels, variance, scales)

    rates = target.power / draws["scale"].mean(axis=(0, 1))
    trust = target.weights / draws["unit_scale"].mean(axis=(0, 1))[target.unit]
    curvature, rates = trust * (rates @ density) / scales, rates.astype(np.float32)
    own = target.own
    roots = serial_excess(own, trust * (scores @ rates), curvature, covariance, horizon)
    # The other units offset this error in the average, which they cannot do for a giant's.
    roots /= np.where(target.apart, np.maximum(pilot.unit_scale, 1), 1)[:, None, None]
    excess = row_forms(own.x, roots @ roots.swapaxes(1, 2), target.unit)
    if (excess / scales**2).mean() > (variance / scales**2).mean() / 4:
        density = smoothed_density(residuals, target.levels, variance + excess, scales)
    scaled = target.relative_scale * target.unit_scales * target.ordinary
    stretch = scaled * pilot.unit_scale_error
    # A posterior mean is the mean without the row, plus that one's variance times the row's score.
    expected = smoothed_scores(
        residuals, target.levels, np.array([variance, 0 * variance]), 0 * density
    )
    without = 1 / np.maximum(1 - variance * curvature, 0.5)
    reach = variance * without * trust
    # The pull shrinks with the residual. Held fixed, it would make the step overshoot.
    mix = (rates * density / (rates @ density)).astype(np.float32)
    mixed = residuals @ mix
    still = reach * (expected @ rates) - (without - 1) * mixed
    # Persistent errors are stretched back about their median.
    median = np.median(mixed / scales)
    fits = unit_ridges(draws, target, mix, mixed / scales - median, curvature, scales)
    serial = serial_stretch(fits, pilot.unit_scale[target.unit], horizon)
    if echoes:  # Such a term would let a row's own error decide its stretch.
        serial = serial._replace(whole=np.full(len(scales), serial.whole.mean()))
    still = serial.whole * still - (serial.whole - 1) * median * scales
    slope = serial.whole * without - 1

    widened = own.x * (serial.whole * scaled[target.unit] * pilot.scale_pull)[:, None]
    widened = widened.astype(np.float32) @ shape[:, target.varying].T.astype(np.float32)

    def pull(moved: np.ndarray) -> np.ndarray:
        return widened + (still + slope * (moved @ mix)).astype(np.float32)[:, None]

    even = None
    if echoes and echoes.overlapping:
        gaps = np.abs(residuals - mixed[:, None]) @ mix
        more = (without_runs(target, mixed / scales - median, gaps) - 1)[target.unit, None]

        def even(moved: np.ndarray) -> np.ndarray:
            return moved + more.astype(np.float32) * (moved - (moved @ mix)[:, None])

    uncertainty = np.array([variance * without, stretch[target.unit] ** 2]) * serial.whole**2
    # Weights for volatility would change which quantiles the average is of.
    plain = restricted(target, target.parts, weights=target.weights / target.calm)
    central = residuals[:, middle_level(target.levels)].astype(float)
    loaded = mean_factors(target.parts, draws)
    weights = step_weights(plain, scales, pilot, covariance, echoes, loaded, central)
    if loaded := refitted(plain, loaded, central, scales, weights.rows * weights.free):
        weights = step_weights(plain, scales, pilot, covariance, echoes, loaded, central)
    smooth = sieve(target, density)
    scores = scores @ (smooth.projector / density).T.astype(np.float32)
    leverage = np.minimum(1 - 1 / without, 1 / np.diff(target.offsets)[target.unit])
    leverage = 1 - (1 - leverage) / serial.level  # Stretched residuals move faster too.
    parts = shift, shape, scores, scales, density, uncertainty, pull, leverage
    return Expansion(*parts, roots, stretch, serial, even, weights, smooth)
