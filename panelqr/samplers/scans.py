"""The samplers that work through the asymmetric Laplace's Gaussian mixture, as the paper does."""

import numpy as np

from panelqr.equations.state import State, Target
from panelqr.registry import register_sampler
from panelqr.samplers.base import Sampler
from panelqr.samplers.passes import latent
from panelqr.samplers.steps import common, hierarchy, population, scales, shifts, units

_RELAX = -0.8


@register_sampler("gibbs")
class Gibbs(Sampler):
    """The paper's scan: each block given all the others.

    It mixes slowly on a regressor that all units share, and slowly everywhere once the likelihood
    is tempered. Use it as a reference.
    """

    handles_common = True

    def sweep(self, rng: np.random.Generator, state: State, target: Target) -> None:
        scales.draw_scales(rng, state, target, latent.check_loss(state, target))
        common.draw_common(rng, state, target)
        working = latent.draw_latent(rng, state, target)
        for part in target.shifts:
            shifts.draw_shift(rng, state, target, working, part)
            part.update(rng, state, target)
        units.draw_units(rng, state, target, working)
        population.draw_population(rng, state, target, exact=True)
        hierarchy.draw_covariance(rng, state, target)
        hierarchy.draw_length_scales(rng, state, target)


@register_sampler("interweaved")
class Interweaved(Sampler):
    """The paper's scan, with moves along the directions in which that one sticks.

    The factor is drawn jointly with the level of every coefficient. The population path, Sigma and
    the length scales are each drawn in a centred and a non-centred form (Yu and Meng, 2011).
    """

    handles_common = True

    def sweep(self, rng: np.random.Generator, state: State, target: Target) -> None:
        scales.draw_scales(rng, state, target, latent.check_loss(state, target))
        common.draw_common(rng, state, target)
        working = latent.draw_latent(rng, state, target)
        for part in target.shifts:
            shifts.draw_shift(rng, state, target, working, part, True, _RELAX)
            part.update(rng, state, target)
        population.draw_population_noncentred(rng, state, target, working)
        units.draw_units(rng, state, target, working, _RELAX)
        hierarchy.rescale_deviations(rng, state, target, working)
        population.draw_population(rng, state, target)
        hierarchy.draw_covariance(rng, state, target)
