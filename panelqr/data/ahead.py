"""Telling from the values whether an outcome that lies ahead has its origin among the terms."""

import numpy as np

from panelqr.data.panel import Panel

_LEAST_WINDOWS, _WINDOWS = 6, 300
_ROUNDED = 0.1  # As a share of the outcome's typical change.


def _scaled(values: np.ndarray) -> np.ndarray:
    values = values / 2 - np.median(values) / 2
    return values / (np.abs(values).max() or 1)


def holds_origin(panel: Panel, horizon: int) -> bool:
    """Whether the outcome is some term's later value, its change, or the sum of its next values."""
    whole = panel.period[horizon:] - panel.period[:-horizon] == horizon
    rows = np.flatnonzero(whole & (panel.unit[horizon:] == panel.unit[:-horizon]))
    if len(rows := rows[:: len(rows) // _WINDOWS + 1]) < _LEAST_WINDOWS:
        return False
    y, later = _scaled(panel.y[[rows, rows + 1]])
    if not len(changes := np.abs(later - y)[later != y]):
        return False
    windows, least = rows[:, None] + np.arange(horizon + 1), _ROUNDED * np.median(changes)
    for values in (_scaled(column[windows]) for column in panel.x.T[1:]):
        parts = np.c_[np.ones(len(rows)), values[:, [0, -1]], values.sum(axis=1)]
        if np.abs(y - parts @ np.linalg.lstsq(parts, y)[0]).max() < least:
            return True
    return False
