"""Coverage of marginal effects, and the size and power of the joint tests, at 3 and 99 levels.

    python benchmarks/effects_study.py

Delete the file after changing the model.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from study import arguments, markdown, replicate

import panelqr as pq

GRIDS = {3: np.array([0.1, 0.5, 0.9]), 99: np.arange(1, 100) / 100}
FORMULA = "y ~ a + I(a**2) + np.log(b) + bs(c, df=4) + d * e + g | factor()"
SIZES = {"effects": (20, 100), "null": (20, 60), "dependent": (20, 60), "base": (33, 180)}


def _fit(formula: str, data: pd.DataFrame, levels: int, sampler: str, seed: int) -> Any:
    model = pq.PanelQuantReg.from_formula(
        formula, data, entity="unit", time="period", quantiles=GRIDS[levels]
    )
    return model.fit(sampler, draws=250, chains=1, seed=seed, n_jobs=1)


def _effects(rng: np.random.Generator, levels: int, sampler: str, seed: int) -> dict[str, Any]:
    """Units differ in every coefficient and in the mean of a, and b widens the distribution."""
    shape = units, periods = SIZES["effects"]
    a = rng.standard_normal((units, 1)) + rng.standard_normal(shape)
    b, c, g = rng.uniform(1, 5, shape), rng.uniform(-1, 1, shape), rng.integers(0, 3, shape)
    d, e = rng.standard_normal(shape), 1 + rng.standard_normal(shape)
    k = (np.array([0.5, -0.2, 1, 1, 0.3, 0.4, 0.5]) + 0.1 * rng.standard_normal((units, 7))).T
    k = k[:, :, None]
    y = k[0] * a + k[1] * a**2 + k[2] * np.log(b) + k[3] * c**3 + (k[4] + k[5] * e) * d + k[6] * g
    y += rng.standard_normal((units, 1)) + 0.5 * rng.standard_normal(periods)
    y += (1 + 0.3 * np.log(b)) * rng.standard_t(5, shape)
    unit, period = np.indices(shape)
    columns = {"unit": unit, "period": period, "y": y, "a": a, "b": b, "c": c, "d": d, "e": e}
    columns["g"] = np.array(["p", "q", "r"])[g]
    data = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
    results = _fit(FORMULA, data, levels, sampler, seed)
    widening = 0.3 * stats.t(5).ppf(GRIDS[levels]) * (1 / b).mean()
    slope, points = k[0] + 2 * k[1] * a, np.array([-2.0, 0.0, 2.0])
    asked = {
        "square": (results.marginal_effects("a"), slope.mean()),
        "log": (results.marginal_effects("b"), (k[2] / b).mean() + widening),
        "spline": (results.marginal_effects("c"), (3 * k[3] * c**2).mean()),
        "interaction": (results.marginal_effects("d"), (k[4] + k[5] * e).mean()),
        "category": (results.marginal_effects("g"), np.repeat([1, 2], levels) * k[6].mean()),
        "square, curve": (
            results.marginal_effects("a", at={"a": points}),
            np.repeat(k[0].mean() + 2 * k[1].mean() * points, levels),
        ),
        "square, by halves of the units": (
            results.marginal_effects("a", by=data["unit"] % 2),
            np.repeat([slope[::2].mean(), slope[1::2].mean()], levels),
        ),
    }
    tests = {
        "`equal_slopes`, a spline": results.equal_slopes("bs(c, df=4)"),
        "`wald_test`, an interaction": results.wald_test(f"d:e = {k[5].mean()}"),
    }
    return {
        f"90% interval covers: {name}": ((t["lower"] <= truth) & (truth <= t["upper"])).mean()
        for name, (t, truth) in asked.items()
    } | {f"rejects a truth: {name}": t.pvalue < 0.1 for name, t in tests.items()}


def measure(design: str, levels: int, sampler: str, seed: int) -> dict[str, Any]:
    """One replication: shares of intervals that cover, or whether each test rejects at 10%."""
    rng = np.random.default_rng([list(SIZES).index(design), seed])
    if design == "effects":
        return _effects(rng, levels, sampler, seed)
    options = {} if design == "base" else {"tail_effect": 0}
    options |= {"horizon": 4} if design == "dependent" else {}
    truth = pq.simulate(*SIZES[design], quantiles=GRIDS[levels], seed=rng, **options)
    results = _fit(truth.formula, truth.data, levels, sampler, seed)
    tests = {
        "`equal_slopes()`": results.equal_slopes(),
        '`equal_slopes("x1")`': results.equal_slopes("x1"),
    }
    if design == "base":
        return {f"finds the tail effect: {name}": t.pvalue < 0.1 for name, t in tests.items()}
    x1, x2, x3 = truth.params[0.5].iloc[1:]
    tests |= {
        "`wald_test`, one level": results.wald_test(f"x1 - 2 * x2 = {x1 - 2 * x2}", 0.1),
        "`wald_test`, all levels": results.wald_test(f"x1 - 2 * x2 = {x1 - 2 * x2}"),
        "`wald_test`, three constraints": results.wald_test(f"x1 = {x1}, x2 = {x2}, x3 = {x3}"),
    }
    errors = "overlapping errors" if design == "dependent" else "independent errors"
    return {f"rejects a truth, {errors}: {name}": t.pvalue < 0.1 for name, t in tests.items()}


def main() -> None:
    """Run what is missing, and print the table."""
    parser = arguments(str(__doc__), "effects", 200)
    parser.add_argument("--sampler", default="variational")
    parser.add_argument("--designs", nargs="+", default=list(SIZES), choices=list(SIZES))
    parser.add_argument("--levels", nargs="+", type=int, default=list(GRIDS), choices=list(GRIDS))
    chosen = parser.parse_args()
    keys = [
        (design, levels, chosen.sampler, seed)
        for seed in range(chosen.replications)
        for design in chosen.designs
        for levels in chosen.levels
    ]
    found: dict[str, dict[int, list[float]]] = {}
    for (_, levels, *_), run in replicate(measure, keys, chosen.file, chosen.jobs).items():
        for name, value in run.items():
            found.setdefault(name, {each: [] for each in chosen.levels})[levels].append(value)

    def cell(values: list[float]) -> str:
        if len(values) < 2:
            return ""
        return f"{np.mean(values):.2f} ± {stats.sem(values):.2f} ({len(values)})"

    rows = ([name, *map(cell, columns.values())] for name, columns in found.items())
    print(
        markdown(["share ± standard error (panels)", *(f"{n} levels" for n in chosen.levels)], rows)
    )


if __name__ == "__main__":
    main()
