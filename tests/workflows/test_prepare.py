"""``prepare=`` rebuilds constructed columns from what is known at each origin."""

import threading

import joblib
import numpy as np
import pandas as pd
import pytest

import panelqr as pq
from tests.workflows.helpers import LEVELS, SHORT, backtest, projections
from tests.workflows.test_leaks import ORIGIN, spoiled

BENCHMARKS = ["garch", "pooled_qr"]


def demeaned(frame, column="x1"):
    """It uses every row that it is given, so on the whole sample it carries the future."""
    return frame.assign(**{column: frame[column] - frame.groupby("unit")[column].transform("mean")})


def gap(frame):
    return frame.assign(gap=demeaned(frame, "y")["y"])


def column_model(frame, formula="y ~ x1 | factor(w1)", **options):
    options = {"entity": "unit", "time": "period", "horizon": 2, "quantiles": LEVELS} | options
    return pq.PanelQuantReg.from_formula(formula, frame, **options)


def run(model, start=ORIGIN - 1, end=ORIGIN + 1, **options):
    return backtest(model, start, end=end, **{"benchmarks": BENCHMARKS} | options)


def test_it_gets_the_users_rows_up_to_each_origin_without_the_outcomes_to_come(data):
    data, seen = data.sample(frac=1, random_state=0), []
    scores = run(column_model(data), prepare=lambda frame: seen.append(frame) or frame)
    assert len(seen) == 3
    for frame, origin in zip(seen, pd.period_range(ORIGIN - 1, ORIGIN + 1), strict=True):
        known = data[data["period"] <= origin]
        known = known.assign(y=known["y"].where(known["period"] <= origin - 2))
        pd.testing.assert_frame_equal(frame, known)
    pd.testing.assert_frame_equal(scores.forecasts, run(column_model(data)).forecasts)


def test_a_forecast_is_that_of_the_data_prepared_by_hand_from_a_column_outside_the_formula(data):
    def prepare(frame):
        return demeaned(frame.assign(x1=frame["raw"])).iloc[::-1].set_index(["unit", "period"])

    given = demeaned(data).assign(raw=data["x1"])
    model = projections(given, [1])[1]
    given.loc[:, "raw"] = 0.0
    found = run(model, ORIGIN, ORIGIN, prepare=prepare).forecasts
    by_hand = projections(demeaned(data[data["period"] <= ORIGIN]), [1])[1]
    pd.testing.assert_frame_equal(found, run(by_hand, ORIGIN, ORIGIN).forecasts, check_exact=True)


@pytest.mark.parametrize("options", [{}, {"window": 20, "refit": 3}], ids=["expanding", "rolling"])
@pytest.mark.parametrize("kind", ["projection", "column"])
def test_garbage_after_an_origin_leaves_its_forecasts_bit_for_bit(data, kind, options):
    def forecast(frame, prepare):
        if kind == "projection":
            model = projections(gap(frame), [4], "gap ~ standardize(x1) + y | factor(w1)")[4]
        else:
            model, prepare = column_model(frame), lambda each: demeaned(demeaned(each), "y")
        found = run(model, prepare=prepare, **options).forecasts.xs(ORIGIN, level="origin")
        assert np.isfinite(found).all(axis=None)
        return found.to_numpy().tobytes()

    unknown = dict.fromkeys(["x1", "w1"], ORIGIN) | {"y": ORIGIN - 2 * (kind == "column")}
    assert forecast(spoiled(data, unknown), gap) == forecast(data, gap)
    if kind == "projection" and not options:
        assert forecast(spoiled(data, unknown), None) != forecast(data, None)


@pytest.mark.parametrize(
    "options",
    [
        {"loadings": "equal"},
        {"factors": 2},
        {"common": True},
        {"absorb": "season"},
        {"cluster": "period"},
    ],
    ids=lambda options: next(iter(options)),
)
@pytest.mark.filterwarnings("ignore::panelqr.PanelQRWarning")
def test_each_origin_is_fitted_with_the_models_options(data, options):
    data = data.assign(season=data["period"].dt.quarter.astype(str))
    known = demeaned(data[data["period"] <= ORIGIN])
    by_hand = projections(known, [1], **options)[1].fit(**SHORT).forecast().quantiles
    model = projections(data, [1], **options)[1]
    found = run(model, ORIGIN, ORIGIN, prepare=demeaned, benchmarks=[]).forecasts
    np.testing.assert_allclose(found, by_hand)


def test_between_fits_the_new_rows_are_prepared_and_the_old_ones_stay(data):
    def doubled_later(frame):
        return frame.assign(x1=frame["x1"] * (1 + (frame["period"].max() >= ORIGIN)))

    formula = "y ~ center(x1) + lag(x1, 1) | factor()"
    found = run(projections(data, [1], formula)[1], prepare=doubled_later, refit=3)
    by_hand = data.assign(x1=data["x1"] * (1 + (data["period"] >= ORIGIN)))
    same = run(projections(by_hand, [1], formula)[1], refit=3)
    pd.testing.assert_frame_equal(found.forecasts, same.forecasts)


def test_a_constructed_outcome_is_scored_as_all_the_data_give_it(data, tmp_path):
    scores = run(column_model(data), prepare=lambda frame: demeaned(frame, "y"))
    final = demeaned(data, "y").set_index(["unit", "period"])["y"]
    np.testing.assert_allclose(scores.outcomes, final[scores.outcomes.index])
    scores.save(tmp_path / "scores.nc")
    assert "the outcome from all the data" in str(pq.load(tmp_path / "scores.nc").summary())


def test_a_checkpoint_knows_what_was_built_and_workers_need_not_see_the_function(data, tmp_path):
    lock, model = threading.Lock(), projections(data, [1])[1]

    def prepare(frame):
        with lock:
            return demeaned(frame)

    how = {"warm_start": False, "checkpoint": tmp_path}
    whole = run(model, prepare=prepare, **how)
    sorted(tmp_path.glob("part-*"))[-1].unlink()
    sorted(tmp_path.glob("part-*"))[-1].unlink()
    with joblib.parallel_config(backend="threading"):
        resumed = run(model, prepare=demeaned, n_jobs=2, **how)
    pd.testing.assert_frame_equal(resumed.forecasts, whole.forecasts, check_exact=True)
    for other in (None, lambda frame: demeaned(frame).assign(x1=lambda d: d["x1"] ** 3)):
        with pytest.raises(pq.StorageError, match="other data"):
            run(model, prepare=other, **how)


def test_labels_of_several_columns_and_models_from_arrays(data):
    dates = data["period"].dt
    split = data.assign(year=dates.year, quarter=dates.quarter, side="n").drop(columns="period")
    indexed = data.set_index(["unit", "period"])
    models = [
        column_model(data, "y ~ x1"),
        column_model(split, "y ~ x1", entity=["unit", "side"], time=["year", "quarter"]),
        pq.PanelQuantReg(indexed["y"], indexed[["x1"]], horizon=2, quantiles=LEVELS),
    ]
    first, *others = (
        run(each, "2007Q2", "2007Q2", prepare=lambda d: d.assign(x1=d["x1"].rank())).forecasts
        for each in models
    )
    for other in others:
        np.testing.assert_allclose(other, first)


@pytest.mark.parametrize(
    ("prepare", "error", "message"),
    [
        ("x1", TypeError, "function of a frame"),
        (lambda d: None, TypeError, "must return the frame"),
        (lambda d: d.drop(columns="x1"), ValueError, "no column 'x1'"),
        (lambda d: d.dropna(), ValueError, "dropped the latest rows"),
        (lambda d: pd.concat([d, d]), ValueError, "twice"),
        (lambda d: d.assign(period=d["period"] + 1), ValueError, "without being given it"),
        (lambda d: d.assign(x1=np.inf), ValueError, "'x1' is infinite"),
        (lambda d: d.assign(x1=np.nan), ValueError, "prepared at 2007Q1"),
        (lambda d: d["absent"], KeyError, "up to 2007Q1"),
    ],
)
def test_mistakes_are_named(data, prepare, error, message):
    with pytest.raises(error, match=message):
        run(column_model(data), prepare=prepare)
