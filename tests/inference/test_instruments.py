"""The correction for terms that echo earlier errors, against dense algebra and simulated truth."""

from functools import partial
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, optimize, signal

import panelqr as pq
from benchmarks import designs
from panelqr.inference import instruments
from panelqr.inference.echoes import find_echoes
from panelqr.inference.instruments import Instrument
from panelqr.inference.own_slopes import with_own_slopes
from panelqr.inference.unit_fits import UnitFits, echoed
from tests.inference.helpers import draw, fit

pytestmark = pytest.mark.filterwarnings("ignore::panelqr.CalibrationWarning")


def by_lead(impulses, decay, length=20):
    return signal.lfilter(impulses, decay, np.arange(length) == 0)


RESPONSE = by_lead([0, 0.4, 1.0], [1, -0.5, -0.2])


def instrument(term, response, fits):
    return Instrument.of(term, np.ones(len(term)), response, fits)


def dense(x, ridge, weights):
    """A unit's M, Psi, and the matrix that makes its instrument."""
    m = np.eye(len(x)) - x @ np.linalg.solve(x.T * weights @ x + np.diag(ridge), x.T * weights)
    psi, weights = np.tril(linalg.toeplitz(RESPONSE[: len(x)])), weights / weights.mean()
    q = weights[:, None] * m
    system, wanted = q * (psi.T @ q @ psi), -np.diag(q @ psi)
    gamma = np.linalg.solve(system + np.diag(0.01 * weights * (psi[:, 0] @ psi[:, 0])), wanted)
    gamma += (wanted - system @ gamma).sum() / system.sum()
    return m, psi, m + m * gamma @ psi.T @ q


@pytest.mark.parametrize(("tolerance", "error"), [(1e-12, 1e-5), (instruments._TOLERANCE, 0.03)])
def test_the_instrument_is_its_dense_twin_s_in_which_no_row_has_its_own_error(
    monkeypatch, tolerance, error
):
    monkeypatch.setattr(instruments, "_TOLERANCE", tolerance)
    rng, offsets, ridge = np.random.default_rng(0), np.cumsum([0, 9, 6, 14, 9]), np.array([0, 2.0])
    x, term = np.c_[np.ones(38), rng.standard_normal(38).cumsum()], rng.standard_normal(38)
    fits = UnitFits(x, weights := rng.uniform(0.5, 2, 38), offsets, ridge)
    found = fits.rest(term[:, None])[:, 0] + instrument(term, RESPONSE, fits).correction
    for start, stop in pairwise(offsets):
        m, psi, maker = dense(x[start:stop], ridge, weights[start:stop])
        np.testing.assert_allclose(found[start:stop], maker @ term[start:stop], atol=error)
        assert np.abs(np.diag(maker @ psi)).max() < 0.2 * np.abs(np.diag(m @ psi)).max()


@settings(deadline=None, derandomize=True, max_examples=50)
@given(st.integers(4, 12), st.integers(1, 3), st.floats(-0.9, 1), st.floats(0, 50))
def test_no_error_reaches_an_instrument_whatever_the_response(length, lead, persistence, ridge):
    response = by_lead(np.eye(lead + 1)[lead], [1, -persistence], length + lead)
    psi = np.tril(linalg.toeplitz(response))
    x = np.c_[np.ones(len(psi)), np.cos(np.arange(len(psi)))]
    fits = UnitFits(x, np.ones(len(x)), np.array([0, len(x)]), np.array([0, ridge]))
    # Each column of Psi is what one error does to the term.
    added = np.transpose([instrument(column, response, fits).correction for column in psi.T])
    assert np.trace(fits.rest(psi) + added) == pytest.approx(0, abs=1e-9)


def test_the_pattern_in_time_is_the_mean_of_the_instrument_times_the_residual():
    x, ridge = np.c_[np.ones(8), np.sin(np.arange(8))], np.array([0, 1.0])
    fits = UnitFits(np.tile(x, (3000, 1)), np.ones(24_000), 8 * np.arange(3001), ridge)
    found = instrument(np.ones(24_000), RESPONSE, fits).pattern().reshape(-1, 8).mean(axis=0)
    m, psi, maker = dense(x, ridge, np.ones(8))
    assert np.corrcoef(found, np.diag(maker @ psi @ m))[0, 1] > 0.99


def test_units_of_one_or_two_rows_get_no_weight():
    fits = UnitFits(np.ones((8, 1)), np.ones(8), np.array([0, 1, 3, 8]), np.zeros(1))
    term, response = np.arange(8.0) ** 2, by_lead([0, 1.0], [1, -0.5])
    found = fits.rest(term[:, None])[:, 0] + instrument(term, response, fits).correction
    np.testing.assert_allclose(found[:3], 0, atol=1e-12)
    assert found[3:].any()


@pytest.mark.parametrize("length", [7, 300])
def test_an_echo_is_a_product_with_a_toeplitz_matrix_in_a_short_unit_and_in_a_long_one(length):
    values = np.random.default_rng(0).standard_normal((length + 3, 2))
    down, up = by_lead([0, 0.4, 1.0], [1, -0.9], length), by_lead([0, -1.0], [1, -0.7], length)
    psi = linalg.block_diag(*(linalg.toeplitz(down[:n], up[:n]) for n in (3, length)))
    for response, matrix in ((down, np.tril(psi)), (np.array([down, up]), psi)):
        for way, twin in ((1, matrix), (-1, matrix.T)):
            found = echoed(response, values, np.array([0, 3, length + 3]), way)
            np.testing.assert_allclose(found, twin @ values, atol=1e-10)


def test_the_mean_of_units_own_slopes_on_two_echoes_loses_its_bias():
    rng, (units, length) = np.random.default_rng(0), (4000, 20)
    errors, own = rng.standard_normal((2, units, length + 40))
    responses = [by_lead([0, 1], [1, -0.6], 60), by_lead([0, 0, 0.6], [1, -0.8], 60)]
    x = np.stack([signal.lfilter(each, [1], errors) for each in responses], axis=2)
    x[..., 1] += signal.lfilter([1], [1, -0.7], own)
    x, ones = x[:, -length:].reshape(-1, 2), np.ones(units * length)
    fits = UnitFits(ones[:, None], ones, length * np.arange(units + 1), np.zeros(1))
    plain = [instrument(term, each, fits) for term, each in zip(x.T, responses, strict=True)]
    within = fits.rest(x).reshape(units, length, 2)

    def bias(found):
        z = within + np.column_stack([each.correction for each in found]).reshape(within.shape)
        weights = np.linalg.solve(within.swapaxes(1, 2) @ within + 10 * np.eye(2), z.swapaxes(1, 2))
        sums = np.einsum("ikt,it->k", weights, errors[:, -length:])
        return np.linalg.norm(np.linalg.solve((weights @ within).sum(axis=0), sums))

    assert bias(with_own_slopes(plain, np.full((units, 2), 0.1))) < bias(plain) / 4


def learnt(x, errors, horizon):
    unit, period = np.indices(errors.shape).reshape(2, -1)
    rows = {"boxed_x": x.reshape(len(unit), -1), "weights": np.ones(len(unit)), "period": period}
    target = SimpleNamespace(unit=unit, n_units=len(x), relative_scale=np.ones(len(x)), **rows)
    errors, alike = (errors - errors.mean(axis=0)).ravel(), np.zeros(target.boxed_x.shape[1])
    return find_echoes(target, [period], errors, alike, horizon).responses


def test_terms_that_pass_an_error_to_each_other_have_their_joint_response():
    lags, root = np.array([[0.6, 0.5], [-0.2, 0.6]]), np.array([[1, 0], [0.5, 0.8]])
    shocks = np.random.default_rng(0).standard_normal((60, 1000, 2))
    x = shocks @ root.T
    for period in range(1, 60):
        x[period] += x[period - 1] @ lags.T
    found = learnt(x[-16:-1].swapaxes(0, 1), shocks[-15:, :, 0].T, 1)[:, 0]
    true = [np.linalg.matrix_power(lags, lead) @ root[:, 0] for lead in range(10)]
    np.testing.assert_allclose(found[1:11] / found[1, 0], true, atol=0.06)


@pytest.mark.parametrize(
    ("lags", "lag", "horizon"),
    [([0.6], 1, 1), ([0.4, 0.35], 2, 1), ([0, 0, 0, 0.5], 4, 1), ([0.7], 3, 3)],
)
def test_a_response_is_learnt_at_a_wrong_slope_and_beside_unequal_trends(lags, lag, horizon):
    rng, decay = np.random.default_rng(0), np.r_[1, np.negative(lags)]
    shocks = rng.standard_normal((800, 70))
    trend = (1 + 0.3 * rng.standard_normal((800, 1))) * 0.1 * np.arange(70)
    x = signal.lfilter([1], decay, shocks + trend)[:, -20 - lag : -lag]
    weights = signal.lfilter([1], decay, np.arange(horizon) == 0)
    errors = signal.lfilter(weights, [1], shocks)[:, -20:] - 0.1 * x
    found = learnt(x[..., None], errors / 2, horizon)[:12, 0, 0]
    true = by_lead(np.r_[np.zeros(lag - horizon + 1), weights[::-1]], decay, 12)
    np.testing.assert_allclose(found / found[lag], true / true[lag], atol=0.12)


@pytest.mark.parametrize(
    ("design", "size"),
    [
        (designs.growing, (200, 25)),
        (designs.exposed, (300, 20)),
        (designs.seasonal, (300, 16)),
        (designs.dynamic, (2500, 5)),
        (partial(designs.dynamic, persistence=0.98), (500, 12)),
    ],
)
def test_a_lagged_outcome_s_slope_is_right_on_average(design, size):
    cases = [draw(design, *size, seed) for seed in range(3)]
    errors = [fit(case, draws=50).params.iloc[1] - case.average for case in cases]
    # That mean's own error is about 0.012. Fixed effects miss by 0.1 to 0.35.
    assert abs(np.mean(errors)) < 0.03


@pytest.mark.parametrize("design", [designs.driven, partial(designs.exposed, inequality=1.0)])
def test_what_units_feel_unequally_and_for_long_does_not_pass_for_a_lag_s_slope(design):
    cases = [draw(design, 600, 12, seed) for seed in range(6)]
    errors = [fit(case, case.formula, draws=50).params.iloc[1] - case.average for case in cases]
    # That mean's own error is about 0.007.
    assert abs(np.mean(errors)) < 0.02


def test_unequal_exposure_does_not_part_own_slopes_from_a_common_one_in_a_projection():
    gaps = []
    for rng in map(np.random.default_rng, range(5)):
        felt = rng.normal(1, 1, (300, 1)) * designs._ar(rng, 0.8, 60)
        y = signal.lfilter([1], [1, -0.6], felt + rng.standard_normal(felt.shape))
        case = designs.Case(designs._frame(y[:, -20:], y[:, -23:-3]), *np.full((2, 3), 0.6**3))
        own, common = (fit(case, horizon=3, common=each, draws=50) for each in (False, True))
        gaps.append((own.params - common.params).iloc[1].mean())
    assert abs(np.mean(gaps)) < 0.015  # About half a standard error.


def test_the_spread_of_units_levels_does_not_move_a_lag_s_slope():
    def slope(y):
        data = designs._frame(y[:, -8:], y[:, -9:-1])
        return fit(None, data=data, draws=30).params.iloc[1].mean()

    moves = []
    for rng in map(np.random.default_rng, range(4)):
        shocks = rng.standard_normal((800, 38)) + 0.3 * rng.standard_normal(38)
        y = signal.lfilter([1], [1, -0.5], shocks)
        moves.append(slope(y + 6 * rng.standard_normal((800, 1))) - slope(y))
    # That mean's own error is 0.003. With the usual ridge on the levels, the move is 0.027.
    assert abs(np.mean(moves)) < 0.008


def test_a_trait_beside_a_lag_has_the_error_of_a_regression_across_units():
    case = draw(designs.trait, 400, 10)
    results = fit(case, case.formula)
    # The levels have an SD of 1, and their noise a variance of 1 / 10. The trait is a mean outcome.
    exact = np.hypot(np.sqrt(1.1 / 400), results.bse.loc["w", 0.5])
    assert results.bse.loc["x", 0.5] == pytest.approx(exact, rel=0.15)


def test_a_shock_that_outlasts_the_horizon_has_a_response_on_both_sides():
    shocks, noise = np.random.default_rng(0).standard_normal((2, 250, 110))
    x, y = shocks[:, -83:-3], signal.lfilter([1], [1, -0.8], shocks + noise)[:, -80:]
    found = learnt(x[..., None], (y - 0.8**3 * x) / 3, 3)[1:8, :, 0]
    true = [np.r_[0.8 ** np.array([2, 1, 0]), np.zeros(4)], 0.8 ** np.arange(4, 11)]
    np.testing.assert_allclose(found.T / found[2, 0], true, atol=0.08)


def test_a_projection_on_a_shock_alone_is_right_on_average():
    cases = [draw(partial(designs.response, shock="own"), 300, 30, seed) for seed in range(4)]
    found = [fit(case, horizon=4, draws=30).params.iloc[1, 1] for case in cases]
    # That mean's own error is 0.013. Fixed effects miss by 0.065, and leads alone leave 0.05.
    assert np.mean(found) == pytest.approx(cases[0].average[1], abs=0.03)


def test_two_wild_periods_leave_a_lagged_outcome_s_slope_right_in_the_tails():
    case = draw(designs.pandemic, 400, 20)
    assert fit(case).params.loc["x"].to_numpy() == pytest.approx(case.average, abs=0.06)


def test_a_lag_that_sets_the_spread_has_its_tail_effect():
    cases = [draw(designs.vulnerable, 3000, 8, seed) for seed in range(3)]
    gaps = [(fit(case, draws=30).params.iloc[1] - case.average) @ [1, 0, -1] for case in cases]
    # The gap is 0.38, and that mean's error 0.013. Fits weighted by the widths add 0.06.
    assert abs(np.mean(gaps)) < 0.035


def test_a_lagged_volatility_has_its_tail_effect():
    case = draw(designs.turbulent, 150, 30)
    results = fit(case, draws=50)
    assert "responding to earlier errors: x" in results.summary().as_text()
    # The gap is 1.8. A step without the instrument takes off 1.3.
    assert abs((results.params.iloc[1] - case.average) @ [1, 0, -1]) < 0.5
    assert results.bse.iloc[1].max() < 0.2


def test_the_doubt_about_a_lag_falls_on_the_long_tail_of_skewed_errors():
    errors = fit(draw(designs.skewed, 200, 10)).bse.iloc[1]
    # In repeated samples the estimates' SDs are in a ratio of about 4.5. An even doubt gives 2.3.
    assert errors[0.9] / errors[0.1] > 3


@pytest.mark.parametrize(
    ("design", "size", "most"),
    [(designs.system, (600, 10), 0.04), (designs.cumulative, (300, 24), 0.11)],
)
def test_a_slope_is_right_beside_another_term_that_responds(design, size, most):
    cases = [draw(design, *size, seed) for seed in range(4)]
    fits = (fit(c, c.formula, horizon=c.horizon, draws=50) for c in cases)
    # The limit is about three times that mean's own error.
    assert abs(np.mean([each.params.iloc[1] for each in fits]) - cases[0].average[1]) < most


def test_a_control_with_a_small_effect_responds_in_a_projection_and_not_one_period_ahead():
    lags = np.array([[0.6, 0.25], [0, 0.7]])
    for horizon, expected in ((1, "x."), (3, "x, w.")):
        case = designs._pair(np.random.default_rng(0), 100, 20, lags, 0.0, horizon)
        summary = str(fit(case, case.formula, horizon=horizon, draws=50).summary())
        assert f"responding to earlier errors: {expected}" in summary


def test_a_law_that_bad_outcomes_prompt_warns_and_one_that_they_do_not_does_not():
    with pytest.warns(pq.CalibrationWarning, match="prompted by earlier outcomes: x"):
        fit(draw(designs.dip, 200, 12), draws=50)
    assert not fit(draw(designs.policy, 200, 12), draws=50).check()["warns"].any()


def test_an_event_of_one_period_that_errors_prompt_is_right_and_gives_no_warning():
    case = draw(partial(designs.dip, lasts=False), 600, 12)
    results = fit(case, draws=50)
    assert results._fit.record.lagged == ("x",) and not results.check()["warns"].any()
    assert (abs(results.params.loc["x"] - case.average) < 2.5 * results.bse.loc["x"]).all()


def corrected_least_squares(case, units):
    """The slope at which fixed effects' moment is its own bias (Breitung and others, 2022)."""
    tables = (case.data[name].to_numpy().reshape(units, -1) for name in "xy")
    x, y = (each - each.mean(0) - each.mean(1)[:, None] + each.mean() for each in tables)
    length = x.shape[1]

    def moment(slope):
        errors, lags = y - slope * x, np.arange(length - 1)
        bias = (length - 1 - lags) @ slope**lags / length / (length - 1)
        return np.sum(x * errors) + bias * np.sum(errors**2)

    return optimize.minimize_scalar(lambda b: moment(b) ** 2, bounds=(0.5, 1), method="bounded").x


def test_a_persistent_lag_has_about_the_error_of_corrected_least_squares():
    design = partial(designs.dynamic, persistence=0.9)
    spread = np.std([corrected_least_squares(draw(design, 100, 30, s), 100) for s in range(300)])
    errors = [fit(draw(design, 100, 30, seed)).bse.loc["x", 0.5] for seed in range(3)]
    # With Gaussian errors no median is more precise than the mean, and its error is 1.25 times
    # the mean's.
    assert 1 < np.median(errors) / spread < 1.3


def test_a_strong_trend_that_units_follow_unequally_does_not_pass_for_random_walks():
    rates = []
    for rng in map(np.random.default_rng, range(12)):
        felt = rng.normal(1, 1, (400, 1)) * (0.4 * np.arange(52) + 0.6 * rng.standard_normal(52))
        errors = rng.standard_normal(felt.shape)
        y = signal.lfilter([1], [1, -0.6], felt + errors)
        response = learnt(y[:, -13:-1], errors[:, -12:], 1)[:, 0, 0]
        rates.append(response[3] / response[2])
    assert np.mean(rates) == pytest.approx(0.6, abs=0.06)
