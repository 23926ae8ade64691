"""The panel average as an estimator in its own right: each unit's check loss, equally weighted.

Pooling weights units by their precision. Here every unit instead takes a Newton step on its own
check loss, and the steps are averaged. To first order the result is free of the prior, and its
error is a weighted sum of the rows' scores.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from panelqr.data.fences import FAR_SCALE
from panelqr.equations.loadings import unexpected_variance
from panelqr.inference.echoes import Echoes
from panelqr.inference.feedback import summing
from panelqr.inference.instruments import Instrument
from panelqr.inference.nuisance import (
    NEGLIGIBLE,
    Loaded,
    Tangent,
    own_shares,
    row_weights,
)
from panelqr.inference.own_slopes import echoed_widths, instruments, split_echoes
from panelqr.inference.pilot import Pilot
from panelqr.inference.slope_traits import leaning_slopes
from panelqr.inference.tempering import level_shares
from panelqr.inference.unit_fits import UnitFits
from panelqr.numerics.algebra import unit_grams, unit_products
from panelqr.samplers import Target

# A unit's step has a ridge this many times wider than the hierarchy. It matters only where the
# unit's rows cannot tell a coefficient. The intercept's is wider still, as for a fixed effect.
_SLOPE_RIDGE, _INTERCEPT_RIDGE, _LEAST_VARIANCE = 10.0, 100.0, 0.02
_PER_ROOT_UNIT = 4.0  # With many units, a slope's is this times the root of their number.
_HIDDEN = 1e4  # The variance of trends that a lag hides, in an error's: it leaves them free.
_CHANCE = 1.5  # In standard errors.


@dataclass(frozen=True)
class Sieve:
    """Polynomials in the levels' normal scores, on which the steps are smoothed.

    Attributes
    ----------
    shapes : ndarray of shape (L, K)
        A constant first. They are orthogonal under the precision of each level's quantile.
    projector : ndarray of shape (K, L)
        Takes a path to its coefficients.
    used : ndarray of shape (K, p)
        1 where a term has that polynomial.
    """

    shapes: np.ndarray
    projector: np.ndarray
    used: np.ndarray


def sieve(target: Target, density: np.ndarray) -> Sieve:
    """The degree grows with the fourth root of the sample, and the intercept has two more."""
    levels, degree = target.levels, int(np.clip(len(target.y) ** 0.25 / 2.5, 2, 5))
    size = min(degree + 3, len(levels))
    scores = special.ndtri(levels)
    weights = np.sqrt(level_shares(levels)) * density / np.sqrt(levels * (1 - levels))
    weights /= np.linalg.norm(weights)
    powers = np.vander((scores - scores.mean()) / (np.ptp(scores) or 1), size, increasing=True)
    orthogonal = np.linalg.qr(weights[:, None] * powers)[0]
    orthogonal *= np.sign(orthogonal[0, 0])
    used = np.ones((size, target.x.shape[1]))
    used[degree + 1 :, 1:] = 0
    return Sieve(orthogonal / weights[:, None], orthogonal.T * weights, used)


@dataclass(frozen=True)
class Weights:
    """How rows and units enter the average's step, and how the units share it.

    Attributes
    ----------
    rows, scored : ndarray of shape (n, p)
        What each row's score over the density adds to the step. The second has its unit's scale
        as it would be without the row, or else a tail row would raise its own weight.
    units : ndarray of shape (N, p, q)
        What each unit's error adds. They sum to the identity's columns for the varying terms, and
        are all equal in a long panel. A common term's error adds itself.
    shares : ndarray of shape (N, q, p)
        Each unit's part in a change of the average. They average to the identity's rows. A unit
        moves where its own rows say least, so that its quantiles move as little as they can. But
        all move alike for a step that is beyond chance.
    varying : ndarray of shape (q,)
        As in ``Target``.
    shifts : list of ndarray of shape (values, p)
        What each shift gives up for a change of the average, to the same end.
    loadings, given : ndarray of shapes (N, K, p) and (n, p)
        What the loadings do, if the model has any; and so each row, in all.
    instruments : dict
        Those of the terms that echo errors, by position.
    free, left_out : ndarray of shape (p,)
        The terms that shared effects leave something of; and as in ``Tangent``.
    """

    rows: np.ndarray
    scored: np.ndarray
    units: np.ndarray
    shares: np.ndarray
    varying: np.ndarray
    shifts: list[np.ndarray]
    loadings: np.ndarray
    given: np.ndarray
    instruments: dict[int, Instrument]
    free: np.ndarray
    left_out: np.ndarray

    def spread(self, change: np.ndarray) -> np.ndarray:
        """Take changes in the average, of shape (..., K, p), to the units': (..., N, K, q)."""
        return np.moveaxis(np.tensordot(change, self.shares, (-1, -1)), -2, -3)

    def centred(self, changes: np.ndarray) -> np.ndarray:
        """Changes of shape (..., N, K, q), less what they would do to the average."""
        average = np.zeros((*changes.shape[:-3], changes.shape[-2], self.shares.shape[2]))
        average[..., self.varying] = changes.mean(axis=-3)
        return changes - self.spread(average)


def _given_up(
    target: Target,
    precision: np.ndarray,
    moved: np.ndarray,
    loaded: Loaded,
    tangent: Tangent,
    lagged: list[int],
) -> tuple[list[np.ndarray], np.ndarray, np.ndarray]:
    """Each shift's least-squares share of columns of moves by row, the loadings', and the sum.

    All shares are about their means.
    """
    shifts, given = [], np.zeros(moved.shape)
    for part in target.shifts:
        entries = part.entries(loaded[1] if loaded else None, target.unit) * np.ones(len(moved))
        total = summing(part.codes(target), entries * precision)
        values = total @ (moved - given) / np.maximum(total @ entries, 1e-300)[:, None]
        shifts.append(values - values.mean(axis=0))
        given += entries[:, None] * shifts[-1][part.codes(target)]
    if loaded is None:
        return shifts, np.zeros(0), given
    grams = unit_grams(tangent.factors, precision, target.offsets)
    sums = unit_products(tangent.factors, moved - given, precision, target.offsets)
    loadings = np.linalg.solve(grams + np.diag(tangent.loading_ridge), sums)
    # A lag's sums hold the errors, which loadings freer than their prior would hide from the step.
    prior = tangent.sizes**2 / (unexpected_variance(target, loaded[1]) + 1e-12)
    loadings[..., lagged] = np.linalg.solve(grams + np.diag(prior), sums[..., lagged])
    loadings -= loadings.mean(axis=0)
    given += np.einsum("nk,nkj->nj", tangent.factors, loadings[target.unit])
    return shifts, loadings * tangent.sizes[:, None], given


def _evened(
    target: Target, shares: np.ndarray, grams: np.ndarray, influence: np.ndarray
) -> np.ndarray:
    """The shares, made equal as far as a slope's step is beyond chance, and so a bias."""
    chance = _CHANCE**2 * (influence**2).sum(axis=0) / (influence.sum(axis=0) ** 2 + 1e-300)
    bias, means = np.maximum(1 - chance[target.varying], 0), grams[:, 0] / grams[:, :1, 0]
    even = np.tile(np.eye(len(bias)), (len(grams), 1, 1))
    even[:, 0] -= means - means.mean(axis=0)
    bias[0], shares = 0, shares.copy()
    shares[:, :, target.varying] += bias * (even - shares[:, :, target.varying])
    return shares


def step_weights(
    target: Target,
    scales: np.ndarray,
    pilot: Pilot,
    covariance: np.ndarray,
    echoes: Echoes | None,
    loaded: Loaded,
    residuals: np.ndarray,
) -> Weights:
    """Weights from each row's scale, the pilot's scales, and Sigma.

    The ``residuals``, at a central level, show which units share shocks, and decide how the units
    share the step.
    """
    unheeded = echoed_widths(target, pilot.widths, echoes) if echoes else np.ones(len(scales))
    x, curvature = target.own_x, target.weights * unheeded / scales
    grams = unit_grams(x, curvature, target.offsets)
    lagged, outcomes = (echoes.terms, echoes.outcomes) if echoes else ([], [])
    variances = covariance.diagonal()
    width = variances + _LEAST_VARIANCE * target.reference**2
    width *= np.r_[_INTERCEPT_RIDGE, np.full(len(width) - 1, _SLOPE_RIDGE)]
    # A unit that is set apart is hardly pooled, so its wider prior earns it no more of the step.
    # A giant keeps its posterior's error: any share of that would swamp the others.
    spread = np.where(
        target.apart, np.minimum(target.relative_scale, FAR_SCALE) ** 0.5, target.spread
    )
    own = own_shares(target)
    free = own > NEGLIGIBLE
    errors = np.clip(residuals / scales, -3, 3)
    squares = variances + pilot.population[target.varying] ** 2
    leaning = leaning_slopes(target, errors * scales, squares, outcomes)
    tangent = Tangent.at(target, loaded, free, echoes, errors * scales, leaning)
    ridge = np.outer(pilot.unit_scale / spread**2, np.r_[1 / width, tangent.loading_ridge])
    inverse = UnitFits(x, curvature, target.offsets, ridge[:, : len(width)]).inverse
    shares = inverse @ np.linalg.inv(inverse.mean(axis=0))
    follow = inverse @ unit_products(x, target.common_x, curvature, target.offsets)
    shares = target.joined(shares, shares @ follow.mean(axis=0) - follow)
    # What the ridge pools of true differences is a bias, which must shrink as the error does.
    wider = max(_PER_ROOT_UNIT * target.n_units**0.5 - _SLOPE_RIDGE, 0) * variances
    # But a lagged outcome has more bias in own slopes, so it is pooled where units agree.
    wanted = np.where(np.isin(target.varying, outcomes), _SLOPE_RIDGE * variances, width + wider)
    ridge[:, 1 : len(width)] *= (width / wanted)[1:]
    if lagged:  # It stands in for the units' levels, which the hierarchy then makes far too alike.
        ridge[:, 0] /= _INTERCEPT_RIDGE
    # Only differences between units tell a mostly common term from the factor, so it pools more.
    ridge[:, : len(width)] /= np.where(free, own, 1)[target.varying]
    fits, found = UnitFits(np.c_[x, tangent.factors], curvature, target.offsets, ridge), {}
    if echoes:
        unequal = 0.0
        if loaded:  # One crash says nothing of a factor's usual size.
            sizes = stats.median_abs_deviation(loaded[0], scale="normal")
            unequal = unexpected_variance(target, loaded[1]) @ sizes**2
            unequal += _HIDDEN * pilot.shocks.trending
        fits = split_echoes(target, fits, echoes, free, unequal * spread**2 / pilot.unit_scale)
        found = instruments(target, fits, echoes)
    rows = row_weights(target, fits, tangent, found) * unheeded[:, None]
    shares = _evened(target, shares, grams, rows * errors[:, None])
    units, boxed = unit_products(rows, x, 1 / scales, target.offsets), target.boxed_x
    moved, own_boxed = np.zeros(rows.shape), boxed[:, target.varying]
    for k in np.flatnonzero(free):
        moved[:, k] = np.einsum("nk,nk->n", own_boxed, shares[:, :, k][target.unit])
        moved[:, k] += boxed[:, k] * (k in target.common)
    # A unit that fits almost exactly would have the shifts follow it, whatever that cost the rest.
    sizes = np.where(target.ordinary[target.unit], scales, np.maximum(scales, 1))
    given = _given_up(target, target.weights / sizes**2, moved, loaded, tangent, lagged)
    # A weight grows with its unit's scale as far as the unit's rows, and not the ridge, decide it.
    decided = np.zeros((target.n_units, rows.shape[1]))
    decided[:, target.varying] = (1 - fits.inverse.diagonal(0, 1, 2) * fits.ridge)[:, : len(width)]
    scored = rows * (1 - pilot.scale_pull[:, None] * decided[target.unit])
    return Weights(
        rows, scored, units, shares, target.varying, *given, found, free, tangent.left_out
    )
