"""The part of a term that is made of shocks, against a dense decomposition and simulated truth."""

from functools import partial

import numpy as np
import pytest

import panelqr as pq
from benchmarks import designs
from panelqr.inference import average, nuisance
from panelqr.inference.components import Table
from panelqr.inference.feedback import demean
from panelqr.inference.term_shocks import Term, shared_part
from tests.inference.helpers import draw, fit, miss

pytestmark = pytest.mark.filterwarnings("ignore::panelqr.PanelQRWarning")

UNIT, PERIOD = np.indices((60, 40)).reshape(2, -1)
TABLE, LEFT_OUT = Table(UNIT, PERIOD), "shocks left out of a term"


def centred(table):
    return table - table.mean(axis=0) - table.mean(axis=1, keepdims=True) + table.mean()


def term(table):
    return Term(TABLE, centred(table).ravel(), np.ones(60))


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
    found = shared_part(term(table), *fitted).values
    np.testing.assert_allclose(found, expected.ravel(), atol=1e-6)


def test_a_term_keeps_components_of_its_own_and_those_that_are_all_it_has():
    rng = np.random.default_rng(0)
    shock, (factors, loadings) = truth_and_estimates(rng)
    own = truth_and_estimates(rng)[0] + rng.standard_normal(shock.shape)
    policy = np.outer(rng.random(60) < 0.5, factors[:, 0]) + rng.standard_normal(shock.shape)
    exposure = loadings[:, 0] + rng.standard_normal(60)
    shift_share = np.outer(exposure, factors[:, 0] + rng.standard_normal(40))
    for table in (own, policy, shift_share):
        assert not shared_part(term(table), factors, loadings)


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
        del calls[seed:-1]  # The last weights are those that count.
        panels.append((shock, x))

    def bias():
        weights = [average.step_weights(*given).rows[:, 1] / given[1] for given in calls]
        return np.mean([w @ shock / (w @ x) for w, (shock, x) in zip(weights, panels, strict=True)])

    after = bias()
    monkeypatch.setattr(nuisance, "shared_parts", lambda *given: [])
    assert abs(after) < bias() / 2


def with_noise(noise, seen=slice(None)):
    """The part found in an exposure times a series, and that product."""
    rng, table = np.random.default_rng(0), Table(UNIT[seen], PERIOD[seen])
    shock = np.outer(rng.normal(1, 1, 60), rng.standard_normal(40))
    x = (shock + noise * rng.standard_normal(shock.shape)).reshape(-1, 1)[seen]
    effects = [table.unit, table.period], np.ones(len(x))
    loaded = rng.standard_normal((40, 1)), rng.standard_normal((60, 1))
    part = shared_part(Term(table, demean(x, *effects)[:, 0], np.ones(60)), *loaded, sure=1)
    return part, shock.ravel()[seen], effects


def test_holes_neither_bend_a_shock_nor_pass_for_a_terms_own_variation():
    seen = PERIOD >= UNIT % 4 * 8
    assert with_noise(0, seen)[0] is None
    part, shock, effects = with_noise(0.3, seen)
    found, true = demean(np.c_[part.values, shock], *effects).T
    # Fitting 100 numbers to the rows leaves this much of the noise.
    assert np.std(found - true) < 1.25 * 0.3 * np.sqrt(100 / seen.sum())


def test_a_part_fades_as_it_comes_to_be_the_whole_term():
    parts = [with_noise(noise)[0] for noise in np.linspace(0.02, 0.4, 100)]
    shares = np.array([part.left_out if part else 0 for part in parts])
    assert shares[0] == 0 and shares.max() > 0.93 and np.abs(np.diff(shares)).max() < 0.06


@pytest.mark.parametrize("holes", [False, True])
def test_a_shock_that_is_most_of_a_term_and_faint_in_the_errors_leaves_no_bias(holes):
    cases = [draw(partial(designs.faint, size=2.5), 100, 30, seed) for seed in range(6)]
    kept = "period >= unit % 3 * 6" if holes else "period >= 0"
    fits = [fit(case, data=case.data.query(kept)) for case in cases]
    assert np.sqrt(np.mean([miss(*pair) ** 2 for pair in zip(fits, cases, strict=True)])) < 1.6


def test_the_check_names_the_price_and_its_remedy_narrows_the_interval(tmp_path):
    rng = np.random.default_rng(0)
    x = 3 * np.outer(rng.choice([-1, 1], 60), rng.standard_normal(25)) + rng.normal(size=(60, 25))
    case = designs._linear(rng, x, rng.standard_normal(25) + rng.standard_normal(x.shape))
    results, equal = fit(case), fit(case, loadings="equal")
    results.save(tmp_path / "fit.nc")
    row = pq.load(tmp_path / "fit.nc").check().loc[LEFT_OUT]
    sizes = np.linalg.svd(centred(x))[1] ** 2
    assert row["figure"] == pytest.approx(sizes[0] / sizes.sum(), abs=0.05)
    assert not row["passes"] and not row["warns"] and "loadings='equal'" in row["remedy"]
    assert row["remedy"] in " ".join(str(results.summary()).split())
    assert "remainder" not in str(equal.summary())
    assert equal.bse.iloc[1, 1] < 0.7 * results.bse.iloc[1, 1]
    assert fit(case, debias=False).check().loc[LEFT_OUT, "figure"] == 0
    assert fit(draw(designs.plain, 60, 25)).check().loc[LEFT_OUT, "passes"]


@pytest.mark.parametrize("count", [0, 1, 2])
def test_loud_shocks_are_counted_as_they_are(count):
    found = []
    for rng in map(np.random.default_rng, range(10)):
        shocks = 3 * rng.standard_normal((60, count)) @ rng.standard_normal((count, 40))
        found.append(term(shocks + designs._ar(rng, 0.5, 60, 40)).count)
    assert min(found) == count and np.mean(found) < count + 0.6


def test_own_drifts_are_a_component_and_overlapping_changes_are_none():
    rng = np.random.default_rng(0)
    steps = rng.standard_normal((60, 44))
    assert term((steps[:, 4:] + rng.standard_normal((60, 1))).cumsum(axis=1)).count == 1
    assert term(steps.cumsum(axis=1)[:, 4:] - steps.cumsum(axis=1)[:, :-4]).count == 0
