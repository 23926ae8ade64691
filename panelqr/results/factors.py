"""The factors and the units' loadings on them, in reported units.

The draws come already turned so that they can be read: see ``Loadings.settle``.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from panelqr import _checks
from panelqr.data.effects import nests
from panelqr.equations.factor import Factor
from panelqr.estimation.fit import Fit
from panelqr.results.estimates import period_index
from panelqr.results.intervals import pointwise, pooled
from panelqr.results.selection import entity_index

KINDS = ("factor", "factors", "loadings")
# Loadings that average to 1, and are this large in absolute mean, nearly cancel.
_CANCELLING = 2.0


def names(fit: Fit) -> pd.Index:
    """The factors' labels: "factor", "factor2" and so on. It is empty without a factor."""
    found = [part.name for part in fit.posterior.parts if isinstance(part, Factor)]
    return pd.Index(found, name="factor")


def chosen(fit: Fit, factor: object = None) -> list[int]:
    """The positions of all factors, or of one given by its label."""
    labels = names(fit).tolist()
    if not labels:
        raise ValueError("This model has no factor. End the formula with `| factor()` to add one.")
    if factor is None:
        return list(range(len(labels)))
    return [labels.index(_checks.one_of("factor", factor, labels))]


def factor_draws(fit: Fit) -> np.ndarray:
    """The factors in the outcome's units, of shape (C, D, T, K)."""
    arrays = [fit.posterior.arrays[name] for name in names(fit)[chosen(fit)]]
    return fit.coordinates.y_scale * np.stack(arrays, axis=-1)


def loading_draws(fit: Fit) -> np.ndarray:
    """The loadings in the draws that have unit paths, of shape (C, kept, N, K)."""
    shape = *fit.posterior.unit_scale.shape[:2], len(fit.design.entities), len(chosen(fit))
    return np.array(np.broadcast_to(fit.posterior.arrays.get("loadings", 1), shape), dtype=float)


def factors(fit: Fit) -> pd.DataFrame | None:
    """The factors' means by period, or None without one."""
    if names(fit).empty:
        return None
    return pd.DataFrame(factor_draws(fit).mean(axis=(0, 1)), period_index(fit), names(fit))


def loadings(fit: Fit) -> pd.DataFrame | None:
    """The loadings' means by unit, or None without a factor."""
    if names(fit).empty:
        return None
    means = fit.posterior.arrays.get("loadings_mean", 1.0)
    return pd.DataFrame(means, entity_index(fit.design), names(fit), copy=True)


def tidy(fit: Fit, name: str, alpha: float) -> pd.DataFrame:
    """A long table of the factors or of the loadings."""
    coverage = 1 - _checks.probability("alpha", alpha)
    if name == "loadings":
        draws, labels = loading_draws(fit), entity_index(fit.design).rename("entity")
    else:
        draws, labels = factor_draws(fit), period_index(fit).rename("time")
    draws = pooled(draws).swapaxes(1, 2).reshape(-1, draws[0, 0].size)
    lower, upper = pointwise(draws, coverage)
    table = {"estimate": draws.mean(axis=0), "std_error": draws.std(axis=0, ddof=1)}
    index = pd.MultiIndex.from_product([names(fit), labels])
    return pd.DataFrame(table | {"lower": lower, "upper": upper}, index).reset_index()


def described(fit: Fit) -> str:
    """The factors in a few words."""
    count = len(names(fit))
    return f"{f'{count} x ' * (count > 1)}AR(1), {fit.spec.innovations}" if count else "none"


def notes(fit: Fit) -> Iterator[str]:
    """How to read the loadings, if they differ."""
    if "loadings_mean" not in fit.posterior.arrays:
        return
    first, count = fit.posterior.loadings_mean[:, 0], len(names(fit))
    yield (
        f"Loadings{' on the first factor' * (count > 1)} average to 1, and run from "
        f"{first.min():.3g} to {first.max():.3g}."
    )
    panel = fit.design.panel
    if any(nests(codes, panel.period) for codes in panel.effects.T):
        yield (
            "The absorbed effects can hold whatever all units feel alike, so the data tell only "
            "how the loadings differ. Their level, and with it the factor's size, is the prior's."
        )
    elif np.abs(first).mean() > _CANCELLING:
        yield (
            "The loadings nearly cancel over units, so their size and sign say little, nor do the "
            "factor's. Read the product of the two."
        )
