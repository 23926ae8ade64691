"""The pooled GARCH benchmark, against simulated truth and a plain twin."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import panelqr as pq
from panelqr.workflows.backtests.garch import Garch
from panelqr.workflows.backtests.windows import History
from tests.workflows.helpers import backtest, projections

LEVELS = np.array([0.05, 0.5, 0.9])


def simulated(units, periods, alpha=0.2, beta=0.7):
    """Unit i has the intercept i, the slope 0.5 and shocks of the usual size i + 1."""
    rng, variance, value, rows = np.random.default_rng(0), np.ones(units), np.zeros(units), []
    for period in range(-20, periods):
        shock = np.sqrt(variance) * rng.normal(size=units)
        value = np.arange(units) + 0.5 * value + np.arange(1, units + 1) * shock
        variance = 1 - alpha - beta + alpha * shock**2 + beta * variance
        rows.append(np.column_stack([range(units), np.full(units, period), value, variance]))
    table = pd.DataFrame(np.concatenate(rows[20:]), columns=["unit", "period", "y", "next"])
    return table.astype({"unit": int, "period": int})


def fitted(model, origin, window=None):
    design = model._design
    known = History(design, model._spec.horizon, window).training(design.position(origin))
    garch = Garch(known, LEVELS)
    return garch, garch(known, known.rows_at(origin))


def ahead(data, horizon, response="level", **options):
    return projections(data, [horizon], "y ~ 1", response=response, **options)[horizon]


def test_it_finds_the_dynamics_and_the_next_quantiles_of_a_panel_with_holes():
    data = simulated(8, 1500)
    data = data[(np.random.default_rng(1).random(len(data)) > 0.05) | (data["period"] > 1470)]
    data = data[data["period"] >= 50 * data["unit"]]
    garch, quantiles = fitted(ahead(data, 1), 1499)
    assert (garch.alpha, garch.beta) == pytest.approx((0.2, 0.7), abs=0.04)
    last = data[data["period"] == 1499]
    centre, size = last["unit"] + 0.5 * last["y"], (last["unit"] + 1) * np.sqrt(last["next"])
    scores = (quantiles - centre.to_numpy()[:, None]) / size.to_numpy()[:, None]
    assert np.abs(scores - stats.norm.ppf(LEVELS)).max() < 0.25


def test_one_step_equals_a_plain_loop():
    data = simulated(3, 120)
    series, fits = data.pivot(index="period", columns="unit", values="y").to_numpy().T, []
    for y in series:
        slope, intercept = np.polyfit(y[:-1], y[1:], 1)
        fits.append((intercept + slope * y[-1], y[1:] - intercept - slope * y[:-1]))

    def variances(errors, alpha, beta):
        path = [errors.var()]
        for error in errors:
            path.append((1 - alpha - beta) * path[0] + alpha * error**2 + beta * path[-1])
        return np.array(path)

    def loss(point):
        scales = [(e, np.sqrt(variances(e, *point)[:-1])) for _, e in fits]
        return -sum(stats.norm.logpdf(e, scale=scale).sum() for e, scale in scales)

    best = optimize.minimize(loss, [0.1, 0.6], method="Nelder-Mead").x
    garch, quantiles = fitted(ahead(data, 1), 119)
    assert (garch.alpha, garch.beta) == pytest.approx(best, abs=2e-3)
    for (centre, errors), found in zip(fits, quantiles, strict=True):
        scale = np.sqrt(variances(errors, *best))
        shocks = np.quantile(errors / scale[:-1], LEVELS, method="inverted_cdf")
        np.testing.assert_allclose(found, centre + scale[-1] * shocks, atol=0.01 * scale[-1])


@pytest.mark.parametrize(
    ("response", "weights"),
    [("level", [0, 0, 1]), ("cumulative", [1, 1, 1]), ("average", [1 / 3] * 3)],
)
def test_each_response_has_the_quantiles_of_a_gaussian_autoregression(response, weights):
    data = simulated(2, 3000, 0, 0)
    steps = np.arange(1, 4)
    size = np.linalg.norm(weights @ np.tril(0.5 ** (steps[:, None] - steps)))
    _, quantiles = fitted(ahead(data, 3, response), 2999)
    for unit, last in enumerate(data["y"].iloc[-2:]):
        centre = weights @ (2 * unit + 0.5**steps * (last - 2 * unit))
        scores = (quantiles[unit] - centre) / (size * (unit + 1))
        np.testing.assert_allclose(scores, stats.norm.ppf(LEVELS), atol=0.15)


@pytest.mark.parametrize("formula", ["later ~ 1", "lead(y, 3) ~ 1"])
def test_an_outcome_that_is_already_a_lead_is_forecast_from_its_last_known_value(formula):
    data = simulated(3, 60)
    data["later"] = data.groupby("unit")["y"].shift(-3)
    model = pq.PanelQuantReg.from_formula(formula, data, entity="unit", time="period", horizon=3)
    same = ahead(data[data["period"] >= 3], 3)
    np.testing.assert_allclose(fitted(model, 50)[1], fitted(same, 50)[1])


def test_a_window_or_a_zero_weight_leaves_values_out():
    data = simulated(3, 80).assign(weight=lambda d: 1.0 * (d["period"] != 59))
    spoiled = data.assign(y=data["y"].mask(data["period"].isin([38, 60]), 50))
    found = [fitted(ahead(each, 1, weights="weight"), 79, 40)[1] for each in (data, spoiled)]
    np.testing.assert_array_equal(*found)


def test_short_flat_and_interrupted_units(data):
    late = data["period"] >= "2007Q3"
    data = data[(data["unit"] != "A") | late].copy()
    data.loc[data["unit"] == "B", "y"] = 0.3
    data.loc[(data["unit"] == "C") & late, "y"] = np.nan
    model = projections(data, [1], "y ~ x1")[1]
    found = backtest(model, "2008Q2", end="2008Q2", benchmarks="garch").forecasts.loc["garch"]
    assert found.loc["A"].isna().all(axis=None)
    np.testing.assert_allclose(found.loc["B"], 0.3)
    assert (np.diff(found.loc[["C", "D"]]) > 0).all()


@pytest.mark.parametrize(("horizon", "published"), [(1, 0.1231), (4, 0.1430)])
def test_it_scores_as_brownlees_and_souzas_does(horizon, published):
    path = Path(os.environ.get("PANELQR_DATA", ""), "peers", "oecd_growth.csv")
    if not path.exists():
        pytest.skip("PANELQR_DATA does not name a folder with peers/oecd_growth.csv")
    data = pd.read_csv(path).rename(columns={"country": "unit", "quarter": "period", "growth": "y"})
    model, wide = ahead(data, horizon), data.pivot(index="period", columns="unit", values="y")
    outcomes = wide.shift(-horizon).loc["1983Q4":].dropna()
    errors = outcomes - np.array([fitted(model, origin)[1][:, 0] for origin in outcomes.index])
    assert (errors * (0.05 - (errors < 0))).mean(axis=None) == pytest.approx(published, rel=0.02)
