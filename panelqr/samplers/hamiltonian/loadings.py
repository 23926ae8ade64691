"""A Langevin move of each unit's loadings. Given the factors, units are independent."""

import numpy as np

from panelqr.equations.loadings import felt, prior_of
from panelqr.equations.shifts import row_shifts
from panelqr.numerics.compiled import in_place
from panelqr.samplers.hamiltonian import algebra
from panelqr.samplers.hamiltonian.modes import Modes
from panelqr.samplers.hamiltonian.work import Point, Work
from panelqr.samplers.passes.gradient import Rows, unit_pass
from panelqr.samplers.steps.loadings import conditional

# Steps of many lengths serve where the Gaussian fits well and where it does not, with no tuning.
_LONGEST = 1.5


@in_place
def _losses(first: int, last: int, rows: Rows, modes: Modes, point: Point, out: np.ndarray) -> None:
    """Minus each unit's log likelihood. The rows' scores are left in ``rows``."""
    for block in range(first, last):
        wide, own = point.wide[block], point.own[block]
        base, paths, sums, loss = wide[0], wide[1], wide[2], wide[3, 0]
        for i in range(point.edges[block], point.edges[block + 1]):
            algebra.share(point.population, point.order, point.relative_scale[i], own)
            algebra.mix(1.0, own, modes.basis, base)
            algebra.transform(point.spread[i], point.white[i], modes.shapes, point.lengths, paths)
            algebra.combine(1.0, paths, 1.0, base, paths)
            if len(point.origin):
                algebra.combine(1.0, paths, 1.0, point.origin[i], paths)
            out[i] = unit_pass(rows, i, paths, point.common, loss, sums, np.intp(2))


def move_loadings(rng: np.random.Generator, work: Work) -> None:
    """Move the loadings. The first mode of each path follows, as it is nearly a constant."""
    state, target, point, rows = work.state, work.target, work.point, work.rows
    mass, (mean, sd, _) = work.modes.curvature.sum(), prior_of(target)
    heights = point.sizes[:, 0] * work.modes.loads[point.lengths, 0, 0] / mass
    heights, trust = target.spread[:, None] * heights, mass * rows.trust
    precision = point.precision / (heights[:, :, None] * heights[:, None])
    precision += trust[:, None, None] * point.grams
    own = conditional(state, target, trust[target.unit] * work.layout.row_weights, precision)
    follow, first = own.follow / heights[:, :, None], point.white[:, :, 0]

    def measure() -> tuple[np.ndarray, np.ndarray]:
        """Each unit's energy, and its whitened gradient."""
        energy, pushed = np.empty(target.n_units), first @ point.precision
        work.over_blocks(_losses, energy)
        energy += (((state.loadings - mean) / sd) ** 2).sum(axis=1) / 2
        gradient = own.gradient(state, target, rows.scores)
        gradient -= np.einsum("ijk,ij->ik", follow, pushed)
        return energy + (pushed * first).sum(axis=1) / 2, own.whiten(gradient)

    rows.y[:] = target.y - row_shifts(state, target)
    (energy, force), design, before = measure(), felt(state, target), state.loadings
    size, noise = rng.uniform(0, _LONGEST, (len(force), 1)), rng.standard_normal(force.shape)
    width = np.sqrt(size * (2 - size))  # With this, a standard Gaussian accepts every step.
    white = size * force + width * noise
    step = own.colour(white)
    moved = np.einsum("ijk,ik->ij", follow, step)
    state.loadings = before + step
    first += moved
    rows.y[:] -= np.einsum("nk,nk->n", design, step[target.unit])
    after, back = measure()
    gain = energy - after + (noise**2 - ((white + size * back) / width) ** 2).sum(axis=1) / 2
    refused = ~(gain > -rng.standard_exponential(len(gain)))[:, None]
    state.loadings = np.where(refused, before, state.loadings)
    first -= refused * moved
