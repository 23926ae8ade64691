"""The laws of the factors and of the units' levels, once the debiasing step has moved those.

A lagged outcome that loses persistence leaves to them what it held: a shared trend, and most of the
differences between units. Under the posterior's laws, forecasts would let the first die out at
once, and a new unit would have none of the second.
"""

import numpy as np

from panelqr.equations.factor import Factor
from panelqr.inference.expansion import Draws, Expansion, flat
from panelqr.samplers import Target

_MOST_DRAWS, _MOST_PERSISTENCE, _ROUNDS = 40, 0.999, 3
_NEGLIGIBLE = 0.05  # A move, in the innovations' scale.


def _regress(
    states: np.ndarray, later: np.ndarray, target: Target, scale: float, df: float
) -> tuple[np.ndarray, float, float]:
    """From draws (D, T): the state equation's coefficients, its scale, and the first's error."""
    drivers, prior = np.asarray(target.drivers)[later], target.factor_prior
    x = np.c_[states[:, later - 1].ravel(), np.tile(drivers, (len(states), 1))]
    y, weights = states[:, later].ravel(), np.ones(len(x))
    ridge = np.diag(np.r_[prior.persistence, [prior.drivers] * drivers.shape[1]] ** -2.0)
    for _ in range(_ROUNDS):
        weighted = x.T * weights / (len(states) * scale**2)
        covariance = np.linalg.inv(weighted @ x + ridge)
        squares = (y - x @ (found := covariance @ weighted @ y)) ** 2
        weights = (df + 1) / (df + squares / scale**2)
        scale = np.sqrt(np.average(squares, weights=weights)) + 1e-9
    return found, scale, np.sqrt(covariance[0, 0])


def follow_factor(draws: Draws, target: Target, part: Factor, move: np.ndarray) -> None:
    """Change its dynamics as a regression's would if its path moved so, in place."""
    dynamics, scales = (draws[part.key(name)] for name in ("dynamics", "innovation_scale"))
    seen = np.bincount(target.period, minlength=len(move)) > 0
    later = np.flatnonzero(seen[1:] & seen[:-1]) + 1
    if not len(later) or move.std() < _NEGLIGIBLE * scales.mean():
        return
    states = flat(draws[part.name] + draws[part.key("factor_level")][..., None])
    states = states[:: -(-len(states) // _MOST_DRAWS)]
    df = float(np.median(np.minimum(draws[part.key("innovation_df")], 1e9)))
    old, new = (_regress(states + each, later, target, scales.mean(), df) for each in (0, move))
    away = dynamics[..., 0] - dynamics[..., 0].mean()
    dynamics += new[0] - old[0]
    dynamics[..., 0] += away * (new[2] / old[2] - 1)
    np.clip(dynamics[..., 0], -_MOST_PERSISTENCE, _MOST_PERSISTENCE, out=dynamics[..., 0])
    scales *= new[1] / old[1]


def level_variance(draws: Draws, target: Target, about: Expansion, step: np.ndarray) -> float:
    """What a step adds to the variance of the units' intercepts, as Sigma measures that."""
    before = draws["unit_mean"][:, :, 0] @ about.sieve.projector[0]
    levels = np.array([before, before + about.weights.spread(step)[:, 0, 0]])
    levels -= np.average(levels, axis=1, weights=target.ordinary)[:, None]
    old, new = np.average((levels / target.spread) ** 2, axis=1, weights=target.ordinary)
    return max(new - old, 0.0)
