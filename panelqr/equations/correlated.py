r"""The part of each unit's level that goes with its mean regressors (Mundlak, 1978).

.. math:: Q_{it\tau} \mathrel{+}= (\bar x_i - \bar x)' \gamma

Without it, the hierarchy takes the units' levels to be unrelated to their regressors, and a short
panel hands that relation to the slopes. A first fit gives gamma, so this part has no unknowns. It
is reported in the units' intercepts.
"""

from typing import ClassVar

import numpy as np

from panelqr.equations.part import Guess, Part, register_part
from panelqr.equations.state import State, Target


@register_part
class Correlated(Part):
    """``Target.unit_levels``."""

    name = "correlated"
    flat = True
    axes: ClassVar = {}

    def count(self, target: Target) -> int:
        return int(target.unit_levels.any())

    def start(self, state: State, target: Target, guess: Guess) -> None:
        return

    def added(self, state: State, target: Target) -> np.ndarray:
        return target.unit_levels[target.unit, None]

    def log_prior(self, state: State, target: Target) -> float:
        return 0.0

    def record(self, state: State, target: Target) -> dict[str, np.ndarray | float]:
        return {}

    def into_paths(self, state: State, target: Target) -> tuple[float, np.ndarray | float]:
        own = np.zeros((len(target.varying), target.n_units))
        own[0] = target.unit_levels / target.spread
        return 0.0, own
