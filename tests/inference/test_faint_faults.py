"""Departures from the model that are too slight to fit, and still bias a slope."""

from functools import partial

import numpy as np
import pytest
from scipy import signal, special

import panelqr as pq
from benchmarks import designs
from panelqr.inference.components import EDGE, Table
from panelqr.inference.feedback import demean, responding
from tests.inference.helpers import draw, fit

pytestmark = pytest.mark.filterwarnings("ignore::panelqr.PanelQRWarning")


def two_way(*tables):
    unit, period = np.indices(tables[0].shape).reshape(2, -1)
    columns = np.column_stack([each.ravel() for each in tables])
    return demean(columns, [unit, period], np.ones(len(unit))), unit, period


def fixed_effects(case):
    tables = (case.data.pivot(index="unit", columns="period", values=v).to_numpy() for v in "xy")
    x, y = two_way(*tables)[0].T
    return x @ y / (x @ x)


@pytest.mark.parametrize(
    ("design", "size"),
    [
        (partial(designs.exposure, inequality=0.2), (120, 15)),
        (designs.faint, (60, 25)),
        (designs.trends, (48, 20)),
        (designs.feedback, (300, 8)),
        (designs.leaning, (200, 8)),
    ],
)
def test_the_default_removes_most_of_the_bias_that_fixed_effects_have(design, size):
    cases = [draw(design, *size, seed) for seed in range(6)]
    ours = np.mean([fit(c, draws=50).params.iloc[1, 1] - c.average[1] for c in cases])
    theirs = np.mean([fixed_effects(c) - c.average[1] for c in cases])
    assert abs(ours) < abs(theirs) / 2


@pytest.mark.parametrize("seed", range(3))
def test_the_loadings_take_back_the_trend_that_a_slope_gives_up(seed):
    case = draw(designs.trends, 48, 20, seed)
    results = fit(case, draws=50)
    # The errors persist, so the tails hold fewer rows in the sample. Their SD is a half.
    assert special.ndtri((results.resid[0.5] < 0).mean()) == pytest.approx(0, abs=0.3)
    gap = (results.fittedvalues[0.9] - results.fittedvalues[0.1]).mean()
    assert gap == pytest.approx(special.ndtri(0.9), rel=0.2)
    assert results.resid[0.5].std() < 0.5
    # The regressor's drifts are the true loadings.
    drifts = case.data.groupby("unit")["x"].agg(lambda x: np.polyfit(range(20), x, 1)[0])
    assert np.corrcoef(drifts, results.loadings.iloc[:, 0])[0, 1] > 0.6


def test_feedback_is_told_from_a_lasting_shock_that_a_term_shares():
    rng = np.random.default_rng(0)
    errors, own, shock = rng.standard_normal((3, 1000, 40))
    shock = signal.lfilter([1], [1, -0.9], shock)
    responds = own + 0.1 * np.roll(errors, 1, axis=1)
    rows, *codes = two_way(*(each[:, -12:] for each in (errors, responds, own)))
    assert responding(rows[:, 1:2], rows[:, 0], *codes, 1)
    assert not responding(rows[:, 2:], rows[:, 0], *codes, 1)
    rows, *codes = two_way((errors + shock)[:, -12:], (own + shock)[:, -12:])
    assert not responding(rows[:, 1:], rows[:, 0], *codes, 1)


def test_units_that_repeat_their_cluster_are_no_more_evidence_of_feedback():
    rng, found = np.random.default_rng(0), []
    for _ in range(200):
        errors, x = signal.lfilter([1], [1, -0.8], rng.standard_normal((2, 30, 32)))[..., 20:]
        rows, unit, period = two_way(errors.repeat(5, axis=0), x.repeat(5, axis=0))
        given = rows[:, 1:], rows[:, 0], unit, period, 1
        found.append([responding(*given, clusters)[0] for clusters in ([], [unit // 5])])
    unclustered, clustered = np.sum(found, axis=0)
    assert clustered <= 2 < unclustered


def test_a_lagged_outcome_is_found_in_one_short_series():
    def found(design, seed):
        y, x = (draw(design, 1, 30, seed).data[name].to_numpy() for name in "yx")
        errors, codes = y - np.polyval(np.polyfit(x, y, 1), x), (np.zeros(30, int), np.arange(30))
        return responding((x - x.mean())[:, None], errors, *codes, 1)[0]

    assert sum(found(designs.dynamic, seed) for seed in range(50)) > 40
    assert sum(found(designs.walks, seed) for seed in range(50)) < 3


def test_weak_feedback_warns_in_a_panel_too_short_to_correct():
    with pytest.warns(pq.CalibrationWarning, match="x responds to earlier errors"):
        fit(draw(designs.feedback, 1000, 5), draws=50)


@pytest.mark.parametrize("persistence", [0.8, 1.0])
def test_persistence_in_a_short_wide_panel_is_no_shock(persistence):
    shocks = np.random.default_rng(0).standard_normal((5000, 40))
    values, *codes = two_way(signal.lfilter([1], [1, -persistence], shocks)[:, -12:])
    assert Table(*codes).spectrum(values[:, 0]).max() < EDGE


def test_fitting_a_factor_to_noise_in_a_short_wide_panel_leaves_no_shock():
    rng = np.random.default_rng(0)
    for _ in range(10):
        design = np.c_[np.ones(8), rng.standard_t(3, 8)]
        errors = rng.standard_normal((2000, 8))
        values, *codes = two_way(errors - errors @ design @ np.linalg.pinv(design))
        assert Table(*codes).spectrum(values[:, 0], design[:, 1:]).max() < EDGE
