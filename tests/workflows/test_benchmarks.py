import numpy as np
import pytest
from scipy import optimize

from panelqr.data import Panel
from panelqr.workflows.backtests import simplex
from panelqr.workflows.backtests.benchmarks import historical, pooled_qr, unit_qr

LEVELS = np.array([0.01, 0.05, 0.33, 0.5, 0.9])


def panel_of(y, x, sizes, weights=None):
    unit = np.repeat(np.arange(len(sizes)), sizes)
    period = np.concatenate([np.arange(size) for size in sizes])
    weights = np.ones(len(y)) if weights is None else weights
    x, offsets = np.column_stack([np.ones(len(y)), x]), np.r_[0, np.cumsum(sizes)]
    return Panel(
        y,
        x,
        unit,
        period,
        weights,
        offsets,
        len(sizes),
        max(sizes),
        None,
        {},
        np.zeros((len(y), 0)),
    )


def primal(x, y, weights, level):
    """The textbook programme, by HiGHS: its coefficients and its loss."""
    n, p = x.shape
    found = optimize.linprog(
        np.r_[np.zeros(p), level * weights, (1 - level) * weights],
        A_eq=np.hstack([x, np.eye(n), -np.eye(n)]),
        b_eq=y,
        bounds=[(None, None)] * p + [(0, None)] * 2 * n,
    )
    return found.x[:p], found.fun


def loss(panel, coefficients):
    errors = panel.y[:, None] - np.einsum("nlp,np->nl", coefficients[panel.unit], panel.x)
    return panel.weights @ (errors * (LEVELS - (errors < 0)))


@pytest.fixture(params=["simplex", "sparse"])
def solver(request, monkeypatch):
    if request.param == "sparse":
        monkeypatch.setattr(simplex, "_MOST_COLUMNS", 0)


@pytest.fixture
def panel():
    rng = np.random.default_rng(0)
    x = rng.standard_t(3, (120, 3))
    return panel_of(x.sum(axis=1) + rng.standard_t(3, 120), x, [50, 40, 30], rng.uniform(1, 3, 120))


def test_unit_regressions_match_highs(panel, solver):
    found = unit_qr(panel, LEVELS)
    for unit in range(3):
        rows = panel.unit == unit
        exact = [primal(panel.x[rows], panel.y[rows], panel.weights[rows], t)[0] for t in LEVELS]
        np.testing.assert_allclose(found[unit], exact, atol=1e-7)


def test_the_pooled_regression_matches_highs(panel, solver):
    found = pooled_qr(panel, LEVELS)
    x = np.column_stack([np.eye(3)[panel.unit], panel.x[:, 1:]])
    exact = np.array([primal(x, panel.y, panel.weights, level)[0] for level in LEVELS])
    np.testing.assert_allclose(found[:, :, 0].T, exact[:, :3], atol=1e-7)
    np.testing.assert_allclose(found[2, :, 1:], exact[:, 3:], atol=1e-7)


@pytest.mark.parametrize("seed", range(8))
def test_ties_and_collinear_terms_still_reach_the_least_loss(seed):
    rng = np.random.default_rng(seed)
    x = rng.integers(3, size=(60, 3)).astype(float)
    x = np.column_stack([x, np.full(60, 7.0), x[:, 0] - x[:, 1]])
    panel = panel_of(rng.integers(4, size=60).astype(float), x, [60])
    least = [primal(panel.x, panel.y, panel.weights, level)[1] for level in LEVELS]
    np.testing.assert_allclose(loss(panel, unit_qr(panel, LEVELS)), least, atol=1e-7)


def test_highs_takes_over_when_the_pivots_fail(panel, monkeypatch):
    expected = unit_qr(panel, LEVELS)
    monkeypatch.setattr(simplex, "_descend", lambda *arguments: np.nan)
    np.testing.assert_allclose(unit_qr(panel, LEVELS), expected, atol=1e-7)


def test_regressions_follow_the_datas_units(panel):
    moved = panel_of(1e-7 * panel.y, 1e7 * panel.x[:, 1:] + 1e6, [50, 40, 30], panel.weights)
    expected = 1e-7 * loss(panel, unit_qr(panel, LEVELS))
    np.testing.assert_allclose(loss(moved, unit_qr(moved, LEVELS)), expected, rtol=1e-8)


def test_short_units_have_sample_quantiles_but_no_regression():
    panel = panel_of(np.array([1.0, 3, 0, 10, 20, 40, 30]), np.arange(7.0) ** 2, [2, 5])
    np.testing.assert_allclose(historical(panel, np.array([0.25]))[:, 0], [[1.5, 0], [10, 0]])
    assert np.isnan(unit_qr(panel, LEVELS)).all(axis=(1, 2)).tolist() == [True, False]
