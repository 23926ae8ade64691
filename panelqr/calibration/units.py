"""What serial dependence adds to the error of each unit's path."""

import numpy as np

from panelqr.calibration.longrun import persistence_factor, within_units
from panelqr.samplers import Target
from panelqr.samplers.scores import unit_grams


def excess_roots(
    target: Target,
    scores: np.ndarray,
    curvature: np.ndarray,
    covariance: np.ndarray,
    horizon: int,
) -> np.ndarray:
    """Square roots, of shape (N, p, p), of the variance that the posterior leaves out.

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
    """
    unit, starts, terms = target.unit, target.offsets[:-1], target.x.shape[1]
    mass = np.add.reduceat(curvature, starts)
    means = np.add.reduceat(target.x * curvature[:, None], starts) / mass[:, None]
    means[:, 0] = 0
    x = target.x - means[unit]
    grams = unit_grams(x, curvature, target.offsets)
    # Units count by their rows, not by their precision.
    trust = np.diff(target.offsets) / mass
    standard = x * (scores * np.sqrt(trust)[unit])[:, None]
    actual = (within_units(target, standard, horizon) ** 2).sum(axis=0)
    actual *= persistence_factor(target, standard, horizon)
    assumed = trust @ np.diagonal(grams, axis1=1, axis2=2)
    excess = np.sqrt(np.maximum(actual / (assumed + 1e-9 * len(x)) - 1, 0))

    values, vectors = np.linalg.eigh(grams)
    root = (vectors * np.sqrt(np.maximum(values, 0))[:, None, :]) @ vectors.swapaxes(1, 2)
    uncentre = np.tile(np.eye(terms), (len(mass), 1, 1))
    uncentre[:, :, 0] += means
    precision = uncentre @ grams @ uncentre.swapaxes(1, 2)
    precision += np.linalg.inv(covariance) / target.spread[:, None, None] ** 2
    return np.linalg.solve(precision, uncentre @ (excess[:, None] * root))
