"""Coverage, width and warnings of the default on panels that the paper's model does not describe.

    python benchmarks/real_panels.py

Fits are variational, at 0.1, 0.5 and 0.9. Delete the file after changing the model.
"""

import warnings
import zlib
from typing import Any

import numpy as np
from designs import DESIGNS, LEVELS
from study import arguments, intervals, markdown, replicate

import panelqr as pq
from panelqr.inference.adjust import Adjusted
from panelqr.inference.intervals import Sandwich
from panelqr.registry import register

# Each way to fit: the formula, if it is not the design's, and the other arguments.
WAYS: dict[str, tuple[str, dict[str, Any]]] = {
    "default": ("", {}),
    "auto": ("", {"factors": "auto"}),
    "absorbed": ("y ~ x", {"common": True, "absorb": "period", "cluster": "unit"}),
    "region effects": ("y ~ x", {"absorb": "region:period"}),
    "differences": ("diff(y) ~ diff(x) | factor()", {}),
    "common": ("", {"common": True}),
    "may cross": ("", {"noncrossing": "none"}),
    "equal loadings": ("", {"loadings": "equal"}),
    "by region": ("", {"cluster": "region"}),
}
REMEDIES = {
    "regional shocks": ["auto"],
    "small regions": ["auto", "region effects"],
    "uneven regions": ["auto"],
    "three shocks": ["auto"],
    "two shocks": ["auto"],
    "random walks": ["differences"],
    "exposure to a shock": ["equal loadings"],
    "staggered policy": ["absorbed"],
    "rare crises": ["common"],
    "margins": ["may cross"],
    "regional policy": ["by region"],
    "placebo: unemployment": ["absorbed"],
}


class Reseeded(Sandwich):
    """The default. The sampler has no seed, so its Monte Carlo error would repeat in every run."""

    def adjust(self, rng: np.random.Generator, draws: Any, *rest: Any) -> Adjusted:
        """With a stream that differs from panel to panel."""
        rng = np.random.default_rng(zlib.crc32(draws["average"].tobytes()))
        return super().adjust(rng, draws, *rest)


def measure(design: str, units: int, periods: int, way: str, seed: int) -> dict[str, Any]:
    """One replication. Every way meets the same panel for the same seed."""
    rng = np.random.default_rng([zlib.crc32(design.encode()), units, seed])
    case, (formula, options) = DESIGNS[design][0](rng, units, periods), WAYS[way]
    panel = {"entity": "unit", "time": "period", "horizon": case.horizon}
    register("intervals", "reseeded")(Reseeded)  # Each worker process has its own registry.
    options = options | {"quantiles": LEVELS, "intervals": "reseeded"}
    model = pq.PanelQuantReg.from_formula(formula or case.formula, case.data, **panel, **options)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        results = model.fit("variational", draws=250, chains=1, n_jobs=1)
    found: dict[str, Any] = {"warned": any(w.category is pq.CalibrationWarning for w in caught)}
    for name in ("average", "population"):
        errors = results.draws(name).to_numpy()[0, :, :, 1] - getattr(case, name)
        found[name] = [errors.mean(axis=0), *np.quantile(errors, [0.05, 0.95], axis=0)]
    return found


def _row(design: str, units: int, periods: int, way: str, runs: list[dict[str, Any]]) -> list[str]:
    cells, warned = [design, f"{units} x {periods}", way], np.array([r["warned"] for r in runs])
    for name in ("average", "population"):
        cells += intervals(np.array([run[name] for run in runs]))
    error, lower, upper = np.array([run["average"] for run in runs]).swapaxes(0, 1)
    silent = (((lower > 0) | (upper < 0)) & ~warned[:, None]).mean()
    return [*cells, f"{error[:, 1].mean():+.2f}", f"{warned.mean():.0%}", f"{silent:.0%}"]


def main() -> None:
    """Run what is missing, and print the table."""
    parser = arguments(str(__doc__), "real_panels", 60)
    parser.add_argument("--designs", nargs="+", default=list(DESIGNS), choices=list(DESIGNS))
    chosen = parser.parse_args()
    keys = [
        (design, *size, way, seed)
        for seed in range(chosen.replications)
        for design in chosen.designs
        for size in DESIGNS[design][1]
        for way in ["default", *REMEDIES.get(design, ())]
    ]
    groups: dict[tuple[Any, ...], list[dict[str, Any]]] = {}
    for key, run in replicate(measure, keys, chosen.file, chosen.jobs).items():
        groups.setdefault(key[:-1], []).append(run)
    header = ["design", "size", "fit", "`params`", "width", "population", "width", "bias"]
    rows = (_row(*group, runs) for group, runs in groups.items() if len(runs) > 1)
    print(markdown([*header, "warned", "silent"], rows))


if __name__ == "__main__":
    main()
