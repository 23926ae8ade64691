"""Checks of what a term's slopes rest on: a few rows in each unit, its timing, or exact rows."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from panelqr.inference.checks.rows import SURE_MOVE, Check, Evidence
from panelqr.inference.checks.shared_terms import shared_term_checks
from panelqr.inference.feedback import summing
from panelqr.inference.lookalikes import ALIKE

# A rare term changes in under this share of its rows, and stands out in so few of a unit's.
_SELDOM, _FEW_ROWS = 0.5, 4.0
_COSTLY = 0.75  # It doubles a standard error.
_WIDE_CLIP = 40.0  # In a unit's scales. The usual bound would hide how wide an event's rows are.
# The calmest rows are this share of all, and at least so many. Widths follow them only so far down.
_CALM_SHARE, _CALM_ROWS, _CALMEST = 0.05, 10, 40.0


def _taken_for_slopes(evidence: Evidence, term: int) -> float:
    """How much of a rare term's effect on the errors' SD passes for differences between units.

    Products of a unit's different rows measure those differences, however wide each row is.
    """
    fits, slopes = evidence.stand_ins, evidence.unit_slopes[:, term]
    x, by_unit = fits.one_way[:, term + 1], summing(fits.unit)
    squares, fourth = by_unit @ x**2, (x**4).sum()
    if squares @ squares >= _FEW_ROWS * fourth:
        return 0.0
    pooled = fits.residuals + fits.x[:, term] * (slopes - np.median(slopes))[fits.unit]
    errors, x = replace(fits, x=fits.x[:, [term]], residuals=pooled, clip=_WIDE_CLIP).one_way.T
    sums, squares = by_unit @ (x * errors), by_unit @ x**2
    whole, fourth, between = x**2 @ errors**2, (x**4).sum(), evidence.between[term]
    shown = (sums @ sums - whole) / max(squares @ squares - fourth, 1e-9 * fourth)
    left = np.sqrt(np.maximum(whole / fourth - np.array([np.clip(shown, 0, between), between]), 0))
    # Only a lopsided term widens rows by its square as a tail effect would.
    return float((left[0] - left[1]) * abs((x**3).sum()) / np.abs(x**3).sum())


def _rare_events(evidence: Evidence) -> Check:
    name, fits, levels = "tail effects of a rare term", evidence.stand_ins, evidence.levels
    rare = (fits.changing < _SELDOM) & (fits.changing > 0) & (evidence.between > 0)
    if not rare.any() or len(levels) < 2 or evidence.design.panel.n_units == 1:
        return Check(name, np.nan, SURE_MOVE)
    scores = np.abs(special.ndtri(levels))[:, None]
    reach = (scores / np.where(evidence.errors > 0, evidence.errors, np.inf)).max(axis=0)
    terms = np.flatnonzero(rare).tolist()
    size, term = max((_taken_for_slopes(evidence, k) * reach[k], k) for k in terms)
    if size <= SURE_MOVE:
        return Check(name, size, SURE_MOVE)
    label = evidence.design.terms[term + 1]
    finding = (
        f"A term is too rare for each unit to have its own slope: {label} stands out in few of a "
        "unit's rows, so their spread passes for differences between units. That draws its slope "
        f"in the tails towards the centre's, by up to about {size:.1f} standard errors."
    )
    # Its products are as rare.
    names = [each for each in evidence.design.terms if {*label.split(":")} <= {*each.split(":")}]
    return Check(name, size, SURE_MOVE, False, finding, f"Pass common={names}.", size, True)


def _timing(evidence: Evidence) -> Check:
    name, likeness = "term told from the loadings", evidence.likeness
    if likeness.size:  # What a slope does not use cannot mislead it.
        likeness = likeness * (1 - evidence.left_out)
    if not (likeness > ALIKE).any():
        return Check(name, likeness.max() if likeness.size else np.nan, ALIKE)
    finding = (
        f"Only timing tells a term from the factor: {evidence.design.terms[likeness.argmax() + 1]} "
        "is each unit's exposure times one series, and units feel the factor by a like exposure, "
        "so the factor may have taken part of its effect."
    )
    remedy = (
        "If the series is unrelated to the other shocks that these units share, pass "
        "loadings='equal'. If it is not, no argument tells them apart."
    )
    return Check(name, likeness.max(), ALIKE, False, finding, remedy, warns=True)


def price(terms: Sequence[str], left_out: Sequence[float] | np.ndarray) -> tuple[str, ...]:
    """The finding and the remedy, if any slope leaves out so much of its term; else nothing."""
    pairs = zip(terms[1:], left_out, strict=False)
    if not (dear := [f"{share:.0%} of {term}" for term, share in pairs if share > _COSTLY]):
        return ()
    finding = (
        f"Beside the factors, shocks to many units make up {', '.join(dear)}. The errors may share "
        "them, so slopes rest on the remainder, which widens their intervals."
    )
    return finding, "If those shocks are unrelated to the errors, pass loadings='equal'."


def _left_out(evidence: Evidence) -> Check:
    """It is a price and no fault, so it never warns."""
    name, shares = "shocks left out of a term", evidence.left_out
    if not (said := price(evidence.design.terms, shares)):
        return Check(name, shares.max() if evidence.likeness.size else np.nan, _COSTLY)
    return Check(name, shares.max(), _COSTLY, False, said[0], said[1])


def _calm_rows(evidence: Evidence) -> Check:
    name, x, sizes = "rows that a term makes exact", evidence.stand_ins.x, evidence.sizes
    if not x.size or len(x) * _CALM_SHARE < _CALM_ROWS:
        return Check(name, np.nan, _CALMEST)
    sizes, x = np.minimum(sizes, np.quantile(sizes, 1 - _CALM_SHARE)), x - x.mean(axis=0)
    slopes = np.linalg.lstsq(x.T @ x, x.T @ sizes)[0]
    calm = sizes[(line := x @ slopes) <= np.quantile(line, _CALM_SHARE)]
    figure = sizes.mean() / max(np.median(calm), 1e-9)
    if figure <= _CALMEST:
        return Check(name, figure, _CALMEST)
    finding = (
        "A term leaves some rows almost no error: where "
        f"{evidence.design.terms[np.abs(slopes * x.std(axis=0)).argmax() + 1]} makes outcomes "
        f"calmest, errors are {figure:.0f} times smaller than usual, and intervals are too narrow."
    )
    remedy = "Fit those rows apart, or the outcome's log if its spread grows with its level."
    return Check(name, figure, _CALMEST, False, finding, remedy, warns=True)


def term_checks(evidence: Evidence) -> Iterator[Check]:
    """A row for each of the six."""
    yield _rare_events(evidence)
    yield _timing(evidence)
    yield _left_out(evidence)
    yield from shared_term_checks(evidence)
    yield _calm_rows(evidence)
