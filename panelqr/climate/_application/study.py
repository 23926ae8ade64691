"""The application's fits. Each is kept in a folder once finished, so that a run resumes."""

import shutil
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from panelqr._version import __version__
from panelqr.climate._application.coverage import coverage_study
from panelqr.climate._application.settings import (
    ROBUSTNESS,
    TABLE_HORIZONS,
    VARIANTS,
    Settings,
    Variant,
)
from panelqr.climate._folder import find_outlines, load_panel, load_shocks, real_time_shocks
from panelqr.exceptions import StorageError
from panelqr.loading import load
from panelqr.samplers.running.checkpoint import fingerprint
from panelqr.specification import PRESETS
from panelqr.workflows import (
    BacktestResults,
    ProjectionResults,
    QuantileLocalProjections,
    backtest,
)

# Room for some hundreds of draws of the countries' paths, which robustness runs hardly use.
_ROOM = {"baseline": 45e6, "robustness": 10e6}
# And for the chains to grow to twice their first length, or more.
_BYTES_PER_DRAW = 32e3
_FIRST_WINDOW = 20


@dataclass(frozen=True)
class Study:
    """The data and every result that the report shows.

    ``countries`` has each ISO code's ``name`` and ``group``. ``projections`` lacks the variants
    that were not run. ``real_time`` is the backtest whose shocks are rebuilt at each origin.
    """

    settings: Settings
    countries: pd.DataFrame
    shocks: pd.DataFrame
    outlines: Path | None
    projections: dict[str, ProjectionResults]
    backtest: BacktestResults
    real_time: BacktestResults | None
    coverage: pd.DataFrame | None


def say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def _kept(cache: Path, name: str, inputs: tuple[Any, ...], compute: Callable[..., Any]) -> Any:
    """Load a result, or make and save it. Its file's name changes with the inputs or version."""
    path = cache / f"{name}-{fingerprint(__version__, inputs)[:16]}.nc"
    if path.exists():
        try:
            found = load(path)
        except StorageError:
            say(f"{path} is damaged, and will be replaced.")
        else:
            say(f"{name}: read from {path}")
            return found
    say(f"{name}: fitting")
    unfinished, began = path.with_suffix(".unfinished"), time.monotonic()
    results = compute(checkpoint=unfinished)
    results.save(path)
    shutil.rmtree(unfinished, ignore_errors=True)
    say(f"{name}: took {time.monotonic() - began:.0f} s")
    return results


def _contents(panel: pd.DataFrame) -> Any:
    return pd.util.hash_pandas_object(panel).to_numpy()


def _projections(
    variant: Variant, panel: pd.DataFrame, preset: str, levels: Any, horizons: Any
) -> QuantileLocalProjections:
    options = {"preset": preset, "quantiles": levels, "loadings": variant.loadings}
    return QuantileLocalProjections.from_formula(
        variant.formula, panel, time="quarter", horizons=horizons, **options
    )


def _fit(name: str, panel: pd.DataFrame, settings: Settings, cache: Path, n_jobs: int) -> Any:
    variant = VARIANTS[name]
    how: dict[str, Any] = settings.how(variant.stage) | {"seed": settings.seed}
    how["memory"] = _ROOM[variant.stage] + _BYTES_PER_DRAW * how["chains"] * how["draws"]
    horizons = settings.horizons if name in ("baseline", *ROBUSTNESS) else TABLE_HORIZONS
    what = settings.preset, settings.levels, horizons
    projections = _projections(variant, panel, *what)
    inputs = _contents(panel), variant.formula, what, how
    return _kept(cache, name, inputs, partial(projections.fit, n_jobs=n_jobs, **how))


def _variants(settings: Settings) -> list[str]:
    """The runs to make. A check that would repeat the baseline is left out."""
    repeats = {
        "equal_loadings": PRESETS[settings.preset]["loadings"] == "equal",
        "other_sampler": settings.sampler == settings.other_sampler,
    }
    return ["baseline"] if settings.headline_only else [v for v in VARIANTS if not repeats.get(v)]


def _backtest(
    panel: pd.DataFrame, settings: Settings, cache: Path, n_jobs: int, folder: Path | None = None
) -> Any:
    """The paper's comparison; or with the data's ``folder``, one on each origin's own shocks."""
    what = settings.preset, settings.forecast_levels, [1]
    model = _projections(VARIANTS["baseline"], panel, *what)[1]
    benchmarks: dict[str, Any] = {"unit_qr": "unit_qr"}
    if folder is None:
        benchmarks |= {"historical": "historical", "garch": "garch"}
        if not settings.headline_only:
            benchmarks["no_factor"] = _projections(VARIANTS["no_factor"], panel, *what)[1]
    how: dict[str, Any] = {"start": settings.start, "refit": settings.refit, "seed": settings.seed}
    how |= settings.how("forecast")
    inputs = _contents(panel), model.formula, what, list(benchmarks), how
    prepare = None if folder is None else real_time_shocks(folder)
    compute = partial(backtest, model, benchmarks=benchmarks, prepare=prepare, n_jobs=n_jobs, **how)
    return _kept(cache, "backtest" if folder is None else "real_time", inputs, compute)


def _check_start(panel: pd.DataFrame, start: str) -> None:
    """Refuse now what the backtest would refuse only after the other fits."""
    quarters = panel.dropna()["quarter"].drop_duplicates().sort_values().astype(str).tolist()
    allowed = quarters[_FIRST_WINDOW:]
    if not allowed:
        raise ValueError(
            f"The data have {len(quarters)} complete quarters, and the forecast comparison needs "
            f"more than {_FIRST_WINDOW}."
        )
    if start not in allowed:
        raise ValueError(
            f"Forecasts cannot start at {start}. Give --start a quarter from {allowed[0]} to "
            f"{allowed[-1]}, written in that way."
        )


def run_study(folder: Path, settings: Settings, cache: Path, n_jobs: int) -> Study:
    """Make every fit that ``cache`` does not already hold."""
    panel = load_panel(folder, real_time=settings.real_time)
    _check_start(panel, settings.start)
    countries = panel.groupby("country")[["name", "group"]].first()
    cache.mkdir(parents=True, exist_ok=True)
    projections = {}
    for name in _variants(settings):
        own, group = panel, VARIANTS[name].group
        if group is not None:
            members = countries.index[countries["group"] == group]
            if len(members) < 2:
                continue
            own = load_panel(folder, real_time=settings.real_time, countries=members)
        projections[name] = _fit(name, own, settings, cache, n_jobs)
    scores, real_time, coverage = _backtest(panel, settings, cache, n_jobs), None, None
    if not (settings.real_time or settings.headline_only):
        real_time = _backtest(panel, settings, cache, n_jobs, folder)
    if settings.replications and not settings.headline_only:
        say("coverage: simulating")
        coverage = coverage_study(settings, cache, n_jobs)
    shocks = load_shocks(folder, real_time=settings.real_time)
    outlines = find_outlines(folder)
    return Study(settings, countries, shocks, outlines, projections, scores, real_time, coverage)
