"""The step of the average that brings the equally weighted scores to zero.

A row has pulled its unit's level and scale towards itself, which makes residuals too narrow and
flattens tail effects. With those pulls undone, residuals are too wide, by the error of the fit.
So the step is found with that error, and again with about twice its variance, and extrapolated to
none (Cook and Stefanski, 1994).
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from panelqr.equations.smoothed_loss import residuals_of, smoothed_density, smoothed_scores
from panelqr.inference.expansion import Draws, Expansion, common_paths
from panelqr.inference.response import step_response
from panelqr.numerics.roots import find_root
from panelqr.numerics.stacks import premultiplied
from panelqr.samplers import Target

# A little added variance keeps Monte Carlo error from flipping the signs of small residuals.
_BLUR = 0.15
# Scores are also smoothed by a kernel this wide, in SDs, over the fifth root of the rows. That
# makes the tails' slopes less noisy, and the extrapolation takes its bias away too.
_BANDWIDTH = 1.5
_NUDGE = 0.02  # In SDs, for a difference quotient.
_FURTHEST = 10.0  # A level is taken to hold at least its share of rows over this.
_SETTLED = 0.2  # In standard errors.


class Solution(NamedTuple):
    """The step, and what its sampling error is made of.

    Attributes
    ----------
    step : ndarray of shape (K, p)
        On the sieve.
    widening : ndarray of shape (L,)
        What every row's quantiles move by before the step, in the row's scale.
    scores : ndarray of shape (n, K)
        Those at the solution, over the density of the residuals that they are made from.
    response : ndarray of shape (m, m)
        Takes an error of the sums of scores to the step's, in the m coefficients that are used.
    solved : bool
        Whether a root was found for every coefficient.
    """

    step: np.ndarray
    widening: np.ndarray
    scores: np.ndarray
    response: np.ndarray
    solved: bool


class _Equations:
    """The sums of scores as a function of the step."""

    def __init__(self, draws: Draws, target: Target, about: Expansion, sizes: np.ndarray) -> None:
        self._target, self._about, self._sizes, weights = target, about, sizes, about.weights
        self._paths = draws["unit_mean"], common_paths(draws, target)
        self._growth = (about.shape @ target.boxed_x.mean(axis=0)) ** 2
        # Moving the units does not use up the part of the step that their rows cannot see.
        seen = np.tensordot(weights.units, weights.shares, ((0, 2), (0, 1)))
        self._unseen = np.eye(target.x.shape[1]) - seen
        self._unseen[target.common, target.common] -= 1
        # The posterior's differences between units hold the bias of a term that echoes errors, so
        # they may not stand in for what the scores cannot see.
        echoing = np.isin(target.varying, [*weights.instruments])
        paths = about.sieve.projector @ self._paths[0][:, :, echoing]
        paths -= paths.mean(axis=0)
        self._differences = np.einsum("ikq,ipq->kp", paths, weights.units[:, :, echoing])
        # The errors' SD, were they Gaussian with the density that they have where it is sharpest.
        self._normal = np.exp(-(special.ndtri(target.levels) ** 2) / 2) / np.sqrt(2 * np.pi)
        # A grid of one tail would make that too wide, so it is at most the pilot's.
        self._sds = min((self._normal / about.density).min(), 1) * about.scales

    def _widening(self, scores: np.ndarray, density: np.ndarray) -> np.ndarray:
        """What gives the levels their shares of all rows, calm or wild, by a Newton step.

        The step itself is shared so that units' quantiles move little, and cannot widen them.
        """
        target, sieve = self._target, self._about.sieve
        weights = target.weights / target.calm
        below = target.levels - weights @ scores / weights.sum()
        below = np.clip(below, target.levels / _FURTHEST, 1 - (1 - target.levels) / _FURTHEST)
        move = (special.ndtri(target.levels) - special.ndtri(below)) * self._normal / density
        return sieve.shapes @ (sieve.projector @ move)

    def _residuals(self, step: np.ndarray, widening: np.ndarray) -> np.ndarray:
        about, target, shapes = self._about, self._target, self._about.sieve.shapes
        own = self._paths[0] + premultiplied(shapes, about.weights.spread(step))
        own += widening[:, None] * self._sizes[:, None, target.varying]
        common = self._paths[1] + shapes @ step[:, target.common]
        common += np.outer(widening, self._sizes[0, target.common])
        residuals = residuals_of(target, own, common, about.shift - about.weights.given @ step[0])
        residuals += about.pull(residuals)
        return residuals

    def solve(
        self, start: np.ndarray, widening: np.ndarray, added: float, used: np.ndarray
    ) -> Solution:
        """For the ``used`` coefficients, with so many times the fit's variance added to its own."""
        about, levels = self._about, self._target.levels
        weights, step, residuals = about.weights, start.copy(), self._residuals(start, widening)
        variance, bandwidths = about.variance * added, _BANDWIDTH * len(residuals) ** -0.2
        variance[0] += (bandwidths * self._sds) ** 2 * (1 + added) / (1 + _BLUR)
        smoothed = partial(smoothed_scores, levels=levels, variance=variance, growth=self._growth)
        density = smoothed_density(residuals, levels, variance[0], about.scales)
        widening = widening + self._widening(smoothed(residuals), density)
        residuals = self._residuals(start, widening)
        smoother = (about.sieve.projector / density).T.astype(np.float32)
        first = smoothed(residuals)
        runs = np.zeros(used.shape)
        if about.even:
            change = (smoothed(about.even(residuals)) - first) @ smoother
            runs[:, 1:] = change.T @ weights.scored[:, 1:]
        residuals += (_NUDGE * self._sds).astype(np.float32)[:, None]
        rows = weights.rows / np.sqrt(about.scales)[:, None]
        response = step_response(rows, smoothed(residuals) - first, about.sieve)
        scores = np.empty((len(rows), len(used)), np.float32)

        def sums(by_level: np.ndarray) -> np.ndarray:
            np.matmul(by_level, smoother, out=scores)
            # A residual about the other rows' level moves faster than one about all rows'.
            scores[:, 0] *= 1 - about.leverage
            total = scores.T @ weights.scored + runs
            return (total - step @ self._unseen.T + self._differences)[used]

        def in_errors(point: np.ndarray) -> np.ndarray:
            step[used] = point * errors
            return sums(smoothed(self._residuals(step, widening))) / errors

        rest = sums(first)
        errors = np.outer(scores.std(axis=0), np.linalg.norm(weights.rows, axis=0))[used] + 1e-12
        among = used[about.sieve.used > 0]
        guess = response[among][:, among] * errors[:, None] / errors
        # Scores are bounded and densities steep in a tail, so plain Newton steps can overshoot.
        found, solved = find_root(in_errors, step[used] / errors, rest / errors, guess, _SETTLED)
        step[used] = found * errors
        return Solution(step, widening, scores, response, solved)


def solve_step(draws: Draws, target: Target, about: Expansion, sizes: np.ndarray) -> Solution:
    """The step, extrapolated to a fit that has no error.

    ``sizes``, of shape (N, p), are each unit's coefficients that give its rows their scales.
    """
    equations, whole = _Equations(draws, target, about, sizes), about.sieve.used > 0
    # Where a few wild periods decide the slopes' shapes, their equations may have no root. Those
    # shapes then stay the posterior's, so that the quantiles still hold their shares.
    plain = whole.copy()
    plain[1:, 1:] = False
    # The smoother equations can lead the way to a root that the sharper ones miss.
    for used, first in ((whole, _BLUR), (whole, 1 + _BLUR), (plain, _BLUR)):
        lead = equations.solve(np.zeros(used.shape), 0 * target.levels, first, used)
        # Both widen again from there, alike, for what the step has done to the levels' shares.
        near, far = (equations.solve(*lead[:2], added, used) for added in (_BLUR, 1 + _BLUR))
        if solved := near.solved and far.solved:
            break
    if about.weights.instruments:
        # Where a lag has stood in for the units' levels, the density at the solution makes
        # intervals cover a little less than they claim, and that at the posterior a little more.
        wider = lead.scores.std(axis=0) / (near.scores.std(axis=0) + 1e-30)
        near = near._replace(scores=near.scores * np.sqrt(np.maximum(wider, 1)))
    both = zip(near[:3], far[:3], strict=True)
    step, widening, scores = ((2 + _BLUR) * a - (1 + _BLUR) * b for a, b in both)
    return Solution(step, widening, scores, far.response, solved and used is whole)
