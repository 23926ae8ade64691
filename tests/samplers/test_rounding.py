"""Steps whose matrices rounding has spoilt."""

import numpy as np

from panelqr.samplers.steps.population import move_terms
from tests.model.helpers import fit, model


def test_a_precision_that_rounds_to_an_indefinite_one_leaves_the_population_where_it_is():
    run = fit(model(), draws=4, warmup=4)._fit.continuation.run
    state, rng = run.chains[0].state, np.random.default_rng(0)
    before, size = state.population.copy(), state.population.size
    terms, spoilt = np.arange(len(before)), 1e18 * (np.ones((size, size)) - 1e-15 * np.eye(size))
    assert not move_terms(rng, state, run.target, terms, spoilt, np.zeros(size), False).any()
    np.testing.assert_array_equal(state.population, before)
    assert move_terms(rng, state, run.target, terms, np.eye(size), np.zeros(size), False).any()
