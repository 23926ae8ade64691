"""Draws of the population coefficients, centred and non-centred."""

import numpy as np

from panelqr.equations.kernel_roots import whiten
from panelqr.equations.paths import prior_gradient
from panelqr.equations.state import State, Target
from panelqr.numerics.compiled import compiled
from panelqr.numerics.draws import draw_gaussian
from panelqr.numerics.simd import LANES, load, padded, store
from panelqr.priors.noncrossing import box_margin
from panelqr.samplers.passes.latent import Working, pair_index, shift_term
from panelqr.samplers.steps.tilting import draw_positive
from panelqr.samplers.steps.truncated import line_moves

_ROUNDS = 2


@compiled
def _path_change(basis: np.ndarray, loads: np.ndarray, change: np.ndarray) -> np.ndarray:
    """How each unit's path for one term moves when that term's coefficients do."""
    levels, units = len(basis), loads.shape[1]
    moved = np.empty((levels, units))
    for level in range(levels):
        shape = 0.0
        for m in range(1, len(change)):
            shape += basis[level, m] * change[m]
        for i in range(0, units, LANES):
            value = load(loads, (0, i)) * change[0] + load(loads, (1, i)) * shape
            store(moved, (level, i), value)
    return moved


@compiled
def _likelihood_terms(
    basis: np.ndarray, loads: np.ndarray, gram: np.ndarray, gradient: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The working likelihood's precision and gradient in the coefficients, deviations fixed."""
    terms, levels, units = gradient.shape
    size = basis.shape[1]
    products = np.empty((3, units))
    for kind in range(3):
        for i in range(units):
            products[kind, i] = loads[kind // 2, i] * loads[(kind + 1) // 2, i]
    grams = np.dot(products, gram.reshape(-1, units).T).reshape(3, -1, levels)
    pulls = np.dot(loads, gradient.reshape(-1, units).T).reshape(2, terms, levels)
    columns = np.ascontiguousarray(basis.T)
    precision, linear = np.empty((terms * size, terms * size)), np.zeros(terms * size)
    for row in range(terms * size):
        k, a = row // size, row % size
        for level in range(levels):
            linear[row] += columns[a, level] * pulls[min(a, 1), k, level]
        for column in range(row + 1):
            j, b = column // size, column % size
            kind, pair, value = min(a, 1) + min(b, 1), pair_index(k, j), 0.0
            for level in range(levels):
                value += columns[a, level] * columns[b, level] * grams[kind, pair, level]
            precision[row, column] = precision[column, row] = value
    return precision, linear


@compiled
def _carry_paths(
    basis: np.ndarray, loads: np.ndarray, change: np.ndarray, gram: np.ndarray, gradient: np.ndarray
) -> None:
    for k in range(len(change)):
        shift_term(gram, gradient, k, _path_change(basis, loads, change[k]))


@compiled
def hold_paths(
    basis: np.ndarray, loads: np.ndarray, change: np.ndarray, deviations: np.ndarray
) -> None:
    """Take from the deviations what a change in the population coefficients would add to paths."""
    terms, levels, units = deviations.shape
    for k in range(terms):
        moved = _path_change(basis, loads, change[k])
        for level in range(levels):
            for i in range(0, units, LANES):
                value = load(deviations, (k, level, i)) - load(moved, (level, i))
                store(deviations, (k, level, i), value)


def whitened_basis(state: State, target: Target) -> np.ndarray:
    """The basis as :meth:`State.whitened` would have it in each varying term: (q, L, M)."""
    process, size = target.process, target.basis.shape[1]
    columns = np.zeros((len(target.varying), len(target.levels), padded(size)))
    columns[:, :, :size] = target.basis
    white = whiten(process.steps, process.modes, process.roots, state.length_index, columns)
    return white[:, :, :size]


def hierarchy_terms(state: State, target: Target) -> tuple[np.ndarray, np.ndarray]:
    """The Gaussian process's precision and gradient in the coefficients, unit paths fixed."""
    terms, size = len(target.varying), target.basis.shape[1]
    white = whitened_basis(state, target).transpose(1, 0, 2).reshape(-1, terms * size)
    kind, term = np.tile(np.minimum(np.arange(size), 1), terms), np.repeat(np.arange(terms), size)
    inverse = np.linalg.inv(state.covariance)
    counts = (target.loads @ target.loads.T)[kind][:, kind]
    precision = white.T @ white * counts * inverse[term][:, term]
    sums = (state.whitened(target) @ target.loads.T).reshape(terms, -1)
    pulls = (inverse @ sums).reshape(terms, -1, 2)[term, :, kind]
    return precision, (white.T * pulls).sum(axis=1)


def _tilted(
    rng: np.random.Generator, orthant: np.ndarray, precision: np.ndarray, mean: np.ndarray
) -> np.ndarray | None:
    """Draw the increments exactly, then the levels given them."""
    free, back = np.arange(mean.size) % mean.shape[1] == 0, np.linalg.inv(orthant)
    centre, precision = orthant @ mean.ravel(), back.T @ precision @ back
    steps = draw_positive(rng, centre[~free], np.linalg.inv(precision)[np.ix_(~free, ~free)])
    if steps is None:
        return None
    own = precision[np.ix_(free, free)]
    pull = precision[np.ix_(free, ~free)] @ (centre[~free] - steps)
    centre[free] += draw_gaussian(rng, own, pull)
    centre[~free] = steps
    return back @ centre


def move_terms(
    rng: np.random.Generator,
    state: State,
    target: Target,
    terms: np.ndarray,
    precision: np.ndarray,
    gradient: np.ndarray,
    exact: bool,
) -> np.ndarray:
    """Add the prior, update the coefficients of ``terms``, and return their change."""
    old, new, cone, held = state.population[terms], None, target.cone, state.population.copy()
    flat, held[terms] = np.arange(held.size).reshape(held.shape)[terms].ravel(), 0
    precision += target.prior_precision[flat][:, flat]
    gradient += prior_gradient(state, target)[flat]
    orthant = cone.as_orthant() if exact and len(old) == len(held) else None
    if orthant is not None:
        mean = old + np.linalg.solve(precision, gradient).reshape(old.shape)
        new = _tilted(rng, orthant, precision, mean)
    # Whether tilting gives up does not depend on the current point, so the mixture stays exact.
    if new is None:
        how = _ROUNDS, False, box_margin(cone.increments @ held.T, cone.lower, cone.upper)
        new = line_moves(rng, cone.of(terms), precision, gradient, old.ravel(), *how)
        # A tiny variance under a smooth kernel can round the precision to an indefinite one. That
        # does not depend on the current point, so to stay there is exact.
        if np.isnan(new).any() and np.isfinite(precision.sum() + gradient.sum()):
            new = old
    held[terms] = new.reshape(old.shape)
    state.population = held
    return held[terms] - old


def draw_population(
    rng: np.random.Generator, state: State, target: Target, exact: bool = False
) -> None:
    """Update the population path given the units' paths, which stay where they are.

    With ``exact``, a constraint that is an orthant is drawn by minimax tilting, as in the paper.
    """
    change = move_terms(rng, state, target, target.varying, *hierarchy_terms(state, target), exact)
    hold_paths(target.basis, target.loads, change, state.deviations)


def draw_population_noncentred(
    rng: np.random.Generator, state: State, target: Target, working: Working
) -> None:
    """Update the population path given the units' deviations, so that every unit moves with it."""
    likelihood = working.gram, working.gradient
    precision, gradient = _likelihood_terms(target.basis, target.loads, *likelihood)
    change = move_terms(rng, state, target, target.varying, precision, gradient, exact=False)
    _carry_paths(target.basis, target.loads, change, *likelihood)
