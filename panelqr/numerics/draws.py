"""Draws that NumPy's generator does not have."""

import numpy as np
from scipy import special
from scipy.linalg import lapack


def pick(rng: np.random.Generator, values: np.ndarray, log_weights: np.ndarray) -> float:
    """Draw one of ``values`` by the Gumbel-max trick."""
    return float(values[np.argmax(log_weights + rng.gumbel(size=len(values)))])


def _between(rng: np.random.Generator, low: float, high: float) -> float:
    """A standard normal given that it lies between two bounds, accurate far into either tail."""
    if low + high > 0:
        return -_between(rng, -high, -low)
    top = special.log_ndtr(high)
    share = -np.expm1(special.log_ndtr(low) - top)
    return float(special.ndtri_exp(top + np.log1p(-share * rng.random())))


def draw_gaussian(
    rng: np.random.Generator, precision: np.ndarray, linear: np.ndarray, limit: float = np.inf
) -> np.ndarray:
    """From N(P^-1 b, P^-1), given that the last entry is smaller in size than ``limit``."""
    # For a few unknowns, NumPy's wrappers take several times as long as the work.
    root, failed = lapack.dpotrf(precision)
    if failed:
        raise np.linalg.LinAlgError("Matrix is not positive definite")
    centre, shock = lapack.dtrtrs(root, linear, trans=1)[0], rng.standard_normal(len(linear))
    if limit < np.inf:
        reach = limit * root[-1, -1]
        shock[-1] = _between(rng, -reach - centre[-1], reach - centre[-1])
    return lapack.dtrtrs(root, centre + shock)[0]
