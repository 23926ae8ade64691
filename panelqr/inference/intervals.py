"""The ways of making intervals from the posterior's draws, by name."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from panelqr.equations.state import Target
from panelqr.inference.adjust import Adjusted, adjust
from panelqr.inference.expansion import Draws
from panelqr.inference.pilot import Pilot
from panelqr.registry import Component, register


class Intervals(Component, kind="intervals"):
    """A change to the draws, from which every interval is then read."""

    description: ClassVar[str]
    sandwich: ClassVar[bool] = False

    def adjust(
        self,
        rng: np.random.Generator,
        draws: Draws,
        thin: int,
        target: Target,
        pilot: Pilot,
        horizon: int,
        debias: bool,
        clusters: Sequence[np.ndarray],
    ) -> Adjusted:
        """Change the draws in place."""
        if not (debias or self.sandwich):
            return Adjusted()
        return adjust(rng, draws, thin, target, pilot, horizon, debias, self.sandwich, clusters)


@register("intervals", "posterior")
class Plain(Intervals):
    """The paper's."""

    description = "the posterior as it stands, with no allowance for serial dependence."


@register("intervals", "sandwich")
class Sandwich(Intervals):
    """The sampling error of the scores takes the place of the posterior's spread."""

    description = "posterior draws, adjusted by a sandwich that allows for serial dependence."
    sandwich = True
