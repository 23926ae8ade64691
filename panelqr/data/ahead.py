"""Telling from the values whether an outcome that lies ahead has its origin among the terms."""

import numpy as np

from panelqr.data.panel import Panel

_LEAST_WINDOWS, _WINDOWS = 6, 300
_ROUNDED = 0.01  # As a share of the largest outcome.


def _scaled(values: np.ndarray) -> np.ndarray:
    values = values / 2 - np.median(values) / 2
    return values / (np.abs(values).max() or 1)


def holds_origin(panel: Panel, horizon: int) -> bool:
    """Whether the outcome is some term's later value, its change, or the sum of its next values."""
    whole = panel.period[horizon:] - panel.period[:-horizon] == horizon
    rows = np.flatnonzero(whole & (panel.unit[horizon:] == panel.unit[:-horizon]))
    if len(rows := rows[:: len(rows) // _WINDOWS + 1]) < _LEAST_WINDOWS:
        return False
    y, windows = _scaled(panel.y[rows]), rows[:, None] + np.arange(horizon + 1)
    for values in (_scaled(column[windows]) for column in panel.x.T[1:]):
        parts = np.c_[np.ones(len(rows)), values[:, [0, -1]], values.sum(axis=1)]
        if np.abs(y - parts @ np.linalg.lstsq(parts, y)[0]).max() < _ROUNDED:
            return True
    return False
