import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from linearmodels import PanelOLS
from linearmodels.datasets import munnell

import panelqr as pq
from tests.results.helpers import FORMULA, close, fit


def test_the_slopes_are_linearmodels_own(res, data):
    panel = data.assign(period=data["period"].dt.to_timestamp()).set_index(["unit", "period"])
    model = PanelOLS.from_formula("y ~ 1 + x1 + x2 + EntityEffects + TimeEffects", panel)
    expected = model.fit()
    table = res.compare_fe([0.1, 0.5])
    close(table.loc[["x1", "x2"], "fe"], expected.params[1:], 0)
    close(table[[0.1, 0.5]], res.params[[0.1, 0.5]][1:], 0)


def xtreg(rows):
    """Stata's ``xtreg y x z i.year [aw=w], fe vce(cluster id)``, with dense matrices."""
    root = np.sqrt(rows[["w"]].to_numpy())
    units = pd.get_dummies(rows["id"]).to_numpy(float)
    columns = root * np.c_[rows[["y", "x", "z"]], pd.get_dummies(rows["cell"])].astype(float)
    within = columns - root * units @ np.linalg.lstsq(root * units, columns)[0]
    y, x = within[:, 0], within[:, 1:]
    inverse = np.linalg.pinv(x, 1e-9)
    slopes = inverse @ y
    influence = (inverse * (y - x @ slopes)) @ units
    (n, clusters), k = units.shape, np.linalg.matrix_rank(x, 1e-8) + 1
    factor = clusters / (clusters - 1) * (n - 1) / (n - k)
    return np.c_[slopes, np.sqrt(factor * (influence**2).sum(axis=1))][:2]


@pytest.mark.filterwarnings("ignore::panelqr.PanelQRWarning")
@pytest.mark.parametrize("kind", ["balanced", "unbalanced", "weighted", "two eras", "absorbed"])
def test_the_errors_are_those_of_xtreg(kind):
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"id": np.repeat(range(80), 3), "year": np.tile([2000, 2001, 2002], 80)})
    rows = rows.assign(x=rng.normal(size=240), z=rng.normal(50, 9, 240), w=1.0)
    rows["y"] = 0.3 * rows["id"] + rows["x"] + rng.normal(size=240)
    if kind == "unbalanced":
        rows = rows.sample(190, random_state=0)
    elif kind == "weighted":
        rows["w"] += rows["id"] % 4
    elif kind == "two eras":
        rows["year"] += 5 * (rows["id"] % 2)
    options = {"entity": "id", "time": "year", "weights": "w"}
    rows["cell"] = rows["year"]
    if kind == "absorbed":
        rows = rows.assign(cell=rows["id"] % 5 * 10_000 + rows["year"], w=1 + rows["id"] % 4)
        options["absorb"] = "cell"
    result = fit("y ~ x + z", rows, 0.5, draws=4, **options)
    close(result.compare_fe()[["fe", "fe_std_error"]], xtreg(rows), 0)


def test_a_slope_under_a_rank_scaling_is_per_unit_of_the_rank(curved, res, data):
    table = curved.compare_fe()
    assert table.loc["x2", "note"] == "per unit of the scaled covariate"
    ratio = table.loc["x2", "fe"] / res.compare_fe().loc["x2", "fe"]
    assert ratio == pytest.approx(data["x2"].std() * np.sqrt(12), rel=0.2)


def test_a_weighted_unbalanced_panel_matches_dummy_variables(data):
    rows = data.iloc[:400].assign(w=lambda d: 1 + d["x1"], t=lambda d: d["period"].astype(str))
    expected = smf.wls("y ~ x1 + x2 + C(unit) + C(t)", rows, weights=rows["w"]).fit()
    table = fit(FORMULA, rows, draws=4, weights="w", time="period").compare_fe()
    close(table.loc[["x1", "x2"], "fe"], expected.params[["x1", "x2"]], 0)


def test_absorbed_terms_are_named(data):
    size = data.groupby("unit")["x2"].transform("mean")
    rows = data.assign(size=size, age=size + data["period"].dt.year)
    table = fit("y ~ x1 + x3 + size + age + C(unit)", rows, draws=4).compare_fe()
    assert table["fe"].isna().tolist() == [False, True, True, True]
    assert table["note"].tolist() == [
        "",
        "absorbed by the time effects",
        "absorbed by the entity effects",
        "absorbed by the entity and time effects together",
    ]
    for terms in ("x3", "age"):
        alone = fit(f"y ~ {terms} + C(unit)", rows, draws=4).compare_fe()
        assert alone["note"].str.startswith("absorbed").all()


@pytest.mark.parametrize("preset", ["calibrated", "published"])
def test_a_location_shift_agrees_with_fixed_effects(preset):
    panel = pq.simulate(20, 60, tail_effect=0, slope_spread=0, seed=0)
    result = fit(panel.formula, panel.data, [0.25, 0.5, 0.75], 100, preset=preset)
    table = result.compare_fe().dropna()
    assert (abs(table[0.5] - table["fe"]) < 2 * table["fe_std_error"]).all()


def test_munnell_s_growth_rates_agree_with_fixed_effects():
    levels = munnell.load().set_index(["STATE", "YR"])[["GSP", "EMP", "PC"]]
    growth = pd.DataFrame(100 * np.log(levels)).groupby("STATE").diff().dropna()
    # Time effects are felt alike by all states.
    res = fit("GSP ~ EMP + PC | factor()", growth, [0.25, 0.5, 0.75], 150, loadings="equal")
    table = res.compare_fe()
    assert (abs(table[0.5] - table["fe"]) < 2 * table["fe_std_error"]).all()
