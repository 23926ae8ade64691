"""The Gaussian draw of a part that shifts rows, given the latent precisions."""

import numpy as np

from panelqr.equations.part import Shift
from panelqr.equations.paths import prior_gradient
from panelqr.equations.state import State, Target
from panelqr.numerics.algebra import banded_backward, banded_forward
from panelqr.numerics.compiled import compiled
from panelqr.samplers.passes.latent import Working, draw_latent, shift_rows


@compiled
def _add_rows(
    x: np.ndarray,
    codes: np.ndarray,
    working: Working,
    on: np.ndarray,
    sides: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Add the likelihood to the banded system, whose sides are the gradient and the border."""
    terms = sides.shape[1] - 1
    weighted, linear = np.empty((len(x), terms)), np.zeros(terms)
    for row in range(len(x)):
        t, precision = codes[row], working.row_precision[row]
        on[t] += precision
        sides[t, terms] += working.row_gradient[row]
        for k in range(terms):
            weighted[row, k] = precision * x[row, k]
            sides[t, k] += weighted[row, k]
            linear[k] += working.row_gradient[row] * x[row, k]
    return weighted, linear


def draw_shift(
    rng: np.random.Generator,
    state: State,
    target: Target,
    working: Working,
    part: Shift,
    with_levels: bool = False,
    relax: float = 0.0,
) -> None:
    """Draw the part by the banded precision sampler. It must follow the latent draw directly.

    With ``with_levels`` it is drawn jointly with a shift of each term in every unit and at every
    level. That crosses in one step the ridge between a factor and a regressor that units share.
    """
    (terms, size), codes = state.population.shape, part.codes(target)
    on, below, gradient = part.prior_terms(state, target)
    sides = np.zeros((len(on), terms * with_levels + 1))
    sides[:, -1] = gradient
    weighted, linear = _add_rows(target.x, codes, working, on, sides)
    banded_forward(on, below, sides)
    border, solved, fresh = sides[:, :-1], sides[:, -1], np.sqrt(1 - relax**2)
    change, moved = (1 - relax) * solved + fresh * rng.standard_normal(len(on)), 0.0
    if with_levels:
        precision = weighted.T @ target.x - border.T @ border
        precision += target.prior_precision[::size, ::size]
        linear += prior_gradient(state, target)[::size] - solved @ border
        shock = np.linalg.cholesky(precision) @ rng.standard_normal(terms)
        shift = np.linalg.solve(precision, linear + shock)
        state.population[:, 0] += shift
        change -= border @ shift
        moved = target.x @ shift
    banded_backward(on, below, change)
    part.put(state, part.values(state) + change)
    shift_rows(state, target, working, change[codes] + moved)


def move_shift(rng: np.random.Generator, state: State, target: Target, part: Shift) -> None:
    """Update all of a part's unknowns, for a sampler that does not."""
    draw_shift(rng, state, target, draw_latent(rng, state, target), part, with_levels=True)
    part.update(rng, state, target)
