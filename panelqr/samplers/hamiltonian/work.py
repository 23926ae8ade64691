"""A chain's state in the form that the compiled moves take, and the way back."""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from panelqr.equations.kernel_roots import colour
from panelqr.equations.shifts import row_shifts
from panelqr.equations.state import State, Target
from panelqr.numerics.bundles import by_address
from panelqr.numerics.compiled import steered
from panelqr.numerics.simd import LANES, aligned
from panelqr.samplers.hamiltonian.layout import Layout
from panelqr.samplers.hamiltonian.modes import pad
from panelqr.samplers.hamiltonian.turns import Turn
from panelqr.samplers.passes.gradient import Rows
from panelqr.samplers.passes.mixture import normals
from panelqr.samplers.steps.hierarchy import draw_covariance

_BUFFERS = 7
# With more rows or deviations, NumPy's operations are long enough to overlap.
_MOST_ROWS, _MOST_DEVIATIONS = 10_000, 40_000


@by_address
class Point(NamedTuple):
    """The paths at the nodes, and room to work.

    Attributes
    ----------
    population : ndarray of shape (p M,)
        Gamma.
    common : ndarray of shape (p - q, K)
        The common terms' paths.
    white, paths, origin : ndarray of shape (N, q, K)
        The deviations' coefficients on the modes, and the units' paths. The last is empty, or is
        added to the paths: Geweke's test gives each level its own outcomes by it.
    loss : ndarray of shape (N, K)
        The paths' check loss.
    precision, lengths, sizes : ndarray of shapes (q, q), (q,) and (q, K)
        The inverse of Sigma, the length scales' places, and the modes' sizes there.
    grams, stand_ins, order, relative_scale, spread, edges
        As in ``Layout`` and ``Target``.
    wide, narrow, roots, own
        Each block's buffers: terms by K and by the leading modes, (q, q, K) and (q, M).
    """

    population: np.ndarray
    common: np.ndarray
    white: np.ndarray
    paths: np.ndarray
    origin: np.ndarray
    loss: np.ndarray
    precision: np.ndarray
    lengths: np.ndarray
    sizes: np.ndarray
    grams: np.ndarray
    stand_ins: np.ndarray
    order: np.ndarray
    relative_scale: np.ndarray
    spread: np.ndarray
    edges: np.ndarray
    wide: np.ndarray
    narrow: np.ndarray
    roots: np.ndarray
    own: np.ndarray


class Work:
    """What the moves of one chain share.

    Attributes
    ----------
    linear : ndarray of shape (N, q, leading modes)
        The linear term of a quadratic that stands for the log likelihood, on modes of length 1.
        The units' move leaves it for that of the variances.
    spare : ndarray of shape (2, N, q, K)
        Room for a trial's coefficients and paths.
    turn : Turn
        A sweep is made within it.
    tuning : dict
        What the chain has learnt.
    learning, gain : float
        How far means and steps move towards what this iteration finds. Both are 0 after warm-up.
    """

    def __init__(self, state: State, target: Target, layout: Layout) -> None:
        self.state, self.target, self.layout, self.modes = state, target, layout, layout.modes
        terms, size = len(target.varying), target.basis.shape[1]
        units, rows = target.n_units, len(target.y)
        self.blocks, width = len(layout.edges) - 1, len(layout.modes.curvature)
        (white, paths), self.spare = aligned((2, 2, units, terms, width))
        self.linear = aligned((units, terms, self.modes.leading))
        self.point = Point(
            population=np.zeros(state.population.size),
            common=aligned((len(target.common), width)),
            white=white,
            paths=paths,
            origin=np.zeros((0, 0, 0)),
            loss=aligned((units, width)),
            precision=np.zeros((terms, terms)),
            lengths=np.zeros(terms, np.int64),
            sizes=aligned((terms, width)),
            grams=layout.grams,
            stand_ins=layout.common.stand_ins,
            order=target.order,
            relative_scale=target.relative_scale,
            spread=target.spread,
            edges=layout.edges,
            wide=aligned((self.blocks, _BUFFERS, terms, width)),
            narrow=aligned((self.blocks, _BUFFERS, terms, self.modes.leading)),
            roots=aligned((self.blocks, terms, terms, width)),
            own=np.zeros((self.blocks, terms, size)),
        )
        data = layout.common.x, np.zeros(rows), target.weights, target.offsets
        levels = pad(target.levels[layout.nodes])
        self.rows = Rows(*data, levels, aligned((width,)), np.zeros(units), np.zeros(rows))
        self.tuning: dict[str, Any] = state.tuning.setdefault("hamiltonian", {"learnt": 0})
        self.learning = self.gain = 0.0
        # Threads start only when they are first given work.
        self._map = ThreadPoolExecutor(state.threads).map if state.threads > 1 else map
        small = rows <= _MOST_ROWS and state.deviations.size <= _MOST_DEVIATIONS
        # Otherwise a sweep ends in latent steps, whose long passes would keep the turn.
        small &= target.diagonal and self.modes.leading <= LANES
        self.turn = Turn(target.scratch.setdefault("turns", threading.Lock()) if small else None)

    def _in_threads(self, kernel: Callable[..., None], first: int, last: int, *rest: Any) -> None:
        """Each block has its own sums, so the threads change no result."""
        run = self._map if last - first > 1 else map
        list(run(lambda block: kernel(block, block + 1, *rest), range(first, last)))

    def over_blocks(self, kernel: Any, *rest: Any) -> None:
        """Run a pass over all blocks of units."""
        given = 0, self.blocks, self.rows, self.modes, self.point
        self.turn.aside(self._in_threads, kernel, *given, *rest)

    def run(self, move: Any, kernels: tuple[Any, ...], *rest: Any) -> Any:
        """Run a compiled move. Python steers a large panel's, so that threads share its passes."""
        if self.blocks > 1:
            move = steered(move, kernels, self._in_threads)
        return self.turn.aside(move, self.rows, self.modes, self.point, *rest)

    def put_population(self, population: np.ndarray) -> None:
        """Set the point's population path, and with it the common terms'."""
        self.point.population[:] = population.ravel()
        self.point.common[:] = population[self.target.common] @ self.modes.basis

    def read(self) -> None:
        """Take the state's paths, shifts and scales."""
        state, layout, point, modes = self.state, self.layout, self.point, self.modes
        adapting, learnt = state.adapting or not self.tuning["learnt"], self.tuning["learnt"]
        # Means forget the start of warm-up, and steps settle towards its end.
        self.learning = adapting * 3 / (learnt + 3)
        self.gain = adapting * 1.5 / (learnt + 4) ** 0.6
        self.tuning["learnt"] += adapting

        rates = layout.interpolation @ (self.target.power / state.scale)
        ratio = rates @ layout.density / modes.curvature.sum()
        self.rows.rates[: modes.nodes], self.rows.trust[:] = rates / ratio, ratio / state.unit_scale
        self.put_population(state.population)
        self.rows.y[:] = self.target.y - row_shifts(state, self.target)
        point.lengths[:] = state.length_index
        point.precision[:], point.sizes[:] = (
            np.linalg.inv(state.covariance),
            modes.sizes[point.lengths],
        )
        to_modes = modes.transposed[point.lengths] * modes.curvature[: modes.nodes, None]
        own = state.deviations[:, layout.nodes, : len(point.white)].swapaxes(1, 2)
        np.matmul(own, to_modes / point.sizes[:, None] ** 2, out=point.white.swapaxes(0, 1))

    def write(self, rng: np.random.Generator) -> None:
        """Draw Sigma given the nodes, and then the paths at the other levels."""
        state, target, layout, count = self.state, self.target, self.layout, self.modes.nodes
        white, units = self.point.white[:, :, :count].transpose(1, 2, 0), target.n_units
        if target.diagonal:
            scatter = np.diag(np.einsum("kmi,kmi->k", white, white))
        else:
            scatter = np.einsum("kmi,jmi->kj", white, white)
        draw_covariance(rng, state, target, scatter, units * count)
        state.length_index = index = self.point.lengths.copy()
        own, paths = self.modes.transposed[index, :, :count] @ white, state.deviations[:, :, :units]
        if not layout.kriging.size:
            paths[:] = own
            return
        process, noise = target.process, normals(rng, state.deviations.shape)
        noise[:, :, units:] = 0
        for k, each in enumerate(state.deviations):
            noise[k] *= np.sqrt(state.covariance[k, k])
            colour(process.steps, process.modes, process.roots, index[k], noise[k], each)
        paths += layout.kriging[index] @ (own - paths[:, layout.nodes])
