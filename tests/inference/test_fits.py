"""What the calibrated default promises of whole fits. The full study is in benchmarks/."""

import warnings

import numpy as np
import pandas as pd
import pytest
from linearmodels.datasets import munnell
from scipy import signal, special

import panelqr as pq

GRID = [0.1, 0.25, 0.5, 0.75, 0.9]
pytestmark = pytest.mark.filterwarnings("ignore::panelqr.ConvergenceWarning")


def fit(panel, data=None, sampler="variational", draws=200, **options):
    options.setdefault("quantiles", panel.params.columns)
    data = panel.data if data is None else data
    model = pq.PanelQuantReg.from_formula(panel.formula, data, **options)
    return model.fit(sampler, draws=draws, warmup=150, chains=1, seed=0, n_jobs=1)


def covered(draws, truth):
    lower, upper = np.quantile(draws.to_numpy()[0], [0.05, 0.95], axis=0)
    return ((lower < truth) & (truth < upper)).mean()


def test_intervals_cover_under_overlap_only_with_the_sandwich():
    shares = []
    for seed in range(10):
        panel = pq.simulate(20, 100, quantiles=GRID, horizon=6, factor=False, seed=seed)
        default, plain = (fit(panel, horizon=6, intervals=how) for how in (None, "posterior"))
        truths = {"unit": panel.unit_paths, "average": panel.unit_paths.mean(axis=0)}
        shares.append([covered(r.draws(n), t) for r in (default, plain) for n, t in truths.items()])
    unit, average, plain_unit, plain_average = np.mean(shares, axis=0)
    assert 0.85 < unit < 0.96 and average > 0.8
    assert plain_unit < 0.8 and plain_average < average


def test_refining_the_grid_does_not_shrink_intervals():
    panel, fine = pq.simulate(12, 80, quantiles=GRID, seed=0), np.arange(2, 39) / 40

    def ratio(**options):
        spreads = [
            fit(panel, quantiles=grid, **options).draws("unit").sel(tau=0.5).std("draw").mean()
            for grid in (fine, GRID)
        ]
        return spreads[0] / spreads[1]

    assert 0.9 < ratio() < 1.15
    assert 0.85 < ratio(intervals="posterior") < 1.15
    assert ratio(intervals="posterior", tempering=False) < 0.85


def test_negating_a_regressor_negates_its_path_and_nothing_else():
    panel = pq.simulate(12, 80, quantiles=GRID, seed=1)
    first, second = (
        fit(panel, data, "hamiltonian", 600)
        for data in (panel.data, panel.data.assign(x1=-panel.data["x1"]))
    )
    signs = np.array([1, -1, 1, 1])
    # With about 100 effective draws in each fit, a gap has an SD of 0.14 posterior SDs.
    assert (np.abs(first.params - second.params.mul(signs, axis=0)) < 0.5 * first.bse).all(
        axis=None
    )
    own, other = (results.draws("unit").to_numpy()[0] for results in (first, second))
    assert np.mean(np.abs(own.mean(axis=0) - signs * other.mean(axis=0)) / own.std(axis=0)) < 0.2


def test_debiasing_restores_the_tail_effect_that_pooling_flattens():
    errors = []
    for seed in range(6):
        panel = pq.simulate(30, 60, quantiles=GRID, scale_spread=0.8, tail_effect=2, seed=seed)
        # Rows that count by their width are flattened less, which would hide what the step does.
        fits = [fit(panel, draws=50, debias=each, moving_scale=False) for each in (True, False)]
        gaps = [each.params - panel.params for each in fits]
        errors.append([gap.loc["x1", 0.9] - gap.loc["x1", 0.1] for gap in gaps])
    corrected, plain = np.mean(errors, axis=0)
    assert abs(corrected) < 3 * np.std(errors, axis=0, ddof=1)[0] / np.sqrt(6)
    assert plain < -2 * abs(corrected)


def test_the_adjustment_leaves_fitted_quantiles_in_place_when_units_lie_far_apart():
    formula = "np.log(GSP) ~ np.log(P_CAP) + np.log(PC) + np.log(EMP) + C(STATE) | factor()"
    model = pq.PanelQuantReg.from_formula(formula, munnell.load(), quantiles=GRID)
    results = model.fit("variational", draws=100, chains=1)
    np.testing.assert_allclose((results.resid < 0).mean(), GRID, atol=0.06)
    units, average = results.draws("unit"), results.draws("average")
    np.testing.assert_allclose(units.mean("entity"), average, atol=1e-4)


@pytest.mark.parametrize("levels", [[0.1, 0.5, 0.9], None])
def test_tails_keep_their_share_when_a_slope_takes_a_long_step(levels):
    formula = "UNEMP ~ np.log(EMP) + C(STATE) | factor()"
    model = pq.PanelQuantReg.from_formula(formula, munnell.load(), quantiles=levels)
    below = (model.fit("variational", draws=100, chains=1).resid < 0).mean()
    # The quantiles are the errors'. Residuals of 48 levels and 17 periods are narrower by this.
    narrowing = np.sqrt(47 / 48 * 16 / 17)
    expected = special.ndtr(special.ndtri(below.index.to_numpy()) / narrowing)
    np.testing.assert_allclose(below, expected, atol=0.04)
    # Two binomial standard errors, in the tails.
    tails = np.abs(below.index - 0.5) > 0.399
    np.testing.assert_allclose(below[tails], expected[tails], atol=2 * np.sqrt(0.09 / 816))


def test_units_that_differ_only_in_a_tail_effect_are_told_apart():
    rng, panel = (
        np.random.default_rng(0),
        pq.simulate(20, 300, quantiles=GRID, factor=False, seed=0),
    )
    widening = np.where(np.arange(20) % 2, 0.6, -0.6)
    x1, unit = panel.data["x1"], panel.data["unit"]
    y = (1 + widening[unit] * (2 * x1 - 1)) * rng.standard_normal(len(x1))
    paths = fit(panel, panel.data.assign(y=y)).draws("unit").sel(term="x1")
    tilt = paths.sel(tau=0.9) - paths.sel(tau=0.1)
    assert covered(tilt, widening * 4 * 1.2816) >= 0.7
    assert (np.sign(tilt.mean(["chain", "draw"])) == np.sign(widening)).all()


@pytest.mark.parametrize(
    ("size", "options", "cause"),
    [
        ((40, 10), {}, "x3 is the same for every unit"),
        ((10, 40), {"horizon": 8}, "do not overlap"),
        ((3, 60), {}, "only 3 units"),
        ((8, 30), {"quantiles": [0.001, 0.5, 0.9]}, "beyond the level 0.001"),
        ((10, 60), {"quantiles": 0.1}, "one side of the median"),
    ],
)
def test_a_fit_warns_where_intervals_are_known_to_fall_short(size, options, cause):
    with pytest.warns(pq.CalibrationWarning, match=cause):
        results = fit(pq.simulate(*size, quantiles=GRID, seed=0), draws=10, **options)
    assert cause in " ".join(str(results.summary()).split())


def test_an_ordinary_panel_gives_no_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fit(pq.simulate(10, 60, quantiles=GRID, seed=0), draws=10)


def test_an_outcome_that_leads_further_than_the_horizon_warns():
    data = pq.simulate(5, 30, seed=0).data
    with pytest.warns(pq.CalibrationWarning, match="horizon=4"):
        pq.PanelQuantReg.from_formula("lead(y, 4) ~ x1 + C(unit)", data)


@pytest.mark.filterwarnings("ignore::panelqr.CalibrationWarning")
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("levels", [[0.02, 0.1, 0.5, 0.9, 0.98], [0.02, 0.05, 0.1], [0.05]])
def test_fitted_tails_hold_their_share_of_outcomes_when_the_scale_moves(seed, levels):
    rng, shape = np.random.default_rng(seed), (20, 150)
    scale = np.exp(signal.lfilter([0.5], [1, -0.85], rng.standard_normal(shape[1])))
    x = (1 + rng.standard_normal(shape) / 4) * np.geomspace(0.1, 2, shape[0])[:, None]
    y, (unit, period) = x + scale * rng.standard_normal(shape), np.indices(shape).reshape(2, -1)
    data = pd.DataFrame({"unit": unit, "period": period, "x": x.ravel(), "y": y.ravel()})
    model = pq.PanelQuantReg.from_formula("y ~ x + C(unit)", data, time="period", quantiles=levels)
    results = model.fit("variational", draws=100, chains=1)
    np.testing.assert_allclose((results.resid < 0).mean(), levels, atol=0.01)
