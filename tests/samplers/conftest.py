import pytest

from panelqr._parallel import single_blas


@pytest.fixture(autouse=True)
def _one_blas_thread():
    """As in a fit. On matrices this small, more threads only wait for each other."""
    with single_blas():
        yield
