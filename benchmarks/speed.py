"""Time and memory, each beside what it is compared with. Run it on a quiet machine.

python benchmarks/speed.py DATA_FOLDER [--only reference small]
"""

import argparse
import cProfile
import importlib.util
import os
import pstats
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
from unittest import mock

import numpy as np
import panels
import peers

import panelqr as pq
from panelqr.estimation.convergence import rhat_and_ess
from panelqr.samplers.hamiltonian import layout

Options = argparse.Namespace
Rows = Iterator[tuple[str, str]]
_HERE = Path(__file__).resolve().parent
_PEAK_UNIT = 1e-9 if sys.platform == "darwin" else 1024e-9
# It must also run under the release, so it uses nothing newer.
_WHOLE_FIT = """
import resource, panels
from joblib.externals.loky import get_reusable_executor
from panelqr.estimation.convergence import worst
start = time.time()
results = panels.simulated({size}).fit(seed={seed}, n_jobs=2, **{plan})
results.summary()
seconds, fit = time.time() - start, results._fit
average = fit.posterior.chain_average @ fit.coordinates.to_data.T
print(seconds, *worst(average, fit.spec.quantiles, ends=False)[:2])
get_reusable_executor(reuse=True).shutdown()
for who in resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN:
    print(resource.getrusage(who).ru_maxrss)
"""
_MILLION = """
import resource, panels
for units in 5000, 100_000:  # The first compiles.
    data, start = panels.short(units), time.time()
    panels.applied(data, {factor}).fit("variational", n_jobs=2).summary()
print(time.time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""
_STAGES = {
    "the move of what units share": ["move_shared"],
    "the units' moves": ["move_units"],
    "the loadings": ["move_loadings", "exposed"],
    "the trades, and the factor's dynamics": ["trade", "trade_offsets", "update"],
    "the variances' move": ["move_variances"],
    "the levels between the nodes, and recording": ["read", "write", "record"],
    "the first fit and the sampler's tables": ["build_problem", "lay_out"],
    "debiasing and the sandwich": ["adjust"],
    "R-hat and the summary": ["worst", "worst_variance", "summary"],
}


class Cauchy(pq.kernels.Kernel):
    """A kernel as a user would write it."""

    def correlation(self, distance: np.ndarray) -> np.ndarray:
        return 1 / (1 + distance**2)


def _timed(task: Callable[[], Any]) -> tuple[Any, float]:
    start = time.perf_counter()
    return task(), time.perf_counter() - start


def _whole(build: Callable[[], pq.PanelQuantReg], **plan: Any) -> Any:
    """From the formula to the summary."""
    results = build().fit(**{"n_jobs": 2, "seed": 0} | plan)
    results.summary()
    return results


def _apart(code: str, **environment: str) -> list[float]:
    """Run code in a new process, and return the numbers that it prints."""
    command = [sys.executable, "-W", "ignore", "-c", f"import sys, time\n{code}"]
    # A process starts with its parent's peak memory on record, so a small one stands between.
    relay = [sys.executable, "-c", "import subprocess, sys; subprocess.check_call(sys.argv[1:])"]
    where = {"cwd": _HERE, "env": os.environ | environment}
    return list(map(float, subprocess.check_output(relay + command, text=True, **where).split()))


def _watched(results: Any) -> tuple[float, float]:
    """The chains' own worst R-hat and sample size, before the adjustment adds fresh noise."""
    fit, levels = results._fit, np.isin(results.model.quantiles, [0.05, 0.5, 0.95])
    rhat, ess = rhat_and_ess(fit.posterior.chain_average[:, :, levels] @ fit.coordinates.to_data.T)
    return rhat.max(), ess.min()


def _sigma(results: Any) -> tuple[float, float]:
    rhat, ess = rhat_and_ess(np.diagonal(results._fit.posterior.covariance, axis1=2, axis2=3))
    return rhat.max(), ess.min()


def _beside_statsmodels(
    name: str, build: Callable[[], Any], units: list[Any], terms: list[str], seeds: int
) -> Rows:
    """A fit's length depends on its seed, so the middle one stands for all."""
    levels, runs, loop = _whole(build, draws=4, warmup=4).model.quantiles, [], 0.0
    for seed in range(seeds):
        runs.append(_timed(partial(_whole, build, seed=seed)))
        loop += peers.statsmodels_loop(
            units[seed::seeds], terms, levels
        )  # In turns, to share noise.
    times = [seconds for _, seconds in runs]
    middle, (rhats, sizes) = np.median(times), np.transpose([_watched(fit) for fit, _ in runs])
    yield f"{name} / statsmodels", f"{middle / loop:.3f} ({middle:.1f} / {loop:.1f} s)"
    yield "the fastest and slowest seed", f"{min(times) / loop:.3f}, {max(times) / loop:.3f}"
    yield "the worst R-hat and least sample size", f"{max(rhats):.3f}, {min(sizes):.0f}"
    yield "the least sample size of Sigma's diagonal", f"{min(_sigma(f)[1] for f, _ in runs):.0f}"


def reference(options: Options) -> Rows:
    """Default fits of the climate panel."""
    units = [rows for _, rows in panels.climate(options.folder).groupby("country")]
    build = partial(panels.reference, options.folder)
    yield from _beside_statsmodels("the climate panel", build, units, panels.TERMS, options.seeds)
    yield "R quantreg's point estimates", f"{peers.quantreg(options.folder):.1f} s"


def small(options: Options) -> Rows:
    """Default fits of 30 x 40, with 19 levels and 4 coefficients."""
    units = [rows for _, rows in panels.frame(30, 40, 4).groupby("unit")]
    build = partial(panels.simulated, 30, 40, 19, 4)
    yield from _beside_statsmodels("30 x 40", build, units, ["x1", "x2", "x3"], options.seeds)


def large(options: Options) -> Rows:
    """Default fits of 10,000 x 20, with 19 levels and 5 coefficients, beside a release's."""
    with tempfile.TemporaryDirectory() as old:
        archive = subprocess.check_output(["git", "archive", options.release], cwd=_HERE.parent)
        subprocess.run(["tar", "-x", "-C", old], input=archive, check=True)
        versions, runs = (str(_HERE.parent), old), []
        for path in versions:  # Each compiles first.
            _apart(
                _WHOLE_FIT.format(size="300, 120, 19, 5", seed=0, plan={"draws": 8, "warmup": 8}),
                PYTHONPATH=path,
            )
        for seed in range(options.seeds):
            code = _WHOLE_FIT.format(size="10_000, 20, 19, 5", seed=seed, plan={})
            runs.append([_apart(code, PYTHONPATH=path) for path in versions])
    new, before = np.median(runs, axis=0)
    yield (
        "10,000 x 20 / the release",
        f"{new[0] / before[0]:.2f} ({new[0]:.0f} / {before[0]:.0f} s)",
    )
    yield "its worst R-hat and least sample size", f"{new[1]:.3f}, {new[2]:.0f}"
    yield (
        "its peak GB, and that of each worker",
        f"{new[3] * _PEAK_UNIT:.2f}, {new[4] * _PEAK_UNIT:.2f}",
    )


def million(_: Options) -> Rows:
    """Variational fits of 100,000 x 10 with common slopes, beside least squares."""
    data = panels.short(100_000)
    for factor in False, True:
        seconds, peak = _apart(_MILLION.format(factor=factor))
        peer = np.median([peers.fixed_effects(data) for _ in range(3)])
        name = f"a million rows{' and a factor' * factor} / linearmodels; peak GB"
        yield name, f"{seconds / peer:.1f} ({seconds:.0f} / {peer:.1f} s); {peak * _PEAK_UNIT:.1f}"


def starting(options: Options) -> Rows:
    """A first fit, with nothing compiled."""
    clock, runs = "start = time.time(); {}; print(time.time() - start)", []
    imports = clock.format("import statsmodels.api, linearmodels, numba")
    fit = "import panels; " + clock.format("panels.simulated(30, 40, 19, 4).fit(seed={}).summary()")
    for seed in range(options.seeds):
        with tempfile.TemporaryDirectory() as cache:
            runs.append(_apart(fit.format(seed), NUMBA_CACHE_DIR=cache) + _apart(imports))
    first, stick = np.median(runs, axis=0)
    name = "a first fit of 30 x 40 / importing statsmodels, linearmodels and numba"
    yield name, f"{first / stick:.1f} ({first:.1f} / {stick:.1f} s)"


def scaling(_: Options) -> Rows:
    """One chain of 100 sweeps, from the formula to the summary, as each dimension grows tenfold."""
    sizes = {
        "": (33, 176, 99),
        "units": (330, 176, 99),
        "periods": (33, 1760, 99),
        "levels": (33, 176, 9),
    }
    costs = []
    for size in sizes.values():
        task = partial(
            _whole, partial(panels.simulated, *size, 8), draws=50, warmup=50, chains=1, n_jobs=1
        )
        task(draws=4, warmup=4)
        seconds = _timed(task)[1]
        tracemalloc.start()
        task()
        costs.append(np.array([seconds, tracemalloc.get_traced_memory()[1]]))
        tracemalloc.stop()
    ratios = costs[1] / costs[0], costs[2] / costs[0], costs[0] / costs[3]
    for name, (slower, larger) in zip(list(sizes)[1:], ratios, strict=True):
        yield f"time and memory at 10 times the {name}", f"{slower:.1f}, {larger:.1f}"


def others(options: Options) -> Rows:
    """Other kernels and samplers, on the climate panel."""
    build = partial(panels.reference, options.folder)
    for sampler in ("hamiltonian", "variational"):
        _whole(build, sampler=sampler, draws=4, warmup=4)
    default, seconds = _timed(partial(_whole, build))
    for name, kernel in {"Matern 3/2": "matern32", "a user's kernel": Cauchy()}.items():
        ratio = _timed(partial(_whole, partial(build, kernel=kernel)))[1] / seconds
        yield f"a fit with {name} / the default", f"{ratio:.2f}"
    quick, brief = _timed(partial(_whole, build, sampler="variational"))
    close = ((quick.params - default.params).abs() < default.bse / 2).to_numpy().mean()
    yield "a variational fit / the default", f"{brief / seconds:.2f}"
    yield "its averages within half an SD of the default's", f"{close:.1%}"


def stages(options: Options) -> Rows:
    """Where the time of a default fit of the climate panel goes, on one core."""
    build, profile = partial(panels.reference, options.folder), cProfile.Profile()
    _whole(build, draws=4, warmup=4)
    seconds = _timed(lambda: profile.runcall(_whole, build, n_jobs=1))[1]
    spent: dict[str, float] = {}
    for (file, _, function), (*_, total, _) in pstats.Stats(profile).stats.items():
        if "panelqr" in file:
            spent[function] = max(spent.get(function, 0), total)
    for stage, functions in _STAGES.items():
        yield stage, f"{sum(spent[name] for name in functions) / seconds:.0%}"


def quadrature(options: Options) -> Rows:
    """The climate panel's posterior from the nodes, against that from all 99 levels."""
    model = panels.reference(options.folder, debias=False, intervals="posterior")
    fit = partial(model.fit, draws=1000, n_jobs=2)
    few = fit(seed=0)
    with mock.patch.object(layout, "choose_nodes", lambda target: np.arange(99)):
        every = fit(seed=1)
    ends = [0.01, 0.02, 0.98, 0.99]
    for name, other in {"all levels": every, "another seed": fit(seed=2)}.items():
        gaps, widths = (
            (few.params - other.params).abs() / other.bse,
            (few.bse / other.bse).to_numpy(),
        )
        sizes = gaps.to_numpy().mean(), gaps.to_numpy().max(), gaps[ends].to_numpy().max()
        yield (
            f"gap in SDs from {name}: mean, most, most at the ends",
            "{:.2f}, {:.2f}, {:.2f}".format(*sizes),
        )
        yield "ratios of the SDs", f"{widths.min():.2f} to {widths.max():.2f}"


def published(options: Options) -> Rows:
    """Whether the paper's specification converges with the default settings."""
    formula = f"growth ~ {' + '.join(panels.TERMS)} + C(country) | factor(oil, rstar)"
    projections = pq.QuantileLocalProjections.from_formula(
        formula, pq.climate.load_panel(options.folder), horizons=[1, 4, 10], preset="published"
    )
    for horizon in (1, 4, 10):
        results = projections[horizon].fit(seed=0, n_jobs=2)
        found = results._fit.record.draws, *_watched(results), _sigma(results)[0]
        name = f"published, h={horizon}: draws, R-hat, sample size and Sigma's R-hat"
        yield name, "4 x {}, {:.3f}, {:.0f}, {:.2f}".format(*found)


def numpyro(_: Options) -> Rows:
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
    every = (
        reference,
        small,
        starting,
        scaling,
        others,
        stages,
        large,
        million,
        quadrature,
        published,
        numpyro,
    )
    parts = {part.__name__: part for part in every}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=os.path.abspath, help="the climate data")
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument(
        "--release", default="ca8e6d7", help="the commit to set 10,000 units beside"
    )
    options = parser.parse_args()
    warnings.simplefilter("ignore", pq.PanelQRWarning)
    for name in options.only:
        for label, value in parts[name](options):
            print(f"| {label} | {value} |", flush=True)


if __name__ == "__main__":
    main()
