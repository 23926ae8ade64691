"""A clean panel with a slope of 1, and ways to spoil it."""

import warnings

import numpy as np
import pandas as pd
from hypothesis import Phase, settings

import panelqr as pq

# Each example is a fit, so there are few, and a failure is not shrunk.
FEW = settings(
    max_examples=3,
    deadline=None,
    derandomize=True,
    database=None,
    phases=[Phase.explicit, Phase.generate],
)


def clean(units=8, periods=40, slope=1.0):
    rng, rows = np.random.default_rng(0), np.arange(units * periods)
    data = pd.DataFrame({"id": rows // periods, "year": 1980 + rows % periods})
    data["x"] = rng.standard_normal(len(rows))
    data["y"] = 0.3 * data.id + slope * data.x + rng.standard_normal(len(rows))
    data["z"] = rng.standard_normal(len(rows))
    return data.assign(w=np.tile(rng.standard_normal(periods), units))


def put(data, column, rows, value):
    data = data.copy()
    data.loc[rows, column] = value
    return data


def rescaled(data, column, factor):
    """Unit 3's column is in other units of measure."""
    return put(data, column, data.id == 3, factor * data[column])


def build(data, formula="y ~ x", **options):
    options = {"entity": "id", "time": "year", "quantiles": [0.1, 0.5, 0.9]} | options
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pq.DataWarning)
        return pq.PanelQuantReg.from_formula(formula, data, **options)


def estimate(data, formula="y ~ x", sampler="variational", seed=0, draws=250, **options):
    named = {} if sampler == "default" else {"sampler": sampler}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pq.ConvergenceWarning)
        model = build(data, formula, **options)
        return model.fit(**named, draws=draws, warmup=100, chains=1, seed=seed, n_jobs=1)
