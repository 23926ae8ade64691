import numpy as np
import pytest
import xarray as xr

import panelqr as pq
from tests.results.helpers import (
    FEW,
    FORMULA,
    UNITS,
    close,
    close_to_mean,
    fit,
    frame,
    interval,
    run,
)

POOLED = ["chain", "draw"]


def test_the_public_names_are_these(res):
    expected = """any_effect at bse check compare_fe conf_int crossing_bound crossing_probability
    delta_es delta_gar diagnostics dirf draws expected_shortfall extend factor fittedvalues forecast
    gar get_prediction heterogeneity hit_rates model nobs params plot_delta_es plot_dirf plot_factor
    plot_hit_rates plot_params plot_units population_params predict rearrange resid save summary
    tail_effect tidy to_arviz unit_params
    factors loadings plot_check plot_loadings decompose plot_decomposition plot_gar
    equal_slopes marginal_effects plot_marginal_effects prsquared wald_test"""
    assert [name for name in dir(res) if not name.startswith("_")] == sorted(expected.split())


def test_estimates_recover_the_truth_in_the_data_s_units():
    res = fit(FORMULA, frame(list("ABCDEFGHIJKLMNOP")), draws=200)
    truth = pq.simulate(16, 60, tail_effect=3, quantiles=res.params.columns, seed=0)
    params = 10 * truth.params
    params.loc["x2"] /= 50
    params.loc["Intercept"] += 500 + 200 * params.loc["x2"]
    assert (np.abs(res.params - params) < 3.5 * res.bse).all(axis=None)
    assert res.bse.loc["x2", 0.5] < params.loc["x2", 0.5] / 3
    assert abs(res.factor.sum()) < 1e-8
    assert np.corrcoef(res.factor, truth.factor)[0, 1] > 0.3


def test_a_change_of_units_changes_only_the_units(data, one_level):
    other = fit(FORMULA, data.assign(y=data["y"] * 1024, x1=data["x1"] / 64), 0.1)
    ratio = 1024 * np.array([[1], [64], [1], [1]])
    close(other.params / ratio, one_level.params)
    close(other.bse / ratio, one_level.bse)
    close(other.factor / 1024, one_level.factor)


def test_labels(res):
    assert list(res.params.index) == ["Intercept", "x1", "x2", "x3"]
    assert res.params[0.15].equals(res.params.iloc[:, 2])
    assert res.conf_int().loc[("x1", 0.15), "lower"] < res.params.loc["x1", 0.15]
    assert res.draws("unit").dims == ("chain", "draw", "entity", "tau", "term")
    assert res.draws("population").dims == ("chain", "draw", "tau", "term")
    assert list(res.draws("factor").indexes["time"]) == list(res.factor.index)
    assert str(res.factor.index[0]) == "2000Q1"
    assert res.nobs == 480


def test_tables_come_from_the_draws(each):
    average, unit = each.draws("average"), each.draws("unit")
    close(unit.mean("entity"), average)
    close(each.params.T, average.mean(POOLED))
    close(each.bse.T, average.std(POOLED, ddof=1))
    close(each.population_params.T, each.draws("population").mean(POOLED))
    close_to_mean(each.unit_params.loc["DE"].T, unit.sel(entity="DE"))
    close(each.conf_int(0.2), interval(average.transpose(..., "term", "tau"), 0.8).reshape(-1, 2))


@pytest.mark.parametrize("name", ["average", "population", "unit"])
def test_the_long_table(res, name):
    table = res.tidy(name, alpha=0.1)
    keys = [key for key in ("entity", "term", "tau") if key in table]
    draws = res.draws(name).sel({key: xr.DataArray(table[key].to_numpy()) for key in keys})
    assert len(table) == res.draws(name)[0, 0].size
    close_to_mean(table["estimate"], draws)
    close(table["std_error"], draws.std(POOLED, ddof=1))
    close(table[["lower", "upper"]], interval(draws, 0.9))


def test_thinned_unit_draws_keep_their_place_in_the_chain(data):
    model = pq.PanelQuantReg.from_formula(FORMULA, data, quantiles=FEW)
    thinned = run(model, draws=200, memory="0.55MB")
    unit = thinned.draws("unit")
    assert unit.sizes["draw"] < 200
    close(unit.mean("entity"), thinned.draws("average").sel(draw=unit["draw"]))
    close(thinned.unit_params.groupby("term", sort=False).mean(), thinned.params)
    row = data[data["unit"] == "FR"].iloc[:1]
    x = xr.DataArray([1, *row[["x1", "x2", "x3"]].iloc[0]], dims="term")
    factor = thinned.draws("factor").sel(time=row["period"].iloc[0])
    loading = thinned.draws("loadings").sel(entity="FR", factor="factor")
    quantiles = (unit.sel(entity="FR") * x).sum("term") + loading * factor
    close(thinned.get_prediction(row).se.iloc[0], quantiles.std(POOLED, ddof=1))


def test_groups(res):
    unit = res.draws("unit").transpose(..., "term", "tau")
    plain = unit.sel(entity=["DE", "AT"]).mean("entity")
    close(res.conf_int(0.1, entity=["DE", "AT"]), interval(plain, 0.9).reshape(-1, 2))
    weighted = (3 * unit.sel(entity="DE") + unit.sel(entity="AT")) / 4
    for weights in ([3, 1], {"AT": 10, "DE": 30, "FR": 99}):
        table = res.conf_int(0.1, entity=["DE", "AT"], weights=weights)
        close(table, interval(weighted, 0.9).reshape(-1, 2))
    assert res.conf_int(entity=UNITS).equals(res.conf_int())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"entity": "DEU"}, "Did you mean.*DE"),
        ({"entity": ["DE", "DE"]}, "twice"),
        ({"entity": []}, "empty"),
        ({"weights": {"DE": 1}}, "no value for 'AT'"),
        ({"weights": np.ones(8)}, "must map units"),
        ({"entity": ["DE", "AT"], "weights": [1, -1]}, "nonnegative"),
        ({"alpha": 5}, "between 0 and 1"),
    ],
)
def test_bad_groups_are_refused(res, options, message):
    with pytest.raises(ValueError, match=message):
        res.conf_int(**options)


def test_without_a_factor(no_factor):
    assert no_factor.factor is None
    with pytest.raises(ValueError, match="no factor"):
        no_factor.draws("factor")
    with pytest.raises(ValueError, match="Choose from"):
        no_factor.draws("units")


def test_changing_a_table_leaves_the_results_alone(no_factor):
    before = no_factor.tidy()
    no_factor.draws("average").values[:] = 0
    assert no_factor.tidy().equals(before)


@pytest.mark.filterwarnings("ignore::panelqr.ConvergenceWarning")
@pytest.mark.filterwarnings("ignore::panelqr.CalibrationWarning")
def test_extend_keeps_the_earlier_draws(published):
    longer = published.extend(10, n_jobs=1).draws("average")
    assert longer.sizes["draw"] == 70
    close(longer[:, :60], published.draws("average"))


@pytest.mark.parametrize("method", ["summary", "compare_fe", "crossing_probability"])
def test_a_huge_range_of_levels_is_refused_unread(res, method):
    with pytest.raises(pq.LimitError, match="number of levels"):
        getattr(res, method)(range(10**12))
