"""The asymmetric Laplace scales, drawn with the latent precisions integrated out."""

import numpy as np
from scipy import special

from panelqr.equations.check_loss import POOLING
from panelqr.equations.state import State, Target
from panelqr.numerics.draws import pick


def _level_terms(state: State, target: Target, loss: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The shape and rate of the levels' scales, which are inverse gamma."""
    counts = target.power * target.unit_weight.sum()
    sums = target.power * ((1 / state.unit_scale) @ (loss * target.loss_share))
    if len(target.scale_centre) == 1:
        counts, sums = counts.sum(keepdims=True), sums.sum(keepdims=True)
    return target.scale_shape + counts, target.scale_shape * target.scale_centre + sums


def _unit_terms(state: State, target: Target, loss: np.ndarray) -> tuple[np.ndarray, ...]:
    """What the data add to the shape and rate of the units' scales, and the evidence on pooling."""
    counts = target.unit_weight * target.power.sum()
    sums = (loss * target.loss_share) @ (target.power / state.scale)
    distinct, times = np.unique(counts, return_counts=True)
    logs = np.log(POOLING[:, None] + sums)
    evidence = special.gammaln(POOLING[:, None] + distinct) @ times
    evidence += len(counts) * (POOLING * np.log(POOLING) - special.gammaln(POOLING))
    return counts, sums, evidence - POOLING * logs.sum(axis=1) - logs @ counts


def draw_scales(rng: np.random.Generator, state: State, target: Target, loss: np.ndarray) -> None:
    """Update the scales given the check loss. New latent precisions must follow."""
    shape, rate = _level_terms(state, target, loss)
    state.scale[:] = rate / rng.standard_gamma(shape)
    if target.unit_scales:
        counts, sums, evidence = _unit_terms(state, target, loss)
        state.pooling = pick(rng, POOLING, evidence)
        state.unit_scale = (state.pooling + sums) / rng.standard_gamma(state.pooling + counts)


def settle_scales(state: State, target: Target, loss: np.ndarray) -> None:
    """Set each scale so that its reciprocal is at its conditional mean."""
    shape, rate = _level_terms(state, target, loss)
    state.scale[:] = rate / shape
    if target.unit_scales:
        counts, sums, evidence = _unit_terms(state, target, loss)
        state.pooling = float(POOLING[evidence.argmax()])
        state.unit_scale = (state.pooling + sums) / (state.pooling + counts)
