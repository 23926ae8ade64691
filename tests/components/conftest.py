import copy
import warnings

import pytest

import panelqr as pq
from panelqr import registry


@pytest.fixture(autouse=True)
def _own_registry(monkeypatch):
    """What a test registers is forgotten after it. Its chains are too short to converge."""
    monkeypatch.setattr(registry, "_classes", copy.deepcopy(registry._classes))
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        warnings.simplefilter("ignore", pq.ConvergenceWarning)
        warnings.simplefilter("ignore", pq.CalibrationWarning)
        yield
