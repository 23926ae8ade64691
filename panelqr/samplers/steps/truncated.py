"""A Markov step for a Gaussian truncated to the noncrossing set, by moves along lines."""

import numpy as np

from panelqr.numerics.compiled import compiled
from panelqr.priors.noncrossing import Cone


@compiled
def _inside(
    cone: Cone, held: np.ndarray, steps: np.ndarray, along: np.ndarray, distance: float
) -> bool:
    for c in range(len(steps)):
        margin = held[c]
        for k in range(steps.shape[1]):
            step = steps[c, k] + distance * along[c, k]
            if step * cone.signs[k] < 0:
                return False
            margin += min(step * cone.lower[k], step * cone.upper[k])
        if margin < 0:
            return False
    return True


@compiled
def _increments(cone: Cone, vector: np.ndarray, steps: np.ndarray) -> None:
    count, size = cone.increments.shape
    for c in range(count):
        for k in range(steps.shape[1]):
            value = 0.0
            for m in range(size):
                value += cone.increments[c, m] * vector[k * size + m]
            steps[c, k] = value


@compiled
def _conjugate_directions(precision: np.ndarray, block: int) -> np.ndarray:
    """Gram-Schmidt on the axes within each block, in the inner product that the precision gives.

    Along each row the Gaussian has variance 1, and rows of one block are independent.
    """
    size = len(precision)
    directions, images = np.zeros((size, size)), np.zeros((size, size))
    for row in range(size):
        first, last = row // block * block, row // block * block + block
        direction, image = directions[row, first:last], images[row, first:last]
        direction[row - first] = 1.0
        for column in range(block):
            image[column] = precision[row, first + column]
        for earlier in range(first, row):
            overlap = images[earlier, row]
            done, mapped = directions[earlier, first:last], images[earlier, first:last]
            for column in range(block):
                direction[column] -= overlap * done[column]
                image[column] -= overlap * mapped[column]
        scale = 1 / np.sqrt(image[row - first])
        for column in range(block):
            direction[column] *= scale
            image[column] *= scale
    return directions


@compiled
def line_moves(
    rng: np.random.Generator,
    cone: Cone,
    precision: np.ndarray,
    gradient: np.ndarray,
    point: np.ndarray,
    rounds: int,
    backwards: bool,
    margins: np.ndarray | None = None,
) -> np.ndarray:
    """Move ``point`` within the cone, keeping the Gaussian that has this gradient there.

    The directions are those that make all coefficients independent, which suit a loose constraint,
    then those that do so within a term, then the axes, which suit a tight one. Each move is a
    slice step that shrinks towards the current point, and needs only that the set be convex.
    Choosing ``backwards`` by a fair coin makes the whole reversible. ``margins`` are what any
    terms that stay put add to each increment's least value in the box.
    """
    size, terms = len(point), len(cone.lower)
    point, gradient = point.copy(), gradient.copy()
    steps = np.empty((len(cone.increments), terms))
    held = np.zeros(len(steps)) if margins is None else margins
    _increments(cone, point, steps)
    families = 3 if len(steps) else 1
    directions = np.empty((families * size, size))
    for family in range(families):
        found = _conjugate_directions(precision, (size, size // terms, 1)[family])
        for row in range(size):
            for column in range(size):
                directions[family * size + row, column] = found[row, column]
    images = np.dot(directions, precision)
    along = np.empty((len(directions), len(steps), terms))
    for row in range(len(directions)):
        _increments(cone, directions[row], along[row])

    for move in range(len(directions) * (rounds if len(steps) else 1)):
        row = (-1 - move if backwards else move) % len(directions)
        centre = 0.0
        for column in range(size):
            centre += directions[row, column] * gradient[column]
        distance, moving = centre + rng.standard_normal(), along[row]
        # Whether this first try fails does not depend on where on the line the point is.
        if not _inside(cone, held, steps, moving, distance):
            reach = np.sqrt(centre**2 + 2 * rng.standard_exponential())
            low, high = centre - reach, centre + reach
            for _ in range(60):
                distance = low + (high - low) * rng.random()
                if _inside(cone, held, steps, moving, distance):
                    break
                low, high = (distance, high) if distance < 0 else (low, distance)
                distance = 0.0
        for column in range(size):
            point[column] += distance * directions[row, column]
            gradient[column] -= distance * images[row, column]
        for c in range(len(steps)):
            for k in range(terms):
                steps[c, k] += distance * moving[c, k]
    return point
