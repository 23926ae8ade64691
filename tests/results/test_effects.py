import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import panelqr as pq
from panelqr.results.levels import tail_weights
from tests.results.helpers import NO_FACTOR, UNITS, close, describes, fit, interval, summarised

SHOCK = {"x1": 0.5, "x2": -20}


def shocked(res):
    unit = res.draws("unit")
    return sum(size * unit.sel(term=term, drop=True) for term, size in SHOCK.items())


def test_dirf_is_the_path_with_its_bands(each):
    for term in ("Intercept", "x2"):
        path, table = each.draws("average").sel(term=term), each.dirf(term)
        close(table[["estimate", "lower_90", "upper_90"]], summarised(path))
        close(table[["lower_68", "upper_68"]], interval(path, 0.68))
    own = each.draws("unit").sel(term="x2", entity="ES")
    describes(each.dirf("x2", "ES", coverage=0.5), own, 0.5)


def test_dirf_of_a_shock(affine):
    close(affine.dirf(SHOCK, coverage=0.9), summarised(shocked(affine).mean("entity")))
    negative = affine.dirf("x2", size=-2, coverage=0.9)
    close(negative, -2 * affine.dirf("x2")[["estimate", "upper_90", "lower_90"]])


@pytest.mark.filterwarnings("ignore::panelqr.ExtrapolationWarning")
def test_a_response_is_the_mean_change_in_predictions(each, data):
    moved = data.assign(**{term: data[term] + size for term, size in SHOCK.items()})
    change = (each.predict(moved) - each.predict(data)).groupby(data["unit"]).mean()
    close(each.delta_gar(SHOCK, 0.1)["estimate"], change[0.1])
    close(each.dirf(SHOCK)["estimate"], change.mean())
    close(each.dirf(SHOCK, "NL")["estimate"], change.loc["NL"])


def test_changes_in_risk(res):
    draws = shocked(res)
    assert list(res.delta_gar(SHOCK).index) == UNITS
    assert list(res.delta_gar(SHOCK)) == ["estimate", "lower", "upper"]
    describes(res.delta_gar(SHOCK), draws.sel(tau=0.05))
    describes(res.delta_gar(SHOCK, 0.12), draws.interp(tau=0.12))
    tail = draws.sel(tau=[0.05, 0.1, 0.15]).mean("tau")
    describes(res.delta_es(SHOCK, 0.15), tail)
    describes(res.delta_es(SHOCK, 0.15, entity=["PT", "BE"]), tail.sel(entity=["PT", "BE"]))
    weights = pd.Series(np.arange(1.0, 9), pd.Index(UNITS, name="entity"))
    table = res.delta_es(SHOCK, 0.15, average=True, weights=weights[::-1])
    describes(table.iloc[0], tail.weighted(weights.to_xarray()).mean("entity"))


@pytest.mark.parametrize("alpha", [0.05, 0.0733])
def test_shortfall_on_a_fine_uneven_grid_is_the_normal_s(alpha):
    grid = np.geomspace(1e-6, 0.5, 999)
    exact = -stats.norm.pdf(special.ndtri(alpha)) / alpha
    assert tail_weights(grid, alpha) @ special.ndtri(grid) == pytest.approx(exact, abs=0.005)


def test_levels_that_the_grid_lacks(res):
    with pytest.raises(ValueError, match=r"quantiles= that reach 0\.01"):
        res.delta_gar(SHOCK, 0.01)
    with pytest.raises(ValueError, match=r"Fit with quantiles=\[0\.005"):
        res.delta_es(SHOCK, 0.025)
    with pytest.warns(pq.PanelQRWarning, match="just the quantile"):
        close(res.delta_es(SHOCK, 0.05), res.delta_gar(SHOCK, 0.05))


@pytest.mark.parametrize(
    ("shock", "message"),
    [
        ({"x9": 1}, "Unknown term 'x9'"),
        ({"w1": 1}, "drives the factor"),
        ({"Intercept": 1}, "cannot move the intercept"),
        ({"x1": np.nan}, "finite number"),
        ("x1", "must map terms"),
    ],
)
def test_bad_shocks_are_refused(res, shock, message):
    with pytest.raises((ValueError, TypeError), match=message):
        res.delta_gar(shock)


def test_a_shock_that_leaves_a_linked_term_behind_warns(data):
    linked = fit("y ~ x1 + I(x1**2) + x2 + lag(x2, 1) + C(unit)", data, draws=4)
    with pytest.warns(pq.PanelQRWarning, match="shares a variable"):
        linked.delta_gar({"x1": 1})
    linked.delta_gar({"x1": 1, "I(x1 ** 2)": 1})
    linked.delta_gar({"x2": 1})


def test_a_simultaneous_band_holds_whole_paths(res):
    paths = res.draws("average").sel(term="x1").to_numpy()

    def held(simultaneous):
        band = res.dirf("x1", coverage=0.9, simultaneous=simultaneous).to_numpy()
        return ((paths >= band[:, 1]) & (paths <= band[:, 2])).all(axis=-1).mean()

    assert held(False) < 0.85
    assert held(True) == pytest.approx(0.9, abs=0.01)
    band = res.dirf("x1", simultaneous=True)[["lower_90", "upper_90"]]
    close(res.conf_int(0.1, simultaneous=True).loc["x1"], band)


def test_tail_effect(res):
    path = res.draws("average").sel(term="x1")
    difference = path.sel(tau=0.1) - path.sel(tau=0.5)
    answer = res.tail_effect("x1")
    close(answer, [*summarised(difference), (difference < 0).mean()])
    # x1 widens the distribution, and x2 only shifts it.
    assert answer["probability"] > 0.95
    shift = res.tail_effect("x2", coverage=0.99)
    assert shift["lower"] < 0 < shift["upper"]
    with pytest.raises(ValueError, match="two different levels"):
        res.tail_effect("x1", 0.5)


def test_any_effect_tells_a_regressor_from_noise():
    data = pq.simulate(12, 100, tail_effect=3, factor=False, seed=0).data
    noisy = data.assign(noise=np.random.default_rng(0).standard_normal(len(data)))
    result = fit(NO_FACTOR + " + noise", noisy, draws=150)
    table = result.any_effect(coverage=0.99)
    assert table.loc["x1", "probability"] > 0.99 > table.loc["noise", "probability"]
    bands = result.conf_int(0.01, simultaneous=True)
    excludes = (bands["lower"] * bands["upper"] > 0).groupby("term").any()
    assert (table["lower"] * table["upper"] > 0).equals(excludes[table.index])


def simulated(**options):
    panel = pq.simulate(12, 100, factor=False, seed=0, **options)
    return fit(NO_FACTOR + " + x3", panel.data, 0.5, 150, horizon=options.get("horizon"))


def test_heterogeneity_tells_units_that_differ_from_units_that_do_not():
    alike, unlike = simulated(slope_spread=0), simulated(slope_spread=0.5)
    assert alike.heterogeneity().loc["x2", "probability"] < 0.5
    table = unlike.heterogeneity()
    assert table.loc["x2", "probability"] > 0.99
    spread = unlike.draws("unit").sel(term="x2", tau=0.5).std("entity", ddof=1)
    close(table.loc["x2", ["estimate", "lower", "upper"]], summarised(spread))


def test_heterogeneity_warns_where_noise_could_explain_it(published):
    with pytest.warns(pq.CalibrationWarning, match="serially dependent.*'x2'"):
        simulated(slope_spread=0.5, horizon=8).heterogeneity()
    with pytest.warns(pq.CalibrationWarning, match="once for each level"):
        published.heterogeneity()


def test_a_term_is_found_as_the_user_wrote_it(data):
    named = data.rename(columns={"x2": "real rate"})
    result = fit("y ~ lag(x1,2) + Q('real rate') + C(unit)", named, draws=4)
    for written, term in {"lag(x1,2)": "lag(x1, 2)", "real rate": "Q('real rate')"}.items():
        close(result.dirf(written)["estimate"], result.params.loc[term])
    with pytest.raises(TypeError, match="one term"):
        result.dirf(["lag(x1,2)", "real rate"])
    with pytest.raises(ValueError, match="coverage"):
        result.dirf("real rate", coverage=None)
