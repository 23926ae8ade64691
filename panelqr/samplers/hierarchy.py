"""Updates of Sigma and of the length scales."""

import numpy as np

from panelqr.samplers.compiled import compiled
from panelqr.samplers.latent import Working, pair_index, shift_term
from panelqr.samplers.process import Process, colour, whiten
from panelqr.samplers.simd import LANES, load, splat, store, total
from panelqr.samplers.state import State, Target

_ACCEPTANCE = 0.35


def draw_covariance(rng: np.random.Generator, state: State, target: Target) -> None:
    """Update Sigma given the deviations."""
    white = state.whitened(target).reshape(len(state.covariance), -1)
    units = np.outer(target.reference, target.reference)
    count = target.n_units * len(target.levels)
    scaled = state.covariance / units, white @ white.T / units
    state.covariance = target.covariance_prior.draw(rng, *scaled, count) * units


def _log_prior(target: Target, covariance: np.ndarray, index: np.ndarray) -> np.ndarray:
    """The log prior of the log standard deviations and length scales, by block of terms."""
    variance = covariance.diagonal() / target.reference**2
    lengths = target.process.log_prior[index]
    if target.diagonal:
        return target.covariance_prior.log_density(variance) + np.log(variance) + lengths
    scaled = covariance / np.outer(target.reference, target.reference)
    jacobian = (len(variance) + 1) / 2 * np.log(variance).sum()
    return target.covariance_prior.log_density(scaled) + jacobian + lengths[:1]


def _log_gaussian(
    target: Target, covariance: np.ndarray, white: np.ndarray, count: int
) -> np.ndarray:
    """The log density of ``count`` columns of ``white`` under N(0, Sigma), by block of terms."""
    if target.diagonal:
        variance = covariance.diagonal()
        return -(count * np.log(variance) + (white * white).sum(axis=1) / variance) / 2
    squares = np.trace(np.linalg.solve(covariance, white @ white.T))
    return -np.array([count * np.linalg.slogdet(covariance)[1] + squares]) / 2


def _propose_lengths(
    rng: np.random.Generator, state: State, target: Target, sizes: np.ndarray
) -> np.ndarray:
    """A symmetric step on the lattice; one that would leave it stays put."""
    lattice, index = target.process.length_scales, state.length_index
    blocks = len(index) if target.diagonal else 1
    jump = sizes[:blocks] * rng.standard_normal(blocks) / np.log(lattice[1] / lattice[0])
    new = index + np.copysign(np.ceil(np.abs(jump)), jump).astype(np.int64)
    return np.where((new >= 0) & (new < len(lattice)), new, index)


def _commit(state: State, accepted: np.ndarray, growth: np.ndarray, index: np.ndarray) -> None:
    growth = np.where(accepted, growth, 1.0)
    state.covariance = state.covariance * growth * growth[:, None]
    state.length_index = np.where(accepted, index, state.length_index)


def _adapt(state: State, move: int, accepted: np.ndarray) -> None:
    if state.adapting:
        gain = np.exp((accepted - _ACCEPTANCE) * 2 / np.sqrt(state.sweeps + 16))
        state.step_sizes[move] = np.minimum(state.step_sizes[move] * gain, 5.0)


def draw_length_scales(rng: np.random.Generator, state: State, target: Target) -> None:
    """Update learnt length scales given the deviations, along the ridge that they share with Sigma."""
    process, old = target.process, state.length_index
    if len(process.length_scales) == 1:
        return
    new = _propose_lengths(rng, state, target, state.step_sizes[0])
    levels, blocks = len(target.levels), len(old) if target.diagonal else 1
    growth = np.exp((process.log_determinant[old] - process.log_determinant[new]) / levels)

    def log_density(covariance: np.ndarray, index: np.ndarray) -> np.ndarray:
        white = whiten(process.steps, process.modes, process.roots, index, state.deviations)
        paths = _log_gaussian(
            target, covariance, white.reshape(len(index), -1), target.n_units * levels
        )
        volume = process.log_determinant[index].reshape(blocks, -1).sum(axis=1)
        return paths - target.n_units * volume + _log_prior(target, covariance, index)

    ratio = log_density(state.covariance * np.outer(growth, growth), new)
    accepted = rng.standard_exponential(blocks) > log_density(state.covariance, old) - ratio
    _commit(state, accepted, growth, new)
    _adapt(state, 0, accepted)


@compiled
def _rescale(
    process: Process,
    index: np.ndarray,
    growth: np.ndarray,
    hold_level: bool,
    hurdle: np.ndarray,
    white: np.ndarray,
    deviations: np.ndarray,
    gram: np.ndarray,
    gradient: np.ndarray,
) -> np.ndarray:
    """Stretch each block's deviations, and keep them if the log likelihood gains ``hurdle``."""
    terms, levels, units = white.shape
    width, accepted = terms // len(hurdle), np.zeros(len(hurdle), np.bool_)
    trial, change = np.empty((width, levels, units)), np.empty((width, levels, units))
    for block in range(len(hurdle)):
        first, gain = block * width, splat(0.0)
        for a in range(width):
            k = first + a
            for row in range(levels):
                factor = 1.0 if hold_level and row == 0 else growth[k]
                for i in range(0, units, LANES):
                    store(trial, (a, row, i), load(white, (k, row, i)) * factor)
            colour(process.steps, process.modes, process.roots, index[k], trial[a], change[a])
            for level in range(levels):
                for i in range(0, units, LANES):
                    step = load(change, (a, level, i)) - load(deviations, (k, level, i))
                    store(change, (a, level, i), step)
                    pull = load(gradient, (k, level, i))
                    for b in range(a + 1):
                        entry = load(gram, (pair_index(k, first + b), level, i))
                        pull -= entry * load(change, (b, level, i)) * (0.5 if a == b else 1.0)
                    gain += step * pull
        accepted[block] = total(gain) > hurdle[block]
        for a in range(width if accepted[block] else 0):
            k = first + a
            shift_term(gram, gradient, k, change[a])
            for level in range(levels):
                for i in range(0, units, LANES):
                    moved = load(deviations, (k, level, i)) + load(change, (a, level, i))
                    store(deviations, (k, level, i), moved)
                    store(white, (k, level, i), load(trial, (a, level, i)))
    return accepted


def rescale_deviations(
    rng: np.random.Generator, state: State, target: Target, working: Working
) -> None:
    """Move Sigma and the length scales together with the deviations that they govern.

    On a fine grid the deviations all but fix their own variance, while the data say little about
    their shape. So these Metropolis moves hold the standardised deviations still. One changes the
    size of the shapes. Two change the size of the units' levels: one carries the levels along,
    for when the data leave them loose, and one leaves them, for when the data fix them.
    """
    process, white = target.process, state.whitened(target)
    learnt, terms = len(process.length_scales) > 1, len(white)
    for move in range(0 if learnt else 1, 3):
        old, index, hold_level = state.covariance, state.length_index, move == 2
        if learnt:
            index = _propose_lengths(rng, state, target, state.step_sizes[move])
        if not learnt or len(target.levels) == 1:
            growth = np.exp(state.step_sizes[move] * rng.standard_normal(terms) / 2)
        elif move:
            growth = np.exp(process.log_shape[state.length_index] - process.log_shape[index])
        else:
            growth = np.ones(terms)
        new = old * growth * growth[:, None]
        hurdle = _log_prior(target, old, state.length_index) - _log_prior(target, new, index)
        if hold_level:
            hurdle += _log_gaussian(target, old, white[:, 0], target.n_units)
            hurdle -= _log_gaussian(target, new, white[:, 0], target.n_units)
        hurdle -= rng.standard_exponential(len(hurdle))
        moved = white, state.deviations, working.gram, working.gradient
        accepted = _rescale(process, index, growth, hold_level, hurdle, *moved)
        _commit(state, accepted, growth, index)
        _adapt(state, move, accepted)
