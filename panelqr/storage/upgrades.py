"""A chain of small steps, each from one format to the next.

A step changes a fit's description and arrays in place. It writes out the value that each new
field had for files of that format, and never asks a preset: defaults change, and saved fits do not.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

Step = Callable[[dict[str, Any], dict[str, np.ndarray]], None]


def _list_parts(described: dict[str, Any], arrays: dict[str, np.ndarray]) -> None:
    """Format 1 holds an empty factor where the model has none, and calls a scale a loading."""
    factor = ["factor"] if arrays["factor"].size else []
    described["parts"] = ["paths", *factor, "check_loss"]
    arrays["relative_scale"] = arrays.pop("loading")


def _keep_calendar(described: dict[str, Any], arrays: dict[str, np.ndarray]) -> None:
    """Format 1 shifts no period, and numbers weeks as ISO does."""
    described["design"]["calendar"] |= {"offset": 0, "numbering": None}


def _plain_coordinates(described: dict[str, Any], arrays: dict[str, np.ndarray]) -> None:
    """Format 1 scales each column by itself, on all its rows, and takes residuals as they are."""
    mixing = np.eye(len(arrays["lower"])).tolist()
    described["coordinates"] |= {"mixing": mixing, "residual_edge": None}
    described["settings"]["resistant"], described["summary"] = False, None


def _no_clusters(described: dict[str, Any], arrays: dict[str, np.ndarray]) -> None:
    """Format 1 has no clusters, and leaves the bias of a lagged outcome in."""
    described["design"]["clusters"], described["record"]["lagged"] = [], []


def _nothing_absorbed(described: dict[str, Any], arrays: dict[str, np.ndarray]) -> None:
    """Format 1 absorbs no effects: its ``C(year)`` is a set of terms."""
    described["design"] |= {"effects": [], "omitted": []}


def _paper_s_equation(described: dict[str, Any], arrays: dict[str, np.ndarray]) -> None:
    """In format 1 all units feel one factor alike, and each has its own path for every term."""
    described["settings"] |= {"loadings": "equal", "factors": 1, "common": False}
    arrays["varying_terms"] = np.arange(len(arrays["lower"]))


def _constant_scale(described: dict[str, Any], arrays: dict[str, np.ndarray]) -> None:
    """Format 1 is fitted with scales that do not move."""
    described["settings"]["moving_scale"] = False


def _flattened(described: dict[str, Any], arrays: dict[str, np.ndarray]) -> None:
    """Format 1's debiasing leaves the rows' pull on their scales in, and measures no loss."""
    described["record"] |= {"unflattened": False, "narrowing": 0.0, "left_out": []}


def _whole_factor(described: dict[str, Any], arrays: dict[str, np.ndarray]) -> None:
    """Format 1 forecasts all of its factor by the state equation."""
    arrays["factor_given"] = np.zeros(arrays["factor"].shape[-1])


# What takes a fit from each format to the next. No format has yet changed a backtest.
STEPS: dict[int, list[Step]] = {
    1: [
        _list_parts,
        _keep_calendar,
        _plain_coordinates,
        _no_clusters,
        _nothing_absorbed,
        _paper_s_equation,
        _constant_scale,
        _flattened,
        _whole_factor,
    ]
}
FORMAT = max(STEPS) + 1


def upgrade(number: int, described: dict[str, Any], arrays: dict[str, np.ndarray]) -> None:
    """Bring a fit of format ``number`` to today's."""
    for older in range(number, FORMAT):
        for step in STEPS[older]:
            step(described, arrays)
