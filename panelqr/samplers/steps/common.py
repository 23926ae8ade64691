"""The Gaussian draw of the common terms' paths, given latent precisions of its own."""

import numpy as np

from panelqr.equations.state import State, Target
from panelqr.numerics.algebra import unit_regressions
from panelqr.samplers.passes.latent import draw_cells
from panelqr.samplers.steps.population import move_terms, whitened_basis


def _hierarchy_terms(state: State, target: Target, follow: np.ndarray) -> tuple[np.ndarray, ...]:
    """The Gaussian process's precision and gradient, as the deviations lose ``follow`` of it."""
    basis, inverse = whitened_basis(state, target), np.linalg.inv(state.covariance)
    counts = np.tensordot(follow, follow, (0, 0))
    pairs = np.einsum("kla,jlb,kj->kjab", basis, basis, inverse)
    precision = np.tensordot(counts, pairs, ((0, 2), (0, 1))).swapaxes(1, 2)
    white = np.tensordot(inverse, state.whitened(target)[:, :, : target.n_units], 1)
    return precision, np.einsum("klc,kla->ca", white @ follow.swapaxes(0, 1), basis)


def draw_common(rng: np.random.Generator, state: State, target: Target) -> None:
    """Update the common terms' paths. New latent precisions must follow.

    In every other sweep, each unit's own terms give up what they can stand in for. Without that,
    a regressor that differs mostly between units would be held in place by their intercepts.
    """
    if not len(target.common):
        return
    x, basis, centred = target.common_x, target.basis, state.sweeps % 2 == 1
    if centred:
        if "stand-ins" not in target.scratch:
            found = unit_regressions(target.own_x, x, target.weights, target.offsets)
            target.scratch["stand-ins"] = found
        follow, x = target.scratch["stand-ins"]
        follow = follow / target.spread[:, None, None]
    curvature, scores = draw_cells(rng, state, target)
    grams = np.array([(x.T * each) @ x for each in curvature])
    precision = np.tensordot(grams, basis[:, :, None] * basis[:, None], (0, 0)).swapaxes(1, 2)
    gradient = (scores @ x).T @ basis
    if centred:
        more = _hierarchy_terms(state, target, follow)
        precision, gradient = precision + more[0], gradient + more[1]
    gaussian = np.ascontiguousarray(precision).reshape(gradient.size, -1), gradient.ravel()
    change = move_terms(rng, state, target, target.common, *gaussian, exact=False)
    if centred:
        state.deviations[:, :, : target.n_units] -= (follow @ (change @ basis.T)).transpose(1, 2, 0)
