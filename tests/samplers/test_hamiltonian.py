"""The default sampler's compiled pieces against the model's equations, and its warnings."""

import copy
import re

import numba
import numpy as np
import pytest
from scipy import special, stats

import panelqr as pq
from panelqr.equations import density
from panelqr.equations.check_loss import likelihood
from panelqr.priors.noncrossing import Cone
from panelqr.samplers import Hamiltonian
from panelqr.samplers.hamiltonian import layout, modes, shared, units, walls
from panelqr.samplers.hamiltonian.work import Work
from panelqr.samplers.passes.gradient import unit_pass
from tests.model.helpers import POSTERIOR, fit, model, panel
from tests.samplers import twins
from tests.samplers.montecarlo import assert_chains_agree
from tests.samplers.problems import problem

pytestmark = pytest.mark.filterwarnings("ignore::panelqr.PanelQRWarning")
GRID = np.arange(1, 100) / 100


def ready(**options):
    target, kernel, state = problem(**options)
    work = Work(state, target, layout.lay_out(state, target))
    work.read()
    return work, kernel


@pytest.fixture(scope="module")
def entry():
    @numba.njit(_nrt=False)
    def call(*args):
        return unit_pass(*args)

    return call


def test_the_pass_gives_the_model_s_likelihood_and_gradient(entry):
    work, _ = ready(quantiles=np.linspace(0.05, 0.95, 11))
    state, target, rows = work.state, work.target, work.rows
    quantiles = density.quantiles(state, target)
    scores, errors = likelihood(state, target, quantiles)[1], target.y[:, None] - quantiles
    loss, sums = np.empty(16), np.empty((3, 16))
    for i, paths in enumerate(state.unit_paths(target)):
        own = target.unit == i
        energy = entry(rows, i, modes.pad(paths.T), work.point.common, loss, sums, 2)
        assert energy == pytest.approx((scores * errors)[own].sum())
        np.testing.assert_allclose(sums[:, :11], target.x[own].T @ scores[own], atol=1e-12)
        cells = twins.check(errors[own], target.levels)
        np.testing.assert_allclose(loss[:11], target.weights[own] @ cells)
    np.testing.assert_allclose(rows.scores, scores.sum(axis=1))

    assembly = entry.inspect_asm(entry.signatures[0])
    if "ymm" in assembly or "zmm" in assembly:
        packed, single = (len(re.findall(rf"vfn?m\w+{kind}\b", assembly)) for kind in ("pd", "sd"))
        assert packed >= 8 and not single


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"preset": "published"},
        {"kernel": "matern52"},
        {"common": "x1", "loaded": 2, "absorbed": 1},
    ],
)
def test_short_steps_keep_the_energy(options, monkeypatch):
    """They do only if each move follows the gradient of the density by which it is accepted."""
    monkeypatch.setattr(modes, "_TEMPERED", 100)  # Or exact draws would move the units.
    target, _, state = problem(quantiles=np.linspace(0.05, 0.95, 11), **options)
    rng = np.random.default_rng(0)
    Hamiltonian().sweep(rng, state, target)
    tuning, start = state.tuning["hamiltonian"], copy.deepcopy(state)
    tuning |= {"shared": np.float64(1e-3), "units": np.full(5, 1e-3)}
    for _ in range(10):
        Hamiltonian().sweep(rng, state, target)
    for name in "shared", "units":
        tried, accepted = tuning[f"{name} accepted"]
        assert np.min(accepted / tried) > 0.998
    assert (state.factor != start.factor).all()


def test_a_parabola_stops_at_the_first_wall_that_it_meets():
    rng, times = np.random.default_rng(0), np.linspace(0, 1, 2001)
    cone = Cone(
        np.eye(3)[1:], np.array([1, -2, -0.5]), np.array([1, 1, 3.0]), np.array([0, 0, -1.0])
    )
    first_wall, stopped = numba.njit(lambda *args: walls.first_wall(*args)), 0
    for _ in range(200):
        motion, normal = rng.normal(0, [[0.05], [0.4], [0.4]], (3, 9)), np.zeros(9)
        motion[0] += [0, 2, 2, 0, 0, 0, 0, -0.4, -0.4]
        time = first_wall(cone, motion, 1.0, normal, np.empty((6, 3)))
        inside = twins.inside(cone, (np.vander(times, 3, True) @ motion).reshape(-1, 3, 3))
        assert time == pytest.approx(1 if inside.all() else times[inside.argmin()], abs=1e-3)
        if time < 1:
            stopped += 1
            assert normal @ (time ** np.arange(3) @ motion) == pytest.approx(0, abs=1e-9)
    assert 40 < stopped < 180


@pytest.mark.parametrize("kernel", ["exponential", "matern32"])
def test_the_levels_between_the_nodes_come_from_the_process_given_the_nodes(kernel, monkeypatch):
    monkeypatch.setattr(modes, "NODES", 5)
    monkeypatch.setattr(modes, "_TEMPERED", 100)
    monkeypatch.setattr("panelqr.samplers.hamiltonian.work.draw_covariance", lambda *args: None)
    work, matrix = ready(quantiles=np.linspace(0.1, 0.9, 9), kernel=kernel)
    state, nodes, rng = work.state, work.layout.nodes, np.random.default_rng(0)
    rest, known = np.setdiff1d(np.arange(9), nodes), state.deviations[1, nodes, :5].copy()
    full = state.covariance[1, 1] * matrix(work.target.process.length_scales[state.length_index[1]])
    weights = np.linalg.solve(full[np.ix_(nodes, nodes)], full[np.ix_(nodes, rest)]).T
    root = np.linalg.cholesky(full[np.ix_(rest, rest)] - weights @ full[np.ix_(nodes, rest)])
    white = []
    for _ in range(400):
        work.write(rng)
        np.testing.assert_allclose(state.deviations[1, nodes, :5], known, atol=1e-9)
        white.append(np.linalg.solve(root, state.deviations[1, rest, :5] - weights @ known))
    assert len(rest) == 4 and stats.kstest(np.ravel(white), "norm").pvalue > 1e-3


def test_the_interpolated_loss_is_exact_for_gaussian_errors():
    loss, nodes = stats.norm.pdf(special.ndtri(GRID)), np.array([0, 3, 20, 49, 90, 98])
    np.testing.assert_allclose(loss[nodes] @ modes.interpolation(GRID, nodes), loss)


@pytest.mark.parametrize(
    ("options", "count"),
    [({}, modes.NODES), ({"preset": "published"}, 99), ({"length_scale": 0.05}, 99)],
)
def test_only_a_tempered_likelihood_under_a_smooth_prior_takes_few_levels(options, count):
    target = fit(model(quantiles=GRID, **options))._fit.continuation.run.target
    nodes = modes.choose_nodes(target)
    assert (len(nodes), nodes[0], nodes[-1]) == (count, 0, 98)


def test_few_levels_give_the_posterior_of_all(monkeypatch):
    built, found = model(panel(10, 50), quantiles=GRID[::2], **POSTERIOR), []
    for seed, choice in enumerate([modes.choose_nodes, lambda target: np.arange(50)]):
        monkeypatch.setattr(layout, "choose_nodes", choice)
        results = fit(built, draws=1000, warmup=100, chains=1, seed=seed)
        paths = results.draws("average").values, results.draws("unit").values[:, :, 0]
        found.append(np.concatenate(paths, axis=2)[:, :, ::7].reshape(1, 1000, -1))
    assert_chains_agree(*found)


def test_where_the_tables_would_be_too_large_it_sweeps_as_interweaved(monkeypatch):
    monkeypatch.setattr(layout, "_TABLE_CELLS", 10)
    draws = (fit(model(), sampler=name).draws("average") for name in ("hamiltonian", "interweaved"))
    np.testing.assert_array_equal(*draws)


@pytest.mark.parametrize(
    ("module", "named"), [(shared, "the population path"), (units, r"5 unit\(s\), such as")]
)
def test_a_fit_says_when_its_steps_fail(module, named, monkeypatch):
    def cautions():
        return " ".join(fit(model(), draws=60, warmup=40)._fit.record.cautions)

    assert "refused" not in cautions()
    right = module.tally
    monkeypatch.setattr(module, "tally", lambda a, b, chance, c: right(a, b, chance / 20, c))
    with pytest.warns(pq.ConvergenceWarning, match=f"moves of {named}.* were refused"):
        cautions()
