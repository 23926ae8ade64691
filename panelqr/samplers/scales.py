"""The asymmetric Laplace scales, drawn with the latent precisions integrated out."""

import numpy as np
from scipy import special

from panelqr.samplers.state import State, Target

# Equally likely values of the unit scales' shape: from scales that differ tenfold to equal ones.
POOLING = np.geomspace(1.0, 2000.0, 60)


def pick(rng: np.random.Generator, values: np.ndarray, log_weights: np.ndarray) -> float:
    """Draw one of ``values`` by the Gumbel-max trick."""
    return float(values[np.argmax(log_weights + rng.gumbel(size=len(values)))])


def draw_scales(rng: np.random.Generator, state: State, target: Target, loss: np.ndarray) -> None:
    """Update the levels' and units' scales given the check loss. New latent precisions must follow."""
    loss = loss * target.power
    counts, sums = target.power * target.unit_weight.sum(), (1 / state.unit_scale) @ loss
    if len(target.scale_centre) == 1:
        counts, sums = counts.sum(keepdims=True), sums.sum(keepdims=True)
    rate = target.scale_shape * target.scale_centre + sums
    state.scale[:] = rate / rng.standard_gamma(target.scale_shape + counts)
    if not target.unit_scales:
        return
    counts, sums = target.unit_weight * target.power.sum(), loss @ (1 / state.scale)
    shape = POOLING[:, None]
    evidence = special.gammaln(shape + counts) - (shape + counts) * np.log(shape + sums)
    evidence += shape * np.log(shape) - special.gammaln(shape)
    state.pooling = pick(rng, POOLING, evidence.sum(axis=1))
    state.unit_scale = (state.pooling + sums) / rng.standard_gamma(state.pooling + counts)
