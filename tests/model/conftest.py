import warnings

import pytest

import panelqr as pq


@pytest.fixture(autouse=True)
def _short_chains_on_small_panels_may_warn():
    """Any other warning, such as NumPy's about an invalid value, is an error."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        warnings.simplefilter("ignore", pq.ConvergenceWarning)
        warnings.simplefilter("ignore", pq.CalibrationWarning)
        yield
