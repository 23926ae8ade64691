"""The small results that each release saves, and the questions that are put to each.

A question is an expression in ``res``, the loaded file, and ``new``, some rows to predict for.
Questions avoid random draws, which a later version may make in another order.
"""

import numpy as np
import pandas as pd

import panelqr as pq

LEVELS = [0.05, 0.1, 0.5, 0.9]
SHORT = {"draws": 12, "warmup": 40, "chains": 2, "seed": 0, "n_jobs": 1}

ESTIMATES = ["res.params", "res.bse", "res.nobs", "res.fittedvalues.iloc[::7]", "res.predict(new)"]
RISK = [
    "res.delta_gar({TERM: -1}, 0.1)",
    "res.delta_es({TERM: -1}, 0.1)",
    "res.delta_es({TERM: 2}, 0.1, average=True)",
    "res.dirf(TERM)",
    "res.dirf(TERM, UNIT, size=-2, simultaneous=True)",
]
FIT = [
    *ESTIMATES,
    *RISK,
    "res.conf_int(0.1)",
    "res.conf_int(entity=UNIT)",
    "res.unit_params",
    "res.population_params",
    "res.factor",
    "res.resid.iloc[::11]",
    "res.draws('average').to_numpy()[0, -1]",
    "res.draws('unit').to_numpy()[-1, 0, 1]",
    "res.at(0.1).tvalues",
    "res.at(0.1).pvalues",
    "res.get_prediction(new).se",
    "res.get_prediction(new).conf_int(0.1)",
    "res.forecast(new).quantiles",
    "res.forecast(new, volatility='constant').quantiles",
    "res.forecast(new).probability_below(0.5)",
    "res.gar(0.05, new)",
    "res.expected_shortfall(0.1, new)",
    "res.expected_shortfall(0.1, scenario={TERM: 0.5})",
    "res.tail_effect(TERM)",
    "res.any_effect()",
    "res.heterogeneity()",
    "res.crossing_bound()",
    "res.crossing_probability()",
    "res.crossing_probability(where='sample')",
    "res.rearrange().fittedvalues.iloc[::7]",
    "res.hit_rates()",
    "res.model.quantiles",
]
PROJECTIONS = [
    *RISK,
    "res.horizons",
    "res.response",
    "res.tidy()",
    "res[4].unit_params",
    "res[4].predict(new)",
    "res[1].forecast().quantiles",
    "res[4].forecast(scenario={'w1': -2}).quantiles",
]
BACKTEST = [
    "res.forecasts",
    "res.outcomes",
    "res.scores()",
    "res.scores('crps_left')",
    "res.relative_scores()",
    "res.tick_loss()",
    "res.hit_rates()",
    "res.diebold_mariano('crps')",
    "res.subset(entity=['A', 'C'], without='2008Q3').relative_scores('historical')",
]


def panel(times):
    """Four named units, of which one enters late and one skips a period."""
    data = pq.simulate(4, len(times), seed=0).data
    absent = data.eval("(unit == 1 and period < 2) or (unit == 2 and period == 5)")
    return data.assign(
        unit=data["unit"].map(dict(enumerate("ABCD"))),
        period=pd.Index(times)[data["period"]],
        x2=50 * data["x2"] - 200,
        g=np.where(data["x3"] > 0, "up", "down"),
        w=1 + data["x1"],
    )[~absent]


def model(formula, data, **options):
    options = {"entity": "unit", "time": "period", "quantiles": LEVELS} | options
    return pq.PanelQuantReg.from_formula(formula, data, **options)


def rows(*periods, **more):
    """One row for each period. A lag is found in the sample, or is missing."""
    size = len(periods)
    columns = {"unit": list("ADC"), "x1": [0.2, 0.7, 0.5], "x2": [-190.0, -170.0, -180.0]}
    columns |= {"x3": [0.5, 0.0, -0.5], "g": ["up", "down", "up"], "y": [0.1, -0.4, 1.0]}
    return {name: each[:size] for name, each in columns.items()} | {"period": periods, **more}


def asking(questions, term="x1", unit="B"):
    return [each.replace("TERM", repr(term)).replace("UNIT", repr(unit)) for each in questions]


def calibrated():
    formula = "y ~ np.log(x1 + 1) + C(g) + center(x2) + lag(y) | factor(w1)"
    res = model(formula, panel(range(20))).fit(**SHORT)
    more = ["res.compare_fe().drop(columns=['fe_std_error', 'note'])"]
    return res, rows(3, 19, 20), asking(FIT + more, "center(x2)")


def published():
    data = panel(pd.period_range("2000Q1", periods=20, freq="Q"))
    res = model("y ~ x1 + x2 + C(unit) | factor(w1, w2)", data, preset="published")
    return res.fit("gibbs", **SHORT), rows("2001Q2", "2005Q1", "2006Q3"), asking(FIT)


def variational():
    data = panel(pd.date_range("2010-01-31", periods=24, freq="ME"))
    options = {"scaling": "standard", "kernel": "matern32", "basis": "spline", "weights": "w"}
    res = model("y ~ x1 * x3 + x2 + I(x2**2) | factor()", data, **options)
    dates = rows("2010-06-30", "2012-01-31", "2012-04-30")
    return res.fit("variational", **SHORT), dates, asking(FIT)


def no_factor():
    options = {"scaling": {"x1": "rank", "x2": "logistic"}, "noncrossing": {"x1": "+"}}
    options |= {"horizon": 2, "prior": "inverse_wishart", "scale": "common"}
    res = model("y ~ x1 + x2 + diff(x3)", panel(range(1920, 2020, 5)), **options)
    return res.fit(**SHORT).rearrange(), rows(1950, 2015, 2020), asking(FIT)


def arrays():
    data = panel(pd.bdate_range("2021-03-01", periods=20)).set_index(["unit", "period"])
    res = pq.PanelQuantReg(data["y"], data[["x1", "x2"]], factor=True, quantiles=0.1)
    return res.fit(**SHORT), rows("2021-03-08", "2021-03-29"), [*ESTIMATES, "res.factor"]


def applied():
    """Several factors, a common term, absorbed effects and clusters."""
    options = {"factors": 2, "common": ["x2"], "absorb": "g", "cluster": "period"}
    res = model("y ~ x1 + x2 | factor(w1)", panel(range(20)), **options).fit(**SHORT)
    return res, rows(3, 19, 20), asking([*FIT, "res.factors", "res.loadings"])


def time_effects():
    res = model("y ~ x1 + x3 + C(period)", panel(range(20)), common=True).fit(**SHORT)
    return res, rows(3, 19, 20), ESTIMATES


def doubtful_terms():
    """Input that a later version may refuse or treat otherwise. The file must not change."""
    data = panel(range(2000, 2012))
    data.loc[3, "y"], data.loc[30, "x2"] = 999.0, -9999.0
    formula = "y ~ x1 + x2 + C(period)"
    res = model(formula, data, quantiles=[0.1, 0.5]).fit(**SHORT)
    return res, rows(2003, 2011), [*ESTIMATES, "res.crossing_bound()"]


def doubtful_times():
    """So too weeks numbered by ``%U``, with a gap at the year's end that drops a lag."""
    weeks = pd.date_range("2015-10-04", periods=24, freq="W").strftime("%Y-W%U")
    res = model("y ~ bs(x1, df=4) + lag(x2) | factor()", panel(weeks), quantiles=0.1).fit(**SHORT)
    return res, rows("2015-W45", "2016-W01", "2016-W12"), [*ESTIMATES, "res.factor"]


def doubtful_dates():
    """So too one date a year, a few days apart, on a calendar of days."""
    data = pq.simulate(30, 3, seed=0).data
    days = 365 * data["period"] + np.random.default_rng(0).integers(0, 120, len(data))
    data["period"] = pd.Timestamp("2001-02-01") + pd.to_timedelta(days, unit="D")
    res = model("y ~ x1", data, quantiles=[0.1, 0.5]).fit(**SHORT | {"draws": 4})
    return res, rows("2002-03-01", "2004-03-01", unit=[0, 1]), ESTIMATES


def local_projections():
    data = panel(pd.period_range("2000Q1", periods=40, freq="Q").astype(str))
    options = {"entity": "unit", "time": "period", "horizons": [1, 4], "quantiles": LEVELS}
    formula = "y ~ x1 + center(x2) + y | factor(w1)"
    return pq.QuantileLocalProjections.from_formula(formula, data, **options)


def projections():
    return local_projections().fit(**SHORT), rows("2003Q1", "2009Q4"), asking(PROJECTIONS)


def backtest():
    benchmarks = ["unit_qr", "historical"]
    return (
        pq.backtest(local_projections()[1], "2008Q1", benchmarks=benchmarks, **SHORT),
        {},
        BACKTEST,
    )


SAMPLES = (
    calibrated,
    published,
    variational,
    no_factor,
    arrays,
    applied,
    time_effects,
    doubtful_terms,
    doubtful_times,
    doubtful_dates,
    projections,
    backtest,
)
