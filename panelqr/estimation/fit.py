"""A finished fit, as the results see it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from panelqr.data import Design
from panelqr.estimation.coordinates import Coordinates
from panelqr.estimation.posterior import Posterior
from panelqr.specification import Specification


@dataclass(frozen=True)
class Record:
    """How a fit was made. Every entry is a plain value.

    Attributes
    ----------
    sampler : str
        Its registered name, or else its class's.
    chains, draws, warmup, seed : int
        ``draws`` counts per chain.
    markov : bool
        False if the draws are independent ones from an approximation, so that R-hat says nothing.
    cautions : tuple of str
        What the fit warned of, for the summary to repeat.
    lagged : tuple of str
        The terms that respond to earlier errors, and whose bias from that was removed.
    unflattened : bool
        Whether debiasing undid the rows' pull on their units' scales, which flattens tail effects.
    narrowing : float
        The share of those effects that persistent errors took, and that it did not give back.
    left_out : tuple of float
        For each slope, the share of its term that debiasing did not use, for being made of shocks
        to many units. It is empty without debiasing.
    """

    sampler: str
    chains: int
    draws: int
    warmup: int
    seed: int
    markov: bool
    cautions: tuple[str, ...] = ()
    lagged: tuple[str, ...] = ()
    unflattened: bool = False
    narrowing: float = 0.0
    left_out: tuple[float, ...] = ()


@dataclass(frozen=True)
class Fit:
    """The data, the settings and the draws.

    ``continuation`` is what a longer run or a warm start needs. It is not saved to files.
    """

    design: Design
    spec: Specification
    coordinates: Coordinates
    posterior: Posterior
    record: Record
    continuation: Any = field(default=None, repr=False)

    def in_box(self, x: np.ndarray) -> np.ndarray:
        """Which entries of an internal design lie in the box where noncrossing is imposed."""
        lower, upper = self.posterior.lower, self.posterior.upper
        slack = 1e-6 * (upper - lower)
        return (lower - slack <= x) & (x <= upper + slack)
