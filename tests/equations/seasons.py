"""A part that the package does not have, in one module: an effect of each quarter of the year."""

from typing import ClassVar

import numpy as np

from panelqr.equations.part import Shift


class Seasons(Shift):
    """Four independent normals, with an inverse-gamma(2, 2) variance."""

    name = "season"
    unknowns = ("season_variance",)
    axes: ClassVar = {
        "season": "chain draw quarter",
        "season_level": "chain draw",
        "season_variance": "chain draw",
    }

    def codes(self, rows):
        return rows.period % 4

    def start(self, state, target, guess):
        state.season, state.season_variance = np.zeros(4), 1.0

    def log_prior(self, state, target):
        variance = state.season_variance
        return -5 * np.log(variance) - (2 + state.season @ state.season / 2) / variance

    def prior_terms(self, state, target):
        precision = 1 / state.season_variance
        return np.full(4, precision), np.zeros(3), -precision * state.season

    def update(self, rng, state, target):
        state.season_variance = (2 + state.season @ state.season / 2) / rng.standard_gamma(4)

    def record(self, state, target):
        return super().record(state, target) | {"season_variance": state.season_variance}
