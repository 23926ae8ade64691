"""Three questions about a path, each answered with an interval and a posterior probability."""

from typing import Any

import numpy as np
import pandas as pd

from panelqr import _checks
from panelqr.estimation.fit import Fit
from panelqr.exceptions import CalibrationWarning, warn
from panelqr.results.effects.responses import response_path
from panelqr.results.effects.shocks import unit_means
from panelqr.results.estimates import group_paths
from panelqr.results.intervals import (
    chunks,
    largest_deviation,
    pointwise,
    pooled,
    simultaneous_band,
)
from panelqr.results.levels import level_weights
from panelqr.results.prediction import fitted
from panelqr.results.selection import term_index, unit_shares

# At this autocorrelation of its scores, a unit's error has a fifth more variance than assumed.
_PERSISTENT = 0.1


def tail_effect(
    fit: Fit, term: Any, tau: float, against: float, entity: Any, weights: Any, coverage: float
) -> pd.Series:
    """The effect at ``tau`` less that at ``against``, and the probability that it is negative."""
    grid = fit.spec.quantiles
    difference = level_weights(grid, tau) - level_weights(grid, against, "against")
    if not difference.any():
        raise ValueError(f"tau and against are both {tau:g}. Give two different levels.")
    estimate, paths = response_path(fit, term, entity, weights)
    draws = paths @ difference
    values = [estimate @ difference, *pointwise(draws, coverage), (draws < 0).mean()]
    return pd.Series(values, ["estimate", "lower", "upper", "probability"], dtype=float)


def any_effect(fit: Fit, entity: Any, weights: Any, coverage: float) -> pd.DataFrame:
    """For each slope, the level at which its simultaneous band lies furthest from zero."""
    estimate, draws = group_paths(fit, unit_shares(fit.design, entity, weights))
    lower, upper = simultaneous_band(estimate, draws, coverage)
    deviation, sd = largest_deviation(estimate, draws)
    distance = np.abs(estimate) / sd
    at = distance.argmax(axis=0), np.arange(estimate.shape[1])
    table = {
        "tau": fit.spec.quantiles[at[0]],
        "estimate": estimate[at],
        "lower": lower[at],
        "upper": upper[at],
        "probability": (deviation < distance[at]).mean(axis=0),
    }
    return pd.DataFrame(table, term_index(fit.design)).iloc[1:]


def _persistent(fit: Fit, over_levels: np.ndarray) -> np.ndarray:
    """Which terms have scores that are autocorrelated within units."""
    panel = fit.design.panel
    x = np.clip(fit.coordinates.design(panel.x), fit.posterior.lower, fit.posterior.upper)
    x[:, 1:] -= unit_means(fit.design, x)[panel.unit, 1:]
    above = panel.y > fitted(fit, rearranged=False) @ over_levels
    scores = x * (above - above.mean())[:, None]
    follows = (np.diff(panel.unit) == 0) & (np.diff(panel.period) == 1)
    products = scores[1:][follows] * scores[:-1][follows]
    large = _PERSISTENT * (scores**2).sum(axis=0)
    return products.sum(axis=0) > np.maximum(large, 2 * np.linalg.norm(products, axis=0))


def _warn_of_noise(fit: Fit, over_levels: np.ndarray, found: np.ndarray) -> None:
    """The hierarchy takes for heterogeneity whatever noise the likelihood leaves out."""
    if fit.spec.tempering is False and len(over_levels) > 1:
        cause = "The likelihood counts each row once for each level"
        remedy = "Fit with preset='calibrated' to ask this question."
    else:
        found = found & _persistent(fit, over_levels)
        cause = "The errors are serially dependent"
        remedy = "Lags of the outcome among the regressors may remove the dependence."
        if fit.spec.horizon > 1:
            remedy = "Ask again at a horizon of 1, where outcomes do not overlap."
    if found.any():
        terms = [fit.design.terms[k] for k in np.flatnonzero(found)]
        warn(
            f"{cause}, so sampling noise passes for differences between units. Read the estimates "
            f"and probabilities for {terms} as upper limits. {remedy}",
            CalibrationWarning,
        )


def _warn_of_known_variances(fit: Fit, means: np.ndarray, spread: np.ndarray) -> None:
    """Where the units' ``means`` hold under half of a variance, its draws mostly repeat Sigma."""
    pooled_terms = np.flatnonzero(2 * means.var(axis=0, ddof=1) < spread**2)
    if fit.record.sampler == "variational" and len(pooled_terms):
        warn(
            "The variational sampler takes the variance between units as known, so the intervals "
            f"and probabilities for {[fit.design.terms[k] for k in pooled_terms]} are too sure. "
            "Fit with the default sampler to ask this question.",
            CalibrationWarning,
        )


def heterogeneity(fit: Fit, tau: float | None, negligible: float, coverage: float) -> pd.DataFrame:
    """The SD of each coefficient across units, against a size too small to matter.

    The posterior of an SD never reaches zero, so an interval alone would always say yes.
    """
    negligible = _checks.positive("negligible", negligible)
    coordinates, units = fit.coordinates, pooled(fit.posterior.unit)
    if units.shape[1] < 2:
        raise ValueError("The panel has one unit, so there are no units to compare.")
    grid = fit.spec.quantiles
    over_levels = level_weights(
        grid, float(np.clip(0.5, grid[0], grid[-1])) if tau is None else tau
    )
    x = coordinates.design(fit.design.panel.x)
    # An intercept at x = 0 would mostly reflect the slopes, so it is read at the mean of x. So is
    # the slope of a term that is also in a product.
    to_reported, usual = np.diag(np.abs(np.diag(coordinates.to_data))), fit.in_box(x)
    to_reported[0] = coordinates.y_scale * x.mean(axis=0, where=usual)
    threshold = negligible * np.diag(to_reported) / np.r_[1, x.std(axis=0, where=usual)[1:]]
    used = np.flatnonzero(over_levels)
    spread = np.empty((len(units), len(threshold)))
    for part in chunks(len(units), units[0, :, :2].size):
        at_level = np.einsum("snlp,l->snp", units[part, :, used], over_levels[used])
        spread[part] = (at_level @ to_reported.T).std(axis=1, ddof=1)
    spread[:, fit.posterior.common_terms] = 0  # Exactly, and not to rounding.
    lower, upper = pointwise(spread, coverage)
    table = {
        "estimate": spread.mean(axis=0),
        "lower": lower,
        "upper": upper,
        "threshold": threshold,
        "probability": (spread > threshold).mean(axis=0),
    }
    _warn_of_noise(fit, over_levels, table["probability"] > 0.5)
    means = over_levels @ fit.posterior.unit_mean[:] @ to_reported.T
    _warn_of_known_variances(fit, means, table["estimate"])
    return pd.DataFrame(table, term_index(fit.design))
