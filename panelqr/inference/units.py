"""What serial dependence adds to the error of each unit's path."""

from collections.abc import Mapping

import numpy as np

from panelqr.equations.loadings import mean_factors, prior_of
from panelqr.inference.longrun import long_run_variance
from panelqr.inference.ridges import Ridges
from panelqr.numerics.algebra import unit_grams
from panelqr.samplers import Target

_CLIP = 6.0  # In median absolute errors.


def centred_within(target: Target, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The design less each unit's means, and each unit's matrix that takes its rows back."""
    starts = target.offsets[:-1]
    means = np.add.reduceat(target.x * weights[:, None], starts)
    means /= np.add.reduceat(weights, starts)[:, None]
    means[:, 0] = 0
    uncentre = np.tile(np.eye(means.shape[1]), (len(means), 1, 1))
    uncentre[:, :, 0] += means
    return target.x - means[target.unit], uncentre


def serial_excess(
    target: Target,
    scores: np.ndarray,
    curvature: np.ndarray,
    covariance: np.ndarray,
    horizon: int,
) -> np.ndarray:
    """What the posterior leaves out, were each unit's rows dependent.

    For a shift of a unit's whole path the likelihood has curvature J, and takes its score's
    variance to be J too. If that is really V, the estimate's variance is short by ``P (V - J) P``,
    with P the posterior's. The prior keeps its share, because P is small where the unit is pooled.
    V is J times a ratio for each term, estimated from all units together.

    Parameters
    ----------
    scores, curvature : ndarray of shape (n,)
        Each row's first and second derivative for a shift of its quantiles at all levels.
    covariance : ndarray of shape (p, p)
        Sigma.

    Returns
    -------
    ndarray of shape (N, p, p)
        Square roots of the missing variance.
    """
    unit, mass = target.unit, np.add.reduceat(curvature, target.offsets[:-1])
    x, uncentre = centred_within(target, curvature)
    grams = unit_grams(x, curvature, target.offsets)
    # Units count by their rows, not by their precision.
    trust = target.ordinary * np.diff(target.offsets) / mass
    standard = x * (scores * np.sqrt(trust)[unit])[:, None]
    actual = long_run_variance(target, standard, horizon)
    assumed = trust @ np.diagonal(grams, axis1=1, axis2=2)
    excess = np.sqrt(np.maximum(actual / (assumed + 1e-9 * len(x)) - 1, 0))

    values, vectors = np.linalg.eigh(grams)
    root = (vectors * np.sqrt(np.maximum(values, 0))[:, None, :]) @ vectors.swapaxes(1, 2)
    precision = uncentre @ grams @ uncentre.swapaxes(1, 2)
    precision += np.linalg.inv(covariance) / target.spread[:, None, None] ** 2
    return (np.linalg.solve(precision, uncentre) * excess) @ root


def unit_ridges(
    draws: Mapping[str, np.ndarray],
    target: Target,
    mix: np.ndarray,
    errors: np.ndarray,
    curvature: np.ndarray,
    scales: np.ndarray,
) -> Ridges:
    """The units' slopes and loadings fitted again, from their ``errors`` at a mix of levels."""
    own = mix @ draws["unit_mean"]
    x, own = target.own_x, own - np.average(own, axis=0, weights=target.ordinary)
    ridge = np.outer(target.spread**-2.0, 1 / draws["covariance"].mean(axis=(0, 1)).diagonal())
    if loaded := mean_factors(target.parts, draws):
        x = np.c_[x, (loaded[0] - loaded[0].mean(axis=0))[target.period]]
        own, ridge = (
            np.c_[own, loaded[1] - loaded[1].mean(axis=0)],
            np.c_[ridge, prior_of(target).sd ** -2],
        )
    own[:, 0] = ridge[:, 0] = 0
    most = _CLIP * np.median(np.abs(errors))
    y = errors.clip(-most, most) + np.einsum("nk,nk->n", x, own[target.unit]) / scales
    return Ridges(target, x, ridge, curvature, scales, y)
