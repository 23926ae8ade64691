"""Checks of the residuals. One that fails gives a warning only if slopes are moved."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from panelqr.inference.checks.rows import MOVE, SURE_MOVE, Check, Evidence, at_least
from panelqr.inference.checks.stand_ins import SURE, StandIns
from panelqr.inference.components import EDGE
from panelqr.inference.echoes import LASTING
from panelqr.inference.trends import Persistence

_PERSISTENT, _WANDERING, _SHORT, _ROOM = 0.65, 0.9, 8, 5
# With T rows for a unit, tail effects lose about this over T squared, or T cubed once debiased.
_FLATTENING = 5.0
_SELDOM = 0.2  # A term that changes in a smaller share of its rows is like a law.
_TAILS_MOVE = 0.5  # Where the tails' slopes have up to twice the bias of the centre's.
_SPELLS = 0.25  # One with less autocorrelation marks single rows, and debiasing is enough for it.
_CLEAR = 0.5  # At least this share of the shocks found must stand out in the outcome.


def _moved(size: float, term: str, bound: str = "") -> str:
    return (
        f"would move the slope of {term} by {bound}{size:.1f} standard errors"
        if size
        else "moves no slope"
    )


def _remedy(fits: StandIns, count: int) -> str:
    if not fits.factor:
        return "End the formula with '| factor()', and pass factors='auto'."
    if fits.loaded is None:
        return "Pass loadings='unit' and factors='auto'."
    # A fit with several factors may have had "auto" already.
    auto, fitted = "factors='auto' or " * (fits.loaded[0].shape[1] == 1), fits.loaded[0].shape[1]
    return (
        f"Pass {auto}factors={fitted + count}. If the shocks are those of known groups, "
        "absorb=['group:period'] removes them."
    )


def _shocks(evidence: Evidence) -> Iterator[Check]:
    names, fits = ("dependence between units", "shocks shared with a term"), evidence.stand_ins
    count, *figures = fits.missing(evidence.overlap)
    count = int(count)
    size, moved = evidence.largest(fits.with_factors(count)) if count and fits.x.size else (0.0, "")
    finding = (
        "Units share shocks that the model lacks, or feel them unequally: allowing for "
        f"{count} more {_moved(size, moved, 'up to ')}."
    )
    matters = size > (SURE_MOVE if figures[1] > SURE else MOVE)
    remedy = _remedy(fits, count) if matters else "None is needed for the average's slopes."
    for name, figure, limit in zip(names, figures, (EDGE, SURE), strict=True):
        failure = (False, finding, remedy, size, matters) if figure > limit else ()
        yield Check(name, float(figure), limit, *failure)


def _weak_factors(evidence: Evidence) -> Check:
    """A factor near the noise is fitted roughly, and what it leaves of its shock biases slopes."""
    name, fits = "factors told from noise", evidence.stand_ins
    if fits.loaded is None or fits.loaded[0].shape[1] == 1:
        return Check(name, np.nan, _CLEAR)
    shifts = np.einsum("nk,nk->n", fits.loaded[0][fits.period], fits.loaded[1][fits.unit])
    whole = replace(fits, residuals=fits.residuals + shifts, loaded=None)
    count, clear = whole.missing(evidence.overlap).factors, whole.beyond_noise
    finding = (
        f"The factors are weak: {count - clear} of {count} shocks that a term shares with the "
        "outcome do not stand out from noise, so part of their bias stays in its slope."
    )
    remedy = (
        "If the shocks are those of known groups, pass absorb=['group:period']. More factors do "
        "not remove it."
    )
    return at_least(name, clear / count if count else np.nan, _CLEAR, finding, remedy)


def _trends(evidence: Evidence) -> Check:
    """Such errors spread out over time, which moves the tails' slopes even if not the mean's."""
    name, fits, lag = "trending residuals", evidence.stand_ins, evidence.overlap
    # Of so few rows, a level and a loading leave only the pattern that the factor dictates.
    figure = (fits if evidence.length >= _ROOM else evidence.pooled).persistence(lag)
    if figure > _PERSISTENT:
        figure = max(figure, evidence.pooled.persistence(lag))
    finding = (
        f"The residuals wander like random walks: their autocorrelation is {min(figure, 1):.2f}, "
        "so they have no fixed quantiles, and slopes in the tails are not to be trusted."
    )
    fails, remedy = figure > _WANDERING, "Pass a formula in changes, as 'diff(y) ~ diff(x)'."
    return Check(name, figure, _WANDERING, not fails, finding, remedy, warns=fails)


def _dynamics(evidence: Evidence, terms: np.ndarray) -> Check:
    name, fits, length = "periods for a lagged outcome", evidence.stand_ins, evidence.length
    if not len(terms):
        return Check(name, np.nan, _SHORT)
    limit = _SHORT * evidence.overlap**0.5 if evidence.instrumented else np.inf
    if length >= limit:
        return Check(name, length, limit)
    size, term = evidence.largest(fits.jackknifed())
    finding = (
        f"The panel is short for a lagged outcome: {evidence.design.terms[terms[0] + 1]} responds "
        f"to earlier errors, which biases slopes when units have {length:g} rows."
    )
    if evidence.instrumented or length < _SHORT:
        remedy = (
            "No argument removes all of that bias. Do not trust the slopes: use a longer panel, or "
            "a formula without that term."
        )
        return Check(name, length, limit, False, finding, remedy, size, True)
    remedy = f"Fit again with debias=True, which {_moved(size, term)}."
    return Check(name, length, limit, False, finding, remedy, size, size > MOVE)


def _hidden_trends(evidence: Evidence, terms: np.ndarray) -> Check:
    """Debiasing allows only for trends that the factor holds, with the same loadings."""
    name, fits, found = "trends told from a lag", evidence.stand_ins, []
    allowed = fits.loaded is not None and evidence.instrumented
    for k in terms.tolist() if fits.factor or fits.effects else ():
        if term := Persistence.of(fits.x[:, k], fits.unit, fits.period, fits.scales):
            held = bool(allowed and fits.loaded and term.followed(fits.loaded[1]))
            assumed, (free, limit) = term.loaded() if held else term.pooled, term.detrended()
            if assumed - free > limit and len(terms) < fits.x.shape[1]:
                others = np.delete(fits.x, terms, axis=1) / fits.scales[fits.unit, None]
                assumed = min(assumed, term.given(others, np.delete(evidence.between, terms), held))
            found.append((assumed - free - limit, assumed, free, limit, k))
    if not found:
        return Check(name, np.nan, np.nan)
    excess, assumed, free, limit, k = max(found)
    finding = (
        f"Unequal trends may pass for persistence: that of {evidence.design.terms[k + 1]} is "
        f"{assumed:.2f} as the model sees it, and {free:.2f} about each unit's own trend. So its "
        "slope, and any long-run effect, may be too high."
    )
    remedy = "Pass a formula in changes, as 'diff(y) ~ diff(x)'."
    if not allowed:
        remedy += " Or keep the default's factor(), loadings and debiasing, which allow for most."
    return Check(name, assumed - free, limit, excess <= 0, finding, remedy, warns=excess > 0)


def _delays(evidence: Evidence, lagged: np.ndarray) -> Check:
    """A unit's level takes up effects that come late, and so biases those that come at once."""
    name, length, lag = "earlier values of a term", evidence.length, evidence.overlap
    if length < _ROOM or not evidence.stand_ins.x.size:
        return Check(name, np.nan, SURE)
    if not (rho := evidence.pooled.persistence(lag)) > LASTING:
        return Check(name, np.nan, SURE)
    slopes, sure = evidence.stand_ins.delayed(lag)
    sure[lagged] = 0  # Those have an instrument, or fail the check of a lagged outcome.
    if sure.max() <= SURE:
        return Check(name, sure.max(), SURE)
    lags = np.arange(1, length)
    share = (1 - lags / length) @ min(rho, 1) ** ((lags - 1) / lag) / (length - 1)
    size, term = evidence.largest(slopes * (sure > SURE) * share)
    finding = (
        f"The formula lacks dynamics: the errors persist, and go with other periods' {term}. With "
        f"{length:g} rows for a unit, that biases its slope by roughly {size:.1f} standard errors."
    )
    remedy = "Add the outcome's last known value to the formula, or lags of that term."
    return Check(name, sure.max(), SURE, False, finding, remedy, size, size > _TAILS_MOVE)


def _prompted(evidence: Evidence, terms: np.ndarray) -> Check:
    """A law that errors prompt responds to one tail of them, and only until it is passed."""
    name, fits = "changes of a responding term", evidence.stand_ins
    if not len(terms) or not len(terms := terms[fits.smoothness[terms] > _SPELLS]):
        return Check(name, np.nan, _SELDOM)
    shares = fits.changing[terms]
    term = evidence.design.terms[terms[shares.argmin()] + 1]
    finding = (
        f"A term is prompted by earlier outcomes: {term} seldom changes, and does so after large "
        "errors. Outcomes recover from those, which passes for its effect."
    )
    remedy = (
        "Debiasing removes most of that, and no argument removes the rest. Do not trust its slope "
        "in the tail that prompts it."
    )
    if evidence.overlap > 1:
        finding += " Or its later changes, which a projection's errors hold, make it seem so."
    return at_least(name, float(shares.min()), _SELDOM, finding, remedy)


def _flattening(evidence: Evidence) -> Check:
    """The error of each unit's intercept blurs its quantiles, and more units do not undo that."""
    name, tilts = "tail effects in a short panel", np.abs(evidence.tilts)
    if len(tilts) < 2 or not tilts.size or evidence.design.panel.n_units == 1:
        return Check(name, np.nan, MOVE)
    # Two standard errors of the largest tilt may be chance.
    tilt, length = max(tilts.max() - 2, 0), evidence.length
    lost = _FLATTENING / length ** (3 if evidence.unflattened else 2)
    rows = f"{length:g} rows for a unit"
    slow = evidence.narrowing
    if tilt > MOVE and not evidence.unflattened:
        # Persistent errors hand more of their variance to a unit's level.
        rho, lags = np.nan_to_num(evidence.pooled.persistence(1)).clip(0, 1), np.arange(1, length)
        slow = 2 * (1 - lags / length) @ rho**lags / length
    if slow > lost:
        lost, rows = slow, f"{rows} and errors that persist"
    size = float(min(lost, 1) * tilt)
    if size <= MOVE:
        return Check(name, size, MOVE)
    finding = (
        f"The panel is short for tail effects: with {rows}, the slope "
        f"of {evidence.design.terms[tilts.max(axis=0).argmax() + 1]} in the tails is drawn towards "
        f"the centre's, by roughly {size:.1f} standard errors."
    )
    remedy = "No argument removes that. Take the true differences between levels to be larger."
    if not evidence.unflattened:
        remedy = "Fit again with debias=True."
    return Check(name, size, MOVE, False, finding, remedy, size, True)


def residual_checks(evidence: Evidence) -> Iterator[Check]:
    """Dependence between units, trends, and the biases of a short panel."""
    yield from _shocks(evidence)
    yield _weak_factors(evidence)
    yield _trends(evidence)
    lagged = np.flatnonzero(evidence.stand_ins.lagged(evidence.overlap))
    yield _dynamics(evidence, lagged)
    yield _hidden_trends(evidence, lagged)
    yield _delays(evidence, lagged)
    yield _prompted(evidence, lagged)
    yield _flattening(evidence)
