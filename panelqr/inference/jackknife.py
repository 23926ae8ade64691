r"""The half-panel jackknife (Dhaene and Jochmans, 2015), for terms that respond to earlier errors.

.. math:: W + k \, (W - W^{1/2})

The error of a unit's level stays in the scores, and a lagged outcome echoes it. Weights that treat
each half of a unit as a unit have twice that bias.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from panelqr.inference.clusters import clustered_noise
from panelqr.inference.feedback import demean, responding, typical_length
from panelqr.inference.longrun import Noise, cosine_count
from panelqr.inference.nuisance import effect_groups
from panelqr.samplers import Target

# Halves of fewer rows than this say too little.
_LEAST_ROWS = 6
# J cosines leave out no more of a jackknife's variance than this over J times what they find.
_MOST_MISSED = 3.0


def _groups(target: Target) -> list[np.ndarray]:
    return [target.unit, *effect_groups(target) * (target.n_units > 1)]


def lagged_terms(target: Target, errors: np.ndarray, horizon: int) -> np.ndarray:
    """The positions of the terms to jackknife, given errors in their units' scales."""
    if typical_length(target.unit) < _LEAST_ROWS:
        return np.zeros(0, int)
    rows = demean(np.c_[np.clip(errors, -4, 4), target.boxed_x], _groups(target), target.weights)
    rows[:, 1:] /= target.relative_scale[target.unit, None]
    return np.flatnonzero(responding(rows[:, 1:], rows[:, 0], target.unit, target.period, horizon))


@dataclass(frozen=True)
class Jackknife:
    """The weights of whole units and of their halves, each of shape (n, p).

    The bias arises in ``terms``. At horizon h only T - h of a unit's T errors reach its regressors,
    so halves have less than twice the bias: ``overlap`` is (h - 1) / T.
    """

    whole: np.ndarray
    halved: np.ndarray
    terms: np.ndarray
    overlap: float

    @cached_property
    def _spill(self) -> np.ndarray:
        """The bias reaches the other terms as far as their errors go with those of ``terms``."""
        return np.linalg.lstsq(self.whole[:, self.terms], self.whole)[0]

    def combined(self, whole: np.ndarray, halved: np.ndarray) -> np.ndarray:
        """The jackknife of anything by row and term."""
        reach = min(1 + 2 * self.overlap, 1.5)
        return whole + reach * (whole - halved)[:, self.terms] @ self._spill

    def taken_by_biases(self, target: Target, scores: np.ndarray, scales: np.ndarray) -> np.ndarray:
        """What each row's influence loses when both estimators are taken at their own solutions.

        At the jackknife's solution, much of the variance of their biases cannot be seen.
        """
        x = demean(target.boxed_x, _groups(target), target.weights / scales) / scales[:, None]
        both = (rows * (x @ (scores @ rows))[:, None] for rows in (self.whole, self.halved))
        return self.combined(*both)

    def further_noise(
        self, target: Target, influence: np.ndarray, shares: np.ndarray, found: Noise, horizon: int
    ) -> Noise:
        """The part of the step's error that the cosines of time, which gave ``found``, cannot see.

        The errors of one half multiply those of the other, which shows only in whole units' sums.
        Those also hold true differences between units, so a long panel takes little from them.
        """
        sums = clustered_noise(influence[:, self.terms], shares[:, self.terms], [target.unit])
        total, seen = ((root**2).sum(axis=0) for root in (sums.root, found.root[:, self.terms]))
        cosines = max(cosine_count(int(typical_length(target.unit)), horizon), 1)
        missed = np.clip(total - seen, 0, _MOST_MISSED / cosines * seen)
        root = sums.root * np.sqrt(missed / np.maximum(total, 1e-300)) @ self._spill
        return Noise(np.pad(root, ((0, 0), (0, influence.shape[1] - root.shape[1]))), sums.df)
