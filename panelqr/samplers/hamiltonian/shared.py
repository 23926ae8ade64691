"""A Hamiltonian move of all that units share: the population path, and the shifts of the rows.

Each unit's deviation follows as the Gaussian's conditional mean does, so the move is as free as if
the units were integrated out. The shifts move in two ways at once. Each value has a speed of its
own, with a banded mass. And R ridges, along which the units' coefficients can take a shift's
place, share a dense mass with the population path. So the cost grows in step with the periods.
"""

from typing import NamedTuple

import numpy as np

from panelqr.equations.paths import prior_gradient
from panelqr.equations.shifts import put_shifts, shift_values
from panelqr.numerics.bundles import by_address
from panelqr.numerics.compiled import in_place, inner
from panelqr.numerics.simd import LANES, aligned, load, splat, store, total
from panelqr.priors.noncrossing import Cone
from panelqr.samplers.hamiltonian import algebra
from panelqr.samplers.hamiltonian.algebra import combine, mix, transform
from panelqr.samplers.hamiltonian.common import expand, gather, project
from panelqr.samplers.hamiltonian.leapfrog import chance, schedule, tally
from panelqr.samplers.hamiltonian.mass import (
    Mass,
    add,
    banded_product,
    colour,
    find_mass,
    inner_product,
    whiten,
)
from panelqr.samplers.hamiltonian.modes import Modes
from panelqr.samplers.hamiltonian.walls import first_wall
from panelqr.samplers.hamiltonian.work import Point, Work
from panelqr.samplers.passes.gradient import Rows, unit_pass

_MOST_BOUNCES = 2000


@by_address
class SharedMove(NamedTuple):
    """The move, in D = p M + R dense coordinates and S values of the shifts.

    Attributes
    ----------
    columns, entries, outcome : ndarray of shapes (n, parts), (n, parts) and (n,)
        The shifts' sparse design, and ``Rows.y`` before the move.
    ridges, regressions : ndarray of shapes (R, S) and (N, q, R)
        The ridges, and each unit's coefficients that best take their place. R is padded.
    prior, band, pull : ndarray of shapes (p M, p M), (2, S) and (D + S,)
        The population's prior precision, the values' as two diagonals, and the priors' gradient.
    pressure : ndarray of shape (2, p M)
        The mean force on the population path; and room for the force at the start.
    mass : Mass
        See there.
    speed, change, values : ndarray of shapes (D + S,), (D + S,) and (S,)
        Standard normals; and from zero, the move so far and its effect on the values.
    population, white : ndarray of shapes (p, M) and (N, q, leading modes)
        The trial.
    spare, room, sums : ndarray of shapes (5, D + S), (6, p) and (blocks, D + 9)
        Buffers. The last has each block's share of the gradient, then of the energy.
    wide, narrow : ndarray of shapes (blocks, 3, p, K) and (blocks, 2, p - q, leading modes)
        Each block's buffers for the common terms.
    """

    columns: np.ndarray
    entries: np.ndarray
    outcome: np.ndarray
    ridges: np.ndarray
    regressions: np.ndarray
    prior: np.ndarray
    band: np.ndarray
    pull: np.ndarray
    pressure: np.ndarray
    mass: Mass
    speed: np.ndarray
    change: np.ndarray
    values: np.ndarray
    population: np.ndarray
    white: np.ndarray
    spare: np.ndarray
    room: np.ndarray
    sums: np.ndarray
    wide: np.ndarray
    narrow: np.ndarray


@inner
def _evaluate(
    first: int, last: int, rows: Rows, modes: Modes, point: Point, move: SharedMove
) -> None:
    """Add up the units' energy at the trial, and its gradient in the dense coordinates."""
    (terms, size), index, count = point.own.shape[1:], point.lengths, len(move.ridges)
    order, shared, flat = point.order, point.order[terms:], len(move.prior)
    for block in range(first, last):
        wide, narrow, roots, own = (
            point.wide[block],
            point.narrow[block],
            point.roots[block],
            point.own[block],
        )
        paths, sums, loss, totals = wide[0], move.wide[block, 0], wide[2, 0], move.sums[block]
        sizes, step, force = narrow[0], narrow[1], narrow[2]
        algebra.copy(point.sizes, sizes)
        for d in range(len(totals)):
            totals[d] = 0.0
        common, pulls = move.wide[block, 1, terms:], move.wide[block, 2, terms:]
        along, backs = move.narrow[block, 0], move.narrow[block, 1]
        expand(move.change, shared, modes.basis, common)
        combine(1.0, common, 1.0, point.common, common)
        expand(move.change, shared, modes.loads[index[0]], along)
        combine(0.0, common, 0.0, common, pulls)
        combine(0.0, along, 0.0, along, backs)
        for i in range(point.edges[block], point.edges[block + 1]):
            trust, scale, spread = rows.trust[i], point.relative_scale[i], point.spread[i]
            gram, white, regression = point.grams[i], move.white[i], move.regressions[i]
            for row in range(rows.offsets[i], rows.offsets[i + 1]):
                value = move.outcome[row]
                for part in range(move.columns.shape[1]):
                    value -= move.entries[row, part] * move.values[move.columns[row, part]]
                rows.y[row] = value
            algebra.share(move.change, order, scale, own)
            mix(1.0, own, modes.basis, paths)
            combine(1.0, paths, 1.0, point.paths[i], paths)

            # The deviation follows, as the Gaussian's conditional mean does.
            for k in range(terms):
                own[k, 0] += inner_product(regression[k, :count], move.change[flat:])
            algebra.factorise(point.precision, trust * spread**2, gram, sizes, roots)
            transform(1.0, own, modes.loads, index, force)
            if len(shared):
                mix(1.0, point.stand_ins[i], along, step)
                combine(1.0, force, 1.0, step, force)
            mix(trust * spread, gram, force, step)
            algebra.times(sizes, step)
            algebra.forward(roots, step)
            algebra.backward(roots, step)
            combine(1.0, point.white[i], -1.0, step, white)
            transform(spread, step, modes.shapes, index, sums)
            combine(1.0, paths, -1.0, sums, paths)

            totals[-1] += unit_pass(rows, i, paths, common, loss, sums, np.intp(2))
            transform(spread, sums, modes.transposed, index, force)
            mix(1.0, point.precision, white, step)
            totals[-1] += algebra.dot(white, step) / 2
            combine(1.0, force, -1.0, step, force)

            # The same steps, transposed, take the gradient back to the shared coordinates.
            algebra.forward(roots, force)
            algebra.backward(roots, force)
            algebra.times(sizes, force)
            mix(trust * spread, gram, force, step)
            if len(shared):
                combine(1.0, pulls, 1.0, sums[terms:], pulls)
                gather(point.stand_ins[i], step, backs)
            for k in range(terms):
                for m in range(size):
                    direct = back = splat(0.0)
                    for v in range(0, sums.shape[1], LANES):
                        direct += load(sums, (k, v)) * load(modes.basis, (m, v))
                    for v in range(0, modes.leading, LANES):
                        back += load(step, (k, v)) * load(modes.loads, (index[k], m, v))
                    totals[order[k] * size + m] += total(direct - back) * (scale if m else 1.0)
                    for r in range(0, 0 if m else count, LANES):
                        at, lost = flat + r, load(regression, (k, r)) * total(back)
                        store(totals, (at,), load(totals, (at,)) - lost)
        project(1.0, pulls, shared, modes.basis, totals)
        project(-1.0, backs, shared, modes.loads[index[0]], totals)


@inner
def _kick(rows: Rows, move: SharedMove, time: float, first: bool) -> float:
    """Change the speed by the gradient. It returns the total energy: before if ``first``."""
    force, change, values, flat = move.spare[0], move.change, move.values, len(move.prior)
    dense, energy = flat + len(move.ridges), 0.0
    shifts = force[dense:]
    banded_product(move.band, values, shifts)
    for s in range(len(values)):
        energy += values[s] * (shifts[s] / 2 - move.pull[dense + s])
        shifts[s] = move.pull[dense + s] - shifts[s]
    for row in range(len(rows.y)):
        for part in range(move.columns.shape[1]):
            shifts[move.columns[row, part]] += move.entries[row, part] * rows.scores[row]
    for d in range(dense):
        if d < flat:
            pushed = inner_product(move.prior[d], change)
            energy, force[d] = (
                energy + change[d] * (pushed / 2 - move.pull[d]),
                move.pull[d] - pushed,
            )
        else:
            force[d] = inner_product(move.ridges[d - flat], shifts)
        for block in range(len(move.sums)):
            force[d] += move.sums[block, d]
        if d < flat:
            move.pressure[1, d] = force[d] if first else move.pressure[1, d]
            force[d] -= move.pressure[0, d]
    for block in range(len(move.sums)):
        energy += move.sums[block, -1]
    whiten(move.mass, force)
    before = inner_product(move.speed, move.speed)
    add(time, force, move.speed)
    return energy + (before if first else inner_product(move.speed, move.speed)) / 2


@inner
def _drift(cone: Cone, move: SharedMove, time: float, kick: float) -> bool:
    """Move under the pressure's share of ``kick``, reflecting at the cone. False if too often."""
    speed, size, flat, spare = move.speed, move.population.shape[1], len(move.prior), move.spare
    place, velocity, bend, push, normal = spare[0], spare[1], spare[2], spare[3], spare[4]
    for d in range(len(speed)):
        push[d] = move.pressure[0, d] * kick / time if d < flat else 0.0
    whiten(move.mass, push)
    for d in range(len(speed)):
        bend[d] = push[d] / 2
    colour(move.mass, bend)
    for _ in range(_MOST_BOUNCES):
        for d in range(len(speed)):
            velocity[d], normal[d] = speed[d], 0.0
        for d in range(flat):
            place[d] = move.population[d // size, d % size]
        colour(move.mass, velocity)
        free = first_wall(cone, spare, time, normal, move.room)
        for d in range(len(speed)):
            velocity[d] = free * (velocity[d] + free * bend[d])
            move.change[d] += velocity[d]
            speed[d] += free * push[d]
        for d in range(flat):
            move.population[d // size, d % size] += velocity[d]
        if free == time:
            for s in range(len(move.values)):
                move.values[s] = move.change[flat + len(move.ridges) + s]
            for r in range(len(move.ridges)):
                add(move.change[flat + r], move.ridges[r], move.values)
            return True
        whiten(move.mass, normal)
        time, bounce = time - free, 2 * inner_product(normal, speed) / inner_product(normal, normal)
        add(-bounce, normal, speed)
    return False


@in_place
def _move(
    rows: Rows,
    modes: Modes,
    point: Point,
    move: SharedMove,
    cone: Cone,
    size: float,
    uniform: float,
) -> float:
    """Leave a trial in ``move``, and return the probability of accepting it."""
    (count, kick, drift), gain = schedule(size, uniform), 0.0
    for step in range(count + 1):
        _evaluate(np.intp(0), len(point.roots), rows, modes, point, move)
        energy = _kick(rows, move, kick * (2 if 0 < step < count else 1), step == 0)
        gain += energy * ((step == 0) - (step == count))
        if step < count and not _drift(cone, move, drift, 2 * kick):
            return 0.0
    return chance(gain)


def move_shared(rng: np.random.Generator, work: Work) -> None:
    """Move the population path and the shifts, and keep ``work.rows.y`` net of the shifts."""
    state, target, layout, tuning = work.state, work.target, work.layout, work.tuning
    flat, values = state.population.size, shift_values(state, target)
    if "shared" not in tuning:
        tuning |= {"shared": np.float64(0.4), "pressure": np.zeros((2, flat))}
    dense = flat + len(layout.ridges)
    band, pull, at = np.zeros((2, len(values))), np.zeros(dense + len(values)), 0
    pull[:flat] = prior_gradient(state, target)
    for part in target.shifts:
        on, below, gradient = part.prior_terms(state, target)
        own, at = slice(at, at + len(on)), at + len(on)
        band[0, own], band[1, own][1:], pull[dense:][own] = on, below, gradient
    move = SharedMove(
        columns=layout.design.indices.reshape(len(target.y), -1),
        entries=layout.design.data.reshape(len(target.y), -1),
        outcome=work.rows.y.copy(),
        ridges=layout.ridges,
        regressions=layout.regressions,
        prior=target.prior_precision,
        band=band,
        pull=pull,
        pressure=tuning["pressure"],
        mass=find_mass(work, band),
        speed=rng.standard_normal(len(pull)),
        change=np.zeros(len(pull)),
        values=np.zeros(len(values)),
        population=state.population.copy(),
        white=np.empty(work.linear.shape),
        spare=np.empty((5, len(pull))),
        room=np.empty((6, len(state.population))),
        sums=np.empty((work.blocks, dense + LANES + 1)),
        wide=aligned((work.blocks, 3, len(state.population), len(work.modes.curvature))),
        narrow=np.empty((work.blocks, 2, len(target.common), work.modes.leading)),
    )
    likely = work.run(_move, (_evaluate,), move, target.cone, tuning["shared"], rng.random())
    if rng.random() < likely and target.cone.contains(move.population):
        state.population = move.population
        work.put_population(move.population)
        work.point.white[:, :, : work.modes.leading] = move.white
        put_shifts(state, target, values + move.values)
    else:
        work.rows.y[:] = move.outcome
    if state.adapting:
        move.pressure[0] += work.learning * (move.pressure[1] - move.pressure[0])
    tally(tuning, "shared", likely, work.gain)
