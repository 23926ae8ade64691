"""Weights that let calm rows count for more than turbulent ones."""

import numpy as np
from scipy import special

from panelqr.data import Panel
from panelqr.equations.moving_scale import MovingScale, correlation, shared_signals
from panelqr.inference.pilot import Pilot

# How many times more, or less, than a usual row of its unit any row can count.
_WIDEST = 3.0
# The log Bayes factor at which the weights have half their force.
_DOUBT = 3.0


def calm_weights(panel: Panel, pilot: Pilot, horizon: int) -> np.ndarray:
    """One over each row's width and its moving scale, which follows earlier residuals alone.

    They average to 1 in each unit, and are all 1 unless the pilot's residuals show either.
    """
    unit, gap = panel.unit, max(horizon, 1)
    errors = pilot.residuals / pilot.row_scales(unit)
    # An error that persists foretells the size of the next, and is no change of scale.
    earlier = errors[:-gap] * (unit[gap:] == unit[:-gap]) * (np.abs(errors[:-gap]) < 10)
    errors[gap:] -= correlation(errors, unit, gap) * earlier
    shared = shared_signals(errors, panel.period, panel.n_periods)
    scale = MovingScale.learn(errors, unit, panel.period, shared, horizon)
    logs = -special.expit(scale.surplus - _DOUBT) * np.log(scale.fitted)
    logs -= (np.bincount(unit, logs) / np.bincount(unit))[unit]
    calm = np.exp(logs).clip(1 / _WIDEST, _WIDEST) / pilot.widths
    return calm * (np.bincount(unit, panel.weights) / np.bincount(unit, panel.weights * calm))[unit]
