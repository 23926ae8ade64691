"""Turning posterior draws into draws whose intervals hold in repeated samples.

The mean over units of each adjusted draw is the adjusted average, so every table, band and risk
measure that is made from them agrees with the others. The units' draws hold the q terms that vary.
A common term's are the average's.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from panelqr.equations.factor import Factor
from panelqr.equations.loadings import mean_factors
from panelqr.equations.paths import unit_lines, width_line
from panelqr.inference.clusters import clustered_noise, shortfall
from panelqr.inference.echoes import find_echoes
from panelqr.inference.expansion import (
    Draws,
    Expansion,
    common_paths,
    expand,
    flat,
)
from panelqr.inference.feedback import summing
from panelqr.inference.longrun import Noise
from panelqr.inference.lookalikes import lookalikes
from panelqr.inference.noises import step_noises
from panelqr.inference.nuisance import effect_groups
from panelqr.inference.pilot import Pilot
from panelqr.inference.population import move_population
from panelqr.inference.shapes import POOLED, pool_shapes
from panelqr.inference.shift_shares import by_timing
from panelqr.inference.step import Solution, solve_step
from panelqr.inference.timing import retime
from panelqr.inference.units import centred_within
from panelqr.numerics.stacks import premultiplied
from panelqr.samplers import Target
from panelqr.samplers.passes.mixture import normals

_CHUNK = 4_000_000


class Adjusted(NamedTuple):
    """What the adjustment found.

    Attributes
    ----------
    lagged : tuple of int
        The positions of the terms that got instruments.
    solved : bool
        False if the step found no root.
    narrowing : float
        The share of the gaps between quantiles that persistent errors took, and that stays lost.
    left_out : tuple of float
        For each slope, the share of its term that it does not use. It is empty without debiasing.
    """

    lagged: tuple[int, ...] = ()
    solved: bool = True
    narrowing: float = 0.0
    left_out: tuple[float, ...] = ()


def _sandwich(
    rng: np.random.Generator,
    draws: Draws,
    thin: int,
    target: Target,
    about: Expansion,
    noises: Sequence[Noise],
) -> np.ndarray:
    """The change to each draw of the average.

    The step would undo a draw's distance from the posterior mean, as far as the scores can see it.
    So that part goes, and the scores' own sampling error takes its place.
    """
    (chains, count, _, terms), projector = draws["average"].shape, about.sieve.projector
    average = projector @ draws["average"]
    change = average.mean(axis=(0, 1)) - average
    # What the scores cannot see: the error of units whose own rows say little.
    unseen = np.eye(terms)[:, target.varying] / target.n_units - about.weights.units
    unseen = unseen.transpose(0, 2, 1).reshape(-1, terms)
    narrow, kept = projector.astype(np.float32), draws["unit"].shape[1]
    left = [
        premultiplied(narrow, paths).transpose(1, 0, 2).reshape(len(narrow), -1) @ unseen
        for paths in flat(draws["unit"])
    ]
    hidden = np.reshape(left, (chains, kept, -1, terms))[:, np.arange(count) // thin]
    change += hidden - hidden.mean(axis=(0, 1))
    for shift in target.shifts:
        values, codes = draws[shift.name], shift.codes(target)
        entries = shift.entries(draws.get("loadings_mean"), target.unit) / about.scales
        exposure = summing(codes, entries) @ about.weights.rows
        change[:, :, 0] -= (values - values.mean(axis=(0, 1))) @ exposure

    degree, term = np.nonzero(about.sieve.used)
    for noise in noises:
        change[:, :, degree, term] += noise.draw(rng, chains * count).reshape(chains, count, -1)
    return change * about.sieve.used


def _influence(
    draws: Draws, target: Target, about: Expansion, solved: Solution
) -> tuple[np.ndarray, np.ndarray]:
    """What each row adds to the step's error and its share in the step, for sums by cluster.

    A unit's slopes took up part of its scores, which is put back.
    """
    paths = about.sieve.projector @ draws["unit_mean"] + about.weights.spread(solved.step)
    ordinary = target.ordinary
    departures = (paths - np.average(paths, axis=0, weights=ordinary)) * ordinary[:, None, None]
    x = centred_within(target.own, target.weights / about.scales)[0][:, 1:] / about.scales[:, None]
    taken = [np.einsum("nk,nk->n", x, each[target.unit, 1:]) for each in departures.swapaxes(0, 1)]
    (degree, term), rows = np.nonzero(about.sieve.used), about.weights.rows
    scores = solved.scores + np.column_stack(taken)
    influence = scores[:, degree] * about.weights.scored[:, term]
    return influence, (rows**2 / (rows**2).sum(axis=0))[:, term]


def _sizes(target: Target, pilot: Pilot) -> np.ndarray:
    """Each unit's coefficients that give its rows their scales."""
    sizes = unit_lines(target, width_line(target, pilot.widths)) * pilot.unit_scale[:, None]
    sizes[:, target.common] = np.average(sizes[:, target.common], axis=0, weights=target.ordinary)
    return sizes


def _move_population(
    draws: Draws, target: Target, about: Expansion, change: np.ndarray, debias: bool
) -> None:
    """The population follows the mean of the units that are not apart, and keeps its own spread."""
    shares = np.average(about.weights.shares, axis=0, weights=target.ordinary)
    shares = target.joined(shares.T, np.eye(shares.shape[1])[:, target.common])
    change, coefficients = about.sieve.shapes @ change @ shares, draws["coefficients"]
    if debias:
        own = np.average(draws["unit_mean"], axis=0, weights=target.ordinary)
        change += target.joined(own, common_paths(draws, target))
        change -= target.basis @ coefficients.mean(axis=(0, 1)).T
    move_population(coefficients, change, target.basis, target.cone)


def _level_variance(draws: Draws, target: Target, about: Expansion, step: np.ndarray) -> float:
    """What a step adds to the variance of the units' intercepts, as Sigma measures that.

    A lagged outcome hides most of it from the posterior, and a new unit would have none.
    """
    before = draws["unit_mean"][:, :, 0] @ about.sieve.projector[0]
    levels = np.array([before, before + about.weights.spread(step)[:, 0, 0]])
    levels -= np.average(levels, axis=1, weights=target.ordinary)[:, None]
    old, new = np.average((levels / target.spread) ** 2, axis=1, weights=target.ordinary)
    return max(new - old, 0.0)


def _unit_noise(rng: np.random.Generator, count: int, about: Expansion) -> tuple[np.ndarray, ...]:
    """Errors in the units' levels and scales, which leave the average where it is."""
    shocks = normals(rng, (count, len(about.roots), about.roots.shape[1] + 1))
    level = np.einsum("ikj,dij->dik", about.roots, shocks[:, :, 1:])
    stretch, shares = about.stretch * shocks[:, :, 0], about.stretch / (about.stretch.mean() or 1)
    stretch -= shares * stretch.mean(axis=1, keepdims=True)
    return about.weights.centred(level[:, :, None]), stretch


def _move_shifts(
    draws: Draws, thin: int, target: Target, about: Expansion, change: np.ndarray, debias: bool
) -> None:
    """The shifts and the loadings give up their shares of each draw's change."""
    for part, given in zip(target.shifts, about.weights.shifts, strict=True):
        if debias and isinstance(part, Factor):
            draws[part.key("factor_given")] = -given @ change[:, :, 0].mean(axis=(0, 1))
        draws[part.name] -= change[:, :, 0] @ given.T
    if about.weights.loadings.size:
        draws["loadings"] -= np.tensordot(change[:, ::thin, 0], about.weights.loadings, (-1, -1))
        draws["loadings_mean"] = draws["loadings"].mean(axis=(0, 1), dtype=float)


def _move_units(
    rng: np.random.Generator | None,
    draws: Draws,
    thin: int,
    target: Target,
    about: Expansion,
    change: np.ndarray,
    horizon: int,
    debias: bool,
) -> None:
    """The units take their shares. Given ``rng``, they get their own sampling errors too."""
    weights, means = about.weights, (draws["unit_mean"], draws["covariance"].mean(axis=(0, 1)))
    shapes = pool_shapes(target.own, about.sieve, about.scores, about.scales, *means, horizon)
    step = flat(change).mean(axis=0)
    correction = 0 * weights.spread(step)
    if debias and shapes:
        correction[:, POOLED] = weights.centred(shapes.correction())
    draws["unit_mean"] += about.sieve.shapes @ (weights.spread(step) + correction)
    unit, change = flat(draws["unit"]), flat(change[:, ::thin])
    size, shape = max(_CHUNK // unit[0].size, 1), about.shape[:, target.varying]
    for start in range(0, len(unit), size):
        block = unit[start : start + size]
        moved = weights.spread(change[start : start + size]) + correction
        if rng:
            if shapes:
                moved[:, :, POOLED] += weights.centred(shapes.redraw(rng, block))
            level, stretch = _unit_noise(rng, len(block), about)
            moved[:, :, :1] += level
            block += stretch.astype(np.float32)[:, :, None, None] * shape.astype(np.float32)
        block += premultiplied(about.sieve.shapes.astype(np.float32), moved.astype(np.float32))


def adjust(
    rng: np.random.Generator,
    draws: Draws,
    thin: int,
    target: Target,
    pilot: Pilot,
    horizon: int,
    debias: bool,
    sandwich: bool,
    clusters: Sequence[np.ndarray] = (),
) -> Adjusted:
    """Correct the paths and give them their sampling variance, in place.

    Here and in all that this calls, the ``horizon`` is the periods for which errors overlap.
    """
    errors, groups = pilot.residuals / pilot.unit_scale[target.unit], effect_groups(target)
    between = draws["covariance"].mean(axis=(0, 1)).diagonal() / np.median(pilot.unit_scale) ** 2
    spreads = target.joined(between, np.zeros(1))
    echoes = find_echoes(target, groups, errors, spreads, horizon, clusters) if debias else None
    about = expand(draws, thin, target, pilot, horizon, echoes)
    sizes = _sizes(target, pilot)
    solved = solve_step(draws, target, about, sizes)
    step, widening = solved.step * debias, solved.widening[:, None] * debias
    draws["unit"] += (widening * sizes[:, None, target.varying]).astype(draws["unit"].dtype)
    draws["unit_mean"] += widening * sizes[:, None, target.varying]
    draws["average"] += widening * sizes.mean(axis=0)
    change = np.tile(step, (*draws["average"].shape[:2], 1, 1))
    echoing = np.isin(np.arange(1, step.shape[1]), [*about.weights.instruments])
    rows = target.boxed_x[:, 1:], echoing, [target.unit, *groups], mean_factors(target.parts, draws)
    alike = list(lookalikes(*rows, draws, target.ordinary, horizon))
    if sandwich:
        noises = step_noises(draws, target, about, solved, echoes, alike, horizon)
        change += _sandwich(rng, draws, thin, target, about, noises)
    if debias:
        by_timing(rng if sandwich else None, draws, target, about, alike, horizon, change)
    of_population, gained = change.copy(), 0.0
    if echoes and (gained := _level_variance(draws, target, about, step)):
        unknown = Noise(np.sqrt([[gained / target.ordinary.sum()]]), max(target.n_units - 1, 4))
        of_population[:, :, 0, 0] += unknown.draw(rng, len(flat(change))).reshape(len(change), -1)
    if sandwich and clusters:
        noise = clustered_noise(*_influence(draws, target, about, solved), clusters)
        noise, used = noise.times(solved.response), about.sieve.used > 0
        population = target.basis @ draws["coefficients"].swapaxes(-1, -2)
        for each, paths in ((change, draws["average"]), (of_population, population)):
            each[..., used] += shortfall(
                rng, noise, (about.sieve.projector @ paths + each)[..., used]
            )
    _move_population(draws, target, about, of_population, debias)
    draws["average"] += about.sieve.shapes @ change
    _move_shifts(draws, thin, target, about, change, debias)
    _move_units(rng if sandwich else None, draws, thin, target, about, change, horizon, debias)
    draws["covariance"][..., 0, 0] += gained
    if debias:
        retime(rng, draws, thin, target, horizon, sandwich)
    found = tuple(about.weights.instruments), solved.solved or not debias, about.serial.withheld
    return Adjusted(*found, tuple(map(float, about.weights.left_out[1:])) if debias else ())
