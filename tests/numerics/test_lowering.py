"""The short loops and indices against Python's and NumPy's."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from panelqr.numerics import compact
from panelqr.numerics.compiled import compiled, in_place, inner

BOUNDS = st.integers(-12, 12)


@in_place
def visit(start, stop, step, out):
    count = 0
    for outer in range(start, stop, step):
        for each in range(outer, outer + 2):
            out[count] = each
            count += 1
    return count


@given(BOUNDS, BOUNDS, BOUNDS.filter(bool))
def test_a_loop_visits_what_python_does(start, stop, step):
    found, wanted = np.zeros((2, 50))
    assert visit(start, stop, step, found) == visit.py_func(start, stop, step, wanted)
    assert_array_equal(found, wanted)


@inner
def corner(table):
    return table[-1, 0] + table.size + table.strides[0] * table.shape[1]


@in_place
def pick(values, i, j, k, out):
    out[0], out[1], out[2] = values[i, j, k], values[i][j][k], values[i, j][1:][-1]
    out[3], out[4] = corner(values[i]), len(values[i, j])
    values[i][j][k] = -1


@pytest.mark.parametrize(("dtype", "order"), [("f8", "C"), ("i4", "C"), ("f8", "F")])
@given(st.integers(-2, 1), st.integers(-3, 2), st.integers(-5, 4))
def test_indices_pick_what_numpy_does(dtype, order, i, j, k):
    one, two = (np.arange(30, dtype=dtype).reshape((2, 3, 5), order=order) for _ in range(2))
    pick(one, np.int32(i), j, k, found := np.zeros(5))
    entry = two[i, j, k]
    assert_array_equal(found, [entry, entry, two[i, j, -1], corner.py_func(two[i]), 5])
    two[i, j, k] = -1
    assert_array_equal(one, two)


@compiled
def fresh_corner(size):
    return corner(np.ones((size, size)))


def test_code_that_makes_arrays_can_call_an_inner_function():
    assert fresh_corner(3) == 1 + 9 + 24 * 3


@pytest.mark.parametrize("changed", [False, True])
def test_numbas_own_compiler_serves_only_if_its_workings_have_changed(changed, monkeypatch):
    if changed:
        monkeypatch.setattr(compact._Whole, "_optimize_functions", lambda self: None)
    twice = inner(lambda value: 2 * value)
    last = in_place(lambda values: twice(values[-1]), cache=False)
    assert last(np.arange(4.0)) == 6
    for function in twice, last:
        (result,) = function.overloads.values()
        assert isinstance(result.library, compact._Whole) != changed
