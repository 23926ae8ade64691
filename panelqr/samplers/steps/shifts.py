"""The Gaussian draw of a part that shifts rows, given the latent precisions."""

import numpy as np

from panelqr.equations.part import Part, Shift
from panelqr.equations.paths import prior_gradient
from panelqr.equations.state import State, Target
from panelqr.numerics.algebra import banded_backward, banded_forward
from panelqr.numerics.compiled import compiled
from panelqr.numerics.draws import draw_gaussian
from panelqr.samplers.passes.latent import Working, draw_latent, shift_rows
from panelqr.samplers.steps.loadings import conditional
from panelqr.samplers.steps.trades import trade, trade_offsets


@compiled
def _add_rows(
    x: np.ndarray,
    codes: np.ndarray,
    entries: np.ndarray,
    working: Working,
    on: np.ndarray,
    sides: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Add the likelihood to the banded system, whose sides are the gradient and the border."""
    terms = sides.shape[1] - 1
    weighted, linear = np.empty((len(x), terms)), np.zeros(terms)
    for row in range(len(x)):
        t, precision = codes[row], working.row_precision[row]
        on[t] += precision * entries[row] ** 2
        sides[t, terms] += working.row_gradient[row] * entries[row]
        for k in range(terms):
            weighted[row, k] = precision * x[row, k]
            sides[t, k] += weighted[row, k] * entries[row]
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
    """Draw the part by the banded sampler. Only other shifts may move after the latent draw.

    With ``with_levels`` it is drawn jointly with a shift of each term in every unit and at every
    level. That crosses in one step the ridge between a factor and a regressor that units share.
    """
    (terms, size), codes = state.population.shape, part.codes(target)
    on, below, gradient = part.prior_terms(state, target)
    sides = np.zeros((len(on), terms * with_levels + 1))
    sides[:, -1] = gradient
    entries = part.entries(state.loadings, target.unit) * np.ones(len(codes))
    weighted, linear = _add_rows(target.x, np.array(codes), entries, working, on, sides)
    banded_forward(on, below, sides)
    border, solved, fresh = sides[:, :-1], sides[:, -1], np.sqrt(1 - relax**2)
    change, moved = (1 - relax) * solved + fresh * rng.standard_normal(len(on)), 0.0
    if with_levels:
        precision = weighted.T @ target.x - border.T @ border
        precision += target.prior_precision[::size, ::size]
        linear += prior_gradient(state, target)[::size] - solved @ border
        shift = draw_gaussian(rng, precision, linear)
        state.population[:, 0] += shift
        change -= border @ shift
        moved = target.x @ shift
    banded_backward(on, below, change)
    part.put(state, part.values(state) + change)
    moved = entries * change[codes] + moved
    shift_rows(state, target, working, moved)
    working.row_gradient[:] -= working.row_precision * moved


def _draw_loadings(
    rng: np.random.Generator, state: State, target: Target, working: Working
) -> None:
    own = conditional(state, target, working.row_precision)
    step = own.mean(state, target, working.row_gradient) + own.noise(rng)
    state.loadings = state.loadings + step
    working.row_gradient[:] -= working.row_precision * own.rows(target, step)


def move_shifts(rng: np.random.Generator, state: State, target: Target, parts: list[Part]) -> None:
    """Update all unknowns of some parts that shift rows, for a sampler that does not."""
    working, shifts = draw_latent(rng, state, target), [p for p in parts if isinstance(p, Shift)]
    if target.loadings_prior is not None:
        _draw_loadings(rng, state, target, working)
    for part in shifts:
        draw_shift(rng, state, target, working, part, with_levels=True)
        trade(rng, state, target, part)
        part.update(rng, state, target)
    if target.loadings_prior is not None:
        trade_offsets(rng, state, target)
