"""Nothing that is unknown at an origin may touch its forecast."""

import numpy as np
import pandas as pd
import pytest

import panelqr as pq
from tests.workflows.helpers import LEVELS, backtest, projections

START, ORIGIN = pd.Period("2007Q1"), pd.Period("2007Q2")
BENCHMARKS = ["unit_qr", "historical", "pooled_qr", "garch"]


def spoiled(data, last_known):
    """Garbage in each column after its last known period. Drivers stay common to the units."""
    data, rng = data.copy(), np.random.default_rng(1)
    for column, last in last_known.items():
        later = data["period"] > last
        garbage = rng.uniform(1e3, 1e4, len(data))
        data.loc[later, column] = (garbage[data.index % 40] if column == "w1" else garbage)[later]
    return data


def at_origin(model, start=START, end=ORIGIN + 1, **options):
    # The run goes on past the origin, and reaches it through a warm start.
    scores = backtest(model, start, end=end, benchmarks=BENCHMARKS, **options)
    forecasts = scores.forecasts.xs(ORIGIN, level="origin").to_numpy()
    assert forecasts.shape == (20, len(LEVELS)) and np.isfinite(forecasts).all()
    return forecasts


@pytest.mark.parametrize("options", [{}, {"window": 20, "refit": 3}], ids=["expanding", "rolling"])
@pytest.mark.parametrize("horizon", [1, 4])
def test_a_projection_does_not_see_the_future(data, horizon, options):
    def forecast(frame):
        formula = "y ~ standardize(x1) + center(x2) + y + lag(y, 1) | factor(center(w1))"
        model = projections(frame, [horizon], formula, scaling={"y": "rank"}, weights="weight")
        return at_origin(model[horizon], **options).tobytes()

    data = data.assign(weight=1.0)
    unknown = dict.fromkeys(["y", "x1", "x2", "w1", "weight"], ORIGIN)
    assert forecast(spoiled(data, unknown)) == forecast(data)


@pytest.mark.parametrize("horizon", [1, 4])
def test_an_outcome_column_is_unknown_for_a_horizon(data, horizon):
    def forecast(frame, **options):
        formula = "y ~ x1 + center(x2) + lag(y, 4) | factor(w1)"
        return at_origin(
            pq.PanelQuantReg.from_formula(
                formula, frame, entity="unit", time="period", horizon=horizon, quantiles=LEVELS
            ),
            **options,
        )

    unknown = {"y": ORIGIN - horizon} | dict.fromkeys(["x1", "x2", "w1"], ORIGIN)
    assert forecast(spoiled(data, unknown)).tobytes() == forecast(data).tobytes()
    # The test has teeth: the last outcome, regressor and driver that are known all matter.
    clean = forecast(data, start=ORIGIN, end=ORIGIN)
    for column, period in (("y", ORIGIN - horizon), ("x2", ORIGIN), ("w1", ORIGIN)):
        moved = data.assign(**{column: data[column] + 3 * (data["period"] == period)})
        assert (forecast(moved, start=ORIGIN, end=ORIGIN)[:4] != clean[:4]).all()


def test_units_and_categories_that_come_later_change_nothing(data):
    def forecast(frame):
        return at_origin(projections(frame, [1], "y ~ x1 + C(kind) | factor()")[1]).tobytes()

    data = data.assign(kind=np.where(data["x2"] > 0, "p", "q"))
    later = data["period"] > ORIGIN
    grown = data.assign(kind=data["kind"].mask(later & (data["x1"] > 0.5), "a"))
    grown = pd.concat([grown, data[later & (data["unit"] == "A")].assign(unit="0")])
    assert forecast(grown) == forecast(data)


@pytest.mark.parametrize(
    ("formula", "horizon", "message"),
    [
        ("y ~ lead(x1, 1)", 1, r"lead\(x1, 1\) is not known"),
        ("y ~ lag(y, 1)", 4, r"lag\(y, 1\) is not known until 3"),
        ("lead(y, 4) ~ x1", 1, "horizon=4"),
        ("y ~ x1", 0, "horizon=1"),
    ],
)
@pytest.mark.filterwarnings("ignore:The outcome reaches")
def test_a_model_that_needs_the_future_is_refused(data, formula, horizon, message):
    model = pq.PanelQuantReg.from_formula(
        formula, data, entity="unit", time="period", horizon=horizon
    )
    with pytest.raises(ValueError, match=message):
        backtest(model)
