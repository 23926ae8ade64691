"""A lagged outcome's tail slopes in a projection, whose errors overlap."""

from types import SimpleNamespace

import numpy as np

from benchmarks import designs
from panelqr.inference.overlap import without_runs
from tests.inference.helpers import draw, fit


def layout(units, periods):
    unit, period = np.divmod(np.arange(units * periods), periods)
    ones = np.ones(units)
    return SimpleNamespace(
        unit=unit, period=period, n_units=units, ordinary=ones, relative_scale=ones
    )


def test_spreads_that_follow_the_runs_come_nearer_the_true_ones():
    rng = np.random.default_rng(0)
    sizes, news = rng.lognormal(0, 0.3, 2000), rng.standard_normal((2000, 28))
    errors = sizes[:, None] * sum(news[:, k : k + 25] for k in range(4)) / 2
    seen = np.abs(errors - errors.mean(axis=1, keepdims=True)).mean(axis=1)
    mended = seen * without_runs(layout(2000, 25), errors.ravel(), seen.repeat(25))
    assert np.log(mended / sizes).var() < 0.6 * np.log(seen / sizes).var()


def test_spreads_that_are_pooled_stay_and_so_do_those_of_short_units():
    errors = np.random.default_rng(0).standard_normal(400)
    assert (without_runs(layout(20, 20), errors, np.ones(400)) == 1).all()
    assert (without_runs(layout(100, 4), errors, np.abs(errors)) == 1).all()


def test_the_tails_of_a_summed_outcome_have_the_median_slope():
    cases = [draw(designs.summed, 600, 25, seed) for seed in range(4)]
    slopes = np.mean([fit(c, draws=60, horizon=4).params.iloc[1] for c in cases], axis=0)
    # Each has a sampling error of about 0.03. With the units' own spreads, the tails lose 0.2.
    assert np.abs(slopes - cases[0].average).max() < 0.09
