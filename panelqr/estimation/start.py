"""Starting points: near the pilot fit, for a short warm-up, yet apart, so that R-hat can tell."""

import copy

import numpy as np

from panelqr.equations.part import Guess
from panelqr.estimation.problem import Problem
from panelqr.samplers import State, Target

_ORDINARY = 10.0  # Standard deviations of a regressor.


def central_state(problem: Problem) -> State:
    """The pilot fit, as a state."""
    pilot, matrix, state = problem.pilot, problem.from_standard, State()
    own = matrix[np.ix_(*[problem.target.varying] * 2)]
    guess = Guess(
        population=matrix @ pilot.population,
        heterogeneity=np.sqrt(own**2 @ pilot.heterogeneity**2),
        units=np.diag(own),
        deviations=own @ pilot.deviations.T,
        factors=pilot.shocks.factors,
        loadings=pilot.shocks.loadings,
        effects=pilot.shocks.effects,
        residuals=pilot.residuals,
        widths=pilot.widths,
    )
    for part in problem.target.parts:
        part.start(state, problem.target, guess)
    return state


def dispersed(rng: np.random.Generator, central: State, problem: Problem) -> State:
    """A state a few standard errors away from the central one."""
    state, target = copy.deepcopy(central), problem.target
    terms, error = len(state.covariance), 3 / np.sqrt(len(target.y))
    step = problem.from_standard @ rng.normal(0, error, len(state.population))
    state.population[:, 0] += step
    step = step[target.varying]
    # A unit with huge regressors follows only so far that its fit moves as little as the others'.
    reach = np.maximum.reduceat(np.abs(target.own_x), target.offsets[:-1]).T
    follows = 1 / np.maximum(reach / _ORDINARY, 1)
    state.deviations[:, :, : target.n_units] -= (step[:, None] * (1 - follows) / target.spread)[
        :, None
    ]
    state.population[:, 1:] *= np.exp(rng.normal(0, min(error + 0.05, 0.3)))
    growth = np.exp(rng.normal(0, min(1.5 / np.sqrt(target.n_units), 0.4), terms))
    state.covariance *= np.outer(growth, growth)
    return state


def warmed(
    state: State, earlier: State, target: Target, turns: np.ndarray | None, same_units: bool
) -> State:
    """A starting state that takes from an earlier fit whatever still has the same meaning.

    ``turns`` is -1 for each column that now points the other way, and None if the terms differ,
    or which of them are common.
    """
    if turns is None or earlier.deviations.shape[1] != len(target.levels):
        return state
    state, earlier = copy.deepcopy((state, earlier))
    earlier.population *= turns[:, None]
    turns = turns[target.varying]
    earlier.deviations *= turns[:, None, None]
    earlier.covariance *= np.outer(turns, turns)
    state.step_sizes = earlier.step_sizes
    covariance = np.diag(earlier.covariance.diagonal()) if target.diagonal else earlier.covariance
    shared = target.diagonal or np.ptp(earlier.length_index) == 0
    if shared and earlier.length_index.max() < len(target.process.length_scales):
        state.covariance, state.length_index = covariance, earlier.length_index
        if same_units:
            state.deviations = earlier.deviations
    if earlier.population.shape == state.population.shape:
        population = np.column_stack([state.population[:, 0], earlier.population[:, 1:]])
        if target.cone.contains(population):
            state.population = population
    return state
