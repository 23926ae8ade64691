"""How much wider than its unit's usual errors a row's regressors make its own."""

import numpy as np

from panelqr.priors.noncrossing import box_margin

_WINSOR = 5.0  # The most that one error counts for, in its row's last width.
# A line may run down to zero where the errors do not, so it stops at this share of a calm row's.
_FLOOR = 0.4
_NARROWEST, _WIDEST = 0.05, 50.0


def row_widths(
    x: np.ndarray, sizes: np.ndarray, weights: np.ndarray, previous: np.ndarray, starts: np.ndarray
) -> np.ndarray:
    """One scoring step of a gamma regression of the errors' ``sizes`` on the slopes' columns.

    The widths average to 1. They are linear in ``x``, as the gaps between quantiles are, and all 1
    unless the slopes stand out from noise. Each unit's rows begin at one of the ``starts``.
    """
    ratios, total = np.minimum(sizes / previous, _WINSOR), weights.sum()
    precision, sizes = weights / previous**2, ratios * previous
    mean = precision @ sizes / precision.sum()
    if not (x.size and mean > 0):
        return previous
    columns = np.subtract(x.T, (precision @ x / precision.sum())[:, None], order="C")
    weighted = columns * precision
    sums, inverse = weighted @ sizes, np.linalg.pinv(weighted @ columns.T, 1e-12, hermitian=True)
    slopes = inverse @ sums
    line, count = slopes @ columns, len(slopes)
    # What noise alone would explain, were rows independent or only units.
    noise = count * np.square(weights * (ratios - weights @ ratios / total)).sum() / total
    by_unit = np.add.reduceat(weighted * (sizes - mean - line), starts, axis=1)
    noise = max(noise, np.sum(inverse * (by_unit @ by_unit.T)))
    # James-Stein shrinkage, by that and two of its standard deviations.
    kept = max(1 - noise * (1 + np.sqrt(8 / count)) / max(slopes @ sums, 1e-300), 0)
    fitted = np.maximum(1 + kept * line / mean, _FLOOR)
    # Fitted quantiles cannot cross in the regressors' box, which may keep them wide of calm rows.
    corner = line.mean() - box_margin(slopes, columns.min(axis=1), columns.max(axis=1))
    allowed = min(fitted.mean() / max(kept * corner / mean, 1e-300), 1)
    fitted /= fitted.mean()
    least = np.clip(1 - allowed * (1 - fitted.min()), _NARROWEST, _FLOOR)
    fitted = np.clip(fitted, least, _WIDEST)
    return fitted / fitted.mean()
