"""Forecasting the past, one origin at a time, from what was known then."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from panelqr import _checks
from panelqr.data import Design
from panelqr.estimation import identity
from panelqr.estimation.driver import UNCONVERGED, announce, estimate
from panelqr.estimation.fit import Fit
from panelqr.estimation.plan import USUAL, Plan
from panelqr.forecasting.cases import Cases
from panelqr.forecasting.mixture import chosen_volatility
from panelqr.forecasting.rows import outcome_name
from panelqr.model import PanelQuantReg
from panelqr.registry import name_of
from panelqr.results.habits import RUN, takes
from panelqr.samplers.running.checkpoint import Checkpoint
from panelqr.specification import Specification
from panelqr.workflows.backtests.benchmarks import BENCHMARKS
from panelqr.workflows.backtests.results import BacktestResults
from panelqr.workflows.backtests.windows import History, model_forecast, monte_carlo_error
from panelqr.workflows.tasks import fit_plan, gather, run_tasks

# A forecast needs far fewer draws than an interval does.
_FIT_DEFAULTS = {"draws": 300, "warmup": 120, "chains": 1}
_MOST_ERROR = 0.1
# Warm starts run within a stretch of this many fits, so that stretches stay independent tasks.
_STRETCH = 4
_KEYWORDS = ("start", "end", "benchmarks", "prepare", "window", "refit", "warm_start", "volatility")

_Arrays = dict[str, np.ndarray]


@dataclass(frozen=True)
class _Forecaster:
    """A model's settings, or the name of a built-in benchmark, with the data that it reads."""

    history: History
    method: Specification | str
    volatility: str | None = None


def _cautions(fit: Fit, plan: Plan) -> tuple[str, ...]:
    """Only what bears on forecasts. They need no intervals, nor every coefficient to have mixed."""
    if plan.until not in (None, USUAL):
        return tuple(text for text in fit.record.cautions if text.startswith(UNCONVERGED))
    if not fit.record.markov or (error := monte_carlo_error(fit)) <= _MOST_ERROR:
        return ()
    return (
        f"{UNCONVERGED}: the forecasts' Monte Carlo error is {error:.1%} of the residuals' size "
        f"(wanted: at most {_MOST_ERROR:.0%}). Pass more draws to backtest().",
    )


def _forecasts(
    forecaster: _Forecaster,
    levels: np.ndarray,
    stretch: list[list[Any]],
    plan: Plan,
    cautions: dict[str, tuple[str, ...]],
    training: Callable[[History, int], Design],
) -> Iterator[tuple[pd.Index, np.ndarray, np.ndarray]]:
    """For each origin, the units with their outcomes and quantiles."""
    history, method, fit = forecaster.history, forecaster.method, None
    for labels in stretch:
        origins = [history.design.position(label) for label in labels]
        trained = training(history, origins[0])
        if isinstance(method, str):
            benchmark = BENCHMARKS[method](trained, levels)
        else:
            own = plan if fit is None else replace(plan, warmup=plan.warmup // 3)
            fit = estimate(trained, method, own, fit)
            cautions[str(labels[0])] = _cautions(fit, plan)
        for label, origin in zip(labels, origins, strict=True):
            fresh = origin == origins[0]
            known = trained if fresh else history.updated(trained, origins[0], origin)
            rows = known.rows_at(label)
            if fit is None:
                quantiles = benchmark(known, rows)
            else:
                columns = np.abs(fit.spec.quantiles - levels[:, None]).argmin(axis=1)
                quantiles = model_forecast(fit, known, rows, forecaster.volatility)[:, columns]
            yield rows.entity, history.outcomes(trained, origin), quantiles


def _run_stretch(
    forecasters: dict[str, _Forecaster], levels: np.ndarray, stretch: list[list[Any]], plan: Plan
) -> tuple[_Arrays, dict[str, Any]]:
    """All forecasts for a stretch, in which each list of origins shares one fit."""
    found, training = {}, cache(History.training)  # Benchmarks share the model's windows.
    cautions: dict[str, Any] = {}
    for name, forecaster in forecasters.items():
        own: dict[str, Any] = {}
        found[name] = list(_forecasts(forecaster, levels, stretch, plan, own, training))
        cautions |= {at + f" of {name}" * (name != "model"): texts for at, texts in own.items()}
    history, parts = forecasters["model"].history, []
    for step, label in enumerate(label for labels in stretch for label in labels):
        units, outcome, _ = found["model"][step]
        quantiles = np.full((len(units), len(found), len(levels)), np.nan)
        for k, (name, steps) in enumerate(found.items()):
            their_units, their_outcome, values = steps[step]
            place = their_units.get_indexer(units)
            shared = np.flatnonzero(place >= 0)
            gap = np.abs(their_outcome[place[shared]] - outcome[shared])
            if (gap > 1e-6 * history.design.panel.y.std()).any():
                raise ValueError(f"{name!r} forecasts another outcome than the model, at {label}.")
            quantiles[shared, k] = values[place[shared]]
        origin = np.full(len(units), history.design.position(label))
        parts.append((history.entities.get_indexer(units), origin, outcome, quantiles))
    columns = map(np.concatenate, zip(*parts, strict=True))
    return dict(zip(("entity", "origin", "outcome", "quantiles"), columns, strict=True)), cautions


def _history(model: PanelQuantReg, window: int | None) -> History:
    design, horizon = model._design, model._spec.horizon
    # History's own remedy is horizon=, which projections do not take.
    if design._recipe.projection is not None and horizon < max(design.outcome_lead, 1):
        raise ValueError(
            f"The outcome of this projection at horizon {horizon} would be known before it "
            "happens. Backtest a horizon of at least 1, with the one-period variable, not its "
            "lead, on the formula's left."
        )
    return History(design, horizon, window, model._data)


def _forecasters(
    model: Any, benchmarks: Any, window: int | None, volatility: str | None
) -> dict[str, _Forecaster]:
    if not isinstance(model, PanelQuantReg):
        raise TypeError(
            f"backtest takes a PanelQuantReg, not {type(model).__name__}. Results have theirs as "
            ".model, and projections give one horizon's, as in projections[4]."
        )
    spec = model._spec
    history = _history(model, window)
    if isinstance(benchmarks, Mapping):
        named = [(str(name), each) for name, each in benchmarks.items()]
    else:
        listed = [benchmarks] if isinstance(benchmarks, str | PanelQuantReg) else benchmarks or ()
        named = [
            (b if isinstance(b, str) else f"benchmark_{k}", b) for k, b in enumerate(listed, 1)
        ]
    forecasters = {"model": _Forecaster(history, spec, chosen_volatility(spec, volatility))}
    for name, each in named:
        if name in forecasters:
            raise ValueError(f"Two forecasters are named {name!r}. Rename or drop the benchmark.")
        if not isinstance(each, PanelQuantReg):
            forecasters[name] = _Forecaster(history, _checks.one_of("benchmark", each, BENCHMARKS))
            continue
        nearest = np.abs(each.quantiles - spec.quantiles[:, None]).min(axis=1)
        if each._spec.horizon != spec.horizon or nearest.max() > 1e-9:
            raise ValueError(f"{name!r} must have the model's horizon, and all of its quantiles.")
        forecasters[name] = _Forecaster(_history(each, window), each._spec)
    return forecasters


def _origins(history: History, start: Any, end: Any) -> np.ndarray:
    design, periods = history.design, history.periods
    first = design.position(start)
    last = max(design.panel.n_periods - 1, first)
    if end is not None:
        last = design.position(end, last=True)
    origins = periods[(periods >= first) & (periods <= last)]
    if not len(origins):
        span = f"{design.label(periods[0])} to {design.label(periods[-1])}"
        raise ValueError(
            f"No origin lies from start={start!r} to end={end!r}. The data span {span}."
        )
    return origins


def _with_histories(
    forecasters: dict[str, _Forecaster], change: Callable[[History], History]
) -> dict[str, _Forecaster]:
    """Change each history once: the built-in benchmarks share the model's."""
    changed = {h: change(h) for h in dict.fromkeys(each.history for each in forecasters.values())}
    return {name: replace(f, history=changed[f.history]) for name, f in forecasters.items()}


def _checkpoint(folder: Any, forecasters: dict[str, _Forecaster], *settings: Any) -> Checkpoint:
    """A run is known by its data and settings, and ``prepare`` by the columns that it built."""
    designs = [each.history.design for each in forecasters.values()]
    methods = [(name, each.method, each.volatility) for name, each in forecasters.items()]
    same = [[identity.labels(each) for each in designs], methods, *settings]
    close = [column for each in dict.fromkeys(designs) for column in identity.numbers(each)]
    for history in dict.fromkeys(each.history for each in forecasters.values()):
        for origin, vintage in [*history.vintages.items(), (None, history.final)]:
            for name, values in vintage.items():
                numeric = values.dtype == float
                close += [values.to_numpy()] * numeric
                same.append((origin, name, numeric or pd.util.hash_array(values.to_numpy())))
    return Checkpoint(folder, same, close)


@takes(RUN, Plan.__dataclass_fields__)
def backtest(
    model: PanelQuantReg,
    start: Any,
    *,
    end: Any = None,
    benchmarks: Sequence[str | PanelQuantReg] | Mapping[str, Any] = ("unit_qr", "historical"),
    prepare: Callable[[pd.DataFrame], Any] | None = None,
    window: int | None = None,
    refit: int = 1,
    warm_start: bool = True,
    volatility: str | None = None,
    seed: Any = None,
    n_jobs: int | None = -1,
    progress: bool | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    **options: Any,
) -> BacktestResults:
    """Score a model's forecasts out of sample.

    At origin t the model forecasts the outcome of row t. It is fitted to the rows up to
    t - ``horizon``, whose outcomes are known by then, and so are its scaling and its formula's
    transforms. Columns that were built beforehand from the whole sample stay as they are,
    unless ``prepare`` builds them again.

    Parameters
    ----------
    model : PanelQuantReg
        The model, with all its data.
    start, end : period label
        The first and last origins. By default the last is the last row with an outcome. A
        year includes all its quarters or months.
    benchmarks : sequence or mapping
        Any of ``"unit_qr"`` (a quantile regression for each unit), ``"historical"`` (each unit's
        sample quantiles), ``"pooled_qr"`` (common slopes and unit fixed effects), ``"garch"`` (an
        AR(1) for each unit, with a pooled GARCH(1,1)), and other models of the same outcome.
        A mapping gives them names.
    prepare : callable, optional
        At each origin it gets the rows of the model's frame up to that period, in pandas, with the
        outcomes not yet known blank. It returns them with the formula's constructed columns
        rebuilt. If it changes the outcome, forecasts are scored against the outcome that it builds
        from all the data, in one last call.
    window : int, optional
        Fit to only this many of the latest periods. By default the window expands.
    refit : int
        Fit again at every so many origins, benchmarks included. In between, the last fit forecasts
        from the new regressors and drivers, and learns nothing from the new outcomes.
    warm_start : bool
        Whether three fits in four start from the one before, with a third of the warm-up.
    volatility : {"constant", "units", "factor", "both"}, optional
        Whose volatility moves with time in the model's forecasts. By default it is as in
        ``predict``, which is also what a model among the benchmarks gets.
    seed : int, optional
        Every fit uses it. The variational sampler ignores it.
    n_jobs : int
        The number of cores, or -1 for all. Results do not depend on it, nor on joblib's backend.
    progress : bool, optional
        Whether to show a progress bar. By default it shows in a terminal or a notebook.
    checkpoint : path, optional
        A folder in which to keep finished origins, so that the same call resumes. It needs a seed.
    **options
        ``sampler``, ``draws`` (300), ``warmup`` (120), ``chains`` (1), ``until`` and ``memory``,
        as in :meth:`panelqr.PanelQuantReg.fit`. With ``draws=None`` each fit samples until it has
        converged.

    Returns
    -------
    BacktestResults

    Warns
    -----
    ConvergenceWarning
        Once, if Monte Carlo error is large enough to move the forecasts. It names the origins.

    Examples
    --------
    With ``models`` from the example of :class:`QuantileLocalProjections`:

    >>> scores = pq.backtest(models[1], start=43, refit=6, sampler="variational")
    >>> print(scores.summary())
    """
    plan = fit_plan(_FIT_DEFAULTS | options, seed, checkpoint, _KEYWORDS)
    refit = _checks.integer("refit", refit, 1)
    if not (prepare is None or callable(prepare)):
        raise TypeError(f"prepare must be a function of a frame, not {type(prepare).__name__}.")
    forecasters = _forecasters(model, benchmarks, window, volatility)
    history, levels = forecasters["model"].history, model.quantiles
    origins = _origins(history, start, end)
    labels = [history.design.label(origin) for origin in origins]
    if prepare is not None:
        forecasters = _with_histories(forecasters, lambda each: each.prepared(prepare, labels))
        history = forecasters["model"].history
    # The shortest window fails here, if it must, rather than in a worker.
    history.training(int(origins[0]))
    fits = [labels[k : k + refit] for k in range(0, len(labels), refit)]
    size = _STRETCH if _checks.one_of("warm_start", warm_start, (True, False)) else 1
    stretches = {k: fits[k : k + size] for k in range(0, len(fits), size)}

    done, saved = {}, None
    if checkpoint is not None:
        saved = _checkpoint(checkpoint, forecasters, window, plan, stretches)
        done = {key: (arrays, cautions) for arrays, (key, cautions) in saved.read()}
    tasks = {}
    for key, stretch in stretches.items():
        if key not in done:
            own = partial(History.only, labels=[label for each in stretch for label in each])
            tasks[key] = partial(
                _run_stretch, _with_histories(forecasters, own), levels, stretch, plan
            )
    for key, (arrays, cautions) in run_tasks(tasks, n_jobs, progress, "Backtest", len(done)):
        done[key] = arrays, cautions
        if saved is not None:
            saved.write(arrays, [key, cautions])

    joined = {name: np.concatenate([done[k][0][name] for k in stretches]) for name in done[0][0]}
    order = np.lexsort((joined["origin"], joined["entity"]))
    joined = {name: values[order] for name, values in joined.items()}
    cases = Cases(
        names=tuple(forecasters),
        levels=levels,
        horizon=history.horizon,
        entities=history.entities,
        origins=pd.Index(labels, name="origin"),
        entity=joined["entity"],
        origin=np.searchsorted(origins, joined["origin"]),
        outcome=joined["outcome"],
        quantiles=np.ascontiguousarray(joined["quantiles"].swapaxes(0, 1)),
    )
    sampler = name_of("sampler", plan.sampler) or type(plan.sampler).__name__
    about = {
        "Outcome": outcome_name(history.design),
        "Horizon": str(history.horizon),
        "Window": "expanding" if window is None else f"rolling, {window} periods",
        "Refitted": "at every origin" if refit == 1 else f"every {refit} origins",
        "Moving volatility": str(forecasters["model"].volatility).replace("constant", "none"),
        "Sampler": f"{sampler}, seed {plan.seed}" if plan.sampler.markov else sampler,
    }
    if prepare is not None:
        scored = "; scored on the outcome from all the data" * bool(history.final)
        about["Prepared"] = f"at each origin{scored}"
    by_origin = {at: texts for key in stretches for at, texts in done[key][1].items()}
    gathered = gather(by_origin, "origin")
    announce(gathered)
    return BacktestResults(cases, about, gathered)
