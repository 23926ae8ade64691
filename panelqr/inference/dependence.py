"""What dependence across units adds to the variance of a sum of scores.

Nobody has said which units are related. So the square of a sum over all of them is set against the
sum of their own squares, in several ways, and the largest excess that is beyond chance counts.
"""

from collections.abc import Iterator, Mapping
from itertools import pairwise

import numpy as np
from scipy import sparse

from panelqr.inference.feedback import kendall, neighbours, summing
from panelqr.inference.instruments import Instrument
from panelqr.inference.longrun import Noise, cosine_count, slow_cosines
from panelqr.samplers import Target

_LEAST_SHIFTS, _SHARED_COSINES = 40, 8
_LEAST_PERIODS, _MOST_PERSISTENCE = 15, 0.9
_MEDIAN_CHI_SQUARE = 0.4549
# The fit itself leaves weights and scores up to about this correlated, which many units would show.
_ARTEFACT = 0.03


def shifted_variance(target: Target, scores: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The variance of ``scores' weights``, from its values with the weights moved back in time.

    A shift keeps all dependence within each series, over time and across units, at every lag. So
    it sees slow common swings that the cosines average away. Weights are never taken from just
    ahead, where they may respond to the scores, and the median ignores a few lags that do matter.
    """
    length, starts = int(target.period.max()) + 1, target.offsets[:-1]
    if length < _LEAST_SHIFTS:
        return np.zeros((scores.shape[1], weights.shape[1]))
    means = np.add.reduceat(weights, starts) / np.diff(target.offsets)[:, None]
    spectrum = np.zeros((length // 2 + 1, scores.shape[1], weights.shape[1]), complex)
    for unit, (start, stop) in enumerate(pairwise(target.offsets)):
        series = np.zeros((length, scores.shape[1] + weights.shape[1]))
        series[target.period[start:stop]] = np.c_[
            scores[start:stop], weights[start:stop] - means[unit]
        ]
        left, right = np.split(np.fft.rfft(series, axis=0), [scores.shape[1]], axis=1)
        spectrum += left[:, :, None] * right[:, None].conj()
    sums = np.fft.irfft(spectrum, length, axis=0)[1 : 3 * length // 4]
    return np.median(sums**2, axis=0) / _MEDIAN_CHI_SQUARE


def _beyond_chance(sums: np.ndarray, parts: np.ndarray, errors: float) -> np.ndarray:
    """By how much the squares of ``sums`` over units exceed the sums of the units' own squares.

    Both have nearly independent copies on their first axis. The excess is a multiple of the second,
    and counts from so many standard errors on. With it comes the share of it that was kept.
    """
    size = parts.sum(axis=0) + 1e-300
    excess = np.maximum((sums**2).sum(axis=0) / size - 1, 0)
    noise = 2 * ((parts / size) ** 2).sum(axis=0)
    kept = np.maximum(1 - errors**2 * noise / (excess**2 + 1e-12), 0) * (excess > 0)
    return np.array([kept * excess, kept])


def _projected(target: Target, cosines: np.ndarray, values: np.ndarray) -> Iterator[np.ndarray]:
    """For each cosine of the calendar, the units' projections of some columns."""
    rows = np.arange(len(values))
    for cosine in cosines:
        yield sparse.csr_array((cosine[target.period], rows, target.offsets)) @ values


def _lasting(target: Target, influence: np.ndarray, sums: np.ndarray) -> np.ndarray:
    """What multiplies the variance of the part that units share, taking that for an AR(1).

    A slope that drifts swings too slowly for the cosines. ``sums`` has the columns' by period.
    """
    count, sums = len(sums), sums - sums.mean(axis=0)
    if count < _LEAST_PERIODS:
        return np.ones(sums.shape[1])
    earlier, later = neighbours(target.unit, target.period, 1)
    whole, own = ((each**2).sum(axis=0) + 1e-300 for each in (sums, influence))
    share = np.maximum(1 - own / whole, 1e-9)
    within = (influence[earlier] * influence[later]).sum(axis=0)
    rho = np.clip(((sums[1:] * sums[:-1]).sum(axis=0) - within) / (whole * share), -1, 1)
    rho = (rho + kendall(rho, count)).clip(1e-9)
    # Half of its sampling variance shrinks it, so that chance seldom widens an interval.
    rho -= (1 - (rho.clip(0, 1) * share) ** 2) / (count * share**2) / (2 * rho)
    lags, both = np.arange(1, count), np.clip([rho, within / own], 0, _MOST_PERSISTENCE)
    runs = 1 + 2 * both[..., None] ** lags @ (1 - lags / count)
    # The variance that this multiplies has the persistence of each unit's own part already.
    return np.maximum(np.divide(*(runs / (count - runs))), 1)


def _in_place(
    target: Target, cosines: np.ndarray, influence: np.ndarray, slopes: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """What dependence across units adds to each column's variance, as a multiple of it.

    It is measured period by period, and on the slow cosines (Driscoll and Kraay's variance).
    ``slopes`` marks the columns that are not the intercept's.

    Returns
    -------
    excess, sure : ndarray of shape (m,)
        The larger of the two, and a weight that reaches 1 when half of either is kept.
    projections : ndarray of shape (cosines, m)
        Those of the sum over units.
    """
    projections, own = np.zeros((2, len(cosines), influence.shape[1]))
    for k, units in enumerate(_projected(target, cosines, influence)):
        projections[k], own[k] = units.sum(axis=0), (units**2).sum(axis=0)
    by_period = summing(target.period)
    fast = _beyond_chance(sums := by_period @ influence, by_period @ influence**2, 1)
    # The intercept's slow swings are the factor's and the moving scale's, which forecasts follow.
    fast[0, slopes] *= _lasting(target, influence[:, slopes], sums[:, slopes])
    # The periods' test is the stronger, so the cosines' must be surer, or chance gets two tries.
    excess, kept = np.maximum(fast, _beyond_chance(projections, own, 2))
    return excess, np.minimum(2 * kept, 1), projections


def _crossed(
    target: Target, cosines: np.ndarray, scores: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The same for ``scores' weights``, were units related alike at every slow frequency.

    A law's weights lie on two or three cosines, too few to show that its adopters share errors.
    So each is set against the scores on every cosine, as in Beck and Katz's (1995) variance. With
    the excess comes the variance on these cosines, of which it is a multiple.
    """
    errors, paths = (np.array([*_projected(target, cosines, each)]) for each in (scores, weights))
    power = (errors**2).mean(axis=1) + 1e-300
    errors /= np.sqrt(len(cosines) * power)[:, None]
    # Axes: the weights' cosine and the scores', the column of scores and that of weights.
    sums, parts = (
        np.tensordot(paths**k, errors**k, (1, 1)).transpose(0, 2, 3, 1)
        * power[:, None, :, None] ** (k / 2)
        for k in (1, 2)
    )
    sums, parts = (each.reshape(-1, *each.shape[2:]) for each in (sums, parts))
    excess = _beyond_chance(sums, parts, 1)[0] - paths.shape[1] * _ARTEFACT**2
    return excess.clip(0), parts.sum(axis=0) * np.divide(*cosines.shape) ** 2


def shared_noise(
    target: Target,
    scores: np.ndarray,
    weights: np.ndarray,
    used: np.ndarray,
    horizon: int,
    own: Noise,
    lagged: Mapping[int, Instrument] | None = None,
) -> Noise:
    """What the error of ``(scores' weights)[used]`` has beyond ``own``, that of unrelated units.

    ``lagged`` has the instruments of the terms that respond to earlier scores.
    """
    (left, right), length = np.nonzero(used), int(target.period.max()) + 1
    # Persistence raises a sum and its parts alike, so a short panel can use more cosines for this.
    count = max(cosine_count(length, horizon), min(_SHARED_COSINES, length // 2))
    variance, cosines = (own.root**2).sum(axis=0) + 1e-300, slow_cosines(length, count)
    shifted = shifted_variance(target, scores, weights)[left, right] / variance - 2.7 / length**0.5
    if lagged:
        # Weights that respond to scores give all units one pattern in time, which is no shock.
        found, totals = [*lagged.values()], summing(target.period)
        patterns = np.column_stack([each.pattern() for each in found])
        influence = found[0].fits.rest(scores.astype(float))[:, left] * weights[:, right]
        influence -= patterns @ np.linalg.lstsq(totals @ patterns, totals @ influence)[0]
        # Out of place, such weights no longer cancel their bias, which would pass for variance.
        shifted[np.isin(right, list(lagged))] = 0
        crossed = np.zeros(len(left))  # Every term's weights hold a little of theirs.
    else:
        influence = scores[:, left] * weights[:, right]
        crossed, slow = (each[left, right] for each in _crossed(target, cosines, scores, weights))
        crossed *= np.minimum(slow, variance) / variance
    excess, sure, shared = _in_place(target, cosines, influence, right > 0)
    excess = np.max([excess, crossed, sure * (shifted - 1)], axis=0) * variance * (length > 3)
    shared *= np.sqrt(excess / np.maximum((shared**2).sum(axis=0), 1e-300))
    return Noise(shared, max(len(shared), 6))
