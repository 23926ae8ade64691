"""Checks of terms that all units share, and that move with the common shock of an earlier row."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from panelqr.data.fences import unit_medians
from panelqr.inference.checks.rows import SURE_MOVE, Check, Evidence
from panelqr.inference.checks.stand_ins import SURE
from panelqr.inference.feedback import kendall

_LEAST_PERIODS = 10


class _Series(NamedTuple):
    """The normal scores of an AR(1)'s innovations, and the persistence that it may well have."""

    news: np.ndarray
    least: float
    most: float

    @classmethod
    def of(cls, series: np.ndarray) -> "_Series":
        series, count = series - series.mean(), len(series)
        slope = series[1:] @ series[:-1] / (series[:-1] @ series[:-1] + 1e-300)
        ranks = np.unique(series[1:] - slope * series[:-1], return_inverse=True)[1]
        scores = special.ndtri((ranks + 1) / (ranks.max() + 2))
        # Its bias and a standard error are added: where it comes out low, slopes are furthest off.
        error = np.sqrt(max(1 - slope**2, 0) / count)
        most = np.clip(slope + kendall(slope, count) + error, 0, 1 - 1 / count)
        return cls(scores - scores.mean(), max(slope - error, 0), float(most))


def _moves(evidence: Evidence) -> Iterator[tuple[float, float, str]]:
    """How far each term's slope is biased, and how much of it the factor holds, with its name.

    Both are in standard errors.
    """
    fits, design, lead = evidence.stand_ins, evidence.design, max(evidence.horizon, 1)
    _, first, period = np.unique(fits.period, return_index=True, return_inverse=True)
    if design.panel.n_units == 1 or len(first) - lead < _LEAST_PERIODS or not design.common_terms:
        return
    common = _Series.of(unit_medians(fits.residuals + evidence.shifts, period))
    # With an overlap of more, that shock is no part of what the slope is given.
    given = fits.factor and evidence.horizon == evidence.overlap == 1 and not design.outcome_lead
    for term in design.common_terms:
        own, shocks = _Series.of(fits.x[first, term - 1]), common.news[:-lead]
        sizes = np.linalg.norm(shocks) * np.linalg.norm(own.news[lead:]) + 1e-300
        alike = abs(shocks @ own.news[lead:]) / sizes
        alike *= (sure := alike * np.sqrt(len(shocks))) > SURE
        bias = alike * (1 + 3 * own.most) / np.sqrt(len(first) * (1 - own.most**2))
        yield bias, given * (sure > SURE) * sure * common.least, design.terms[term]


def _predictor(size: float, label: str) -> Check:
    """Units do not average a shared shock away, so one series' bias stays (Stambaugh, 1999)."""
    name = "shared term that responds"
    if not size > SURE_MOVE:
        return Check(name, size, SURE_MOVE)
    finding = (
        f"A shared term responds to earlier outcomes: {label} is persistent, and moves after the "
        f"shocks that all units feel. That biases its slope by up to {size:.1f} standard errors."
    )
    remedy = "No argument removes that. Use a longer panel, or the term's changes, by diff()."
    return Check(name, size, SURE_MOVE, False, finding, remedy, size, True)


def _impact(size: float, label: str) -> Check:
    name = "shared term held by the factor"
    if not size > SURE_MOVE:
        return Check(name, size, SURE_MOVE)
    finding = (
        f"The factor may hold part of a shared term's effect: {label} moves with the common shock "
        "of the row before, which the factor carries forward. Its slope leaves that part out, "
        f"which is about {size:.1f} standard errors."
    )
    remedy = (
        "If the term caused that shock, date both alike and write lead() on the formula's left, or "
        "use QuantileLocalProjections. If it only responds to it, the slope stands."
    )
    return Check(name, size, SURE_MOVE, False, finding, remedy, size, True)


def shared_term_checks(evidence: Evidence) -> Iterator[Check]:
    """A row for each of the two."""
    moves = list(_moves(evidence)) or [(np.nan, np.nan, "")]
    yield _predictor(*max((bias, label) for bias, _, label in moves))
    yield _impact(*max((held, label) for _, held, label in moves))
