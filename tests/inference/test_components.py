"""The part of a term that factors share, against a dense decomposition and simulated truth."""

import numpy as np
import pytest

from benchmarks import designs
from panelqr.inference import average, nuisance
from panelqr.inference.components import shared_part
from tests.inference.helpers import draw, fit

pytestmark = pytest.mark.filterwarnings("ignore::panelqr.PanelQRWarning")

UNIT, PERIOD = np.indices((60, 40)).reshape(2, -1)


def centred(table):
    return table - table.mean(axis=0) - table.mean(axis=1, keepdims=True) + table.mean()


def truth_and_estimates(rng):
    """A table of rank 2, and noisy factors and loadings of it with one to spare."""
    factors, loadings = rng.standard_normal((40, 3)), rng.standard_normal((60, 3))
    noisy = [each + 0.4 * rng.standard_normal(each.shape) for each in (factors, loadings)]
    return loadings[:, :2] @ factors[:, :2].T, noisy


def test_it_is_the_components_that_the_factors_resemble():
    rng = np.random.default_rng(0)
    shock, fitted = truth_and_estimates(rng)
    table = centred(shock + rng.standard_normal(shock.shape))
    left, sizes, right = np.linalg.svd(table)
    expected = left[:, :2] * sizes[:2] @ right[:2]
    found = shared_part(table.ravel(), UNIT, PERIOD, *fitted)
    np.testing.assert_allclose(found, expected.ravel(), atol=1e-6)


def test_a_term_keeps_components_of_its_own_and_those_that_are_all_it_has():
    rng = np.random.default_rng(0)
    shock, (factors, loadings) = truth_and_estimates(rng)
    own = truth_and_estimates(rng)[0] + rng.standard_normal(shock.shape)
    policy = np.outer(rng.random(60) < 0.5, factors[:, 0]) + rng.standard_normal(shock.shape)
    exposure = loadings[:, 0] + rng.standard_normal(60)
    shift_share = np.outer(exposure, factors[:, 0] + rng.standard_normal(40))
    for table in (own, policy, shift_share):
        assert not shared_part(centred(table).ravel(), UNIT, PERIOD, factors, loadings).any()


def test_the_step_does_not_see_what_estimated_factors_leave_of_the_true_ones(monkeypatch):
    calls, panels = [], []

    def spy(*given):
        calls.append(given)
        return average.step_weights(*given)

    monkeypatch.setattr("panelqr.inference.expansion.step_weights", spy)
    for seed in range(4):
        rng, case = np.random.default_rng(seed), draw(designs.plain, 32, 30, seed)
        # Two factors of one strength, both well clear of the noise.
        loadings, factors = (np.linalg.qr(rng.standard_normal((n, 2)))[0] for n in (32, 30))
        shock = 20 * (loadings @ factors.T).ravel()
        x = shock + rng.standard_normal(shock.size)
        data = case.data.assign(x=x, y=case.data["y"] - case.data["x"] / 2 + shock)
        fit(case, data=data, factors=3, draws=50)
        panels.append((shock, x))

    def bias():
        weights = [average.step_weights(*given).rows[:, 1] / given[1] for given in calls]
        return np.mean([w @ shock / (w @ x) for w, (shock, x) in zip(weights, panels, strict=True)])

    after = bias()
    monkeypatch.setattr(nuisance, "_shared_parts", lambda *given: [])
    assert abs(after) < bias() / 2
