"""Each unit's median, however the rows are laid out."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from panelqr.data.fences import unit_medians


@given(
    units=st.integers(1, 5),
    rows=st.integers(2, 6),
    columns=st.sampled_from([(), (2,)]),
    layout=st.sampled_from(["balanced", "shuffled", "short", "missing"]),
)
def test_unit_medians_are_numpy_s(units, rows, columns, layout):
    rng, unit = np.random.default_rng(0), np.arange(units).repeat(rows)
    unit = {"shuffled": rng.permutation(unit), "short": unit[1:]}.get(layout, unit)
    values = rng.standard_normal((len(unit), *columns))
    if layout == "missing":
        values[0] = np.nan
    expected = [np.nanmedian(values[unit == each], axis=0) for each in range(units)]
    np.testing.assert_allclose(unit_medians(values, unit), expected)
