"""Formulas that would fit something other than what was typed."""

import numpy as np
import pandas as pd
import pytest

from panelqr.data import Design
from panelqr.exceptions import DataWarning
from tests.data.helpers import assert_same, build, frame


@pytest.mark.parametrize(
    "terms",
    [
        "x + x*x",
        "x:x",
        "x*x*x",
        "x:z:x",
        "x * (z + x)",
        "(x + z) * (x + z)",
        "(x + x)**2",
        "x/x",
        "C(g):x:x",
    ],
)
def test_a_lost_square_is_refused(terms):
    with pytest.raises(ValueError, match=r"I\(x\*\*2\)"):
        build(f"y ~ {terms}")


def test_the_advice_for_a_lost_square_gives_the_square(data):
    with pytest.raises(ValueError, match=r"I\(np.log\(z\)\*\*2\)"):
        build("y ~ np.log(z) * np.log(z)")
    np.testing.assert_allclose(build("y ~ I(np.log(z)**2)").panel.x[:, 1], np.log(data.z) ** 2)


@pytest.mark.parametrize(
    ("terms", "same"),
    [
        ("C(g) * (x + C(g))", "C(g) * x"),
        ("I(z > 4) * (I(z > 4) + x)", "I(z > 4) * x"),
        ("(x + z)**2", "x + z + x:z"),
        ("x*z + x*oil", "x + z + x:z + oil + x:oil"),
        ("x * z - z:x", "x + z"),
        ("C(g) / x", "C(g) + C(g):x"),
        ("x - 0", "x"),
    ],
)
def test_crossings_that_lose_nothing_stay(terms, same):
    assert_same(build(f"y ~ {terms}").panel, build(f"y ~ {same}").panel)


@pytest.mark.parametrize(("terms", "advice"), [("x / z", "a / b"), ("x - z", "a - b")])
def test_operators_that_look_like_arithmetic_warn(terms, advice):
    with pytest.warns(DataWarning, match=rf"I\({advice}\)"):
        build(f"y ~ {terms}")


@pytest.mark.parametrize(
    "terms",
    [
        "C(year)",
        "C(Q('year'), Sum)",
        "C(year - 2000)",
        "C(copy)",
        "text",
        "category",
        "stamp",
        "C(year // 4) * C(year % 4)",
    ],
)
def test_time_dummies_are_absorbed(data, terms):
    data = data.assign(
        copy=data.year,
        text="FY" + data.year.astype(str),
        category=data.year.astype("category"),
        stamp=pd.to_datetime(data.year.astype(str)),
    )
    assert_same(build(f"y ~ x + {terms}", data).panel, build("y ~ x", data, absorb="year").panel)


def test_time_dummies_are_known_in_any_panel(data):
    dated = data.assign(year=pd.to_datetime(data.year.astype(str)) + pd.to_timedelta(data.z, "D"))
    for other in (frame(range(300)), frame(2000 + np.arange(12) / 4), dated, data.drop([3, 20])):
        panel = build("y ~ x + C(year)", other).panel
        np.testing.assert_array_equal(panel.effects[:, 0], panel.period)
    indexed = data.assign(t=data.year.astype("category")).set_index(["country", "year"])
    assert Design.from_arrays(indexed.y, indexed[["x", "t"]]).absorbed == ["t"]


@pytest.mark.parametrize(
    ("term", "width"),
    [("C(year % 4)", 3), ("C(year // 10)", 1), ("year", 1), ("C(year > 2003)", 1)],
)
def test_seasons_decades_and_trends_stay(term, width):
    assert len(build(f"y ~ {term}").terms) == 1 + width
