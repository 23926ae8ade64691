"""What absorbed effects leave unidentified.

A term that they absorb by itself can be left out, since that changes no other term's meaning.
Leaving out one of several that they absorb together would, so the user must choose.
"""

import numpy as np

from panelqr.data.effects import nests
from panelqr.data.formula.parser import Formula
from panelqr.data.panel import Panel, Rows
from panelqr.data.sample import Sample
from panelqr.data.within import within
from panelqr.exceptions import DataWarning, IdentificationWarning, warn

# A column is absorbed if less than this share of its length is left.
_LEFT = 1e-6


class AbsorbedTerms(ValueError):
    """The effects absorb whole terms, which ``terms`` names."""

    terms: tuple[str, ...] = ()


def independent_columns(x: np.ndarray) -> np.ndarray:
    """Which columns, once of length 1, keep a share that no earlier one explains."""
    left, kept = np.array(np.linalg.qr(x, mode="r")), np.zeros(x.shape[1], bool)
    for k, column in enumerate(left.T):
        kept[k] = np.linalg.norm(column) > _LEFT
        if kept[k]:
            left -= np.outer(column, column @ left / (column @ column))
    return kept


def _by(sample: Sample) -> str:
    effects = sample.effects
    names = [*effects.kept, *(name for name, holder in effects.held.items() if holder is None)]
    return f"The effects of {', '.join(names)} and the units' intercepts"


def _refuse_combination(left: np.ndarray, names: np.ndarray, by: str) -> None:
    kept = independent_columns(left)
    if not kept.all():
        k = int(kept.argmin())
        shares = np.linalg.lstsq(left[:, :k], left[:, k], rcond=None)[0]
        involved = [*names[:k][np.abs(shares) > 1e-5], names[k]]
        what = f"a combination of {involved}" if len(involved) > 1 else repr(names[k])
        raise ValueError(
            f"{by} absorb {what}, so the coefficients cannot be told apart. Remove a term, merge "
            "two of its categories, or absorb less."
        )


def require_unabsorbed(panel: Panel, sample: Sample, outcome: str) -> None:
    """Refuse a panel in which the effects leave nothing of a column, or of a sum of columns."""
    effects = list(panel.effects.T)
    # A term that is constant within units is told from their intercepts by pooling those, unless
    # they stand in for an effect.
    fixed = None in sample.effects.held.values()
    if not (effects or fixed):
        return
    x = np.array([*panel.x.T[1:], panel.y]).T  # Sums down columns are quickest so.
    varies = np.ptp(x, axis=0) > 1e-14 * np.abs(x).max(axis=0)
    if not varies.all():
        return  # A constant has an error of its own.
    x -= x.mean(axis=0)
    x /= np.abs(x).max(axis=0)
    x /= np.linalg.norm(x, axis=0)
    by_unit, left = within(x, [panel.unit]), within(x, [panel.unit, *effects])
    between = np.linalg.norm(by_unit, axis=0) <= _LEFT
    gone = np.linalg.norm(left, axis=0) <= _LEFT
    if gone[-1] and not between[-1]:
        raise ValueError(
            f"{_by(sample)} fit the outcome {outcome!r} exactly, as a level for each row "
            "does. Absorb fewer or coarser effects."
        )
    x, gone, between = x[:, :-1], gone[:-1], between[:-1]
    pooled = independent_columns(by_unit[:, :-1])
    alone = left[:, :-1] if fixed or pooled.all() else within(x, effects)
    beyond = np.linalg.norm(alone, axis=0) > _LEFT
    gone &= ~between | ~beyond
    names = np.array(sample.coding.names[1:], dtype=object)
    distinct = independent_columns(x).all()  # Collinear terms have an error of their own.
    if distinct:
        _refuse_combination(alone[:, beyond], names[beyond], _by(sample))
    spans = sample.coding.term_columns.items()
    if terms := [n for n, at in spans if at and at[0] and gone[np.array(at) - 1].all()]:
        error = AbsorbedTerms(
            f"{_by(sample)} absorb {', '.join(map(repr, terms))}: nothing is left to "
            "estimate a slope from. Remove what is absorbed, or absorb less."
        )
        error.terms = tuple(terms)
        raise error
    if distinct:
        _refuse_combination(alone, names, _by(sample))
        _refuse_combination(left[:, :-1][:, pooled], names[pooled], _by(sample))


def omitted_note(formula: Formula) -> list[str]:
    """A sentence that names the terms left out, if there are any."""
    terms = ", ".join(repr(":".join(term)) for term in formula.omitted)
    effects = ", ".join(effect.name for effect in formula.effects)
    note = f"Left out, as absorbed by the effects of {effects} and the units' intercepts: {terms}."
    return [note] if terms else []


def review(panel: Panel, formula: Formula, names: list[str]) -> None:
    """Warn of the terms left out, and of effects that are unlikely to be meant."""
    for note in omitted_note(formula):
        warn(
            f"{note} Remove what is absorbed from the model, or absorb less.", IdentificationWarning
        )
    drivers = list(formula.drivers or ())
    for name, codes in zip(names, panel.effects.T, strict=True):
        alone = int((np.bincount(codes) == 1).sum())
        if 2 * alone > len(codes):
            warn(
                f"{alone:,} of {len(codes):,} rows are alone in their level of {name}, and tell "
                "nothing of the slopes. If it is a quantity, make it a term or group its values.",
                DataWarning,
            )
        if drivers and nests(codes, panel.period):
            warn(
                f"The effects of {name} absorb the factor's drivers, {drivers}, whose effect on "
                "the average unit then rests on the prior. Keep either the effects or the drivers.",
                IdentificationWarning,
            )


def unseen_levels(names: list[str], rows: Rows) -> dict[str, int]:
    """For each effect that has some, the number of valid rows at a level that was not fitted."""
    counts = (rows.effects[rows.valid] < 0).sum(axis=0)
    return {name: int(count) for name, count in zip(names, counts, strict=True) if count}
