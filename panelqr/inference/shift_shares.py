"""A projection's slope on an exposure times a series, from that series' timing alone.

The errors hold the series' next values times the same exposures. The loadings bend to fit them, and
the factor then takes part of the effect. So each period's gap between more and less exposed units,
the factor's part included, is regressed on the series, as a factor is on a term that all share.
"""

import numpy as np

from panelqr.equations.loadings import factors_of
from panelqr.inference.expansion import Draws, Expansion, common_paths, flat
from panelqr.inference.feedback import demean, summing
from panelqr.inference.longrun import Noise
from panelqr.inference.lookalikes import Lookalike
from panelqr.inference.nuisance import effect_groups
from panelqr.inference.timing import Timing
from panelqr.samplers import Target

_CLIP, _ROUNDS = 4.0, 2  # The first is in a row's scale.


def _errors(draws: Draws, target: Target, about: Expansion, step: np.ndarray) -> np.ndarray:
    """The central residuals after a step of shape (p,), with the shifts put back."""
    centre, shift = about.sieve.projector[0], about.shift - about.weights.given @ step
    own = centre @ draws["unit_mean"] + about.weights.shares @ step
    rest = target.y - shift - np.einsum("nk,nk->n", target.own_x, own[target.unit])
    rest -= target.common_x @ (centre @ common_paths(draws, target) + step[target.common])
    return shift + np.clip(rest - np.median(rest), -_CLIP * about.scales, _CLIP * about.scales)


def _slopes(
    draws: Draws,
    target: Target,
    about: Expansion,
    step: np.ndarray,
    timed: dict[int, Lookalike],
    horizon: int,
) -> tuple[np.ndarray, Noise] | None:
    """What takes the place of the central ``step`` for the ``timed`` columns, and its error.

    It is None if there are too few periods.
    """
    terms, periods, part = list(timed), np.unique(target.period), factors_of(target)[0]
    series = (each.series[periods, None] for each in timed.values())
    given = periods, target.drivers, draws, part, horizon
    timings = [found for each in series if (found := Timing.of(each - each.mean(), *given))]
    if not timings:
        return None
    errors = _errors(draws, target, about, step * ~np.isin(np.arange(len(step)), terms))
    weights = target.weights * target.ordinary[target.unit] / about.scales + 1e-9
    groups = [target.unit, *effect_groups(target)]
    values, gaps = demean(np.c_[errors, target.boxed_x[:, terms]], groups, weights), []
    for felt in (each.exposures[target.unit] for each in timed.values()):
        total = summing(target.period, weights * felt)[periods]
        gaps.append(total @ values / (total @ felt + 1e-300)[:, None])
    slopes = np.zeros(len(terms))
    for _ in range(_ROUNDS):  # Terms may share a series or exposures, so they are solved together.
        rests = (each[:, 0] - each[:, 1:] @ slopes for each in gaps)
        solved = [timing.solve(rest[None]) for timing, rest in zip(timings, rests, strict=True)]
        sums = np.array([rows[0] @ each for (rows, _), each in zip(solved, gaps, strict=True)])
        inverse = np.linalg.pinv(sums[:, 1:], rcond=1e-6)
        slopes = inverse @ sums[:, 0]
    # The equations' errors go together as the terms do.
    root = np.linalg.qr(values[:, 1:], mode="r")
    root *= np.abs([noise.root.item() for _, noise in solved]) / np.linalg.norm(root, axis=0)
    return slopes, Noise(root @ inverse.T, solved[0][1].df)


def by_timing(
    rng: np.random.Generator | None,
    draws: Draws,
    target: Target,
    about: Expansion,
    alike: list[Lookalike],
    horizon: int,
    change: np.ndarray,
) -> None:
    """Replace the timed terms' central part of each draw's ``change`` to the average, in place.

    Given ``rng``, the timing's error takes the place of the posterior's.
    """
    timed, step = {each.term + 1: each for each in alike if each.timed}, flat(change)[:, 0].mean(0)
    if not (timed and (found := _slopes(draws, target, about, step, timed, horizon))):
        return
    change[:, :, 0, list(timed)] = found[0]
    if rng:
        centres = about.sieve.projector[0] @ draws["average"][..., list(timed)]
        drawn = found[1].draw(rng, len(flat(centres))).reshape(centres.shape)
        change[:, :, 0, list(timed)] += drawn - centres + centres.mean(axis=(0, 1))
