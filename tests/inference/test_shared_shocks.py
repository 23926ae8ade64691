"""The test for shocks that a term and the errors share, against a plain sum and simulated truth."""

from functools import partial
from itertools import permutations

import numpy as np
import pytest
from scipy import signal

from benchmarks import designs
from panelqr.inference.checks.shared_shocks import _foretold, shared_shocks
from panelqr.inference.components import EDGE, Table
from tests.inference.helpers import draw, fit

N, T = 40, 30
TABLE = Table(*np.indices((N, T)).reshape(2, -1))


def centred(table):
    return (table - table.mean(axis=0) - table.mean(axis=1, keepdims=True) + table.mean()).ravel()


def noise(rng, rho=0.0):
    return signal.lfilter([1], [1, -rho], rng.standard_normal((N, T + 30)))[:, 30:]


def shock(rng, rank=1):
    return rng.standard_normal((N, rank)) @ rng.standard_normal((rank, T))


def judged(term, errors):
    return shared_shocks(TABLE, centred(term), centred(errors), 3.0, 10)


def test_a_cell_is_foretold_by_the_rectangles_that_it_is_a_corner_of():
    a, expected = np.random.default_rng(0).standard_normal((4, 5)), np.zeros((4, 5))
    for i, j in permutations(range(4), 2):
        for t, s in np.ndindex(5, 5):
            expected[i, t] += a[i, s] * a[j, s] * a[j, t]
    np.testing.assert_allclose(_foretold(a), expected)


@pytest.mark.parametrize(("rho", "own"), [(0.0, 0.0), (0.7, 0.0), (0.3, 1.0)])
def test_persistence_and_a_terms_own_shock_raise_no_alarm(rho, own):
    rng = np.random.default_rng(1)
    found = [judged(own * shock(rng) + noise(rng, rho), noise(rng, rho)) for _ in range(200)]
    assert np.mean([count > 0 for _, count in found]) < 0.05


def test_it_finds_a_shock_that_does_not_stand_out_in_the_residuals():
    rng, counts, hidden = np.random.default_rng(2), [], []
    for _ in range(40):
        shared = 0.3 * shock(rng, 3)
        term, errors = centred(shared + noise(rng)), centred(0.8 * shared + noise(rng))
        errors -= term * (term @ errors) / (term @ term)
        counts.append(shared_shocks(TABLE, term, errors, 3.0, 10)[1])
        hidden.append(TABLE.spectrum(errors).max() <= EDGE)
    counts, hidden = np.array(counts), np.array(hidden)
    assert hidden.sum() >= 10
    assert (counts[hidden] > 0).mean() > 0.5


@pytest.mark.parametrize("rank", [1, 3])
def test_it_counts_the_shocks(rank):
    rng = np.random.default_rng(3)
    shocks = (0.6 * shock(rng, rank) for _ in range(30))
    counts = [judged(each + noise(rng), noise(rng) - each)[1] for each in shocks]
    assert np.mean(np.equal(counts, rank)) > 0.7


@pytest.mark.parametrize(
    ("design", "size"),
    [(partial(designs.system, share=0.0), (100, 12)), (designs.cumulative, (200, 24))],
)
@pytest.mark.filterwarnings("ignore::panelqr.CalibrationWarning")
def test_a_lagged_outcome_with_a_control_seems_to_share_no_shock(design, size):
    cases = [draw(design, *size, seed) for seed in range(5)]
    checks = [fit(c, c.formula, horizon=c.horizon, draws=50).check() for c in cases]
    assert sum(not each["passes"].iloc[:2].all() for each in checks) <= 1


@pytest.mark.parametrize(("weights", "shape"), [([1, 1, 1, 1], (400, 24)), ([1, -1], (400, 16))])
def test_overlapping_errors_stay_at_the_edge_of_noise_and_a_shock_among_them_does_not(
    weights, shape
):
    rng, table = np.random.default_rng(4), Table(*np.indices(shape).reshape(2, -1))
    found = []
    for _ in range(20):
        own = rng.standard_normal((shape[0], shape[1] + 4))
        shared = np.outer(rng.standard_normal(len(own)), rng.standard_normal(own.shape[1]))
        both = (signal.lfilter(weights, [1], each)[:, 4:] for each in (own, own + 0.6 * shared))
        found.append([table.spectrum(centred(each)).max() for each in both])
    noise_only, with_shock = np.transpose(found)
    assert noise_only.min() > 0.8 and noise_only.max() < EDGE < np.quantile(with_shock, 0.1)


def test_strong_shocks_in_a_short_panel_do_not_pass_for_overlapping_errors():
    rng, table, found = np.random.default_rng(5), Table(*np.indices((200, 10)).reshape(2, -1)), []
    for _ in range(200):
        values = rng.normal(0, 0.7, (200, 2)) @ rng.standard_normal((2, 10))
        found.append(table.spectrum(centred(values + rng.standard_normal((200, 10)))).max())
    # With no allowance for overlap at all, 0.985 of them stand out.
    assert np.mean(np.array(found) > EDGE) > 0.95
