"""A default fit is right, or says that it is not. The full study is benchmarks/real_panels.py."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest

import panelqr as pq
from benchmarks import designs
from panelqr.inference.feedback import demean, halves
from tests.inference.helpers import draw, fit, miss


def quiet(*given, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("error", pq.CalibrationWarning)
        return fit(*given, **options)


def test_a_panel_that_fits_the_model_passes_every_check():
    table = quiet(draw(designs.plain, 30, 40)).check()
    assert table["passes"].all() and not table["warns"].any() and not "".join(table["remedy"])
    assert table.loc["dependence between units", "figure"] == pytest.approx(0.93, abs=0.1)


def test_unequal_exposure_biases_equal_loadings_which_warn_and_not_the_default():
    case = draw(designs.exposure, 60, 40)
    with pytest.warns(pq.CalibrationWarning, match="slope of x.* loadings='unit'"):
        assert miss(fit(case, loadings="equal"), case) > 2
    assert miss(quiet(case), case) < 2.5


def test_a_lasting_effect_warns_by_about_its_bias_and_a_lagged_outcome_mends_it():
    case = draw(partial(designs.response, shock="own", horizon=1), 300, 15)
    with pytest.warns(pq.CalibrationWarning, match="lacks dynamics.* last known value"):
        results = fit(case)
    move = results.check().loc["earlier values of a term", "move"]
    assert miss(results, case) > 2 and 0.4 < move / miss(results, case) < 2.5
    assert not results._fit.record.lagged
    assert miss(quiet(case, case.formula), case) < 2.5


def test_errors_that_persist_by_themselves_are_not_taken_for_a_lasting_effect():
    table = fit(draw(designs.lingering, 100, 25)).check()
    assert table.loc["earlier values of a term", "figure"] < 3


def test_regional_shocks_warn_and_both_remedies_recover_the_slope():
    case = draw(designs.regions, 60, 40)
    with pytest.warns(pq.CalibrationWarning, match="slope of x.* factors='auto'.* absorb="):
        results = fit(case)
    assert miss(fit(case, loadings="equal", intervals="posterior"), case) > 2
    assert results.check().loc["shocks shared with a term", "warns"]
    chosen = quiet(case, factors="auto")
    assert chosen.factors.shape[1] == 4 and miss(chosen, case) < 2.5
    assert miss(quiet(case, "y ~ x", absorb="region:period"), case) < 2.5


def test_auto_warns_of_shocks_too_weak_to_fit_and_covers_as_absorbing_them_does():
    cases = [draw(partial(designs.regions, count=8), 48, 20, seed) for seed in range(4)]
    with pytest.warns(pq.CalibrationWarning, match="factors are weak.* absorb="):
        fits = [fit(case, factors="auto") for case in cases]
    assert sum(each.check().loc["factors told from noise", "warns"] for each in fits) >= 3
    # The factors alone leave a miss of about 2.8.
    assert np.mean([miss(*pair) for pair in zip(fits, cases, strict=True)]) < 1.5
    for case in cases:
        assert miss(quiet(case, "y ~ x", absorb="region:period"), case) < 2.5


def test_auto_takes_no_noise_for_factors_in_a_large_panel():
    assert quiet(draw(designs.regions, 120, 60), factors="auto").factors.shape[1] == 4


@pytest.mark.parametrize("design", [designs.plain, designs.exposure])
def test_auto_adds_no_factor_where_one_is_enough(design):
    assert fit(draw(design, 40, 40), factors="auto", draws=10).factors.shape[1] == 1


def test_five_periods_do_not_hand_the_unit_effects_to_the_slope():
    case = draw(designs.short, 600, 5)
    results = quiet(case)
    # Random effects would be off by 0.8, and the standard errors are about 0.1.
    assert (np.abs(results.params.loc["x"] - case.average) < 0.3).all()
    plain = fit(case, debias=False).params.loc["x"]
    assert (plain - case.average > 0.5).all()
    assert abs((results.resid[0.5] < 0).mean() - 0.5) < 0.05


def test_shocks_that_no_regressor_shares_fail_a_check_without_a_warning():
    case, rng = draw(designs.plain, 40, 40), np.random.default_rng(1)
    shock = (rng.standard_normal((40, 2)) @ rng.standard_normal((2, 40))).ravel()
    row = quiet(case, data=case.data.assign(y=case.data["y"] + 1.5 * shock)).check().iloc[0]
    assert not row["passes"] and not row["warns"] and row["remedy"].startswith("None is needed")


@pytest.mark.filterwarnings("ignore::panelqr.PanelQRWarning")
@pytest.mark.parametrize(("design", "warns"), [(designs.plain, False), (designs.regions, True)])
def test_outliers_and_holes_neither_raise_a_warning_nor_hide_one(design, warns):
    case = draw(design, 40, 40)
    data = case.data.sample(frac=0.85, random_state=0)
    data.loc[data.index[:4], "y"], data.loc[data.index[4:6], "x"] = 1e12, -99999.0
    assert fit(case, data=data).check()["warns"].any() == warns


def test_random_walks_warn_and_their_changes_do_not():
    case = draw(designs.walks, 60, 60)
    with pytest.warns(pq.CalibrationWarning, match="wander"):
        fit(case)
    assert miss(quiet(case, "diff(y) ~ diff(x) | factor()"), case) < 3


def test_a_trend_that_all_units_share_is_told_from_the_factor_by_the_prior_alone():
    case = draw(designs.plain, 20, 30)
    data = case.data.assign(age=case.data["period"] + case.data["unit"])
    with pytest.warns(pq.CalibrationWarning, match="changes in age, and they are a trend"):
        fit(case, "y ~ x + age | factor()", data)


def test_what_the_prior_shrinks_out_of_the_factor_stays_out_of_the_slope():
    errors = []
    for seed in range(4):
        case, rng = draw(designs.plain, 10, 60, seed), np.random.default_rng(seed)
        wave = 3 * rng.standard_normal(60)[case.data["period"]]
        data = case.data.assign(x=case.data["x"] + wave, y=case.data["y"] + 0.7 * wave)
        errors.append([fit(case, data=data, debias=d).params.loc["x", 0.5] for d in (True, False)])
        errors[-1] -= case.average[1]
    corrected, plain = np.mean(errors, axis=0)
    assert abs(corrected) < 0.07 < plain


@pytest.mark.parametrize(("formula", "term"), [("y ~ x", "x"), ("y ~ lag(y)", "lag(y)")])
def test_the_bias_of_a_lagged_outcome_is_removed_however_it_is_written(formula, term):
    case = draw(designs.dynamic, 500, 11)
    results = quiet(case, f"{formula} | factor()")
    # Fixed effects would give about 0.6 - 1.6 / 10.
    assert results.params.loc[term].mean() == pytest.approx(0.6, abs=0.07)
    assert f"earlier errors: {term}." in " ".join(str(results.summary()).split())


def test_a_lagged_outcome_warns_where_its_bias_stays():
    with pytest.warns(pq.CalibrationWarning, match="Do not trust the slopes"):
        fit(draw(designs.dynamic, 200, 5))
    with pytest.warns(pq.CalibrationWarning, match="debias=True"):
        fit(draw(designs.dynamic, 200, 12), debias=False)


def test_the_population_is_adjusted_with_the_average_and_does_not_cross():
    panel = pq.simulate(30, 60, quantiles=np.arange(1, 10) / 10, tail_effect=2, seed=0)
    model = pq.PanelQuantReg.from_formula(panel.formula, panel.data, quantiles=panel.params.columns)
    results = model.fit("variational", draws=200, chains=1, n_jobs=1)
    assert ((results.population_params - results.params).abs() < 0.7 * results.bse).all(axis=None)
    spread = results.draws("population").std(["chain", "draw"]).to_numpy().T
    assert (spread > 0.75 * results.bse.to_numpy()).all()
    x = panel.data.assign(one=1.0)[["one", "x1", "x2", "x3"]].to_numpy()
    assert np.diff(results.draws("population").to_numpy()[0] @ x.T, axis=1).min() > 0


def test_demeaning_is_least_squares_on_dummies_and_halves_are_runs():
    rng = np.random.default_rng(0)
    unit, period = np.nonzero(rng.random((7, 9)) < 0.8)
    values, weights = rng.standard_normal((len(unit), 2)), rng.uniform(1, 3, len(unit))
    dummies, root = np.c_[np.eye(7)[unit], np.eye(9)[period]], np.sqrt(weights)[:, None]
    dense = values - dummies @ np.linalg.lstsq(root * dummies, root * values)[0]
    np.testing.assert_allclose(demean(values, [unit, period], weights), dense, atol=1e-3)
    assert halves(np.array([0, 0, 0, 1, 1, 1, 2])).tolist() == [0, 0, 1, 2, 3, 3, 4]


@pytest.mark.parametrize(("periods", "widening"), [(2, 1), (2, 0), (6, 1)])
def test_a_flattened_tail_effect_warns_and_no_other_does(periods, widening):
    rng, shape = np.random.default_rng(0), (16_000 // periods, periods)
    x, (unit, period) = rng.uniform(size=shape), np.indices(shape).reshape(2, -1)
    y = rng.standard_normal((len(x), 1)) + (0.5 + widening * x) * rng.standard_normal(shape)
    data = pd.DataFrame({"unit": unit, "period": period, "x": x.ravel(), "y": y.ravel()})
    model = pq.PanelQuantReg.from_formula("y ~ x + C(unit)", data, quantiles=[0.1, 0.5, 0.9])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        results = model.fit("variational", draws=100, chains=1, n_jobs=1)
    missed = (results.params.loc["x", 0.9] - widening * 1.2816) / results.bse.loc["x", 0.9]
    warned = any("short for tail effects" in str(each.message) for each in caught)
    assert warned == (abs(missed) > 3) == (periods == 2 and widening == 1)


def test_three_periods_of_independent_errors_do_not_seem_to_wander():
    for seed in range(8):
        checks = fit(draw(designs.short, 200, 3, seed), draws=20).check()
        assert abs(checks.loc["trending residuals", "figure"]) < 0.5


@pytest.mark.parametrize(("periods", "warns"), [(8, True), (20, False)])
def test_several_factors_warn_in_a_panel_too_short_for_them(periods, warns):
    checks = fit(draw(designs.shocks, 60, periods), factors=3).check()
    assert checks.loc["periods for each factor", "warns"] == warns


def test_unequal_exposure_leaves_little_bias_in_five_periods():
    cases = [draw(designs.exposure, 400, 5, seed) for seed in range(8)]
    errors = [fit(case, draws=50).params.loc["x", 0.5] - case.average[1] for case in cases]
    # One estimate's standard error is 0.05, and two-way fixed effects are off by 0.16.
    assert abs(np.mean(errors)) < 0.04


@pytest.mark.parametrize("persistence", [0.3, 0.7, 0.96])
def test_errors_too_persistent_to_undo_flatten_a_tail_effect_and_warn(persistence):
    options = {"quantiles": designs.LEVELS, "tail_effect": 1.5, "autocorrelation": persistence}
    truth = pq.simulate(1500, 8, **options, seed=0)
    model = pq.PanelQuantReg.from_formula(truth.formula, truth.data, quantiles=designs.LEVELS)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pq.CalibrationWarning)
        results = model.fit("variational", draws=60, chains=1, n_jobs=1)
    lost = (truth.params - results.params).loc["x1"] @ [-0.5, 0, 0.5] / results.bse.loc["x1", 0.9]
    warns = results.check().loc["tail effects in a short panel", "warns"]
    assert warns == (lost > 2) == (persistence > 0.9)
