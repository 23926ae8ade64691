"""A small panel, a short fit of it, and what it means for two fits to be the same."""

import numpy as np

import panelqr as pq

FORMULA = "y ~ x1 + x2 + C(unit) | factor(w1)"
LEVELS = [0.2, 0.5, 0.8]
SHORT = {"draws": 8, "warmup": 4, "chains": 2, "seed": 0, "n_jobs": 1, "progress": False}
POSTERIOR = {"debias": False, "intervals": "posterior"}


def panel(units=5, periods=24, **options):
    """Its numbers are multiples of 1/1024, which any dtype holds and any shift leaves exact."""
    data = pq.simulate(units, periods, quantiles=0.5, seed=1, **options).data
    numbers = data.columns.drop(["unit", "period"])
    data[numbers] = np.round(data[numbers] * 1024) / 1024
    return data.assign(period=data.period + 1990).rename(columns={"period": "year"})


def model(data=None, formula=FORMULA, **options):
    options = {"entity": "unit", "time": "year", "quantiles": LEVELS} | options
    return pq.PanelQuantReg.from_formula(formula, panel() if data is None else data, **options)


def fit(built, **options):
    return built.fit(**SHORT | options)


def assert_same(left, right, rtol=0.0):
    names = ["average", "population", "unit"] + ["factor"] * (left.factor is not None)
    for name in names:
        found, expected = left.draws(name).values, right.draws(name).values
        assert np.isfinite(expected).all()
        tolerance = rtol * np.abs(expected).max()
        np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance, err_msg=name)
    np.testing.assert_allclose(left.unit_params, right.unit_params, rtol=0, atol=1e-12 + 10 * rtol)
