r"""An absorbed effect: a value for each level of a category, which shifts all quantiles alike.

.. math:: Q_{it\tau} \mathrel{+}= a_{c(i, t)}, \qquad a_c \sim N(0, s^2)

A first fit gives the width s. The prior lets a level with few rows, or none, be predicted. It has
no say in the average's slopes, whose debiasing step projects the levels out.
"""

from typing import ClassVar

import numpy as np

from panelqr.equations.absorbed_outlook import AbsorbedOutlook
from panelqr.equations.outlook import Outlook, Past
from panelqr.equations.part import Guess, Placed, Shift, register_part
from panelqr.equations.state import State, Target


@register_part
class Absorbed(Shift):
    """One column of ``Target.effects``."""

    name = "absorbed"
    axes: ClassVar = {"absorbed": "chain draw absorbed_value", "absorbed_level": "chain draw"}

    def count(self, target: Target) -> int:
        return len(target.effect_sd)

    def codes(self, rows: Placed) -> np.ndarray:
        return rows.effects[:, self.number]

    def start(self, state: State, target: Target, guess: Guess) -> None:
        self.put(state, guess.effects[self.number].copy())

    def log_prior(self, state: State, target: Target) -> float:
        return self.prior_terms(state, target)[2] @ self.values(state) / 2

    def prior_terms(self, state: State, target: Target) -> tuple[np.ndarray, ...]:
        values, precision = self.values(state), target.effect_sd[self.number] ** -2
        return np.full(len(values), precision), np.zeros(len(values) - 1), -precision * values

    def outlook(self, past: Past) -> Outlook:
        return AbsorbedOutlook(self, past)
