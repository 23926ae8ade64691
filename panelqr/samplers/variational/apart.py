"""What the Gaussian leaves out, and approximates given the rest: loadings, and large effects."""

import numpy as np

from panelqr.equations.absorbed import Absorbed
from panelqr.equations.loadings import factors_of
from panelqr.equations.shifts import restricted
from panelqr.equations.state import State, Target
from panelqr.numerics.stacks import inverses
from panelqr.samplers.steps.loadings import Conditional, conditional
from panelqr.samplers.steps.trades import traded_part

# An effect of more levels than this would make the Gaussian's dense block slow.
_MOST_LEVELS = 100


class Apart:
    """The parts outside the Gaussian.

    Attributes
    ----------
    joint : Target
        The target without the large effects.
    doubt : dict of ndarray
        The precision that the loadings' variance adds to the first factor's values. Without it,
        slight loadings on a huge factor could fit the units' slopes on a regressor that they share.
    """

    def __init__(self, state: State, target: Target) -> None:
        large = (p for p in target.shifts if len(p.values(state)) > _MOST_LEVELS)
        self._effects = [part for part in large if isinstance(part, Absorbed)]
        self.joint = restricted(target, (p for p in target.parts if p not in self._effects))
        self._target, self._own = target, Conditional(*np.zeros((3, 0, 0, 0)))
        self.doubt: dict[str, np.ndarray] = {}
        self._means: dict[str, np.ndarray] = {}
        self._variances: dict[str, np.ndarray] = {}

    def improve(
        self, state: State, scores: np.ndarray, curvature: np.ndarray, share: float
    ) -> np.ndarray:
        """Take a share of each one's Newton step. It returns what the rows have moved by."""
        target, moved = self._target, np.zeros(len(scores))
        if state.loadings is not None:
            own = conditional(state, target, curvature)
            step = share * own.mean(state, target, scores)
            state.loadings = self._means["loadings"] = state.loadings + step
            moved += own.rows(target, step)
            first, unsure = factors_of(target)[0], (own.root[:, :, 0] ** 2).sum(axis=1)
            rows = target.period, curvature * unsure[target.unit]
            self.doubt[first.name] = np.diag(np.bincount(*rows, len(first.values(state))))
        for part in self._effects:
            (on, _, gradient), codes = part.prior_terms(state, target), part.codes(target)
            variance = self._variances[part.name] = 1 / (on + np.bincount(codes, curvature))
            step = share * variance * (gradient + np.bincount(codes, scores - curvature * moved))
            part.put(state, part.values(state) + step)
            self._means[part.name] = part.values(state)
            moved += step[codes]
        return moved

    def variance(self, state: State, curvature: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        """What they add to the variance of each row's fit, given that of the units' levels."""
        target, total = self._target, np.zeros(len(curvature))
        if state.loadings is not None:
            self._own = own = conditional(state, target, curvature, inverses(covariance))
            self._means |= {part.name: part.values(state).copy() for part in factors_of(target)}
            total += (np.einsum("nkj,nj->nk", own.root[target.unit], own.design) ** 2).sum(axis=1)
        return sum((self._variances[p.name][p.codes(target)] for p in self._effects), total)

    def followed(self) -> np.ndarray | float:
        """What the loadings' errors add to the covariance of the levels of each unit's path."""
        root = self._own.follow @ self._own.root.swapaxes(1, 2)
        return root @ root.swapaxes(1, 2) if root.size else 0.0

    def draw(self, rng: np.random.Generator, state: State) -> np.ndarray | float:
        """Draw them about their means. It returns how the levels of the units' paths follow."""
        for part in self._effects:
            sd = np.sqrt(self._variances[part.name])
            part.put(state, self._means[part.name] + sd * rng.standard_normal(len(sd)))
        if state.loadings is None:
            return 0.0
        noise = self._own.noise(rng)
        state.loadings = self._means["loadings"] + noise
        state.loading_offsets[:] = 0
        # A factor can go far by taking a shared term's place. Times the noise, that moves rows.
        target, taken = self._target, []
        for factor in factors_of(target):
            change = factor.values(state) - self._means[factor.name]
            taken.append(traded_part(state, target, factor, change)[target.varying])
        return np.einsum("ijk,ik->ij", self._own.follow, noise) - noise @ np.array(taken)
