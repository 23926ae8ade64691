"""A small clean panel, and the comparison that every other form of it must pass."""

import dataclasses

import numpy as np
import pandas as pd

from panelqr.data import Design

FORMULA = "y ~ x + z + C(g) + C(country) | factor(oil)"


def frame(times=range(2000, 2012), units=("DE", "FR", "US"), seed=0):
    """A balanced panel, sorted by unit and time."""
    rng = np.random.default_rng(seed)
    times = pd.Series(times)
    n = len(units) * len(times)
    return pd.DataFrame(
        {
            "country": np.repeat(units, len(times)),
            "year": pd.concat([times] * len(units), ignore_index=True),
            "y": rng.normal(size=n),
            "x": rng.normal(size=n),
            "z": rng.integers(1, 9, n).astype(float),
            "g": np.resize(["a", "b", "c", "b", "a"], n),
            "oil": np.tile(rng.normal(size=len(times)), len(units)),
        }
    )


def build(formula=FORMULA, data=None, **options):
    options = {"entity": "country", "time": "year"} | options
    return Design.from_formula(formula, frame() if data is None else data, **options)


def assert_same(left, right, skip=()):
    """Two Panels, or two Rows, are equal bit for bit."""
    for field in dataclasses.fields(left):
        if field.name not in skip:
            one, other = getattr(left, field.name), getattr(right, field.name)
            np.testing.assert_array_equal(one, other, err_msg=field.name)
