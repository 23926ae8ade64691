"""Time and memory, each beside what it is compared with. Run it on a quiet machine.

python benchmarks/speed.py DATA_FOLDER [--only sweep fits]
"""

import argparse
import copy
import importlib.util
import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import panels
import peers
from joblib.externals.loky import get_reusable_executor
from threadpoolctl import threadpool_limits

import panelqr as pq
from panelqr.estimation.convergence import rhat_and_ess

Rows = Iterator[tuple[str, str]]
_CYCLE = 8  # The default scan repeats after this many sweeps.
_WHOLE_FIT = """
import resource, panels, speed
from panelqr.estimation.convergence import worst_variance
start = time.time()
results = panels.{}.fit(seed=0, n_jobs=2)
results.summary()
print(time.time() - start, results._fit.record.draws, *speed._watched(results))
print(worst_variance(results._fit.posterior.covariance)[0])
speed.get_reusable_executor(reuse=True).shutdown()
for who in resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN:
    print(resource.getrusage(who).ru_maxrss)
"""
_PEAK_UNIT = 1e-9 if sys.platform == "darwin" else 1024e-9


class Cauchy(pq.kernels.Kernel):
    """A kernel as a user would write it."""

    def correlation(self, distance: np.ndarray) -> np.ndarray:
        return 1 / (1 + distance**2)


def _timed(task: Callable[[], Any]) -> tuple[Any, float]:
    start = time.perf_counter()
    return task(), time.perf_counter() - start


def _cycle(model: pq.PanelQuantReg) -> Callable[[], Any]:
    """A function that makes one cycle of sweeps of a warm chain, or of a copy with no buffers."""
    run = model.fit(draws=4, warmup=64, chains=1, seed=0, n_jobs=1)._fit.continuation.run
    chain = run.chains[0]

    def sweeps(fresh: bool = False) -> None:
        state = copy.deepcopy(chain.state) if fresh else chain.state
        for _ in range(_CYCLE):
            run.sampler.sweep(chain.rng, state, run.target)
            state.sweeps += 1

    return sweeps


def _in_turn(tasks: list[Callable[[], Any]], rounds: int) -> np.ndarray:
    """Milliseconds for each sweep. Taking turns exposes all tasks to the same noise."""
    with threadpool_limits(1):
        times = [[_timed(task)[1] for task in tasks] for _ in range(rounds)]
    return np.median(times, axis=0) * 1000 / _CYCLE


def _apart(code: str, **environment: str) -> list[str]:
    """Run code in a new process, and return the words that it prints."""
    command = [sys.executable, "-W", "ignore", "-c", f"import sys, time\n{code}"]
    # A process starts with its parent's peak memory on record, so a small one stands between.
    relay = [sys.executable, "-c", "import subprocess, sys; subprocess.check_call(sys.argv[1:])"]
    where = {"cwd": Path(__file__).parent, "env": os.environ | environment}
    return subprocess.check_output(relay + command, text=True, **where).split()


def _watched(results: Any) -> tuple[float, float]:
    """The chains' own worst R-hat and sample size, before the adjustment adds fresh noise."""
    fit, levels = results._fit, np.isin(results.model.quantiles, [0.05, 0.5, 0.95])
    rhat, ess = rhat_and_ess(fit.posterior.chain_average[:, :, levels] @ fit.coordinates.to_data.T)
    return rhat.max(), ess.min()


def _close(quick: Any, chain: Any) -> str:
    return f"{((quick.params - chain.params).abs() < chain.bse / 2).to_numpy().mean():.1%}"


def sweep(folder: str) -> Rows:
    """A sweep against the yardstick: NumPy drawing a normal and a uniform for each cell."""
    model, rng = panels.reference(folder), np.random.default_rng(0)
    cells = model.nobs * len(model.quantiles)

    def yardstick() -> None:
        for _ in range(_CYCLE):
            rng.standard_normal(cells), rng.random(cells)

    kernels = {"Matern 3/2": "matern32", "Matern 5/2": "matern52", "a user's kernel": Cauchy()}
    others = {name: panels.reference(folder, kernel=kernel) for name, kernel in kernels.items()}
    published = panels.reference(folder, preset="published")
    tasks = [yardstick, *map(_cycle, [model, published, *others.values()])]
    stick, default, paper, *rest = _in_turn(tasks, 15)
    yield "a sweep / the yardstick", f"{default / stick:.2f} ({default:.1f} / {stick:.1f} ms)"
    yield "the same, published preset", f"{paper / stick:.2f}"
    for name, each in zip(others, rest, strict=True):
        yield f"a sweep with {name} / the exponential", f"{each / default:.2f}"
    points, chains = peers.r_packages(folder)
    yield "R quantreg, point estimates", f"{points:.1f} s"
    yield "a sweep of R MCMCpack / a sweep", f"{1000 * chains / default:.0f}"


def fits(folder: str) -> Rows:
    """Whole fits on two cores."""
    model = panels.reference(folder)
    for sampler in ("interweaved", "gibbs", "variational"):
        model.fit(sampler, draws=4, warmup=8, chains=1, seed=0)
    # A fit's length depends on its seed, so the middle one of five stands for all.
    runs, loop = [], 0.0
    for seed in range(5):
        get_reusable_executor(reuse=True).shutdown()  # Each fit pays for starting its workers.
        runs.append(_timed(partial(model.fit, seed=seed, n_jobs=2)))
        loop += peers.statsmodels_loop(folder, slice(seed, None, 5))  # In turns, to share noise.
    runs.sort(key=lambda run: run[1])
    default, seconds = runs[2]
    (rhat, ess), draws = _watched(default), default.draws("average").sizes["draw"]
    yield "a default fit / statsmodels", f"{seconds / loop:.2f} ({seconds:.0f} / {loop:.0f} s)"
    yield "its draws, worst R-hat and least sample size", f"4 x {draws}, {rhat:.3f}, {ess:.0f}"
    yield "the fastest and slowest of five", f"{runs[0][1] / loop:.2f}, {runs[-1][1] / loop:.2f}"
    rhats, sizes = zip(*(_watched(run[0]) for run in runs), strict=True)
    yield "their worst R-hat and least sample size", f"{max(rhats):.3f}, {min(sizes):.0f}"
    gibbs, slow = _timed(lambda: model.fit("gibbs", draws=draws, seed=0, n_jobs=2))
    rhat, few = _watched(gibbs)
    ratio = f"{ess / seconds / (few / slow):.0f} (its R-hat is {rhat:.1f})"
    yield "effective draws per second / Gibbs", ratio
    quick, brief = _timed(lambda: model.fit("variational", n_jobs=2))
    yield "a default fit / variational", f"{seconds / brief:.1f}"
    yield "variational averages within half an SD", _close(quick, default)


def preview(folder: str) -> Rows:
    """How near the variational sampler comes under the published preset."""
    model = panels.reference(folder, preset="published")
    chain, quick = model.fit(seed=0, n_jobs=2), model.fit("variational", n_jobs=2)
    yield "variational averages within half an SD, published preset", _close(quick, chain)


def scaling(_: str) -> Rows:
    """A sweep's time and memory as each dimension grows tenfold."""
    sizes = {"": (33, 176, 99), "N": (330, 176, 99), "T": (33, 1760, 99), "levels": (33, 176, 9)}
    tasks, peaks = [_cycle(panels.simulated(*size, 8)) for size in sizes.values()], []
    for task in tasks:
        tracemalloc.start()
        task(True)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    costs = np.column_stack([_in_turn(tasks, 5), peaks])
    ratios = costs[1] / costs[0], costs[2] / costs[0], costs[0] / costs[3]
    for name, (slower, larger) in zip(list(sizes)[1:], ratios, strict=True):
        yield f"time and memory at 10 times {name}", f"{slower:.1f}, {larger:.1f}"


def _whole_fit(model: str, name: str) -> Rows:
    """In a new process: its peak memory, and that of the larger of its two workers."""
    seconds, draws, rhat, ess, apart, *peaks = map(float, _apart(_WHOLE_FIT.format(model)))
    main, worker = np.array(peaks) * _PEAK_UNIT
    yield f"peak GB of {name}", f"{main:.2f} + 2 x {worker:.2f}, in {seconds:.0f} s"
    yield "its draws, worst R-hat and least sample size", f"4 x {draws:.0f}, {rhat:.3f}, {ess:.0f}"
    yield "the worst R-hat of its variances", f"{apart:.2f}"


def memory(folder: str) -> Rows:
    """The peak memory of a default fit at the reference size."""
    yield from _whole_fit(f"reference({folder!r})", "the reference")


def large(_: str) -> Rows:
    """A default fit of 10,000 units, 20 periods, 19 levels and 5 coefficients."""
    yield from _whole_fit("simulated(10_000, 20, 19, 5)", "10,000 units")


def starting(folder: str) -> Rows:
    """Importing, and compiling on the first run."""
    clock = "start = time.time(); {}; print(time.time() - start)"
    code = "import pandas, statsmodels.api; " + clock.format("import panelqr")
    yield "import", f"{np.median([float(_apart(code)[0]) for _ in range(3)]):.2f} s"
    code = f"import panels; m = panels.reference({folder!r}); "
    code += clock.format("m.fit(draws=4, warmup=8, chains=1)")
    with tempfile.TemporaryDirectory() as cache:
        first, later = (float(_apart(code, NUMBA_CACHE_DIR=cache)[0]) for _ in range(2))
    yield "compiling, once", f"{first - later:.0f} s"


def numpyro(_: str) -> Rows:
    """A general-purpose sampler on the same posterior: 10 x 60, 5 levels, one core."""
    if importlib.util.find_spec("numpyro") is None:
        yield "NumPyro", "not installed: add the benchmark extra"
        return
    panel = pq.simulate(10, 60, quantiles=[0.05, 0.25, 0.5, 0.75, 0.95], seed=0)
    plain = {"noncrossing": "none", "debias": False, "intervals": "posterior"}
    model = pq.PanelQuantReg.from_formula(
        panel.formula, panel.data, quantiles=panel.params.columns, **plain
    )
    model.fit(draws=4, warmup=8, chains=1)
    results, seconds = _timed(lambda: model.fit(draws=5000, chains=1, seed=0, n_jobs=1))
    ours, prior = results._fit.posterior.average, pq.priors.LengthScalePrior()
    theirs, slow = peers.nuts(results._fit.continuation.problem, prior, 400, 600)
    many, few = rhat_and_ess(ours)[1], rhat_and_ess(theirs)[1]
    rates = f"{many.min() / seconds:.0f}, {few.min() / slow:.1f}"
    yield "effective draws per second, and NumPyro's", rates
    error = np.sqrt(ours.var(axis=(0, 1)) / many + theirs.var(axis=(0, 1)) / few)
    gap = np.abs(ours.mean(axis=(0, 1)) - theirs.mean(axis=(0, 1))) / error
    widths = ours.std(axis=(0, 1)) / theirs.std(axis=(0, 1))
    yield "largest gap of 20 means, in Monte Carlo errors", f"{gap.max():.1f}"
    yield "ratios of their SDs", f"{widths.min():.2f} to {widths.max():.2f}"


def main() -> None:
    """Print each measurement as it is made."""
    every = sweep, fits, preview, scaling, memory, large, starting, numpyro
    parts = {part.__name__: part for part in every}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="the climate data")
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    chosen = parser.parse_args()
    warnings.simplefilter("ignore", pq.PanelQRWarning)
    for name in chosen.only:
        for label, value in parts[name](str(chosen.folder.resolve())):
            print(f"| {label} | {value} |", flush=True)


if __name__ == "__main__":
    main()
