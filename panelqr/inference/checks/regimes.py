"""Checks of the panel's shape: the kinds in which intervals are known to fall short."""

from collections.abc import Iterator

import numpy as np

from panelqr.inference.checks.rows import Check, Evidence, at_least
from panelqr.inference.nuisance import NEGLIGIBLE

_FEW_PERIODS, _FEW_STRETCHES, _FEW_UNITS, _FEW_BEYOND, _FEW_CLUSTERS = 15, 6, 5, 2, 15
_TAIL, _PERIODS_PER_FACTOR = 0.3, 3
_HELD = 4.0  # In standard errors. The worst of many levels and terms can reach 3 by chance.


def _clusters(evidence: Evidence) -> Check:
    clusters = evidence.design.panel.clusters
    sizes = {name: np.bincount(codes) for name, codes in clusters.items()}
    counts = {name: float(each.sum() ** 2 / (each @ each)) for name, each in sizes.items()}
    name = min(counts, key=counts.__getitem__, default="")
    count = round(counts.get(name, np.nan), 1)
    return at_least(
        "clusters",
        count,
        _FEW_CLUSTERS,
        f"There are few clusters to measure errors by: those of {name} count as {count:g} of equal "
        "size, so intervals are rough, and too narrow if a term varies in only a few of them.",
        "Pass a finer column as cluster=, if its groups are unrelated.",
    )


def _common_terms(evidence: Evidence, periods: int) -> Iterator[Check]:
    design = evidence.design
    common = [design.terms[k] for k in design.common_terms if design.panel.n_units > 1]
    yield at_least(
        "periods for a common term",
        periods if common else np.nan,
        _FEW_PERIODS,
        f"Few periods identify a common regressor: {''.join(common[:1])} is the same for every "
        f"unit, so its effect rests on {periods} periods, and its intervals are too narrow.",
        "Read them as rough, or use a longer panel.",
    )
    name = "term told from the factor"
    if not evidence.stand_ins.factor or len(design.terms) == 1 or design.panel.n_units == 1:
        yield Check(name, np.nan, NEGLIGIBLE)
        return
    shares = evidence.stand_ins.own_share
    alone = np.flatnonzero(shares <= NEGLIGIBLE)
    # A shock is told from the factor by its timing. A trend has none, and the factor can mimic it.
    trending = alone[evidence.stand_ins.smoothness[alone] > 0.9]
    listed = ", ".join(design.terms[k + 1] for k in (trending if len(trending) else alone))
    yield Check(
        name,
        float(shares.min()),
        NEGLIGIBLE,
        not len(alone),
        f"Only the prior tells a term from the factor: all units share the changes in {listed}"
        + ", and they are a trend, which the factor can mimic." * bool(len(trending))
        + "." * (not len(trending)),
        "Do not trust that slope. If the term is only a control, the others stand, and "
        f"absorb=[{design.time_name!r}] takes its place."
        if len(trending)
        else "None is needed if the term is unrelated to the other shocks that all units share.",
        warns=bool(len(trending)),
    )


def _population(evidence: Evidence) -> Check:
    name, held = "population free of the constraint", evidence.held
    if not (held > _HELD).any():
        return Check(name, held.max() if held.size else np.nan, _HELD)
    finding = (
        "The noncrossing constraint holds the population back: its slope of "
        f"{evidence.design.terms[held.argmax() + 1]} stays up to {held.max():.1f} standard errors "
        "from the units', so population_params is not to be trusted in the tails."
    )
    return Check(name, held.max(), _HELD, False, finding, "Pass noncrossing='none'.", warns=True)


def regime_checks(evidence: Evidence) -> Iterator[Check]:
    """A row for each such kind."""
    panel, levels, horizon = evidence.design.panel, evidence.levels, evidence.horizon
    periods, factor = len(np.unique(panel.period)), panel.drivers is not None
    yield _clusters(evidence)
    yield _population(evidence)
    yield from _common_terms(evidence, periods)
    yield at_least(
        "outcomes that do not overlap",
        periods // horizon if horizon > 1 else np.nan,
        _FEW_STRETCHES,
        f"The horizon is long for this panel: {periods} periods hold {periods // max(horizon, 1)} "
        "outcomes that do not overlap, too few to measure their dependence, so intervals may be "
        "too narrow.",
        "Pass a shorter horizon=.",
    )
    extreme = levels[np.minimum(levels, 1 - levels).argmin()]
    yield at_least(
        "rows beyond the grid",
        len(panel.y) * min(extreme, 1 - extreme),
        _FEW_BEYOND,
        f"The grid reaches past the data: of {len(panel.y):,} rows, fewer than {_FEW_BEYOND} are "
        f"expected beyond the level {extreme:g}, so estimates there are extrapolated.",
        "Pass less extreme quantiles=.",
    )
    yield at_least(
        "units for the factor",
        panel.n_units if factor else np.nan,
        _FEW_UNITS,
        f"The factor absorbs the units' own noise: there are only {panel.n_units} units, so the "
        "fitted quantiles may be too close together.",
        "Remove '| factor()'.",
    )
    loaded = evidence.stand_ins.loaded
    count = 0 if loaded is None else loaded[0].shape[1]
    yield at_least(
        "periods for each factor",
        (periods - 1) / count if count > 1 else np.nan,
        _PERIODS_PER_FACTOR,
        f"The panel is short for {count} factors: {periods} periods hardly tell their shocks from "
        "noise, so part of their bias stays in the slopes.",
        "If the shocks are those of known groups, pass absorb=['group:period']. Otherwise use a "
        "longer panel.",
    )
    yield at_least(
        "central level for the factor",
        round(min(1 - levels[0], levels[-1], 0.5), 12) if factor else np.nan,
        _TAIL,
        "The factor is estimated from a tail alone: every level is on one side of the median, "
        "which makes the factor noisy and intervals too narrow.",
        "Add 0.5 to the quantiles.",
    )
