"""Coverage, width and error of the default, the published preset and separate regressions.

    python benchmarks/coverage_study.py

Each design changes one thing in the base: 33 x 180, 19 levels, t(5) errors, horizon 1. A fit is one
short chain, whose Monte Carlo error counts against it. Delete the file after changing the model.
"""

from typing import Any

import numpy as np
import separate
from study import arguments, intervals, markdown, replicate, shares

import panelqr as pq

DESIGNS: dict[str, dict[str, Any]] = {
    "base": {},
    "1 level": {"quantiles": [0.1]},
    "5 levels": {"quantiles": [0.1, 0.25, 0.5, 0.75, 0.9]},
    "99 levels": {"quantiles": np.arange(1, 100) / 100},
    "appendix": {"design": "appendix"},
    "skewed": {"errors": "skewed"},
    "heavy tails": {"errors": "heavy"},
    "AR(0.6) errors": {"autocorrelation": 0.6},
    "unequal scales": {"scale_spread": 0.8},
    "horizon 4": {"horizon": 4},
    "horizon 8": {"horizon": 8},
    "10 x 60": {"n_units": 10, "n_periods": 60},
    "300 x 10": {"n_units": 300, "n_periods": 10},
}
METHODS = ("calibrated", "variational", "published", "separate")
# The designs that each other method meets. The variational sampler's are those where it does worst.
OTHERS = {
    "variational": ("base", "1 level", "300 x 10"),
    "published": ("base", "99 levels"),
    "separate": ("base", "99 levels"),
}
Z = 1.6448536


def _separate(truth: Any, levels: np.ndarray, pair: list[int]) -> list[Any]:
    shape = len(truth.unit_paths), -1
    x = truth.data.assign(one=1.0)[["one", "x1", "x2", "x3"]].to_numpy().reshape(*shape, 4)
    y = truth.data["y"].to_numpy().reshape(shape)
    unit = separate.coefficients(x, y, levels)
    error = separate.standard_errors(x, y, levels, unit)
    average, pooled = unit.mean(axis=0), np.sqrt((error**2).mean(axis=0) / len(x))
    low, high = pooled[pair]
    # The scores at 0.1 and 0.9 have correlation 1/9.
    tail = np.diff(average[pair], axis=0)[0], np.sqrt(low**2 + high**2 - 2 * low * high / 9)
    spread = unit.std(axis=0, ddof=1) / np.sqrt(len(x))
    found = (unit, error), (average, pooled), (average, spread), tail
    return [(m, m - Z * s, m + Z * s) for m, s in found]


def _bayesian(truth: Any, method: str, horizon: int, pair: list[int], seed: int) -> list[Any]:
    preset = "published" if method == "published" else "calibrated"
    model = pq.PanelQuantReg.from_formula(
        truth.formula, truth.data, quantiles=truth.params.columns, horizon=horizon, preset=preset
    )
    sampler = "variational" if method == "variational" else "hamiltonian"
    results = model.fit(sampler, draws=250, chains=1, seed=seed, n_jobs=1)
    found = [results.draws(name).to_numpy()[0] for name in ("unit", "average", "population")]
    found.append(np.diff(found[1][:, pair], axis=1)[:, 0])
    return [(d.mean(axis=0), *np.quantile(d, [0.05, 0.95], axis=0)) for d in found]


def _options(design: str) -> dict[str, Any]:
    return {"quantiles": np.arange(1, 20) / 20} | DESIGNS[design]


def _population(design: str) -> np.ndarray:
    """The mean of very many units. The appendix design draws a new one each time."""
    options = _options(design) | {"n_units": 20_000, "n_periods": 2}
    return pq.simulate(**options, seed=0).params.to_numpy().T


def measure(design: str, method: str, seed: int) -> dict[str, Any]:
    """One replication. Every method meets the same panel for the same seed."""
    options = _options(design)
    truth = pq.simulate(**options, seed=np.random.default_rng([list(DESIGNS).index(design), seed]))
    levels = truth.params.columns.to_numpy()
    three = [int(np.abs(levels - level).argmin()) for level in (0.1, 0.5, 0.9)]
    if method == "separate":
        unit, average, population, tail = _separate(truth, levels, three[::2])
    else:
        horizon = options.get("horizon", 1)
        unit, average, population, tail = _bayesian(truth, method, horizon, three[::2], seed)
    paths = truth.unit_paths
    return {
        "unit": ((unit[1] <= paths) & (paths <= unit[2])).mean(axis=(0, 1)),
        "square": ((unit[0] - paths) ** 2)[..., 1:].mean(),
        "average": (np.array(average) - paths.mean(axis=0))[:, three, 1:],
        "population": (np.array(population) - _population(design))[:, three, 1:],
        "tail": 1 * ((tail[1] > 0) | (tail[2] < 0)),
    }


def _row(design: str, method: str, runs: list[dict[str, Any]]) -> list[str]:
    got = {name: np.array([run[name] for run in runs]) for name in runs[0]}
    cells = [design * (method == METHODS[0]), method, str(len(runs)), shares(got["unit"].mean(0))]
    cells += intervals(got["average"])
    cells += ["", ""] if design == "appendix" else intervals(got["population"])
    found = " ".join(f"{share:.0%}" for share in got["tail"].mean(axis=0)[1:])
    return [*cells, f"{np.sqrt(got['square'].mean()):.3f}", "" if design == "1 level" else found]


def main() -> None:
    """Run what is missing, and print the table."""
    parser = arguments(str(__doc__), "coverage", 50)
    parser.add_argument("--others", type=int, default=20, help="replications of the other methods")
    parser.add_argument("--designs", nargs="+", default=list(DESIGNS), choices=list(DESIGNS))
    parser.add_argument("--methods", nargs="+", default=METHODS, choices=METHODS)
    chosen = parser.parse_args()
    keys = [
        (design, method, seed)
        for seed in range(chosen.replications)
        for design in chosen.designs
        for method in chosen.methods
        if method == METHODS[0] or (seed < chosen.others and design in OTHERS[method])
    ]
    groups: dict[tuple[str, str], list[dict[str, Any]]] = {}
    for (design, method, _), run in replicate(measure, keys, chosen.file, chosen.jobs).items():
        groups.setdefault((design, method), []).append(run)
    header = ["design", "method", "runs", "unit paths", "`params`", "width", "population", "width"]
    rows = (_row(*group, runs) for group, runs in groups.items() if len(runs) > 1)
    print(markdown([*header, "RMSE", "tail effect"], rows))


if __name__ == "__main__":
    main()
