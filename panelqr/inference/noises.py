"""The parts of the debiasing step's sampling error, each a Student-t vector."""

import numpy as np

from panelqr.inference.dependence import shared_noise
from panelqr.inference.echoes import Echoes
from panelqr.inference.expansion import Draws, Expansion
from panelqr.inference.feedback import summing
from panelqr.inference.longrun import Noise, own_noise
from panelqr.inference.lookalikes import Lookalike
from panelqr.inference.step import Solution
from panelqr.samplers import Target


def _chance_error(target: Target, about: Expansion, found: Lookalike) -> np.ndarray:
    """What a factor puts into the average through a term that looks like it."""
    values = found.exposures[target.unit] * found.series[target.period]
    return found.doubt * found.chance * values / about.scales @ about.weights.rows


def _level_errors(draws: Draws, target: Target, about: Expansion, step: np.ndarray) -> np.ndarray:
    """What the step adds to the error of slopes that compare the units' levels, as rows.

    The posterior allows for the differences that it sees, but a lagged outcome hides most.
    """
    weights, ordinary = about.weights, target.ordinary
    means = summing(target.unit) @ target.own_x / np.diff(target.offsets)[:, None]
    before = about.sieve.projector[0] @ draws["unit_mean"]
    paths = np.array([before, before + weights.spread(step)[:, 0]])
    paths -= np.average(paths, axis=1, weights=ordinary)[:, None]
    old, new = np.average((paths * means).sum(axis=2) ** 2, axis=1, weights=ordinary)
    rows = weights.units[:, :, 0] * ordinary[:, None] * np.sqrt(max(new - old, 0))
    rows[:, 0] = 0  # The mean level is that of these very units.
    return np.asarray(np.linalg.qr(rows, mode="r"))


def _doubt(
    echoes: Echoes, own: Noise, scores: np.ndarray, rows: np.ndarray, used: np.ndarray
) -> Noise:
    """The error that comes of learning the echoes' responses from the same rows.

    It is in those terms' paths, and in others' as far as their weights go along. A level has as
    much of it as its score goes with the cause: of skewed errors, the long tail has most.
    """
    (degree, term), along = np.nonzero(used), echoes.causes.T @ scores
    nearest = (np.abs(along) / (scores.std(axis=0) + 1e-30) * used.T[echoes.terms]).argmax(axis=1)
    along /= np.take_along_axis(along, nearest[:, None], 1) + 1e-300
    columns = (used.cumsum().reshape(used.shape) - 1)[nearest, echoes.terms].astype(int)
    spill = np.linalg.lstsq(rows[:, echoes.terms], rows)[0][:, term] * along[:, degree]
    return Noise(own.root[:, columns] * np.sqrt(echoes.doubts**2 - 1) @ spill, own.df)


def step_noises(
    draws: Draws,
    target: Target,
    about: Expansion,
    solved: Solution,
    echoes: Echoes | None,
    alike: list[Lookalike],
    horizon: int,
) -> list[Noise]:
    """The independent parts of the step's sampling error."""
    weights, used = about.weights, about.sieve.used
    sums = target, solved.scores, weights.scored, used, horizon
    own = own_noise(*sums)
    shared = shared_noise(*sums, own, weights.instruments)
    # A unit's slope on a slow term takes up the very errors that move the average's.
    least = about.serial.variances(solved.scores[:, 0], weights.scored, target.offsets)
    levels = own.root[:, : len(least)]
    levels *= np.sqrt(np.maximum(least / ((levels**2).sum(axis=0) + 1e-300), 1))
    noises = [own, shared]
    if echoes:
        noises.append(_doubt(echoes, own, solved.scores, weights.rows, used))
    noises = [noise.times(solved.response) for noise in noises]
    if about.serial.error:
        shapes = about.sieve.projector @ draws["average"].mean(axis=(0, 1)) + solved.step
        shapes[0] = 0
        noises.append(Noise(about.serial.error * shapes[used > 0][None], own.df))
    flat_paths = np.eye(used.shape[1], len(own.root))
    if echoes:
        noises.append(Noise(_level_errors(draws, target, about, solved.step) @ flat_paths, own.df))
    if alike:
        chance = np.array([_chance_error(target, about, each) for each in alike])
        noises.append(Noise(chance @ flat_paths, shared.df))
    return noises
