r"""Joint tests on the panel-average path.

.. math:: W = \bar c' V^{-1} \bar c

The contrasts c are zero under the hypothesis, and their mean and covariance are the draws'. Paths
are smooth, so over many levels V is nearly singular. Each path is first reduced to a few
polynomials in the level.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize, special

from panelqr import _checks, limits
from panelqr.data.formula.constraints import linear_constraints
from panelqr.estimation.fit import Fit
from panelqr.exceptions import CalibrationWarning, warn
from panelqr.inference.tempering import level_shares
from panelqr.results.estimates import group_paths
from panelqr.results.levels import level_weights
from panelqr.results.selection import term_position

_SINGULAR = 1e-10


@dataclass(frozen=True)
class WaldTest:
    """The outcome of ``wald_test`` or ``equal_slopes``.

    Attributes
    ----------
    hypothesis : str
        What was tested.
    statistic : float
        The squared distance of the estimate from the hypothesis, in standard errors.
    pvalue : float
        How often the estimate's error is that large. The draws have heavier tails than a normal's
        where their variance is uncertain, and this is then above the chi-square's.
    df : int
        The number of directions tested.
    """

    hypothesis: str
    statistic: float
    pvalue: float
    df: int

    def __repr__(self) -> str:
        return (
            f"<WaldTest of {self.hypothesis}:\n"
            f" statistic {self.statistic:.4g}, df {self.df}, pvalue {self.pvalue:.3g}>"
        )


def _paths(fit: Fit, given: Any, name: str) -> tuple[np.ndarray, np.ndarray]:
    """The levels asked for, and the draws there: (S, levels, p)."""
    grid, draws = fit.spec.quantiles, group_paths(fit, None)[1]
    if given is None:
        return grid, draws
    asked = limits.one_or_more(given, limits.MAX_LEVELS, "levels")
    levels = np.unique([_checks.probability(name, tau) for tau in asked])
    if not len(levels):
        raise ValueError(f"{name} is empty. Give levels, or leave it out for all of them.")
    return levels, np.array([level_weights(grid, tau, name) for tau in levels]) @ draws


def _where(levels: np.ndarray) -> str:
    if len(levels) > 5:
        return f"at {len(levels)} levels from {levels[0]:g} to {levels[-1]:g}"
    return "at " + ", ".join(f"{tau:g}" for tau in levels)


def _directions(fit: Fit, levels: np.ndarray, paths: np.ndarray) -> np.ndarray:
    """Each path's height, tilt, bend and so on, from (S, L, m) to (S, K, m).

    The degree is that up to which the draws of a slope carry the data's own sampling error. All but
    the first direction are zero for a flat path.
    """
    if len(levels) == 1:
        return paths
    degree = int(np.clip(len(fit.design.panel.y) ** 0.25 / 2.5, 2, 5))
    scores = special.ndtri(levels)
    scores = (scores - scores.mean()) / np.ptp(scores)
    powers = np.vander(scores, min(degree + 1, len(levels)), increasing=True)
    roots = (np.sqrt(level_shares(levels))[:, None] / paths.std(axis=0)).T[:, :, None]
    return np.einsum("slm,mlk->skm", paths, roots * np.linalg.qr(roots * powers)[0])


def _tail(statistic: float, distances: np.ndarray, df: int) -> float:
    """The chance of a greater distance, under the multivariate Student-t that fits the draws'.

    A count of the draws beyond it could tell no p-value below one in their number.

    The Student-t doubts only the covariance's scale. Its other entries are estimated too, so the
    law is Hotelling's, with df - 1 fewer degrees of freedom, and at least half of them.
    """

    def cost(point: np.ndarray) -> float:
        freedom, scale = np.exp(point)
        spread = (freedom + df) * np.log1p(distances / (scale * freedom)).mean()
        return df * np.log(scale * freedom) + spread + 2 * special.betaln(df / 2, freedom / 2)

    best = optimize.minimize(cost, [3.0, 0.0], method="Nelder-Mead", bounds=[(0, 9), (-9, 9)])
    freedom, scale = np.exp(best.x)
    left = max(freedom - (df - 1), freedom / 2)
    return float(special.fdtrc(df, left, statistic * left / (df * scale * freedom)))


def joint_test(hypothesis: str, contrasts: np.ndarray) -> WaldTest:
    """Test that the mean of some draws, of shape (S, ...), is zero."""
    count = len(contrasts)
    contrasts = contrasts.reshape(count, -1)
    if count < (least := 2 * contrasts.shape[1] + 10):
        raise ValueError(
            f"This test needs at least {least} draws, and the fit has {count}. Fit with more, or "
            "test fewer terms."
        )
    contrasts = contrasts / contrasts.std(axis=0, ddof=1)
    mean = contrasts.mean(axis=0)
    values, vectors = np.linalg.eigh(np.atleast_2d(np.cov(contrasts.T)))
    kept = values > _SINGULAR * values[-1]
    whiten, df = vectors[:, kept] / np.sqrt(values[kept]), int(kept.sum())
    statistic = float(((mean @ whiten) ** 2).sum())
    # The estimate had no part in the covariance, so each draw is measured against the others'.
    share = (((contrasts - mean) @ whiten) ** 2).sum(axis=1) * count / (count - 1) ** 2
    distances = (count - 2) * share / np.maximum(1 - share, _SINGULAR)
    return WaldTest(hypothesis, statistic, _tail(statistic, distances, df), df)


def _warn_if_narrow(fit: Fit) -> None:
    spec = fit.spec
    if spec.tempering is False and spec.intervals == "posterior" and len(spec.quantiles) > 1:
        warn(
            "The likelihood counts each row once for each level, so this test rejects a true "
            "hypothesis too often. Fit with preset='calibrated' to test.",
            CalibrationWarning,
        )


def wald_test(fit: Fit, constraints: Any, tau: Any) -> WaldTest:
    """Test that linear constraints hold at each of some levels."""
    matrix, constants = linear_constraints(constraints, fit.design.terms)
    levels, draws = _paths(fit, tau, "tau")
    shown = constraints if isinstance(constraints, str) else f"{len(matrix)} constraint(s)"
    contrasts = _directions(fit, levels, draws @ matrix.T - constants)
    _warn_if_narrow(fit)
    return joint_test(f"{limits.brief(shown)} {_where(levels)}", contrasts)


def _slopes(fit: Fit, terms: Any) -> list[int]:
    design = fit.design
    if terms is None:
        return list(range(1, len(design.terms)))
    columns: list[int] = []
    for term in limits.one_or_more(terms, limits.MAX_COEFFICIENTS, "terms"):
        whole = design.term_columns.get(term) if isinstance(term, str) else None
        columns += whole or [term_position(design, term)]
    if 0 in columns:
        raise ValueError(f"The intercept always rises with the level. Name {design.terms[1:]}.")
    return sorted(set(columns))


def equal_slopes(fit: Fit, terms: Any, taus: Any) -> WaldTest:
    """Test that some slopes are the same at each of some levels."""
    columns, (levels, draws) = _slopes(fit, terms), _paths(fit, taus, "taus")
    if not columns:
        raise ValueError(f"There is no slope to test. The terms are {fit.design.terms}.")
    if len(levels) < 2:
        raise ValueError(
            f"Slopes are compared across levels, and there is only {levels[0]:g}. Fit and test at "
            "two or more."
        )
    names = limits.brief(", ".join(fit.design.terms[k] for k in columns))
    contrasts = _directions(fit, levels, draws[:, :, columns])[:, 1:]
    _warn_if_narrow(fit)
    return joint_test(f"equal slopes of {names} {_where(levels)}", contrasts)
