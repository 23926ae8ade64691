"""Units and times of several columns, and frames that are wide."""

import itertools
import pickle
import re
import warnings

import numpy as np
import pandas as pd
import pytest

import panelqr as pq
from panelqr.data import Design
from panelqr.exceptions import PanelQRWarning
from tests.data.helpers import assert_same, build, frame

LAGGED = "y ~ lag(x) | factor(oil)"
Q = pd.period_range("1999Q3", periods=14, freq="Q")
M = pd.period_range("1999-11", periods=26, freq="M")
D = pd.date_range("1999-12-20", periods=30)
PAIRS = [("DE", 1), ("DE", 2), ("FR", 1)]
BOTH = {"entity": ["exporter", "importer"], "time": ["year", "quarter"]}


def trade(periods=Q):
    """A panel with one-column labels, ``country`` and ``when``, and the same in two each."""
    data = frame(periods).rename(columns={"year": "when"})
    exporter, importer = np.repeat(np.array(PAIRS, dtype=object), len(periods), axis=0).T
    when = data.when.dt
    return data.assign(exporter=exporter, importer=importer, year=when.year, quarter=when.quarter)


@pytest.mark.parametrize(
    ("periods", "parts"),
    [
        (Q, {"year": Q.year, "quarter": Q.quarter}),
        (Q, {"qtr": Q.quarter * 1.0, "fyear": Q.year * 1.0}),
        (Q, {"a": Q.strftime("FY%Y"), "b": Q.strftime("Q%q")}),
        (Q, {"Jahr": Q.year, "Quartal": Q.quarter}),
        (Q, {"year": (Q.year - 1998), "q": Q.quarter}),
        (Q, {"year": Q.year, "month": Q.month}),
        (M, {"year": M.year, "month": M.month}),
        (M, {"year": M.year.astype(str), "period": M.strftime("M%m")}),
        (M, {"year": M.year, "quarter": M.quarter, "name": pd.Categorical(M.strftime("%B"))}),
        (D, {"year": D.year, "month": D.month, "day": D.day}),
        (range(12), {"year": 2000 + np.arange(12) // 2, "half": 1 + np.arange(12) % 2}),
        (range(70), {"year": 2015 + np.arange(70) // 52, "week": 1 + np.arange(70) % 52}),
    ],
)
def test_a_time_of_several_columns_is_the_same_time(periods, parts):
    data = frame(periods).drop(columns="year")
    data = data.assign(**{name: np.tile(values, 3) for name, values in parts.items()})
    design = build(LAGGED, data.sample(frac=1, random_state=0), time=list(parts))
    assert_same(design.panel, build(LAGGED, frame(periods)).panel)
    stored = Design.from_state(*design.to_state())
    for each in (design, stored, pickle.loads(pickle.dumps(design))):
        # One row cannot show what its columns count.
        assert each.rows(data.iloc[[2]]).period.tolist() == [1]
        assert each.position(tuple(data.loc[5, list(parts)])) == 4


def test_every_way_to_pass_the_columns():
    data, expected = trade(), build("y ~ x", frame(Q)).panel
    units, times = BOTH.values()
    indexed = data.set_index([*units, *times])
    for design in [
        build("y ~ x", data, **BOTH),
        build("y ~ x", data, entity=tuple(units), time=["when"]),
        build("y ~ x", indexed, **BOTH),
        build("y ~ x", data.set_index([*units, "when"]), entity=units, time=None),
        build("y ~ x + C(country)", data, entity=None, time=times),
        Design.from_arrays(indexed.y, indexed[["x"]], **BOTH),
        Design.from_arrays(data.y, data[["x", *units, *times]], **BOTH),
        Design.from_arrays(data.y, data.x, entity=data[units], time=data.when),
    ]:
        assert_same(design.panel, expected)
        assert design.periods.equals(Q)


def test_a_part_may_be_a_regressor_but_all_of_them_are_time_effects():
    design = build("y ~ year + C(quarter) + exporter", trade(), **BOTH)
    assert len(design.terms) == 6 and design.entities.tolist() == PAIRS
    scenario = {"exporter": "DE", "importer": 2, "year": 2001}
    assert not build("y ~ year", trade(), **BOTH).rows(scenario).dated.any()
    assert build("y ~ C(year) * C(quarter)", trade(), **BOTH).absorbed == ["year:quarter"]


def test_a_missing_part_is_a_missing_label():
    data = trade().astype({"quarter": float})
    data.loc[3, "quarter"], data.loc[20, "importer"] = np.nan, None
    design = build("y ~ x", data, **BOTH)
    assert design.dropped == {"missing unit or time": 2}
    for column in ("quarter", "importer"):
        with pytest.raises(ValueError, match=f"'{column}'"):
            design.rows(data.drop(columns=column))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time": ["year", "qrtr"]}, "not 'qrtr'"),
        ({"time": ["year", "year"]}, "twice"),
        ({"time": ["year", "z"]}, "ngroup"),
        ({"time": ["year", "g"]}, "'g' has 'a'"),
        ({"entity": ["exporter", "year"]}, "both name 'year'"),
        ({"entity": ["exporter"]}, "is repeated"),
        ({"entity": []}, "must name a column"),
    ],
)
def test_bad_lists_name_the_cause(options, message):
    with pytest.raises(ValueError, match=message):
        build("y ~ x", trade(), **BOTH | options)


@pytest.mark.parametrize("name", [int, str, "X{}".format, "{0} [YR{0}]".format, "y_{}".format])
@pytest.mark.parametrize("time", ["year", None])
@pytest.mark.parametrize("indexed", [False, True])
def test_a_wide_frame_is_shown_a_melt_that_works(data, name, time, indexed):
    wide = data.pivot(index="country", columns="year", values="y").rename(columns=name)
    wide = wide if indexed else wide.reset_index()
    with pytest.raises(ValueError, match="a column for each period") as error:
        build("value ~ 1", wide, time=time)
    long = eval(re.search(r"data\S*melt\(.*\)", str(error.value))[0], {"data": wide})
    assert_same(build("value ~ 1", long, time=time).panel, build("y ~ 1").panel)


def test_a_column_for_each_unit_is_shown_melt_and_a_long_frame_is_not(data):
    with pytest.raises(
        ValueError, match=r"each unit.*melt\(id_vars=\['year'\], var_name='country'"
    ):
        build("y ~ 1", data.pivot(index="year", columns="country", values="y"))
    with pytest.raises(ValueError, match=r"data.stack\(1\)"):
        build("y ~ x", data.pivot(index="country", columns="year"))
    with pytest.raises(ValueError, match=r"not 'yr'\. The data have [^.]*\.$"):
        build(time="yr")


def test_results_and_workflows_are_those_of_single_columns(tmp_path):
    warnings.simplefilter("ignore", PanelQRWarning)  # The panel is tiny.
    data = trade(pd.period_range("1999Q3", periods=24, freq="Q"))
    future = data.groupby("country").tail(1).assign(year=2005, quarter=3, when=pd.Period("2005Q3"))
    quick = {"sampler": "variational", "draws": 40, "seed": 0, "n_jobs": 1}

    def answers(units, start, **labels):
        one, two = units[0], units[2]
        options = labels | {"quantiles": [0.25, 0.5, 0.75]}
        model = pq.PanelQuantReg.from_formula("y ~ x | factor()", data, **options)
        model.fit(**quick).save(tmp_path / "fit.nc")
        res = pq.load(tmp_path / "fit.nc")
        assert res.draws("unit").entity.to_numpy().tolist() == list(units)
        assert res.unit_params.index.get_level_values(0).unique().tolist() == list(units)
        assert "1999Q3" in str(res.summary())
        with pytest.raises(ValueError, match="not among the 3 fitted"):
            res.conf_int(entity=itertools.count())
        pq.QuantileLocalProjections(model, horizons=[1]).fit(**quick).save(tmp_path / "lp.nc")
        lp = pq.load(tmp_path / "lp.nc")
        pq.backtest(model, start, benchmarks=["historical"], refit=2, **quick).save(
            tmp_path / "scores.nc"
        )
        scores = pq.load(tmp_path / "scores.nc")
        return [
            res.unit_params,
            res.draws("unit").isel(entity=1),
            res.tidy("unit").estimate,
            res.predict(future),
            res.forecast(future, scenario={"x": {two: 0.5}}).quantiles,
            res.conf_int(entity=one),
            res.dirf("x", [one, two], weights=pd.Series({one: 1, two: 3})),
            res.hit_rates("entity"),
            lp.dirf("x", two),
            lp[1].forecast(scenario={"x": {one: 0.5}}).quantiles,
            scores.tick_loss(),
            scores.subset(entity=two).forecasts,
            scores.subset(entity=[one, two]).scores(),
            lp[1].forecast().plot_fan(one).axes[0].lines[0].get_ydata(),
            scores.relative_scores(),
        ]

    single = answers(["DE", "FR", "US"], "2005Q1", entity="country", time="when")
    for left, right in zip(answers(PAIRS, (2005, 1), **BOTH), single, strict=True):
        np.testing.assert_array_equal(left, right)
