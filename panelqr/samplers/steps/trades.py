"""A draw along the directions in which a shift takes a term's place exactly.

The intercept, and a regressor that all units share, move the rows just as the factor can. Trading
one for the other leaves the likelihood as it is, so the draw needs no pass over the rows. With
loadings, their offsets move too, and that keeps the trade exact.
"""

import numpy as np

from panelqr.equations.loadings import offset_precision
from panelqr.equations.part import Shift
from panelqr.equations.paths import prior_gradient
from panelqr.equations.state import State, Target


def _directions(state: State, target: Target, part: Shift) -> tuple[np.ndarray, np.ndarray]:
    """The terms that depend on a row's code alone, and their values by code."""
    codes = part.codes(target)
    table = np.zeros((len(part.values(state)), target.x.shape[1]))
    table[codes] = target.x
    terms = np.flatnonzero((np.abs(table[codes] - target.x) < 1e-12).all(axis=0))
    if part.exposure(state.loadings) is not None:  # A common term cannot follow the loadings.
        terms = np.setdiff1d(terms, target.common)
    return terms, table[:, terms]


def trade(rng: np.random.Generator, state: State, target: Target, part: Shift) -> None:
    """Move the part's values against those terms' population levels, by the priors alone."""
    if (key := ("trades", part.name)) not in target.scratch:
        target.scratch[key] = _directions(state, target, part)
    terms, table = target.scratch[key]
    (on, below, gradient), levels = part.prior_terms(state, target), terms * target.basis.shape[1]
    typical, loaded = part.typical(target), part.exposure(state.loadings) is not None
    half = (table.T * on / 2) @ table + (table[1:].T * below) @ table[:-1]
    precision = half + half.T + typical**2 * target.prior_precision[np.ix_(levels, levels)]
    linear = gradient @ table - typical * prior_gradient(state, target)[levels]
    if loaded:
        own = np.searchsorted(target.varying, terms)
        precision += offset_precision(target) * np.eye(len(terms))
        linear -= offset_precision(target) * state.loading_offsets[part.number, own]
    shock = np.linalg.cholesky(precision) @ rng.standard_normal(len(terms))
    step = np.linalg.solve(precision, linear + shock)
    part.put(state, part.values(state) + table @ step)
    state.population[terms, 0] -= typical * step
    if loaded:
        state.loading_offsets[part.number, own] += step
