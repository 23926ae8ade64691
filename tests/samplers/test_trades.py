"""Trading the factor against common terms, against the model's own log density."""

import copy
import dataclasses

import numpy as np
from scipy import stats

from panelqr.equations import density
from panelqr.equations.factor import Factor
from panelqr.samplers.steps.trades import trade, trade_offsets
from tests.samplers.problems import problem


def test_a_trade_keeps_the_quantiles_and_draws_from_the_conditional():
    target, _, start = problem("y ~ x1 + w2 | factor(w1)")
    rng, steps = np.random.default_rng(0), []
    for _ in range(1500):
        trade(rng, state := copy.deepcopy(start), target, Factor())
        steps.append(state.population[:, 0] - start.population[:, 0])
    steps = np.array(steps)
    np.testing.assert_allclose(density.quantiles(state, target), density.quantiles(start, target))
    assert not steps[:, 1].any()

    def gradient(step):
        """Along the trade, of a log density that is quadratic there."""
        table = np.zeros((len(start.factor), 2))
        table[target.period] = target.x[:, [0, 2]]
        moved = dataclasses.replace(copy.deepcopy(start), factor=start.factor - table @ step)
        moved.population[[0, 2], 0] += step
        found = density.gradient(moved, target)
        return found["population"][[0, 2], 0] - found["factor"] @ table

    slope = gradient(np.zeros(2))
    precision = np.array([slope - gradient(axis) for axis in np.eye(2)])
    white = (steps[:, [0, 2]] - np.linalg.solve(precision, slope)) @ np.linalg.cholesky(precision)
    assert all(stats.kstest(column, "norm").pvalue > 1e-3 for column in white.T)


def test_so_does_a_trade_of_the_loadings_offsets_against_the_units():
    formula, options = "y ~ x2 + x1 + w2 | factor(w1)", {"common": "x2", "prior": "inverse_wishart"}
    target, _, start = problem(formula, loaded=2, **options)
    rng, steps = np.random.default_rng(0), []
    for _ in range(600):
        trade_offsets(rng, state := copy.deepcopy(start), target)
        steps.append((state.loading_offsets - start.loading_offsets)[:, [0, 2]].ravel())
    np.testing.assert_allclose(density.quantiles(state, target), density.quantiles(start, target))
    shares = (start.loadings - target.loadings_prior.mean.mean(axis=0)) / target.spread[:, None]

    def gradient(step):
        moved = copy.deepcopy(start)
        moved.loading_offsets[:, [0, 2]] += step.reshape(2, 2)
        moved.deviations[[0, 2], :, :5] += (shares @ step.reshape(2, 2)).T[:, None]
        found = density.gradient(moved, target)
        own = found["deviations"][:, :, :5].sum(axis=1) @ shares
        return (found["loading_offsets"] + own.T)[:, [0, 2]].ravel()

    slope = gradient(np.zeros(4))
    precision = np.array([slope - gradient(axis) for axis in np.eye(4)])
    white = (steps - np.linalg.solve(precision, slope)) @ np.linalg.cholesky(precision)
    assert all(stats.kstest(column, "norm").pvalue > 1e-3 for column in white.T)
