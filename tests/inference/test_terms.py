"""Terms whose slopes rest on a few rows in each unit, or on their timing alone."""

from functools import partial

import numpy as np
import pytest
from scipy import signal, stats

from benchmarks import designs
from panelqr.inference.feedback import demean
from panelqr.inference.lookalikes import lookalikes
from tests.inference.helpers import draw, fit, miss

pytestmark = pytest.mark.filterwarnings("ignore::panelqr.PanelQRWarning")
RARE, TIMING = "tail effects of a rare term", "term told from the loadings"
EXACT = "rows that a term makes exact"


def test_a_rare_crisis_keeps_its_tail_effects():
    cases = [draw(partial(designs.crises, widening=2.0), 300, 20, seed) for seed in range(4)]
    fits = [fit(case) for case in cases]
    kept = np.array([np.ptp(each.params.iloc[1]) for each in fits]) / np.ptp(cases[0].average)
    assert 0.85 < kept.mean() < 1.15


@pytest.mark.parametrize("count", [3, 15])
def test_a_dummy_that_widens_errors_twentyfold_has_its_slopes_and_errors(count):
    design = partial(designs.crises, widening=19.0, count=count)
    cases = [draw(design, 40, 30, seed) for seed in range(20)]
    fits = [fit(case) for case in cases]
    found, errors = np.swapaxes([(each.params.iloc[1], each.bse.iloc[1]) for each in fits], 0, 1)
    # The standard error of a sample quantile of the wide rows.
    levels = np.array(designs.LEVELS)
    exact = (
        20 * np.sqrt(levels * (1 - levels) / 40 / count) / stats.norm.pdf(stats.norm.ppf(levels))
    )
    assert np.sqrt(np.mean(((found - cases[0].average) / exact) ** 2)) < 1.3
    np.testing.assert_allclose(errors.mean(axis=0), exact, rtol=0.25)
    assert not any(each.check().loc[[RARE, EXACT], "warns"].any() for each in fits)


@pytest.mark.parametrize("size", [30, 1000])
def test_a_giant_leaves_the_others_their_widths(size):
    case, rng = draw(designs.plain, 30, 40), np.random.default_rng(1)
    x, errors = 2 * rng.random(1200), rng.standard_normal(1200)
    data = case.data.assign(x=x, y=x + (0.5 + x) * errors)
    plain = fit(case, data=data)
    data.loc[data["unit"] == 3, ["y", "x"]] *= size
    found = fit(case, data=data)
    assert ((found.params - plain.params) / plain.bse).loc["x"].abs().max() < 1
    np.testing.assert_allclose(found.bse.loc["x"], plain.bse.loc["x"], rtol=0.25)


def test_rows_with_almost_no_error_warn():
    check = fit(draw(partial(designs.crises, widening=300.0, count=15), 40, 30)).check().loc[EXACT]
    assert check["warns"] and "apart" in check["remedy"]


def test_with_rows_counted_alike_it_warns_of_flat_tails_and_its_remedy_restores_them():
    case = draw(partial(designs.crises, widening=2.0), 300, 20)
    results, remedied = (fit(case, moving_scale=False, common=each) for each in (None, ["x"]))
    check = results.check().loc[RARE]
    assert check["warns"] and "common=['x']" in check["remedy"]
    assert not remedied.check()["warns"].any()
    own, common = (
        np.ptp(each.params.iloc[1]) / np.ptp(case.average) for each in (results, remedied)
    )
    assert own < 0.8 < common < 1.2


def test_the_remedy_for_a_rare_term_names_its_products_too():
    case = draw(partial(designs.crises, widening=3.0), 300, 20)
    data = case.data.assign(w=np.random.default_rng(1).standard_normal(len(case.data)))
    results = fit(case, "y ~ x * w | factor()", data, moving_scale=False)
    assert results.check().loc[RARE, "remedy"] == "Pass common=['x', 'x:w']."


@pytest.mark.parametrize("unequal", [0.0, 1.0])
def test_a_rare_event_that_widens_nothing_gives_no_warning(unequal):
    case = draw(partial(designs.crises, widening=0.0), 300, 20)
    slopes = unequal * np.random.default_rng(1).standard_normal(300)
    data = case.data.assign(y=lambda d: d["y"] + slopes[d["unit"]] * d["x"])
    assert fit(case, data=data).check().loc[RARE, "passes"]


def test_intervals_allow_for_a_factor_that_a_shift_share_looks_like():
    cases = [draw(designs.shift_share, 120, 25, seed) for seed in range(12)]
    fits = [fit(case) for case in cases]
    assert np.sqrt(np.mean([miss(*pair) ** 2 for pair in zip(fits, cases, strict=True)])) < 1.5
    assert np.mean([each.check().loc[TIMING, "warns"] for each in fits]) > 2 / 3


@pytest.mark.parametrize("design", [partial(designs.shift_share, alike=0.0), designs.exposure])
def test_other_exposures_or_a_term_with_its_own_noise_give_no_warning(design):
    assert fit(draw(design, 80, 25)).check().loc[TIMING, "passes"]


def test_the_chance_slope_is_the_spread_of_a_factors_regression_on_the_series():
    rng, (unit, period) = np.random.default_rng(0), np.indices((20, 60)).reshape(2, -1)
    exposures, ones, slopes, stated = rng.random(20), np.ones(len(unit)), [], []
    draws = {"loadings": 0.01 * rng.standard_normal((1, 10, 20, 1))}
    for _ in range(400):
        series, factor = signal.lfilter([1], [1, -0.6], rng.standard_normal((2, 60)))
        x = demean(np.c_[exposures[unit] * series[period]], [unit, period], ones)
        loaded = factor[:, None], 3 * exposures[:, None]
        (found,) = lookalikes(x, np.array([False]), [unit, period], loaded, draws, np.ones(20), 1)
        np.testing.assert_allclose(found.exposures[unit] * found.series[period], x[:, 0], atol=1e-9)
        slopes.append(np.polyfit(series, 3 * factor, 1)[0])
        stated.append(found.chance)
    assert np.mean(stated) == pytest.approx(np.std(slopes), rel=0.15)


@pytest.mark.filterwarnings("ignore::panelqr.CalibrationWarning")
@pytest.mark.parametrize(
    ("response", "periods", "warns"), [(-0.9, 40, 1), (0, 40, 0), (-0.9, 600, 0)]
)
def test_a_shared_predictor_warns_if_it_responds_and_the_panel_is_short(response, periods, warns):
    case = draw(partial(designs.predictor, response=response), 10, periods)
    check = fit(case, draws=20).check().loc["shared term that responds"]
    assert check["warns"] == warns
    if periods == 600:  # Stambaugh's bias over the slope's error.
        assert check["figure"] == pytest.approx(0.9 * 3.7 / np.sqrt(600 * 0.19), rel=0.3)


def test_tail_slopes_hold_where_the_true_quantiles_cross_in_the_box():
    cases = [draw(designs.margins, 60, 20, seed) for seed in range(12)]
    fits = [fit(case, case.formula) for case in cases]
    misses = [(each.params.loc["x"] - cases[0].average) / each.bse.loc["x"] for each in fits]
    assert 0.6 < np.sqrt(np.mean(np.square(misses))) < 1.4


def test_a_population_that_the_box_holds_back_warns_and_its_remedy_frees_it():
    case = draw(designs.margins, 60, 20)
    held, free = (fit(case, case.formula, noncrossing=each) for each in ("box", "none"))
    check = held.check().loc["population free of the constraint"]
    assert check["warns"] and "noncrossing='none'" in check["remedy"]
    assert not free.check()["warns"].any()
    np.testing.assert_allclose(free.population_params.loc["x"], case.population, atol=0.3)
    assert np.ptp(held.population_params.loc["x"]) < np.ptp(case.population) / 2
