"""What serial dependence adds to the error of each unit's path."""

import numpy as np

from panelqr.inference.longrun import long_run_variance
from panelqr.numerics.algebra import row_forms, unit_grams
from panelqr.samplers import Target


def centred_within(target: Target, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The design less each unit's means, and each unit's matrix that takes its rows back."""
    starts = target.offsets[:-1]
    means = np.add.reduceat(target.x * weights[:, None], starts)
    means /= np.add.reduceat(weights, starts)[:, None]
    means[:, 0] = 0
    uncentre = np.tile(np.eye(means.shape[1]), (len(means), 1, 1))
    uncentre[:, :, 0] += means
    return target.x - means[target.unit], uncentre


def _beside(values: np.ndarray, unit: np.ndarray) -> np.ndarray:
    """The mean of ``values`` in the rows before and after. A row at a unit's end stands in."""
    same = unit[1:] == unit[:-1]
    before = np.r_[values[0], np.where(same, values[:-1], values[1:])]
    after = np.r_[np.where(same, values[1:], values[:-1]), values[-1]]
    return (before + after) / 2


def serial_excess(
    target: Target,
    scores: np.ndarray,
    curvature: np.ndarray,
    covariance: np.ndarray,
    horizon: int,
) -> tuple[np.ndarray, np.ndarray, float]:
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
    roots : ndarray of shape (N, p, p)
        Square roots of the missing variance.
    pull : ndarray of shape (n,)
        How far a row's neighbours move its fit, for each unit of the row's own score.
    echo : float
        What they add to the row's own pull on its unit's level, as a multiple of it.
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
    reach = np.linalg.solve(precision, uncentre)
    # Only dependence adds to the pull: the posterior already has that of the row's own score.
    echo = np.maximum(actual / ((standard**2).sum(axis=0) + 1e-9 * len(x)) - 1, 0)
    pull = row_forms(target.x, (reach * echo) @ np.linalg.inv(uncentre), unit)
    # Neighbours pull a level with their own weights. They pull a slope only if like the row.
    level = echo[0] * np.einsum("nk,nk->n", target.x, reach[unit, :, 0])
    pull += level * (_beside(target.weights, unit) / target.weights - 1)
    return (reach * excess) @ root, np.maximum(pull, 0), float(echo[0])
