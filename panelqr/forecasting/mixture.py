"""A row's predictive distribution: its quantile function mixed over parameters and the factor.

The outcome is ``Q_s(U) + sum_k l_sk (m_sk + e_k)``: draw s's quantile function at a uniform rank,
and for each shift, such as a factor, the unit's exposure, the mean and the surprise. A weighted
lattice over (U, e, s) integrates it, so results are deterministic, and quantiles are read from one
sorted sample, so they cannot cross.
"""

from collections.abc import Iterator
from functools import cache, cached_property, partial
from itertools import count, islice

import numpy as np
from scipy import special

from panelqr import _checks
from panelqr._parallel import stream
from panelqr.data import Rows
from panelqr.equations.outlook import Ahead, Past
from panelqr.estimation.fit import Fit
from panelqr.forecasting import distributions
from panelqr.forecasting.copula import Copula, left_over
from panelqr.forecasting.impacts import Impacts
from panelqr.forecasting.movement import Movement
from panelqr.forecasting.origin import Earlier, Origin, sample_end
from panelqr.forecasting.paths import Places, chosen_draws, new_unit_paths
from panelqr.forecasting.rows import driver_futures, some_rows, steps_ahead
from panelqr.forecasting.seasons import warn_of_season
from panelqr.numerics.tables import SCORES
from panelqr.specification import Specification

# Consecutive Fibonacci numbers give the most even lattices in two dimensions.
_FINE, _MEDIUM, _COARSE = (17711, 10946), (4181, 2584), (987, 610)
# The paths of a simulated surprise, to go with each lattice.
_PATHS = {_FINE: 100_000, _MEDIUM: 20_000}
_WIDENING = 1.4
_NEW_UNITS = 4000
_VOLATILITIES = {
    "constant": (),
    "units": ("units",),
    "factor": ("factor",),
    "both": ("units", "factor"),
}


@cache
def _lattice(size: int, step: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Two independent normal scores and a weight. The points are spread out to reach the tails."""
    point = np.arange(size)
    first, second = _WIDENING * special.ndtri((np.array([point, point * step % size]) + 0.5) / size)
    weights = np.exp((_WIDENING**-2 - 1) * (first**2 + second**2) / 2)
    return first, second, weights / weights.sum()


@cache
def _common_scores(size: int, step: int, number: int) -> np.ndarray:
    """The scores of a row's surprises. The first has the lattice's; others are spread evenly."""
    if not number:
        return _lattice(size, step)[1]
    # The roots of distinct primes are steps that never fall in with each other.
    primes = (n for n in count(3, 2) if all(n % k for k in range(3, n, 2)))
    turns = np.arange(size) * np.sqrt(next(islice(primes, number - 1, None))) % 1
    ranks = np.argsort(np.argsort(turns))
    return special.ndtri((ranks + 0.5) / size)


def chosen_volatility(spec: Specification, volatility: str | None) -> str:
    """Whose volatility moves with time. The paper's model has none that does."""
    if volatility is None:
        return "constant" if spec.preset == "published" else "both"
    return _checks.one_of("volatility", volatility, _VOLATILITIES)


class Mixture(distributions.Distributions):
    """The predictive distributions of some rows, by default from the end of the sample."""

    def __init__(
        self, fit: Fit, rows: Rows, volatility: str | None = None, origin: Origin | None = None
    ) -> None:
        self._fit, self._rows, self.valid = fit, rows, rows.valid
        # Origins within the sample come by the hundred, so each is integrated less finely.
        self._lattice, origin = (_MEDIUM, origin) if origin else (_FINE, sample_end(fit))
        self._origin = origin
        self._chain, self._draw = chosen = chosen_draws(fit)
        self._valid: list[int] = np.flatnonzero(rows.valid).tolist()
        self._x = np.zeros(rows.x.shape)
        self._x[self._valid] = fit.coordinates.design(rows.x[self._valid])
        panel, horizon, shifts = origin.panel, fit.spec.horizon, fit.posterior.shifts
        moving = _VOLATILITIES[chosen_volatility(fit.spec, volatility)]
        self._moves = moves = Movement(fit, origin, moving)
        self._shape, self._steps = moves.shape, steps_ahead(fit, rows, panel.n_periods)
        seen = np.bincount(fit.design.panel.period, minlength=fit.design.panel.n_periods) > 0
        learnt = moves.shared, moves.log_odds, origin.filtered, seen
        past = Past(fit.posterior.arrays, chosen, panel, horizon, moving, *learnt)
        self._outlooks = [part.outlook(past) for part in shifts]
        self._impacts = Impacts(fit, panel.n_periods)
        futures = driver_futures(fit, rows, panel.n_periods)
        self._ahead = [
            {row: Ahead(codes[row], rows.unit[row], futures[row]) for row in self._valid}
            for codes in (part.codes(rows) for part in shifts)
        ]

    @cached_property
    def _new_units(self) -> tuple[np.ndarray, np.ndarray]:
        """Paths of new units. Entry j belongs to draw ``j % S``, as it does for a known unit."""
        repeats = _NEW_UNITS // (2 * len(self._chain))
        chain, draw = np.tile(self._chain, repeats), np.tile(self._draw, repeats)
        return new_unit_paths(stream(0, 0), self._fit, chain, draw)

    def _exposures(self, row: int) -> list[np.ndarray]:
        """The row's exposure to each shift, in each draw of its quantile function."""
        posterior, unit, loadings = self._fit.posterior, self._rows.unit[row], None
        units = self._new_units[1] if unit < 0 else np.full(len(self._chain), unit)
        if "loadings" in posterior.arrays:
            chain, kept = np.resize(self._chain, len(units)), np.resize(self._draw, len(units))
            loadings = posterior.loadings[chain, kept // posterior.thin, units].astype(float)
            loadings += posterior.loadings_mean[units].mean(axis=0) - loadings.mean(axis=0)
        each = np.arange(len(units))
        return [part.entries(loadings, each) * np.ones(len(each)) for part in posterior.shifts]

    def _curves(self, row: int) -> np.ndarray:
        """Draws of a row's quantile function, with the factor at its mean."""
        posterior, unit, x = self._fit.posterior, self._rows.unit[row], self._x[row]
        if unit < 0:
            quantiles = self._new_units[0] @ x
        else:
            quantiles = posterior.unit[self._chain, self._draw // posterior.thin, unit] @ x
            quantiles += posterior.unit_mean[unit] @ x - quantiles.mean(axis=0)
        for k, exposure in enumerate(self._exposures(row)):
            mean = self._outlooks[k].mean(self._ahead[k][row])
            mean = mean + self._impacts.move(posterior.shifts[k], self._steps[row])
            quantiles += (exposure * np.resize(mean, len(quantiles)))[:, None]
        return self._moves.curves(quantiles, unit, self._steps[row])

    @cached_property
    def _tables(self) -> list[dict[int, np.ndarray | None]]:
        found = []
        for k, (outlook, ahead) in enumerate(zip(self._outlooks, self._ahead, strict=True), 1):
            tables = outlook.tables(
                partial(stream, 0, k), _PATHS[self._lattice], list(ahead.values())
            )
            found.append(dict(zip(ahead, tables, strict=True)))
        return found

    def _surprises(
        self, row: int, lattice: tuple[int, int]
    ) -> list[tuple[int, np.ndarray, np.ndarray]]:
        """Each uncertain shift's place, its exposure by draw, and its surprise on the lattice."""
        found: list[tuple[int, np.ndarray, np.ndarray]] = []
        for k, exposure in enumerate(self._exposures(row)):
            if (table := self._tables[k][row]) is not None:
                scores = _common_scores(*lattice, len(found))
                found.append((k, exposure, np.interp(scores, SCORES, table)))
        return found

    @cached_property
    def _places(self) -> tuple[Places, np.ndarray]:
        """Where the lattice's points lie on a quantile function, and among the draws."""
        own = _lattice(*self._lattice)[0]
        # A third irrational step shares the points evenly among the draws.
        return self._shape.locate(own), np.arange(len(own)) * np.sqrt(2) % 1

    def points(self, row: int) -> tuple[np.ndarray, np.ndarray]:
        (places, share), curves = self._places, self._curves(row)
        pick = (share * len(curves)).astype(int)
        values = places.on(curves, pick)
        for _, exposure, surprise in self._surprises(row, self._lattice):
            values += exposure[pick] * surprise
        outcomes = self._fit.coordinates.outcome(values)
        return distributions.ordered(outcomes, _lattice(*self._lattice)[2])

    def quantile_draws(self) -> Iterator[tuple[int, np.ndarray]]:
        """Each valid row's quantiles if the parameters were known, draws by levels."""
        own, _, weights = _lattice(*_COARSE)
        places, levels = self._shape.locate(own), self._fit.spec.quantiles
        for row in self._valid:
            curves = self._curves(row)
            quantiles = curves[:, 1:-1]
            if surprises := self._surprises(row, _COARSE):
                curves = curves[:1000]
                values = places.on(curves)
                for k, exposure, surprise in surprises:
                    sizes = np.resize(self._outlooks[k].sizes(self._ahead[k][row]), len(curves))
                    values += np.outer(sizes * exposure[: len(curves)], surprise)
                pairs = (distributions.ordered(each, weights) for each in values)
                quantiles = np.array(
                    [np.interp(levels, distributions.below(mass), each) for each, mass in pairs]
                )
            yield row, self._fit.coordinates.outcome(quantiles)

    @cached_property
    def _left_over(self) -> np.ndarray:
        return left_over(self._fit, self._origin)

    def draws(self, size: int, seed: int) -> Iterator[tuple[int, np.ndarray]]:
        rng, draws = stream(seed, 0), len(self._chain)
        pick = rng.integers(draws, size=size)
        surprises = [
            outlook.sample(partial(stream, seed, k), pick, list(ahead.values()))
            for k, (outlook, ahead) in enumerate(zip(self._outlooks, self._ahead, strict=True), 1)
        ]
        new_units: dict[object, np.ndarray] = {}
        copula = Copula(rng, size, self._moves.df, self._left_over)
        for row in self._valid:
            curves, which = self._curves(row), pick
            if self._rows.unit[row] < 0:
                if (label := self._rows.entity[row]) not in new_units:
                    new_units[label] = pick + draws * rng.integers(len(curves) // draws, size=size)
                which = new_units[label]
            scores = copula.scores(self._rows.unit[row], self._steps[row])
            values = self._shape.locate(scores).on(curves, which)
            for exposure, each in zip(self._exposures(row), surprises, strict=True):
                values += exposure[which] * next(each)
            yield row, self._fit.coordinates.outcome(values)


def past_quantiles(fit: Fit, rows: Rows) -> np.ndarray:
    """Each row's quantiles given only the outcomes known at its origin; NaN if none was."""
    levels, panel, earlier = fit.spec.quantiles, fit.design.panel, Earlier(fit)
    ends = np.minimum(rows.period - max(fit.spec.horizon, 1) + 1, panel.n_periods)
    ends = np.where(rows.dated, ends, panel.n_periods)
    result = np.full((len(ends), len(levels)), np.nan)
    warn_of_season(fit)
    for end in np.unique(ends[rows.valid & (ends > panel.period.min())]).tolist():
        at = np.flatnonzero(ends == end)
        origin = earlier.before(end) if end < panel.n_periods else None
        result[at] = Mixture(fit, some_rows(rows, at), None, origin).quantiles(levels)
    return result
