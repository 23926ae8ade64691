r"""An instrument for a term that echoes earlier errors, as a lagged outcome does.

.. math:: z = Mx + \gamma \, M \Psi' M x, \qquad
          \gamma = -\operatorname{tr}(M \Psi) / \operatorname{tr}(M \Psi' M \Psi)

M takes out a unit's level and loadings, and so mixes later values of x into each row. Those hold
the row's error, by the lower triangular Psi, which biases the slope (Nickell, 1981). The second
part of z goes with the errors just as much, the other way. Only Psi's shape counts.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import signal

from panelqr.numerics.algebra import rows_by_length, unit_grams, unit_products, unit_regressions

# A unit with hardly more rows than it has columns gets no larger a correction than this allows.
_LEAST_GAIN = 0.01
_PROBES = 8


@dataclass(frozen=True)
class UnitFits:
    """M: each unit's weighted regression on the columns ``x``, with a ridge for each."""

    x: np.ndarray
    weights: np.ndarray
    offsets: np.ndarray
    ridge: np.ndarray

    @cached_property
    def inverse(self) -> np.ndarray:
        """Of each unit's Gram matrix, with the ridge."""
        grams = unit_grams(self.x, self.weights, self.offsets)
        return np.linalg.inv(grams + self.ridge[..., None, :] * np.eye(self.x.shape[1]))

    def rest(self, values: np.ndarray) -> np.ndarray:
        """What they leave of some columns."""
        return unit_regressions(self.x, values, self.weights, self.offsets, self.inverse)[1]

    def traces(self, matrices: np.ndarray) -> np.ndarray:
        """The trace of each unit's matrix times its inverse."""
        return np.einsum("ikj,ijk->i", self.inverse, matrices)


@dataclass(frozen=True)
class Response:
    """Psi: an error moves a term by ``impulses`` at leads 0, 1, ..., and each then decays.

    ``decay`` is a lag polynomial. A unit's rows are taken to follow each other without gaps.
    """

    impulses: np.ndarray
    decay: np.ndarray

    def filtered(self, values: np.ndarray, offsets: np.ndarray, way: int = 1) -> np.ndarray:
        """Psi times each unit's values, or its transpose if ``way`` is -1."""
        result = np.empty(values.shape)
        for table in rows_by_length(offsets):
            rows = table[:, ::way]
            result[rows] = signal.lfilter(self.impulses, self.decay, values[rows], axis=1)
        return result


@dataclass(frozen=True)
class Instrument:
    """z, for a term's ``values`` by row.

    ``sizes`` multiply the columns of Psi within the traces, where some periods' errors are larger.
    ``ridge`` holds each unit's own slope on the term.
    """

    values: np.ndarray
    response: Response
    fits: UnitFits
    sizes: np.ndarray | float = 1.0
    ridge: np.ndarray | float = np.inf

    def _parts(self, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        own = self.fits.rest(columns)
        return own, self.fits.rest(self.response.filtered(own, self.fits.offsets, -1))

    @cached_property
    def _own_parts(self) -> np.ndarray:
        return np.hstack(self._parts(np.ascontiguousarray(self.values[:, None])))

    @cached_property
    def _gamma(self) -> np.ndarray:
        """Each row's, which is its unit's."""
        fits, response, offsets = self.fits, self.response, self.fits.offsets
        x, ones = fits.x * np.sqrt(fits.weights)[:, None], np.ones(len(self.values))
        sizes, lengths = self.sizes * ones, np.diff(offsets)
        later, earlier = (response.filtered(x, offsets, way) for way in (1, -1))
        sized = response.filtered(x * sizes[:, None], offsets)
        plain, cross = (unit_products(x, each, ones, offsets) for each in (later, sized))
        both = unit_products(later, sized, ones, offsets) + unit_grams(earlier, sizes, offsets)
        by_lead = signal.lfilter(response.impulses, response.decay, np.arange(lengths.max()) == 0)
        remaining = offsets[1:].repeat(lengths) - np.arange(len(x)) - 1
        whole = np.add.reduceat(sizes * (by_lead**2).cumsum()[remaining], offsets[:-1])
        gain = whole + fits.traces(plain.swapaxes(1, 2) @ fits.inverse @ cross - both)
        # A unit's own slope is divided by a sum of squares that holds its errors too.
        squares, products = unit_grams(self._own_parts, fits.weights, offsets)[:, 0].T
        slope = 2 * products.sum() / (squares.sum() + 1e-300) * squares / (squares + self.ridge)
        gamma = (fits.traces(cross) + slope) / np.maximum(gain, _LEAST_GAIN * whole + 1e-300)
        return gamma.repeat(lengths)

    @property
    def correction(self) -> np.ndarray:
        """The second part of z."""
        return self._gamma * self._own_parts[:, 1]

    def pattern(self) -> np.ndarray:
        """Each row's mean of z times the residual, up to a factor. Only a unit's sum is zero.

        It is simulated, to about a third of the error that its sums by period have in the data.
        """
        rng, total = np.random.default_rng(0), np.zeros(len(self.values))
        for _ in range(_PROBES):
            errors = rng.choice([-1.0, 1.0], (len(total), 1)) * np.sqrt(np.c_[self.sizes])
            own, ahead = self._parts(self.response.filtered(errors, self.fits.offsets))
            total += (own[:, 0] + self._gamma * ahead[:, 0]) * self.fits.rest(errors)[:, 0]
        return total
