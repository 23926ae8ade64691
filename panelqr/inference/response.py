r"""How fast the sums of scores fall with the step: the outer part of Powell's sandwich.

.. math:: J(\tau) = \sum_{it} z_{it} z_{it}' \, g_{it}(\tau) / g(\tau), \qquad
          \sum_{it} z_{it} z_{it}' = I

The step's weights make J the identity if the rows' scales describe the errors. They do not if, say,
the spread is least at a regressor's mean. So J is measured, and shrunk to that by its noise.
"""

import numpy as np

from panelqr.inference.average import Sieve

# A departure counts from so many standard errors on, and no slope is taken to be less than this.
_SURE, _LEAST_SLOPE = 2.0, 0.1


def _power(matrices: np.ndarray, power: float, least: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrices)
    return vectors * np.maximum(values, least)[..., None, :] ** power @ vectors.swapaxes(-1, -2)


def step_response(rows: np.ndarray, densities: np.ndarray, sieve: Sieve) -> np.ndarray:
    """The matrix that takes an error of the sums to the step's, in the coefficients that are used.

    Parameters
    ----------
    rows : ndarray of shape (n, p)
        The step's weights, over the roots of the rows' scales.
    densities : ndarray of shape (n, L)
        A kernel at each residual over its row's scale, up to a factor for each level.
    """
    sizes = np.linalg.norm(rows, axis=0) + 1e-300
    gram = rows.T @ rows / np.outer(sizes, sizes)
    whiten, colour = _power(gram, -0.5, 1e-9) / sizes[:, None], _power(gram, 0.5, 1e-9) * sizes
    z, means = rows @ whiten, densities.mean(axis=0, dtype=float)
    smoother = (sieve.projector / np.maximum(means, 1e-30)).T.astype(densities.dtype)
    excess = densities @ smoother - means @ smoother
    found = np.array([z.T * each @ z for each in excess.T])
    noise = excess.var(axis=0)[:, None, None] * (z.T**2 @ z**2)
    found *= np.maximum(1 - _SURE**2 * noise / (found**2 + 1e-300), 0)
    found *= sieve.used[:, :, None] * sieve.used[:, None]
    slopes = np.eye(len(gram)) + np.tensordot(sieve.shapes, found, 1)
    by_level = whiten @ _power(slopes, -1, _LEAST_SLOPE) @ colour
    moves = np.einsum("la,lkj,bl->akbj", sieve.shapes, by_level, sieve.projector, optimize=True)
    return moves[sieve.used > 0][:, sieve.used > 0]
