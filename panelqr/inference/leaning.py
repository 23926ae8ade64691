r"""The part of each unit's loading that its scale and its regressors foretell.

.. math:: E \lambda_i = \bar\lambda + (z_i - \bar z)' \zeta

A short panel pools its loadings almost wholly. About one mean, that leaves part of the shock in the
errors of the units that feel it most, and a slope takes it up if those are the wild units, or those
whose regressors feel it most. So z holds the unit's scale, and each term's slope on the factor.
"""

import numpy as np

from panelqr.data import Panel
from panelqr.data.fences import FAR_SCALE
from panelqr.inference.feedback import demean

# In standard errors. The factor turns to fit a false alarm, which then confirms itself.
_SURE = 3.0
_FAR_VALUE = 4.0  # In standard deviations of a regressor.


def unit_traits(panel: Panel, scales: np.ndarray, x: np.ndarray, factor: np.ndarray) -> np.ndarray:
    """Each unit's relative scale, then the slopes of its standardised terms on the factor."""
    starts, rows = panel.offsets[:-1], factor[panel.period, None] / (factor.std() or 1)
    rows = demean(rows, [panel.unit], np.ones(len(rows)))
    sums = np.add.reduceat(rows * x.clip(-_FAR_VALUE, _FAR_VALUE), starts)
    mass = np.add.reduceat(rows**2, starts)
    # One period at the pooled slope steadies a unit that has hardly met the shock.
    slopes = (sums + sums.sum(axis=0) / (mass.sum() + 1)) / (mass + 1)
    return np.c_[np.minimum(scales, FAR_SCALE), slopes]


def leaning(traits: np.ndarray, sums: np.ndarray, mass: np.ndarray) -> np.ndarray:
    """The units' own loadings, as far as traits surely foretell them, less their weighted mean.

    Traits enter one by one, the surest first, since several may say the same.

    Parameters
    ----------
    traits : ndarray of shape (N, m)
        Of a size near 1.
    sums, mass : ndarray of shape (N,)
        Each own loading times its precision about the prior mean, and that precision.
    """
    mass, sums = mass / mass.sum(), sums / mass.sum()
    x, sums = traits - mass @ traits, sums - mass * sums.sum()
    fitted, sure = np.zeros(len(x)), np.sqrt(_SURE**2 + 2 * np.log(x.shape[1]))
    for _ in range(x.shape[1]):
        # A score test between units, in which neither persistence nor a few units are evidence.
        t = np.abs(sums @ x) / (np.sqrt(sums**2 @ x**2) + 1e-300) * (mass @ x**2 > 1e-12)
        if not (force := np.clip(t[k := t.argmax()] - sure + 0.5, 0, 1)):
            break
        trait = x[:, k] / np.sqrt(mass @ x[:, k] ** 2)
        line = (sums @ trait) * trait
        fitted += force * line
        sums, x = sums - mass * line, x - np.outer(trait, (mass * trait) @ x)
    return fitted
