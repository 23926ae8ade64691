"""The approximation, against a dense Newton step and against the Markov chain."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg

import panelqr as pq
from panelqr import limits
from panelqr.equations.shifts import shift_design, shift_values
from panelqr.samplers.variational.gaussian import Gaussian, leading_modes
from tests.samplers.problems import problem

pytestmark = pytest.mark.filterwarnings("ignore::panelqr.PanelQRWarning")


def model(**options):
    panel = pq.simulate(16, 80, quantiles=[0.1, 0.3, 0.5, 0.7, 0.9], seed=0)
    return pq.PanelQuantReg.from_formula(
        panel.formula, panel.data, quantiles=panel.params.columns, **options
    )


@pytest.mark.parametrize("options", [{}, {"common": "x1", "absorbed": 1}, {"common": True}])
def test_eliminating_the_units_gives_the_dense_newton_step(options):
    rng, (target, _, state) = np.random.default_rng(0), problem(noncrossing="none", **options)
    shifts, design = shift_values(state, target), shift_design(state, target)
    rows, levels, units, periods = len(target.y), len(target.levels), 5, len(shifts)
    terms = len(target.varying)
    modes = leading_modes(target.process.factor(300), rng.uniform(0.5, 2, levels))
    scores, precision = rng.normal(size=(rows, levels)), rng.uniform(0.5, 2, rows)
    roots, root = rng.normal(size=(levels, terms, terms)), rng.normal(size=(periods, periods))
    prior, common = roots @ roots.swapaxes(1, 2) + np.eye(terms), root @ root.T
    found = Gaussian(state, target, modes, scores, precision, prior, common)

    def parts(vector):
        population, factor, own = np.split(vector, np.cumsum([state.population.size, periods]))
        return population.reshape(3, -1), factor, own.reshape(units, levels, terms)

    def fitted(vector):
        population, factor, own = parts(vector)
        paths = target.unit_paths(population, found.deviations(own))
        quantiles = np.einsum("nk,nlk->nl", target.x, paths[target.unit])
        return (quantiles + (design @ factor)[:, None]).ravel()

    own = modes.projector @ state.deviations[..., :units].T * target.spread[:, None, None]
    start = np.r_[state.population.ravel(), shifts, own.ravel()]
    jacobian = np.array([fitted(axis) for axis in np.eye(len(start))]).T
    blocks = [np.linalg.inv(each * spread**2) for spread in target.spread for each in prior]
    belief = linalg.block_diag(target.prior_precision, common, *blocks)
    centre = np.r_[target.prior_mean.ravel(), np.zeros(periods + own.size)]
    curvature = jacobian.T * np.outer(precision, modes.curvature).ravel() @ jacobian + belief
    step = np.linalg.solve(curvature, jacobian.T @ scores.ravel() + belief @ (centre - start))
    population, factor, own = parts(start + step)
    np.testing.assert_allclose(found.shifts(population), factor, atol=1e-8)
    np.testing.assert_allclose(found.units(population, factor), own, atol=1e-8)
    draws = np.array([found.draw_population(rng, population).ravel() for _ in range(4000)])
    sd = np.sqrt(np.linalg.inv(curvature).diagonal()[: population.size])
    assert (np.abs(draws.mean(axis=0) - population.ravel()) < 4 * sd / np.sqrt(4000)).all()
    np.testing.assert_allclose(draws.std(axis=0), sd, rtol=0.05)


@pytest.mark.parametrize("options", [{}, {"prior": "inverse_wishart", "kernel": "matern32"}])
def test_it_is_close_to_the_posterior_before_any_adjustment(options):
    plain = model(debias=False, intervals="posterior", **options)
    exact, quick = plain.fit(draws=1200, chains=1, seed=0), plain.fit("variational", chains=2)
    assert ((quick.params - exact.params).abs() < exact.bse / 2).to_numpy().mean() >= 0.95
    for name in "average", "unit", "factor":
        spreads = [each.draws(name).std(["chain", "draw"]) for each in (quick, exact)]
        assert 0.8 < (spreads[0] / spreads[1]).median() < 1.15


@pytest.mark.parametrize("loadings", ["equal", "unit"])
def test_few_periods_leave_a_shared_regressor_as_doubtful_as_the_chain_does(loadings):
    panel = pq.simulate(100, 9, quantiles=[0.5], seed=0)
    built = pq.PanelQuantReg.from_formula(
        panel.formula, panel.data, quantiles=0.5, loadings=loadings
    )
    exact = built.fit(draws=2000, chains=1, seed=0)
    ratio = built.fit("variational", draws=2000, chains=1).bse / exact.bse
    assert ratio.loc["x3", 0.5] == pytest.approx(1, abs=0.2)


def test_diagnostics_count_the_dependence_of_its_draws():
    panel = pq.simulate(300, 5, quantiles=[0.5], seed=0)
    built = pq.PanelQuantReg.from_formula(panel.formula, panel.data, quantiles=0.5)
    results = built.fit("variational", draws=3000, chains=1)
    batches = results.draws("average").sel(term="x3").to_numpy().reshape(30, -1).mean(axis=1)
    found = results.diagnostics().loc[("x3", 0.5)]
    assert found["ess_bulk"] < 1500
    assert found["mcse"] == pytest.approx(batches.std(ddof=1) / np.sqrt(30), rel=0.4)


def test_no_seed_changes_it():
    first, second = (model().fit("variational", draws=10, seed=seed) for seed in (None, 5))
    np.testing.assert_array_equal(first.draws("unit"), second.draws("unit"))


def test_a_factor_too_long_for_it_is_refused(monkeypatch):
    monkeypatch.setattr(limits, "MAX_VARIATIONAL_PERIODS", 50)
    with pytest.raises(pq.LimitError, match="hamiltonian"):
        model().fit("variational")


@pytest.mark.parametrize(("common", "own"), [(False, 0), (True, 0), (False, 0.02)])
def test_a_factor_does_not_take_on_a_shared_regressor_among_many_units(common, own):
    panel = pq.simulate(800, 25, quantiles=[0.5], seed=0)
    data, noise = panel.data, own * np.random.default_rng(0).standard_normal(800 * 25)
    slopes = panel.unit_paths[data["unit"], 0, 3]
    data = data.assign(x3=data["x3"] + noise, y=data["y"] + slopes * noise)
    model = pq.PanelQuantReg.from_formula(panel.formula, data, quantiles=0.5, common=common)
    results = model.fit("variational", draws=100, chains=1, n_jobs=1)
    # By chance, a factor of SD 0.7 has a slope of about 0.14 on a regressor in 25 periods.
    assert abs((results.params - panel.params).loc["x3", 0.5]) < 3 * 0.14
    assert results.factor.std() < 1.5


def test_fitted_loadings_hide_little_of_the_differences_between_slopes():
    rng, shape = np.random.default_rng(0), (1000, 6)
    (x, errors), slopes = rng.standard_normal((2, *shape)), rng.normal(1, 0.25, (shape[0], 1))
    y = slopes * x + np.outer(rng.normal(1, 0.8, shape[0]), 2 * rng.normal(size=shape[1])) + errors
    index = pd.MultiIndex.from_product(map(range, shape))
    data = pd.DataFrame({"x": x.ravel(), "y": y.ravel()}, index)
    short = pq.PanelQuantReg.from_formula("y ~ x | factor()", data, quantiles=[0.25, 0.5, 0.75])
    quick = {"draws": 150, "chains": 1, "seed": 0, "n_jobs": 1}
    chain = short.fit(**quick).heterogeneity().loc["x", "estimate"]
    with pytest.warns(pq.CalibrationWarning, match=r"\['x'\] are too sure"):
        found = short.fit("variational", **quick).heterogeneity().loc["x", "estimate"]
    # The approximation stays low in so short a panel. With loadings taken as known it is a quarter.
    assert 2 / 3 < found / chain < 1
