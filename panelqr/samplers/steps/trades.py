"""A draw along the directions in which a shift takes a term's place exactly.

The intercept, and a regressor that all units share, move the rows just as the factor can. Trading
one for the other leaves the likelihood as it is, so the draw needs no pass over the rows. With
loadings, their offsets move too, and that keeps the trade exact.
"""

import numpy as np

from panelqr.equations.loadings import departures, factors_of, offset_precision
from panelqr.equations.part import Shift
from panelqr.equations.paths import prior_gradient
from panelqr.equations.state import State, Target
from panelqr.numerics.draws import draw_gaussian
from panelqr.samplers.steps.population import whitened_basis


def _directions(state: State, target: Target, part: Shift) -> tuple[np.ndarray, np.ndarray]:
    """The terms that depend on a row's code alone, and their values by code."""
    if (key := ("trades", part.name)) in target.scratch:
        return target.scratch[key]
    codes = part.codes(target)
    table = np.zeros((len(part.values(state)), target.x.shape[1]))
    table[codes] = target.x
    terms = np.flatnonzero((np.abs(table[codes] - target.x) < 1e-12).all(axis=0))
    if part.exposure(state.loadings) is not None:  # A common term cannot follow the loadings.
        terms = np.setdiff1d(terms, target.common)
    return target.scratch.setdefault(key, (terms, table[:, terms]))


def traded_terms(state: State, target: Target, part: Shift) -> np.ndarray:
    """The positions of the terms whose place a part can take, the intercept first."""
    return _directions(state, target, part)[0]


def traded_part(state: State, target: Target, part: Shift, change: np.ndarray) -> np.ndarray:
    """The coefficients on the p terms that come nearest to a change of the part's values."""
    (terms, table), slopes = _directions(state, target, part), np.zeros(target.x.shape[1])
    seen = table.any(axis=1)
    slopes[terms] = np.linalg.lstsq(table[seen], change[seen])[0]
    return slopes


def trade(rng: np.random.Generator, state: State, target: Target, part: Shift) -> None:
    """Move the part's values against those terms' population levels, by the priors alone."""
    terms, table = _directions(state, target, part)
    (on, below, gradient), levels = part.prior_terms(state, target), terms * target.basis.shape[1]
    typical, loaded = part.typical(target), part.exposure(state.loadings) is not None
    half = (table.T * on / 2) @ table + (table[1:].T * below) @ table[:-1]
    precision = half + half.T + typical**2 * target.prior_precision[levels[:, None], levels]
    linear = gradient @ table - typical * prior_gradient(state, target)[levels]
    if loaded:
        own = np.searchsorted(target.varying, terms)
        precision += offset_precision(target) * np.eye(len(terms))
        linear -= offset_precision(target) * state.loading_offsets[part.number, own]
    step = draw_gaussian(rng, precision, linear)
    part.put(state, part.values(state) + table @ step)
    state.population[terms, 0] -= typical * step
    if loaded:
        state.loading_offsets[part.number, own] += step


def trade_offsets(rng: np.random.Generator, state: State, target: Target) -> None:
    """Move the loadings' offsets against the units' deviations, by the priors alone."""
    terms = np.searchsorted(target.varying, traded_terms(state, target, factors_of(target)[0]))
    shares = departures(state, target) / target.spread[:, None]
    constant, inverse = whitened_basis(state, target)[terms, :, 0], np.linalg.inv(state.covariance)
    precision = np.kron(shares.T @ shares, inverse[terms][:, terms] * (constant @ constant.T))
    precision += offset_precision(target) * np.eye(len(precision))
    white = np.tensordot(inverse[terms], state.whitened(target)[..., : len(shares)] @ shares, 1)
    linear = np.einsum("klf,kl->fk", white, constant)
    linear += offset_precision(target) * state.loading_offsets[:, terms]
    step = draw_gaussian(rng, precision, -linear.ravel()).reshape(linear.shape)
    state.loading_offsets[:, terms] += step
    state.deviations[terms, :, : len(shares)] += (shares @ step).T[:, None]
