"""The outcomes as the samplers get them: each counts by its sign, however far out it is.

Moving a row that lies beyond all its fitted quantiles changes the check loss by a constant. So the
target holds such a row at a distance that arithmetic can bear, and the paths' posterior is the
same. Only the likelihood's scales see the loss's size, and what one row adds to them is bounded.
"""

from dataclasses import dataclass

import numpy as np

from panelqr.data import Design, Panel, fences
from panelqr.equations.state import Target
from panelqr.estimation.posterior import Posterior
from panelqr.inference.pilot import Pilot

# A row is held at this many times the residuals' edge, which lies between these many scales out.
_HOLD, _NEAREST, _FURTHEST = 10.0, 3.0, 1e3
# A row adds to a scale as if it were at most this many of its scales from the quantile.
_MOST_LOSS = 10.0


@dataclass(frozen=True)
class Outcomes:
    """The outcomes in residual scales.

    Attributes
    ----------
    y : ndarray of shape (n,)
        Those that the target holds.
    held : ndarray of bool, of shape (n,)
        Where they differ from the user's.
    residuals : ndarray of shape (n,)
        The pilot's, held likewise.
    edge : ndarray of shape (N,)
        How far each unit's ordinary residuals may reach.
    """

    y: np.ndarray
    held: np.ndarray
    residuals: np.ndarray
    edge: np.ndarray


def hold(panel: Panel, pilot: Pilot, remoteness: np.ndarray, levels: np.ndarray) -> Outcomes:
    """Hold the rows that lie far beyond a gap. A tail that thins out gradually stays as it is."""
    sizes, extreme = pilot.residuals / pilot.unit_scale[panel.unit], min(levels[0], 1 - levels[-1])
    reach = fences.gap_edge(np.abs(sizes), share=min(extreme, 0.1) / 2)
    edge = np.clip(reach, _NEAREST, _FURTHEST) * pilot.unit_scale
    distances = np.abs(panel.y - pilot.centre)
    if not np.median(distances):
        # Most outcomes tie, so the residual scale says little of the others.
        edge = np.maximum(edge, fences.gap_edge(distances) / pilot.scale)
    bound = _HOLD * edge[panel.unit]
    with np.errstate(over="ignore"):
        y = (panel.y - pilot.centre) / pilot.scale
    near = np.clip(y, pilot.fitted - bound * remoteness, pilot.fitted + bound * remoteness)
    return Outcomes(near, near != y, np.clip(pilot.residuals, -bound, bound), edge)


def bounded_loss(
    panel: Panel, residuals: np.ndarray, scales: np.ndarray, levels: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The check loss about the residuals' own quantiles, with each row's part bounded.

    Parameters
    ----------
    residuals, scales : ndarray of shape (n,)
        Both over the unit's scale in the likelihood.

    Returns
    -------
    mean : ndarray of shape (L,)
        Its mean at each level.
    share : ndarray of shape (N, L)
        How much of each unit's whole loss it is.
    """
    mean, share, starts = (
        np.empty(len(levels)),
        np.ones((panel.n_units, len(levels))),
        panel.offsets,
    )
    for at, (level, quantile) in enumerate(
        zip(levels, np.quantile(residuals, levels), strict=True)
    ):
        errors, most = residuals - quantile, _MOST_LOSS * scales + 2 * abs(quantile)
        kept, whole = (e * (level - (e < 0)) for e in (np.clip(errors, -most, most), errors))
        mean[at] = kept.mean()
        kept, whole = (np.add.reduceat(each * panel.weights, starts[:-1]) for each in (kept, whole))
        np.divide(kept, whole, out=share[:, at], where=kept < whole)
    return np.maximum(mean, 0.01 * levels * (1 - levels)), share


def reached(
    design: Design, target: Target, pilot: Pilot, held: np.ndarray, posterior: Posterior
) -> list[str]:
    """A caution if a fitted quantile comes near a held row, whose true size would then matter."""
    units, periods, centre = target.unit[held], target.period[held], pilot.fitted[held, None]
    quantiles = np.einsum("nk,nlk->nl", target.x[held], posterior.unit_mean[units])
    quantiles += posterior.shift(target, held)[:, None]
    way = (quantiles - centre) / (target.y[held, None] - centre)
    if not (way > 0.5).any():
        return []
    row, level = np.unravel_index(way.argmax(), way.shape)
    unit, period = units[row], periods[row]
    return [
        f"Extreme outcomes decide the level {target.levels[level]:g}: its fitted quantile follows "
        f"that of {design.entities[unit]} in {design.periods[period]}, and understates it. Correct "
        "such values if they are codes, or else fit less extreme levels or the outcome's log."
    ]
