"""The levels at which the likelihood is evaluated, and the kernel's modes there.

A tempered likelihood is a quadrature over levels, so a few nodes serve for a fine grid. The loss
at any other level is interpolated. The paths at the other levels then appear only in the prior,
from which they are drawn given the nodes.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from panelqr.equations.state import Target
from panelqr.numerics.bundles import by_address
from panelqr.numerics.simd import LANES, aligned, padded

NODES = 24
# Powers that count each row once add up to about 1. The paper's add up to the number of levels.
_TEMPERED = 4.0
# A kernel under which neighbouring nodes are less alike than this needs every level.
_ALIKE = 0.8
_LOG_VARIANCES = np.linspace(-30.0, 15.0, 2251)


@by_address
class Modes(NamedTuple):
    """For J length scales, a path at K nodes as a sum of modes whose coefficients are independent.

    The modes are also orthogonal under the likelihood's curvature. Last axes of K are padded.

    Attributes
    ----------
    shapes, transposed : ndarray of shape (J, K, K)
        Modes by nodes, and nodes by modes. A coefficient has the variance Sigma.
    sizes : ndarray of shape (J, K)
        Each mode's length under ``curvature``.
    loads : ndarray of shape (J, M, K)
        The population's basis, on modes of length 1.
    basis, curvature : ndarray of shapes (M, K) and (K,)
        That basis at the nodes, and each node's share of the log likelihood's curvature.
    nodes, leading : int
        K before padding; and how many modes the likelihood informs, in whole vectors.
    log_prior, log_shape : ndarray of shape (J,)
        As in ``Process``.
    variance_prior : ndarray of shape (2, any)
        Evenly spaced logs of a relative variance, and their log prior.
    """

    shapes: np.ndarray
    transposed: np.ndarray
    sizes: np.ndarray
    loads: np.ndarray
    basis: np.ndarray
    curvature: np.ndarray
    nodes: int
    leading: int
    log_prior: np.ndarray
    log_shape: np.ndarray
    variance_prior: np.ndarray


def pad(values: np.ndarray, filler: float = 0.0) -> np.ndarray:
    """Lengthen the last axis to whole vectors."""
    count = values.shape[-1]
    result = aligned((*values.shape[:-1], padded(count)))
    result[..., :count], result[..., count:] = values, filler
    return result


def choose_nodes(target: Target) -> np.ndarray:
    """The places of both ends of the grid, and of levels about evenly spread in normal scores."""
    scores, nodes = special.ndtri(target.levels), np.arange(len(target.levels))
    # A few levels past whole vectors are not worth another vector.
    count = min(NODES, LANES * max(round(len(nodes) / LANES), 2))
    if len(nodes) <= count or target.power.sum() > _TEMPERED or not target.diagonal:
        return nodes
    gaps, step = np.diff(scores), np.inf
    for _ in range(30):  # Levels that are further apart than a step are all nodes.
        along = np.r_[0, np.minimum(gaps, step).cumsum()]
        step = along[-1] / (count - 1)
    nodes = np.unique(np.abs(along - step * np.arange(count)[:, None]).argmin(axis=1))
    root = target.process.factor(int(target.process.log_prior.argmax()))[nodes]
    rough = (root[1:] * root[:-1]).sum(axis=1).min(initial=1) < _ALIKE
    return np.arange(len(scores)) if rough else nodes


def interpolation(levels: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """The matrix that takes the check loss at the nodes to that at all levels.

    Over the normal density, the loss is nearly constant, and exactly so for Gaussian errors.
    """
    scores = special.ndtri(levels)
    weights = np.array([np.interp(scores, scores[nodes], row) for row in np.eye(len(nodes))])
    return weights * np.exp((scores[nodes, None] ** 2 - scores**2) / 2)


def _variance_prior(target: Target) -> np.ndarray:
    """A prior is the user's Python, so compiled code reads it from a table."""
    if not target.diagonal:
        return np.zeros((2, 0))
    with np.errstate(all="ignore"):
        density = target.covariance_prior.log_density(np.exp(_LOG_VARIANCES))
    return np.array([_LOG_VARIANCES, density + _LOG_VARIANCES])


def find_modes(
    target: Target, nodes: np.ndarray, curvature: np.ndarray
) -> tuple[Modes, np.ndarray]:
    """The modes, and what takes a path at the nodes to its expected one: (J, L, K), or empty."""
    process, root = target.process, np.sqrt(curvature)
    roots = (process.factor(index) for index in range(len(process.length_scales)))
    covariances = np.array([each @ each[nodes].T for each in roots]) * root
    values, vectors = np.linalg.eigh(root[:, None] * covariances[:, nodes])
    sizes = np.sqrt(np.maximum(values, 1e-15 * values[:, -1:]))[:, ::-1]
    vectors = vectors[:, :, ::-1].copy()
    # An eigenvector's sign is arbitrary; a mode should change little with the length scale.
    flips = (vectors[1:] * vectors[:-1]).sum(axis=1) < 0
    vectors[1:] *= np.cumprod(1 - 2 * flips, axis=0)[:, None]
    transposed, basis = vectors * sizes[:, None] / root[:, None], target.basis[nodes].T
    modes = Modes(
        pad(transposed.swapaxes(1, 2)),
        pad(transposed),
        pad(sizes, filler=1e-100),
        pad(basis * root @ vectors),
        pad(basis),
        pad(curvature),
        len(nodes),
        LANES if target.power.sum() < _TEMPERED else padded(len(nodes)),
        process.log_prior,
        process.log_shape,
        _variance_prior(target),
    )
    if len(nodes) == len(target.levels):
        return modes, np.zeros(0)
    return modes, covariances @ (vectors / sizes[:, None] ** 2) @ (vectors.swapaxes(1, 2) * root)
