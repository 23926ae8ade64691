"""Absorbed effects: their codes, the terms that they absorb, and new rows."""

import pickle

import numpy as np
import pandas as pd
import pytest

from panelqr import PanelQuantReg
from panelqr.data import Design
from panelqr.data.absorption import unseen_levels
from panelqr.data.within import within
from panelqr.exceptions import DataWarning, IdentificationWarning, LimitError
from tests.data.helpers import assert_same, build, frame


@pytest.fixture
def data():
    data = frame(units=list("ABCDEF"))
    number = data.country.map(ord) - ord("A")
    return data.assign(
        region=np.where(number < 3, "north", "south"),
        size=number**2.0,
        age=data.year - 3.0 * number,
        post=1.0 * (data.year > 2005),
        treated=1.0 * (number % 2),
    )


def groups(data, *columns):
    return data.groupby(list(columns)).ngroup().to_numpy()


def test_codes_are_the_groups_in_any_row_order(data):
    design = build("y ~ x", data.sample(frac=1, random_state=0), absorb=["g", "region:year"])
    assert design.absorbed == ["g", "region:year"] and design.terms == ["Intercept", "x"]
    expected = np.column_stack([groups(data, "g"), groups(data, "region", "year")])
    np.testing.assert_array_equal(design.panel.effects, expected)
    np.testing.assert_array_equal(design.rows().effects, expected[design.index])
    np.testing.assert_array_equal(design.rows(data).effects, expected)


def test_every_way_of_asking_gives_the_same_panel(data):
    expected = build("y ~ x", data, absorb="region:year").panel
    cell = (data.region + data.year.astype(str)).rename("cell")
    indexed = data.set_index(["country", "year"])
    for design in (
        build("y ~ x + C(region) * C(year)", data),
        build("y ~ x + C(year)", data, absorb=["region", "region : year"]),
        build("y ~ x", data, absorb=cell),
        Design.from_arrays(indexed.y, indexed[["x", "region"]], absorb="region:year"),
        Design.from_arrays(data.y, data[["x"]], entity=data.country, time=data.year, absorb=cell),
    ):
        assert_same(design.panel, expected)


def test_effects_that_others_hold_are_set_aside(data):
    design = build("y ~ x", data, absorb=["country", "year", "region:year"])
    assert design.absorbed == ["region:year"]
    assert design.notes == [
        "Absorbed effects: region:year (24 levels).",
        "The effects of year are part of those of region:year.",
        "The effects of country are part of the units' intercepts.",
    ]


@pytest.mark.parametrize(
    ("term", "absorb"),
    [
        ("oil", "year"),
        ("age", "year"),
        ("C(year % 4)", "year"),
        ("C(region)", "region:year"),
        ("oil:C(region)", "region:year"),
        ("size", "country"),
        ("size", "region"),
        ("I(age + (g == 'a'))", ["year", "g"]),
    ],
)
def test_an_absorbed_term_is_named_and_left_out(data, term, absorb):
    data = data.drop([3, 20, 41])
    with pytest.warns(IdentificationWarning, match="Left out") as caught:
        design = build(f"y ~ x + {term}", data, absorb=absorb)
    assert repr(term) in str(caught[0].message) and repr(term) in design.notes[0]
    assert_same(design.panel, build("y ~ x", data, absorb=absorb).panel)


def test_a_trait_of_the_units_stays_beside_time_effects(data):
    assert build("y ~ x + size", data, absorb="year").terms == ["Intercept", "x", "size"]


def test_a_difference_in_differences_keeps_its_interaction(data):
    with pytest.warns(IdentificationWarning):
        design = build("y ~ C(post) * C(treated)", data, absorb=["country", "year"])
    assert design.terms == ["Intercept", "C(post)[T.1]:C(treated)[T.1]"]
    np.testing.assert_array_equal(design.panel.x[:, 1], data.post * data.treated)
    assert_same(Design.from_state(*design.to_state()).panel, design.panel)


@pytest.mark.parametrize("terms", ["x + I(x + age)", "size + I(size + oil)"])
def test_terms_that_are_absorbed_together_are_refused(data, terms):
    with pytest.raises(ValueError, match=r"absorb a combination of \['\w+', 'I\("):
        build(f"y ~ z + {terms}", data, absorb="year")


@pytest.mark.parametrize(
    ("absorb", "error", "message"),
    [
        ("country:year", ValueError, "exactly"),
        ("x", ValueError, "exactly"),
        ("region^year", ValueError, "colon"),
        (True, TypeError, "must name columns"),
        ([["region", "year"]], TypeError, "region:year"),
        (range(10**9), LimitError, "effects"),
        ("long", ValueError, r"astype\(str\)"),
        (pd.Series(np.arange(72) % 2, name="g"), ValueError, "Rename"),
    ],
)
def test_bad_effects_are_refused(data, absorb, error, message):
    with pytest.raises(error, match=message):
        build("y ~ z", data.assign(long=2**60 + np.arange(72) % 5), absorb=absorb)


def test_doubtful_effects_warn(data):
    with pytest.warns(IdentificationWarning, match="drivers"):
        build("y ~ x | factor(oil)", data, absorb="region:year")
    with pytest.warns(DataWarning, match="41 of 72 rows are alone"):
        build("y ~ x", data.assign(v=np.minimum(np.arange(72), 41)), absorb="v")


def test_missing_labels_zero_weights_and_singletons(data):
    data.loc[0, "g"], data.loc[1, "g"], data.loc[2, "g"] = None, "unweighted", "alone"
    design = build("y ~ x", data, absorb="g", weights=1.0 * (data.index != 1))
    assert design.dropped == {"zero weight": 1, "missing level of g": 1}
    np.testing.assert_array_equal(design.panel.effects[:, 0], groups(data[2:], "g"))
    assert design.notes[1].startswith("1 row(s) are alone")
    with pytest.raises(ValueError, match="'g' is missing in row 0"):
        build("y ~ x", data, absorb="g", missing="raise")


def test_unseen_levels_have_negative_codes_of_their_own(data):
    design = build("y ~ x", data, absorb=["year", "g"])
    new = pd.DataFrame({"country": "A", "x": 0.0, "year": ["2003", "2012", "2012", "2013"]})
    rows = design.rows(new.assign(g=["b", "new", "other", "new"]))
    (seen, first, same, other), g = rows.effects.T
    assert seen == 3 and first == same != other and max(first, other) < 0
    assert g[0] == 1 and g[1] == g[3] != g[2] and g[1:].max() < 0
    assert unseen_levels(design.absorbed, design.rows(new)) == {"year": 3, "g": 4}
    assert unseen_levels(design.absorbed, design.rows({"country": "A", "x": 0, "g": "a"})) == {
        "year": 1
    }


def test_a_window_knows_only_its_own_levels(data):
    design = build("y ~ x", data, absorb=["year", "g"]).projection(1, "level")
    known = design.known_at(2008, 1, window=4)
    assert np.unique(known.panel.effects[:, 0]).tolist() == [0, 1, 2, 3]
    rows = known.rows_at(2008)
    assert (rows.effects[:, 0] < 0).all()
    np.testing.assert_array_equal(rows.effects[:, 1], groups(data, "g")[data.year == 2008])


def test_effects_survive_saving(data):
    design = build("y ~ x + C(year - 2000):C(region)", data, absorb="g")
    for copy in (Design.from_state(*design.to_state()), pickle.loads(pickle.dumps(design))):
        assert_same(copy.panel, design.panel)
        assert_same(copy.rows(data), design.rows(data))
        assert copy.notes == design.notes


def test_within_is_the_regression_on_dummies():
    rng = np.random.default_rng(0)
    codes = [np.arange(300) // 3, (np.arange(300) + 1) // 4, rng.integers(0, 5, 300)]
    x, weights = rng.normal(size=(300, 2)), rng.uniform(0.1, 3, 300)
    dummies = np.hstack([np.eye(each.max() + 1)[each] for each in codes])
    dummies, scaled = (np.sqrt(weights)[:, None] * each for each in (dummies, x))
    expected = scaled - dummies @ np.linalg.lstsq(dummies, scaled, rcond=None)[0]
    np.testing.assert_allclose(within(x, codes, weights), expected, atol=1e-7)


def test_an_event_study_has_a_slope_for_each_period(data):
    options = {"entity": "country", "time": "year"}
    with pytest.warns(IdentificationWarning, match=r"common=\['treated:C\(year\)'\]"):
        PanelQuantReg.from_formula("y ~ treated * C(year)", data, **options)
    model = PanelQuantReg.from_formula("y ~ treated * C(year)", data, common=True, **options)
    assert model._design.absorbed == ["year"] and len(model.exog_names) == 2 + 11


def test_common_may_name_a_term_that_is_absorbed(data):
    with pytest.warns(IdentificationWarning, match="Left out"):
        PanelQuantReg.from_formula("y ~ x + oil + C(country) + C(year)", data, common=["x", "oil"])
