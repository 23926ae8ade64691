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

from panelqr.inference.unit_fits import UnitFits, echoed
from panelqr.numerics.algebra import unit_grams, unit_products

# A unit with hardly more rows than it has columns gets no larger a correction than this allows.
_LEAST_GAIN = 0.01
_PROBES = 8


@dataclass(frozen=True)
class Instrument:
    """z, for a term's ``values`` by row.

    ``sizes`` multiply the columns of Psi within the traces, where some periods' errors are larger.
    ``more`` is added to gamma.
    """

    values: np.ndarray
    response: np.ndarray
    fits: UnitFits
    sizes: np.ndarray | float = 1.0
    more: float = 0.0

    def _parts(self, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        own = self.fits.rest(columns)
        return own, self.fits.rest(echoed(self.response, own, self.fits.offsets, -1))

    @cached_property
    def traces(self) -> tuple[np.ndarray, np.ndarray]:
        """Each unit's numerator and denominator of gamma."""
        fits, response, offsets = self.fits, self.response, self.fits.offsets
        x, ones = fits.x * np.sqrt(fits.weights)[:, None], np.ones(len(self.values))
        sizes, lengths = self.sizes * ones, np.diff(offsets)
        later, earlier = (echoed(response, x, offsets, way) for way in (1, -1))
        sized = echoed(response, x * sizes[:, None], offsets)
        plain, cross = (unit_products(x, each, ones, offsets) for each in (later, sized))
        both = unit_products(later, sized, ones, offsets) + unit_grams(earlier, sizes, offsets)
        remaining = offsets[1:].repeat(lengths) - np.arange(len(x)) - 1
        whole = np.add.reduceat(sizes * (response**2).cumsum()[remaining], offsets[:-1])
        gain = whole + fits.traces(plain.swapaxes(1, 2) @ fits.inverse @ cross - both)
        return fits.traces(cross), np.maximum(gain, _LEAST_GAIN * whole + 1e-300)

    @cached_property
    def _gamma(self) -> np.ndarray:
        """Each row's, which is its unit's."""
        return (np.divide(*self.traces) + self.more).repeat(np.diff(self.fits.offsets))

    @property
    def correction(self) -> np.ndarray:
        """The second part of z."""
        return self._gamma * self._parts(np.ascontiguousarray(self.values[:, None]))[1][:, 0]

    def pattern(self) -> np.ndarray:
        """Each row's mean of z times the residual, up to a factor. Only a unit's sum is zero.

        It is simulated, to about a third of the error that its sums by period have in the data.
        """
        rng, total = np.random.default_rng(0), np.zeros(len(self.values))
        for _ in range(_PROBES):
            errors = rng.choice([-1.0, 1.0], (len(total), 1)) * np.sqrt(np.c_[self.sizes])
            own, ahead = self._parts(echoed(self.response, errors, self.fits.offsets))
            total += (own[:, 0] + self._gamma * ahead[:, 0]) * self.fits.rest(errors)[:, 0]
        return total
