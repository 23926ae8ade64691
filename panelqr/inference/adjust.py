"""Turning posterior draws into draws whose intervals hold in repeated samples.

The mean over units of each adjusted draw is the adjusted average, so every table, band and risk
measure that is made from them agrees with the others. The units' draws hold the q terms that vary.
A common term's are the average's.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from panelqr.equations.loadings import mean_factors
from panelqr.equations.shifts import drawn_shifts, restricted
from panelqr.equations.smoothed_loss import (
    remote_scales,
    residuals_of,
    row_scales,
    smoothed_density,
    smoothed_scores,
)
from panelqr.inference.average import Sieve, Weights, sieve, step_weights
from panelqr.inference.clusters import clustered_noise, shortfall
from panelqr.inference.feedback import summing
from panelqr.inference.longrun import Noise, sampling_noise
from panelqr.inference.nuisance import lagged_terms
from panelqr.inference.pilot import Pilot
from panelqr.inference.population import move_population
from panelqr.inference.shapes import POOLED, pool_shapes
from panelqr.inference.units import centred_within, serial_excess
from panelqr.numerics.algebra import row_forms
from panelqr.numerics.stacks import premultiplied
from panelqr.samplers import Target
from panelqr.samplers.passes.mixture import normals

Draws = dict[str, np.ndarray]

_STEPS, _VARIANCE_DRAWS, _CHUNK, _GAP_TERMS = 3, 200, 4_000_000, 6
# A little added variance keeps Monte Carlo error from flipping the signs of small residuals.
_BLUR = 0.15


@dataclass(frozen=True)
class _Expansion:
    """The check loss to first order about the posterior mean.

    Attributes
    ----------
    shift, shape : ndarray of shapes (n,) and (L, p)
        Each row's mean shift, and the mean population path less its level.
    scores : ndarray of shape (n, K)
        ``tau - 1(residual < 0)`` over the density, on the sieve.
    scales, density : ndarray of shapes (n,) and (L,)
        A row's density at a level is the level's density over the row's scale.
    variance : ndarray of shape (2, n)
        The error of each row's fit had the row been left out, as :func:`smoothed_scores` takes it.
    pull : callable
        From residuals by row and level, how far each row has drawn its fit towards itself.
    roots, stretch : ndarray of shapes (N, q, q) and (N,)
        The size of the error that the posterior leaves out of each unit's level and scale.
    """

    shift: np.ndarray
    shape: np.ndarray
    scores: np.ndarray
    scales: np.ndarray
    density: np.ndarray
    variance: np.ndarray
    pull: Callable[[np.ndarray], np.ndarray]
    roots: np.ndarray
    stretch: np.ndarray
    weights: Weights
    sieve: Sieve


def _flat(values: np.ndarray) -> np.ndarray:
    return values.reshape(values.shape[0] * values.shape[1], *values.shape[2:])


def _common(draws: Draws, target: Target) -> np.ndarray:
    """The posterior mean of the common terms' paths, of shape (L, p - q)."""
    return draws["average"][..., target.common].mean(axis=(0, 1))


def _fit_variance(draws: Draws, thin: int, target: Target, weights: np.ndarray) -> np.ndarray:
    """The posterior variance of each row's fitted location, its levels averaged by ``weights``."""
    unit, rows = draws["unit"], (target.shifts, draws, target)
    count = len(_flat(unit))
    chosen = range(0, count, -(-count // _VARIANCE_DRAWS))
    centre, mean_shift = weights @ draws["unit_mean"], drawn_shifts(*rows)
    total, narrow = np.zeros(len(target.y)), weights.astype(np.float32)[None]
    common = weights @ (draws["average"][:, ::thin, :, target.common] - _common(draws, target))
    for chain, d in (divmod(each, unit.shape[1]) for each in chosen):
        own = premultiplied(narrow, unit[chain, d])[:, 0] - centre
        error = drawn_shifts(*rows, kept=(chain, d), thin=thin)
        error -= mean_shift
        error += np.einsum("nk,nk->n", target.own_x, own.take(target.unit, axis=0))
        error += target.common_x @ common[chain, d]
        total += np.square(error, out=error)
    return total / len(chosen)


def _unweight(draws: Draws, target: Target, errors: np.ndarray, sizes: np.ndarray) -> None:
    """Move the units' intercepts from the quantiles of calm rows to those of all rows.

    The step that follows is shared out as if it were small, which this one is not in the tails.
    """
    order, found = errors.argsort(), []
    for weights in (target.weights / target.calm, target.weights):
        below = weights[order].cumsum() - weights[order] / 2
        found.append(np.interp(target.levels * weights.sum(), below, errors[order]))
    powers = np.vander(special.ndtri(target.levels), min(_GAP_TERMS, len(target.levels)))
    moves = np.outer(sizes, powers @ np.linalg.lstsq(powers, found[0] - found[1])[0])
    draws["unit"][..., 0] += moves.astype(draws["unit"].dtype)
    draws["unit_mean"][..., 0] += moves
    draws["average"][..., 0] += moves.mean(axis=0)


def _expand(
    draws: Draws, thin: int, target: Target, pilot: Pilot, horizon: int, lagged: np.ndarray
) -> _Expansion:
    shift = drawn_shifts(target.shifts, draws, target)
    covariance = draws["covariance"].mean(axis=(0, 1))
    shape = target.basis[:, 1:] @ draws["coefficients"].mean(axis=(0, 1))[:, 1:].T
    residuals = residuals_of(target, draws["unit_mean"], _common(draws, target), shift)
    scores = target.levels.astype(np.float32) - (residuals < 0)
    variance = _fit_variance(draws, thin, target, target.power / target.power.sum())
    scales = row_scales(target, pilot.residuals, pilot.unit_scale)
    scales = remote_scales(target, scales, residuals, variance)
    density = smoothed_density(residuals, target.levels, variance, scales)

    rates = target.power / draws["scale"].mean(axis=(0, 1))
    trust = target.weights / draws["unit_scale"].mean(axis=(0, 1))[target.unit]
    curvature, rates = trust * (rates @ density) / scales, rates.astype(np.float32)
    own = target.own
    roots, echo = serial_excess(own, trust * (scores @ rates), curvature, covariance, horizon)
    # The other units offset this error in the average, which they cannot do for a giant's.
    roots /= np.where(target.apart, np.maximum(pilot.unit_scale, 1), 1)[:, None, None]
    excess = row_forms(own.x, roots @ roots.swapaxes(1, 2), target.unit)
    if (excess / scales**2).mean() > (variance / scales**2).mean() / 4:
        density = smoothed_density(residuals, target.levels, variance + excess, scales)
    stretch = target.relative_scale * pilot.unit_scale_error * target.unit_scales * target.ordinary
    # A posterior mean is the mean without the row, plus that one's variance times the row's score.
    expected = smoothed_scores(
        residuals, target.levels, np.array([variance, 0 * variance]), 0 * density
    )
    without = 1 / np.maximum(1 - (variance + echo) * curvature, 0.5)
    reach = (variance + echo) * without * trust
    # The pull shrinks with the residual. Held fixed, it would make the step overshoot.
    slope, mix = without - 1, (rates * density / (rates @ density)).astype(np.float32)
    still = reach * (expected @ rates) - slope * (residuals @ mix)

    def pull(moved: np.ndarray) -> np.ndarray:
        return (still + slope * (moved @ mix)).astype(np.float32)[:, None]

    # A scale made from absolute residuals leans on a tail row about half as much as a posterior's.
    uncertainty = np.array([(variance + excess) * without, stretch[target.unit] ** 2 / 2])
    # Weights for volatility would change which quantiles the average is of.
    plain = restricted(target, target.parts, weights=target.weights / target.calm)
    loaded = mean_factors(target.parts, draws)
    weights = step_weights(plain, scales, pilot.unit_scale, covariance, lagged, horizon, loaded)
    smooth = sieve(target, density)
    scores = scores @ (smooth.projector / density).T.astype(np.float32)
    parts = shift, shape, scores, scales, density, uncertainty, pull, roots, stretch
    return _Expansion(*parts, weights, smooth)


def _bias(draws: Draws, target: Target, about: _Expansion) -> tuple[np.ndarray, np.ndarray]:
    """The step, on the sieve, that brings the equally weighted scores to zero, and those scores.

    Each row has pulled its fit towards itself, which makes residuals too narrow. With that pull
    undone they are too wide, by the error of the fit. So the step is found with that error, and
    again with about twice its variance, and extrapolated to none (Cook and Stefanski, 1994).
    """
    smoother = (about.sieve.projector / about.density).T.astype(np.float32)
    growth = (about.shape @ target.boxed_x.mean(axis=0)) ** 2
    # Moving the units does not use up the part of the step that their rows cannot see.
    weights = about.weights
    unseen = np.eye(target.x.shape[1]) - np.tensordot(
        weights.units, weights.shares, ((0, 2), (0, 1))
    )
    unseen[target.common, target.common] -= 1
    mean = _common(draws, target)
    step, found = np.zeros(about.sieve.used.shape), []
    for added in (_BLUR, 1 + _BLUR):
        variance = about.variance * [[added], [1]]
        for damping in np.linspace(1, 0.7, _STEPS):
            moved = premultiplied(about.sieve.shapes, weights.spread(step))
            shift = about.shift - weights.given @ step[0]
            common = mean + about.sieve.shapes @ step[:, target.common]
            residuals = residuals_of(target, draws["unit_mean"] + moved, common, shift)
            residuals += about.pull(residuals)
            scores = smoothed_scores(residuals, target.levels, variance, growth) @ smoother
            rest = scores.T @ weights.rows - step @ unseen.T
            step = step + damping * about.sieve.used * rest
        found.append((step, scores))
    step, scores = ((2 + _BLUR) * a - (1 + _BLUR) * b for a, b in zip(*found, strict=True))
    return step, scores


def _sandwich(
    rng: np.random.Generator,
    draws: Draws,
    thin: int,
    target: Target,
    about: _Expansion,
    noises: tuple[Noise, Noise],
) -> np.ndarray:
    """The change to each draw of the average.

    The step would undo a draw's distance from the posterior mean, as far as the scores can see it.
    So that part goes, and the scores' own sampling error takes its place.
    """
    (chains, count, _, terms), projector = draws["average"].shape, about.sieve.projector
    average = projector @ draws["average"]
    change = average.mean(axis=(0, 1)) - average
    # What the scores cannot see: the error of units whose own rows say little.
    unseen = np.eye(terms)[:, target.varying] / target.n_units - about.weights.units
    unseen = unseen.transpose(0, 2, 1).reshape(-1, terms)
    narrow, kept = projector.astype(np.float32), draws["unit"].shape[1]
    left = [
        premultiplied(narrow, paths).transpose(1, 0, 2).reshape(len(narrow), -1) @ unseen
        for paths in _flat(draws["unit"])
    ]
    hidden = np.reshape(left, (chains, kept, -1, terms))[:, np.arange(count) // thin]
    change += hidden - hidden.mean(axis=(0, 1))
    for shift in target.shifts:
        values, codes = draws[shift.name], shift.codes(target)
        entries = shift.entries(draws.get("loadings_mean"), target.unit) / about.scales
        exposure = summing(codes) * entries @ about.weights.rows
        change[:, :, 0] -= (values - values.mean(axis=(0, 1))) @ exposure

    degree, term = np.nonzero(about.sieve.used)
    for noise in noises:
        change[:, :, degree, term] += noise.draw(rng, chains * count).reshape(chains, count, -1)
    return change * about.sieve.used


def _between_clusters(
    draws: Draws,
    target: Target,
    about: _Expansion,
    scores: np.ndarray,
    clusters: Sequence[np.ndarray],
) -> Noise:
    """The step's clustered error. A unit's slopes took up part of its scores, which is put back."""
    paths, ordinary = about.sieve.projector @ draws["unit_mean"], target.ordinary
    departures = (paths - np.average(paths, axis=0, weights=ordinary)) * ordinary[:, None, None]
    x = centred_within(target.own, target.weights / about.scales)[0][:, 1:] / about.scales[:, None]
    taken = [np.einsum("nk,nk->n", x, each[target.unit, 1:]) for each in departures.swapaxes(0, 1)]
    (degree, term), rows = np.nonzero(about.sieve.used), about.weights.rows
    influence = (scores + np.column_stack(taken))[:, degree] * rows[:, term]
    return clustered_noise(influence, (rows**2 / (rows**2).sum(axis=0))[:, term], clusters)


def _move_population(
    draws: Draws, target: Target, about: _Expansion, change: np.ndarray, debias: bool
) -> None:
    """The population follows the mean of the units that are not apart, and keeps its own spread."""
    shares = np.average(about.weights.shares, axis=0, weights=target.ordinary)
    shares = target.joined(shares.T, np.eye(shares.shape[1])[:, target.common])
    change, coefficients = about.sieve.shapes @ change @ shares, draws["coefficients"]
    if debias:
        own = np.average(draws["unit_mean"], axis=0, weights=target.ordinary)
        change += target.joined(own, _common(draws, target))
        change -= target.basis @ coefficients.mean(axis=(0, 1)).T
    move_population(coefficients, change, target.basis, target.cone)


def _unit_noise(rng: np.random.Generator, count: int, about: _Expansion) -> tuple[np.ndarray, ...]:
    """Errors in the units' levels and scales, which leave the average where it is."""
    shocks = normals(rng, (count, len(about.roots), about.roots.shape[1] + 1))
    level = np.einsum("ikj,dij->dik", about.roots, shocks[:, :, 1:])
    stretch, shares = about.stretch * shocks[:, :, 0], about.stretch / (about.stretch.mean() or 1)
    stretch -= shares * stretch.mean(axis=1, keepdims=True)
    return about.weights.centred(level[:, :, None]), stretch


def adjust(
    rng: np.random.Generator,
    draws: Draws,
    thin: int,
    target: Target,
    pilot: Pilot,
    horizon: int,
    debias: bool,
    sandwich: bool,
    clusters: Sequence[np.ndarray] = (),
) -> np.ndarray:
    """Correct the paths and give them their sampling variance, in place.

    It returns the positions of the terms that were jackknifed.
    """
    errors = pilot.residuals / pilot.unit_scale[target.unit]
    lagged = lagged_terms(target, errors, horizon) if debias else np.zeros(0, int)
    if debias and np.ptp(target.calm):
        _unweight(draws, target, errors, pilot.unit_scale)
    about = _expand(draws, thin, target, pilot, horizon, lagged)
    step, scores = _bias(draws, target, about)
    step *= debias
    change = np.tile(step, (*draws["average"].shape[:2], 1, 1))
    if sandwich:
        rows, whole = about.weights.rows, about.weights.whole
        noises = sampling_noise(target, scores, rows, about.sieve.used, horizon, whole)
        change += _sandwich(rng, draws, thin, target, about, noises)
    of_population = change.copy()
    if sandwich and clusters:
        noise, used = (
            _between_clusters(draws, target, about, scores, clusters),
            about.sieve.used > 0,
        )
        population = target.basis @ draws["coefficients"].swapaxes(-1, -2)
        for each, paths in ((change, draws["average"]), (of_population, population)):
            each[..., used] += shortfall(
                rng, noise, (about.sieve.projector @ paths + each)[..., used]
            )
    _move_population(draws, target, about, of_population, debias)
    draws["average"] += about.sieve.shapes @ change
    for part, given in zip(target.shifts, about.weights.shifts, strict=True):
        draws[part.name] -= change[:, :, 0] @ given.T

    weights, means = about.weights, (draws["unit_mean"], draws["covariance"].mean(axis=(0, 1)))
    shapes = pool_shapes(target.own, about.sieve, about.scores, about.scales, *means, horizon)
    correction = 0 * weights.spread(step)
    if debias and shapes:
        correction[:, POOLED] = weights.centred(shapes.correction())
    draws["unit_mean"] += about.sieve.shapes @ (weights.spread(step) + correction)
    unit, change = _flat(draws["unit"]), _flat(change[:, ::thin])
    size, shape = max(_CHUNK // unit[0].size, 1), about.shape[:, target.varying]
    for start in range(0, len(unit), size):
        block = unit[start : start + size]
        moved = weights.spread(change[start : start + size]) + correction
        if sandwich:
            if shapes:
                moved[:, :, POOLED] += weights.centred(shapes.redraw(rng, block))
            level, stretch = _unit_noise(rng, len(block), about)
            moved[:, :, :1] += level
            block += stretch.astype(np.float32)[:, :, None, None] * shape.astype(np.float32)
        block += premultiplied(about.sieve.shapes.astype(np.float32), moved.astype(np.float32))
    return lagged
