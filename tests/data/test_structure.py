import io
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from panelqr.data import Design
from panelqr.exceptions import DataWarning
from tests.data.helpers import FORMULA, assert_same, build, frame

RICH = "y ~ center(x) + lag(z) + C(g) + C(country) | factor(oil)"


def test_the_panel_is_the_frame(data):
    design = Design.from_formula(FORMULA, data, entity="country")
    panel = design.panel
    assert design.terms == ["Intercept", "C(g)[T.b]", "C(g)[T.c]", "x", "z"]
    assert design.term_columns == {"Intercept": [0], "C(g)": [1, 2], "x": [3], "z": [4]}
    assert (design.entity_name, design.time_name, design.outcome) == ("country", "year", "y")
    np.testing.assert_array_equal(panel.y, data.y)
    np.testing.assert_array_equal(
        panel.x.T, [[1] * 36, data.g == "b", data.g == "c", data.x, data.z]
    )
    np.testing.assert_array_equal(panel.drivers[:, 0], data.oil[:12])
    assert panel.offsets.tolist() == [0, 12, 24, 36]
    assert panel.unit.dtype == panel.period.dtype == panel.offsets.dtype == np.int64


INDEXES = [
    lambda d: d,
    lambda d: d.set_index(["country", "year"]),
    lambda d: d.set_index(["year", "country"]),
    lambda d: d.set_index(["country", "year"], drop=False),
    lambda d: d.set_index("year"),
    lambda d: d.set_index(["g", "country", "year"]),
    lambda d: d.set_axis([7] * len(d)),
]


@settings(max_examples=30, deadline=None, derandomize=True, database=None)
@given(
    order=st.permutations(range(36)),
    labels=st.sampled_from(
        [("DE", "FR", "US"), (3, 20, 100), (0.5, 1, 2), (2**60, 2**60 + 1, 2**61)]
    ),
    index=st.sampled_from(INDEXES),
    text=st.sampled_from([object, str, "string", "category", "string[pyarrow]"]),
    number=st.sampled_from(
        [float, "float32", "int8", "Int64", "Float64", object, "int64[pyarrow]"]
    ),
    unit=st.sampled_from([object, "category"]),
)
def test_order_labels_index_and_dtype_never_matter(order, labels, index, text, number, unit):
    data = frame(units=labels).astype({"g": text, "z": number, "country": unit}).iloc[order]
    if number != "int8":
        data = data.astype({"year": number})
    data = index(data)
    design = build(RICH, data)
    assert_same(design.panel, build(RICH).panel)
    assert design.entities.tolist() == list(labels)
    used = np.array(order) % 12 > 0
    assert design.index.equals(data.index[used])
    np.testing.assert_array_equal(design.panel.y[design.order], data.y[used])


def test_unit_and_time_come_from_the_index(data):
    indexed = data.set_index(["country", "year"])
    for form in (indexed, indexed.rename_axis([None, None])):
        assert_same(Design.from_formula("y ~ x", form).panel, build("y ~ x").panel)
    assert Design.from_formula("y ~ x + year", indexed).panel.x[0, 2] == 2000
    with pytest.raises(ValueError, match="time first"):
        Design.from_formula("y ~ x", indexed.swaplevel())


@pytest.mark.parametrize(
    ("formula", "change", "message"),
    [
        (
            "y ~ x",
            lambda d: d.set_index(["g", "country", "year"]),
            "'g', 'country', 'year'.*entity=",
        ),
        ("y ~ C(country)", lambda d: d.assign(date=d.year), r"\['year', 'date'\].*time="),
        ("y ~ C(country)", lambda d: d.rename(columns={"year": "v"}), "time="),
        ("y ~ C(g) + C(country)", lambda d: d, r"\['g', 'country'\].*entity="),
        ("y ~ x", lambda d: d, "entity="),
        ("y ~ C(country)", lambda d: pd.concat([d, d.iloc[[14, 3]]]), r"\('FR', 2002\)"),
        ("y ~ x + C(country)", lambda d: d.rename(columns={"z": "x"}), "more than one column"),
        ("y ~ C(country) | factor()", lambda d: d[d.country == "US"], "one unit.*not identified"),
        ("y ~ C(country) | factor()", lambda d: d[d.year == 2003], "one period.*not identified"),
        ("y ~ C(country)", lambda d: d.iloc[:0], "no rows"),
    ],
)
def test_unclear_structure_is_refused(data, formula, change, message):
    with pytest.raises(ValueError, match=message):
        Design.from_formula(formula, change(data))


def test_missing_values_and_labels_are_dropped_and_counted(data):
    holed = data.astype({"country": object})
    for row, column in enumerate(["y", "x", "g", "country", "year"]):
        holed[column] = holed[column].mask(holed.index == 7 * row)
    holed.loc[30, "country"] = ""
    design = build(FORMULA, holed)
    assert_same(design.panel, build(FORMULA, data.drop([0, 7, 14, 21, 28, 30])).panel)
    assert design.dropped == {
        "missing unit or time": 3,
        "missing outcome": 1,
        "missing regressor": 2,
    }
    with pytest.raises(ValueError, match="'y' is missing in row 0"):
        build(FORMULA, holed, missing="raise")
    assert build("y ~ lag(x)", data, missing="raise").dropped == {"missing regressor": 3}


def test_short_and_staggered_units_stay(data):
    design = build(FORMULA, data.drop([*range(2, 12), *range(12, 17)]))
    assert design.panel.offsets.tolist() == [0, 2, 9, 21]


@pytest.mark.parametrize("twin", ["US ", "us"])
def test_lookalike_labels_warn(twin):
    with pytest.warns(DataWarning, match=f"'US' and '{twin}'"):
        build(FORMULA, frame(units=("DE", "US", twin)))


def test_weights(data):
    weights = np.arange(36.0)
    shuffled = data.assign(w=weights).sample(frac=1, random_state=0)
    for form in ("w", pd.Series(weights), shuffled.w.to_numpy(), shuffled.w.tolist()):
        design = build(FORMULA, shuffled, weights=form)
        np.testing.assert_array_equal(design.panel.weights, weights[1:])
        assert design.dropped == {"zero weight": 1}
    bad = [(weights - 1, "row 0"), (weights[1:], "36 rows"), ("v", "'v'"), (data.z[1:], "index")]
    for form, message in bad:
        with pytest.raises(ValueError, match=message):
            build(FORMULA, data, weights=form)


def test_later_edits_do_not_reach_the_design(data):
    knots = [0.0]
    design = build("y ~ bs(x, knots=knots) + C(g)", data, weights="z", namespace={"knots": knots})
    before = design.projection(1, "level").panel
    data.loc[:, ["y", "x", "z"]], data.loc[:, "g"], knots[0] = 1.0, "a", 0.5
    assert_same(design.projection(1, "level").panel, before)


def test_polars_and_stata_frames():
    pl = pytest.importorskip("polars")
    data = frame(pd.date_range("2000", periods=12, freq="QS"))
    data.loc[3, "x"] = np.nan
    expected = build(RICH, data)
    polars = pl.from_pandas(data).with_columns(
        pl.col("year").dt.date(), pl.col("g").cast(pl.Categorical)
    )
    assert_same(build(RICH, polars).panel, expected.panel)
    assert_same(expected.rows(polars), expected.rows(data))
    file = io.BytesIO()
    data.astype({"g": "category"}).to_stata(file, convert_dates={"year": "tq"}, write_index=False)
    file.seek(0)
    assert_same(build(RICH, pd.read_stata(file)).panel, expected.panel)


def test_bundled_panels_load_without_a_warning():
    from linearmodels.datasets import munnell, wage_panel
    from statsmodels.datasets import grunfeld

    for formula, data, shape in [
        ("np.log(GSP) ~ np.log(P_CAP) + UNEMP + C(STATE) | factor()", munnell.load(), (48, 17)),
        ("lwage ~ expersq + union + married + educ + C(nr)", wage_panel.load(), (545, 8)),
        ("invest ~ value + capital + C(firm)", grunfeld.load_pandas().data, (11, 20)),
    ]:
        panel = Design.from_formula(formula, data).panel
        assert (panel.n_units, panel.n_periods) == shape


def test_arrays_match_the_formula(data):
    expected = build("y ~ x + z | factor(oil)").panel
    d = data.set_index(["country", "year"])
    by_time = data.groupby("year").oil.first()
    for design in [
        Design.from_arrays(d.y, d[["x", "z"]], factor=d[["oil"]]),
        Design.from_arrays(d[["y"]], d[["x", "z"]].assign(const=1)[::-1], factor=by_time[::-1]),
        Design.from_arrays(
            data.y, data[["x", "z"]], entity=data.country, time=data.year, factor=data.oil
        ),
        Design.from_arrays(
            data.y,
            data[["year", "x", "z", "country"]],
            entity="country",
            time="year",
            factor=by_time,
        ),
    ]:
        assert_same(design.panel, expected)
        assert (design.terms, design.formula) == (["Intercept", "x", "z"], None)
        assert_same(design.rows(data), design.rows(), skip=["index"])
    assert Design.from_arrays(d.y, d.x, factor=True).panel.drivers.shape == (12, 0)
    assert Design.from_arrays(d.y, d.x).panel.drivers is None
    with pytest.raises(ValueError, match="index of exog"):
        Design.from_arrays(d.y, data.x)


def test_an_outcome_array_may_share_a_regressors_name(data):
    d = data.set_index(["country", "year"])
    design = Design.from_arrays(d.y.groupby("country").shift(-1), d[["y"]])
    assert design.outcome == "y"
    assert_same(design.panel, build("lead(y) ~ y").panel)


def test_the_data_layer_imports_nothing_heavy():
    # A bare parent package keeps what panelqr/__init__.py imports out of the question.
    code = (
        "import importlib.util as u, sys;"
        "sys.modules['panelqr'] = u.module_from_spec(u.find_spec('panelqr'));"
        "import panelqr.data;"
        "assert not {'numba', 'xarray', 'matplotlib'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_missing_label_that_became_text_warns():
    with pytest.warns(DataWarning, match="'nan'.*one unit"):
        build(data=frame(units=("DE", "FR", "nan")))
