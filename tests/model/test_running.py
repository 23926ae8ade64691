"""Seeds, cores, clusters, checkpoints, interruptions, stopping rules and memory."""

import _thread
import os
import pickle
import signal
import subprocess
import sys
import tempfile
import threading
import warnings
from pathlib import Path

import joblib
import numpy as np
import pytest

import panelqr as pq
from panelqr.samplers import Hamiltonian
from panelqr.samplers.hamiltonian import layout
from panelqr.samplers.passes import latent
from panelqr.samplers.running import chains, trace
from tests.model.helpers import POSTERIOR, assert_same, fit, model, panel


class Counting(Hamiltonian):
    """The default sampler, noting each sweep and the thread that made it."""

    def __init__(self, action=lambda state: None):
        self._action, self._seen = action, []

    def sweep(self, rng, state, target):
        self._seen.append((state.sweeps, state.threads, threading.get_ident()))
        self._action(state)
        super().sweep(rng, state, target)


@pytest.fixture
def parallel(monkeypatch):
    """Treat a small panel as a large one, on a machine with six cores."""
    monkeypatch.setattr(joblib, "cpu_count", lambda: 6)
    monkeypatch.setattr(chains, "_CELLS_FOR_THREADS", 0)
    monkeypatch.setattr(latent, "_CELLS_PER_THREAD", 1)
    monkeypatch.setattr(layout, "_CELLS_PER_BLOCK", 200)


@pytest.fixture
def short_rounds(monkeypatch):
    """Rounds of five sweeps, as on a large panel."""
    monkeypatch.setattr(chains, "_CELLS_PER_ROUND", 1)


def test_the_seed_decides_the_draws():
    first = fit(model(), seed=None)
    assert_same(first, fit(model(), seed=first._fit.record.seed))
    average = first.draws("average").values
    assert (average != fit(model(), seed=None).draws("average").values).all()
    assert (average[0] != average[1]).all()
    assert_same(*(fit(model(), seed=np.random.default_rng(5)) for _ in range(2)))


@pytest.mark.parametrize("kernel", ["exponential", "matern32"])
def test_the_number_of_cores_changes_nothing(parallel, kernel):
    built = model(panel(27, 12), kernel=kernel)
    expected = fit(built)
    for n_jobs, threads in (2, 1), (4, 2), (-1, 3):
        sampler = Counting()
        assert_same(fit(built, sampler=sampler, n_jobs=n_jobs), expected)
        assert {each[1] for each in sampler._seen} == {threads}
        assert threading.get_ident() not in {each[2] for each in sampler._seen}


def test_the_length_of_a_round_changes_nothing(request):
    expected = fit(model(), draws=20, warmup=31)
    request.getfixturevalue("short_rounds")
    assert_same(fit(model(), draws=20, warmup=31), expected, rtol=1e-6)


def test_a_dask_cluster_gives_the_same_draws(short_rounds):
    distributed = pytest.importorskip("distributed")
    home = os.getpid()

    def elsewhere(state):
        assert os.getpid() != home

    class Remote(Hamiltonian):
        def sweep(self, rng, state, target):
            elsewhere(state)
            Hamiltonian.sweep(self, rng, state, target)

    loopback = {"host": "127.0.0.1", "dashboard_address": None}
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=2, **loopback) as cluster,
        distributed.Client(cluster),
        joblib.parallel_config(backend="dask"),
    ):
        found = fit(model(), sampler=Remote(), n_jobs=-1)
    assert_same(found, fit(model()))


_KILLED = """
import os, sys
from panelqr.samplers import Hamiltonian
from panelqr.samplers.running import chains
from tests.model.helpers import fit, model

chains._CELLS_PER_ROUND, sweep = 1, Hamiltonian.sweep
Hamiltonian.sweep = lambda *args: os._exit(9) if args[2].sweeps == 17 else sweep(*args)
fit(model(), warmup=12, draws=20, checkpoint=sys.argv[1])
"""


def test_a_killed_fit_resumes_to_the_same_draws(tmp_path, short_rounds, monkeypatch):
    command = [sys.executable, "-c", _KILLED, tmp_path]
    assert subprocess.run(command, cwd=Path(__file__).parents[2]).returncode == 9
    expected = fit(model(), warmup=12, draws=20)
    made, sweep = [], Hamiltonian.sweep
    monkeypatch.setattr(Hamiltonian, "sweep", lambda *a: (made.append(a[2].sweeps), sweep(*a)))
    assert_same(fit(model(), warmup=12, draws=20, checkpoint=tmp_path, n_jobs=2), expected)
    assert min(made) == 15
    made.clear()
    assert_same(fit(model(), warmup=12, draws=20, checkpoint=tmp_path), expected)
    assert not made


@pytest.mark.parametrize("stop", [7, 28, 46])
def test_a_run_until_converged_resumes_from_any_stage(tmp_path, short_rounds, stop):
    def interrupt(state):
        if state.sweeps == stop:
            raise KeyboardInterrupt

    plan = {"warmup": 30, "until": {"ess": 1e6, "max_draws": 40}}
    with pytest.raises(KeyboardInterrupt):
        fit(model(), sampler=Counting(interrupt), checkpoint=tmp_path, **plan)
    assert_same(fit(model(), sampler=Counting(), checkpoint=tmp_path, **plan), fit(model(), **plan))


def test_a_checkpoint_of_another_run_or_a_damaged_one_is_refused(tmp_path):
    fit(model(), checkpoint=tmp_path)
    edited = panel()
    edited.loc[5, "y"] += 0.01
    others = [(model(edited), {}), (model(kernel="matern32"), {}), (model(), {"seed": 1})]
    for built, plan in [*others, (model(), {"warmup": 5}), (model(), {"sampler": "gibbs"})]:
        with pytest.raises(pq.StorageError, match="another folder"):
            fit(built, checkpoint=tmp_path, **plan)
    part = next(tmp_path.iterdir())
    part.write_bytes(part.read_bytes()[:500])
    with pytest.raises(pq.StorageError, match="damaged"):
        fit(model(), checkpoint=tmp_path)
    with pytest.raises(ValueError, match="seed"):
        fit(model(), checkpoint=tmp_path, seed=None)


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_ctrl_c_stops_every_chain_within_a_round(parallel, short_rounds, n_jobs):
    once = threading.Lock()

    def interrupt(state):
        if state.sweeps == 7 and once.acquire(blocking=False):
            _thread.interrupt_main()

    sampler, before = Counting(interrupt), set(threading.enumerate())
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            fit(model(), sampler=sampler, draws=500, n_jobs=n_jobs)
    finally:
        signal.signal(signal.SIGINT, handler)
    for thread in set(threading.enumerate()) - before:
        if thread.ident in {each[2] for each in sampler._seen}:
            thread.join()
    assert max(each[0] for each in sampler._seen) < 10


@pytest.mark.parametrize("preset", ["published", "calibrated"])
def test_extending_equals_a_longer_run(preset):
    built = model(preset=preset)
    short = fit(built, draws=10, warmup=30)
    longer = fit(built, draws=25, warmup=30)
    for _ in range(2):
        assert_same(short.extend(15), longer, rtol=1e-6)
    assert_same(short, fit(built, draws=10, warmup=30))


@pytest.mark.parametrize("room", [True, False])
def test_draws_that_went_to_a_file_extend_and_pickle_alike(room, monkeypatch, tmp_path):
    built = model()
    longer = fit(built, draws=25, warmup=30)
    monkeypatch.setattr(trace, "_MOST_HELD_BYTES", 0)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path if room else tmp_path / "missing"))
    short = fit(built, draws=10, warmup=30)
    (block,) = short._fit.continuation.run.chains[0].blocks
    assert block["unit"].flags.writeable != room
    assert not list(tmp_path.iterdir())
    assert_same(short.extend(5).extend(10), longer, rtol=1e-6)
    assert_same(pickle.loads(pickle.dumps(short)).extend(15), longer, rtol=1e-6)


def test_until_samples_on_to_its_goal_and_no_further():
    goal = {"ess": 120, "rhat": 1.1}
    with warnings.catch_warnings():
        warnings.simplefilter("error", pq.ConvergenceWarning)
        results = fit(model(), draws=20, warmup=60, until=goal)
    table, draws = results.diagnostics(), results.draws("average").sizes["draw"]
    assert table.ess_bulk.min() >= 119.9 and table.r_hat.max() <= 1.1001
    assert 20 < draws < 5000
    easy = fit(model(), draws=20, until={"ess": 1, "rhat": 100})
    assert_same(easy, fit(model(), draws=20))


def test_until_gives_up_at_its_limit_and_says_so():
    with pytest.warns(pq.ConvergenceWarning, match="max_draws"):
        results = fit(model(), until={"ess": 1e6, "max_draws": 30})
    assert_same(results, fit(model(), draws=30), rtol=1e-6)


def test_a_run_too_short_for_an_r_hat_says_that_it_is_infinite():
    with pytest.warns(pq.ConvergenceWarning, match="R-hat reaches inf "):
        fit(model(), draws=4, chains=1)


class Drifting(Hamiltonian):
    """The default sampler, but that what it reports of x2's variance grows with every sweep."""

    def sweep(self, rng, state, target):
        state.covariance[2, 2] = state.scratch.get("true", 1.0)
        super().sweep(rng, state, target)
        state.scratch["true"], state.covariance[2, 2] = state.covariance[2, 2], state.sweeps + 1.0


def test_a_fit_goes_on_and_then_warns_while_only_a_variance_is_unsettled():
    until = {"ess": 5, "rhat": 1.5, "max_draws": 60}
    with pytest.warns(pq.ConvergenceWarning, match="agree on the averages.*differ in x2"):
        results = fit(model(), sampler=Drifting(), draws=40, warmup=40, until=until)
    assert results.draws("average").sizes["draw"] == 60


def test_an_unconverged_fit_warns_with_a_remedy_and_the_summary_repeats_it():
    with pytest.warns(pq.ConvergenceWarning, match="R-hat.*until='converged'.*hamiltonian") as seen:
        results = fit(model(), sampler="gibbs")
    assert seen[0].filename.endswith("helpers.py")
    assert "not converged" in results.summary().as_text()


def test_the_memory_budget_thins_unit_draws_and_changes_no_estimate():
    built = model(panel(100, 6), **POSTERIOR)
    whole, thinned = (fit(built, draws=120, memory=size) for size in ("1GB", "700kB"))
    unit = thinned.draws("unit")
    assert 50 <= unit.sizes["draw"] < 120
    kept = thinned._fit.posterior.arrays.values()
    assert sum(value.nbytes for value in kept) <= 700e3
    np.testing.assert_array_equal(unit, whole.draws("unit").sel(draw=unit.draw))
    np.testing.assert_array_equal(thinned.draws("average"), whole.draws("average"))
    np.testing.assert_array_equal(thinned.unit_params, whole.unit_params)
    np.testing.assert_allclose(
        whole.draws("unit").mean("entity"), whole.draws("average"), atol=1e-5
    )


def test_a_job_past_the_budget_is_refused_before_any_sweep():
    sampler = Counting()
    with pytest.raises(pq.LimitError, match=r"GB.*fewer.*memory='") as refusal:
        fit(model(), sampler=sampler, draws=100, memory="10kB")
    assert not sampler._seen
    advised = str(refusal.value).split("memory='")[1].split("'")[0]
    assert fit(model(), draws=100, memory=advised).nobs == 120


@pytest.mark.parametrize("draws", [4, 8])
def test_the_advised_budget_is_accepted_however_small(draws):
    with pytest.raises(pq.LimitError) as refusal:
        fit(model(), draws=draws, memory=100)
    fit(model(), draws=draws, memory=str(refusal.value).split("memory='")[1].split("'")[0])


def test_a_number_that_is_not_finite_stops_the_fit():
    class Broken(pq.samplers.Sampler):
        def sweep(self, rng, state, target):
            state.population[0, 0] = np.nan

    with pytest.raises(FloatingPointError, match="not finite"):
        fit(model(), sampler=Broken())


def test_a_warm_start_leaves_the_earlier_fit_as_it_was():
    earlier = fit(model(panel().query("year < 2010")))
    expected = earlier.extend(4)
    warm = fit(model(), start=earlier)
    assert_same(warm, fit(model(), start=earlier))
    assert (warm.params != fit(model()).params).all(axis=None)
    assert_same(earlier.extend(4), expected)


@pytest.mark.parametrize(
    ("plan", "message"),
    [
        ({"draws": 1}, "draws"),
        ({"chains": 0}, "chains"),
        ({"warmup": -1}, "warmup"),
        ({"seed": -1}, "seed"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"until": "done"}, "converged"),
        ({"until": {"rhat": 1}}, "exceed"),
        ({"until": {"neff": 100}}, "ess"),
        ({"memory": "plenty"}, "2GB"),
        ({"start": "yesterday"}, "earlier fit"),
    ],
)
def test_a_bad_argument_is_named(plan, message):
    with pytest.raises((TypeError, ValueError), match=message):
        fit(model(), **plan)


def test_a_long_chain_holds_one_sum_of_unit_paths():
    panel = pq.simulate(4, 20, quantiles=0.5, factor=False, seed=0)
    model = pq.PanelQuantReg.from_formula(
        panel.formula, panel.data, quantiles=0.5, debias=False, intervals="posterior"
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pq.ConvergenceWarning)
        results = model.fit(draws=10, warmup=10, chains=1, seed=0).extend(10).extend(10)
    blocks = results._fit.continuation.run.chains[0].blocks
    assert ["unit_sum" in block for block in blocks] == [False, False, True]
    posterior = results._fit.posterior
    np.testing.assert_allclose(posterior.unit_mean, posterior.unit.mean(axis=(0, 1)), atol=1e-5)


def test_worker_processes_draw_the_same(monkeypatch):
    expected = fit(model(), n_jobs=1)
    monkeypatch.setattr(chains, "_CELLS_FOR_PROCESSES", 0)
    assert_same(fit(model(), n_jobs=2), expected)
