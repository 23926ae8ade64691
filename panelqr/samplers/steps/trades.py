"""A draw along the directions in which a shift takes a term's place exactly.

The intercept, and a regressor that all units share, move the rows just as the factor can. Trading
one for the other leaves the likelihood as it is, so the draw needs no pass over the rows.
"""

import numpy as np

from panelqr.equations.part import Shift
from panelqr.equations.paths import prior_gradient
from panelqr.equations.state import State, Target


def _directions(state: State, target: Target, part: Shift) -> tuple[np.ndarray, np.ndarray]:
    """The terms that depend on a row's code alone, and their values by code."""
    codes = part.codes(target)
    table = np.zeros((len(part.values(state)), target.x.shape[1]))
    table[codes] = target.x
    terms = np.flatnonzero((np.abs(table[codes] - target.x) < 1e-12).all(axis=0))
    return terms, table[:, terms]


def trade(rng: np.random.Generator, state: State, target: Target, part: Shift) -> None:
    """Move the part's values against those terms' population levels, by the priors alone."""
    if (key := ("trades", part.name)) not in target.scratch:
        target.scratch[key] = _directions(state, target, part)
    terms, table = target.scratch[key]
    (on, below, gradient), levels = part.prior_terms(state, target), terms * target.basis.shape[1]
    half = (table.T * on / 2) @ table + (table[1:].T * below) @ table[:-1]
    precision = half + half.T + target.prior_precision[np.ix_(levels, levels)]
    linear = gradient @ table - prior_gradient(state, target)[levels]
    shock = np.linalg.cholesky(precision) @ rng.standard_normal(len(terms))
    step = np.linalg.solve(precision, linear + shock)
    part.put(state, part.values(state) + table @ step)
    state.population[terms, 0] -= step
