"""One fit from start to finish: chains, the convergence check, and the adjusted draws."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from panelqr._parallel import single_blas, stream
from panelqr.data import Design
from panelqr.estimation import checks, convergence
from panelqr.estimation.common import common_terms
from panelqr.estimation.fit import Fit, Record
from panelqr.estimation.identity import fit_checkpoint
from panelqr.estimation.outcomes import reached
from panelqr.estimation.plan import USUAL, Plan, affordable_draws, unit_room
from panelqr.estimation.posterior import Posterior
from panelqr.estimation.problem import Problem, build_problem
from panelqr.estimation.start import central_state, dispersed, warmed
from panelqr.exceptions import CalibrationWarning, ConvergenceWarning, warn
from panelqr.registry import name_of, resolve
from panelqr.samplers.running.chains import Chain, Run
from panelqr.samplers.running.checkpoint import Checkpoint
from panelqr.samplers.running.trace import shelve, stack
from panelqr.specification import Specification

_CHAINS, _ADJUSTMENT = 0, 1
UNCONVERGED = "The chains have not converged"
_UNSOLVED = (
    "Debiasing found no slopes that give the tails their shares of the rows, so slopes in the "
    "tails keep the bias of pooling, and their intervals may miss. A few extreme periods or rows "
    "can cause this: leave them out, or pass less extreme quantiles=."
)


@dataclass(frozen=True)
class Continuation:
    """What a finished fit needs in order to go on."""

    problem: Problem
    run: Run
    plan: Plan


def _begin(problem: Problem, design: Design, plan: Plan, start: Fit | None) -> Run:
    central, chains = central_state(problem), []
    for index in range(plan.chains):
        rng = stream(plan.seed, _CHAINS, index)
        state = dispersed(rng, central, problem) if plan.sampler.markov else central
        if start is not None and start.continuation is not None and plan.sampler.markov:
            earlier = start.continuation.run.chains
            turns = None
            alike = np.array_equal(problem.target.common, start.posterior.common_terms)
            if alike and design.terms == start.design.terms:
                turns = (problem.coordinates.mixing * start.coordinates.mixing).diagonal()
            same = turns, design.entities.equals(start.design.entities)
            state = warmed(state, earlier[index % len(earlier)].state, problem.target, *same)
        chains.append(Chain(rng, state))
    return Run(plan.sampler, problem.target, chains, plan.warmup)


def _drawn(run: Run, name: str) -> np.ndarray:
    return np.array([np.concatenate([b[name] for b in chain.blocks]) for chain in run.chains])


def _sample(
    design: Design,
    problem: Problem,
    run: Run,
    plan: Plan,
    draws: int,
    checkpoint: Checkpoint | None = None,
) -> None:
    """Sample ``draws`` in each chain, and then more for as long as ``until`` asks."""
    levels, common = problem.target.levels, len(problem.target.common)
    saved = checkpoint.read() if checkpoint else iter(())
    while True:
        room = unit_room(design.panel, len(levels), plan, draws, common)
        run.sample(draws, room, plan.n_jobs, plan.progress, checkpoint, saved)
        if plan.until is None:
            return
        average = _drawn(run, "average") @ problem.coordinates.to_data.T
        rhat, ess, *_ = convergence.worst(average, levels, ends=plan.until != USUAL)
        affordable = affordable_draws(design.panel, len(levels), plan, common)
        most = int(min(plan.until["max_draws"], affordable))
        apart = convergence.worst_variance(_drawn(run, "covariance"))[0]
        agree = apart <= max(convergence.VARIANCE_RHAT, plan.until["rhat"])
        if (agree and rhat <= plan.until["rhat"] and ess >= plan.until["ess"]) or draws >= most:
            return
        draws = min(int(draws * np.clip(plan.until["ess"] / max(ess, 1), 1.15, 1.6)) + 1, most)


def _convergence_caution(design: Design, problem: Problem, run: Run, plan: Plan) -> list[str]:
    average = _drawn(run, "average") @ problem.coordinates.to_data.T
    rhat, ess, term, level = convergence.worst(average, problem.target.levels)
    asked = None if plan.until == USUAL else plan.until
    wanted = asked or {"rhat": convergence.RHAT, "ess": convergence.ESS}
    apart, varying = convergence.worst_variance(_drawn(run, "covariance"))
    varying = problem.target.varying[varying]
    if rhat > wanted["rhat"] or ess < wanted["ess"]:
        fault = (
            f"R-hat reaches {rhat:.3f} (wanted: at most {wanted['rhat']:g}) and the effective "
            f"sample size falls to {ess:.0f} (wanted: at least {wanted['ess']:g}). The slowest is "
            f"{design.terms[term]} at {level:g}."
        )
    elif apart > (limit := max(convergence.VARIANCE_RHAT, wanted["rhat"])):
        fault = (
            f"they agree on the averages, but not on how much units differ in "
            f"{design.terms[varying]}. The R-hat of that variance is {apart:.2f} (wanted: at most "
            f"{limit:g}), so the units' intervals may be off."
        )
    else:
        return []
    remedy = "Pass until='converged' or more draws to fit(), or call extend() on the results."
    if asked:
        remedy = "Raise until['max_draws'] and memory, or remove nearly collinear terms."
    if name_of("sampler", plan.sampler) in ("gibbs", "interweaved"):
        remedy += " The default sampler, 'hamiltonian', mixes much faster."
    return [f"{UNCONVERGED}: {fault} {remedy}"]


def _step_caution(design: Design, run: Run) -> list[str]:
    """Chains that stand still can agree, and R-hat is not watched for single units."""
    shared, units = zip(*(run.sampler._failures(chain.state) for chain in run.chains), strict=True)
    stuck = design.entities[sorted({unit for each in units for unit in each})].tolist()
    if not (any(shared) or stuck):
        return []
    what = "the population path" if any(shared) else f"{len(stuck):,} unit(s), such as {stuck[:3]},"
    return [
        f"{UNCONVERGED}: nine in ten of the sampler's moves of {what} were refused. Pass a longer "
        "warmup, look for extreme values of the regressors, or use sampler='interweaved'."
    ]


def _finish(design: Design, spec: Specification, problem: Problem, run: Run, plan: Plan) -> Fit:
    target, sampler = problem.target, plan.sampler
    draws = stack([chain.blocks for chain in run.chains])
    for chain in run.chains:
        if not sampler.markov:
            chain.blocks.clear()  # Only extend() needs them, and it takes Markov chains alone.
        shelve(chain.blocks)
    for part in target.parts:
        part.settle(draws, run.thin, target)
    chain_average, cautions = draws["average"].astype(np.float32), []
    if sampler.markov:
        cautions += _convergence_caution(design, problem, run, plan) + _step_caution(design, run)
    target.scratch.clear()
    method, rng = resolve("intervals", spec.intervals), stream(plan.seed, _ADJUSTMENT)
    how = design.overlap(spec.horizon), spec.debias, list(design.panel.clusters.values())
    adjusted = method.adjust(rng, draws, run.thin, target, problem.pilot, *how)
    cautions += () if adjusted.solved else (_UNSOLVED,)
    draws |= {"chain_average": chain_average, "positions": problem.positions}
    for part in target.parts:
        draws |= part.constants(target)
    posterior = Posterior(target.parts, draws, run.thin)
    cautions += reached(design, target, problem.pilot, problem.held, posterior)
    name = name_of("sampler", sampler) or type(sampler).__name__
    size = plan.chains, chain_average.shape[1], plan.warmup if sampler.markov else 0
    found = tuple(cautions), tuple(design.terms[k] for k in adjusted.lagged), spec.debias
    losses = adjusted.narrowing, adjusted.left_out
    record = Record(name, *size, plan.seed, sampler.markov, *found, *losses)
    fit = Fit(
        design, spec, problem.coordinates, posterior, record, Continuation(problem, run, plan)
    )
    # Only the sandwich claims that its intervals cover.
    cautions += checks.cautions(fit) if method.sandwich else ()
    return dataclasses.replace(fit, record=dataclasses.replace(record, cautions=tuple(cautions)))


def checked_room(design: Design, spec: Specification, plan: Plan) -> int:
    """How many draws may keep their unit paths. It refuses a plan that cannot fit this model."""
    common = len(common_terms(design, spec.common))
    if common and not plan.sampler.handles_common:
        raise ValueError(
            f"{type(plan.sampler).__name__} does not handle common terms. Leave out common=, use a "
            "built-in sampler, or set handles_common = True on one that moves the paths of "
            "target.common and has deviations only for target.varying."
        )
    return unit_room(design.panel, len(spec.quantiles), plan, plan.draws, common)


def estimate(design: Design, spec: Specification, plan: Plan, start: Fit | None = None) -> Fit:
    """Fit a model. It does not warn: :func:`announce` does, from ``record.cautions``."""
    plan = plan.sized(len(design.panel.y))
    room = checked_room(design, spec, plan)
    with single_blas():
        problem = build_problem(design, spec)
        run = _begin(problem, design, plan, start)
        if plan.sampler.markov:
            checkpoint = fit_checkpoint(design, spec, plan, start, problem.target.basis)
            _sample(design, problem, run, plan, plan.draws, checkpoint)
        else:
            run.approximate(plan.draws, room)
        return _finish(design, spec, problem, run, plan)


def extend(fit: Fit, draws: int, n_jobs: int | None = -1, progress: bool = False) -> Fit:
    """The fit with ``draws`` more in each chain. The one given stays as it is."""
    if not fit.record.markov:
        raise ValueError("Only Markov chains can be extended. Fit again with more draws.")
    if fit.continuation is None:
        raise ValueError(
            "Saved files and projections do not hold the chains' state, so these results cannot be "
            "extended. Fit again with more draws: results.model.fit(draws=...)."
        )
    changes = {"draws": draws, "n_jobs": n_jobs, "progress": progress}
    plan = dataclasses.replace(fit.continuation.plan, **changes, until=None, checkpoint=None)
    problem, run = fit.continuation.problem, fit.continuation.run.copy()
    with single_blas():
        _sample(fit.design, problem, run, plan, run.draws + plan.draws)
        return _finish(fit.design, fit.spec, problem, run, plan)


def announce(cautions: tuple[str, ...]) -> None:
    """Raise each of a fit's cautions as a warning of its kind."""
    for text in cautions:
        warn(text, ConvergenceWarning if text.startswith(UNCONVERGED) else CalibrationWarning)
