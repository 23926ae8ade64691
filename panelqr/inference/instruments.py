r"""An instrument for a term that echoes earlier errors, as a lagged outcome does.

.. math:: z = Mx + M \Gamma \Psi' Q x, \qquad
          (Q \circ \Psi' Q \Psi)\, \gamma = -\operatorname{diag}(Q \Psi), \qquad Q = WM

M takes out a unit's level and loadings, and so mixes later values of x into each row. Those hold
the row's error, by the lower triangle of Psi, which biases the slope (Nickell, 1981). So does the
upper one, if the error holds earlier values. With gamma on the diagonal of Gamma, the second part
of z takes that out of every row, so the errors may be of any size in any period. Only Psi's shape
counts.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.sparse import linalg

from panelqr.inference.unit_fits import UnitFits, echoed

# A unit with hardly more rows than it has columns gets no larger a correction than this allows.
_LEAST_GAIN = 0.01
_TOLERANCE, _MOST_ITERATIONS, _PROBES = 0.02, 20, 8


def _relative(fits: UnitFits) -> np.ndarray:
    """W, as a column: the weights over their unit's mean."""
    lengths = np.diff(fits.offsets)
    means = np.add.reduceat(fits.weights, fits.offsets[:-1]) / lengths
    return (fits.weights / (means + 1e-300).repeat(lengths))[:, None]


def _gamma(response: np.ndarray, fits: UnitFits) -> tuple[np.ndarray, np.ndarray]:
    """Gamma by row, and by unit how far a constant in it moves the sum of its equations."""
    (count, columns), lengths, weights = fits.x.shape, np.diff(fits.offsets), _relative(fits)
    sums, echo = partial(np.add.reduceat, indices=fits.offsets[:-1]), partial(echoed, response)
    # Q is the weights, less left times right'.
    left, right = np.zeros(fits.x.shape), fits.x * fits.weights[:, None]
    for k in range(columns):
        left += weights * fits.x[:, [k]] * fits.inverse[:, k].repeat(lengths, axis=0)
    ahead = echo(right, fits.offsets, -1)
    whole = echoed(response**2, weights, fits.offsets, -1)[:, 0]
    middle = whole - (echo(left, fits.offsets, -1) * ahead).sum(axis=1)

    def product(gamma: np.ndarray) -> np.ndarray:
        moved = weights * fits.rest(echo(gamma[:, None] * right, fits.offsets))
        return weights[:, 0] * middle * gamma - (left * echo(moved, fits.offsets, -1)).sum(axis=1)

    energy = np.atleast_2d(response**2).sum(axis=0).cumsum()[lengths - 1]
    ridge = _LEAST_GAIN * weights[:, 0] * energy.repeat(lengths)
    diagonal = np.maximum((weights[:, 0] - (left * right).sum(axis=1)) * middle, 0) + ridge + 1e-300
    wanted, operator = (left * ahead).sum(axis=1), partial(linalg.LinearOperator, (count, count))
    gamma = linalg.cg(
        operator(lambda each: product(each) + ridge * each, dtype=float),
        wanted,
        rtol=_TOLERANCE,
        maxiter=_MOST_ITERATIONS,
        M=operator(lambda each: each / diagonal, dtype=float),
    )[0]
    # Whatever the ridge leaves in single rows must cancel in their sum.
    slopes = product(np.ones(count))
    gains = np.maximum(sums(slopes), _LEAST_GAIN * sums(whole) + 1e-300)
    return gamma + (sums(wanted - slopes * gamma) / gains).repeat(lengths), gains


@dataclass(frozen=True)
class Instrument:
    """z, for a term's ``values`` by row. The ``causes`` are the errors that it echoes."""

    values: np.ndarray
    causes: np.ndarray
    response: np.ndarray
    fits: UnitFits
    gamma: np.ndarray
    gains: np.ndarray

    @classmethod
    def of(
        cls, values: np.ndarray, causes: np.ndarray, response: np.ndarray, fits: UnitFits
    ) -> "Instrument":
        """With the gamma that the response and the units' columns call for."""
        return cls(values, causes, response, fits, *_gamma(response, fits))

    def _parts(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        own = self.fits.rest(np.ascontiguousarray(values[:, None]))
        ahead = echoed(self.response, _relative(self.fits) * own, self.fits.offsets, -1)
        return own[:, 0], self.fits.rest(self.gamma[:, None] * ahead)[:, 0]

    @property
    def correction(self) -> np.ndarray:
        """The second part of z."""
        return self._parts(self.values)[1]

    def pattern(self) -> np.ndarray:
        """Each row's mean of z times the residual, up to a factor. Only a unit's sum is zero.

        It is simulated, to about a third of the error that its sums by period have in the data.
        """
        rng, total = np.random.default_rng(0), np.zeros(len(self.values))
        # A score is bounded, so it goes with an error by that one's size, and not its square.
        sizes = np.sqrt(np.abs(self.causes))[:, None]
        for _ in range(_PROBES):
            errors = rng.choice([-1.0, 1.0], sizes.shape) * sizes
            z = sum(self._parts(echoed(self.response, errors, self.fits.offsets)[:, 0]))
            total += z * self.fits.rest(errors)[:, 0]
        return total
