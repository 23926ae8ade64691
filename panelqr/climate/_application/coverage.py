"""The appendix's simulation: how often intervals hold the truth when outcomes overlap."""

import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from panelqr._parallel import stream
from panelqr._version import __version__
from panelqr.climate._application.settings import Settings
from panelqr.exceptions import CalibrationWarning, ConvergenceWarning
from panelqr.model import PanelQuantReg
from panelqr.samplers.running.checkpoint import Checkpoint, fingerprint
from panelqr.simulation import simulate
from panelqr.workflows.tasks import run_tasks


def _replicate(settings: Settings, horizon: int, replication: int) -> np.ndarray:
    """For each term, the share of units and levels whose 90% interval holds the truth."""
    rng, levels = stream(settings.seed, horizon, replication), settings.simulated_levels
    truth = simulate(
        *settings.simulated_panel, design="appendix", quantiles=levels, horizon=horizon, seed=rng
    )
    model = PanelQuantReg.from_formula(
        truth.formula, truth.data, quantiles=levels, horizon=horizon, preset=settings.preset
    )
    with warnings.catch_warnings():
        # Whatever they warn of shows in the coverage, which is what is measured.
        warnings.simplefilter("ignore", ConvergenceWarning)
        warnings.simplefilter("ignore", CalibrationWarning)
        results = model.fit(seed=rng, progress=False, **settings.how("simulated"))
    lower, upper = np.quantile(results.draws("unit").to_numpy(), [0.05, 0.95], axis=(0, 1))
    return ((lower <= truth.unit_paths) & (truth.unit_paths <= upper)).mean(axis=(0, 1))


def coverage_study(settings: Settings, cache: Path, n_jobs: int) -> pd.DataFrame:
    """Coverage, as (horizon, replication) by terms."""
    size = settings.simulated_panel, settings.simulated_levels, settings.how("simulated")
    identity = fingerprint(__version__, settings.preset, settings.seed, size)
    saved = Checkpoint(cache / f"coverage-{identity[:16]}", identity)
    done = {tuple(case): arrays["coverage"] for arrays, case in saved.read()}
    cases = [(h, r) for h in settings.horizons for r in range(settings.replications)]
    tasks = {k: partial(_replicate, settings, *c) for k, c in enumerate(cases) if c not in done}
    for key, shares in run_tasks(tasks, n_jobs, None, "Coverage", len(cases) - len(tasks)):
        done[cases[key]] = shares
        saved.write({"coverage": shares}, cases[key])
    index = pd.MultiIndex.from_tuples(cases, names=["horizon", "replication"])
    return pd.DataFrame([done[case] for case in cases], index, ["Intercept", "x1", "x2", "x3"])
