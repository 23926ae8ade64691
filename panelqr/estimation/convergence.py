"""The check that every fit makes of itself."""

import numpy as np

RHAT, ESS = 1.05, 100
# Variances mix more slowly than averages, and estimates depend on them less.
VARIANCE_RHAT = 1.2
_WATCHED = (0.05, 0.5, 0.95)


def rhat_and_ess(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rank-normalised split R-hat and bulk effective sample size, of (chain, draw, ...) draws."""
    from arviz_stats.base import array_stats

    draws = np.asarray(draws, dtype=float)
    ess = array_stats.ess(draws, chain_axis=0, draw_axis=1, method="bulk")
    if len(draws) == 1:  # R-hat needs two chains, so the halves stand in.
        draws = draws[0, : draws.shape[1] // 2 * 2].reshape(2, -1, *draws.shape[2:])
    if draws.shape[1] < 4:
        return np.full(np.shape(ess), np.inf), np.asarray(ess)
    return np.asarray(array_stats.rhat(draws, chain_axis=0, draw_axis=1)), np.asarray(ess)


def worst(
    average: np.ndarray, levels: np.ndarray, ends: bool = True
) -> tuple[float, float, int, float]:
    """The largest R-hat and least sample size of the average path, and the term and level of it.

    Neighbouring levels move together, so a few levels and both ends of the grid stand for all.
    """
    nearest = np.abs(levels[:, None] - _WATCHED).argmin(axis=0)
    watched = np.union1d(nearest, [0, len(levels) - 1]) if ends else np.unique(nearest)
    rhat, ess = rhat_and_ess(average[:, :, watched])
    rhat, ess = np.where(np.isnan(rhat), np.inf, rhat), np.nan_to_num(ess)
    level, term = np.unravel_index(ess.argmin() if rhat.max() <= RHAT else rhat.argmax(), ess.shape)
    return float(rhat.max()), float(ess.min()), int(term), float(levels[watched[level]])


def worst_variance(covariance: np.ndarray) -> tuple[float, int]:
    """The largest R-hat on Sigma's diagonal, and its term. Averages can hide these."""
    with np.errstate(invalid="ignore", divide="ignore"):  # A sampler may hold Sigma fixed.
        rhat = rhat_and_ess(np.diagonal(covariance, axis1=2, axis2=3))[0]
    rhat = np.where(np.isnan(rhat), 1.0, rhat)
    return float(rhat.max()), int(rhat.argmax())
