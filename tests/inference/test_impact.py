"""Projections on a shock that moves the outcome at once, as the textbook's does."""

import numpy as np
import pytest
from scipy import signal

import panelqr as pq
from benchmarks import designs
from tests.inference.helpers import build, fit

pytestmark = pytest.mark.filterwarnings("ignore::panelqr.PanelQRWarning")
HELD = "shared term held by the factor"


def panel(units, periods, shared, delay=0, persistence=0.8):
    """The response is the persistence to the power of the horizon."""
    rng, length = np.random.default_rng(0), periods + 30
    x = np.ones((units, 1)) * rng.standard_normal((1 if shared else units, length))
    errors = 0.5 * (rng.standard_normal(length) + rng.standard_normal(x.shape))
    y = signal.lfilter([1], [1, -persistence], np.roll(x, delay, axis=1) + errors)
    return designs._frame(y[:, 30:], x[:, 30:])


def project(formula, data, horizon):
    options = {"entity": "unit", "time": "period", "quantiles": designs.LEVELS}
    options |= {"horizons": [horizon], "response": "level"}
    model = pq.QuantileLocalProjections.from_formula(formula, data, **options)
    return model.fit("variational", draws=100, chains=1, n_jobs=1)[horizon]


@pytest.mark.parametrize(
    ("formula", "horizon", "overlap"),
    [
        ("y ~ x", 0, 1),
        ("y ~ x + lag(y)", 1, 1),
        ("lead(y) ~ x + y", 1, 1),
        ("lead(y) ~ x + lag(y)", 1, 2),
        ("lead(y, 3) ~ x + y", 3, 3),
        ("y ~ x", 3, 4),
    ],
)
def test_errors_overlap_for_one_period_more_without_the_origins_outcome(formula, horizon, overlap):
    model = build(None, formula, panel(4, 12, False), horizon=horizon)
    assert model._design.overlap(horizon) == overlap


@pytest.mark.parametrize("outcome", ["lead(y, 2)", "lead(y, 2) - y", "lead(y) + lead(y, 2)"])
def test_the_origins_outcome_is_known_in_ready_columns_too(outcome):
    data = panel(4, 12, False)
    names = {"y": data["y"], "lead": lambda y, by=1: y.groupby(data["unit"]).shift(-by)}
    data = data.assign(ahead=eval(outcome, names), w=100 * data["y"] + 5).dropna().round(4)
    for formula, overlap in (("ahead ~ x + w", 2), ("ahead ~ x + I(w < 0)", 3)):
        assert build(None, formula, data, horizon=2)._design.overlap(2) == overlap


@pytest.mark.parametrize(("control", "overlap"), [("y", 2), ("lag(y)", 3)])
def test_levels_far_apart_do_not_make_a_lag_pass_for_the_origin(control, overlap):
    data = panel(4, 12, False).assign(y=lambda d: d["y"] + 1e4 * d["unit"])
    assert build(None, f"lead(y, 2) ~ {control}", data, horizon=2)._design.overlap(2) == overlap


@pytest.mark.parametrize("control", ["", " + lag(y)"])
@pytest.mark.parametrize("horizon", [1, 2])
def test_a_shared_shocks_response_includes_what_it_did_on_impact(control, horizon):
    results = project(f"y ~ x{control} | factor()", panel(8, 400, True), horizon)
    assert abs(results.params.loc["x", 0.5] - 0.8**horizon) < 3 * results.bse.loc["x", 0.5] < 0.3


def test_a_units_own_shock_loses_most_of_the_bias_that_fixed_effects_give_it():
    data = panel(1500, 24, False, persistence=0.6)
    within = data.assign(y=data.groupby("unit")["y"].shift(-1)).dropna()
    for effect in ("unit", "period"):
        within[["x", "y"]] -= within.groupby(effect)[["x", "y"]].transform("mean")
    bias = np.polyfit(within["x"], within["y"], 1)[0] - 0.6
    assert abs(project("y ~ x | factor()", data, 1).params.loc["x", 0.5] - 0.6) < abs(bias) / 2


def test_a_forecast_counts_the_impact_once_and_a_scenario_moves_it_by_the_slope():
    data = panel(8, 400, True)
    shocks = data.query("unit == 0 and period > 300").set_index("period")["x"]
    data = data[data["period"] <= shocks.abs().idxmax()]
    results, last = project("y ~ x | factor()", data, 1), data.groupby("unit").last().mean()
    base, moved = (
        results.forecast(scenario=each, volatility="constant").quantiles[0.5].mean()
        for each in (None, {"x": 0.0})
    )
    assert abs(base - 0.8 * last["y"]) < 0.2 * abs(last["x"])
    assert base - moved == pytest.approx(results.params.loc["x", 0.5] * last["x"], rel=0.05)


@pytest.mark.parametrize("delay", [0, 1])
def test_a_ready_column_warns_if_the_shock_moved_the_row_before(delay):
    data = panel(8, 100, True, delay=delay)
    data["y"] = data.groupby("unit")["y"].shift(-1)
    check = fit(None, "y ~ x | factor()", data.dropna()).check().loc[HELD]
    assert check["warns"] == ("lead()" in check["remedy"]) == (not delay)
