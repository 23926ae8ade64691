r"""Each unit's coefficients across levels: a Gaussian process about the population path.

.. math:: Q_{it\tau} = x_{it}' \theta_i(\tau), \qquad
          \theta_i(\tau) = \Gamma_0 + r_i \, \Gamma_{1:} \Phi(\tau) + d_i \, u_i(\tau), \qquad
          u_i \sim GP(0, K \otimes \Sigma)

Gamma is Gaussian, truncated to the noncrossing cone. In the paper, every unit's relative scale r
and spread d is 1. A common term has r = 1 and no u, so its path is the population's.
"""

from typing import ClassVar

import numpy as np
from scipy import optimize

from panelqr.equations.part import Guess, Part, register_part
from panelqr.equations.state import State, Target
from panelqr.numerics.simd import padded
from panelqr.priors.noncrossing import box_margin

_MOST_NARROWING = 0.99


def prior_gradient(state: State, target: Target) -> np.ndarray:
    """The gradient of the population coefficients' log prior, flattened."""
    return target.prior_precision @ (target.prior_mean - state.population).ravel()


def _rising_shape(target: Target, quantiles: np.ndarray) -> np.ndarray:
    """Shape coefficients, strictly inside the constraint, that follow the residuals' quantiles."""
    shapes, increments = target.basis[:, 1:], target.cone.increments[:, 1:]
    size = shapes.shape[1]
    if not size:
        return np.zeros(0)
    # A little smoothing decides the coefficients that a short grid does not.
    rough = np.diff(np.eye(size), axis=0) / 10
    wanted = np.r_[quantiles - quantiles.mean(), np.zeros(size - 1)]
    fitted = np.linalg.lstsq(np.vstack([shapes, rough]), wanted)[0]
    if not len(increments):
        return fitted
    if np.array_equal(increments, np.eye(size)):
        return np.maximum(optimize.nnls(np.vstack([shapes, rough]), wanted)[0], 0.05)
    steps = np.maximum(np.diff(quantiles), 0.01 / len(quantiles))
    # Among paths that rise by at least a fifth of each step, take the one that rises least.
    rising = optimize.linprog(increments.sum(axis=0), -increments, -steps / 5, bounds=(None, None))
    if not rising.success:
        raise ValueError(
            "No path in this basis rises from each level to the next. Add a rising function to "
            "the basis, or pass noncrossing='none'."
        )
    inside = rising.x * steps.sum() / (increments @ rising.x).sum()
    room, pull = increments @ inside, increments @ (inside - fitted)
    return inside + (fitted - inside) * min(1.0, 0.9 / max((pull / room).max(), 1e-9))


def width_line(target: Target, widths: np.ndarray) -> np.ndarray:
    """The coefficients that give the rows their widths, as far as the constraint allows."""
    x, cone = target.boxed_x, target.cone
    line = np.linalg.lstsq(x.T @ x, x.T @ (widths - 1))[0]
    line *= cone.signs * line >= 0
    line[0] = -x[:, 1:].mean(axis=0) @ line[1:]
    line /= max(-box_margin(line, cone.lower, cone.upper) / _MOST_NARROWING, 1)
    line[0] += 1
    return line


def unit_lines(target: Target, line: np.ndarray) -> np.ndarray:
    """That line for each unit. One set apart has none: its regressors would magnify it again."""
    return np.where(target.ordinary[:, None], line, np.eye(len(line))[0])


@register_part
class Paths(Part):
    """What a fit keeps of the paths. :class:`~panelqr.estimation.posterior.Posterior` says more."""

    name = "paths"
    axes: ClassVar = {
        "unit": "chain kept entity tau varying",
        "unit_mean": "entity tau varying",
        "average": "chain draw tau term",
        "chain_average": "chain draw tau term",
        "coefficients": "chain draw term function",
        "covariance": "chain draw varying other_varying",
        "length_scale": "chain draw varying",
        "varying_terms": "varying",
        "basis": "tau function",
        "positions": "tau",
        "relative_scale": "entity",
        "spread": "entity",
        "lower": "term",
        "upper": "term",
    }

    def start(self, state: State, target: Target, guess: Guess) -> None:
        (terms, size), levels = target.prior_mean.shape, len(target.levels)
        # A start too wide for calm rows would narrow slowly, since steps are in their own scale.
        errors = guess.residuals / target.relative_scale[target.unit] / guess.widths
        quantiles, line = np.quantile(errors, target.levels), width_line(target, guess.widths)
        state.population = np.zeros((terms, size))
        state.population[:, 0] = guess.population + line * quantiles.mean()
        extent = np.maximum(np.abs(target.cone.lower), np.abs(target.cone.upper))
        inward = box_margin(line, target.cone.lower, target.cone.upper) / (4 * terms * extent)
        directions = line + np.r_[0, (target.cone.signs * inward)[1:]]
        rise = _rising_shape(target, quantiles)
        state.population[:, 1:] = np.outer(directions, rise)

        own, terms = guess.deviations.copy(), len(target.varying)
        own += np.outer(line[target.varying], target.relative_scale - 1) * quantiles.mean()
        state.deviations = np.zeros((terms, levels, padded(target.n_units)))
        state.deviations[:, :, : target.n_units] = (own / target.spread)[:, None, :]
        unlike = (unit_lines(target, line) - line).T[target.varying] * target.relative_scale
        path = quantiles.mean() + target.basis[:, 1:] @ rise
        state.deviations[:, :, : target.n_units] += (
            path[:, None] * (unlike / target.spread)[:, None]
        )
        sd = np.sqrt(guess.heterogeneity**2 + own[:, target.ordinary > 0].var(axis=1) / 4)
        shape = guess.units * np.r_[0.3, np.full(terms - 1, 0.1)] / sd
        # Where the pilot finds units alike, the ratio would ask for paths that are pure noise.
        index = np.abs(target.process.log_shape - np.log(shape.clip(max=1))[:, None]).argmin(axis=1)
        if levels == 1:
            index[:] = target.process.log_prior.argmax()
        elif not target.diagonal:
            index[:] = np.median(index)
        state.covariance, state.length_index = np.diag(sd**2), index
        state.step_sizes = np.full((4, terms), 0.3)

    def added(self, state: State, target: Target) -> np.ndarray:
        return np.einsum("nk,nlk->nl", target.x, state.unit_paths(target)[target.unit])

    def log_prior(self, state: State, target: Target) -> float:
        process, index, terms = target.process, state.length_index, len(state.covariance)
        white = state.whitened(target).reshape(terms, -1)
        twice = prior_gradient(state, target) @ (state.population - target.prior_mean).ravel()
        twice -= (white * np.linalg.solve(state.covariance, white)).sum()
        twice -= target.n_units * len(target.levels) * np.linalg.slogdet(state.covariance)[1]
        total = twice / 2 - target.n_units * process.log_determinant[index].sum()
        scaled = state.covariance / np.outer(target.reference, target.reference)
        if target.diagonal:
            scaled = scaled.diagonal()
        total += np.sum(target.covariance_prior.log_density(scaled))
        total += process.log_prior[index[: terms if target.diagonal else 1]].sum()
        return total if target.cone.contains(state.population) else -np.inf

    def gradient(self, state: State, target: Target, scores: np.ndarray) -> dict[str, np.ndarray]:
        sums = np.add.reduceat(target.x[:, :, None] * scores[:, None], target.offsets[:-1])
        population = np.tensordot(target.relative_scale, sums, 1) @ target.basis
        population[target.common] = sums[:, target.common].sum(axis=0) @ target.basis
        population[:, 0] = sums.sum(axis=(0, 2))
        population += prior_gradient(state, target).reshape(population.shape)
        white = np.tensordot(np.linalg.inv(state.covariance), state.whitened(target), 1)
        roots = np.array([target.process.factor(index).T for index in state.length_index])
        deviations = -np.linalg.solve(roots, white)
        deviations[:, :, : target.n_units] += (
            sums.transpose(1, 2, 0)[target.varying] * target.spread
        )
        return {"population": population, "deviations": deviations}

    def record(self, state: State, target: Target) -> dict[str, np.ndarray | float]:
        average = state.deviations[:, :, : target.n_units] @ (target.spread / target.n_units)
        population = state.population[target.varying]
        population[:, 1:] *= target.relative_scale.sum() / target.n_units
        average += population @ target.basis.T
        return {
            "coefficients": state.population,
            "average": target.joined(average.T, target.common_paths(state.population)),
            "covariance": state.covariance,
            "length_scale": target.process.length_scales[state.length_index],
        }

    def constants(self, target: Target) -> dict[str, np.ndarray]:
        box = {"lower": target.cone.lower, "upper": target.cone.upper}
        box["varying_terms"] = target.varying
        return box | {name: getattr(target, name) for name in ("basis", "relative_scale", "spread")}
